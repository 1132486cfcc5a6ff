//! From each row's part of the error to the limits of an interval. `docs/intervals.md` gives the
//! reasons and the measured coverage.

use statrs::distribution::{ContinuousCDF, StudentsT};

/// What is known about one weighted mean.
pub(crate) struct Evidence<'a> {
    pub(crate) estimate: f64,
    pub(crate) is_share: bool,
    /// They sum to 1.
    pub(crate) weights: &'a [f64],
    /// As many equal weights would be as even.
    pub(crate) rows: f64,
    pub(crate) labels: &'a [f64],
    /// For a group: the variance of the labels of all groups together.
    pub(crate) pooled: f64,
    /// Each row's weight times its residual.
    pub(crate) errors: Vec<f64>,
    /// What the sum of their squares is multiplied by.
    pub(crate) scale: f64,
    /// The share of the graph's rows that has no label.
    pub(crate) unlabelled: f64,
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
    /// The labels' variance, and the estimate's.
    spread: f64,
    variance: f64,
}

impl Evidence<'_> {
    pub(crate) fn interval(&self, level: f64) -> Interval {
        let estimate = if self.is_share { self.estimate.clamp(0.0, 1.0) } else { self.estimate };
        let (spread, rows) = (self.moment(2), self.rows);
        // A sample can miss the few rows that disagree with their neighbours. The allowance for them
        // fades once disagreement is seen, and a share is never taken to be worse than a random sample's.
        let (seen, one_row) = (self.scale * self.errors_to(2), self.unlabelled / (rows * rows));
        let drawn = match self.is_share {
            true => seen.hypot(1.6 * one_row).min(seen.max(self.unlabelled * spread / rows)),
            false => seen + 2.0 * one_row * (spread + self.pooled / rows),
        };
        let variance = drawn + spread * (self.thinning + self.unseen.powi(2));
        let (low, high) = match self.is_share {
            true => self.share_limits(estimate, variance, level),
            false => self.mean_limits(spread, variance, level),
        };
        Interval { estimate, low: low.min(estimate), high: high.max(estimate), spread, variance }
    }

    fn moment(&self, power: i32) -> f64 {
        self.weights.iter().zip(self.labels).map(|(weight, label)| weight * (label - self.estimate).powi(power)).sum()
    }

    fn errors_to(&self, power: i32) -> f64 {
        self.errors.iter().map(|error| error.powi(power)).sum()
    }

    /// Wilson's limits, for the size of a random sample that would be as precise.
    fn share_limits(&self, share: f64, variance: f64, level: f64) -> (f64, f64) {
        let (t, spread) = (quantile(level, (self.rows - 1.0).max(10.0)), share * (1.0 - share));
        // One over that size. Labels that all agree show no variance, and count as a random sample's would.
        let unit = if spread > 1e-9 && variance > 1e-24 {
            variance / spread
        } else {
            self.unlabelled / self.rows + self.thinning
        };
        let (pull, half) = (t * t * unit, t * (spread * unit + (t * unit / 2.0).powi(2)).sqrt());
        (((share + pull / 2.0 - half) / (1.0 + pull)).max(0.0), ((share + pull / 2.0 + half) / (1.0 + pull)).min(1.0))
    }

    fn mean_limits(&self, spread: f64, variance: f64, level: f64) -> (f64, f64) {
        if variance <= 0.0 {
            return (self.estimate, self.estimate);
        }
        // Satterthwaite: a variance that rests on a few large errors has few degrees of freedom.
        let unsteady =
            self.scale.powi(2) * (self.errors_to(4) - self.errors_to(2).powi(2) / self.errors.len() as f64).max(0.0);
        let t = quantile(level, (2.0 * variance * variance / unsteady).max(4.0).min((self.rows - 1.0).max(1.0)));
        // A sample that misses a long tail has both a low mean and a low variance, so the limit on the
        // tail's side moves out, as in Johnson's correction. Such a sample also understates its own
        // skew, which is therefore taken at well over face value.
        let of_errors = self.errors_to(3) * self.scale.powf(1.5) / variance.powf(1.5) / 2.0;
        let of_labels = self.moment(3) / spread.powf(1.5) / self.rows.sqrt();
        let reach = |side: f64| {
            let skew = (side * of_errors).max(side * of_labels).max(0.0);
            variance.sqrt()
                * (t + (2.0 * skew + 4.0 * skew * skew).min(2.0) * (2.0 * t * t + 1.0) / 6.0 * self.unlabelled)
        };
        // Labels that plainly follow those scores are likely to be extreme in the rows that were missed.
        let missed = |side: f64| {
            let (shift, doubt) = (side * self.shift, t * self.shift_error);
            if shift > doubt { shift + doubt } else { 0.0 }
        };
        (self.estimate - reach(-1.0) - missed(-1.0), self.estimate + reach(1.0) + missed(1.0))
    }
}

/// Student's two-sided quantile.
fn quantile(level: f64, freedom: f64) -> f64 {
    StudentsT::new(0.0, 1.0, freedom.min(1e4)).map_or(f64::MAX, |law| law.inverse_cdf((1.0 + level) / 2.0))
}

impl Interval {
    /// The size of a simple random sample of `pool` rows with the same variance, summed over the columns.
    pub(crate) fn worth(columns: &[Self], pool: f64) -> Option<f64> {
        let (spread, variance) =
            columns.iter().fold((0.0, 0.0), |sums, column| (sums.0 + column.spread, sums.1 + column.variance));
        (spread > 1e-20 * columns[0].estimate.powi(2)).then(|| (variance / spread + 1.0 / pool).recip())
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
