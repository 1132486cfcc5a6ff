//! Encodes record batches as uncompressed Parquet. This is used to make temporary copies of text files and streams, and
//! to hash record batches in memory.

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, OffsetSizeTrait, RecordBatch};
use arrow_schema::{DataType, Schema, SchemaRef};
use parquet::arrow::ArrowWriter;
use parquet::errors::ParquetError;
use parquet::file::properties::{EnabledStatistics, WriterProperties};

use crate::error::{Error, Result};
use crate::io::store::{Draft, Memory, Object, caught};

/// A row group is ended when it reaches this size, which limits the writer's memory use.
const MAX_GROUP_BYTES: usize = 32 << 20;
/// A large batch is written in slices of about this size, because the writer buffers the whole of each batch.
const SLICE_BYTES: usize = 4 << 20;

pub(super) struct Encoder<W: Write + Send> {
    writer: ArrowWriter<W>,
    schema: SchemaRef,
    /// The name of the data in error messages.
    name: PathBuf,
}

fn schema_error(problem: &str, name: &Path) -> Error {
    Error::input(problem, "Give batches with one schema, of types that Parquet can hold.").in_file(name)
}

fn write_error(cause: ParquetError, name: &Path) -> Error {
    Error::io("copy", name, &io::Error::other(cause))
}

/// The batch without the columns that Parquet cannot hold, such as unions and structs with no fields. Their names are
/// added to `dropped`.
pub(super) fn storable(mut batch: RecordBatch, dropped: &mut BTreeSet<String>) -> RecordBatch {
    let fits = |schema: SchemaRef| caught(|| ArrowWriter::try_new(io::sink(), schema, None)).is_ok();
    if !fits(batch.schema()) {
        for (index, field) in batch.schema().fields().iter().enumerate().rev() {
            if !fits(Schema::new([field.clone()]).into()) {
                dropped.insert(field.name().clone());
                batch.remove_column(index);
            }
        }
    }
    batch
}

impl<W: Write + Send> Encoder<W> {
    pub(super) fn new(name: &Path, schema: SchemaRef, sink: W) -> Result<Self> {
        let plain =
            WriterProperties::builder().set_dictionary_enabled(false).set_statistics_enabled(EnabledStatistics::None);
        let writer = caught(|| ArrowWriter::try_new(sink, schema.clone(), Some(plain.build())))
            .map_err(|_| schema_error("a column's type cannot be stored", name))?;
        Ok(Self { writer, schema, name: name.to_owned() })
    }

    /// Fails unless the batch has the encoder's column names and types, and has nulls only in nullable columns.
    pub(super) fn check_schema(&self, batch: &RecordBatch) -> Result<()> {
        let (ours, theirs) = (self.schema.fields(), batch.schema_ref().fields());
        let fits = |at: usize| {
            let alike = ours[at].name() == theirs[at].name() && ours[at].data_type() == theirs[at].data_type();
            alike && (ours[at].is_nullable() || batch.column(at).null_count() == 0)
        };
        if ours.len() != theirs.len() || !(0..ours.len()).all(fits) {
            return Err(schema_error("the batches' schemas differ", &self.name));
        }
        Ok(())
    }

    pub(super) fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.writer.write(batch).map_err(|cause| write_error(cause, &self.name))?;
        if self.writer.in_progress_size() > MAX_GROUP_BYTES {
            self.writer.flush().map_err(|cause| write_error(cause, &self.name))?;
        }
        Ok(())
    }

    pub(super) fn finish(self) -> Result<()> {
        self.writer.close().map(drop).map_err(|cause| write_error(cause, &self.name))
    }
}

/// Writes batches to a temporary Parquet file in `memory`, and opens it. Error messages call the file `name`.
pub(super) fn temporary_copy(
    memory: &Memory,
    name: &Path,
    schema: SchemaRef,
    batches: impl Iterator<Item = RecordBatch>,
) -> Result<Object> {
    let mut draft = Draft::in_memory(memory, name)?;
    let mut encoder = Encoder::new(name, schema, draft.sink())?;
    for batch in batches {
        let rows = (SLICE_BYTES / row_bytes(&batch)).max(1);
        slices(batch, rows).try_for_each(|slice| encoder.write(&slice))?;
    }
    encoder.finish()?;
    draft.into_object()
}

/// Splits a batch into slices of `step` rows, without copying.
pub(super) fn slices(batch: RecordBatch, step: usize) -> impl Iterator<Item = RecordBatch> {
    let rows = batch.num_rows();
    (0..rows).step_by(step).map(move |start| batch.slice(start, step.min(rows - start)))
}

/// Estimates the bytes in one row. Arrow's own measure would overstate this for a slice, because it counts the whole
/// underlying array.
pub(super) fn row_bytes(batch: &RecordBatch) -> usize {
    fn span<O: OffsetSizeTrait>(offsets: &[O]) -> usize {
        (offsets[offsets.len() - 1] - offsets[0]).as_usize()
    }
    fn bytes(array: &ArrayRef) -> usize {
        match array.data_type() {
            DataType::Struct(_) => array.as_struct().columns().iter().map(bytes).sum(),
            DataType::FixedSizeList(..) => bytes(array.as_fixed_size_list().values()),
            DataType::List(_) => size_of::<f64>() * span(array.as_list::<i32>().value_offsets()),
            DataType::LargeList(_) => size_of::<f64>() * span(array.as_list::<i64>().value_offsets()),
            DataType::Utf8 => span(array.as_string::<i32>().value_offsets()),
            DataType::LargeUtf8 => span(array.as_string::<i64>().value_offsets()),
            _ => size_of::<f64>() * array.len(),
        }
    }
    1 + batch.columns().iter().map(bytes).sum::<usize>() / batch.num_rows().max(1)
}
