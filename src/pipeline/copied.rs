//! The columns that a selection copies from the pool, which are the id and the columns that the user keeps. This file
//! fetches them, finds the rows in which they have changed, and empties those that are to be forgotten.
//!
//! The *pool* is the table of all records, and a *selection* is the sample of its rows that is chosen for labelling.

use arrow_array::{ArrayRef, UInt32Array, new_null_array};
use arrow_schema::DataType;
use arrow_select::take::take;

use super::columns::JobColumns;
use super::sampled::SampledRows;
use crate::error::{Error, Result};
use crate::io::pool::columns::common_type;
use crate::io::pool::ids::texts;
use crate::io::pool::stack;
use crate::io::selection::{NamedArrays, Selection, rows};
use crate::io::text::{number, position, same_name};
use crate::method::design::SelectedRow;
use crate::notice::{Notice, select as notice};
use crate::words::suggest;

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
    // A column has one zone. After a change to summer time, only text can keep every row on its own day.
    let offset = |array: &ArrayRef| match array.data_type() {
        DataType::Timestamp(_, zone) => zone.clone().filter(|zone| zone.starts_with(['+', '-'])),
        _ => None,
    };
    let has_one_offset = offset(fresh).zip(offset(old)).is_none_or(|(fresh, old)| fresh == old);
    let common = common_type(fresh.data_type(), old.data_type()).filter(|_| has_one_offset).unwrap_or(DataType::Utf8);
    // A date such as 9999-12-31 does not fit the finer of two time units. Then each column's own unit is tried.
    let own = [fresh.data_type(), old.data_type()].into_iter().filter(|_| matches!(common, DataType::Timestamp(..)));
    let in_type = |data_type| stack(&[fresh.clone(), old.clone()], data_type);
    let both = own
        .fold(in_type(&common), |found, other| found.or_else(|_| in_type(other)))
        .or_else(|_| stack(&[fresh.clone(), new_null_array(fresh.data_type(), old.len())], fresh.data_type()))?;
    let indices = indices.iter().zip(fresh.len() as u32..).map(|(fresh, old)| fresh.unwrap_or(old));
    Ok(take(&both, &UInt32Array::from_iter_values(indices), None)?)
}

/// Marks the earlier rows in which a kept value differs from `today`'s, and returns a notice if there are any.
///
/// Scores and sizes are expected to change. Filling in a null is no change either, since that is how a column is added.
pub(super) fn mark_rewritten(
    columns: &JobColumns<'_>,
    today: &NamedArrays,
    selected: &mut [SelectedRow],
) -> Result<Option<Notice>> {
    let Some(previous) = columns.previous else { return Ok(None) };
    let volatile = Vec::from_iter(columns.design.score.iter().chain(&columns.design.size).chain(&columns.auxiliary));
    let (mut is_changed, mut names) = (vec![false; previous.ids().len()], Vec::new());
    for (field, old) in previous.copied().into_iter().skip(1) {
        let new = today.iter().find(|new| new.0.name() == field.name());
        let Some((_, new)) = new.filter(|_| !volatile.iter().any(|own| same_name(&own.name, field.name()))) else {
            continue;
        };
        // Values are compared in one type, so that 1 and 1.0 are equal. Numbers and flags that became text are compared
        // by value too. Other values without a common type cannot be compared.
        let is_number = |array: &ArrayRef| array.data_type().is_numeric() || array.data_type() == &DataType::Boolean;
        let common = common_type(old.data_type(), new.data_type());
        let is_retyped = common.is_none() && (is_number(&old) || is_number(new));
        let both = common.or(is_retyped.then_some(DataType::Utf8)).map(|it| stack(&[old.clone(), new.clone()], &it));
        let Some(Ok(cells)) = both.map(|both| texts(&both?)) else { continue };
        let value = |row: usize| {
            let text = cells[row].as_deref().filter(|_| is_retyped)?;
            number::parse(text, '.').or(number::flag(text).map(f64::from))
        };
        let differs = |&row: &usize| {
            let today = old.len() + row;
            cells[row].is_some() && cells[row] != cells[today] && value(row).is_none_or(|old| Some(old) != value(today))
        };
        let rows = Vec::from_iter((0..old.len()).filter(differs).filter(|&row| selected[row].is_active()));
        names.extend((!rows.is_empty()).then(|| field.name().clone()));
        rows.into_iter().for_each(|row| is_changed[row] = true);
    }
    let round = selected.iter().map(|row| row.round).max().unwrap_or(1);
    let changed = selected.iter_mut().zip(is_changed).filter(|row| row.1).map(|row| row.0.rewritten_in = Some(round));
    Ok(Some(changed.count()).filter(|&rows| rows > 0).map(|rows| notice::rows_rewritten(rows, &names, round)))
}

/// The exact names of the columns that the `forget` option lists.
pub(super) fn columns_to_forget(columns: &JobColumns<'_>) -> Result<Vec<String>> {
    let stored =
        columns.previous.map_or(Vec::new(), Selection::copied).into_iter().skip(1).map(|own| own.0.name().clone());
    let outer = columns.pool.columns.iter().filter(|own| own.path.len() == 1).map(|own| own.name.clone());
    let mut known = Vec::from_iter(columns.kept()?.into_iter().map(|own| own.name.clone()).chain(stored).chain(outer));
    let mut seen = std::collections::HashSet::new();
    known.retain(|name| {
        name != columns.ids.name() && !rows::NAMES.contains(&name.as_str()) && seen.insert(name.clone())
    });
    let exact = |name: &String| {
        let problem = "[[forget]] takes whole columns that are copied from the pool, other than the id";
        let refuse = || columns.pool.name_source(Error::input(problem, suggest(name, &known)).in_column(name));
        position(&known, name).map(|index| known[index].clone()).ok_or_else(refuse)
    };
    columns.options.forget.iter().map(exact).collect()
}

/// Empties the columns that are to be forgotten, in the rows that are no longer in the pool.
pub(super) fn forget(mut selection: Selection, sampled: &SampledRows<'_>) -> Result<Selection> {
    let columns = columns_to_forget(&sampled.columns)?;
    if !columns.is_empty() {
        let gone =
            Vec::from_iter(selection.sample.design.rows.iter().map(|row| sampled.frame.row_of(row.hash).is_none()));
        selection.forget(&columns, &gone)?;
    }
    Ok(selection)
}
