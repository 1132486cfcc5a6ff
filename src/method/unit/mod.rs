//! Cluster sampling: rows that are labelled together, such as the answers to one question, are drawn together.
//!
//! A *unit* is the rows that share a value in the user's unit column. A unit can gain rows between two runs, and those
//! rows missed the first draw. So what is drawn is a *segment*: the rows of one unit that arrived in the same round. In
//! a first round, each unit is one segment.
//!
//! 1. [`thinning`] keeps whole units, until their rows fill the memory that is allowed.
//! 2. [`frame`] splits the kept units into segments, and describes each segment as if it were one row. The usual code
//!    then draws segments and assigns their weights.
//! 3. [`rows`] chooses the rows of each drawn segment, and divides its weight among them.
//! 4. For an estimate or a rerun, [`segments`] recovers the sample of segments from the stored rows.

pub(crate) mod frame;
pub(crate) mod rows;
pub(crate) mod segments;
pub(crate) mod thinning;
