//! Copies columns of another table into the row order of the user's table (the *pool*), so that they can be read as if
//! they were the pool's own. The copy is a temporary Parquet file, written piece by piece to keep memory flat.

use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, UInt32Array};
use arrow_schema::{DataType, Field, Schema};

use super::columns::Column;
use super::encode::{Encoder, row_bytes};
use super::fetch::{fetch_rows, stack};
use super::files::InputFile;
use super::part::Part;
use crate::error::Result;
use crate::io::store::{Draft, Memory};
use crate::progress::Progress;

/// Marks a row of the pool that the other table lacks.
pub(crate) const NO_ROW: u64 = u64::MAX;
/// The first piece has this many rows, and the later ones about this many bytes. If the two tables are in unrelated
/// orders, every piece decodes the whole of the other table, so pieces should be few.
const FIRST_PIECE_ROWS: usize = 1024;
const PIECE_BYTES: usize = 32 << 20;

/// Reads columns of the table in `parts` at these positions, which are distinct. [`NO_ROW`] gives nulls.
pub(super) fn fetch_or_null(
    parts: &[Part],
    progress: &dyn Progress,
    columns: &[&Column],
    positions: &[u64],
) -> Result<Vec<ArrayRef>> {
    let (found, mut next) = (Vec::from_iter(positions.iter().copied().filter(|&position| position != NO_ROW)), 0..);
    let indices = UInt32Array::from_iter(positions.iter().map(|&position| (position != NO_ROW).then(|| next.next())?));
    let with_nulls = |array: ArrayRef| match found.len() < positions.len() {
        true => Ok(arrow_select::take::take(&array, &indices, None)?),
        false => Ok(array),
    };
    fetch_rows(parts, progress, columns, &found)?.into_iter().map(with_nulls).collect()
}

/// The `columns` of the table in `parts`, and their fields, as columns of the pool. `positions` has each pool row's
/// position in that table.
pub(super) fn columns(
    parts: &[Part],
    progress: &dyn Progress,
    columns: &[&Column],
    positions: &[u64],
) -> Result<Vec<Column>> {
    // A column that cannot be read is listed all the same, so that using it gives its own error.
    let copied = columns.iter().copied().filter(|column| column.path.len() == 1 && column.check_type("").is_ok());
    let (copied, name) = (Vec::from_iter(copied), &parts[0].file.path);
    let field = |column: &&Column| match column.field.data_type() {
        // Each piece would have a dictionary of its own.
        DataType::Dictionary(_, values) => Field::new(&column.name, (**values).clone(), true),
        _ => column.field.clone(),
    };
    let schema = Arc::new(Schema::new(Vec::from_iter(copied.iter().map(field))));
    let mut draft = Draft::in_memory(&Memory::default(), name)?;
    let (mut encoder, mut rest, mut step) =
        (Encoder::new(name, schema.clone(), draft.sink())?, positions, FIRST_PIECE_ROWS);
    while !rest.is_empty() && !copied.is_empty() {
        let piece;
        (piece, rest) = rest.split_at(step.min(rest.len()));
        let arrays = fetch_or_null(parts, progress, &copied, piece)?.into_iter().zip(schema.fields());
        let arrays = arrays.map(|(array, field)| stack(&[array], field.data_type())).collect::<Result<_>>()?;
        let batch = RecordBatch::try_new(schema.clone(), arrays)?;
        // A piece of mostly nulls says little about the size of a row, so pieces grow gradually.
        step = (PIECE_BYTES / row_bytes(&batch)).clamp(1, 16 * step);
        encoder.write(&batch)?;
        progress.advance(piece.len() as u64);
    }
    encoder.finish()?;
    let copy = draft.into_object()?;
    let part = Arc::new(Part::of_parquet(InputFile::named(name), copy.clone(), copy)?);
    let joined = |column: &&Column| {
        let mut column = Column::clone(column);
        column.joined = (!copied.is_empty()).then(|| part.clone());
        column
    };
    Ok(columns.iter().map(joined).collect())
}
