//! One part of a pool: a Parquet file, the Parquet copy of a CSV file, or record batches in memory.

use std::io::{self, BufReader};
use std::sync::{Arc, OnceLock};

use arrow_array::RecordBatch;
use arrow_schema::{DataType, FieldRef, Schema, SchemaRef, TimeUnit};
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::basic::Type;
use parquet::file::metadata::{ColumnChunkMetaData, RowGroupMetaData};
use xxhash_rust::xxh3::Xxh3;

use super::PoolTotals;
use super::encode::Encoder;
use super::files::Found;
use super::pandas::RangeIndex;
use crate::error::{Error, Result};
use crate::io::store::Object;

/// No writer puts a trillion rows in one row group, so a footer that says so is damaged.
const MOST_GROUP_ROWS: i64 = 1 << 40;
/// Files are hashed in pieces that stay in the second-level cache.
const DIGEST_BUFFER: usize = 256 << 10;

/// A footer is guessed to be this part of its file, within these bounds. A longer one costs a second request.
const FOOTER_SHARE: u64 = 64;
const FOOTER_BYTES: std::ops::Range<u64> = 4 << 10..256 << 10;
/// Sets an ETag apart from a hash.
pub(super) const TAG: &str = "etag:";

pub(super) struct Part {
    pub(super) file: Found,
    pub(super) content: Content,
    digest: OnceLock<u128>,
    /// CSV columns that hold numbers but for a cell that does not: name, line and cell.
    pub(super) typos: Vec<(String, u64, String)>,
    /// CSV columns of dates that could not be read as such.
    pub(super) unclear_dates: Vec<String>,
    pub(super) range_index: Option<RangeIndex>,
}

pub(super) enum Content {
    Parquet(Box<ParquetFile>),
    /// At least one batch, all of one schema.
    Batches(Vec<RecordBatch>),
}

pub(super) struct ParquetFile {
    pub(super) object: Object,
    pub(super) footer: ArrowReaderMetadata,
    /// If there are INT96 times, the footer that reads them to the nanosecond.
    pub(super) in_nanoseconds: Option<ArrowReaderMetadata>,
    /// The user's own file: `object`, or the CSV file that it is a copy of.
    original: Object,
}

fn footer(object: &Object) -> Result<ArrowReaderMetadata> {
    let reader = object.reader()?;
    let load = |options| object.decode(|| ArrowReaderMetadata::load(&reader, options));
    // The stored Arrow schema is a hint, and some writers' hints do not fit their files.
    let footer =
        load(ArrowReaderOptions::new()).or_else(|_| load(ArrowReaderOptions::new().with_skip_arrow_metadata(true)))?;
    let is_sound = |group: &RowGroupMetaData| {
        let rows = group.num_rows();
        let fits = |chunk: &ColumnChunkMetaData| {
            chunk.num_values() >= rows && (0..=object.size as i64).contains(&chunk.compressed_size())
        };
        rows == 0 || (0..MOST_GROUP_ROWS).contains(&rows) && group.num_columns() > 0 && group.columns().iter().all(fits)
    };
    let sound = footer.metadata().row_groups().iter().all(is_sound);
    object.decode(|| if sound { Ok(footer) } else { Err("the sizes in its footer disagree") })
}

/// The schema with INT96 times in microseconds, if there are any. Nanoseconds reach only the years 1677 to 2262, and
/// wrap around beyond them.
fn with_far_dates(footer: &ArrowReaderMetadata) -> Option<SchemaRef> {
    fn widen(field: &FieldRef, is_int96: &mut impl Iterator<Item = bool>) -> FieldRef {
        use DataType::*;
        let data_type = match field.data_type() {
            Struct(fields) => Struct(fields.iter().map(|field| widen(field, is_int96)).collect()),
            List(item) => List(widen(item, is_int96)),
            LargeList(item) => LargeList(widen(item, is_int96)),
            FixedSizeList(item, size) => FixedSizeList(widen(item, is_int96), *size),
            Map(entries, sorted) => Map(widen(entries, is_int96), *sorted),
            leaf => match (is_int96.next(), leaf) {
                (Some(true), Timestamp(TimeUnit::Nanosecond, zone)) => Timestamp(TimeUnit::Microsecond, zone.clone()),
                _ => leaf.clone(),
            },
        };
        Arc::new(field.as_ref().clone().with_data_type(data_type))
    }
    let leaves = || footer.parquet_schema().columns().iter().map(|leaf| leaf.physical_type() == Type::INT96);
    leaves().any(|is_int96| is_int96).then(|| {
        let (schema, mut is_int96) = (footer.schema(), leaves());
        let fields: Vec<FieldRef> = schema.fields().iter().map(|field| widen(field, &mut is_int96)).collect();
        Arc::new(Schema::new_with_metadata(fields, schema.metadata().clone()))
    })
}

impl Part {
    /// A Parquet file, with its footer on the way.
    pub(super) fn object(file: &Found) -> Result<Object> {
        let object = Object::open(&file.path)?;
        let tail = (object.size / FOOTER_SHARE).clamp(FOOTER_BYTES.start, FOOTER_BYTES.end);
        object.prefetch(|| std::iter::once(object.size.saturating_sub(tail)..object.size).collect());
        Ok(object)
    }

    pub(super) fn of_parquet(file: Found, object: Object, original: Object) -> Result<Self> {
        let stored = footer(&object)?;
        let widened = with_far_dates(&stored).and_then(|schema| {
            let options = ArrowReaderOptions::new().with_schema(schema);
            object.decode(|| ArrowReaderMetadata::try_new(stored.metadata().clone(), options)).ok()
        });
        let in_nanoseconds = widened.is_some().then(|| stored.clone());
        let parquet = ParquetFile { footer: widened.unwrap_or(stored), in_nanoseconds, object, original };
        Ok(Self::new(file, Content::Parquet(Box::new(parquet))))
    }

    /// Refuses batches that could not be written to one Parquet file, as their selected rows will be.
    pub(super) fn of_batches(file: Found, batches: Vec<RecordBatch>) -> Result<Self> {
        let Some(first) = batches.first() else {
            return Err(Error::input("there are no rows", "Give a pool with at least one row.").in_file(&file.path));
        };
        let encoder = Encoder::new(&file.path, first.schema(), io::sink())?;
        batches.iter().try_for_each(|batch| encoder.check_schema(batch))?;
        Ok(Self::new(file, Content::Batches(batches)))
    }

    fn new(file: Found, content: Content) -> Self {
        let part = Self {
            file,
            content,
            digest: OnceLock::new(),
            typos: Vec::new(),
            unclear_dates: Vec::new(),
            range_index: None,
        };
        Self { range_index: RangeIndex::of(&part), ..part }
    }

    pub(super) fn parquet(&self) -> Option<&ParquetFile> {
        match &self.content {
            Content::Parquet(file) => Some(file),
            Content::Batches(_) => None,
        }
    }

    pub(super) fn schema(&self) -> &SchemaRef {
        match &self.content {
            Content::Parquet(file) => file.footer.schema(),
            Content::Batches(batches) => batches[0].schema_ref(),
        }
    }

    /// The rows in each row group or batch.
    pub(super) fn row_group_sizes(&self) -> Vec<u64> {
        match &self.content {
            Content::Parquet(file) => {
                file.footer.metadata().row_groups().iter().map(|group| group.num_rows() as u64).collect()
            }
            Content::Batches(batches) => batches.iter().map(|batch| batch.num_rows() as u64).collect(),
        }
    }

    pub(super) fn rows(&self) -> u64 {
        self.row_group_sizes().iter().sum()
    }

    pub(super) fn check_unchanged(&self) -> Result<()> {
        self.parquet().map_or(Ok(()), |file| file.original.check_unchanged())
    }

    pub(super) fn is_remote(&self) -> bool {
        self.parquet().is_some_and(|file| file.original.etag().is_some())
    }

    /// The ETag, which spares a download, unless the name is to be compared with an `earlier` one that is a hash.
    pub(super) fn name_of_content(&self, earlier: Option<&str>) -> Result<String> {
        match self.parquet().and_then(|file| file.original.etag()) {
            Some(tag) if earlier.is_none_or(|own| own.starts_with(TAG)) => Ok(format!("{TAG}{tag}")),
            _ => Ok(format!("{:032x}", self.digest()?)),
        }
    }

    /// A hash of the user's file, or of the Parquet that the batches would make.
    fn digest(&self) -> Result<u128> {
        if let Some(&digest) = self.digest.get() {
            return Ok(digest);
        }
        let mut hasher = Xxh3::new();
        match &self.content {
            Content::Parquet(file) => {
                let mut reader = BufReader::with_capacity(DIGEST_BUFFER, file.original.reader()?);
                io::copy(&mut reader, &mut hasher).map_err(|cause| Error::io("read", &self.file.path, &cause))?;
            }
            Content::Batches(batches) => {
                let mut encoder = Encoder::new(&self.file.path, self.schema().clone(), &mut hasher)?;
                batches.iter().try_for_each(|batch| encoder.write(batch))?;
                encoder.finish()?;
            }
        }
        Ok(*self.digest.get_or_init(|| hasher.digest128()))
    }

    /// A value in the file's own metadata.
    pub(super) fn note(&self, key: &str) -> Option<&str> {
        let pairs = self.parquet().and_then(|file| file.footer.metadata().file_metadata().key_value_metadata());
        let stored = pairs.and_then(|pairs| pairs.iter().find(|pair| pair.key == key)?.value.as_deref());
        stored.or_else(|| self.schema().metadata().get(key).map(String::as_str))
    }

    /// What the Spark job wrote beside the rows that it thinned.
    pub(super) fn totals(&self) -> Result<Option<PoolTotals>> {
        let noted = self.parquet().zip(self.note("heatball.thinned"));
        noted.map(|(file, note)| file.object.decode(|| serde_json::from_str(note))).transpose()
    }
}
