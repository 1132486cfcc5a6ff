//! A Gaussian process model of the labels, which estimates how much of their variance the sampling design removed.
//!
//! The design *balances* the sample: it makes the weighted rows resemble the *pool* (the population of rows) as
//! measured by a kernel, which is a sum of *terms* such as the distance between feature vectors. The part of a label
//! that follows the kernel then causes almost no error, and only the residual counts towards the variance.
//!
//! The labels' covariance is modelled as a *mix* of the terms (a weighted sum of their kernel matrices), plus
//! independent noise. The mix is fitted once, to the labels. The noise is fitted again for each figure, because a
//! model's mistakes or a group's membership need not follow the features as the labels do. The rows are split into
//! *pieces* of a bounded size that are treated as independent, so time grows linearly with the number of labels.
//! `docs/concepts/intervals.md` gives the formulas.

use std::collections::BTreeMap;

use faer::linalg::solvers::DenseSolveCore;
use faer::{Mat, Scale};
use rayon::prelude::*;

use super::nonresponse::MIN_ROWS_TO_FIT;
use super::regression::Covariates;
use crate::method::kernel::balance::{Balance, Term};
use crate::method::math::dense::{cholesky, eigen};
use crate::method::math::{dot, mean};

/// The maximum number of pieces that the mix is fitted on. Four hold up to about 2,000 labels, which is enough for its
/// few coefficients.
const MAX_FITTED_PIECES: usize = 4;
/// The number of iterations towards the most likely mix. Stopping early is a form of regularisation: a few labels
/// cannot drive a coefficient to 0.
const FITTING_STEPS: usize = 9;
/// The candidates for the noise variance are 2 to these powers, relative to a variance of 1 for the mix. They range
/// from almost no noise to almost pure noise.
const NOISE_POWERS: std::ops::RangeInclusive<i32> = -13..=10;
/// The noise's share of the variance has a Beta(1, `NOISE_PRIOR`) prior, which favours pure noise. With a uniform
/// prior, the standard error from 30 labels of pure noise is 6% too low.
const NOISE_PRIOR: f64 = 0.3;
/// The weight of the model-based variance in its average with the leave-one-out variance. The first tends to be a
/// little too low, and the second too high.
const MODEL_WEIGHT: f64 = 0.7;

/// The fitted mix, on each piece of the labelled rows.
pub(super) struct Model(Vec<Piece>);

/// Labelled rows that are close to each other and in the same *block*, which is a part of the pool that was balanced on
/// its own.
struct Piece {
    rows: Vec<u32>,
    /// The eigendecomposition of the mix on these rows, without the constant eigenvector.
    eigenvalues: Vec<f64>,
    eigenvectors: Mat<f64>,
    /// How much of the mix's variance the design left, where a random sample leaves about 1 and a perfect one 0. `None`
    /// if it was not measured when the rows were drawn.
    imbalance: Option<f64>,
}

impl Model {
    /// Fits the mix. `known` holds the indices of the labelled rows among the selected ones. `labels` and the first
    /// rows of `covariates` are in that order.
    pub(super) fn fit(balance: &Balance, known: &[usize], covariates: &Covariates, labels: &Mat<f64>) -> Self {
        let mut blocks = BTreeMap::<u32, Vec<u32>>::new();
        for (row, block) in (0..).zip(known).filter_map(|(row, &index)| Some((row, balance.blocks[index]?))) {
            blocks.entry(block).or_default().push(row);
        }
        blocks.retain(|_, rows| rows.len() >= MIN_ROWS_TO_FIT);
        let cut = |(block, rows)| covariates.regions(rows).into_iter().map(move |rows| (block, rows));
        let mut pieces: Vec<(u32, Vec<u32>)> = blocks.into_iter().flat_map(cut).collect();
        pieces.sort_by_key(|piece| std::cmp::Reverse(piece.1.len()));

        let terms = balance.terms();
        let kernel = |term: Term, rows: &[u32]| {
            balance.kernel(term, &rows.iter().map(|&row| known[row as usize] as u32).collect::<Vec<_>>())
        };
        let training = |(_, rows): &(u32, Vec<u32>)| {
            (terms.par_iter().map(|&term| kernel(term, rows)).collect(), contrasts(labels, rows))
        };
        let training: Vec<_> = pieces.par_iter().take(MAX_FITTED_PIECES).map(training).collect();
        let mix = fit_mix(&training, terms.len());
        let piece = |(index, (block, rows)): (usize, (u32, Vec<u32>))| {
            // Every term is centred, so the constant vector has the eigenvalue 0. This lowers it to −1, so that the
            // constant sorts first and can be dropped.
            let mut mixed = Mat::full(rows.len(), rows.len(), -1.0 / rows.len() as f64);
            for (term, &share) in mix.iter().enumerate().filter(|(_, share)| **share > 0.0) {
                match training.get(index) {
                    Some((kernels, _)) => add_scaled(&mut mixed, share, &kernels[term]),
                    None => add_scaled(&mut mixed, share, &kernel(terms[term], &rows)),
                }
            }
            let (eigenvalues, eigenvectors) = eigen(mixed.as_ref());
            let measured = balance.imbalances.get(block as usize);
            Piece {
                eigenvalues: eigenvalues[1..].iter().map(|value| value.max(0.0)).collect(),
                eigenvectors: eigenvectors.subcols(1, rows.len() - 1).to_owned(),
                imbalance: measured.map(|all| terms.iter().zip(&mix).map(|(term, share)| share * all[term]).sum()),
                rows,
            }
        };
        Self(pieces.into_par_iter().enumerate().map(piece).collect())
    }

    /// Replaces each value by its residual, scaled so that its square is the row's contribution to the variance. One
    /// noise variance is fitted to all columns together, unless it is given, and is returned. Rows that are in no piece keep
    /// their values.
    pub(super) fn take_residuals(&self, values: &mut Mat<f64>, noise: Option<f64>) -> f64 {
        let rotate = |piece: &Piece| {
            let own = contrasts(values, &piece.rows);
            (own.norm_max() > 0.0).then(|| piece.eigenvectors.transpose() * own)
        };
        let rotated: Vec<(&Piece, Mat<f64>)> =
            self.0.par_iter().filter_map(|piece| Some((piece, rotate(piece)?))).collect();
        let noise = noise.unwrap_or_else(|| if rotated.is_empty() { 1.0 } else { fit_noise(&rotated) });
        let found: Vec<_> = rotated.into_par_iter().map(|(piece, own)| (piece, piece.residuals(own, noise))).collect();
        // A piece whose values are constant was skipped above, and its residuals are 0.
        self.0.iter().flat_map(|piece| &piece.rows).for_each(|&row| values.row_mut(row as usize).fill(0.0));
        for (&row, own) in found.iter().flat_map(|(piece, residuals)| piece.rows.iter().zip(residuals.row_iter())) {
            values.row_mut(row as usize).copy_from(own);
        }
        noise
    }
}

impl Piece {
    /// Returns the scaled residuals of values `y`, which are given `rotated` into the eigenvector basis.
    ///
    /// Let P be the inverse of the covariance, mix plus noise. Then `(Py)ᵢ / Pᵢᵢ` is value i minus its prediction from
    /// all the others (Rasmussen and Williams, *Gaussian Processes for Machine Learning*, section 5.4.2).
    fn residuals(&self, mut rotated: Mat<f64>, noise: f64) -> Mat<f64> {
        let (mut diagonal, mut squares) = (vec![0.0; self.rows.len()], vec![0.0; self.rows.len()]);
        for (index, precision) in self.eigenvalues.iter().map(|value| (value + noise).recip()).enumerate() {
            rotated.row_mut(index).iter_mut().for_each(|x| *x *= precision);
            let eigenvector = self.eigenvectors.col_as_slice(index);
            for ((diagonal, squares), x) in diagonal.iter_mut().zip(&mut squares).zip(eigenvector) {
                *diagonal += x * x * precision;
                *squares += x * x * precision * precision;
            }
        }
        let mut residuals = &self.eigenvectors * rotated;
        for (row, (diagonal, squares)) in diagonal.into_iter().zip(squares).enumerate() {
            // Both scale factors preserve the variance of pure noise. The leave-one-out factor overstates the error of
            // a smooth label, because it predicts across a gap at the omitted row, and the real sample has no such gap.
            let left_out = squares.recip();
            let modelled = self.imbalance.map_or(left_out, |imbalance| (imbalance + noise) / diagonal);
            let gain = (MODEL_WEIGHT * modelled + (1.0 - MODEL_WEIGHT) * left_out).sqrt();
            residuals.row_mut(row).iter_mut().for_each(|x| *x *= gain);
        }
        residuals
    }
}

/// Takes these rows of the values and centres each column. The first value is subtracted before the mean is taken, so
/// that a constant column becomes exactly 0.
fn contrasts(values: &Mat<f64>, rows: &[u32]) -> Mat<f64> {
    let mut own = Mat::from_fn(rows.len(), values.ncols(), |index, column| values[(rows[index] as usize, column)]);
    for column in 0..own.ncols() {
        let (first, values) = (own[(0, column)], own.col_as_slice_mut(column));
        let shift = mean(values.iter().map(|x| x - first));
        values.iter_mut().for_each(|x| *x = *x - first - shift);
    }
    own
}

fn add_scaled(sum: &mut Mat<f64>, factor: f64, term: &Mat<f64>) {
    faer::zip!(sum, term).for_each(|faer::unzip!(sum, x)| *sum += factor * x);
}

/// The Frobenius inner product, which is `tr(AB)` for symmetric matrices.
fn inner(a: &Mat<f64>, b: &Mat<f64>) -> f64 {
    (0..a.ncols()).map(|column| dot(a.col_as_slice(column), b.col_as_slice(column))).sum()
}

/// Fits each term's coefficient by restricted maximum likelihood (REML), and scales them so that the mix has a variance
/// of 1. For each piece, `training` holds the terms' kernel matrices and the centred labels.
fn fit_mix(training: &[(Vec<Mat<f64>>, Mat<f64>)], terms: usize) -> Vec<f64> {
    let freedom: f64 = training.iter().map(|(_, labels)| labels.nrows() as f64 - 1.0).sum();
    let trace = |term: usize| training.iter().map(|own| own.0[term].diagonal().column_vector().sum()).sum::<f64>();
    let variances: Vec<f64> = (0..terms).map(|term| trace(term) / freedom).collect();
    let start = |&variance: &f64| if variance > 1e-9 { 0.5 / terms as f64 / variance } else { 0.0 };
    // The terms start with equal parts of half the variance. The last entry is the noise, which has the other half.
    let mut shares: Vec<f64> = variances.iter().map(start).chain([0.5]).collect();
    let largest = training.iter().map(|(_, labels)| labels.norm_max()).fold(0.0, f64::max);
    for _ in (0..FITTING_STEPS).filter(|_| largest > 0.0) {
        // For each term K, compute `yᵀPKPy` and its expectation under the model, `tr(PK)`. They are equal at the
        // maximum of the likelihood, so each iteration multiplies the term's coefficient by their ratio.
        let of_piece = |(kernels, labels): &(Vec<Mat<f64>>, Mat<f64>)| {
            let (size, noise) = (labels.nrows(), shares[terms]);
            let mut covariance = Mat::from_fn(size, size, |i, j| 1.0 / size as f64 + if i == j { noise } else { 0.0 });
            kernels.iter().zip(&shares).for_each(|(kernel, &share)| add_scaled(&mut covariance, share, kernel));
            let precision = cholesky(covariance).inverse();
            let solved = &precision * labels * Scale(largest.recip());
            let products = &solved * solved.transpose();
            let of_noise =
                (solved.squared_norm_l2(), precision.diagonal().column_vector().sum() - (1.0 + noise).recip());
            let of_terms = kernels.iter().map(|kernel| (inner(&products, kernel), inner(&precision, kernel)));
            of_terms.chain([of_noise]).collect()
        };
        let found: Vec<Vec<(f64, f64)>> = training.par_iter().map(of_piece).collect();
        for (term, share) in shares.iter_mut().enumerate().filter(|(_, share)| **share > 0.0) {
            let (observed, expected) =
                found.iter().fold((0.0, 0.0), |sum, own| (sum.0 + own[term].0, sum.1 + own[term].1));
            *share *= observed.max(0.0) / expected.max(f64::MIN_POSITIVE);
        }
        let total = dot(&shares, &variances) + shares[terms];
        shares.iter_mut().for_each(|share| *share /= total);
        shares[terms] = shares[terms].max(2f64.powi(*NOISE_POWERS.start()));
    }
    let total = dot(&shares, &variances).max(f64::MIN_POSITIVE);
    shares[..terms].iter().map(|share| share / total).collect()
}

/// Fits the noise variance, relative to a variance of 1 for the mix. It uses the posterior mean of the noise's share of
/// the total variance, because the maximum likelihood of a few labels of pure noise is often at no noise at all.
fn fit_noise(rotated: &[(&Piece, Mat<f64>)]) -> f64 {
    let largest = rotated.iter().map(|(_, values)| values.norm_max()).fold(f64::MIN_POSITIVE, f64::max);
    let energy = |row: faer::RowRef<'_, f64>| row.iter().map(|x| (x / largest).powi(2)).sum::<f64>();
    // For each eigenvector: its eigenvalue, and the sum of the squared values along it.
    let energies = rotated.iter().flat_map(|(piece, own)| piece.eigenvalues.iter().zip(own.row_iter().map(energy)));
    let energies: Vec<(&f64, f64)> = energies.collect();
    // The noise's share and its log posterior density, with the overall scale of the values profiled out.
    let posterior = |noise: f64| {
        let log_determinant: f64 = energies.iter().map(|&(value, _)| (value + noise).ln()).sum();
        let misfit: f64 = energies.iter().map(|&(value, energy)| energy / (value + noise)).sum();
        let likelihood = -(log_determinant + energies.len() as f64 * misfit.ln()) / 2.0;
        let share = noise / (1.0 + noise);
        (share, likelihood + share.ln() + NOISE_PRIOR * (1.0 - share).ln())
    };
    let grid: Vec<(f64, f64)> = NOISE_POWERS.map(|power| posterior(2f64.powi(power))).collect();
    let best = grid.iter().map(|point| point.1).fold(f64::MIN, f64::max);
    let (shares, densities): (Vec<f64>, Vec<f64>) = grid.iter().map(|point| (point.0, (point.1 - best).exp())).unzip();
    let share = dot(&shares, &densities) / densities.iter().sum::<f64>();
    share / (1.0 - share)
}
