//! A design with its weights and its units' coordinates: all that an estimate needs beside the labels.

use super::design::{Design, Scheme, Unit};
use super::failure::{Failure, Outcome};
use super::math::Points;
use super::sampler::{Rules, Sampler};
use super::weigh::{Calibration, Weights};

/// Each vector has an entry for each of the design's units.
#[derive(Clone, Debug)]
pub(crate) struct Sample {
    pub(crate) design: Design,
    pub(crate) weights: Vec<f64>,
    pub(crate) rule: Weights,
    pub(crate) points: Points,
    pub(crate) predictions: Option<Vec<f64>>,
    /// The pool's mean prediction, if the weights were meant to match it and do not.
    pub(crate) missed_prediction: Option<f64>,
    /// Whether the solver reached the best weights. If not, they are valid all the same.
    pub(crate) converged: bool,
}

impl Sample {
    /// Weighs the design's active units, with each stratum held to its share.
    pub(crate) fn weigh(sampler: &Sampler, design: Design, rules: &Rules) -> Outcome<Self> {
        let (places, calibration) = calibration(sampler, &design)?;
        let solution = sampler.weigh(calibration, rules)?;
        let mut weights = vec![0.0; design.units.len()];
        places.into_iter().zip(solution.weights).for_each(|(at, weight)| weights[at] = weight);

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
        Ok(Self {
            design,
            weights,
            rule: rules.weights,
            points,
            predictions,
            missed_prediction,
            converged: solution.converged,
        })
    }

    /// Whether both placement and weights balance the features, as the default ones do.
    pub(crate) fn is_balanced(&self) -> bool {
        self.design.scheme == Scheme::Balanced && self.rule == Weights::Balanced
    }

    /// The units that should have a label.
    pub(crate) fn counted(&self) -> Vec<usize> {
        (0..self.weights.len()).filter(|&at| self.design.units[at].is_active() || self.weights[at] > 0.0).collect()
    }
}

/// The places of the units that carry weight, and the totals that they are held to.
fn calibration(sampler: &Sampler, design: &Design) -> Outcome<(Vec<usize>, Calibration)> {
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
    Ok((places, Calibration { rows: sampler.frame.rows_of(units), strata, shares, scores: None }))
}
