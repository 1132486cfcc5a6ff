//! Weights. In: the chosen rows, in strata whose totals are fixed. Out: a weight of 0 or more for each.
//!
//! Every rule but the uniform one minimises a quadratic form, which [`program`] solves.

mod balanced;
pub(crate) mod program;
pub(crate) mod unequal;

pub(crate) use balanced::balanced;
pub(crate) use program::Solution;
use program::{Constraint, Program};

use crate::method::failure::{Cancel, Outcome};
use crate::method::math::dot;

/// Matching a prediction's mean may multiply the weights' sum of squares by at most this. A draw that
/// misses a few very high scores could match it only by piling weight on the highest of the low ones.
const MOST_COST: f64 = 2.0;

/// How chosen rows are weighed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Weights {
    /// To match the pool in heat, distance and the slowest eigenvectors, while staying near equal.
    Balanced,
    /// The minimum of the paper's `‖P^steps Σ a_w δ_w‖²`.
    Paper,
    /// The paper's least error on the leading eigenvectors.
    Eigen,
    /// Equally.
    Uniform,
}

impl Weights {
    pub(crate) fn is_the_papers(self) -> bool {
        matches!(self, Self::Paper | Self::Eigen)
    }
}

/// Chosen rows, and the totals that their weights are calibrated to.
pub(crate) struct Calibration {
    pub(crate) rows: Vec<u32>,
    /// Each row's stratum. No stratum is empty.
    pub(crate) strata: Vec<usize>,
    /// Each stratum's share of the pool.
    pub(crate) shares: Vec<f64>,
    /// A number for each row whose weighted sum should be 0: a prediction less its mean, at unit variance.
    pub(crate) scores: Option<Vec<f64>>,
}

impl Calibration {
    /// Rows in one stratum.
    pub(crate) fn plain(rows: Vec<u32>) -> Self {
        Self { strata: vec![0; rows.len()], rows, shares: vec![1.0], scores: None }
    }

    /// Equal weights within each stratum.
    pub(crate) fn uniform(&self) -> Vec<f64> {
        self.rescaled(vec![1.0; self.rows.len()])
    }

    /// Minimises a program over these rows, subject to the totals.
    pub(crate) fn solve(&self, mut program: Program, cancel: &Cancel) -> Outcome<Solution> {
        for (stratum, &target) in self.shares.iter().enumerate() {
            let terms = self.strata.iter().map(|&own| f64::from(own == stratum)).collect();
            program.constraints.push(Constraint { terms, target, softness: 0.0 });
        }
        let minimum = |program: &mut Program| {
            program.solve(cancel).map(|found| Solution { weights: self.rescaled(found.weights), ..found })
        };
        let Some(scores) = &self.scores else { return minimum(&mut program) };
        program.constraints.push(Constraint::of_prediction(scores.clone()));
        let matched = minimum(&mut program)?;
        let is_near = |other: &[f64]| dot(&matched.weights, &matched.weights) <= MOST_COST * dot(other, other);
        if is_near(&self.uniform()) {
            return Ok(matched);
        }
        program.constraints.pop();
        let free = minimum(&mut program)?;
        Ok(if is_near(&free.weights) { matched } else { free })
    }

    fn rescaled(&self, mut weights: Vec<f64>) -> Vec<f64> {
        let (mut totals, mut sizes) = (vec![0.0; self.shares.len()], vec![0.0; self.shares.len()]);
        for (&stratum, weight) in self.strata.iter().zip(&weights) {
            totals[stratum] += weight;
            sizes[stratum] += 1.0;
        }
        for (&stratum, weight) in self.strata.iter().zip(&mut weights) {
            *weight = self.shares[stratum]
                * if totals[stratum] > 0.0 { *weight / totals[stratum] } else { 1.0 / sizes[stratum] };
        }
        weights
    }
}
