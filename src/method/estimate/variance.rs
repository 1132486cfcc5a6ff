//! The variance routine, through which every figure goes: it turns influence values (each row's first-order effect on
//! the figure) into a variance. `π` is a row's inclusion probability, and `w` its weight.
//!
//! With one stage, and rows as sampling units, the variance is `Σ (1 − πᵢ) wᵢ² rᵢ²`. [`variance_parts`] generalises
//! that to several stages and to clusters. The residual `r` is the part of an influence value that a stage left to
//! chance:
//!
//! | Stage | The residual is the influence value minus |
//! |---|---|
//! | The draw of the pool itself, or a first phase | the mean of its stratum |
//! | Thinning | its regression on the strata and the auxiliary columns |
//! | The draw | that regression, and what the [`Model`] of the features explains, if the design balanced them |
//! | Response | its prediction from the nearby labelled rows |
//!
//! The *pool* is the population, and *thinning* subsamples a large pool before the draw. An *auxiliary column* is a
//! number that is known for every row, such as a model's output. A design *balances* the features if it makes the
//! weighted sample match the pool in them. A *cohort* is the rows that joined the pool between the same two rounds of
//! sampling.

use std::collections::BTreeSet;
use std::sync::Arc;

use faer::Mat;

use super::interval::{RandomRows, Tail};
use super::labelled::LabelledRows;
use super::missingness::Missingness;
use super::model::Model;
use super::nonresponse::{Adjustment, shifted_coordinate};
use super::regression::Covariates;
use super::respondents::{Respondents, relative_variance};
use super::response::Response;
use super::values::Values;
use crate::method::auxiliary::{AuxiliaryColumn, calibration_changes, ranks};
use crate::method::design::stage::{Stage, StageKind, variance_parts};
use crate::method::math::{dot, mean};
use crate::method::sample::Sample;

/// The model of the features is fitted to at most this many classes, which are enough for its few coefficients. The
/// limit bounds the memory for the matrix of labels.
const FITTED_CLASSES: usize = 256;

/// With fewer labelled rows than this in a weighting class, the interval for its part of the pool is too rough to rely on.
const MIN_CLASS_LABELS: usize = 10;

/// Finds variances for one sample and one set of labelled rows.
pub(crate) struct Estimator {
    pub(super) rows: LabelledRows,
    /// These two have an entry for each sampling unit that has a label.
    pub(super) adjusted: Adjustment,
    pub(super) respondents: Respondents,
    /// How the labels follow the features. Only a design that balanced the features has one.
    model: Option<Arc<Model>>,
    /// A copy of the design's flag: whether all rows of a cohort had the same probability.
    pub(super) is_self_weighting: bool,
    /// The variance, for labels with a variance of 1, from unlabelled rows whose weight is far above the others'.
    pub(super) heavy_missing_variance: f64,
    /// The share of the pool that no labelled row represents.
    pub(super) uncovered: f64,
    missingness: Missingness,
    /// Whether the rows without a label lie to one side of the labelled ones, along some feature.
    nonresponse_is_shifted: bool,
    /// How each weight would change if it were calibrated to the means that the weights miss: that of an auxiliary
    /// column, or that of the feature along which labels are missing. The effect on a figure measures its likely bias.
    pub(super) calibration_changes: Vec<f64>,
}

/// One figure's sampling error.
pub(super) struct Errors {
    /// Each sampling unit's part, with the sign of its residual. The squares sum to the variance.
    pub(super) of_rows: Vec<f64>,
    /// The standard error of the amount by which [`Estimator::calibration_changes`] would move the estimate.
    pub(super) of_shift: f64,
}

impl Estimator {
    /// `known` and `missing` are the indices of the selected rows with and without a label. `values` are the labels.
    pub(crate) fn new(
        sample: &Sample,
        known: &[usize],
        missing: &[usize],
        values: &Values,
        missingness: Missingness,
    ) -> Self {
        let response = Response::new(sample, known, missing);
        let (mut estimator, covariates, rows) = Self::without_a_model(&response, None, missingness);
        let (sample, known) = (response.sample(), &response.known);
        if sample.is_balanced() {
            let Self { respondents, adjusted, rows: labelled, .. } = &estimator;
            let labels = values.matrix(0..values.width().min(FITTED_CLASSES));
            let labels = labelled.unit_means(&labels, &labelled.weights);
            let labels =
                respondents.times_deviation(&respondents.calibration_residuals(&labels, &adjusted.weights), -1);
            let fit = |balance: &_| Arc::new(Model::fit(balance, known, &covariates, &labels));
            estimator.model = Some(match &sample.balance {
                Some(balance) => fit(balance),
                // Groups can have very different weights, so each is modelled on its own.
                None => fit(&covariates.balance(&rows, sample.design.rows.iter().map(|row| Some(row.group)).collect())),
            });
        }
        estimator
    }

    /// An estimator for figures by group, in which the weight of an unlabelled row never moves to another group.
    /// `groups` has the group of each selected row.
    pub(crate) fn by_groups(&self, sample: &Sample, known: &[usize], missing: &[usize], groups: &[u32]) -> Self {
        Self {
            model: self.model.clone(),
            ..Self::without_a_model(&Response::new(sample, known, missing), Some(groups), self.missingness.clone()).0
        }
    }

    /// Also returns the coordinates and the indices of the sampling units with a label, followed by those without. In this
    /// function, a "row" is a sampling unit.
    fn without_a_model(
        response: &Response<'_>,
        row_groups: Option<&[u32]>,
        missingness: Missingness,
    ) -> (Self, Covariates, Vec<u32>) {
        let (sample, known, missing) = (response.sample(), &response.known, &response.missing);
        let (design, groups) = (&sample.design, row_groups.and_then(|groups| response.groups(groups)));
        let rows: Vec<u32> = known.iter().chain(missing).map(|&row| row as u32).collect();
        let of_rows = |all: &[f64]| rows.iter().map(|&row| all[row as usize]).collect::<Vec<_>>();
        // A row that was selected with certainty may be unlike all others, so it represents no row that was drawn at random.
        // Apart from that, an unlabelled row's weight stays in its weighting class, and then in its group if the design has
        // groups, or else in its cohort. Rows that have left the pool have no features or group, so they are kept apart.
        let cell = |&row: &u32| {
            let own = &design.rows[row as usize];
            let has_left = own.last_presence.is_some();
            let stratum = if design.totals.groups.len() > 1 && !has_left { own.group } else { own.cohort };
            let kind = 2 * u32::from(has_left) + u32::from(own.is_certain());
            let class = missingness.class_of(response.example(row as usize));
            (groups.as_ref().map(|groups| groups[row as usize]), [kind, class, stratum])
        };
        let of_examples = |all: &Vec<f64>| rows.iter().map(|&row| all[response.example(row as usize)]).collect();
        let mut guide =
            missingness.ranks.as_ref().map(of_examples).or_else(|| Some(of_rows(&sample.auxiliary.first()?.values)));
        if !design.is_self_weighting {
            guide = guide.map(|values| ranks(&values, &vec![1.0; values.len()]));
        }
        let (covariates, weights) = (Covariates::new(sample.points.take(&rows), guide), of_rows(&sample.weights));
        let adjusted = Adjustment::new(&covariates, &weights, &Vec::from_iter(rows.iter().map(cell)), known.len());

        let is_present = |&index: &usize| design.rows[rows[index] as usize].last_presence.is_none();
        let with_features = Vec::from_iter((0..rows.len()).filter(is_present));
        let shifted =
            row_groups.is_none().then(|| shifted_coordinate(&covariates, known.len(), &with_features)).flatten();
        let shifted = shifted.map(|values| AuxiliaryColumn {
            pool_mean: dot(&weights, &values),
            values: values[..known.len()].to_vec(),
        });
        let missed = sample.matched_and_missed().1.into_iter();
        let missed = missed.map(|column| column.take(known.iter().map(|&row| Some(row as u32))));

        // The response stage assumes that a missing row has the weight of a typical labelled one. This is the variance
        // that it overlooks for a missing row with a larger weight.
        let typical = mean(weights[..known.len()].iter().copied());
        let excess = |&row: &usize| {
            let weight = sample.weights[row];
            let variance = relative_variance(design.totals.trusted_score(), design.rows[row].expected);
            variance * weight * (2.0 * (weight - typical)).clamp(0.0, weight) / design.rows[row].expansion.max(1.0)
        };
        let respondents = Respondents::new(sample, known, &adjusted);
        let estimator = Self {
            rows: LabelledRows::new(response, [&adjusted.weights, &respondents.corrections], row_groups, &missingness),
            nonresponse_is_shifted: shifted.is_some(),
            calibration_changes: calibration_changes(&adjusted.weights, &Vec::from_iter(missed.chain(shifted))),
            respondents,
            model: None,
            is_self_weighting: design.is_self_weighting,
            uncovered: design.uncovered_share() + design.unlabellable_share + adjusted.left_its_stratum,
            heavy_missing_variance: missing.iter().map(excess).sum(),
            adjusted,
            missingness,
        };
        (estimator, covariates, rows)
    }

    /// What the draw leaves to chance in each column of the rows' values, and the noise variance in the model of the
    /// features. That variance is fitted to the values, unless it is given.
    pub(super) fn left_to_chance(&self, values: &Mat<f64>, noise: Option<f64>) -> (Mat<f64>, Option<f64>) {
        let (rows, means) = (&self.rows, self.rows.unit_means(values, &self.rows.weights));
        let ([_, left], noise) = self.residuals(&means, &rows.unit_sums(&rows.weights), noise);
        // The draw balances only the units' means, and not the rows' differences from them.
        let of_row = |row: usize, column| {
            left[(rows.unit(row), column)] + (values[(row, column)] - means[(rows.unit(row), column)])
        };
        (Mat::from_fn(values.nrows(), values.ncols(), of_row), noise)
    }

    /// The weight of each row in a regression that should minimise the variance of a weighted sum. Only rows with a weight
    /// above 0 count, and the result sums to the effective number of draws.
    pub(super) fn regression_masses(&self, weights: &[f64]) -> Vec<f64> {
        let (rows, sums) = (&self.rows, self.rows.draw_sums(weights));
        let masses = Vec::from_iter(
            (0..weights.len()).map(|row| rows.corrections[rows.draw(row)] * weights[row] * sums[rows.draw(row)]),
        );
        let deviation = |row: usize| self.respondents.deviations[rows.unit(row)];
        let parts = Vec::from_iter((0..weights.len()).map(|row| masses[row] * deviation(row) * deviation(row)));
        let parts = rows.draw_sums(&parts);
        let largest = parts.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
        let parts = Vec::from_iter(parts.iter().map(|part| part / largest));
        let gain = parts.iter().sum::<f64>().powi(2) / dot(&parts, &parts) / masses.iter().sum::<f64>();
        masses.iter().map(|mass| if gain.is_finite() { mass * gain } else { 0.0 }).collect()
    }

    /// What thinning and what the draw leave to chance in each column of the sampling units' values, and the noise variance.
    fn residuals(&self, values: &Mat<f64>, weights: &[f64], noise: Option<f64>) -> ([Mat<f64>; 2], Option<f64>) {
        let calibrated = self.respondents.calibration_residuals(values, weights);
        let mut modelled = self.respondents.times_deviation(&calibrated, -1);
        let noise = self.model.as_ref().map(|model| model.take_residuals(&mut modelled, noise));
        ([calibrated, self.respondents.times_deviation(&modelled, 1)], noise)
    }

    /// The error of each figure, given a column of `influence` values for each. `unexplained` is what is left of them once
    /// any judges that came after the draw are allowed for. `weights` sum to 1, and are used to fit the regressions.
    /// `error_weights` multiply the residuals.
    pub(super) fn errors(
        &self,
        [influence, unexplained]: [&Mat<f64>; 2],
        weights: &[f64],
        error_weights: &[f64],
    ) -> Vec<Errors> {
        let (of_rows, row_weights) = (unexplained, error_weights);
        let [influence, unexplained] = [influence, unexplained].map(|values| self.rows.unit_means(values, row_weights));
        let [weights, error_weights] = [weights, error_weights].map(|own| self.rows.unit_sums(own));
        let ([calibrated, modelled], _) = self.residuals(&unexplained, &weights, None);
        let (imputed, Respondents { stages, corrections, .. }) =
            (self.adjusted.residuals(&unexplained), &self.respondents);
        let of_column = |column: usize| {
            let [calibrated, modelled, imputed] =
                [&calibrated, &modelled, &imputed].map(|all| all.col_as_slice(column));
            // A judge has read only the rows of the pool or of a first phase, so it cannot lower the variance of those stages.
            let [in_population, in_first_phase] = [StageKind::Population, StageKind::FirstPhase].map(|kind| {
                let centred = |own: &Stage| {
                    self.respondents.centred_within(&own.strata, influence.col_as_slice(column), &weights)
                };
                stages.iter().find(|stage| stage.kind == kind).map(centred).unwrap_or_default()
            });
            let unmatched = self
                .respondents
                .is_learnt
                .then(|| self.respondents.centred(unexplained.col_as_slice(column), &weights));
            let residuals = |kind: StageKind| match kind {
                StageKind::Population => &in_population,
                StageKind::FirstPhase => &in_first_phase,
                StageKind::Thinning => unmatched.as_deref().unwrap_or(calibrated),
                StageKind::Draw => modelled,
                StageKind::Response => imputed,
            };
            let mut parts = variance_parts(stages, |kind, row| error_weights[row] * residuals(kind)[row]);
            // The units' residuals already hold the share `1 − π` of the variance within them.
            for (unit, within) in
                self.rows.variances_within(of_rows.col_as_slice(column), row_weights).iter().flatten().enumerate()
            {
                parts[unit] += (1.0 - corrections[unit]) * within;
            }
            Errors {
                of_rows: parts.iter().zip(modelled).map(|(part, &sign)| part.max(0.0).sqrt().copysign(sign)).collect(),
                of_shift: self
                    .calibration_changes
                    .iter()
                    .zip(modelled)
                    .map(|(change, r)| change * r)
                    .fold(0.0, f64::hypot),
            }
        };
        (0..influence.ncols()).map(of_column).collect()
    }

    /// Whether the rows without a label seem not to be missing at random: they lie to one side of the labelled rows, or
    /// so far from them that the resulting error exceeds that of a random sample.
    pub(crate) fn missing_rows_differ(&self) -> bool {
        let Adjustment { unrepresented, weights, .. } = &self.adjusted;
        self.nonresponse_is_shifted || unrepresented.iter().sum::<f64>().powi(2) > dot(weights, weights)
    }

    /// Each labelled row's weight, after the adjustment for missing labels.
    pub(crate) fn weights(&self) -> &[f64] {
        &self.rows.weights
    }

    /// The weight of the unlabelled rows whose stratum or weighting class has too few labelled rows.
    pub(crate) fn weight_without_respondents(&self) -> f64 {
        self.adjusted.left_its_stratum
    }

    /// Whether the adjustment for a column that the missing labels depend on is doubtful. It is for a numeric column, since
    /// the labelled rows may not span its range, and for a class with too few labelled rows to represent it.
    /// It is also doubtful within units.
    pub(crate) fn adjustment_is_doubtful(&self, known: &[usize]) -> bool {
        let Missingness { classes, ranks, classes_within_units, .. } = &self.missingness;
        let units = |class: u32| {
            BTreeSet::from_iter(
                (0..known.len()).filter(|&row| classes[known[row]] == class).map(|row| self.rows.unit(row)),
            )
            .len()
        };
        let present = BTreeSet::from_iter(classes.iter().copied());
        ranks.is_some()
            || !classes_within_units.is_empty()
            || present.into_iter().any(|class| units(class) < MIN_CLASS_LABELS)
    }

    /// An upper bound, at this confidence level, on the share of any class that no labelled row has.
    pub(crate) fn unseen_share(&self, values: &Values, level: f64) -> f64 {
        let applicable = |(weight, outside): (&f64, &bool)| if *outside { 0.0 } else { *weight };
        let weights: Vec<f64> = self.rows.weights.iter().zip(&values.outside).map(applicable).collect();
        self.random_rows(&weights).unseen_class_limit(Tail::Upper, 1.0 - level)
            / weights.iter().sum::<f64>().max(f64::MIN_POSITIVE)
    }

    /// Summarises the `weights` of the rows that were not certain to be drawn and labelled.
    pub(super) fn random_rows(&self, weights: &[f64]) -> RandomRows {
        let (mut weight, mut squares, mut corrected) = (0.0, 0.0, 0.0);
        for (own, correction) in
            self.rows.draw_sums(weights).iter().zip(&self.rows.corrections).filter(|row| *row.1 > 0.0)
        {
            (weight, squares, corrected) = (weight + own, squares + own * own, corrected + correction * own * own);
        }
        match squares > 0.0 {
            true => RandomRows { effective_size: weight * weight / squares, weight, correction: corrected / squares },
            false => RandomRows { effective_size: 1.0, weight: 0.0, correction: 0.0 },
        }
    }
}
