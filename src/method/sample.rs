//! A design with its weights and its units' coordinates: all that an estimate needs beside the labels.

use super::design::frame::Auxiliary;
use super::design::importance::ScoreKind;
use super::design::{Design, Expansion, Scheme, Status, Unit};
use super::failure::{Failure, Outcome};
use super::kernel::balance::Balance;
use super::kernel::imbalance::{self, Weighed};
use super::math::Points;
use super::prediction::Prediction;
use super::sampler::{Rules, Sampler};
use super::weigh::{Calibration, Solution, Weights, unequal};

/// Each vector has an entry for each of the design's units.
#[derive(Clone, Debug)]
pub(crate) struct Sample {
    pub(crate) design: Design,
    pub(crate) weights: Vec<f64>,
    pub(crate) rule: Weights,
    /// Whether the base weights were too uneven for the kernel, and were calibrated without it.
    pub(crate) without_kernel: bool,
    pub(crate) points: Points,
    pub(crate) predictions: Option<Vec<f64>>,
    /// The pool's mean prediction, if the weights were meant to match it and do not.
    pub(crate) missed_prediction: Option<f64>,
    /// There if the design is balanced and did not take every row, but for a selection of format 1.
    pub(crate) balance: Option<Balance>,
    /// Whether the solver reached the best weights. If not, they are valid all the same.
    pub(crate) converged: bool,
}

impl Sample {
    /// Weighs the design's active units.
    pub(crate) fn weigh(sampler: &Sampler, design: Design, rules: &Rules) -> Outcome<Self> {
        let (Solution { weights, converged }, without_kernel) = match &sampler.frame.auxiliary {
            None => (by_strata(sampler, &design, rules)?, false),
            Some(auxiliary) => by_expansion(sampler, auxiliary, &design, rules)?,
        };
        let rows: Vec<Option<u32>> = design.units.iter().map(|unit| sampler.frame.row_of(unit.hash)).collect();
        let (all_points, prediction) = (&sampler.geometry.points, sampler.geometry.prediction.as_ref());
        let points = Points::of_entries(rows.len(), all_points.dims(), |at, dim| {
            rows[at].map_or(0.0, |row| all_points.at(row as usize, dim))
        });
        let predictions: Option<Vec<f64>> =
            prediction.map(|all| rows.iter().map(|row| row.map_or(all.mean, |row| all.values[row as usize])).collect());
        let missed_prediction = match (prediction, &predictions) {
            (Some(all), Some(own)) if rules.weights != Weights::Uniform => all.missed_by(&weights, own),
            _ => None,
        };
        let mut sample = Self {
            design,
            weights,
            rule: rules.weights,
            without_kernel,
            points,
            predictions,
            missed_prediction,
            balance: None,
            converged,
        };
        let active = sample.design.count(Status::Active);
        if sample.is_balanced() && active < sampler.geometry.graph.len() {
            let (units, masses) = sample.on_frame(sampler, &rows);
            sample.balance = Some(imbalance::measure(&*sampler.kernels(active)?, &sampler.geometry, &units, &masses));
        }
        Ok(sample)
    }

    /// The two measures that the weights brought together: the units, and the frame's rows by group.
    fn on_frame(&self, sampler: &Sampler, rows: &[Option<u32>]) -> (Vec<Option<Weighed>>, Vec<(u32, f64)>) {
        let (units, auxiliary) = (&self.design.units, sampler.frame.auxiliary.as_ref());
        let is_stratified = auxiliary.is_none() && self.design.strata.len() > 1;
        let masses = match auxiliary {
            Some(auxiliary) => {
                let groups = auxiliary.values.iter().map(|row| row.group);
                groups.zip(masses_left_to_chance(sampler, auxiliary, &self.design)).collect()
            }
            None => vec![(0, 1.0); sampler.frame.frame_rows],
        };
        let weighed = |at: usize| {
            let (row, expansion) = (rows[at].filter(|_| units[at].needs_label())?, units[at].expansion);
            let by_chance = f64::from(expansion.is_none_or(|expansion| !expansion.is_certain()));
            Some(Weighed {
                row,
                group: expansion.map_or(0, |expansion| expansion.group),
                weight: by_chance * self.weights[at] * auxiliary.map_or(1.0, |all| trusted_deviation(all, row)),
                stratum: is_stratified.then_some(units[at].cohort),
            })
        };
        ((0..units.len()).map(weighed).collect(), masses)
    }

    /// Whether both placement and weights balance the features, as the default ones do.
    pub(crate) fn is_balanced(&self) -> bool {
        self.design.scheme == Scheme::Balanced && self.rule == Weights::Balanced && !self.without_kernel
    }

    /// The units that should have a label.
    pub(crate) fn counted(&self) -> Vec<usize> {
        (0..self.weights.len()).filter(|&at| self.design.units[at].needs_label() || self.weights[at] > 0.0).collect()
    }
}

/// Weights where probabilities are equal within each stratum, which is held to its share.
fn by_strata(sampler: &Sampler, design: &Design, rules: &Rules) -> Outcome<Solution> {
    let has_stratum = |unit: &Unit| design.strata.binary_search_by_key(&unit.cohort, |stratum| stratum.cohort).is_ok();
    let (places, units): (Vec<usize>, Vec<&Unit>) =
        design.units.iter().enumerate().filter(|(_, unit)| unit.is_active() && has_stratum(unit)).unzip();
    let latest = units.iter().max_by_key(|unit| (unit.round, unit.cohort)).ok_or(Failure::NoActiveRow)?;
    let mut sampled: Vec<u32> = units.iter().map(|unit| unit.cohort).collect();
    sampled.sort_unstable();
    sampled.dedup();
    // A stratum with no unit is collapsed into the one that was drawn from last, its nearest neighbour in time.
    let place =
        |cohort: u32| sampled.binary_search(&cohort).or_else(|_| sampled.binary_search(&latest.cohort)).unwrap_or(0);
    let mut shares = vec![0.0; sampled.len()];
    design.strata.iter().for_each(|stratum| shares[place(stratum.cohort)] += stratum.share);
    let strata = units.iter().map(|unit| place(unit.cohort)).collect();
    let found =
        sampler.weigh(Calibration { rows: sampler.frame.rows_of(units), strata, shares, scores: None }, rules)?;
    let mut weights = vec![0.0; design.units.len()];
    places.into_iter().zip(found.weights).for_each(|(at, weight)| weights[at] = weight);
    Ok(Solution { weights, ..found })
}

/// Weights where each unit has its own expansion factor, and whether they were found without the kernel.
fn by_expansion(sampler: &Sampler, auxiliary: &Auxiliary, design: &Design, rules: &Rules) -> Outcome<(Solution, bool)> {
    let mut weights = base_weights(design, auxiliary, rules.group_min.is_some())?;
    let (geometry, score) = (&sampler.geometry, auxiliary.totals.trusted_score());
    let masses = masses_left_to_chance(sampler, auxiliary, design);
    let predictions = geometry.prediction.as_ref().map(Prediction::standardised);
    let (mut places, mut drawn, mut certain_sum) = (Vec::new(), Vec::new(), 0.0);
    for (at, unit) in design.units.iter().enumerate().filter(|&(at, _)| weights[at] > 0.0) {
        let (Some(row), Some(expansion)) = (sampler.frame.row_of(unit.hash), unit.expansion) else { continue };
        let prediction = predictions.as_ref().map(|all| all[row as usize]);
        if expansion.is_certain() {
            certain_sum += weights[at] * prediction.unwrap_or(0.0);
        } else {
            let deviation = trusted_deviation(auxiliary, row);
            drawn.push(unequal::Drawn {
                row,
                cohort: unit.cohort,
                group: expansion.group,
                weight: weights[at],
                deviation,
                prediction,
            });
            places.push(at);
        }
    }
    if rules.weights == Weights::Uniform || drawn.is_empty() {
        return Ok((Solution { weights, converged: true }, true));
    }
    // The drawn units must make up for what the certain ones leave of the prediction's mean.
    let left: f64 = drawn.iter().map(|unit| unit.weight).sum();
    drawn.iter_mut().filter_map(|unit| unit.prediction.as_mut()).for_each(|own| *own += certain_sum / left);
    let is_yes_or_no = score.is_some_and(|score| score.kind == ScoreKind::Probability);
    let with_kernel = unequal::suit_the_kernel(&drawn) && masses.iter().any(|&mass| mass > 0.0);
    let found = if with_kernel {
        unequal::balanced(
            &*sampler.kernels(design.count(Status::Active))?,
            &drawn,
            &masses,
            is_yes_or_no,
            &sampler.cancel,
        )?
    } else {
        unequal::calibrated(&drawn, &sampler.cancel)?
    };
    places.into_iter().zip(found.weights).for_each(|(at, weight)| weights[at] = weight);
    Ok((Solution { weights, ..found }, !with_kernel))
}

/// The standard deviation that the score predicts for a row's label, or 1 if the score may have learnt the labels.
fn trusted_deviation(auxiliary: &Auxiliary, row: u32) -> f64 {
    auxiliary.totals.trusted_score().map_or(1.0, |_| auxiliary.deviation(row))
}

/// Each frame row's share of the pool's size, times its deviation. Rows that were taken for certain have none.
fn masses_left_to_chance(sampler: &Sampler, auxiliary: &Auxiliary, design: &Design) -> Vec<f64> {
    let size = auxiliary.totals.size();
    let mass = |row: u32| auxiliary.mass(row) / size * trusted_deviation(auxiliary, row);
    let mut masses: Vec<f64> = (0..sampler.geometry.frame_rows as u32).map(mass).collect();
    let is_certain = |unit: &&Unit| unit.is_active() && unit.expansion.is_some_and(|unit| unit.is_certain());
    for row in sampler.frame.rows_of(design.units.iter().filter(is_certain)) {
        masses.get_mut(row as usize).into_iter().for_each(|mass| *mass = 0.0);
    }
    masses
}

/// Each unit's expansion factor times its size, scaled to a sum of 1 (Hájek's estimator). With `to_groups`, each
/// group gets its share of the pool, and a unit that was certain gets exactly its own.
fn base_weights(design: &Design, auxiliary: &Auxiliary, to_groups: bool) -> Outcome<Vec<f64>> {
    let groups = &auxiliary.totals.groups;
    let active = |unit: &Unit| unit.expansion.filter(|_| unit.is_active());
    // For each group, what its certain units stand for, and what its others do.
    let mut sums = vec![[0.0; 2]; groups.len()];
    for unit in design.units.iter().filter_map(active) {
        sums[unit.group as usize][usize::from(!unit.is_certain())] += unit.factor * unit.size;
    }
    let weight = |unit: Expansion| {
        let ([certain, drawn], size) = (sums[unit.group as usize], groups[unit.group as usize].size);
        let gain = match () {
            () if !to_groups => 1.0,
            () if drawn == 0.0 || certain >= size => size / (certain + drawn),
            () if unit.is_certain() => 1.0,
            () => (size - certain) / drawn,
        };
        if unit.factor * unit.size > 0.0 { gain * unit.factor * unit.size } else { 0.0 }
    };
    let weights: Vec<f64> = design.units.iter().map(|unit| active(unit).map_or(0.0, weight)).collect();
    let sum: f64 = weights.iter().sum();
    if sum > 0.0 { Ok(weights.into_iter().map(|weight| weight / sum).collect()) } else { Err(Failure::NoActiveRow) }
}
