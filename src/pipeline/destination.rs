//! The rules for writing a selection, which every front end shares.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use crate::error::Result;
use crate::io::overwrite::refuse_overwriting_inputs;
use crate::io::pool::Pool;
use crate::io::selection::{Replace, Selection};
use crate::io::store::{self, Object};
use crate::spelling::spelt;
use crate::words::count;

/// Where a selection goes, and the earlier one that it builds on.
#[derive(Debug)]
pub struct Destination {
    out: PathBuf,
    previous: Option<Selection>,
    replace: Replace,
}

impl Destination {
    /// Opens `previous`. It may be missing if it is also `out`: that is a scheduled job's first run. With `force`,
    /// the selection may replace one of several rounds, or other Parquet data.
    pub fn open(out: impl AsRef<Path>, previous: Option<&Path>, force: bool) -> Result<Self> {
        let out = out.as_ref().to_owned();
        let in_place = previous.is_some_and(|previous| store::canonical(previous) == store::canonical(&out));
        if in_place && store::look(&out)?.is_none() {
            // If a file appears meanwhile, another run has bought the first round.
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

    /// Writes the selection. Gives its notices, and a warning if rows of the one that it replaced are lost.
    pub fn save(&self, selection: &Selection) -> Result<Vec<String>> {
        let replaced = Object::find(&self.out)?.and_then(|_| Selection::open(&self.out).ok());
        let unguarded = selection.write(&self.out, self.replace)?.filter(|bytes| !store::guards_writes(&self.out, bytes)).map(|_| {
            "This store has no conditional put, so of two runs at the same moment one could overwrite the other's rows. \
             Run one at a time.".to_owned()
        });
        let kept: HashSet<&String> = selection.ids().iter().collect();
        let lost = replaced.iter().flat_map(Selection::ids).filter(|id| !kept.contains(id)).count();
        let warning = format!(
            "This replaced another selection, and lacks {} of it. If those have labels, repeat the earlier command on \
             the same pool to get them back, and then add rows with [[previous]].",
            count(lost, "row")
        );
        Ok([selection.notices(), &spelt((lost > 0).then_some(warning).into_iter().chain(unguarded))].concat())
    }
}
