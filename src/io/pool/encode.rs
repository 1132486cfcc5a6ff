//! Encodes record batches as plain Parquet: for the copy of a CSV file, and to hash batches in memory.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use parquet::arrow::ArrowWriter;
use parquet::errors::ParquetError;
use parquet::file::properties::{EnabledStatistics, WriterProperties};

use crate::error::{Error, Result};
use crate::io::store::caught;

/// A row group ends at this many bytes, which bounds what the writer holds.
const GROUP_BYTES: usize = 32 << 20;

pub(super) struct Encoder<W: Write + Send> {
    writer: ArrowWriter<W>,
    schema: SchemaRef,
    /// What errors call the batches.
    name: PathBuf,
}

fn unfit(problem: &str, name: &Path) -> Error {
    Error::input(problem, "Give batches with one schema, of types that Parquet can hold.").in_file(name)
}

fn failed(cause: ParquetError, name: &Path) -> Error {
    Error::io("copy", name, &io::Error::other(cause))
}

impl<W: Write + Send> Encoder<W> {
    pub(super) fn new(name: &Path, schema: SchemaRef, sink: W) -> Result<Self> {
        let plain =
            WriterProperties::builder().set_dictionary_enabled(false).set_statistics_enabled(EnabledStatistics::None);
        let writer = caught(|| ArrowWriter::try_new(sink, schema.clone(), Some(plain.build())))
            .map_err(|_| unfit("a column's type cannot be stored", name))?;
        Ok(Self { writer, schema, name: name.to_owned() })
    }

    pub(super) fn check_schema(&self, batch: &RecordBatch) -> Result<()> {
        let (ours, theirs) = (self.schema.fields(), batch.schema_ref().fields());
        let fits = |at: usize| {
            let alike = ours[at].name() == theirs[at].name() && ours[at].data_type() == theirs[at].data_type();
            alike && (ours[at].is_nullable() || batch.column(at).null_count() == 0)
        };
        if ours.len() != theirs.len() || !(0..ours.len()).all(fits) {
            return Err(unfit("the batches' schemas differ", &self.name));
        }
        Ok(())
    }

    pub(super) fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.writer.write(batch).map_err(|cause| failed(cause, &self.name))?;
        if self.writer.in_progress_size() > GROUP_BYTES {
            self.writer.flush().map_err(|cause| failed(cause, &self.name))?;
        }
        Ok(())
    }

    pub(super) fn finish(self) -> Result<()> {
        self.writer.close().map(drop).map_err(|cause| failed(cause, &self.name))
    }
}
