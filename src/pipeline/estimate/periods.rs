//! The `every` option: finds the dates among the `by` columns, and puts them into *periods* (days, weeks or months).
//!
//! A day is held as the number of days since 1 January 1970.

use arrow_array::temporal_conversions::date32_to_datetime;
use arrow_array::types::Date32Type;
use arrow_cast::parse::Parser;

use crate::error::{Error, Result};
use crate::io::text::same_name;
use crate::pipeline::options::estimate::Period;
use crate::words::quote;

/// 1 January 1970 was a Thursday: three days after a Monday.
const EPOCH_WEEKDAY: i32 = 3;
/// Eight digits are taken for a date only in these years, so that most codes and ids are not.
const COMPACT_YEARS: std::ops::Range<i32> = 1900..2200;
/// The columns of a table that is partitioned as `year=2026/month=3/day=22`.
const DATE_PARTS: [&str; 3] = ["year", "month", "day"];

/// A column's values as text, with `None` for a null.
pub(super) type ColumnTexts = Vec<Option<String>>;

/// The dates that the periods were made from.
#[derive(Clone)]
pub(super) struct Dates {
    /// The index of the column that now holds the periods.
    pub(super) column: usize,
    period: Period,
    /// Each row's day. It is empty if only the months are known.
    days: Vec<Option<i32>>,
}

/// Parses the date at the start of a text, written as 2026-03-02 or 2026/03/02.
pub(super) fn day_of(text: &str) -> Option<i32> {
    let date = text.get(..10).filter(|_| !text[10..].starts_with(|c: char| c.is_ascii_digit()))?.replace('/', "-");
    Date32Type::parse(&date).filter(|_| date.match_indices('-').map(|found| found.0).eq([4, 7]))
}

/// Parses the date at the start of a text, written as 20260302.
fn compact_day_of(text: &str) -> Option<i32> {
    let digits = text.split(|c: char| !c.is_ascii_digit()).next().filter(|digits| digits.len() == 8)?;
    let day = day_of(&format!("{}-{}-{}", &digits[..4], &digits[4..6], &digits[6..]));
    day.filter(|_| digits[..4].parse().is_ok_and(|year| COMPACT_YEARS.contains(&year)))
}

/// Formats a day as a date such as 2026-03-02.
pub(crate) fn date_text(day: i32) -> Option<String> {
    Some(date32_to_datetime(day)?.date().to_string())
}

/// The first date of the period that contains a day. Weeks start on Monday.
fn period_of(day: i32, period: Period) -> Option<String> {
    let name = date_text(if period == Period::Week { day - (day + EPOCH_WEEKDAY).rem_euclid(7) } else { day })?;
    Some(if period == Period::Month { format!("{}01", name.get(..8)?) } else { name })
}

/// Parses every cell that is not null, or fails with the first that is no date.
fn parse_all(name: &str, cells: &ColumnTexts, parse: fn(&str) -> Option<i32>) -> Result<Vec<Option<i32>>> {
    let unclear =
        |cell: &str| Error::input(format!("{} is not a date", quote(cell)), "Write every date as 2026-03-02.");
    let day = |cell: &String| parse(cell).ok_or_else(|| unclear(cell).in_column(name));
    cells.iter().map(|cell| cell.as_ref().map(day).transpose()).collect()
}

impl Dates {
    /// Replaces the dates in the `columns` by their periods. If no column holds dates, those that are named year, month
    /// and day become one column that does. `other` looks up such a column if it is not among them.
    pub(super) fn into_periods(
        columns: &mut Vec<(&str, ColumnTexts)>,
        period: Period,
        other: &dyn Fn(&str) -> Option<ColumnTexts>,
    ) -> Result<Self> {
        let has =
            |cells: &ColumnTexts, parse: fn(&str) -> Option<i32>| cells.iter().flatten().any(|x| parse(x).is_some());
        let are_compact = !columns.iter().any(|(_, cells)| has(cells, day_of));
        let parse = if are_compact { compact_day_of } else { day_of };
        let mut found = None;
        for (column, (name, cells)) in columns.iter_mut().enumerate().filter(|(_, own)| has(&own.1, parse)) {
            match parse_all(name, cells, parse) {
                Ok(days) => found = Some(Ok(Self { column, period, days }.written_to(cells))),
                // Another column may hold codes, some of which look like dates.
                Err(error) if are_compact => found = found.or(Some(Err(error))),
                Err(error) => return Err(error),
            }
        }
        found.unwrap_or_else(|| Self::of_parts(columns, period, other))
    }

    fn of_parts(
        columns: &mut Vec<(&str, ColumnTexts)>,
        period: Period,
        other: &dyn Fn(&str) -> Option<ColumnTexts>,
    ) -> Result<Self> {
        let is_part = |name: &str| DATE_PARTS.iter().any(|part| same_name(part, name));
        let [years, months, days] = DATE_PARTS.map(other);
        let column =
            columns.iter().position(|own| is_part(own.0)).filter(|_| days.is_some() || period == Period::Month);
        let (Some(column), Some(years), Some(months)) = (column, years, months) else {
            let remedy = "Give [[by]] a column of dates or times, or of text that starts with a date such as 2026-03-02 \
                          or 20260302. Columns named year, month and day also make a date, if all three are kept.";
            return Err(Error::input("[[every]] finds no dates", remedy).in_column(columns[0].0));
        };
        let date = |row: usize| {
            let day = days.as_ref().map_or(Some("1"), |days| days[row].as_deref())?;
            Some(format!("{}-{:0>2}-{day:0>2}", years[row].as_ref()?, months[row].as_ref()?))
        };
        let (name, mut cells) = (columns[column].0, Vec::from_iter((0..years.len()).map(date)));
        let mut dates = Self { column, period, days: parse_all(name, &cells, day_of)? }.written_to(&mut cells);
        dates.days.retain(|_| days.is_some());
        columns.retain(|own| !is_part(own.0));
        columns.insert(column, (name, cells));
        Ok(dates)
    }

    fn written_to(self, cells: &mut ColumnTexts) -> Self {
        *cells = self.days.iter().map(|day| period_of((*day)?, self.period)).collect();
        self
    }

    /// The first and the last period of these rows, if the rows start or end inside them. Each comes with the words for
    /// that, such as "end on 2026-03-11".
    pub(super) fn cut_periods(&self, rows: &[usize]) -> Vec<(String, String)> {
        let days = || rows.iter().filter_map(|&row| *self.days.get(row)?);
        let cut = |(day, step, words): (Option<i32>, i32, &str)| {
            let period = period_of(day?, self.period)?;
            (period_of(day? + step, self.period)? == period)
                .then_some((period, format!("{words} {}", date_text(day?)?)))
        };
        [(days().min(), -1, "start on"), (days().max(), 1, "end on")].into_iter().filter_map(cut).collect()
    }
}
