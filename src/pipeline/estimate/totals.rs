//! Means with their totals, which draw on what the selection knows of the groups' sizes.

use super::groups::Groups;
use super::question::{Entry, Part};
use super::results::Estimate;
use crate::io::selection::Selection;
use crate::io::text::same_name;
use crate::method::estimate::interval::Interval;
use crate::method::estimate::values::Values;
use crate::pipeline::options::estimate::EstimateOptions;

/// A part's means. `values` are the question's labels.
pub(super) fn estimates(
    selection: &Selection,
    part: &Part,
    values: &Values,
    groups: Option<&Groups>,
    options: &EstimateOptions,
) -> Vec<Estimate> {
    let (size, columns) = (selection.sample.design.pool_size(), options.group_columns());
    let group = part.group.zip(groups).map_or(&[][..], |(group, groups)| &groups.values[group]);
    // A period may have the name of its first day, and more rows.
    let counted = || columns.iter().zip(group).filter(|_| options.every.is_none());
    let known = counted().find_map(|(column, value)| known_share(selection, column, value));
    let known = known.filter(|_| columns.len() == 1 && !values.outside.contains(&true));
    let sizes = counted().filter_map(|(column, value)| largest_size(selection, column, value));
    let most = if values.are_shares() { sizes.fold(f64::MAX, f64::min) } else { f64::MAX };
    let estimate = |(Entry { figure, interval }, total): (&Entry, &Interval)| {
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

/// A group's share of the pool, if the design counted the groups of this column.
fn known_share(selection: &Selection, column: &str, group: &str) -> Option<f64> {
    selection.meta.options["groups"].as_str().filter(|own| same_name(own, column))?;
    let totals = selection.sample.design.totals.as_ref()?;
    Some(totals.groups.iter().find(|own| own.name == group)?.size / totals.size())
}

/// The most rows that a group can have, if the selection counted the groups of this column.
fn largest_size(selection: &Selection, column: &str, group: &str) -> Option<f64> {
    let (_, sizes) = selection.meta.group_sizes.iter().find(|(own, _)| same_name(own, column))?;
    sizes.get(group).copied()
}
