//! Argilla, which keeps one response for each person. Flat exports list the values under `QUESTION.responses`, beside
//! `.users` and `.status`. Nested ones list objects with `value` and `user_id` under `responses.QUESTION`, or in
//! version 1 under the question's own name. A model's `.suggestion` is never read in their place.

use arrow_schema::DataType;
use serde_json::Value;

use super::{Question, unprinted};
use crate::error::Result;
use crate::io::records::cell::Cell;
use crate::io::records::table::{Origin, Table};

pub(super) fn question(table: &Table, label: &str) -> Result<Option<Question>> {
    let name = label.strip_suffix(".responses").or(label.strip_prefix("responses.")).unwrap_or(label);
    let places = [
        (format!("{name}.responses"), true),
        (format!("responses.{name}"), table.has("_server_id") || table.has("suggestions")),
        (name.to_owned(), table.has(&format!("{name}-suggestion"))),
    ];
    let Some((found, _)) = places.iter().find(|(name, is_argilla)| *is_argilla && table.has(name)) else {
        return Ok(None);
    };
    let column = table.required(found)?;
    let columns = [column].into_iter().chain(table.column(&format!("{found}.status"))?).collect();
    let origin = match table.origin(column) {
        Origin::Typed(DataType::List(vote) | DataType::LargeList(vote)) if !vote.data_type().is_nested() => {
            Origin::Typed(vote.data_type().clone())
        }
        Origin::Typed(_) => Origin::Loose { semicolons: false },
        loose => loose,
    };
    Ok(Some(Question { answers: Box::new(votes), columns, ..Question::plain(column, origin) }))
}

/// The responses that were submitted. Drafts and discarded ones are no labels.
fn votes(values: Vec<Value>) -> Result<Vec<Cell>> {
    let mut values: Vec<Value> = values.into_iter().map(unprinted).collect();
    let (statuses, responses) = (values.get(1).cloned().unwrap_or_default(), values.swap_remove(0));
    let Value::Array(responses) = responses else { return Ok(vec![Cell::answer(responses)?]) };
    let vote = |(at, mut response): (usize, Value)| {
        let status = response.get("status").unwrap_or(&statuses[at]);
        let counts = status.is_null() || status == "submitted";
        counts.then(|| Cell::answer(response.get_mut("value").map(Value::take).unwrap_or(response)))
    };
    responses.into_iter().enumerate().filter_map(vote).collect()
}
