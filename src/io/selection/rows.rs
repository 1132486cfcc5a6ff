//! The columns that heatball adds to the selected rows.

use std::collections::HashSet;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, Float64Type, Int32Type};
use arrow_array::{Array, ArrayRef, Float64Array, Int32Array, RecordBatch, StringArray};
use arrow_schema::{DataType, Field};

use super::{Meta, balance, expansions};
use crate::error::{Error, Result};
use crate::io::pool::ids::hash;
use crate::io::pool::vector_array;
use crate::method::design::{Design, Status, Unit};
use crate::method::math::Points;
use crate::method::sample::Sample;

const STATUSES: [(Status, &str); 3] =
    [(Status::Active, "active"), (Status::Left, "left"), (Status::Skipped, "skipped")];

pub(crate) const WEIGHT: &str = "sample_weight";
pub(crate) const ROUND: &str = "sample_round";
pub(super) const BALANCE: &str = "sample_balance";
pub(crate) const NAMES: [&str; 9] = [
    WEIGHT,
    ROUND,
    "sample_status",
    "sample_cohort",
    "sample_point",
    "sample_prediction",
    "sample_probability",
    "sample_design",
    BALANCE,
];

pub(crate) fn columns(sample: &Sample) -> impl Iterator<Item = (Field, ArrayRef)> {
    let units = || sample.design.units.iter();
    let arrays: [Option<ArrayRef>; NAMES.len()] = [
        Some(Arc::new(Float64Array::from(sample.weights.clone()))),
        Some(Arc::new(Int32Array::from_iter_values(units().map(|unit| unit.round)))),
        Some(Arc::new(StringArray::from_iter_values(units().map(|unit| STATUSES[unit.status as usize].1)))),
        Some(Arc::new(Int32Array::from_iter_values(units().map(|unit| unit.cohort as i32)))),
        Some(vector_array(sample.points.values().to_vec(), sample.points.dims())),
        sample.predictions.clone().map(|values| Arc::new(Float64Array::from(values)) as ArrayRef),
        Some(Arc::new(Float64Array::from_iter(units().map(|unit| unit.probability)))),
        units().map(|unit| unit.expansion).collect::<Option<Vec<_>>>().map(|all| expansions::array(&all)),
        sample.balance.as_ref().map(balance::array),
    ];
    let named = |(name, array): (&str, Option<ArrayRef>)| {
        array.map(|array| (Field::new(name, array.data_type().clone(), true), array))
    };
    NAMES.into_iter().zip(arrays).filter_map(named)
}

/// Reads the columns back, and checks what every selection promises.
pub(super) fn sample(batch: &RecordBatch, meta: &Meta, ids: &[String]) -> Result<Sample> {
    let [weight, round, status, cohort, point, prediction, probability, design, balanced] = NAMES;
    let wrong = |name: &str| {
        Error::input("the column is missing or was changed", "Use the selection as heatball wrote it.").in_column(name)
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
    let (rounds, cohorts, statuses) = (counts(round)?, counts(cohort)?, column(status, &DataType::Utf8)?);
    let probabilities =
        batch.column_by_name(probability).and_then(|array| arrow_cast::cast(array, &DataType::Float64).ok());
    let probabilities: Vec<Option<f64>> =
        probabilities.ok_or_else(|| wrong(probability))?.as_primitive::<Float64Type>().iter().collect();
    if !probabilities.iter().flatten().all(|&value| value > 0.0 && value <= 1.0) {
        return Err(wrong(probability));
    }
    let expansions = match &meta.totals {
        Some(totals) => Some(
            batch
                .column_by_name(design)
                .and_then(|array| expansions::read(array, totals))
                .ok_or_else(|| wrong(design))?,
        ),
        None => None,
    };
    let unit = |(at, status): (usize, Option<&str>)| {
        Ok(Unit {
            hash: hash(&ids[at]),
            round: rounds[at],
            status: known(status)?,
            cohort: cohorts[at] as u32,
            probability: probabilities[at],
            expansion: expansions.as_ref().map(|all| all[at]),
        })
    };
    let design = Design {
        units: statuses.as_string::<i32>().iter().enumerate().map(unit).collect::<Result<_>>()?,
        strata: meta.strata.clone(),
        frame_rows: meta.summary.graph_rows,
        pool_rows: meta.summary.rows,
        scheme: meta.drawn,
        unlabellable_share: meta.unlabellable_share,
        totals: meta.totals.clone(),
    };
    Ok(Sample {
        design,
        rule: meta.weights,
        without_kernel: meta.without_kernel,
        points: batch.column_by_name(point).and_then(points).ok_or_else(|| wrong(point))?,
        balance: batch
            .column_by_name(balanced)
            .map(|array| balance::read(array, &meta.imbalances).ok_or_else(|| wrong(balanced)))
            .transpose()?,
        predictions: batch.column_by_name(prediction).map(|_| floats(prediction)).transpose()?,
        missed_prediction: meta.missed_prediction,
        converged: true,
        weights,
    })
}

/// `None` unless these are lists of finite numbers, all of one length.
pub(super) fn points(array: &ArrayRef) -> Option<Points> {
    let lists = arrow_cast::cast(array, &DataType::new_list(DataType::Float32, true)).ok()?;
    let lists = lists.as_list::<i32>();
    let (dims, values) = (lists.offsets().lengths().next()?, lists.values().as_primitive::<Float32Type>().values());
    let is_sound = dims > 0
        && lists.null_count() == 0
        && lists.offsets().lengths().all(|length| length == dims)
        && values.iter().all(|x| x.is_finite());
    is_sound.then(|| Points::new(dims, values[..lists.len() * dims].to_vec()))
}

/// Renames each of a pool's columns that has one of our `own` names, and gives the old and new names.
pub(crate) fn make_way(fields: &mut [&mut Field], own: &[&str]) -> Vec<(String, String)> {
    let mut taken: HashSet<String> = fields.iter().map(|field| field.name().clone()).collect();
    let mut renamed = Vec::new();
    for field in fields.iter_mut().filter(|field| own.contains(&field.name().as_str())) {
        let mut name = field.name().clone();
        while !taken.insert(name.clone()) {
            name.insert_str(0, "pool_");
        }
        renamed.push((field.name().clone(), name.clone()));
        field.set_name(name);
    }
    renamed
}
