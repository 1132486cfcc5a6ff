//! A kernel ridge regression on some labelled rows, with minus the distance as its kernel. It needs no
//! labels to be fitted: it gives the weights at which any labels predict those that are missing.

use faer::Mat;
use faer::linalg::solvers::DenseSolveCore;
use rayon::prelude::*;

use crate::method::kernel::balance::{Balance, Term};
use crate::method::math::dense::cholesky;
use crate::method::math::{Points, dot, mean};
use crate::method::prediction::Prediction;

/// What the prediction's distance counts for, beside 1 for the features'. A model's score is the better guide.
const PREDICTION_DISTANCE: f64 = 2.0;
/// A standardised prediction times this spreads about as far as all the scaled features together.
const PREDICTION_SCALE: f32 = 0.7;
/// A constant this far above the largest distance leaves the mean all but unpenalised, and costs two digits.
const FLAT_PRIOR: f64 = 100.0;

/// A regression is fitted on at most this many rows, since its cost is cubic in them.
const REGION: usize = 512;
/// The noise variance, beside a mean distance of 1: just enough to keep copies of one point apart.
const RIDGE: f64 = 0.03;

/// Where some selected rows lie.
pub(super) struct Covariates {
    pub(super) points: Points,
    /// Whether the last coordinate is a prediction.
    scored: bool,
}

impl Covariates {
    /// With `scores`, the prediction is a last coordinate that counts as much as all others.
    pub(super) fn new(points: Points, scores: Option<Vec<f64>>) -> Self {
        let points = points.robustly_scaled().partly_whitened();
        let Some(values) = scores else { return Self { points, scored: false } };
        let scores = Prediction::new(values.clone(), mean(values)).standardised();
        let values = points
            .rows()
            .zip(scores)
            .flat_map(|(row, score)| row.iter().copied().chain([score as f32 * PREDICTION_SCALE]));
        Self { points: Points::new(points.dims() + 1, values.collect()), scored: true }
    }

    /// Cuts the rows into compact groups, each small enough for one regression.
    pub(super) fn regions(&self, rows: Vec<u32>) -> Vec<Vec<u32>> {
        let parts = rows.len().div_ceil(REGION);
        self.points.regions(rows, parts)
    }

    /// Terms for a selection that stores no balance, from its coordinates and its prediction. `units` are the rows' own,
    /// and `blocks` has one for every unit.
    pub(super) fn balance(&self, units: &[u32], blocks: Vec<Option<u32>>) -> Balance {
        let mut rows = vec![0; blocks.len()];
        units.iter().zip(0..).for_each(|(&unit, row)| rows[unit as usize] = row);
        let (points, scores) = self.points.take(&rows).split(self.points.dims() - usize::from(self.scored));
        let features = [(Term::Distance, points)].into_iter().chain(scores.map(|scores| (Term::Prediction, scores)));
        Balance { blocks, features: features.collect(), imbalances: Vec::new() }
    }

    /// The distance between two rows' features, and that between their predictions.
    fn gaps(&self, a: u32, b: u32) -> [f64; 2] {
        let (a, b, dims) = (self.points.row(a), self.points.row(b), self.points.dims() - usize::from(self.scored));
        [0..dims, dims..a.len()].map(|dims| dims.map(|dim| f64::from(a[dim] - b[dim]).powi(2)).sum::<f64>().sqrt())
    }
}

pub(super) struct Regression<'a> {
    covariates: &'a Covariates,
    pub(super) rows: &'a [u32],
    /// What each of the two gaps is multiplied by.
    units: [f64; 2],
    /// Added to the kernel, it makes it positive definite and leaves the mean free.
    constant: f64,
    /// The distances among the rows.
    pub(super) distances: Mat<f64>,
    inverse: Mat<f64>,
}

impl<'a> Regression<'a> {
    pub(super) fn new(covariates: &'a Covariates, rows: &'a [u32]) -> Self {
        let size = rows.len();
        let gaps: Vec<[f64; 2]> = rows.iter().flat_map(|&a| rows.iter().map(move |&b| covariates.gaps(a, b))).collect();
        let units = [(0, 1.0), (1, PREDICTION_DISTANCE)].map(|(part, share)| {
            let usual = mean(gaps.iter().map(|gap| gap[part]));
            if usual > 0.0 { share / usual } else { 0.0 }
        });
        let distances = Mat::from_fn(size, size, |i, j| dot(&gaps[i * size + j], &units));
        let constant = FLAT_PRIOR * (1.0 + distances.norm_max());
        let kernel = Mat::from_fn(size, size, |i, j| constant - distances[(i, j)] + if i == j { RIDGE } else { 0.0 });
        Self { covariates, rows, units, constant, distances, inverse: cholesky(kernel).inverse() }
    }

    pub(super) fn distance(&self, a: u32, b: u32) -> f64 {
        dot(&self.covariates.gaps(a, b), &self.units)
    }

    /// For each fitted row, the weighted sum of its distances to `others`.
    pub(super) fn distances_to(&self, others: &[(u32, f64)]) -> Vec<f64> {
        let sum = |&row: &u32| others.iter().map(|&(other, weight)| weight * self.distance(row, other)).sum();
        self.rows.par_iter().map(sum).collect()
    }

    /// The weights on the labels that give a weighted sum of predictions for other rows, from the sum of
    /// those rows' weights and from [`Self::distances_to`].
    pub(super) fn predicting(&self, weight: f64, distances: &[f64]) -> Vec<f64> {
        self.solve(&distances.iter().map(|distance| self.constant * weight - distance).collect::<Vec<_>>())
    }

    /// The weights on the labels that give a weighted sum of leave-one-out residuals.
    pub(super) fn correcting(&self, weights: &[f64]) -> Vec<f64> {
        self.solve(&weights.iter().enumerate().map(|(i, weight)| weight / self.inverse[(i, i)]).collect::<Vec<_>>())
    }

    /// The usual squared error of a leave-one-out prediction, in the units of a distance.
    pub(super) fn prediction_variance(&self) -> f64 {
        mean((0..self.rows.len()).map(|i| self.inverse[(i, i)].recip()))
    }

    /// The matrix that gives each label less its prediction from all the others, scaled so that pure
    /// noise keeps its variance.
    pub(super) fn leave_one_out(&self) -> Mat<f64> {
        let lengths: Vec<f64> = self.inverse.col_iter().map(|column| column.norm_l2()).collect();
        Mat::from_fn(lengths.len(), lengths.len(), |i, j| self.inverse[(i, j)] / lengths[i])
    }

    fn solve(&self, side: &[f64]) -> Vec<f64> {
        (0..side.len()).map(|i| dot(self.inverse.col_as_slice(i), side)).collect()
    }
}
