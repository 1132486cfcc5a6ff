//! The part of the kernel that depends on the Euclidean distance between two rows' coordinates.
//!
//! It is the sum of the distance itself, which compares rows however far apart they are, and a bell curve of the
//! distance, which favours labels that vary smoothly. This module computes the *gap*, a dissimilarity that the kernel
//! subtracts.
//!
//! The *kernel* is the similarity between two rows by which a sample is spread out and weighted.

use rayon::prelude::*;

use super::averages::{SUM_CHUNK_ROWS, on_sampled_pairs, scale_factor, weighted_sum};
use crate::method::math::{Panels, Points, quantile, squared_distance};

/// Two rows count as duplicates if their squared distance is no larger than this.
const DUPLICATE_DISTANCE: f64 = 1e-18;

#[derive(Clone, Copy)]
pub(super) struct Distance {
    /// The factors on the plain distance and on the bell curve.
    plain: f32,
    bell: f32,
    /// The factor on the squared distance within the bell curve. It is set from the median distance between rows.
    steepness: f32,
}

impl Distance {
    /// Scales the plain distance and the bell curve so that their means over pairs of rows are the given weights.
    pub(super) fn new(points: &Points, plain_weight: f64, bell_weight: f64) -> Self {
        let mut squares = on_sampled_pairs(points.len(), |a, b| points.squared(a, b));
        let pairs = squares.len() as f64;
        squares.retain(|&squared| squared > DUPLICATE_DISTANCE);
        let steepness = (0.5 / quantile(&mut squares, 0.5).max(DUPLICATE_DISTANCE)) as f32;
        let mean_gap = |plain: f32, bell: f32| -> f64 {
            squares.iter().map(|&squared| f64::from(Self { plain, bell, steepness }.gap(squared as f32)) / pairs).sum()
        };
        let plain = scale_factor(plain_weight, mean_gap(1.0, 0.0));
        Self { plain, bell: scale_factor(bell_weight, mean_gap(0.0, 1.0)), steepness }
    }

    /// The gap between two rows with this squared distance. The bell curve is a rational quadratic kernel, which is
    /// close to a Gaussian and much cheaper to compute.
    #[inline(always)]
    pub(super) fn gap(self, squared: f32) -> f32 {
        let root = 1.0 / (1.0 + self.steepness * squared);
        self.plain * squared.sqrt() + self.bell * (1.0 - (root * root) * (root * root))
    }

    /// For each of `rows`, the sum of its gaps to the first `count` points, which are weighted by `masses` if given.
    pub(super) fn summed_gaps(self, points: &Points, count: usize, masses: Option<&[f32]>, rows: &[u32]) -> Vec<f64> {
        let (dims, views) = (points.dims(), points.views(rows));
        // Dot products are faster than differences. They lose distances below about 0.001, which hardly change a sum.
        let origin = vec![0.0; dims];
        let norms = Vec::from_iter(views.iter().map(|row| squared_distance(row, &origin)));
        let of_chunk = |(chunk, values): (usize, &[f32])| {
            let others = Vec::from_iter(values.chunks_exact(dims).map(|row| squared_distance(row, &origin)));
            let (mut sums, mut squares) = (vec![0.0; rows.len()], vec![0.0; others.len()]);
            Panels::new(dims, values.chunks_exact(dims)).products(
                &views,
                #[inline(always)]
                |query, first, products| {
                    let (squares, own) = (&mut squares[..products.len()], norms[query]);
                    for ((square, product), other) in squares.iter_mut().zip(products).zip(&others[first..]) {
                        *square = (own + other - 2.0 * product).abs();
                    }
                    sums[query] += f64::from(weighted_sum(
                        squares,
                        masses.map(|masses| &masses[chunk * SUM_CHUNK_ROWS + first..]),
                        #[inline(always)]
                        |squared| self.gap(squared),
                    ));
                },
            );
            sums
        };
        let chunks = points.values()[..count * dims].par_chunks(SUM_CHUNK_ROWS * dims);
        let chunks: Vec<Vec<f64>> = chunks.with_max_len(1).enumerate().map(of_chunk).collect();
        (0..rows.len()).map(|at| chunks.iter().map(|sums| sums[at]).sum()).collect()
    }
}
