//! Numerical routines that the rest of the method shares.
//!
//! No result depends on the number of threads. Parallel work is cut into pieces of a fixed size, and their results are
//! merged in order.

mod basic;
pub(crate) mod dense;
mod exact_sum;
mod panels;
mod points;
mod tridiagonal;

pub(crate) use basic::{SquaredGaps, dot, generator, mean, quantile, rounded, sort, squared_distance, total};
pub(crate) use exact_sum::ExactSum;
pub(crate) use panels::{Panels, prefetch, vectorised};
pub(crate) use points::Points;
pub(crate) use tridiagonal::{RESOLUTION, Tridiagonal};

/// How surprising it is to see `observed` events in `trials` trials, when `expected` are due. The probability of a count at
/// least that far out, on that side, is at most `e` to minus the result (the Chernoff bound).
pub(crate) fn binomial_surprise(observed: f64, expected: f64, trials: f64) -> f64 {
    let term = |observed: f64, expected: f64| {
        if observed > 1e-9 { observed * (observed / expected.max(1e-9)).ln() } else { 0.0 }
    };
    term(observed, expected) + term(trials - observed, trials - expected)
}
