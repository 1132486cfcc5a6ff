//! The sampling frame: the rows that thinning kept, from which a round draws.

use std::collections::HashSet;

use super::Unit;

/// The kept rows, in hash order.
#[derive(Clone)]
pub(crate) struct Frame {
    pub(crate) hashes: Vec<i64>,
    /// Where each lies in the pool.
    pub(crate) positions: Vec<u64>,
    /// How many lie at or below the cutoff. They are a random sample; the others are earlier or given
    /// rows, which no mean counts.
    pub(crate) frame_rows: usize,
    pub(crate) cutoff: i64,
    /// Valid rows in the whole pool.
    pub(crate) pool_rows: u64,
}

impl Frame {
    pub(crate) fn row_of(&self, hash: i64) -> Option<u32> {
        self.hashes.binary_search(&hash).ok().map(|row| row as u32)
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

    /// The probability that thinning keeps a row.
    pub(crate) fn keep_probability(&self) -> f64 {
        self.frame_rows as f64 / self.pool_rows as f64
    }

    pub(crate) fn positions_of(&self, rows: &[u32]) -> Vec<u64> {
        rows.iter().map(|&row| self.positions[row as usize]).collect()
    }
}
