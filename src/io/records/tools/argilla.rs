//! Reads Argilla exports, which have one response for each person who answered a question.
//!
//! | Layout | Column | Contents |
//! |---|---|---|
//! | Flat | `QUESTION.responses` | A list of answers. `QUESTION.responses.status` lists their statuses. |
//! | Nested | `responses.QUESTION` | A list of objects with `value` and `user_id` |
//! | Version 1 | `QUESTION` | The same as the nested layout |
//!
//! An export may also hold a model's suggestions. They are never used in place of responses.

use arrow_schema::DataType;
use serde_json::Value;

use crate::error::Result;
use crate::io::records::cell::{Cell, parse_printed};
use crate::io::records::reader::AnswerReader;
use crate::io::records::table::Table;

/// `label` may be the name of the question, or the full name of its column.
pub(super) fn reader(table: &Table, label: &str) -> Result<Option<AnswerReader>> {
    let question = label.strip_suffix(".responses").or(label.strip_prefix("responses.")).unwrap_or(label);
    let layouts = [
        (format!("{question}.responses"), true),
        (format!("responses.{question}"), table.has("_server_id") || table.has("suggestions")),
        (question.to_owned(), table.has(&format!("{question}-suggestion"))),
    ];
    let Some((name, _)) = layouts.iter().find(|(name, is_argilla)| *is_argilla && table.has(name)) else {
        return Ok(None);
    };
    let column = table.required(name)?;
    let columns = [column].into_iter().chain(table.column(&format!("{name}.status"))?).collect();
    // The column is a list of responses, so the type of one answer is the type of the list's items.
    let stored_type = match table.stored_type(column) {
        Some(DataType::List(item) | DataType::LargeList(item)) => Some(item.data_type().clone()),
        _ => None,
    };
    let plain = AnswerReader::plain(column, stored_type.filter(|item| !item.is_nested()));
    Ok(Some(AnswerReader { answers: Box::new(submitted_responses), columns, ..plain }))
}

/// Returns a row's responses, without drafts and discarded ones. `values` holds the list of responses, followed by the
/// list of their statuses if the export has such a column.
fn submitted_responses(values: Vec<Value>) -> Result<Vec<Cell>> {
    let mut values = values.into_iter().map(parse_printed);
    let (responses, statuses) = (values.next().unwrap_or_default(), values.next().unwrap_or_default());
    let Value::Array(responses) = responses else { return Ok(vec![Cell::answer(responses)?]) };
    let answer = |(index, mut response): (usize, Value)| {
        let status = response.get("status").unwrap_or(&statuses[index]);
        let is_submitted = status.is_null() || status == "submitted";
        is_submitted.then(|| Cell::answer(response.get_mut("value").map(Value::take).unwrap_or(response)))
    };
    responses.into_iter().enumerate().filter_map(answer).collect()
}
