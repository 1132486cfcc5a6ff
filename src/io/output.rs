//! Writes a file whole or not at all: to a hidden file beside it, synced, then renamed over it.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use arrow_schema::SchemaRef;
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::errors::ParquetError;
use parquet::file::properties::WriterProperties;
use tempfile::NamedTempFile;

use crate::error::{Error, Result};

const PREFIX: &str = ".heatball-";
const SUFFIX: &str = ".tmp";

/// A file on its way to `path`. Dropping it leaves `path` as it was.
pub(crate) struct Draft {
    /// As the user named it.
    pub(crate) path: PathBuf,
    /// With links followed, so that a link stays a link.
    target: PathBuf,
    file: BufWriter<NamedTempFile>,
}

impl Draft {
    pub(crate) fn new(path: &Path) -> Result<Self> {
        let failed = |cause: io::Error| Error::io("write", path, &cause);
        let before = fs::metadata(path).ok();
        if before.as_ref().is_some_and(|about| !about.is_file())
            || path.file_name().is_none()
            || path.as_os_str().as_encoded_bytes().ends_with(b"/")
        {
            return Err(Error::input("the output must be a plain file", "Give a file name, not a folder or a device.")
                .in_file(path));
        }
        let target = path.canonicalize().or_else(|_| std::path::absolute(path)).map_err(failed)?;
        let folder = target.parent().unwrap_or(&target);
        fs::create_dir_all(folder).map_err(|cause| match cause.kind() {
            io::ErrorKind::AlreadyExists => failed(io::ErrorKind::NotADirectory.into()),
            _ => failed(cause),
        })?;
        sweep(folder);
        // Opened as any file is, so that the umask decides who may read it.
        let file = tempfile::Builder::new()
            .prefix(PREFIX)
            .suffix(SUFFIX)
            .make_in(folder, |path| File::create_new(path))
            .map_err(failed)?;
        if let Some(about) = before {
            // Some file systems have no permissions to set.
            let _ = file.as_file().set_permissions(about.permissions());
        }
        Ok(Self { path: path.to_owned(), target, file: BufWriter::with_capacity(1 << 18, file) })
    }

    pub(crate) fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.file.write_all(bytes).map_err(|cause| Error::io("write", &self.path, &cause))
    }

    /// Writes Parquet through `fill`.
    pub(crate) fn parquet(
        &mut self,
        schema: SchemaRef,
        properties: WriterProperties,
        fill: impl FnOnce(&mut ArrowWriter<&mut BufWriter<NamedTempFile>>) -> std::result::Result<(), ParquetError>,
    ) -> Result<()> {
        let written = ArrowWriter::try_new(&mut self.file, schema, Some(properties))
            .and_then(|mut writer| fill(&mut writer).and_then(|()| writer.close()));
        written.map(drop).map_err(|cause| Error::io("write", &self.path, &io::Error::other(cause)))
    }

    pub(crate) fn commit(self) -> Result<()> {
        self.commit_if(|| Ok(true))
    }

    /// Renames the file into place if `allowed` says so. Runs that write to one folder take turns here,
    /// so what `allowed` sees is what gets replaced.
    pub(crate) fn commit_if(self, allowed: impl FnOnce() -> Result<bool>) -> Result<()> {
        let failed = |cause: io::Error| Error::io("write", &self.path, &cause);
        let file = self.file.into_inner().map_err(|cause| failed(cause.into_error()))?;
        file.as_file().sync_all().map_err(failed)?;
        // Not every system can open, lock or sync a folder. The rename is atomic all the same.
        let folder = self.target.parent().and_then(|folder| File::open(folder).ok());
        let _ = folder.as_ref().map(File::lock);
        if allowed()? {
            file.persist(&self.target).map_err(|cause| failed(cause.error))?;
            let _ = folder.as_ref().map(File::sync_all);
        }
        Ok(())
    }
}

pub(crate) fn snappy() -> parquet::file::properties::WriterPropertiesBuilder {
    WriterProperties::builder().set_compression(Compression::SNAPPY)
}

/// Removes drafts that killed runs left here over a day ago.
fn sweep(folder: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let ours = entry.file_name().to_str().is_some_and(|name| name.starts_with(PREFIX) && name.ends_with(SUFFIX));
        let age = || entry.metadata().ok()?.modified().ok()?.elapsed().ok();
        if ours && age().is_some_and(|age| age > Duration::from_secs(86_400)) {
            let _ = fs::remove_file(entry.path());
        }
    }
}
