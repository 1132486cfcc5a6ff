//! Reads chosen rows of the user's table (the *pool*) by position, which is their index among the rows of all its files
//! (`parts`). Parquet row groups that contain none of the rows are skipped.

use arrow_array::{Array, ArrayRef, UInt64Array, new_empty_array};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_schema::{DataType, TimeUnit};
use arrow_select::take::take;
use rayon::prelude::*;

use super::columns::Column;
use super::part::Part;
use super::row_group::{RowGroup, prefetch, row_groups};
use crate::error::{Error, Result};
use crate::method::math::sort;
use crate::progress::Progress;

/// Reads these columns at the given distinct positions, in the order of `positions`.
pub(super) fn fetch_rows(
    parts: &[Part],
    progress: &dyn Progress,
    columns: &[&Column],
    positions: &[u64],
) -> Result<Vec<ArrayRef>> {
    let mut arrays = read_rows(parts, progress, columns, positions)?;
    for (column, array) in columns.iter().zip(&mut arrays) {
        if let Some(finer) = in_nanoseconds(parts, column, array) {
            *array = read_rows(parts, progress, &[&finer], positions)?.remove(0);
        }
    }
    Ok(arrays)
}

/// Parquet's legacy INT96 timestamps are first read in microseconds, because nanoseconds overflow for distant dates. If
/// `values` come from such a column and all fit in nanoseconds, this returns the column to read again at that
/// precision, which is the one that other programs use.
fn in_nanoseconds(parts: &[Part], column: &Column, values: &ArrayRef) -> Option<Column> {
    let DataType::Timestamp(TimeUnit::Microsecond, zone) = values.data_type() else { return None };
    let finer = DataType::Timestamp(TimeUnit::Nanosecond, zone.clone());
    let footers = parts.iter().filter_map(|part| part.parquet()?.in_nanoseconds.as_ref());
    let mut fields = footers.filter_map(|footer| footer.schema().field_with_name(&column.name).ok());
    let is_int96 = fields.any(|field| *field.data_type() == finer);
    (is_int96 && stack(std::slice::from_ref(values), &finer).is_ok()).then(|| column.to_nanoseconds(finer))
}

fn read_rows(parts: &[Part], progress: &dyn Progress, columns: &[&Column], positions: &[u64]) -> Result<Vec<ArrayRef>> {
    let mut numbered = Vec::from_iter(positions.iter().copied().zip(0..positions.len()));
    sort(&mut numbered);
    let (sorted, mut ranks) = (Vec::from_iter(numbered.iter().map(|pair| pair.0)), vec![0; positions.len()]);
    numbered.into_iter().zip(0..).for_each(|((_, index), rank)| ranks[index] = rank);
    let rank = |position: u64| sorted.partition_point(|&other| other < position);
    let within = |group: &RowGroup<'_>| &sorted[rank(group.first)..rank(group.first + group.rows)];
    let mut groups = row_groups(parts);
    groups.retain(|group| !within(group).is_empty());
    prefetch(&groups, columns);
    let read = |group: &RowGroup<'_>| {
        if progress.is_cancelled() {
            return Err(Error::cancelled());
        }
        let runs = within(group).chunk_by(|a, b| a + 1 == *b);
        let ranges: Vec<_> = runs.map(|run| run[0] - group.first..run[run.len() - 1] + 1 - group.first).collect();
        group.batches(columns, &ranges).collect::<Result<Vec<_>>>()
    };
    // All results are collected first, so that the error returned is that of the earliest group.
    let batches = groups.par_iter().map(read).collect::<Vec<_>>().into_iter().collect::<Result<Vec<_>>>()?;
    let ranks = UInt64Array::from(ranks);
    let join = |(index, column): (usize, &&Column)| {
        let pieces: Vec<ArrayRef> = batches.iter().flatten().map(|batch| batch.arrays[index].clone()).collect();
        let joined = stack(&pieces, column.field.data_type()).and_then(|whole| Ok(take(&whole, &ranks, None)?));
        joined.map_err(|error| error.in_column(&column.name).in_file(&parts[0].file.path))
    };
    columns.iter().enumerate().map(join).collect()
}

/// Concatenates arrays and casts them to one type. If that is a dictionary type whose keys are too small to index all
/// the distinct values, the plain values are returned instead.
pub(crate) fn stack(pieces: &[ArrayRef], data_type: &DataType) -> Result<ArrayRef> {
    if let DataType::Dictionary(_, values) = data_type {
        let plain = stack(pieces, values)?;
        return Ok(arrow_cast::cast(&plain, data_type).unwrap_or(plain));
    }
    let strict = CastOptions { safe: false, ..CastOptions::default() };
    let cast = |piece: &ArrayRef| Ok(cast_with_options(piece, data_type, &strict)?);
    let pieces = pieces.iter().map(cast).collect::<Result<Vec<_>>>()?;
    match pieces.is_empty() {
        true => Ok(new_empty_array(data_type)),
        false => Ok(arrow_select::concat::concat(&pieces.iter().map(AsRef::as_ref).collect::<Vec<&dyn Array>>())?),
    }
}
