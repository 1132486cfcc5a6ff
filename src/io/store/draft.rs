//! Writes a file whole or not at all.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_schema::SchemaRef;
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::errors::ParquetError;
use parquet::file::properties::{WriterProperties, WriterPropertiesBuilder};

use super::{Condition, Entry, Memory, Object, Store, Upload};
use crate::error::{Error, Result};

/// A file on its way to `path`. Dropping it leaves `path` as it was.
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
        let store = super::of(path);
        let names_a_folder =
            path.file_name().is_none() || ["/", "/."].iter().any(|end| path.to_string_lossy().ends_with(end));
        if names_a_folder || matches!(store.stat(path), Ok(Entry::Folder | Entry::Stream)) {
            let error = Error::input("the output must be a plain file", "Give a file name, not a folder or a device.");
            return Err(error.in_file(path));
        }
        Self::start(store, path)
    }

    /// A working copy of what `path` names, which is left alone.
    pub(crate) fn in_memory(memory: &Memory, path: &Path) -> Result<Self> {
        Self::start(Arc::new(memory.clone()), path)
    }

    fn start(store: Arc<dyn Store>, path: &Path) -> Result<Self> {
        let upload = store.create(path).map_err(|cause| Error::io("write", path, &cause))?;
        Ok(Self { store, path: path.to_owned(), upload })
    }

    pub(crate) fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.upload.write_all(bytes).map_err(|cause| Error::io("write", &self.path, &cause))
    }

    /// Where the bytes go, for a writer that reports its own failures.
    pub(crate) fn sink(&mut self) -> &mut (dyn Write + Send) {
        &mut self.upload
    }

    /// Writes Parquet through `fill`.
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

    /// Says whether the condition held, and so whether the file is in place.
    pub(crate) fn commit_if(self, condition: Condition<'_>) -> Result<bool> {
        self.upload.commit(condition).map_err(|cause| Error::io("write", &self.path, &cause))
    }

    /// Commits, and opens what was written.
    pub(crate) fn into_object(self) -> Result<Object> {
        let (store, path) = (self.store.clone(), self.path.clone());
        self.commit()?;
        Object::in_store(store, &path)
    }
}

pub(crate) fn snappy() -> WriterPropertiesBuilder {
    WriterProperties::builder().set_compression(Compression::SNAPPY)
}
