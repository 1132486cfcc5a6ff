//! Erases values from a *selection* (the rows chosen for labelling), so that it keeps no text of rows that have been
//! deleted from the user's table.
//!
//! Such values can be in three places: the selection's own columns, the old values in its *snapshots* of earlier rounds,
//! and the names of the commonest values in those snapshots' summaries of the table.

use arrow_array::{Array, BooleanArray};

use super::Selection;
use super::arrays::{NamedArrays, batch_of, columns_of};
use super::file::unwritable;
use super::snapshot::Snapshot;
use crate::error::Result;
use crate::io::store::caught;

impl Selection {
    /// Empties the `columns` in the rows that are `gone`. The file's bytes stay as they are if nothing is left to erase.
    pub(crate) fn forget(&mut self, columns: &[String], gone: &[bool]) -> Result<()> {
        let mut own = columns_of(&self.batch);
        let mut has_changed = empty_cells(&mut own, columns, gone)?;
        self.batch = batch_of(own)?;
        for snapshot in &mut self.earlier {
            has_changed |= caught(|| forget_in_snapshot(snapshot, columns, gone)).map_err(|_| unwritable())?;
        }
        self.source.iter_mut().for_each(|source| source.is_current &= !has_changed);
        Ok(())
    }
}

/// Returns whether any cell had a value.
fn empty_cells(all: &mut NamedArrays, columns: &[String], gone: &[bool]) -> Result<bool> {
    let mut has_changed = false;
    for (field, array) in all.iter_mut().filter(|(field, _)| columns.contains(field.name())) {
        let (gone, nulls) = (&gone[..array.len()], array.logical_nulls());
        if (0..gone.len()).any(|row| gone[row] && nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row))) {
            *array = arrow_select::nullif::nullif(array, &BooleanArray::from(gone.to_vec()))?;
            field.set_nullable(true);
            has_changed = true;
        }
    }
    Ok(has_changed)
}

fn forget_in_snapshot(snapshot: &mut Snapshot, columns: &[String], gone: &[bool]) -> parquet::errors::Result<bool> {
    let (names, json) = snapshot.header()?;
    let mut meta: serde_json::Value = serde_json::from_str(&json).map_err(std::io::Error::from)?;
    let mut has_changed = false;
    for column in columns {
        let profiles = meta["profiles"].as_array_mut().into_iter();
        has_changed |= profiles.flat_map(|all| all.extract_if(.., |own| own["column"] == *column)).count() > 0;
        for key in ["group_sizes", "unselected_groups"] {
            let by_column = meta.get_mut(key).and_then(|by_column| by_column.as_object_mut());
            has_changed |= by_column.is_some_and(|by_column| by_column.shift_remove(column).is_some());
        }
    }
    if !has_changed && !names.iter().any(|name| columns.contains(name)) {
        return Ok(false);
    }
    let mut own = super::snapshot::decode(&snapshot.rows)?.0;
    has_changed |= empty_cells(&mut own, columns, gone).map_err(std::io::Error::other)?;
    if has_changed {
        snapshot.rows = super::snapshot::encode(own, meta.to_string())?;
    }
    Ok(has_changed)
}
