//! Numerical routines that the rest of the method shares.
//!
//! No result depends on the number of threads. Parallel work is cut into pieces of a fixed size, and their results are
//! merged in order.

mod basic;
pub(crate) mod dense;
mod exact_sum;
mod panels;
mod points;

pub(crate) use basic::{dot, generator, mean, quantile};
pub(crate) use exact_sum::ExactSum;
pub(crate) use panels::{Panels, vectorised};
pub(crate) use points::Points;
