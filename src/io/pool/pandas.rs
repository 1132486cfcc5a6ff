//! What pandas keeps in a file's metadata: its index, and the meaning of its periods.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{ArrayRef, Int64Array, StringArray};
use arrow_schema::{DataType, Field};
use chrono::DateTime;
use serde_json::Value;

use super::part::Part;

fn indexes(part: &Part) -> Vec<Value> {
    let mut note: Value = part.note("pandas").and_then(|note| serde_json::from_str(note).ok()).unwrap_or_default();
    note.get_mut("index_columns").and_then(Value::as_array_mut).map(std::mem::take).unwrap_or_default()
}

/// The columns in which pandas stored its index.
pub(super) fn index_columns(part: &Part) -> Vec<String> {
    indexes(part).iter().filter_map(|name| name.as_str().map(str::to_owned)).collect()
}

/// A named index of evenly spaced integers, of which pandas stores only the ends.
#[derive(serde::Deserialize)]
pub(super) struct RangeIndex {
    pub(super) name: String,
    start: i64,
    stop: i64,
    step: i64,
}

impl RangeIndex {
    /// Other programs carry the metadata along when they filter or split a table, so its length must fit.
    pub(super) fn of(part: &Part) -> Option<Self> {
        let index: Self = serde_json::from_value(indexes(part).pop()?).ok()?;
        let span = index.stop.checked_sub(index.start)?.checked_mul(index.step.signum())?;
        let length = (index.step != 0).then(|| (span.max(0) as u64).div_ceil(index.step.unsigned_abs()))?;
        (length == part.rows() && part.schema().field_with_name(&index.name).is_err()).then_some(index)
    }

    pub(super) fn of_positions(rows: std::ops::Range<i64>) -> Self {
        Self { name: "id".into(), start: rows.start, stop: rows.end, step: 1 }
    }

    /// Whether the files' indexes make one column. Files that each count from 0 have no key in theirs.
    pub(super) fn is_shared(parts: &[Part]) -> bool {
        let mut spans: Vec<_> = parts.iter().filter_map(|part| part.range_index.as_ref()).map(Self::span).collect();
        spans.sort_unstable();
        spans.windows(2).all(|pair| pair[0].1 < pair[1].0)
    }

    fn span(&self) -> (i64, i64) {
        if self.step > 0 {
            (self.start, self.stop.saturating_sub(1))
        } else {
            (self.stop.saturating_add(1), self.start)
        }
    }

    pub(super) fn values(&self, rows: impl Iterator<Item = u64>) -> ArrayRef {
        Arc::new(Int64Array::from_iter_values(rows.map(|row| self.start + self.step * row as i64)))
    }
}

/// A column as people know it. pandas stores a period as its number since 1970, which here becomes text.
pub(crate) fn readable(field: &Field, array: &ArrayRef) -> (Field, ArrayRef) {
    let spelt = || {
        let about = field.extension_type_metadata().filter(|_| field.extension_type_name() == Some("pandas.period"))?;
        let about: Value = serde_json::from_str(about).ok()?;
        let (numbers, frequency) = (array.as_primitive_opt::<Int64Type>()?, about["freq"].as_str()?);
        let texts =
            numbers.iter().map(|number| number.map_or(Some(None), |number| period(number, frequency).map(Some)));
        Some((
            Field::new(field.name(), DataType::Utf8, true),
            Arc::new(texts.collect::<Option<StringArray>>()?) as ArrayRef,
        ))
    };
    spelt().unwrap_or_else(|| (field.clone(), array.clone()))
}

/// As pandas prints it.
fn period(number: i64, frequency: &str) -> Option<String> {
    const DAY: i64 = 86_400;
    let at = |number: i64, seconds: i64, format: &str| {
        Some(DateTime::from_timestamp(number.checked_mul(seconds)?, 0)?.format(format).to_string())
    };
    let (unit, end) =
        frequency.trim_start_matches(|c: char| c.is_ascii_digit()).split_once('-').unwrap_or((frequency, ""));
    match unit {
        "Y" | "A" => Some(number.checked_add(1970)?.to_string()),
        "Q" => Some(format!("{}Q{}", 1970 + number.div_euclid(4), 1 + number.rem_euclid(4))),
        "M" => Some(format!("{}-{:02}", 1970 + number.div_euclid(12), 1 + number.rem_euclid(12))),
        "W" => {
            // Week 1 that ends on a Sunday ends on the fourth day of 1970.
            let later = ["SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT"].iter().position(|day| *day == end)? as i64;
            let last = number.checked_mul(7)?.checked_add(later - 4)?;
            Some(format!("{}/{}", at(last.checked_sub(6)?, DAY, "%F")?, at(last, DAY, "%F")?))
        }
        "D" => at(number, DAY, "%F"),
        "h" | "H" => at(number, 3600, "%F %R"),
        "min" | "T" => at(number, 60, "%F %R"),
        "s" | "S" => at(number, 1, "%F %T"),
        _ => None,
    }
}
