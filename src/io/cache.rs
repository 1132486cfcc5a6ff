//! Points and graphs kept between runs.
//!
//! An entry is named by a hash of everything that went into it, so it cannot be stale, and it ends in a
//! checksum, so damage is noticed. A cache that cannot be read or written only costs time.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use xxhash_rust::xxh3::Xxh3;

use crate::error::Result;
use crate::io::output::Draft;

const EXTENSION: &str = "heatball-cache";
/// The least recently used entries go when there are more than this many, or more than this many bytes.
const ENTRIES: usize = 12;
const BYTES: u64 = 8 << 30;
/// Raised whenever the same inputs would give other points or another graph.
const METHOD: &str = "3";

pub(crate) fn digest(pieces: &[&[u8]]) -> u128 {
    let mut hasher = Xxh3::new();
    for piece in pieces {
        hasher.update(&(piece.len() as u64).to_le_bytes());
        hasher.update(piece);
    }
    hasher.digest128()
}

pub(crate) struct Entry {
    path: PathBuf,
    key: [u8; 16],
}

impl Entry {
    pub(crate) fn new(folder: &Path, inputs: &[&[u8]]) -> Self {
        let build = [env!("CARGO_PKG_VERSION"), METHOD, std::env::consts::ARCH].map(str::as_bytes);
        let key = digest(&[&build, inputs].concat());
        Self { path: folder.join(format!("{key:032x}.{EXTENSION}")), key: key.to_le_bytes() }
    }

    /// Gives `parse` the pieces that were stored, if they are there and whole.
    pub(crate) fn load<const N: usize, T>(&self, parse: impl FnOnce([&[u8]; N]) -> Option<T>) -> Option<T> {
        let bytes = fs::read(&self.path).ok()?;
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
        let _ = File::options().write(true).open(&self.path).and_then(|file| file.set_modified(SystemTime::now()));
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
        let listed = self
            .path
            .parent()
            .and_then(|folder| fs::read_dir(folder).ok())
            .into_iter()
            .flatten()
            .flatten()
            .map(|entry| entry.path());
        let ours = listed.filter(|path| path.extension().is_some_and(|extension| extension == EXTENSION));
        let mut entries: Vec<_> = ours
            .filter_map(|path| fs::metadata(&path).and_then(|about| Ok((about.modified()?, about.len(), path))).ok())
            .collect();
        entries.sort_by(|a, b| b.cmp(a));
        let mut bytes = 0;
        for (newer, (_, size, path)) in entries.into_iter().enumerate() {
            bytes += size;
            // The newest three may be this run's points and graphs.
            if newer >= ENTRIES || newer >= 3 && bytes > BYTES {
                let _ = fs::remove_file(path);
            }
        }
    }
}
