//! The selection as it was after each of its latest rounds.
//!
//! A snapshot is two small Parquet files in memory. One has the metadata, our own columns, and any kept column that
//! changed before the next snapshot. The other has `sample_balance`, which is large and can be done without.

use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{Field, Schema};
use bytes::Bytes;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::errors::ParquetError;

use super::file::{KEY, unwritable};
use super::{Meta, Selection, join, rows};
use crate::error::{Error, Result};
use crate::io::pool::ids::texts;
use crate::io::store::{caught, snappy};

/// A month of nightly rounds.
const ROUNDS: usize = 31;
/// Beyond the latest, the snapshots keep their balance while it takes no more than this many bytes in all.
const BALANCE_BYTES: usize = 8 << 20;
/// A snapshot's map of the pool has this many rows.
const MAP_ROWS: usize = 500;

type Columns = Vec<(Field, ArrayRef)>;

#[derive(Clone, Debug)]
pub(super) struct Snapshot {
    pub(super) round: i32,
    pub(super) rows: Bytes,
    /// Empty if there is none.
    pub(super) balance: Bytes,
}

fn encode(columns: Columns, meta: String) -> parquet::errors::Result<Bytes> {
    if columns.is_empty() {
        return Ok(Bytes::new());
    }
    let (fields, arrays): (Vec<Field>, Vec<ArrayRef>) = columns.into_iter().unzip();
    let batch = RecordBatch::try_new(Arc::new(Schema::new(fields).with_metadata([(KEY, meta)])), arrays)?;
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), Some(snappy().build()))?;
    writer.write(&batch)?;
    Ok(writer.into_inner()?.into())
}

fn decode(bytes: &Bytes) -> parquet::errors::Result<(Columns, String)> {
    if bytes.is_empty() {
        return Ok(Default::default());
    }
    let builder = ParquetRecordBatchReaderBuilder::try_new(bytes.clone())?;
    let (schema, rows) = (builder.schema().clone(), builder.metadata().file_metadata().num_rows() as usize);
    let batch = builder.with_batch_size(rows).build()?.next().ok_or_else(|| ParquetError::EOF("no rows".into()))??;
    let fields = schema.fields().iter().map(|field| field.as_ref().clone());
    Ok((fields.zip(batch.columns().to_vec()).collect(), schema.metadata().get(KEY).cloned().unwrap_or_default()))
}

/// A snapshot's rows, with those of these columns that it does not hold yet.
fn with_columns(rows: &Bytes, mut more: Columns) -> parquet::errors::Result<Bytes> {
    let (mut columns, meta) = decode(rows)?;
    more.retain(|(field, _)| columns.iter().all(|own| own.0.name() != field.name()));
    let rows = columns.first().map_or(0, |own| own.1.len());
    columns.extend(more.into_iter().map(|(field, array)| (field, array.slice(0, rows))));
    encode(columns, meta)
}

impl Selection {
    /// The snapshots that a selection keeps which extends this one, reaches `round`, and has these `copied` columns.
    pub(super) fn snapshots_for(&self, round: i32, copied: &[(Field, ArrayRef)]) -> Result<Vec<Snapshot>> {
        let mut snapshots = self.earlier.clone();
        let has_changed = |(field, array): &(Field, ArrayRef)| {
            let later = copied.iter().find(|other| other.0.name() == field.name());
            later.is_none_or(|(_, later)| texts(&later.slice(0, array.len())).ok() != texts(array).ok())
        };
        let changed: Columns = self.copied().into_iter().skip(1).filter(has_changed).collect();
        if round > self.meta.summary.round {
            snapshots.push(caught(|| self.snapshot(changed)).map_err(|_| unwritable())?);
        } else if let Some(latest) = snapshots.last_mut().filter(|_| !changed.is_empty()) {
            latest.rows = caught(|| with_columns(&latest.rows, changed)).map_err(|_| unwritable())?;
        }
        snapshots.drain(..snapshots.len().saturating_sub(ROUNDS));
        let mut bytes = 0;
        for snapshot in snapshots.iter_mut().rev().skip(1) {
            bytes += snapshot.balance.len();
            snapshot.balance.truncate(if bytes > BALANCE_BYTES { 0 } else { usize::MAX });
        }
        Ok(snapshots)
    }

    fn snapshot(&self, changed: Columns) -> parquet::errors::Result<Snapshot> {
        let columns = changed.into_iter().chain(rows::columns(&self.sample));
        let (balance, rest) = columns.partition(|(field, _)| field.name() == rows::BALANCE);
        let mut meta = Meta { files: Default::default(), earlier: Vec::new(), ..self.meta.clone() };
        meta.map.truncate(MAP_ROWS);
        let (json, round) = (serde_json::to_string(&meta).map_err(std::io::Error::from)?, meta.summary.round);
        Ok(Snapshot { round, rows: encode(rest, json)?, balance: encode(balance, String::new())? })
    }

    /// The selection as it last was before the round after this one. It serves for estimates, and not for a rerun.
    pub(crate) fn as_of(&self, round: i32) -> Result<Self> {
        let latest = self.meta.summary.round;
        if round == latest {
            return Ok(self.clone());
        }
        let Some(first) = self.earlier.iter().position(|snapshot| snapshot.round == round) else {
            let oldest = self.earlier.first().map_or(latest, |snapshot| snapshot.round);
            let why = match (1..latest).contains(&round) {
                true => format!(
                    " A selection keeps {ROUNDS} earlier rounds, but none from format 1, and none if another program rewrote it."
                ),
                false => String::new(),
            };
            let remedy = format!("Give [[as_of]] a round from {oldest} to {latest}.{why}");
            return Err(self.name_source(Error::input(format!("the selection has no record of round {round}"), remedy)));
        };
        let damaged = || {
            self.name_source(Error::input(
                format!("the record of round {round} is damaged"),
                "Use the selection as heatball wrote it.",
            ))
        };
        let read = |bytes: &Bytes| caught(|| decode(bytes)).map_err(|_| damaged());
        let (own, meta) = read(&self.earlier[first].rows)?;
        let meta = Meta { id: self.meta.id.clone(), ..serde_json::from_str(&meta).map_err(|_| damaged())? };
        let ids = self.ids.get(..meta.summary.selected).ok_or_else(damaged)?.to_vec();
        let own = own
            .into_iter()
            .chain(read(&self.earlier[first].balance)?.0)
            .map(|(field, array)| (field.name().clone(), array));
        let sample = rows::sample(&RecordBatch::try_from_iter(own)?, &meta, &ids).map_err(|_| damaged())?;

        let mut copied = self.copied();
        for snapshot in self.earlier[first..].iter().rev() {
            for old in read(&snapshot.rows)?.0.into_iter().filter(|old| !rows::NAMES.contains(&old.0.name().as_str())) {
                match copied.iter_mut().find(|column| column.0.name() == old.0.name()) {
                    Some(column) => *column = old,
                    None => copied.push(old),
                }
            }
        }
        copied.iter_mut().for_each(|(_, array)| *array = array.slice(0, ids.len().min(array.len())));
        Ok(Self {
            batch: join(copied, &sample)?,
            ids,
            sample,
            meta,
            cohorts: None,
            earlier: Vec::new(),
            source: self.source.clone(),
            notices: Vec::new(),
        })
    }
}
