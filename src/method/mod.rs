//! The statistics and the numerical work: numbers in, numbers out. Nothing here knows a file, Arrow, an
//! option's name or a message.

pub(crate) mod design;
pub(crate) mod estimate;
pub(crate) mod failure;
pub(crate) mod graph;
pub(crate) mod kernel;
pub(crate) mod math;
pub(crate) mod paper;
pub(crate) mod place;
pub(crate) mod plan;
pub(crate) mod prediction;
pub(crate) mod reduce;
pub(crate) mod round;
pub(crate) mod sample;
pub(crate) mod sampler;
pub(crate) mod scale;

pub(crate) mod weigh;
