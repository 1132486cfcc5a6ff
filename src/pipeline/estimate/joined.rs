//! The `join` option of `estimate`, which reads more columns by id from other tables. The selected rows get those that `by`,
//! `predicted` and `judge` name. [`super::late_judges`] reads the judges' verdicts on the other rows.

use arrow_array::ArrayRef;

use crate::error::{Error, Result};
use crate::io::features::verdicts;
use crate::io::labels::Labels;
use crate::io::pool::ids::texts;
use crate::io::pool::{Column, NO_ROW};
use crate::io::records::joined::{JoinedFile, PoolIds};
use crate::io::selection::Selection;
use crate::io::store::Object;
use crate::io::text::{position, same_name};
use crate::notice::{Notice, judges as notice};
use crate::pipeline::checked::stored_options;
use crate::pipeline::options::estimate::EstimateOptions;

pub(super) struct JoinedFiles {
    pub(super) files: Vec<JoinedFile>,
    /// The exact names of the judges' columns.
    pub(super) judges: Vec<String>,
}

impl JoinedFiles {
    /// A wildcard never matches a column that has the name of one of the `labels`.
    pub(super) fn open(selection: &Selection, labels: &Labels, options: &EstimateOptions) -> Result<Self> {
        let ids = PoolIds {
            key: selection.key(),
            are_literal: selection.ids().iter().any(|id| PoolIds::is_literal(id)),
            are_generated: !selection.meta.pool.files.is_empty(),
        };
        let files =
            options.join.iter().map(|path| JoinedFile::open(path, &ids, &options.text)).collect::<Result<Vec<_>>>()?;
        let names = Vec::from_iter(labels.each().map(|labels| labels.column.as_str()));
        let known = Vec::from_iter(files.iter().rev().flat_map(JoinedFile::columns));
        let judges = verdicts::columns("[[judge]]", &options.judge, &known, &names);
        let judges =
            judges.map_err(|error| options.join.last().into_iter().fold(error, |error, path| error.in_file(path)))?;
        let judges = judges.iter().map(|column| column.name.clone()).collect();
        let joined = Self { files, judges };
        let is_label = |judge: &&String| {
            position(&names, judge).is_some()
                && joined.find(judge).is_some_and(|(file, _)| labels.paths().contains(&file.path))
        };
        if let Some(judge) = joined.judges.iter().find(is_label) {
            let error = Error::input("[[judge]] names the label itself", "Give the column of a model's verdicts.");
            return Err(labels.name_source(error.in_column(judge)));
        }
        Ok(joined)
    }

    pub(super) fn objects(&self) -> impl Iterator<Item = Object> {
        self.files.iter().flat_map(|file| file.table.files())
    }

    /// The last file that has a column of this name, and the column.
    pub(super) fn find(&self, name: &str) -> Option<(&JoinedFile, &Column)> {
        self.files.iter().rev().find_map(|file| {
            let columns = Vec::from_iter(file.columns());
            Some((file, columns[position(&Vec::from_iter(columns.iter().map(|column| &column.name)), name)?]))
        })
    }

    /// Gives the selection the joined columns that the options name.
    pub(super) fn add_columns(
        &self,
        selection: &mut Selection,
        options: &EstimateOptions,
        notices: &mut Vec<Notice>,
    ) -> Result<()> {
        let named =
            options.group_columns().into_iter().chain(options.predicted.iter().chain(&self.judges).map(String::as_str));
        let found = Vec::from_iter(named.filter_map(|name| self.find(name)));
        for file in &self.files {
            let columns = Vec::from_iter(found.iter().filter(|own| std::ptr::eq(own.0, file)).map(|own| own.1));
            columns.iter().try_for_each(|column| column.check_type(""))?;
            let positions = Vec::from_iter(selection.sample.design.rows.iter().map(|row| file.position(row.hash)));
            let missing = selection.sample.counted().into_iter().filter(|&row| positions[row] == NO_ROW).count();
            if positions.iter().all(|&position| position == NO_ROW) {
                let error =
                    Error::input("none of its ids is in the selection", "Give [[join]] a table with the pool's ids.");
                return Err(error.in_file(&file.path).in_column(&selection.meta.id));
            }
            notices.extend(file.table.notices.iter().cloned());
            notices.extend(match columns.is_empty() {
                true => self.judges.is_empty().then(|| notice::joined_file_unused(&file.path)),
                false => (missing > 0).then(|| notice::joined_rows_missing(&file.path, missing, "selection")),
            });
            for (column, values) in columns.iter().zip(file.table.fetch_or_null(&columns, &positions)?) {
                replace_column(selection, &column.name, values)?;
            }
        }
        Ok(())
    }
}

/// Sets a column of the selection. If that changes its values, what the selection stores about its groups no longer holds.
fn replace_column(selection: &mut Selection, name: &str, values: ArrayRef) -> Result<()> {
    let (before, now) = (selection.column(name).and_then(|array| texts(&array).ok()), texts(&values)?);
    if before.is_none_or(|before| selection.sample.counted().into_iter().any(|row| before[row] != now[row])) {
        if stored_options(selection).groups.is_some_and(|groups| same_name(&groups, name)) {
            selection.meta.run.options["groups"].take();
        }
        let overview = &mut selection.meta.overview;
        overview.group_sizes.retain(|column, _| !same_name(column, name));
        overview.unselected_groups.retain(|column, _| !same_name(column, name));
        overview.profiles.retain(|profile| !same_name(&profile.column, name));
        overview.judges.retain(|judge| !same_name(&judge.column, name));
        overview.judges.iter_mut().for_each(|judge| judge.groups.retain(|column, _| !same_name(column, name)));
    }
    selection.set_column(name, values)
}
