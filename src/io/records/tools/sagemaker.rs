//! SageMaker Ground Truth's output manifest. Beside a job's label attribute stands `ATTRIBUTE-metadata`. The attribute
//! holds class numbers, whose names are in the metadata's `class-name` or `class-map`, or else boxes or entities.

use serde_json::Value;

use super::{NAMED, Question, count_rows};
use crate::error::{Error, Result};
use crate::io::records::cell::Cell;
use crate::io::records::table::Table;
use crate::words::count;

pub(super) fn question(table: &Table, label: &str) -> Result<Option<Question>> {
    let Some(about) = table.column(&format!("{label}-metadata"))? else { return Ok(None) };
    let field = |name: &str| table.has(&format!("{label}-metadata.{name}"));
    let names_classes = field("class-name") || field("class-map");
    if !names_classes && !field("job-name") && !field("failure-reason") {
        return Ok(None);
    }
    let origin = if names_classes { NAMED } else { table.origin(about) };
    let mut question = Question::single([about].into_iter().chain(table.column(label)?).collect(), origin, answer);
    let automatic = count_rows(table, &[about], |values| {
        values[0]["human-annotated"] == "no" && values[0]["failure-reason"].is_null()
    })?;
    question.notice = (automatic > 0).then(|| {
        format!(
            "a model, and no person, labelled {}. The interval does not allow for its mistakes.",
            count(automatic, "row")
        )
    });
    Ok(Some(question))
}

fn answer(mut values: Vec<Value>) -> Result<Cell> {
    let (about, value) = (values.remove(0), values.pop().unwrap_or_default());
    let name = |number: &Value| {
        let number = Cell::plain(number.get("class_id").unwrap_or(number).clone())?.text;
        let unnamed = || {
            Error::input(
                format!("class {number} is not in the row's class-map"),
                "Give the manifest as the job wrote it.",
            )
        };
        about["class-map"][&number].as_str().ok_or_else(unnamed)
    };
    match (value.as_array().or(value["annotations"].as_array()), &value["annotations"]["entities"]) {
        _ if !about["failure-reason"].is_null() => Ok(Cell::default()),
        _ if about["class-name"].is_string() => Cell::plain(about["class-name"].clone()),
        (Some(numbers), _) if !about["class-map"].is_null() || numbers.is_empty() => {
            Ok(Cell::classes(numbers.iter().map(name).collect::<Result<Vec<_>>>()?))
        }
        (_, entities @ Value::Array(_)) => Cell::answer(entities.clone()),
        _ => Cell::answer(value),
    }
}
