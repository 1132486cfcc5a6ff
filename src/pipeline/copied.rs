//! Fetches the columns that a selection copies from the pool: the id, and the columns that the user keeps.
//!
//! The *pool* is the table of all records, and a *selection* is the sample of its rows that is chosen for labelling.

use arrow_array::{ArrayRef, UInt32Array, new_null_array};
use arrow_schema::DataType;
use arrow_select::take::take;

use super::columns::JobColumns;
use super::sampled::SampledRows;
use crate::error::Result;
use crate::io::pool::columns::common_type;
use crate::io::pool::stack;
use crate::io::selection::{NamedArrays, Selection, rows};
use crate::method::design::SelectedRow;
use crate::notice::{Notice, select as notice};

/// The id and the kept columns of the `selected` rows. A row that has left the pool, or a column that the pool no
/// longer has, keeps the values that the earlier selection holds.
pub(super) fn fetch(
    sampled: &SampledRows<'_>,
    selected: &[SelectedRow],
    notices: &mut Vec<Notice>,
) -> Result<NamedArrays> {
    let (JobColumns { pool, options, previous, ids, .. }, frame) = (&sampled.columns, &sampled.frame);
    let positions = Vec::from_iter(frame.rows_of(selected).into_iter().map(|row| frame.positions[row as usize]));
    let (kept, mut today) = (sampled.columns.kept()?, vec![ids.fetch(&positions)?]);
    today.extend(kept.iter().map(|column| column.field.clone()).zip(pool.fetch(&kept, &positions)?));
    let renamed = rows::rename_clashes(&mut today, &rows::NAMES);
    notices.extend(renamed.iter().map(|(old, new)| notice::column_renamed(old, new)));

    // Each selected row's index among the fetched ones, or `None` if it has left the pool.
    let mut next = 0..;
    let indices: Vec<Option<u32>> =
        selected.iter().map(|row| frame.row_of(row.hash).and_then(|_| next.next())).collect();
    let (mut before, mut columns) = (previous.map_or(Vec::new(), Selection::copied), Vec::new());
    for (column, (field, fresh)) in today.into_iter().enumerate() {
        // The id comes first in both, even if it has been renamed.
        let old = before.iter().position(|(old, _)| column == 0 || old.name() == field.name());
        let array = match old.map(|old| before.remove(old).1) {
            Some(old) if positions.len() < selected.len() => fill_gaps(&fresh, &indices, &old)?,
            _ => take(&fresh, &UInt32Array::from(indices.clone()), None)?,
        };
        columns.push((field.with_data_type(array.data_type().clone()), array));
    }
    for (field, old) in before.into_iter().filter(|_| options.keep.is_none()) {
        let indices =
            UInt32Array::from_iter((0..selected.len() as u32).map(|row| (row < old.len() as u32).then_some(row)));
        columns.push((field, take(&old, &indices, None)?));
    }
    Ok(columns)
}

/// Takes each row's value from `fresh` if it has an index there, and otherwise from `old`.
fn fill_gaps(fresh: &ArrayRef, indices: &[Option<u32>], old: &ArrayRef) -> Result<ArrayRef> {
    let common = common_type(fresh.data_type(), old.data_type()).unwrap_or(DataType::Utf8);
    // A date such as 9999-12-31 does not fit the finer of two time units. Then each column's own unit is tried.
    let own = [fresh.data_type(), old.data_type()].into_iter().filter(|_| matches!(common, DataType::Timestamp(..)));
    let in_type = |data_type| stack(&[fresh.clone(), old.clone()], data_type);
    let both = own
        .fold(in_type(&common), |found, other| found.or_else(|_| in_type(other)))
        .or_else(|_| stack(&[fresh.clone(), new_null_array(fresh.data_type(), old.len())], fresh.data_type()))?;
    let indices = indices.iter().zip(fresh.len() as u32..).map(|(fresh, old)| fresh.unwrap_or(old));
    Ok(take(&both, &UInt32Array::from_iter_values(indices), None)?)
}
