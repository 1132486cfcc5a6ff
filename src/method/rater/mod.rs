//! Several *raters* (the people who give labels): how rows are dealt out to them, and how well they agree.

pub(crate) mod alpha;
pub(crate) mod deal;
pub(crate) mod outlier;
pub(crate) mod pairs;
pub(crate) mod ratings;
