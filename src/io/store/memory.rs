//! A store in memory, for the copy of a pipe and the Parquet copy of a CSV pool.

use std::collections::HashMap;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard};

use tempfile::SpooledTempFile;

use super::{Condition, Entry, Ranges, Store, Upload, Version};

/// Past this many bytes in all, objects spill to nameless temporary files, so that memory stays flat.
const MOST_BYTES: u64 = 64 << 20;

#[derive(Clone, Default)]
pub(crate) struct Memory(Arc<Mutex<Contents>>);

#[derive(Default)]
struct Contents {
    objects: HashMap<PathBuf, (Entry, Arc<dyn Ranges>)>,
    bytes_written: u64,
    commits: u64,
}

impl Memory {
    fn contents(&self) -> MutexGuard<'_, Contents> {
        self.0.lock().expect("no holder panics")
    }

    fn get(&self, path: &Path) -> io::Result<(Entry, Arc<dyn Ranges>)> {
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

    fn open(&self, path: &Path) -> io::Result<Arc<dyn Ranges>> {
        self.get(path).map(|(_, ranges)| ranges)
    }

    fn create(&self, path: &Path) -> io::Result<Box<dyn Upload>> {
        let room = MOST_BYTES.saturating_sub(self.contents().bytes_written);
        let bytes = SpooledTempFile::new(room as usize);
        Ok(Box::new(MemoryUpload { store: self.clone(), path: path.to_owned(), bytes, size: 0 }))
    }
}

pub(super) fn no_room(cause: io::Error) -> io::Error {
    io::Error::other(format!("no temporary copy fits under TMPDIR: {cause}"))
}

struct MemoryUpload {
    store: Memory,
    path: PathBuf,
    bytes: SpooledTempFile,
    size: u64,
}

impl Write for MemoryUpload {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.bytes.write(bytes).inspect(|&written| self.size += written as u64).map_err(no_room)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.bytes.flush()
    }
}

impl Upload for MemoryUpload {
    fn commit(self: Box<Self>, condition: Condition<'_>) -> io::Result<bool> {
        let mut contents = self.store.contents();
        if !condition.is_met_by(contents.objects.get(&self.path).map(|(entry, _)| entry)) {
            return Ok(false);
        }
        contents.commits += 1;
        contents.bytes_written += self.size;
        let entry = Entry::Object { size: self.size, version: Version(contents.commits.to_string()) };
        contents.objects.insert(self.path, (entry, Arc::new(Mutex::new(self.bytes))));
        Ok(true)
    }
}
