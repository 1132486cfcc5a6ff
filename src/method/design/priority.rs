//! Thinning by priority (Duffield, Lund and Thorup, 2007), which keeps rare and large rows.
//!
//! A row's priority is `u / importance`, with `u` in (0, 1) from the hash of its id. Each group keeps its rows below
//! a threshold τ, the lowest priority that it leaves out. So a row is kept with probability `min(1, τ · importance)`.
//! Memory is twice the rows that are kept.

use super::importance::{RowValues, Totals, rounded};

/// A threshold is kept this far under its ceiling, so that rounding cannot let in the row that set the ceiling.
const UNDER_CEILING: f64 = 1.0 - 1e-9;

/// Where a hash lies among all hashes, from 0 to 1. `lowest_priorities` in the Spark job must agree.
pub(crate) fn uniform(hash: i64) -> f64 {
    ((hash as f64 + 2f64.powi(63)) / 2f64.powi(64)).max(2f64.powi(-64))
}

/// The highest hash whose [`uniform`] value is surely below `probability`.
pub(crate) fn cutoff(probability: f64) -> i64 {
    if probability >= 1.0 {
        i64::MAX
    } else {
        ((probability * UNDER_CEILING - 0.5 - f64::EPSILON) * 2f64.powi(64)) as i64
    }
}

/// How many rows each group keeps: its share of `rows`, and at least `group_rows` or an equal share.
/// `quota` in the Spark job must be no lower.
pub(crate) fn quotas(totals: &Totals, rows: usize, group_rows: usize) -> Vec<usize> {
    let (size, least) = (totals.size(), group_rows.max(rows / totals.groups.len()));
    totals.groups.iter().map(|group| ((rounded(group.size / size) * rows as f64).ceil() as usize).max(least)).collect()
}

#[derive(Clone, Copy)]
pub(crate) struct Candidate {
    pub(crate) priority: f64,
    pub(crate) hash: i64,
    pub(crate) position: u64,
    pub(crate) values: RowValues,
}

/// One group's rows of lowest priority so far. The result does not depend on the order in which they come.
pub(crate) struct Lowest {
    quota: usize,
    /// The lowest priority that was left out.
    threshold: f64,
    rows: Vec<Candidate>,
}

impl Lowest {
    pub(crate) fn new(quota: usize) -> Self {
        Self { quota, threshold: f64::INFINITY, rows: Vec::new() }
    }

    pub(crate) fn offer(&mut self, row: Candidate) {
        if row.priority < self.threshold {
            self.rows.push(row);
            if self.rows.len() / 2 > self.quota {
                self.trim();
            }
        }
    }

    fn trim(&mut self) {
        if self.rows.len() > self.quota {
            self.threshold =
                self.rows.select_nth_unstable_by(self.quota, |a, b| a.priority.total_cmp(&b.priority)).1.priority;
            self.rows.retain(|row| row.priority < self.threshold);
        }
    }

    /// The kept rows and their threshold. Rows above an earlier round's threshold, the `ceiling`, cannot be told from
    /// new ones. So it is passed only if under half of the rows lie below it, or under `least`, or if all rows fit.
    pub(crate) fn finish(mut self, ceiling: f64, least: usize) -> (Vec<Candidate>, f64) {
        self.trim();
        let ceiling = ceiling * UNDER_CEILING;
        let under = self.rows.iter().filter(|row| row.priority < ceiling).count();
        if ceiling < self.threshold && self.threshold.is_finite() && under >= self.rows.len().div_ceil(2).max(least) {
            self.rows.retain(|row| row.priority < ceiling);
            self.threshold = ceiling;
        }
        (self.rows, self.threshold)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::method::math::{generator, mean};

    #[test]
    fn the_kept_rows_estimate_a_total_without_bias() {
        let sizes: Vec<f64> = (1..=200).map(|row| 1000.0 / f64::from(row)).collect();
        let estimate = |seed: u64| {
            let (mut rng, mut lowest) = (generator(&[seed]), Lowest::new(12));
            for &size in &sizes {
                let (hash, values) = (rng.i64(..), RowValues { score: 0.0, size, group: 0 });
                lowest.offer(Candidate { priority: uniform(hash) / size, hash, position: 0, values });
            }
            let (rows, threshold) = lowest.finish(f64::INFINITY, 0);
            assert_eq!(rows.len(), 12);
            rows.iter().map(|row| row.values.size / (threshold * row.values.size).min(1.0)).sum::<f64>()
        };
        assert!((mean((0..4000).map(estimate)) / sizes.iter().sum::<f64>() - 1.0).abs() < 0.012);
    }
}
