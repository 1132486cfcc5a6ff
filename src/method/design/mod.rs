//! The sampling design: how each selected row got there, and what it was drawn from. A round makes it, the
//! selection holds it, and weights and estimates are worked out from it.

pub(crate) mod cohorts;
pub(crate) mod frame;

use std::collections::BTreeSet;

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
/// How rows were chosen, as far as an interval cares. Later ones promise less.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Scheme {
    /// By chance, spread over the features.
    Balanced,
    /// By chance alone.
    Random,
    /// Not by chance.
    Chosen,
}

/// A selected row.
#[derive(Clone, Debug)]
pub(crate) struct Unit {
    /// The hash of its id.
    pub(crate) hash: i64,
    pub(crate) round: i32,
    pub(crate) status: Status,
    /// Its stratum.
    pub(crate) cohort: u32,
    /// Its inclusion probability in the round that drew it, thinning included. `None` if chance did not choose it.
    pub(crate) probability: Option<f64>,
}

impl Unit {
    pub(crate) fn is_active(&self) -> bool {
        self.status == Status::Active
    }
}

/// A part of the pool that is drawn from, and weighed, on its own.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Stratum {
    pub(crate) cohort: u32,
    /// Its rows in the pool. If the pool was thinned, this is estimated from the frame.
    pub(crate) rows: f64,
    /// The share of all weight that is due to it.
    pub(crate) share: f64,
}

#[derive(Clone, Debug)]
pub(crate) struct Design {
    pub(crate) units: Vec<Unit>,
    /// Those of today's pool, by ascending cohort.
    pub(crate) strata: Vec<Stratum>,
    pub(crate) frame_rows: usize,
    pub(crate) pool_rows: u64,
    /// The least favourable of any round.
    pub(crate) scheme: Scheme,
}

impl Design {
    pub(crate) fn last_round(&self) -> i32 {
        self.units.iter().map(|unit| unit.round).max().unwrap_or(0)
    }

    pub(crate) fn count(&self, status: Status) -> usize {
        self.units.iter().filter(|unit| unit.status == status).count()
    }

    /// The cohorts that have an active unit.
    pub(crate) fn sampled_cohorts(&self) -> BTreeSet<u32> {
        self.units.iter().filter(|unit| unit.is_active()).map(|unit| unit.cohort).collect()
    }

    /// The share of the pool in strata that have none.
    pub(crate) fn uncovered_share(&self) -> f64 {
        let sampled = self.sampled_cohorts();
        let uncovered = self.strata.iter().filter(|stratum| !sampled.contains(&stratum.cohort));
        uncovered.fold(0.0, |sum, stratum| sum + stratum.share)
    }
}
