//! The local file system. A file is written with no name, so that a run which is killed leaves nothing behind. Once it
//! is whole, it is copied beside its place under a hidden name, synced, and renamed.

use std::fs::{self, File, Metadata, TryLockError};
use std::io::{self, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use super::{Condition, Entry, Ranges, Store, Upload, Version};

const DRAFT_PREFIX: &str = ".heatball-";
const DRAFT_SUFFIX: &str = ".tmp";
/// No run takes this long to write, so an older draft was left by one that was killed.
const ABANDONED_AFTER: Duration = Duration::from_secs(24 * 60 * 60);
/// Large enough that Parquet's many small writes cost few system calls.
const WRITE_BUFFER: usize = 256 << 10;

/// Another run holds a folder's lock only for a rename. Who holds it longer is the caller, as under `flock`, and that
/// keeps other runs out too.
const LOCK_PATIENCE: Duration = Duration::from_secs(2);
const LOCK_POLL: Duration = Duration::from_millis(5);

/// `ELOOP`, which has no stable `ErrorKind`.
const LINKS_LOOP: i32 = if cfg!(target_os = "linux") { 40 } else { 62 };

pub(super) struct Local;

impl Store for Local {
    fn stat(&self, path: &Path) -> io::Result<Entry> {
        // A link that loops leads nowhere, as a dangling one does.
        let nowhere = |cause: io::Error| match cause.raw_os_error() {
            Some(LINKS_LOOP) => io::Error::new(io::ErrorKind::NotFound, cause),
            _ => cause,
        };
        Ok(match fs::metadata(path).map_err(nowhere)? {
            about if about.is_dir() => Entry::Folder,
            about if about.is_file() => Entry::Object { size: about.len(), version: version(&about) },
            _ => Entry::Stream,
        })
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<PathBuf>> {
        // Joining to "." finds the current folder under the empty name too.
        fs::read_dir(Path::new(".").join(folder))?.map(|entry| Ok(folder.join(entry?.file_name()))).collect()
    }

    fn open(&self, path: &Path) -> io::Result<Arc<dyn Ranges>> {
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

fn version(about: &Metadata) -> Version {
    // A copy that keeps the modification time still moves the inode or its change time.
    #[cfg(unix)]
    let identity = {
        use std::os::unix::fs::MetadataExt;
        (about.ino(), about.ctime(), about.ctime_nsec())
    };
    #[cfg(not(unix))]
    let identity = about.created().ok();
    Version(format!("{:?}", (about.len(), about.modified().ok(), identity)))
}

struct LocalUpload {
    /// With links followed, so that a link stays a link.
    target: PathBuf,
    file: BufWriter<File>,
}

impl Write for LocalUpload {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

impl Upload for LocalUpload {
    fn commit(self: Box<Self>, condition: Condition<'_>) -> io::Result<bool> {
        let mut whole = self.file.into_inner().map_err(io::IntoInnerError::into_error)?;
        let folder = self.target.parent().unwrap_or(&self.target);
        // Opened as any file is, so that the umask decides who may read it.
        let mut file = tempfile::Builder::new()
            .prefix(DRAFT_PREFIX)
            .suffix(DRAFT_SUFFIX)
            .make_in(folder, |path| File::create_new(path))?;
        if let Ok(before) = fs::metadata(&self.target) {
            // Some file systems have no permissions to set.
            let _ = file.as_file().set_permissions(before.permissions());
        }
        whole.rewind()?;
        io::copy(&mut whole, file.as_file_mut())?;
        unless_unsupported(file.as_file().sync_all())?;
        // Runs that write to one folder take turns here, so what the condition sees is what gets replaced.
        // Not every system can open, lock or sync a folder. The rename is atomic all the same.
        let folder = File::open(folder).ok();
        folder.iter().for_each(wait_for_turn);
        if !condition.is_met_by(Local.stat(&self.target).ok().as_ref()) {
            return Ok(false);
        }
        file.persist(&self.target).map_err(|cause| cause.error)?;
        let _ = folder.map(|folder| folder.unlock().and(folder.sync_all()));
        Ok(true)
    }
}

/// SMB and some FUSE mounts cannot sync. A failure of any other kind means that the bytes may be lost.
fn unless_unsupported(synced: io::Result<()>) -> io::Result<()> {
    // `ENOTTY`, and `ENOTSUP` where that differs from `EOPNOTSUPP`. Neither has an `ErrorKind`.
    let has_no_kind = |code| cfg!(unix) && code == 25 || cfg!(target_vendor = "apple") && code == 45;
    match synced {
        Err(cause) if matches!(cause.kind(), io::ErrorKind::Unsupported | io::ErrorKind::InvalidInput) => Ok(()),
        Err(cause) if cause.raw_os_error().is_some_and(has_no_kind) => Ok(()),
        other => other,
    }
}

fn wait_for_turn(folder: &File) {
    let started = Instant::now();
    while matches!(folder.try_lock(), Err(TryLockError::WouldBlock)) && started.elapsed() < LOCK_PATIENCE {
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

/// A pipe or a device, to be read once.
pub(super) fn stream(path: &Path) -> io::Result<File> {
    File::open(path)
}

/// The time, size and path of each file in `folder` that is so named, the latest written or touched first.
pub(crate) fn by_age(folder: &Path, prefix: &str, suffix: &str) -> Vec<(SystemTime, u64, PathBuf)> {
    let describe = |path: PathBuf| {
        let name = path.file_name()?.to_str()?;
        let about = (name.starts_with(prefix) && name.ends_with(suffix)).then(|| fs::metadata(&path))?.ok()?;
        Some((about.modified().ok()?, about.len(), path))
    };
    let mut files: Vec<_> = Local.list(folder).into_iter().flatten().filter_map(describe).collect();
    files.sort_by(|a, b| b.cmp(a));
    files
}

/// Marks a file as just used, if it can.
pub(crate) fn touch(path: &Path) {
    let _ = File::options().write(true).open(path).and_then(|file| file.set_modified(SystemTime::now()));
}

/// Removes a file, if it can.
pub(crate) fn remove(path: &Path) {
    let _ = fs::remove_file(path);
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn a_mount_that_cannot_sync_takes_the_file_and_a_failing_disk_does_not() {
        let takes = |code| unless_unsupported(Err(io::Error::from_raw_os_error(code))).is_ok();
        // EINVAL, ENOTTY, ENOSYS and ENOTSUP; then EIO, ENOSPC and EDQUOT.
        assert_eq!([22, 25, 38, 95, 5, 28, 122].map(takes), [true, true, true, true, false, false, false]);
    }
}
