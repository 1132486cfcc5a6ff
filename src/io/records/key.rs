//! Finds the column of a table that holds the pool's ids. Labelling tools put numbers of their own under `id`.

use std::collections::HashSet;

use super::cell::Cell;
use super::table::Table;
use crate::error::{Error, Result};
use crate::io::pool::{Pool, ids};
use crate::io::text::position;
use crate::words::{quote, suggest};

/// The key under which Label Studio tasks carry the id.
pub(crate) const ROW_ID: &str = "row_id";

/// Where tasks carry a kept column of that name.
pub(crate) const OWN_ROW_ID: &str = "pool_row_id";

/// Where tools keep what came in with a row, the likeliest first.
const NESTS: [&str; 6] = ["", "_task.", "meta.", "metadata.", "data.", "fields."];

/// The id column of a pool or a selection.
pub(crate) struct Key<'a> {
    pub(crate) name: &'a str,
    pub(crate) whole: bool,
    /// The columns that go out with the rows.
    pub(crate) kept: Vec<&'a str>,
}

impl Key<'_> {
    /// The headers that ids may stand under.
    pub(super) fn names(&self) -> [&str; 2] {
        [self.name, ROW_ID]
    }

    /// The place of the ids in a table. `is_selected` tells them from other numbers, where they are known.
    pub(super) fn find(
        &self,
        table: &Table,
        is_selected: Option<&dyn Fn(&str) -> bool>,
        notices: &mut Vec<String>,
    ) -> Result<usize> {
        let nested =
            |name: &str| NESTS.iter().find_map(|nest| table.column(&format!("{nest}{name}")).transpose()).transpose();
        let is_the_pools = self.kept.contains(&ROW_ID) && nested(OWN_ROW_ID)?.is_none();
        let (own, carried) = (nested(self.name)?, nested(ROW_ID)?.filter(|_| !is_the_pools));
        let renumbered = self.name == "id" && ["id", "annotator", "annotation_id"].iter().all(|name| table.has(name));
        let refuse =
            |problem: &str, remedy: &str| Err(table.place.name(Error::input(problem, remedy).in_column(self.name)));
        match (own, carried, is_selected) {
            (Some(own), Some(carried), Some(is_selected)) if !table.has("annotation_id") => {
                self.better_of([carried, own], table, is_selected, notices)
            }
            (_, Some(carried), _) => Ok(carried),
            (Some(_), ..) if renumbered => refuse(
                "Label Studio has put its own task numbers in place of the ids",
                "Import the tasks that `export` writes for Label Studio. \
                 If these are the pool's ids after all, remove the column annotation_id.",
            ),
            (Some(own), ..) => Ok(own),
            (None, ..) => refuse(
                "there is no such column",
                &format!(
                    "Rows are matched by this id, so keep or add it. If the pool's key is another column, choose the rows with that [[id]]. {}",
                    suggest(self.name, &table.names)
                ),
            ),
        }
    }

    /// The first column, unless the second holds more of the selected ids: a file may have a `row_id` of its own.
    fn better_of(
        &self,
        columns: [usize; 2],
        table: &Table,
        is_selected: &dyn Fn(&str) -> bool,
        notices: &mut Vec<String>,
    ) -> Result<usize> {
        let (mut selected, mut differ) = ([HashSet::new(), HashSet::new()], false);
        table.rows(&columns, true, &mut |_, values| {
            let ids: Vec<String> =
                values.into_iter().map(|value| Cell::plain(value).unwrap_or_default().text).collect();
            differ |= ids[0] != ids[1];
            for (found, id) in selected.iter_mut().zip(ids).filter(|(_, id)| is_selected(id)) {
                found.insert(id);
            }
            Ok(())
        })?;
        if differ && selected[0].len() == selected[1].len() && !selected[0].is_empty() {
            let (place, name) = (&table.place, quote(self.name));
            notices.push(format!("{place}: rows are matched by {ROW_ID}. If {name} holds the ids, remove {ROW_ID}."));
        }
        Ok(columns[usize::from(selected[1].len() > selected[0].len())])
    }
}

impl Pool {
    /// The id column, for rows that go out with the columns in `keep`, or with all.
    pub(crate) fn key<'a>(&'a self, ids: &'a ids::Ids<'_>, keep: Option<&[String]>) -> Key<'a> {
        let names = self.columns.iter().map(|column| column.name.as_str());
        let kept = names.filter(|name| keep.is_none_or(|kept| position(kept, name).is_some())).collect();
        Key { name: ids.name(), whole: ids.are_whole(), kept }
    }
}
