//! Encodes a selection (the rows chosen for labelling) as a Parquet file, and decodes it.
//!
//! A *round* is a run that added rows to the selection, and a *cohort* is the rows of the user's table that first
//! appeared in the same round. The file lists the cohort of every row that the latest round could draw from, at 8 bytes
//! a row, which is more than some readers allow in a footer. So the list is written between the last row group and the
//! footer, where Parquet readers do not look. So are the *snapshots*, which record the selection as it was after
//! earlier rounds. The metadata says where each of these hidden sections is.

use std::collections::HashSet;
use std::path::Path;

use arrow_schema::Schema;
use bytes::Bytes;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::file::metadata::{KeyValue, ParquetMetaDataReader};
use serde::{Deserialize, Serialize};

use super::footer::{KEY, metadata_text};
use super::meta::{FORMAT, Meta};
use super::rates::{rate_at, rate_level};
use super::snapshot::Snapshot;
use super::{Selection, SourceFile, migrate};
use crate::error::{Error, Result};
use crate::io::pool::ids;
use crate::io::store::{self, Entry, Object, caught, snappy};
use crate::method::unit::frame::KnownRows;

/// Where one hidden section is in the file.
#[derive(Default, Serialize, Deserialize)]
struct Extent {
    offset: usize,
    length: usize,
    checksum: String,
}

/// Where the hidden sections are.
#[derive(Default, Serialize, Deserialize)]
struct Layout {
    cohorts: Extent,
    /// Each snapshot's round, and the extents of its `rows` and its `balance`.
    #[serde(default)]
    earlier: Vec<(i32, [Extent; 2])>,
    /// If rows were drawn in units: the rows that those have, and the rows that have left them.
    #[serde(default)]
    known_rows: Option<[Extent; 2]>,
    /// If a fitted model has guided any round: the [`rate_level`] of each row.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    learnt_rates: Option<Extent>,
}

#[derive(Serialize)]
struct MetaAndLayout<'a> {
    #[serde(flatten)]
    meta: &'a Meta,
    #[serde(flatten)]
    layout: Layout,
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
        // The footer is checked first, since an input table that was given by mistake may be too large to read whole.
        let (reader, footer) = (object.reader()?, ParquetMetaDataReader::new());
        if !object.is_parquet()? || metadata_text(&object.decode(|| footer.parse_and_finish(&reader))?).is_none() {
            return Err(not_ours());
        }
        let bytes = object.bytes()?;
        let builder = object.decode(|| ParquetRecordBatchReaderBuilder::try_new(bytes.clone()))?;
        let json: serde_json::Value =
            object.decode(|| serde_json::from_str(metadata_text(builder.metadata()).unwrap_or_default()))?;
        if let Some(format) = json["format_version"].as_u64().filter(|&format| format > u64::from(FORMAT)) {
            let version = env!("CARGO_PKG_VERSION");
            let problem =
                format!("the selection has format version {format}, and heatball {version} reads up to {FORMAT}");
            return Err(Error::input(problem, "Upgrade heatball.").in_file(path));
        }
        let (layout, mut meta) =
            (object.decode(|| Layout::deserialize(&json))?, object.decode(|| migrate::metadata(json))?);
        let schema = Schema::new(builder.schema().fields().clone()).into();
        let batches = object.decode(|| builder.build()?.collect::<std::result::Result<Vec<_>, _>>())?;
        let batch =
            migrate::columns(object.decode(|| arrow_select::concat::concat_batches(&schema, &batches))?, &mut meta)?;
        let ids: Vec<String> =
            ids::texts(batch.column_by_name(&meta.id).ok_or_else(not_ours)?)?.into_iter().flatten().collect();
        if ids.iter().collect::<HashSet<_>>().len() < batch.num_rows() {
            let error = Error::input("an id is missing or repeated", "Use the original selection file, unmodified.");
            return Err(error.in_file(path).in_column(&meta.id));
        }

        let section = |Extent { offset, length, checksum: expected }: &Extent| {
            let found = bytes.get(*offset..offset.saturating_add(*length)).filter(|found| checksum(found) == *expected);
            found.map(|found| bytes.slice_ref(found))
        };
        let snapshot = |(round, [rows, balance]): &(i32, [Extent; 2])| {
            Some(Snapshot { round: *round, rows: section(rows)?, balance: section(balance)? })
        };
        let pairs = |extent: &Extent| decode_pairs(&section(extent)?);
        let known_rows = layout
            .known_rows
            .as_ref()
            .and_then(|[present, absent]| Some(KnownRows { present: pairs(present)?, absent: pairs(absent)? }));
        let cohorts = pairs(&layout.cohorts).filter(|_| known_rows.is_some() || meta.summary.units.is_none());
        let cohorts =
            cohorts.map(|pairs| Vec::from_iter(pairs.into_iter().map(|(hash, cohort)| (hash, cohort as u32))));
        let levels = layout.learnt_rates.as_ref().and_then(pairs).unwrap_or_default();
        let is_older = meta.format < FORMAT;
        let sample = migrate::sample(&batch, &mut meta, &ids, cohorts.as_deref().unwrap_or_default())
            .map_err(|error| error.in_file(path))?;
        let mut selection = Self {
            earlier: layout.earlier.iter().map(snapshot).collect::<Option<_>>().unwrap_or_default(),
            source: Some(SourceFile { path: path.to_owned(), bytes: bytes.clone(), is_current: true }),
            notices: Default::default(),
            batch,
            ids,
            sample,
            cohorts,
            known_rows: known_rows.unwrap_or_default(),
            learnt_rates: levels.into_iter().map(|(hash, level)| (hash, rate_at(level))).collect(),
            meta,
        };
        if is_older {
            // Older formats lack columns, such as `sample_stratum`, that programs expect in every selection.
            selection.batch =
                super::batch_of(selection.copied().into_iter().chain(super::rows::columns(&selection.sample)))?;
        }
        Ok(selection)
    }

    pub(crate) fn to_bytes(&self) -> Result<Bytes> {
        match self.source.as_ref().filter(|source| source.is_current) {
            Some(source) => Ok(source.bytes.clone()),
            None => caught(|| self.encode()).map_err(|_| unwritable()),
        }
    }

    fn encode(&self) -> parquet::errors::Result<Bytes> {
        let json =
            |layout| serde_json::to_string(&MetaAndLayout { meta: &self.meta, layout }).map_err(std::io::Error::from);
        // Arrow's readers show only the metadata of the stored schema, so the schema gets a copy.
        let schema =
            Schema::new(self.batch.schema_ref().fields().clone()).with_metadata([(KEY, json(Layout::default())?)]);
        let mut writer = parquet::arrow::ArrowWriter::try_new(Vec::new(), schema.into(), Some(snappy().build()))?;
        writer.write(&self.batch)?;
        writer.flush()?;
        let mut hide = |bytes: &[u8]| {
            let extent = Extent { offset: writer.bytes_written(), length: bytes.len(), checksum: checksum(bytes) };
            writer.write_all(bytes).map(|()| extent)
        };
        let cohorts = self.cohorts.iter().flatten().map(|&(hash, cohort)| (hash, cohort.into())).collect();
        let (cohorts, mut earlier, mut known_rows) = (hide(&encode_pairs(cohorts))?, Vec::new(), None);
        if self.sample.design.units.is_some() {
            let KnownRows { present, absent } = self.known_rows.clone();
            known_rows = Some([hide(&encode_pairs(present))?, hide(&encode_pairs(absent))?]);
        }
        for Snapshot { round, rows, balance } in &self.earlier {
            earlier.push((*round, [hide(rows)?, hide(balance)?]));
        }
        let levels = Vec::from_iter(self.learnt_rates.iter().map(|&(hash, rate)| (hash, rate_level(rate))));
        let learnt_rates = (!levels.is_empty()).then(|| hide(&encode_pairs(levels))).transpose()?;
        let layout = Layout { cohorts, earlier, known_rows, learnt_rates };
        writer.append_key_value_metadata(KeyValue::new(KEY.into(), json(layout)?));
        Ok(writer.into_inner()?.into())
    }
}

/// Encodes pairs of a row's id hash and a key, such as its cohort. For each key it writes the key, its count of rows and
/// their hashes, all as little-endian 64-bit integers.
fn encode_pairs(mut rows: Vec<(i64, i64)>) -> Vec<u8> {
    rows.sort_unstable_by_key(|&(hash, key)| (key, hash));
    let mut words = Vec::new();
    for rows in rows.chunk_by(|a, b| a.1 == b.1) {
        words.extend([rows[0].1, rows.len() as i64].map(i64::to_le_bytes));
        words.extend(rows.iter().map(|row| row.0.to_le_bytes()));
    }
    words.into_flattened()
}

fn decode_pairs(stored: &[u8]) -> Option<Vec<(i64, i64)>> {
    let (mut words, mut rows) = (stored.as_chunks().0.iter().map(|word| i64::from_le_bytes(*word)), Vec::new());
    while let Some(key) = words.next() {
        let count = words.next()?;
        rows.extend(words.by_ref().take(count as usize).map(|hash| (hash, key)));
    }
    Some(rows)
}
