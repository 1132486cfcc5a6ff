//! Decides how many rows each stratum draws, and with which probabilities.
//!
//! A row's probability is `min(1, level × importance)`. The *level* is a factor that all rows of a stratum share. With
//! equal importances of 1, it is simply the sampling rate. New labels go to the strata with the lowest level.
//!
//! A *stratum* is a part of the population that is sampled on its own. A row's *importance* is a positive number that
//! is larger where its label matters more.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// A stratum gets its first label once its proportional allocation reaches this many labels. Until then it is too
/// small to matter, and it grows by merging with the rows that arrive in later rounds.
const FIRST_LABEL_AT: f64 = 0.1;

/// The importances of some rows, arranged so that the level for any sample size is quick to find.
pub(crate) struct Importances {
    descending: Vec<f64>,
    /// `tail_sums[k]` is the sum of all importances but the `k` largest.
    tail_sums: Vec<f64>,
}

impl Importances {
    /// Every importance is above 0.
    pub(crate) fn new(importances: impl IntoIterator<Item = f64>) -> Self {
        let mut descending = Vec::from_iter(importances);
        descending.sort_unstable_by(|a, b| b.total_cmp(a));
        let mut tail_sums = descending.clone();
        (1..tail_sums.len()).rev().for_each(|index| tail_sums[index - 1] += tail_sums[index]);
        Self { descending, tail_sums }
    }

    /// The level at which the probabilities sum to `count`. The largest rows may reach a probability of 1, and the
    /// other rows then share the rest of the count.
    pub(crate) fn level(&self, count: f64) -> f64 {
        let Some(mut upper) = self.descending.len().checked_sub(1) else { return 0.0 };
        let mut certain = 0;
        while certain < upper {
            let middle = (certain + upper) / 2;
            let exceeds_one = (count - middle as f64) * self.descending[middle] > self.tail_sums[middle];
            if exceeds_one { certain = middle + 1 } else { upper = middle }
        }
        (count - certain as f64) / self.tail_sums[certain]
    }
}

/// What the allocation needs to know about one stratum.
pub(crate) struct StratumNeed {
    pub(crate) group: u32,
    pub(crate) importances: Importances,
    /// How many labels earlier rounds gave it.
    pub(crate) held: f64,
    /// How many of its rows can still be drawn.
    pub(crate) available: usize,
}

/// Shares out `labels` among the strata, and returns each one's count.
///
/// Each group first gets its entry in `group_minimums`, whose sum is at most `labels`. Labels are given one at a time,
/// each to the stratum where it lowers the variance most. With equal importances this is the Huntington–Hill method of
/// apportionment.
pub(crate) fn allocate(strata: &[StratumNeed], group_minimums: &[usize], labels: usize) -> Vec<usize> {
    let mut given = vec![0; strata.len()];
    let claim = |index: usize, given: usize| {
        let StratumNeed { importances, held, available, .. } = &strata[index];
        let [before, after] = [given, given + 1].map(|more| importances.level(held + more as f64).sqrt());
        // Positive floats have the same order as their bits.
        (given < *available)
            .then(|| (Reverse((before * after).max(importances.level(FIRST_LABEL_AT)).to_bits()), index))
    };
    let minimums = (0..).zip(group_minimums).filter(|(_, minimum)| **minimum > 0);
    let rest = labels - group_minimums.iter().sum::<usize>();
    for (group, labels) in minimums.map(|(group, &minimum)| (Some(group), minimum)).chain([(None, rest)]) {
        let eligible = (0..strata.len()).filter(|&index| group.is_none_or(|group| strata[index].group == group));
        let mut queue: BinaryHeap<_> = eligible.filter_map(|index| claim(index, given[index])).collect();
        for _ in 0..labels {
            let Some((_, index)) = queue.pop() else { break };
            given[index] += 1;
            queue.extend(claim(index, given[index]));
        }
    }
    given
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stratum(group: u32, rows: usize, held: usize) -> StratumNeed {
        StratumNeed { group, importances: Importances::new(vec![1.0; rows]), held: held as f64, available: rows - held }
    }

    #[test]
    fn a_very_large_row_is_certain_and_the_rest_share_what_is_left() {
        let level = Importances::new([vec![1.0; 10], vec![1e30], vec![3.0; 10]].concat()).level(5.0);
        assert!((level - 0.1).abs() < 1e-12);
        assert!((Importances::new([vec![1e18; 5], vec![1.0; 280]].concat()).level(2.0) * 1e18 - 0.4).abs() < 1e-9);
    }

    #[test]
    fn labels_go_where_the_rate_is_lowest_once_each_group_has_its_minimum() {
        assert_eq!(allocate(&[stratum(0, 4000, 100), stratum(0, 2000, 0)], &[], 50), [0, 50]);
        assert_eq!(allocate(&[stratum(0, 4000, 100), stratum(0, 2000, 0)], &[], 80), [20, 60]);
        assert_eq!(allocate(&[stratum(0, 100_000, 100), stratum(0, 10, 0)], &[], 5), [5, 0]);
        assert_eq!(allocate(&[stratum(0, 5, 3), stratum(0, 4, 0)], &[], 50), [2, 4]);
        assert_eq!(
            allocate(&[stratum(0, 9000, 0), stratum(1, 900, 0), stratum(2, 9, 0)], &[30, 30, 9], 100),
            [61, 30, 9]
        );
    }
}
