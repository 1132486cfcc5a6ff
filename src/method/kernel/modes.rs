//! Approximates the 32 smoothest eigenvectors of the graph's Laplacian, which are called its *modes*.
//!
//! A mode with a small eigenvalue is nearly constant within each cluster of rows. So a sample whose weights match the
//! modes' means gives each cluster its correct share.
//!
//! The *coarse graph* has one vertex for each *cell*, a k-means cluster of rows (see [`super::coarse`]). Its modes are
//! the starting point. They are smoothed on the full graph, and then rotated within their span by the Rayleigh–Ritz
//! method. The result follows a border between clusters row by row, which the coarse graph's cells cannot do. The cost
//! is five products of the graph with a block of 32 vectors.
//!
//! The *frame rows* are the first `frame_rows` rows. They are a random sample of the population, so only they count in
//! its means.

use faer::{Mat, MatRef};
use rayon::prelude::*;

use super::coarse::CoarseGraph;
use super::sweep::{FUNCTIONS, WideRow, smooth, sweep};
use crate::method::graph::Adjacency;
use crate::method::math::dense::{eigen, narrow, widen};
use crate::method::math::{Points, vectorised};

/// The number of lazy walk steps that smooth away the jumps between the cells of the coarse modes.
const SMOOTHING_STEPS: usize = 4;
/// In those steps, edge weights are multiplied by this while the row itself has weight 1, so few steps are needed.
const NEIGHBOUR_SHARE: f32 = 4.0;
/// The factor on a mode of eigenvalue 0. It is large compared with the other quantities that the sample's weights try
/// to match, so that the sample's weights match such a mode's mean almost exactly.
const MAX_GAIN: f64 = 3.0;
/// As the eigenvalue grows, a mode's factor falls this many times faster than the factor `1 / (1 + τλ)` of heat that
/// has diffused for a time τ. Only the modes of well-separated clusters therefore keep much weight.
const DECAY: f64 = 30.0;
/// A mode of kurtosis κ is concentrated on about 1/κ of the rows. It is used only if more than this many labels are
/// expected among those rows.
const MIN_LABELS_ON_MODE: f64 = 8.0;

/// The number of rows in one parallel task.
const CHUNK_ROWS: usize = 4096;

/// Each row's value in each mode.
///
/// A mode φ has mean 0 over the frame rows and variance 1. With eigenvalue λ and diffusion time τ, it is returned as
/// `MAX_GAIN · φ / (1 + DECAY · τλ)`. A mode that is too concentrated for a sample of `budget` rows is set to 0.
pub(super) fn features(
    coarse: &CoarseGraph,
    cell_of_row: &[u32],
    graph: &Adjacency,
    frame_rows: usize,
    time: f64,
    budget: f64,
) -> Points {
    let shapes = coarse.smoothest_modes(FUNCTIONS);
    // The smoothest coarse modes span the constant function, which the centring below removes.
    let of_cell: Vec<WideRow> = (0..shapes.nrows())
        .map(|cell| std::array::from_fn(|mode| if mode < shapes.ncols() { shapes[(cell, mode)] } else { 0.0 }))
        .collect();
    let mut modes: Vec<WideRow> = cell_of_row.par_iter().map(|&cell| of_cell[cell as usize]).collect();
    let mut scratch = smooth(graph, &mut modes, SMOOTHING_STEPS, NEIGHBOUR_SHARE);
    let size: f64 = means(&modes, |x| x * x).iter().sum();
    let mean = means(&modes[..frame_rows], |x| x).map(|mean| mean as f32);
    modes.par_iter_mut().for_each(|row| row.iter_mut().zip(&mean).for_each(|(x, mean)| *x -= mean));

    // Rayleigh–Ritz: make the modes orthonormal, and then diagonalise the Laplacian within their span.
    let (variances, axes) = eigen(mean_products(&modes, &modes).as_ref());
    let factor = |mode: usize| if variances[mode] > 1e-6 * size { variances[mode].sqrt().recip() } else { 0.0 };
    let whiten = Mat::from_fn(FUNCTIONS, FUNCTIONS, |i, j| axes[(i, j)] * factor(j));
    sweep(graph, &modes, &mut scratch, |degree| [degree, -1.0]);
    let (rates, rotation) = eigen((whiten.transpose() * mean_products(&modes, &scratch) * &whiten).as_ref());
    let rotation = narrow((whiten * rotation).as_ref());
    modes.par_chunks_mut(CHUNK_ROWS).for_each(|rows| {
        let rotated = rotation.transpose() * columns(rows);
        rows.iter_mut().enumerate().for_each(|(at, row)| row.copy_from_slice(rotated.col_as_slice(at)));
    });

    let kurtosis = means(&modes, |x| x * x * x * x);
    let gain = |mode: usize| (MAX_GAIN / (1.0 + DECAY * time * rates[mode].max(0.0))) as f32;
    let is_measurable = |mode: usize| budget > MIN_LABELS_ON_MODE * kurtosis[mode];
    let gains: WideRow = std::array::from_fn(|mode| if is_measurable(mode) { gain(mode) } else { 0.0 });
    modes.par_iter_mut().for_each(|row| row.iter_mut().zip(&gains).for_each(|(x, gain)| *x *= gain));
    Points::new(FUNCTIONS, modes.into_flattened())
}

/// A view of `rows` as a matrix with one column for each of them.
fn columns(rows: &[WideRow]) -> MatRef<'_, f32> {
    MatRef::from_column_major_slice(rows.as_flattened(), FUNCTIONS, rows.len())
}

/// `aᵀb / n` for two matrices of `n` rows, summed in `f32` over short pieces and then in `f64`.
fn mean_products(a: &[WideRow], b: &[WideRow]) -> Mat<f64> {
    let product = |(a, b): (&[WideRow], &[WideRow])| widen((columns(a) * columns(b).transpose()).as_ref());
    let pieces: Vec<Mat<f64>> = a.par_chunks(512).zip(b.par_chunks(512)).map(product).collect();
    pieces.iter().fold(Mat::zeros(FUNCTIONS, FUNCTIONS), |sum, piece| sum + piece) * faer::Scale(1.0 / a.len() as f64)
}

/// For each mode, the mean over `rows` of `of(value)`.
fn means(rows: &[WideRow], of: impl Fn(f64) -> f64 + Sync) -> [f64; FUNCTIONS] {
    let piece = |rows: &[WideRow]| {
        let mut sums = [0.0; FUNCTIONS];
        vectorised(
            #[inline(always)]
            || {
                for row in rows {
                    sums.iter_mut().zip(row).for_each(|(sum, &x)| *sum += of(f64::from(x)));
                }
                sums
            },
        )
    };
    let pieces: Vec<[f64; FUNCTIONS]> = rows.par_chunks(CHUNK_ROWS).map(piece).collect();
    std::array::from_fn(|mode| pieces.iter().map(|sums| sums[mode]).sum::<f64>() / rows.len() as f64)
}
