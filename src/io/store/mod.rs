//! The one door to storage. A [`Store`] lists, reads a range, writes an object whole, and replaces it only
//! if it is unchanged. The rest of `io` reads through an [`Object`] and writes through a [`Draft`].

mod draft;
pub(crate) mod local;
mod memory;
mod object;
#[cfg(feature = "s3")]
mod s3;
mod url;
pub(crate) mod walk;

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use bytes::Bytes;

pub(crate) use draft::{Draft, snappy};
pub(crate) use memory::Memory;
pub(crate) use object::{Object, Reader, caught};
pub(crate) use url::is_url;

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

    /// [`Self::stat`], but never from what [`remembering`] has kept.
    fn stat_afresh(&self, path: &Path) -> io::Result<Entry> {
        self.stat(path)
    }

    fn is_folder(&self, path: &Path) -> io::Result<bool> {
        Ok(self.stat(path)? == Entry::Folder)
    }

    /// Says that all the folders below this one are about to be listed.
    fn expect_walk(&self, _folder: &Path) -> io::Result<()> {
        Ok(())
    }

    /// For a store that can: one version of an object, whose reads fail once it is replaced.
    fn pin(&self, _path: &Path, _size: u64, _version: &Version) -> io::Result<Option<Arc<dyn Ranges>>> {
        Ok(None)
    }

    /// Whether writes to `path` take turns. It has just been given these bytes, which a trial may write again.
    fn guards_writes(&self, _path: &Path, _bytes: &Bytes) -> bool {
        true
    }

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

    /// As much of the range's start as is cheap to give, for a reader that goes through in order.
    fn read_some(&self, range: Range<u64>) -> io::Result<Bytes> {
        self.read(range)
    }

    /// Says that these ranges are about to be read.
    fn expect(&self, _ranges: Vec<Range<u64>>) {}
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
fn of(path: &Path) -> Arc<dyn Store> {
    match url::scheme(path) {
        None => Arc::new(local::Local),
        #[cfg(feature = "s3")]
        Some("s3") => Arc::new(s3::S3),
        Some(_) => Arc::new(url::Unsupported),
    }
}

/// Runs a search for files. Meanwhile a bucket answers from the listings that it has already given, and an object is
/// downloaded once however often it is opened.
pub(crate) fn remembering<T>(search: impl FnOnce() -> T) -> T {
    #[cfg(feature = "s3")]
    let _memory = s3::Remembering::start();
    search()
}

/// Whether a folder is there. One that is closed to us is not.
pub(crate) fn has_folder(path: &Path) -> Result<bool> {
    use io::ErrorKind::{NotADirectory, NotFound, PermissionDenied};
    match of(path).is_folder(path) {
        Err(cause) if matches!(cause.kind(), NotFound | NotADirectory | PermissionDenied) => Ok(false),
        found => found.map_err(|cause| Error::io("open", path, &cause)),
    }
}

/// See [`Store::guards_writes`].
pub(crate) fn guards_writes(path: &Path, bytes: &Bytes) -> bool {
    of(path).guards_writes(path, bytes)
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

pub(crate) fn has_extension(path: &Path, among: &[&str]) -> bool {
    path.extension().is_some_and(|extension| among.iter().any(|known| extension.eq_ignore_ascii_case(known)))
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
