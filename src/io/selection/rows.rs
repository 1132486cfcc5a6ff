//! The columns that heatball adds to the selected rows.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, Float64Type, Int32Type};
use arrow_array::{Array, ArrayRef, Float64Array, Int32Array, RecordBatch, StringArray};
use arrow_schema::{DataType, Field};

use crate::error::{Error, Result};
use crate::io::pool::vector_array;
use crate::method::design::Status;
use crate::method::math::Points;

const STATUSES: [(Status, &str); 3] =
    [(Status::Active, "active"), (Status::Left, "left"), (Status::Skipped, "skipped")];

#[derive(Clone, Debug)]
pub(crate) struct Rows {
    pub(crate) weights: Vec<f64>,
    pub(crate) rounds: Vec<i32>,
    pub(crate) statuses: Vec<Status>,
    pub(crate) cohorts: Vec<u32>,
    pub(crate) points: Points,
    pub(crate) predictions: Option<Vec<f64>>,
}

impl Rows {
    pub(crate) const NAMES: [&str; 6] =
        ["sample_weight", "sample_round", "sample_status", "sample_cohort", "sample_point", "sample_prediction"];

    pub(crate) fn columns(&self) -> impl Iterator<Item = (Field, ArrayRef)> {
        let mut arrays: Vec<ArrayRef> = vec![
            Arc::new(Float64Array::from(self.weights.clone())),
            Arc::new(Int32Array::from(self.rounds.clone())),
            Arc::new(StringArray::from_iter_values(self.statuses.iter().map(|&status| STATUSES[status as usize].1))),
            Arc::new(Int32Array::from_iter_values(self.cohorts.iter().map(|&cohort| cohort as i32))),
            vector_array(self.points.values().to_vec(), self.points.dims()),
        ];
        arrays.extend(self.predictions.clone().map(|values| Arc::new(Float64Array::from(values)) as ArrayRef));
        Self::NAMES
            .into_iter()
            .zip(arrays)
            .map(|(name, array)| (Field::new(name, array.data_type().clone(), true), array))
    }

    /// Reads the columns back, and checks what every selection promises.
    pub(super) fn of_batch(batch: &RecordBatch) -> Result<Self> {
        let [weight, round, status, cohort, point, prediction] = Self::NAMES;
        let wrong = |name: &str| {
            Error::input("the column is missing or was changed", "Use the selection as heatball wrote it.")
                .in_column(name)
        };
        let column = |name: &str, data_type: &DataType| {
            let array = batch.column_by_name(name).and_then(|array| arrow_cast::cast(array, data_type).ok());
            array.filter(|array| array.null_count() == 0).ok_or_else(|| wrong(name))
        };
        let floats = |name: &str| {
            let values = column(name, &DataType::Float64)?.as_primitive::<Float64Type>().values().to_vec();
            if values.iter().all(|value| value.is_finite()) { Ok(values) } else { Err(wrong(name)) }
        };
        let counts = |name: &str| {
            let values = column(name, &DataType::Int32)?.as_primitive::<Int32Type>().values().to_vec();
            if values.iter().all(|value| (0..1 << 30).contains(value)) { Ok(values) } else { Err(wrong(name)) }
        };
        let weights = floats(weight)?;
        if weights.iter().any(|&weight| weight < 0.0) || (weights.iter().sum::<f64>() - 1.0).abs() > 1e-6 {
            let remedy = "If rows were removed, use the whole selection: rows without a label are allowed for.";
            return Err(Error::input("the weights are not 0 or more with a sum of 1", remedy).in_column(weight));
        }
        let known = |name: Option<&str>| {
            STATUSES.iter().find(|known| Some(known.1) == name).map(|known| known.0).ok_or_else(|| wrong(status))
        };
        let lists = column(point, &DataType::new_list(DataType::Float32, true))?;
        let (lists, dims) = (lists.as_list::<i32>(), lists.as_list::<i32>().value_length(0));
        let values = lists.values().as_primitive::<Float32Type>().values();
        if dims == 0
            || lists.offsets().lengths().any(|length| length != dims as usize)
            || !values.iter().all(|x| x.is_finite())
        {
            return Err(wrong(point));
        }
        Ok(Self {
            rounds: counts(round)?,
            statuses: column(status, &DataType::Utf8)?.as_string::<i32>().iter().map(known).collect::<Result<_>>()?,
            cohorts: counts(cohort)?.into_iter().map(|cohort| cohort as u32).collect(),
            points: Points::new(dims as usize, values[..weights.len() * dims as usize].to_vec()),
            predictions: batch.column_by_name(prediction).map(|_| floats(prediction)).transpose()?,
            weights,
        })
    }
}
