//! Streams some columns of a pool, a batch of a few megabytes at a time on each thread.

use std::collections::HashSet;
use std::ops::{ControlFlow, Range};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arrow_array::cast::AsArray;
use arrow_array::{
    Array, ArrayRef, OffsetSizeTrait, RecordBatch, RecordBatchOptions, StringArray, UInt64Array, new_null_array,
};
use arrow_schema::{ArrowError, DataType, Schema};
use arrow_select::take::take_record_batch;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ParquetRecordBatchReaderBuilder, RowSelection};
use parquet::file::metadata::ColumnChunkMetaData;
use rayon::prelude::*;

use super::part::{Content, ParquetFile, Part};
use super::{Column, Pool};
use crate::error::{Error, Result};

/// A batch is large enough to hide the cost of starting one, and small enough that each thread can hold one.
const BATCH_BYTES: f64 = 4e6;
const BATCH_ROWS: usize = 8192;

/// A row group, or a record batch in memory.
pub(crate) struct RowGroup {
    pub(super) part: usize,
    pub(super) index: usize,
    pub(super) row_in_file: u64,
    /// The position of its first row.
    pub(crate) first: u64,
    pub(crate) rows: u64,
}

pub(super) fn row_groups(parts: &[Part]) -> Vec<RowGroup> {
    let (mut groups, mut first) = (Vec::new(), 0);
    for (part, file) in parts.iter().enumerate() {
        let start = first;
        for (index, rows) in file.row_group_sizes().into_iter().enumerate().filter(|&(_, rows)| rows > 0) {
            groups.push(RowGroup { part, index, row_in_file: first - start, first, rows });
            first += rows;
        }
    }
    groups
}

/// Some consecutive rows, with each column in the type that its file gives it.
pub(crate) struct Batch {
    pub(crate) first: u64,
    pub(crate) rows: usize,
    pub(crate) arrays: Vec<ArrayRef>,
}

/// Works on the items in parallel as they come. Of several failures it returns the earliest item's,
/// so the message does not depend on the threads.
fn fan_out<T: Send>(items: impl Iterator<Item = T> + Send, work: impl Fn(T) -> Result<()> + Sync) -> Result<()> {
    let failed = AtomicBool::new(false);
    let items = items.take_while(|_| !failed.load(Ordering::Relaxed)).enumerate().par_bridge();
    let failures = items.filter_map(|(index, item)| Some((index, work(item).err()?)));
    let first = failures.inspect(|_| failed.store(true, Ordering::Relaxed)).min_by_key(|failure| failure.0);
    first.map_or(Ok(()), |(_, error)| Err(error))
}

impl Pool {
    /// Visits every row of these columns, in no particular order.
    pub(crate) fn scan(&self, columns: &[&Column], visit: impl Fn(Batch) -> Result<()> + Sync) -> Result<()> {
        self.expect_all(columns);
        self.stream(|group| self.batches_from(group, columns, 0), visit)
    }

    /// Lets a bucket send these columns of these row groups ahead of their decoding.
    pub(crate) fn expect<'a>(&self, groups: impl IntoIterator<Item = &'a RowGroup>, columns: &[&Column]) {
        let groups: Vec<&RowGroup> = groups.into_iter().collect();
        for of_a_file in groups.chunk_by(|a, b| a.part == b.part) {
            let Some(file) = self.parts[of_a_file[0].part].parquet() else { continue };
            let ranges = |group: &&RowGroup| {
                let chunks = file.footer.metadata().row_group(group.index).columns();
                leaves(chunks, columns).into_iter().map(|leaf| {
                    let chunk = &chunks[leaf];
                    let start = chunk
                        .dictionary_page_offset()
                        .filter(|&own| own > 0)
                        .unwrap_or(chunk.data_page_offset())
                        .max(0) as u64;
                    start..start.saturating_add(chunk.compressed_size() as u64)
                })
            };
            file.object.prefetch(|| of_a_file.iter().flat_map(ranges).collect());
        }
    }

    /// [`Self::expect`] for every row.
    pub(crate) fn expect_all(&self, columns: &[&Column]) {
        self.expect(&self.row_groups, columns);
    }

    /// Visits what `decode` makes of each row group. With few row groups, one thread decodes each and
    /// the others take what it has decoded.
    pub(crate) fn stream<'a, T: Send, I: Iterator<Item = Result<T>> + Send>(
        &'a self,
        decode: impl Fn(&'a RowGroup) -> Result<I> + Sync,
        visit: impl Fn(T) -> Result<()> + Sync,
    ) -> Result<()> {
        let few = self.row_groups.len() < rayon::current_num_threads();
        let visit = |item: T| self.check_not_cancelled().and_then(|()| visit(item));
        fan_out(self.row_groups.iter(), |group| {
            let mut items = decode(group)?;
            if few { fan_out(items, |item| visit(item?)) } else { items.try_for_each(|item| visit(item?)) }?;
            self.progress.advance(group.rows);
            Ok(())
        })
    }

    /// Visits the rows of these columns in order, until `visit` has seen enough.
    pub(crate) fn in_order(
        &self,
        columns: &[&Column],
        mut visit: impl FnMut(Batch) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        for (done, group) in self.row_groups.iter().enumerate() {
            // A visitor that has come this far will likely go as far again.
            if done == 0 || done.is_power_of_two() {
                self.expect(self.row_groups.iter().skip(done).take((3 * done).max(1)), columns);
            }
            for batch in self.batches_from(group, columns, 0)? {
                self.check_not_cancelled()?;
                if visit(batch?)?.is_break() {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    /// The rows of a group from this one on.
    pub(crate) fn batches_from<'a>(
        &'a self,
        group: &RowGroup,
        columns: &'a [&'a Column],
        row: u64,
    ) -> Result<impl Iterator<Item = Result<Batch>> + Send + use<'a>> {
        self.batches(group, columns, std::slice::from_ref(&(row..group.rows)))
    }

    /// The rows of a group that lie in `ranges`. A batch's `first` holds only for a single range.
    pub(super) fn batches<'a>(
        &'a self,
        group: &RowGroup,
        columns: &'a [&'a Column],
        ranges: &[Range<u64>],
    ) -> Result<impl Iterator<Item = Result<Batch>> + Send + use<'a>> {
        let part = &self.parts[group.part];
        let mut first = group.first + ranges.first().map_or(0, |range| range.start);
        let decoded = match &part.content {
            Content::Parquet(file) => decode(file, group, columns, ranges)?,
            Content::Batches(batches) => slice(&batches[group.index], columns, ranges)?,
        };
        let (has_range, offset) = (columns.iter().any(|column| column.is_range), group.row_in_file);
        let mut rows = Vec::from(ranges).into_iter().flatten().map(move |row| offset + row);
        Ok(decoded.map(move |batch| {
            let batch = batch.map_err(|error| self.locate(first, error))?;
            let in_file: Vec<u64> = if has_range { rows.by_ref().take(batch.num_rows()).collect() } else { Vec::new() };
            let array = |column: &&Column| match part.range_index.as_ref().filter(|_| column.is_range) {
                Some(index) if index.name == column.name => Ok(index.values(in_file.iter().copied())),
                _ => extract(part, &batch, column),
            };
            let arrays = columns.iter().map(array).collect::<Result<_>>()?;
            let found = Batch { first, rows: batch.num_rows(), arrays };
            first += found.rows as u64;
            Ok(found)
        }))
    }
}

type Decoded<'a> = Box<dyn Iterator<Item = Result<RecordBatch>> + Send + 'a>;

fn batch_rows(bytes: f64, rows: u64) -> usize {
    ((BATCH_BYTES / (bytes / rows as f64).max(1.0)) as usize).clamp(1, BATCH_ROWS)
}

/// About what a row takes. A batch's own count would include all of any array that it is a slice of.
pub(super) fn row_bytes(batch: &RecordBatch) -> usize {
    fn span<O: OffsetSizeTrait>(offsets: &[O]) -> usize {
        (offsets[offsets.len() - 1] - offsets[0]).as_usize()
    }
    fn bytes(array: &ArrayRef) -> usize {
        match array.data_type() {
            DataType::Struct(_) => array.as_struct().columns().iter().map(bytes).sum(),
            DataType::FixedSizeList(..) => bytes(array.as_fixed_size_list().values()),
            DataType::List(_) => size_of::<f64>() * span(array.as_list::<i32>().value_offsets()),
            DataType::LargeList(_) => size_of::<f64>() * span(array.as_list::<i64>().value_offsets()),
            DataType::Utf8 => span(array.as_string::<i32>().value_offsets()),
            DataType::LargeUtf8 => span(array.as_string::<i64>().value_offsets()),
            _ => size_of::<f64>() * array.len(),
        }
    }
    1 + batch.columns().iter().map(bytes).sum::<usize>() / batch.num_rows().max(1)
}

fn rows_in(ranges: &[Range<u64>]) -> usize {
    ranges.iter().map(|range| range.end - range.start).sum::<u64>() as usize
}

/// The places of the chunks that hold these columns.
fn leaves(chunks: &[ColumnChunkMetaData], columns: &[&Column]) -> Vec<usize> {
    let paths: HashSet<&[String]> = columns.iter().map(|column| column.path.as_slice()).collect();
    let is_wanted = |&leaf: &usize| {
        let path = chunks[leaf].column_path().parts();
        (1..=path.len()).any(|depth| paths.contains(&path[..depth]))
    };
    (0..chunks.len()).filter(is_wanted).collect()
}

/// Those of `columns` that a row group has, at these rows.
fn decode<'a>(
    file: &'a ParquetFile,
    group: &RowGroup,
    columns: &[&Column],
    ranges: &[Range<u64>],
) -> Result<Decoded<'a>> {
    let chunks = file.footer.metadata().row_group(group.index).columns();
    let leaves = leaves(chunks, columns);
    let mut left = rows_in(ranges);
    if leaves.is_empty() || left == 0 {
        let rows_alone = RecordBatchOptions::new().with_row_count(Some(left));
        let batch = RecordBatch::try_new_with_options(Arc::new(Schema::empty()), Vec::new(), &rows_alone)?;
        return Ok(in_steps(batch, BATCH_ROWS));
    }
    // A well-packed value still takes up to 8 bytes once it is decoded.
    let size = |&leaf: &usize| (chunks[leaf].uncompressed_size() as f64).max(8.0 * chunks[leaf].num_values() as f64);
    let footer = file
        .in_nanoseconds
        .as_ref()
        .filter(|_| columns.iter().any(|column| column.in_nanoseconds))
        .unwrap_or(&file.footer);
    let mut builder = ParquetRecordBatchReaderBuilder::new_with_metadata(file.object.reader()?, footer.clone())
        .with_row_groups(vec![group.index])
        .with_batch_size(batch_rows(leaves.iter().map(size).sum(), group.rows))
        .with_projection(ProjectionMask::leaves(file.footer.parquet_schema(), leaves));
    if left < group.rows as usize {
        let ranges = ranges.iter().map(|range| range.start as usize..range.end as usize);
        builder = builder.with_row_selection(RowSelection::from_consecutive_ranges(ranges, group.rows as usize));
    }
    let mut reader = file.object.decode(|| builder.build())?;
    Ok(Box::new(std::iter::from_fn(move || {
        // Taken, so that a failure is final.
        let expected = std::mem::take(&mut left);
        let next = || match reader.next().transpose()? {
            Some(batch) if batch.num_rows() <= expected => Ok(batch),
            _ => Err(ArrowError::ParquetError("it does not hold the rows that its footer counts".into())),
        };
        (expected > 0).then(|| file.object.decode(next).inspect(|batch| left = expected - batch.num_rows()))
    })))
}

/// Those of `columns` that a batch in memory has, at these rows.
fn slice(batch: &RecordBatch, columns: &[&Column], ranges: &[Range<u64>]) -> Result<Decoded<'static>> {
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
    Ok(in_steps(rows, step))
}

fn in_steps(batch: RecordBatch, step: usize) -> Decoded<'static> {
    let rows = batch.num_rows();
    Box::new((0..rows).step_by(step).map(move |start| Ok(batch.slice(start, step.min(rows - start)))))
}

/// A column from a decoded batch or from the file's folders; nulls if it is in neither.
fn extract(part: &Part, batch: &RecordBatch, column: &Column) -> Result<ArrayRef> {
    let rows = batch.num_rows();
    let Some(mut array) = batch.column_by_name(&column.path[0]).cloned() else {
        let value = part.file.partitions().filter(|(key, _)| *key == column.name).last().and_then(|(_, value)| value);
        return match value {
            Some(value) => Ok(arrow_cast::cast(
                &StringArray::from_iter_values(std::iter::repeat_n(value, rows)),
                column.field.data_type(),
            )?),
            None => Ok(new_null_array(&DataType::Null, rows)),
        };
    };
    for name in &column.path[1..] {
        let Some(inner) = array.as_struct_opt().and_then(|outer| outer.column_by_name(name)) else {
            return Ok(new_null_array(&DataType::Null, rows));
        };
        array = match array.null_count() {
            0 => Arc::clone(inner),
            _ => {
                let hidden = arrow_array::BooleanArray::from_iter((0..rows).map(|row| Some(array.is_null(row))));
                arrow_select::nullif::nullif(inner, &hidden)
                    .map_err(|cause| Error::from(cause).in_column(&column.name))?
            }
        };
    }
    Ok(array)
}
