//! The groups of the `by` option: which group each row is in, how groups are ordered, and which are compared.
//!
//! A *group* is one combination of values of the `by` columns, such as "France / 2026-03-02". With the `every` option,
//! dates are first rounded down to the start of their *period*: a day, a week or a month.

use std::cmp::Ordering;
use std::collections::BTreeSet;

use arrow_array::ArrayRef;
use arrow_array::temporal_conversions::date32_to_datetime;
use arrow_array::types::Date32Type;
use arrow_cast::parse::Parser;

use crate::error::{Error, Result};
use crate::io::features::design::MISSING_GROUP;
use crate::io::pool::ids::texts;
use crate::io::text::same_name;
use crate::pipeline::options::estimate::Period;
use crate::words::{names, quote};

/// Separates the values of several columns in a group's name.
const SEPARATOR: &str = " / ";
/// The value of the `versus` option that compares each group with the one before it.
const PREVIOUS: &str = "previous";
/// Days are counted from 1 January 1970, which was a Thursday: three days after a Monday.
const EPOCH_WEEKDAY: i32 = 3;

#[derive(Clone)]
pub(crate) struct Groups {
    /// For each group, in sorted order, its value in each column.
    pub(super) values: Vec<Vec<String>>,
    /// The index of each row's group.
    pub(super) of_rows: Vec<u32>,
    /// The index of the column whose values are periods.
    date_column: Option<usize>,
}

/// Orders the names of groups or classes. Numbers come first, by value, so that "9" is before "10". Text follows.
pub(super) fn natural_order(a: &str, b: &str) -> Ordering {
    let value = |name: &str| name.parse().unwrap_or(f64::INFINITY);
    value(a).total_cmp(&value(b)).then_with(|| a.cmp(b))
}

/// Parses the date at the start of a text, written as 2026-03-02 or 2026/03/02, into days since 1 January 1970.
fn day_of(text: &str) -> Option<i32> {
    let date = text.get(..10).filter(|_| !text[10..].starts_with(|c: char| c.is_ascii_digit()))?.replace('/', "-");
    Date32Type::parse(&date).filter(|_| date.match_indices('-').map(|found| found.0).eq([4, 7]))
}

/// Formats days since 1 January 1970 as a date such as 2026-03-02.
pub(crate) fn date_text(day: i32) -> Option<String> {
    Some(date32_to_datetime(day)?.date().to_string())
}

/// The first date of the period that contains the date in `text`. Weeks start on Monday.
fn period_of(text: &str, period: Period) -> Option<String> {
    let day = day_of(text)?;
    let name = date_text(if period == Period::Week { day - (day + EPOCH_WEEKDAY).rem_euclid(7) } else { day })?;
    Some(if period == Period::Month { format!("{}01", name.get(..8)?) } else { name })
}

/// Replaces each date in a column by its period, and returns true. If the column has no dates, it is left unchanged and
/// the result is false. A mixture of dates and other text is an error.
fn into_periods(name: &str, cells: &mut [Option<String>], period: Period) -> Result<bool> {
    if cells.iter().flatten().all(|text| day_of(text).is_none()) {
        return Ok(false);
    }
    for cell in cells.iter_mut().flatten() {
        let unclear = || Error::input(format!("{} is not a date", quote(cell)), "Write every date as 2026-03-02.");
        *cell = period_of(cell, period).ok_or_else(|| unclear().in_column(name))?;
    }
    Ok(true)
}

impl Groups {
    /// Groups the rows by the values of the named columns. Returns `None` if there are no columns.
    pub(crate) fn new(columns: &[(&str, ArrayRef)], every: Option<Period>) -> Result<Option<Self>> {
        let Some((first, rows)) = columns.first().map(|(name, array)| (name, array.len())) else { return Ok(None) };
        let (mut of_rows, mut date_column) = (vec![Vec::new(); rows], None);
        for (index, (name, array)) in columns.iter().enumerate() {
            let mut cells = texts(array)?;
            if every.map_or(Ok(false), |period| into_periods(name, &mut cells, period))? {
                date_column = Some(index);
            }
            let cells = cells.into_iter().map(|cell| cell.unwrap_or_else(|| MISSING_GROUP.into()));
            of_rows.iter_mut().zip(cells).for_each(|(row, cell)| row.push(cell));
        }
        if every.is_some() && date_column.is_none() {
            let remedy =
                "Give [[by]] a column of dates or times, or of text that starts with a date such as 2026-03-02.";
            return Err(Error::input("[[every]] finds no dates", remedy).in_column(first));
        }
        let compare = |a: &Vec<String>, b: &Vec<String>| {
            a.iter().zip(b).map(|(a, b)| natural_order(a, b)).find(|found| found.is_ne()).unwrap_or(Ordering::Equal)
        };
        let mut values: Vec<Vec<String>> = BTreeSet::from_iter(&of_rows).into_iter().cloned().collect();
        values.sort_by(compare);
        let of_rows =
            of_rows.iter().map(|row| values.partition_point(|own| compare(own, row).is_lt()) as u32).collect();
        Ok(Some(Self { values, of_rows, date_column }))
    }

    /// The same groups, with the memberships of only these rows.
    pub(crate) fn take(&self, rows: &[usize]) -> Self {
        let of_rows = rows.iter().map(|&row| self.of_rows[row]).collect();
        Self { values: self.values.clone(), of_rows, date_column: self.date_column }
    }

    pub(crate) fn len(&self) -> usize {
        self.values.len()
    }

    pub(super) fn name(&self, group: usize) -> String {
        self.values[group].join(SEPARATOR)
    }

    /// The groups that contain at least one of these rows.
    pub(super) fn among(&self, rows: &[usize]) -> BTreeSet<usize> {
        rows.iter().map(|&row| self.of_rows[row] as usize).collect()
    }

    /// If the group is a period: its first day, counted from 1970, and the group's values in the other columns.
    pub(super) fn period(&self, group: usize) -> Option<(i32, String)> {
        let mut others = self.values[group].clone();
        Some((day_of(&others.remove(self.date_column?))?, others.join(SEPARATOR)))
    }

    /// Refuses a `versus` option that is not "previous", the name of a group or a value of one of the columns.
    pub(crate) fn check_versus(&self, versus: &str) -> Result<()> {
        let all = || (0..self.values.len()).map(|group| self.name(group));
        if versus == PREVIOUS || all().chain(self.values.concat()).any(|name| same_name(&name, versus)) {
            return Ok(());
        }
        let remedy = format!("Give [[versus previous]], or one of {}.", names(all()));
        Err(Error::input(format!("[[versus]] names no group: {}", quote(versus)), remedy))
    }

    /// Returns the group that is subtracted from `group`, among those that are `present`.
    ///
    /// With several columns, `versus` may be a value of one column, and the baseline then agrees with `group` in the
    /// others. For example, "control" makes "France / control" the baseline of "France / test". "previous" steps back
    /// along the date column, or else along the last column, unless some group really has that value.
    pub(super) fn baseline(&self, group: usize, versus: &str, present: &[usize]) -> Option<usize> {
        let (own, others) = (&self.values[group], || present.iter().copied());
        let differs_only_in = |other: usize, column: usize| {
            (0..own.len()).all(|index| (own[index] == self.values[other][index]) != (index == column))
        };
        let named = |is_equal: fn(&str, &str) -> bool| {
            let has_the_value = |&other: &usize| {
                (0..own.len())
                    .any(|index| is_equal(&self.values[other][index], versus) && differs_only_in(other, index))
            };
            others().find(|&other| is_equal(&self.name(other), versus)).or_else(|| others().find(has_the_value))
        };
        if versus != PREVIOUS || self.values.iter().flatten().any(|value| value == PREVIOUS) {
            return named(|a, b| a == b).or_else(|| named(same_name)).filter(|&other| other != group);
        }
        let column = self.date_column.unwrap_or(own.len() - 1);
        let is_known = |group: usize| self.values[group][column] != MISSING_GROUP;
        others().rfind(|&other| other < group && differs_only_in(other, column) && is_known(other) && is_known(group))
    }
}
