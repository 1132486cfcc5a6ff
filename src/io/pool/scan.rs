//! Streams some columns of a pool, a batch of a few megabytes at a time on each thread.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, RecordBatch, StringArray, new_null_array};
use arrow_schema::{ArrowError, DataType};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ParquetRecordBatchReaderBuilder, RowSelection};
use rayon::prelude::*;

use super::part::Part;
use super::{Column, Pool};
use crate::error::{Error, Result};

/// A row group.
pub(crate) struct Group {
    pub(super) part: usize,
    pub(super) index: usize,
    pub(super) row_in_file: u64,
    /// The position of its first row.
    pub(crate) first: u64,
    pub(crate) rows: u64,
}

pub(super) fn groups(parts: &[Part]) -> Vec<Group> {
    let (mut groups, mut first) = (Vec::new(), 0);
    for (part, file) in parts.iter().enumerate() {
        let start = first;
        for (index, group) in
            file.footer.metadata().row_groups().iter().enumerate().filter(|(_, group)| group.num_rows() > 0)
        {
            groups.push(Group { part, index, row_in_file: first - start, first, rows: group.num_rows() as u64 });
            first += group.num_rows() as u64;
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
        self.stream(|group| self.batches_from(group, columns, 0), visit)
    }

    /// Visits what `decode` makes of each row group. With few row groups, one thread decodes each and
    /// the others take what it has decoded.
    pub(crate) fn stream<'a, T: Send, I: Iterator<Item = Result<T>> + Send>(
        &'a self,
        decode: impl Fn(&'a Group) -> Result<I> + Sync,
        visit: impl Fn(T) -> Result<()> + Sync,
    ) -> Result<()> {
        let few = self.groups.len() < rayon::current_num_threads();
        fan_out(self.groups.iter(), |group| {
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
        for group in &self.groups {
            for batch in self.batches_from(group, columns, 0)? {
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
        group: &Group,
        columns: &'a [&'a Column],
        row: u64,
    ) -> Result<impl Iterator<Item = Result<Batch>> + Send + use<'a>> {
        self.batches(group, columns, std::slice::from_ref(&(row..group.rows)))
    }

    /// The rows of a group that lie in `ranges`. A batch's `first` holds only for a single range.
    pub(super) fn batches<'a>(
        &'a self,
        group: &Group,
        columns: &'a [&'a Column],
        ranges: &[std::ops::Range<u64>],
    ) -> Result<impl Iterator<Item = Result<Batch>> + Send + use<'a>> {
        let part = &self.parts[group.part];
        let (schema, chunks) = (part.footer.parquet_schema(), part.footer.metadata().row_group(group.index).columns());
        let tops: std::collections::HashSet<&[String]> = columns.iter().map(|column| column.path.as_slice()).collect();
        let wanted = |leaf: &usize| {
            (1..=chunks[*leaf].column_path().parts().len())
                .any(|depth| tops.contains(&chunks[*leaf].column_path().parts()[..depth]))
        };
        let leaves: Vec<usize> = (0..chunks.len()).filter(wanted).collect();
        let size =
            |&leaf: &usize| (chunks[leaf].uncompressed_size() as f64).max(8.0 * chunks[leaf].num_values() as f64);
        let row_bytes = leaves.iter().map(size).sum::<f64>() / group.rows as f64;
        let step = ((4e6 / row_bytes.max(1.0)) as usize).clamp(1, 8192);

        let mut left = ranges.iter().map(|range| range.end - range.start).sum::<u64>() as usize;
        let mut first = group.first + ranges.first().map_or(0, |range| range.start);
        let mut reader = None;
        if !leaves.is_empty() && left > 0 {
            let mut builder = ParquetRecordBatchReaderBuilder::new_with_metadata(part.handle()?, part.footer.clone());
            if left < group.rows as usize {
                let ranges = ranges.iter().map(|range| range.start as usize..range.end as usize);
                builder =
                    builder.with_row_selection(RowSelection::from_consecutive_ranges(ranges, group.rows as usize));
            }
            let builder =
                builder.with_row_groups(vec![group.index]).with_projection(ProjectionMask::leaves(schema, leaves));
            reader = Some(part.decode(|| builder.with_batch_size(step).build())?);
        }
        Ok(std::iter::from_fn(move || {
            let expected = std::mem::take(&mut left);
            (expected > 0).then(|| {
                let short = || ArrowError::ParquetError("it does not hold the rows that its footer counts".into());
                let decoded = reader.as_mut().map(|reader| {
                    part.decode(|| {
                        reader
                            .next()
                            .filter(|batch| batch.as_ref().map_or(true, |batch| batch.num_rows() <= expected))
                            .ok_or_else(short)?
                    })
                });
                let decoded = decoded.transpose().map_err(|error| self.locate(first, error))?;
                let rows = decoded.as_ref().map_or(step.min(expected), RecordBatch::num_rows);
                let arrays = columns
                    .iter()
                    .map(|column| extract(part, decoded.as_ref(), column, rows))
                    .collect::<Result<_>>()?;
                (left, first) = (expected - rows, first + rows as u64);
                Ok(Batch { first: first - rows as u64, rows, arrays })
            })
        }))
    }
}

/// A column from a decoded batch or from the file's folders; nulls if it is in neither.
fn extract(part: &Part, batch: Option<&RecordBatch>, column: &Column, rows: usize) -> Result<ArrayRef> {
    let Some(mut array) = batch.and_then(|batch| batch.column_by_name(&column.path[0])).cloned() else {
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
