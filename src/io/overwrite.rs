//! Keeps an output from replacing, by mistake, the user's table (the *pool*), a file of rows that were chosen from it
//! for labelling (a *selection*), or a file of labels.

use std::path::{Path, PathBuf};

use parquet::schema::types::TypePtr;

use super::selection::footer::{footer, metadata_text, peek};
use super::stages::POINT;
use crate::error::{Error, Result};
use crate::io::store::{canonical, has_extension};
use crate::io::text::same_name;

/// Refuses to replace a selection or other Parquet data.
///
/// A caller that writes Parquet itself passes its `id` column. It may then replace a file without that column, a bare
/// list of ids, or an earlier output of the `reduce` command (ids and coordinates), since none of those can hold
/// labels.
pub(crate) fn refuse_overwriting_data(path: &Path, id: Option<&str>) -> Result<()> {
    let Some(footer) = footer(path)? else { return Ok(()) };
    let columns = footer.file_metadata().schema().get_fields();
    let keyed = |id: &str| columns.iter().any(|column| same_name(column.name(), id));
    let points = |columns: &[TypePtr]| matches!(columns, [_, last] if last.name() == POINT && last.is_group());
    let problem = match id {
        _ if metadata_text(&footer).is_some() => "[[out]] is a selection, which would be lost",
        Some(id) if !keyed(id) || columns.len() == 1 || points(columns) => return Ok(()),
        _ => "[[out]] holds other data, which may be labels or a pool",
    };
    Err(Error::input(problem, "Write to another file, or remove this one first.").in_file(path))
}

/// Refuses to write Parquet or HTML to a name such as `labels.csv`. The name would mislead, and the file may hold
/// labels.
pub(crate) fn refuse_misleading_name(path: &Path) -> Result<()> {
    if has_extension(path, &["csv", "tsv", "jsonl", "ndjson", "json", "xlsx"]) && peek(path)?.is_none() {
        return Err(Error::input(
            "[[out]] has the extension of another file format, and may hold labels",
            "End the name in .parquet, or in .html for a report. `heatball export` writes CSV, workbooks and JSON.",
        )
        .in_file(path));
    }
    Ok(())
}

/// Refuses an output that is one of the files that the job reads.
pub(crate) fn refuse_overwriting_inputs(out: &Path, inputs: &[PathBuf]) -> Result<()> {
    if inputs.iter().any(|input| canonical(input) == canonical(out)) {
        return Err(Error::input("[[out]] is one of the inputs", "Write it somewhere else.").in_file(out));
    }
    Ok(())
}
