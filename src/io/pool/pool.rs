//! [`Pool`], the set of records from which rows are selected: how it is opened, and the ways to read it.
//!
//! A pool is a list of *parts*, one for each file. A row's *position* is its index, from 0, among the rows of all
//! parts, with the parts sorted by path.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;
use std::panic::resume_unwind;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arrow_array::{ArrayRef, FixedSizeListArray, Float32Array, Int64Array, RecordBatch};
use arrow_schema::{DataType, Field};
use rayon::prelude::*;

use super::columns::{Column, merge_schemas};
use super::files::{InputFile, InputPaths, find_files};
use super::pandas::RangeIndex;
use super::part::{ETAG_PREFIX, Part};
use super::row_group::{Batch, RowGroup, prefetch, row_groups};
use super::totals::PoolTotals;
use super::{aligned, encode, fetch, text};
use crate::error::{Error, Result};
use crate::io::store::{self, Object};
use crate::io::text::{TextFormat, same_name};
use crate::limits;
use crate::notice::{self, Notice};
use crate::progress::{Progress, Silent};
use crate::words::{count, grouped, names, suggest};

/// A matrix is split into batches of this many values (4 MiB), so that several threads can work on it.
const MATRIX_BATCH_VALUES: usize = 1 << 20;

/// How many S3 objects are checked for changes at once. Each check mostly waits for the network.
const CONCURRENT_CHECKS: usize = 16;

/// The parts, the paths that were searched for them, and notices about the files.
type OpenedParts = (Vec<Part>, InputPaths, Vec<Notice>);

/// The records to choose from. Opening a Parquet pool reads only the files' footers.
pub struct Pool {
    pub(super) parts: Arc<Vec<Part>>,
    paths: InputPaths,
    format: TextFormat,
    pub(crate) columns: Vec<Column>,
    /// If the user supplied a graph, its edges as (source position, target position, weight).
    pub(crate) edges: Option<Vec<(u32, u32, f64)>>,
    /// If these rows are a subsample made by the Spark job, the totals of the whole pool.
    pub(crate) totals: Option<PoolTotals>,
    /// If these rows are an earlier selection, a column with the part of the whole pool that each represents. It is not
    /// among `columns`, so it is neither a feature nor copied.
    pub(crate) first_phase_sizes: Option<Column>,
    pub(crate) notices: Vec<Notice>,
    pub(crate) progress: Arc<dyn Progress>,
}

impl Pool {
    /// Opens Parquet, CSV, JSON Lines or Excel files, folders of them, or globs, on a local disk or under `s3://`. Folders are
    /// searched recursively, `key=value` folders become columns, and other names that start with `_` or `.` are
    /// skipped.
    pub fn open<P: AsRef<Path>>(inputs: impl IntoIterator<Item = P>) -> Result<Self> {
        Self::open_with(inputs, &TextFormat::default())
    }

    /// [`Pool::open`], for CSV files whose encoding or decimal mark must be given.
    pub fn open_with<P: AsRef<Path>>(inputs: impl IntoIterator<Item = P>, format: &TextFormat) -> Result<Self> {
        let inputs: Vec<_> = inputs.into_iter().map(|input| input.as_ref().to_owned()).collect();
        Self::of_opened(Self::open_parts(&inputs, format)?, format)
    }

    /// Opens a file or folder that may have no rows, and then gives no pool. Also returns its files.
    pub(crate) fn open_if_it_has_rows(path: &Path, format: &TextFormat) -> Result<(Option<Self>, Vec<Object>)> {
        let opened = Self::open_parts(&[path.to_owned()], format)?;
        let files = opened.0.iter().filter_map(|part| Some(part.parquet()?.original.clone())).collect();
        let has_rows = opened.0.iter().any(|part| part.rows > 0);
        Ok((has_rows.then(|| Self::of_opened(opened, format)).transpose()?, files))
    }

    fn open_parts(inputs: &[PathBuf], format: &TextFormat) -> Result<OpenedParts> {
        let (parquet, text, paths, notices) = store::remembering(|| {
            let (found, paths, mut notices) = find_files(inputs)?;
            let (parquet, text): (Vec<_>, Vec<_>) = found.into_iter().partition(|file| file.parquet);
            let parquet =
                parquet.into_iter().map(|file| Ok((Part::open_object(&file)?, file))).collect::<Result<Vec<_>>>()?;
            Ok::<_, Error>((parquet, text::convert(text, format, &mut notices)?, paths, notices))
        })?;
        let opened: Vec<_> =
            parquet.into_par_iter().map(|(object, file)| Part::of_parquet(file, object.clone(), object)).collect();
        let parts = opened.into_iter().chain(text.into_iter().map(Ok)).collect::<Result<Vec<_>>>()?;
        Ok((parts, paths, notices))
    }

    fn of_opened((parts, paths, notices): OpenedParts, format: &TextFormat) -> Result<Self> {
        let totals = match &parts[..] {
            [only] => only.totals()?,
            _ => None,
        };
        Ok(Self { paths, notices, totals, format: format.clone(), ..Self::of_parts(parts)? })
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

    /// Reports the steps of every job on this pool to `progress`, which can also cancel the job.
    #[must_use]
    pub fn with_progress(self, progress: Arc<dyn Progress>) -> Self {
        Self { progress, ..self }
    }

    /// Sets the options with which text files that go with the pool are read.
    pub(crate) fn with_text_format(self, format: &TextFormat) -> Self {
        Self { format: format.clone(), ..self }
    }

    /// Fails if `out` is one of the pool's files, or if a later run would read it as part of the pool.
    pub fn check_output(&self, out: impl AsRef<Path>) -> Result<()> {
        self.paths.check_output(out.as_ref())
    }

    /// A pool of record batches that error messages call `name`.
    pub(crate) fn of_batches(name: &Path, batches: impl IntoIterator<Item = RecordBatch>) -> Result<Self> {
        let mut dropped = BTreeSet::new();
        let batches = batches.into_iter().map(|batch| encode::storable(batch, &mut dropped)).collect();
        Ok(Self::of_parts(vec![Part::of_batches(InputFile::named(name), batches)?])?.without(&dropped))
    }

    /// Adds a notice about the columns that were `dropped` because Parquet cannot hold them.
    fn without(mut self, dropped: &BTreeSet<String>) -> Self {
        self.notices.extend((!dropped.is_empty()).then(|| notice::pool::unstorable_columns(&Vec::from_iter(dropped))));
        self
    }

    /// A pool from a stream that can be read only once, which is therefore copied to temporary Parquet. Each run of
    /// consecutive batches with the same schema becomes one part.
    pub(crate) fn of_stream(name: &str, batches: impl Iterator<Item = RecordBatch>) -> Result<Self> {
        let mut dropped = BTreeSet::new();
        let batches = batches.filter(|batch| batch.num_rows() > 0);
        let mut batches = batches.map(|batch| encode::storable(batch, &mut dropped)).peekable();
        let (mut parts, mut rows, memory) = (Vec::new(), 0, store::Memory::default());
        while let Some(schema) = batches.peek().map(RecordBatch::schema) {
            let suffix = if rows == 0 { String::new() } else { format!(" after its first {} rows", grouped(rows)) };
            // Parts are sorted by `relative`, so the zero-padded row count keeps them in the order of the stream.
            let file = InputFile {
                path: PathBuf::from(name.to_owned() + &suffix),
                relative: format!("{rows:020}"),
                parquet: true,
            };
            let run = std::iter::from_fn(|| batches.next_if(|batch| batch.schema_ref().fields() == schema.fields()));
            let copy = encode::temporary_copy(&memory, &file.path, schema.clone(), run)?;
            let part = Part::of_parquet(file, copy.clone(), copy)?;
            rows += part.rows;
            parts.push(part);
        }
        drop(batches);
        if parts.is_empty() {
            Self::of_batches(name.as_ref(), [])
        } else {
            Ok(Self::of_parts(parts)?.without(&dropped))
        }
    }

    /// Adds an `id` column that holds each row's position, unless the pool already has a column of that name.
    pub(crate) fn numbered(mut self) -> Result<Self> {
        if self.columns.iter().all(|column| !column.name.eq_ignore_ascii_case("id")) {
            for part in Arc::get_mut(&mut self.parts).expect("a pool is numbered before anything is joined to it") {
                part.range_index = Some(RangeIndex::of_positions(part.first, part.rows));
            }
            self.columns = merge_schemas(&self.parts)?;
        }
        Ok(self)
    }

    /// A pool of tables that another reader has opened, with the column types that a CSV file would get. `id` names the id
    /// column.
    pub(crate) fn of_cells(tables: Vec<text::CellTable<'_>>, id: &str, format: &TextFormat) -> Result<Self> {
        let mut notices = Vec::new();
        let parts = text::convert_cells(tables, id, format, &mut notices)?;
        Self::of_opened((parts, InputPaths::default(), notices), format)
    }

    /// The same rows, with some `columns` of another table. They replace any of the same name. `positions` has each row's
    /// position in that table, or [`aligned::NO_ROW`].
    pub(crate) fn with_columns(&self, table: &Self, columns: &[&Column], positions: &[u64]) -> Result<Self> {
        let added = aligned::columns(&table.parts, &*self.progress, columns, positions)?;
        table.check_unchanged()?;
        let is_replaced = |own: &Column| added.iter().any(|new| same_name(&new.path[0], &own.path[0]));
        let own = Vec::from_iter(self.columns.iter().filter(|own| !is_replaced(own)).cloned());
        Ok(Self {
            parts: self.parts.clone(),
            paths: self.paths.clone(),
            format: self.format.clone(),
            columns: [own, added].concat(),
            edges: self.edges.clone(),
            totals: self.totals.clone(),
            first_phase_sizes: self.first_phase_sizes.clone(),
            notices: [&self.notices[..], &table.notices].concat(),
            progress: self.progress.clone(),
        })
    }

    /// A pool whose rows are the vertices of a graph that was read from `path`.
    pub(crate) fn of_graph(
        path: &Path,
        format: &TextFormat,
        ids: ArrayRef,
        edges: Vec<(u32, u32, f64)>,
    ) -> Result<Self> {
        let vertices = Self::of_batches(path, [RecordBatch::try_from_iter([("id", ids)])?])?;
        Ok(Self { edges: Some(edges), paths: InputPaths::of_file(path), format: format.clone(), ..vertices })
    }

    fn of_parts(mut parts: Vec<Part>) -> Result<Self> {
        if parts.iter().all(|part| part.rows == 0) {
            let problem =
                format!("there are no rows in {}", names(parts.iter().map(|part| part.file.path.to_string_lossy())));
            return Err(Error::input(problem, "Give a pool with at least one row."));
        }
        // Empty files are dropped, because their schema is often only the writer's guess.
        parts.retain(|part| part.rows > 0);
        parts.sort_by(|a, b| a.file.relative.cmp(&b.file.relative));
        let mut rows = 0;
        for part in &mut parts {
            part.first = rows;
            rows += part.rows;
        }
        Ok(Self {
            columns: merge_schemas(&parts)?,
            parts: Arc::new(parts),
            paths: InputPaths::default(),
            format: TextFormat::default(),
            edges: None,
            totals: None,
            first_phase_sizes: None,
            notices: Vec::new(),
            progress: Arc::new(Silent),
        })
    }

    pub(crate) fn rows(&self) -> u64 {
        self.parts.last().map_or(0, |part| part.first + part.rows)
    }

    /// The number of valid rows, given the positions of those that were skipped for an invalid feature vector. For a
    /// subsample made by the Spark job, this is the count in the whole pool.
    pub(crate) fn valid_rows(&self, invalid: &[u64]) -> u64 {
        self.totals.as_ref().map_or(self.rows() - invalid.len() as u64, |totals| totals.rows)
    }

    /// Looks up a column by name. `option` is the option that named it, for the error message.
    pub(crate) fn column(&self, option: &str, name: &str) -> Result<&Column> {
        let known: Vec<&str> = self.columns.iter().map(|column| column.name.as_str()).collect();
        let missing = || Error::input(format!("{option} names a column that is not there"), suggest(name, &known));
        let index =
            crate::io::text::position(&known, name).ok_or_else(|| self.name_source(missing().in_column(name)))?;
        Ok(&self.columns[index])
    }

    /// Visits every row of these columns in batches, on several threads and in no particular order.
    pub(crate) fn scan(&self, columns: &[&Column], visit: impl Fn(Batch) -> Result<()> + Sync) -> Result<()> {
        self.scan_with(columns, |group| group.batches_from(columns, 0), visit)
    }

    /// Like [`Self::scan`], with a custom decoder for the row groups. If there are fewer row groups than threads, one
    /// thread decodes each group and the other threads visit its batches.
    pub(crate) fn scan_with<'a, T: Send, I: Iterator<Item = Result<T>> + Send>(
        &'a self,
        columns: &[&Column],
        decode: impl Fn(RowGroup<'a>) -> I + Sync,
        visit: impl Fn(T) -> Result<()> + Sync,
    ) -> Result<()> {
        let groups = row_groups(&self.parts);
        prefetch(&groups, columns);
        let has_idle_threads = groups.len() < rayon::current_num_threads();
        let visit = |item: Result<T>| item.and_then(|item| self.check_not_cancelled().and_then(|()| visit(item)));
        try_in_parallel(groups.into_iter(), |group| {
            if has_idle_threads { try_in_parallel(decode(group), visit) } else { decode(group).try_for_each(visit) }?;
            self.progress.advance(group.rows);
            Ok(())
        })
    }

    /// Visits the rows of these columns in batches and in order, until `visit` returns `Break`.
    pub(crate) fn in_order(
        &self,
        columns: &[&Column],
        mut visit: impl FnMut(Batch) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let groups = row_groups(&self.parts);
        for (done, group) in groups.iter().enumerate() {
            // Many callers stop early, so the prefetch starts with one group and grows with the number already read.
            if done == 0 || done.is_power_of_two() {
                prefetch(&groups[done..(4 * done).clamp(1, groups.len())], columns);
            }
            for batch in group.batches_from(columns, 0) {
                self.check_not_cancelled()?;
                if visit(batch?)?.is_break() {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    /// Reads these columns at the given distinct positions. The rows come back in the order of `positions`, and each
    /// column has the type that all files share.
    pub(crate) fn fetch(&self, columns: &[&Column], positions: &[u64]) -> Result<Vec<ArrayRef>> {
        fetch::fetch_rows(&self.parts, &*self.progress, columns, positions)
    }

    /// Like [`Self::fetch`], but the position [`aligned::NO_ROW`] gives nulls.
    pub(crate) fn fetch_or_null(&self, columns: &[&Column], positions: &[u64]) -> Result<Vec<ArrayRef>> {
        aligned::fetch_or_null(&self.parts, &*self.progress, columns, positions)
    }

    /// The user's files, without tables that are only in memory.
    pub(crate) fn files(&self) -> Vec<Object> {
        self.parts.iter().filter_map(|part| Some(part.parquet()?.original.clone())).collect()
    }

    /// The value of a metadata key in each file that has the key.
    pub(crate) fn notes<'a>(&'a self, key: &'a str) -> impl Iterator<Item = &'a str> {
        self.parts.iter().filter_map(move |part| part.metadata_value(key))
    }

    /// Attaches the path of the pool's first file to an error that concerns the whole pool.
    pub(crate) fn name_source(&self, error: Error) -> Error {
        error.in_file(&self.parts[0].file.path)
    }

    /// Attaches the file and the row number of this position to an error.
    pub(crate) fn locate(&self, position: u64, error: Error) -> Error {
        self.origin(position).0.locate(position, error)
    }

    /// The part that contains a position, and the index of the row within that part.
    pub(super) fn origin(&self, position: u64) -> (&Part, u64) {
        let part = &self.parts[self.parts.partition_point(|part| part.first + part.rows <= position)];
        (part, position - part.first)
    }

    /// Each file's relative path and an identifier of its content: a hash of its bytes, or its ETag if it is in S3.
    pub(crate) fn digests(&self) -> Result<Vec<(String, String)>> {
        self.parts.par_iter().map(|part| Ok((part.file.relative.clone(), part.content_id(None)?))).collect()
    }

    /// An identifier of the content of each of these columns that was joined from another table.
    pub(crate) fn joined_digests<'a>(columns: impl Iterator<Item = &'a Column>) -> Result<Vec<String>> {
        columns.filter_map(|column| Some(column.joined.as_ref()?.content_id(None))).collect()
    }

    /// Compares the files with their [`digests`](Self::digests) from an earlier run. Returns the first file whose
    /// content has changed, and whether any file could not be compared because it was in S3 then and is local now.
    pub(crate) fn rewritten(&self, earlier: &BTreeMap<String, String>) -> Result<(Option<&str>, bool)> {
        let compare = |part: &Part| {
            let Some(before) = earlier.get(&part.file.relative) else { return Ok(Some(true)) };
            let now = part.content_id(Some(before))?;
            Ok((now.starts_with(ETAG_PREFIX) == before.starts_with(ETAG_PREFIX)).then(|| now == *before))
        };
        let same = self.parts.par_iter().map(compare).collect::<Result<Vec<_>>>()?;
        let first = same.iter().position(|same| *same == Some(false));
        Ok((first.map(|at| self.parts[at].file.relative.as_str()), same.contains(&None)))
    }

    /// The position of each file's first row, and the file's path. Parts in memory that share a name count as one file.
    pub(crate) fn file_starts(&self) -> Vec<(u64, std::path::PathBuf)> {
        let mut starts = Vec::from_iter(self.parts.iter().map(|part| (part.first, part.file.path.clone())));
        starts.dedup_by(|later, earlier| later.1 == earlier.1);
        starts
    }

    /// Each file's relative path.
    pub(crate) fn file_names(&self) -> impl Iterator<Item = &String> {
        self.parts.iter().map(|part| &part.file.relative)
    }

    pub(crate) fn check_not_cancelled(&self) -> Result<()> {
        if self.progress.is_cancelled() { Err(Error::cancelled()) } else { Ok(()) }
    }

    /// The options with which text files were read. The same bytes can give other values under other options.
    pub(crate) fn text_format(&self) -> &TextFormat {
        &self.format
    }

    /// Fails if a file has changed since the pool was opened, because rows that were read at different times might then
    /// be inconsistent.
    pub(crate) fn check_unchanged(&self) -> Result<()> {
        let check = |parts: &[Part]| parts.iter().try_for_each(Part::check_unchanged);
        if self.parts.iter().filter(|part| part.is_remote()).count() < 2 {
            return check(&self.parts);
        }
        std::thread::scope(|scope| {
            let chunks = self.parts.chunks(self.parts.len().div_ceil(CONCURRENT_CHECKS));
            let checks: Vec<_> = chunks.map(|parts| scope.spawn(move || check(parts))).collect();
            checks.into_iter().try_for_each(|check| check.join().unwrap_or_else(|panic| resume_unwind(panic)))
        })
    }
}

/// Wraps a row-major matrix as an Arrow column of fixed-size lists.
pub(crate) fn vector_array(values: Vec<f32>, width: usize) -> ArrayRef {
    let item = Arc::new(Field::new_list_field(DataType::Float32, true));
    Arc::new(FixedSizeListArray::new(item, width as i32, Arc::new(Float32Array::from(values)), None))
}

/// Calls `work` on the items in parallel, and stops taking items after a failure. If several items fail, the error of
/// the earliest one is returned, so that the message does not depend on thread timing.
fn try_in_parallel<T: Send>(
    items: impl Iterator<Item = T> + Send,
    work: impl Fn(T) -> Result<()> + Sync,
) -> Result<()> {
    let failed = AtomicBool::new(false);
    let items = items.take_while(|_| !failed.load(Ordering::Relaxed)).enumerate().par_bridge();
    let failures = items.filter_map(|(index, item)| Some((index, work(item).err()?)));
    let first = failures.inspect(|_| failed.store(true, Ordering::Relaxed)).min_by_key(|failure| failure.0);
    first.map_or(Ok(()), |(_, error)| Err(error))
}
