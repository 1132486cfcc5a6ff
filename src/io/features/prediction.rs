//! Reads a model's score: its value in the kept rows, and its mean over the whole pool.

use std::sync::Mutex;

use super::{Wanted, scalars};
use crate::error::{Error, Result};
use crate::io::pool::columns::Kind;
use crate::io::pool::{Column, Pool};
use crate::method::math::ExactSum;
use crate::method::prediction::Prediction;

pub(crate) fn column<'a>(pool: &'a Pool, name: &str) -> Result<&'a Column> {
    let column = pool.column("[[prediction]]", name)?;
    column.check_everywhere("")?;
    column.check_typo("Mend the cell, or drop [[prediction]].")?;
    if matches!(column.kind(), Kind::Number | Kind::Flag) {
        return Ok(column);
    }
    let problem =
        format!("[[prediction]] needs a number or a boolean, and this column is {}", column.field.data_type());
    Err(pool.name_source(
        Error::input(problem, "Give the model's score. A predicted class can go in [[features]].").in_column(name),
    ))
}

/// The mean is weighted by `size`, if there is one. `invalid` holds the positions, ascending, of rows that are left out.
pub(crate) fn read(
    pool: &Pool,
    column: &Column,
    size: Option<&Column>,
    positions: &[u64],
    invalid: &[u64],
) -> Result<Prediction> {
    let wanted = Wanted::new(positions);
    let state = Mutex::new((vec![0.0; positions.len()], ExactSum::default(), ExactSum::default()));
    pool.scan(&[column].into_iter().chain(size).collect::<Vec<_>>(), |batch| {
        let values = scalars::numbers(&batch.arrays[0])?;
        let sizes = batch.arrays.get(1).map(|sizes| scalars::numbers(sizes)).transpose()?;
        let (kept, sum, all_sizes) = &mut *state.lock().expect("no holder panics");
        for (at, &value) in values.iter().enumerate() {
            let position = batch.first + at as u64;
            if invalid.binary_search(&position).is_ok() {
                continue;
            }
            let size = sizes.as_ref().map_or(1.0, |sizes| sizes[at]);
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
    let (values, sum, all_sizes) = state.into_inner().expect("no holder panics");
    let rows = pool.rows() - invalid.len() as u64;
    let mean = sum.over(rows) / size.map_or(1.0, |_| all_sizes.over(rows));
    Ok(Prediction::new(values, pool.totals.as_ref().and_then(|totals| totals.prediction_mean).unwrap_or(mean)))
}
