//! Flattens Label Studio's nested JSON into the rows of a table.
//!
//! In Label Studio, a *task* is one row to label, an *annotation* is one person's work on a task, and a *control* is
//! one question of the form. The JSON export lists tasks, each with its annotations. Target storage (Label Studio's
//! export to a bucket or folder) has one file for each annotation, with the task inside.

use serde_json::Value;

use crate::io::text::json::JsonObject;

/// The column that is null in the row of a task without an annotation. Label Studio's flat exports have it too.
pub(super) const ANNOTATION: &str = "annotation_id";
/// The column that says who made the annotation.
pub(super) const RATER: &str = "_completed_by";

/// Turns a task, or an annotation from target storage, into one row for each annotation that was not cancelled.
/// A task with no such annotation becomes one row without answers. Any other object is returned unchanged.
///
/// A row has one key for each control that was answered, with the list of that control's results. The task's data goes
/// under `_task`, so that a column that was imported with the task cannot be mistaken for an answer.
pub(super) fn flatten(mut object: JsonObject) -> Vec<JsonObject> {
    let (data, annotations) = match (object.get("data"), object.get("annotations"), object.get("task")) {
        (Some(data @ Value::Object(_)), Some(Value::Array(annotations)), _) => (data.clone(), annotations.clone()),
        (_, _, Some(task)) if task["data"].is_object() && object.get("result").is_some_and(Value::is_array) => {
            (object["task"]["data"].take(), vec![object.into()])
        }
        _ => return vec![object],
    };
    let row = |annotation: Option<&Value>| {
        let mut row = JsonObject::new();
        for result in annotation.and_then(|annotation| annotation["result"].as_array()).into_iter().flatten() {
            let results = result["from_name"].as_str().map(|name| row.entry(name).or_insert(Value::Array(Vec::new())));
            results.and_then(Value::as_array_mut).into_iter().for_each(|all| all.push(result["value"].clone()));
        }
        row.extend([("_task".into(), data.clone()), (ANNOTATION.into(), annotation.map(|_| true).into())]);
        // The rater is a number in an export, and an object in target storage.
        let rater = annotation.and_then(|annotation| annotation.get("completed_by"));
        row.extend(rater.map(|rater| (RATER.into(), rater.get("id").unwrap_or(rater).clone())));
        row
    };
    let rows = Vec::from_iter(annotations.iter().filter(|each| each["was_cancelled"] != true).map(Some).map(row));
    if rows.is_empty() { vec![row(None)] } else { rows }
}
