//! JSON Lines, and tasks for Label Studio.

use arrow_array::RecordBatch;
use serde_json::{Map, Value, json};

use super::Columns;
use crate::error::Result;
use crate::io::pool::ids::texts;
use crate::io::records::key::{OWN_ROW_ID, ROW_ID};

/// A browser rounds an integer above this, and from 2⁶³ on Label Studio's flat exports fail.
const LARGEST_EXACT: f64 = (1u64 << 53) as f64;

pub(super) fn lines(rows: impl IntoIterator<Item = Value>) -> Vec<u8> {
    rows.into_iter().flat_map(|row| format!("{row}\n").into_bytes()).collect()
}

pub(super) fn list(tasks: impl IntoIterator<Item = Value>) -> Vec<u8> {
    format!("{:#}\n", Value::from_iter(tasks)).into_bytes()
}

/// A JSON object for each row. Decimals, and types that JSON has no form for, become text.
pub(super) fn objects(columns: &Columns) -> Result<Vec<Map<String, Value>>> {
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

pub(super) fn task(mut data: Map<String, Value>, id: &str) -> Value {
    // One null in a field that is shown fails the whole import.
    data.values_mut().filter(|value| value.is_null()).for_each(|value| *value = "".into());
    data.values_mut().for_each(spell_large_integers);
    if let Some(own) = data.insert(ROW_ID.into(), id.into()) {
        data.insert(OWN_ROW_ID.into(), own);
    }
    json!({ "data": data })
}

fn spell_large_integers(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(spell_large_integers),
        Value::Object(fields) => fields.values_mut().for_each(spell_large_integers),
        Value::Number(number) if !number.is_f64() && number.as_f64().is_some_and(|own| own.abs() >= LARGEST_EXACT) => {
            *value = number.to_string().into();
        }
        _ => {}
    }
}
