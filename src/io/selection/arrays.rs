//! Small conversions between Arrow types, which the other files of this folder share.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Float32Type;
use arrow_array::{Array, ArrayRef, RecordBatch, StructArray};
use arrow_schema::{DataType, Field, Schema};

use crate::error::Result;
use crate::method::math::Points;

/// The columns of a table, each with its name and type.
pub(crate) type NamedArrays = Vec<(Field, ArrayRef)>;

pub(super) fn named(name: impl Into<String>, array: ArrayRef) -> (Field, ArrayRef) {
    (Field::new(name, array.data_type().clone(), true), array)
}

pub(super) fn columns_of(batch: &RecordBatch) -> NamedArrays {
    batch.schema_ref().fields().iter().map(|field| field.as_ref().clone()).zip(batch.columns().to_vec()).collect()
}

pub(super) fn batch_of(columns: impl IntoIterator<Item = (Field, ArrayRef)>) -> Result<RecordBatch> {
    let (fields, arrays): (Vec<Field>, Vec<ArrayRef>) = columns.into_iter().unzip();
    Ok(RecordBatch::try_new(Arc::new(Schema::new(fields)), arrays)?)
}

pub(super) fn struct_array(fields: impl Iterator<Item = (String, ArrayRef)>) -> ArrayRef {
    let fields = fields.map(|(name, array)| named(name, array)).map(|(field, array)| (Arc::new(field), array));
    Arc::new(StructArray::from(Vec::from_iter(fields)))
}

/// Reads a column of vectors. Returns `None` unless they hold only finite numbers, and all have the same length.
pub(super) fn points(array: &ArrayRef) -> Option<Points> {
    let lists = arrow_cast::cast(array, &DataType::new_list(DataType::Float32, true)).ok()?;
    let lists = lists.as_list::<i32>();
    let (dims, values) = (lists.offsets().lengths().next()?, lists.values().as_primitive::<Float32Type>().values());
    let has_one_length = dims > 0 && lists.null_count() == 0 && lists.offsets().lengths().all(|length| length == dims);
    (has_one_length && values.iter().all(|x| x.is_finite()))
        .then(|| Points::new(dims, values[..lists.len() * dims].to_vec()))
}
