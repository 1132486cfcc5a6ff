//! The one door to storage. A [`Store`] lists, reads a range, writes an object whole, and replaces it only
//! if it is unchanged. The rest of `io` reads through an [`Object`] and writes through a [`Draft`].

mod draft;
pub(crate) mod local;
mod memory;
mod object;
pub(crate) mod walk;

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use bytes::Bytes;

pub(crate) use draft::{Draft, snappy};
pub(crate) use memory::Memory;
pub(crate) use object::{Object, Reader, caught};

use crate::error::{Error, Result};

/// What a path names.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Entry {
    Folder,
    Object {
        size: u64,
        version: Version,
    },
    /// A pipe or a device, which can be read only once.
    Stream,
}

/// Differs whenever an object's content may differ.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Version(String);

/// When a write may take effect.
#[derive(Clone, Copy)]
pub(crate) enum Condition<'a> {
    Always,
    Absent,
    Unchanged(&'a Version),
}

impl Condition<'_> {
    fn is_met_by(self, there: Option<&Entry>) -> bool {
        match self {
            Self::Always => true,
            Self::Absent => there.is_none(),
            Self::Unchanged(expected) => matches!(there, Some(Entry::Object { version, .. }) if version == expected),
        }
    }
}

pub(crate) trait Store: Send + Sync {
    fn stat(&self, path: &Path) -> io::Result<Entry>;

    /// What lies directly in a folder, in any order.
    fn list(&self, folder: &Path) -> io::Result<Vec<PathBuf>>;

    fn open(&self, path: &Path) -> io::Result<Arc<dyn Ranges>>;

    /// Starts an object. Nothing is visible at `path` until it is committed.
    fn create(&self, path: &Path) -> io::Result<Box<dyn Upload>>;

    /// One name for all the paths that lead to the same place, whether or not anything is there yet.
    fn canonical(&self, path: &Path) -> PathBuf {
        path.to_owned()
    }
}

/// An open object.
pub(crate) trait Ranges: Send + Sync {
    /// Fewer bytes than asked for come back only where the object ends.
    fn read(&self, range: Range<u64>) -> io::Result<Bytes>;
}

impl<T: Read + Seek + Send> Ranges for Mutex<T> {
    fn read(&self, range: Range<u64>) -> io::Result<Bytes> {
        let mut source = self.lock().expect("no holder panics");
        let length = range.end - range.start;
        let mut bytes = Vec::with_capacity(length as usize);
        source.seek(SeekFrom::Start(range.start))?;
        source.by_ref().take(length).read_to_end(&mut bytes)?;
        Ok(bytes.into())
    }
}

/// An object that is being written. Dropping it leaves the store as it was.
pub(crate) trait Upload: Write + Send {
    /// Puts the whole object in place at once, if the condition holds. Says whether it held.
    fn commit(self: Box<Self>, condition: Condition<'_>) -> io::Result<bool>;
}

/// The store that a user's path leads to.
fn of(_path: &Path) -> Arc<dyn Store> {
    Arc::new(local::Local)
}

pub(crate) fn stat(path: &Path) -> Result<Entry> {
    of(path).stat(path).map_err(|cause| Error::io("open", path, &cause))
}

/// What is at `path`, if anything. A store that cannot tell gives an error, which must not pass for absence.
pub(crate) fn look(path: &Path) -> Result<Option<Entry>> {
    use io::ErrorKind::{NotADirectory, NotFound};
    match of(path).stat(path) {
        Ok(entry) => Ok(Some(entry)),
        Err(cause) if matches!(cause.kind(), NotFound | NotADirectory) => Ok(None),
        Err(cause) => Err(Error::io("open", path, &cause)),
    }
}

/// See [`Store::canonical`].
pub(crate) fn canonical(path: &Path) -> PathBuf {
    of(path).canonical(path)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_store_lists_reads_ranges_and_replaces_only_what_is_unchanged() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("object");
        for store in [Arc::new(local::Local) as Arc<dyn Store>, Arc::new(Memory::default())] {
            let put = |bytes: &[u8], condition: Condition<'_>| {
                let mut upload = store.create(&path).unwrap();
                upload.write_all(bytes).unwrap();
                upload.commit(condition).unwrap()
            };
            store.create(&path).unwrap().write_all(b"never committed").unwrap();
            assert!(put(b"first", Condition::Absent) && !put(b"second", Condition::Absent));
            let Entry::Object { size: 5, version } = store.stat(&path).unwrap() else { panic!("not five bytes") };
            assert!(put(b"third", Condition::Unchanged(&version)) && !put(b"fourth", Condition::Unchanged(&version)));
            assert_eq!(store.open(&path).unwrap().read(2..9).unwrap(), "ird");
            assert_eq!(store.list(folder.path()).unwrap(), std::slice::from_ref(&path));
        }
    }
}
