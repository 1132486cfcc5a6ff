//! The one variance routine: from a design and an influence value for each row, to each row's part of the error.
//!
//! The variance is `Σ (1 − πᵢ) wᵢ² rᵢ²`. The residual `r` is what is left of an influence value after all that the
//! design holds fixed: each group's share, the prediction's mean and, if it is balanced, what the [`Model`] explains.
//! Thinning and nonresponse take their parts of `1 − π`, each with a residual of its own.

use std::sync::Arc;

use faer::Mat;

use super::model::Model;
use super::nonresponse::{Adjustment, Cell, shifted_coordinate};
use super::regression::Covariates;
use super::respondents::{Respondents, Sources};
use super::values::Values;
use crate::method::design::Unit;
use crate::method::math::dot;
use crate::method::prediction::{Prediction, ranks};
use crate::method::sample::Sample;

/// The model is fitted to at most this many classes, which is plenty and bounds the dense matrix of labels.
const FITTED_CLASSES: usize = 256;

/// Takes the labels of a sample's respondents to estimates with intervals.
pub(crate) struct Estimator {
    /// Their weights as drawn, and with those of the rows that have no label.
    pub(super) base: Vec<f64>,
    pub(super) adjusted: Adjustment,
    pub(super) respondents: Respondents,
    /// There if the design is balanced.
    model: Option<Arc<Model>>,
    /// Whether the design gave each row a probability of its own.
    pub(super) is_unequal: bool,
    /// `Σ π w²` over the rows without a label. The other rows' errors do not show what a large one of them adds.
    pub(super) missing_for_certain: f64,
    /// The share of the pool that no labelled row stands for.
    pub(super) uncovered: f64,
    /// Whether the rows without a label lie to one side of the others.
    nonresponse_is_shifted: bool,
    /// See [`calibration_step`].
    pub(super) calibration_step: Vec<f64>,
}

/// One estimand's error.
pub(super) struct Errors {
    /// Each row's part. Their squares sum to the variance.
    pub(super) of_rows: Vec<f64>,
    /// The standard error of what the [`calibration_step`] would add to the estimate.
    pub(super) of_shift: f64,
}

/// The rows that chance chose, which leaves out those that were certain and strata that are labelled whole.
pub(super) struct ByChance {
    /// Kish's effective sample size, `(Σw)² / Σw²`, and their `Σw`.
    pub(super) rows: f64,
    pub(super) weight: f64,
    /// Their usual finite-population correction.
    pub(super) correction: f64,
}

impl Estimator {
    /// `values` are the labels of the `known` units.
    pub(crate) fn new(sample: &Sample, known: &[usize], missing: &[usize], values: &Values) -> Self {
        let (mut estimator, covariates, units) = Self::without_a_model(sample, known, missing, None);
        if sample.is_balanced() {
            let Self { respondents, adjusted, .. } = &estimator;
            let labels = values.matrix(0..values.width().min(FITTED_CLASSES));
            let labels =
                respondents.times_deviation(&respondents.calibration_residuals(&labels, &adjusted.weights), -1);
            // Each group was spread on its own, and its residuals must not leak into rows of a very different weight.
            let group = |unit: &Unit| Some(unit.expansion.map_or(0, |expansion| expansion.group));
            let fit = |balance: &_| Arc::new(Model::fit(balance, known, &covariates, &labels));
            estimator.model = Some(match &sample.balance {
                Some(balance) => fit(balance),
                None => fit(&covariates.balance(&units, sample.design.units.iter().map(group).collect())),
            });
        }
        estimator
    }

    /// The same, where weight never moves from one group to another. `groups` has one for each unit.
    pub(crate) fn by_groups(&self, sample: &Sample, known: &[usize], missing: &[usize], groups: &[u32]) -> Self {
        Self { model: self.model.clone(), ..Self::without_a_model(sample, known, missing, Some(groups)).0 }
    }

    /// With where the `known` and then the `missing` units lie, and their numbers.
    fn without_a_model(
        sample: &Sample,
        known: &[usize],
        missing: &[usize],
        groups: Option<&[u32]>,
    ) -> (Self, Covariates, Vec<u32>) {
        let design = &sample.design;
        let rows: Vec<u32> = known.iter().chain(missing).map(|&row| row as u32).collect();
        let of_rows = |all: &[f64]| rows.iter().map(|&row| all[row as usize]).collect::<Vec<_>>();
        // Weight stays in its cohort, or in its group where the design has several.
        let grouped = design.totals.as_ref().is_some_and(|totals| totals.groups.len() > 1);
        let stratum = |unit: &Unit| unit.expansion.filter(|_| grouped).map_or(unit.cohort, |expansion| expansion.group);
        let cell = |&row: &u32| (groups.map(|groups| groups[row as usize]), stratum(&design.units[row as usize]));
        let mut predictions = sample.predictions.as_deref().map(of_rows);
        if design.totals.is_some() {
            predictions = predictions.map(|values| ranks(&values, &vec![1.0; values.len()]));
        }
        let covariates = Covariates::new(sample.points.take(&rows), predictions);
        let (weights, cells) = (of_rows(&sample.weights), rows.iter().map(cell).collect::<Vec<Cell>>());
        let adjusted = Adjustment::new(&covariates, &weights, &cells, known.len());
        let side = shifted_coordinate(&covariates, known.len()).filter(|_| groups.is_none());
        let unmatched = [
            sample.predictions.as_deref().map(of_rows).zip(sample.missed_prediction),
            side.as_ref().map(|values| (values.clone(), dot(&weights, values))),
        ];
        let steps = unmatched
            .into_iter()
            .flatten()
            .filter_map(|(values, mean)| calibration_step(values, mean, &adjusted.weights));
        let as_certain = |&at: &usize| {
            design.units[at].expansion.map_or(0.0, |unit| sample.weights[at].powi(2) / unit.factor.max(1.0))
        };
        let estimator = Self {
            nonresponse_is_shifted: side.is_some(),
            calibration_step: steps.reduce(|a, b| a.iter().zip(b).map(|(a, b)| a + b).collect()).unwrap_or_default(),
            base: weights[..known.len()].to_vec(),
            respondents: Respondents::new(sample, known, &adjusted.weights),
            model: None,
            is_unequal: design.totals.is_some(),
            uncovered: design.uncovered_share() + design.unlabellable_share + adjusted.left_its_stratum,
            missing_for_certain: missing.iter().map(as_certain).sum(),
            adjusted,
        };
        (estimator, covariates, rows)
    }

    /// The error of each column's estimand. `weights` sum to 1, and `error_weights` give its variance.
    pub(super) fn errors(&self, influence: &Mat<f64>, weights: &[f64], error_weights: &[f64]) -> Vec<Errors> {
        let calibrated = self.respondents.calibration_residuals(influence, weights);
        let mut modelled = self.respondents.times_deviation(&calibrated, -1);
        self.model.iter().for_each(|model| model.take_residuals(&mut modelled));
        let (modelled, imputed) = (self.respondents.times_deviation(&modelled, 1), self.adjusted.residuals(influence));
        let of_column = |column: usize| {
            let [calibrated, modelled, imputed] =
                [&calibrated, &modelled, &imputed].map(|all| all.col_as_slice(column));
            let of_row = |(row, sources): (usize, Sources)| {
                let squared = sources.draw * modelled[row].powi(2)
                    + sources.thinning * calibrated[row].powi(2)
                    + sources.nonresponse * imputed[row].powi(2);
                error_weights[row] * squared.sqrt().copysign(modelled[row])
            };
            Errors {
                of_rows: self.respondents.sources(&self.adjusted.imputed).enumerate().map(of_row).collect(),
                of_shift: self.calibration_step.iter().zip(modelled).map(|(step, r)| step * r).fold(0.0, f64::hypot),
            }
        };
        (0..influence.ncols()).map(of_column).collect()
    }

    /// Whether the rows without a label lie to one side, or so far off that this outweighs a random sample's error.
    pub(crate) fn lacks_a_part(&self) -> bool {
        self.nonresponse_is_shifted
            || self.adjusted.unrepresented.iter().sum::<f64>().powi(2)
                > dot(&self.adjusted.weights, &self.adjusted.weights)
    }

    /// The largest share that as many random draws would miss with a chance above `1 − level`.
    pub(crate) fn unseen_share(&self, values: &Values, level: f64) -> f64 {
        let asked = |(weight, outside): (&f64, &bool)| if *outside { 0.0 } else { *weight };
        let weights: Vec<f64> = self.adjusted.weights.iter().zip(&values.outside).map(asked).collect();
        let ByChance { rows, weight, correction } = self.left_to_chance(&weights);
        let weight = weight / weights.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        (1.0 - (1.0 - level).powf(rows.recip())) * weight * correction.min(1.0)
    }

    pub(super) fn left_to_chance(&self, weights: &[f64]) -> ByChance {
        let (mut weight, mut squares, mut corrected) = (0.0, 0.0, 0.0);
        for (own, correction) in weights.iter().zip(self.respondents.corrections()).filter(|row| row.1 > 0.0) {
            (weight, squares, corrected) = (weight + own, squares + own * own, corrected + correction * own * own);
        }
        match squares > 0.0 {
            true => ByChance { rows: weight * weight / squares, weight, correction: corrected / squares },
            false => ByChance { rows: 1.0, weight: 0.0, correction: 0.0 },
        }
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
