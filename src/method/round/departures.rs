//! Detects that rows left the pool *because* they were selected, as when moderators delete the posts that labellers found
//! toxic. The selected rows that remain are then no longer a random sample.
//!
//! No label is needed. If leaving has nothing to do with being selected, then selected rows leave at the same rate as the
//! other rows of their *cohort*, which is the rows that arrived in the same round. Those other rows are watched in the
//! *frame*, the random subset of the pool from which rows are drawn. Where rows are drawn in units, a unit
//! that has lost any row counts as having left.

use std::collections::BTreeMap;

use crate::method::design::frame::Frame;
use crate::method::design::{Design, SelectedRow, Status};
use crate::method::math::binomial_surprise;

/// One round's departures are suspicious if their probability under chance alone is below `e` to minus this: 1 in 1,000
/// by a bound, and about 1 in 10,000 in fact. So a nightly job sees a false alarm about once in 25 years.
const ALARM_IN_ONE_ROUND: f64 = 6.9;
/// One or two deletions a night prove nothing by themselves, so the evidence is also summed over the rounds (Page's CUSUM
/// test). It is the log-likelihood ratio for selected rows leaving `SUSPECTED_RATIO` times as often as others. The alarm
/// is set about as rare as the one for a single round.
const SUSPECTED_RATIO: f64 = 5.0;
const ALARM_OVER_ROUNDS: f64 = 8.0;
/// If only some of a cohort's rows can be watched, this many more are assumed to have left. That is the upper 95% limit
/// for a count of 0.
const UNSEEN_DEPARTURES: f64 = 3.0;

/// How the selected rows' departures in one round compare with those of the other rows.
#[derive(Clone, Copy, Default)]
pub(crate) struct Departures {
    /// How many selected rows left, and how many would have at the other rows' rate.
    pub(crate) left: usize,
    pub(crate) expected: f64,
    /// Whether the difference, in this round or over several, is too large for chance.
    pub(crate) is_informative: bool,
    /// The summed evidence, to be carried to the next round.
    pub(super) evidence: f64,
}

impl Departures {
    /// `rows` are the `earlier` design's selected rows with today's status. `stored` has the id hash and cohort of each
    /// row of the earlier frame, and of rows that had already left.
    pub(super) fn new(earlier: &Design, rows: &[SelectedRow], stored: &[(i64, u32)], frame: &Frame) -> Self {
        // For each cohort, how many of its rows can be watched, and how many of those are gone. A row with a hash above the
        // cutoff may be missing from the frame only because of thinning.
        let mut counts = BTreeMap::<u32, [f64; 2]>::new();
        for &(hash, cohort) in stored.iter().filter(|row| row.0 <= frame.cutoff) {
            let [watched, gone] = counts.entry(cohort).or_default();
            (*watched, *gone) =
                (*watched + 1.0, *gone + f64::from(frame.row_of(hash).is_none() || frame.shrunk.contains(&hash)));
        }
        let unseen = if frame.is_plain || frame.cutoff == i64::MAX { 0.0 } else { UNSEEN_DEPARTURES };

        // A row counts by its expansion factor, since rows with a high probability may leave more often for good reason.
        let (mut count, mut left, mut squares, mut expected, mut all) = (0, 0.0, 0.0, 0.0, 0.0);
        for (now, then) in rows.iter().zip(&earlier.rows).filter(|(_, then)| then.needs_label() && !then.counts_alone) {
            // A cohort that has left whole, as under a retention period, says nothing.
            let Some([watched, gone]) = counts.get(&then.cohort).filter(|[watched, gone]| gone < watched) else {
                continue;
            };
            (expected, all) = (expected + then.expansion * ((gone + unseen) / watched).min(1.0), all + then.expansion);
            if now.status == Status::Left || frame.shrunk.contains(&now.hash) {
                (count, left, squares) = (count + 1, left + then.expansion, squares + then.expansion.powi(2));
            }
        }
        // The sums become effective counts of rows.
        let typical =
            if squares > 0.0 { squares / left } else { all.max(1.0) / earlier.count(Status::Active).max(1) as f64 };
        let [left, expected, all] = [left, expected, all].map(|sum| sum / typical);
        let evidence =
            (earlier.departure_evidence + left * SUSPECTED_RATIO.ln() - (SUSPECTED_RATIO - 1.0) * expected).max(0.0);
        // Selected rows can also be kept while others are deleted. With unequal probabilities, `expected` is only an upper
        // bound, so that cannot be tested.
        let is_testable = left > expected || earlier.is_self_weighting && frame.is_plain;
        let is_informative =
            is_testable && binomial_surprise(left, expected, all) > ALARM_IN_ONE_ROUND || evidence > ALARM_OVER_ROUNDS;
        let expected = if left > 0.0 { expected * count as f64 / left } else { expected };
        Self { left: count, expected, is_informative, evidence: if is_informative { 0.0 } else { evidence } }
    }
}
