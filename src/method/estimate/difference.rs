//! The confidence interval of the difference between two groups, from the interval of each.

use super::interval::{Interval, Tail, sum_of_powers, variance_of_variance};

/// Before a positive correlation may narrow the interval of a difference, the difference's variance is raised by this
/// many of its own standard errors. A correlation that is only sampling noise then has almost no effect.
const CORRELATION_MARGIN: f64 = 1.0;
/// A standard error below this fraction of the one that it is compared with is rounding error.
const NEGLIGIBLE_ERROR: f64 = 1e-6;

impl Interval {
    /// The distance from the estimate to one of its limits.
    fn margin(&self, tail: Tail) -> f64 {
        tail.pick((self.estimate - self.low, self.high - self.estimate))
    }

    /// The interval of this group's figure minus another group's. `errors` are the error terms of that difference.
    ///
    /// It uses the method of variance estimates recovery, or MOVER (Zou and Donner, 2008): the distances from the two
    /// estimates to their limits are combined as correlated standard errors would be. Each limit of the difference thus
    /// has the error rate of the groups' limits, and inherits their asymmetry for rare shares and skewed labels.
    pub(super) fn minus(&self, other: &Self, errors: &[f64], are_paired: bool) -> Self {
        let (estimate, correlation) = (self.estimate - other.estimate, self.correlation(other, errors, are_paired));
        let limit = |tail: Tail| {
            let (a, b) = (self.margin(tail), other.margin(tail.pick((Tail::Upper, Tail::Lower))));
            // This is `√(a² + b² − 2ρab)`. A quantile's margin can be infinite.
            let margin =
                if (a + b).is_finite() { (a - b).hypot((2.0 * (1.0 - correlation) * a * b).sqrt()) } else { a + b };
            estimate + tail.sign() * margin
        };
        Self { low: limit(Tail::Lower), high: limit(Tail::Upper), ..Self::exact(estimate) }
    }

    /// The correlation between two estimates, from `var(a − b) = var(a) + var(b) − 2 cov(a, b)`. `errors` are the error
    /// terms of `a − b`.
    ///
    /// It is negative where the sample was made to match the two groups only in combination, so that their errors
    /// offset each other. It then widens the interval in full. It is positive where the groups' errors move together,
    /// as when both have rows in the same clusters. That narrows the interval, so it counts only as far as it exceeds
    /// sampling noise and what unseen rows could undo. If the groups `are_paired` in the same units, the correlation is
    /// there by design, and only the unseen units are allowed for.
    fn correlation(&self, other: &Self, errors: &[f64], are_paired: bool) -> f64 {
        let (a, b) = (self.standard_error, other.standard_error);
        if a.min(b) <= NEGLIGIBLE_ERROR * a.max(b) {
            return 0.0;
        }
        let observed = sum_of_powers(errors, 2);
        let twice_covariance = a * a + b * b - observed;
        if twice_covariance < 0.0 {
            return (twice_covariance / (2.0 * a * b)).max(-1.0);
        }
        let allowance = self.allowance + other.allowance;
        let doubt = match are_paired {
            true => observed.hypot(allowance) - observed,
            false => CORRELATION_MARGIN * variance_of_variance(errors).sqrt() + allowance,
        };
        // The allowances in the two variances are not known to be correlated, so they only enter the denominator.
        ((twice_covariance - doubt).max(0.0) / (2.0 * a.max(self.variance.sqrt()) * b.max(other.variance.sqrt())))
            .min(1.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_clear_positive_correlation_narrows_a_difference() {
        let group = Interval { low: -2.0, high: 2.0, standard_error: 1.0, variance: 1.0, ..Interval::default() };
        let high = |errors: &[f64]| group.minus(&group, errors, false).high;
        // Each group's variance is 1, so the variance of the difference is 2 if they are independent.
        assert!((high(&[0.1; 400]) - 4.0).abs() < 1e-6 && (high(&[0.1; 25]) - 1.0).abs() < 1e-6);
        // A variance of 1.44 that comes from one row is not clearly below 2.
        assert!((high(&[1.2, 0.0, 0.0, 0.0]) - 8f64.sqrt()).abs() < 1e-6);
    }
}
