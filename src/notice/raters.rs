//! Notices about *raters*, the people who give labels.

use crate::words::{count, figure, names, quote};

super::notices! {
    /// An export was dealt to several raters, and no row goes to two of them.
    "raters-without-overlap" no_overlap() =>
        "No row goes to two raters, so their agreement cannot be measured. To measure it, give [[overlap]] a share such as 20%.";
    /// The label files name a rater whose rows are all empty.
    "raters-without-labels" raters_without_labels(raters: &[&String]) =>
        "These raters' labels are not in yet: {}. All of their rows are empty.", names(raters);
    /// The labels come from several raters, and some selected rows are in none of the files.
    "rater-files-missing" rater_files_missing(rows: usize, raters: &[String]) => "Some raters' files may not be in yet: no file \
        has {} of the selection. The labels so far are from {}.", count(rows, "row"), names(raters);
    /// One rater disagrees with the others more than they do among themselves.
    "rater-disagrees" rater_disagrees(rater: &str) => "The rater {} stands apart, and disagrees with the others more than they \
        do among themselves. The intervals do not allow for mistakes in the labels, so review that rater's rows.", quote(rater);
    /// One rater's labels are higher or lower than the others' on the same rows.
    "rater-offset" rater_offset(rater: &str, offset: f64) => "The rater {} stands apart, with labels that average {} {} than the \
        others' on the same rows. The intervals do not allow for that, so check that all follow the same guidelines.",
        quote(rater), figure(offset.abs()), if offset > 0.0 { "higher" } else { "lower" };
    /// There are too many raters to compare each two of them.
    "too-many-raters" too_many_raters(raters: usize) =>
        "With {}, agreement is given only for all of them together, and not for each pair.", count(raters, "rater");
}
