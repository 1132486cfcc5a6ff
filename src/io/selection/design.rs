//! The struct column `sample_design`, which holds what later runs and estimates need to know about how each selected
//! row was drawn. [`SelectedRow`] explains the fields.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type};
use arrow_array::{ArrayRef, BooleanArray, Float64Array, Int32Array, Int64Array};
use arrow_schema::DataType;

use crate::limits;
use crate::method::design::{FirstPhaseRow, LastPresence, Membership, SelectedRow};

/// These fields are read only if they are there, since older files lack them.
const LATER_FIELDS: [&str; 7] =
    ["counts_alone", "last_expansion", "last_size", "rewritten_in", "first_probability", "first_group", "learnt_rate"];
const FIELDS: [&str; 6] = ["expansion", "keep_probability", "size", "group", "score", "expected"];
/// These fields are there only if the rows were drawn in units.
const UNIT_FIELDS: [&str; 5] = ["unit", "segment", "place", "probability_in_segment", "measure_per_size"];

pub(super) fn array(rows: &[SelectedRow]) -> ArrayRef {
    let floats =
        |of: fn(&SelectedRow) -> Option<f64>| Arc::new(Float64Array::from_iter(rows.iter().map(of))) as ArrayRef;
    let arrays = [
        floats(|row| Some(row.expansion)),
        floats(|row| Some(row.keep_probability)),
        floats(|row| Some(row.size)),
        Arc::new(Int32Array::from_iter_values(rows.iter().map(|row| row.group as i32))),
        floats(|row| row.score),
        floats(|row| row.expected),
    ];
    let later: [ArrayRef; LATER_FIELDS.len()] = [
        Arc::new(BooleanArray::from_iter(rows.iter().map(|row| Some(row.counts_alone)))),
        floats(|row| Some(row.last_presence?.expansion)),
        floats(|row| Some(row.last_presence?.size)),
        Arc::new(Int32Array::from_iter(rows.iter().map(|row| row.rewritten_in))),
        floats(|row| Some(row.first_phase?.probability)),
        Arc::new(Int32Array::from_iter(rows.iter().map(|row| Some(row.first_phase?.group as i32)))),
        floats(|row| row.learnt_rate),
    ];
    let names = FIELDS.into_iter().chain(LATER_FIELDS).map(String::from);
    super::arrays::struct_array(names.zip(arrays.into_iter().chain(later)).chain(membership_arrays(rows)))
}

/// The [`UNIT_FIELDS`], or nothing if the rows were not drawn in units.
fn membership_arrays(rows: &[SelectedRow]) -> impl Iterator<Item = (String, ArrayRef)> {
    let members = Vec::from_iter(rows.iter().filter_map(|row| row.membership));
    let integers =
        |of: fn(&Membership) -> i64| Arc::new(Int64Array::from_iter_values(members.iter().map(of))) as ArrayRef;
    let floats =
        |of: fn(&Membership) -> f64| Arc::new(Float64Array::from_iter_values(members.iter().map(of))) as ArrayRef;
    let arrays = [
        integers(|own| own.unit),
        integers(|own| own.segment),
        integers(|own| own.place.into()),
        floats(|own| own.probability),
        floats(|own| own.measure_per_size),
    ];
    UNIT_FIELDS.map(String::from).into_iter().zip(arrays).filter(move |_| !members.is_empty())
}

/// Each row's part in its unit, if the column has valid [`UNIT_FIELDS`].
fn memberships(array: &ArrayRef) -> Option<Vec<Membership>> {
    let [units, segments, places, probabilities, measures] =
        UNIT_FIELDS.map(|name| array.as_struct_opt()?.column_by_name(name));
    let [units, segments, places] = [units, segments, places].map(|own| own?.as_primitive_opt::<Int64Type>());
    let positive = |column: Option<&ArrayRef>, row: usize| {
        Some(column?.as_primitive_opt::<Float64Type>()?.value(row)).filter(|&own| own > 0.0 && own.is_finite())
    };
    let member = |row: usize| {
        Some(Membership {
            unit: units?.value(row),
            segment: segments?.value(row),
            place: places?.value(row) as u32,
            probability: positive(probabilities, row)?.min(1.0),
            measure_per_size: positive(measures, row)?,
        })
    };
    (0..array.len()).map(member).collect()
}

/// Fills in the rows from the column. Returns `None` if the column is not as heatball wrote it.
pub(super) fn read(array: &ArrayRef, rows: &mut [SelectedRow], groups: usize) -> Option<()> {
    let field = |name: &str| {
        let values = arrow_cast::cast(array.as_struct_opt()?.column_by_name(name)?, &DataType::Float64).ok()?;
        let values: Vec<Option<f64>> = values.as_primitive::<Float64Type>().iter().collect();
        values.iter().flatten().all(|value| (0.0..f64::INFINITY).contains(value)).then_some(values)
    };
    let fields = FIELDS.into_iter().map(field).collect::<Option<Vec<_>>>()?;
    let later = LATER_FIELDS.map(|name| field(name).unwrap_or_else(|| vec![None; rows.len()]));
    rows.iter_mut().zip(memberships(array).into_iter().flatten()).for_each(|(row, own)| row.membership = Some(own));
    for (index, row) in rows.iter_mut().enumerate() {
        let [expansion, keep_probability, size, group, score, expected] =
            std::array::from_fn(|field| fields[field][index]);
        (row.expansion, row.keep_probability, row.size) = (expansion?, keep_probability?, size?);
        row.group = group.filter(|&group| group < groups as f64)? as u32;
        (row.score, row.expected) = (score, expected.filter(|&value| value > 0.0));
        let [counts_alone, expansion, size, rewritten_in, probability, group, learnt_rate] =
            std::array::from_fn(|field| later[field][index]);
        if let Some((probability, group)) = probability.zip(group) {
            (probability > 0.0 && probability <= 1.0 && group < limits::GROUPS as f64).then_some(())?;
            row.first_phase = Some(FirstPhaseRow { probability, group: group as u32 });
            // The column `sample_probability` covers both phases.
            row.probability = (row.probability / probability).min(1.0);
        }
        (row.counts_alone, row.rewritten_in) = (counts_alone == Some(1.0), rewritten_in.map(|round| round as i32));
        row.learnt_rate = learnt_rate.filter(|&rate| rate > 0.0);
        row.last_presence = expansion.zip(size).map(|(expansion, size)| LastPresence { expansion, size });
    }
    Some(())
}
