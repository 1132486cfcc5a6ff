//! How large the groups of the kept columns are, so that no count in a group is said to exceed the group.

use std::collections::{BTreeMap, BTreeSet};

use arrow_array::ArrayRef;

use crate::error::{Error, Result};
use crate::io::features::auxiliary::MISSING_GROUP;
use crate::io::pool::ids::texts;

/// A column with more values than this among the selected rows is not counted.
const MOST_GROUPS: usize = 100;
/// After thinning, a group is taken to be at most this many standard errors larger than the frame suggests.
const THINNING_MARGIN: f64 = 3.0;

/// For each value that a selected row has, the most rows that the pool can have of it. Rows count by their size.
pub(crate) type GroupSizes = BTreeMap<String, f64>;

/// Whether a column looks like groups, going by its selected values.
pub(crate) fn suits(selected: &ArrayRef) -> bool {
    let distinct = |texts: Vec<Option<String>>| BTreeSet::from_iter(texts).len();
    !selected.data_type().is_nested()
        && texts(selected).map(distinct).is_ok_and(|groups| groups <= MOST_GROUPS && 4 * groups <= 3 * selected.len())
}

/// `masses` has what each of the `frame`'s rows stands for, and the chance that thinning kept it.
pub(crate) fn sizes(frame: &ArrayRef, masses: &[(f64, f64)], selected: &ArrayRef) -> Result<GroupSizes> {
    let named =
        |array| Ok::<_, Error>(texts(array)?.into_iter().map(|text| text.unwrap_or_else(|| MISSING_GROUP.into())));
    let mut sums: BTreeMap<String, (f64, f64)> = named(selected)?.map(|name| (name, (0.0, 0.0))).collect();
    for (name, (mass, kept)) in named(frame)?.zip(masses) {
        if let Some((size, variance)) = sums.get_mut(&name) {
            (*size, *variance) = (*size + mass, *variance + mass * mass * (1.0 - kept));
        }
    }
    let bound = |(name, (size, variance)): (String, (f64, f64))| (name, size + THINNING_MARGIN * variance.sqrt());
    Ok(sums.into_iter().filter(|(_, (size, _))| *size > 0.0).map(bound).collect())
}
