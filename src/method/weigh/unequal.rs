//! Weights for a design with unequal probabilities.
//!
//! A unit's base weight is its expansion factor times its size. Units that were certain keep theirs, and leave the
//! problem. The others are calibrated to each group's share and to the prediction's mean.
//!
//! The draw was spread evenly over the measure `size × deviation`. So the kernel works on `v = w × deviation`, which
//! starts out equal, and is centred on that measure. A ridge on `w` itself would undo `1 / π`, and bias the estimate.

use std::collections::BTreeMap;

use faer::Mat;
use rayon::prelude::*;

use super::MOST_COST;
use super::balanced::{Block, FIRMNESS, LEVELLING, RIDGE, blocks};
use super::program::{Constraint, Program, Solution};
use crate::method::failure::{Cancel, Outcome};
use crate::method::kernel::Kernels;
use crate::method::math::dot;

/// The kernel pulls `v` towards equal values. That is harmless only where they start out nearly so: with at most this
/// coefficient of variation within the strata.
const MOST_VARIATION: f64 = 0.3;
/// What a probability leaves of a yes/no label is mostly chance, which uneven weights only amplify. So the ridge is
/// this much larger.
const NOISE_OF_A_YES_OR_NO: f64 = 5.0;
/// The rows in each block of a diagonal program. Any small number will do.
const DIAGONAL_BLOCK: usize = 16;

/// A unit that was drawn by chance.
pub(crate) struct Drawn {
    pub(crate) row: u32,
    pub(crate) cohort: u32,
    pub(crate) group: u32,
    /// Its base weight. Those of a group sum to the share that is left to them.
    pub(crate) weight: f64,
    pub(crate) deviation: f64,
    /// Its prediction less the mean that the weights should give it, at about unit variance.
    pub(crate) prediction: Option<f64>,
}

/// Whether the units' `v` start out even enough for [`balanced`].
pub(crate) fn suit_the_kernel(units: &[Drawn]) -> bool {
    // The pull towards equal `v` also acts between groups. Holding each group's weight stops it only where the
    // deviations are equal. Elsewhere it tilts a small group's weights along the score, which biases its estimate.
    if units.iter().any(|unit| unit.group != units[0].group)
        && units.iter().any(|unit| unit.deviation != units[0].deviation)
    {
        return false;
    }
    let mut strata = BTreeMap::<(u32, u32), Vec<f64>>::new();
    units
        .iter()
        .for_each(|unit| strata.entry((unit.cohort, unit.group)).or_default().push(unit.weight * unit.deviation));
    let squares: f64 = strata.values().map(|values| dot(values, values)).sum();
    let if_even: f64 = strata.values().map(|values| values.iter().sum::<f64>().powi(2) / values.len() as f64).sum();
    squares <= (1.0 + MOST_VARIATION.powi(2)) * if_even
}

/// The weights nearest to the base ones that match the prediction's mean: a regression estimator.
pub(crate) fn calibrated(units: &[Drawn], cancel: &Cancel) -> Outcome<Solution> {
    // The variables are each unit's weight over its base weight, over the number of units.
    let scales: Vec<f64> = units.iter().map(|unit| unit.weight * units.len() as f64).collect();
    let stiffness: Vec<f64> = units.iter().map(|unit| unit.weight * unit.deviation).collect();
    let mut program = Program::new(units.len());
    program.linear = stiffness.iter().map(|stiffness| stiffness / units.len() as f64).collect();
    for places in Vec::from_iter(0..units.len()).chunks(DIAGONAL_BLOCK) {
        let block = Mat::from_fn(places.len(), places.len(), |i, j| if i == j { stiffness[places[i]] } else { 0.0 });
        program.blocks.push((places.to_vec(), block));
    }
    solve(program, units, &scales, cancel)
}

/// The weights with the least discrepancy from the frame, whose rows have these `masses`: each one's share of
/// the pool's size, times its deviation.
pub(crate) fn balanced(
    kernels: &Kernels,
    units: &[Drawn],
    masses: &[f64],
    is_yes_or_no: bool,
    cancel: &Cancel,
) -> Outcome<Solution> {
    let (sum, all_mass) =
        (units.iter().map(|unit| unit.weight * unit.deviation).sum::<f64>(), masses.iter().sum::<f64>());
    let start: Vec<f64> = units.iter().map(|unit| unit.weight * unit.deviation / sum).collect();
    // `v` sums to 1 where the weights give the deviation its mean over the frame.
    let scales: Vec<f64> = units.iter().map(|unit| all_mass / unit.deviation).collect();
    let usual = dot(&start, &start);
    let noise = if is_yes_or_no { NOISE_OF_A_YES_OR_NO } else { 1.0 };
    let rows: Vec<u32> = units.iter().map(|unit| unit.row).collect();

    let blocks = blocks(kernels, &rows).into_par_iter().map(|Block { region, places, local, of_region }| {
        cancel.check()?;
        let own = || region.rows[..region.frame_rows].iter().map(|&row| masses[row as usize]);
        let mass: f64 = own().sum();
        let relative: Vec<f32> = own().map(|own| (own / mass * region.frame_rows as f64) as f32).collect();
        let relative = (mass > 0.0).then_some(&relative[..]);
        let (mut kernel, smooth) = (region.centred(&local, relative), region.smooth(&local, relative));
        let largest = kernel.diagonal().column_vector().iter().copied().fold(0.0, f64::max);
        let mut linear = Vec::new();
        for (i, &at) in places.iter().enumerate() {
            // The raised diagonal pulls `v` to where it started, and the more firmly the smaller that is.
            let ridge = (LEVELLING * (largest - kernel[(i, i)]) + noise * RIDGE) * (usual / start[at]).max(1.0);
            linear
                .push((ridge + LEVELLING * kernel[(i, i)]) * start[at] + FIRMNESS * mass / all_mass / of_region as f64);
            kernel[(i, i)] += ridge;
        }
        Ok((places, kernel + smooth.transpose() * &smooth + Mat::full(local.len(), local.len(), FIRMNESS), linear))
    });
    let mut program = Program::new(units.len());
    for (places, block, linear) in blocks.collect::<Outcome<Vec<_>>>()? {
        places.iter().zip(linear).for_each(|(&at, linear)| program.linear[at] = linear);
        program.blocks.push((places, block));
    }
    // Labels may drift from one cohort to the next, so each keeps its total.
    for places in split_by(units, |unit| unit.cohort) {
        let (mut terms, target) = (vec![0.0; units.len()], places.iter().map(|&at| start[at]).sum());
        places.iter().for_each(|&at| terms[at] = 1.0);
        program.constraints.push(Constraint { terms, target, softness: FIRMNESS.recip() });
    }
    solve(program, units, &scales, cancel)
}

fn split_by(units: &[Drawn], key: impl Fn(&Drawn) -> u32) -> Vec<Vec<usize>> {
    let mut parts = BTreeMap::<u32, Vec<usize>>::new();
    units.iter().enumerate().for_each(|(at, unit)| parts.entry(key(unit)).or_default().push(at));
    parts.into_values().collect()
}

/// Minimises a program, whose variables times `scales` are the weights, subject to the totals.
fn solve(mut program: Program, units: &[Drawn], scales: &[f64], cancel: &Cancel) -> Outcome<Solution> {
    let groups = split_by(units, |unit| unit.group);
    let share = |places: &[usize]| places.iter().map(|&at| units[at].weight).sum::<f64>();
    for places in &groups {
        let largest = places.iter().map(|&at| scales[at]).fold(0.0, f64::max);
        let mut terms = vec![0.0; units.len()];
        places.iter().for_each(|&at| terms[at] = scales[at] / largest);
        program.constraints.push(Constraint { terms, target: share(places) / largest, softness: 0.0 });
    }
    let minimum = |program: &mut Program| {
        let mut found = program.solve(cancel)?;
        found.weights.iter_mut().zip(scales).for_each(|(weight, scale)| *weight *= scale);
        for places in &groups {
            let gain = share(places) / places.iter().map(|&at| found.weights[at]).sum::<f64>();
            for &at in places {
                found.weights[at] = if gain.is_finite() { gain * found.weights[at] } else { units[at].weight };
            }
        }
        Ok(found)
    };
    let terms: Option<Vec<f64>> =
        units.iter().zip(scales).map(|(unit, scale)| Some(unit.prediction? * scale)).collect();
    let Some(terms) = terms else { return minimum(&mut program) };
    program.constraints.push(Constraint::of_prediction(terms));
    let matched = minimum(&mut program)?;
    let noise = |weight: &dyn Fn(usize) -> f64| {
        (0..units.len()).map(|at| (weight(at) * units[at].deviation).powi(2)).sum::<f64>()
    };
    if matched.converged && noise(&|at| matched.weights[at]) <= MOST_COST * noise(&|at| units[at].weight) {
        return Ok(matched);
    }
    program.constraints.pop();
    minimum(&mut program)
}
