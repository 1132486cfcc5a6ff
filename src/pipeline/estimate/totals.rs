//! Adds a total to each estimated mean or share, such as the number of toxic rows beside their share. The *selection*
//! (the stored sample) records how large some groups are in the *pool* (the population), which makes their totals more
//! precise.

use super::groups::Groups;
use super::question::{FigureEntry, ScopeFigures};
use super::results::Estimate;
use crate::io::selection::Selection;
use crate::io::text::same_name;
use crate::method::estimate::interval::Interval;
use crate::method::estimate::values::Values;
use crate::pipeline::checked::stored_options;
use crate::pipeline::options::estimate::EstimateOptions;

/// The means and totals of the whole pool or of one group. `values` are the labels.
pub(super) fn estimates(
    selection: &Selection,
    part: &ScopeFigures,
    values: &Values,
    groups: Option<&Groups>,
    options: &EstimateOptions,
) -> Vec<Estimate> {
    let (size, columns) = (selection.sample.design.totals.size(), options.group_columns());
    let group = part.group.zip(groups).map_or(&[][..], |(group, groups)| &groups.values[group]);
    // The stored sizes do not apply when the `every` option groups dates into periods: a week has the same name as its
    // first day, but more rows.
    let counted = || columns.iter().zip(group).filter(|_| options.every.is_none());
    let known = counted().find_map(|(column, value)| known_share(selection, column, value));
    let known = known.filter(|_| columns.len() == 1 && !values.outside.contains(&true));
    let sizes = counted().filter_map(|(column, value)| largest_size(selection, column, value));
    let most = if values.are_shares() { sizes.fold(f64::MAX, f64::min) } else { f64::MAX };
    let estimate = |(FigureEntry { figure, interval }, total): (&FigureEntry, &Interval)| {
        let mean = interval.clone().unwrap_or(Interval::exact(f64::NAN));
        let total = known.map_or_else(|| total.map(|x| x * size).at_most(most), |share| mean.map(|x| x * share * size));
        Estimate {
            label: figure.about.label.clone(),
            group: figure.about.group.clone(),
            class: figure.about.class.clone(),
            estimate: mean.estimate,
            low: mean.low,
            high: mean.high,
            standard_error: mean.standard_error,
            total: total.estimate,
            total_low: total.low,
            total_high: total.high,
            labelled: figure.labelled,
            caution: figure.caution.clone(),
        }
    };
    part.entries.iter().zip(&part.totals).map(estimate).collect()
}

/// A group's exact share of the pool, which is known if the selection was stratified by this column.
fn known_share(selection: &Selection, column: &str, group: &str) -> Option<f64> {
    stored_options(selection).groups.filter(|own| same_name(own, column))?;
    let totals = &selection.sample.design.totals;
    Some(totals.groups.iter().find(|own| own.name == group)?.size / totals.size())
}

/// An upper bound on a group's rows, if the selection stores the group sizes of this column.
fn largest_size(selection: &Selection, column: &str, group: &str) -> Option<f64> {
    let (_, sizes) = selection.meta.overview.group_sizes.iter().find(|(own, _)| same_name(own, column))?;
    sizes.get(group).copied()
}
