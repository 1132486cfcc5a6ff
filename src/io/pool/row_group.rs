//! Decodes chosen columns of one row group into batches of a few megabytes.
//!
//! A *row group* is a horizontal slice of a Parquet file, or one record batch of a table in memory. A row's *position*
//! is its index among all rows of the user's table, which has one *part* for each file.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, BooleanArray, RecordBatch, RecordBatchOptions, StringArray, UInt64Array, new_null_array};
use arrow_schema::{ArrowError, DataType, Schema};
use arrow_select::nullif::nullif;
use arrow_select::take::take_record_batch;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ParquetRecordBatchReaderBuilder, RowSelection};
use parquet::file::metadata::ColumnChunkMetaData;

use super::columns::Column;
use super::encode::{row_bytes, slices};
use super::part::{ParquetFile, Part, PartContent};
use crate::error::{Error, Result};

/// The target size of a batch. It is large enough to amortise the cost of starting a batch, and small enough that every
/// thread can hold one.
const BATCH_BYTES: f64 = 4e6;
const MAX_BATCH_ROWS: usize = 8192;

/// A row group of a Parquet file, or a record batch in memory.
#[derive(Clone, Copy)]
pub(crate) struct RowGroup<'a> {
    pub(super) part: &'a Part,
    /// Its index among the row groups of the part.
    pub(super) index: usize,
    /// The position of its first row.
    pub(crate) first: u64,
    pub(crate) rows: u64,
}

/// Some consecutive rows. Each column has the type that it has in its own file, which may differ between files.
pub(crate) struct Batch {
    /// The position of the first row.
    pub(crate) first: u64,
    pub(crate) rows: usize,
    pub(crate) arrays: Vec<ArrayRef>,
}

/// The row groups that are not empty, in order of position.
pub(super) fn row_groups(parts: &[Part]) -> Vec<RowGroup<'_>> {
    let (mut groups, mut first) = (Vec::new(), 0);
    for part in parts {
        for (index, &rows) in part.group_sizes.iter().enumerate().filter(|&(_, &rows)| rows > 0) {
            groups.push(RowGroup { part, index, first, rows });
            first += rows;
        }
    }
    groups
}

/// Starts downloading these columns of these row groups, if they are in S3, so that decoding does not have to wait.
pub(super) fn prefetch(groups: &[RowGroup<'_>], columns: &[&Column]) {
    let byte_range = |chunk: &ColumnChunkMetaData| {
        let dictionary = chunk.dictionary_page_offset().filter(|&offset| offset > 0);
        let start = dictionary.unwrap_or(chunk.data_page_offset()).max(0) as u64;
        start..start.saturating_add(chunk.compressed_size() as u64)
    };
    for same_file in groups.chunk_by(|a, b| std::ptr::eq(a.part, b.part)) {
        let Some(file) = same_file[0].part.parquet() else { continue };
        let ranges = |group: &RowGroup<'_>| {
            let chunks = file.chunks(group.index);
            leaves(chunks, columns).into_iter().map(move |leaf| byte_range(&chunks[leaf]))
        };
        file.object.prefetch(|| same_file.iter().flat_map(ranges).collect());
    }
}

impl<'a> RowGroup<'a> {
    /// Decodes the rows from index `row` of this group to its end.
    pub(crate) fn batches_from(self, columns: &'a [&'a Column], row: u64) -> Batches<'a, Batch> {
        self.batches(columns, std::slice::from_ref(&(row..self.rows)))
    }

    /// Decodes the rows whose indices in this group lie in `ranges`. [`Batch::first`] is meaningful only if there is a
    /// single range.
    pub(super) fn batches(self, columns: &'a [&'a Column], ranges: &[Range<u64>]) -> Batches<'a, Batch> {
        let stream = |(at, column): (usize, &'a &'a Column)| {
            Some((at, self.joined_values(column.joined.as_deref()?, std::slice::from_ref(column), ranges), None))
        };
        let mut joined = Vec::from_iter(columns.iter().enumerate().filter_map(stream));
        Box::new(self.stored_batches(columns, ranges).map(move |batch| {
            let mut batch = batch?;
            for (at, pieces, rest) in &mut joined {
                batch.arrays[*at] = next_rows(pieces, rest, batch.rows)?;
            }
            Ok(batch)
        }))
    }

    /// The same rows of one joined `column`. Its `part` has all the pool's rows, in row groups of other sizes.
    fn joined_values(self, part: &'a Part, column: &'a [&'a Column], ranges: &[Range<u64>]) -> Batches<'a, Batch> {
        let overlap = |group: RowGroup<'a>| {
            let within =
                |position: u64| (self.first + position).clamp(group.first, group.first + group.rows) - group.first;
            let own = ranges.iter().map(|range| within(range.start)..within(range.end)).filter(|own| !own.is_empty());
            Some((group, Vec::from_iter(own))).filter(|(_, ranges)| !ranges.is_empty())
        };
        let overlaps = Vec::from_iter(row_groups(std::slice::from_ref(part)).into_iter().filter_map(overlap));
        Box::new(overlaps.into_iter().flat_map(move |(group, ranges)| group.stored_batches(column, &ranges)))
    }

    /// Like [`Self::batches`], but reads every column from this row group's own file.
    fn stored_batches(self, columns: &'a [&'a Column], ranges: &[Range<u64>]) -> Batches<'a, Batch> {
        let (part, mut first) = (self.part, self.first + ranges.first().map_or(0, |range| range.start));
        let decoded = match &part.content {
            PartContent::Parquet(file) => decode(file, self, columns, ranges),
            PartContent::Batches(batches) => slice(&batches[self.index], columns, ranges),
        };
        let decoded = match decoded {
            Ok(decoded) => decoded,
            Err(error) => return Box::new(std::iter::once(Err(error))),
        };
        let has_range = columns.iter().any(|column| column.is_range);
        let mut rows = Vec::from(ranges).into_iter().flatten().map(move |row| self.first - part.first + row);
        Box::new(decoded.map(move |batch| {
            let batch = batch.map_err(|error| part.locate(first, error))?;
            let in_file: Vec<u64> = if has_range { rows.by_ref().take(batch.num_rows()).collect() } else { Vec::new() };
            let array = |column: &&Column| match part.range_index.as_ref().filter(|_| column.is_range) {
                Some(index) if index.name == column.name => Ok(index.values(&in_file)),
                _ => extract(part, &batch, column),
            };
            let arrays = columns.iter().map(array).collect::<Result<_>>()?;
            let found = Batch { first, rows: batch.num_rows(), arrays };
            first += found.rows as u64;
            Ok(found)
        }))
    }
}

type Batches<'a, T = RecordBatch> = Box<dyn Iterator<Item = Result<T>> + Send + 'a>;

/// Takes the next `count` values from batches of one column. `rest` carries the unused end of a batch to the next call.
fn next_rows(batches: &mut Batches<'_, Batch>, rest: &mut Option<ArrayRef>, mut count: usize) -> Result<ArrayRef> {
    let mut pieces = Vec::new();
    while count > 0 {
        let piece = match rest.take() {
            Some(piece) => piece,
            None => batches.next().expect("a joined column has a value for every row")?.arrays.remove(0),
        };
        let used = count.min(piece.len());
        *rest = (used < piece.len()).then(|| piece.slice(used, piece.len() - used));
        pieces.push(piece.slice(0, used));
        count -= used;
    }
    Ok(arrow_select::concat::concat(&Vec::from_iter(pieces.iter().map(AsRef::as_ref)))?)
}

/// The number of rows in a batch, given that `rows` rows take `bytes` bytes.
fn batch_rows(bytes: f64, rows: u64) -> usize {
    ((BATCH_BYTES / (bytes / rows as f64).max(1.0)) as usize).clamp(1, MAX_BATCH_ROWS)
}

fn rows_in(ranges: &[Range<u64>]) -> usize {
    ranges.iter().map(|range| range.end - range.start).sum::<u64>() as usize
}

/// The indices of the Parquet leaf columns that make up these columns.
fn leaves(chunks: &[ColumnChunkMetaData], columns: &[&Column]) -> Vec<usize> {
    let paths: HashSet<&[String]> = columns.iter().map(|column| column.path.as_slice()).collect();
    let is_wanted = |&leaf: &usize| {
        let path = chunks[leaf].column_path().parts();
        (1..=path.len()).any(|depth| paths.contains(&path[..depth]))
    };
    (0..chunks.len()).filter(is_wanted).collect()
}

/// Decodes the given rows of a Parquet row group. Columns that the file does not have are left out.
fn decode<'a>(
    file: &'a ParquetFile,
    group: RowGroup<'a>,
    columns: &[&Column],
    ranges: &[Range<u64>],
) -> Result<Batches<'a>> {
    let chunks = file.chunks(group.index);
    let leaves = leaves(chunks, columns);
    let mut remaining = rows_in(ranges);
    if leaves.is_empty() || remaining == 0 {
        let no_columns = RecordBatchOptions::new().with_row_count(Some(remaining));
        let batch = RecordBatch::try_new_with_options(Arc::new(Schema::empty()), Vec::new(), &no_columns)?;
        return Ok(Box::new(slices(batch, MAX_BATCH_ROWS).map(Ok)));
    }
    // A value that is tightly encoded in the file can still take 8 bytes once it is decoded.
    let size = |&leaf: &usize| (chunks[leaf].uncompressed_size() as f64).max(8.0 * chunks[leaf].num_values() as f64);
    let wants_nanoseconds = columns.iter().any(|column| column.in_nanoseconds);
    let footer = file.in_nanoseconds.as_ref().filter(|_| wants_nanoseconds).unwrap_or(&file.footer);
    let mut builder = ParquetRecordBatchReaderBuilder::new_with_metadata(file.object.reader()?, footer.clone())
        .with_row_groups(vec![group.index])
        .with_batch_size(batch_rows(leaves.iter().map(size).sum(), group.rows))
        .with_projection(ProjectionMask::leaves(file.footer.parquet_schema(), leaves));
    if remaining < group.rows as usize {
        let ranges = ranges.iter().map(|range| range.start as usize..range.end as usize);
        builder = builder.with_row_selection(RowSelection::from_consecutive_ranges(ranges, group.rows as usize));
    }
    let mut reader = file.object.decode(|| builder.build())?;
    Ok(Box::new(std::iter::from_fn(move || {
        // `remaining` stays 0 unless this read succeeds, so the iterator ends after an error.
        let expected = std::mem::take(&mut remaining);
        let next = || match reader.next().transpose()? {
            Some(batch) if batch.num_rows() <= expected => Ok(batch),
            _ => Err(ArrowError::ParquetError("it does not hold the rows that its footer counts".into())),
        };
        (expected > 0).then(|| file.object.decode(next).inspect(|batch| remaining = expected - batch.num_rows()))
    })))
}

/// Takes the given rows from a record batch in memory. Columns that the batch does not have are left out.
fn slice(batch: &RecordBatch, columns: &[&Column], ranges: &[Range<u64>]) -> Result<Batches<'static>> {
    let names: HashSet<&String> = columns.iter().map(|column| &column.path[0]).collect();
    let wanted = (0..batch.num_columns()).filter(|&at| names.contains(batch.schema_ref().field(at).name()));
    let batch = batch.project(&wanted.collect::<Vec<_>>())?;
    let step = batch_rows(row_bytes(&batch) as f64, 1);
    let rows = match ranges {
        [_, _, ..] if batch.num_columns() > 0 => {
            take_record_batch(&batch, &UInt64Array::from_iter_values(ranges.iter().cloned().flatten()))?
        }
        _ => batch.slice(ranges.first().map_or(0, |range| range.start as usize), rows_in(ranges)),
    };
    Ok(Box::new(slices(rows, step).map(Ok)))
}

/// Takes a column from a decoded batch, or from a `key=value` folder in the file's path. Returns nulls if neither has
/// it.
fn extract(part: &Part, batch: &RecordBatch, column: &Column) -> Result<ArrayRef> {
    let rows = batch.num_rows();
    let Some(mut array) = batch.column_by_name(&column.path[0]).cloned() else {
        let value = part.file.partitions().filter(|(key, _)| *key == column.name).last().and_then(|(_, value)| value);
        let Some(value) = value else { return Ok(new_null_array(&DataType::Null, rows)) };
        let repeated = StringArray::from_iter_values(std::iter::repeat_n(value, rows));
        return Ok(arrow_cast::cast(&repeated, column.field.data_type())?);
    };
    for name in &column.path[1..] {
        let Some(inner) = array.as_struct_opt().and_then(|outer| outer.column_by_name(name)) else {
            return Ok(new_null_array(&DataType::Null, rows));
        };
        // A field is null wherever the struct that contains it is null.
        array = match array.nulls().filter(|nulls| nulls.null_count() > 0) {
            None => Arc::clone(inner),
            Some(nulls) => nullif(inner, &BooleanArray::new(!nulls.inner(), None))
                .map_err(|cause| Error::from(cause).in_column(&column.name))?,
        };
    }
    Ok(array)
}
