//! A *selection*: the chosen rows with their weights, and everything that an estimate, a report or a later run needs.
//! The rows come from the user's table (the *pool*). A *round* is a run that added rows to the selection.
//!
//! A selection is stored as one Parquet file, which `docs/reference/selection.md` describes. Its *copied* columns come from the
//! pool: the id, and the *kept* columns, which the user wants beside it. The other columns are heatball's own, and are
//! listed in `rows`.

mod arrays;
mod balance;
mod design;
mod earlier;
mod file;
pub(crate) mod footer;
mod forget;
pub(crate) mod groups;
pub(crate) mod meta;
mod migrate;
pub(crate) mod profile;
mod rates;
pub(crate) mod rows;
pub(crate) mod save;
mod snapshot;

use std::path::PathBuf;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, RecordBatch};

pub(crate) use self::arrays::NamedArrays;
use self::arrays::{batch_of, columns_of};
use self::meta::Meta;
pub use self::meta::Summary;
pub(crate) use self::rates::stored_rates;
use self::snapshot::Snapshot;
use crate::error::{Error, Result};
use crate::io::pool::ids;
use crate::io::pool::pandas::readable;
use crate::io::records::key::Key;
use crate::io::store::FileDigest;
use crate::io::text::{position, same_name};
use crate::method::sample::Sample;
use crate::method::unit::frame::KnownRows;
use crate::notice::{Notice, texts};

/// Chosen rows and their weights. The weighted sum of their labels estimates the pool's mean.
#[derive(Clone, Debug)]
pub struct Selection {
    /// The copied columns, followed by heatball's own.
    batch: RecordBatch,
    ids: Vec<String>,
    pub(crate) sample: Sample,
    pub(crate) meta: Meta,
    /// The id hash and cohort of each row that the latest round could draw from. A *cohort* is the rows that first
    /// appeared in the pool in the same round, so a later run can tell old rows from new ones. `None` if another
    /// program rewrote the file and lost them.
    cohorts: Option<Vec<(i64, u32)>>,
    /// If rows were drawn in units, the rows that those units had.
    pub(crate) known_rows: KnownRows,
    /// If a fitted model has guided any round, the id hash and the relative rate of each row that the latest one could draw.
    pub(crate) learnt_rates: Vec<(i64, f64)>,
    /// Snapshots of the latest rounds before this one, oldest first.
    earlier: Vec<Snapshot>,
    /// The file that this selection, or the one that it extends, was read from.
    source: Option<SourceFile>,
    notices: (Vec<String>, Vec<Notice>),
}

#[derive(Clone, Debug)]
struct SourceFile {
    path: PathBuf,
    bytes: bytes::Bytes,
    /// Whether the selection is unchanged since it was read, so that `bytes` still encode it.
    is_current: bool,
}

impl Selection {
    pub(crate) fn new(
        copied: NamedArrays,
        sample: Sample,
        meta: Meta,
        cohorts: Vec<(i64, u32)>,
        previous: Option<&Self>,
    ) -> Result<Self> {
        Ok(Self {
            ids: ids::texts(&copied[0].1)?.into_iter().flatten().collect(),
            earlier: previous.map_or(Ok(Vec::new()), |previous| previous.snapshots_for(meta.summary.round, &copied))?,
            batch: batch_of(copied.into_iter().chain(rows::columns(&sample)))?,
            sample,
            meta,
            cohorts: Some(cohorts),
            known_rows: previous.map(|previous| previous.known_rows.clone()).unwrap_or_default(),
            learnt_rates: previous.map(|previous| previous.learnt_rates.clone()).unwrap_or_default(),
            source: previous.and_then(|previous| Some(SourceFile { is_current: false, ..previous.source.clone()? })),
            notices: Default::default(),
        })
    }

    /// Each row's id as text. Earlier rounds come first, and the first rows of a round, however many are taken, are
    /// well spread over the features.
    pub fn ids(&self) -> &[String] {
        &self.ids
    }

    /// Each row's weight. The weights are 0 or more, and sum to 1.
    pub fn weights(&self) -> &[f64] {
        &self.sample.weights
    }

    /// The rows as a table: the id, the kept columns, and heatball's own columns, whose names start with `sample_`.
    pub fn batch(&self) -> &RecordBatch {
        &self.batch
    }

    /// What the run that made this selection read and did.
    pub fn summary(&self) -> &Summary {
        &self.meta.summary
    }

    /// What the run that made this selection had to tell the user. Notices are not stored in the file.
    pub fn notices(&self) -> &[String] {
        &self.notices.0
    }

    /// The same notices, each with its code.
    pub fn typed_notices(&self) -> &[Notice] {
        &self.notices.1
    }

    pub(crate) fn with_notices(self, notices: Vec<Notice>) -> Self {
        Self { notices: (texts(&notices), notices), ..self }
    }

    /// The id column, followed by the kept columns.
    pub(crate) fn copied(&self) -> NamedArrays {
        let mut copied = columns_of(&self.batch);
        copied.retain(|(field, _)| !rows::NAMES.contains(&field.name().as_str()));
        copied.sort_by_key(|(field, _)| *field.name() != self.meta.id);
        copied
    }

    /// The same selection with new values in the copied columns. `sample` records which rows they changed.
    pub(crate) fn with_copied(&self, copied: NamedArrays, sample: Sample) -> Result<Self> {
        // The values are compared as text, since Parquet can return a column in another, equivalent type.
        let as_text = |columns: &NamedArrays| {
            Vec::from_iter(columns.iter().map(|(field, array)| (field.name().clone(), ids::texts(array).ok())))
        };
        match as_text(&copied) == as_text(&self.copied()) {
            true => Ok(self.clone()),
            false => Self::new(copied, sample, self.meta.clone(), self.cohorts()?.to_vec(), Some(self)),
        }
    }

    /// Finds a column by name. A name such as `meta.language` may be a whole column's name, or a field of the struct `meta`.
    pub(crate) fn column(&self, name: &str) -> Option<ArrayRef> {
        let fields = self.batch.schema_ref().fields();
        if let Some(index) = position(&Vec::from_iter(fields.iter().map(|field| field.name())), name) {
            return Some(readable(&fields[index], self.batch.column(index)).1);
        }
        let (outer, field) = name.rsplit_once('.')?;
        self.column(outer)?.as_struct_opt()?.column_by_name(field).cloned()
    }

    /// Adds a column that was joined from another table, in place of any of the same name. The selection is then only for
    /// estimates, and is not saved.
    pub(crate) fn set_column(&mut self, name: &str, values: ArrayRef) -> Result<()> {
        let mut columns = columns_of(&self.batch);
        columns.retain(|(field, _)| !same_name(field.name(), name));
        columns.push(arrays::named(name, values));
        self.batch = batch_of(columns)?;
        Ok(())
    }

    /// Describes the id column, for matching it in a label file.
    pub(crate) fn key(&self) -> Key<'_> {
        let whole = self.batch.column_by_name(&self.meta.id).is_some_and(|column| ids::is_whole(column.data_type()));
        let kept = self.batch.schema_ref().fields().iter().map(|field| field.name().as_str()).collect();
        Key { name: &self.meta.id, whole, kept }
    }

    pub(crate) fn cohorts(&self) -> Result<&[(i64, u32)]> {
        let problem = "the selection was damaged or rewritten by another program, and has lost its record of the pool";
        let remedy = "Use the file as heatball wrote it, or give its active rows to `weigh` as [[rows]].";
        self.cohorts.as_deref().ok_or_else(|| self.name_source(Error::input(problem, remedy)))
    }

    /// The name and hash of the file that the selection was read from, unless the selection has changed since.
    pub(crate) fn file_digest(&self) -> Option<FileDigest> {
        self.source.as_ref().filter(|own| own.is_current).map(|own| FileDigest::of_bytes(&own.path, &own.bytes))
    }

    /// Adds the selection's file to an error's location.
    pub(crate) fn name_source(&self, error: Error) -> Error {
        match &self.source {
            Some(source) => error.in_file(&source.path),
            None => error,
        }
    }
}
