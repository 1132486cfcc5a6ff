//! The *coarse graph*, on which heat is diffused because the full graph would be too costly.
//!
//! Its vertices are *cells* (k-means clusters of rows), and its edges are the sums of the edges between cells. With `S` the
//! diagonal matrix of cell sizes, its Laplacian is `L = S^-½ (D − A) S^-½`, whose eigenvectors are called *modes*. A cell's
//! *heat ball* is its row of `S^-½ (I + τL)⁻¹`, which is a mixture of random walks of every length. The *diffusion time* `τ`
//! sets their typical length.

use faer::Mat;

use super::landings::Landings;
use crate::method::graph::Adjacency;
use crate::method::math::{RESOLUTION, Tridiagonal};

/// The diffusion time is chosen so that one mode survives for every this many labels. The sample is then large enough
/// to measure all the surviving modes.
const LABELS_PER_MODE: f64 = 4.0;
/// The minimum number of surviving modes. If only the constant mode survived, all balls would be the same.
const MIN_MODES: f64 = 1.5;

pub(super) struct CoarseGraph {
    /// `L` divided by `scale`.
    laplacian: Tridiagonal,
    scale: f64,
    /// The square root of each cell's size.
    roots: Vec<f64>,
    /// The matrix `D − A`.
    flows: Mat<f64>,
}

impl CoarseGraph {
    pub(super) fn new(landings: &Landings) -> Self {
        let count = landings.cells;
        let (mut flows, mut sizes) = (Mat::<f64>::zeros(count, count), vec![0.0f64; count]);
        for (&own, row) in landings.cell.iter().zip(0..) {
            let (own, flows) = (own as usize, flows.col_as_slice_mut(own as usize));
            sizes[own] += 1.0;
            for (other, weight) in landings.outflows(row) {
                flows[other] -= f64::from(weight);
                flows[own] += f64::from(weight);
            }
        }
        let scale = (0..count).map(|cell| flows[(cell, cell)] / sizes[cell]).fold(1e-30, f64::max);
        let roots: Vec<f64> = sizes.iter().map(|size| size.sqrt()).collect();
        let scaled = Mat::from_fn(count, count, |i, j| (flows[(i, j)] / (roots[i] * roots[j] * scale)) as f32);
        Self { laplacian: Tridiagonal::new(scaled), scale, roots, flows }
    }

    /// The diffusion time τ for a sample of `budget` rows. It is found by bisection on `ln τ`, so that the number of
    /// surviving modes, `Σ exp(−τ · eigenvalue)`, is what the sample can measure.
    ///
    /// Each connected component has a mode that never decays. If there are too many of those, τ is the longest that
    /// rounding error allows.
    pub(super) fn diffusion_time(&self, budget: f64) -> f64 {
        let wanted = (budget / LABELS_PER_MODE).max(MIN_MODES);
        let (mut short, mut long) = (-20.0f64, self.laplacian.max_time().ln());
        for _ in 0..20 {
            let middle = (short + long) / 2.0;
            let survivors: f64 = self.laplacian.eigenvalues.iter().map(|rate| (-middle.exp() * rate).exp()).sum();
            *if survivors > wanted { &mut short } else { &mut long } = middle;
        }
        short.exp() / self.scale
    }

    /// A row for each cell, with the direction of its ball in some orthonormal basis.
    pub(super) fn ball_directions(&self, time: f64) -> Mat<f32> {
        self.laplacian.resolvent(time * self.scale)
    }

    /// Up to `count` of the smoothest modes, as columns of values on the cells: `S^-½` times the eigenvectors of `L`.
    pub(super) fn smoothest_modes(&self, count: usize) -> Mat<f32> {
        if self.laplacian.eigenvalues.get(count).is_some_and(|&next| next * self.laplacian.max_time() < 1.0) {
            let indicators = self.largest_components(count);
            if indicators.ncols() == count {
                return indicators;
            }
        }
        let vectors = self.laplacian.lowest_eigenvectors(count.min(self.roots.len()));
        Mat::from_fn(vectors.nrows(), vectors.ncols(), |cell, mode| vectors[(cell, mode)] / self.roots[cell] as f32)
    }

    /// The indicator functions of up to `count` of the largest connected components, scaled like the other modes.
    ///
    /// Every mixture of components is a mode that never decays. But a mixture of many small ones is only noise, and weights that
    /// matched its mean would be needlessly uneven.
    fn largest_components(&self, count: usize) -> Mat<f32> {
        let (cells, size) = (self.roots.len(), |cell: usize| self.roots[cell].powi(2));
        let is_joined = |&(a, b): &(usize, usize)| -self.flows[(b, a)] > RESOLUTION * self.scale * size(a).min(size(b));
        let pairs = (0..cells).flat_map(|a| (0..a).map(move |b| (a, b))).filter(is_joined);
        let graph = Adjacency::of_edges(cells, pairs.map(|(a, b)| (a as u32, b as u32, 1.0)).collect());
        let with_size = |cells: Vec<u32>| (cells.iter().map(|&cell| size(cell as usize)).sum::<f64>(), cells);
        let mut components = Vec::from_iter(graph.components().into_iter().map(with_size));
        components.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut indicators = Mat::zeros(cells, count.min(components.len()));
        for (mode, (size, cells)) in components.iter().take(count).enumerate() {
            cells.iter().for_each(|&cell| indicators[(cell as usize, mode)] = size.sqrt().recip() as f32);
        }
        indicators
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::method::graph::cells::KMeans;
    use crate::method::math::Points;

    #[test]
    fn among_many_components_the_modes_are_the_largest_ones() {
        // Fifty pairs are followed by a path of twenty rows. The first two pairs are joined by a negligible edge.
        let edges =
            (0..119).filter(|row| row % 2 == 0 || *row > 100).map(|row| (row, row + 1, 1.0)).chain([(1, 2, 1e-9)]);
        let cells = KMeans { centres: Points::zeros(120, 1), of_row: (0..120).collect() };
        let modes =
            CoarseGraph::new(&Landings::new(cells, &Adjacency::of_edges(120, edges.collect()))).smoothest_modes(8);
        let support = |mode: usize| modes.col_as_slice(mode).iter().filter(|&&value| value != 0.0).count();
        assert_eq!(Vec::from_iter((0..8).map(support)), [20, 2, 2, 2, 2, 2, 2, 2]);
    }
}
