//! The type of a text pool's column, from all its cells, and those cells as an array of that type.

use std::sync::Arc;

use arrow_array::types::{Date32Type, Float64Type, TimestampMicrosecondType};
use arrow_array::{
    ArrayRef, BooleanArray, Date32Array, Float64Array, Int64Array, ListArray, StringArray, TimestampMicrosecondArray,
};
use arrow_cast::parse::Parser;

use crate::error::Result;
use crate::io::text::date::{DateFormat, DateFormats};
use crate::io::text::number::{self, Marks};
use crate::io::text::vector;

/// Without a format, dates and times are written as ISO 8601 has them.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Integer,
    Number(char),
    Flag,
    Date(Option<DateFormat>),
    Time(Option<DateFormat>),
    Vector,
    Text,
}

/// What a file says of a cell's type. Only JSON says anything.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stored {
    Untyped,
    Text,
    Value,
}

/// How many of a column's cells each type could read.
#[derive(Default)]
pub(super) struct Tally {
    missing: u64,
    filled: u64,
    integers: u64,
    /// Whole numbers that went through a float column, as `215.0` did.
    with_point_zero: u64,
    numbers: u64,
    flags: u64,
    dates: u64,
    times: u64,
    vectors: u64,
    /// Cells such as postal codes and long keys, which a number would spoil.
    codes: u64,
    /// Cells that JSON stores as text, and as anything else.
    texts: u64,
    values: u64,
    formats: DateFormats,
    pub(super) marks: Marks,
    /// The first file that has the column.
    pub(super) file: usize,
}

impl Tally {
    pub(super) fn starting_in(file: usize) -> Self {
        Self { file, ..Self::default() }
    }

    pub(super) fn note(&mut self, line: u64, cell: &str, stored: Stored) {
        if number::is_missing(cell) {
            self.missing += 1;
            return;
        }
        self.filled += 1;
        self.texts += u64::from(stored == Stored::Text);
        self.values += u64::from(stored == Stored::Value);
        self.formats.note(cell);
        self.with_point_zero += u64::from(cell.ends_with(".0") && integer(cell).is_some());
        if number::plain_integer(cell).is_some() {
            self.integers += 1;
            self.numbers += 1;
        } else if cell.bytes().all(|byte| byte.is_ascii_digit()) {
            self.codes += 1;
        } else if self.marks.note(line, cell) || infinite(cell) {
            self.numbers += 1;
        } else {
            self.flags += u64::from(number::flag(cell).is_some());
            self.dates += u64::from(date(cell).is_some());
            self.times += u64::from(time(cell).is_some());
            self.vectors += u64::from(vector::parse(cell).is_some());
        }
    }

    pub(super) fn is_numeric(&self) -> bool {
        self.numbers == self.filled
    }

    /// Whether the few cells that are not numbers are likely to be slips.
    pub(super) fn has_typos(&self) -> bool {
        self.codes == 0 && self.numbers < self.filled && self.numbers * 10 >= self.filled * 8
    }

    /// A cell of a column of dates in which nothing shows whether the day or the month comes first.
    pub(super) fn unclear_date(&self) -> Option<&str> {
        self.formats.settle().err()
    }

    /// An id is a whole number or text. `mark` settles the decimal mark, if there are numbers.
    pub(super) fn kind(&self, is_id: bool, mark: impl FnOnce() -> Result<char>) -> Result<Kind> {
        let all = |count: u64| count == self.filled;
        Ok(match self.formats.settle().ok().flatten() {
            _ if is_id && self.missing + self.texts == 0 && all(self.integers + self.with_point_zero) => Kind::Integer,
            _ if is_id => Kind::Text,
            _ if all(self.integers) => Kind::Integer,
            _ if all(self.numbers) => Kind::Number(if self.values > 0 { '.' } else { mark()? }),
            _ if all(self.flags) => Kind::Flag,
            _ if all(self.dates) => Kind::Date(None),
            _ if all(self.times) => Kind::Time(None),
            _ if all(self.vectors) => Kind::Vector,
            format @ Some(_) if self.formats.has_times => Kind::Time(format),
            format @ Some(_) => Kind::Date(format),
            None => Kind::Text,
        })
    }
}

/// Past 2⁵³ a float has already lost digits.
fn integer(cell: &str) -> Option<i64> {
    let with_point_zero =
        || number::plain_integer(cell.strip_suffix(".0")?).filter(|whole| whole.unsigned_abs() < 1 << 53);
    number::plain_integer(cell).or_else(with_point_zero)
}

pub(super) fn infinite(cell: &str) -> bool {
    cell.parse::<f64>().is_ok_and(f64::is_infinite)
}

fn date(cell: &str) -> Option<i32> {
    Date32Type::parse(Some(cell).filter(|cell| cell.len() == 10 && cell.as_bytes()[4] == b'-')?)
}

fn time(cell: &str) -> Option<i64> {
    TimestampMicrosecondType::parse(cell)
}

pub(super) fn array(kind: Kind, cells: &[String]) -> ArrayRef {
    let cells = cells.iter().map(String::as_str);
    match kind {
        Kind::Integer => Arc::new(Int64Array::from_iter(cells.map(integer))),
        Kind::Number(mark) => Arc::new(Float64Array::from_iter(
            cells.map(|cell| number::parse(cell, mark).or(cell.parse().ok().filter(|_| infinite(cell)))),
        )),
        Kind::Flag => Arc::new(BooleanArray::from_iter(cells.map(number::flag))),
        Kind::Date(None) => Arc::new(Date32Array::from_iter(cells.map(date))),
        Kind::Time(None) => Arc::new(TimestampMicrosecondArray::from_iter(cells.map(time))),
        Kind::Date(Some(format)) => Arc::new(Date32Array::from_iter(
            cells.map(|cell| format.parse(cell).map(|moment| Date32Type::from_naive_date(moment.date()))),
        )),
        Kind::Time(Some(format)) => Arc::new(TimestampMicrosecondArray::from_iter(
            cells.map(|cell| format.parse(cell).map(|moment| moment.and_utc().timestamp_micros())),
        )),
        Kind::Vector => Arc::new(ListArray::from_iter_primitive::<Float64Type, _, _>(cells.map(vector::parse))),
        Kind::Text => Arc::new(StringArray::from_iter(cells.map(|cell| Some(cell).filter(|cell| !cell.is_empty())))),
    }
}
