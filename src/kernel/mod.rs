//! How alike two rows are, for placement and weights. In: points and their graph. Out: a kernel that
//! can be evaluated between any rows and whose mean over the pool is known exactly.
//!
//! The kernel is a sum: the overlap of heat balls ([`heat`]), the negated distance and, if there is one,
//! the negated gap between two predictions. The weights also use the graph's slowest eigenvectors ([`modes`]).
//! A large budget is served by cutting the pool into regions of equal size, each with a kernel of its
//! own, so that time and memory grow linearly with the budget. Nothing here depends on the seed.

mod heat;
mod modes;
mod region;

use rayon::prelude::*;

pub(crate) use region::{PREDICTION, Region};

use crate::graph::Adjacency;
use crate::math::Points;

/// Labels in one region, at most. Cutting the pool costs accuracy, and a larger region time and memory.
const REGION: usize = 1024;

/// What placement and weights know about the pool.
pub(crate) struct Terrain {
    pub(crate) points: Points,
    pub(crate) graph: Adjacency,
    /// The first `fair` rows are a fair sample of the pool. Those after are there by request, and no
    /// mean counts them.
    pub(crate) fair: usize,
    pub(crate) prediction: Option<Prediction>,
}

/// A model's score for each row.
pub(crate) struct Prediction {
    pub(crate) values: Vec<f64>,
    /// Over the whole pool, before thinning.
    pub(crate) mean: f64,
}

impl Prediction {
    /// The values less the pool's mean, over their standard deviation.
    pub(crate) fn standardised(&self) -> Vec<f64> {
        let gap = |value: &f64| value / 2.0 - self.mean / 2.0;
        let largest = self.values.iter().map(|value| gap(value).abs()).fold(0.0, f64::max);
        if self.values.iter().all(|&value| value == self.values[0]) {
            return vec![0.0; self.values.len()];
        }
        let deviation = crate::math::mean(self.values.iter().map(|value| (gap(value) / largest).powi(2))).sqrt();
        self.values.iter().map(|value| gap(value) / largest / deviation).collect()
    }
}

/// The pool's regions, with their kernels.
pub(crate) struct Atlas {
    pub(crate) regions: Vec<Region>,
    /// Each row's region, and its number within it.
    places: Vec<(u32, u32)>,
}

impl Atlas {
    /// Kernels at the scale of `budget` rows.
    pub(crate) fn new(terrain: &Terrain, budget: usize) -> Self {
        let parts = budget.min(terrain.fair).div_ceil(REGION);
        let cuts = terrain.points.regions(terrain.points.all(), parts);
        let mut places = vec![(0, 0); terrain.points.len()];
        for (rows, region) in cuts.iter().zip(0..) {
            rows.iter().zip(0..).for_each(|(&row, local)| places[row as usize] = (region, local));
        }
        let scores = terrain.prediction.as_ref().map(Prediction::standardised);
        let share = budget as f64 / cuts.len() as f64;
        // Regions go a few at a time, or stolen work would pile up half-built ones.
        let mut regions = Vec::new();
        for wave in cuts.chunks(2 * rayon::current_num_threads()) {
            regions
                .par_extend(wave.par_iter().map(|rows| Region::new(terrain, scores.as_deref(), rows.clone(), share)));
        }
        Self { regions, places }
    }

    /// For each region, which of `rows` lie in it: their places in `rows`, and their numbers in the region.
    pub(crate) fn divide(&self, rows: &[u32]) -> Vec<(Vec<usize>, Vec<u32>)> {
        let mut parts = vec![(Vec::new(), Vec::new()); self.regions.len()];
        for (at, &row) in rows.iter().enumerate() {
            let (region, local) = self.places[row as usize];
            parts[region as usize].0.push(at);
            parts[region as usize].1.push(local);
        }
        parts
    }
}
