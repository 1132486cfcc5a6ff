//! The `judge` option of `estimate`, which reads the verdicts of *judges* (models that gave one on every row) from joined files.
//!
//! A judge helps because its figure for the whole *pool* (the table of all records) is known. So its file must have exactly the
//! pool's rows, with the columns that define the groups and the rows' sizes.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::ArrayRef;

use super::groups::Groups;
use super::joined::JoinedFiles;
use crate::error::{Error, Result};
use crate::io::features::verdicts::{self, PoolGroups};
use crate::io::pool::{Column, NO_ROW, Pool};
use crate::io::records::joined::JoinedFile;
use crate::io::selection::Selection;
use crate::method::auxiliary::TrustedRange;
use crate::method::estimate::judges::LateJudges;
use crate::method::judge::summary::Judge;
use crate::notice::{Notice, judges as notice};
use crate::pipeline::checked::stored_options;
use crate::pipeline::first_phase;
use crate::pipeline::options::estimate::EstimateOptions;
use crate::words::{count, figure, grouped};

/// The sum of a size column may differ from the stored one by this share, as it does if the file holds it in `f32`.
const SIZE_TOLERANCE: f64 = 1e-5;

/// The judges that were given to `estimate`.
pub(super) struct GivenJudges {
    pub(super) all: LateJudges,
    /// Those that may correct the figures.
    pub(super) usable: Arc<LateJudges>,
}

impl JoinedFiles {
    /// Reads the judges, if the options name any. `groups` are those of the selected rows.
    pub(super) fn judges(
        &self,
        selection: &Selection,
        groups: Option<&Groups>,
        options: &EstimateOptions,
        notices: &mut Vec<Notice>,
    ) -> Result<Option<GivenJudges>> {
        let Some(first_judge) = self.judges.first().and_then(|name| self.find(name)) else { return Ok(None) };
        let (size, by) = (stored_options(selection).size, options.group_columns());
        let (base, own) =
            self.whole_pool(selection, first_judge.0, Vec::from_iter(by.iter().copied().chain(size.as_deref())))?;
        let pool = own.as_ref().unwrap_or(&base.table);
        let columns =
            |names: &[&str]| names.iter().map(|name| pool.column("[[join]]", name)).collect::<Result<Vec<_>>>();
        let indices = HashMap::<_, _>::from_iter(groups.iter().flat_map(|groups| groups.values.iter().zip(0..)));
        let of_rows = |first: u64, arrays: &[ArrayRef]| {
            let positions = || Vec::from_iter((first..).take(arrays[0].len()));
            let lookup = |name: &str| pool.fetch(&[pool.column("", name).ok()?], &positions()).ok()?.pop();
            let named = Vec::from_iter(by.iter().copied().zip(arrays.iter().cloned()));
            let found = Groups::new(&named, options.every, &lookup).map_err(|error| pool.name_source(error))?;
            Ok(found
                .iter()
                .flat_map(|own| own.of_rows.iter().map(|&group| indices.get(&own.values[group as usize]).copied()))
                .collect())
        };
        let by_group = PoolGroups { columns: columns(&by)?, count: indices.len(), of_rows: &of_rows };
        let size = columns(size.as_deref().as_slice())?.pop().or(pool.first_phase_sizes.as_ref());
        let judges = columns(&Vec::from_iter(self.judges.iter().map(String::as_str)))?;
        let of_selected = |column: &&Column| {
            let values = selection.column(&column.name).expect("the joined columns were added");
            Ok(verdicts::values(&values, verdicts::has_classes(column))?.0)
        };
        let (selected, counted) =
            (judges.iter().map(of_selected).collect::<Result<Vec<_>>>()?, selection.sample.counted());
        let range = |all: &Vec<f64>| TrustedRange::of(&Vec::from_iter(counted.iter().map(|&row| all[row])));
        let ranges = Vec::from_iter(selected.iter().map(range));
        let mut found = verdicts::read(pool, (&judges, &ranges), size, [&[], &[]], groups.map(|_| &by_group))?;
        let stored = selection.sample.design.totals.size();
        if (found.size / stored - 1.0).abs() > SIZE_TOLERANCE {
            let problem =
                format!("the sizes sum to {}, and to {} in the selection's pool", figure(found.size), figure(stored));
            let error = Error::input(
                problem,
                "Give the sizes that `select` read, or run it again with [[previous]] and [[add 0]].",
            );
            return Err(pool.name_source(error.in_column(size.map_or("", |column| &column.name))));
        }
        self.files.iter().try_for_each(|file| file.table.check_unchanged())?;
        found.judges.iter_mut().zip(selected).for_each(|(judge, verdicts)| judge.verdicts = verdicts);
        let is_extreme =
            |own: &(&Judge, Option<TrustedRange>)| own.1.is_some_and(|range| range.is_notable(own.0.pool.excess));
        let extreme = Vec::from_iter(found.judges.iter().zip(ranges).filter(is_extreme).map(|own| &own.0.name));
        notices.extend((!extreme.is_empty()).then(|| notice::extreme_verdicts(&extreme)));
        let all = LateJudges { judges: found.judges, groups: found.groups };
        let is_unlike =
            all.unlike_the_pool(selection.weights(), &selection.sample.design.unit_numbers(0..selection.ids().len()));
        let unlike = Vec::from_iter(self.judges.iter().zip(&is_unlike).filter(|own| *own.1).map(|own| own.0));
        notices.extend((!unlike.is_empty()).then(|| notice::judges_unlike_pool(&unlike)));
        notices.extend((unlike.len() < self.judges.len()).then(notice::corrected_by_judges));
        Ok(Some(GivenJudges { usable: Arc::new(all.without(&is_unlike)), all }))
    }

    /// Finds a table of all the pool's rows that has the judges and the `other` columns. Returns the file that supplies the
    /// rows, which in a second phase is the first selection. If that file is not enough by itself, also returns its rows with
    /// the other files' columns joined to them.
    fn whole_pool<'a>(
        &'a self,
        selection: &Selection,
        mut base: &'a JoinedFile,
        other: Vec<&str>,
    ) -> Result<(&'a JoinedFile, Option<Pool>)> {
        let mut pool = None;
        if selection.sample.design.first_phase.is_some() {
            let open = |file: &'a JoinedFile| {
                Some(first_phase::selection_in(&file.table).transpose()?.map(|first| (file, first)))
            };
            let remedy = "Give that selection as another [[join]], beside the verdicts on its rows.";
            let lacking =
                || selection.name_source(Error::input("[[judge]] needs the weights of the first phase", remedy));
            let (file, first) = self.files.iter().find_map(open).ok_or_else(lacking)??;
            check_rows(file, selection)?;
            (base, pool) = (file, Some(first_phase::as_pool(&first, &file.table, true)?));
        }
        let find = |name: &str| {
            let problem = "[[judge]] needs this column for every row of the pool";
            let remedy = "Add it to the file, or give the pool as another [[join]].";
            self.find(name).ok_or_else(|| Error::input(problem, remedy).in_file(&base.path).in_column(name))
        };
        let found = self.judges.iter().map(String::as_str).chain(other).map(find).collect::<Result<Vec<_>>>()?;
        for file in &self.files {
            let own = || found.iter().filter(|own| std::ptr::eq(own.0, file));
            own().next().map_or(Ok(()), |_| check_rows(file, selection))?;
            let columns =
                Vec::from_iter(file.columns().filter(|column| own().any(|own| own.1.path[0] == column.path[0])));
            if !columns.is_empty() && !std::ptr::eq(file, base) {
                let positions = Vec::from_iter(base.hashes().into_iter().map(|hash| file.position(hash)));
                pool = Some(pool.as_ref().unwrap_or(&base.table).with_columns(&file.table, &columns, &positions)?);
            }
        }
        Ok((base, pool))
    }
}

/// Refuses a file whose rows are not those of the selection's pool. Selections of older formats have no hash of the pool's
/// ids, so only the count and the selected ids are compared.
fn check_rows(file: &JoinedFile, selection: &Selection) -> Result<()> {
    let (design, rows) = (&selection.sample.design, file.table.rows());
    let (pool, expected) = match &design.first_phase {
        Some(first) => ("the first phase", first.rows as u64),
        None => ("the selection's pool", design.pool_rows),
    };
    let problem = match selection.meta.pool.ids_hash {
        _ if rows != expected => {
            format!("the file has {}, and {pool} has {}", count(rows as usize, "row"), grouped(expected))
        }
        Some(hash) if hash == file.ids_hash() => return Ok(()),
        None if design.active().all(|row| file.position(row.hash) != NO_ROW) => return Ok(()),
        _ => format!("the file's ids are not those of {pool}"),
    };
    let remedy = "[[judge]] needs exactly those rows, with an empty verdict where a call failed. If the pool has changed, run \
                  `select` again first. If the judge reads only a sample, select in two phases.";
    let skipped = match selection.summary().invalid_rows {
        0 => String::new(),
        rows => format!(
            " The pool does not include the {} that `select` skipped, so remove those.",
            count(rows as usize, "invalid row")
        ),
    };
    Err(Error::input(problem, format!("{remedy}{skipped}")).in_file(&file.path))
}
