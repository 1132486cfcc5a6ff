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
use crate::io::text::json::to_text;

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
    let [statuses, users] = [table.column(&format!("{name}.status"))?, table.column(&format!("{name}.users"))?];
    let columns = [Some(column), statuses, users].into_iter().flatten().collect();
    let answers = move |values: Vec<Value>| {
        let mut values = values.into_iter().map(parse_printed);
        let mut next = |column: Option<usize>| column.and_then(|_| values.next()).unwrap_or_default();
        submitted_responses(next(Some(column)), &next(statuses), &next(users))
    };
    // The column is a list of responses, so the type of one answer is the type of the list's items.
    let stored_type = match table.stored_type(column) {
        Some(DataType::List(item) | DataType::LargeList(item)) => Some(item.data_type().clone()),
        _ => None,
    };
    let plain = AnswerReader::plain(column, stored_type.filter(|item| !item.is_nested()));
    Ok(Some(AnswerReader { answers: Box::new(answers), columns, ..plain }))
}

/// Returns a row's responses, without drafts and discarded ones. The lists of their `statuses` and `users` are null
/// unless the export has such columns.
fn submitted_responses(responses: Value, statuses: &Value, users: &Value) -> Result<Vec<Cell>> {
    let Value::Array(responses) = responses else { return Ok(vec![Cell::answer(responses)?]) };
    let answer = |(index, mut response): (usize, Value)| {
        let status = response.get("status").unwrap_or(&statuses[index]);
        let is_submitted = status.is_null() || status == "submitted";
        let user = response.get("user_id").or(users.get(index));
        let rater = Some(user.map_or_else(|| index.to_string(), to_text));
        let value = response.get_mut("value").map(Value::take).unwrap_or(response);
        is_submitted.then(|| Ok(Cell { rater, ..Cell::answer(value)? }))
    };
    responses.into_iter().enumerate().filter_map(answer).collect()
}
