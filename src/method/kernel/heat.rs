//! The heat term of the kernel: two rows are similar if random walks from them tend to reach the same rows.
//!
//! A row's *heat ball* is the distribution of a random walk that starts there, or equally the way in which heat placed
//! on the row spreads over the graph. The *overlap* of two balls is their inner product.
//!
//! Balls are computed on a [coarse graph](super::coarse), whose vertices are *cells* (k-means clusters of rows).
//!
//! A row's ball is the mean ball of the cells that one step from the row can land in. So two rows of one cell have
//! different balls, and a row on a border belongs partly to each side.
//!
//! The *kernel* is the similarity between two rows by which a sample is spread out and weighted. Each *region*, a
//! compact part of the feature space, has its own. The *frame rows* are the first `frame_rows` rows. They are a random
//! sample of the population, so only they count in its means.

use std::sync::Arc;

use rayon::prelude::*;

use super::averages::{SUM_CHUNK_ROWS, scale_factor};
use super::coarse::CoarseGraph;
use super::landings::{Landings, Share};
use super::sweep::{FUNCTIONS, add_scaled, smooth};
use crate::method::graph::Adjacency;
use crate::method::graph::cells::KMeans;
use crate::method::math::dense::gram;
use crate::method::math::{Points, dot, mean, vectorised};

/// The maximum number of cells. It gives one for each row that is selected from the largest region, and the cost grows
/// with its cube.
const MAX_CELLS: usize = 1024;
/// Before they are grouped into cells, points are averaged with their neighbours this many times. That is enough to
/// draw each cluster together.
const SMOOTHING_STEPS: usize = 3;

/// The overlaps between the selected rows are stored as a factor of at most this rank. With half this rank, intervals
/// from 512 labels of many classes were clearly wider.
const MAX_STORED_RANK: usize = 256;
/// The factorisation stops early once the error on every diagonal entry is no larger than this.
const NEGLIGIBLE_OVERLAP: f32 = 1e-3;

/// Groups the rows into cells that follow the graph. Cells of the unsmoothed points would straddle the borders between
/// clusters, and heat would leak from one cluster to another through them.
pub(super) fn cells(points: &Points, graph: &Adjacency) -> Landings {
    Landings::new(KMeans::new(&smoothed(points, graph), MAX_CELLS, 1), graph)
}

/// For each row, the mean position at which a short lazy walk from it ends, in the first [`FUNCTIONS`] coordinates.
fn smoothed(points: &Points, graph: &Adjacency) -> Points {
    let dims = points.dims().min(FUNCTIONS);
    let mut padded = vec![[0.0; FUNCTIONS]; points.len()];
    let rows = padded.par_iter_mut().zip(points.values().par_chunks(points.dims()));
    rows.for_each(|(out, row)| out[..dims].copy_from_slice(&row[..dims]));
    // The result reuses the memory of the scratch buffer.
    let mut values = smooth(graph, &mut padded, SMOOTHING_STEPS, 1.0).into_flattened();
    values.truncate(padded.len() * dims);
    values.par_chunks_mut(dims).zip(&padded).for_each(|(out, row)| out.copy_from_slice(&row[..dims]));
    Points::new(dims, values)
}

/// The heat term of one region.
pub(super) struct Heat {
    landings: Arc<Landings>,
    /// The overlaps between the cells' balls, after the mean ball of the frame rows is subtracted from each.
    overlaps: Points,
    /// The size of each row's ball: its overlap with itself, relative to the mean over the frame rows.
    pub(super) ball_sizes: Vec<f32>,
}

impl Heat {
    /// Computes the balls, and scales them so that a frame row's overlap with itself is `weight` on average.
    pub(super) fn new(
        coarse: &CoarseGraph,
        landings: Arc<Landings>,
        frame_rows: usize,
        time: f64,
        weight: f64,
    ) -> Self {
        let count = landings.cells;
        // The mean ball of the frame rows, as a weight for each cell's ball.
        let of_chunk = |first: usize| {
            let rows = first as u32..frame_rows.min(first + SUM_CHUNK_ROWS) as u32;
            landings.sum_by_cell(rows.map(|row| (row, 1.0 / frame_rows as f64)))
        };
        let chunks: Vec<Vec<f64>> = (0..frame_rows).into_par_iter().step_by(SUM_CHUNK_ROWS).map(of_chunk).collect();
        let mass: Vec<f64> = (0..count).map(|cell| chunks.iter().map(|mass| mass[cell]).sum()).collect();

        let mut balls = coarse.ball_directions(time);
        // Every ball is scaled to length 1. Otherwise the balls that are trapped in small components, where heat stays
        // concentrated, would dominate all the others.
        let mut norms = vec![0.0f32; count];
        (0..count).for_each(|axis| norms.iter_mut().zip(balls.col_as_slice(axis)).for_each(|(sum, x)| *sum += x * x));
        norms.iter_mut().for_each(|norm| *norm = norm.sqrt().max(f32::MIN_POSITIVE));
        for axis in 0..count {
            let values = balls.col_as_slice_mut(axis);
            values.iter_mut().zip(&norms).for_each(|(x, norm)| *x /= norm);
            let mean: f64 = values.iter().zip(&mass).map(|(&x, mass)| f64::from(x) * mass).sum();
            values.iter_mut().for_each(|x| *x -= mean as f32);
        }
        let overlaps = gram(balls.as_ref());
        let own_overlap = |row: u32| {
            let shares = landings.of(row);
            let with = |&(a, p): &Share| {
                let column = overlaps.col_as_slice(a as usize);
                p * shares.iter().map(|&(b, q)| q * column[b as usize]).sum::<f32>()
            };
            shares.iter().map(with).sum()
        };
        let rows = (0..landings.cell.len() as u32).into_par_iter().with_max_len(SUM_CHUNK_ROWS);
        let mut sizes: Vec<f32> = rows.map(own_overlap).collect();
        let mean_size = mean(sizes[..frame_rows].iter().map(|&size| f64::from(size)));
        let (to_relative, gain) = (scale_factor(1.0, mean_size), scale_factor(weight, mean_size));
        sizes.iter_mut().for_each(|size| *size *= to_relative);
        let mut scaled = Vec::with_capacity(count * count);
        (0..count).for_each(|cell| scaled.extend(overlaps.col_as_slice(cell).iter().map(|overlap| gain * overlap)));
        Self { landings, overlaps: Points::new(count, scaled), ball_sizes: sizes }
    }

    /// For each of `rows`, its weighted mean overlap with the frame rows. `masses` are their weights, with a mean of 1.
    pub(super) fn mean_overlaps(&self, masses: &[f32], rows: &[u32]) -> Vec<f64> {
        let amounts = (0..).zip(masses.iter().map(|&mass| f64::from(mass) / masses.len() as f64));
        let of_cell = self.overlaps_with(&self.landings.sum_by_cell(amounts));
        let of_row = |&row: &u32| {
            self.landings.of(row).iter().map(|&(cell, share)| f64::from(share) * of_cell[cell as usize]).sum()
        };
        rows.iter().map(of_row).collect()
    }

    /// The squared length of `Σ amount · ball` over the given rows, which is the heat term's squared discrepancy.
    pub(super) fn discrepancy(&self, amounts: &[(u32, f64)]) -> f64 {
        let sums = self.landings.sum_by_cell(amounts.iter().copied());
        dot(&sums, &self.overlaps_with(&sums))
    }

    /// The overlap of each cell's ball with a weighted sum of the cells' balls.
    fn overlaps_with(&self, weights: &[f64]) -> Vec<f64> {
        self.overlaps.weighted_sum((0..).zip(weights.iter().copied()).filter(|cell| cell.1 != 0.0))
    }

    /// Prepares to compute the overlaps between `rows`, of which there must be at least one.
    pub(super) fn balls(&self, rows: &[u32]) -> Balls<'_> {
        /// The number of cells that are computed together, which fill a cache line.
        const STRIP: usize = 16;
        let shares = Vec::from_iter(rows.iter().map(|&row| self.landings.of(row)));
        let mut with_cells = Points::zeros(self.overlaps.len(), rows.len());
        with_cells.values_mut().par_chunks_mut(STRIP * rows.len()).enumerate().for_each(|(piece, out)| {
            let (mut strip, mut mixed) = (vec![[0.0; STRIP]; self.overlaps.len()], vec![[0.0; STRIP]; rows.len()]);
            for (own, all) in strip.iter_mut().zip(self.overlaps.rows()) {
                own.iter_mut().zip(&all[piece * STRIP..]).for_each(|(own, &overlap)| *own = overlap);
            }
            vectorised(
                #[inline(always)]
                || {
                    for (mixed, shares) in mixed.iter_mut().zip(&shares) {
                        let mut sums = [0.0; STRIP];
                        for &(cell, share) in *shares {
                            add_scaled(&mut sums, share, strip[cell as usize]);
                        }
                        *mixed = sums;
                    }
                },
            );
            for (at, out) in out.chunks_exact_mut(rows.len()).enumerate() {
                out.iter_mut().zip(&mixed).for_each(|(out, sums)| *out = sums[at % STRIP]);
            }
        });
        Balls { shares, with_cells }
    }
}

/// The heat balls of some rows.
pub(super) struct Balls<'a> {
    /// Each row's ball, as a mixture of the cells' balls.
    shares: Vec<&'a [Share]>,
    /// The overlaps of the cells' balls with the rows' balls. The matrix has one row for each cell.
    with_cells: Points,
}

impl Balls<'_> {
    /// Fills `out` with consecutive rows of the matrix of overlaps, starting at row `first`.
    pub(super) fn overlaps(&self, first: usize, out: &mut [f32]) {
        mix(&self.with_cells, &self.shares[first..], out);
    }

    /// A low-rank approximation of the matrix of overlaps, by pivoted Cholesky factorisation.
    ///
    /// In the result, each row's first value is the part of its diagonal entry that the approximation misses. The
    /// remaining values are its row of the factor.
    pub(super) fn factor(&self) -> Points {
        let rows = self.shares.len();
        let own = |(row, shares): (usize, &&[Share])| {
            shares.iter().map(|&(cell, share)| share * self.with_cells.at(cell as usize, row)).sum()
        };
        let mut residuals: Vec<f32> = self.shares.iter().enumerate().map(own).collect();
        let mut columns: Vec<f32> = Vec::new();
        for _ in 0..MAX_STORED_RANK {
            let largest = (0..rows).max_by(|&a, &b| residuals[a].total_cmp(&residuals[b]));
            let Some(pivot) = largest.filter(|&row| residuals[row] > NEGLIGIBLE_OVERLAP) else { break };
            let (mut column, root) = (vec![0.0; rows], residuals[pivot].sqrt());
            self.overlaps(pivot, &mut column);
            for earlier in columns.chunks_exact(rows) {
                let share = earlier[pivot];
                column.iter_mut().zip(earlier).for_each(|(x, earlier)| *x -= share * earlier);
            }
            column.iter_mut().for_each(|x| *x /= root);
            residuals.iter_mut().zip(&column).for_each(|(residual, x)| *residual = (*residual - x * x).max(0.0));
            columns.extend(column);
        }
        Points::new(rows, [residuals, columns].concat()).transposed()
    }
}

/// Sets each row of `out` to a weighted sum of the rows of `of_cells`, with the weights that `shares` gives for it.
fn mix(of_cells: &Points, shares: &[&[Share]], out: &mut [f32]) {
    vectorised(
        #[inline(always)]
        || {
            for (out, shares) in out.chunks_exact_mut(of_cells.dims()).zip(shares) {
                // The operating system maps a fresh page twice if it is read first, and only once if it is written
                // first.
                out.fill(std::hint::black_box(0.0));
                for &(cell, share) in *shares {
                    out.iter_mut().zip(of_cells.row(cell)).for_each(|(sum, x)| *sum += share * x);
                }
            }
        },
    );
}

#[cfg(test)]
mod tests {
    use faer::Mat;

    use super::*;
    use crate::method::failure::Cancel;

    #[test]
    fn smoothing_matches_a_power_of_the_dense_lazy_walk() {
        let points = Points::random(300, 5, 2);
        let graph = Adjacency::of_points(&points, 4, &Cancel::default()).unwrap();
        let mut walk = Mat::<f32>::identity(300, 300);
        for (row, degree) in graph.degrees().into_iter().enumerate() {
            graph.edges(row as u32).for_each(|(other, weight)| walk[(row, other as usize)] = weight);
            walk.row_mut(row).iter_mut().for_each(|chance| *chance /= 1.0 + degree as f32);
        }
        let expected =
            (0..SMOOTHING_STEPS).fold(Mat::from_fn(300, 5, |i, j| points.at(i, j)), |before, _| &walk * before);
        let found = smoothed(&points, &graph);
        assert!((expected - Mat::from_fn(300, 5, |i, j| found.at(i, j))).norm_max() < 1e-5);
    }
}
