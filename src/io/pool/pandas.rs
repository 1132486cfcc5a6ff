//! Interprets the metadata that pandas stores with a table: which columns are its index, and what its periods (months,
//! quarters and so on) mean.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{ArrayRef, Int64Array, StringArray};
use arrow_schema::{DataType, Field, Schema};
use chrono::DateTime;
use serde_json::Value;

/// The `index_columns` entry of the `pandas` metadata. Each item is the name of a column in which pandas stored its
/// index, or an object that describes a [`RangeIndex`].
pub(super) fn indexes(metadata: Option<&str>) -> Vec<Value> {
    let mut json: Value = metadata.and_then(|text| serde_json::from_str(text).ok()).unwrap_or_default();
    json.get_mut("index_columns").and_then(Value::as_array_mut).map(std::mem::take).unwrap_or_default()
}

/// A named index of evenly spaced integers. pandas stores only its start, stop and step, and no column.
#[derive(serde::Deserialize)]
pub(super) struct RangeIndex {
    pub(super) name: String,
    start: i64,
    stop: i64,
    step: i64,
}

impl RangeIndex {
    /// Reads the range index of a table with this many rows. Other programs copy pandas' metadata unchanged when they
    /// filter or split a table, so an index of the wrong length is ignored.
    pub(super) fn from_metadata(metadata: Option<&str>, rows: u64, schema: &Schema) -> Option<Self> {
        let index: Self = serde_json::from_value(indexes(metadata).pop()?).ok()?;
        let span = index.stop.checked_sub(index.start)?.checked_mul(index.step.signum())?;
        let length = (index.step != 0).then(|| (span.max(0) as u64).div_ceil(index.step.unsigned_abs()))?;
        (length == rows && schema.field_with_name(&index.name).is_err()).then_some(index)
    }

    /// An index named `id` that counts `rows` rows from `first`.
    pub(super) fn of_positions(first: u64, rows: u64) -> Self {
        Self { name: "id".into(), start: first as i64, stop: (first + rows) as i64, step: 1 }
    }

    /// Whether the ranges do not overlap. Only then can the indexes of several files identify rows: files that each
    /// count from 0 cannot.
    pub(super) fn are_disjoint<'a>(indexes: impl Iterator<Item = &'a Self>) -> bool {
        let mut spans: Vec<_> = indexes.map(Self::span).collect();
        spans.sort_unstable();
        spans.windows(2).all(|pair| pair[0].1 < pair[1].0)
    }

    /// Inclusive lower and upper bounds on the values.
    fn span(&self) -> (i64, i64) {
        if self.step > 0 {
            (self.start, self.stop.saturating_sub(1))
        } else {
            (self.stop.saturating_add(1), self.start)
        }
    }

    /// The index values at these rows of the file.
    pub(super) fn values(&self, rows: &[u64]) -> ArrayRef {
        Arc::new(Int64Array::from_iter_values(rows.iter().map(|&row| self.start + self.step * row as i64)))
    }
}

/// Converts a column of pandas periods to text such as `2024Q1`, since pandas stores a period as a count since 1970.
/// Any other column is returned unchanged.
pub(crate) fn readable(field: &Field, array: &ArrayRef) -> (Field, ArrayRef) {
    let as_text = || {
        let metadata =
            field.extension_type_metadata().filter(|_| field.extension_type_name() == Some("pandas.period"))?;
        let metadata: Value = serde_json::from_str(metadata).ok()?;
        let (numbers, frequency) = (array.as_primitive_opt::<Int64Type>()?, metadata["freq"].as_str()?);
        let texts =
            numbers.iter().map(|number| number.map_or(Some(None), |number| format_period(number, frequency).map(Some)));
        let texts: ArrayRef = Arc::new(texts.collect::<Option<StringArray>>()?);
        Some((Field::new(field.name(), DataType::Utf8, true), texts))
    };
    as_text().unwrap_or_else(|| (field.clone(), array.clone()))
}

/// Formats a period as pandas prints it. Returns `None` for an unknown frequency or a date out of range.
fn format_period(number: i64, frequency: &str) -> Option<String> {
    const DAY: i64 = 86_400;
    let at = |number: i64, seconds: i64, format: &str| {
        Some(DateTime::from_timestamp(number.checked_mul(seconds)?, 0)?.format(format).to_string())
    };
    // A multiple, as in `15min`, changes how long a period lasts but not how its start is counted.
    let frequency = frequency.trim_start_matches(|c: char| c.is_ascii_digit());
    let (unit, end) = frequency.split_once('-').unwrap_or((frequency, ""));
    match unit {
        "Y" | "A" => Some(number.checked_add(1970)?.to_string()),
        "Q" => Some(format!("{}Q{}", 1970 + number.div_euclid(4), 1 + number.rem_euclid(4))),
        "M" => Some(format!("{}-{:02}", 1970 + number.div_euclid(12), 1 + number.rem_euclid(12))),
        "W" => {
            // With weeks that end on Sunday, week 1 ends on 4 January 1970, which is day 3.
            let days_after_sunday =
                ["SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT"].iter().position(|day| *day == end)? as i64;
            let last_day = number.checked_mul(7)?.checked_add(days_after_sunday - 4)?;
            Some(format!("{}/{}", at(last_day.checked_sub(6)?, DAY, "%F")?, at(last_day, DAY, "%F")?))
        }
        "D" => at(number, DAY, "%F"),
        "h" | "H" => at(number, 3600, "%F %R"),
        "min" | "T" => at(number, 60, "%F %R"),
        "s" | "S" => at(number, 1, "%F %T"),
        _ => None,
    }
}
