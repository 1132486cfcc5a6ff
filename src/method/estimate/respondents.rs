//! What the design says of each respondent: its finite-population correction, and what the weights hold fixed.

use std::collections::BTreeMap;

use faer::Mat;

use super::estimand::{Estimand, Slopes};
use super::interval::{Scale, Scored};
use super::refit::refit;
use crate::method::design::importance::{Score, ScoreKind};
use crate::method::design::{Design, Expansion};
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
    /// What uneven weights add to that. Even where every row is labelled, they miss the plain mean.
    uneven: f64,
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

/// A row's `1 − π`, by what left other rows without a label.
pub(super) struct Sources {
    pub(super) draw: f64,
    pub(super) thinning: f64,
    pub(super) nonresponse: f64,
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

/// With equal probabilities: `1 − π` for each of the `known` units, and what uneven weights add to it. A census of one
/// stratum must not vouch for another, so each has its own.
fn corrections_by_stratum(design: &Design, known: &[usize], weights: &[f64]) -> Vec<(f64, f64)> {
    let mut sums = BTreeMap::<u32, [f64; 3]>::new();
    for (&at, weight) in known.iter().zip(weights) {
        let [count, sum, squares] = sums.entry(design.units[at].cohort).or_default();
        (*count, *sum, *squares) = (*count + 1.0, *sum + weight, *squares + weight * weight);
    }
    let correction = |cohort: u32| {
        let Some(stratum) = design.strata.iter().find(|stratum| stratum.cohort == cohort) else { return (1.0, 0.0) };
        let (rows, [count, sum, squares]) =
            ((stratum.share * design.frame_rows as f64).round().max(1.0), sums[&cohort]);
        let lost = count - sum * sum / squares.max(f64::MIN_POSITIVE);
        ((1.0 - count / rows).max(0.0), if lost > 1e-6 { lost / rows.max(count) } else { 0.0 })
    };
    let corrections: BTreeMap<u32, (f64, f64)> = sums.keys().map(|&cohort| (cohort, correction(cohort))).collect();
    known.iter().map(|&at| corrections[&design.units[at].cohort]).collect()
}

impl Respondents {
    /// `weights` are those of the `known` units, with what they took over from units without a label.
    pub(super) fn new(sample: &Sample, known: &[usize], weights: &[f64]) -> Self {
        let (design, scale) = (&sample.design, earlier_score(sample));
        let matched = sample
            .predictions
            .as_ref()
            .filter(|_| sample.rule != Weights::Uniform && sample.missed_prediction.is_none());
        let thinning = (1.0 / design.frame_rows as f64 - 1.0 / design.pool_rows as f64).max(0.0);
        let thinned = thinning / dot(weights, weights).max(f64::MIN_POSITIVE);
        let respondent = |((&at, &weight), (drawn, uneven)): ((&usize, &f64), (f64, f64))| {
            let prediction = matched.map(|all| all[at]);
            let equal = Respondent {
                group: 0,
                drawn,
                thinned,
                uneven,
                expected: 0.0,
                deviation: 1.0,
                prediction,
                relative_size: 1.0,
            };
            let Some(unit): Option<Expansion> = design.units[at].expansion else { return equal };
            let factor = unit.factor * if sample.weights[at] > 0.0 { weight / sample.weights[at] } else { 1.0 };
            let correction = if factor > 1.0 + 1e-9 { 1.0 - factor.recip() } else { 0.0 };
            let drawn = (1.0 - (factor * unit.keep_probability).recip()).clamp(0.0, correction);
            let expected = scale.map_or(0.0, |scale| unit.expected.unwrap_or(scale.mean));
            Respondent {
                group: unit.group as usize,
                drawn,
                thinned: correction - drawn,
                uneven: 0.0,
                expected,
                deviation: scale.map_or(1.0, |scale| scale.kind.deviation(expected)),
                prediction,
                relative_size: unit.size * design.pool_rows as f64 / design.pool_size(),
            }
        };
        Self {
            each: known
                .iter()
                .zip(weights)
                .zip(corrections_by_stratum(design, known, weights))
                .map(respondent)
                .collect(),
            groups: design.totals.as_ref().map_or(1, |totals| totals.groups.len()),
            kind: scale.map(|scale| scale.kind),
        }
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

    /// Each row of the values times this power of its expected deviation. At −1, all rows are equally noisy.
    pub(super) fn times_deviation(&self, values: &Mat<f64>, power: i32) -> Mat<f64> {
        Mat::from_fn(values.nrows(), values.ncols(), |row, column| {
            values[(row, column)] * self.each[row].deviation.powi(power)
        })
    }

    /// `imputed` is the share of each row's squared weight that comes from standing in for rows without a label.
    pub(super) fn sources(&self, imputed: &[f64]) -> impl Iterator<Item = Sources> {
        self.each.iter().zip(imputed).map(|(row, imputed)| {
            let nonresponse = imputed.min(row.drawn + row.uneven);
            Sources { draw: row.drawn + row.uneven - nonresponse, thinning: row.thinned, nonresponse }
        })
    }

    /// What the score says of the rows that the sample did not see.
    pub(super) fn scored(&self, estimand: &Estimand, errors: &[f64], weights: &[f64]) -> Option<Scored> {
        if estimand.scale == Scale::Number {
            return self.kind.map(|_| Scored::Amount);
        }
        self.kind.filter(|&kind| kind == ScoreKind::Probability)?;
        let Slopes { labels, rises } = estimand.slopes.as_ref()?;
        let fitted = refit(&self.each.iter().map(|row| row.expected).collect::<Vec<_>>(), labels);
        let sum = |of: &dyn Fn(usize) -> f64| {
            (0..labels.len())
                .map(|at| self.each[at].finite_population_correction() * (weights[at] * rises[at]).powi(2) * of(at))
                .sum::<f64>()
        };
        let (expected, observed) =
            (sum(&|at| fitted[at] * (1.0 - fitted[at])), sum(&|at| (labels[at] - fitted[at]).powi(2)));
        let seen = dot(errors, errors);
        let floor = LEAST_EVIDENCE * expected + f64::MIN_POSITIVE;
        let unexplained = ((seen + floor) / (observed + floor)).min(1.0);
        let bearing: Vec<f64> =
            weights.iter().zip(rises).map(|(weight, &rise)| weight * f64::from(rise != 0.0)).collect();
        let mean = dot(&bearing, &fitted) / bearing.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        let (hidden, anywhere) = (BLIND_SHARE * mean.min(1.0 - mean), sum(&|_| 1.0));
        // The refit is to all rows, and may not hold for a part of them. So it lowers only the whole pool's variance.
        let least = if rises.iter().all(|rise| *rise == rises[0]) { 1.0 - REFIT_SHARE } else { 1.0 };
        let steepest = rises.iter().copied().fold(0.0, f64::max);
        Some(Scored::Share {
            variance: (seen + REFIT_SHARE * unexplained * (expected - observed)).max(least * seen),
            if_blind: REFIT_SHARE * unexplained * (hidden * anywhere - BLIND_SHARE * expected).max(0.0),
            is_binomial: rises.iter().all(|&rise| rise == 0.0 || rise == steepest),
            blindness_hides_a_rise: (sum(&|at| rises[at].signum()) >= 0.0) == (mean <= 0.5),
        })
    }

    pub(super) fn corrections(&self) -> Vec<f64> {
        self.each.iter().map(Respondent::finite_population_correction).collect()
    }

    /// The variance of one influence value in a simple random sample, where rows count by their size.
    pub(super) fn random_variance(&self, weights: &[f64], influence: &[f64]) -> f64 {
        self.each.iter().zip(weights).zip(influence).map(|((row, weight), x)| weight * row.relative_size * x * x).sum()
    }
}
