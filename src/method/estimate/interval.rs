//! Confidence limits. `docs/concepts/intervals.md` gives the reasons for the formulas, and their measured coverage.
//!
//! [`Evidence`] holds what the sample says about one figure, and [`Evidence::limit`] turns it into the limit on one
//! [`Tail`] at one error rate. A two-sided [`Interval`] is two such limits.
//!
//! The *pool* is the population of rows that was sampled. A *share* is a proportion, from 0 to 1. A *score* is a
//! model's output that set the rows' inclusion probabilities `π`. An *allowance* is variance that is added for errors
//! which the sample cannot show.

use statrs::distribution::{ContinuousCDF, StudentsT};

use super::exact;

/// A sample can miss the few rows whose labels differ from their neighbours', and then shows almost no variance. The
/// variance therefore allows for this many such rows. Each is assumed to be one standard deviation off or, for a share,
/// to be a yes among noes.
const UNSEEN_ROWS: f64 = 1.6;
/// The minimum degrees of freedom for a share. Wilson's limits already widen a small sample's interval.
const MIN_FREEDOM_OF_A_SHARE: f64 = 10.0;
/// The minimum of Satterthwaite's degrees of freedom. They fall towards 2 when one row's error dominates, but the
/// skewness correction already allows for that row.
const MIN_FREEDOM_OF_A_MEAN: f64 = 4.0;
/// A sample that misses a long tail understates the skewness `g`, so Johnson's correction uses `2g + 4g²` instead.
const SKEW_GAINS: [f64; 2] = [2.0, 4.0];
/// The maximum skewness in Johnson's correction, which comes from a series expansion that fails for larger values.
const MAX_SKEW: f64 = 2.0;
/// With a score, the skewness `g` of the errors counts as `g + 8g²` on the side of the tail, up to a maximum. It rises
/// sooner than without a score, in place of Satterthwaite's degrees of freedom, which would widen both sides and give
/// the most to the samples that already hold an outlier.
const SCORED_SKEW_GAINS: [f64; 2] = [1.0, 8.0];
const MAX_SCORED_SKEW: f64 = 1.8;
/// With a score, a long upper tail also raises the lower limit, by this share of Johnson's correction and for a
/// skewness up to this value. The limit then stays about one standard error below the estimate, which is where the
/// estimate would be without its largest outlier.
const SHORT_SIDE_GAIN: f64 = 0.6;
/// With more degrees of freedom, Student's t equals the normal distribution to four digits, and its quantile is slow to
/// compute.
const MAX_FREEDOM: f64 = 1e4;

/// The side of an estimate on which a confidence limit lies.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Tail {
    Lower,
    Upper,
}

impl Tail {
    /// Returns the value that belongs to this tail.
    pub(super) fn pick<T>(self, (lower, upper): (T, T)) -> T {
        if self == Self::Lower { lower } else { upper }
    }

    /// The direction from the estimate to the limit: −1 or 1.
    pub(super) fn sign(self) -> f64 {
        self.pick((-1.0, 1.0))
    }
}

/// The kind of a figure, which decides its range and the formula for its limits.
///
/// `jump` is the square of what one unseen row would add to the numerator of a share. It is 1 for a share of yes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Scale {
    /// Any real number, such as a mean price.
    Number,
    /// A proportion, from 0 to 1.
    Share { jump: f64 },
    /// The difference between two shares that are measured on the same rows, from −1 to 1.
    Difference { jump: f64 },
}

impl Scale {
    pub(super) const SHARE: Self = Self::Share { jump: 1.0 };

    /// The scale of one class's share. An unseen row is in only one of the classes, so the more classes there are, the
    /// smaller each one's allowance is.
    pub(super) fn of_classes(classes: usize) -> Self {
        Self::Share { jump: (classes as f64 - 1.0).max(1.0).sqrt().recip() }
    }

    pub(super) fn range(self) -> (f64, f64) {
        match self {
            Self::Number => (f64::NEG_INFINITY, f64::INFINITY),
            Self::Share { .. } => (0.0, 1.0),
            Self::Difference { .. } => (-1.0, 1.0),
        }
    }
}

/// How a figure's variance is found when a score set the inclusion probabilities. The weights are then so uneven that
/// the labels' own variance and skewness say little about the error.
#[derive(Clone, Copy)]
pub(super) enum Scored {
    /// The score is a probability, and the figure is a function of yes/no labels.
    Share {
        /// The sampling variance, allowing for the positives that the score predicts and the sample did not contain.
        variance: f64,
        /// The extra variance if the score is *blind* to some rows of the rarer class, so that they could be anywhere.
        if_blind: f64,
        /// Whether such rows would put the true value above the estimate. Otherwise they would put it below.
        blindness_hides_a_rise: bool,
        /// Whether the figure is the share of yes among some rows, with the binomial variance that Wilson assumes.
        is_binomial: bool,
    },
    /// The figure is a number.
    Amount {
        /// The variance that one typical row would add if neither the score nor the features predicted its label.
        of_one_row: f64,
    },
}

/// The exceptions to the commonest label that a sample could have missed, on one side of it.
#[derive(Clone, Copy)]
pub(super) struct Exceptions {
    /// How far the figure would move if every row that was drawn at random were such an exception.
    pub(super) room: f64,
    /// The share of that room which one of them takes, times the finite-population correction.
    pub(super) inverse_size: f64,
}

impl Exceptions {
    /// The distance from an estimate with this variance to its limit, at the critical value `t`.
    ///
    /// It inverts a score test. If a share `e` of the rows were exceptions, the figure would be `e · room` further out,
    /// and its variance would be `(1 − e) (variance + e · room² · inverse_size)`. The limit is where that distance is `t`
    /// standard errors. For yes/no labels this is Wilson's limit.
    fn margin(self, variance: f64, t: f64) -> f64 {
        if !self.room.is_normal() {
            return self.room;
        }
        let (unseen, seen) = (t * t * self.inverse_size, (t * variance.sqrt() / self.room).powi(2));
        let root = (unseen - seen).hypot(2.0 * (seen * (1.0 + unseen)).sqrt());
        // The two forms of the quadratic's root are equal. Each avoids cancellation where it is used.
        let share = match unseen >= seen {
            true => (unseen - seen + root) / (2.0 * (1.0 + unseen)),
            false => 2.0 * seen / (seen - unseen + root),
        };
        self.room * share.min(1.0)
    }
}

/// The labelled rows that were drawn at random, which excludes those with an inclusion probability of 1.
#[derive(Clone, Copy)]
pub(super) struct RandomRows {
    /// Kish's effective sample size, `(Σw)² / Σw²`.
    pub(super) effective_size: f64,
    /// The sum of their weights, `Σw`.
    pub(super) weight: f64,
    /// Their mean finite-population correction `1 − π`, weighted by `w²`.
    pub(super) correction: f64,
}

impl RandomRows {
    /// The limit on the share of a class that no labelled row has. The upper limit is the Clopper–Pearson bound for no
    /// events, `1 − α^(1/n)`, scaled to the part of the pool that these rows represent and that is still unlabelled.
    pub(super) fn unseen_class_limit(&self, tail: Tail, alpha: f64) -> f64 {
        tail.pick((0.0, (1.0 - alpha.powf(self.effective_size.recip())) * self.weight * self.correction.min(1.0)))
    }

    /// The variance of their weighted sum if the labels were independent noise with a variance of 1.
    fn noise_variance(&self) -> f64 {
        self.correction * self.weight.powi(2) / self.effective_size
    }
}

/// Everything that the confidence limits of one figure depend on.
#[derive(Clone)]
pub(super) struct Evidence {
    pub(super) estimate: f64,
    pub(super) scale: Scale,
    pub(super) random_rows: RandomRows,
    /// The number of those rows.
    pub(super) random_count: usize,
    /// Whether each of those "rows" is a cluster of rows.
    pub(super) are_clustered: bool,
    /// For a share whose labels `y` can lie between 0 and 1, the mean of `y (1 − y)`. The labels' variance is that much
    /// below a yes/no label's.
    pub(super) interior: f64,
    /// For a number whose labels are mostly tied: the unseen exceptions below and above them.
    pub(super) exceptions: Option<(Exceptions, Exceptions)>,
    /// The second and third central moments of the labels.
    pub(super) label_variance: f64,
    pub(super) third_moment: f64,
    /// The variance that an estimate from a simple random sample of one row would have.
    pub(super) random_variance: f64,
    /// `None` if no score applies to this figure.
    pub(super) scored: Option<Scored>,
    /// For one group's figure, the variance of the labels of all groups together. Otherwise 0.
    pub(super) pooled_variance: f64,
    /// The terms of the sampling error. Their squares sum to the *observed variance*, which has no allowance.
    pub(super) errors: Vec<f64>,
    /// The error from parts of the pool that no labelled row represents, in standard deviations of the label.
    pub(super) unrepresented: f64,
    /// How far the estimate would move if the weights were calibrated to the pool means that they fail to match, such
    /// as that of a prediction, and the standard error of that shift.
    pub(super) shift: f64,
    pub(super) shift_error: f64,
    /// Present if a share is to get [`exact`] limits. It is the largest share of the pool that one row (or unit) of the sample
    /// represents, by its inclusion probability alone.
    pub(super) heaviest: Option<f64>,
}

/// An estimate with its two confidence limits.
#[derive(Clone, Debug, Default)]
pub(crate) struct Interval {
    pub(crate) estimate: f64,
    pub(crate) low: f64,
    pub(crate) high: f64,
    /// The square root of the observed variance. For a quantile, this and the fields below describe the share of labels
    /// above it.
    pub(crate) standard_error: f64,
    /// See [`Evidence::random_variance`].
    pub(super) random_variance: f64,
    /// The variance of the estimate, with all allowances.
    pub(super) variance: f64,
    /// See [`Evidence::unseen_rows_allowance`].
    pub(super) allowance: f64,
    /// For a group that will be compared with another, the influence values of the group's own rows. Otherwise empty.
    pub(super) influence: Vec<f64>,
    /// The part of those values that judges do not explain, if judges have corrected the estimate.
    pub(super) unexplained: Option<Vec<f64>>,
    /// If the limits rest on a guess of how large a label can be: the commonest label, and the number of other labels.
    pub(crate) guessed_from: Option<(f64, usize)>,
    /// Whether all labels behind the figure are of rows that were certain to be drawn.
    pub(crate) has_only_certain_rows: bool,
}

impl Evidence {
    /// Returns the confidence limit on one side. The true value lies beyond it with a probability of about `alpha`.
    /// For example, `limit(Tail::Upper, 0.05)` is a one-sided 95% upper bound.
    pub(super) fn limit(&self, tail: Tail, alpha: f64) -> f64 {
        let ((min, max), sign, variance) = (self.scale.range(), tail.sign(), self.variance());
        let estimate = self.estimate.clamp(min, max);
        let limit_at = |variance: f64| match (self.scale, self.exceptions) {
            (Scale::Share { .. }, _) => self.share_limit(tail, alpha, estimate, variance),
            (_, Some(exceptions)) => self.tied_limit(tail, alpha, tail.pick(exceptions), variance),
            _ => self.mean_limit(tail, alpha, variance),
        };
        let mut limit = limit_at(variance);
        // A t limit is too near when two models differ on few rows. The exact limit for none is added in quadrature.
        if let (Scale::Difference { jump }, Some(unseen)) = (self.scale, self.limit_without_events(alpha)) {
            limit = estimate + sign * (limit - estimate).hypot(jump.sqrt() * unseen);
        }
        // Rows of the rarer class that the score is blind to can move the true value in only one direction.
        if let Some(Scored::Share { if_blind, blindness_hides_a_rise, is_binomial, .. }) = self.scored
            && blindness_hides_a_rise == (tail == Tail::Upper)
        {
            limit = match is_binomial {
                true => limit_at(variance + if_blind),
                false => estimate + sign * (limit - estimate).hypot(t_quantile(alpha, MAX_FREEDOM) * if_blind.sqrt()),
            };
        }
        // A significant shift means that the labels follow a variable whose extreme values the sample missed. The rows
        // that were missed probably have extreme labels too, so the limit on that side moves out.
        let margin = t_quantile(alpha, self.freedom().max(1.0)) * self.shift_error;
        if sign * self.shift > margin {
            limit += self.shift + sign * margin;
        }
        tail.pick((limit.clamp(min, estimate), limit.clamp(estimate, max)))
    }

    /// Returns both limits, each with the error rate `alpha`. For a two-sided 95% interval, `alpha` is 0.025.
    pub(super) fn interval(&self, alpha: f64) -> Interval {
        let (min, max) = self.scale.range();
        Interval {
            estimate: self.estimate.clamp(min, max),
            low: self.limit(Tail::Lower, alpha),
            high: self.limit(Tail::Upper, alpha),
            standard_error: sum_of_powers(&self.errors, 2).sqrt(),
            random_variance: self.random_variance,
            variance: self.variance(),
            allowance: self.unseen_rows_allowance(),
            ..Interval::default()
        }
    }

    /// The variance of the estimate, with its allowances. The one for unseen rows is added in quadrature, so it fades
    /// as the observed variance grows.
    fn variance(&self) -> f64 {
        let (observed, allowance) = (sum_of_powers(&self.errors, 2), self.unseen_rows_allowance());
        let binomial = self.random_rows.noise_variance() * (self.estimate * (1.0 - self.estimate) - self.interior);
        let sampling = match (self.scored, self.scale) {
            (Some(Scored::Share { variance, .. }), Scale::Difference { .. }) => variance.hypot(allowance),
            (Some(Scored::Share { variance, .. }), _) => variance,
            (Some(Scored::Amount { of_one_row }), _) => observed.hypot(UNSEEN_ROWS * of_one_row),
            // The allowance never raises a share's variance above that of a simple random sample.
            (None, Scale::Share { .. }) => observed.hypot(allowance).min(observed.max(binomial)),
            (None, _) => observed.hypot(allowance),
        };
        let of_all_groups = self.pooled_variance * self.random_rows.noise_variance();
        let borrowed = self.borrowed_freedom() / MIN_FREEDOM_OF_A_MEAN * (of_all_groups - sampling).max(0.0);
        sampling + borrowed + self.label_variance * self.unrepresented.powi(2)
    }

    /// A group with two or three labels says almost nothing about its own variance, and Student's t would make its
    /// interval useless. So it borrows the degrees of freedom that it lacks, with their variance, from all the groups
    /// together (as in Smyth's moderated t, 2004).
    fn borrowed_freedom(&self) -> f64 {
        let can_borrow = self.scale == Scale::Number && self.pooled_variance > 0.0 && self.random_count > 0;
        f64::from(can_borrow) * (MIN_FREEDOM_OF_A_MEAN + 1.0 - self.random_count as f64).max(0.0)
    }

    /// The variance that [`UNSEEN_ROWS`] unusual rows would add. The pooled variance keeps it above 0 for a small group
    /// whose labels happen to be equal.
    fn unseen_rows_allowance(&self) -> f64 {
        if let (Scale::Share { jump } | Scale::Difference { jump }, true) = (self.scale, self.are_clustered) {
            return UNSEEN_ROWS * jump * self.unseen_cluster_variance();
        }
        let rows = self.random_rows.effective_size;
        let jump = match self.scale {
            Scale::Number => self.label_variance + self.pooled_variance / rows,
            Scale::Share { jump } | Scale::Difference { jump } => jump,
        };
        UNSEEN_ROWS * jump * self.random_rows.noise_variance() / rows
    }

    /// What one unseen cluster of the mean weight would add to the variance of a share. Only some of its rows would differ from
    /// the rest. That part is measured from how alike the rows of a cluster are, with one wholly different cluster added.
    fn unseen_cluster_variance(&self) -> f64 {
        let (clusters, binary) = (self.random_count.max(1) as f64, self.estimate * (1.0 - self.estimate));
        let seen = if matches!(self.scale, Scale::Share { .. }) { clusters * binary.max(0.0) } else { 0.0 };
        let part = (seen * (self.label_variance / binary.max(f64::MIN_POSITIVE)).min(1.0) + 1.0) / (seen + 1.0);
        part * self.random_rows.correction * (self.random_rows.weight / clusters).powi(2)
    }

    /// The usual degrees of freedom, `n − 1`, at the effective sample size.
    fn freedom(&self) -> f64 {
        self.random_rows.effective_size - 1.0 + self.borrowed_freedom()
    }

    /// The critical value for limits that allow for unseen rows as Wilson's do. With a score, the weights are uneven by
    /// design and the heavy rows vary least, so their effective size would understate the degrees of freedom.
    fn score_test_quantile(&self, alpha: f64) -> f64 {
        let freedom = if self.scored.is_some() { self.random_count as f64 - 1.0 } else { self.freedom() };
        t_quantile(alpha, freedom.max(MIN_FREEDOM_OF_A_SHARE))
    }

    /// If limits are to be exact: the upper limit on the share of a kind of row that the sample does not have. Such rows may all be
    /// among those that were least likely to be drawn.
    fn limit_without_events(&self, alpha: f64) -> Option<f64> {
        let correction = exact::correction_for_few_events(self.random_rows.correction, 0.0);
        let unseen = correction * self.heaviest? + self.unrepresented.powi(2);
        Some(if unseen > 0.0 { exact::upper_limit(0.0, unseen.recip(), alpha).unwrap_or(0.0) } else { 0.0 })
    }

    /// Wilson's limit or the exact one, at the size of a simple random sample that would have this variance.
    fn share_limit(&self, tail: Tail, alpha: f64, share: f64, variance: f64) -> f64 {
        let RandomRows { effective_size, weight, correction } = self.random_rows;
        let (binary, kish) = (share * (1.0 - share), correction * weight / effective_size + self.unrepresented.powi(2));
        // Labels that all agree have no variance beyond rounding error, so Kish's effective sample size is used.
        let (variance, mut inverse_size) = match binary > 1e-9 * weight && variance > 1e-24 * weight.powi(2) {
            true => (variance, (variance + self.interior * kish) / binary),
            false => (kish * (binary - self.interior).max(0.0), kish),
        };
        // An unseen row of the rarer class has a typical weight, even if those that were seen are heavy. Otherwise
        // finding a light one would pull the limit in.
        let room = tail.pick((share, 1.0 - share));
        if self.scored.is_none() && room > 0.5 && kish > 0.0 {
            inverse_size = inverse_size.min(kish);
        }
        let margin = Exceptions { room, inverse_size }.margin(variance, self.score_test_quantile(alpha));
        let Some(unseen) = self.limit_without_events(alpha).filter(|_| kish > 0.0 && room > 0.0) else {
            return share + tail.sign() * margin;
        };
        let (seen, without_events) = (1.0 - room, room * unseen);
        if seen <= 1e-9 * weight {
            return share + tail.sign() * without_events;
        }
        let events = seen.min(room) * effective_size;
        let gain = exact::correction_for_few_events(correction, events) / correction.max(f64::MIN_POSITIVE);
        let exact =
            exact::upper_limit(seen, (gain.max(1.0) * inverse_size).recip(), alpha).map_or(0.0, |limit| limit - seen);
        share + tail.sign() * margin.max(exact).max(if room > 0.5 { without_events - seen } else { 0.0 })
    }

    /// The limit of a number whose labels are mostly tied. It is at least as far out as the variance alone puts it.
    fn tied_limit(&self, tail: Tail, alpha: f64, exceptions: Exceptions, variance: f64) -> f64 {
        let (t, inverse_size) = (self.score_test_quantile(alpha), exceptions.inverse_size + self.unrepresented.powi(2));
        let margin = Exceptions { inverse_size, ..exceptions }.margin(variance, t);
        self.estimate + tail.sign() * margin.max(t * variance.sqrt())
    }

    /// Student's t limit for a number, when a score set the probabilities. Skewness moves the whole interval.
    fn scored_mean_limit(&self, tail: Tail, alpha: f64, variance: f64) -> f64 {
        let freedom =
            self.freedom().max(MIN_FREEDOM_OF_A_MEAN).min(self.random_count as f64 - 1.0 + self.borrowed_freedom());
        let (t, z) = (t_quantile(alpha, freedom.max(1.0)), t_quantile(alpha, MAX_FREEDOM));
        let skew = tail.sign() * sum_of_powers(&self.errors, 3) / variance.powf(1.5);
        // The upper limit never moves in. A long lower tail is more often one heavy row with a low score than a property
        // of the labels.
        let skew = match skew > 0.0 {
            true => (SCORED_SKEW_GAINS[0] * skew + SCORED_SKEW_GAINS[1] * skew * skew).min(MAX_SCORED_SKEW),
            false => tail.pick((SHORT_SIDE_GAIN * skew.max(-SHORT_SIDE_GAIN), 0.0)),
        };
        let margin = t + skew * (2.0 * z * z + 1.0) / 6.0 * self.random_rows.correction;
        self.estimate + tail.sign() * variance.sqrt() * margin
    }

    /// Student's t limit, with a correction for skewness (Johnson, 1978, "Modified t tests and confidence intervals for
    /// asymmetrical populations").
    fn mean_limit(&self, tail: Tail, alpha: f64, variance: f64) -> f64 {
        if variance <= 0.0 {
            return self.estimate;
        }
        if let Some(Scored::Amount { .. }) = self.scored {
            return self.scored_mean_limit(tail, alpha, variance);
        }
        // Satterthwaite's approximation: a variance that comes from a few large errors has few degrees of freedom.
        let freedom = (2.0 * variance * variance / variance_of_variance(&self.errors)).max(MIN_FREEDOM_OF_A_MEAN);
        let (t, sign) = (t_quantile(alpha, freedom.min(self.freedom().max(1.0))), tail.sign());
        // A sample that misses a long tail has both a low mean and a low variance, so the limit on that side moves out.
        // The estimate's skewness is measured from the errors and from the labels, and the larger measure is used.
        let of_errors = sum_of_powers(&self.errors, 3) / variance.powf(1.5) / 2.0;
        let RandomRows { effective_size, correction, .. } = self.random_rows;
        let of_labels = match (self.scored, self.scale) {
            (None, Scale::Number) => self.third_moment / self.label_variance.powf(1.5) / effective_size.sqrt(),
            _ => 0.0,
        };
        let skew = (sign * of_errors).max(sign * of_labels).max(0.0);
        // Two or three labels say little about the skewness, so it fades as the group borrows from the others.
        let own_share = 1.0 - self.borrowed_freedom() / MIN_FREEDOM_OF_A_MEAN;
        let skew = own_share * (SKEW_GAINS[0] * skew + SKEW_GAINS[1] * skew * skew).min(MAX_SKEW);
        self.estimate + sign * variance.sqrt() * (t + skew * (2.0 * t * t + 1.0) / 6.0 * correction)
    }
}

pub(super) fn sum_of_powers(errors: &[f64], power: i32) -> f64 {
    errors.iter().map(|error| error.powi(power)).sum()
}

/// The sampling variance of the sum of the squared errors, which is itself the estimate of a variance.
pub(super) fn variance_of_variance(errors: &[f64]) -> f64 {
    (sum_of_powers(errors, 4) - sum_of_powers(errors, 2).powi(2) / errors.len() as f64).max(0.0)
}

/// Wilson's score interval (1927) for a share from a sample of `1 / inverse_size` rows, at the critical value `t`.
pub(crate) fn wilson(share: f64, inverse_size: f64, t: f64) -> (f64, f64) {
    let shrinkage = t * t * inverse_size;
    let half = t * (share * (1.0 - share) * inverse_size + (t * inverse_size / 2.0).powi(2)).sqrt();
    [-half, half].map(|half| ((share + shrinkage / 2.0 + half) / (1.0 + shrinkage)).clamp(0.0, 1.0)).into()
}

/// The value that Student's t exceeds with probability `alpha`.
pub(super) fn t_quantile(alpha: f64, freedom: f64) -> f64 {
    StudentsT::new(0.0, 1.0, freedom.min(MAX_FREEDOM)).map_or(f64::MAX, |law| law.inverse_cdf(1.0 - alpha))
}

/// The critical value of Student's t for a two-sided interval at a confidence `level` such as 0.95.
pub(crate) fn students_t(level: f64, freedom: f64) -> f64 {
    t_quantile((1.0 - level) / 2.0, freedom)
}

impl Interval {
    /// The interval of a value that is known without error.
    pub(crate) fn exact(value: f64) -> Self {
        Self { estimate: value, low: value, high: value, ..Self::default() }
    }

    /// Applies an increasing function to the estimate and its limits. The standard error is not transformed.
    pub(crate) fn map(&self, function: impl Fn(f64) -> f64) -> Self {
        Self { estimate: function(self.estimate), low: function(self.low), high: function(self.high), ..self.clone() }
    }

    /// Adds an independent error with this `margin`. A lower limit of 0 or more stays so.
    pub(crate) fn widened(&self, margin: f64) -> Self {
        if margin == 0.0 || margin.is_nan() {
            return self.clone();
        }
        let low = self.estimate - (self.estimate - self.low).hypot(margin);
        let high = self.estimate + (self.high - self.estimate).hypot(margin);
        Self { low: if self.low >= 0.0 { low.max(0.0) } else { low }, high, ..self.clone() }
    }

    /// Caps the interval at a known maximum. If the estimate exceeds it, the interval first slides down, not below 0.
    pub(crate) fn at_most(&self, max: f64) -> Self {
        let excess = (self.estimate - max).max(0.0);
        self.map(|value| if excess > 0.0 { (value - excess).max(0.0) } else { value }.min(max))
    }

    /// The size of a simple random sample from `pool` rows that would be as precise. With several classes, the
    /// variances of their shares are summed. Returns `None` if the labels do not vary.
    pub(crate) fn effective_sample_size(columns: &[Self], pool: f64) -> Option<f64> {
        let random_variance: f64 = columns.iter().map(|column| column.random_variance).sum();
        let variance: f64 = columns.iter().map(|column| column.variance).sum();
        (random_variance > 1e-20 * columns.first()?.estimate.powi(2))
            .then(|| (variance / random_variance + 1.0 / pool).recip())
    }

    /// The number of labels at which the half-width would fall to `margin`, given the current number of `labels` and
    /// of rows in the `pool`. It assumes that the interval shrinks as a simple random sample's does, which is usually
    /// pessimistic.
    pub(crate) fn labels_for(&self, margin: f64, labels: f64, pool: f64) -> f64 {
        let half = (self.high - self.low) / 2.0;
        let needed = ((margin / half).powi(2) * (1.0 / labels - 1.0 / pool) + 1.0 / pool).recip();
        if half <= margin { labels } else { needed }
    }
}
