//! Finds the column of a table that holds the ids of the pool, the set of records from which rows were selected.
//!
//! The column's name is not enough, because labelling tools put their own task numbers under `id` and may nest the
//! columns that they imported.

use std::collections::HashSet;

use super::cell::Cell;
use super::table::Table;
use crate::error::Result;
use crate::notice::{self, Notice};
use crate::words::suggest;

/// The key under which an export for Label Studio stores each row's id, since Label Studio overwrites `id`.
pub(crate) const ROW_ID: &str = "row_id";

/// If the pool itself has a column named `row_id`, an export for Label Studio renames that column to this.
pub(crate) const OWN_ROW_ID: &str = "pool_row_id";

/// The only key of a record that Argilla keeps. A JSON Lines export puts each row's id there too.
pub(crate) const ARGILLA_ID: &str = "id";

/// The prefixes under which labelling tools nest the columns that they imported, most likely first.
const PREFIXES: [&str; 6] = ["", "_task.", "meta.", "metadata.", "data.", "fields."];

/// Describes the id column of a pool, or of a *selection* (the rows that were chosen from it for labelling).
pub(crate) struct Key<'a> {
    pub(crate) name: &'a str,
    /// Whether the ids are integers.
    pub(crate) whole: bool,
    /// The selection's columns, such as those copied from the pool. They may reappear in a label file.
    pub(crate) kept: Vec<&'a str>,
}

impl Key<'_> {
    /// The names that the id column may have in a label file.
    pub(super) fn names(&self) -> [&str; 2] {
        [self.name, ROW_ID]
    }

    /// Returns the index of the table's id column.
    ///
    /// `row_id` is preferred, unless it is just a copy of a pool column of that name. If the table has both `row_id`
    /// and the pool's id column, and is not from Label Studio, `is_selected` is used to see which holds selected ids.
    pub(super) fn find(
        &self,
        table: &Table,
        is_selected: Option<&dyn Fn(&str) -> bool>,
        notices: &mut Vec<Notice>,
    ) -> Result<usize> {
        let nested = |name: &str| {
            PREFIXES.iter().find_map(|prefix| table.column(&format!("{prefix}{name}")).transpose()).transpose()
        };
        let is_pool_column = self.kept.contains(&ROW_ID) && nested(OWN_ROW_ID)?.is_none();
        let (id, row_id) = (nested(self.name)?, nested(ROW_ID)?.filter(|_| !is_pool_column));
        // Other tools put their own row numbers under `id`, but Argilla's own ids are UUIDs, which match no row.
        let is_argilla = table.has("_server_id") || table.names.iter().any(|name| name.ends_with(".responses"));
        let id = if id.is_none() && is_argilla { table.column(ARGILLA_ID)? } else { id };
        let renumbered = self.name == "id" && ["id", "annotator", "annotation_id"].iter().all(|name| table.has(name));
        match (id, row_id, is_selected) {
            (Some(id), Some(row_id), Some(is_selected)) if !table.has("annotation_id") => {
                self.better_match([row_id, id], table, is_selected, notices)
            }
            (_, Some(row_id), _) => Ok(row_id),
            (Some(_), ..) if renumbered => {
                let problem = "Label Studio has put its own task numbers in place of the ids";
                let remedy = "Import the tasks that `export` writes for Label Studio. \
                              If these are the pool's ids after all, remove the column annotation_id.";
                Err(table.column_error(self.name, problem, remedy))
            }
            (Some(id), ..) => Ok(id),
            (None, ..) => {
                let remedy = "Rows are matched by this id, so keep or add it. \
                              If the pool's key is another column, choose the rows with that [[id]].";
                let remedy = format!("{remedy} {}", suggest(self.name, &table.names));
                Err(table.column_error(self.name, "there is no such column", &remedy))
            }
        }
    }

    /// Returns the first column (`row_id`), unless the second holds more distinct selected ids. That happens when a
    /// file has a `row_id` column that is unrelated to the pool.
    fn better_match(
        &self,
        columns: [usize; 2],
        table: &Table,
        is_selected: &dyn Fn(&str) -> bool,
        notices: &mut Vec<Notice>,
    ) -> Result<usize> {
        let (mut selected, mut differ) = ([HashSet::new(), HashSet::new()], false);
        table.rows(&columns, true, &mut |_, values| {
            let ids = Vec::from_iter(values.into_iter().map(|value| Cell::plain(value).unwrap_or_default().text));
            differ |= ids[0] != ids[1];
            for (found, id) in selected.iter_mut().zip(ids).filter(|(_, id)| is_selected(id)) {
                found.insert(id);
            }
            Ok(())
        })?;
        if differ && selected[0].len() == selected[1].len() && !selected[0].is_empty() {
            notices.push(notice::labels::id_column_ambiguous(&table.location, self.name));
        }
        Ok(columns[usize::from(selected[1].len() > selected[0].len())])
    }
}
