//! Encodes columns of numbers, booleans and categories as features. Numbers are standardised, and categories are
//! one-hot encoded.

use std::collections::HashMap;
use std::sync::Mutex;

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{Array, ArrayRef, UInt32Array};
use arrow_cast::cast;
use arrow_schema::DataType;

use super::wanted::Wanted;
use crate::error::Result;
use crate::io::pool::columns::Kind;
use crate::io::pool::{Column, Pool, ids};
use crate::limits;
use crate::method::math::mean;
use crate::method::scale::RobustScaler;

/// How a scalar column is encoded.
pub(super) enum Scalar {
    Number(RobustScaler),
    /// A boolean as 0 or 1. A missing value is replaced by this share of true values.
    Flag(f64),
    Category {
        /// The one-hot column of each common value, keyed by the hash of the value. Other values are all zeros.
        columns: HashMap<i64, usize>,
        /// Whether some values in the sample were too rare to get a column.
        is_truncated: bool,
    },
}

/// Converts numbers, booleans, decimals or times to `f64`, with NaN for a missing or infinite value. Times are in
/// seconds, whatever their resolution in the file.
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
    let in_seconds = |x: Option<f64>| x.filter(|x| x.is_finite()).map_or(f64::NAN, |x| x / per_second);
    Ok(values.as_primitive::<Float64Type>().iter().map(in_seconds).collect())
}

/// The values at these rows in 64 bits each, before any scaling. A category gives the hash of its text, or 0 for a
/// null. Any other value gives the bits of the `f64` that [`numbers`] returns.
pub(super) fn inputs(array: &ArrayRef, rows: impl Iterator<Item = usize>, is_category: bool) -> Result<Vec<i64>> {
    let array = arrow_select::take::take(array, &UInt32Array::from_iter_values(rows.map(|row| row as u32)), None)?;
    if !is_category {
        return Ok(numbers(&array)?.iter().map(|x| x.to_bits() as i64).collect());
    }
    let mut hashes = Vec::with_capacity(array.len());
    ids::each_text(&array, |_, text| {
        hashes.push(text.map_or(0, ids::hash));
        Ok(())
    })?;
    Ok(hashes)
}

/// Fits an encoding to each column, from the rows in `sample`. The result is `None` for a text column that is not a
/// category. `inspect` is shown each numeric column's values that are not missing, in the order of the pool's rows.
pub(super) fn fit<'a>(
    pool: &Pool,
    columns: &[&'a Column],
    sample: &Wanted,
    mut inspect: impl FnMut(&'a Column, &[f64]),
) -> Result<Vec<Option<Scalar>>> {
    if columns.is_empty() {
        return Ok(Vec::new());
    }
    let cells = Mutex::new(vec![vec![0; sample.len()]; columns.len()]);
    pool.scan(columns, |batch| {
        let pairs = sample.within(batch.first, batch.rows);
        for (at, array) in batch.arrays.iter().enumerate() {
            let rows = pairs.iter().map(|pair| (pair.0 - batch.first) as usize);
            let found = inputs(array, rows, columns[at].kind() == Kind::Text)?;
            let mut cells = cells.lock().expect("lock poisoned");
            pairs.iter().zip(found).for_each(|(pair, cell)| cells[at][pair.1 as usize] = cell);
        }
        Ok(())
    })?;
    let cells = cells.into_inner().expect("lock poisoned");
    let present = |cells: Vec<i64>| cells.into_iter().map(|bits| f64::from_bits(bits as u64)).filter(|x| !x.is_nan());
    for (column, cells) in columns.iter().zip(&cells).filter(|(column, _)| column.kind() == Kind::Number) {
        inspect(column, &Vec::from_iter(present(sample.in_stored_order().map(|row| cells[row]).collect())));
    }
    let fit = |(column, cells): (&&Column, Vec<i64>)| match column.kind() {
        Kind::Text => fit_category(cells),
        Kind::Flag => Some(Scalar::Flag(mean(present(cells)))),
        _ => Some(Scalar::Number(RobustScaler::fit(present(cells).collect()))),
    };
    Ok(columns.iter().zip(cells).map(fit).collect())
}

/// Gives the most frequent values a one-hot column each. Returns `None` for free text, where the number of distinct
/// values is more than half the number of non-null values.
fn fit_category(mut hashes: Vec<i64>) -> Option<Scalar> {
    hashes.sort_unstable();
    let mut counts: Vec<(usize, i64)> = hashes.chunk_by(|a, b| a == b).map(|same| (same.len(), same[0])).collect();
    let filled = || counts.iter().filter(|(_, hash)| *hash != 0);
    if 2 * filled().count() > filled().map(|(count, _)| count).sum() {
        return None;
    }
    counts.sort_unstable_by(|a, b| b.cmp(a));
    let columns = counts.iter().map(|(_, hash)| *hash).zip(0..limits::CATEGORIES).collect();
    Some(Scalar::Category { columns, is_truncated: counts.len() > limits::CATEGORIES })
}

impl Scalar {
    pub(super) fn width(&self) -> usize {
        match self {
            Self::Category { columns, .. } => columns.len(),
            _ => 1,
        }
    }

    pub(super) fn is_category(&self) -> bool {
        matches!(self, Self::Category { .. })
    }

    /// Encodes values from [`inputs`] into `cells`, and returns how many missing numbers or booleans were replaced by
    /// the column's mean.
    pub(super) fn write<'a>(&self, inputs: &[i64], cells: impl Iterator<Item = &'a mut [f64]>) -> usize {
        let mut missing = 0;
        for (out, input) in cells.zip(inputs) {
            let value = f64::from_bits(*input as u64);
            match self {
                Self::Category { columns, .. } => {
                    out.fill(0.0);
                    columns.get(input).into_iter().for_each(|&column| out[column] = 1.0);
                }
                Self::Flag(share) => out[0] = if value.is_nan() { *share } else { value },
                Self::Number(scale) => out[0] = if value.is_nan() { 0.0 } else { scale.apply(value) },
            }
            missing += usize::from(value.is_nan() && !self.is_category());
        }
        missing
    }
}
