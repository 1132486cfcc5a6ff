//! What could make an answer wrong in ways that its interval does not show.

use std::collections::BTreeSet;

use super::groups::Groups;
use super::question::{FEW_LABELS, Part};
use super::results::Figure;
use crate::io::selection::{Selection, rows};
use crate::io::text::same_name;
use crate::method::design::Scheme;
use crate::method::estimate::Analysis;
use crate::pipeline::assemble::NOTABLE_UNCOVERED;
use crate::pipeline::failure::unmatched;
use crate::pipeline::options::estimate::EstimateOptions;
use crate::words::{count, few, grouped, names, quote};

/// Given rows leave a notable part of the pool unseen if five times as much is far from them as from a random sample.
const NOTABLE_FAR: f64 = 0.05;

pub(super) fn cautions(selection: &Selection, analysis: &Analysis) -> Vec<String> {
    let Analysis { known, missing, values, estimator, .. } = analysis;
    let (meta, sample, mut notices) = (&selection.meta, &selection.sample, Vec::new());
    if !missing.is_empty() {
        let (weight, listed) = (
            100.0 * missing.iter().map(|&row| sample.weights[row]).sum::<f64>(),
            names(missing.iter().map(|&row| &selection.ids()[row])),
        );
        notices.push(format!(
            "The label is missing for {} of {}, with {weight:.1}% of the weight: {listed}. That weight moved to similar labelled rows and the \
             interval is wider. Rows that were skipped for a reason can still bias the result.",
            grouped(missing.len() as u64),
            count(known.len() + missing.len(), "selected row")
        ));
        let rounds = |of: &[usize]| of.iter().map(|&row| sample.design.units[row].round).collect::<BTreeSet<_>>();
        let (labelled, lacking) = (rounds(known), rounds(missing));
        let bare = few(lacking.difference(&labelled).map(|round| format!("round {round}")));
        if !bare.is_empty() {
            let remedy = match lacking.difference(&labelled).next() < labelled.last() {
                true => "Give [[labels]] the files of every round.",
                false => "For the pool as it was before, give [[as_of labelled]].",
            };
            notices.push(format!(
                "No label has come back from {bare}. If labels drift with time, the estimate does not show it. {remedy}"
            ));
        }
        if estimator.lacks_a_part() {
            notices.push("The rows without a label lie apart from the labelled ones, so they are probably not missing by chance, and the interval may not hold. Label some of them.".into());
        }
        if values.is_constant() && values.are_shares() {
            notices.push("Every label that was given is the same. If an empty cell, a dash or None means no, this estimate is wrong: write no in those cells.".into());
        }
    }
    if let Some(column) = meta.options["size"].as_str() {
        notices.push(format!("Each row counts in proportion to {}.", quote(column)));
    }
    if sample.design.unlabellable_share >= NOTABLE_UNCOVERED {
        notices.push(format!(
"{:.1}% of the pool is listed in [[skip]] and could not be drawn. Similar rows stand in for it and the interval is \
             wider, but if it differs from them the result is biased.",
100.0 * sample.design.unlabellable_share
));
    }
    if meta.summary.skipped > 0 {
        notices.push(format!(
            "Similar rows stand in for {}. Rows that cannot be labelled may differ from them.",
            count(meta.summary.skipped, "skipped row")
        ));
    }
    if sample.design.scheme == Scheme::Chosen {
        notices.push("The rows were not drawn by chance, so the estimate may be biased, and the interval does not allow for that.".into());
    } else if sample.rule.is_the_papers() {
        notices
            .push("The paper's weight rules can bias the estimate, and the interval does not allow for that.".into());
    }
    if let Some(far) = meta
        .summary
        .far_share
        .filter(|&far| far > NOTABLE_FAR && meta.summary.round == 1 && sample.design.scheme == Scheme::Chosen)
    {
        notices.push(format!(
            "{:.0}% of the pool lies far from every labelled row. No weights can repair that.",
            100.0 * far
        ));
    }
    if meta.summary.uncovered_share >= NOTABLE_UNCOVERED {
        notices.push(format!("{:.1}% of the pool arrived after the last rows were drawn. The interval is wider, but drift can still bias the result.", 100.0 * meta.summary.uncovered_share));
    }
    notices.extend(meta.missed_prediction.map(unmatched));
    if meta.summary.invalid_rows > 0 {
        notices.push(format!(
            "The estimate leaves out {} with an invalid vector.",
            count(meta.summary.invalid_rows as usize, "row")
        ));
    }
    if (known.len() as u64) < meta.summary.rows {
        if known.len() < FEW_LABELS {
            notices.push(format!("With only {}, the interval is rough.", count(known.len(), "label")));
        }
        if values.is_constant() && !values.are_shares() {
            notices.push(
                "Every label is the same number, so the interval cannot show how far the others might lie from it."
                    .into(),
            );
        }
    }
    notices
}

/// Notices about the groups: those with few labels or none, and columns that mislead.
pub(super) fn of_groups(
    selection: &Selection,
    groups: &Groups,
    parts: &[Part],
    options: &EstimateOptions,
) -> Vec<String> {
    let (columns, mut notices) = (options.group_columns(), Vec::new());
    if columns.iter().any(|column| same_name(column, rows::ROUND)) {
        notices.push(
            "sample_round says when a row was drawn, and any round may draw old rows. So this is not a trend over time. \
             For one, give [[by]] a date column, and [[every]]."
                .into(),
        );
    }
    for column in columns.iter().filter(|_| options.every.is_none()) {
        let profile = selection.meta.profiles.iter().filter(|profile| same_name(&profile.column, column));
        let absent = profile.flat_map(|profile| &profile.bins).filter(|bin| bin.selection == 0.0);
        let listed = few(absent.map(|bin| format!("{} ({:.2}% of the pool)", quote(&bin.name), 100.0 * bin.pool)));
        notices.extend(
            (!listed.is_empty())
                .then(|| format!("No selected row stands for {listed}, so there is no estimate for it.")),
        );
    }
    let labels = |group: usize| {
        parts.binary_search_by_key(&Some(group), |part| part.group).map_or(0, |at| parts[at].entries[0].figure.labelled)
    };
    let small = groups.among(&selection.sample.counted()).into_iter().filter(|&group| labels(group) < FEW_LABELS);
    let small = few(small.map(|group| format!("{} ({})", quote(&groups.name(group)), labels(group))));
    if !small.is_empty() {
        notices.push(format!("Too few labels for a reliable interval, under {FEW_LABELS}, in: {small}. A group with none has no estimate."));
    }
    let mut figures = parts.iter().flat_map(|part| &part.entries).map(|entry| &entry.figure.about);
    if options.versus.is_some() && figures.all(|about| about.versus.is_none() || about.compares_models) {
        notices.push("There are no differences, as no two groups that [[versus]] compares both have labels.".into());
    }
    notices
}

/// The estimate holds all the same, but a trial that forgot to hide the label flatters the method.
pub(super) fn of_a_feature(selection: &Selection, label: &str) -> Option<String> {
    let summary = selection.summary();
    let is_a_sample = (summary.selected as u64) < summary.rows;
    (is_a_sample && summary.features.iter().any(|feature| same_name(feature, label))).then(|| {
        format!(
            "The pool's column {} was a feature. If it held these labels, expect a wider interval on unlabelled data. [[exclude]] leaves it out.",
            quote(label)
        )
    })
}

/// More labels narrow a group's interval only if it gets its part of them, which one that is held at a minimum does not.
pub(super) fn of_more_labels(selection: &Selection, labels: usize, more: u64) -> Option<String> {
    let options = &selection.meta.options;
    let (column, least) = (options["groups"].as_str()?, options["group_min"].as_u64()?);
    (more > 0).then(|| {
        format!(
            "With the further labels, keep [[groups]] {} and raise [[group_min]] to {}. Otherwise the small groups get few of them.",
            quote(column),
            least + (least * more).div_ceil(labels as u64)
        )
    })
}

/// Notices about metrics and quantiles that rest on few labels, or on none.
pub(super) fn of_figures<'a>(figures: impl Iterator<Item = &'a Figure> + Clone) -> impl Iterator<Item = String> {
    let notice = move |(is_null, what): (bool, &str)| {
        let own = figures.clone().filter(|figure| figure.caution.is_some() && figure.estimate.is_none() == is_null);
        let listed = few(own.map(|figure| {
            figure.about.name() + &if is_null { String::new() } else { format!(" ({})", figure.labelled) }
        }));
        (!listed.is_empty()).then(|| format!("{what}: {listed}."))
    };
    [(true, "No label is in the denominator, so there is no figure for"), (false, "Too few labels bear on")]
        .into_iter()
        .filter_map(notice)
}
