//! Saves a selection atomically, and decides which existing file it may replace.
//!
//! A *selection* is the rows chosen for labelling, and a *round* is a run that added rows to it. A selection *extends*
//! an earlier one if it has all of that one's rows, followed by those of later rounds.

use std::collections::HashSet;
use std::path::Path;

use bytes::Bytes;

use super::Selection;
use super::footer::peek;
use super::meta::FORMAT;
use crate::error::{Error, Result};
use crate::io::overwrite::{refuse_misleading_name, refuse_overwriting_data};
use crate::io::store::{self, Condition, Draft, Object};

/// A write is tried at most this many times while other runs keep changing the file.
const MAX_ATTEMPTS: usize = 10;

/// What [`Selection::save`] may replace. It never replaces a file named as CSV, JSON or a workbook, unless that file is
/// a selection. Nor does it replace the selection that it extends, if that has changed since it was read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Replace {
    /// Nothing: the file must not exist, or must hold the same selection.
    Nothing,
    /// Any file except those that may hold labels or labelled rows: a selection of several rounds that this one does
    /// not extend, or other Parquet data with the same id column, such as labels.
    Safely,
    /// Any file.
    Anything,
}

fn has_bytes(existing: &Object, bytes: &[u8]) -> Result<bool> {
    Ok(existing.size == bytes.len() as u64 && existing.bytes()? == bytes)
}

fn lost_the_race(path: &Path) -> Error {
    let problem = "another run wrote this selection in the meantime, and its rows were kept";
    Error::system(problem, "Run again to add to that selection.").in_file(path)
}

impl Selection {
    /// Writes the selection to Parquet, whole or not at all. A file that already holds it is not touched.
    pub fn save(&self, path: impl AsRef<Path>, replace: Replace) -> Result<()> {
        self.write(path.as_ref(), replace).map(drop)
    }

    /// Returns the bytes that were written, or `None` if the file did not need to change.
    pub(crate) fn write(&self, path: &Path, replace: Replace) -> Result<Option<Bytes>> {
        let bytes = self.to_bytes().map_err(|error| error.in_file(path))?;
        // Each attempt checks the file that is there, and writes only if that file is still unchanged (compare and
        // swap).
        for attempt in 0..MAX_ATTEMPTS {
            let existing = Object::find(path)?;
            if existing.as_ref().map_or(Ok(false), |existing| has_bytes(existing, &bytes))? {
                return Ok(None);
            }
            // The last attempt may have succeeded although its reply was lost, and another run may have extended it
            // since.
            if attempt > 0
                && existing
                    .as_ref()
                    .and_then(|existing| Self::read(existing).ok())
                    .is_some_and(|stored| stored.extends(self))
            {
                return Ok(None);
            }
            refuse_misleading_name(path)?;
            let mut draft = Draft::new(path)?;
            existing.as_ref().map_or(Ok(()), |existing| self.check_may_replace(existing, replace))?;
            draft.write(&bytes)?;
            if draft.commit_if(
                existing.as_ref().map_or(Condition::Absent, |existing| Condition::Unchanged(&existing.version)),
            )? {
                return Ok(Some(bytes));
            }
        }
        Err(lost_the_race(path))
    }

    fn extends(&self, earlier: &Self) -> bool {
        self.meta.summary.round > earlier.meta.summary.round
            && earlier.meta.summary.new > 0
            && self.ids.starts_with(&earlier.ids)
    }

    fn check_may_replace(&self, existing: &Object, replace: Replace) -> Result<()> {
        let own =
            self.source.as_ref().filter(|source| store::canonical(&source.path) == store::canonical(&existing.path));
        match (replace, own) {
            (Replace::Anything, None) => Ok(()),
            (Replace::Safely, None) => self.check_nothing_is_lost(&existing.path),
            (Replace::Anything | Replace::Safely, Some(source)) if has_bytes(existing, &source.bytes)? => Ok(()),
            _ => Err(lost_the_race(&existing.path)),
        }
    }

    fn check_nothing_is_lost(&self, path: &Path) -> Result<()> {
        let Some(existing) = peek(path)? else { return refuse_overwriting_data(path, Some(&self.meta.id)) };
        if existing["format_version"].as_u64().is_some_and(|format| format <= FORMAT.into())
            && existing["summary"]["round"] == 1
        {
            return Ok(());
        }
        let (existing, ours) = (Self::open(path)?, self.ids.iter().collect::<HashSet<_>>());
        if self.meta.summary.round > 1 && existing.ids.iter().all(|id| ours.contains(id)) {
            return Ok(());
        }
        let problem =
            format!("this selection has {} rounds, whose rows may have been labelled", existing.meta.summary.round);
        Err(Error::input(problem, "Give it as [[previous]] to add rows to it, or add [[force true]] to replace it.")
            .in_file(path))
    }
}
