//! Reads doccano exports, which are recognised by their `Comments` column.
//!
//! The JSON Lines export lists each example's classes or spans. The CSV export joins classes with `#`. Unless the user
//! exported only approved examples, both include examples that nobody has seen, so an empty list does not prove that
//! the example has no class. It becomes the marker [`UNTICKED`], whose meaning is decided once all the answers are
//! known. If an example was imported with an `id`, doccano exports that instead of its own number.

use serde_json::Value;

use crate::error::Result;
use crate::io::records::cell::{AND, Cell, UNTICKED};
use crate::io::records::reader::AnswerReader;
use crate::io::records::table::{Table, TableData};

pub(super) fn reader(table: &Table, label: &str) -> Result<Option<AnswerReader>> {
    let has_exactly = |name: &str| table.names.iter().any(|other| other == name);
    let is_doccano = has_exactly("id") && has_exactly("Comments") && (has_exactly("text") || has_exactly("filename"));
    let is_answer_column = ["label", "cats", "entities"].contains(&label);
    let is_json = matches!(table.data, TableData::Json(_));
    let is_csv =
        matches!(table.data, TableData::Text(_)) && table.names.ends_with(&["label".into(), "Comments".into()]);
    let Some(column) = table.column(label)?.filter(|_| is_doccano && is_answer_column && (is_json || is_csv)) else {
        return Ok(None);
    };
    Ok(Some(AnswerReader::single(vec![column], None, move |mut values| match values.remove(0) {
        Value::Array(items) if items.is_empty() => Ok(UNTICKED.into()),
        // `AND` is heatball's own separator of classes. A `#` at either end is not a separator, as in `C#` or `#N/A`.
        Value::String(joined) if is_csv && joined.trim_matches('#') == joined => {
            Cell::answer(joined.replace('#', AND).into())
        }
        value => Cell::answer(value),
    })))
}
