//! The store for the local file system.
//!
//! Output is first written to an unnamed temporary file, so a run that is killed leaves nothing behind. On commit, the
//! content is copied to a hidden *draft* file in the destination folder, synced to disk, and renamed to the
//! destination.

use std::fs::{self, File, Metadata, TryLockError};
use std::io::{self, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use super::interface::{Condition, Entry, ReadRanges, Store, Upload, Version};

const DRAFT_PREFIX: &str = ".heatball-";
const DRAFT_SUFFIX: &str = ".tmp";
/// A draft older than this was left by a run that was killed, because no write takes so long.
const ABANDONED_AFTER: Duration = Duration::from_secs(24 * 60 * 60);
/// Large enough that Parquet's many small writes cost few system calls.
const WRITE_BUFFER: usize = 256 << 10;

/// How long to wait for a folder's lock before writing without it. Another run holds the lock only for a rename. A lock
/// that is held for longer belongs to the calling script (for example, under `flock`), which already keeps other runs
/// out.
const LOCK_TIMEOUT: Duration = Duration::from_secs(2);
const LOCK_POLL: Duration = Duration::from_millis(5);

/// `ELOOP`, which has no stable `ErrorKind`.
const SYMLINK_LOOP: i32 = if cfg!(target_os = "linux") { 40 } else { 62 };

pub(super) struct Local;

impl Store for Local {
    fn stat(&self, path: &Path) -> io::Result<Entry> {
        // A symbolic link that loops is treated like a dangling one: the file is not found.
        let loop_as_not_found = |cause: io::Error| match cause.raw_os_error() {
            Some(SYMLINK_LOOP) => io::Error::new(io::ErrorKind::NotFound, cause),
            _ => cause,
        };
        Ok(match fs::metadata(path).map_err(loop_as_not_found)? {
            metadata if metadata.is_dir() => Entry::Folder,
            metadata if metadata.is_file() => Entry::Object { size: metadata.len(), version: version(&metadata) },
            _ => Entry::Stream,
        })
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<PathBuf>> {
        // Joining to "." makes the empty path mean the current folder.
        fs::read_dir(Path::new(".").join(folder))?.map(|entry| Ok(folder.join(entry?.file_name()))).collect()
    }

    fn open(&self, path: &Path) -> io::Result<Arc<dyn ReadRanges>> {
        Ok(Arc::new(Mutex::new(File::open(path)?)))
    }

    fn create(&self, path: &Path) -> io::Result<Box<dyn Upload>> {
        let target = path.canonicalize().or_else(|_| std::path::absolute(path))?;
        let folder = target.parent().unwrap_or(&target);
        fs::create_dir_all(folder).map_err(|cause| match cause.kind() {
            io::ErrorKind::AlreadyExists => io::ErrorKind::NotADirectory.into(),
            _ => cause,
        })?;
        remove_abandoned_drafts(folder);
        let file = tempfile::tempfile_in(folder)?;
        Ok(Box::new(LocalUpload { target, file: BufWriter::with_capacity(WRITE_BUFFER, file) }))
    }

    fn canonical(&self, path: &Path) -> PathBuf {
        let path = std::path::absolute(Path::new(".").join(path)).unwrap_or_else(|_| path.to_owned());
        for ancestor in path.ancestors() {
            if let (Ok(real), Ok(rest)) = (ancestor.canonicalize(), path.strip_prefix(ancestor)) {
                return real.components().chain(rest.components()).collect();
            }
        }
        path
    }
}

fn version(metadata: &Metadata) -> Version {
    // Tools such as `cp -p` preserve the modification time, but they still change the inode or its change time.
    #[cfg(unix)]
    let identity = {
        use std::os::unix::fs::MetadataExt;
        (metadata.ino(), metadata.ctime(), metadata.ctime_nsec())
    };
    #[cfg(not(unix))]
    let identity = metadata.created().ok();
    Version(format!("{:?}", (metadata.len(), metadata.modified().ok(), identity)))
}

struct LocalUpload {
    /// The destination with symbolic links resolved, so that the rename replaces the linked file and not the link.
    target: PathBuf,
    file: BufWriter<File>,
}

impl Upload for LocalUpload {
    fn sink(&mut self) -> &mut (dyn Write + Send) {
        &mut self.file
    }

    fn commit(self: Box<Self>, condition: Condition<'_>) -> io::Result<bool> {
        let mut content = self.file.into_inner().map_err(io::IntoInnerError::into_error)?;
        let folder = self.target.parent().unwrap_or(&self.target);
        // `tempfile` would make the file private. Creating it in the usual way lets the umask set its permissions.
        let mut file = tempfile::Builder::new()
            .prefix(DRAFT_PREFIX)
            .suffix(DRAFT_SUFFIX)
            .make_in(folder, |path| File::create_new(path))?;
        if let Ok(before) = fs::metadata(&self.target) {
            // Some file systems have no permissions to set.
            let _ = file.as_file().set_permissions(before.permissions());
        }
        content.rewind()?;
        io::copy(&mut content, file.as_file_mut())?;
        ignore_unsupported(file.as_file().sync_all())?;
        // The lock on the folder stops another run from replacing the file between the check and the rename. Some
        // systems cannot open, lock or sync a folder, so those failures are ignored. The rename is still atomic there.
        let folder = File::open(folder).ok();
        folder.iter().for_each(lock_folder);
        if !condition.is_met_by(Local.stat(&self.target).ok().as_ref()) {
            return Ok(false);
        }
        file.persist(&self.target).map_err(|cause| cause.error)?;
        let _ = folder.map(|folder| folder.unlock().and(folder.sync_all()));
        Ok(true)
    }
}

/// Ignores the error of a file system that does not support syncing, such as SMB and some FUSE mounts. Any other error
/// is returned, because the data may be lost.
fn ignore_unsupported(synced: io::Result<()>) -> io::Result<()> {
    // `ENOTTY`, and `ENOTSUP` where that differs from `EOPNOTSUPP`. Neither has an `ErrorKind`.
    let has_no_kind = |code| cfg!(unix) && code == 25 || cfg!(target_vendor = "apple") && code == 45;
    match synced {
        Err(cause) if matches!(cause.kind(), io::ErrorKind::Unsupported | io::ErrorKind::InvalidInput) => Ok(()),
        Err(cause) if cause.raw_os_error().is_some_and(has_no_kind) => Ok(()),
        other => other,
    }
}

fn lock_folder(folder: &File) {
    let started = Instant::now();
    while matches!(folder.try_lock(), Err(TryLockError::WouldBlock)) && started.elapsed() < LOCK_TIMEOUT {
        std::thread::sleep(LOCK_POLL);
    }
}

fn remove_abandoned_drafts(folder: &Path) {
    for (modified, _, path) in by_age(folder, DRAFT_PREFIX, DRAFT_SUFFIX) {
        if modified.elapsed().is_ok_and(|age| age > ABANDONED_AFTER) {
            remove(&path);
        }
    }
}

/// Opens a pipe or a device, which can be read only once.
pub(super) fn open_stream(path: &Path) -> io::Result<File> {
    File::open(path)
}

/// Returns the modification time, size and path of each file in `folder` whose name has this prefix and suffix, newest
/// first.
pub(crate) fn by_age(folder: &Path, prefix: &str, suffix: &str) -> Vec<(SystemTime, u64, PathBuf)> {
    let describe = |path: PathBuf| {
        let name = path.file_name()?.to_str()?;
        let metadata = (name.starts_with(prefix) && name.ends_with(suffix)).then(|| fs::metadata(&path))?.ok()?;
        Some((metadata.modified().ok()?, metadata.len(), path))
    };
    let mut files: Vec<_> = Local.list(folder).into_iter().flatten().filter_map(describe).collect();
    files.sort_by(|a, b| b.cmp(a));
    files
}

/// Sets the modification time of a file to now. Failures are ignored.
pub(crate) fn touch(path: &Path) {
    let _ = File::options().write(true).open(path).and_then(|file| file.set_modified(SystemTime::now()));
}

/// Removes a file. Failures are ignored.
pub(crate) fn remove(path: &Path) {
    let _ = fs::remove_file(path);
}

#[cfg(target_os = "linux")]
#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unsupported_sync_is_ignored_but_a_disk_failure_is_not() {
        let is_ignored = |code| ignore_unsupported(Err(io::Error::from_raw_os_error(code))).is_ok();
        // EINVAL, ENOTTY, ENOSYS and ENOTSUP; then EIO, ENOSPC and EDQUOT.
        assert_eq!([22, 25, 38, 95, 5, 28, 122].map(is_ignored), [true, true, true, true, false, false, false]);
    }
}
