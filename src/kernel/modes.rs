//! The full graph's slowest eigenvectors, roughly: the coarse graph's, smoothed on the full graph and
//! then turned within their span (Rayleigh–Ritz). They follow a border between clusters row by row,
//! where cells cannot. The cost is a dozen sparse products with a block of 32 vectors.

use faer::{Mat, MatRef};
use rayon::prelude::*;

use super::heat::Coarse;
use crate::graph::Adjacency;
use crate::math::dense::{eigen, narrow, widen};
use crate::math::vectorised;

pub(super) const COUNT: usize = 32;
const PIECE: usize = 4096;

pub(super) type Row = [f32; COUNT];

/// For each row, `2φ / (1 + 30τλ)` for each mode φ of mean 0 and variance 1 with Laplacian eigenvalue λ.
/// A mode that lives on too few rows for `budget` of them to measure it is left at 0.
pub(super) fn features(coarse: &Coarse, graph: &Adjacency, fair: usize, time: f64, budget: f64) -> Vec<Row> {
    let cells = coarse.shapes.nrows();
    // The constant is among the slowest coarse modes, and centring removes it.
    let of_cell: Vec<Row> = (0..cells)
        .map(|cell| std::array::from_fn(|mode| if mode < cells { coarse.shapes[(cell, mode)] } else { 0.0 }))
        .collect();
    let mut modes: Vec<Row> = coarse.cell.iter().map(|&cell| of_cell[cell as usize]).collect();
    let mut spare = vec![[0.0; COUNT]; modes.len()];
    for _ in 0..10 {
        sweep(
            graph,
            &modes,
            &mut spare,
            #[inline(always)]
            |own, around, degree| (own + 4.0 * around) / (1.0 + 4.0 * degree),
        );
        std::mem::swap(&mut modes, &mut spare);
    }
    let size = modes.iter().flatten().map(|&x| f64::from(x * x)).sum::<f64>() / modes.len() as f64;
    let mean = column_means(&modes[..fair], |x| x);
    modes.par_iter_mut().for_each(|row| row.iter_mut().zip(mean).for_each(|(x, mean)| *x -= mean as f32));

    let (spreads, axes) = eigen(mean_products(&modes, &modes).as_ref());
    let unit = |mode: usize| if spreads[mode] > 1e-6 * size { spreads[mode].sqrt().recip() } else { 0.0 };
    let whiten = Mat::from_fn(COUNT, COUNT, |i, j| axes[(i, j)] * unit(j));
    sweep(
        graph,
        &modes,
        &mut spare,
        #[inline(always)]
        |own, around, degree| degree * own - around,
    );
    let (rates, turn) = eigen((whiten.transpose() * mean_products(&modes, &spare) * &whiten).as_ref());
    drop(spare);
    let turn = narrow((whiten * turn).as_ref());
    modes.par_chunks_mut(PIECE).for_each(|rows| {
        let turned = turn.transpose() * columns(rows);
        rows.iter_mut().enumerate().for_each(|(at, row)| row.copy_from_slice(turned.col_as_slice(at)));
    });

    let kurtosis = column_means(&modes, |x| x.powi(4));
    let gain = |mode: usize| {
        if budget > 8.0 * kurtosis[mode] { 2.0 / (1.0 + 30.0 * time * rates[mode].max(0.0)) } else { 0.0 }
    };
    let gains: Row = std::array::from_fn(|mode| gain(mode) as f32);
    modes.par_iter_mut().for_each(|row| row.iter_mut().zip(gains).for_each(|(x, gain)| *x *= gain));
    modes
}

/// Sets each value to `update(its own, the weighted sum of its neighbours', its degree)`.
fn sweep(graph: &Adjacency, from: &[Row], out: &mut [Row], update: impl Fn(f32, f32, f32) -> f32 + Sync) {
    out.par_chunks_mut(PIECE).enumerate().for_each(|(piece, out)| {
        vectorised(
            #[inline(always)]
            || {
                for (row, out) in (piece * PIECE..).zip(out) {
                    let (mut around, mut degree) = ([0.0; COUNT], 0.0);
                    for (other, weight) in graph.edges(row as u32) {
                        degree += weight;
                        around.iter_mut().zip(&from[other as usize]).for_each(|(sum, x)| *sum += weight * x);
                    }
                    for ((out, &own), around) in out.iter_mut().zip(&from[row]).zip(around) {
                        *out = update(own, around, degree);
                    }
                }
            },
        );
    });
}

fn columns(rows: &[Row]) -> MatRef<'_, f32> {
    MatRef::from_column_major_slice(rows.as_flattened(), COUNT, rows.len())
}

fn mean_products(a: &[Row], b: &[Row]) -> Mat<f64> {
    let pieces: Vec<Mat<f64>> = a
        .par_chunks(PIECE)
        .zip(b.par_chunks(PIECE))
        .map(|(a, b)| widen(columns(a)) * widen(columns(b)).transpose())
        .collect();
    pieces.iter().fold(Mat::zeros(COUNT, COUNT), |sum, piece| sum + piece) * faer::Scale(1.0 / a.len() as f64)
}

fn column_means(rows: &[Row], of: impl Fn(f64) -> f64) -> [f64; COUNT] {
    let mut sums = [0.0; COUNT];
    rows.iter().for_each(|row| sums.iter_mut().zip(row).for_each(|(sum, &x)| *sum += of(f64::from(x))));
    sums.map(|sum| sum / rows.len() as f64)
}
