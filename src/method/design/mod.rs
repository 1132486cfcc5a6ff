//! The sampling design: the record of how each selected row was drawn, and from what.
//!
//! Rows are chosen in two [`stage`]s. First [`thinning`] cuts the *pool* (all rows) down to a [`frame`] that fits in
//! memory. Then each *round* (one run of `select`) draws rows from the frame, stratum by stratum. A stratum is the
//! rows that share a cohort (they arrived in the same round, see [`cohorts`]) and a group (they have the same value in
//! the user's grouping column). Within a stratum, a row's probability is proportional to its [`importance`].
//!
//! A plain run is the constant case of this design: one group, and the same importance for every row.

pub(crate) mod allocation;
pub(crate) mod cohorts;
pub(crate) mod frame;
pub(crate) mod importance;
pub(crate) mod stage;
pub(crate) mod thinning;

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde::{Deserialize, Serialize};

use self::importance::Totals;

/// How many rows a round may choose.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Budget {
    /// Add rows until the selection has this many. Rows that have left the pool count towards the total, since their
    /// labels were paid for. Skipped rows do not count.
    Total(usize),
    /// Add this many rows. A retry adds none: that is a run with the same budget, pool and options as the last one.
    Add(usize),
}

/// Whether a selected row still counts in estimates.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Status {
    #[default]
    Active,
    /// The row is no longer in the pool.
    Left,
    /// The user said that the row cannot be labelled.
    Skipped,
}

/// How rows were chosen, which decides what an interval may assume. The variants go from most to least favourable.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Scheme {
    /// At random, and well spread over the features.
    Balanced,
    /// At random, with no regard to the features.
    Random,
    /// Not at random: picked by the user, or by the paper's deterministic placement.
    Chosen,
}

/// One row of a selection.
#[derive(Clone, Debug, Default)]
pub(crate) struct SelectedRow {
    /// The hash of the row's id.
    pub(crate) hash: i64,
    /// The round that selected the row, counted from 1.
    pub(crate) round: i32,
    pub(crate) status: Status,
    pub(crate) cohort: u32,
    /// An index into [`Totals::groups`].
    pub(crate) group: u32,
    /// How much the row counts in a mean, such as its number of views. It is 1 without a size column, and 0 for a row
    /// that has left the pool.
    pub(crate) size: f64,
    /// The row's inclusion probability in the round that drew it, thinning included.
    pub(crate) probability: f64,
    /// Whether `probability` is only assumed, because the row was not drawn at random or its probability was not stored.
    pub(crate) probability_is_assumed: bool,
    /// The expansion factor: how many rows of today's pool this row represents. It is `1 / probability` after one
    /// round, and falls as later rounds add rows to the stratum.
    pub(crate) expansion: f64,
    /// Whether the row has been set aside to represent only itself, because it is no longer part of a random sample. Such
    /// rows form cohorts of their own.
    pub(crate) counts_alone: bool,
    /// The probability that thinning kept the row in the latest round.
    pub(crate) keep_probability: f64,
    /// The row's oversampling score from before it was labelled, and the label that this score predicted.
    pub(crate) score: Option<f64>,
    pub(crate) expected: Option<f64>,
    /// If a fitted model has guided any round, the row's relative rate over all rounds. See [`frame::LearntRates`].
    pub(crate) learnt_rate: Option<f64>,
    /// For a row that has left the pool, what it represented just before.
    pub(crate) last_presence: Option<LastPresence>,
    /// The latest round in which the row's content was found to have changed, although its id had not.
    pub(crate) rewritten_in: Option<i32>,
    /// If the row was drawn from an earlier sample, how it got into that one.
    pub(crate) first_phase: Option<FirstPhaseRow>,
    /// If rows were drawn in units, the row's part in its unit.
    pub(crate) membership: Option<Membership>,
}

/// A selected row's part in a *unit*, which is a cluster of rows that are labelled together. See `method::unit`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Membership {
    /// The hash of the unit's value.
    pub(crate) unit: i64,
    /// The hash of the row's *segment*: the rows of the unit that arrived in the same round, and were drawn together.
    pub(crate) segment: i64,
    /// The probability that the row was selected, given that its segment was.
    pub(crate) probability: f64,
    /// What the segment's probability is proportional to, divided by its size.
    pub(crate) measure_per_size: f64,
    /// The row's place among its unit's selected rows, in the order of the pool.
    pub(crate) place: u32,
}

/// The sizes of a design that draws units. See [`Membership`].
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct UnitCounts {
    pub(crate) pool_units: u64,
    pub(crate) pool_segments: u64,
    pub(crate) frame_segments: usize,
}

/// A row's inclusion probability and group in the first phase of a two-phase design.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FirstPhaseRow {
    pub(crate) probability: f64,
    pub(crate) group: u32,
}

/// The first phase of a two-phase design: a sample of the pool, from which the selected rows were then drawn. Each row's
/// size is the part of the pool that it represents in that sample, so the rest of the design needs no other change.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct FirstPhase {
    /// The number of rows in that sample.
    pub(crate) rows: usize,
    /// The share of the pool that it does not represent.
    pub(crate) uncovered_share: f64,
    /// The name of its size column, if it had one.
    pub(crate) size: Option<String>,
}

/// A row's expansion factor and size in the last run that found it in the pool.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LastPresence {
    pub(crate) expansion: f64,
    pub(crate) size: f64,
}

impl SelectedRow {
    pub(crate) fn is_active(&self) -> bool {
        self.status == Status::Active
    }

    /// Whether the row's label affects the estimate. It does not if the row's size has fallen to 0.
    pub(crate) fn needs_label(&self) -> bool {
        self.is_active() && self.size > 0.0
    }

    /// Whether the row was selected with certainty, and so represents only itself.
    pub(crate) fn is_certain(&self) -> bool {
        (self.expansion - 1.0).abs() < 1e-12
    }

    /// Like [`Self::is_certain`], but a row of a unit counts as certain if its unit was.
    pub(crate) fn was_drawn_with_certainty(&self) -> bool {
        (self.expansion * self.membership.map_or(1.0, |own| own.probability) - 1.0).abs() < 1e-12
    }
}

/// The rows of the pool that share a cohort and a group.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Stratum {
    pub(crate) cohort: u32,
    #[serde(default)]
    pub(crate) group: u32,
    /// The number of its rows in the pool. If the pool was thinned, this is estimated from the frame.
    pub(crate) rows: f64,
    /// Its share of the pool's total size.
    pub(crate) share: f64,
    /// Its sampling rate: the expected number of selected rows, over all rounds, divided by `rows`.
    #[serde(default)]
    pub(crate) rate: f64,
}

#[derive(Clone, Debug)]
pub(crate) struct Design {
    /// The selected rows, earlier rounds first.
    pub(crate) rows: Vec<SelectedRow>,
    /// The strata of today's pool, in ascending order of cohort.
    pub(crate) strata: Vec<Stratum>,
    pub(crate) totals: Totals,
    pub(crate) frame_rows: usize,
    pub(crate) pool_rows: u64,
    /// The least favourable scheme of any round.
    pub(crate) scheme: Scheme,
    /// The largest share of the pool that the user listed, in any round, as impossible to label.
    pub(crate) unlabellable_share: f64,
    /// The evidence so far that selected rows leave the pool more often than other rows. See `round::departures`.
    pub(crate) departure_evidence: f64,
    /// Whether all rows of a cohort have had the same probability in every round.
    ///
    /// The selected rows of a cohort are then an equal-probability sample of it however many they are, so their
    /// weights can be held to the cohort's exact share (post-stratification). Otherwise that would be a ratio
    /// estimator on a handful of rows, which is biased, and only each group's share is exact.
    pub(crate) is_self_weighting: bool,
    pub(crate) first_phase: Option<FirstPhase>,
    /// Present if the rows were drawn in units. The strata then count segments, and not rows.
    pub(crate) units: Option<UnitCounts>,
    /// Whether the pool is itself a random sample of a much larger population, which the figures are to describe. It is
    /// chosen for each estimate, and is not stored.
    pub(crate) pool_is_a_sample: bool,
}

impl Design {
    pub(crate) fn last_round(&self) -> i32 {
        self.rows.iter().map(|row| row.round).max().unwrap_or(0)
    }

    pub(crate) fn count(&self, status: Status) -> usize {
        self.rows.iter().filter(|row| row.status == status).count()
    }

    pub(crate) fn active(&self) -> impl Iterator<Item = &SelectedRow> {
        self.rows.iter().filter(|row| row.is_active())
    }

    /// Numbers the unit of each of these selected rows from 0, in order of appearance. Without units, each row is one.
    pub(crate) fn unit_numbers(&self, indices: impl IntoIterator<Item = usize>) -> Vec<u32> {
        let mut numbers = HashMap::new();
        let number = |index: usize| {
            let next = numbers.len() as u32;
            *numbers.entry(self.rows[index].membership.map_or(index as i64, |own| own.unit)).or_insert(next)
        };
        indices.into_iter().map(number).collect()
    }

    /// The number of different units that these selected rows are in.
    pub(crate) fn count_units(&self, indices: impl IntoIterator<Item = usize>) -> usize {
        self.unit_numbers(indices).into_iter().max().map_or(0, |last| last as usize + 1)
    }

    /// The number of units in the pool, or of rows if there are no units.
    pub(crate) fn pool_units(&self) -> u64 {
        self.units.map_or(self.pool_rows, |counts| counts.pool_units)
    }

    /// Numbers the strata of these selected rows from 1, for a statistics package. Such a package needs two units in each
    /// stratum, and each unit in one stratum. So a unit counts where its first row is, and a stratum with one unit is merged
    /// with the next, or the last with the one before it.
    pub(crate) fn stratum_numbers(&self, indices: &[usize]) -> Vec<u32> {
        const MIN_UNITS: usize = 2;
        let (units, mut keys) = (self.unit_numbers(indices.iter().copied()), Vec::new());
        for (row, &unit) in indices.iter().map(|&index| &self.rows[index]).zip(&units) {
            let key = (row.was_drawn_with_certainty(), self.post_stratum(row.group, row.cohort));
            keys.extend((unit as usize == keys.len()).then_some(key));
        }
        let mut counts = BTreeMap::<_, usize>::new();
        keys.iter().for_each(|&key| *counts.entry(key).or_default() += 1);
        let (mut numbers, mut number, mut held, mut left) = (BTreeMap::new(), 1, 0, keys.len());
        for (key, count) in counts {
            if held >= MIN_UNITS && left >= MIN_UNITS {
                (number, held) = (number + 1, 0);
            }
            numbers.insert(key, number);
            (held, left) = (held + count, left - count);
        }
        units.iter().map(|&unit| numbers[&keys[unit as usize]]).collect()
    }

    /// Names the part of the pool whose exact share a row's weight counts towards. See [`Self::is_self_weighting`].
    pub(crate) fn post_stratum(&self, group: u32, cohort: u32) -> (u32, Option<u32>) {
        (group, self.is_self_weighting.then_some(cohort))
    }

    /// Shares each cohort's rows equally among its active selected rows. Valid for a self-weighting design.
    pub(crate) fn post_stratify(&mut self) {
        let mut counts = BTreeMap::<u32, f64>::new();
        self.active().for_each(|row| *counts.entry(row.cohort).or_default() += 1.0);
        let sizes: BTreeMap<u32, f64> = self.strata.iter().map(|stratum| (stratum.cohort, stratum.rows)).collect();
        for row in self.rows.iter_mut().filter(|row| row.is_active()) {
            row.expansion = sizes.get(&row.cohort).map_or(0.0, |rows| rows / counts[&row.cohort]);
        }
        for stratum in &mut self.strata {
            stratum.rate = counts.get(&stratum.cohort).map_or(0.0, |count| count / stratum.rows);
        }
    }

    /// The share of the pool that no selected row represents, such as rows that arrived after the last draw.
    pub(crate) fn uncovered_share(&self) -> f64 {
        let groups: BTreeSet<u32> = self.active().map(|row| row.group).collect();
        let uncovered = self.strata.iter().filter(|stratum| stratum.rate == 0.0 || !groups.contains(&stratum.group));
        let in_first_phase = self.first_phase.as_ref().map_or(0.0, |first| first.uncovered_share);
        uncovered.fold(in_first_phase, |sum, stratum| sum + (1.0 - in_first_phase) * stratum.share)
    }

    /// Treats the frame as the whole pool, so that thinning adds no sampling error. A backtest needs this.
    pub(crate) fn condition_on_frame(&mut self) {
        for row in &mut self.rows {
            row.expansion *= std::mem::replace(&mut row.keep_probability, 1.0);
        }
    }
}
