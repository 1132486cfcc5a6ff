//! Keeps the error rate of a confidence limit when the user looks at it again and again while labels come in.
//!
//! As labels arrive, an estimate's error times its precision moves like Brownian motion. By the reflection principle, that
//! motion crosses a fixed line before the end twice as often as it ends beyond the line. So a limit with the critical value
//! `z(1 − α/2) / √t`, where `t` is the share of the final precision, is wrong at any look with a probability of at most `α`.
//! This is the boundary of O'Brien and Fleming (1979) in continuous time. It needs no record of earlier looks.

use statrs::function::erf::{erfc, erfc_inv};

/// The precision has no bound as a sample nears a census, which would make every earlier look worthless. So the looks are
/// planned to end at this share of the pool. Beyond it, only a census or an overwhelming result decides.
const MAX_SHARE_OF_POOL: f64 = 0.9;
/// Smaller error rates cannot be told from 0 in a confidence level. A million looks at this rate add next to nothing.
const MIN_ERROR_RATE: f64 = 1e-12;

/// The error rate to use for one limit at a look with this many `labels`, so that all looks up to `most` labels together
/// have the error rate `alpha`. `pool` is the size of the population, and may be infinite.
pub(crate) fn error_rate(alpha: f64, labels: f64, most: f64, pool: f64) -> f64 {
    let (precision, last) = (|labels: f64| labels / (1.0 - labels / pool), most.min(MAX_SHARE_OF_POOL * pool));
    let rate =
        if labels <= last { erfc(erfc_inv(alpha) * (precision(last) / precision(labels)).sqrt()) / 2.0 } else { 0.0 };
    rate.max(MIN_ERROR_RATE)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Draws without replacement from a small pool, and looks after every fifth label.
    #[test]
    fn looking_all_the_time_is_wrong_no_more_often_than_stated() {
        let (mut rng, mut pool) =
            (fastrand::Rng::with_seed(1), Vec::from_iter((0..400).map(|row| f64::from(row) - 199.5)));
        let variance = pool.iter().map(|x| x * x).sum::<f64>() / 399.0;
        let bound = |labels: f64| {
            let critical = 2f64.sqrt() * erfc_inv(2.0 * error_rate(0.05, labels, 300.0, 400.0));
            critical * (variance * labels * (1.0 - labels / 400.0)).sqrt()
        };
        let bounds = Vec::from_iter((1..=60).map(|look| bound(5.0 * f64::from(look))));
        let is_ever_wrong = |_: &usize| {
            rng.shuffle(&mut pool);
            let mut sum = 0.0;
            pool.chunks(5).zip(&bounds).any(|(more, bound)| {
                sum += more.iter().sum::<f64>();
                sum > *bound
            })
        };
        assert!((120..=215).contains(&(0..4000).filter(is_ever_wrong).count()));
    }
}
