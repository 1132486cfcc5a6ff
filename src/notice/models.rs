//! Notices about matching a model's predictions to the labels, and about options that apply to no label.

use crate::words::{count, figure, names, quote};

super::notices! {
    /// A model has no prediction for some rows that have a label.
    "predictions-missing" predictions_missing(model: &str, rows: usize) =>
        "{} has no prediction for {}. Its metrics, and all differences between models, describe only the rows that have one.",
        quote(model), count(rows, "labelled row");
    /// The labels and a model's predictions are all whole numbers, so they could be codes for classes.
    "whole-numbers-read-as-amounts" whole_numbers_read_as_amounts(model: &str) =>
        "The labels and {} are whole numbers, and are treated as numeric values. If they are classes, give \
         [[as class]].", quote(model);
    /// A model's scores are not all between 0 and 1, so the default threshold may not suit them.
    "default-threshold-assumed" default_threshold_assumed(model: &str, low: f64, high: f64, threshold: f64) =>
        "{} ranges from {} to {}, and a score of {threshold} or more counts as yes. If that is wrong, give [[threshold]].",
        quote(model), figure(low), figure(high);
    /// All of a model's scores are on the same side of the threshold that was given.
    "threshold-outside-scores" threshold_outside_scores(model: &str, low: f64, high: f64, threshold: f64) =>
        "{} ranges from {} to {}, so [[threshold]] {threshold} gives every row the same prediction.",
        quote(model), figure(low), figure(high);
    /// A model's classes were matched to labelled classes that are spelt differently, as "Spam" and "spam" are.
    "predicted-classes-matched" predicted_classes_matched(model: &str, predicted: &[&str], labelled: &[&str]) =>
        "In {}, the predicted classes {} were matched to the labels' \
         {}.", quote(model), names(predicted), names(labelled);
    /// A model predicts classes that are in no label, and that do not look like other spellings of labelled classes.
    "predicted-classes-never-labelled" predicted_classes_never_labelled(model: &str, classes: &[&str]) =>
        "{} predicts {}, which no labelled row has. Those predictions count as wrong.", quote(model), names(classes);
    /// None of the values of the `not_applicable` option occurs in the labels, which suggests a misspelling.
    "not-applicable-unused" not_applicable_unused(values: &[String]) =>
        "No selected row has a label that [[not_applicable]] lists: {}.", names(values);
}
