//! Reading. In: files, folders, globs or record batches. Out: streams of the columns asked for, the
//! rows that thinning keeps, and any columns of a few chosen rows.
//!
//! Text files are copied to Parquet first, and record batches are read where they lie.
//! A row's *position* counts rows across all files, in the order of their paths.

pub(crate) mod columns;
mod encode;
mod fetch;
mod files;
pub(crate) mod ids;
mod infer;
mod lake;
pub(crate) mod pages;
pub(crate) mod pandas;
mod part;
mod scan;
mod stream;
mod text;
pub(crate) mod thin;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, FixedSizeListArray, Float32Array, Int64Array, RecordBatch};
use arrow_schema::{DataType, Field};
use rayon::prelude::*;

pub(crate) use columns::Column;
pub(crate) use fetch::stack;
use part::Part;
pub(crate) use scan::RowGroup;

use crate::error::{Error, Result};
use crate::io::store;
use crate::io::text::TextFormat;
use crate::limits;
use crate::progress::{Progress, Silent};
use crate::words::{count, names, suggest};

/// A matrix is cut into batches of 4 MiB, which threads share out.
const MATRIX_BATCH_VALUES: usize = 1 << 20;

/// Asking a bucket about an object is nearly all waiting.
const CHECKS_AT_ONCE: usize = 16;

/// The records to choose from. Opening a Parquet pool reads only the files' footers.
pub struct Pool {
    parts: Vec<Part>,
    row_groups: Vec<RowGroup>,
    roots: files::Roots,
    format: TextFormat,
    pub(crate) columns: Vec<Column>,
    /// For a supplied graph: its edges, between the positions of its vertices.
    pub(crate) edges: Option<Vec<(u32, u32, f64)>>,
    /// The pool that these rows were thinned from elsewhere.
    pub(crate) totals: Option<PoolTotals>,
    pub(crate) notices: Vec<String>,
    pub(crate) progress: Arc<dyn Progress>,
}

/// What a cluster's scan found out about the rows that it did not pass on.
#[derive(Clone, Debug, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct PoolTotals {
    pub(crate) rows: u64,
    pub(crate) invalid: u64,
    pub(crate) prediction_mean: Option<f64>,
    #[serde(default)]
    pub(crate) auxiliary: Option<AuxiliaryTotals>,
}

/// What unequal probabilities need to know of all rows.
#[derive(Clone, Debug, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct AuxiliaryTotals {
    /// Each group's summed size.
    pub(crate) sizes: BTreeMap<String, f64>,
    /// The sum of size times score.
    pub(crate) score_sum: f64,
    pub(crate) highest_score: f64,
    /// Of those above 0.
    pub(crate) least_size: f64,
}

impl Pool {
    /// Opens Parquet, CSV or JSON Lines files, folders of them, or globs, here or under `s3://`. Folders are searched recursively,
    /// `key=value` folders become columns, and other names that start with `_` or `.` are passed over.
    pub fn open<P: AsRef<Path>>(inputs: impl IntoIterator<Item = P>) -> Result<Self> {
        Self::open_with(inputs, &TextFormat::default())
    }

    /// [`Pool::open`], for CSV files whose encoding or decimal mark must be given.
    pub fn open_with<P: AsRef<Path>>(inputs: impl IntoIterator<Item = P>, format: &TextFormat) -> Result<Self> {
        let inputs: Vec<_> = inputs.into_iter().map(|input| input.as_ref().to_owned()).collect();
        let (parquet, text, roots, notices) = store::remembering(|| {
            let (found, roots, mut notices) = files::find(&inputs)?;
            let (parquet, text): (Vec<_>, Vec<_>) = found.into_iter().partition(|file| file.parquet);
            let parquet =
                parquet.into_iter().map(|file| Ok((Part::object(&file)?, file))).collect::<Result<Vec<_>>>()?;
            Ok::<_, Error>((parquet, text::convert(text, format, &mut notices)?, roots, notices))
        })?;
        let opened: Vec<_> =
            parquet.into_par_iter().map(|(object, file)| Part::of_parquet(file, object.clone(), object)).collect();
        let parts = opened.into_iter().chain(text.into_iter().map(Ok)).collect::<Result<Vec<_>>>()?;
        let totals = match &parts[..] {
            [only] => only.totals()?,
            _ => None,
        };
        Ok(Self { roots, notices, totals, format: format.clone(), ..Self::of_parts(parts)? })
    }

    /// A pool of Arrow record batches with one schema. The pool holds them, and copies nothing.
    pub fn from_batches(batches: impl IntoIterator<Item = RecordBatch>) -> Result<Self> {
        Self::of_batches(Path::new("record batches"), batches)
    }

    /// A pool of the rows of a row-major matrix. Each row's `id` is its index, from 0. The pool holds a copy.
    pub fn from_matrix(values: &[f32], width: usize) -> Result<Self> {
        limits::check("the matrix's width", width, 1, limits::WIDTH)?;
        if !values.len().is_multiple_of(width) {
            let problem = format!("{} do not make whole rows of {width}", count(values.len(), "value"));
            return Err(Error::input(problem, "Check the width."));
        }
        let rows = MATRIX_BATCH_VALUES / width;
        let batches = values.chunks(rows * width).zip((0..).step_by(rows)).map(|(values, first)| {
            let ids = Int64Array::from_iter_values((first..).take(values.len() / width));
            let columns = [("id", Arc::new(ids) as ArrayRef), ("vector", vector_array(values.to_vec(), width))];
            RecordBatch::try_from_iter(columns).expect("the columns are equally long")
        });
        Self::of_batches(Path::new("matrix"), batches)
    }

    /// Reports the stages of every job on this pool to `progress`, which can also cancel the job.
    #[must_use]
    pub fn with_progress(self, progress: Arc<dyn Progress>) -> Self {
        Self { progress, ..self }
    }

    /// Refuses a path that is one of the pool's files, or that a later run would read as one.
    pub fn check_output(&self, out: impl AsRef<Path>) -> Result<()> {
        self.roots.check_output(out.as_ref())
    }

    pub(crate) fn of_batches(name: &Path, batches: impl IntoIterator<Item = RecordBatch>) -> Result<Self> {
        Self::of_parts(vec![Part::of_batches(files::Found::named(name), batches.into_iter().collect())?])
    }

    /// The vertices of a graph that was read from `path`.
    pub(crate) fn of_graph(
        path: &Path,
        format: &TextFormat,
        ids: ArrayRef,
        edges: Vec<(u32, u32, f64)>,
    ) -> Result<Self> {
        let vertices = Self::of_batches(path, [RecordBatch::try_from_iter([("id", ids)])?])?;
        Ok(Self { edges: Some(edges), roots: files::Roots::of_file(path), format: format.clone(), ..vertices })
    }

    fn of_parts(mut parts: Vec<Part>) -> Result<Self> {
        if parts.iter().all(|part| part.rows() == 0) {
            let problem =
                format!("there are no rows in {}", names(parts.iter().map(|part| part.file.path.to_string_lossy())));
            return Err(Error::input(problem, "Give a pool with at least one row."));
        }
        // An empty file's schema is often a writer's guess, and has no say.
        parts.retain(|part| part.rows() > 0);
        parts.sort_by(|a, b| a.file.relative.cmp(&b.file.relative));
        Ok(Self {
            row_groups: scan::row_groups(&parts),
            columns: columns::gather(&parts)?,
            parts,
            roots: files::Roots::default(),
            format: TextFormat::default(),
            edges: None,
            totals: None,
            notices: Vec::new(),
            progress: Arc::new(Silent),
        })
    }

    pub(crate) fn rows(&self) -> u64 {
        self.row_groups.last().map_or(0, |group| group.first + group.rows)
    }

    /// The rows of the whole pool, less these invalid ones.
    pub(crate) fn valid_rows(&self, invalid: &[u64]) -> u64 {
        self.totals.as_ref().map_or(self.rows() - invalid.len() as u64, |totals| totals.rows)
    }

    /// The column that an option names.
    pub(crate) fn column(&self, option: &str, name: &str) -> Result<&Column> {
        let known: Vec<&str> = self.columns.iter().map(|column| column.name.as_str()).collect();
        let missing = || {
            self.name_source(
                Error::input(format!("{option} names a column that is not there"), suggest(name, &known))
                    .in_column(name),
            )
        };
        crate::io::text::position(&known, name).map(|at| &self.columns[at]).ok_or_else(missing)
    }

    /// What each file that has this key in its metadata holds there.
    pub(crate) fn notes<'a>(&'a self, key: &'a str) -> impl Iterator<Item = &'a str> {
        self.parts.iter().filter_map(move |part| part.note(key))
    }

    /// Names the first file in an error about the whole pool.
    pub(crate) fn name_source(&self, error: Error) -> Error {
        error.in_file(&self.parts[0].file.path)
    }

    /// Names the file and row at this position in an error.
    pub(crate) fn locate(&self, position: u64, error: Error) -> Error {
        let (part, row) = self.origin(position);
        error.in_file(&part.file.path).at_row(row + 1)
    }

    /// The file of a position, and the row within it from 0.
    fn origin(&self, position: u64) -> (&Part, u64) {
        let group = &self.row_groups[self.row_groups.partition_point(|group| group.first + group.rows <= position)];
        (&self.parts[group.part], position - group.first + group.row_in_file)
    }

    /// Each file's relative path, and a name for its content: a hash of all its bytes, or in a bucket its ETag.
    pub(crate) fn digests(&self) -> Result<Vec<(String, String)>> {
        self.parts.par_iter().map(|part| Ok((part.file.relative.clone(), part.name_of_content(None)?))).collect()
    }

    /// Of files with these earlier [`digests`](Self::digests), the first whose content is now another, and whether one has
    /// left its bucket and so cannot be compared.
    pub(crate) fn rewritten(&self, earlier: &BTreeMap<String, String>) -> Result<(Option<&str>, bool)> {
        let compare = |part: &Part| {
            let Some(then) = earlier.get(&part.file.relative) else { return Ok(Some(true)) };
            let now = part.name_of_content(Some(then))?;
            Ok((now.starts_with(part::TAG) == then.starts_with(part::TAG)).then(|| now == *then))
        };
        let same = self.parts.par_iter().map(compare).collect::<Result<Vec<_>>>()?;
        let first = same.iter().position(|same| *same == Some(false));
        Ok((first.map(|at| self.parts[at].file.relative.as_str()), same.contains(&None)))
    }

    /// Each file's relative path.
    pub(crate) fn file_names(&self) -> impl Iterator<Item = &String> {
        self.parts.iter().map(|part| &part.file.relative)
    }

    pub(crate) fn check_not_cancelled(&self) -> Result<()> {
        if self.progress.is_cancelled() { Err(Error::cancelled()) } else { Ok(()) }
    }

    /// How text files were read, which their bytes alone do not settle.
    pub(crate) fn text_format(&self) -> &TextFormat {
        &self.format
    }

    /// Fails if a file has changed since the pool was opened, as rows read at different times may
    /// then not belong together.
    pub(crate) fn check_unchanged(&self) -> Result<()> {
        let check = |parts: &[Part]| parts.iter().try_for_each(Part::check_unchanged);
        if self.parts.iter().filter(|part| part.is_remote()).count() < 2 {
            return check(&self.parts);
        }
        std::thread::scope(|scope| {
            let shares = self.parts.chunks(self.parts.len().div_ceil(CHECKS_AT_ONCE));
            let checks: Vec<_> = shares.map(|parts| scope.spawn(move || check(parts))).collect();
            checks
                .into_iter()
                .try_for_each(|check| check.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
        })
    }
}

/// Row-major values as a column of fixed-size lists.
pub(crate) fn vector_array(values: Vec<f32>, width: usize) -> ArrayRef {
    let item = Arc::new(Field::new_list_field(DataType::Float32, true));
    Arc::new(FixedSizeListArray::new(item, width as i32, Arc::new(Float32Array::from(values)), None))
}
