//! The struct column `sample_balance`, from which an estimate works out how much variance was removed by *balancing*:
//! making the selected rows match the whole table in their features.
//!
//! Rows are compared by a *kernel*, a similarity function that is a sum of *terms*. The column has one field for each
//! term, with the numbers from which that term is computed for the row. It also holds the row's *block*: the number of
//! the part of the table within which the row was balanced. Those numbers are comparable only within a block.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int32Type;
use arrow_array::{ArrayRef, Int32Array};
use arrow_schema::DataType;

use super::arrays::{points, struct_array};
use crate::io::pool::vector_array;
use crate::method::kernel::balance::{Balance, Imbalance, Term};

const BLOCK: &str = "block";

pub(super) fn array(balance: &Balance) -> ArrayRef {
    let blocks = Int32Array::from_iter(balance.blocks.iter().map(|block| block.map(|block| block as i32)));
    let features = balance.features.iter().map(|(term, features)| {
        (format!("{term:?}").to_lowercase(), vector_array(features.values().to_vec(), features.dims()))
    });
    struct_array([(BLOCK.to_owned(), Arc::new(blocks) as ArrayRef)].into_iter().chain(features))
}

/// Returns `None` if the column is not as heatball wrote it.
pub(super) fn read(array: &ArrayRef, imbalances: &[Imbalance]) -> Option<Balance> {
    let (fields, mut features) = (array.as_struct_opt()?, BTreeMap::<Term, _>::new());
    for (name, lists) in fields.column_names().into_iter().zip(fields.columns()).filter(|field| field.0 != BLOCK) {
        features.insert(serde_json::from_value(name.into()).ok()?, points(lists)?);
    }
    let blocks = arrow_cast::cast(fields.column_by_name(BLOCK)?, &DataType::Int32).ok()?;
    let blocks = blocks.as_primitive::<Int32Type>().iter().map(|block| block.map(|block| block as u32)).collect();
    let balance = Balance { blocks, features, imbalances: imbalances.to_vec() };
    let has_every_term = |imbalance: &Imbalance| {
        balance.terms().iter().all(|term| imbalance.get(term).is_some_and(|&value| value >= 0.0))
    };
    let is_valid = balance.blocks.iter().flatten().all(|&block| (block as usize) < imbalances.len())
        && imbalances.iter().all(has_every_term);
    is_valid.then_some(balance)
}
