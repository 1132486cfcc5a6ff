//! Encodes and decodes the selection file.
//!
//! The cohorts take 8 bytes for each row of the graph, more than some readers allow in a footer. So
//! they lie between the last row group and the footer, where Parquet readers do not look. So do the earlier rounds.

use std::collections::HashSet;
use std::path::Path;

use arrow_schema::Schema;
use bytes::Bytes;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::file::metadata::{KeyValue, ParquetMetaData, ParquetMetaDataReader};

use super::earlier::Snapshot;
use super::meta::Extent;
use super::{FORMAT, Meta, Selection, Source, migrate, rows};
use crate::error::{Error, ErrorKind, Result};
use crate::io::pool::ids;
use crate::io::store::{self, Entry, Object, caught, snappy};

pub(super) const KEY: &str = "heatball";

fn note(footer: &ParquetMetaData) -> Option<&str> {
    footer.file_metadata().key_value_metadata()?.iter().find(|pair| pair.key == KEY)?.value.as_deref()
}

/// The footer of the file at `path`, if there is one and it is Parquet.
pub(crate) fn footer(path: &Path) -> Result<Option<ParquetMetaData>> {
    let Some(object) = Object::find(path)? else { return Ok(None) };
    let reader = object.reader()?;
    match object.decode(|| ParquetMetaDataReader::new().parse_and_finish(&reader)) {
        Err(error) if error.kind() == ErrorKind::System => Err(error),
        parsed => Ok(parsed.ok()),
    }
}

/// The metadata of the selection at `path`, of whatever format version.
pub(crate) fn peek(path: &Path) -> Result<Option<serde_json::Value>> {
    Ok(footer(path)?.and_then(|footer| serde_json::from_str(note(&footer)?).ok()))
}

fn not_a_selection(path: &Path) -> Error {
    Error::input("this is not a heatball selection", "Give the file that `select` or `weigh` wrote.").in_file(path)
}

pub(super) fn unwritable() -> Error {
    Error::input("a kept column cannot be written as Parquet", "Leave it out with [[keep]].")
}

fn checksum(bytes: &[u8]) -> String {
    format!("{:032x}", xxhash_rust::xxh3::xxh3_128(bytes))
}

impl Selection {
    /// Reads a selection that this or an earlier release wrote.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        if store::stat(path)? == Entry::Folder {
            return Err(not_a_selection(path));
        }
        Self::read(&Object::open(path)?)
    }

    pub(crate) fn read(object: &Object) -> Result<Self> {
        let (path, not_ours) = (&object.path, || not_a_selection(&object.path));
        // The footer is looked at first, since a pool given by mistake may be too large to read.
        let reader = object.reader()?;
        if !object.is_parquet()?
            || note(&object.decode(|| ParquetMetaDataReader::new().parse_and_finish(&reader))?).is_none()
        {
            return Err(not_ours());
        }
        let bytes = object.bytes()?;
        let builder = object.decode(|| ParquetRecordBatchReaderBuilder::try_new(bytes.clone()))?;
        let meta: serde_json::Value =
            object.decode(|| serde_json::from_str(note(builder.metadata()).unwrap_or_default()))?;
        if let Some(format) = meta["format_version"].as_u64().filter(|&format| format > u64::from(FORMAT)) {
            let problem = format!(
                "the selection has format version {format}, and heatball {} reads up to {FORMAT}",
                env!("CARGO_PKG_VERSION")
            );
            return Err(Error::input(problem, "Upgrade heatball.").in_file(path));
        }
        let mut meta: Meta = object.decode(|| serde_json::from_value(meta))?;
        let schema = Schema::new(builder.schema().fields().clone()).into();
        let batches = object.decode(|| builder.build()?.collect::<std::result::Result<Vec<_>, _>>())?;
        let batch = object.decode(|| arrow_select::concat::concat_batches(&schema, &batches))?;
        let ids: Vec<String> =
            ids::texts(batch.column_by_name(&meta.id).ok_or_else(not_ours)?)?.into_iter().flatten().collect();
        if ids.iter().collect::<HashSet<_>>().len() < batch.num_rows() {
            return Err(Error::input("an id is missing or repeated", "Use the selection as heatball wrote it.")
                .in_file(path)
                .in_column(&meta.id));
        }
        let read = match meta.format {
            1 => migrate::from_version_1(&batch, &mut meta, &ids),
            _ => rows::sample(&batch, &meta, &ids).map(|sample| (batch, sample)),
        };
        let (batch, sample) = read.map_err(|error| error.in_file(path))?;
        let stored = |Extent { offset, length, checksum: expected }: &Extent| {
            let found = bytes.get(*offset..offset.saturating_add(*length)).filter(|found| checksum(found) == *expected);
            found.map(|found| bytes.slice_ref(found))
        };
        let snapshot = |(round, [rows, balance]): &(i32, [Extent; 2])| {
            Some(Snapshot { round: *round, rows: stored(rows)?, balance: stored(balance)? })
        };
        let source = Source { path: path.to_owned(), bytes: bytes.clone(), current: true };
        Ok(Self {
            batch,
            ids,
            sample,
            cohorts: stored(&meta.cohorts).as_deref().and_then(decode),
            earlier: meta.earlier.iter().map(snapshot).collect::<Option<_>>().unwrap_or_default(),
            meta,
            source: Some(source),
            notices: Vec::new(),
        })
    }

    pub(crate) fn to_bytes(&self) -> Result<Bytes> {
        match self.source.as_ref().filter(|source| source.current) {
            Some(source) => Ok(source.bytes.clone()),
            None => caught(|| self.encode()).map_err(|_| unwritable()),
        }
    }

    fn encode(&self) -> parquet::errors::Result<Bytes> {
        let mut cohorts = self.cohorts.clone().unwrap_or_default();
        cohorts.sort_unstable_by_key(|&(hash, cohort)| (cohort, hash));
        let mut stored = Vec::new();
        for same in cohorts.chunk_by(|a, b| a.1 == b.1) {
            stored.extend(
                [i64::from(same[0].1), same.len() as i64]
                    .into_iter()
                    .chain(same.iter().map(|row| row.0))
                    .flat_map(i64::to_le_bytes),
            );
        }
        let json = |cohorts: Extent, earlier: Vec<(i32, [Extent; 2])>| {
            serde_json::to_string(&Meta { cohorts, earlier, ..self.meta.clone() }).map_err(std::io::Error::from)
        };
        // Arrow's readers show only the metadata of the stored schema, so that gets a copy.
        let schema = Schema::new(self.batch.schema_ref().fields().clone())
            .with_metadata([(KEY, json(Extent::default(), Vec::new())?)]);
        let mut writer = parquet::arrow::ArrowWriter::try_new(Vec::new(), schema.into(), Some(snappy().build()))?;
        writer.write(&self.batch)?;
        writer.flush()?;
        let mut hide = |bytes: &[u8]| {
            let extent = Extent { offset: writer.bytes_written(), length: bytes.len(), checksum: checksum(bytes) };
            writer.write_all(bytes).map(|()| extent)
        };
        let (cohorts, mut earlier) = (hide(&stored)?, Vec::new());
        for Snapshot { round, rows, balance } in &self.earlier {
            earlier.push((*round, [hide(rows)?, hide(balance)?]));
        }
        writer.append_key_value_metadata(KeyValue::new(KEY.into(), json(cohorts, earlier)?));
        Ok(writer.into_inner()?.into())
    }
}

/// For each cohort: its number, its size and its hashes, all as little-endian 64-bit integers.
fn decode(stored: &[u8]) -> Option<Vec<(i64, u32)>> {
    let (mut words, mut cohorts) = (stored.as_chunks().0.iter().map(|word| i64::from_le_bytes(*word)), Vec::new());
    while let Some(cohort) = words.next() {
        let size = words.next()?;
        cohorts.extend(words.by_ref().take(size as usize).map(|hash| (hash, cohort as u32)));
    }
    Some(cohorts)
}
