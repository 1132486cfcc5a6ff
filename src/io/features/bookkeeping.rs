//! Recognises *bookkeeping* columns: timestamps and keys, which say when or where a record was stored, and not what it
//! is about.
//!
//! As a feature (a column by which rows are compared), such a column makes every new row look unlike all the earlier
//! ones. These tests are guesses, so they only lead to notices, and never change which columns are used.

use std::ops::Range;

use arrow_schema::DataType;
use chrono::NaiveDate;

use super::guess::{first_values, has_key_name, name_words};
use crate::error::Result;
use crate::io::pool::columns::Kind;
use crate::io::pool::{Column, Pool, ids};
use crate::io::text::date::DateFormats;

/// Seconds since 1970 from the year 2000 to 2050. The range is narrow, so an amount rarely stays within it.
const EPOCH_SECONDS: Range<f64> = 9.4e8..2.53e9;
/// Whole numbers that all lie in this range are years.
const YEARS: Range<f64> = 1800.0..2101.0;
/// This share of the values at each end is ignored, because a column may mark a missing value with 0 or -1.
const TRIMMED_SHARE: f64 = 0.01;
/// Fewer distinct values than this show no pattern, and may be codes or ranks.
const MIN_DISTINCT: usize = 30;
/// A column is nearly unique if this share of its values are distinct.
const NEARLY_UNIQUE: f64 = 0.95;
/// A measurement is expected to repeat by chance. Integers are a counter if they repeat this many times less often.
const REPEAT_DEFICIT: f64 = 10.0;
/// Evenly spread integers that span at least this range may be random keys. Pixel values and ages span far less.
const MIN_RANDOM_KEY_RANGE: f64 = 1e5;
/// Unique integers of this size are hashes or generated ids, as hardly any measurement has thirteen digits.
const MIN_HASH: f64 = 1e12;
/// How far a decile may be from that of a uniform distribution, as a share of the range. A normal distribution exceeds
/// the first limit. The second is for sorted columns, where it allows for ids that were issued at a changing rate, but
/// not for the skew of prices or incomes.
const MAX_UNEVENNESS: f64 = 0.08;
const MAX_SORTED_UNEVENNESS: f64 = 0.25;
/// A float from 2²⁴ up may be whole only because it was rounded to `f32`.
const MAX_WHOLE_FLOAT: f64 = (1 << 24) as f64;
/// How many values of a text column are tested for dates. Other text fails at the first.
const DATE_SAMPLE: usize = 20;
/// Words in the name of a measurement, whose values may resemble a key's or a timestamp's by chance.
const MEASURE_WORDS: [&str; 16] = [
    "price",
    "cost",
    "amount",
    "salary",
    "income",
    "revenue",
    "balance",
    "total",
    "cents",
    "age",
    "year",
    "count",
    "views",
    "size",
    "bytes",
    "population",
];

/// Whether a column holds dates or times, judging by its type or by some of its `values`. They may be stored as a count
/// of seconds, milliseconds, microseconds or nanoseconds since 1970, or as numbers such as 20260302.
pub(crate) fn is_time(column: &Column, values: &[f64]) -> bool {
    let own = column.field.data_type();
    let own = if let DataType::Dictionary(_, values) = own { values } else { own };
    if own.is_temporal() || column.field.extension_type_name() == Some("pandas.period") {
        return !matches!(own, DataType::Duration(_));
    }
    let nearly_all = |test: &dyn Fn(f64) -> bool| {
        let allowed = (2.0 * TRIMMED_SHARE * values.len() as f64) as usize;
        !values.is_empty() && values.iter().filter(|&&value| !test(value)).nth(allowed).is_none()
    };
    let is_compact_date = |value: f64| {
        let (year, digits) = ((value / 1e4).floor(), value as u32);
        value.fract() == 0.0
            && YEARS.contains(&year)
            && NaiveDate::from_ymd_opt(year as i32, digits / 100 % 100, digits % 100).is_some()
    };
    let is_epoch = |per_second: f64| nearly_all(&|value| EPOCH_SECONDS.contains(&(value / per_second)));
    !has_measure_name(column) && ([1.0, 1e3, 1e6, 1e9].into_iter().any(is_epoch) || nearly_all(&is_compact_date))
}

/// Whether a text column's first values are all dates, with or without a time.
pub(super) fn is_time_as_text(pool: &Pool, column: &Column) -> Result<bool> {
    if column.kind() != Kind::Text {
        return Ok(false);
    }
    let (values, mut formats) = (first_values(pool, column, DATE_SAMPLE)?, DateFormats::default());
    // ISO 8601 puts a T between the ten characters of the date and the time.
    let date = |text: &'_ str| {
        text.split_at_checked(10).filter(|(_, rest)| rest.starts_with(['T', ' '])).map(|pair| pair.0.to_owned())
    };
    values.iter().for_each(|(_, text)| formats.note(&date(text).unwrap_or_else(|| text.clone())));
    Ok(!values.is_empty() && formats.settle() != Ok(None))
}

/// Whether a column of numbers looks like a key or a row counter. `values` is a sample of it without the missing
/// values, in the order of the rows.
pub(super) fn is_numeric_key(column: &Column, values: &[f64]) -> bool {
    let are_whole = ids::is_whole(column.field.data_type())
        || values.iter().all(|value| value.fract() == 0.0 && value.abs() < MAX_WHOLE_FLOAT);
    if !are_whole || values.iter().all(|value| YEARS.contains(value)) {
        return false;
    }
    let mut sorted = values.to_vec();
    sorted.sort_unstable_by(f64::total_cmp);
    let (rows, distinct) = (sorted.len() as f64, sorted.chunk_by(|a, b| a == b).count());
    // An index or a number may be a measurement, as an air quality index is, so there the values decide.
    let is_vague = name_words(&column.name).iter().any(|word| ["index", "number"].contains(&word.as_str()));
    if distinct < MIN_DISTINCT || has_key_name(&column.name) && !is_vague {
        return distinct >= MIN_DISTINCT;
    }
    if has_measure_name(column) || (distinct as f64) < NEARLY_UNIQUE * rows {
        return false;
    }
    let quantile = |share: f64| sorted[(share * (rows - 1.0)).round() as usize];
    let (low, high) = (quantile(TRIMMED_SHARE), quantile(1.0 - TRIMMED_SHARE));
    let gap = |share: f64| ((quantile(share) - low) / (high - low) - share).abs();
    let unevenness = (1..10).map(|decile| gap(f64::from(decile) / 10.0)).fold(0.0, f64::max);
    // As in the birthday problem, n draws from a range of r integers are expected to have at least n² / 2r equal pairs.
    let expected_repeats = rows * rows / (2.0 * (high - low + 1.0));
    let is_sorted = values.is_sorted() || values.iter().rev().is_sorted();
    expected_repeats >= REPEAT_DEFICIT * (1.0 + rows - distinct as f64)
        || is_sorted && unevenness <= MAX_SORTED_UNEVENNESS
        || high - low >= MIN_RANDOM_KEY_RANGE && unevenness <= MAX_UNEVENNESS
        || quantile(0.5).abs() >= MIN_HASH
}

fn has_measure_name(column: &Column) -> bool {
    name_words(&column.name).iter().any(|word| MEASURE_WORDS.contains(&word.as_str()))
}
