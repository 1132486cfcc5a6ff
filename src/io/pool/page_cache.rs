//! Keeps a column's decompressed Parquet pages in memory, so that a second pass over it does not decompress them again.
//!
//! A *chunk* is the pages of one column in one row group. A row's *position* is its index among all rows of the pool.

use std::collections::HashMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use parquet::column::page::Page;
use parquet::file::metadata::ColumnChunkMetaData;

/// The most bytes that are kept. With the default options, a large pool needs more than this later, for its graph.
const MAX_BYTES: u64 = 96 << 20;
/// A chunk that compression shrinks by less than this factor is mostly stored as it is, and is quick to read again.
const MIN_COMPRESSION: f64 = 1.05;

#[derive(Default)]
pub(crate) struct PageCache {
    /// The pages of each chunk, by the position of its first row. If a pass stopped early, they are only the first ones.
    chunks: Mutex<HashMap<u64, Vec<Page>>>,
    /// The size of all chunks that have asked for room.
    asked: AtomicU64,
}

impl PageCache {
    pub(super) fn get(&self, first: u64) -> Option<Vec<Page>> {
        self.chunks.lock().expect("lock poisoned").get(&first).cloned()
    }

    /// Passes on a chunk's pages as they are read. If the chunk is worth keeping and there is room, they are also kept.
    pub(super) fn keeping<'a>(
        &'a self,
        first: u64,
        chunk: &ColumnChunkMetaData,
        pages: impl Iterator<Item = Page> + Send + 'a,
    ) -> Box<dyn Iterator<Item = Page> + Send + 'a> {
        let size = chunk.uncompressed_size().clamp(0, MAX_BYTES as i64 + 1) as u64;
        let is_compressed = size as f64 > MIN_COMPRESSION * chunk.compressed_size() as f64;
        if !is_compressed || self.asked.fetch_add(size, Ordering::Relaxed) + size > MAX_BYTES {
            return Box::new(pages);
        }
        Box::new(pages.inspect(move |page| {
            self.chunks.lock().expect("lock poisoned").entry(first).or_default().push(page.clone())
        }))
    }
}
