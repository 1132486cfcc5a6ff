//! The sampling frame: the rows that thinning kept, from which a round draws.

use std::collections::HashSet;

use rayon::prelude::*;

use super::Unit;
use super::importance::{RowValues, Totals};
use super::priority::uniform;
use crate::method::graph::Adjacency;

/// The frame in hash order, and then any other kept rows in hash order.
#[derive(Clone)]
pub(crate) struct Frame {
    pub(crate) hashes: Vec<i64>,
    /// Where each lies in the pool.
    pub(crate) positions: Vec<u64>,
    /// How many thinning kept by chance. They are the frame; the others are earlier or given
    /// rows, which no mean counts.
    pub(crate) frame_rows: usize,
    /// Every row with a hash up to this, and a size above 0, is in the frame.
    pub(crate) cutoff: i64,
    /// Valid rows in the whole pool.
    pub(crate) pool_rows: u64,
    /// There if probabilities are unequal, or were in an earlier round.
    pub(crate) auxiliary: Option<Auxiliary>,
}

/// What unequal probabilities follow. Each vector has an entry for each kept row.
#[derive(Clone)]
pub(crate) struct Auxiliary {
    pub(crate) values: Vec<RowValues>,
    pub(crate) keep_probabilities: Vec<f64>,
    /// The label that the score leads us to expect, if there is a score.
    pub(crate) expected: Option<Vec<f64>>,
    pub(crate) totals: Totals,
}

impl Auxiliary {
    /// The size of the pool's rows that a row of the frame stands for.
    pub(crate) fn mass(&self, row: u32) -> f64 {
        self.values[row as usize].size / self.keep_probabilities[row as usize]
    }

    /// What a row's probability within the frame is in proportion to.
    pub(crate) fn importance(&self, row: u32) -> f64 {
        self.mass(row) * self.deviation(row)
    }

    pub(crate) fn has_one_score(&self) -> bool {
        self.values.iter().all(|row| row.score == self.values[0].score)
    }

    /// The standard deviation that the score predicts for a row's label. With no score, 1.
    pub(crate) fn deviation(&self, row: u32) -> f64 {
        let scored = self.totals.score.zip(self.expected.as_ref());
        scored.map_or(1.0, |(score, expected)| score.kind.deviation(expected[row as usize]))
    }

    /// Lets each row's neighbours in the frame, two steps away, have a say in what is expected of it.
    pub(crate) fn consult_neighbours(&mut self, graph: &Adjacency, frame_rows: usize) {
        let Some(score) = self.totals.score else { return };
        let step = |values: Vec<f64>| -> Vec<f64> {
            let around = |row: usize| {
                let (mut sum, mut total) = (0.0, 0.0);
                for (other, weight) in graph.edges(row as u32).filter(|edge| (edge.0 as usize) < frame_rows) {
                    let weight = f64::from(weight) / self.keep_probabilities[other as usize];
                    (sum, total) = (sum + weight * values[other as usize], total + weight);
                }
                if total > 0.0 { sum / total } else { values[row] }
            };
            (0..values.len()).into_par_iter().map(around).collect()
        };
        let around = step(step(self.values.iter().map(|row| row.score).collect()));
        self.expected =
            Some(self.values.iter().zip(around).map(|(row, around)| score.shrunk_locally(row.score, around)).collect());
    }
}

impl Frame {
    pub(crate) fn row_of(&self, hash: i64) -> Option<u32> {
        let (frame, others) = self.hashes.split_at(self.frame_rows);
        let found = frame.binary_search(&hash).or_else(|_| others.binary_search(&hash).map(|at| frame.len() + at));
        found.ok().map(|row| row as u32)
    }

    /// Drops the rows above the cutoff that are not among `hashes`.
    pub(crate) fn retain_required(&mut self, hashes: &HashSet<i64>) {
        let rows = self.hashes.iter().copied().zip(self.positions.iter().copied());
        (self.hashes, self.positions) = rows.filter(|(hash, _)| *hash <= self.cutoff || hashes.contains(hash)).unzip();
    }

    /// The rows of those of `units` that are in the pool.
    pub(crate) fn rows_of<'a>(&self, units: impl IntoIterator<Item = &'a Unit>) -> Vec<u32> {
        units.into_iter().filter_map(|unit| self.row_of(unit.hash)).collect()
    }

    /// Weights, with a sum of 1, at which the first `rows` rows stand for the pool.
    pub(crate) fn first_weights(&self, rows: usize) -> Vec<f64> {
        let Some(auxiliary) = &self.auxiliary else { return vec![1.0 / rows as f64; rows] };
        let reached = if rows < self.frame_rows { uniform(self.hashes[rows]) } else { 1.0 };
        let weight = |row: usize| auxiliary.values[row].size / auxiliary.keep_probabilities[row].min(reached);
        let sum: f64 = (0..rows).map(weight).sum();
        (0..rows).map(|row| weight(row) / sum).collect()
    }

    /// The size of the pool's rows that each row of the frame stands for, up to a factor that all share.
    pub(crate) fn masses(&self) -> Vec<f64> {
        (0..self.frame_rows as u32).map(|row| self.auxiliary.as_ref().map_or(1.0, |all| all.mass(row))).collect()
    }

    /// For each row of the frame: the size of the pool's rows that it stands for, and the chance that it was kept.
    pub(crate) fn masses_and_chances(&self) -> Vec<(f64, f64)> {
        let of_row = |row: u32| match &self.auxiliary {
            Some(all) => (all.mass(row), all.keep_probabilities[row as usize]),
            None => (self.keep_probability().recip(), self.keep_probability()),
        };
        (0..self.frame_rows as u32).map(of_row).collect()
    }

    /// The frame's rows in each group.
    pub(crate) fn rows_by_group(&self) -> Vec<Vec<u32>> {
        let Some(auxiliary) = &self.auxiliary else { return vec![(0..self.frame_rows as u32).collect()] };
        let mut groups = vec![Vec::new(); auxiliary.totals.groups.len()];
        (0..self.frame_rows).for_each(|row| groups[auxiliary.values[row].group as usize].push(row as u32));
        groups
    }

    /// Each of the frame's sizes over the pool's mean.
    pub(crate) fn relative_sizes(&self) -> Vec<f64> {
        let relative = |all: &Auxiliary, row: usize| all.values[row].size * self.pool_rows as f64 / all.totals.size();
        (0..self.frame_rows).map(|row| self.auxiliary.as_ref().map_or(1.0, |all| relative(all, row))).collect()
    }

    /// The size at which a simple random sample has no error left, if the frame is taken for the pool.
    pub(crate) fn rows_for_a_census(&self) -> f64 {
        if self.auxiliary.is_some() { self.pool_rows as f64 } else { self.frame_rows as f64 }
    }

    /// The probability that thinning keeps a row, where all have the same.
    pub(crate) fn keep_probability(&self) -> f64 {
        self.frame_rows as f64 / self.pool_rows as f64
    }

    pub(crate) fn positions_of(&self, rows: &[u32]) -> Vec<u64> {
        rows.iter().map(|&row| self.positions[row as usize]).collect()
    }
}
