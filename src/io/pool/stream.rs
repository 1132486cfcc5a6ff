//! Pools from a program's memory: a stream that can be read only once, and rows that have no id but their position.

use std::path::PathBuf;

use arrow_array::RecordBatch;

use super::encode::Encoder;
use super::files::Found;
use super::pandas::RangeIndex;
use super::part::Part;
use super::scan::row_bytes;
use super::{Pool, columns};
use crate::error::Result;
use crate::io::store::{Draft, Memory};
use crate::words::grouped;

/// A batch is encoded in slices of about this size.
const STEP_BYTES: usize = 4 << 20;

impl Pool {
    /// Copies the batches to Parquet, as a text pool is. Each run of batches with the same types is one part.
    pub(crate) fn of_stream(name: &str, batches: impl Iterator<Item = RecordBatch>) -> Result<Self> {
        let (mut batches, mut parts, memory) =
            (batches.filter(|batch| batch.num_rows() > 0).peekable(), Vec::new(), Memory::default());
        let mut rows = 0;
        while let Some(schema) = batches.peek().map(RecordBatch::schema) {
            let path = PathBuf::from(if rows == 0 {
                name.to_owned()
            } else {
                format!("{name} after its first {} rows", grouped(rows))
            });
            let file = Found { relative: format!("{rows:020}"), ..Found::named(&path) };
            let mut draft = Draft::in_memory(&memory, &path)?;
            let mut encoder = Encoder::new(&path, schema.clone(), draft.sink())?;
            while let Some(batch) = batches.next_if(|batch| batch.schema_ref().fields() == schema.fields()) {
                rows += batch.num_rows() as u64;
                // The writer holds all of a batch that it is given, however large.
                let step = (STEP_BYTES / row_bytes(&batch)).max(1);
                for start in (0..batch.num_rows()).step_by(step) {
                    encoder.write(&batch.slice(start, step.min(batch.num_rows() - start)))?;
                }
            }
            encoder.finish()?;
            let copy = draft.into_object()?;
            parts.push(Part::of_parquet(file, copy.clone(), copy)?);
        }
        if parts.is_empty() { Self::of_batches(name.as_ref(), []) } else { Self::of_parts(parts) }
    }

    pub(crate) fn numbered(mut self) -> Result<Self> {
        if self.columns.iter().all(|column| !column.name.eq_ignore_ascii_case("id")) {
            let mut first = 0;
            for part in &mut self.parts {
                let end = first + part.rows() as i64;
                part.range_index = Some(RangeIndex::of_positions(std::mem::replace(&mut first, end)..end));
            }
            self.columns = columns::gather(&self.parts)?;
        }
        Ok(self)
    }
}
