//! A store for temporary copies, such as the content of a pipe or the Parquet copy of a CSV file. Small objects stay in
//! memory, and large ones spill to disk.

use std::collections::HashMap;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard};

use tempfile::SpooledTempFile;

use super::interface::{Condition, Entry, ReadRanges, Store, Upload, Version};

/// Once the store holds this many bytes, further data goes to unnamed temporary files, so that memory use does not grow
/// with the input.
const MAX_MEMORY_BYTES: u64 = 64 << 20;

/// A temporary store. Clones share the same objects.
#[derive(Clone, Default)]
pub(crate) struct Memory(Arc<Mutex<MemoryContents>>);

#[derive(Default)]
struct MemoryContents {
    objects: HashMap<PathBuf, (Entry, Arc<dyn ReadRanges>)>,
    bytes_written: u64,
    /// The number of commits so far, which gives each object a distinct version.
    commits: u64,
}

impl Memory {
    fn contents(&self) -> MutexGuard<'_, MemoryContents> {
        self.0.lock().expect("lock poisoned")
    }

    fn get(&self, path: &Path) -> io::Result<(Entry, Arc<dyn ReadRanges>)> {
        self.contents().objects.get(path).cloned().ok_or(io::ErrorKind::NotFound.into())
    }
}

impl Store for Memory {
    fn stat(&self, path: &Path) -> io::Result<Entry> {
        self.get(path).map(|(entry, _)| entry)
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<PathBuf>> {
        Ok(self.contents().objects.keys().filter(|path| path.parent() == Some(folder)).cloned().collect())
    }

    fn open(&self, path: &Path) -> io::Result<Arc<dyn ReadRanges>> {
        self.get(path).map(|(_, ranges)| ranges)
    }

    fn create(&self, path: &Path) -> io::Result<Box<dyn Upload>> {
        let room = MAX_MEMORY_BYTES.saturating_sub(self.contents().bytes_written);
        Ok(Box::new(MemoryUpload { store: self.clone(), path: path.to_owned(), buffer: SpillBuffer::new(room) }))
    }
}

/// Explains a failure to write a temporary file.
pub(super) fn no_room(cause: io::Error) -> io::Error {
    io::Error::other(format!("cannot write a temporary file under TMPDIR: {cause}"))
}

/// A write buffer that moves to an unnamed temporary file when it outgrows its memory limit.
pub(super) struct SpillBuffer {
    pub(super) file: SpooledTempFile,
    /// The number of bytes written so far.
    pub(super) size: u64,
}

impl SpillBuffer {
    pub(super) fn new(memory_limit: u64) -> Self {
        Self { file: SpooledTempFile::new(memory_limit as usize), size: 0 }
    }
}

impl Write for SpillBuffer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes).inspect(|&written| self.size += written as u64).map_err(no_room)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

struct MemoryUpload {
    store: Memory,
    path: PathBuf,
    buffer: SpillBuffer,
}

impl Upload for MemoryUpload {
    fn sink(&mut self) -> &mut (dyn Write + Send) {
        &mut self.buffer
    }

    fn commit(self: Box<Self>, condition: Condition<'_>) -> io::Result<bool> {
        let mut contents = self.store.contents();
        if !condition.is_met_by(contents.objects.get(&self.path).map(|(entry, _)| entry)) {
            return Ok(false);
        }
        contents.commits += 1;
        contents.bytes_written += self.buffer.size;
        let entry = Entry::Object { size: self.buffer.size, version: Version(contents.commits.to_string()) };
        contents.objects.insert(self.path, (entry, Arc::new(Mutex::new(self.buffer.file))));
        Ok(true)
    }
}
