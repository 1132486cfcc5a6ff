//! Cohorts: groups of rows that have all had the same chance of being selected so far.
//!
//! Rows that first appear in one round form a cohort. Drawing within cohorts, and holding each one's
//! weight to its share of the pool, keeps the estimate unbiased when labels drift with time in ways that
//! the features do not show. Rows are known by the hash of their id, so files may be rewritten freely.

use std::collections::{BTreeMap, BTreeSet, BinaryHeap, HashMap};

use crate::method::design::Status;
use crate::method::design::frame::Frame;

/// A row of the selection.
#[derive(Clone)]
pub(crate) struct Unit {
    pub(crate) hash: i64,
    /// Its row in today's graph, if it is still in the pool.
    pub(crate) row: Option<u32>,
    pub(crate) round: i32,
    pub(crate) cohort: u32,
    pub(crate) status: Status,
}

pub(crate) struct Cohorts {
    /// The cohort of each frame row.
    pub(crate) of_row: Vec<u32>,
    /// Rows that have left, in case they come back.
    absent: Vec<(i64, u32)>,
}

impl Cohorts {
    /// Today's cohorts, from those that the earlier selection stored. Moves `members` along with them.
    pub(crate) fn carry(stored: &[(i64, u32)], frame: &Frame, members: &mut [Unit]) -> Self {
        let known: HashMap<i64, u32> =
            stored.iter().copied().chain(members.iter().map(|member| (member.hash, member.cohort))).collect();
        let fresh = known.values().max().map_or(0, |last| last + 1);
        let labelled: BTreeSet<u32> =
            members.iter().filter(|member| member.row.is_some()).map(|member| member.cohort).collect();
        // Rows whose cohort has no label have had no chance yet, just like new ones.
        let cohort = |hash: &i64| known.get(hash).copied().filter(|cohort| labelled.contains(cohort)).unwrap_or(fresh);
        let of_row = frame.hashes[..frame.frame_rows].iter().map(cohort).collect();

        // Rows that leave miss the draws that the rest of their cohort has, so they become a cohort of their own.
        let mut moved = BTreeMap::new();
        for member in members.iter_mut().filter(|member| member.status == Status::Left) {
            let next = if labelled.contains(&member.cohort) { fresh + 1 + moved.len() as u32 } else { member.cohort };
            member.cohort = *moved.entry(member.cohort).or_insert(next);
        }
        let gone = stored.iter().filter(|(hash, _)| *hash <= frame.cutoff && frame.row_of(*hash).is_none());
        let mut absent: Vec<(i64, u32)> =
            gone.filter_map(|(hash, cohort)| Some((*hash, *moved.get(cohort)?))).collect();
        // A pool that turns over for years must not be remembered whole. The oldest cohorts go first.
        absent.sort_unstable_by_key(|&(hash, cohort)| (std::cmp::Reverse(cohort), hash));
        if let Some(&(_, oldest)) = absent.get(frame.frame_rows.max(200_000)) {
            absent.retain(|&(_, cohort)| cohort > oldest);
        }
        Self { of_row, absent }
    }

    /// Each cohort's frame rows.
    pub(crate) fn rows(&self) -> BTreeMap<u32, Vec<u32>> {
        let mut rows = BTreeMap::<u32, Vec<u32>>::new();
        self.of_row.iter().zip(0..).for_each(|(&cohort, row)| rows.entry(cohort).or_default().push(row));
        rows
    }

    /// What the next round needs to know.
    pub(crate) fn stored(self, frame: &Frame) -> Vec<(i64, u32)> {
        frame.hashes.iter().copied().zip(self.of_row).chain(self.absent).collect()
    }
}

/// A cohort's size, its labelled rows, and its rows that may still be chosen.
pub(crate) struct StratumSize {
    pub(crate) size: usize,
    pub(crate) labelled: usize,
    pub(crate) free: usize,
}

/// Shares out new labels one at a time, each to the cohort where it lowers the variance most
/// (Huntington–Hill). A cohort's first label comes once it is due a tenth of one; until then the cohort is
/// too small to matter, and it grows by merging with each night's new rows.
pub(crate) fn allocate(claims: &[StratumSize], labels: usize) -> Vec<usize> {
    let mut given = vec![0; claims.len()];
    let priority = |at: usize, given: usize| {
        let held = (claims[at].labelled + given) as f64;
        // Positive floats order as their bits do.
        (given < claims[at].free)
            .then(|| ((claims[at].size as f64 / (held * (held + 1.0)).sqrt().max(0.1)).to_bits(), at))
    };
    let mut queue: BinaryHeap<(u64, usize)> = (0..claims.len()).filter_map(|at| priority(at, 0)).collect();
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
        let claim = |size: usize, labelled: usize| StratumSize { size, labelled, free: size - labelled };
        assert_eq!(allocate(&[claim(4000, 100), claim(2000, 0)], 50), [0, 50]);
        assert_eq!(allocate(&[claim(4000, 100), claim(2000, 0)], 80), [20, 60]);
        assert_eq!(allocate(&[claim(100_000, 100), claim(10, 0)], 5), [5, 0]);
        assert_eq!(allocate(&[claim(5, 3), claim(4, 0)], 50), [2, 4]);
    }
}
