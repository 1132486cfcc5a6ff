//! Each respondent's part of the error, where probabilities are unequal.
//!
//! The variance is `Σ (1 − πᵢ) wᵢ² rᵢ²`, with each row's own finite-population correction. The residual `r` is what is
//! left of a label after all that the weights hold fixed: each group's share, the prediction's mean, and the features.

use faer::Mat;

use super::interval::Scored;
use super::refit::refit;
use crate::method::design::Expansion;
use crate::method::design::importance::{Score, ScoreKind};
use crate::method::math::dot;
use crate::method::sample::Sample;
use crate::method::weigh::Weights;

/// A share's variance comes this much from the refitted score, and the rest from the residuals. Residuals alone miss
/// the positives that heavy rows could have held, and the score alone misses what it has not learnt.
const REFIT_SHARE: f64 = 0.5;
/// A score may be blind to this share of the rarer class, which would then lie anywhere. Few samples show it, as
/// few labels go where the score is low. With a fifth of it hidden, this keeps the coverage above 0.92.
const BLIND_SHARE: f64 = 0.15;
/// What the features explain beyond the score is judged against this share of the score's own variance, so that a
/// sample with next to no residuals gets no credit for them.
const LEAST_EVIDENCE: f64 = 0.1;

/// A row that alone decides the slope has no residual left to scale up, so its leverage counts up to this.
const MOST_LEVERAGE: f64 = 0.75;

struct Respondent {
    group: usize,
    /// `1 − π`, split into the part from the draw and the part from thinning.
    drawn: f64,
    thinned: f64,
    /// What its score led us to expect of its label, and of the label's standard deviation.
    expected: f64,
    deviation: f64,
    /// Its prediction, if the weights match that.
    prediction: Option<f64>,
    /// Its size over the pool's mean.
    relative_size: f64,
}

impl Respondent {
    fn finite_population_correction(&self) -> f64 {
        self.drawn + self.thinned
    }
}

pub(super) struct Respondents {
    each: Vec<Respondent>,
    groups: usize,
    kind: Option<ScoreKind>,
}

/// The kind of score that the units had before they were labelled, and what was expected of them on average.
fn earlier_score(sample: &Sample) -> Option<Score> {
    let (mut highest, mut sum, mut total) = (0.0f64, 0.0, 0.0);
    for (unit, weight) in sample.design.units.iter().zip(&sample.weights) {
        if let Some((score, expected)) = unit.expansion.and_then(|unit| unit.score.zip(unit.expected)) {
            (highest, sum, total) = (highest.max(score).max(expected), sum + weight * expected, total + weight);
        }
    }
    let today = sample.design.totals.as_ref()?.trusted_score();
    let kind = today.map_or(ScoreKind::of_highest(highest), |score| score.kind);
    (total > 0.0).then(|| Score { kind, mean: sum / total })
}

impl Respondents {
    /// `weights` are those of the `known` units, with what they took over from units without a label.
    pub(super) fn new(sample: &Sample, known: &[usize], weights: &[f64]) -> Option<Self> {
        let (design, scale) = (&sample.design, earlier_score(sample));
        let groups = design.totals.as_ref()?.groups.len();
        let matched = sample
            .predictions
            .as_ref()
            .filter(|_| sample.rule != Weights::Uniform && sample.missed_prediction.is_none());
        let respondent = |(&at, &weight): (&usize, &f64)| {
            let unit: Expansion = design.units[at].expansion?;
            let factor = unit.factor * if sample.weights[at] > 0.0 { weight / sample.weights[at] } else { 1.0 };
            let correction = if factor > 1.0 + 1e-9 { 1.0 - factor.recip() } else { 0.0 };
            let drawn = (1.0 - (factor * unit.keep_probability).recip()).clamp(0.0, correction);
            let expected = scale.map_or(0.0, |scale| unit.expected.unwrap_or(scale.mean));
            Some(Respondent {
                group: unit.group as usize,
                drawn,
                thinned: correction - drawn,
                expected,
                deviation: scale.map_or(1.0, |scale| scale.kind.deviation(expected)),
                prediction: matched.map(|all| all[at]),
                relative_size: unit.size * design.pool_rows as f64 / design.pool_size(),
            })
        };
        let each = known.iter().zip(weights).map(respondent).collect::<Option<_>>()?;
        Some(Self { each, groups, kind: scale.map(|scale| scale.kind) })
    }

    /// The values less their group's mean, among the rows that were not certain. Scaled for the mean that was fitted.
    fn centred(&self, values: &[f64], weights: &[f64]) -> Vec<f64> {
        let mut sums = vec![[0.0; 3]; self.groups];
        for ((row, value), &weight) in self.each.iter().zip(values).zip(weights) {
            if row.finite_population_correction() * weight > 0.0 {
                let [count, total, sum] = sums[row.group];
                sums[row.group] = [count + 1.0, total + weight, sum + weight * value];
            }
        }
        let centre = |(row, &value): (&Respondent, &f64)| match sums[row.group] {
            [count, total, sum] if count > 1.0 => (value - sum / total) * (count / (count - 1.0)).sqrt(),
            _ => value,
        };
        self.each.iter().zip(values).map(centre).collect()
    }

    /// Influence values less what the groups and the prediction explain.
    pub(super) fn calibration_residuals(&self, influence: &Mat<f64>, weights: &[f64]) -> Mat<f64> {
        let predictions: Option<Vec<f64>> = self.each.iter().map(|row| row.prediction).collect();
        let predictions = predictions.map(|values| self.centred(&values, weights));
        let mut residuals = influence.clone();
        for column in 0..influence.ncols() {
            let mut values = self.centred(influence.col_as_slice(column), weights);
            if let Some(predictions) = &predictions {
                self.remove_slope(&mut values, predictions, weights);
            }
            residuals.col_as_slice_mut(column).copy_from_slice(&values);
        }
        residuals
    }

    fn remove_slope(&self, values: &mut [f64], predictions: &[f64], weights: &[f64]) {
        let say = |((row, weight), x): ((&Respondent, &f64), &f64)| {
            row.finite_population_correction() * weight / row.deviation * x
        };
        let says: Vec<f64> = self.each.iter().zip(weights).zip(predictions).map(say).collect();
        let spread = dot(&says, predictions);
        if spread > 0.0 {
            let slope = dot(&says, values) / spread;
            for ((value, x), say) in values.iter_mut().zip(predictions).zip(says) {
                // A row that draws the line to itself would otherwise show too small a residual.
                let leverage = (say * x / spread).min(MOST_LEVERAGE);
                *value = (*value - slope * x) / (1.0 - leverage).sqrt();
            }
        }
    }

    /// Applies `regression` to the residuals over their expected deviations, which are equally noisy.
    pub(super) fn standardised(&self, residuals: &Mat<f64>, regression: impl Fn(&Mat<f64>) -> Mat<f64>) -> Mat<f64> {
        let times = |values: &Mat<f64>, power: i32| {
            Mat::from_fn(values.nrows(), values.ncols(), |row, column| {
                values[(row, column)] * self.each[row].deviation.powi(power)
            })
        };
        times(&regression(&times(residuals, -1)), 1)
    }

    /// Each row's weight times its residual and its correction. The features cannot explain what thinning left to chance.
    pub(super) fn errors(&self, weights: &[f64], of_calibration: &[f64], of_features: &[f64]) -> Vec<f64> {
        let error = |(at, row): (usize, &Respondent)| {
            let squared = row.drawn * of_features[at].powi(2) + row.thinned * of_calibration[at].powi(2);
            weights[at] * squared.sqrt().copysign(of_features[at])
        };
        self.each.iter().enumerate().map(error).collect()
    }

    /// What the score says of the rows that the sample did not see. `weights` are 0 outside the group in question.
    pub(super) fn scored(&self, errors: &[f64], labels: &[f64], weights: &[f64], is_share: bool) -> Option<Scored> {
        if !is_share {
            return self.kind.map(|_| Scored::Amount);
        }
        self.kind.filter(|&kind| kind == ScoreKind::Probability)?;
        let fitted = refit(&self.each.iter().map(|row| row.expected).collect::<Vec<_>>(), labels);
        let sum = |of: &dyn Fn(usize) -> f64| {
            (0..labels.len())
                .map(|at| self.each[at].finite_population_correction() * weights[at].powi(2) * of(at))
                .sum::<f64>()
        };
        let (expected, observed) =
            (sum(&|at| fitted[at] * (1.0 - fitted[at])), sum(&|at| (labels[at] - fitted[at]).powi(2)));
        let seen = dot(errors, errors);
        let floor = LEAST_EVIDENCE * expected + f64::MIN_POSITIVE;
        let unexplained = ((seen + floor) / (observed + floor)).min(1.0);
        let mean = dot(weights, &fitted) / weights.iter().sum::<f64>();
        let (hidden, anywhere) = (BLIND_SHARE * mean.min(1.0 - mean), sum(&|_| 1.0));
        let if_blind = REFIT_SHARE * unexplained * (hidden * anywhere - BLIND_SHARE * expected).max(0.0);
        Some(Scored::Share {
            if_blind,
            variance: (seen + REFIT_SHARE * unexplained * (expected - observed)).max((1.0 - REFIT_SHARE) * seen),
        })
    }

    pub(super) fn corrections(&self) -> Vec<f64> {
        self.each.iter().map(Respondent::finite_population_correction).collect()
    }

    /// The variance that one label of a simple random sample has, where rows count by their size.
    pub(super) fn random_variance(&self, weights: &[f64], labels: &[f64], mean: f64) -> f64 {
        self.each
            .iter()
            .zip(weights)
            .zip(labels)
            .map(|((row, weight), y)| weight * row.relative_size * (y - mean).powi(2))
            .sum()
    }
}
