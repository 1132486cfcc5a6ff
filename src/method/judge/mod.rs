//! Judges: models that have given a *verdict* on every row of the *pool* (the population), on the question that the
//! labels will answer.
//!
//! A judge is cheap and biased, and its scale need not be the label's. It helps because its figure for the whole pool is
//! known. [`summary`] holds that figure, and [`coding`] turns verdicts into numeric columns. Before any label is known,
//! the sample is spread over those columns' principal [`components`]. Afterwards, `estimate::judges` regresses the labels
//! on them. [`agreement`] measures how well a judge follows the labels.

pub(crate) mod agreement;
pub(crate) mod coding;
pub(crate) mod components;
pub(crate) mod summary;
