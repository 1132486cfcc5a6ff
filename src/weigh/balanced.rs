//! The default weights: the least discrepancy from the pool in each region's kernel.
//!
//! The kernel's diagonal is first raised to one level. That stands for the part of a label that the
//! features do not explain. A plain ridge would leave unusual rows with a larger diagonal, and so with
//! too little weight.

use faer::Mat;
use rayon::prelude::*;

use super::Sample;
use super::program::Program;
use crate::kernel::{Atlas, knob};

/// How firmly a region's total is held to its share of the pool, beside a kernel of size 1.
const FIRMNESS: f64 = 100.0;
/// Rows that crowd into one region are weighed in groups of at most this many.
const MOST_ROWS: usize = 2048;

pub(crate) fn balanced(atlas: &Atlas, sample: &Sample) -> Vec<f64> {
    let pool: usize = atlas.regions.iter().map(|region| region.fair).sum();
    let mut groups = Vec::new();
    for (region, (places, local)) in atlas.regions.iter().zip(atlas.divide(&sample.rows)) {
        let count = places.len().div_ceil(MOST_ROWS);
        for first in 0..count {
            let places: Vec<usize> = places[first..].iter().copied().step_by(count).collect();
            let local: Vec<u32> = local[first..].iter().copied().step_by(count).collect();
            groups.push((region, places, local, region.fair as f64 / (pool * count) as f64));
        }
    }
    let mut program = Program::new(sample.rows.len());
    for (_, places, _, share) in &groups {
        places.iter().for_each(|&at| program.linear[at] = FIRMNESS * share);
    }
    let blocks = groups.into_par_iter().map(|(region, places, local, _)| {
        let (kernel, modes) = (region.centred(&local), region.modes(&local));
        let mut diagonal: Vec<f64> = kernel.diagonal().column_vector().iter().copied().collect();
        let level = crate::math::quantile(&mut diagonal, knob("LEVEL_Q", 1.0)) + knob("RIDGE", 0.1);
        let smooth = modes.transpose() * &modes;
        let ridge = knob("RIDGE", 0.1);
        (places, Mat::from_fn(local.len(), local.len(), |i, j| if i == j { level.max(kernel[(i, i)] + ridge) } else { kernel[(i, j)] } + smooth[(i, j)] + FIRMNESS))
    });
    program.blocks = blocks.collect();
    sample.solve(program)
}
