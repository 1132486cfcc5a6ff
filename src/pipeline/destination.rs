//! The rules for writing a selection, which the command and the Python module share.
//!
//! The *pool* is the table of all records, and a *selection* is the sample of its rows that is chosen for labelling. A
//! *round* is one run of `select` that adds rows to a selection.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use crate::error::Result;
use crate::io::overwrite::refuse_overwriting_inputs;
use crate::io::pool::Pool;
use crate::io::selection::Selection;
use crate::io::selection::save::Replace;
use crate::io::store::{self, Object};
use crate::notice::{Notice, select as notice, texts};

/// Where a selection goes, and the earlier one that it builds on.
#[derive(Debug)]
pub struct Destination {
    out: PathBuf,
    previous: Option<Selection>,
    replace: Replace,
}

impl Destination {
    /// Opens `previous`. It may be missing if it is also `out`, as on the first run of a scheduled job. With `force`,
    /// the new selection may replace a selection of several rounds, or other Parquet data.
    pub fn open(out: impl AsRef<Path>, previous: Option<&Path>, force: bool) -> Result<Self> {
        let out = out.as_ref().to_owned();
        let in_place = previous.is_some_and(|previous| store::canonical(previous) == store::canonical(&out));
        if in_place && store::look(&out)?.is_none() {
            // If the file appears in the meantime, another run has selected the first round, and it must not be
            // replaced.
            return Ok(Self { out, previous: None, replace: Replace::Nothing });
        }
        let replace = if force { Replace::Anything } else { Replace::Safely };
        Ok(Self { out, previous: previous.map(Selection::open).transpose()?, replace })
    }

    /// The selection to [`extend`](crate::extend), unless this is a first run.
    pub fn previous(&self) -> Option<&Selection> {
        self.previous.as_ref()
    }

    /// Refuses a destination in the pool, or at one of the other files that the job reads.
    pub fn check_apart_from(&self, pool: &Pool, inputs: &[PathBuf]) -> Result<()> {
        pool.check_output(&self.out)?;
        refuse_overwriting_inputs(&self.out, inputs)
    }

    /// Writes the selection. Returns its notices, and a warning if it replaced a selection that had other rows.
    pub fn save(&self, selection: &Selection) -> Result<Vec<String>> {
        self.save_typed(selection).map(|notices| texts(&notices))
    }

    /// Like [`Self::save`], but each notice comes with its code.
    pub fn save_typed(&self, selection: &Selection) -> Result<Vec<Notice>> {
        let replaced = Object::find(&self.out)?.and_then(|_| Selection::open(&self.out).ok());
        let is_unguarded =
            selection.write(&self.out, self.replace)?.is_some_and(|bytes| !store::guards_writes(&self.out, &bytes));
        let kept: HashSet<&String> = selection.ids().iter().collect();
        let lost = replaced.iter().flat_map(Selection::ids).filter(|id| !kept.contains(id)).count();
        let warnings =
            [(lost > 0).then(|| notice::selection_replaced(lost)), is_unguarded.then(notice::no_conditional_write)];
        Ok(selection.typed_notices().iter().cloned().chain(warnings.into_iter().flatten()).collect())
    }
}
