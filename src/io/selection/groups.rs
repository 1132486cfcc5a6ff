//! Records how many rows of the user's table (the *pool*) have each value of a column that is copied out with the
//! selected rows. An estimated count within such a group, such as the toxic posts in French, is later capped at the
//! group's size.
//!
//! The rows are counted in the *frame*, which here means the rows that are held in memory: the whole pool, or a random
//! subset if the pool is large.

use std::collections::{BTreeMap, BTreeSet};

use arrow_array::ArrayRef;

use crate::error::{Error, Result};
use crate::io::features::design::MISSING_GROUP;
use crate::io::pool::ids::texts;
use crate::method::design::frame::Frame;

/// A column with more distinct values than this among the selected rows is not a grouping, and is not counted.
const MAX_GROUPS: usize = 100;
/// If the frame is a subset of the pool, a group's size is only estimated. This many standard errors are added to get
/// an upper bound.
const THINNING_MARGIN: f64 = 3.0;

/// For each value that a selected row has, an upper bound on the pool's rows with that value. If the user named a size
/// column, which says how much each row counts, it is a bound on that column's sum.
pub(crate) type GroupSizes = BTreeMap<String, f64>;

/// Whether the selected rows' values repeat enough for the column to be a grouping.
pub(crate) fn is_grouping(selected: &ArrayRef) -> bool {
    let distinct = |texts: Vec<Option<String>>| BTreeSet::from_iter(texts).len();
    !selected.data_type().is_nested()
        && texts(selected).map(distinct).is_ok_and(|groups| groups <= MAX_GROUPS && 4 * groups <= 3 * selected.len())
}

/// `values` is the column on the rows of the `frame`, and `selected` is the column on the selected rows.
pub(crate) fn sizes(frame: &Frame, values: &ArrayRef, selected: &ArrayRef) -> Result<GroupSizes> {
    let named =
        |array| Ok::<_, Error>(texts(array)?.into_iter().map(|text| text.unwrap_or_else(|| MISSING_GROUP.into())));
    let mut sums: BTreeMap<String, (f64, f64)> = named(selected)?.map(|name| (name, (0.0, 0.0))).collect();
    for ((name, mass), kept) in named(values)?.zip(frame.masses()).zip(&frame.keep_probabilities) {
        if let Some((size, variance)) = sums.get_mut(&name) {
            (*size, *variance) = (*size + mass, *variance + mass * mass * (1.0 - kept));
        }
    }
    let bound = |(name, (size, variance)): (String, (f64, f64))| (name, size + THINNING_MARGIN * variance.sqrt());
    Ok(sums.into_iter().filter(|(_, (size, _))| *size > 0.0).map(bound).collect())
}
