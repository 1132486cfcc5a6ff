//! Estimates. In: a sample and its labels. Out: the pool's mean or class shares, with intervals.
//!
//! [`nonresponse`] moves the weight of rows without a label. [`means`] gives estimates and their influence values,
//! [`variance`] takes those to an error, and [`interval`] turns that into limits. Time grows linearly with the labels.

pub(crate) mod interval;
pub(crate) mod means;
mod model;
mod nonresponse;
mod refit;
mod regression;
mod respondents;
pub(crate) mod values;
pub(crate) mod variance;

use self::interval::Interval;
use self::means::Domain;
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
    /// The mean of each of their columns.
    pub(crate) means: Vec<Interval>,
}

impl Analysis {
    /// `labels` has a row for each unit. `None` if no unit that counts has a label.
    pub(crate) fn new(sample: &Sample, labels: &Values, level: f64) -> Option<Self> {
        let (known, missing): (Vec<usize>, Vec<usize>) = sample.counted().into_iter().partition(|&at| labels.has(at));
        known.first()?;
        let values = labels.take(&known);
        let estimator = Estimator::new(sample, &known, &missing, &values);
        Some(Self { means: estimator.means(&values, Domain::Pool, level), known, missing, values, estimator })
    }
}
