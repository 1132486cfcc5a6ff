//! Notices about choosing rows: `select`, its reruns, `weigh`, `plan` and `backtest`.
//!
//! The *pool* is the table of all records, and a *selection* is the sample of its rows that is chosen for labelling. A
//! *rerun* adds a *round* of rows to an earlier selection, and the *budget* is the number of rows to select. A *score*
//! is a model's output for each row. A row's *size* is how much it counts in a mean, such as its number of views. "The
//! paper" is Linderman and Steinerberger's *Numerical Integration on Graphs*.

use crate::limits;
use crate::words::{count, figure, grouped, names, quote};

super::notices! {
    /// The pool has no id column.
    "generated-ids" generated_ids() => "There is no id column, so ids are generated from the file name and row number. \
        They stay valid only while the files are unchanged. Name a key with [[id]].";
    /// A rerun's ids are row positions, as in a pandas `RangeIndex`.
    "positional-ids" positional_ids() => "The ids are the rows' positions, so every earlier row must be where it was. \
        Rows may only be added at the end.";
    /// The pool has no id column, but some columns look like one.
    "key-not-a-feature" keys_left_out(columns: &[&String]) =>
        "These columns look like keys, so they are not features: {}. To use one as the id, give it as [[id]].", names(columns);
    /// Rows with a null, ragged or non-finite vector were left out, as the `invalid` option asked.
    "invalid-rows-skipped" invalid_rows_skipped(rows: usize) =>
        "Skipped {} with an invalid vector. Estimates leave them out.", count(rows, "row");
    /// Every row has the same features.
    "constant-features" constant_features() =>
        "The features are the same in every row, so they cannot help. Choose others with [[features]].";
    /// A column of the pool has the same name as a column that heatball adds, so its copy is renamed.
    "column-renamed" column_renamed(old: &str, new: &str) => "The pool's column {old} is copied as {new}.";
    /// Some columns that would be copied by default cannot be read.
    "columns-not-copied" columns_not_copied(columns: &[&String]) =>
        "These columns are not copied, as their type differs between files or their name is repeated: {}.", names(columns);
    /// The column that groups the rows is not among those that are copied into the selection.
    "groups-not-kept" groups_not_kept(column: &str) =>
        "[[keep]] leaves out {}, so an estimate cannot be split by it.", quote(column);

    /// The oversampling score does not vary.
    "constant-score" constant_score(column: &str) => "{} is the same in every row, so no row is oversampled.", quote(column);
    /// The oversampling score's highest value lies between 1 and 100, so the score may be a percentage.
    "score-may-be-percentage" score_may_be_percentage(column: &str, highest: f64) => "{} goes up to {}, so it is taken \
        as a predicted amount. If it is a percentage, divide it by 100.", quote(column), figure(highest);
    /// A score may have been trained on the labels of earlier rounds.
    "score-may-have-seen-labels" score_may_have_seen_labels(column: &str) => "{} is new or has changed since rows were \
        selected, so its model may have learnt from their labels in training. It is not used as a feature, and the \
        weights are not calibrated to its mean. If it has not seen them, give it to `estimate` as [[judge]].", quote(column);
    /// A column looks like a model's probability, and is not used as one.
    "oversample-hint" oversample_hint(column: &str) =>
        "If {} is a model's probability of a yes, giving it as [[oversample]] can save many labels.", quote(column);
    /// Some columns are named like a model's verdicts, and are not used as such.
    "judge-hint" judge_hint(columns: &[&String]) =>
        "If these are a model's verdicts on your question, giving them as [[judge]] can save many labels: {}.", names(columns);
    /// A column is named like a thread or a question, and several rows share its values.
    "unit-hint" unit_hint(column: &str) =>
        "If people label all the rows with the same {} together, give that column as [[unit]].", quote(column);

    /// The budget is at least the pool's size.
    "census" census(rows: usize) =>
        "The budget covers the pool, so every row is selected at equal weight: {}.", count(rows, "row");
    /// The budget is at least the number of rows whose size is above 0, so all of those rows are selected.
    "census-by-size" census_by_size(rows: usize) => "The budget covers every row whose size is above 0: {}.", count(rows, "row");
    /// Rows were added to the pool, and no rows have been selected since.
    "rows-not-drawn-from" not_drawn_from(share: f64) => "{:.1}% of the pool has had no chance of being selected, and \
        earlier rows represent it. If labels drift with time, add rows.", 100.0 * share;
    /// The weights could not be calibrated to the prediction.
    "prediction-not-matched" prediction_not_matched(mean: f64) => "The selection has no rows with the prediction's \
        extreme scores, so the weights cannot be calibrated to its mean of {}. If rows with such scores have extreme \
        labels too, the estimate will be biased: select more rows. If they mark failed calls, as -999 might, make them \
        null.", figure(mean);
    /// The quadratic program for the weights stopped early.
    "solver-not-converged" solver_not_converged() => "The solver for the weights did not converge. The weights are \
        non-negative and sum to 1, but may match the pool less well than they could. [[weights uniform]] needs no \
        solver.";

    /// A rerun has the same pool and options as the run before it, so it is taken as a retry.
    "retry" retry() => "The pool and the options have not changed since the last run, so no row is added. To \
        get more rows, raise [[budget]]. In a loop that labels until a claim is decided, give it the decision's next_budget.";
    /// A rerun continued despite a change that would normally stop it, because `accept_changes` was set.
    "change-accepted" change_accepted(change: &str) => "The rerun continues despite this change: {change}.";
    /// The earlier run had an option that this one lacks.
    "option-dropped" option_dropped(option: &str, column: &str, effect: &str) =>
        "The earlier run had [[{option}]] {}. This run does not, so {effect}.", quote(column);
    /// The size column differs from the earlier run's.
    "size-changed" size_changed(before: Option<&str>, now: Option<&str>) => "Rows were weighted {} before and are \
        weighted {} now, so estimates are not comparable with earlier ones. See \
        [[size]].", how_rows_count(before), how_rows_count(now);
    /// The rows to skip include ids that match nothing.
    "unknown-skipped-ids" unknown_skipped_ids(ids: &[&String]) =>
        "[[skip]] lists ids that are neither selected nor in the graph: {}.", names(ids);
    /// Selected rows are no longer in the pool.
    "rows-left" rows_left(rows: usize) =>
        "{} of the earlier selection left the pool. Such rows stay in the selection with weight 0 and sample_status \
         \"left\".", count(rows, "row");
    /// Selected rows were newly listed as impossible to label.
    "rows-skipped" rows_skipped(rows: usize) => "Skipped {} of the earlier selection. Such rows stay in the selection \
        with weight 0 and sample_status \"skipped\". Similar rows replace them where there are \
        any.", count(rows, "row");
    /// Selected rows that had left the pool are in it again.
    "rows-returned" rows_returned(rows: usize) =>
        "{} of the earlier selection came back to the pool. Estimates include such rows again.", count(rows, "row");
    /// Selected rows kept their ids, and the values of some kept columns changed.
    "rows-rewritten" rows_rewritten(rows: usize, columns: &[String], round: i32) => "{} of the earlier selection \
        changed in {}, so earlier labels may be out of date. To label those rows again, export with [[rewritten true]] \
        and [[round {round}]]. Then estimate with [[conflicts last]].", count(rows, "row"), names(columns);
    /// Selected rows left the pool at a rate that differs from that of the other rows.
    "selected-rows-deleted" informative_departures(left: usize, expected: f64, set_aside: usize) => "Selected rows are \
        leaving the pool at a different rate from other rows: {} left since the last run, against {expected:.1} \
        expected by chance. If rows are deleted or kept because of their labels, those that remain are not a random \
        sample. So the {} from earlier rounds now count only for themselves, and only new rows represent the rest of \
        the pool. Add rows, and keep labelled rows in the pool from now \
        on.", count(left, "selected row"), count(set_aside, "row");
    /// Randomly drawn rows were added to a selection that was not random. The earlier rows no longer represent any
    /// other rows of the pool.
    "chosen-rows-set-aside" chosen_rows_set_aside(rows: usize) => "The {} selected earlier were not drawn at random, \
        so they now count only for themselves. The new rows represent the rest of the pool.", count(rows, "row");
    /// Selected rows now have a size of 0.
    "size-now-zero" size_now_zero(rows: usize) =>
        "The size is now 0 for {} of the earlier selection. Such rows stay in the selection with weight 0, and are not \
         exported.", count(rows, "row");

    /// The output overwrote an earlier selection, some of whose rows the new one lacks.
    "selection-replaced" selection_replaced(rows: usize) => "The output replaced another selection, and lacks {} of \
        that selection. If those rows have labels, repeat the earlier command on the same pool to get them back, and \
        then add rows with [[previous]].",
        count(rows, "row");
    /// The object store does not support conditional writes, so simultaneous runs can overwrite each other.
    "no-conditional-write" no_conditional_write() => "This store has no conditional put, so simultaneous runs could \
        overwrite each other's rows. Run one at a time.";
    /// `reduce` had to scale coordinates that are too large or too small.
    "points-rescaled" points_rescaled(scale: f64) =>
        "The points do not fit float32 in the input's units, so they were divided by {scale:e}.";

    /// `plan` was given no expected share, standard deviation or score, so it assumes a share of 0.5.
    "plan-assumes-half" plan_assumes_half() =>
        "The plan assumes a share of 0.5, which needs the most labels. Give [[share]] or [[sd]] if you can guess one.";
    /// `plan` was given a predicted amount, and no standard deviation.
    "plan-assumes-amount-error" plan_assumes_amount_error() => "The plan assumes that each prediction's error is as \
        large as the prediction itself. Give [[sd]] if you know the label's standard deviation.";
    /// `plan` was given a true/false score, so it assumes a recall and a precision of 0.5.
    "plan-assumes-flag-quality" plan_assumes_flag_quality() =>
        "The plan assumes that the flag finds half of the class, and that half of what it flags is in the class.";
    /// `plan` was given a score, and assumes that the score is calibrated.
    "plan-assumes-calibrated-score" plan_assumes_calibrated_score() =>
        "The plan assumes that the score is calibrated (right on average). A score that is overconfident, or misses \
         some positives, needs more labels.";
    /// `plan` was given groups, but its margin of error applies only to the whole pool.
    "plan-is-for-whole-pool" plan_is_for_whole_pool() => "The margin is for the whole pool. A group's own interval will be wider.";
    /// The margin exceeds the expected share.
    "plan-margin-exceeds-share" plan_margin_exceeds_share(share: f64) =>
        "The margin is wider than the share of {} itself, so the interval may reach down to 0.", figure(share);
    /// The plan needs more rows than a selection can hold.
    "plan-exceeds-limit" plan_exceeds_limit() => "One selection holds at most {} rows.", grouped(limits::BUDGET as u64);

    /// The pool was subsampled to fit in memory, and the backtest treats the subsample as the whole pool.
    "backtest-on-thinned-pool" backtest_on_thinned_pool(rows: usize) =>
        "The backtest uses a subsample of {} rows from the pool.", grouped(rows as u64);
    /// The paper's method needs features and equal inclusion probabilities, and one of the options rules that out.
    "paper-method-left-out" paper_method_left_out(option: &str) =>
        "The paper's method is left out, as it does not work with {option}.";
}

fn how_rows_count(size_column: Option<&str>) -> String {
    size_column.map_or("equally".to_owned(), |name| format!("by {}", quote(name)))
}
