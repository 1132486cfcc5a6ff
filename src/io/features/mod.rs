//! Turns the columns of a pool (the set of input records) into numbers.
//!
//! The *features* are the columns that determine which rows are similar. `choose` decides which columns those are, with
//! help from `guess`, and `bookkeeping` finds the keys and timestamps among them.
//! [`Features`] reads them, using `vectors`, `scalars` and `texts` for the three kinds of column. `design` and
//! `verdicts` read the columns that are not features but affect sampling or weighting, such as a model's score or a
//! grouping column.

pub(crate) mod bookkeeping;
pub(crate) mod choose;
pub(crate) mod design;
pub(crate) mod guess;
mod hash;
pub(crate) mod model_output;
mod reader;
pub(crate) mod scalars;
pub(crate) mod texts;
pub(crate) mod units;
mod vectors;
pub(crate) mod verdicts;
mod wanted;
pub(crate) mod widths;

pub(crate) use reader::Features;
pub(crate) use wanted::Wanted;
