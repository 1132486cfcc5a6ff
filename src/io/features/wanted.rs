//! A list of rows to pick out while the user's whole table (the *pool*) is scanned.
//!
//! A row's *position* is its index among all rows of the pool. Its *row number* is its index in the list, and so in the
//! output.

use crate::method::math::sort;

/// The wanted rows as (position, row number) pairs, sorted by position.
pub(crate) struct Wanted(Vec<(u64, u32)>);

impl Wanted {
    /// The positions must be distinct.
    pub(crate) fn new(positions: &[u64]) -> Self {
        let mut pairs: Vec<(u64, u32)> = positions.iter().copied().zip(0..).collect();
        sort(&mut pairs);
        Self(pairs)
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn pairs(&self) -> &[(u64, u32)] {
        &self.0
    }

    /// The row numbers, in the order in which the rows are stored.
    pub(super) fn in_stored_order(&self) -> impl Iterator<Item = usize> {
        self.0.iter().map(|pair| pair.1 as usize)
    }

    /// The wanted rows that lie in a batch of `rows` rows that starts at position `first`.
    pub(super) fn within(&self, first: u64, rows: usize) -> &[(u64, u32)] {
        let before = |end: u64| self.0.partition_point(|pair| pair.0 < end);
        &self.0[before(first)..before(first + rows as u64)]
    }
}
