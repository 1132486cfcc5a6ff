//! The traits that every store implements, and the types that they exchange.
//!
//! A *store* is the local file system, an S3 bucket or memory. An *object* is a file in any store.

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use bytes::Bytes;

use crate::error::Error;

/// The kind of thing that is stored at a path.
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

/// Identifies one version of an object, and changes whenever the content may have changed. It is the ETag in S3, and is
/// made from the size, times and inode of a local file.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Version(pub(super) String);

/// What must be true of the destination for a write to take effect. This stops concurrent runs from overwriting each
/// other.
#[derive(Clone, Copy)]
pub(crate) enum Condition<'a> {
    Always,
    /// Nothing exists at the destination.
    Absent,
    /// The destination still has this version.
    Unchanged(&'a Version),
}

impl Condition<'_> {
    pub(super) fn is_met_by(self, current: Option<&Entry>) -> bool {
        match self {
            Self::Always => true,
            Self::Absent => current.is_none(),
            Self::Unchanged(expected) => matches!(current, Some(Entry::Object { version, .. }) if version == expected),
        }
    }
}

/// A place that holds objects. It can list them, read byte ranges from them and write them atomically.
pub(super) trait Store: Send + Sync {
    fn stat(&self, path: &Path) -> io::Result<Entry>;

    /// Like [`Self::stat`], but always asks the store, even if a cached listing has the answer.
    fn stat_uncached(&self, path: &Path) -> io::Result<Entry> {
        self.stat(path)
    }

    fn is_folder(&self, path: &Path) -> io::Result<bool> {
        Ok(self.stat(path)? == Entry::Folder)
    }

    /// Hints that every folder below this one is about to be listed, so that S3 can list them all together.
    fn prefetch_listing(&self, _folder: &Path) -> io::Result<()> {
        Ok(())
    }

    /// Opens one specific version of an object, so that downloads fail if the object is replaced. Returns `None` if the
    /// store cannot do that.
    fn pin(&self, _path: &Path, _size: u64, _version: &Version) -> io::Result<Option<Arc<dyn ReadRanges>>> {
        Ok(None)
    }

    /// Tests whether the store enforces a [`Condition`] on writes to `path`. `bytes` must be the content that was just
    /// written there, because the test may write it again.
    fn guards_writes(&self, _path: &Path, _bytes: &Bytes) -> bool {
        true
    }

    /// Lists the direct children of a folder, in any order.
    fn list(&self, folder: &Path) -> io::Result<Vec<PathBuf>>;

    fn open(&self, path: &Path) -> io::Result<Arc<dyn ReadRanges>>;

    /// Starts writing an object. Nothing is visible at `path` until the upload is committed.
    fn create(&self, path: &Path) -> io::Result<Box<dyn Upload>>;

    /// Normalises a path, so that all paths to the same location compare equal. The location does not have to exist.
    fn canonical(&self, path: &Path) -> PathBuf {
        path.to_owned()
    }
}

/// An open object from which byte ranges can be read.
pub(super) trait ReadRanges: Send + Sync {
    /// Reads a range. The result is shorter than the range only if the object ends first.
    fn read(&self, range: Range<u64>) -> io::Result<Bytes>;

    /// Reads the start of a range, and may stop early if the rest is not at hand. This suits sequential readers.
    fn read_some(&self, range: Range<u64>) -> io::Result<Bytes> {
        self.read(range)
    }

    /// Hints that these ranges are about to be read, so that their download can start.
    fn prefetch(&self, _ranges: Vec<Range<u64>>) {}
}

impl<T: Read + Seek + Send> ReadRanges for Mutex<T> {
    fn read(&self, range: Range<u64>) -> io::Result<Bytes> {
        let mut source = self.lock().expect("lock poisoned");
        let length = range.end - range.start;
        let mut bytes = Vec::with_capacity(length as usize);
        source.seek(SeekFrom::Start(range.start))?;
        source.by_ref().take(length).read_to_end(&mut bytes)?;
        Ok(bytes.into())
    }
}

/// An object that is being written. Dropping it leaves the store as it was.
pub(super) trait Upload: Send {
    /// The writer that receives the content.
    fn sink(&mut self) -> &mut (dyn Write + Send);

    /// Publishes the object atomically if the condition holds. Returns whether it held.
    fn commit(self: Box<Self>, condition: Condition<'_>) -> io::Result<bool>;
}

/// The error for a file that was replaced or removed after it was opened.
pub(super) fn file_changed() -> Error {
    Error::system("the file changed while it was being read", "Run again once its writer has finished.")
}
