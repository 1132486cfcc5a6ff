//! What the sampling design says about each *respondent*, which is a selected row that has a label. Where rows
//! were drawn in units, each "row" in this file is a segment of them (see `method::unit`).
//!
//! This covers the stages that the row went through, the totals that the weights were calibrated to, and the label that
//! an oversampling score predicted for it.
//!
//! The *pool* is the population. A row passes three stages: *thinning* (a large pool is subsampled to fit in memory),
//! the *draw* of the sample, and the return of its label. The *score* is a model's output that set the draw's
//! probabilities. An *auxiliary column* is a number that is known for every row, such as a model's output. A row's
//! *size* is how much it counts in a mean, such as its number of views. A figure's *influence values* are each row's
//! first-order effect on it.

use std::collections::BTreeMap;

use faer::Mat;

use super::interval::Scored;
use super::nonresponse::Adjustment;
use super::refit::refit;
use crate::method::auxiliary::orthonormalised;
use crate::method::design::importance::{ScoreKind, ScoreScale};
use crate::method::design::stage::{Stage, StageKind};
use crate::method::design::{Scheme, SelectedRow};
use crate::method::math::dot;
use crate::method::sample::Sample;

/// With a score, this share of a yes/no figure's variance comes from the refitted score, and the rest from the observed
/// residuals. The residuals alone overlook the positives that heavily weighted rows could have had. The score alone
/// overlooks whatever its model has not learnt.
const REFIT_SHARE: f64 = 0.5;
/// The score is allowed to be blind to this share of the rarer class, whose rows could then have any score. A sample
/// seldom reveals that, because few labels go to low scores. This keeps the coverage above 0.92 when a fifth is hidden.
const BLIND_SHARE: f64 = 0.15;
/// A true/false flag misses more, because it gives a borderline row the same score as a clear one. Flags for a rare class often
/// find only about half of it.
const BLIND_SHARE_OF_A_FLAG: f64 = 0.5;
/// A model that heatball fitted was calibrated on held-out labels, which would have shown a large blind spot. So it is allowed to
/// miss only a share of the pool of this many over the sample size, which a sample fails to meet one time in five.
const UNSEEN_BY_A_LEARNT_MODEL: f64 = 1.6;
/// This share of the score's predicted variance is added to both sides of the ratio that measures what the features
/// explain beyond the score. A sample with almost no residuals then gives the features no credit.
const RATIO_PRIOR: f64 = 0.1;
/// A residual is divided by `√(1 − leverage)`. A row that alone decides a slope has a leverage near 1, so it is capped.
pub(super) const MAX_LEVERAGE: f64 = 0.75;
/// A draw of n rows that is spread over the score leaves about this many n-ths of the variance that a line through the
/// score explains. Between 1 and 3 were measured, on groups of 12 to 74 rows.
const ROWS_LEFT_UNSPREAD: f64 = 4.0;
/// Sampling rates that differ by less than this fraction count as equal, which allows for rounding in stored values.
const RATE_TOLERANCE: f64 = 0.01;

/// Each vector has an entry for each respondent.
pub(super) struct Respondents {
    /// Any draw of the pool itself, any first phase, thinning, the draw, and the return of labels.
    pub(super) stages: Vec<Stage>,
    /// The row's stratum in the draw.
    pub(super) strata: Vec<u32>,
    /// The finite-population correction `1 − π`, where `π` is the probability of passing every stage.
    pub(super) corrections: Vec<f64>,
    /// The auxiliary columns whose pool mean the weights match.
    auxiliary: Vec<Vec<f64>>,

    /// The kind of the oversampling score, and the label and standard deviation that it predicted.
    kind: Option<ScoreKind>,
    expected: Vec<f64>,
    pub(super) deviations: Vec<f64>,
    /// Whether a model that heatball fitted has guided the draw. Its mean is known only over the rows that thinning kept.
    pub(super) is_learnt: bool,
    /// The share of the rarer class that the score may be blind to.
    blind_share: f64,
    /// Whether the weights of units are uneven because their sizes are. The `deviations` then allow for that.
    has_uneven_units: bool,
    /// See [`spread_strata`].
    spread_strata: Vec<(Vec<usize>, f64)>,
}

/// With groups and a score, the weights match only the whole pool's mean score, and no model of the features is fitted.
/// But each group's draw was spread over the score. This returns each such group's respondents, and the share of the
/// variance along the score that is left. It is empty for any other design.
fn spread_strata(sample: &Sample, known: &[usize], thinning: &Stage, draw: &Stage) -> Vec<(Vec<usize>, f64)> {
    let (design, matched) = (&sample.design, sample.matched_and_missed().0);
    let is_the_score = |values: &[f64]| known.iter().all(|&row| design.rows[row].score == Some(values[row]));
    let is_spread = design.scheme == Scheme::Balanced && matched.first().is_some_and(|own| is_the_score(&own.values));
    let mut strata = BTreeMap::<u32, Vec<usize>>::new();
    if is_spread && !sample.is_balanced() && design.totals.groups.len() > 1 {
        for index in (0..known.len()).filter(|&index| !design.rows[known[index]].is_certain()) {
            strata.entry(draw.strata[index]).or_default().push(index);
        }
    }
    let with_share_left = |rows: Vec<usize>| {
        // A rerun updates the rows' scores, and adds rows at another rate. Only if the probabilities are still in one
        // proportion to what the scores call for were the rows drawn together, by these scores.
        let rates = rows.iter().map(|&index| &design.rows[known[index]]).map(|row| {
            let score = design.totals.trusted_score().zip(row.expected);
            row.probability / (row.size * score.map_or(0.0, |(score, own)| score.kind.deviation(own)))
        });
        let is_one_draw = rates.clone().fold(0.0, f64::max) < (1.0 + RATE_TOLERANCE) * rates.fold(f64::MAX, f64::min);
        // Thinning is not spread, so its part of the variance stays.
        let thinned = rows.iter().map(|&index| (1.0 - thinning.probabilities[index]) * draw.probabilities[index]);
        let left = (ROWS_LEFT_UNSPREAD + thinned.sum::<f64>()) / rows.len() as f64;
        (is_one_draw && left < 1.0).then_some((rows, left))
    };
    strata.into_values().filter_map(with_share_left).collect()
}

/// The kind of score that the rows had before they were labelled, and the mean label that it predicted.
fn score_before_labels(sample: &Sample) -> Option<ScoreScale> {
    let (mut highest, mut sum, mut total) = (0.0f64, 0.0, 0.0);
    for (row, weight) in sample.design.rows.iter().zip(&sample.weights) {
        if let Some((score, expected)) = row.score.zip(row.expected) {
            (highest, sum, total) = (highest.max(score).max(expected), sum + weight * expected, total + weight);
        }
    }
    // The rows store only magnitudes, so small signed amounts would pass for probabilities. The pool's scale knows better.
    let totals = &sample.design.totals;
    let scale = totals.trusted_score().or(totals.score.filter(|score| score.kind == ScoreKind::Amount));
    let kind = scale.map_or(ScoreKind::of_highest(highest), |score| score.kind);
    (total > 0.0).then(|| ScoreScale { kind, mean: sum / total })
}

/// The variance of a row's label, given the label that its score `expected`, over that of all labels. It is 1 unless the
/// score is a probability.
pub(super) fn relative_variance(score: Option<ScoreScale>, expected: Option<f64>) -> f64 {
    let Some((score, own)) = score.filter(|score| score.kind == ScoreKind::Probability).zip(expected) else {
        return 1.0;
    };
    BLIND_SHARE + (1.0 - BLIND_SHARE) * (score.kind.deviation(own) / score.kind.deviation(score.mean)).powi(2)
}

/// Lowers the draw's probabilities where calibration made a stratum's weights uneven, by the ratio of Kish's effective
/// sample size to the number of rows. Uneven weights miss the stratum's mean even if every row of it is labelled.
fn allow_for_calibration(draw: &mut Stage, sample: &Sample, known: &[usize]) {
    let rows = &sample.design.rows;
    let key = |row: usize| (rows[row].cohort, rows[row].group, rows[row].is_certain());
    let mut sums = BTreeMap::<_, [f64; 3]>::new();
    for row in (0..rows.len()).filter(|&row| sample.weights[row] * rows[row].expansion * rows[row].size > 0.0) {
        let gain = sample.weights[row] * sample.design.totals.size() / (rows[row].expansion * rows[row].size);
        let [count, sum, squares] = sums.entry(key(row)).or_default();
        (*count, *sum, *squares) = (*count + 1.0, *sum + gain, *squares + gain * gain);
    }
    for (probability, &row) in draw.probabilities.iter_mut().zip(known) {
        let evenness = sums.get(&key(row)).map(|[count, sum, squares]| sum * sum / squares / count);
        *probability *= evenness.filter(|&evenness| evenness < 1.0 - 1e-9).unwrap_or(1.0);
    }
}

impl Respondents {
    /// `known` has the index in the sample of each respondent.
    pub(super) fn new(sample: &Sample, known: &[usize], adjusted: &Adjustment) -> Self {
        let (design, scale) = (&sample.design, score_before_labels(sample));
        let [thinning, mut draw] = design.stages(known);
        allow_for_calibration(&mut draw, sample, known);
        // The effective response rate: how much of a squared weight was there before other rows' weight moved to it.
        let responded =
            adjusted.imputed.iter().map(|imputed| if *imputed > 1e-12 { 1.0 - imputed } else { 1.0 }).collect();
        let response = Stage::of_rows(StageKind::Response, draw.strata.clone(), responded);
        let spread_strata = spread_strata(sample, known, &thinning, &draw);
        let strata = draw.strata.clone();
        let stages = Vec::from_iter(design.earlier_stages(known).chain([thinning, draw, response]));
        let correction = |row: usize| 1.0 - stages.iter().map(|stage| stage.probabilities[row]).product::<f64>();

        let of_known = |all: Vec<f64>| known.iter().map(|&row| all[row]).collect();
        let rows = || known.iter().map(|&row| &design.rows[row]);
        let expected: Vec<f64> =
            rows().map(|row| scale.map_or(0.0, |scale| row.expected.unwrap_or(scale.mean))).collect();
        let measures = Vec::from_iter(rows().map(|row| row.membership.map_or(1.0, |own| own.measure_per_size)));
        let is_learnt = rows().any(|row| row.needs_label() && row.learnt_rate.is_some());
        let rate = |row: &SelectedRow, expected: f64| match is_learnt {
            true => row.learnt_rate.unwrap_or(1.0),
            false => scale.map_or(1.0, |scale| scale.kind.deviation(expected)),
        };
        Self {
            corrections: (0..known.len()).map(correction).collect(),
            stages,
            strata,
            spread_strata,
            auxiliary: sample
                .matched_and_missed()
                .0
                .into_iter()
                .map(|column| of_known(column.standardised()))
                .collect(),
            kind: scale.map(|scale| scale.kind),
            deviations: rows()
                .zip(&expected)
                .zip(&measures)
                .map(|((row, &own), measure)| measure * rate(row, own))
                .collect(),
            is_learnt,
            blind_share: match rows().filter_map(|row| row.score).all(|score| score == 0.0 || score == 1.0) {
                true => BLIND_SHARE_OF_A_FLAG,
                false => BLIND_SHARE,
            },
            has_uneven_units: measures.iter().any(|own| (own / measures[0] - 1.0).abs() > RATE_TOLERANCE),
            expected,
        }
    }

    pub(super) fn has_first_phase(&self) -> bool {
        self.stages.iter().any(|stage| stage.kind == StageKind::FirstPhase)
    }

    /// The values minus their stratum's weighted mean, which leaves out rows that were certain. The result is scaled by
    /// `√(n / (n − 1))`, since that mean was fitted to the same rows.
    pub(super) fn centred(&self, values: &[f64], weights: &[f64]) -> Vec<f64> {
        self.centred_within(&self.strata, values, weights)
    }

    /// Like [`Self::centred`], within any strata.
    pub(super) fn centred_within(&self, strata: &[u32], values: &[f64], weights: &[f64]) -> Vec<f64> {
        let mut sums = vec![[0.0; 3]; strata.iter().max().map_or(0, |&last| last as usize + 1)];
        for row in (0..values.len()).filter(|&row| self.corrections[row] * weights[row] > 0.0) {
            let [count, total, sum] = &mut sums[strata[row] as usize];
            (*count, *total, *sum) = (*count + 1.0, *total + weights[row], *sum + weights[row] * values[row]);
        }
        let centre = |(&stratum, &value): (&u32, &f64)| match sums[stratum as usize] {
            [count, total, sum] if count > 1.0 => (value - sum / total) * (count / (count - 1.0)).sqrt(),
            _ => value,
        };
        strata.iter().zip(values).map(centre).collect()
    }

    /// The residuals of each column of influence values from a regression on the strata and the auxiliary columns. The
    /// weights match those exactly, so only the residuals add variance.
    pub(super) fn calibration_residuals(&self, influence: &Mat<f64>, weights: &[f64]) -> Mat<f64> {
        let masses: Vec<f64> =
            (0..weights.len()).map(|row| self.corrections[row] * weights[row] / self.deviations[row]).collect();
        let basis = orthonormalised(self.auxiliary.iter().map(|values| self.centred(values, weights)), &masses);
        let leverage = |row: usize| masses[row] * basis.iter().map(|column| column[row].powi(2)).sum::<f64>();
        let gains: Vec<f64> =
            (0..weights.len()).map(|row| (1.0 - leverage(row).min(MAX_LEVERAGE)).sqrt().recip()).collect();
        let score = self.auxiliary.first().map_or(Vec::new(), |values| self.centred(values, weights));
        let mut residuals = influence.clone();
        for column in 0..influence.ncols() {
            let mut values = self.centred(influence.col_as_slice(column), weights);
            for regressor in &basis {
                let slope: f64 = masses.iter().zip(regressor).zip(&values).map(|((mass, x), y)| mass * x * y).sum();
                values.iter_mut().zip(regressor).for_each(|(value, x)| *value -= slope * x);
            }
            self.discount_spread(&mut values, &score, &masses);
            residuals.col_mut(column).iter_mut().enumerate().for_each(|(row, out)| *out = values[row] * gains[row]);
        }
        residuals
    }

    /// In each of the [`spread_strata`], shrinks the values towards their residuals from the stratum's own line through
    /// the `score`, which is centred. `masses` weigh the rows in that regression.
    fn discount_spread(&self, values: &mut [f64], score: &[f64], masses: &[f64]) {
        for (rows, left) in &self.spread_strata {
            let product = |other: &[f64]| rows.iter().map(|&row| masses[row] * score[row] * other[row]).sum::<f64>();
            let squares = product(score).max(f64::MIN_POSITIVE);
            let slope = product(values) / squares;
            for &row in rows {
                let leverage = (masses[row] * score[row].powi(2) / squares).min(MAX_LEVERAGE);
                let residual = (values[row] - slope * score[row]) * ((1.0 - left) / (1.0 - leverage)).sqrt();
                values[row] = residual.hypot(left.sqrt() * values[row]).copysign(residual);
            }
        }
    }

    /// Multiplies each row by this power of its label's expected standard deviation. A power of −1 makes all rows
    /// equally noisy, and a power of 1 undoes that.
    pub(super) fn times_deviation(&self, values: &Mat<f64>, power: i32) -> Mat<f64> {
        Mat::from_fn(values.nrows(), values.ncols(), |row, column| {
            values[(row, column)] * self.deviations[row].powi(power)
        })
    }

    /// Describes a numeric figure with these `weighted` influence values, if a score or the sizes of units made the
    /// weights uneven. `rows` is the number of randomly drawn rows that the figure depends on.
    pub(super) fn scored_amount(&self, weighted: &[f64], rows: usize) -> Option<Scored> {
        let parts = self.corrections.iter().zip(weighted).map(|(correction, value)| correction * value.powi(2));
        (self.kind.is_some() || self.has_uneven_units)
            .then(|| Scored::Amount { of_one_row: parts.sum::<f64>() / rows.max(1) as f64 })
    }

    /// The amount that the score predicts for a row, or 1 if the score is not an amount.
    pub(super) fn amount_scale(&self, row: usize) -> f64 {
        if self.kind == Some(ScoreKind::Amount) { self.expected[row].max(f64::MIN_POSITIVE) } else { 1.0 }
    }

    /// How likely each of these rows is to have a rare label, relative to their mean at these `weights`. All are 1 unless the
    /// score is a probability.
    pub(super) fn relative_chances(&self, rows: &[usize], weights: &[f64]) -> Vec<f64> {
        let sum =
            |of: &dyn Fn(usize) -> f64| rows.iter().zip(weights).map(|(&row, weight)| weight * of(row)).sum::<f64>();
        let mean = sum(&|row| self.expected[row]) / sum(&|_| 1.0);
        // The rare label may be either the one that the score predicts or the other.
        let rare = |chance: f64| if mean <= 0.5 { chance } else { 1.0 - chance };
        let chance = |&row: &usize| match self.kind == Some(ScoreKind::Probability) && rare(mean) > 0.0 {
            true => BLIND_SHARE + (1.0 - BLIND_SHARE) * rare(self.expected[row]) / rare(mean),
            false => 1.0,
        };
        rows.iter().map(chance).collect()
    }

    /// For a figure of yes/no `labels`: the variance, allowing for what the score predicts about the rows that were not
    /// drawn. `rises` says how much each influence value would rise if the label changed from no to yes, and `errors`
    /// are the rows' parts of the observed error. Returns `None` unless the score is a probability.
    pub(super) fn scored_share(
        &self,
        labels: &[f64],
        rises: &[f64],
        errors: &[f64],
        weights: &[f64],
    ) -> Option<Scored> {
        self.kind.filter(|&kind| kind == ScoreKind::Probability)?;
        let fitted = refit(&self.expected, labels);
        // The figure's variance, if each row's label had this variance.
        let variance = |of_row: &dyn Fn(usize) -> f64| {
            (0..labels.len())
                .map(|row| self.corrections[row] * (weights[row] * rises[row]).powi(2) * of_row(row))
                .sum::<f64>()
        };
        let predicted = variance(&|row| fitted[row] * (1.0 - fitted[row]));
        let (observed, after_features) = (variance(&|row| (labels[row] - fitted[row]).powi(2)), dot(errors, errors));
        let prior = RATIO_PRIOR * predicted + f64::MIN_POSITIVE;
        let unexplained = ((after_features + prior) / (observed + prior)).min(1.0);

        let relevant: Vec<f64> =
            weights.iter().zip(rises).map(|(weight, &rise)| weight * f64::from(rise != 0.0)).collect();
        let mean = dot(&relevant, &fitted) / relevant.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        let most_unseen = UNSEEN_BY_A_LEARNT_MODEL * dot(&relevant, &relevant) / relevant.iter().sum::<f64>().powi(2);
        let blind_rate = (self.blind_share * mean.min(1.0 - mean)).min(if self.is_learnt { most_unseen } else { 1.0 });
        let hidden = blind_rate * variance(&|_| 1.0);
        // The score was refitted to all rows, and may fit a group badly. So it may lower the variance only of a figure
        // for the whole pool.
        let floor = if rises.iter().all(|rise| *rise == rises[0]) { 1.0 - REFIT_SHARE } else { 1.0 };
        let steepest = rises.iter().copied().fold(0.0, f64::max);
        Some(Scored::Share {
            variance: (after_features + REFIT_SHARE * unexplained * (predicted - observed)).max(floor * after_features),
            if_blind: REFIT_SHARE * unexplained * (hidden - self.blind_share * predicted).max(0.0),
            is_binomial: rises.iter().all(|&rise| rise == 0.0 || rise == steepest),
            blindness_hides_a_rise: (variance(&|row| rises[row].signum()) >= 0.0) == (mean <= 0.5),
        })
    }
}
