//! How rows got into a selection.

pub(crate) mod cohorts;
pub(crate) mod frame;

use serde::{Deserialize, Serialize};

/// How many rows a round may choose.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Budget {
    /// As many as bring the selection to this size. Rows that have left the pool count, since they were
    /// paid for; skipped rows do not.
    Total(usize),
    /// This many more, unless the last round did just that on the same pool with the same options.
    Add(usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Status {
    Active,
    /// No longer in the pool.
    Left,
    /// Cannot be labelled.
    Skipped,
}
