//! From each row's part of the error to the limits of an interval. `docs/intervals.md` gives the
//! reasons and the measured coverage.

use statrs::distribution::{ContinuousCDF, StudentsT};

use super::variance::ByChance;

/// A sample can miss the few rows that disagree with their neighbours, and then shows next to no variance. So the
/// variance allows for this many, each one standard deviation off, or for a share the whole way from no to yes.
const UNSEEN_ROWS: f64 = 1.6;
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

/// What kind of figure it is.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Scale {
    Number,
    /// From 0 to 1. `jump` is the square of what one unseen row would add to its numerator.
    Share {
        jump: f64,
    },
    /// One share less another of the same rows.
    Difference {
        jump: f64,
    },
}

impl Scale {
    pub(super) const SHARE: Self = Self::Share { jump: 1.0 };

    /// The share of one of some classes, which have the unseen rows between them.
    pub(super) fn of_classes(classes: usize) -> Self {
        Self::Share { jump: (classes as f64 - 1.0).max(1.0).sqrt().recip() }
    }

    fn range(self) -> (f64, f64) {
        match self {
            Self::Number => (f64::MIN, f64::MAX),
            Self::Share { .. } => (0.0, 1.0),
            Self::Difference { .. } => (-1.0, 1.0),
        }
    }
}

/// Where a score set the probabilities, the labels' own variance and skewness say little about the error.
#[derive(Clone, Copy)]
pub(super) enum Scored {
    /// The draw's variance, with the positives that the score leads us to expect, and what the variance gains
    /// if the score is blind to some.
    Share {
        variance: f64,
        if_blind: f64,
        blindness_hides_a_rise: bool,
        /// Whether it is the share of yes among some rows, whose variance grows towards a half as Wilson's limits assume.
        is_binomial: bool,
    },
    Amount,
}

/// What is known about one estimand.
pub(super) struct Evidence {
    pub(super) estimate: f64,
    pub(super) scale: Scale,
    pub(super) by_chance: ByChance,
    /// The labels' central moments, and the variance of one label of a simple random sample.
    pub(super) label_variance: f64,
    pub(super) third_moment: f64,
    pub(super) random_variance: f64,
    pub(super) scored: Option<Scored>,
    /// For a group: the variance of the labels of all groups together.
    pub(super) pooled: f64,
    /// Each row's weight times its residual and the root of its `1 − π`.
    pub(super) errors: Vec<f64>,
    /// The error from parts of the pool that no labelled row stands for, in standard deviations of the label.
    pub(super) unseen: f64,
    /// How far the estimate would move if the weights matched the scores that they miss, and that figure's standard error.
    pub(super) shift: f64,
    pub(super) shift_error: f64,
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
    /// Each row's part of the error, scaled to a length of 1. Empty unless it was asked for.
    errors: Vec<f32>,
}

impl Evidence {
    pub(super) fn interval(&self, level: f64) -> Interval {
        let (seen, (least, most)) = (self.error_moment(2), self.scale.range());
        let estimate = self.estimate.clamp(least, most);
        let variance = self.variance_of_the_draw(seen) + self.label_variance * self.unseen.powi(2);
        let limits = |variance: f64| match self.scale {
            Scale::Share { .. } => self.share_limits(estimate, variance, level),
            _ => self.mean_limits(variance, level),
        };
        let (mut low, mut high) = limits(variance);
        // Rows of the rarer class that the score is blind to can move the truth only one way.
        if let Some(Scored::Share { if_blind, blindness_hides_a_rise, is_binomial, .. }) = self.scored {
            let beyond = |limit: f64| (limit - estimate).hypot(students_t(level, MOST_FREEDOM) * if_blind.sqrt());
            let wide = if is_binomial {
                limits(variance + if_blind)
            } else {
                (estimate - beyond(low), estimate + beyond(high))
            };
            (low, high) = if blindness_hides_a_rise { (low, wide.1) } else { (wide.0, high) };
        }
        // Labels that plainly follow scores which the weights miss are likely to be extreme in the rows that were missed.
        let margin = students_t(level, (self.by_chance.rows - 1.0).max(1.0)) * self.shift_error;
        let missed = |side: f64| if side * self.shift > margin { side * self.shift + margin } else { 0.0 };
        Interval {
            estimate,
            low: (low - missed(-1.0)).clamp(least, estimate),
            high: (high + missed(1.0)).clamp(estimate, most),
            standard_error: seen.sqrt(),
            label_variance: self.random_variance,
            variance,
            errors: Vec::new(),
        }
    }

    /// The variance that was `seen`, with an allowance for rows that were not. It fades as disagreement is seen.
    fn variance_of_the_draw(&self, seen: f64) -> f64 {
        let rows = self.by_chance.rows;
        let allowance = |jump: f64| UNSEEN_ROWS * jump * self.random_unit() / rows;
        match (self.scored, self.scale) {
            (Some(Scored::Share { variance, .. }), Scale::Difference { jump }) => variance.hypot(allowance(jump)),
            (Some(Scored::Share { variance, .. }), _) => variance,
            (Some(Scored::Amount), _) => seen,
            (None, Scale::Number) => seen.hypot(allowance(self.label_variance + self.pooled / rows)),
            (None, Scale::Difference { jump }) => seen.hypot(allowance(jump)),
            // The allowance never makes a share worse than a random sample's.
            (None, Scale::Share { jump }) => {
                seen.hypot(allowance(jump)).min(seen.max(self.random_unit() * self.estimate * (1.0 - self.estimate)))
            }
        }
    }

    /// The variance for each unit of the labels', if they were pure noise.
    fn random_unit(&self) -> f64 {
        self.by_chance.correction * self.by_chance.weight.powi(2) / self.by_chance.rows
    }

    fn error_moment(&self, power: i32) -> f64 {
        self.errors.iter().map(|error| error.powi(power)).sum()
    }

    /// Wilson's limits, for the size of a random sample that would be as precise.
    fn share_limits(&self, share: f64, variance: f64, level: f64) -> (f64, f64) {
        let label_variance = share * (1.0 - share);
        // One over that size. Labels that all agree show no variance, and count as a random sample's would.
        let unit = if label_variance > 1e-9 * self.by_chance.weight && variance > 1e-24 * self.by_chance.weight.powi(2)
        {
            variance / label_variance
        } else {
            self.by_chance.correction * self.by_chance.weight / self.by_chance.rows + self.unseen.powi(2)
        };
        wilson(share, unit, students_t(level, (self.by_chance.rows - 1.0).max(LEAST_FREEDOM_OF_A_SHARE)))
    }

    fn mean_limits(&self, variance: f64, level: f64) -> (f64, f64) {
        if variance <= 0.0 {
            return (self.estimate, self.estimate);
        }
        // Satterthwaite: a variance that rests on a few large errors has few degrees of freedom.
        let variance_of_variance =
            (self.error_moment(4) - self.error_moment(2).powi(2) / self.errors.len() as f64).max(0.0);
        let freedom = (2.0 * variance * variance / variance_of_variance).max(LEAST_FREEDOM_OF_A_MEAN);
        let t = students_t(level, freedom.min((self.by_chance.rows - 1.0).max(1.0)));
        // A sample that misses a long tail has both a low mean and a low variance, so the limit on the
        // tail's side moves out, as in Johnson's correction.
        let of_errors = self.error_moment(3) / variance.powf(1.5) / 2.0;
        let of_labels = match (self.scored, self.scale) {
            (None, Scale::Number) => self.third_moment / self.label_variance.powf(1.5) / self.by_chance.rows.sqrt(),
            _ => 0.0,
        };
        let reach = |side: f64| {
            let skew = (side * of_errors).max(side * of_labels).max(0.0);
            let skew = (SKEW_GAINS[0] * skew + SKEW_GAINS[1] * skew * skew).min(MOST_SKEW);
            variance.sqrt() * (t + skew * (2.0 * t * t + 1.0) / 6.0 * self.by_chance.correction)
        };
        (self.estimate - reach(-1.0), self.estimate + reach(1.0))
    }
}

/// Wilson's limits for a share whose variance is `unit · share · (1 − share)`.
pub(crate) fn wilson(share: f64, unit: f64, t: f64) -> (f64, f64) {
    let (shrinkage, half) = (t * t * unit, t * (share * (1.0 - share) * unit + (t * unit / 2.0).powi(2)).sqrt());
    let limit = |half: f64| ((share + shrinkage / 2.0 + half) / (1.0 + shrinkage)).clamp(0.0, 1.0);
    (limit(-half), limit(half))
}

/// Student's two-sided quantile.
pub(crate) fn students_t(level: f64, freedom: f64) -> f64 {
    StudentsT::new(0.0, 1.0, freedom.min(MOST_FREEDOM)).map_or(f64::MAX, |law| law.inverse_cdf((1.0 + level) / 2.0))
}

impl Interval {
    pub(crate) fn exact(value: f64) -> Self {
        let errors = Vec::new();
        Self {
            estimate: value,
            low: value,
            high: value,
            standard_error: 0.0,
            label_variance: 0.0,
            variance: 0.0,
            errors,
        }
    }

    pub(super) fn with_errors(self, errors: &[f64]) -> Self {
        let length = self.standard_error.max(f64::MIN_POSITIVE);
        Self { errors: errors.iter().map(|error| (error / length) as f32).collect(), ..self }
    }

    /// The interval of an increasing function of this figure.
    pub(crate) fn map(&self, function: impl Fn(f64) -> f64) -> Self {
        Self { estimate: function(self.estimate), low: function(self.low), high: function(self.high), ..self.clone() }
    }

    /// The interval of a figure that is known not to exceed `most`. If the estimate does, the interval keeps its width.
    pub(crate) fn at_most(&self, most: f64) -> Self {
        let excess = (self.estimate - most).max(0.0);
        self.map(|value| if excess > 0.0 { (value - excess).max(0.0) } else { value }.min(most))
    }

    /// This group's figure less another's, by the method of variance estimates recovery: the gaps from each estimate
    /// to its limits add as errors do. Two groups' errors oppose each other where the design balanced only their sum.
    pub(crate) fn less(&self, other: &Self) -> Self {
        let correlation = self.errors.iter().zip(&other.errors).map(|(a, b)| f64::from(a * b)).sum::<f64>().min(0.0);
        let add = |a: f64, b: f64| a.hypot(b).hypot((-2.0 * correlation * a * b).sqrt());
        let estimate = self.estimate - other.estimate;
        Self {
            low: estimate - add(self.estimate - self.low, other.high - other.estimate),
            high: estimate + add(self.high - self.estimate, other.estimate - other.low),
            ..Self::exact(estimate)
        }
    }

    /// The size of a simple random sample of `pool` rows with the same variance, summed over the columns.
    pub(crate) fn effective_sample_size(columns: &[Self], pool: f64) -> Option<f64> {
        let (label_variance, variance) =
            columns.iter().fold((0.0, 0.0), |sums, column| (sums.0 + column.label_variance, sums.1 + column.variance));
        (label_variance > 1e-20 * columns.first()?.estimate.powi(2))
            .then(|| (variance / label_variance + 1.0 / pool).recip())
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
