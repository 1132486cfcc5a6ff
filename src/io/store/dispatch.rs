//! Picks the store (the local file system or S3) that a path refers to, and answers simple questions about paths.

use std::io::ErrorKind::{NotADirectory, NotFound, PermissionDenied};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;

use super::interface::{Entry, Store};
use super::local::Local;
use crate::error::{Error, Result};

/// Returns the scheme of a URL, such as `s3`. `s3:/bucket` counts as a URL too, because Python's `pathlib` collapses
/// the two slashes into one.
fn scheme(path: &Path) -> Option<&str> {
    let (scheme, rest) = path.to_str()?.split_once(':')?;
    let is_word = scheme.len() > 1 && scheme.chars().all(|c| c.is_ascii_alphanumeric() || c == '+');
    (is_word && (rest.starts_with("//") || scheme == "s3" && (rest.is_empty() || rest.starts_with('/'))))
        .then_some(scheme)
}

pub(crate) fn is_url(path: &Path) -> bool {
    scheme(path).is_some()
}

/// Picks the store for a path by its URL scheme. A path without a scheme is local.
pub(super) fn store_for(path: &Path) -> Result<Arc<dyn Store>> {
    let error = match scheme(path) {
        None => return Ok(Arc::new(Local)),
        #[cfg(feature = "s3")]
        Some("s3") => return Ok(Arc::new(super::s3::S3)),
        #[cfg(not(feature = "s3"))]
        Some("s3") => Error::input("this build of heatball has no S3 support", "Build it with the Cargo feature `s3`."),
        Some(other) => Error::input(
            format!("{other}:// is not supported: only local paths and s3:// are"),
            "For a store with an S3 interface, write s3:// and set AWS_ENDPOINT_URL. Otherwise copy or mount the data.",
        ),
    };
    Err(error.in_file(path))
}

/// Runs `search` with S3 caching turned on for this thread. While it runs, questions about paths are answered from
/// earlier listings, and an object that is opened several times is downloaded only once.
pub(crate) fn remembering<T>(search: impl FnOnce() -> T) -> T {
    #[cfg(feature = "s3")]
    let _cache = super::s3::CacheGuard::start();
    search()
}

/// Returns the paths that name both an object and a folder, which only S3 allows. They are those among the `inputs`, for
/// which the object is read, and those that the current search has found below them, for which the folder is read.
pub(crate) fn names_of_both(inputs: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let mut found = Vec::new();
    for path in inputs.iter().filter(|path| is_url(path)) {
        if matches!(look(path), Ok(Some(Entry::Object { .. }))) && has_folder(path)? {
            found.push(path.clone());
        }
    }
    #[cfg(feature = "s3")]
    found.extend(super::s3::take_shadowed());
    Ok(found)
}

/// Whether a folder exists at `path`. A folder that we have no permission to see counts as absent.
pub(crate) fn has_folder(path: &Path) -> Result<bool> {
    match store_for(path)?.is_folder(path) {
        Err(cause) if matches!(cause.kind(), NotFound | NotADirectory | PermissionDenied) => Ok(false),
        found => found.map_err(|cause| Error::io("open", path, &cause)),
    }
}

/// Tests whether the store enforces conditional writes, such as "only if the file is unchanged". `bytes` must be the
/// content that was just written to `path`.
pub(crate) fn guards_writes(path: &Path, bytes: &Bytes) -> bool {
    store_for(path).is_ok_and(|store| store.guards_writes(path, bytes))
}

/// Returns what is stored at `path`, and fails if nothing is.
pub(crate) fn stat(path: &Path) -> Result<Entry> {
    store_for(path)?.stat(path).map_err(|cause| Error::io("open", path, &cause))
}

/// Returns what is stored at `path`, or `None` if nothing is. Any other failure, such as denied access, is an error, so
/// that it is not mistaken for a missing file.
pub(crate) fn look(path: &Path) -> Result<Option<Entry>> {
    match store_for(path)?.stat(path) {
        Ok(entry) => Ok(Some(entry)),
        Err(cause) if matches!(cause.kind(), NotFound | NotADirectory) => Ok(None),
        Err(cause) => Err(Error::io("open", path, &cause)),
    }
}

pub(crate) fn has_extension(path: &Path, among: &[&str]) -> bool {
    path.extension().is_some_and(|extension| among.iter().any(|known| extension.eq_ignore_ascii_case(known)))
}

/// Normalises a path, so that all paths to the same location compare equal. The location does not have to exist.
pub(crate) fn canonical(path: &Path) -> PathBuf {
    store_for(path).map_or_else(|_| path.to_owned(), |store| store.canonical(path))
}
