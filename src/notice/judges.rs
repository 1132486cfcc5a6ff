//! Notices about judges, joined files and two-phase samples.
//!
//! A *judge* is a model that gave a verdict on every row of the *pool* (the table of all records). In a *two-phase* sample,
//! an earlier selection serves as the pool of a second one.

use std::path::Path;

use crate::words::{count, names, quote};

super::notices! {
    /// A joined file has no row for some ids.
    "joined-rows-missing" joined_rows_missing(file: &Path, rows: usize, of: &str) =>
        "{} lacks {} of the {of}. Its columns are null in those rows.", file.display(), count(rows, "row");
    /// A joined file has ids that are not in the pool.
    "joined-rows-ignored" joined_rows_ignored(file: &Path, rows: usize) =>
        "Ignored {} of {}, whose ids are not in the pool.", count(rows, "row"), file.display();
    /// Columns of a joined file have the names of columns that were already there.
    "joined-columns-replace" joined_columns_replace(file: &Path, columns: &[&String]) =>
        "The columns of {} replace those of the same name: {}.", file.display(), names(columns);
    /// No option names a column of a joined file.
    "joined-file-unused" joined_file_unused(file: &Path) =>
        "Nothing is read from {}. Name its columns in [[judge]], [[predicted]] or [[by]].", file.display();
    /// A judge's verdicts are all equal, or all missing.
    "constant-judge" constant_judges(judges: &[&String]) =>
        "These judges give every row the same verdict, or none, so they cannot help: {}.", names(judges);
    /// Judges that were given to `estimate` corrected the figures.
    "corrected-by-judges" corrected_by_judges() => "The figures are corrected by a regression on the judges, so they \
        differ from the sum of sample_weight times the label. They hold only if the judges have not seen these labels.";
    /// A judge's verdicts on the selected rows differ from those on the pool by more than chance explains.
    "judge-unlike-pool" judges_unlike_pool(judges: &[&String]) => "These judges are not used, because their verdicts on \
        the selected rows are unlike those on the pool: {}. Run them on all rows in the same way.", names(judges);
    /// The pool has verdicts far beyond those of the selected rows.
    "extreme-verdicts" extreme_verdicts(judges: &[&String]) => "These judges have verdicts far beyond those of the selected \
        rows: {}. Such verdicts do not count in full, and the interval of a number widens to allow for them. If they mark \
        failed calls, as -999 might, make them null.", names(judges);
    /// The selection does not record the judges' figures for the groups that were asked for.
    "judges-not-by-group" judges_not_by_group() => "The selection does not have the judges' figures for these groups. To \
        get them, give [[judge]], and the pool as [[join]].";
    /// An export leaves out the judges' columns.
    "judges-not-exported" judges_not_exported(columns: &str) =>
        "The judges' columns are left out, so that they cannot sway the labellers: {columns}. To show one, list it in [[columns]].";
    /// The pool is an earlier selection.
    "two-phases" two_phases(first: usize, pool: usize) => "The rows are drawn from an earlier selection of {}. Weights and \
        estimates refer to its pool of {}, and intervals count both phases.", count(first, "row"), count(pool, "row");
    /// The pool has the columns of a selection, but its weights are not used.
    "pool-looks-like-a-selection" pool_looks_like_a_selection(column: &str) => "The pool has a column {}, as a selection \
        does, but its weights are not used. So estimates will describe only these rows. For a second phase, give `select` the \
        file that an earlier `select` wrote with its default placement and weights, and add columns with [[join]].", quote(column);
    /// `plan` was given a selection as its pool.
    "plan-on-a-selection" plan_on_a_selection() => "The pool is a selection, and this margin describes only its rows. To plan \
        both phases, give the original pool, with [[cost]], [[judge_cost]] and [[correlation]].";
    /// `plan` was given a judge that costs more than it saves.
    "plan-judge-not-worthwhile" plan_judge_not_worthwhile() =>
        "At these prices and this correlation, labels alone cost less than any mix with the judge's verdicts.";
}
