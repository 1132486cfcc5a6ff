//! Kernel ridge regression, for predicting missing labels from the labelled rows.
//!
//! The kernel is a constant minus the distance between two rows, as in kriging with a linear variogram. Predictions are
//! linear in the labels, so the regression never reads a label. It returns weights to put on the labelled rows, and the
//! same weights serve every label column.
//!
//! A *prediction* in these comments is the regression's own. A *score* is an outside model's output for each row, which
//! can serve as one more coordinate. (The user gives it as the `prediction` option, after which the constants are
//! named.)

use faer::Mat;
use faer::linalg::solvers::DenseSolveCore;
use rayon::prelude::*;

use crate::method::auxiliary::AuxiliaryColumn;
use crate::method::kernel::balance::{Balance, Term};
use crate::method::math::dense::cholesky;
use crate::method::math::{Points, dot, mean};

/// Within one [`Regression`], the mean distance between two rows' scores is scaled to this, and that between their
/// features to 1. The score is usually the better guide to the label.
const PREDICTION_DISTANCE: f64 = 2.0;
/// In [`Covariates::points`], the standardised score is multiplied by this, which gives it about the spread of all the
/// scaled features together. That decides which rows are near each other when they are split into regions. It has no
/// effect within a [`Regression`], which rescales the score.
const PREDICTION_SCALE: f32 = 0.7;
/// The kernel's constant, as a multiple of the largest distance. It leaves the intercept almost unpenalised, and costs
/// two digits of precision.
const FLAT_PRIOR: f64 = 100.0;

/// The maximum number of rows in one regression, whose cost is cubic in that number.
const MAX_REGION_ROWS: usize = 512;
/// The ridge penalty, relative to a mean distance of 1. It is just large enough to keep the system well conditioned
/// when rows have identical features.
const RIDGE: f64 = 0.03;

/// The coordinates of some selected rows: their scaled features and, optionally, a score.
pub(super) struct Covariates {
    pub(super) points: Points,
    /// Whether the last coordinate is a score.
    has_prediction: bool,
}

impl Covariates {
    /// Scales the features. Any `scores` are appended as a last coordinate, which counts about as much as all the
    /// others together.
    pub(super) fn new(points: Points, scores: Option<Vec<f64>>) -> Self {
        let points = points.robustly_scaled().partly_whitened();
        let Some(values) = scores else { return Self { points, has_prediction: false } };
        let scores = AuxiliaryColumn { pool_mean: mean(values.iter().copied()), values }.standardised();
        let scores = scores.into_iter().map(|score| score as f32 * PREDICTION_SCALE);
        let values = points.rows().zip(scores).flat_map(|(row, score)| row.iter().copied().chain([score]));
        Self { points: Points::new(points.dims() + 1, values.collect()), has_prediction: true }
    }

    /// Splits the rows into *regions* of nearby rows, each small enough for one regression.
    pub(super) fn regions(&self, rows: Vec<u32>) -> Vec<Vec<u32>> {
        let parts = rows.len().div_ceil(MAX_REGION_ROWS);
        self.points.regions(rows, parts)
    }

    /// Builds a substitute for a sample that was stored without a [`Balance`], which is the record of the features in
    /// which the sample was made to match the population. The substitute assumes that those were these coordinates.
    /// `selected` gives each of these rows' index in the sample. For every row of the sample, `blocks` numbers the part
    /// of the population within which the row was matched.
    pub(super) fn balance(&self, selected: &[u32], blocks: Vec<Option<u32>>) -> Balance {
        let mut rows = vec![0; blocks.len()];
        selected.iter().zip(0..).for_each(|(&index, row)| rows[index as usize] = row);
        let (points, scores) = self.points.take(&rows).split(self.points.dims() - usize::from(self.has_prediction));
        let features = [(Term::Distance, points)].into_iter().chain(scores.map(|scores| (Term::Prediction, scores)));
        Balance { blocks, features: features.collect(), imbalances: Vec::new() }
    }

    /// The distance between two rows' features, and that between their scores.
    fn gaps(&self, a: u32, b: u32) -> [f64; 2] {
        let (a, b, dims) =
            (self.points.row(a), self.points.row(b), self.points.dims() - usize::from(self.has_prediction));
        [0..dims, dims..a.len()].map(|dims| dims.map(|dim| f64::from(a[dim] - b[dim]).powi(2)).sum::<f64>().sqrt())
    }
}

/// A regression on the labelled `rows`, which are indices into the covariates.
pub(super) struct Regression<'a> {
    covariates: &'a Covariates,
    pub(super) rows: &'a [u32],
    /// The factors for the distance between features and the distance between scores.
    scales: [f64; 2],
    /// The kernel's constant, which makes it positive definite. See [`FLAT_PRIOR`].
    constant: f64,
    /// The distances among the rows.
    pub(super) distances: Mat<f64>,
    /// The inverse of the kernel matrix with the ridge added.
    inverse: Mat<f64>,
}

impl<'a> Regression<'a> {
    pub(super) fn new(covariates: &'a Covariates, rows: &'a [u32]) -> Self {
        let size = rows.len();
        let gaps: Vec<[f64; 2]> = rows.iter().flat_map(|&a| rows.iter().map(move |&b| covariates.gaps(a, b))).collect();
        let scales = [(0, 1.0), (1, PREDICTION_DISTANCE)].map(|(part, share)| {
            let mean_gap = mean(gaps.iter().map(|gap| gap[part]));
            if mean_gap > 0.0 { share / mean_gap } else { 0.0 }
        });
        let distances = Mat::from_fn(size, size, |i, j| dot(&gaps[i * size + j], &scales));
        let constant = FLAT_PRIOR * (1.0 + distances.norm_max());
        let kernel = Mat::from_fn(size, size, |i, j| constant - distances[(i, j)] + if i == j { RIDGE } else { 0.0 });
        Self { covariates, rows, scales, constant, distances, inverse: cholesky(kernel).inverse() }
    }

    pub(super) fn distance(&self, a: u32, b: u32) -> f64 {
        dot(&self.covariates.gaps(a, b), &self.scales)
    }

    /// For each labelled row, the weighted sum of its distances to `others`, which are pairs of a row and its weight.
    pub(super) fn distances_to(&self, others: &[(u32, f64)]) -> Vec<f64> {
        let sum = |&row: &u32| others.iter().map(|&(other, weight)| weight * self.distance(row, other)).sum();
        self.rows.par_iter().map(sum).collect()
    }

    /// Returns a coefficient `cᵢ` for each labelled row, such that `Σ cᵢ · labelᵢ` equals the weighted sum of the
    /// predictions for some other rows. `weight` is those rows' total weight, and `distances` comes from
    /// [`Self::distances_to`].
    pub(super) fn prediction_weights(&self, weight: f64, distances: &[f64]) -> Vec<f64> {
        self.solve(&distances.iter().map(|distance| self.constant * weight - distance).collect::<Vec<_>>())
    }

    /// Returns a coefficient `cᵢ` for each labelled row, such that `Σ cᵢ · labelᵢ` equals `Σ weights[i] · residualᵢ`
    /// for any labels. A row's residual is its label minus its prediction from the other rows (leave-one-out).
    pub(super) fn residual_weights(&self, weights: &[f64]) -> Vec<f64> {
        self.solve(&weights.iter().enumerate().map(|(i, weight)| weight / self.inverse[(i, i)]).collect::<Vec<_>>())
    }

    /// The mean variance of a leave-one-out prediction error under the kernel, on the same scale as the distances.
    pub(super) fn prediction_variance(&self) -> f64 {
        mean((0..self.rows.len()).map(|i| self.inverse[(i, i)].recip()))
    }

    /// The matrix that maps labels to leave-one-out residuals, scaled so that pure noise keeps its variance.
    pub(super) fn leave_one_out(&self) -> Mat<f64> {
        let lengths: Vec<f64> = self.inverse.col_iter().map(|column| column.norm_l2()).collect();
        Mat::from_fn(lengths.len(), lengths.len(), |i, j| self.inverse[(i, j)] / lengths[i])
    }

    fn solve(&self, right_side: &[f64]) -> Vec<f64> {
        (0..right_side.len()).map(|i| dot(self.inverse.col_as_slice(i), right_side)).collect()
    }
}
