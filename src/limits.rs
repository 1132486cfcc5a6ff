//! Maximum sizes of inputs and options. A job that exceeds one fails with a clear error before it allocates the memory.
//! `docs/reference/inputs.md` lists them for users.

use crate::error::{Error, Result};
use crate::words::grouped;

/// The maximum number of features in a row, after one-hot encoding. It also limits the keys of a JSON file.
pub(crate) const WIDTH: usize = 32_768;
/// The maximum of the `dims` option, the number of dimensions that PCA keeps.
pub(crate) const DIMS: usize = 1_024;
/// The maximum of the `neighbors` option, the k of the k-nearest-neighbour graph.
pub(crate) const NEIGHBORS: usize = 256;
/// The maximum number of rows that can be selected for labelling.
pub(crate) const BUDGET: usize = 200_000;
/// The maximum number of rows in the neighbour graph, whose row indices have 32 bits.
pub(crate) const GRAPH_ROWS: usize = 2_000_000_000;
/// The maximum number of one-hot columns for a categorical feature. The most frequent values get a column each, and
/// rarer values are encoded as all zeros. Exceeding this limit gives a notice, not an error.
pub(crate) const CATEGORIES: usize = 100;
/// The maximum number of classes in an estimate, and also of the groups that it is broken down by.
pub(crate) const CLASSES: usize = 10_000;
/// The maximum number of figures in an estimate, such as one share for each class in each group.
pub(crate) const ESTIMATES: usize = 1_000_000;
/// The maximum of figures × labelled rows when groups are compared. A comparison stores one number for each such pair.
pub(crate) const COMPARED_VALUES: usize = 250_000_000;
/// The maximum number of groups that a sample is stratified by. Each group is sampled separately and needs its own
/// labels.
pub(crate) const GROUPS: usize = 1_000;
/// The maximum number of rows in a unit that is labelled whole. A larger one is probably a mistake, such as a placeholder
/// that many rows share.
pub(crate) const UNIT_ROWS: usize = 1_000;
/// The maximum number of rows in the units that are held in memory, at about 100 bytes each.
pub(crate) const ROWS_OF_KEPT_UNITS: usize = 20_000_000;
/// The maximum number of labels that a model is fitted to. Scoring takes time in proportion to their number.
pub(crate) const TRAINING_LABELS: usize = 50_000;
/// The maximum number of raters that an export is dealt to, and whose agreement is given pair by pair.
pub(crate) const RATERS: usize = 200;
/// The maximum number of judges. A regression on them takes time that is cubic in their number.
pub(crate) const JUDGES: usize = 100;
/// The maximum number of classes in one judge's verdicts. A column with more is probably free text.
pub(crate) const JUDGE_CLASSES: usize = 1_000;
/// Numeric labels, model scores and the values of the `size` column must be smaller than this, so that a product of
/// four of them is still finite.
pub(crate) const AMOUNT: f64 = 1e70;
/// The minimum of a size that is not 0, so that dividing by a size cannot overflow.
pub(crate) const MIN_AMOUNT: f64 = 1e-70;
/// The maximum number of bytes in one record of a text file, and therefore in one field.
pub(crate) const RECORD_BYTES: usize = 16 << 20;
/// The maximum number of bytes in an unpacked Excel workbook, and also in its cells once they are read.
pub(crate) const WORKBOOK_BYTES: u64 = 256 << 20;
/// A compressed text file may unpack to this many bytes, or to `UNPACKED_RATIO` times its size if that is more. Real tables
/// shrink to between a third and a twentieth.
pub(crate) const UNPACKED_BYTES: u64 = 256 << 20;
pub(crate) const UNPACKED_RATIO: u64 = 100;
/// The maximum number of bytes in a downloaded file of a text model, which is held in memory.
#[cfg(feature = "text")]
pub(crate) const MODEL_BYTES: u64 = 8 << 30;
/// The maximum depth of nested lists and structs. It keeps recursive readers from overflowing the stack.
pub(crate) const NESTING: usize = 64;

/// Fails unless `value` is in `min..=max`. `option` names the value in the message, as in `[[budget]]`.
pub(crate) fn check(option: &str, value: usize, min: usize, max: usize) -> Result<()> {
    if (min..=max).contains(&value) {
        return Ok(());
    }
    let remedy = format!("Give a number from {min} to {}.", grouped(max as u64));
    Err(Error::input(format!("{option} is {}", grouped(value as u64)), remedy))
}
