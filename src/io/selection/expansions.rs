//! The column `sample_design`: what each row stands for, where probabilities are unequal.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{ArrayRef, Float64Array, Int32Array, StructArray};
use arrow_schema::{DataType, Field};

use crate::method::design::Expansion;
use crate::method::design::importance::Totals;

const FIELDS: [&str; 6] = ["expansion", "keep_probability", "size", "group", "score", "expected"];

pub(super) fn array(all: &[Expansion]) -> ArrayRef {
    let floats = |of: fn(&Expansion) -> Option<f64>| Arc::new(Float64Array::from_iter(all.iter().map(of))) as ArrayRef;
    let arrays = [
        floats(|row| Some(row.factor)),
        floats(|row| Some(row.keep_probability)),
        floats(|row| Some(row.size)),
        Arc::new(Int32Array::from_iter_values(all.iter().map(|row| row.group as i32))),
        floats(|row| row.score),
        floats(|row| row.expected),
    ];
    let field = |(name, array): (&str, ArrayRef)| (Arc::new(Field::new(name, array.data_type().clone(), true)), array);
    Arc::new(StructArray::from(FIELDS.into_iter().zip(arrays).map(field).collect::<Vec<_>>()))
}

/// `None` if the column is not as it was written.
pub(super) fn read(array: &ArrayRef, totals: &Totals) -> Option<Vec<Expansion>> {
    let field = |name: &str| {
        let values = arrow_cast::cast(array.as_struct_opt()?.column_by_name(name)?, &DataType::Float64).ok()?;
        let values: Vec<Option<f64>> = values.as_primitive::<Float64Type>().iter().collect();
        values.iter().flatten().all(|value| (0.0..f64::INFINITY).contains(value)).then_some(values)
    };
    let [factors, keep_probabilities, sizes, groups, scores, expected] = FIELDS.map(field);
    let (factors, keep_probabilities, sizes, groups, scores, expected) =
        (factors?, keep_probabilities?, sizes?, groups?, scores?, expected?);
    let row = |at: usize| {
        let group = groups[at].filter(|&group| group < totals.groups.len() as f64)? as u32;
        Some(Expansion {
            factor: factors[at]?,
            keep_probability: keep_probabilities[at]?,
            size: sizes[at]?,
            group,
            score: scores[at],
            expected: expected[at].filter(|&value| value > 0.0),
        })
    };
    (0..array.len()).map(row).collect()
}
