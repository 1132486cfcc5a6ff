//! The column `sample_balance`: each row's block, and its features for each term of the kernel.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int32Type;
use arrow_array::{ArrayRef, Int32Array, StructArray};
use arrow_schema::{DataType, Field};

use super::rows::points;
use crate::io::pool::vector_array;
use crate::method::kernel::balance::{Balance, Imbalance, Term};

const BLOCK: &str = "block";

pub(super) fn array(balance: &Balance) -> ArrayRef {
    let blocks = Int32Array::from_iter(balance.blocks.iter().map(|block| block.map(|block| block as i32)));
    let features = balance.features.iter().map(|(term, features)| {
        (format!("{term:?}").to_lowercase(), vector_array(features.values().to_vec(), features.dims()))
    });
    let field =
        |(name, array): (String, ArrayRef)| (Arc::new(Field::new(name, array.data_type().clone(), true)), array);
    let fields = [(BLOCK.to_owned(), Arc::new(blocks) as ArrayRef)].into_iter().chain(features);
    Arc::new(StructArray::from(fields.map(field).collect::<Vec<_>>()))
}

/// `None` if the column is not as it was written.
pub(super) fn read(array: &ArrayRef, imbalances: &[Imbalance]) -> Option<Balance> {
    let (fields, mut features) = (array.as_struct_opt()?, BTreeMap::<Term, _>::new());
    for (name, lists) in fields.column_names().into_iter().zip(fields.columns()).filter(|field| field.0 != BLOCK) {
        features.insert(serde_json::from_value(name.into()).ok()?, points(lists)?);
    }
    let blocks = arrow_cast::cast(fields.column_by_name(BLOCK)?, &DataType::Int32).ok()?;
    let blocks = blocks.as_primitive::<Int32Type>().iter().map(|block| block.map(|block| block as u32)).collect();
    let balance = Balance { blocks, features, imbalances: imbalances.to_vec() };
    let is_whole = |imbalance: &Imbalance| {
        balance.terms().iter().all(|term| imbalance.get(term).is_some_and(|&value| value >= 0.0))
    };
    let is_sound = balance.blocks.iter().flatten().all(|&block| (block as usize) < imbalances.len())
        && imbalances.iter().all(is_whole);
    is_sound.then_some(balance)
}
