//! The full graph's slowest eigenvectors, roughly: the coarse graph's, smoothed on the full graph and
//! then turned within their span (Rayleigh–Ritz). They follow a border between clusters row by row,
//! where cells cannot. The cost is a dozen sparse products with a block of 32 vectors.

use faer::{Mat, MatRef};
use rayon::prelude::*;

use super::heat::Coarse;
use crate::method::graph::Adjacency;
use crate::method::math::dense::{eigen, narrow, widen};
use crate::method::math::vectorised;

/// Steps of a lazy walk that wear the cells' edges off the coarse modes, and what the neighbours count for in one,
/// beside 1 for the row itself.
const SMOOTHING_STEPS: usize = 9;
const NEIGHBOUR_SHARE: f32 = 4.0;
/// A flat mode counts for more than the kernel's terms, so that the weights integrate it nearly exactly.
const FLAT_GAIN: f64 = 3.0;
/// Modes fade this much faster than in the heat term, so that only those of real clusters are held to.
const FADING: f64 = 30.0;
/// A mode of kurtosis κ lives on about 1/κ of the rows. It is used if this many labels should fall there.
const LABELS_ON_A_MODE: f64 = 8.0;

pub(super) const COUNT: usize = 32;
const PIECE: usize = 4096;

pub(super) type Row = [f32; COUNT];

/// For each row, `FLAT_GAIN · φ / (1 + FADING · τλ)` for each mode φ of mean 0 and variance 1 with Laplacian eigenvalue λ.
/// A mode that lives on too few rows for `budget` of them to measure it is left at 0.
pub(super) fn features(coarse: &Coarse, sorted: &Sorted, frame_rows: usize, time: f64, budget: f64) -> Vec<Row> {
    let cells = coarse.shapes.nrows();
    // The constant is among the slowest coarse modes, and centring removes it.
    let of_cell: Vec<Row> = (0..cells)
        .map(|cell| std::array::from_fn(|mode| if mode < cells { coarse.shapes[(cell, mode)] } else { 0.0 }))
        .collect();
    let mut modes: Vec<Row> = sorted.rows.par_iter().map(|&row| of_cell[coarse.cell[row as usize] as usize]).collect();
    let mut scratch = vec![[0.0; COUNT]; modes.len()];
    for _ in 0..SMOOTHING_STEPS {
        sorted.sweep(&modes, &mut scratch, |degree| {
            [1.0, NEIGHBOUR_SHARE].map(|share| share / (1.0 + NEIGHBOUR_SHARE * degree))
        });
        std::mem::swap(&mut modes, &mut scratch);
    }
    let size: f64 = means(&modes, |_| true, |x| x * x).iter().sum();
    let mean = means(&modes, |at| (sorted.rows[at] as usize) < frame_rows, |x| x).map(|mean| mean as f32);
    modes.par_iter_mut().for_each(|row| row.iter_mut().zip(&mean).for_each(|(x, mean)| *x -= mean));

    let (spreads, axes) = eigen(mean_products(&modes, &modes).as_ref());
    let unit = |mode: usize| if spreads[mode] > 1e-6 * size { spreads[mode].sqrt().recip() } else { 0.0 };
    let whiten = Mat::from_fn(COUNT, COUNT, |i, j| axes[(i, j)] * unit(j));
    sorted.sweep(&modes, &mut scratch, |degree| [degree, -1.0]);
    let (rates, turn) = eigen((whiten.transpose() * mean_products(&modes, &scratch) * &whiten).as_ref());
    let turn = narrow((whiten * turn).as_ref());
    modes.par_chunks_mut(PIECE).for_each(|rows| {
        let turned = turn.transpose() * columns(rows);
        rows.iter_mut().enumerate().for_each(|(at, row)| row.copy_from_slice(turned.col_as_slice(at)));
    });

    let kurtosis = means(&modes, |_| true, |x| x * x * x * x);
    let gain = |mode: usize| {
        if budget > LABELS_ON_A_MODE * kurtosis[mode] {
            FLAT_GAIN / (1.0 + FADING * time * rates[mode].max(0.0))
        } else {
            0.0
        }
    };
    let gains: Row = std::array::from_fn(|mode| gain(mode) as f32);
    scratch
        .par_iter_mut()
        .zip(&sorted.places)
        .for_each(|(out, &at)| *out = std::array::from_fn(|mode| modes[at as usize][mode] * gains[mode]));
    scratch
}

/// The graph with its rows sorted by cell, so that a row's neighbours are near it in memory.
pub(super) struct Sorted {
    rows: Vec<u32>,
    places: Vec<u32>,
    /// For each piece of rows: their numbers of edges, and all those edges.
    pieces: Vec<(Vec<u32>, Vec<Edge>)>,
}

type Edge = (u32, f32);

impl Sorted {
    pub(super) fn new(graph: &Adjacency, cell: &[u32]) -> Self {
        let mut rows: Vec<u32> = (0..cell.len() as u32).collect();
        rows.par_sort_unstable_by_key(|&row| (cell[row as usize], row));
        let mut places = vec![0; rows.len()];
        rows.iter().zip(0..).for_each(|(&row, at)| places[row as usize] = at);
        let piece = |rows: &[u32]| {
            let (mut counts, mut edges) = (Vec::new(), Vec::new());
            for &row in rows {
                let before = edges.len();
                edges.extend(graph.edges(row).map(|(other, weight)| (places[other as usize], weight)));
                counts.push((edges.len() - before) as u32);
            }
            (counts, edges)
        };
        Self { pieces: rows.par_chunks(PIECE).map(piece).collect(), rows, places }
    }

    /// Sets each row to a mixture of itself and the weighted sum of its neighbours, in the shares that
    /// `shares` gives for its degree.
    fn sweep(&self, from: &[Row], out: &mut [Row], shares: fn(f32) -> [f32; 2]) {
        out.par_chunks_mut(PIECE).zip(from.par_chunks(PIECE)).zip(&self.pieces).for_each(
            |((out, own), (counts, edges))| {
                vectorised(
                    #[inline(always)]
                    || {
                        let mut edges = edges.iter();
                        for ((out, own), &count) in out.iter_mut().zip(own).zip(counts) {
                            let (mut around, mut degree) = ([0.0f32; COUNT], 0.0);
                            for &(other, weight) in edges.by_ref().take(count as usize) {
                                degree += weight;
                                add_scaled(&mut around, weight, from[other as usize]);
                            }
                            let [kept, taken] = shares(degree);
                            *out = [0.0; COUNT];
                            add_scaled(out, kept, *own);
                            add_scaled(out, taken, around);
                        }
                    },
                );
            },
        );
    }
}

#[inline(always)]
fn add_scaled(sum: &mut Row, factor: f32, row: Row) {
    sum.iter_mut().zip(&row).for_each(|(sum, x)| *sum += factor * x);
}

fn columns(rows: &[Row]) -> MatRef<'_, f32> {
    MatRef::from_column_major_slice(rows.as_flattened(), COUNT, rows.len())
}

fn mean_products(a: &[Row], b: &[Row]) -> Mat<f64> {
    let product = |(a, b): (&[Row], &[Row])| widen(columns(a)) * widen(columns(b)).transpose();
    let pieces: Vec<Mat<f64>> = a.par_chunks(512).zip(b.par_chunks(512)).map(product).collect();
    pieces.iter().fold(Mat::zeros(COUNT, COUNT), |sum, piece| sum + piece) * faer::Scale(1.0 / a.len() as f64)
}

/// The mean of `of` each mode, over the rows that are `counted`.
fn means(rows: &[Row], counted: impl Fn(usize) -> bool, of: impl Fn(f64) -> f64) -> [f64; COUNT] {
    let (mut sums, mut count) = ([0.0; COUNT], 0.0);
    for (_, row) in rows.iter().enumerate().filter(|(at, _)| counted(*at)) {
        sums.iter_mut().zip(row).for_each(|(sum, &x)| *sum += of(f64::from(x)));
        count += 1.0;
    }
    sums.map(|sum| sum / count)
}
