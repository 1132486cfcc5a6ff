//! One file of a pool: its footer, and the means to open it again.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::OnceLock;
use std::time::SystemTime;

use arrow_array::RecordBatch;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use tempfile::NamedTempFile;
use xxhash_rust::xxh3::Xxh3;

use super::Whole;
use super::files::Found;
use crate::error::{Error, Result};

pub(super) struct Part {
    pub(super) file: Found,
    pub(super) footer: ArrowReaderMetadata,
    /// The Parquet copy of something that was not Parquet.
    spool: Option<NamedTempFile>,
    /// The state of the user's file when it was opened.
    stamp: Option<Stamp>,
    digest: OnceLock<u128>,
    /// CSV columns that hold numbers but for a cell that does not: name, row and cell.
    pub(super) typos: Vec<(String, u64, String)>,
}

#[derive(PartialEq)]
pub(super) struct Stamp(u64, Option<SystemTime>, (u64, i64, i64));

impl Stamp {
    pub(super) fn of(path: &Path) -> Option<Self> {
        let about = fs::metadata(path).ok().filter(fs::Metadata::is_file)?;
        // A copy that keeps the modification time still moves the inode or its change time.
        #[cfg(unix)]
        let identity = {
            use std::os::unix::fs::MetadataExt;
            (about.ino(), about.ctime(), about.ctime_nsec())
        };
        #[cfg(not(unix))]
        let identity = (0, 0, 0);
        Some(Self(about.len(), about.modified().ok(), identity))
    }
}

/// Whether a file starts as Parquet does.
pub(crate) fn is_parquet(path: &Path) -> Result<bool> {
    let mut start = Vec::new();
    File::open(path)
        .and_then(|file| file.take(4).read_to_end(&mut start))
        .map_err(|cause| Error::io("read", path, &cause))?;
    Ok(start == b"PAR1" || start == b"PARE")
}

/// Runs a call into the Parquet decoder, which panics on some damaged files and fails on others.
pub(crate) fn guarded<T, E: std::fmt::Display>(
    path: &Path,
    call: impl FnOnce() -> std::result::Result<T, E>,
) -> Result<T> {
    let cause = match catch_unwind(AssertUnwindSafe(call)) {
        Ok(Ok(value)) => return Ok(value),
        Ok(Err(cause)) => cause.to_string().chars().take(300).flat_map(char::escape_debug).collect(),
        Err(_) => "its data cannot be decoded".to_owned(),
    };
    Err(Error::input(format!("the file is cut short, damaged or not Parquet ({cause})"), "Write or copy it again.")
        .in_file(path))
}

fn footer(path: &Path, shown: &Path) -> Result<ArrowReaderMetadata> {
    let file = File::open(path).map_err(|cause| Error::io("open", shown, &cause))?;
    let load = |options| guarded(shown, || ArrowReaderMetadata::load(&file, options));
    // The stored Arrow schema is a hint, and some writers' hints do not fit their files.
    let footer =
        load(ArrowReaderOptions::new()).or_else(|_| load(ArrowReaderOptions::new().with_skip_arrow_metadata(true)))?;
    let size = file.metadata().map_or(i64::MAX, |about| about.len() as i64);
    let sound = footer.metadata().row_groups().iter().all(|group| {
        let fits = |chunk: &parquet::file::metadata::ColumnChunkMetaData| {
            chunk.num_values() >= group.num_rows() && (0..=size).contains(&chunk.compressed_size())
        };
        group.num_rows() == 0
            || (0..1 << 40).contains(&group.num_rows()) && group.num_columns() > 0 && group.columns().iter().all(fits)
    });
    guarded(shown, || if sound { Ok(footer) } else { Err("the sizes in its footer disagree") })
}

impl Part {
    pub(super) fn open(file: Found) -> Result<Self> {
        let stamp = Stamp::of(&file.path);
        Ok(Self {
            footer: footer(&file.path, &file.path)?,
            file,
            spool: None,
            stamp,
            digest: OnceLock::new(),
            typos: Vec::new(),
        })
    }

    pub(super) fn rows(&self) -> u64 {
        self.footer.metadata().row_groups().iter().map(|group| group.num_rows() as u64).sum()
    }

    /// A handle of its own, since cloned handles share a position.
    pub(super) fn handle(&self) -> Result<File> {
        self.check_unchanged()?;
        File::open(self.spool.as_ref().map_or(self.file.path.as_path(), NamedTempFile::path))
            .map_err(|cause| Error::io("open", &self.file.path, &cause))
    }

    /// [`guarded`], but a file that changed under the decoder is not called damaged.
    pub(super) fn decode<T, E: std::fmt::Display>(
        &self,
        call: impl FnOnce() -> std::result::Result<T, E>,
    ) -> Result<T> {
        guarded(&self.file.path, call).map_err(|damaged| self.check_unchanged().err().unwrap_or(damaged))
    }

    pub(super) fn check_unchanged(&self) -> Result<()> {
        if self.stamp.is_none() || self.stamp == Stamp::of(&self.file.path) {
            return Ok(());
        }
        Err(Error::system("the file changed while it was being read", "Run again once its writer has finished.")
            .in_file(&self.file.path))
    }

    /// A hash of the user's file, or of the copy where there is no such file.
    pub(super) fn digest(&self) -> Result<u128> {
        if let Some(&digest) = self.digest.get() {
            return Ok(digest);
        }
        let own = self.spool.is_some() && self.stamp.is_some();
        let failed = |cause| Error::io("read", &self.file.path, &cause);
        let file = if own { File::open(&self.file.path).map_err(failed)? } else { self.handle()? };
        let (mut reader, mut hasher) = (BufReader::with_capacity(1 << 18, file), Xxh3::new());
        loop {
            let length = reader.fill_buf().inspect(|bytes| hasher.update(bytes)).map_err(failed)?.len();
            if length == 0 {
                return Ok(*self.digest.get_or_init(|| hasher.digest128()));
            }
            reader.consume(length);
        }
    }

    pub(super) fn note(&self, key: &str) -> Option<&str> {
        self.footer
            .metadata()
            .file_metadata()
            .key_value_metadata()?
            .iter()
            .find(|pair| pair.key == key)?
            .value
            .as_deref()
    }

    /// What the Spark job wrote beside the rows that it thinned.
    pub(super) fn whole(&self) -> Result<Option<Whole>> {
        self.note("heatball.thinned").map(|note| self.decode(|| serde_json::from_str(note))).transpose()
    }
}

/// Writes batches to a temporary Parquet file.
pub(super) struct Spool {
    file: NamedTempFile,
    writer: Option<(ArrowWriter<File>, arrow_schema::SchemaRef)>,
    name: std::path::PathBuf,
}

impl Spool {
    pub(super) fn new(name: &Path) -> Result<Self> {
        let file = NamedTempFile::with_prefix("heatball-")
            .map_err(|cause| Error::io("write in", &std::env::temp_dir(), &cause))?;
        Ok(Self { file, writer: None, name: name.to_owned() })
    }

    fn failed(cause: parquet::errors::ParquetError) -> Error {
        Error::system(format!("cannot write a temporary copy of the pool: {cause}"), "Free some space, or set TMPDIR.")
            .in_file(&std::env::temp_dir())
    }

    pub(super) fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let slot = &mut self.writer;
        let unfit = |problem: String| {
            Error::input(problem, "Give batches with one schema, of types that Parquet can hold.").in_file(&self.name)
        };
        if slot.is_none() {
            let plain = WriterProperties::builder()
                .set_dictionary_enabled(false)
                .set_statistics_enabled(EnabledStatistics::None);
            let handle = self.file.reopen().map_err(|cause| Self::failed(cause.into()))?;
            let writer = guarded(&self.name, || ArrowWriter::try_new(handle, batch.schema(), Some(plain.build())));
            *slot = Some((writer.map_err(|_| unfit("a column's type cannot be stored".into()))?, batch.schema()));
        }
        let (writer, schema) = slot.as_mut().expect("just made");
        let shape = |schema: &arrow_schema::Schema| {
            schema.fields().iter().map(|field| (field.name().clone(), field.data_type().clone())).collect::<Vec<_>>()
        };
        let unexpected_null = schema
            .fields()
            .iter()
            .zip(batch.columns())
            .any(|(field, column)| !field.is_nullable() && column.null_count() > 0);
        if shape(schema) != shape(&batch.schema()) || unexpected_null {
            return Err(unfit("the batches' schemas differ".into()));
        }
        writer.write(batch).map_err(Self::failed)?;
        if writer.in_progress_size() > 32 << 20 { writer.flush().map_err(Self::failed) } else { Ok(()) }
    }

    pub(super) fn finish(self, file: Found, stamp: Option<Stamp>) -> Result<Part> {
        let Some((writer, _)) = self.writer else {
            return Err(Error::input("there are no rows", "Give a pool with at least one row.").in_file(&self.name));
        };
        writer.close().map_err(Self::failed)?;
        Ok(Part {
            footer: footer(self.file.path(), &self.name)?,
            file,
            spool: Some(self.file),
            stamp,
            digest: OnceLock::new(),
            typos: Vec::new(),
        })
    }
}
