//! Tracks which cohort each row belongs to from one round to the next.
//!
//! A *cohort* is the rows that first appeared in the same round, and so have taken part in the same draws. Drawing and
//! weighting by cohort keeps the estimate unbiased when labels drift over time in ways that the features do not show.
//! Rows are identified by the hash of their id, so the pool's files may be rewritten freely.
//!
//! A *round* is one run that adds rows to a selection. The *pool* is the whole table, and the *frame* is the random
//! subset of it from which rows are drawn.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::frame::Frame;
use super::{SelectedRow, Status};

/// The cohorts of rows that have left the pool are remembered for as many rows as the frame has, or for this many if
/// that is more. Without a limit, a pool that turns over for years would make the selection grow without end.
const MIN_REMEMBERED: usize = 200_000;

pub(crate) struct Cohorts {
    /// The cohort of each row of the frame.
    pub(crate) of_row: Vec<u32>,
    /// The cohort of the rows that are new in this round.
    pub(crate) newest: u32,
    /// The hash and cohort of rows that are not in today's frame, in case they come back.
    absent: Vec<(i64, u32)>,
}

impl Cohorts {
    /// Assigns today's rows to cohorts. `stored` has the hash and cohort that [`Self::to_store`] gave in the last round.
    pub(crate) fn new(stored: &[(i64, u32)], frame: &Frame, selected: &[SelectedRow]) -> Self {
        let known: HashMap<i64, u32> = stored.iter().copied().collect();
        let cohorts = selected.iter().map(|row| row.cohort).chain(known.values().copied());
        let newest = cohorts.max().map_or(0, |last| last + 1);
        let of_row = frame.hashes[..frame.len].iter().map(|hash| *known.get(hash).unwrap_or(&newest)).collect();

        let in_frame = |hash: i64| frame.row_of(hash).is_some_and(|row| (row as usize) < frame.len);
        let mut absent: Vec<_> =
            stored.iter().copied().filter(|row| row.0 <= frame.cutoff && !in_frame(row.0)).collect();
        absent.sort_unstable_by_key(|&(hash, cohort)| (Reverse(cohort), hash));
        if let Some(&(_, oldest)) = absent.get(frame.len.max(MIN_REMEMBERED)) {
            absent.retain(|&(_, cohort)| cohort > oldest);
        }
        Self { of_row, newest, absent }
    }

    /// Regroups the rows so that the selected rows of each cohort remain an equal-probability sample of it.
    ///
    /// A cohort that has lost all its selected rows joins the new rows, as if it had never been drawn from. Rows that
    /// have left the pool miss this round's draw, so they split off as a cohort of their own.
    pub(crate) fn keep_self_weighting(&mut self, frame: &Frame, selected: &mut [SelectedRow]) {
        let mut sampled = BTreeSet::new();
        for (row, cohort) in selected
            .iter()
            .filter(|row| !row.counts_alone)
            .filter_map(|row| Some((frame.row_of(row.hash)?, row.cohort)))
        {
            sampled.insert(cohort);
            self.of_row.get_mut(row as usize).into_iter().for_each(|own| *own = cohort);
        }
        self.of_row.iter_mut().filter(|cohort| !sampled.contains(cohort)).for_each(|cohort| *cohort = self.newest);

        let mut moved = BTreeMap::new();
        for row in selected.iter_mut().filter(|row| row.status == Status::Left && !row.counts_alone) {
            let next = if sampled.contains(&row.cohort) { self.newest + 1 + moved.len() as u32 } else { row.cohort };
            row.cohort = *moved.entry(row.cohort).or_insert(next);
        }
        let has_left = self.absent.iter().filter(|(hash, _)| frame.row_of(*hash).is_none());
        self.absent = has_left.filter_map(|(hash, cohort)| Some((*hash, *moved.get(cohort)?))).collect();

        // If such a cohort comes back, its selected rows represent its other rows equally.
        let mut counts = HashMap::<u32, [f64; 2]>::new();
        self.absent.iter().for_each(|row| counts.entry(row.1).or_default()[0] += 1.0);
        selected
            .iter()
            .filter(|row| row.status == Status::Left && !row.counts_alone)
            .for_each(|row| counts.entry(row.cohort).or_default()[1] += 1.0);
        for row in selected.iter_mut().filter(|row| row.status == Status::Left && !row.counts_alone) {
            row.expansion = counts[&row.cohort][0] / counts[&row.cohort][1] / row.keep_probability;
        }
    }

    /// The hashes and cohorts to store for the next round. Frame rows that have not `had_a_chance` of being drawn are
    /// left out, so that the next round treats them as new.
    pub(crate) fn to_store(&self, frame: &Frame, had_a_chance: impl Fn(u32) -> bool) -> Vec<(i64, u32)> {
        let rows = (0..).zip(&self.of_row).filter(|&(row, _)| had_a_chance(row));
        rows.map(|(row, &cohort)| (frame.hashes[row as usize], cohort)).chain(self.absent.iter().copied()).collect()
    }
}
