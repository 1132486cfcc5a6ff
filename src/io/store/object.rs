//! Reads one version of a stored file (an *object*).
//!
//! A decoder reports the same kind of error whether the disk failed, the file was replaced during the read, or the file
//! is damaged. [`Object::decode`] tells these cases apart, because their remedies differ.

use std::fmt::Display;
use std::io::{self, BufReader, Read};
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::result::Result as StdResult;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use parquet::errors::ParquetError;
use parquet::file::reader::{ChunkReader, Length};

use super::dispatch::{look, stat, store_for};
use super::interface::{Condition, Entry, ReadRanges, Store, Version, file_changed};
use super::local::open_stream;
use super::memory::Memory;
use crate::error::{Error, Result, duplicate};

/// A decoder's error message is cut to this many characters, because it may quote the damaged bytes.
const MAX_CAUSE_CHARS: usize = 300;

/// A stored file, with the size and version that it had when it was opened. An `Object` holds no file descriptor, so
/// any number of them can exist at once.
#[derive(Clone)]
pub(crate) struct Object {
    store: Arc<dyn Store>,
    pub(crate) path: PathBuf,
    pub(crate) size: u64,
    pub(crate) version: Version,
    /// For an object in S3, a reader that is tied to this version and keeps what it has downloaded.
    pinned: Option<Arc<dyn ReadRanges>>,
    /// The first read error from the store. It is recorded here because decoders report such errors as corrupt data.
    failure: Arc<OnceLock<io::Error>>,
}

impl Object {
    /// Opens the file at `path`. A pipe can be read only once, so its content is copied to a temporary store.
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let entry = stat(path)?;
        if entry != Entry::Stream {
            return Self::of_entry(store_for(path)?, path, entry);
        }
        let memory = Memory::default();
        let copied = memory.create(path).and_then(|mut copy| {
            io::copy(&mut open_stream(path)?, copy.sink())?;
            copy.commit(Condition::Always)
        });
        copied.map_err(|cause| Error::io("read", path, &cause))?;
        Self::in_store(Arc::new(memory), path)
    }

    /// Opens the file at `path`, or returns `None` if no regular file is there.
    pub(crate) fn find(path: &Path) -> Result<Option<Self>> {
        let found = look(path)?.filter(|entry| matches!(entry, Entry::Object { .. }));
        found.map(|entry| Self::of_entry(store_for(path)?, path, entry)).transpose()
    }

    pub(super) fn in_store(store: Arc<dyn Store>, path: &Path) -> Result<Self> {
        let entry = store.stat(path).map_err(|cause| Error::io("open", path, &cause))?;
        Self::of_entry(store, path, entry)
    }

    fn of_entry(store: Arc<dyn Store>, path: &Path, entry: Entry) -> Result<Self> {
        let Entry::Object { size, version } = entry else {
            return Err(Error::io("read", path, &io::ErrorKind::IsADirectory.into()));
        };
        let pinned = store.pin(path, size, &version).map_err(|cause| Error::io("open", path, &cause))?;
        Ok(Self { store, path: path.to_owned(), size, version, pinned, failure: Arc::default() })
    }

    /// The ETag of an object in S3, which identifies its content without a download. Other stores have none.
    pub(crate) fn etag(&self) -> Option<&str> {
        self.pinned.as_ref().map(|_| self.version.0.trim_matches('"'))
    }

    /// Hints that some byte ranges are about to be read. `ranges` is called only if the store can use the hint.
    pub(crate) fn prefetch(&self, ranges: impl FnOnce() -> Vec<Range<u64>>) {
        if let Some(pinned) = &self.pinned {
            pinned.prefetch(ranges());
        }
    }

    /// Opens a reader at the start of the file. Each reader has its own position.
    pub(crate) fn reader(&self) -> Result<Reader> {
        let open = || {
            let opened = self.store.open(&self.path);
            self.check_unchanged()?;
            opened.map_err(|cause| Error::io("open", &self.path, &cause))
        };
        let ranges = self.pinned.clone().map_or_else(open, Ok)?;
        Ok(Reader { ranges, position: 0, size: self.size, failure: self.failure.clone() })
    }

    /// The first `length` bytes, or all if there are fewer.
    pub(crate) fn head(&self, length: u64) -> Result<Bytes> {
        self.reader()?.range(0, length).map_err(|cause| Error::io("read", &self.path, &cause))
    }

    pub(crate) fn bytes(&self) -> Result<Bytes> {
        self.head(self.size)
    }

    /// Whether the file starts with the magic bytes of plain or encrypted Parquet.
    pub(crate) fn is_parquet(&self) -> Result<bool> {
        Ok(matches!(&self.head(4)?[..], b"PAR1" | b"PARE"))
    }

    /// Fails if the file has been modified, replaced or removed since it was opened.
    pub(crate) fn check_unchanged(&self) -> Result<()> {
        match self.store.stat_uncached(&self.path) {
            Ok(Entry::Object { version, .. }) if version == self.version => Ok(()),
            Err(cause) if cause.kind() != io::ErrorKind::NotFound => Err(Error::io("read", &self.path, &cause)),
            _ => Err(file_changed().in_file(&self.path)),
        }
    }

    /// Runs a decoder that reads this object. If the decoder fails, the file is reported as damaged only if the store
    /// had no read error and the file has not changed.
    pub(crate) fn decode<T, E: Display>(&self, call: impl FnOnce() -> StdResult<T, E>) -> Result<T> {
        caught(call).map_err(|cause| self.read_failure().unwrap_or_else(|| damaged(&self.path, &cause)))
    }

    /// The error to report if a decoder failed through no fault of the file's content.
    pub(crate) fn read_failure(&self) -> Option<Error> {
        self.failure
            .get()
            .map(|failure| Error::io("read", &self.path, failure))
            .or_else(|| self.check_unchanged().err())
    }
}

/// Calls a Parquet, zip or workbook decoder, and turns its error or panic into a short message. These decoders panic on
/// some kinds of bad input.
pub(crate) fn caught<T, E: Display>(call: impl FnOnce() -> StdResult<T, E>) -> StdResult<T, String> {
    match catch_unwind(AssertUnwindSafe(call)) {
        Ok(Ok(value)) => Ok(value),
        Ok(Err(cause)) => Err(cause.to_string().chars().take(MAX_CAUSE_CHARS).flat_map(char::escape_debug).collect()),
        Err(_) => Err("its data cannot be decoded".to_owned()),
    }
}

fn damaged(path: &Path, cause: &str) -> Error {
    Error::input(format!("the file is cut short, damaged or not Parquet ({cause})"), "Write or copy it again.")
        .in_file(path)
}

/// An open object. It implements [`Read`] for text and [`ChunkReader`] for the Parquet decoder.
#[derive(Clone)]
pub(crate) struct Reader {
    ranges: Arc<dyn ReadRanges>,
    position: u64,
    size: u64,
    failure: Arc<OnceLock<io::Error>>,
}

impl Reader {
    /// Limits a range to the size of the object, so that a corrupt length cannot cause a huge allocation.
    fn clamp(&self, start: u64, length: u64) -> Range<u64> {
        start.min(self.size)..start.saturating_add(length).min(self.size)
    }

    fn record_failure(&self, read: io::Result<Bytes>) -> io::Result<Bytes> {
        read.inspect_err(|cause| drop(self.failure.set(duplicate(cause))))
    }

    fn range(&self, start: u64, length: u64) -> io::Result<Bytes> {
        self.record_failure(self.ranges.read(self.clamp(start, length)))
    }
}

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let bytes = self.record_failure(self.ranges.read_some(self.clamp(self.position, buffer.len() as u64)))?;
        buffer[..bytes.len()].copy_from_slice(&bytes);
        self.position += bytes.len() as u64;
        Ok(bytes.len())
    }
}

impl Length for Reader {
    fn len(&self) -> u64 {
        self.size
    }
}

impl ChunkReader for Reader {
    type T = BufReader<Self>;

    fn get_read(&self, start: u64) -> parquet::errors::Result<Self::T> {
        Ok(BufReader::new(Self { position: start, ..self.clone() }))
    }

    fn get_bytes(&self, start: u64, length: usize) -> parquet::errors::Result<Bytes> {
        let bytes = self.range(start, length as u64)?;
        if bytes.len() < length {
            return Err(ParquetError::EOF(format!("{length} bytes at {start} lie past the end")));
        }
        Ok(bytes)
    }
}

#[cfg(test)]
mod tests {
    use parquet::file::metadata::ParquetMetaDataReader;

    use super::*;
    use crate::error::ErrorKind;
    use crate::io::store::Draft;

    struct FailingDisk;

    impl ReadRanges for FailingDisk {
        fn read(&self, _: Range<u64>) -> io::Result<Bytes> {
            Err(io::Error::other("Input/output error"))
        }
    }

    #[test]
    fn a_failing_disk_is_not_a_damaged_file() {
        let mut draft = Draft::in_memory(&Memory::default(), Path::new("pool.parquet")).unwrap();
        draft.write(b"PAR1 and no footer").unwrap();
        let object = draft.into_object().unwrap();
        let fault =
            |reader: Reader| object.decode(|| ParquetMetaDataReader::new().parse_and_finish(&reader)).unwrap_err();

        let damaged = fault(object.reader().unwrap());
        assert!(damaged.kind() == ErrorKind::Input && damaged.to_string().contains("damaged"));
        let failed = fault(Reader { ranges: Arc::new(FailingDisk), ..object.reader().unwrap() });
        assert_eq!(failed.kind(), ErrorKind::System);
        assert!(failed.to_string().contains("Input/output error") && !failed.to_string().contains("damaged"));
    }
}
