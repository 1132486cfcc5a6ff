//! The sampling frame: the rows of the pool that thinning kept, and from which a round draws.
//!
//! The *pool* is the whole table. If it is large, *thinning* keeps a random subset, so the frame is itself a sample,
//! and each of its rows represents several rows of the pool.

use std::collections::HashSet;
use std::sync::Arc;

use rayon::prelude::*;

use super::SelectedRow;
use super::importance::{Group, RowValues, Totals};
use crate::method::graph::Adjacency;

/// Maps a hash to a number between 0 and 1, keeping the order. The Spark job's `lowest_priorities` does the same.
pub(crate) fn uniform(hash: i64) -> f64 {
    ((hash as f64 + 2f64.powi(63)) / 2f64.powi(64)).max(2f64.powi(-64))
}

/// If a model that was fitted to labels has guided any round: each row's rate of being drawn, relative to other rows of its
/// size. The rates have a mean of about 1.
#[derive(Clone)]
pub(crate) struct LearntRates {
    /// The rate over all earlier rounds together, and the rate in this one.
    pub(crate) before: Vec<f64>,
    pub(crate) now: Vec<f64>,
}

/// The rows that a job holds in memory. Each vector has an entry for each of them.
///
/// The first `len` rows are the frame itself, in ascending order of hash. They are followed, also in that order, by
/// *extra rows*: selected or user-listed rows that thinning would have dropped. Extra rows are no random sample, so
/// they are never drawn and count in no mean over the frame.
#[derive(Clone, Default)]
pub(crate) struct Frame {
    pub(crate) len: usize,
    /// The hash of each row's id.
    pub(crate) hashes: Vec<i64>,
    /// Each row's position in the pool.
    pub(crate) positions: Vec<u64>,
    pub(crate) values: Vec<RowValues>,
    /// The probability that thinning kept the row.
    pub(crate) keep_probabilities: Vec<f64>,
    /// The label that the row's score predicts, if there is a score.
    pub(crate) expected: Option<Vec<f64>>,
    pub(crate) totals: Totals,
    /// Every row of the pool with a hash up to this, and a size above 0, is in the frame.
    pub(crate) cutoff: i64,
    /// The number of valid rows in the whole pool.
    pub(crate) pool_rows: u64,
    /// Whether the user named no score, size or group column, so that all rows are treated alike.
    pub(crate) is_plain: bool,
    /// If each entry stands for several rows, as in `method::unit`: its measure (what its probability is proportional to)
    /// divided by its size. It multiplies the standard deviation, so that the draw and the weights treat it as they treat a score.
    pub(crate) measures_per_size: Option<Vec<f64>>,
    /// The hashes of such entries that have lost rows since the last round.
    pub(crate) shrunk: HashSet<i64>,
    /// Where these are present, they take the place of the standard deviation that the score predicts.
    pub(crate) rates: Option<LearntRates>,
}

impl Frame {
    pub(crate) fn rows(&self) -> std::ops::Range<u32> {
        0..self.len as u32
    }

    /// The index of the frame row or extra row with this hash.
    pub(crate) fn row_of(&self, hash: i64) -> Option<u32> {
        let (frame, extra) = self.hashes.split_at(self.len);
        let found = frame.binary_search(&hash).or_else(|_| extra.binary_search(&hash).map(|index| self.len + index));
        found.ok().map(|row| row as u32)
    }

    /// The indices of those selected rows that are still in the pool.
    pub(crate) fn rows_of<'a>(&self, selected: impl IntoIterator<Item = &'a SelectedRow>) -> Vec<u32> {
        selected.into_iter().filter_map(|row| self.row_of(row.hash)).collect()
    }

    pub(crate) fn rows_by_group(&self) -> Vec<Vec<u32>> {
        let mut groups = vec![Vec::new(); self.totals.groups.len()];
        self.rows().for_each(|row| groups[self.values[row as usize].group as usize].push(row));
        groups
    }

    /// A row's *mass*: the total size of the pool's rows that it represents.
    pub(crate) fn mass(&self, row: u32) -> f64 {
        self.values[row as usize].size / self.keep_probabilities[row as usize]
    }

    pub(crate) fn masses(&self) -> Vec<f64> {
        self.rows().map(|row| self.mass(row)).collect()
    }

    /// The standard deviation that the score predicts for a row's label, or 1 if there is no score.
    pub(crate) fn deviation(&self, row: u32) -> f64 {
        let deviation = match (&self.rates, self.totals.score.zip(self.expected.as_ref())) {
            (Some(rates), _) => rates.now[row as usize],
            (None, Some((score, expected))) => score.kind.deviation(expected[row as usize]),
            (None, None) => 1.0,
        };
        self.measure_per_size(row) * deviation
    }

    /// Like [`Self::deviation`], but without a score that may have seen earlier labels.
    pub(crate) fn trusted_deviation(&self, row: u32) -> f64 {
        if self.totals.score_saw_labels { self.measure_per_size(row) } else { self.deviation(row) }
    }

    /// The number to which a row's probability of being drawn from the frame is proportional.
    pub(crate) fn importance(&self, row: u32) -> f64 {
        self.mass(row) * self.deviation(row)
    }

    pub(crate) fn measure_per_size(&self, row: u32) -> f64 {
        self.measures_per_size.as_ref().map_or(1.0, |all| all[row as usize])
    }

    pub(crate) fn has_constant_score(&self) -> bool {
        self.values.iter().all(|row| row.score == self.values[0].score)
    }

    /// Each frame row's size divided by the pool's mean size.
    pub(crate) fn relative_sizes(&self) -> Vec<f64> {
        let mean_size = self.totals.size() / self.pool_rows as f64;
        self.values[..self.len].iter().map(|row| row.size / mean_size).collect()
    }

    /// Weights, with a sum of 1, at which the first `count` rows of the frame represent the pool.
    pub(crate) fn first_weights(&self, count: usize) -> Vec<f64> {
        let reached = if count < self.len { uniform(self.hashes[count]) } else { 1.0 };
        let weight = |row: usize| self.values[row].size / self.keep_probabilities[row].min(reached);
        let sum: f64 = (0..count).map(weight).sum();
        (0..count).map(|row| weight(row) / sum).collect()
    }

    /// Mixes each row's expected label with the mean score of the frame rows that are two steps away on the graph.
    pub(crate) fn smoothed(self: Arc<Self>, graph: &Adjacency) -> Arc<Self> {
        // A model that heatball fitted is smooth already.
        let Some(scale) = self.totals.score.filter(|_| self.rates.is_none()) else { return self };
        let step = |values: Vec<f64>| -> Vec<f64> {
            let neighbours_mean = |row: usize| {
                let (mut sum, mut total) = (0.0, 0.0);
                for (other, weight) in graph.edges(row as u32).filter(|edge| (edge.0 as usize) < self.len) {
                    let weight = f64::from(weight) / self.keep_probabilities[other as usize];
                    (sum, total) = (sum + weight * values[other as usize], total + weight);
                }
                if total > 0.0 { sum / total } else { values[row] }
            };
            (0..values.len()).into_par_iter().map(neighbours_mean).collect()
        };
        let nearby = step(step(self.values.iter().map(|row| row.score).collect()));
        let expected =
            self.values.iter().zip(nearby).map(|(row, mean)| scale.shrunk_locally(row.score, mean)).collect();
        Arc::new(Self { expected: Some(expected), ..Arc::unwrap_or_clone(self) })
    }

    /// Replaces the pool's totals by the frame's own. A backtest knows only the frame's labels, so its true values
    /// are means over the frame.
    pub(crate) fn taken_as_pool(mut self) -> Self {
        if self.is_plain {
            self.pool_rows = self.len as u64;
            self.keep_probabilities.fill(1.0);
        }
        for (index, rows) in self.rows_by_group().iter().enumerate() {
            self.totals.groups[index].size = rows.iter().map(|&row| self.mass(row)).sum();
        }
        self
    }

    /// Puts each row in one of these groups, which are numbered from 0. The frame is taken as the pool.
    pub(crate) fn with_groups(mut self, groups: &[u32]) -> Self {
        self.values.iter_mut().zip(groups).for_each(|(row, &group)| row.group = group);
        let group = |index: u32| Group { name: index.to_string(), size: 0.0, threshold: None };
        self.totals.groups = (0..=groups.iter().copied().max().unwrap_or(0)).map(group).collect();
        self.is_plain = false;
        self.taken_as_pool()
    }

    /// The same rows as one group with no score, for the simple random sample that a backtest compares with.
    pub(crate) fn without_score_or_groups(&self) -> Self {
        let group = Group { name: String::new(), size: self.totals.size(), threshold: None };
        Self {
            values: self.values.iter().map(|row| RowValues { size: row.size, ..RowValues::PLAIN }).collect(),
            expected: None,
            totals: Totals { groups: vec![group], score: None, score_saw_labels: false },
            ..self.clone()
        }
    }
}
