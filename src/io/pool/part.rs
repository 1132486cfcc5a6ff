//! One *part* of the user's table (the *pool*): a Parquet file, the temporary Parquet copy of a text file or stream, or
//! record batches in memory. Opening a part reads only its footer, which holds the schema and the sizes of the row
//! groups.

use std::io::{self, BufReader};
use std::sync::{Arc, OnceLock};

use arrow_array::RecordBatch;
use arrow_schema::{DataType, FieldRef, Schema, SchemaRef, TimeUnit};
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::basic::Type;
use parquet::file::metadata::{ColumnChunkMetaData, RowGroupMetaData};
use xxhash_rust::xxh3::Xxh3;

use super::encode::Encoder;
use super::files::InputFile;
use super::pandas::RangeIndex;
use super::totals::PoolTotals;
use super::zones::schema_with_zones;
use crate::error::{Error, Result};
use crate::io::store::Object;

/// No writer puts a trillion rows in one row group, so a footer that says so is damaged.
const MAX_GROUP_ROWS: i64 = 1 << 40;
/// Files are hashed in chunks of this size, which fit in the L2 cache.
const DIGEST_BUFFER: usize = 256 << 10;

/// To prefetch a footer from S3, its length is guessed as the file size divided by this number, clamped to
/// `FOOTER_BYTES`. A longer footer costs a second request.
const FOOTER_DIVISOR: u64 = 64;
const FOOTER_BYTES: std::ops::Range<u64> = 4 << 10..256 << 10;
/// Marks a content identifier as an S3 ETag rather than a hash.
pub(super) const ETAG_PREFIX: &str = "etag:";

/// A cell of a text file that keeps a column of mostly numbers from being read as numbers. The column is then text, and
/// it is an error only to use it as numbers.
#[derive(Clone)]
pub(super) struct Typo {
    pub(super) column: String,
    pub(super) line: u64,
    pub(super) problem: String,
    /// `None` if the remedy depends on what the column is used for.
    pub(super) remedy: Option<&'static str>,
}

pub(super) struct Part {
    pub(super) file: InputFile,
    pub(super) content: PartContent,
    /// The index of its first row among all rows of the pool.
    pub(super) first: u64,
    pub(super) rows: u64,
    /// The number of rows in each row group or record batch.
    pub(super) group_sizes: Vec<u64>,
    digest: OnceLock<u128>,
    /// For a text file, the first typo in each column that has one.
    pub(super) typos: Vec<Typo>,
    /// The columns of a text file whose dates stay text, because the day or the month could come first.
    pub(super) unclear_dates: Vec<String>,
    /// The columns of a JSON file that hold numbers as text.
    pub(super) quoted_numbers: Vec<String>,
    /// The names that a text file's header has more than once.
    pub(super) repeated_names: Vec<String>,
    pub(super) range_index: Option<RangeIndex>,
}

pub(super) enum PartContent {
    Parquet(Box<ParquetFile>),
    /// At least one batch, all of one schema.
    Batches(Vec<RecordBatch>),
}

pub(super) struct ParquetFile {
    pub(super) object: Object,
    pub(super) footer: ArrowReaderMetadata,
    /// If the file has INT96 timestamps, a footer that reads them in nanoseconds. `footer` reads them in microseconds.
    pub(super) in_nanoseconds: Option<ArrowReaderMetadata>,
    /// The user's file. This is `object` itself, or the text file of which `object` is a copy.
    pub(super) original: Object,
}

impl ParquetFile {
    /// The metadata of each leaf column in a row group.
    pub(super) fn chunks(&self, row_group: usize) -> &[ColumnChunkMetaData] {
        self.footer.metadata().row_group(row_group).columns()
    }
}

/// Reads the footer, and checks that its sizes are plausible.
fn read_footer(object: &Object) -> Result<ArrowReaderMetadata> {
    let reader = object.reader()?;
    let load = |options| object.decode(|| ArrowReaderMetadata::load(&reader, options));
    // The Arrow schema in the metadata is optional, and some writers store one that does not match the file, so a
    // failed load is retried without it.
    let footer =
        load(ArrowReaderOptions::new()).or_else(|_| load(ArrowReaderOptions::new().with_skip_arrow_metadata(true)))?;
    let is_sound = |group: &RowGroupMetaData| {
        let rows = group.num_rows();
        let fits = |chunk: &ColumnChunkMetaData| {
            chunk.num_values() >= rows && (0..=object.size as i64).contains(&chunk.compressed_size())
        };
        rows == 0 || (0..MAX_GROUP_ROWS).contains(&rows) && group.num_columns() > 0 && group.columns().iter().all(fits)
    };
    let sound = footer.metadata().row_groups().iter().all(is_sound);
    object.decode(|| if sound { Ok(footer) } else { Err("the sizes in its footer disagree") })
}

/// The schema with its INT96 timestamps in microseconds, or `None` if it has no such timestamps. Nanoseconds cover only
/// the years 1677 to 2262, and wrap around outside them.
fn schema_in_microseconds(footer: &ArrowReaderMetadata) -> Option<SchemaRef> {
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
    /// Opens a Parquet file, and starts to download its footer if it is in S3.
    pub(super) fn open_object(file: &InputFile) -> Result<Object> {
        let object = Object::open(&file.path)?;
        let tail = (object.size / FOOTER_DIVISOR).clamp(FOOTER_BYTES.start, FOOTER_BYTES.end);
        object.prefetch(|| std::iter::once(object.size.saturating_sub(tail)..object.size).collect());
        Ok(object)
    }

    pub(super) fn of_parquet(file: InputFile, object: Object, original: Object) -> Result<Self> {
        let stored = read_footer(&object)?;
        let read_as = |schema: SchemaRef| {
            let options = ArrowReaderOptions::new().with_schema(schema);
            object.decode(|| ArrowReaderMetadata::try_new(stored.metadata().clone(), options)).ok()
        };
        let stored = schema_with_zones(&stored).and_then(read_as).unwrap_or_else(|| stored.clone());
        let widened = schema_in_microseconds(&stored).and_then(read_as);
        let in_nanoseconds = widened.is_some().then(|| stored.clone());
        let parquet = ParquetFile { footer: widened.unwrap_or(stored), in_nanoseconds, object, original };
        Ok(Self::new(file, PartContent::Parquet(Box::new(parquet))))
    }

    /// Fails if the batches could not be written to one Parquet file, because their selected rows will be written to
    /// one.
    pub(super) fn of_batches(file: InputFile, batches: Vec<RecordBatch>) -> Result<Self> {
        let Some(first) = batches.first() else {
            return Err(Error::input("there are no rows", "Give a pool with at least one row.").in_file(&file.path));
        };
        let encoder = Encoder::new(&file.path, first.schema(), io::sink())?;
        batches.iter().try_for_each(|batch| encoder.check_schema(batch))?;
        Ok(Self::new(file, PartContent::Batches(batches)))
    }

    fn new(file: InputFile, content: PartContent) -> Self {
        let group_sizes: Vec<u64> = match &content {
            PartContent::Parquet(file) => {
                file.footer.metadata().row_groups().iter().map(|g| g.num_rows() as u64).collect()
            }
            PartContent::Batches(batches) => batches.iter().map(|batch| batch.num_rows() as u64).collect(),
        };
        let (rows, digest, typos, unclear_dates) = (group_sizes.iter().sum(), OnceLock::new(), Vec::new(), Vec::new());
        let part = Self {
            file,
            content,
            first: 0,
            rows,
            group_sizes,
            digest,
            typos,
            unclear_dates,
            quoted_numbers: Vec::new(),
            repeated_names: Vec::new(),
            range_index: None,
        };
        Self { range_index: RangeIndex::from_metadata(part.metadata_value("pandas"), rows, part.schema()), ..part }
    }

    pub(super) fn parquet(&self) -> Option<&ParquetFile> {
        match &self.content {
            PartContent::Parquet(file) => Some(file),
            PartContent::Batches(_) => None,
        }
    }

    pub(super) fn schema(&self) -> &SchemaRef {
        match &self.content {
            PartContent::Parquet(file) => file.footer.schema(),
            PartContent::Batches(batches) => batches[0].schema_ref(),
        }
    }

    /// Attaches this file and a row number within it to an error. `position` is the row's index in the whole pool.
    pub(super) fn locate(&self, position: u64, error: Error) -> Error {
        error.in_file(&self.file.path).at_row(position - self.first + 1)
    }

    pub(super) fn check_unchanged(&self) -> Result<()> {
        self.parquet().map_or(Ok(()), |file| file.original.check_unchanged())
    }

    pub(super) fn is_remote(&self) -> bool {
        self.parquet().is_some_and(|file| file.original.etag().is_some())
    }

    /// An identifier of the content. For a file in S3 this is the ETag, which needs no download, unless the result will
    /// be compared with an `earlier` identifier that is a hash. Otherwise it is a hash of the bytes.
    pub(super) fn content_id(&self, earlier: Option<&str>) -> Result<String> {
        match self.parquet().and_then(|file| file.original.etag()) {
            Some(tag) if earlier.is_none_or(|earlier| earlier.starts_with(ETAG_PREFIX)) => {
                Ok(format!("{ETAG_PREFIX}{tag}"))
            }
            _ => Ok(format!("{:032x}", self.digest()?)),
        }
    }

    /// A hash of the user's file, or of the Parquet encoding of the record batches.
    fn digest(&self) -> Result<u128> {
        if let Some(&digest) = self.digest.get() {
            return Ok(digest);
        }
        let mut hasher = Xxh3::new();
        match &self.content {
            PartContent::Parquet(file) => {
                let mut reader = BufReader::with_capacity(DIGEST_BUFFER, file.original.reader()?);
                io::copy(&mut reader, &mut hasher).map_err(|cause| Error::io("read", &self.file.path, &cause))?;
            }
            PartContent::Batches(batches) => {
                let mut encoder = Encoder::new(&self.file.path, self.schema().clone(), &mut hasher)?;
                batches.iter().try_for_each(|batch| encoder.write(batch))?;
                encoder.finish()?;
            }
        }
        Ok(*self.digest.get_or_init(|| hasher.digest128()))
    }

    /// Looks up a key in the metadata of the Parquet file or of the Arrow schema.
    pub(super) fn metadata_value(&self, key: &str) -> Option<&str> {
        let pairs = self.parquet().and_then(|file| file.footer.metadata().file_metadata().key_value_metadata());
        let stored = pairs.and_then(|pairs| pairs.iter().find(|pair| pair.key == key)?.value.as_deref());
        stored.or_else(|| self.schema().metadata().get(key).map(String::as_str))
    }

    /// The totals of the whole pool, if this file is a subsample that the Spark job wrote.
    pub(super) fn totals(&self) -> Result<Option<PoolTotals>> {
        let stored = self.parquet().zip(self.metadata_value("heatball.thinned"));
        stored.map(|(file, json)| file.object.decode(|| serde_json::from_str(json))).transpose()
    }
}
