//! The heat term of the kernel: two rows are similar if random walks from them tend to reach the same rows.
//!
//! A row's *heat ball* is the distribution of a random walk that starts there, or equally the way in which heat placed
//! on the row spreads over the graph. The *overlap* of two balls is their inner product.
//!
//! Balls on the full graph would be too costly, so they are computed on a *coarse graph*. Its vertices are *cells*
//! (k-means clusters of rows), and its edges are the sums of the edges between cells. With `S` the diagonal matrix of
//! cell sizes, its Laplacian is `L = S^-½ (D − A) S^-½`. A cell's ball is its row of `S^-½ (I + τL)⁻¹`, which is a
//! mixture of walks of every length. The *diffusion time* `τ` sets their typical length. The cost is one dense
//! eigendecomposition of `L`, whose eigenvectors are called *modes*.
//!
//! A row's ball is the mean ball of the cells that one step from the row can land in. So two rows of one cell have
//! different balls, and a row on a border belongs partly to each side.
//!
//! The *kernel* is the similarity between two rows by which a sample is spread out and weighted. Each *region*, a
//! compact part of the feature space, has its own. The *frame rows* are the first `frame_rows` rows. They are a random
//! sample of the population, so only they count in its means.

use faer::Mat;
use rayon::prelude::*;

use super::averages::{SUM_CHUNK_ROWS, scale_factor};
use super::sweep::{FUNCTIONS, smooth};
use crate::method::graph::Adjacency;
use crate::method::graph::cells::KMeans;
use crate::method::math::dense::{eigen, gram};
use crate::method::math::{Points, dot, mean, vectorised};

/// The diffusion time is chosen so that one mode survives for every this many labels. The sample is then large enough
/// to measure all the surviving modes.
const LABELS_PER_MODE: f64 = 4.0;
/// The minimum number of surviving modes. If only the constant mode survived, all balls would be the same.
const MIN_MODES: f64 = 1.5;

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
pub(super) fn cells(points: &Points, graph: &Adjacency) -> KMeans {
    KMeans::new(&smoothed(points, graph), MAX_CELLS, 1)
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

/// The eigendecomposition of the coarse graph's Laplacian `L`, with the smoothest mode first.
pub(super) struct CoarseGraph {
    /// The cell of each row.
    pub(super) cell: Vec<u32>,
    /// The eigenvalues of `L`, which are the rates at which the modes decay.
    rates: Vec<f64>,
    /// The modes as functions on the cells: `S^-½` times the eigenvectors of `L`.
    pub(super) shapes: Mat<f32>,
}

impl CoarseGraph {
    pub(super) fn new(cells: KMeans, graph: &Adjacency) -> Self {
        let (count, cell) = (cells.centres.len(), cells.of_row);
        let (mut flows, mut sizes) = (Mat::<f64>::zeros(count, count), vec![0.0f64; count]);
        for (row, &own) in cell.iter().enumerate() {
            let (own, flows) = (own as usize, flows.col_as_slice_mut(own as usize));
            sizes[own] += 1.0;
            for (other, weight) in graph.edges(row as u32) {
                let (other, weight) = (cell[other as usize] as usize, f64::from(weight));
                if other != own {
                    flows[other] -= weight;
                    flows[own] += weight;
                }
            }
        }
        let roots: Vec<f64> = sizes.iter().map(|size| size.sqrt()).collect();
        let (rates, vectors) =
            eigen(Mat::from_fn(count, count, |i, j| (flows[(i, j)] / (roots[i] * roots[j])) as f32).as_ref());
        // Each connected component has a mode that never decays. The floor keeps τ finite when there are more
        // components than modes that should survive.
        let floor = f64::from(rates[count - 1]).max(1e-30) * 1e-6;
        let rates = rates.iter().map(|&rate| f64::from(rate).max(floor)).collect();
        Self { cell, rates, shapes: Mat::from_fn(count, count, |i, j| vectors[(i, j)] / roots[i] as f32) }
    }

    /// The diffusion time τ for a sample of `budget` rows. It is found by bisection on `ln τ`, so that the number of
    /// surviving modes, `Σ exp(−τ · rate)`, is what the sample can measure.
    pub(super) fn diffusion_time(&self, budget: f64) -> f64 {
        let wanted = (budget / LABELS_PER_MODE).max(MIN_MODES);
        let (mut short, mut long) = (-20.0f64, 90.0f64);
        for _ in 0..40 {
            let middle = (short + long) / 2.0;
            let survivors: f64 = self.rates.iter().map(|rate| (-middle.exp() * rate).exp()).sum();
            *if survivors > wanted { &mut short } else { &mut long } = middle;
        }
        short.exp()
    }
}

/// The heat term of one region.
pub(super) struct Heat {
    cell: Vec<u32>,
    /// The overlaps between the cells' balls, after the mean ball of the frame rows is subtracted from each.
    overlaps: Points,
    /// The size of each row's ball: its overlap with itself, relative to the mean over the frame rows.
    pub(super) ball_sizes: Vec<f32>,
}

impl Heat {
    /// Computes the balls, and scales them so that a frame row's overlap with itself is `weight` on average.
    pub(super) fn new(coarse: &CoarseGraph, graph: &Adjacency, frame_rows: usize, time: f64, weight: f64) -> Self {
        let (cell, rates, count) = (coarse.cell.clone(), &coarse.rates, coarse.rates.len());
        // The mean ball of the frame rows, as a weight for each cell's ball.
        let of_chunk = |first: usize| {
            let rows = first as u32..frame_rows.min(first + SUM_CHUNK_ROWS) as u32;
            sum_by_cell(&cell, count, graph, rows.map(|row| (row, 1.0 / frame_rows as f64)))
        };
        let chunks: Vec<Vec<f64>> = (0..frame_rows).into_par_iter().step_by(SUM_CHUNK_ROWS).map(of_chunk).collect();
        let mass: Vec<f64> = (0..count).map(|cell| chunks.iter().map(|mass| mass[cell]).sum()).collect();

        let mut balls = Mat::from_fn(count, count, |i, j| coarse.shapes[(i, j)] / (1.0 + time * rates[j]) as f32);
        // Every ball is scaled to length 1. Otherwise the balls that are trapped in small components, where heat stays
        // concentrated, would dominate all the others.
        let norms = Vec::from_iter(balls.row_iter().map(|ball| ball.squared_norm_l2().sqrt().max(f32::MIN_POSITIVE)));
        for mode in 0..count {
            let shape = balls.col_as_slice_mut(mode);
            shape.iter_mut().zip(&norms).for_each(|(x, norm)| *x /= norm);
            let mean: f64 = shape.iter().zip(&mass).map(|(&x, mass)| f64::from(x) * mass).sum();
            shape.iter_mut().for_each(|x| *x -= mean as f32);
        }
        let overlaps = gram(balls.as_ref());
        let own_overlap = |shares: &mut Vec<Share>, row: u32| {
            merged_landings(&cell, graph, row, shares);
            let with = |&(a, p): &Share| p * shares.iter().map(|&(b, q)| q * overlaps[(b, a)]).sum::<f32>();
            shares.iter().map(with).sum()
        };
        let mut sizes: Vec<f32> = (0..cell.len() as u32).into_par_iter().map_init(Vec::new, own_overlap).collect();
        let mean_size = mean(sizes[..frame_rows].iter().map(|&size| f64::from(size)));
        let (to_relative, gain) = (scale_factor(1.0, mean_size), scale_factor(weight, mean_size));
        sizes.iter_mut().for_each(|size| *size *= to_relative);
        Self { cell, overlaps: Points::of_entries(count, count, |i, j| gain * overlaps[(j, i)]), ball_sizes: sizes }
    }

    /// For each of `rows`, its weighted mean overlap with the frame rows. `masses` are their weights, with a mean of 1.
    pub(super) fn mean_overlaps(&self, graph: &Adjacency, masses: &[f32], rows: &[u32]) -> Vec<f64> {
        let amounts = (0..).zip(masses.iter().map(|&mass| f64::from(mass) / masses.len() as f64));
        let of_cell = self.overlaps_with(&sum_by_cell(&self.cell, self.overlaps.len(), graph, amounts));
        let of_row =
            |&row: &u32| landings(&self.cell, graph, row).map(|(cell, share)| f64::from(share) * of_cell[cell]).sum();
        rows.iter().map(of_row).collect()
    }

    /// The squared length of `Σ amount · ball` over the given rows, which is the heat term's squared discrepancy.
    pub(super) fn discrepancy(&self, graph: &Adjacency, amounts: &[(u32, f64)]) -> f64 {
        let sums = sum_by_cell(&self.cell, self.overlaps.len(), graph, amounts.iter().copied());
        dot(&sums, &self.overlaps_with(&sums))
    }

    /// The overlap of each cell's ball with a weighted sum of the cells' balls.
    fn overlaps_with(&self, weights: &[f64]) -> Vec<f64> {
        self.overlaps.weighted_sum((0..).zip(weights.iter().copied()).filter(|cell| cell.1 != 0.0))
    }

    /// Prepares to compute the overlaps between `rows`.
    pub(super) fn balls(&self, graph: &Adjacency, rows: &[u32]) -> Balls {
        let of_row = |&row: &u32| {
            let mut shares = Vec::new();
            merged_landings(&self.cell, graph, row, &mut shares);
            shares
        };
        let (shares, cells): (Vec<Vec<Share>>, _) = (rows.iter().map(of_row).collect(), self.overlaps.len());
        let mut with_cells = Points::zeros(rows.len(), cells);
        let strips = with_cells.values_mut().par_chunks_mut(16 * cells).zip(shares.par_chunks(16));
        strips.for_each(|(out, shares)| mix(&self.overlaps, shares, out));
        Balls { shares, with_cells: with_cells.transposed() }
    }
}

/// A cell, and the probability that a step lands in it.
type Share = (usize, f32);

/// The heat balls of some rows.
pub(super) struct Balls {
    /// Each row's ball, as a mixture of the cells' balls.
    shares: Vec<Vec<Share>>,
    /// The overlaps of the cells' balls with the rows' balls. The matrix has one row for each cell.
    with_cells: Points,
}

impl Balls {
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
        let own = |(row, shares): (usize, &Vec<Share>)| {
            shares.iter().map(|&(cell, share)| share * self.with_cells.at(cell, row)).sum()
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
fn mix(of_cells: &Points, shares: &[Vec<Share>], out: &mut [f32]) {
    vectorised(
        #[inline(always)]
        || {
            for (out, shares) in out.chunks_exact_mut(of_cells.dims()).zip(shares) {
                // The operating system maps a fresh page twice if it is read first, and only once if it is written
                // first.
                out.fill(std::hint::black_box(0.0));
                for &(cell, share) in shares {
                    out.iter_mut().zip(of_cells.row(cell as u32)).for_each(|(sum, x)| *sum += share * x);
                }
            }
        },
    );
}

/// Writes `Σ amount · ball` over some rows as a weight for the ball of each of the `count` cells.
fn sum_by_cell(cell: &[u32], count: usize, graph: &Adjacency, amounts: impl Iterator<Item = (u32, f64)>) -> Vec<f64> {
    let mut sums = vec![0.0; count];
    for (row, amount) in amounts {
        landings(cell, graph, row).for_each(|(cell, share)| sums[cell] += amount * f64::from(share));
    }
    sums
}

/// Replaces the contents of `shares` with the [`landings`] of `row`, merged so that each cell appears once.
fn merged_landings(cell: &[u32], graph: &Adjacency, row: u32, shares: &mut Vec<Share>) {
    shares.clear();
    for (cell, share) in landings(cell, graph, row) {
        match shares.iter_mut().find(|known| known.0 == cell) {
            Some(known) => known.1 += share,
            None => shares.push((cell, share)),
        }
    }
}

/// The cells that one lazy step from `row` can land in, with probabilities that sum to 1. A lazy step stays on the row
/// with weight 1, and otherwise follows an edge in proportion to its weight. A cell may be listed more than once.
#[inline(always)]
fn landings<'a>(cell: &'a [u32], graph: &'a Adjacency, row: u32) -> impl Iterator<Item = Share> + 'a {
    let factor = 1.0 / graph.edges(row).fold(1.0, |total, edge| total + edge.1);
    graph.edges(row).chain([(row, 1.0)]).map(move |(to, weight)| (cell[to as usize] as usize, weight * factor))
}

#[cfg(test)]
mod tests {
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
