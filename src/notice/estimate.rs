//! Notices about an estimate: what could make it wrong in ways that its interval does not show.
//!
//! The *pool* is the table of all records, and a *selection* is the sample of its rows that is chosen for labelling. A
//! *round* is one run of `select` that adds rows to a selection. "The paper" is Linderman and Steinerberger's
//! *Numerical Integration on Graphs*.

use crate::words::{count, few, grouped, names, quote};

super::notices! {
    /// Some selected rows have no label.
    "labels-missing" labels_missing(ids: &[&String], selected: usize, weight: f64) => "The label is missing for {} of {}, \
        with {:.1}% of the weight: {}. That weight moved to similar labelled rows and the interval is wider. Rows that were \
        skipped for a reason can still bias the result.", grouped(ids.len() as u64), count(selected, "selected row"),
        100.0 * weight, names(ids);
    /// One or more rounds have no labels at all.
    "round-unlabelled" rounds_unlabelled(rounds: &[i32], are_the_latest: bool) => "No label has come back from {}. If labels \
        drift with time, the estimate does not show it. {}", few(rounds.iter().map(|round| format!("round {round}"))),
        if are_the_latest { "To estimate for the last labelled round, give [[as_of labelled]]." }
        else { "Give [[labels]] the files of every round." };
    /// The estimate is for an earlier round or the last labelled one, and that round is only partly labelled.
    "round-partly-labelled" round_partly_labelled(round: i32, labelled: usize, rows: usize, complete: Option<i32>) =>
        "Round {round} has labels for {} of its {}. {}", grouped(labelled as u64), count(rows, "row"),
        complete.map_or("No earlier round is complete.".into(), |round| format!("The last complete round is {round}. \
            To estimate for it, give [[as_of {round}]]."));
    /// A trend leaves out labelled rows that have left the pool.
    "labelled-rows-left" labelled_rows_left(rows: usize) =>
        "The trend leaves out {} that left the pool. To keep the figures of past periods, give [[history true]].", count(rows, "labelled row");
    /// With the `history` option, a grouping column has no values for the rows that have left.
    "empty-for-departed-rows" empty_for_departed_rows(columns: &[&str]) => "The rows that have left the pool have no value in {}, \
        so they are all in the group (missing). [[forget]] may have emptied it.", names(columns);
    /// The content of some labelled rows changed after they were selected.
    "labelled-rows-rewritten" labelled_rows_rewritten(rows: usize) => "The content of {} changed after it was \
        selected. Labels given before the change may be out of date. To label those rows again, export with \
        [[rewritten true]].", count(rows, "labelled row");
    /// The unlabelled rows differ from the labelled rows in their features.
    "labels-missing-not-at-random" missing_not_at_random() => "The rows without a label lie apart from the labelled \
        ones in feature space. Labels are probably not missing at random, so the interval may be unreliable. Label \
        some of them.";
    /// The rate of missing labels depends on the values of some columns.
    "labels-missing-by-column" labels_missing_by_column(columns: &[String]) => "Whether a row has a label depends on \
        {}. The weight of each unlabelled or skipped row moved only to labelled rows with similar values there. The \
        estimate assumes that those rows have similar labels too.", names(columns);
    /// Some labels are missing. The notice gives the lowest and highest share that any values of them could produce.
    "missing-labels-range" missing_labels_range(class: Option<&str>, range: [f64; 2]) => "Whatever the missing labels are, they \
        could move the share of {} only within {:.1}% to {:.1}%, before sampling error.", class.map_or("yes".into(), quote),
        100.0 * range[0], 100.0 * range[1];
    /// Some labels are missing, and all the others are the same class.
    "only-one-class-given" only_one_class_given() => "Every label that was given is the same. If an empty cell, a dash or None \
        means no, this estimate is wrong: write no in those cells.";
    /// Every label is the same number.
    "constant-labels" constant_labels() =>
        "Every label is the same number, so the interval cannot show how far the unlabelled rows might differ from it.";
    /// The sample has few labels.
    "few-labels" few_labels(labels: usize) => "With only {}, the interval is approximate.", count(labels, "label");

    /// Rows are weighted in proportion to a size column, such as their number of views.
    "weighted-by-size" weighted_by_size(column: &str) => "Each row counts in proportion to {}.", quote(column);
    /// The selection has a size column, and the labels look like amounts in the same units.
    "label-multiplied-by-size" label_multiplied_by_size(label: &str, size: &str) => "Each {0} is being multiplied by the row's \
        {1}. If {0} is already an amount in the units of {1}, the mean and the total are far too large: give {0} divided by {1} \
        as the label instead.", quote(label), quote(size);
    /// Some selected rows are not a random sample, so they do not represent any other rows of the pool.
    "rows-count-alone" rows_count_alone(rows: usize) => "{} count only for themselves, because they were chosen by \
        hand or remained after other selected rows were deleted. The other selected rows represent the rest of the \
        pool.", count(rows, "selected row");
    /// A part of the pool was listed as impossible to label.
    "pool-partly-unlabellable" partly_unlabellable(share: f64) => "{:.1}% of the pool is listed in [[skip]] and could not be \
        drawn. Similar rows represent it and the interval is wider, but if it differs from them the result is biased.", 100.0 * share;
    /// Selected rows that could not be labelled were replaced by similar rows.
    "skipped-rows-replaced" skipped_rows_replaced(rows: usize) =>
        "Similar rows replace {}. Rows that cannot be labelled may differ from them.", count(rows, "skipped row");
    /// The rows were given by the user, or chosen by the method of Linderman and Steinerberger, and are not a random
    /// sample.
    "not-a-random-sample" not_a_random_sample() =>
        "The rows were not drawn by chance (they are not a random sample), so the estimate may be biased. The interval \
         does not account for this bias.";
    /// The weights come from one of Linderman and Steinerberger's rules, which can bias the estimate.
    "paper-weights-may-bias" paper_weights_may_bias() =>
        "The paper's weight rules can bias the estimate. The interval does not account for this bias.";
    /// The rows that the user gave miss a part of the feature space.
    "pool-far-from-labels" pool_far_from_labels(share: f64) =>
        "{:.0}% of the pool lies far from every labelled row. No weights can correct for this. Add rows with \
         `select`.", 100.0 * share;
    /// Rows were added to the pool after the last rows were selected.
    "pool-grew-after-draw" pool_grew_after_draw(share: f64) => "{:.1}% of the pool arrived after the last rows were drawn. The \
        interval is wider, but drift can still bias the result.", 100.0 * share;
    /// The selection left out rows with an invalid vector.
    "invalid-rows-excluded" invalid_rows_excluded(rows: usize) =>
        "The estimate leaves out {} with an invalid vector.", count(rows, "row");
    /// A feature column has the same name as the label, so the labels may have leaked into the selection.
    "label-was-a-feature" label_was_a_feature(column: &str) => "The pool's column {} was a feature. If it held these labels, \
        expect a wider interval on unlabelled data. [[exclude]] leaves it out.", quote(column);

    /// The estimate is grouped by `sample_round`, which is when a row was selected and not when it was created.
    "round-is-not-time" round_is_not_time() => "sample_round says when a row was drawn, and any round may draw old \
        rows. So this is not a trend over time. For a trend, give [[by]] a date column, and [[every]].";
    /// Each group is compared with the one before, and their names do not show an order in time.
    "group-order-guessed" order_of_groups_guessed(groups: &[&str]) => "[[versus previous]] takes the groups in alphabetical order: \
        {}. If that is not their order in time, give [[by]] a date column, and [[every]].", names(groups);
    /// Some groups have no selected row. The notice lists each with its share of the pool.
    "groups-not-selected" groups_not_selected(groups: &[(&String, f64)]) => "No row was selected from {}, so there is no \
        estimate for it.", few(groups.iter().map(|(name, share)| format!("{} ({:.2}% of the pool)", quote(name), 100.0 * share)));
    /// Some groups have too few labels for a reliable interval. The notice lists each with its number of labels.
    "groups-with-few-labels" groups_with_few_labels(groups: &[(String, usize)], minimum: usize) => "Too few labels for \
        a reliable interval (under {minimum}) in these groups: {}. A group with no labels has no estimate.",
        few(groups.iter().map(|(name, labels)| format!("{} ({labels})", quote(name))));
    /// Differences between groups were asked for, and none can be given.
    "no-differences" no_differences() => "There are no differences to report, because no two groups that [[versus]] \
        compares both have labels.";
    /// More labels are needed, and the selection has a minimum for each group.
    "raise-group-min" raise_group_min(column: &str, minimum: usize) => "When you add rows, keep [[groups]] {} and \
        raise [[group_min]] to {minimum}. Otherwise the small groups get few of the new rows.", quote(column);
    /// The margin for a share is 1 or more.
    "margin-too-wide" margin_too_wide(margin: f64) =>
        "A share lies from 0 to 1, so a [[margin]] of {margin} is too wide to be useful. For percentage points, write \
         {margin}%.";
    /// Some metrics have a denominator of 0.
    "figures-undefined" figures_undefined(figures: Vec<String>) =>
        "These figures are undefined, because no labelled row is in their denominator: {}.", few(figures);
    /// Some metrics or quantiles are computed from few labels. The notice lists each with its number of labels.
    "figures-with-few-labels" figures_with_few_labels(figures: Vec<String>) => "Too few labels for a reliable estimate \
        of: {}.", few(figures);
}
