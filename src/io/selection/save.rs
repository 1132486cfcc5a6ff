//! Writes a selection whole or not at all, and decides what it may replace.

use std::collections::HashSet;
use std::path::Path;

use bytes::Bytes;

use super::file::peek;
use super::{FORMAT, Selection};
use crate::error::{Error, Result};
use crate::io::overwrite::{refuse_misleading_name, refuse_overwriting_data};
use crate::io::store::{self, Condition, Draft, Object};

/// A write that others have overtaken this often gives up.
const MOST_TURNS: usize = 10;

/// What [`Selection::save`] may replace. It never replaces a file named as CSV, JSON or a workbook, nor the
/// selection that it extends if that has changed since it was read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Replace {
    /// Nothing: the file must not exist, or must hold the same selection.
    Nothing,
    /// Any other file, but for a selection of several rounds that this one does not extend, and other
    /// Parquet with this id column, such as labels.
    Safely,
    /// Any other file.
    Anything,
}

fn holds(there: &Object, bytes: &[u8]) -> Result<bool> {
    Ok(there.size == bytes.len() as u64 && there.bytes()? == bytes)
}

fn overtaken(path: &Path) -> Error {
    let problem = "another run wrote this selection in the meantime, and its rows stand";
    Error::system(problem, "Run again to build on them.").in_file(path)
}

impl Selection {
    /// Writes the selection to Parquet, whole or not at all. A file that already holds it is not touched.
    pub fn save(&self, path: impl AsRef<Path>, replace: Replace) -> Result<()> {
        self.write(path.as_ref(), replace).map(drop)
    }

    /// Gives the bytes, if they had to be written.
    pub(crate) fn write(&self, path: &Path, replace: Replace) -> Result<Option<Bytes>> {
        let bytes = self.to_bytes().map_err(|error| error.in_file(path))?;
        // Each turn decides on what it sees, and its write takes effect only if that is still there.
        for turn in 0..MOST_TURNS {
            let there = Object::find(path)?;
            if there.as_ref().map_or(Ok(false), |there| holds(there, &bytes))? {
                return Ok(None);
            }
            // The last turn's write may have taken effect unheard, and another run have built on it since.
            if turn > 0
                && there.as_ref().and_then(|there| Self::read(there).ok()).is_some_and(|later| later.extends(self))
            {
                return Ok(None);
            }
            refuse_misleading_name(path)?;
            let mut draft = Draft::new(path)?;
            there.as_ref().map_or(Ok(()), |there| self.check_may_replace(there, replace))?;
            draft.write(&bytes)?;
            if draft
                .commit_if(there.as_ref().map_or(Condition::Absent, |there| Condition::Unchanged(&there.version)))?
            {
                return Ok(Some(bytes));
            }
        }
        Err(overtaken(path))
    }

    fn extends(&self, earlier: &Self) -> bool {
        self.meta.summary.round > earlier.meta.summary.round
            && earlier.meta.summary.new > 0
            && self.ids.starts_with(&earlier.ids)
    }

    fn check_may_replace(&self, there: &Object, replace: Replace) -> Result<()> {
        let own = self.source.as_ref().filter(|source| store::canonical(&source.path) == store::canonical(&there.path));
        match (replace, own) {
            (Replace::Anything, None) => Ok(()),
            (Replace::Safely, None) => self.check_nothing_is_lost(&there.path),
            (Replace::Anything | Replace::Safely, Some(source)) if holds(there, &source.bytes)? => Ok(()),
            _ => Err(overtaken(&there.path)),
        }
    }

    fn check_nothing_is_lost(&self, path: &Path) -> Result<()> {
        let Some(there) = peek(path)? else { return refuse_overwriting_data(path, Some(&self.meta.id)) };
        if there["format_version"].as_u64().is_some_and(|format| format <= FORMAT.into())
            && there["summary"]["round"] == 1
        {
            return Ok(());
        }
        let (there, ours) = (Self::open(path)?, self.ids.iter().collect::<HashSet<_>>());
        if self.meta.summary.round > 1 && there.ids.iter().all(|id| ours.contains(id)) {
            return Ok(());
        }
        let problem =
            format!("this selection has {} rounds, whose rows may have been labelled", there.meta.summary.round);
        Err(Error::input(problem, "Give it as [[previous]] to build on it, or add [[force]] to replace it.")
            .in_file(path))
    }
}
