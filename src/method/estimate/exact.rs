//! Exact confidence limits for a share, which a decision uses in place of Wilson's. With few *events* (labels of the rarer
//! kind), Wilson's limit is too near: it would let 270 clean labels show a share below 1%, where it takes 299.

use statrs::distribution::{Beta, ContinuousCDF};

/// From this many events, the exact limit no longer differs from Wilson's, and is slow to compute.
const MANY_EVENTS: f64 = 1000.0;
/// A sample is taken to be at most this large, since the beta distribution's quantile fails for larger ones.
const MAX_SAMPLE_SIZE: f64 = 1e9;

/// The upper limit of Clopper and Pearson for a `share` in a sample of this `size`, which need not be a whole number. At an
/// effective sample size, it is the limit of Korn and Graubard (1998). `None` if the events are many.
pub(crate) fn upper_limit(share: f64, size: f64, alpha: f64) -> Option<f64> {
    let size = size.min(MAX_SAMPLE_SIZE);
    let (events, others) = (share * size, (1.0 - share) * size);
    match () {
        () if events.min(others) > MANY_EVENTS => None,
        () if others <= 0.0 => Some(1.0),
        () if events == 0.0 => Some(-(alpha.ln() / size).exp_m1()),
        () => Some(1.0 - Beta::new(others, events + 1.0).ok()?.inverse_cdf(alpha)),
    }
}

/// The finite-population correction for a limit from this many `events`, given the usual `correction`, `1 − f`.
///
/// A sample of a share `f` of the rows misses `D` events with probability `(1 − f)ᴰ`. So with no event the right factor is
/// `f / −ln(1 − f)`, which is about `1 − f/2`. It falls towards the usual one as events are found.
pub(crate) fn correction_for_few_events(correction: f64, events: f64) -> f64 {
    let without_events =
        if correction > 0.0 && correction < 1.0 { (correction - 1.0) / correction.ln() } else { correction };
    correction + (without_events - correction) / (1.0 + events).sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The values are those of R's `binom.test(k, n, alternative = "less")`.
    #[test]
    fn the_limits_are_those_of_the_binomial_test() {
        for (events, size, expected) in [(0.0, 299.0, 0.009969147), (1.0, 100.0, 0.04655981), (7.0, 20.0, 0.5580345)] {
            assert!((upper_limit(events / size, size, 0.05).unwrap() - expected).abs() < 1e-6);
        }
    }
}
