//! A cache on disk for results that are slow to compute: the vectors of texts, the rows' PCA coordinates (*points*) and their
//! nearest-neighbour graphs.
//!
//! An entry is named by a hash of all its inputs, so it cannot be stale. It consists of length-prefixed pieces followed
//! by a checksum, so damage is detected. A failure to read or write the cache never fails a job.

use std::path::{Path, PathBuf};

use xxhash_rust::xxh3::Xxh3;

use crate::error::Result;
use crate::io::store::{Draft, Object, local};
use crate::notice::{self, Notice};

const EXTENSION: &str = ".heatball-cache";
/// The least recently used entries are deleted when the cache exceeds either of these limits. They leave room for a few
/// runs without filling a disk.
const MAX_ENTRIES: usize = 12;
const MAX_BYTES: u64 = 8 << 30;
/// The newest entries are kept whatever their size, because one run stores its texts' vectors, its points and up to two
/// graphs.
const MIN_ENTRIES: usize = 4;
/// Increase this whenever a change to the code makes the same inputs give different points or a different graph.
const METHOD_VERSION: &str = "6";

/// Hashes a list of byte strings. Their lengths are hashed too, so `["ab", "c"]` and `["a", "bc"]` differ.
pub(crate) fn digest(pieces: &[&[u8]]) -> u128 {
    let mut hasher = Xxh3::new();
    for piece in pieces {
        hasher.update(&(piece.len() as u64).to_le_bytes());
        hasher.update(piece);
    }
    hasher.digest128()
}

/// The file in which the result for one set of inputs is stored. It may not exist yet.
pub(crate) struct CacheEntry {
    path: PathBuf,
    key: [u8; 16],
}

impl CacheEntry {
    pub(crate) fn new(folder: &Path, inputs: &[&[u8]]) -> Self {
        let build = [env!("CARGO_PKG_VERSION"), METHOD_VERSION, std::env::consts::ARCH].map(str::as_bytes);
        let key = digest(&[&build, inputs].concat());
        Self { path: folder.join(format!("{key:032x}{EXTENSION}")), key: key.to_le_bytes() }
    }

    /// Passes the stored pieces to `parse`. Returns `None` if the entry is missing or damaged.
    pub(crate) fn load<const N: usize, T>(&self, parse: impl FnOnce([&[u8]; N]) -> Option<T>) -> Option<T> {
        let bytes = Object::open(&self.path).and_then(|object| object.bytes()).ok()?;
        let (mut rest, checksum) = bytes.split_last_chunk()?;
        let mut pieces = vec![&self.key[..]];
        while let Some((length, after)) = rest.split_first_chunk() {
            let (piece, after) = after.split_at_checked(u64::from_le_bytes(*length) as usize)?;
            pieces.push(piece);
            rest = after;
        }
        if digest(&pieces).to_le_bytes() != *checksum {
            return None;
        }
        local::touch(&self.path);
        parse(pieces[1..].try_into().ok()?)
    }

    /// Stores the pieces and evicts old entries. Returns a notice if the write failed.
    pub(crate) fn store(&self, pieces: &[&[u8]]) -> Option<Notice> {
        let write = || -> Result<()> {
            let mut draft = Draft::new(&self.path)?;
            for piece in pieces {
                draft.write(&(piece.len() as u64).to_le_bytes())?;
                draft.write(piece)?;
            }
            draft.write(&digest(&[&[&self.key[..]], pieces].concat()).to_le_bytes())?;
            draft.commit()
        };
        let notice = write().err().map(|error| notice::pool::cache_not_written(&error.to_string()));
        self.evict();
        notice
    }

    fn evict(&self) {
        let entries = local::by_age(self.path.parent().unwrap_or(&self.path), "", EXTENSION);
        let mut bytes = 0;
        for (newer, (_, size, path)) in entries.into_iter().enumerate() {
            bytes += size;
            if newer >= MAX_ENTRIES || newer >= MIN_ENTRIES && bytes > MAX_BYTES {
                local::remove(&path);
            }
        }
    }
}
