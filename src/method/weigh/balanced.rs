//! The default weights: the least discrepancy from the pool in each region's kernel and smooth functions.
//!
//! The kernel's diagonal is first raised, and partly levelled. That stands for the part of a label that
//! the features do not explain. A plain ridge would leave unusual rows with a larger diagonal, and so with
//! too little weight; full levelling costs accuracy, since placement has already kept their like away.

use faer::Mat;
use rayon::prelude::*;

use super::program::Program;
use super::{Calibration, Solution};
use crate::method::failure::{Cancel, Outcome};
use crate::method::kernel::{Kernels, Region};

/// How much of the way each diagonal entry is raised to the largest, and the ridge on top of that.
pub(super) const LEVELLING: f64 = 0.3;
pub(super) const RIDGE: f64 = 0.6;
/// How firmly a region's total is held to its share of the pool, beside a kernel of size 1.
pub(super) const FIRMNESS: f64 = 100.0;
/// Rows that crowd into one region are weighed in blocks of at most this many.
const MOST_ROWS: usize = 2048;

/// Chosen rows of one region that are weighed together.
pub(super) struct Block<'a> {
    pub(super) region: &'a Region,
    /// Their places among the chosen rows, and their numbers in the region.
    pub(super) places: Vec<usize>,
    pub(super) local: Vec<u32>,
    /// How many blocks share the region's weight.
    pub(super) of_region: usize,
}

pub(super) fn blocks<'a>(kernels: &'a Kernels, rows: &[u32]) -> Vec<Block<'a>> {
    let mut blocks = Vec::new();
    for (region, (places, local)) in kernels.regions.iter().zip(kernels.divide(rows)) {
        let of_region = places.len().div_ceil(MOST_ROWS);
        for first in 0..of_region {
            let (places, local) = places.iter().zip(&local).skip(first).step_by(of_region).unzip();
            blocks.push(Block { region, places, local, of_region });
        }
    }
    blocks
}

pub(crate) fn balanced(kernels: &Kernels, calibration: &Calibration, cancel: &Cancel) -> Outcome<Solution> {
    let pool: usize = kernels.regions.iter().map(|region| region.frame_rows).sum();
    let (mut program, blocks) = (Program::new(calibration.rows.len()), blocks(kernels, &calibration.rows));
    for Block { region, places, of_region, .. } in &blocks {
        places
            .iter()
            .for_each(|&at| program.linear[at] = FIRMNESS * region.frame_rows as f64 / (pool * of_region) as f64);
    }
    let blocks = blocks.into_par_iter().map(|Block { region, places, local, .. }| {
        cancel.check()?;
        let (mut kernel, smooth) = (region.centred(&local, None), region.smooth(&local, None));
        let largest = kernel.diagonal().column_vector().iter().copied().fold(0.0, f64::max);
        (0..local.len()).for_each(|i| kernel[(i, i)] += LEVELLING * (largest - kernel[(i, i)]) + RIDGE);
        Ok((places, kernel + smooth.transpose() * &smooth + Mat::full(local.len(), local.len(), FIRMNESS)))
    });
    program.blocks = blocks.collect::<Outcome<_>>()?;
    calibration.solve(program, cancel)
}
