//! The sampling design: how each selected row got there, and what it was drawn from. A round makes it, the
//! selection holds it, and weights and estimates are worked out from it.

pub(crate) mod allocation;
pub(crate) mod cohorts;
pub(crate) mod frame;
pub(crate) mod importance;
pub(crate) mod priority;

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use self::importance::Totals;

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
    /// There once any round has had unequal probabilities.
    pub(crate) expansion: Option<Expansion>,
}

/// What a unit stands for in a design with unequal probabilities.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Expansion {
    /// The rows of the pool that it stands for: `1 / π` after one round.
    pub(crate) factor: f64,
    /// The probability that the last frame held it.
    pub(crate) keep_probability: f64,
    pub(crate) size: f64,
    /// Its place among the design's groups.
    pub(crate) group: u32,
    /// Its score from before it was labelled, if it had one, and the label that this led us to expect.
    pub(crate) score: Option<f64>,
    pub(crate) expected: Option<f64>,
}

impl Expansion {
    /// Whether it was taken for certain, and so stands for itself alone.
    pub(crate) fn is_certain(&self) -> bool {
        (self.factor - 1.0).abs() < 1e-12
    }
}

impl Unit {
    pub(crate) fn is_active(&self) -> bool {
        self.status == Status::Active
    }

    /// Whether its label bears on the estimate. That of a row whose size has fallen to 0 does not.
    pub(crate) fn needs_label(&self) -> bool {
        self.is_active() && self.expansion.is_none_or(|expansion| expansion.size > 0.0)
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
    /// With unequal probabilities: its place among the design's groups, and the labels that it has been due so far
    /// for each of its rows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) group: Option<u32>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) rate: Option<f64>,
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
    /// The largest share of the pool that any round was told cannot be labelled. Substitutes stand for it.
    pub(crate) unlabellable_share: f64,
    /// There once any round has had unequal probabilities.
    pub(crate) totals: Option<Totals>,
}

impl Design {
    /// The chance that thinning by hash kept a row.
    pub(crate) fn keep_probability(&self) -> f64 {
        self.frame_rows as f64 / self.pool_rows as f64
    }

    pub(crate) fn last_round(&self) -> i32 {
        self.units.iter().map(|unit| unit.round).max().unwrap_or(0)
    }

    pub(crate) fn count(&self, status: Status) -> usize {
        self.units.iter().filter(|unit| unit.status == status).count()
    }

    /// What a mean is multiplied by to give a total: the pool's rows, or the sum of their sizes.
    pub(crate) fn pool_size(&self) -> f64 {
        self.totals.as_ref().map_or(self.pool_rows as f64, Totals::size)
    }

    /// The share of the pool that no unit stands for.
    pub(crate) fn uncovered_share(&self) -> f64 {
        let active = || self.units.iter().filter(|unit| unit.is_active());
        let cohorts: BTreeSet<u32> = active().map(|unit| unit.cohort).collect();
        let groups: BTreeSet<u32> = active().filter_map(|unit| unit.expansion).map(|unit| unit.group).collect();
        let is_covered = |stratum: &Stratum| match stratum.group.zip(stratum.rate) {
            // A small stratum may have had its chance and drawn no row. Others make up for that on average.
            Some((group, rate)) => rate > 0.0 && groups.contains(&group),
            None => cohorts.contains(&stratum.cohort),
        };
        self.strata.iter().filter(|stratum| !is_covered(stratum)).fold(0.0, |sum, stratum| sum + stratum.share)
    }

    /// Takes the frame for the whole pool, so that thinning adds no error.
    pub(crate) fn condition_on_frame(&mut self) {
        self.pool_rows = self.frame_rows as u64;
        for expansion in self.units.iter_mut().filter_map(|unit| unit.expansion.as_mut()) {
            expansion.factor *= std::mem::replace(&mut expansion.keep_probability, 1.0);
        }
    }
}
