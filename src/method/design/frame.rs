//! The sampling frame.

use std::collections::HashSet;

/// The kept rows, in hash order.
pub(crate) struct Frame {
    pub(crate) hashes: Vec<i64>,
    pub(crate) positions: Vec<u64>,
    /// How many lie at or below the cutoff. They are a random sample; the others were required.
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

    pub(crate) fn positions_of(&self, rows: &[u32]) -> Vec<u64> {
        rows.iter().map(|&row| self.positions[row as usize]).collect()
    }
}
