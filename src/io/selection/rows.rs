//! The columns that heatball adds to the selected rows, such as `sample_weight`. `docs/reference/selection.md` describes each.

use std::collections::HashSet;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int32Type};
use arrow_array::{Array, ArrayRef, Float64Array, Int32Array, RecordBatch, StringArray};
use arrow_schema::{DataType, Field};

use super::arrays::{named, points};
use super::meta::Meta;
use super::{balance, design};
use crate::error::{Error, Result};
use crate::io::pool::ids::hash;
use crate::io::pool::vector_array;
use crate::method::auxiliary::AuxiliaryColumn;
use crate::method::design::{Design, SelectedRow, Status};
use crate::method::sample::Sample;

const STATUSES: [(Status, &str); 3] =
    [(Status::Active, "active"), (Status::Left, "left"), (Status::Skipped, "skipped")];
pub(crate) const WEIGHT: &str = "sample_weight";
pub(crate) const ROUND: &str = "sample_round";
pub(crate) const POINT: &str = "sample_point";
pub(super) const BALANCE: &str = "sample_balance";
pub(crate) const STRATUM: &str = "sample_stratum";
pub(crate) const UNIT: &str = "sample_unit";
pub(crate) const NAMES: [&str; 11] = [
    WEIGHT,
    ROUND,
    "sample_status",
    "sample_cohort",
    POINT,
    "sample_prediction",
    "sample_probability",
    "sample_design",
    BALANCE,
    STRATUM,
    UNIT,
];
/// How many of [`NAMES`], counted from the start, existed in versions 1 and 2 of the file format.
pub(super) const IN_OLDER_FORMATS: [usize; 2] = [6, 9];

pub(crate) fn columns(sample: &Sample) -> impl Iterator<Item = (Field, ArrayRef)> {
    let (rows, all) = (|| sample.design.rows.iter(), Vec::from_iter(0..sample.weights.len()));
    let integers = |values: Vec<u32>, first| {
        Arc::new(Int32Array::from_iter_values(values.iter().map(|&own| own as i32 + first))) as ArrayRef
    };
    let arrays: [Option<ArrayRef>; NAMES.len()] = [
        Some(Arc::new(Float64Array::from(sample.weights.clone()))),
        Some(Arc::new(Int32Array::from_iter_values(rows().map(|row| row.round)))),
        Some(Arc::new(StringArray::from_iter_values(rows().map(|row| STATUSES[row.status as usize].1)))),
        Some(Arc::new(Int32Array::from_iter_values(rows().map(|row| row.cohort as i32)))),
        Some(vector_array(sample.points.values().to_vec(), sample.points.dims())),
        sample.auxiliary.first().map(|column| Arc::new(Float64Array::from(column.values.clone())) as ArrayRef),
        Some(Arc::new(Float64Array::from_iter(rows().map(|row| {
            (!row.probability_is_assumed)
                .then_some(row.probability * row.first_phase.map_or(1.0, |own| own.probability))
        })))),
        Some(design::array(&sample.design.rows)),
        sample.balance.as_ref().map(balance::array),
        Some(integers(sample.design.stratum_numbers(&all), 0)),
        sample.design.units.map(|_| integers(sample.design.unit_numbers(all), 1)),
    ];
    NAMES.into_iter().zip(arrays).filter_map(|(name, array)| Some(named(name, array?)))
}

/// Reads the columns back, and checks that they are as heatball wrote them. For an older version of the file format,
/// `migrate` must complete the result.
pub(super) fn sample(batch: &RecordBatch, meta: &Meta, ids: &[String]) -> Result<Sample> {
    let [weight, round, status, cohort, point, prediction, probability, design, balanced, ..] = NAMES;
    let (record, summary) = (&meta.design, &meta.summary);
    let wrong = |name: &str| {
        Error::input("the column is missing or was changed", "Use the original selection file, unmodified.")
            .in_column(name)
    };
    let cast =
        |name: &str, data_type| batch.column_by_name(name).and_then(|array| arrow_cast::cast(array, &data_type).ok());
    let complete = |name: &str, data_type| {
        cast(name, data_type).filter(|array| array.null_count() == 0).ok_or_else(|| wrong(name))
    };
    let floats = |name: &str| {
        let values = complete(name, DataType::Float64)?.as_primitive::<Float64Type>().values().to_vec();
        if values.iter().all(|value| value.is_finite()) { Ok(values) } else { Err(wrong(name)) }
    };
    let counts = |name: &str| {
        let values = complete(name, DataType::Int32)?.as_primitive::<Int32Type>().values().to_vec();
        if values.iter().all(|value| (0..1 << 30).contains(value)) { Ok(values) } else { Err(wrong(name)) }
    };

    let weights = floats(weight)?;
    if weights.iter().any(|&weight| weight < 0.0) || (weights.iter().sum::<f64>() - 1.0).abs() > 1e-6 {
        let remedy = "If rows were removed, use the whole selection: heatball adjusts for rows without a label.";
        return Err(Error::input("the weights must be non-negative and sum to 1", remedy).in_column(weight));
    }
    let probabilities: Vec<Option<f64>> = match cast(probability, DataType::Float64) {
        None if meta.format == 1 => vec![None; ids.len()],
        found => found.ok_or_else(|| wrong(probability))?.as_primitive::<Float64Type>().iter().collect(),
    };
    if !probabilities.iter().flatten().all(|&value| value > 0.0 && value <= 1.0) {
        return Err(wrong(probability));
    }
    let (rounds, cohorts, statuses) = (counts(round)?, counts(cohort)?, complete(status, DataType::Utf8)?);
    let row = |(index, name): (usize, Option<&str>)| {
        Ok(SelectedRow {
            hash: hash(&ids[index]),
            round: rounds[index],
            status: STATUSES.iter().find(|known| Some(known.1) == name).ok_or_else(|| wrong(status))?.0,
            cohort: cohorts[index] as u32,
            probability: probabilities[index].unwrap_or(ids.len() as f64 / summary.rows as f64),
            probability_is_assumed: probabilities[index].is_none(),
            ..SelectedRow::default()
        })
    };
    let mut rows = statuses.as_string::<i32>().iter().enumerate().map(row).collect::<Result<Vec<_>>>()?;
    let groups = record.totals.groups.len();
    if meta.format >= 3 || !record.is_self_weighting {
        let column =
            batch.column_by_name(design).filter(|_| record.strata.iter().all(|own| (own.group as usize) < groups));
        column.and_then(|array| design::read(array, &mut rows, groups)).ok_or_else(|| wrong(design))?;
    }
    if rows.iter().any(|row| row.membership.is_some() != record.units.is_some()) {
        return Err(wrong(design));
    }
    let pool_mean = record.auxiliary_means.first().copied().unwrap_or(0.0);
    let auxiliary = batch.column_by_name(prediction).map(|_| floats(prediction)).transpose()?;
    let balance = batch
        .column_by_name(balanced)
        .map(|array| balance::read(array, &record.imbalances).ok_or_else(|| wrong(balanced)));
    Ok(Sample {
        design: Design {
            rows,
            strata: record.strata.clone(),
            totals: record.totals.clone(),
            frame_rows: summary.graph_rows,
            pool_rows: summary.rows,
            scheme: record.scheme,
            unlabellable_share: record.unlabellable_share,
            departure_evidence: record.departure_evidence,
            is_self_weighting: record.is_self_weighting,
            first_phase: record.first_phase.clone(),
            units: record.units,
            pool_is_a_sample: false,
        },
        weights,
        rule: record.weights,
        without_kernel: record.without_kernel,
        points: batch.column_by_name(point).and_then(points).ok_or_else(|| wrong(point))?,
        auxiliary: auxiliary.into_iter().map(|values| AuxiliaryColumn { values, pool_mean }).collect(),
        balance: balance.transpose()?,
        converged: true,
    })
}

/// Puts `pool_` before the name of each column that has one of the `reserved` names. Returns the old and new names.
pub(crate) fn rename_clashes(columns: &mut [(Field, ArrayRef)], reserved: &[&str]) -> Vec<(String, String)> {
    let mut taken: HashSet<String> = columns.iter().map(|(field, _)| field.name().clone()).collect();
    let mut renamed = Vec::new();
    for (field, _) in columns.iter_mut().filter(|(field, _)| reserved.contains(&field.name().as_str())) {
        let mut name = field.name().clone();
        while !taken.insert(name.clone()) {
            name.insert_str(0, "pool_");
        }
        renamed.push((field.name().clone(), name.clone()));
        field.set_name(name);
    }
    renamed
}
