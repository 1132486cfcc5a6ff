//! Paths that are URLs, and the store of those that cannot be reached.

use std::io;
use std::path::Path;
use std::sync::Arc;

use super::{Entry, Ranges, Store, Upload};
use crate::error::Error;

/// Python's `pathlib` leaves only one of the two slashes after `s3:`.
pub(super) fn scheme(path: &Path) -> Option<&str> {
    let (scheme, rest) = path.to_str()?.split_once(':')?;
    let is_word = scheme.len() > 1 && scheme.chars().all(|c| c.is_ascii_alphanumeric() || c == '+');
    (is_word && (rest.starts_with("//") || scheme == "s3" && (rest.is_empty() || rest.starts_with('/'))))
        .then_some(scheme)
}

pub(crate) fn is_url(path: &Path) -> bool {
    scheme(path).is_some()
}

pub(super) struct Unsupported;

fn refusal<T>(path: &Path) -> io::Result<T> {
    let error = match scheme(path).unwrap_or_default() {
        "s3" => Error::input("this build of heatball has no S3 support", "Build it with the Cargo feature `s3`."),
        other => Error::input(
            format!("{other}:// is not supported: only local paths and s3:// are"),
            "For a store with an S3 interface, write s3:// and set AWS_ENDPOINT_URL. Otherwise copy or mount the data.",
        ),
    };
    Err(error.into_io(io::ErrorKind::Unsupported))
}

impl Store for Unsupported {
    fn stat(&self, path: &Path) -> io::Result<Entry> {
        refusal(path)
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<std::path::PathBuf>> {
        refusal(folder)
    }

    fn open(&self, path: &Path) -> io::Result<Arc<dyn Ranges>> {
        refusal(path)
    }

    fn create(&self, path: &Path) -> io::Result<Box<dyn Upload>> {
        refusal(path)
    }
}
