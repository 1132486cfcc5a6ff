//! The options of each job.

pub(crate) mod backtest;
pub(crate) mod estimate;
pub(crate) mod plan;
pub(crate) mod select;
