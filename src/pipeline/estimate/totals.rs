//! Adds a total to each estimated mean or share, such as the number of toxic rows beside their share. The *selection*
//! (the stored sample) records how large some groups are in the *pool* (the population), which makes their totals more
//! precise.

use super::entry::FigureEntry;
use super::groups::Groups;
use super::question::ScopeFigures;
use super::results::Estimate;
use crate::io::selection::Selection;
use crate::io::text::same_name;
use crate::method::estimate::interval::{Interval, students_t};
use crate::method::estimate::values::Values;
use crate::pipeline::checked::stored_options;
use crate::pipeline::options::estimate::EstimateOptions;

/// Two sums of the same sizes can differ by this fraction, through rounding.
const ROUNDING: f64 = 1e-9;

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
    let known = known.filter(|_| columns.len() == 1 && !options.history && !values.outside.contains(&true));
    let largest =
        counted().filter_map(|(column, value)| largest_size(selection, column, value)).fold(f64::MAX, f64::min);
    let most = if values.are_shares() { largest } else { f64::MAX };
    // The intervals of a group whose labelled rows were all certain to be drawn allow for other rows. Its stored size
    // can show that there are none.
    let is_complete = part.group.zip(groups).is_some_and(|(group, groups)| {
        let own = selection.sample.counted().into_iter().filter(|&row| groups.of_rows[row] as usize == group);
        own.map(|row| selection.sample.design.rows[row].size).sum::<f64>() >= largest * (1.0 - ROUNDING)
    });
    let narrowed = |own: &Interval| match is_complete && own.has_only_certain_rows {
        true => own.map(|_| own.estimate),
        false => own.clone(),
    };
    let margin_of_size = students_t(options.level, f64::INFINITY) * selection.sample.error_of_size();
    let estimate = |(FigureEntry { figure, interval }, total): (&FigureEntry, &Interval)| {
        let (mean, total) = (interval.as_ref().map_or(Interval::exact(f64::NAN), narrowed), narrowed(total));
        let total = known.map_or_else(|| total.map(|x| x * size).at_most(most), |share| mean.map(|x| x * share * size));
        let total = total.widened(margin_of_size * total.estimate);
        // These limits are always numbers in JSON, so the largest finite one stands for infinity.
        let [mean, total] = [mean, total].map(|own| own.map(|x| x.clamp(f64::MIN, f64::MAX)));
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
    stored_options(selection)
        .groups
        .filter(|own| same_name(own, column) && selection.sample.design.first_phase.is_none())?;
    let totals = &selection.sample.design.totals;
    Some(totals.groups.iter().find(|own| own.name == group)?.size / totals.size())
}

/// An upper bound on a group's rows, if the selection stores the group sizes of this column.
fn largest_size(selection: &Selection, column: &str, group: &str) -> Option<f64> {
    let (_, sizes) = selection.meta.overview.group_sizes.iter().find(|(own, _)| same_name(own, column))?;
    sizes.get(group).copied()
}
