//! The default weights, which make the weighted rows resemble the *pool* (the population). They minimise the maximum
//! mean discrepancy between the two under the *kernel*, a similarity between rows (kernel mean matching). Each
//! *region*, a compact part of the feature space, has its own kernel.
//!
//! The variables are not the weights `w` but `v = w × deviation`, where the deviation is the expected standard
//! deviation of a row's label. The draw gives all rows about the same `v`, so a penalty on uneven `v` is harmless. A
//! penalty on uneven `w` would undo the weighting by the inverse of the inclusion probability, and bias the estimate.
//!
//! The penalty is added to the kernel's diagonal, and represents the part of a label that the features do not explain.
//! Unusual rows have a larger diagonal to begin with, so a constant ridge would give them too little weight. The
//! diagonal is therefore partly levelled too. Levelling it fully costs accuracy.
//!
//! The *frame* is the random subset of the pool that is held in memory, and from which rows are drawn. A *score* is a
//! model's prediction of the label, which sets the deviations. A *cohort* is the rows that joined the pool between the
//! same two rounds of sampling. A *group* is the rows that share a value of the user's grouping column, and a *stratum*
//! is one cohort of one group.

use std::collections::BTreeMap;

use faer::Mat;
use rayon::prelude::*;

use super::calibration::{Calibration, CalibrationRow};
use super::program::{Constraint, Program, Solution};
use crate::method::failure::{Cancel, Outcome};
use crate::method::kernel::{Kernels, Region};
use crate::method::math::dot;

/// Each diagonal entry is raised this share of the way to the largest one, and then `RIDGE` is added.
const LEVELLING: f64 = 0.3;
const RIDGE: f64 = 0.6;
/// Once the score gives a label's probability, what remains of a yes/no label is mostly chance, which uneven weights
/// only amplify. So the ridge is this many times larger.
const YES_OR_NO_RIDGE_FACTOR: f64 = 5.0;
/// The penalty on a region or cohort whose total weight misses its share of the pool. The kernel's entries are about 1.
const TOTAL_PENALTY: f64 = 100.0;
/// A region with more selected rows than this is split into several blocks, since a block's cost is cubic in its rows.
const MAX_BLOCK_ROWS: usize = 2048;
/// The largest coefficient of variation of `v`, within the strata, at which pulling `v` towards equal values is
/// harmless.
const MAX_VARIATION: f64 = 0.3;

/// Whether the rows' values of `v` start out even enough for [`weights`]. They may not if earlier rows were drawn under
/// a different score.
pub(crate) fn is_suitable(rows: &[CalibrationRow]) -> bool {
    // The pull towards equal `v` also acts between groups. Fixing each group's total stops it only if the deviations
    // are equal. Otherwise it tilts a small group's weights along the score, which biases the group's estimate.
    let has_groups = rows.iter().any(|row| row.post_stratum.0 != rows[0].post_stratum.0);
    let mut strata = BTreeMap::<(u32, u32), Vec<f64>>::new();
    rows.iter()
        .for_each(|row| strata.entry((row.cohort, row.post_stratum.0)).or_default().push(row.weight * row.deviation));
    let squares: f64 = strata.values().map(|values| dot(values, values)).sum();
    let if_even: f64 = strata.values().map(|values| values.iter().sum::<f64>().powi(2) / values.len() as f64).sum();
    squares <= (1.0 + MAX_VARIATION.powi(2)) * if_even
        && !(has_groups && rows.iter().any(|row| row.deviation != rows[0].deviation))
}

/// Selected rows of one region whose weights are found together.
struct RegionBlock<'a> {
    region: &'a Region,
    /// The rows' indices in the calibration, and their indices in the region.
    indices: Vec<usize>,
    local: Vec<u32>,
    /// How many blocks the region has.
    siblings: usize,
}

/// The calibrated weights that best match the frame, whose rows have these `masses`: each row's share of the pool's
/// size, times its deviation.
pub(crate) fn weights(
    kernels: &Kernels,
    calibration: &Calibration,
    masses: &[f64],
    is_yes_or_no: bool,
    cancel: &Cancel,
) -> Outcome<Solution> {
    let rows = &calibration.rows;
    let (sum, all_mass) = (rows.iter().map(|row| row.weight * row.deviation).sum::<f64>(), masses.iter().sum::<f64>());
    let start: Vec<f64> = rows.iter().map(|row| row.weight * row.deviation / sum).collect();
    let (typical, ridge) = (dot(&start, &start), if is_yes_or_no { YES_OR_NO_RIDGE_FACTOR * RIDGE } else { RIDGE });
    let mut blocks = Vec::new();
    for (region, (indices, local)) in kernels.regions.iter().zip(kernels.group_by_region(&calibration.vertices)) {
        let siblings = indices.len().div_ceil(MAX_BLOCK_ROWS);
        for first in 0..siblings {
            let (indices, local) = indices.iter().zip(&local).skip(first).step_by(siblings).unzip();
            blocks.push(RegionBlock { region, indices, local, siblings });
        }
    }
    let terms = blocks.into_par_iter().map(|RegionBlock { region, indices, local, siblings }| {
        cancel.check()?;
        let own: Vec<f64> = region.rows[..region.frame_rows].iter().map(|&row| masses[row as usize]).collect();
        let mass: f64 = own.iter().sum();
        let relative: Vec<f32> = own.iter().map(|row| (row / mass * own.len() as f64) as f32).collect();
        // The region's kernel is already centred on equal masses, which saves a pass over its rows.
        let relative = own.iter().any(|&row| row != own[0]).then_some(&relative[..]);
        let (mut kernel, smooth) = (region.centred(&local, relative), region.calibration_features(&local, relative));
        let largest = kernel.diagonal().column_vector().iter().copied().fold(0.0, f64::max);
        let mut linear = Vec::new();
        for (i, &index) in indices.iter().enumerate() {
            // The raised diagonal pulls `v` towards its starting value, and more firmly where that value is small.
            let raise = (LEVELLING * (largest - kernel[(i, i)]) + ridge) * (typical / start[index]).max(1.0);
            linear.push(
                (raise + LEVELLING * kernel[(i, i)]) * start[index] + TOTAL_PENALTY * mass / all_mass / siblings as f64,
            );
            kernel[(i, i)] += raise;
        }
        Ok((
            indices,
            kernel + smooth.transpose() * &smooth + Mat::full(local.len(), local.len(), TOTAL_PENALTY),
            linear,
        ))
    });
    let mut program = Program::new(rows.len());
    for (indices, block, linear) in terms.collect::<Outcome<Vec<_>>>()? {
        indices.iter().zip(linear).for_each(|(&index, linear)| program.linear[index] = linear);
        program.blocks.push((indices, block));
    }
    // Labels may drift from one cohort to the next. So a cohort whose total is not fixed exactly is held near it.
    for indices in calibration.split_by(|row| row.post_stratum.1.is_none().then_some(row.cohort)) {
        let (mut terms, target) = (vec![0.0; rows.len()], indices.iter().map(|&index| start[index]).sum());
        indices.iter().for_each(|&index| terms[index] = 1.0);
        program.constraints.push(Constraint { terms, target, softness: TOTAL_PENALTY.recip() });
    }
    // With this scale, `v` sums to 1 when the weights reproduce the frame's mean deviation.
    calibration.solve_above_floors(program, &Vec::from_iter(rows.iter().map(|row| all_mass / row.deviation)), cancel)
}
