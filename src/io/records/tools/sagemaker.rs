//! SageMaker Ground Truth's output manifest. Beside a job's label attribute stands `ATTRIBUTE-metadata`. The attribute
//! holds class numbers, whose names are in the metadata's `class-name` or `class-map`, or else boxes or entities.

use serde_json::Value;

use super::{NAMED, Question, count_rows, unprinted};
use crate::error::{Error, Result};
use crate::io::records::cell::Cell;
use crate::io::records::table::Table;
use crate::words::count;

pub(super) fn question(table: &Table, label: &str) -> Result<Option<Question>> {
    // A table that was made from the manifest has the metadata whole, or a column for each of its keys.
    let name = format!("{label}-metadata");
    let key_of = |own: &String| own.strip_prefix(&name)?.strip_prefix('.').map(str::to_owned);
    let (mut columns, keys): (Vec<usize>, Vec<String>) = match table.column(&name)? {
        Some(whole) => (vec![whole], Vec::new()),
        None => table.names.iter().enumerate().filter_map(|(at, own)| Some((at, key_of(own)?))).unzip(),
    };
    if columns.is_empty() {
        return Ok(None);
    }
    let has =
        |key: &str| count_rows(table, &columns, |values| !metadata(&keys, values)[key].is_null()).map(|rows| rows > 0);
    let names_classes = has("class-name")? || has("class-map")?;
    if !names_classes && !has("job-name")? && !has("failure-reason")? {
        return Ok(None);
    }
    let is_automatic = |about: Value| about["human-annotated"] == "no" && about["failure-reason"].is_null();
    let automatic = count_rows(table, &columns, |values| is_automatic(metadata(&keys, values)))?;
    let (origin, width) = (if names_classes { NAMED } else { table.origin(columns[0]) }, columns.len());
    columns.extend(table.column(label)?);
    let mut question = Question::single(columns, origin, move |values| {
        answer(&metadata(&keys, &values), unprinted(values.get(width).cloned().unwrap_or_default()))
    });
    question.notice = (automatic > 0).then(|| {
        format!(
            "a model, and no person, labelled {}. The interval does not allow for its mistakes.",
            count(automatic, "row")
        )
    });
    Ok(Some(question))
}

fn metadata(keys: &[String], values: &[Value]) -> Value {
    let mut about = if keys.is_empty() { unprinted(values[0].clone()) } else { Value::Null };
    for (key, value) in keys.iter().zip(values).filter(|(key, value)| !value.is_null() && *key != "class-map") {
        match key.strip_prefix("class-map.") {
            Some(number) => about["class-map"][number] = value.clone(),
            None => about[key] = value.clone(),
        }
    }
    about
}

fn answer(about: &Value, value: Value) -> Result<Cell> {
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
