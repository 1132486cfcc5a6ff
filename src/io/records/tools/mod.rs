//! Recognises the exports of labelling tools, and finds the answers in them.
//!
//! Each tool has a module with a `reader` function. It looks at the table's columns, and returns an [`AnswerReader`] if
//! the table is that tool's export. `label` is the name of the question whose answers are wanted.

mod argilla;
mod doccano;
pub(super) mod hugging_face;
mod label_studio;
mod prodigy;
mod sagemaker;

use super::key::Key;
use super::reader::AnswerReader;
use super::table::{Table, TableData};
use super::tasks::{ANNOTATION, RATER};
use crate::error::Result;

/// The usual names of a column that says who gave a row's answer. The last two are Prodigy's.
const RATER_NAMES: [&str; 6] = ["annotator", "annotator_id", "rater", "rater_id", "_annotator_id", "_session_id"];

/// The column that says who gave a row's answer, if the table has one.
pub(super) fn rater_column(table: &Table) -> Option<usize> {
    let names: &[&str] = if table.has(ANNOTATION) { &[RATER, "annotator"] } else { &RATER_NAMES };
    names.iter().find_map(|name| table.column(name).ok().flatten())
}

/// The rater of a whole table. doccano's archive has a file for each person, named after them.
pub(super) fn rater_of_file(table: &Table) -> Option<String> {
    let path = table.location.path.as_ref().filter(|path| table.files.first().is_some_and(|zip| zip.path != **path))?;
    path.file_stem().filter(|_| table.has("Comments")).map(|name| name.to_string_lossy().into_owned())
}

/// Returns the reader of the first tool that recognises the table. If none does, `label` must name a column of answers.
/// `by_name` asks for class names instead of class numbers, if the table has both.
pub(super) fn reader(table: &Table, key: &Key<'_>, label: &str, by_name: bool) -> Result<AnswerReader> {
    let others = [argilla::reader, prodigy::reader, sagemaker::reader, doccano::reader];
    let first = label_studio::reader(table, key, label).transpose();
    if let Some(reader) = first.or_else(|| others.iter().find_map(|reader| reader(table, label).transpose())) {
        return reader;
    }
    let column = table.required(label)?;
    match &table.data {
        TableData::Parquet(pool) => hugging_face::reader(pool, &pool.columns[column], column, by_name, &table.location),
        _ => Ok(AnswerReader::plain(column, None)),
    }
}
