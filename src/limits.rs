//! Sizes past which a job is refused before it allocates. `docs/inputs.md` lists them.

use crate::error::{Error, Result};
use crate::words::grouped;

/// Numbers in a row, once categories are spread into 0/1 columns.
pub(crate) const WIDTH: usize = 32_768;
pub(crate) const DIMS: usize = 1_024;
pub(crate) const NEIGHBORS: usize = 256;
pub(crate) const BUDGET: usize = 200_000;
/// Rows are numbered in 32 bits.
pub(crate) const GRAPH_ROWS: usize = 2_000_000_000;
/// A column's commonest values get a 0/1 column each; rarer ones are all zeros.
pub(crate) const CATEGORIES: usize = 100;
/// Distinct classes or groups in one estimate, and their product.
pub(crate) const CLASSES: usize = 10_000;
pub(crate) const ESTIMATES: usize = 1_000_000;
/// Figures times labels, where groups are compared: each figure keeps a number for each label.
pub(crate) const COMPARED_VALUES: usize = 250_000_000;
/// Groups in one design. Each is drawn on its own, and needs labels of its own.
pub(crate) const GROUPS: usize = 1_000;
/// A score or a size lies below this, and a size that is not 0 above its inverse, so that their products stay finite.
pub(crate) const AMOUNT: f64 = 1e70;
pub(crate) const LEAST_AMOUNT: f64 = 1e-70;
/// Bytes in one record of a text file, and so in one field.
pub(crate) const RECORD_BYTES: usize = 16 << 20;
/// Bytes in a workbook once it is unpacked, and in the text of its cells.
pub(crate) const WORKBOOK_BYTES: u64 = 256 << 20;
/// Levels of lists and structs in a column.
pub(crate) const NESTING: usize = 64;

/// Refuses an option's value outside `least..=most`.
pub(crate) fn check(option: &str, value: usize, least: usize, most: usize) -> Result<()> {
    if (least..=most).contains(&value) {
        return Ok(());
    }
    Err(Error::input(
        format!("{option} is {}", grouped(value as u64)),
        format!("Give a number from {least} to {}.", grouped(most as u64)),
    ))
}
