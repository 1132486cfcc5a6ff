//! The rules of Linderman and Steinerberger's *Numerical Integration on Graphs*, as the paper states them.
//!
//! heatball's default ways to choose rows and to assign their weights are in `place` and `weigh`. The rules here run
//! only when an option asks for them, such as `placement = spread` or `weights = paper`. `docs/concepts/paper-rules.md`
//! describes them.

pub(crate) mod bound;
pub(crate) mod placement;
pub(crate) mod smooth;
pub(crate) mod weights;
