//! Hashes the input values of features, so that a job that is run again can recognise the same data on any machine.
//!
//! Each cell (one column of one row) is hashed with XXH3, seeded by its column index and its *row number*, which is the
//! row's index in the list of rows being read. The hashes are combined by a wrapping sum, so the result does not depend
//! on the order in which threads reach the cells.

use std::num::Wrapping;

use xxhash_rust::xxh3::xxh3_128_with_seed;

/// Sums the hashes of some cells. The sums of several hashers can be added together.
pub(super) struct InputHasher {
    /// Only rows with a lower row number are hashed. The list starts with a random subset of the table, which is the
    /// same in a run and its retry. Rows that are read only because they were already selected, or were listed by the
    /// user, come after it. They can differ between the two runs, and would make the same data look changed.
    rows: usize,
    /// The bytes of the current cell. The buffer is reused to avoid an allocation for every cell.
    buffer: Vec<[u8; 8]>,
    pub(super) sum: Wrapping<u128>,
}

impl InputHasher {
    pub(super) fn new(rows: usize) -> Self {
        Self { rows, buffer: Vec::new(), sum: Wrapping(0) }
    }

    /// Adds a cell, which is given as 64 bits for each of its values.
    pub(super) fn add(&mut self, row: u32, column: usize, values: impl IntoIterator<Item = i64>) {
        if (row as usize) < self.rows {
            self.buffer.clear();
            self.buffer.extend(values.into_iter().map(i64::to_le_bytes));
            self.sum += xxh3_128_with_seed(self.buffer.as_flattened(), (column as u64) << 32 | u64::from(row));
        }
    }
}

/// The bits of a number, with one pattern for both zeros and one for every NaN.
pub(super) fn canonical_bits(value: f64) -> i64 {
    const QUIET_NAN: i64 = 0x7ff8 << 48;
    // Adding 0 turns -0 into 0 and changes nothing else.
    if value.is_nan() { QUIET_NAN } else { (value + 0.0).to_bits() as i64 }
}
