//! A model of how labels follow the features, which says how much of their variance the design removed.
//!
//! A label is a mix of the kernel's terms, plus noise. The mix is fitted once, to the labels. The noise is fitted again
//! for each estimand, since a model's errors or a group's members need not follow the features as the labels do.
//! Rows are cut into pieces of a fixed size, so time grows linearly with the labels.

use std::collections::BTreeMap;

use faer::linalg::solvers::DenseSolveCore;
use faer::{Mat, Scale};
use rayon::prelude::*;

use super::nonresponse::FEWEST_TO_FIT;
use super::regression::Covariates;
use crate::method::kernel::balance::{Balance, Term};
use crate::method::math::dense::{cholesky, eigen};
use crate::method::math::{dot, mean};

/// The mix is fitted on at most this many pieces. Two thousand labels settle its few numbers.
const FITTED_PIECES: usize = 4;
/// Steps towards the mix of greatest likelihood. Stopping early keeps a few labels from ruling any term out.
const FITTING_STEPS: usize = 9;
/// The noise's variance, beside 1 for the mix, is sought between 2 to these powers.
const NOISE_POWERS: std::ops::RangeInclusive<i32> = -13..=10;
/// The noise's share of the variance has the prior Beta(1, this), which leans towards all noise. Under a uniform one,
/// the error of 30 labels of pure noise came out 6% low.
const NOISE_PRIOR: f64 = 0.3;
/// The model's variance runs a little low, and leaving one row out runs high. The first counts at this share.
const MODEL_SHARE: f64 = 0.7;

pub(super) struct Model(Vec<Piece>);

/// Labelled rows that lie together in one block.
struct Piece {
    rows: Vec<u32>,
    /// The eigenvalues and eigenvectors of the mix, without the constant.
    spectrum: Vec<f64>,
    vectors: Mat<f64>,
    /// What the design left of the mix's variance, if that was measured.
    imbalance: Option<f64>,
}

impl Model {
    /// `labels` has a row for each of the `known` units, and these come first among the `covariates`.
    pub(super) fn fit(balance: &Balance, known: &[usize], covariates: &Covariates, labels: &Mat<f64>) -> Self {
        let mut blocks = BTreeMap::<u32, Vec<u32>>::new();
        for (row, block) in (0..).zip(known).filter_map(|(row, &at)| Some((row, balance.blocks[at]?))) {
            blocks.entry(block).or_default().push(row);
        }
        blocks.retain(|_, rows| rows.len() >= FEWEST_TO_FIT);
        let cut = |(block, rows)| covariates.regions(rows).into_iter().map(move |rows| (block, rows));
        let mut pieces: Vec<(u32, Vec<u32>)> = blocks.into_iter().flat_map(cut).collect();
        pieces.sort_by_key(|piece| std::cmp::Reverse(piece.1.len()));

        let terms = balance.terms();
        let kernel = |term: Term, rows: &[u32]| {
            balance.kernel(term, &rows.iter().map(|&row| known[row as usize] as u32).collect::<Vec<_>>())
        };
        let evidence = |(_, rows): &(u32, Vec<u32>)| {
            (terms.par_iter().map(|&term| kernel(term, rows)).collect(), contrasts(labels, rows))
        };
        let evidence: Vec<_> = pieces.par_iter().take(FITTED_PIECES).map(evidence).collect();
        let mix = fit_mix(&evidence, terms.len());
        let piece = |(at, (block, rows)): (usize, (u32, Vec<u32>))| {
            // Every term is centred, so this makes the constant the first eigenvector.
            let mut mixed = Mat::full(rows.len(), rows.len(), -1.0 / rows.len() as f64);
            for (term, &share) in mix.iter().enumerate().filter(|(_, share)| **share > 0.0) {
                match evidence.get(at) {
                    Some((kernels, _)) => add_scaled(&mut mixed, share, &kernels[term]),
                    None => add_scaled(&mut mixed, share, &kernel(terms[term], &rows)),
                }
            }
            let (spectrum, vectors) = eigen(mixed.as_ref());
            let measured = balance.imbalances.get(block as usize);
            Piece {
                spectrum: spectrum[1..].iter().map(|value| value.max(0.0)).collect(),
                vectors: vectors.subcols(1, rows.len() - 1).to_owned(),
                imbalance: measured.map(|all| terms.iter().zip(&mix).map(|(term, share)| share * all[term]).sum()),
                rows,
            }
        };
        Self(pieces.into_par_iter().enumerate().map(piece).collect())
    }

    /// Replaces values by residuals, whose squares are each row's part of the variance. The columns share one noise.
    pub(super) fn take_residuals(&self, values: &mut Mat<f64>) {
        let rotate = |piece: &Piece| {
            let own = contrasts(values, &piece.rows);
            (own.norm_max() > 0.0).then(|| piece.vectors.transpose() * own)
        };
        let rotated: Vec<(&Piece, Mat<f64>)> =
            self.0.par_iter().filter_map(|piece| Some((piece, rotate(piece)?))).collect();
        let noise = if rotated.is_empty() { 1.0 } else { fit_noise(&rotated) };
        let found: Vec<_> = rotated.into_par_iter().map(|(piece, own)| (piece, piece.residuals(own, noise))).collect();
        for piece in &self.0 {
            piece.rows.iter().for_each(|&row| values.row_mut(row as usize).fill(0.0));
        }
        for (piece, residuals) in found {
            piece
                .rows
                .iter()
                .zip(residuals.row_iter())
                .for_each(|(&row, own)| values.row_mut(row as usize).copy_from(own));
        }
    }
}

impl Piece {
    /// With P the inverse of the mix plus the noise, `(Py)ᵢ / Pᵢᵢ` is a value less its prediction from all the others.
    fn residuals(&self, mut rotated: Mat<f64>, noise: f64) -> Mat<f64> {
        let (mut diagonal, mut squares) = (vec![0.0; self.rows.len()], vec![0.0; self.rows.len()]);
        for (at, precision) in self.spectrum.iter().map(|value| (value + noise).recip()).enumerate() {
            rotated.row_mut(at).iter_mut().for_each(|x| *x *= precision);
            for ((diagonal, squares), x) in diagonal.iter_mut().zip(&mut squares).zip(self.vectors.col_as_slice(at)) {
                *diagonal += x * x * precision;
                *squares += x * x * precision * precision;
            }
        }
        let mut residuals = &self.vectors * rotated;
        for (row, (diagonal, squares)) in diagonal.into_iter().zip(squares).enumerate() {
            // Both keep the variance of pure noise. Leaving a row out opens a hole that the sample does not have.
            let left_out = squares.recip();
            let modelled = self.imbalance.map_or(left_out, |imbalance| (imbalance + noise) / diagonal);
            let gain = (MODEL_SHARE * modelled + (1.0 - MODEL_SHARE) * left_out).sqrt();
            residuals.row_mut(row).iter_mut().for_each(|x| *x *= gain);
        }
        residuals
    }
}

/// These rows of the values, less their mean.
fn contrasts(values: &Mat<f64>, rows: &[u32]) -> Mat<f64> {
    let mut own = Mat::from_fn(rows.len(), values.ncols(), |at, column| values[(rows[at] as usize, column)]);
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

fn inner(a: &Mat<f64>, b: &Mat<f64>) -> f64 {
    (0..a.ncols()).map(|column| dot(a.col_as_slice(column), b.col_as_slice(column))).sum()
}

/// What each term is multiplied by in a mix of variance 1, by restricted maximum likelihood. Each piece of
/// `evidence` has the terms' kernels and the labels.
fn fit_mix(evidence: &[(Vec<Mat<f64>>, Mat<f64>)], terms: usize) -> Vec<f64> {
    let freedom: f64 = evidence.iter().map(|(_, labels)| labels.nrows() as f64 - 1.0).sum();
    let trace = |term: usize| evidence.iter().map(|own| own.0[term].diagonal().column_vector().sum()).sum::<f64>();
    let variances: Vec<f64> = (0..terms).map(|term| trace(term) / freedom).collect();
    let start = |&variance: &f64| if variance > 1e-9 { 0.5 / terms as f64 / variance } else { 0.0 };
    // The noise comes last.
    let mut shares: Vec<f64> = variances.iter().map(start).chain([0.5]).collect();
    let largest = evidence.iter().map(|(_, labels)| labels.norm_max()).fold(0.0, f64::max);
    for _ in (0..FITTING_STEPS).filter(|_| largest > 0.0) {
        // For each term K: `yᵀPKPy`, and `tr(PK)`, which is what the model expects of that.
        let of_piece = |(kernels, labels): &(Vec<Mat<f64>>, Mat<f64>)| {
            let (size, noise) = (labels.nrows(), shares[terms]);
            let mut covariance = Mat::from_fn(size, size, |i, j| 1.0 / size as f64 + if i == j { noise } else { 0.0 });
            kernels.iter().zip(&shares).for_each(|(kernel, &share)| add_scaled(&mut covariance, share, kernel));
            let precision = cholesky(covariance).inverse();
            let solved = &precision * labels * Scale(largest.recip());
            let products = &solved * solved.transpose();
            let of_noise =
                (solved.squared_norm_l2(), precision.diagonal().column_vector().sum() - (1.0 + noise).recip());
            kernels
                .iter()
                .map(|kernel| (inner(&products, kernel), inner(&precision, kernel)))
                .chain([of_noise])
                .collect()
        };
        let found: Vec<Vec<(f64, f64)>> = evidence.par_iter().map(of_piece).collect();
        for (term, share) in shares.iter_mut().enumerate().filter(|(_, share)| **share > 0.0) {
            let (seen, expected) = found.iter().fold((0.0, 0.0), |sum, own| (sum.0 + own[term].0, sum.1 + own[term].1));
            *share *= seen.max(0.0) / expected.max(f64::MIN_POSITIVE);
        }
        let total = dot(&shares, &variances) + shares[terms];
        shares.iter_mut().for_each(|share| *share /= total);
        shares[terms] = shares[terms].max(2f64.powi(*NOISE_POWERS.start()));
    }
    let total = dot(&shares, &variances).max(f64::MIN_POSITIVE);
    shares[..terms].iter().map(|share| share / total).collect()
}

/// The noise's variance beside the mix's. Its share of both is the posterior mean, since
/// a few labels of pure noise often have their greatest likelihood at no noise at all.
fn fit_noise(rotated: &[(&Piece, Mat<f64>)]) -> f64 {
    let largest = rotated.iter().map(|(_, values)| values.norm_max()).fold(f64::MIN_POSITIVE, f64::max);
    let energy = |row: faer::RowRef<'_, f64>| row.iter().map(|x| (x / largest).powi(2)).sum::<f64>();
    let energies: Vec<(&f64, f64)> =
        rotated.iter().flat_map(|(piece, values)| piece.spectrum.iter().zip(values.row_iter().map(energy))).collect();
    let posterior = |power: i32| {
        let noise = 2f64.powi(power);
        let (volume, misfit) = energies.iter().fold((0.0, 0.0), |(volume, misfit), &(value, energy)| {
            (volume + (value + noise).ln(), misfit + energy / (value + noise))
        });
        let (share, likelihood) = (noise / (1.0 + noise), -(volume + energies.len() as f64 * misfit.ln()) / 2.0);
        (share, likelihood + share.ln() + NOISE_PRIOR * (1.0 - share).ln())
    };
    let grid: Vec<(f64, f64)> = NOISE_POWERS.map(posterior).collect();
    let best = grid.iter().map(|point| point.1).fold(f64::MIN, f64::max);
    let (shares, chances): (Vec<f64>, Vec<f64>) = grid.iter().map(|point| (point.0, (point.1 - best).exp())).unzip();
    let share = dot(&shares, &chances) / chances.iter().sum::<f64>();
    share / (1.0 - share)
}
