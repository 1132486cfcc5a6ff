//! One region's kernel: the parts, each scaled so that a row's likeness to itself is about 1, summed.

use faer::Mat;
use rayon::prelude::*;

use super::heat::{Coarse, Heat};
use super::{Terrain, modes};
use crate::graph::Adjacency;
use crate::graph::cells::Cells;
use crate::math::{Panels, Points, mean};

/// Heat is computed on a graph of this many cells.
const CELLS: usize = 1024;
/// Heat counts for less in the weights than in placement: its fine detail is what biases them most.
const HEAT_IN_WEIGHTS: f32 = 0.5;
/// What a prediction counts for, beside heat and distance at 1 each.
pub(crate) const PREDICTION: f64 = 2.0;
/// The summed variance of the standardised coordinates among the smooth functions.
const LINEAR: f64 = 4.0;

/// Rows are numbered within the region.
pub(crate) struct Region {
    /// Each row's number in the pool, ascending.
    pub(crate) rows: Vec<u32>,
    /// How many of them are in the fair sample.
    pub(crate) fair: usize,
    pub(crate) points: Points,
    pub(crate) graph: Adjacency,
    heat: Heat,
    modes: Vec<modes::Row>,
    /// Each coordinate's mean, and what its distance from that is multiplied by.
    linear: Vec<(f64, f64)>,
    /// Standardised predictions.
    scores: Option<Vec<f32>>,
    gains: Gains,
}

struct Gains {
    heat: f32,
    distance: f32,
    score: f32,
}

impl Region {
    pub(super) fn new(terrain: &Terrain, scores: Option<&[f64]>, rows: Vec<u32>, budget: f64) -> Self {
        let fair = rows.partition_point(|&row| (row as usize) < terrain.fair);
        let (points, graph) =
            rayon::join(|| terrain.points.take(&rows).tamed().evened(), || terrain.graph.among(&rows));
        // With no fair row the region gets no weight, and any centre will do.
        let counted = if fair > 0 { fair } else { rows.len() };
        let cells = Cells::new(&points, CELLS, 1);
        let (coarse, sorted) =
            rayon::join(|| Coarse::new(&cells, &graph), || modes::Sorted::new(&graph, &cells.of_row));
        let time = coarse.time(budget);
        let (modes, heat) = rayon::join(
            || modes::features(&coarse, &sorted, counted, time, budget),
            || Heat::new(&coarse, &graph, counted, time),
        );
        let scores: Option<Vec<f32>> = scores.map(|all| rows.iter().map(|&row| all[row as usize] as f32).collect());

        let sample: Vec<u32> = (0..rows.len() as u32).step_by(rows.len().div_ceil(512)).collect();
        let over_pairs = |gap: &dyn Fn(u32, u32) -> f32| {
            mean(sample.iter().flat_map(|&a| sample.iter().step_by(4).map(move |&b| f64::from(gap(a, b)))))
        };
        let gain = |weight: f64, size: f64| if size > 1e-9 { (weight / size) as f32 } else { 0.0 };
        let distance = |a: u32, b: u32| {
            points.row(a).iter().zip(points.row(b)).map(|(x, y)| (x - y) * (x - y)).sum::<f32>().sqrt()
        };
        let gains = Gains {
            heat: gain(
                1.0,
                mean(heat.between(&graph, &sample).values().iter().step_by(sample.len() + 1).copied().map(f64::from)),
            ),
            distance: gain(1.0, over_pairs(&distance)),
            score: scores
                .as_ref()
                .map_or(0.0, |s| gain(PREDICTION, over_pairs(&|a, b| (s[a as usize] - s[b as usize]).abs()))),
        };

        // The floor keeps a coordinate that is mostly rounding error from being blown up.
        let moments = points.moments(counted);
        let floor = moments.iter().map(|moment| moment.1).fold(1e-12, f64::max) / 100.0;
        let total = moments.iter().map(|moment| moment.1 / (moment.1 + floor)).sum::<f64>().max(1.0);
        let linear =
            moments.iter().map(|&(mean, variance)| (mean, (LINEAR / total / (variance + floor)).sqrt())).collect();
        Self { rows, fair, points, graph, heat, modes, linear, scores, gains }
    }

    /// The kernel between these rows. Its distance terms are not centred, which changes nothing when
    /// the rows are split into parts of equal size.
    pub(crate) fn between(&self, rows: &[u32]) -> Points {
        self.with_heat(rows, 1.0)
    }

    fn with_heat(&self, rows: &[u32], share: f32) -> Points {
        let mut kernel = self.heat.between(&self.graph, rows);
        let views: Vec<&[f32]> = rows.iter().map(|&row| self.points.row(row)).collect();
        let panels = Panels::new(self.points.dims(), views.iter().copied());
        let scores: Option<Vec<f32>> =
            self.scores.as_ref().map(|all| rows.iter().map(|&row| all[row as usize]).collect());
        let (heat, distance, score) = (share * self.gains.heat, self.gains.distance, self.gains.score);
        kernel.values_mut().par_chunks_mut(16 * rows.len()).zip(views.par_chunks(16)).enumerate().for_each(
            |(piece, (strip, queries))| {
                panels.squared_distances(
                    queries,
                    #[inline(always)]
                    |query, first, squared| {
                        let out = &mut strip[query * rows.len() + first..][..squared.len()];
                        out.iter_mut()
                            .zip(squared)
                            .for_each(|(out, squared)| *out = heat * *out - distance * squared.sqrt());
                        if let Some(scores) = &scores {
                            let own = scores[piece * 16 + query];
                            out.iter_mut()
                                .zip(&scores[first..])
                                .for_each(|(out, other)| *out -= score * (own - other).abs());
                        }
                    },
                );
            },
        );
        kernel
    }

    /// [`Self::between`], centred on these rows themselves, for splits into parts of unequal size.
    pub(crate) fn centred_on_themselves(&self, rows: &[u32]) -> Points {
        let kernel = self.between(rows);
        let means: Vec<f32> = kernel.rows().map(|row| row.iter().sum::<f32>() / rows.len() as f32).collect();
        let overall = means.iter().sum::<f32>() / rows.len() as f32;
        Points::of_entries(rows.len(), rows.len(), |i, j| kernel.at(i, j) - means[i] - means[j] + overall)
    }

    /// The kernel between these rows, centred on the region's fair rows: up to a constant, `wᵀKw` is the
    /// squared discrepancy between the region and the rows at weights `w` that sum to 1.
    pub(crate) fn centred(&self, rows: &[u32]) -> Mat<f64> {
        let (kernel, pulls) = (self.with_heat(rows, HEAT_IN_WEIGHTS), self.pulls(rows));
        // Exact centring would subtract the pool's mean pull, which is costly to know. A constant moves no
        // weight, and subtracting a small one keeps the matrix positive semidefinite.
        let least = pulls.iter().copied().fold(f64::MAX, f64::min) / 2.0;
        Mat::from_fn(rows.len(), rows.len(), |i, j| f64::from(kernel.at(j, i)) + pulls[i] + pulls[j] - least)
    }

    /// Functions with a mean of 0 that the weights should integrate nearly exactly: the slow eigenvectors
    /// and the coordinates. One column for each of these rows.
    pub(crate) fn smooth(&self, rows: &[u32]) -> Mat<f64> {
        Mat::from_fn(modes::COUNT + self.linear.len(), rows.len(), |i, j| match i.checked_sub(modes::COUNT) {
            None => f64::from(self.modes[rows[j] as usize][i]),
            Some(dim) => (f64::from(self.points.row(rows[j])[dim]) - self.linear[dim].0) * self.linear[dim].1,
        })
    }

    /// Each row's distance terms, averaged over the fair rows.
    fn pulls(&self, rows: &[u32]) -> Vec<f64> {
        const PIECE: usize = 4096;
        let (dims, views) = (self.points.dims(), rows.iter().map(|&row| self.points.row(row)).collect::<Vec<_>>());
        let pieces =
            self.points.values()[..self.fair * dims].par_chunks(PIECE * dims).enumerate().map(|(piece, values)| {
                let mut sums = vec![0.0; rows.len()];
                Panels::new(dims, values.chunks_exact(dims)).squared_distances(
                    &views,
                    #[inline(always)]
                    |query, first, squared| {
                        sums[query] += f64::from(self.gains.distance * sum_of(squared, f32::sqrt));
                        if let Some(scores) = &self.scores {
                            let (own, others) =
                                (scores[rows[query] as usize], &scores[piece * PIECE + first..][..squared.len()]);
                            sums[query] += f64::from(
                                self.gains.score
                                    * sum_of(
                                        others,
                                        #[inline(always)]
                                        |other| (own - other).abs(),
                                    ),
                            );
                        }
                    },
                );
                sums
            });
        let pieces: Vec<Vec<f64>> = pieces.collect();
        (0..rows.len()).map(|at| pieces.iter().map(|sums| sums[at]).sum::<f64>() / self.fair.max(1) as f64).collect()
    }
}

/// A sum in sixteen lanes, which vectorises.
#[inline(always)]
fn sum_of(values: &[f32], term: impl Fn(f32) -> f32) -> f32 {
    let ((whole, rest), mut lanes) = (values.as_chunks::<16>(), [0.0; 16]);
    for chunk in whole {
        lanes.iter_mut().zip(chunk).for_each(|(sum, &value)| *sum += term(value));
    }
    lanes.into_iter().chain(rest.iter().map(|&value| term(value))).sum()
}
