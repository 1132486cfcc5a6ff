//! Fits a small model to the labels so far, so that the next round can favour the rows whose label is least certain.
//! `docs/concepts/learning.md` explains the method.
//!
//! Every row, labelled or not, belongs to one of [`FOLDS`] *folds* by the hash of its id or its unit. A row's prediction
//! comes from the labels of the other folds alone (cross-fitting). That covers the kernel, the calibration, and whether there is
//! a model at all. Only the labels' scale and their commonest classes are taken from all folds, and one label hardly moves those.
//!
//! [`ridge`] gives each row a score by kernel ridge regression. [`calibrate`] turns the scores into probabilities or
//! amounts, and [`guide`] turns those into what a draw needs.

mod calibrate;
pub(crate) mod guide;
pub(crate) mod model;
mod ridge;

/// With this many folds, each prediction uses 94% of the labels.
const FOLDS: usize = 16;
