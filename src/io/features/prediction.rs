//! Reads a model's score: its value in the kept rows, and its mean over the whole pool.

use std::sync::Mutex;

use super::{Wanted, scalars};
use crate::error::{Error, Result};
use crate::io::pool::columns::Kind;
use crate::io::pool::{Column, Pool};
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

/// `invalid` holds the positions, ascending, of rows that are left out of the pool.
pub(crate) fn read(pool: &Pool, column: &Column, positions: &[u64], invalid: &[u64]) -> Result<Prediction> {
    let (wanted, state) = (Wanted::new(positions), Mutex::new((vec![0.0; positions.len()], ExactSum::default())));
    pool.scan(&[column], |batch| {
        let values = scalars::numbers(&batch.arrays[0])?;
        let (kept, sum) = &mut *state.lock().expect("no holder panics");
        for (position, &value) in
            (batch.first..).zip(&values).filter(|(position, _)| invalid.binary_search(position).is_err())
        {
            if value.is_nan() {
                let error = Error::input(
                    "the prediction is missing or not finite",
                    "Give every row a score, or drop [[prediction]].",
                );
                return Err(pool.locate(position, error.in_column(&column.name)));
            }
            sum.add(value);
        }
        wanted
            .within(batch.first, batch.rows)
            .iter()
            .for_each(|pair| kept[pair.1 as usize] = values[(pair.0 - batch.first) as usize]);
        Ok(())
    })?;
    let (values, sum) = state.into_inner().expect("no holder panics");
    let mean = pool
        .totals
        .as_ref()
        .and_then(|totals| totals.prediction_mean)
        .unwrap_or(sum.over(pool.rows() - invalid.len() as u64));
    Ok(Prediction { values, mean })
}

/// A sum that does not depend on the order of its terms: an integer for each binary exponent.
struct ExactSum(Vec<i128>);

impl Default for ExactSum {
    fn default() -> Self {
        Self(vec![0; 2048])
    }
}

impl ExactSum {
    fn add(&mut self, value: f64) {
        let exponent = (value.to_bits() >> 52 & 2047) as usize;
        let mantissa = i128::from(value.to_bits() & ((1 << 52) - 1) | u64::from(exponent > 0) << 52);
        self.0[exponent.max(1)] += if value < 0.0 { -mantissa } else { mantissa };
    }

    fn over(&self, count: u64) -> f64 {
        let term =
            |(&sum, exponent): (&i128, i32)| sum as f64 / count as f64 * f64::EPSILON * 2f64.powi(exponent - 1023);
        self.0.iter().zip(0..).filter(|(sum, _)| **sum != 0).map(term).sum::<f64>() + 0.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_mean_survives_cancellation() {
        let mut sum = ExactSum::default();
        [1e300, 0.75, -1e300, 2.25].into_iter().for_each(|value| sum.add(value));
        assert_eq!(sum.over(4), 0.75);
    }
}
