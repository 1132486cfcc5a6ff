//! An *estimand* is a figure to be estimated, such as a mean or a model's recall.
//!
//! It is linearised: each labelled row gets an *influence value*, such that the estimate's error is, to first order, the
//! error of the weighted sum of those values (Deville, 1999). For a mean, a row's influence value is its label minus the
//! mean. Every vector here has one entry for each labelled row of the sample.

use super::amount::Amount;
use super::interval::Scale;

/// The estimate of one figure, with what is needed to find its variance.
#[derive(Clone)]
pub(super) struct Estimand {
    pub(super) estimate: f64,
    pub(super) influence: Vec<f64>,
    /// If judges have corrected the estimate, the part of the influence values that they do not explain.
    pub(super) unexplained: Option<Vec<f64>>,
    /// How much higher the estimate would be if the labels followed even the judges' most extreme verdicts.
    pub(super) extrapolation: f64,
    pub(super) scale: Scale,
    /// Which rows the estimate depends on. For a ratio, these are the rows in its denominator.
    pub(super) support: Vec<bool>,
    /// The number of labels that is reported beside the figure. It is usually the number of rows in `support`.
    pub(super) label_count: usize,
    /// Present if the figure is a function of yes/no labels that could be predicted by the model score, if any, which
    /// set the inclusion probabilities.
    pub(super) slopes: Option<Slopes>,
    /// The variance of the labels of all groups together, if the estimand comes from `Scope::group_mean`. Otherwise
    /// 0.
    pub(super) pooled_variance: f64,
    /// Present if the figure is the mean or the total of some numbers.
    pub(super) amount: Option<Amount>,
}

/// How an estimand responds to yes/no labels.
#[derive(Clone)]
pub(super) struct Slopes {
    /// 1 for yes and 0 for no.
    pub(super) labels: Vec<f64>,
    /// How much each row's influence value would rise if its label changed from no to yes.
    pub(super) rises: Vec<f64>,
}

impl Estimand {
    pub(super) fn unexplained(&self) -> &[f64] {
        self.unexplained.as_ref().unwrap_or(&self.influence)
    }
    /// Returns `self + factor · other`, for two figures of the same kind on the same rows. A factor of −1 gives their
    /// paired difference. The label count is the smaller of the two.
    pub(super) fn plus(&self, factor: f64, other: &Self) -> Self {
        let add = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a + factor * b).collect();
        let slopes = self.slopes.as_ref().zip(other.slopes.as_ref()).filter(|(a, b)| a.labels == b.labels);
        Self {
            estimate: self.estimate + factor * other.estimate,
            influence: add(&self.influence, &other.influence),
            unexplained: self.unexplained.as_ref().map(|own| add(own, other.unexplained())),
            extrapolation: self.extrapolation + factor * other.extrapolation,
            scale: match self.scale {
                Scale::Share { jump } if factor < 0.0 => Scale::Difference { jump },
                scale => scale,
            },
            support: self.support.iter().zip(&other.support).map(|(a, b)| *a || *b).collect(),
            label_count: self.label_count.min(other.label_count),
            slopes: slopes.map(|(a, b)| Slopes { labels: a.labels.clone(), rises: add(&a.rises, &b.rises) }),
            pooled_variance: self.pooled_variance.max(other.pooled_variance),
            amount: None,
        }
    }

    /// Applies a function to the estimate by the delta method. `function` returns its value and its derivative. The
    /// result has no [`Slopes`] and no [`Amount`].
    pub(super) fn transformed(mut self, function: impl Fn(f64) -> (f64, f64)) -> Self {
        let (estimate, derivative) = function(self.estimate);
        self.influence
            .iter_mut()
            .chain(self.unexplained.iter_mut().flatten())
            .for_each(|influence| *influence *= derivative);
        let pooled_variance = self.pooled_variance * derivative * derivative;
        Self {
            estimate,
            pooled_variance,
            extrapolation: self.extrapolation * derivative,
            slopes: None,
            amount: None,
            ..self
        }
    }
}
