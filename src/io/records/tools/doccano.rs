//! doccano. Its JSON Lines list each example's classes or spans, and its CSV joins classes with `#`. Both have
//! `Comments`, and hold every example unless only approved ones were asked for, so an empty list may be one that nobody
//! has seen. An `id` that came in with the example replaces doccano's own.

use serde_json::Value;

use super::Question;
use crate::error::Result;
use crate::io::records::cell::{AND, Cell, UNTICKED};
use crate::io::records::table::{Source, Table};

pub(super) fn question(table: &Table, label: &str) -> Result<Option<Question>> {
    let exactly = |name: &str| table.names.iter().any(|own| own == name);
    let is_doccano = exactly("id") && exactly("Comments") && (exactly("text") || exactly("filename"));
    let is_its_column = ["label", "cats", "entities"].contains(&label);
    let is_json = matches!(table.source, Source::Json(_));
    let is_csv = matches!(table.source, Source::Text(_)) && table.names.ends_with(&["label".into(), "Comments".into()]);
    let Some(column) = table.column(label)?.filter(|_| is_doccano && is_its_column && (is_json || is_csv)) else {
        return Ok(None);
    };
    Ok(Some(Question::single(vec![column], table.origin(column), move |mut values| match values.remove(0) {
        Value::Array(items) if items.is_empty() => Ok(UNTICKED.into()),
        Value::String(joined) if is_csv && joined.trim_matches('#') == joined => {
            Cell::answer(joined.replace('#', AND).into())
        }
        value => Cell::answer(value),
    })))
}
