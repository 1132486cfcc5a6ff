//! The groups of `--by`: which rows each has, their order, and which is compared with which.

use std::cmp::Ordering;
use std::collections::BTreeSet;

use arrow_array::ArrayRef;
use arrow_array::temporal_conversions::date32_to_datetime;
use arrow_array::types::Date32Type;
use arrow_cast::parse::Parser;

use crate::error::{Error, Result};
use crate::io::features::auxiliary::MISSING_GROUP;
use crate::io::pool::ids::texts;
use crate::io::text::same_name;
use crate::pipeline::options::estimate::Period;
use crate::words::{names, quote};

const JOINT: &str = " / ";
/// As `--versus`, the group before each.
const PREVIOUS: &str = "previous";
/// The days from a Monday to 1 January 1970.
const FROM_MONDAY: i32 = 3;

#[derive(Clone)]
pub(crate) struct Groups {
    /// For each group, in order, its value in each column.
    pub(super) values: Vec<Vec<String>>,
    pub(super) of_rows: Vec<u32>,
    /// The column whose values are periods.
    dated: Option<usize>,
}

/// The order of groups and of classes: numbers by their value, and then text.
pub(super) fn natural_order(a: &str, b: &str) -> Ordering {
    let value = |name: &str| name.parse().unwrap_or(f64::INFINITY);
    value(a).total_cmp(&value(b)).then_with(|| a.cmp(b))
}

/// The day that a text starts with, if the year comes first.
fn day_of(text: &str) -> Option<i32> {
    let date = text.get(..10).filter(|_| !text[10..].starts_with(|c: char| c.is_ascii_digit()))?.replace('/', "-");
    Date32Type::parse(&date).filter(|_| date.match_indices('-').map(|found| found.0).eq([4, 7]))
}

fn period_of(text: &str, period: Period) -> Option<String> {
    let day = day_of(text)?;
    let first = if period == Period::Week { day - (day + FROM_MONDAY).rem_euclid(7) } else { day };
    let name = date32_to_datetime(first)?.date().to_string();
    Some(if period == Period::Month { format!("{}01", name.get(..8)?) } else { name })
}

/// Puts a column of dates into periods, and says whether it is one.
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
    /// `None` if there are no columns.
    pub(crate) fn new(columns: &[(&str, ArrayRef)], every: Option<Period>) -> Result<Option<Self>> {
        let Some((first, rows)) = columns.first().map(|(name, array)| (name, array.len())) else { return Ok(None) };
        let (mut of_rows, mut dated) = (vec![Vec::new(); rows], None);
        for (at, (name, array)) in columns.iter().enumerate() {
            let mut cells = texts(array)?;
            if every.map_or(Ok(false), |period| into_periods(name, &mut cells, period))? {
                dated = Some(at);
            }
            of_rows
                .iter_mut()
                .zip(cells)
                .for_each(|(row, cell)| row.push(cell.unwrap_or_else(|| MISSING_GROUP.into())));
        }
        if every.is_some() && dated.is_none() {
            let remedy = "Give [[by]] a column of dates or times, or of text that starts as 2026-03-02 does.";
            return Err(Error::input("[[every]] finds no dates", remedy).in_column(first));
        }
        let compare = |a: &Vec<String>, b: &Vec<String>| {
            a.iter().zip(b).map(|(a, b)| natural_order(a, b)).find(|found| found.is_ne()).unwrap_or(Ordering::Equal)
        };
        let mut values: Vec<Vec<String>> = BTreeSet::from_iter(&of_rows).into_iter().cloned().collect();
        values.sort_by(compare);
        let of_rows =
            of_rows.iter().map(|row| values.partition_point(|own| compare(own, row).is_lt()) as u32).collect();
        Ok(Some(Self { values, of_rows, dated }))
    }

    pub(crate) fn take(&self, rows: &[usize]) -> Self {
        Self {
            values: self.values.clone(),
            of_rows: rows.iter().map(|&row| self.of_rows[row]).collect(),
            dated: self.dated,
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.values.len()
    }

    pub(super) fn name(&self, group: usize) -> String {
        self.values[group].join(JOINT)
    }

    /// The groups that some of these rows are in.
    pub(super) fn among(&self, rows: &[usize]) -> BTreeSet<usize> {
        rows.iter().map(|&row| self.of_rows[row] as usize).collect()
    }

    /// For a period: its first day, and the group's other values.
    pub(super) fn period(&self, group: usize) -> Option<(i32, String)> {
        let mut others = self.values[group].clone();
        Some((day_of(&others.remove(self.dated?))?, others.join(JOINT)))
    }

    /// Refuses a `--versus` that names no group.
    pub(crate) fn check_versus(&self, versus: &str) -> Result<()> {
        let all = || (0..self.values.len()).map(|group| self.name(group));
        if versus == PREVIOUS || all().chain(self.values.concat()).any(|name| same_name(&name, versus)) {
            return Ok(());
        }
        let remedy = format!("Give [[versus previous]], or one of {}.", names(all()));
        Err(Error::input(format!("[[versus]] names no group: {}", quote(versus)), remedy))
    }

    /// Which of the `present` groups is subtracted from this one. With several columns, `previous` or the value of one
    /// column means the group that is alike in all the others.
    pub(super) fn baseline(&self, group: usize, versus: &str, present: &[usize]) -> Option<usize> {
        let (own, others) = (&self.values[group], || present.iter().copied());
        let differs_only_in = |other: usize, column: usize| {
            (0..own.len()).all(|at| (own[at] == self.values[other][at]) != (at == column))
        };
        let named = |alike: fn(&str, &str) -> bool| {
            let has_the_value = |&other: &usize| {
                (0..own.len()).any(|at| alike(&self.values[other][at], versus) && differs_only_in(other, at))
            };
            others().find(|&other| alike(&self.name(other), versus)).or_else(|| others().find(has_the_value))
        };
        if versus != PREVIOUS || self.values.iter().flatten().any(|value| value == PREVIOUS) {
            return named(|a, b| a == b).or_else(|| named(same_name)).filter(|&other| other != group);
        }
        let along = self.dated.unwrap_or(own.len() - 1);
        let is_known = |group: usize| self.values[group][along] != MISSING_GROUP;
        others().rfind(|&other| other < group && differs_only_in(other, along) && is_known(other) && is_known(group))
    }
}
