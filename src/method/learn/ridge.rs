//! Kernel ridge regression, with the coefficients and predictions that leaving out some folds of the rows would give.
//!
//! The kernel is `1 + 1 / (1 + sharpness × d² / median d²)`: a constant, plus the rational quadratic kernel. It predicts as
//! well as a Gaussian kernel, depends less on its width, and needs no exponential.
//!
//! Let `G` be the inverse of the kernel matrix with the penalty added, and `α = Gy`. If the rows `S` are left out, their
//! residuals are `r = (G_SS)⁻¹ α_S`, and the coefficients become `α − G_·S r`. So one inverse serves every fold.

use faer::Mat;
use faer::linalg::solvers::{DenseSolveCore, Solve};
use rayon::prelude::*;

use super::FOLDS;
use crate::method::math::dense::cholesky;
use crate::method::math::{Panels, Points, mean, quantile, vectorised};

/// The settings that each fold chooses from, as a sharpness and a penalty. They suit labels that follow the features closely,
/// noisy labels, and noisy labels that follow a trend.
pub(super) const SETTINGS: [(f32, f64); 3] = [(2.0, 0.1), (2.0, 1.0), (0.3, 1.0)];
/// Sums are kept in this many lanes, so that they vectorise and still have one order on every processor.
const LANES: usize = 16;

#[inline(always)]
fn kernel(squared: f32, gain: f32) -> f32 {
    1.0 + 1.0 / (1.0 + gain * squared)
}

/// A regression's coefficients without one fold, and the evidence of how well it predicts.
pub(super) struct FoldFit {
    /// For each column of labels, a coefficient for each row.
    coefficients: Vec<Vec<f32>>,
    gain: f32,
    /// Each row's scores from a fit without this fold and without the row's own. The rows of this fold have 0.
    pub(super) held_out: Mat<f64>,
}

/// The labelled rows of one regression.
pub(super) struct RidgeRows {
    panels: Panels,
    squared: Mat<f32>,
    typical: f32,
    by_fold: Vec<Vec<usize>>,
}

impl RidgeRows {
    pub(super) fn new(inputs: &Points, rows: &[u32], folds: &[u8]) -> Self {
        let (views, mut squared) = (inputs.views(rows), Mat::zeros(rows.len(), rows.len()));
        let panels = Panels::new(inputs.dims(), views.iter().copied());
        panels.squared_distances(
            &views,
            #[inline(always)]
            |row, first, found| squared.col_as_slice_mut(row)[first..first + found.len()].copy_from_slice(found),
        );
        // Every seventeenth pair is plenty for a median.
        let pairs = (0..rows.len()).flat_map(|row| squared.col_as_slice(row)).step_by(17).map(|&own| f64::from(own));
        let mut pairs = Vec::from_iter(pairs.filter(|&own| own > 0.0));
        let typical = if pairs.is_empty() { 1.0 } else { quantile(&mut pairs, 0.5) as f32 };
        let mut by_fold = vec![Vec::new(); FOLDS];
        rows.iter().enumerate().for_each(|(index, &row)| by_fold[usize::from(folds[row as usize])].push(index));
        Self { panels, squared, typical, by_fold }
    }

    /// Fits the `labels` once for each fold, without that fold's rows.
    pub(super) fn fit(&self, labels: &Mat<f64>, (sharpness, penalty): (f32, f64)) -> Vec<FoldFit> {
        let ((rows, width), gain) = (labels.shape(), (sharpness / self.typical).min(f32::MAX));
        let entry = |i, j| f64::from(kernel(self.squared[(i, j)], gain)) + if i == j { penalty } else { 0.0 };
        let inverse = cholesky(Mat::from_fn(rows, rows, entry)).inverse();
        let solved = &inverse * labels;
        let residuals = |left_out: &[usize]| {
            let block = Mat::from_fn(left_out.len(), left_out.len(), |i, j| inverse[(left_out[i], left_out[j])]);
            cholesky(block).solve(Mat::from_fn(left_out.len(), width, |i, column| solved[(left_out[i], column)]))
        };
        let without = |own: &Vec<usize>| {
            let changes = Mat::from_fn(rows, own.len(), |i, j| inverse[(i, own[j])]) * residuals(own);
            let of_column = |column| {
                let mut all = Vec::from_iter((0..rows).map(|i| (solved[(i, column)] - changes[(i, column)]) as f32));
                own.iter().for_each(|&i| all[i] = 0.0);
                all
            };
            FoldFit { coefficients: (0..width).map(of_column).collect(), gain, held_out: Mat::zeros(rows, width) }
        };
        let mut fits: Vec<FoldFit> = self.by_fold.par_iter().map(without).collect();
        let pairs = Vec::from_iter((0..FOLDS).flat_map(|a| (0..a).map(move |b| (a, b))));
        let both = |&(a, b): &(usize, usize)| [&self.by_fold[a][..], &self.by_fold[b]].concat();
        let found: Vec<Mat<f64>> = pairs.par_iter().map(|pair| residuals(&both(pair))).collect();
        for (pair, residuals) in pairs.iter().zip(found) {
            for (at, row) in both(pair).into_iter().enumerate() {
                let other = if at < self.by_fold[pair.0].len() { pair.1 } else { pair.0 };
                fits[other].held_out.row_mut(row).copy_from(labels.row(row) - residuals.row(at));
            }
        }
        fits
    }

    /// Drops the distances, which take most of the memory.
    pub(super) fn into_scorer(self) -> RidgeScorer {
        RidgeScorer { rows: self.squared.nrows(), panels: self.panels }
    }
}

/// The same rows, for scoring others.
pub(super) struct RidgeScorer {
    panels: Panels,
    rows: usize,
}

impl RidgeScorer {
    /// Adds each query's scores, times `share`, to its row of `out`. Each query has its own fit, or none.
    pub(super) fn add_scores(&self, queries: &[&[f32]], fits: &[Option<&FoldFit>], share: f64, out: &mut [f64]) {
        let (rows, width) = (self.rows, out.len() / queries.len());
        let mut values = vec![0.0; queries.len() * rows];
        self.panels.squared_distances(
            queries,
            #[inline(always)]
            |query, first, found| values[query * rows + first..][..found.len()].copy_from_slice(found),
        );
        vectorised(
            #[inline(always)]
            || {
                for ((values, fit), out) in values.chunks_exact_mut(rows).zip(fits).zip(out.chunks_exact_mut(width)) {
                    let Some(fit) = fit else { continue };
                    values.iter_mut().for_each(|value| *value = kernel(*value, fit.gain));
                    out.iter_mut().zip(&fit.coefficients).for_each(|(out, own)| *out += share * product(values, own));
                }
            },
        );
    }
}

#[inline(always)]
fn product(a: &[f32], b: &[f32]) -> f64 {
    let (mut lanes, (a, a_rest), (b, b_rest)) = ([0.0; LANES], a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    for (a, b) in a.iter().zip(b) {
        (0..LANES).for_each(|lane| lanes[lane] += a[lane] * b[lane]);
    }
    lanes.into_iter().chain(a_rest.iter().zip(b_rest).map(|(a, b)| a * b)).map(f64::from).sum()
}

/// The share of the variance of some `labels` that the best rising line through their `scores` explains, times that variance.
pub(super) fn explained_variance(scores: &[f64], labels: &[f64]) -> f64 {
    let (score, label) = (mean(scores.iter().copied()), mean(labels.iter().copied()));
    let covariance = mean(scores.iter().zip(labels).map(|(x, y)| (x - score) * (y - label)));
    covariance.max(0.0).powi(2) / mean(scores.iter().map(|x| (x - score).powi(2))).max(f64::MIN_POSITIVE)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn leaving_folds_out_equals_fitting_without_them() {
        let (inputs, folds) = (Points::random(70, 3, 1), Vec::from_iter((0..70).map(|row| row % 14)));
        let labels = Mat::from_fn(70, 1, |row, _| f64::from(inputs.at(row, 0)).sin());
        let rows = RidgeRows::new(&inputs, &inputs.all(), &folds);
        let fit = rows.fit(&labels, SETTINGS[0]).swap_remove(3);
        let refitted = |row: u32, without: [u8; 2]| {
            let kept = Vec::from_iter((0..70).filter(|&own| !without.contains(&folds[own as usize])));
            let at = |a, b| f64::from(kernel(inputs.squared(a, b), fit.gain));
            let matrix =
                Mat::from_fn(kept.len(), kept.len(), |i, j| at(kept[i], kept[j]) + SETTINGS[0].1 * f64::from(i == j));
            let solved = cholesky(matrix).solve(Mat::from_fn(kept.len(), 1, |i, _| labels[(kept[i] as usize, 0)]));
            kept.iter().enumerate().map(|(i, &own)| at(row, own) * solved[(i, 0)]).sum::<f64>()
        };
        let mut score = [0.0];
        rows.into_scorer().add_scores(&[inputs.row(17)], &[Some(&fit)], 1.0, &mut score);
        assert!((score[0] - refitted(17, [3, 3])).abs() < 1e-4);
        assert!((fit.held_out[(5, 0)] - refitted(5, [3, 5])).abs() < 1e-4);
    }
}
