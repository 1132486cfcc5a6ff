//! The statistics and the numerical work: numbers in, numbers out. Nothing here knows a file, Arrow, an
//! option's name or a message.

pub(crate) mod design;
pub(crate) mod estimate;
pub(crate) mod graph;
pub(crate) mod kernel;
pub(crate) mod math;
pub(crate) mod place;
pub(crate) mod prediction;
pub(crate) mod reduce;
pub(crate) mod weigh;
