//! From each row's part of the error to the limits of an interval. `docs/intervals.md` gives the
//! reasons and the measured coverage.

use statrs::distribution::{ContinuousCDF, StudentsT};

/// A sample can miss the few rows that disagree with their neighbours. A share's variance allows for this many
/// such rows, which is what keeps its coverage on a pool whose classes the features nearly separate.
const UNSEEN_ROWS_OF_A_SHARE: f64 = 1.6;
/// The same allowance for a mean, in rows that lie one standard deviation from their prediction.
const UNSEEN_ROWS_OF_A_MEAN: f64 = 2.0;
/// Wilson's limits already widen a small sample's interval, so Student's t adds no more than at these degrees.
const LEAST_FREEDOM_OF_A_SHARE: f64 = 10.0;
/// Satterthwaite's degrees of freedom fall towards 2 when one error dominates, and the skewness term already
/// allows for that row.
const LEAST_FREEDOM_OF_A_MEAN: f64 = 4.0;
/// A sample that misses a long tail understates its own skewness `g`, so Johnson's term takes `2g + 4g²` for it.
const SKEW_GAINS: [f64; 2] = [2.0, 4.0];
/// Johnson's term comes from an expansion that fails for larger values.
const MOST_SKEW: f64 = 2.0;
/// Beyond this, Student's t equals the normal distribution to four digits, and its quantile is slow to find.
const MOST_FREEDOM: f64 = 1e4;

/// Where a score set the probabilities, the labels' own variance and skewness say little about the error.
#[derive(Clone, Copy)]
pub(crate) enum Scored {
    /// The draw's variance, with the positives that the score leads us to expect, and what the variance gains
    /// if the score is blind to some.
    Share {
        variance: f64,
        if_blind: f64,
    },
    Amount,
}

/// What is known about one weighted mean.
pub(crate) struct Evidence<'a> {
    pub(crate) estimate: f64,
    pub(crate) is_share: bool,
    /// They sum to 1.
    pub(crate) weights: &'a [f64],
    /// Kish's effective sample size, `(Σw)² / Σw²`, of the rows that were not certain, and their `Σw`.
    pub(crate) rows: f64,
    pub(crate) drawn_share: f64,
    pub(crate) scored: Option<Scored>,
    pub(crate) labels: &'a [f64],
    /// For a group: the variance of the labels of all groups together.
    pub(crate) pooled: f64,
    /// Each row's weight times its residual and the root of its `1 − π`.
    pub(crate) errors: Vec<f64>,
    /// What the sum of their squares is multiplied by.
    pub(crate) scale: f64,
    /// The usual `1 − π` of those rows.
    pub(crate) finite_population_correction: f64,
    /// The variance of thinning, for each unit of the labels' variance.
    pub(crate) thinning: f64,
    /// The error from parts of the pool that no labelled row stands for, in standard deviations of the label.
    pub(crate) unseen: f64,
    /// How far the estimate would move if the weights matched the scores that they miss, and that figure's standard error.
    pub(crate) shift: f64,
    pub(crate) shift_error: f64,
}

#[derive(Clone, Debug)]
pub(crate) struct Interval {
    pub(crate) estimate: f64,
    pub(crate) low: f64,
    pub(crate) high: f64,
    /// From the design alone, with no allowance.
    pub(crate) standard_error: f64,
    /// The variance of one random label, and the estimate's.
    pub(super) label_variance: f64,
    variance: f64,
}

impl Evidence<'_> {
    pub(crate) fn interval(&self, level: f64) -> Interval {
        let estimate = if self.is_share { self.estimate.clamp(0.0, 1.0) } else { self.estimate };
        let (label_variance, rows) = (self.moment(2), self.rows);
        let (seen, one_row) = (self.scale * self.error_moment(2), self.random_unit() / rows);
        let standard_error = (seen + label_variance * self.thinning).sqrt();
        let drawn = match self.scored {
            Some(Scored::Share { variance, .. }) => self.scale * variance,
            Some(Scored::Amount) => seen * (1.0 + UNSEEN_ROWS_OF_A_MEAN / self.errors.len() as f64),
            // The allowance fades once disagreement is seen, and a share is never taken to be worse than a random sample's.
            None if self.is_share => {
                seen.hypot(UNSEEN_ROWS_OF_A_SHARE * one_row).min(seen.max(self.random_unit() * label_variance))
            }
            None => seen + UNSEEN_ROWS_OF_A_MEAN * one_row * (label_variance + self.pooled / rows),
        };
        let variance = drawn + label_variance * (self.thinning + self.unseen.powi(2));
        let (low, high) = match self.is_share {
            true => {
                // Positives that the sample missed can only move the truth towards a half.
                let if_blind = if let Some(Scored::Share { if_blind, .. }) = self.scored { if_blind } else { 0.0 };
                let [plain, wide] =
                    [variance, variance + if_blind].map(|variance| self.share_limits(estimate, variance, level));
                if estimate <= 0.5 { (plain.0, wide.1) } else { (wide.0, plain.1) }
            }
            false => self.mean_limits(label_variance, variance, level),
        };
        Interval {
            estimate,
            low: low.min(estimate),
            high: high.max(estimate),
            standard_error,
            label_variance,
            variance,
        }
    }

    /// The variance for each unit of the labels', if they were pure noise.
    fn random_unit(&self) -> f64 {
        self.finite_population_correction * self.drawn_share.powi(2) / self.rows
    }

    fn moment(&self, power: i32) -> f64 {
        self.weights.iter().zip(self.labels).map(|(weight, label)| weight * (label - self.estimate).powi(power)).sum()
    }

    fn error_moment(&self, power: i32) -> f64 {
        self.errors.iter().map(|error| error.powi(power)).sum()
    }

    /// Wilson's limits, for the size of a random sample that would be as precise.
    fn share_limits(&self, share: f64, variance: f64, level: f64) -> (f64, f64) {
        let label_variance = share * (1.0 - share);
        // One over that size. Labels that all agree show no variance, and count as a random sample's would.
        let unit = if label_variance > 1e-9 * self.drawn_share && variance > 1e-24 * self.drawn_share.powi(2) {
            variance / label_variance
        } else {
            self.finite_population_correction * self.drawn_share / self.rows + self.thinning
        };
        wilson(share, unit, quantile(level, (self.rows - 1.0).max(LEAST_FREEDOM_OF_A_SHARE)))
    }

    fn mean_limits(&self, label_variance: f64, variance: f64, level: f64) -> (f64, f64) {
        if variance <= 0.0 {
            return (self.estimate, self.estimate);
        }
        // Satterthwaite: a variance that rests on a few large errors has few degrees of freedom.
        let variance_of_variance = self.scale.powi(2)
            * (self.error_moment(4) - self.error_moment(2).powi(2) / self.errors.len() as f64).max(0.0);
        let freedom = (2.0 * variance * variance / variance_of_variance).max(LEAST_FREEDOM_OF_A_MEAN);
        let t = quantile(level, freedom.min((self.rows - 1.0).max(1.0)));
        // A sample that misses a long tail has both a low mean and a low variance, so the limit on the
        // tail's side moves out, as in Johnson's correction.
        let of_errors = self.error_moment(3) * self.scale.powf(1.5) / variance.powf(1.5) / 2.0;
        let of_labels =
            if self.scored.is_some() { 0.0 } else { self.moment(3) / label_variance.powf(1.5) / self.rows.sqrt() };
        let reach = |side: f64| {
            let skew = (side * of_errors).max(side * of_labels).max(0.0);
            let skew = (SKEW_GAINS[0] * skew + SKEW_GAINS[1] * skew * skew).min(MOST_SKEW);
            variance.sqrt() * (t + skew * (2.0 * t * t + 1.0) / 6.0 * self.finite_population_correction)
        };
        // Labels that plainly follow those scores are likely to be extreme in the rows that were missed.
        let missed = |side: f64| {
            let (shift, margin) = (side * self.shift, t * self.shift_error);
            if shift > margin { shift + margin } else { 0.0 }
        };
        (self.estimate - reach(-1.0) - missed(-1.0), self.estimate + reach(1.0) + missed(1.0))
    }
}

/// Wilson's limits for a share whose variance is `unit · share · (1 − share)`.
pub(crate) fn wilson(share: f64, unit: f64, t: f64) -> (f64, f64) {
    let (shrinkage, half) = (t * t * unit, t * (share * (1.0 - share) * unit + (t * unit / 2.0).powi(2)).sqrt());
    let limit = |half: f64| ((share + shrinkage / 2.0 + half) / (1.0 + shrinkage)).clamp(0.0, 1.0);
    (limit(-half), limit(half))
}

/// Student's two-sided quantile.
pub(crate) fn quantile(level: f64, freedom: f64) -> f64 {
    StudentsT::new(0.0, 1.0, freedom.min(MOST_FREEDOM)).map_or(f64::MAX, |law| law.inverse_cdf((1.0 + level) / 2.0))
}

impl Interval {
    /// The interval of this figure times a known factor.
    pub(crate) fn times(&self, factor: f64) -> Self {
        Self { estimate: self.estimate * factor, low: self.low * factor, high: self.high * factor, ..*self }
    }

    /// The size of a simple random sample of `pool` rows with the same variance, summed over the columns.
    pub(crate) fn effective_sample_size(columns: &[Self], pool: f64) -> Option<f64> {
        let (label_variance, variance) =
            columns.iter().fold((0.0, 0.0), |sums, column| (sums.0 + column.label_variance, sums.1 + column.variance));
        (label_variance > 1e-20 * columns[0].estimate.powi(2)).then(|| (variance / label_variance + 1.0 / pool).recip())
    }

    /// The labels at which the half-width would be `margin`, if it shrinks as a random sample's does.
    /// It usually shrinks faster.
    pub(crate) fn labels_for(&self, margin: f64, labels: f64, pool: f64) -> f64 {
        let half = (self.high - self.low) / 2.0;
        if half <= margin {
            labels
        } else {
            ((margin / half).powi(2) * (1.0 / labels - 1.0 / pool) + 1.0 / pool).recip()
        }
    }
}
