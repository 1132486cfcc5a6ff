//! The kernel: a measure of how similar two rows are. It is used both to choose rows and to assign their weights.
//!
//! The kernel is a sum of terms, which [`term`] defines. Start reading there. It can be evaluated between any two rows,
//! and its mean over all rows is known, so the discrepancy between a weighted sample and all rows can be minimised.
//!
//! - [`Geometry`] is the input: the rows' coordinates, their graph and their columns.
//! - [`Kernels`] cuts the feature space into compact regions, and [`Region`] is the kernel of one region.
//! - [`imbalance`] measures how well a sample matches all rows in each term, and a [`balance`] holds the result, from
//!   which variances are estimated.
//!
//! Nothing in this module depends on the random seed.

mod averages;
pub(crate) mod balance;
mod coarse;
mod columns;
mod distance;
mod geometry;
mod heat;
pub(crate) mod imbalance;
mod kernels;
mod landings;
mod modes;
mod region;
mod sweep;
mod term;
mod typical;

pub(crate) use geometry::{Geometry, TableFeatures};
pub(crate) use kernels::Kernels;
pub(crate) use region::Region;
