//! What the Python module needs beyond the public API. This is not part of that API, and may change with `python/`.
//!
//! The *pool* is the table of all records, and a *selection* is the sample of its rows that is chosen for labelling.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::{Array, RecordBatch};

use super::estimate::results::Estimates;
use super::options::estimate::EstimateOptions;
use super::report;
use crate::error::Result;
use crate::io::labels::Labels;
use crate::io::overwrite::refuse_overwriting_inputs;
use crate::io::pool::{Pool, ids};
use crate::io::selection::Selection;
use crate::io::store::{Draft, Memory};

/// A pool that holds these batches. Messages call it `name`.
pub fn hold(name: &str, batches: Vec<RecordBatch>) -> Result<Pool> {
    Pool::of_batches(Path::new(name), batches)
}

/// A pool of batches that can be read only once, so they are copied to a temporary file. As with files, a column's type
/// may differ between batches.
pub fn spool(name: &str, batches: impl Iterator<Item = RecordBatch>) -> Result<Pool> {
    Pool::of_stream(name, batches)
}

/// Adds a column `id` with each row's position, from 0, unless the pool has such a column.
pub fn numbered(pool: Pool) -> Result<Pool> {
    pool.numbered()
}

/// The labels in a table's column.
pub fn labels(table: Arc<Pool>, column: &str) -> Labels {
    Labels::of_table(table, column)
}

/// Converts values to text in the same way as a selection's ids.
pub fn texts(values: &dyn Array) -> Result<Vec<Option<String>>> {
    ids::texts(values)
}

/// The name of a selection's id column.
pub fn id_column(selection: &Selection) -> &str {
    &selection.meta.id
}

/// The bytes of the selection's Parquet file.
pub fn to_bytes(selection: &Selection) -> Result<Vec<u8>> {
    Ok(selection.to_bytes()?.into())
}

/// Decodes a selection from the bytes of its file. It then counts as having been read from `path`.
pub fn from_bytes(path: &Path, bytes: &[u8]) -> Result<Selection> {
    let mut draft = Draft::in_memory(&Memory::default(), path)?;
    draft.write(bytes)?;
    Selection::read(&draft.into_object()?)
}

/// The report's HTML, and its estimates.
pub fn page(
    selection: &Selection,
    labels: Option<&Labels>,
    options: &EstimateOptions,
) -> Result<(String, Option<Estimates>)> {
    report::render(selection, labels, options)
}

/// Writes a report's HTML, as `report` would. Refuses to replace one of the `inputs`.
pub fn save_page(html: &str, out: &Path, inputs: &[PathBuf]) -> Result<()> {
    refuse_overwriting_inputs(out, inputs)?;
    report::save(html, out)
}
