//! Estimates. In: a sample and its labels. Out: figures for the pool, with intervals.
//!
//! [`nonresponse`] moves the weight of rows without a label. Means, [`metrics`] and each [`quantile`] are an [`estimand`].
//! [`variance`] takes its influence values to an error, and [`interval`] turns that into limits. Time grows linearly with the labels.

pub(crate) mod estimand;
pub(crate) mod interval;
pub(crate) mod metrics;
mod model;
mod nonresponse;
mod quantile;
mod refit;
mod regression;
mod respondents;
pub(crate) mod values;
pub(crate) mod variance;

use self::estimand::Scope;
use self::interval::Interval;
use self::values::Values;
use self::variance::Estimator;
use super::sample::Sample;

/// What a sample's labels say about the whole pool.
pub(crate) struct Analysis {
    /// The units that count and have a label, and those that count and have none.
    pub(crate) known: Vec<usize>,
    pub(crate) missing: Vec<usize>,
    /// The labels of the `known` units.
    pub(crate) values: Values,
    pub(crate) estimator: Estimator,
    /// The mean of each of their columns. There are none if the question applies to none of them.
    pub(crate) means: Vec<Interval>,
}

impl Analysis {
    /// `labels` has a row for each unit. `None` if no unit that counts has a label.
    pub(crate) fn new(sample: &Sample, labels: &Values, level: f64) -> Option<Self> {
        let (known, missing): (Vec<usize>, Vec<usize>) = sample.counted().into_iter().partition(|&at| labels.has(at));
        known.first()?;
        let values = labels.take(&known);
        let estimator = Estimator::new(sample, &known, &missing, &values);
        let means = Scope::new(&estimator, vec![true; known.len()], level).means(&values);
        Some(Self { means, known, missing, values, estimator })
    }
}
