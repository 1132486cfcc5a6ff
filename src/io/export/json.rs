//! Writes the rows for labellers as JSON Lines, or as a list of *tasks* (Label Studio's word for a row to label). The
//! first of the columns always holds the ids.

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::Field;
use serde_json::{Map, Value, json};

use crate::error::Result;
use crate::io::pool::ids::{hash, texts};
use crate::io::records::key::{ARGILLA_ID, OWN_ROW_ID, ROW_ID};

/// JavaScript rounds integers above 2⁵³, and Label Studio's flat exports fail on integers of 2⁶³ or more. So a task
/// holds integers of this size or more as text.
const MAX_EXACT_INTEGER: f64 = (1u64 << 53) as f64;

/// The keys that tell Prodigy's tasks apart.
pub(super) const PRODIGY_KEYS: [&str; 3] = ["input", "_input_hash", "_task_hash"];
/// The keys whose content Prodigy shows.
pub(super) const PRODIGY_CONTENT: [&str; 3] = ["text", "image", "html"];

/// Writes one JSON value on each line.
pub(super) fn lines(rows: impl IntoIterator<Item = Value>) -> Vec<u8> {
    rows.into_iter().flat_map(|row| format!("{row}\n").into_bytes()).collect()
}

/// Writes the tasks as one indented JSON array.
pub(super) fn list(tasks: impl IntoIterator<Item = Value>) -> Vec<u8> {
    format!("{:#}\n", Value::from_iter(tasks)).into_bytes()
}

/// Converts each row to a JSON object. Decimals, dates, ids that are not integers, and types that JSON cannot represent
/// become text.
pub(super) fn objects(columns: &[(Field, ArrayRef)]) -> Result<Vec<Map<String, Value>>> {
    let mut objects = vec![Map::new(); columns[0].1.len()];
    for (at, (field, array)) in columns.iter().enumerate() {
        let encoded = || -> Option<Vec<Value>> {
            let mut writer = arrow_json::ArrayWriter::new(Vec::new());
            writer.write(&RecordBatch::try_from_iter([("value", array.clone())]).ok()?).ok()?;
            writer.finish().ok()?;
            let rows: Vec<Value> = serde_json::from_slice(&writer.into_inner()).ok()?;
            Some(rows.into_iter().map(|mut row| row["value"].take()).collect())
        };
        let as_text = field.data_type().is_decimal()
            || field.data_type().is_temporal()
            || at == 0 && !field.data_type().is_integer();
        let values = match (!as_text).then(encoded).flatten() {
            Some(values) => values,
            None => texts(array)?.into_iter().map(Value::from).collect(),
        };
        objects.iter_mut().zip(values).for_each(|(object, value)| drop(object.insert(field.name().clone(), value)));
    }
    Ok(objects)
}

/// Adds the keys that labelling tools need to the rows of a JSON Lines export. `ids` has each row's id.
///
/// Argilla keeps only a key named `id`. Prodigy shows only one of the tasks that have the same content. So if a content
/// `is_repeated`, each task gets hashes of its own. Most recipes compute those again, from keys that include `input`.
pub(super) fn add_keys_for_tools(rows: &mut [Map<String, Value>], ids: &[&String], is_repeated: bool) {
    for (row, id) in rows.iter_mut().zip(ids) {
        row.entry(ARGILLA_ID).or_insert_with(|| id.as_str().into());
        // Prodigy's hashes have 32 bits.
        let (hash, input) = (Value::from(hash(id) as i32), Value::from(id.as_str()));
        for (key, value) in PRODIGY_KEYS.into_iter().zip([input, hash.clone(), hash]).filter(|_| is_repeated) {
            row.entry(key).or_insert(value);
        }
    }
}

/// Wraps a row as a Label Studio task, with its id under `row_id`. If the user's data has a column of that name, it
/// moves to `pool_row_id`.
pub(super) fn task(mut data: Map<String, Value>, id: &str) -> Value {
    // Label Studio rejects the whole import if a displayed field is null in any task.
    data.values_mut().filter(|value| value.is_null()).for_each(|value| *value = "".into());
    data.values_mut().for_each(large_integers_to_text);
    if let Some(displaced) = data.insert(ROW_ID.into(), id.into()) {
        data.insert(OWN_ROW_ID.into(), displaced);
    }
    json!({ "data": data })
}

fn large_integers_to_text(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(large_integers_to_text),
        Value::Object(fields) => fields.values_mut().for_each(large_integers_to_text),
        Value::Number(number)
            if !number.is_f64() && number.as_f64().is_some_and(|size| size.abs() >= MAX_EXACT_INTEGER) =>
        {
            *value = number.to_string().into();
        }
        _ => {}
    }
}
