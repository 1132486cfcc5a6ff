//! A *snapshot* records a selection (the rows chosen for labelling) as it was after an earlier *round* (a run that
//! added rows), so that the estimates of that time can be made again.
//!
//! A snapshot is two small Parquet files in memory. One has the metadata, heatball's own columns, and any column copied
//! from the user's table whose values changed before the next snapshot. The other has `sample_balance`, a large column
//! that only refines variance estimates.

use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::Schema;
use bytes::Bytes;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::errors::{ParquetError, Result};

use super::arrays::{NamedArrays, columns_of};
use super::footer::KEY;
use super::meta::Meta;
use super::rows;
use crate::io::store::snappy;
use crate::method::sample::Sample;

/// A snapshot keeps this many points of the report's scatter plot of the user's table, which is enough for a rough
/// picture.
const MAP_ROWS: usize = 500;

#[derive(Clone, Debug)]
pub(super) struct Snapshot {
    pub(super) round: i32,
    pub(super) rows: Bytes,
    /// Empty if the selection had no `sample_balance`, or if it was dropped to save space.
    pub(super) balance: Bytes,
}

impl Snapshot {
    /// `changed` has the old values of the copied columns that the next round changes.
    pub(super) fn new(sample: &Sample, meta: &Meta, changed: NamedArrays) -> Result<Self> {
        let columns = changed.into_iter().chain(rows::columns(sample));
        let (balance, rest) = columns.partition(|(field, _)| field.name() == rows::BALANCE);
        let mut meta = meta.clone();
        meta.pool.files.clear();
        meta.overview.map.truncate(MAP_ROWS);
        meta.overview.judges.iter_mut().for_each(|judge| judge.groups.clear());
        let json = serde_json::to_string(&meta).map_err(std::io::Error::from)?;
        Ok(Self { round: meta.summary.round, rows: encode(rest, json)?, balance: encode(balance, String::new())? })
    }

    /// The names of the columns, and the metadata. It reads no rows.
    pub(super) fn header(&self) -> Result<(Vec<String>, String)> {
        let schema = ParquetRecordBatchReaderBuilder::try_new(self.rows.clone())?.schema().clone();
        let names = schema.fields().iter().map(|field| field.name().clone()).collect();
        Ok((names, schema.metadata().get(KEY).cloned().unwrap_or_default()))
    }

    /// Adds those of these columns that the snapshot does not hold yet.
    pub(super) fn add_columns(&mut self, mut more: NamedArrays) -> Result<()> {
        let (mut columns, meta) = decode(&self.rows)?;
        more.retain(|(field, _)| columns.iter().all(|own| own.0.name() != field.name()));
        let rows = columns.first().map_or(0, |own| own.1.len());
        columns.extend(more.into_iter().map(|(field, array)| (field, array.slice(0, rows))));
        encode(columns, meta).map(|bytes| self.rows = bytes)
    }
}

pub(super) fn encode(columns: NamedArrays, meta: String) -> Result<Bytes> {
    if columns.is_empty() {
        return Ok(Bytes::new());
    }
    let (fields, arrays): (Vec<_>, Vec<_>) = columns.into_iter().unzip();
    let batch = RecordBatch::try_new(Arc::new(Schema::new(fields).with_metadata([(KEY, meta)])), arrays)?;
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), Some(snappy().build()))?;
    writer.write(&batch)?;
    Ok(writer.into_inner()?.into())
}

/// The columns and the metadata of one of a snapshot's two parts.
pub(super) fn decode(bytes: &Bytes) -> Result<(NamedArrays, String)> {
    if bytes.is_empty() {
        return Ok(Default::default());
    }
    let builder = ParquetRecordBatchReaderBuilder::try_new(bytes.clone())?;
    let meta = builder.schema().metadata().get(KEY).cloned().unwrap_or_default();
    let rows = builder.metadata().file_metadata().num_rows() as usize;
    let batch = builder.with_batch_size(rows).build()?.next().ok_or_else(|| ParquetError::EOF("no rows".into()))??;
    Ok((columns_of(&batch), meta))
}
