//! Reads columns for a few rows, skipping the row groups and pages that hold none of them.

use arrow_array::{Array, ArrayRef, UInt64Array, new_empty_array};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_schema::{DataType, TimeUnit};
use rayon::prelude::*;

use super::{Column, Pool};
use crate::error::{Error, Result};

impl Pool {
    /// The columns at these distinct positions, in this order and in the pool's common types.
    pub(crate) fn fetch(&self, columns: &[&Column], positions: &[u64]) -> Result<Vec<ArrayRef>> {
        let mut arrays = self.read_rows(columns, positions)?;
        for (column, array) in columns.iter().zip(&mut arrays) {
            if let Some(finer) = self.in_nanoseconds(column, array) {
                *array = self.read_rows(&[&finer], positions)?.remove(0);
            }
        }
        Ok(arrays)
    }

    /// INT96 times are read in microseconds, for their range. Where these `values` show no need of that, they are read
    /// again in nanoseconds, as other programs read them.
    fn in_nanoseconds(&self, column: &Column, values: &ArrayRef) -> Option<Column> {
        let DataType::Timestamp(TimeUnit::Microsecond, zone) = values.data_type() else { return None };
        let finer = DataType::Timestamp(TimeUnit::Nanosecond, zone.clone());
        let mut footers = self.parts.iter().filter_map(|part| part.parquet()?.in_nanoseconds.as_ref());
        let is_int96 = footers
            .any(|footer| footer.schema().field_with_name(&column.name).is_ok_and(|own| *own.data_type() == finer));
        (is_int96 && stack(std::slice::from_ref(values), &finer).is_ok()).then(|| column.to_nanoseconds(finer))
    }

    fn read_rows(&self, columns: &[&Column], positions: &[u64]) -> Result<Vec<ArrayRef>> {
        let mut order: Vec<usize> = (0..positions.len()).collect();
        order.par_sort_unstable_by_key(|&at| positions[at]);
        let before = |end: u64| order.partition_point(|&at| positions[at] < end);
        self.expect(
            self.row_groups.iter().filter(|group| before(group.first) < before(group.first + group.rows)),
            columns,
        );
        let read = |group: &super::RowGroup| {
            self.check_not_cancelled()?;
            let mut ranges: Vec<std::ops::Range<u64>> = Vec::new();
            for row in order[before(group.first)..before(group.first + group.rows)]
                .iter()
                .map(|&at| positions[at] - group.first)
            {
                match ranges.last_mut() {
                    Some(last) if last.end == row => last.end += 1,
                    _ => ranges.push(row..row + 1),
                }
            }
            if ranges.is_empty() { Ok(Vec::new()) } else { self.batches(group, columns, &ranges)?.collect() }
        };
        let batches =
            self.row_groups.par_iter().map(read).collect::<Vec<_>>().into_iter().collect::<Result<Vec<_>>>()?;
        let mut ranks = vec![0; order.len()];
        order.iter().zip(0..).for_each(|(&at, rank)| ranks[at] = rank);
        let ranks = UInt64Array::from(ranks);
        let join = |(at, column): (usize, &&Column)| {
            let pieces: Vec<ArrayRef> = batches.iter().flatten().map(|batch| batch.arrays[at].clone()).collect();
            let joined = stack(&pieces, column.field.data_type())
                .and_then(|whole| Ok(arrow_select::take::take(&whole, &ranks, None)?));
            joined.map_err(|error: Error| self.name_source(error.in_column(&column.name)))
        };
        columns.iter().enumerate().map(join).collect()
    }
}

/// Arrays end to end, as one type. Dictionaries whose keys cannot number all the values are decoded.
pub(crate) fn stack(pieces: &[ArrayRef], data_type: &DataType) -> Result<ArrayRef> {
    if let DataType::Dictionary(_, values) = data_type {
        let plain = stack(pieces, values)?;
        return Ok(arrow_cast::cast(&plain, data_type).unwrap_or(plain));
    }
    let strict = CastOptions { safe: false, ..CastOptions::default() };
    let pieces = pieces
        .iter()
        .map(|piece| cast_with_options(piece, data_type, &strict))
        .collect::<std::result::Result<Vec<_>, _>>()?;
    match pieces.is_empty() {
        true => Ok(new_empty_array(data_type)),
        false => Ok(arrow_select::concat::concat(&pieces.iter().map(AsRef::as_ref).collect::<Vec<&dyn Array>>())?),
    }
}
