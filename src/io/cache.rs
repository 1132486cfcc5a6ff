//! Points and graphs kept between runs.
//!
//! An entry is named by a hash of everything that went into it, so it cannot be stale, and it ends in a
//! checksum, so damage is noticed. A cache that cannot be read or written only costs time.

use std::path::{Path, PathBuf};

use xxhash_rust::xxh3::Xxh3;

use crate::error::Result;
use crate::io::store::{Draft, Object, local};

const EXTENSION: &str = ".heatball-cache";
/// The least recently used entries go when there are more than this many, or more than this many bytes.
const ENTRIES: usize = 12;
const BYTES: u64 = 8 << 30;
/// A run stores its points and up to two graphs, which stay whatever their size.
const ENTRIES_OF_A_RUN: usize = 3;
/// Raised whenever the same inputs would give other points or another graph.
const METHOD: &str = "4";

pub(crate) fn digest(pieces: &[&[u8]]) -> u128 {
    let mut hasher = Xxh3::new();
    for piece in pieces {
        hasher.update(&(piece.len() as u64).to_le_bytes());
        hasher.update(piece);
    }
    hasher.digest128()
}

pub(crate) struct CacheEntry {
    path: PathBuf,
    key: [u8; 16],
}

impl CacheEntry {
    pub(crate) fn new(folder: &Path, inputs: &[&[u8]]) -> Self {
        let build = [env!("CARGO_PKG_VERSION"), METHOD, std::env::consts::ARCH].map(str::as_bytes);
        let key = digest(&[&build, inputs].concat());
        Self { path: folder.join(format!("{key:032x}{EXTENSION}")), key: key.to_le_bytes() }
    }

    /// Gives `parse` the pieces that were stored, if they are there and whole.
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

    /// Stores the pieces, or returns a notice that it could not.
    pub(crate) fn store(&self, pieces: &[&[u8]]) -> Option<String> {
        let write = || -> Result<()> {
            let mut draft = Draft::new(&self.path)?;
            for piece in pieces {
                draft.write(&(piece.len() as u64).to_le_bytes())?;
                draft.write(piece)?;
            }
            draft.write(&digest(&[&[&self.key[..]], pieces].concat()).to_le_bytes())?;
            draft.commit()
        };
        let notice = write().err().map(|error| format!("The cache was not written: {error}"));
        self.evict();
        notice
    }

    fn evict(&self) {
        let entries = local::by_age(self.path.parent().unwrap_or(&self.path), "", EXTENSION);
        let mut bytes = 0;
        for (newer, (_, size, path)) in entries.into_iter().enumerate() {
            bytes += size;
            if newer >= ENTRIES || newer >= ENTRIES_OF_A_RUN && bytes > BYTES {
                local::remove(&path);
            }
        }
    }
}
