//! The jobs, such as `select` and `estimate`. Each is a short list of steps that read with `io`, compute with `method`,
//! and write with `io`.
//!
//! Every job on a *pool* (the table of all records) starts with the same steps, and each step returns the input of the
//! next: [`checked`] options, [`columns`], the rows that are [`sampled`] to fit in memory, their [`features`], and the
//! graph in [`geometry`].

mod assemble;
pub(crate) mod backtest;
pub mod bindings;
mod checked;
pub(crate) mod cluster;
mod columns;
mod copied;
pub(crate) mod decision;
pub(crate) mod destination;
pub(crate) mod estimate;
mod export;
mod failure;
mod features;
mod first_phase;
mod geometry;
pub(crate) mod graph;
mod hint;
mod joined;
mod learning;
pub(crate) mod options;
mod overview;
pub(crate) mod plan;
pub(crate) mod report;
mod rerun;
mod retry;
mod sampled;
mod scores;
pub(crate) mod select;
pub(crate) mod stages;
mod thinned;
mod units;
