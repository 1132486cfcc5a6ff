//! Reads one version of a stored object, and tells a failing store from a damaged or changed file.

use std::fmt::Display;
use std::io::{self, BufReader, Read};
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use parquet::errors::ParquetError;
use parquet::file::reader::{ChunkReader, Length};

use super::{Draft, Entry, Memory, Ranges, Store, Version};
use crate::error::{Error, Result, duplicate};

/// A decoder's own message is cut to this many characters, since it may quote the damaged bytes.
const CAUSE_CHARS: usize = 300;

/// An object as it was when it was first looked at. It holds no file open, so a pool may have any number.
#[derive(Clone)]
pub(crate) struct Object {
    store: Arc<dyn Store>,
    pub(crate) path: PathBuf,
    pub(crate) size: u64,
    pub(crate) version: Version,
    /// In a bucket, this version alone.
    pinned: Option<Arc<dyn Ranges>>,
    /// The store's first failure to give bytes. Decoders report it as if the bytes had been wrong.
    failure: Arc<OnceLock<io::Error>>,
}

impl Object {
    /// What a user's path names. A pipe can be read only once, so it is copied.
    pub(crate) fn open(path: &Path) -> Result<Self> {
        match super::stat(path)? {
            Entry::Stream => Self::copy_of(path),
            entry => Self::of_entry(super::of(path), path, entry),
        }
    }

    fn copy_of(path: &Path) -> Result<Self> {
        let mut copy = Draft::in_memory(&Memory::default(), path)?;
        let copied = super::local::stream(path).and_then(|mut stream| io::copy(&mut stream, copy.sink()));
        copied.map_err(|cause| Error::io("read", path, &cause))?;
        copy.into_object()
    }

    /// The object at `path`, if one is there.
    pub(crate) fn find(path: &Path) -> Result<Option<Self>> {
        let found = super::look(path)?.filter(|entry| matches!(entry, Entry::Object { .. }));
        found.map(|entry| Self::of_entry(super::of(path), path, entry)).transpose()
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

    /// A name for the content, if the store gives one that costs no reading.
    pub(crate) fn tag(&self) -> Option<&str> {
        self.pinned.as_ref().map(|_| self.version.0.trim_matches('"'))
    }

    /// Says that these ranges are about to be read. They are worked out only if the store can use that.
    pub(crate) fn expect(&self, ranges: impl FnOnce() -> Vec<Range<u64>>) {
        if let Some(pinned) = &self.pinned {
            pinned.expect(ranges());
        }
    }

    /// Reads from the start. Each reader has a position of its own.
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

    pub(crate) fn is_parquet(&self) -> Result<bool> {
        Ok(matches!(&self.head(4)?[..], b"PAR1" | b"PARE"))
    }

    pub(crate) fn check_unchanged(&self) -> Result<()> {
        match self.store.stat_afresh(&self.path) {
            Ok(Entry::Object { version, .. }) if version == self.version => Ok(()),
            Err(cause) if cause.kind() != io::ErrorKind::NotFound => Err(Error::io("read", &self.path, &cause)),
            _ => Err(changed().in_file(&self.path)),
        }
    }

    /// Runs a decoder on this object. Only if the store gave every byte, of one version, is the file at fault.
    pub(crate) fn decode<T, E: Display>(&self, call: impl FnOnce() -> std::result::Result<T, E>) -> Result<T> {
        caught(call).map_err(|cause| match self.failure.get() {
            Some(failure) => Error::io("read", &self.path, failure),
            None => self.check_unchanged().err().unwrap_or_else(|| damaged(&self.path, &cause)),
        })
    }
}

/// Runs a call into a Parquet, zip or workbook decoder, which fails on some bad input and panics on other, and gives the cause.
pub(crate) fn caught<T, E: Display>(
    call: impl FnOnce() -> std::result::Result<T, E>,
) -> std::result::Result<T, String> {
    match catch_unwind(AssertUnwindSafe(call)) {
        Ok(Ok(value)) => Ok(value),
        Ok(Err(cause)) => Err(cause.to_string().chars().take(CAUSE_CHARS).flat_map(char::escape_debug).collect()),
        Err(_) => Err("its data cannot be decoded".to_owned()),
    }
}

pub(super) fn changed() -> Error {
    Error::system("the file changed while it was being read", "Run again once its writer has finished.")
}

fn damaged(path: &Path, cause: &str) -> Error {
    Error::input(format!("the file is cut short, damaged or not Parquet ({cause})"), "Write or copy it again.")
        .in_file(path)
}

/// An open object: a stream for text, and ranges for the Parquet decoder.
#[derive(Clone)]
pub(crate) struct Reader {
    ranges: Arc<dyn Ranges>,
    position: u64,
    size: u64,
    failure: Arc<OnceLock<io::Error>>,
}

impl Reader {
    /// Stops at the object's end, so that a damaged length cannot claim memory.
    fn within(&self, start: u64, length: u64) -> Range<u64> {
        start.min(self.size)..start.saturating_add(length).min(self.size)
    }

    fn noted(&self, read: io::Result<Bytes>) -> io::Result<Bytes> {
        read.inspect_err(|cause| drop(self.failure.set(duplicate(cause))))
    }

    fn range(&self, start: u64, length: u64) -> io::Result<Bytes> {
        self.noted(self.ranges.read(self.within(start, length)))
    }
}

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let bytes = self.noted(self.ranges.read_some(self.within(self.position, buffer.len() as u64)))?;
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

    struct FailingDisk;

    impl Ranges for FailingDisk {
        fn read(&self, _: std::ops::Range<u64>) -> io::Result<Bytes> {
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
