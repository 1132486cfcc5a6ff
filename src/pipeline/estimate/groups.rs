//! The groups of the `by` option: which group each row is in, how groups are ordered, and which are compared.
//!
//! A *group* is one combination of values of the `by` columns, such as "France / 2026-03-02". With the `every` option,
//! dates are first rounded down to the start of their *period*: a day, a week or a month.

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet};

use arrow_array::ArrayRef;

use super::periods::{Dates, day_of};
use crate::error::{Error, Result};
use crate::io::features::design::MISSING_GROUP;
use crate::io::pool::ids::texts;
use crate::io::text::{have_a_clear_order, order_for, same_name};
use crate::method::design::Status;
use crate::method::sample::Sample;
use crate::pipeline::options::estimate::Period;
use crate::words::{names, quote};

/// Separates the values of several columns in a group's name.
const SEPARATOR: &str = " / ";
/// The value of the `versus` option that compares each group with the one before it.
const PREVIOUS: &str = "previous";
/// A period is marked as partial if this share of its selected rows have left the pool. Fewer may be ordinary deletions.
const NOTABLE_LEFT: f64 = 0.1;

#[derive(Clone)]
pub(crate) struct Groups {
    /// For each group, in sorted order, its value in each column.
    pub(super) values: Vec<Vec<String>>,
    /// The index of each row's group.
    pub(super) of_rows: Vec<u32>,
    /// The index of the column whose values are periods.
    date_column: Option<usize>,
    dates: Option<Dates>,
}

impl Groups {
    /// Groups the rows by the values of the named columns. Returns `None` if there are no columns. `lookup` finds any
    /// column by name, in case a date is spread over several.
    pub(crate) fn new(
        columns: &[(&str, ArrayRef)],
        every: Option<Period>,
        lookup: &dyn Fn(&str) -> Option<ArrayRef>,
    ) -> Result<Option<Self>> {
        let Some(rows) = columns.first().map(|(_, array)| array.len()) else { return Ok(None) };
        let mut columns = columns.iter().map(|(name, array)| Ok((*name, texts(array)?))).collect::<Result<Vec<_>>>()?;
        let other = |name: &str| texts(&lookup(name)?).ok();
        let dates = every.map(|period| Dates::into_periods(&mut columns, period, &other)).transpose()?;
        let orders =
            Vec::from_iter(columns.iter().map(|(_, cells)| order_for(cells.iter().flatten().map(String::as_str))));
        let mut of_rows = vec![Vec::new(); rows];
        for (_, cells) in columns {
            of_rows
                .iter_mut()
                .zip(cells)
                .for_each(|(row, cell)| row.push(cell.unwrap_or_else(|| MISSING_GROUP.into())));
        }
        let compare = |a: &Vec<String>, b: &Vec<String>| {
            a.iter()
                .zip(b)
                .zip(&orders)
                .map(|((a, b), order)| order(a, b))
                .find(|found| found.is_ne())
                .unwrap_or(Ordering::Equal)
        };
        let mut values: Vec<Vec<String>> = BTreeSet::from_iter(&of_rows).into_iter().cloned().collect();
        values.sort_by(compare);
        let of_rows =
            of_rows.iter().map(|row| values.partition_point(|own| compare(own, row).is_lt()) as u32).collect();
        Ok(Some(Self { values, of_rows, date_column: dates.as_ref().map(|dates| dates.column), dates }))
    }

    /// The same groups, with the memberships of only these rows.
    pub(crate) fn take(&self, rows: &[usize]) -> Self {
        let of_rows = rows.iter().map(|&row| self.of_rows[row]).collect();
        Self { values: self.values.clone(), of_rows, date_column: self.date_column, dates: None }
    }

    pub(crate) fn len(&self) -> usize {
        self.values.len()
    }

    pub(crate) fn name(&self, group: usize) -> String {
        self.values[group].join(SEPARATOR)
    }

    /// The groups that contain at least one of these rows.
    pub(crate) fn among(&self, rows: &[usize]) -> BTreeSet<usize> {
        rows.iter().map(|&row| self.of_rows[row] as usize).collect()
    }

    /// Marks the rows that are in any of these groups.
    pub(super) fn rows_in(&self, groups: &[usize]) -> Vec<bool> {
        self.of_rows.iter().map(|&own| groups.contains(&(own as usize))).collect()
    }

    /// If the group is a period: its first day, counted from 1970, and the group's values in the other columns.
    pub(super) fn period(&self, group: usize) -> Option<(i32, String)> {
        let mut others = self.values[group].clone();
        Some((day_of(&others.remove(self.date_column?))?, others.join(SEPARATOR)))
    }

    /// Each group whose period is only partly covered by the rows that count, with a caution that says so.
    pub(super) fn partial_periods(&self, sample: &Sample) -> Vec<(String, String)> {
        let Some(dates) = &self.dates else { return Vec::new() };
        let (counted, mut rows) = (sample.counted(), BTreeMap::<&str, [f64; 2]>::new());
        for (row, &group) in sample.design.rows.iter().zip(&self.of_rows) {
            let [left, all] = rows.entry(&self.values[group as usize][dates.column]).or_default();
            (*left, *all) = (*left + f64::from(row.status == Status::Left), *all + 1.0);
        }
        let cut = dates.cut_periods(&counted);
        let caution = |group: usize| {
            let period = &self.values[group][dates.column];
            let ([left, all], ends) = (rows[period.as_str()], cut.iter().filter(|own| own.0 == *period));
            let mut reasons = Vec::from_iter(ends.map(|own| own.1.clone()));
            if left >= NOTABLE_LEFT * all {
                reasons.push(format!("include {:.0}% that have left the pool", 100.0 * left / all));
            }
            (!reasons.is_empty())
                .then(|| (self.name(group), format!("partial period: its selected rows {}", reasons.join(" and "))))
        };
        self.among(&counted).into_iter().filter_map(caution).collect()
    }

    /// If `versus` steps back through values whose order is only alphabetical, returns them in that order.
    pub(super) fn doubtful_order(&self, versus: &str) -> Option<Vec<&str>> {
        let (last, mut seen) = (self.values.iter().filter_map(|values| values.last()), BTreeSet::new());
        let names =
            Vec::from_iter(last.map(String::as_str).filter(|name| *name != MISSING_GROUP && seen.insert(*name)));
        let steps_back = versus == PREVIOUS && self.date_column.is_none() && !names.contains(&PREVIOUS);
        (steps_back && !have_a_clear_order(&names)).then_some(names)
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
        let Some(column) = self.column_to_step_along(versus) else {
            return named(|a, b| a == b).or_else(|| named(same_name)).filter(|&other| other != group);
        };
        let is_known = |group: usize| self.values[group][column] != MISSING_GROUP;
        others().rfind(|&other| other < group && differs_only_in(other, column) && is_known(other) && is_known(group))
    }

    /// The column along which `versus` steps back, unless it names a group or a value.
    fn column_to_step_along(&self, versus: &str) -> Option<usize> {
        let steps_back = versus == PREVIOUS && !self.values.iter().flatten().any(|value| value == PREVIOUS);
        steps_back.then(|| self.date_column.unwrap_or(self.values[0].len() - 1))
    }

    /// Whether a group should have a [baseline](Self::baseline), and none is `present`. The baselines themselves need none, and
    /// nor do the groups of the first period.
    pub(crate) fn lacks_a_baseline(&self, group: usize, versus: &str, present: &[usize]) -> bool {
        let (own, has_one) = (&self.values[group], |group| self.baseline(group, versus, present).is_some());
        !has_one(group)
            && match self.column_to_step_along(versus) {
                Some(column) => {
                    present.iter().any(|&other| self.values[other][column] == own[column] && has_one(other))
                }
                None => !own.iter().chain([&self.name(group)]).any(|value| same_name(value, versus)),
            }
    }

    /// Those of the `groups` that have the last value of the date column, or else of the only column. Returns `None` if there are
    /// several columns and no date.
    pub(crate) fn last(&self, groups: &[usize]) -> Option<Vec<usize>> {
        let column = self.date_column.or((self.values[0].len() == 1).then_some(0))?;
        let value = |group: &usize| &self.values[*group][column];
        let mut known = groups.iter().map(value).filter(|value| *value != MISSING_GROUP);
        // The groups are sorted by their first column. Periods are ISO dates, whose order is that of their text.
        let last = if self.date_column.is_some() { known.max() } else { known.next_back() };
        Some(groups.iter().copied().filter(|group| Some(value(group)) == last).collect())
    }
}
