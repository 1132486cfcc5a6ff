//! Reads the column that the `prediction` option names, which holds an outside model's output for every row of the
//! user's table (the *pool*). It is an auxiliary variable: the sample's weights are later calibrated to its mean over
//! the pool.

use std::sync::Mutex;

use super::{Wanted, scalars};
use crate::error::{Error, Result};
use crate::io::pool::columns::Kind;
use crate::io::pool::{Column, Pool};
use crate::method::auxiliary::AuxiliaryColumn;
use crate::method::math::ExactSum;

pub(crate) fn column<'a>(pool: &'a Pool, name: &str) -> Result<&'a Column> {
    let is_numeric = |column: &Column| matches!(column.kind(), Kind::Number | Kind::Flag);
    let remedy = "Give the model's score. A predicted class can go in [[features]].";
    super::design::column(pool, "[[prediction]]", name, is_numeric, "a number or a boolean", remedy)
}

/// Reads the values at these `positions` (indices among all rows of the pool), and the mean over the pool. The mean is
/// weighted by the `size` column, if there is one. The rows at the `invalid` positions, which ascend, are left out of
/// it.
pub(crate) fn read(
    pool: &Pool,
    column: &Column,
    size: Option<&Column>,
    positions: &[u64],
    invalid: &[u64],
) -> Result<AuxiliaryColumn> {
    let wanted = Wanted::new(positions);
    let state = Mutex::new((vec![0.0; positions.len()], ExactSum::default(), ExactSum::default()));
    pool.scan(&[column].into_iter().chain(size).collect::<Vec<_>>(), |batch| {
        let values = scalars::numbers(&batch.arrays[0])?;
        let sizes = batch.arrays.get(1).map(|sizes| scalars::numbers(sizes)).transpose()?;
        let (kept, sum, all_sizes) = &mut *state.lock().expect("lock poisoned");
        for (index, &value) in values.iter().enumerate() {
            let position = batch.first + index as u64;
            if invalid.binary_search(&position).is_ok() {
                continue;
            }
            let size = sizes.as_ref().map_or(1.0, |sizes| sizes[index]);
            if !(value * size).is_finite() {
                let error = Error::input(
                    "the prediction is missing or not finite",
                    "Give every row a score, or drop [[prediction]].",
                );
                return Err(pool.locate(position, error.in_column(&column.name)));
            }
            sum.add(value * size);
            all_sizes.add(size);
        }
        for &(position, row) in wanted.within(batch.first, batch.rows) {
            kept[row as usize] = values[(position - batch.first) as usize];
        }
        Ok(())
    })?;
    let (values, sum, all_sizes) = state.into_inner().expect("lock poisoned");
    let rows = pool.rows() - invalid.len() as u64;
    let mean = sum.divided_by(rows) / size.map_or(1.0, |_| all_sizes.divided_by(rows));
    // If these rows are only a subsample that the Spark job made, it stored the mean of the whole pool.
    Ok(AuxiliaryColumn {
        values,
        pool_mean: pool.totals.as_ref().and_then(|totals| totals.prediction_mean).unwrap_or(mean),
    })
}
