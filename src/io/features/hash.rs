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
    pub(super) sum: Wrapping<u128>,
}

impl InputHasher {
    pub(super) fn new(rows: usize) -> Self {
        Self { rows, sum: Wrapping(0) }
    }

    /// Adds a cell that is given as 64 bits.
    pub(super) fn add(&mut self, row: u32, column: usize, bits: i64) {
        self.add_bytes(row, column, &bits.to_le_bytes());
    }

    /// Adds a vector, whose numbers are finite and not -0.
    pub(super) fn add_vector(&mut self, row: u32, column: usize, values: &[f64]) {
        match cfg!(target_endian = "little") {
            true => self.add_bytes(row, column, bytemuck::cast_slice(values)),
            false => self.add_bytes(row, column, &Vec::from_iter(values.iter().flat_map(|x| x.to_le_bytes()))),
        }
    }

    fn add_bytes(&mut self, row: u32, column: usize, bytes: &[u8]) {
        if (row as usize) < self.rows {
            self.sum += xxh3_128_with_seed(bytes, (column as u64) << 32 | u64::from(row));
        }
    }
}

/// The bits of a number, with one pattern for both zeros and one for every NaN.
pub(super) fn canonical_bits(value: f64) -> i64 {
    const QUIET_NAN: i64 = 0x7ff8 << 48;
    // Adding 0 turns -0 into 0 and changes nothing else.
    if value.is_nan() { QUIET_NAN } else { (value + 0.0).to_bits() as i64 }
}
