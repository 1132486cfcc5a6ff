//! Label Studio. Its JSON export lists tasks with their annotations, and its target storage has a file for each
//! annotation with the task inside. JSON-MIN and CSV have a flat row for each annotation, in which the task's data and
//! the controls share one set of names. A control that nobody touched has no result.

use serde_json::Value;

use super::{Question, count_rows};
use crate::error::Result;
use crate::io::records::cell::{Cell, Parts, UNTICKED};
use crate::io::records::key::Key;
use crate::io::records::table::Table;
use crate::io::text::json::Object;
use crate::io::text::{number, position};
use crate::words::{count, quote};

/// Null in the row of a task that nobody did.
const ANNOTATION: &str = "annotation_id";

/// A task or a stored annotation as flat rows, one for each annotation that was not cancelled. The task's data goes
/// under `_task`, lest a copied column pass for a label.
pub(crate) fn unnest(mut object: Object) -> Vec<Object> {
    let (data, annotations) = match (object.get("data"), object.get("annotations"), object.get("task")) {
        (Some(data @ Value::Object(_)), Some(Value::Array(annotations)), _) => (data.clone(), annotations.clone()),
        (_, _, Some(task)) if task["data"].is_object() && object.get("result").is_some_and(Value::is_array) => {
            (object["task"]["data"].take(), vec![object.into()])
        }
        _ => return vec![object],
    };
    let row = |annotation: Option<&Value>| {
        let mut row = Object::new();
        for result in annotation.and_then(|own| own["result"].as_array()).into_iter().flatten() {
            let results = result["from_name"].as_str().map(|name| row.entry(name).or_insert(Value::Array(Vec::new())));
            results.and_then(Value::as_array_mut).into_iter().for_each(|all| all.push(result["value"].clone()));
        }
        row.extend([("_task".into(), data.clone()), (ANNOTATION.into(), annotation.map(|_| true).into())]);
        row
    };
    let rows: Vec<Object> = annotations.iter().filter(|own| own["was_cancelled"] != true).map(Some).map(row).collect();
    if rows.is_empty() { vec![row(None)] } else { rows }
}

fn is_submitted(annotation: &Value) -> bool {
    !annotation.is_null() && !annotation.as_str().is_some_and(number::is_missing)
}

pub(super) fn question(table: &Table, key: &Key<'_>, label: &str) -> Result<Option<Question>> {
    let is_flat = table.has("annotator");
    let Some(annotation) = table.column(ANNOTATION)?.filter(|_| is_flat || table.has("_task")) else { return Ok(None) };
    let column = table.column(label)?;
    let columns: Vec<usize> = [annotation].into_iter().chain(column).collect();
    let mut question =
        Question::single(columns.clone(), table.origin(column.unwrap_or(annotation)), |mut values| {
            match (is_submitted(&values.remove(0)), values.pop().unwrap_or_default()) {
                (false, _) => Ok(Cell::default()),
                (true, Value::Null) => Ok(UNTICKED.into()),
                (true, value) => Cell::answer(value),
            }
        });
    if column.is_none() {
        // Target storage has one annotation in each file, where that says nothing.
        let submitted = count_rows(table, &columns, |values| is_submitted(&values[0]))?;
        question.notice =
            (submitted > 1).then(|| format!("none of its {submitted} annotations has an answer for {}.", quote(label)));
        question.meaning.lacks_label = Some(table.lacks(label));
    } else if is_flat {
        let undone = count_rows(table, &columns, |values| !is_submitted(&values[0]) && !values[1].is_null())?;
        let undone =
            (undone > 0).then(|| format!(" It was passed over in {} with no annotation.", count(undone, "row")));
        question.notice = (undone.is_some() || position(&key.kept, label).is_some()).then(|| {
            format!(
                "the tasks' data may have a column {} too, which Label Studio's flat exports can show in place of an answer.{} \
                 Its JSON export keeps the two apart.",
                quote(label),
                undone.unwrap_or_default()
            )
        });
    }
    Ok(Some(question))
}

/// Adds what one control said of a task or of a region, if it is a control that gives classes or a number.
pub(in crate::io::records) fn add_result(result: &Object, parts: &mut Parts) -> Option<()> {
    // A region holds its `text` as well as its answer, so that comes last.
    let kinds = ["choices", "taxonomy", "number", "rating", "datetime", "selected", "text"];
    let labels = result.iter().find(|(kind, classes)| kind.ends_with("labels") && classes.is_array());
    let (kind, answer) = labels.or_else(|| kinds.iter().find_map(|kind| result.get_key_value(*kind)))?;
    let is_region = ["start", "x", "points", "rle"].iter().any(|key| result.contains_key(*key));
    if kind == "text" && !answer.is_array() && result.len() > 1 {
        return None;
    }
    parts.has_regions |= is_region || labels.is_some();
    parts.measures += usize::from(kind == "number" || kind == "rating");
    for item in answer.as_array().map_or(std::slice::from_ref(answer), Vec::as_slice) {
        parts.items.push(match item.as_array().filter(|_| kind == "taxonomy") {
            Some(path) => path.iter().map(Value::as_str).collect::<Option<Vec<_>>>()?.join(" / ").into(),
            None => item.clone(),
        });
    }
    Some(())
}
