//! From each row's part of the error to the limits of an interval. `docs/intervals.md` gives the
//! reasons and the measured coverage.

use statrs::distribution::{ContinuousCDF, StudentsT};

use crate::kernel::knob;
use crate::math::dot;

/// What is known about one weighted mean.
pub(super) struct Evidence<'a> {
    pub(super) estimate: f64,
    pub(super) is_share: bool,
    /// They sum to 1.
    pub(super) weights: &'a [f64],
    pub(super) labels: &'a [f64],
    /// Each row's weight times its residual.
    pub(super) errors: Vec<f64>,
    /// What the sum of their squares is multiplied by.
    pub(super) scale: f64,
    /// The share of the graph's rows that has no label.
    pub(super) unlabelled: f64,
    /// The variance of thinning, for each unit of the labels' variance.
    pub(super) thinning: f64,
    /// The share of the pool that no labelled row stands for.
    pub(super) uncovered: f64,
}

#[derive(Clone, Debug)]
pub(super) struct Interval {
    pub(super) estimate: f64,
    pub(super) low: f64,
    pub(super) high: f64,
    /// The labels' variance, and the estimate's.
    spread: f64,
    variance: f64,
}

impl Evidence<'_> {
    pub(super) fn interval(&self, level: f64) -> Interval {
        let estimate = if self.is_share { self.estimate.clamp(0.0, 1.0) } else { self.estimate };
        let moment = |power: i32| {
            self.weights
                .iter()
                .zip(self.labels)
                .map(|(weight, label)| weight * (label - estimate).powi(power))
                .sum::<f64>()
        };
        let sum = |power: i32| self.errors.iter().map(|error| error.powi(power)).sum::<f64>();
        let (spread, rows) = (moment(2), dot(self.weights, self.weights).recip());
        // A sample can miss the few rows that disagree with their neighbours, so allow for one such row.
        let unseen = self.unlabelled
            * if self.is_share { knob("UNSEEN_SHARE", 1.0) } else { knob("UNSEEN", 2.0) * spread }
            / (rows * rows);
        let beyond = spread * (self.thinning + (self.uncovered / 2.0).powi(2));
        let variance = self.scale * sum(2) * knob("INFLATE", 1.0) + unseen + beyond;
        if variance <= 0.0 {
            return Interval { estimate, low: estimate, high: estimate, spread, variance };
        }
        // Satterthwaite: a variance that rests on a few large errors has few degrees of freedom.
        let unsteady = (self.scale.powi(2) * (sum(4) - sum(2).powi(2) / self.errors.len() as f64)).max(0.0);
        let most = (rows - 1.0).max(1.0);
        let freedom = if self.is_share {
            most
        } else {
            (2.0 * variance * variance / unsteady).max(knob("DF_MIN", 4.0)).min(most)
        };
        let t = StudentsT::new(0.0, 1.0, freedom.min(1e4))
            .map_or(f64::INFINITY, |law| law.inverse_cdf((1.0 + level) / 2.0));
        let (low, high) = if self.is_share {
            // Wilson's limits, for the size of a random sample that would be as precise.
            let floor = rows / (self.unlabelled + rows * self.thinning).clamp(1e-12, 1.0);
            let size = if spread * rows < 1.0 {
                floor.max(estimate * (1.0 - estimate) / variance)
            } else {
                (estimate * (1.0 - estimate) / variance).max(floor * knob("FLOOR", 0.0))
            };
            let (pull, half) =
                (t * t / size, t * (estimate * (1.0 - estimate) / size + t * t / (4.0 * size * size)).sqrt());
            ((estimate + pull / 2.0 - half) / (1.0 + pull), (estimate + pull / 2.0 + half) / (1.0 + pull))
        } else {
            // A sample that misses a long tail has both a low mean and a low variance, so the limit on
            // the side of the tail moves out, as in Johnson's correction.
            let of_errors = sum(3) * self.scale.powf(1.5) / variance.powf(1.5);
            let of_labels = if spread > 0.0 { moment(3) / spread.powf(1.5) / rows.sqrt() } else { 0.0 };
            let reach = |side: f64| {
                let skew =
                    (side * of_errors * knob("SKEW_E", 1.0)).max(side * of_labels * knob("SKEW_L", 2.0)).max(0.0);
                variance.sqrt() * (t + skew * (2.0 * t * t + 1.0) / 6.0 * self.unlabelled)
            };
            (estimate - reach(-1.0), estimate + reach(1.0))
        };
        let (floor, ceiling) = if self.is_share { (0.0, 1.0) } else { (f64::MIN, f64::MAX) };
        Interval { estimate, low: low.clamp(floor, estimate), high: high.clamp(estimate, ceiling), spread, variance }
    }
}

impl Interval {
    /// The size of a simple random sample of `pool` rows with the same variance, summed over the columns.
    pub(super) fn worth(columns: &[Self], pool: f64) -> Option<f64> {
        let (spread, variance) =
            columns.iter().fold((0.0, 0.0), |sums, column| (sums.0 + column.spread, sums.1 + column.variance));
        (spread > 0.0).then(|| (variance / spread + 1.0 / pool).recip())
    }

    /// The labels at which the half-width would be `margin`, if it shrinks as a random sample's does.
    /// It usually shrinks faster.
    pub(super) fn labels_for(&self, margin: f64, labels: f64, pool: f64) -> f64 {
        let half = (self.high - self.low) / 2.0;
        if half <= margin {
            labels
        } else {
            ((margin / half).powi(2) * (1.0 / labels - 1.0 / pool) + 1.0 / pool).recip()
        }
    }
}
