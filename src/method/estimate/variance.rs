//! What the way that rows were drawn means for the error of a weighted mean.
//!
//! A balanced selection has next to no error on whatever part of the label varies smoothly with the
//! features. So its variance is `Σ wᵢ² rᵢ²`, where `rᵢ` is what is left of a label after a kernel
//! regression on the other labelled rows. For any other selection `rᵢ` is the distance from the mean.

use std::collections::BTreeMap;

use faer::Mat;
use rayon::prelude::*;

use super::interval::{Evidence, Interval};
use super::nonresponse::{Adjustment, Cell, FEWEST_TO_FIT, shifted_coordinate};
use super::regression::{Covariates, Regression};
use super::unequal::Respondents;
use super::values::Values;
use crate::method::design::{Design, Unit};
use crate::method::math::dot;
use crate::method::prediction::{Prediction, ranks};
use crate::method::sample::Sample;

/// A missing row adds its own noise to the error, and also part of the noise of the labels that predict it. That
/// second part is already in the respondents' larger weights, so the first counts at this share.
const MISSING_ROW_NOISE: f64 = 0.5;
/// A part of the pool with no chance of being drawn is taken to differ by this many standard deviations.
const UNCOVERED_SHIFT: f64 = 0.5;
/// Classes are worked on this many at a time, which bounds the dense matrix of labels.
const CLASSES_AT_ONCE: usize = 64;

/// Takes the labels of a sample's respondents to estimates with intervals.
pub(crate) struct Estimator {
    /// Their weights as drawn, and with those of the rows that have no label.
    base: Vec<f64>,
    adjusted: Adjustment,
    /// For each region, its rows and the matrix that takes labels to leave-one-out residuals.
    residuals: Vec<(Vec<u32>, Mat<f64>)>,
    /// There if probabilities are unequal. It then has each row's own correction, for thinning too.
    unequal: Option<Respondents>,
    /// `Σ π w²` over the rows without a label. The other rows' errors do not show what a large one of them adds.
    missing_for_certain: f64,
    /// Each row's finite-population correction. With equal probabilities, the share of its stratum's frame that has no label.
    corrections: Vec<f64>,
    /// Variance from beyond the draw, for each unit of the labels' variance: from thinning, and from
    /// parts of the pool that no labelled row stands for.
    thinning: f64,
    uncovered: f64,
    /// Whether the rows without a label lie to one side of the others.
    nonresponse_is_shifted: bool,
    /// See [`calibration_step`].
    calibration_step: Vec<f64>,
}

struct ByChance {
    /// Kish's effective sample size.
    rows: f64,
    weight: f64,
    /// The usual finite-population correction.
    correction: f64,
}

/// A census of one stratum must not vouch for another, so each has its own correction.
fn corrections_by_stratum(design: &Design, known: &[usize]) -> Vec<f64> {
    let mut labelled = BTreeMap::<u32, f64>::new();
    known.iter().for_each(|&at| *labelled.entry(design.units[at].cohort).or_default() += 1.0);
    let rows: BTreeMap<u32, f64> = design
        .strata
        .iter()
        .map(|stratum| (stratum.cohort, (stratum.share * design.frame_rows as f64).round()))
        .collect();
    let correction = |cohort: u32| rows.get(&cohort).map_or(1.0, |rows| (1.0 - labelled[&cohort] / rows).max(0.0));
    known.iter().map(|&at| correction(design.units[at].cohort)).collect()
}

impl Estimator {
    /// With `groups`, which has one for each selected row, weight never moves from one group to another.
    pub(crate) fn new(sample: &Sample, known: &[usize], missing: &[usize], groups: Option<&[String]>) -> Self {
        let (design, frame_rows) = (&sample.design, sample.design.frame_rows as f64);
        let rows: Vec<u32> = known.iter().chain(missing).map(|&row| row as u32).collect();
        let of_rows = |all: &[f64]| rows.iter().map(|&row| all[row as usize]).collect::<Vec<_>>();
        // Weight stays in its cohort, or in its group where the design has several.
        let grouped = design.totals.as_ref().is_some_and(|totals| totals.groups.len() > 1);
        let stratum = |unit: &Unit| unit.expansion.filter(|_| grouped).map_or(unit.cohort, |expansion| expansion.group);
        let cell =
            |&row: &u32| (groups.map(|groups| groups[row as usize].as_str()), stratum(&design.units[row as usize]));
        let mut predictions = sample.predictions.as_deref().map(of_rows);
        if design.totals.is_some() {
            predictions = predictions.map(|values| ranks(&values, &vec![1.0; values.len()]));
        }
        let covariates = Covariates::new(sample.points.take(&rows), predictions);
        let (weights, cells) = (of_rows(&sample.weights), rows.iter().map(cell).collect::<Vec<Cell<'_>>>());
        let adjusted = Adjustment::new(&covariates, &weights, &cells, known.len());
        // Each group was spread on its own, and its residuals must not leak into rows of a very different weight.
        let mut drawn_together = BTreeMap::<u32, Vec<u32>>::new();
        for (row, &at) in (0..).zip(known).filter(|_| sample.is_balanced()) {
            drawn_together.entry(design.units[at].expansion.map_or(0, |unit| unit.group)).or_default().push(row);
        }
        let fitted = drawn_together.into_values().filter(|rows| rows.len() >= FEWEST_TO_FIT);
        let regions: Vec<Vec<u32>> = fitted.flat_map(|rows| covariates.regions(rows)).collect();
        let matrices: Vec<_> =
            regions.par_iter().map(|rows| Regression::new(&covariates, rows).leave_one_out()).collect();
        let side = shifted_coordinate(&covariates, known.len()).filter(|_| groups.is_none());
        let unmatched = [
            sample.predictions.as_deref().map(of_rows).zip(sample.missed_prediction),
            side.as_ref().map(|values| (values.clone(), dot(&weights, values))),
        ];
        let steps = unmatched
            .into_iter()
            .flatten()
            .filter_map(|(values, mean)| calibration_step(values, mean, &adjusted.weights));
        let unequal = Respondents::new(sample, known, &adjusted.weights);
        let equal = f64::from(unequal.is_none());
        let as_certain = |&at: &usize| {
            design.units[at].expansion.map_or(0.0, |unit| sample.weights[at].powi(2) / unit.factor.max(1.0))
        };
        Self {
            nonresponse_is_shifted: side.is_some(),
            calibration_step: steps.reduce(|a, b| a.iter().zip(b).map(|(a, b)| a + b).collect()).unwrap_or_default(),
            base: weights[..known.len()].to_vec(),
            residuals: regions.into_iter().zip(matrices).collect(),
            corrections: unequal
                .as_ref()
                .map_or_else(|| corrections_by_stratum(design, known), Respondents::corrections),
            thinning: equal * (1.0 / frame_rows - 1.0 / design.pool_rows as f64).max(0.0),
            uncovered: design.uncovered_share() + design.unlabellable_share + adjusted.left_its_stratum,
            missing_for_certain: missing.iter().map(as_certain).sum(),
            adjusted,
            unequal,
        }
    }

    /// How many labels a group has, or 0 if none of them has any weight.
    pub(crate) fn size(&self, inside: &[bool]) -> usize {
        let rows = || (0..inside.len()).filter(|&row| inside[row]);
        if rows().any(|row| self.base[row] + self.adjusted.weights[row] > 0.0) { rows().count() } else { 0 }
    }

    /// Whether the rows without a label lie to one side, or so far off that this outweighs a random sample's error.
    pub(crate) fn lacks_a_part(&self) -> bool {
        self.nonresponse_is_shifted
            || self.adjusted.unrepresented.iter().sum::<f64>().powi(2)
                > dot(&self.adjusted.weights, &self.adjusted.weights)
    }

    /// The largest share that as many random draws would miss with a chance above `1 − level`.
    pub(crate) fn unseen_share(&self, level: f64) -> f64 {
        let ByChance { rows, weight, correction } = self.left_to_chance(&self.adjusted.weights);
        (1.0 - (1.0 - level).powf(rows.recip()))
            * weight
            * (correction + self.thinning * self.base.len() as f64).min(1.0)
    }

    /// The rows that chance chose, which leaves out those that were certain and strata that are labelled whole.
    fn left_to_chance(&self, weights: &[f64]) -> ByChance {
        let (mut weight, mut squares, mut corrected) = (0.0, 0.0, 0.0);
        for (own, correction) in
            weights.iter().zip(&self.corrections).filter(|(_, correction)| **correction + self.thinning > 0.0)
        {
            (weight, squares, corrected) = (weight + own, squares + own * own, corrected + correction * own * own);
        }
        match squares > 0.0 {
            true => ByChance { rows: weight * weight / squares, weight, correction: corrected / squares },
            false => ByChance { rows: 1.0, weight: 0.0, correction: 0.0 },
        }
    }

    /// The mean of each column of labels, over the rows that are `inside` a group or over all.
    pub(crate) fn means(&self, values: &Values, inside: Option<&[bool]>, level: f64) -> Vec<Interval> {
        self.intervals(values, inside, None, level)
    }

    /// The same over the whole pool, with the labels outside the group taken as 0.
    pub(crate) fn totals(&self, values: &Values, inside: &[bool], level: f64) -> Vec<Interval> {
        self.intervals(values, None, Some(inside), level)
    }

    fn intervals(
        &self,
        values: &Values,
        group: Option<&[bool]>,
        counted: Option<&[bool]>,
        level: f64,
    ) -> Vec<Interval> {
        let within = |set: Option<&[bool]>, row: usize| f64::from(set.is_none_or(|set| set[row]));
        let (rows, inside) = (self.base.len(), group.or(counted));
        let sum_inside = |of: &[f64]| (0..rows).map(|row| of[row] * within(inside, row)).sum::<f64>();
        // Labels that other groups lack must not unsettle this one. Their rows keep the weights that they
        // were drawn with, scaled to the same sum for means, and to the same sum of squares for errors.
        let sum_outside = |of: &[f64]| (0..rows).map(|row| of[row] * (1.0 - within(inside, row))).sum::<f64>();
        let gain = sum_outside(&self.adjusted.weights) / sum_outside(&self.base).max(1e-300);
        let [weights, error_weights] = [gain, gain.sqrt()].map(|gain| {
            let weight =
                |row| if within(inside, row) > 0.0 { self.adjusted.weights[row] } else { gain * self.base[row] };
            (0..rows).map(weight).collect::<Vec<_>>()
        });
        let share = group.map_or(1.0, |_| sum_inside(&weights));
        let base: Vec<f64> = (0..rows).map(|row| weights[row] * within(group, row) / share).collect();
        let squares: Vec<f64> = error_weights.iter().map(|weight| weight * weight).collect();
        let inside_weights: Vec<f64> = (0..rows).map(|row| base[row] * within(counted, row)).collect();
        let by_chance = self.left_to_chance(if group.is_some() || self.unequal.is_some() {
            &inside_weights
        } else {
            &error_weights
        });
        let scale = 1.0 + MISSING_ROW_NOISE * sum_inside(&self.adjusted.squares) / sum_inside(&squares);
        let unrepresented = sum_inside(&self.adjusted.unrepresented) / share;
        // The part of the missing rows' own error that is in this group, as the weight that they left is.
        let missing = self.missing_for_certain * sum_inside(&self.adjusted.squares)
            / self.adjusted.squares.iter().sum::<f64>().max(1e-300);
        let unseen = (self.uncovered * UNCOVERED_SHIFT).hypot(unrepresented).hypot(missing.sqrt() / share);
        let (mut intervals, is_share) = (Vec::new(), values.are_shares());
        for first in (0..values.width()).step_by(CLASSES_AT_ONCE) {
            let everywhere = values.matrix(first..values.width().min(first + CLASSES_AT_ONCE));
            let labels =
                Mat::from_fn(rows, everywhere.ncols(), |row, column| everywhere[(row, column)] * within(counted, row));
            let means: Vec<f64> = (0..labels.ncols()).map(|column| dot(&base, labels.col_as_slice(column))).collect();
            // A group's mean is a ratio, and errs as the pool's mean of these does.
            let influence = Mat::from_fn(rows, labels.ncols(), |row, column| {
                within(group, row) * (labels[(row, column)] - means[column]) / share
            });
            let (calibrated, residuals) = self.residuals(&influence, &weights);
            for (column, &estimate) in means.iter().enumerate() {
                let (all, residuals) = (labels.col_as_slice(column), residuals.col_as_slice(column));
                let overall = dot(&weights, all);
                let pooled = || weights.iter().zip(all).map(|(weight, label)| weight * (label - overall).powi(2)).sum();
                let steps = || self.calibration_step.iter().zip(residuals).map(|(step, residual)| step * residual);
                let errors = match &self.unequal {
                    Some(unequal) => unequal.errors(&error_weights, calibrated.col_as_slice(column), residuals),
                    None => (0..rows)
                        .map(|row| error_weights[row] * residuals[row] * self.corrections[row].sqrt())
                        .collect(),
                };
                let scored = |unequal: &Respondents| {
                    unequal.scored(&errors, everywhere.col_as_slice(column), &inside_weights, is_share)
                };
                let evidence = Evidence {
                    pooled: group.map_or(0.0, |_| pooled()),
                    estimate,
                    is_share,
                    weights: &base,
                    rows: by_chance.rows,
                    drawn_share: by_chance.weight,
                    scored: self.unequal.as_ref().and_then(scored),
                    labels: all,
                    errors,
                    scale,
                    finite_population_correction: by_chance.correction,
                    thinning: self.thinning / share,
                    unseen,
                    shift: dot(&self.calibration_step, influence.col_as_slice(column)),
                    shift_error: steps().fold(0.0, f64::hypot),
                };
                let mut interval = evidence.interval(level);
                if let Some(unequal) = &self.unequal {
                    interval.label_variance = unequal.random_variance(&base, all, estimate);
                }
                intervals.push(interval);
            }
        }
        intervals
    }

    /// What is left of influence values after the calibration, and after the regression on the features too.
    fn residuals(&self, influence: &Mat<f64>, weights: &[f64]) -> (Mat<f64>, Mat<f64>) {
        let Some(unequal) = &self.unequal else { return (Mat::new(), self.residuals_of(influence)) };
        let calibrated = unequal.calibration_residuals(influence, weights);
        let residuals = match self.residuals.is_empty() {
            true => calibrated.clone(),
            false => unequal.standardised(&calibrated, |values| self.residuals_of(values)),
        };
        (calibrated, residuals)
    }

    fn residuals_of(&self, gaps: &Mat<f64>) -> Mat<f64> {
        let rows = gaps.nrows() as f64;
        let mut residuals = gaps * faer::Scale((rows / (rows - 1.0).max(1.0)).sqrt());
        for (rows, matrix) in &self.residuals {
            let part = matrix * Mat::from_fn(rows.len(), gaps.ncols(), |at, column| gaps[(rows[at] as usize, column)]);
            rows.iter().enumerate().for_each(|(at, &row)| residuals.row_mut(row as usize).copy_from(part.row(at)));
        }
        residuals
    }
}

/// The change in each weight that would match the `mean` of some scores, by a straight line through them.
fn calibration_step(mut values: Vec<f64>, mean: f64, weights: &[f64]) -> Option<Vec<f64>> {
    values.truncate(weights.len());
    let scores = Prediction::new(values, mean).standardised();
    let centre = dot(weights, &scores);
    let variance: f64 = weights.iter().zip(&scores).map(|(weight, score)| weight * (score - centre).powi(2)).sum();
    let change = |(weight, score): (&f64, &f64)| weight * (centre - score) * centre / variance;
    (variance > 1e-20).then(|| weights.iter().zip(&scores).map(change).collect())
}
