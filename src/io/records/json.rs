//! JSON Lines, a JSON list of objects, and Label Studio's exports, all as flat rows.

use std::borrow::Cow;
use std::io::{BufRead, Read};

use serde_json::{Map, Value};

use super::{OWN_ROW_ID, ROW_ID, Request, choices};
use crate::error::{Error, Result};
use crate::io::text::decode::TextFile;
use crate::io::text::trim;
use crate::limits;

type Object = Map<String, Value>;

/// Visits the rows, and returns the place of each requested column among all the keys. Rows differ in
/// their keys, so the file is read once for those and once for the values.
pub(super) fn read(
    request: &Request<'_>,
    file: &TextFile,
    list: bool,
    decimal: Option<char>,
    visit: &mut impl FnMut(u64, &[&str]) -> Result<()>,
) -> Result<Vec<Option<usize>>> {
    let mut keys = Object::new();
    objects(file, list, |_, object| {
        flatten(object).into_iter().flatten().for_each(|(key, _)| drop(keys.insert(key, Value::Null)));
        Ok(())
    })?;
    let keys: Vec<&String> = keys.keys().collect();
    if keys.is_empty() {
        return Ok(vec![Some(0); request.columns.len()]);
    }
    let places = request.find(&keys, &file.path)?;
    objects(file, list, |number, object| {
        flatten(object).into_iter().try_for_each(|row| {
            // The last column holds the numbers. JSON's own have a point, whatever --decimal says of text.
            let cell = |(column, place): (usize, &Option<usize>)| {
                let comma = decimal == Some(',') && column > 0 && column + 1 == places.len();
                place.and_then(|at| row.get(keys[at])).map(|value| text(value, comma)).unwrap_or_default()
            };
            let cells: Vec<String> = places.iter().enumerate().map(cell).collect();
            visit(number, &cells.iter().map(String::as_str).collect::<Vec<_>>())
        })
    })?;
    Ok(places)
}

/// Visits each object with its line, or with its place in the list.
fn objects(file: &TextFile, list: bool, mut visit: impl FnMut(u64, Object) -> Result<()>) -> Result<()> {
    let broken = |line: u64, cause: serde_json::Error| {
        let problem = format!("this is not a valid JSON object ({cause})");
        Error::input(problem, "Give one object on each line, or one list of objects.").in_file(&file.path).at_line(line)
    };
    let mut reader = file.reader()?;
    if list {
        let all: Vec<Object> = serde_json::from_reader(reader).map_err(|cause| broken(cause.line() as u64, cause))?;
        return (1..).zip(all).try_for_each(|(number, object)| visit(number, object));
    }
    let mut bytes = Vec::new();
    for number in 1.. {
        bytes.clear();
        match reader
            .by_ref()
            .take(limits::RECORD_BYTES as u64 + 1)
            .read_until(b'\n', &mut bytes)
            .map_err(|cause| file.unreadable(&cause))?
        {
            0 => break,
            length if length > limits::RECORD_BYTES => return Err(file.too_long(number)),
            _ => {}
        }
        let line = trim(std::str::from_utf8(&bytes).map_err(|_| file.not_utf8(number))?);
        if !line.is_empty() {
            // Python writes a missing number as a bare NaN, which is not JSON.
            let object = serde_json::from_str(line).or_else(|cause| {
                serde_json::from_str(&line.replace(": NaN", ": null")).map_err(|_| broken(number, cause))
            });
            visit(number, object?)?;
        }
    }
    Ok(())
}

/// A Label Studio task becomes a row for each annotation that was not cancelled, with a key for each
/// control. Of the task's data only the id is taken, lest a copied column pass for a label.
fn flatten(object: Object) -> Vec<Object> {
    let (Some(Value::Object(data)), Some(Value::Array(annotations))) = (object.get("data"), object.get("annotations"))
    else {
        return vec![object];
    };
    let key = data.get_key_value(ROW_ID).or_else(|| data.get_key_value("id"));
    let keys = key.into_iter().chain(data.get_key_value(OWN_ROW_ID));
    let blank: Object = keys.map(|(key, id)| (key.clone(), id.clone())).collect();
    let row = |annotation: &Value| {
        let results = annotation["result"].as_array().into_iter().flatten();
        let answers =
            results.filter_map(|result| Some((result["from_name"].as_str()?.to_owned(), result["value"].clone())));
        answers.chain(blank.clone()).collect()
    };
    annotations
        .iter()
        .filter(|annotation| annotation["was_cancelled"] != true)
        .map(row)
        .chain([blank.clone()])
        .collect()
}

fn text(value: &Value, comma: bool) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => trim(text).to_owned(),
        Value::Array(items) => choices(items.iter().map(|item| text(item, comma)).collect()),
        Value::Object(answer) => ["choices", "number", "rating", "text"]
            .iter()
            .find_map(|key| answer.get(*key))
            .map_or_else(|| value.to_string(), |answer| text(answer, comma)),
        Value::Number(_) if comma => value.to_string().replace('.', ","),
        Value::Bool(_) | Value::Number(_) => value.to_string(),
    }
}

/// Label Studio's CSV holds all answers but a single choice as JSON text.
pub(super) fn unwrap_cell(cell: &str, is_answer: bool) -> Cow<'_, str> {
    let wrapped = is_answer && ["{\"", "[{", "[\"", "[]"].iter().any(|start| cell.starts_with(start));
    wrapped
        .then(|| serde_json::from_str(cell).ok())
        .flatten()
        .map_or(Cow::Borrowed(cell), |value| Cow::Owned(text(&value, false)))
}
