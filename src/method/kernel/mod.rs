//! How alike two rows are, for placement and weights. In: points and their graph. Out: a kernel that
//! can be evaluated between any rows and whose mean over the pool is known exactly.
//!
//! The kernel is a sum of terms: the overlap of heat balls ([`heat`]), two in the [`distance`], one in single
//! [`columns`] and one in how [`typical`] a row is. The weights also use the graph's slowest eigenvectors ([`modes`]).
//! A large budget is served by cutting the pool into regions of equal size, each with a kernel of its
//! own, so that time and memory grow linearly with the budget. Nothing here depends on the seed.
//! A selection keeps a [`balance`]: what its variance needs to know of these terms.

pub(crate) mod balance;
mod columns;
mod distance;
mod heat;
pub(crate) mod imbalance;
mod modes;
mod region;
mod sweep;
mod typical;

use rayon::prelude::*;

pub(crate) use region::Region;

use crate::method::failure::{Cancel, Outcome};
use crate::method::graph::Adjacency;
use crate::method::math::Points;
use crate::method::prediction::Prediction;

/// Labels in one region, at most. Cutting the pool costs accuracy, and a larger region time and memory.
const REGION: usize = 1024;

/// A table's columns as they were before PCA mixed them.
pub(crate) struct Table {
    /// For each row and column: a standardised number, or the number of a category.
    pub(crate) cells: Points,
    /// Which columns are categories.
    pub(crate) categories: Vec<bool>,
}

/// A term's usual size is measured on all pairs of this many rows, which gives it to a few percent.
const PAIRED_ROWS: usize = 256;

/// Sums are taken in `f32` over this many rows, which stay in cache, and those are added in `f64`.
const SUMMED_AT_ONCE: usize = 4096;

/// What placement and weights know about the pool.
pub(crate) struct Geometry {
    pub(crate) points: Points,
    pub(crate) graph: Adjacency,
    /// A graph on more components than the points have, which heat flows on if it is there.
    pub(crate) finer: Option<Adjacency>,
    pub(crate) table: Option<Table>,
    /// The first `frame_rows` rows are the sampling frame, a random sample of the pool. Those after are there by request, and no
    /// mean counts them.
    pub(crate) frame_rows: usize,
    pub(crate) prediction: Option<Prediction>,
}

/// The pool's regions, with their kernels.
pub(crate) struct Kernels {
    pub(crate) regions: Vec<Region>,
    /// Each row's region, and its number within it.
    places: Vec<(u32, u32)>,
}

impl Kernels {
    /// Kernels at the scale of `budget` rows.
    pub(crate) fn new(geometry: &Geometry, budget: usize, cancel: &Cancel) -> Outcome<Self> {
        Self::of_regions(geometry, budget, budget.min(geometry.frame_rows).div_ceil(REGION), cancel)
    }

    pub(crate) fn of_regions(geometry: &Geometry, budget: usize, parts: usize, cancel: &Cancel) -> Outcome<Self> {
        let cuts = geometry.points.regions(geometry.points.all(), parts);
        let scores = geometry.prediction.as_ref().map(Prediction::for_kernel);
        let share = budget as f64 / cuts.len() as f64;
        // Regions go a few at a time, or stolen work would pile up half-built ones.
        let mut regions = Vec::new();
        for wave in cuts.chunks(2 * rayon::current_num_threads()) {
            cancel.check()?;
            regions.par_extend(wave.par_iter().map(|rows| Region::new(geometry, scores.as_deref(), rows, share)));
        }
        let mut places = vec![(0, 0); geometry.points.len()];
        for (Region { rows, .. }, region) in regions.iter().zip(0..) {
            rows.iter().zip(0..).for_each(|(&row, local)| places[row as usize] = (region, local));
        }
        Ok(Self { regions, places })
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

/// Some pairs of a region's rows, on which a term's usual size is measured.
struct Pairs(Vec<u32>);

impl Pairs {
    fn new(rows: usize) -> Self {
        Self((0..rows as u32).step_by(rows.div_ceil(PAIRED_ROWS)).collect())
    }

    fn len(&self) -> usize {
        self.0.len().pow(2)
    }

    fn map(&self, of: impl Fn(u32, u32) -> f32) -> Vec<f64> {
        self.0.iter().flat_map(|&a| self.0.iter().map(move |&b| (a, b))).map(|(a, b)| f64::from(of(a, b))).collect()
    }
}

/// What brings a term of this usual size to `weight`. A term that hardly varies is dropped.
fn gain(weight: f64, size: f64) -> f32 {
    if size > 1e-9 { (weight / size) as f32 } else { 0.0 }
}

/// [`sum_of`], with each term multiplied by its mass if there are masses.
#[inline(always)]
fn weighted_sum_of(values: &[f32], masses: Option<&[f32]>, term: impl Fn(f32) -> f32) -> f32 {
    let Some(masses) = masses else { return sum_of(values, term) };
    let ((whole, rest), (whole_masses, rest_masses)) =
        (values.as_chunks::<16>(), masses[..values.len()].as_chunks::<16>());
    let mut lanes = [0.0; 16];
    for (chunk, masses) in whole.iter().zip(whole_masses) {
        lanes.iter_mut().zip(chunk).zip(masses).for_each(|((sum, &value), mass)| *sum += mass * term(value));
    }
    lanes.into_iter().chain(rest.iter().zip(rest_masses).map(|(&value, mass)| mass * term(value))).sum()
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
