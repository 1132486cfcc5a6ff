//! Cohorts, the strata of the design: groups of rows that have all had the same chance of being selected so far.
//!
//! Rows that first appear in one round form a cohort. Drawing within cohorts, and holding each one's
//! weight to its share of the pool, keeps the estimate unbiased when labels drift with time in ways that
//! the features do not show. Rows are known by the hash of their id, so files may be rewritten freely.

use std::collections::{BTreeMap, BTreeSet, BinaryHeap, HashMap};

use super::frame::Frame;
use super::{Status, Stratum, Unit};

/// Rows that have left are remembered up to the frame's size, or up to this many if that is more.
const FEWEST_REMEMBERED: usize = 200_000;
/// A stratum gets its first label once its proportional allocation reaches this. Until then it is too small to
/// matter, and it grows by merging with each night's new rows.
const FIRST_LABEL_AT: f64 = 0.1;

pub(crate) struct Cohorts {
    /// The cohort of each frame row.
    pub(crate) of_row: Vec<u32>,
    /// Rows that have left, in case they come back.
    absent: Vec<(i64, u32)>,
    /// See [`Self::forget`].
    forgotten: Vec<u32>,
}

impl Cohorts {
    /// Today's cohorts, from those that the earlier selection stored. Moves `units` along with them.
    pub(crate) fn carry(stored: &[(i64, u32)], frame: &Frame, units: &mut [Unit]) -> Self {
        let known: HashMap<i64, u32> =
            stored.iter().copied().chain(units.iter().map(|unit| (unit.hash, unit.cohort))).collect();
        let fresh = known.values().max().map_or(0, |last| last + 1);
        let sampled: BTreeSet<u32> =
            units.iter().filter(|unit| frame.row_of(unit.hash).is_some()).map(|unit| unit.cohort).collect();
        // Rows whose cohort has no label have had no chance yet, just like new ones.
        let cohort = |hash: &i64| known.get(hash).copied().filter(|cohort| sampled.contains(cohort)).unwrap_or(fresh);
        let of_row = frame.hashes[..frame.frame_rows].iter().map(cohort).collect();

        // Rows that leave miss the draws that the rest of their cohort has, so they become a cohort of their own.
        let mut moved = BTreeMap::new();
        for unit in units.iter_mut().filter(|unit| unit.status == Status::Left) {
            let next = if sampled.contains(&unit.cohort) { fresh + 1 + moved.len() as u32 } else { unit.cohort };
            unit.cohort = *moved.entry(unit.cohort).or_insert(next);
        }
        let gone = stored.iter().filter(|(hash, _)| *hash <= frame.cutoff && frame.row_of(*hash).is_none());
        Self::new(of_row, gone.filter_map(|(hash, cohort)| Some((*hash, *moved.get(cohort)?))).collect())
    }

    /// Today's cohorts where probabilities are unequal. Each unit then has its own expansion factor, so no cohort
    /// needs to merge or split.
    pub(crate) fn keep(stored: &[(i64, u32)], frame: &Frame, units: &[Unit]) -> Self {
        let fresh =
            units.iter().map(|unit| unit.cohort).chain(stored.iter().map(|row| row.1)).max().map_or(0, |last| last + 1);
        // A unit that the last frame did not hold joins the new cohort as any other row would, or that would lack it.
        let known: HashMap<i64, u32> = stored.iter().copied().collect();
        let of_row = frame.hashes[..frame.frame_rows].iter().map(|hash| *known.get(hash).unwrap_or(&fresh)).collect();
        let in_frame = |hash: i64| frame.row_of(hash).is_some_and(|row| (row as usize) < frame.frame_rows);
        Self::new(of_row, stored.iter().copied().filter(|&(hash, _)| hash <= frame.cutoff && !in_frame(hash)).collect())
    }

    fn new(of_row: Vec<u32>, mut absent: Vec<(i64, u32)>) -> Self {
        // A pool that turns over for years must not be remembered whole. The oldest cohorts go first.
        absent.sort_unstable_by_key(|&(hash, cohort)| (std::cmp::Reverse(cohort), hash));
        if let Some(&(_, oldest)) = absent.get(of_row.len().max(FEWEST_REMEMBERED)) {
            absent.retain(|&(_, cohort)| cohort > oldest);
        }
        Self { of_row, absent, forgotten: Vec::new() }
    }

    /// These rows, which ascend, have had no chance yet. The next round will take them for new ones.
    pub(crate) fn forget(&mut self, rows: Vec<u32>) {
        self.forgotten = rows;
    }

    /// Each cohort's frame rows.
    pub(crate) fn rows(&self) -> BTreeMap<u32, Vec<u32>> {
        let mut rows = BTreeMap::<u32, Vec<u32>>::new();
        self.of_row.iter().zip(0..).for_each(|(&cohort, row)| rows.entry(cohort).or_default().push(row));
        rows
    }

    pub(crate) fn strata(&self, frame: &Frame) -> Vec<Stratum> {
        let stratum = |(cohort, rows): (u32, Vec<u32>)| {
            let share = rows.len() as f64 / frame.frame_rows as f64;
            Stratum { cohort, rows: rows.len() as f64 / frame.keep_probability(), share, group: None, rate: None }
        };
        self.rows().into_iter().map(stratum).collect()
    }

    /// What the next round needs to know.
    pub(crate) fn stored(self, frame: &Frame) -> Vec<(i64, u32)> {
        let rows = (0..).zip(self.of_row).filter(|(row, _)| self.forgotten.binary_search(row).is_err());
        rows.map(|(row, cohort)| (frame.hashes[row as usize], cohort)).chain(self.absent).collect()
    }
}

/// A cohort's size, its sampled rows, and its rows that may still be chosen.
pub(crate) struct StratumSize {
    pub(crate) size: usize,
    pub(crate) sampled: usize,
    pub(crate) free: usize,
}

/// Shares out new labels one at a time, each to the cohort where it lowers the variance most
/// (Huntington–Hill). That is the one with the lowest sampling rate.
pub(crate) fn allocate(strata: &[StratumSize], labels: usize) -> Vec<usize> {
    let mut given = vec![0; strata.len()];
    let priority = |at: usize, given: usize| {
        let held = (strata[at].sampled + given) as f64;
        // Positive floats order as their bits do.
        (given < strata[at].free)
            .then(|| ((strata[at].size as f64 / (held * (held + 1.0)).sqrt().max(FIRST_LABEL_AT)).to_bits(), at))
    };
    let mut queue: BinaryHeap<(u64, usize)> = (0..strata.len()).filter_map(|at| priority(at, 0)).collect();
    for _ in 0..labels {
        let Some((_, at)) = queue.pop() else { break };
        given[at] += 1;
        queue.extend(priority(at, given[at]));
    }
    given
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn labels_go_where_the_rate_is_lowest() {
        let stratum = |size: usize, sampled: usize| StratumSize { size, sampled, free: size - sampled };
        assert_eq!(allocate(&[stratum(4000, 100), stratum(2000, 0)], 50), [0, 50]);
        assert_eq!(allocate(&[stratum(4000, 100), stratum(2000, 0)], 80), [20, 60]);
        assert_eq!(allocate(&[stratum(100_000, 100), stratum(10, 0)], 5), [5, 0]);
        assert_eq!(allocate(&[stratum(5, 3), stratum(4, 0)], 50), [2, 4]);
    }
}
