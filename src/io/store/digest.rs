//! The SHA-256 of a file, as `sha256sum` prints it.

use std::io::{BufRead, BufReader};
use std::path::Path;

use sha2::{Digest, Sha256};

use super::object::Object;
use crate::error::{Error, Result};

/// Files are hashed in chunks of this size, which fit in the L2 cache.
const CHUNK_BYTES: usize = 256 << 10;

#[derive(Clone, Debug, serde::Serialize)]
pub(crate) struct FileDigest {
    /// The file's path, as it was given.
    pub(crate) name: String,
    /// The SHA-256 of its bytes, in hexadecimal digits.
    pub(crate) sha256: String,
}

impl FileDigest {
    /// Fails if the file has changed since it was opened, because the hash would then not describe what was read.
    pub(crate) fn of(object: &Object) -> Result<Self> {
        let (mut reader, mut hasher) = (BufReader::with_capacity(CHUNK_BYTES, object.reader()?), Sha256::new());
        loop {
            let chunk = reader.fill_buf().map_err(|cause| Error::io("read", &object.path, &cause))?;
            let length = chunk.len();
            if length == 0 {
                return Ok(Self::new(&object.path, hasher));
            }
            hasher.update(chunk);
            reader.consume(length);
        }
    }

    pub(crate) fn of_bytes(path: &Path, bytes: &[u8]) -> Self {
        Self::new(path, Sha256::new_with_prefix(bytes))
    }

    fn new(path: &Path, hasher: Sha256) -> Self {
        let sha256 = hasher.finalize().iter().map(|byte| format!("{byte:02x}")).collect();
        Self { name: path.to_string_lossy().into_owned(), sha256 }
    }
}
