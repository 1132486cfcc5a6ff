//! Turns a weighted sample and its labels into figures for the whole *pool* (the population that was sampled), each
//! with a confidence interval.
//!
//! 1. [`nonresponse`] moves the weight of rows without a label to similar labelled rows.
//! 2. Each figure (a mean, one of a model's [`metrics`], a [`quantile`]) becomes an [`estimand`], which has an
//!    influence value for each labelled row: that row's first-order effect on the figure.
//! 3. [`variance`] turns the influence values into a variance.
//! 4. [`interval`] turns the variance into confidence limits.
//!
//! The time grows linearly with the number of labels.

mod amount;
mod difference;
pub(crate) mod estimand;
pub(crate) mod interval;
pub(crate) mod metrics;
pub(crate) mod missingness;
mod model;
mod nonresponse;
mod quantile;
mod rare_classes;
mod refit;
mod regression;
mod respondents;
pub(crate) mod values;
pub(crate) mod variance;

use self::estimand::Scope;
use self::interval::Interval;
use self::missingness::Missingness;
use self::values::Values;
use self::variance::Estimator;
use super::sample::Sample;

/// What a sample's labels say about the whole pool.
pub(crate) struct Analysis {
    /// The indices of the selected rows that should have a label, split into those that do and those that do not.
    pub(crate) known: Vec<usize>,
    pub(crate) missing: Vec<usize>,
    /// The labels of the `known` rows.
    pub(crate) values: Values,
    pub(crate) estimator: Estimator,
    /// The pool's mean label, or the share of each class. It is empty if every label is "not applicable".
    pub(crate) means: Vec<Interval>,
}

impl Analysis {
    /// `labels` has an entry for each selected row. Returns `None` if no row that should have a label has one.
    pub(crate) fn new(sample: &Sample, labels: &Values, level: f64) -> Option<Self> {
        Self::adjusted(sample, labels, level, Missingness::default())
    }

    /// Like [`Self::new`], for labels whose absence depends on some columns.
    pub(crate) fn adjusted(sample: &Sample, labels: &Values, level: f64, missingness: Missingness) -> Option<Self> {
        let (known, missing): (Vec<usize>, Vec<usize>) = sample.counted().into_iter().partition(|&row| labels.has(row));
        known.first()?;
        let values = labels.take(&known);
        let estimator = Estimator::new(sample, &known, &missing, &values, missingness);
        let means = Scope::new(&estimator, vec![true; known.len()], level).means(&values);
        Some(Self { means, known, missing, values, estimator })
    }
}
