//! Reads the output manifest of a SageMaker Ground Truth job.
//!
//! Each row has the job's label attribute, and an object named `ATTRIBUTE-metadata`. The attribute holds class numbers,
//! bounding boxes or named entities. The class names are in the metadata, under `class-name` or `class-map`.

use serde_json::Value;

use crate::error::{Error, Result};
use crate::io::records::cell::{Cell, parse_printed};
use crate::io::records::reader::{AnswerReader, CLASS_NAMES};
use crate::io::records::table::Table;
use crate::notice;

/// `label` is the name of the label attribute.
pub(super) fn reader(table: &Table, label: &str) -> Result<Option<AnswerReader>> {
    // A manifest that was converted to another format has its metadata either in one column, or in one column for each
    // key, such as `ATTRIBUTE-metadata.class-name`. `keys` is empty in the first case.
    let name = format!("{label}-metadata");
    let key_of = |column: &String| column.strip_prefix(&name)?.strip_prefix('.').map(str::to_owned);
    let (mut columns, keys): (Vec<usize>, Vec<String>) = match table.column(&name)? {
        Some(whole) => (vec![whole], Vec::new()),
        None => table.names.iter().enumerate().filter_map(|(index, column)| Some((index, key_of(column)?))).unzip(),
    };
    if columns.is_empty() {
        return Ok(None);
    }
    let count = |test: &dyn Fn(Value) -> bool| table.count_rows(&columns, |values| test(row_metadata(&keys, values)));
    let has = |key: &str| count(&|metadata| !metadata[key].is_null()).map(|rows| rows > 0);
    let has_class_names = has("class-name")? || has("class-map")?;
    if !has_class_names && !has("job-name")? && !has("failure-reason")? {
        return Ok(None);
    }
    let by_model = count(&|metadata| metadata["human-annotated"] == "no" && metadata["failure-reason"].is_null())?;
    let stored_type = if has_class_names { CLASS_NAMES } else { table.stored_type(columns[0]) };
    let attribute = columns.len();
    columns.extend(table.column(label)?);
    let mut reader = AnswerReader::single(columns, stored_type, move |values| {
        answer(&row_metadata(&keys, &values), parse_printed(values.get(attribute).cloned().unwrap_or_default()))
    });
    if by_model > 0 {
        reader.info.notices.push(notice::labels::sagemaker_model_labels(&table.location, by_model));
    }
    Ok(Some(reader))
}

/// Rebuilds a row's metadata object from the values of its metadata columns.
fn row_metadata(keys: &[String], values: &[Value]) -> Value {
    let mut metadata = if keys.is_empty() { parse_printed(values[0].clone()) } else { Value::Null };
    for (key, value) in keys.iter().zip(values).filter(|(key, value)| !value.is_null() && *key != "class-map") {
        match key.strip_prefix("class-map.") {
            Some(number) => metadata["class-map"][number] = value.clone(),
            None => metadata[key] = value.clone(),
        }
    }
    metadata
}

/// Converts a row's label attribute to an answer. A row for which the job failed is left unlabelled.
fn answer(metadata: &Value, value: Value) -> Result<Cell> {
    let name = |number: &Value| {
        let number = Cell::plain(number.get("class_id").unwrap_or(number).clone())?.text;
        metadata["class-map"][&number].as_str().ok_or_else(|| {
            let problem = format!("class {number} is not in the row's class-map");
            Error::input(problem, "Give the manifest as the job wrote it.")
        })
    };
    match (value.as_array().or(value["annotations"].as_array()), &value["annotations"]["entities"]) {
        _ if !metadata["failure-reason"].is_null() => Ok(Cell::default()),
        _ if metadata["class-name"].is_string() => Cell::plain(metadata["class-name"].clone()),
        (Some(numbers), _) if !metadata["class-map"].is_null() || numbers.is_empty() => {
            Ok(Cell::classes(numbers.iter().map(name).collect::<Result<Vec<_>>>()?))
        }
        (_, entities @ Value::Array(_)) => Cell::answer(entities.clone()),
        _ => Cell::answer(value),
    }
}
