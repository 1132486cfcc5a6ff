//! Writes a file atomically: readers see either the old file or the complete new one.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_schema::SchemaRef;
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::errors::ParquetError;
use parquet::file::properties::{WriterProperties, WriterPropertiesBuilder};

use super::dispatch::{stat, store_for};
use super::interface::{Condition, Entry, Store, Upload};
use super::memory::Memory;
use super::object::Object;
use crate::error::{Error, Result};

/// A file that is being written. It appears at `path` only when it is committed, and dropping it leaves `path` as it
/// was.
pub(crate) struct Draft {
    store: Arc<dyn Store>,
    path: PathBuf,
    upload: Box<dyn Upload>,
}

impl Draft {
    pub(crate) fn new(path: &Path) -> Result<Self> {
        if path == Path::new("-") {
            return Err(Error::input("only `heatball export` writes to stdout", "Give [[out]] a file's name."));
        }
        let names_a_folder =
            path.file_name().is_none() || ["/", "/."].iter().any(|end| path.to_string_lossy().ends_with(end));
        if names_a_folder || matches!(stat(path), Ok(Entry::Folder | Entry::Stream)) {
            let error = Error::input("the output must be a plain file", "Give a file name, not a folder or a device.");
            return Err(error.in_file(path));
        }
        Self::start(store_for(path)?, path)
    }

    /// Starts a temporary file in `memory`. `path` is only its name for error messages, and the real file is not
    /// touched.
    pub(crate) fn in_memory(memory: &Memory, path: &Path) -> Result<Self> {
        Self::start(Arc::new(memory.clone()), path)
    }

    fn start(store: Arc<dyn Store>, path: &Path) -> Result<Self> {
        let upload = store.create(path).map_err(|cause| Error::io("write", path, &cause))?;
        Ok(Self { store, path: path.to_owned(), upload })
    }

    pub(crate) fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.sink().write_all(bytes).map_err(|cause| Error::io("write", &self.path, &cause))
    }

    /// The underlying writer, for callers that report write errors themselves.
    pub(crate) fn sink(&mut self) -> &mut (dyn Write + Send) {
        self.upload.sink()
    }

    /// Writes a Parquet file. `fill` passes the record batches to the writer.
    pub(crate) fn parquet(
        &mut self,
        schema: SchemaRef,
        properties: WriterProperties,
        fill: impl FnOnce(&mut ArrowWriter<&mut (dyn Write + Send)>) -> std::result::Result<(), ParquetError>,
    ) -> Result<()> {
        let written = ArrowWriter::try_new(self.sink(), schema, Some(properties))
            .and_then(|mut writer| fill(&mut writer).and_then(|()| writer.close()));
        written.map(drop).map_err(|cause| Error::io("write", &self.path, &io::Error::other(cause)))
    }

    pub(crate) fn commit(self) -> Result<()> {
        self.commit_if(Condition::Always).map(drop)
    }

    /// Commits the file if the condition holds. Returns whether it held.
    pub(crate) fn commit_if(self, condition: Condition<'_>) -> Result<bool> {
        self.upload.commit(condition).map_err(|cause| Error::io("write", &self.path, &cause))
    }

    /// Commits the file and opens it for reading.
    pub(crate) fn into_object(self) -> Result<Object> {
        let (store, path) = (self.store.clone(), self.path.clone());
        self.commit()?;
        Object::in_store(store, &path)
    }
}

/// Parquet writer settings with Snappy compression, which every Parquet reader supports.
pub(crate) fn snappy() -> WriterPropertiesBuilder {
    WriterProperties::builder().set_compression(Compression::SNAPPY)
}
