//! The statistics and the numerical work. This layer takes numbers and returns numbers: it never reads a file, uses
//! Arrow, names an option or words a message. `docs/concepts/architecture.md` gives the order in which the modules are used.

pub(crate) mod auxiliary;
pub(crate) mod design;
#[cfg(feature = "text")]
pub(crate) mod encoder;
pub(crate) mod estimate;
pub(crate) mod failure;
pub(crate) mod graph;
mod history;
pub(crate) mod judge;
pub(crate) mod kernel;
pub(crate) mod learn;
pub(crate) mod math;
pub(crate) mod paper;
pub(crate) mod place;
pub(crate) mod plan;
pub(crate) mod rater;
pub(crate) mod reduce;
pub(crate) mod round;
pub(crate) mod sample;
pub(crate) mod sampler;
pub(crate) mod scale;
mod strata;
pub(crate) mod unit;
pub(crate) mod weigh;
