//! The kernel's two terms in the distance between points: the distance itself, which sees across the
//! whole pool, and a bell curve, which favours labels that vary smoothly.

use rayon::prelude::*;

use super::{Pairs, SUMMED_AT_ONCE, weighted_sum_of};
use crate::method::math::{Panels, Points, mean, quantile};

#[derive(Clone, Copy)]
pub(super) struct Distance {
    straight: f32,
    bell: f32,
    /// What a squared distance is multiplied by in the bell.
    steepness: f32,
}

impl Distance {
    /// Terms whose means over pairs of rows are `straight` and `bell`.
    pub(super) fn new(points: &Points, pairs: &Pairs, straight: f64, bell: f64) -> Self {
        let mut squares = pairs.map(|a, b| points.squared(a, b));
        squares.retain(|&squared| squared > 1e-18);
        let apart = squares.len() as f64 / pairs.len() as f64;
        let steepness = (0.5 / quantile(&mut squares, 0.5).max(1e-18)) as f32;
        let gain = |weight: f64, straight: f32, bell: f32| {
            let alone = Self { straight, bell, steepness };
            super::gain(weight, apart * mean(squares.iter().map(|&squared| f64::from(alone.gap(squared as f32)))))
        };
        Self { straight: gain(straight, 1.0, 0.0), bell: gain(bell, 0.0, 1.0), steepness }
    }

    /// How unlike two points are. The bell is a rational quadratic: nearly a Gaussian, and much cheaper.
    #[inline(always)]
    pub(super) fn gap(self, squared: f32) -> f32 {
        let root = 1.0 / (1.0 + self.steepness * squared);
        self.straight * squared.sqrt() + self.bell * (1.0 - (root * root) * (root * root))
    }

    /// For each of `rows`, its mean gap to the first `frame_rows` points, at `masses` whose mean is 1.
    pub(super) fn mean_gaps(
        self,
        points: &Points,
        frame_rows: usize,
        masses: Option<&[f32]>,
        rows: &[u32],
    ) -> Vec<f64> {
        let (dims, views) = (points.dims(), points.views(rows));
        let pieces = points.values()[..frame_rows * dims].par_chunks(SUMMED_AT_ONCE * dims).enumerate().map(
            |(piece, values)| {
                let mut sums = vec![0.0; rows.len()];
                Panels::new(dims, values.chunks_exact(dims)).squared_distances(
                    &views,
                    #[inline(always)]
                    |query, first, squared| {
                        sums[query] += f64::from(weighted_sum_of(
                            squared,
                            masses.map(|masses| &masses[piece * SUMMED_AT_ONCE + first..]),
                            #[inline(always)]
                            |squared| self.gap(squared),
                        ));
                    },
                );
                sums
            },
        );
        let pieces: Vec<Vec<f64>> = pieces.collect();
        (0..rows.len()).map(|at| pieces.iter().map(|sums| sums[at]).sum::<f64>() / frame_rows.max(1) as f64).collect()
    }
}
