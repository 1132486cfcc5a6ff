//! Numbers, booleans and categories as features.

use std::collections::HashMap;
use std::sync::Mutex;

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{Array, ArrayRef, UInt32Array};
use arrow_cast::cast;
use arrow_schema::DataType;

use super::Wanted;
use crate::error::Result;
use crate::io::pool::columns::Kind;
use crate::io::pool::{Column, Pool, ids};
use crate::limits;
use crate::method::math::mean;
use crate::method::scale::Scale;

/// How a column becomes numbers.
pub(super) enum Scalar {
    Number(Scale),
    /// 0 or 1, and this share where it is missing.
    Flag(f64),
    /// The 0/1 column of each common value's hash, and whether there were more values than columns.
    Category(HashMap<i64, usize>, bool),
}

/// A column of numbers, booleans, decimals or times as `f64`, with NaN where one is missing or infinite.
/// Times are in seconds, whatever unit a file stores them in.
pub(crate) fn numbers(array: &dyn Array) -> Result<Vec<f64>> {
    use DataType::*;
    let (plain, per_second) = match array.data_type() {
        Dictionary(_, values) => return numbers(&cast(array, values)?),
        Date32 => (cast(array, &Int32)?, 1.0 / 86_400.0),
        Date64 => (cast(array, &Int64)?, 1e3),
        Time32(unit) => (cast(array, &Int32)?, 1e3f64.powi(*unit as i32)),
        Time64(unit) | Timestamp(unit, _) | Duration(unit) => (cast(array, &Int64)?, 1e3f64.powi(*unit as i32)),
        _ => (cast(array, &Float64)?, 1.0),
    };
    let values = cast(&plain, &Float64)?;
    Ok(values
        .as_primitive::<Float64Type>()
        .iter()
        .map(|x| x.filter(|x| x.is_finite()).map_or(f64::NAN, |x| x / per_second))
        .collect())
}

/// The hash of each value's text. A null is a value too, with hash 0.
fn hashes(array: &dyn Array) -> Result<Vec<i64>> {
    let mut hashes = Vec::with_capacity(array.len());
    ids::each_text(array, |_, text| {
        hashes.push(text.map_or(0, ids::hash));
        Ok(())
    })?;
    Ok(hashes)
}

fn take(array: &ArrayRef, rows: impl Iterator<Item = usize>) -> Result<ArrayRef> {
    Ok(arrow_select::take::take(array, &UInt32Array::from_iter_values(rows.map(|row| row as u32)), None)?)
}

/// Fits each column on the sample. `None` stands for text that is no category.
pub(super) fn fit(pool: &Pool, columns: &[&Column], sample: &Wanted) -> Result<Vec<Option<Scalar>>> {
    if columns.is_empty() {
        return Ok(Vec::new());
    }
    // Hashes, or the bits of numbers.
    let cells = Mutex::new(vec![vec![0; sample.0.len()]; columns.len()]);
    pool.scan(columns, |batch| {
        let pairs = sample.within(batch.first, batch.rows);
        for (at, array) in batch.arrays.iter().enumerate() {
            let some = take(array, pairs.iter().map(|pair| (pair.0 - batch.first) as usize))?;
            let found = if columns[at].kind() == Kind::Text {
                hashes(&some)?
            } else {
                numbers(&some)?.iter().map(|x| x.to_bits() as i64).collect()
            };
            let mut cells = cells.lock().expect("no holder panics");
            pairs.iter().zip(found).for_each(|(pair, cell)| cells[at][pair.1 as usize] = cell);
        }
        Ok(())
    })?;
    let cells = cells.into_inner().expect("no holder panics");
    let present = |cells: Vec<i64>| cells.into_iter().map(|bits| f64::from_bits(bits as u64)).filter(|x| !x.is_nan());
    let fit = |(column, cells): (&&Column, Vec<i64>)| match column.kind() {
        Kind::Text => category(cells),
        Kind::Flag => Some(Scalar::Flag(mean(present(cells)))),
        _ => Some(Scalar::Number(Scale::fit(present(cells).collect()))),
    };
    Ok(columns.iter().zip(cells).map(fit).collect())
}

fn category(mut hashes: Vec<i64>) -> Option<Scalar> {
    hashes.sort_unstable();
    let mut counts: Vec<(usize, i64)> = hashes.chunk_by(|a, b| a == b).map(|same| (same.len(), same[0])).collect();
    let filled = || counts.iter().filter(|(_, hash)| *hash != 0);
    if 2 * filled().count() > filled().map(|(count, _)| count).sum() {
        return None;
    }
    counts.sort_unstable_by(|a, b| b.cmp(a));
    let columns = counts.iter().map(|(_, hash)| *hash).zip(0..limits::CATEGORIES).collect();
    Some(Scalar::Category(columns, counts.len() > limits::CATEGORIES))
}

impl Scalar {
    pub(super) fn width(&self) -> usize {
        match self {
            Self::Category(columns, _) => columns.len(),
            _ => 1,
        }
    }

    pub(super) fn is_crowded(&self) -> bool {
        matches!(self, Self::Category(_, true))
    }

    /// Writes these rows of `array` to `cells`, and returns how many missing numbers it filled in.
    pub(super) fn write<'a>(
        &self,
        array: &ArrayRef,
        rows: &[usize],
        cells: impl Iterator<Item = &'a mut [f64]>,
    ) -> Result<u64> {
        let some = take(array, rows.iter().copied())?;
        if let Self::Category(columns, _) = self {
            for (out, hash) in cells.zip(hashes(&some)?) {
                out.fill(0.0);
                columns.get(&hash).into_iter().for_each(|&column| out[column] = 1.0);
            }
            return Ok(0);
        }
        let values = numbers(&some)?;
        for (out, &value) in cells.zip(&values) {
            out[0] = match self {
                Self::Flag(share) if value.is_nan() => *share,
                _ if value.is_nan() => 0.0,
                Self::Number(scale) => scale.apply(value),
                _ => value,
            };
        }
        Ok(values.iter().filter(|value| value.is_nan()).count() as u64)
    }
}
