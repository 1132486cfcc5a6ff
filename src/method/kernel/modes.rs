//! The full graph's slowest eigenvectors, roughly: the coarse graph's, smoothed on the full graph and
//! then turned within their span (Rayleigh–Ritz). They follow a border between clusters row by row,
//! where cells cannot. The cost is five sparse products with a block of 32 vectors.

use faer::{Mat, MatRef};
use rayon::prelude::*;

use super::heat::Coarse;
use super::sweep::{FUNCTIONS, Row, smooth, sweep};
use crate::method::graph::Adjacency;
use crate::method::math::dense::{eigen, narrow, widen};

/// Steps of a lazy walk that wear the cells' edges off the coarse modes, and what the neighbours count for in one,
/// beside 1 for the row itself.
const SMOOTHING_STEPS: usize = 4;
const NEIGHBOUR_SHARE: f32 = 4.0;
/// A flat mode counts for more than the kernel's terms, so that the weights integrate it nearly exactly.
const FLAT_GAIN: f64 = 3.0;
/// Modes fade this much faster than in the heat term, so that only those of real clusters are held to.
const FADING: f64 = 30.0;
/// A mode of kurtosis κ lives on about 1/κ of the rows. It is used if this many labels should fall there.
const LABELS_ON_A_MODE: f64 = 8.0;

const PIECE: usize = 4096;

/// For each row, `FLAT_GAIN · φ / (1 + FADING · τλ)` for each mode φ of mean 0 and variance 1 with Laplacian eigenvalue λ.
/// A mode that lives on too few rows for `budget` of them to measure it is left at 0.
pub(super) fn features(coarse: &Coarse, graph: &Adjacency, frame_rows: usize, time: f64, budget: f64) -> Vec<Row> {
    let cells = coarse.shapes.nrows();
    // The constant is among the slowest coarse modes, and centring removes it.
    let of_cell: Vec<Row> = (0..cells)
        .map(|cell| std::array::from_fn(|mode| if mode < cells { coarse.shapes[(cell, mode)] } else { 0.0 }))
        .collect();
    let mut modes: Vec<Row> = coarse.cell.par_iter().map(|&cell| of_cell[cell as usize]).collect();
    let mut scratch = smooth(graph, &mut modes, SMOOTHING_STEPS, NEIGHBOUR_SHARE);
    let size: f64 = means(&modes, |x| x * x).iter().sum();
    let mean = means(&modes[..frame_rows], |x| x).map(|mean| mean as f32);
    modes.par_iter_mut().for_each(|row| row.iter_mut().zip(&mean).for_each(|(x, mean)| *x -= mean));

    let (spreads, axes) = eigen(mean_products(&modes, &modes).as_ref());
    let unit = |mode: usize| if spreads[mode] > 1e-6 * size { spreads[mode].sqrt().recip() } else { 0.0 };
    let whiten = Mat::from_fn(FUNCTIONS, FUNCTIONS, |i, j| axes[(i, j)] * unit(j));
    sweep(graph, &modes, &mut scratch, |degree| [degree, -1.0]);
    let (rates, turn) = eigen((whiten.transpose() * mean_products(&modes, &scratch) * &whiten).as_ref());
    let turn = narrow((whiten * turn).as_ref());
    modes.par_chunks_mut(PIECE).for_each(|rows| {
        let turned = turn.transpose() * columns(rows);
        rows.iter_mut().enumerate().for_each(|(at, row)| row.copy_from_slice(turned.col_as_slice(at)));
    });

    let kurtosis = means(&modes, |x| x * x * x * x);
    let gain = |mode: usize| {
        if budget > LABELS_ON_A_MODE * kurtosis[mode] {
            FLAT_GAIN / (1.0 + FADING * time * rates[mode].max(0.0))
        } else {
            0.0
        }
    };
    let gains: Row = std::array::from_fn(|mode| gain(mode) as f32);
    modes.par_iter_mut().for_each(|row| row.iter_mut().zip(&gains).for_each(|(x, gain)| *x *= gain));
    modes
}

fn columns(rows: &[Row]) -> MatRef<'_, f32> {
    MatRef::from_column_major_slice(rows.as_flattened(), FUNCTIONS, rows.len())
}

fn mean_products(a: &[Row], b: &[Row]) -> Mat<f64> {
    let product = |(a, b): (&[Row], &[Row])| widen(columns(a)) * widen(columns(b)).transpose();
    let pieces: Vec<Mat<f64>> = a.par_chunks(512).zip(b.par_chunks(512)).map(product).collect();
    pieces.iter().fold(Mat::zeros(FUNCTIONS, FUNCTIONS), |sum, piece| sum + piece) * faer::Scale(1.0 / a.len() as f64)
}

/// The mean of `of` each mode.
fn means(rows: &[Row], of: impl Fn(f64) -> f64 + Sync) -> [f64; FUNCTIONS] {
    let piece = |rows: &[Row]| {
        let mut sums = [0.0; FUNCTIONS];
        rows.iter().for_each(|row| sums.iter_mut().zip(row).for_each(|(sum, &x)| *sum += of(f64::from(x))));
        sums
    };
    let pieces: Vec<[f64; FUNCTIONS]> = rows.par_chunks(PIECE).map(piece).collect();
    std::array::from_fn(|mode| pieces.iter().map(|sums| sums[mode]).sum::<f64>() / rows.len() as f64)
}
