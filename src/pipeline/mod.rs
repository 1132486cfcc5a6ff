//! The jobs. Each is a short list of steps that read with `io`, compute with `method`, and write with `io`.

mod assemble;
pub(crate) mod backtest;
pub mod bindings;
mod checked;
pub(crate) mod cluster;
pub(crate) mod destination;
pub(crate) mod estimate;
mod failure;
mod geometry;
pub(crate) mod graph;
mod job;
pub(crate) mod options;
pub(crate) mod plan;
mod points;
pub(crate) mod report;
mod rerun;
mod scores;
pub(crate) mod select;
pub(crate) mod stages;
mod thinned;
mod unequal;
