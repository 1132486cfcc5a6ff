//! A selection: the chosen rows with their weights, and all that an estimate, a report or a rerun
//! needs. `docs/selection.md` describes the file.

mod balance;
mod earlier;
mod expansions;
pub(super) mod file;
pub(crate) mod groups;
mod meta;
mod migrate;
pub(crate) mod profile;
pub(crate) mod rows;
mod save;

use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{Field, Schema};

pub use meta::Summary;
pub(crate) use meta::{FORMAT, Meta, Round};
pub use save::Replace;

use crate::error::{Error, Result};
use crate::io::pool::ids;
use crate::io::records::key::Key;
use crate::method::sample::Sample;
use crate::spelling::spelt;

/// Chosen rows and their weights. The weighted sum of their labels estimates the pool's mean.
#[derive(Clone, Debug)]
pub struct Selection {
    /// The id, the kept columns, and then the columns of `sample`.
    batch: RecordBatch,
    ids: Vec<String>,
    pub(crate) sample: Sample,
    pub(crate) meta: Meta,
    /// Id hashes and their cohorts. `None` if another program rewrote the file and lost them.
    cohorts: Option<Vec<(i64, u32)>>,
    /// The latest rounds before this one, oldest first.
    earlier: Vec<earlier::Snapshot>,
    /// The file that this selection, or the one that it extends, was read from.
    source: Option<Source>,
    pub(crate) notices: Vec<String>,
}

#[derive(Clone, Debug)]
struct Source {
    path: PathBuf,
    bytes: bytes::Bytes,
    /// Whether the selection is still just what the bytes hold.
    current: bool,
}

impl Selection {
    pub(crate) fn new(
        copied: Vec<(Field, ArrayRef)>,
        sample: Sample,
        meta: Meta,
        cohorts: Vec<(i64, u32)>,
        previous: Option<&Self>,
        notices: Vec<String>,
    ) -> Result<Self> {
        let ids = ids::texts(&copied[0].1)?.into_iter().flatten().collect();
        let source =
            previous.and_then(|previous| previous.source.clone()).map(|source| Source { current: false, ..source });
        Ok(Self {
            earlier: previous.map_or(Ok(Vec::new()), |previous| previous.snapshots_for(meta.summary.round, &copied))?,
            batch: join(copied, &sample)?,
            ids,
            sample,
            meta,
            cohorts: Some(cohorts),
            source,
            notices: spelt(notices),
        })
    }

    /// Each row's id as text. Earlier rounds come first, and any first part of a round is well spread.
    pub fn ids(&self) -> &[String] {
        &self.ids
    }

    /// Each row's weight: 0 or more, with a sum of 1.
    pub fn weights(&self) -> &[f64] {
        &self.sample.weights
    }

    /// The rows as they are stored: the id, the kept columns, and those that start with `sample_`.
    pub fn batch(&self) -> &RecordBatch {
        &self.batch
    }

    /// What the run that made this selection read and did.
    pub fn summary(&self) -> &Summary {
        &self.meta.summary
    }

    /// What that run had to tell the user. Notices are not stored in the file.
    pub fn notices(&self) -> &[String] {
        &self.notices
    }

    /// The id column, and then the kept ones.
    pub(crate) fn copied(&self) -> Vec<(Field, ArrayRef)> {
        let columns = self.batch.schema_ref().fields().iter().zip(self.batch.columns());
        let mut copied: Vec<_> = columns
            .filter(|(field, _)| !rows::NAMES.contains(&field.name().as_str()))
            .map(|(field, array)| (field.as_ref().clone(), array.clone()))
            .collect();
        copied.sort_by_key(|(field, _)| *field.name() != self.meta.id);
        copied
    }

    pub(crate) fn with_copied(&self, copied: Vec<(Field, ArrayRef)>) -> Result<Self> {
        // Compared as text, since a type may come back from Parquet under another name.
        let shown = |columns: &[(Field, ArrayRef)]| {
            columns.iter().map(|(field, array)| (field.name().clone(), ids::texts(array).ok())).collect::<Vec<_>>()
        };
        if shown(&copied) == shown(&self.copied()) {
            return Ok(self.clone());
        }
        let source = self.source.clone().map(|source| Source { current: false, ..source });
        let earlier = self.snapshots_for(self.meta.summary.round, &copied)?;
        Ok(Self { batch: join(copied, &self.sample)?, earlier, source, ..self.clone() })
    }

    pub(crate) fn key(&self) -> Key<'_> {
        let whole = self.batch.column_by_name(&self.meta.id).is_some_and(|column| ids::is_whole(column.data_type()));
        let kept = self.batch.schema_ref().fields().iter().map(|field| field.name().as_str()).collect();
        Key { name: &self.meta.id, whole, kept }
    }

    pub(crate) fn cohorts(&self) -> Result<&[(i64, u32)]> {
        self.cohorts.as_deref().ok_or_else(|| {
            let problem =
                "the selection was damaged or rewritten by another program, and has lost its record of the pool";
            self.name_source(Error::input(
                problem,
                "Use the file as heatball wrote it, or give its active rows to `weigh` as [[rows]].",
            ))
        })
    }

    /// Names the selection's file in an error.
    pub(crate) fn name_source(&self, error: Error) -> Error {
        match &self.source {
            Some(source) => error.in_file(&source.path),
            None => error,
        }
    }
}

fn join(copied: Vec<(Field, ArrayRef)>, sample: &Sample) -> Result<RecordBatch> {
    let (fields, arrays): (Vec<Field>, Vec<ArrayRef>) = copied.into_iter().chain(rows::columns(sample)).unzip();
    Ok(RecordBatch::try_new(Arc::new(Schema::new(fields)), arrays)?)
}
