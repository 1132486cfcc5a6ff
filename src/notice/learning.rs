//! Notices about the model that `select` fits to the labels so far.

use crate::words::{count, grouped, names, quote};

super::notices! {
    /// A model was fitted to the labels, and guided the round.
    "model-fitted" model_fitted(labels: usize, explained: f64) =>
        "A model was fitted to {}. In cross-validation it explains {:.0}% of their variance. Rows that it is unsure of get \
         more chance, and the weights are calibrated to its predictions.", count(labels, "label"), 100.0 * explained;
    /// There are too few labels to fit a model, so the round is an ordinary one.
    "too-few-labels-to-learn" too_few_labels(labels: usize, needed: usize) =>
        "[[learn]] has {} in the pool, and a model needs {needed}. {ORDINARY}", count(labels, "label");
    /// All the labels are the same, so the round is an ordinary one.
    "one-class-to-learn" one_class(labels: usize) =>
        "All {} in [[learn]] are of one class, or have one value, so there is nothing to learn yet. {ORDINARY}", count(labels, "label");
    /// No label has the class that the model is to favour, so the round is an ordinary one.
    "class-not-in-labels" class_not_in_labels(class: &str, classes: &[String]) =>
        "No label in [[learn]] is the [[class]] {}. The labels are {}. {ORDINARY}", quote(class), names(classes);
    /// There is no feature or judge that the model may use, so the round is an ordinary one.
    "no-inputs-to-learn" no_inputs() =>
        "[[learn]] has no features, and no judge that varies and is known not to have seen the labels. {ORDINARY}";
    /// The features and judges do not predict the labels, so the round is an ordinary one.
    "model-no-better-than-mean" no_better_than_the_mean(labels: usize) =>
        "In cross-validation on {}, a model is no better than the mean. {ORDINARY}", count(labels, "label");
    /// Some labels belong to rows that are not in the pool, and so could not be learnt from.
    "training-rows-left" training_rows_left(labels: usize, example: &str) =>
        "The model leaves out {} whose rows have left the pool or were never in it, such as {}.",
        count(labels, "label"), quote(example);
    /// The subsample that the model scores has few rows of the rare class.
    "class-too-rare-for-graph" class_too_rare(expected: f64, graph_rows: usize, needed: u64) =>
        "Only about {expected:.0} of the {} in the graph are of the rare class, and the model can find no others. That limits \
         the precision. Raise [[graph_rows]] to {}.", count(graph_rows, "row"), grouped(needed);
}

const ORDINARY: &str = "This round is an ordinary one.";
