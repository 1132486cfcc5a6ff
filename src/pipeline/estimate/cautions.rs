//! Decides which notices an estimate gets: what could make it wrong in ways that its interval does not show.
//!
//! The *pool* is the table of all records, and a *selection* is the sample of its rows that is chosen for labelling. A
//! *figure* is one estimated quantity, such as a mean, a quantile or a model's metric. A *question* is one label
//! column.

use std::collections::BTreeSet;

use super::entry::FEW_LABELS;
use super::figure::Figure;
use super::groups::Groups;
use super::missing::Examined;
use super::question::ScopeFigures;
use crate::io::selection::groups::UnselectedGroups;
use crate::io::selection::{Selection, rows};
use crate::io::text::same_name;
use crate::method::design::Scheme;
use crate::method::estimate::Analysis;
use crate::notice::{Notice, estimate as notice, select};
use crate::pipeline::assemble::NOTABLE_UNCOVERED;
use crate::pipeline::checked::{size_column, stored_options};
use crate::pipeline::options::estimate::EstimateOptions;

/// Rows that the user chose get a notice if more than this share of the pool is far from them in feature space. For a
/// random sample, that share is 0.01.
const NOTABLE_FAR: f64 = 0.05;

/// Notices about missing labels, and about the labels of the question named `label`.
pub(super) fn about_labels(selection: &Selection, examined: &Examined<'_>, label: &str) -> Vec<Notice> {
    let Analysis { known, missing, values, estimator, .. } = &examined.analysis;
    let (summary, sample, mut notices) = (selection.summary(), &*examined.sample, Vec::new());
    if !missing.is_empty() {
        let (ids, weight) = (
            Vec::from_iter(missing.iter().map(|&row| &selection.ids()[row])),
            missing.iter().map(|&row| sample.weights[row]).sum(),
        );
        notices.push(notice::labels_missing(&ids, known.len() + missing.len(), weight));
        let [labelled, rounds_with_gaps] =
            [known, missing].map(|rows| BTreeSet::from_iter(rows.iter().map(|&row| sample.design.rows[row].round)));
        let unlabelled: Vec<i32> = rounds_with_gaps.difference(&labelled).copied().collect();
        notices.extend(
            unlabelled.first().map(|first| notice::rounds_unlabelled(&unlabelled, Some(first) > labelled.last())),
        );
        notices.extend((!examined.columns.is_empty()).then(|| notice::labels_missing_by_column(&examined.columns)));
        notices.extend(estimator.missing_rows_differ().then(notice::missing_not_at_random));
        notices.extend((values.is_constant() && values.are_shares()).then(notice::only_one_class_given));
    }
    let rewritten = known.iter().filter(|&&row| sample.design.rows[row].rewritten_in.is_some()).count();
    notices.extend((rewritten > 0).then(|| notice::labelled_rows_rewritten(rewritten)));
    if (known.len() as u64) < summary.rows {
        notices.extend((known.len() < FEW_LABELS).then(|| notice::few_labels(known.len())));
        notices.extend((values.is_constant() && !values.are_shares()).then(notice::constant_labels));
    }
    // The estimate is valid all the same, but a user who tries heatball on labelled data, and leaves the label among
    // the features, would see more precision than real use gives.
    if (summary.selected as u64) < summary.rows && summary.features.iter().any(|feature| same_name(feature, label)) {
        notices.push(notice::label_was_a_feature(label));
    }
    notices
}

/// Notices about how the rows were chosen, which hold for every question.
pub(super) fn about_the_design(selection: &Selection) -> Vec<Notice> {
    let (summary, sample) = (selection.summary(), &selection.sample);
    let (is_chosen, notable) =
        (sample.design.scheme == Scheme::Chosen, |share: f64| Some(share).filter(|&share| share >= NOTABLE_UNCOVERED));
    let notices = [
        size_column(selection).as_deref().map(notice::weighted_by_size),
        notable(sample.design.unlabellable_share).map(notice::partly_unlabellable),
        Some(sample.design.active().filter(|row| row.counts_alone).count())
            .filter(|&rows| rows > 0)
            .map(notice::rows_count_alone),
        (summary.skipped > 0).then(|| notice::skipped_rows_replaced(summary.skipped)),
        is_chosen.then(notice::not_a_random_sample),
        (!is_chosen && sample.rule.is_from_the_paper()).then(notice::paper_weights_may_bias),
        summary
            .far_share
            .filter(|&far| is_chosen && far > NOTABLE_FAR && summary.round == 1)
            .map(notice::pool_far_from_labels),
        notable(summary.uncovered_share).map(notice::pool_grew_after_draw),
        (summary.invalid_rows > 0).then(|| notice::invalid_rows_excluded(summary.invalid_rows as usize)),
    ];
    let missed =
        sample.matched_and_missed().1.into_iter().map(|column| select::prediction_not_matched(column.pool_mean));
    notices.into_iter().flatten().chain(missed).collect()
}

/// Notices about groups that have few labels or none, and about grouping columns that mislead.
pub(super) fn about_groups(
    selection: &Selection,
    groups: &Groups,
    parts: &[ScopeFigures],
    options: &EstimateOptions,
) -> Vec<Notice> {
    let columns = options.group_columns();
    let mut notices =
        Vec::from_iter(columns.iter().any(|column| same_name(column, rows::ROUND)).then(notice::round_is_not_time));
    notices.extend(unselected_groups(selection, options));
    let doubtful = options.versus.as_ref().and_then(|versus| groups.doubtful_order(versus));
    notices.extend(doubtful.map(|names| notice::order_of_groups_guessed(&names)));
    let labels = |group: usize| {
        parts
            .binary_search_by_key(&Some(group), |part| part.group)
            .map_or(0, |index| parts[index].entries[0].figure.labelled)
    };
    let small = groups.among(&selection.sample.counted()).into_iter().filter(|&group| labels(group) < FEW_LABELS);
    let small = Vec::from_iter(small.map(|group| (groups.name(group), labels(group))));
    notices.extend((!small.is_empty()).then(|| notice::groups_with_few_labels(&small, FEW_LABELS)));
    let mut figures = parts.iter().flat_map(|part| &part.entries).map(|entry| &entry.figure.about);
    let has_no_difference = figures.all(|about| about.versus.is_none() || about.compares_models);
    notices.extend((options.versus.is_some() && has_no_difference).then(notice::no_differences));
    notices
}

/// A notice for each grouping column that has values in the pool which no selected row has.
pub(super) fn unselected_groups(selection: &Selection, options: &EstimateOptions) -> Vec<Notice> {
    let of_column = |column: &str| {
        // The report's histograms show the commonest values, even of a column whose groups were not recorded.
        let profile = selection.meta.overview.profiles.iter().filter(|profile| same_name(&profile.column, column));
        let bins = profile.flat_map(|profile| &profile.bins).filter(|bin| bin.selection == 0.0);
        let absent = match recorded_unselected_groups(selection, column) {
            Some(groups) => Vec::from_iter(groups.iter().map(|(name, share)| (name, *share))),
            None => Vec::from_iter(bins.map(|bin| (&bin.name, bin.pool))),
        };
        (!absent.is_empty()).then(|| notice::groups_not_selected(&absent))
    };
    options.group_columns().into_iter().filter(|_| options.every.is_none()).filter_map(of_column).collect()
}

fn recorded_unselected_groups<'a>(selection: &'a Selection, column: &str) -> Option<&'a UnselectedGroups> {
    selection.meta.overview.unselected_groups.iter().find(|own| same_name(own.0, column)).map(|own| own.1)
}

/// Whether [`unselected_groups`] would find every such group. It cannot find combinations of values, or periods.
pub(super) fn knows_all_groups(selection: &Selection, options: &EstimateOptions) -> bool {
    let is_census = selection.summary().selected as u64 >= selection.summary().rows;
    match options.group_columns()[..] {
        [] => true,
        [column] if options.every.is_none() => is_census || recorded_unselected_groups(selection, column).is_some(),
        _ => is_census,
    }
}

/// Advises raising the `group_min` option before `more` labels are added to the current `labels`. A small group that
/// already has only its minimum number of rows would otherwise get none of the new ones.
pub(super) fn about_more_labels(selection: &Selection, labels: usize, more: usize) -> Option<Notice> {
    let options = stored_options(selection);
    let minimum = options.group_min + options.group_min.saturating_mul(more).div_ceil(labels);
    options.groups.filter(|_| more > 0).map(|column| notice::raise_group_min(&column, minimum))
}

/// Notices that list the metrics and quantiles which rest on few labels, or on none.
pub(super) fn about_figures<'a>(figures: impl Iterator<Item = &'a Figure>) -> impl Iterator<Item = Notice> {
    let (undefined, rough): (Vec<&Figure>, Vec<&Figure>) =
        figures.filter(|own| own.caution.is_some()).partition(|own| own.estimate.is_none());
    let undefined = Vec::from_iter(undefined.iter().map(|own| own.about.name()));
    let rough = Vec::from_iter(rough.iter().map(|own| format!("{} ({})", own.about.name(), own.labelled)));
    let undefined = (!undefined.is_empty()).then(|| notice::figures_undefined(undefined));
    undefined.into_iter().chain((!rough.is_empty()).then(|| notice::figures_with_few_labels(rough)))
}
