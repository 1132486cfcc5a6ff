//! Records how many rows of the user's table (the *pool*) have each value of a column that is copied out with the
//! selected rows. An estimated count within such a group, such as the toxic posts in French, is later capped at the
//! group's size. It also records the largest groups that have no selected row.
//!
//! The rows are counted in the *frame*, which here means the rows that are held in memory: the whole pool, or a random
//! subset if the pool is large.

use std::collections::{BTreeMap, BTreeSet};

use arrow_array::ArrayRef;

use super::profile::shortened;
use crate::error::{Error, Result};
use crate::io::features::design::MISSING_GROUP;
use crate::io::pool::ids::texts;
use crate::method::design::frame::Frame;

/// A column with more distinct values than this among the selected rows is not a grouping, and is not counted.
const MAX_GROUPS: usize = 100;
/// This many of the groups without a selected row are recorded, which is enough for a notice.
const MAX_UNSELECTED: usize = 5;
/// If the frame is a subset of the pool, a group's size is only estimated. This many standard errors are added to get
/// an upper bound.
const THINNING_MARGIN: f64 = 3.0;

/// For each value that a selected row has, an upper bound on the pool's rows with that value. If the user named a size
/// column, which says how much each row counts, it is a bound on that column's sum.
pub(crate) type GroupSizes = BTreeMap<String, f64>;

/// The largest groups of the pool that no selected row represents, each with its share of the pool.
pub(crate) type UnselectedGroups = Vec<(String, f64)>;

/// Whether the selected rows' values repeat enough for the column to be a grouping.
pub(crate) fn is_grouping(selected: &ArrayRef) -> bool {
    let distinct = |texts: Vec<Option<String>>| BTreeSet::from_iter(texts).len();
    !selected.data_type().is_nested()
        && texts(selected).map(distinct).is_ok_and(|groups| groups <= MAX_GROUPS && 4 * groups <= 3 * selected.len())
}

/// `values` is the column on the rows of the `frame`. `selected` is the column on the selected rows, which have these `weights`.
pub(crate) fn sizes(
    frame: &Frame,
    values: &ArrayRef,
    (selected, weights): (&ArrayRef, &[f64]),
) -> Result<(GroupSizes, UnselectedGroups)> {
    let named =
        |array| Ok::<_, Error>(texts(array)?.into_iter().map(|text| text.unwrap_or_else(|| MISSING_GROUP.into())));
    let mut sums = BTreeMap::<String, (f64, f64)>::new();
    for ((name, mass), kept) in named(values)?.zip(frame.masses()).zip(&frame.keep_probabilities) {
        let (size, variance) = sums.entry(name).or_default();
        (*size, *variance) = (*size + mass, *variance + mass * mass * (1.0 - kept));
    }
    sums.retain(|_, (size, _)| *size > 0.0);
    let bound = |name: String| {
        let &(size, variance) = sums.get(&name)?;
        Some((name, size + THINNING_MARGIN * variance.sqrt()))
    };
    let counted = BTreeSet::from_iter(named(selected)?.zip(weights).filter(|own| *own.1 > 0.0).map(|own| own.0));
    let total: f64 = sums.values().map(|own| own.0).sum();
    let mut others = Vec::from_iter(sums.iter().filter(|own| !counted.contains(own.0)));
    others.sort_by(|a, b| b.1.0.total_cmp(&a.1.0));
    let others = others.into_iter().take(MAX_UNSELECTED).map(|(name, sums)| (shortened(name), sums.0 / total));
    Ok((named(selected)?.filter_map(bound).collect(), others.collect()))
}
