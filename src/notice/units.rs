//! Notices about *units*, which are clusters of rows that are labelled together, and about figures that generalise beyond
//! the *pool* (the table of all records).

use crate::words::quote;

super::notices! {
    /// `plan` was given a unit column.
    "plan-counts-units" plan_counts_units(column: &str) => "The plan counts units of {}. It assumes that the rows of a unit \
        have the same label, which needs the most units.", quote(column);
    /// The intervals describe the population behind the pool.
    "generalized" generalized() => "The intervals are for the population that the pool came from. They hold only if the \
        pool is a random sample of it.";
    /// No number of labels from this pool would reach the margin for the population behind it.
    "pool-too-small-to-generalize" pool_too_small() => "Even with every row labelled, the pool is too small to say that \
        much about the population behind it. Add rows to the pool.";
}
