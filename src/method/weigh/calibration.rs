//! Calibration: finds weights that match known totals (Deville and Särndal, 1992).
//!
//! The totals are each post-stratum's share of the pool, and each auxiliary column's pool mean. Every weight rule
//! supplies a quadratic function to minimise, and [`Calibration::solve`] adds these totals as constraints.
//!
//! The *pool* is the population of rows that is sampled. A *post-stratum* is a part of it whose share is known. An
//! *auxiliary column* is a number that is known for every row, such as a model's output. A row's *base weight* follows
//! from its inclusion probability. A *cohort* is the rows that joined the pool between the same two rounds of sampling.

use std::collections::BTreeMap;

use faer::Mat;

use super::program::{Constraint, Program, Solution};
use crate::method::failure::{Cancel, Outcome};

/// Matching the auxiliary means may multiply the variance of pure noise by at most this. Otherwise they are not
/// matched. A sample that misses a column's few very high values could match their mean only by piling weight on one or
/// two rows.
const MAX_VARIANCE_INFLATION: f64 = 2.0;
/// The auxiliary means are constraints with this softness (see [`Constraint`]), which allows a slight miss. It is too
/// small to affect a mean that can be matched, but it keeps the program solvable when a mean lies outside the range of
/// the selected rows.
const AUXILIARY_SOFTNESS: f64 = 1e-9;
/// A row keeps at least this share of its base weight, so that every label that was paid for counts.
const MIN_WEIGHT_SHARE: f64 = 0.1;
/// The solver takes its matrix in dense blocks, so a diagonal matrix is cut into blocks of this size. Any small size
/// works.
const DIAGONAL_BLOCK: usize = 16;

/// A selected row whose weight may be adjusted.
#[derive(Clone)]
pub(crate) struct CalibrationRow {
    /// The rows of one post-stratum keep their total weight. It is a group (the rows that share a value of the user's
    /// grouping column), or one cohort of a group.
    pub(crate) post_stratum: (u32, Option<u32>),
    pub(crate) cohort: u32,
    /// The row's base weight.
    pub(crate) weight: f64,
    /// The standard deviation that is expected of the row's label, up to a factor that all rows share.
    pub(crate) deviation: f64,
}

pub(crate) struct Calibration {
    pub(crate) rows: Vec<CalibrationRow>,
    /// Each row's vertex in the graph.
    pub(crate) vertices: Vec<u32>,
    /// For each auxiliary column, standardised values whose weighted sum should be 0.
    pub(crate) auxiliary: Vec<Vec<f64>>,
}

impl Calibration {
    /// Rows with equal base weights, whose only constraint is a sum of 1.
    pub(crate) fn plain(vertices: Vec<u32>) -> Self {
        let row =
            CalibrationRow { post_stratum: (0, None), cohort: 0, weight: 1.0 / vertices.len() as f64, deviation: 1.0 };
        Self { rows: vec![row; vertices.len()], vertices, auxiliary: Vec::new() }
    }

    /// The indices of the rows that share each key. Rows whose key is `None` are left out.
    pub(super) fn split_by<Key: Ord>(&self, key: impl Fn(&CalibrationRow) -> Option<Key>) -> Vec<Vec<usize>> {
        let mut parts = BTreeMap::<Key, Vec<usize>>::new();
        for (index, row) in self.rows.iter().enumerate() {
            key(row).into_iter().for_each(|key| parts.entry(key).or_default().push(index));
        }
        parts.into_values().collect()
    }

    /// The weights that are nearest to the base weights and match the totals: a regression estimator.
    pub(crate) fn nearest_weights(&self, cancel: &Cancel) -> Outcome<Solution> {
        // A variable is a row's weight over its base weight, divided by the number of rows.
        let count = self.rows.len();
        let stiffness: Vec<f64> = self.rows.iter().map(|row| row.weight * row.deviation).collect();
        let mut program = Program::new(count);
        program.linear = stiffness.iter().map(|stiffness| stiffness / count as f64).collect();
        for block in Vec::from_iter(0..count).chunks(DIAGONAL_BLOCK) {
            let diagonal =
                Mat::from_fn(block.len(), block.len(), |i, j| if i == j { stiffness[block[i]] } else { 0.0 });
            program.blocks.push((block.to_vec(), diagonal));
        }
        self.solve_above_floors(program, &Vec::from_iter(self.rows.iter().map(|row| row.weight * count as f64)), cancel)
    }

    /// Like [`Self::solve`], but no weight falls below [`MIN_WEIGHT_SHARE`] of its base weight.
    pub(super) fn solve_above_floors(
        &self,
        mut program: Program,
        scales: &[f64],
        cancel: &Cancel,
    ) -> Outcome<Solution> {
        program.floors =
            self.rows.iter().zip(scales).map(|(row, scale)| MIN_WEIGHT_SHARE * row.weight / scale).collect();
        self.solve(program, scales, cancel)
    }

    /// Minimises a program subject to the totals. A row's weight is its variable times its entry in `scales`.
    pub(crate) fn solve(&self, mut program: Program, scales: &[f64], cancel: &Cancel) -> Outcome<Solution> {
        let post_strata = self.split_by(|row| Some(row.post_stratum));
        let base: Vec<f64> = self.rows.iter().map(|row| row.weight).collect();
        let total = |weights: &[f64], rows: &[usize]| rows.iter().map(|&row| weights[row]).sum::<f64>();
        for rows in &post_strata {
            let (largest, mut terms) = (rows.iter().map(|&row| scales[row]).fold(0.0, f64::max), vec![0.0; base.len()]);
            rows.iter().for_each(|&row| terms[row] = scales[row] / largest);
            program.constraints.push(Constraint { terms, target: total(&base, rows) / largest, softness: 0.0 });
        }
        let minimise = |program: &mut Program| {
            let mut found = program.solve(cancel)?;
            found.weights.iter_mut().zip(scales).for_each(|(weight, scale)| *weight *= scale);
            // Rescaling makes each post-stratum's total exact, even if the solver stopped early.
            for rows in &post_strata {
                let gain = total(&base, rows) / total(&found.weights, rows);
                rows.iter().for_each(|&row| {
                    found.weights[row] = if gain.is_finite() { gain * found.weights[row] } else { base[row] }
                });
            }
            Ok(found)
        };
        if self.auxiliary.is_empty() {
            return minimise(&mut program);
        }

        let without_auxiliary = program.constraints.len();
        for values in &self.auxiliary {
            let terms = values.iter().zip(scales).map(|(value, scale)| value * scale).collect();
            program.constraints.push(Constraint { terms, target: 0.0, softness: AUXILIARY_SOFTNESS });
        }
        let matched = minimise(&mut program)?;
        let noise = |weights: &[f64]| {
            self.rows.iter().zip(weights).map(|(row, weight)| (weight * row.deviation).powi(2)).sum::<f64>()
        };
        let is_affordable =
            |other: &[f64]| matched.converged && noise(&matched.weights) <= MAX_VARIANCE_INFLATION * noise(other);
        if is_affordable(&base) {
            return Ok(matched);
        }
        program.constraints.truncate(without_auxiliary);
        let unmatched = minimise(&mut program)?;
        Ok(if is_affordable(&unmatched.weights) { matched } else { unmatched })
    }
}
