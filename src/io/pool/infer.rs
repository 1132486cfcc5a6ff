//! Infers the type of a column in a CSV or JSON Lines file from all its cells, and converts the cells to an Arrow array
//! of that type.

use std::sync::Arc;

use arrow_array::types::{Date32Type, Float64Type, TimestampMicrosecondType};
use arrow_array::{
    ArrayRef, BooleanArray, Date32Array, Float64Array, Int64Array, ListArray, StringArray, TimestampMicrosecondArray,
};
use arrow_cast::parse::Parser;

use super::zones::{Offsets, local_time};
use crate::io::text::date::{DateFormat, DateFormats};
use crate::io::text::number::{self, Marks};
use crate::io::text::vector;

/// The type of a column. `Number` holds the decimal mark. `Date` holds its format, or `None` for ISO 8601.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum InferredType {
    Integer,
    Number(char),
    /// Numbers that are kept as text, because some do not fit this decimal mark, or because the mark is unknown.
    UnclearNumber(Option<char>),
    /// Numbers that JSON has in quotes, and whose spelling would be lost, as "4.10" would become 4.1. They are stored as
    /// text, and still serve as numbers.
    QuotedNumber,
    Flag,
    Date(Option<DateFormat>),
    Time(DateFormat),
    /// ISO 8601 times. A column has one zone, so if their offsets differ, each is kept as the local time that it shows.
    IsoTime(Offsets),
    Vector,
    Text,
}

/// How JSON stored a cell: as a string (`Text`) or as any other value (`Value`). CSV cells are `Untyped`.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum JsonType {
    Untyped,
    Text,
    Value,
}

/// Counts how many cells of a column can be parsed as each type.
#[derive(Default)]
pub(super) struct CellCounts {
    missing: u64,
    /// Cells that are not missing.
    filled: u64,
    integers: u64,
    /// Integers that were exported from a float column, such as `215.0`.
    with_point_zero: u64,
    numbers: u64,
    flags: u64,
    dates: u64,
    times: u64,
    vectors: u64,
    /// Digits that must stay text, such as postal codes with leading zeros and keys too long for an integer.
    codes: u64,
    /// Cells that JSON stores as strings.
    texts: u64,
    /// Of those, the plain numbers, and the ones that a number would print differently.
    quoted_numbers: u64,
    respelt: u64,
    /// Cells that JSON stores as any other type.
    values: u64,
    formats: DateFormats,
    offsets: Offsets,
    pub(super) marks: Marks,
    /// The index of the first file that has the column.
    pub(super) file: usize,
}

impl CellCounts {
    pub(super) fn starting_in(file: usize) -> Self {
        Self { file, ..Self::default() }
    }

    pub(super) fn add(&mut self, line: u64, cell: &str, stored: JsonType) {
        if number::is_missing(cell) {
            self.missing += 1;
            return;
        }
        self.filled += 1;
        self.texts += u64::from(stored == JsonType::Text);
        self.values += u64::from(stored == JsonType::Value);
        if let Some(number) = (stored == JsonType::Text).then(|| cell.parse::<f64>().ok()).flatten() {
            self.quoted_numbers += 1;
            self.respelt += u64::from(format!("{number:?}") != cell);
        }
        self.formats.note(cell);
        self.with_point_zero += u64::from(cell.ends_with(".0") && parse_integer(cell).is_some());
        if number::plain_integer(cell).is_some() {
            self.integers += 1;
            self.numbers += 1;
        } else if cell.bytes().all(|byte| byte.is_ascii_digit()) {
            self.codes += 1;
        } else if self.marks.note(line, cell) || is_infinite(cell) {
            self.numbers += 1;
        } else {
            self.flags += u64::from(number::flag(cell).is_some());
            self.dates += u64::from(iso_date(cell).is_some());
            self.times += u64::from(iso_time(cell).inspect(|&instant| self.offsets.note(cell, instant)).is_some());
            self.vectors += u64::from(vector::parse(cell).is_some());
        }
    }

    pub(super) fn is_numeric(&self) -> bool {
        self.numbers == self.filled
    }

    /// Whether at least 80% of the cells are numbers but not all, so that the others are probably typos.
    pub(super) fn has_typos(&self) -> bool {
        self.codes == 0 && self.numbers < self.filled && self.numbers * 10 >= self.filled * 8
    }

    /// If the cells are dates but none shows whether the day or the month comes first, returns one of them.
    pub(super) fn unclear_date(&self) -> Option<&str> {
        self.formats.settle().err()
    }

    /// Chooses the type. An id column is always integers or text. `mark` is called for the decimal mark if one is
    /// needed.
    pub(super) fn infer(&self, is_id: bool, mark: impl FnOnce() -> Option<char>) -> InferredType {
        use InferredType::*;
        let all = |count: u64| count == self.filled;
        match self.formats.settle().ok().flatten() {
            _ if is_id && self.missing + self.texts == 0 && all(self.integers + self.with_point_zero) => Integer,
            _ if is_id => Text,
            _ if all(self.integers) => Integer,
            _ if all(self.numbers) && all(self.quoted_numbers) && self.respelt > 0 => QuotedNumber,
            _ if all(self.numbers) => match if self.values > 0 { Some('.') } else { mark() } {
                Some(mark) if !self.marks.contradict(mark) => Number(mark),
                mark => UnclearNumber(mark),
            },
            _ if all(self.flags) => Flag,
            _ if all(self.dates) => Date(None),
            _ if all(self.times) => IsoTime(self.offsets),
            _ if all(self.vectors) => Vector,
            Some(format) if self.formats.has_times => Time(format),
            format @ Some(_) => Date(format),
            None => Text,
        }
    }
}

/// Parses `215` or `215.0`. The second form is accepted only below 2⁵³, because a larger float may have lost digits.
fn parse_integer(cell: &str) -> Option<i64> {
    let with_point_zero =
        || number::plain_integer(cell.strip_suffix(".0")?).filter(|whole| whole.unsigned_abs() < 1 << 53);
    number::plain_integer(cell).or_else(with_point_zero)
}

pub(super) fn is_infinite(cell: &str) -> bool {
    cell.parse::<f64>().is_ok_and(f64::is_infinite)
}

/// Parses a date such as `2024-03-13` into days since 1970.
pub(super) fn iso_date(cell: &str) -> Option<i32> {
    Date32Type::parse(Some(cell).filter(|cell| cell.len() == 10 && cell.as_bytes()[4] == b'-')?)
}

/// Parses an ISO 8601 timestamp into microseconds since 1970.
fn iso_time(cell: &str) -> Option<i64> {
    TimestampMicrosecondType::parse(cell)
}

pub(super) fn to_array(inferred: InferredType, cells: &[String]) -> ArrayRef {
    use InferredType::*;
    let cells = cells.iter().map(String::as_str);
    match inferred {
        Integer => Arc::new(Int64Array::from_iter(cells.map(parse_integer))),
        Number(mark) => Arc::new(Float64Array::from_iter(
            cells.map(|cell| number::parse(cell, mark).or(cell.parse().ok().filter(|_| is_infinite(cell)))),
        )),
        QuotedNumber => {
            Arc::new(StringArray::from_iter(cells.map(|cell| Some(cell).filter(|it| !number::is_missing(it)))))
        }
        Flag => Arc::new(BooleanArray::from_iter(cells.map(number::flag))),
        Date(None) => Arc::new(Date32Array::from_iter(cells.map(iso_date))),
        IsoTime(Offsets::Mixed) => Arc::new(TimestampMicrosecondArray::from_iter(cells.map(local_time))),
        IsoTime(offsets) => {
            Arc::new(TimestampMicrosecondArray::from_iter(cells.map(iso_time)).with_timezone_opt(offsets.zone()))
        }
        Date(Some(format)) => Arc::new(Date32Array::from_iter(
            cells.map(|cell| format.parse(cell).map(|moment| Date32Type::from_naive_date(moment.date()))),
        )),
        Time(format) => Arc::new(TimestampMicrosecondArray::from_iter(
            cells.map(|cell| format.parse(cell).map(|moment| moment.and_utc().timestamp_micros())),
        )),
        Vector => Arc::new(ListArray::from_iter_primitive::<Float64Type, _, _>(cells.map(vector::parse))),
        Text | UnclearNumber(_) => {
            Arc::new(StringArray::from_iter(cells.map(|cell| Some(cell).filter(|cell| !cell.is_empty()))))
        }
    }
}
