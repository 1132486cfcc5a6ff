//! Keeps the vectors of texts between runs, in one entry of the cache for each model. A text's key is a hash of its tokens.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use bytemuck::{cast_slice, pod_collect_to_vec};

use crate::io::cache::CacheEntry;
use crate::notice::Notice;

/// The vectors of earlier runs are kept while the entry is smaller than this. It holds 170,000 of the default model's, and is
/// read and written whole in about a second.
const MAX_BYTES: usize = 256 << 20;

pub(super) struct VectorCache {
    entry: CacheEntry,
    width: usize,
    /// The most recently used come first.
    keys: Vec<u128>,
    values: Vec<f32>,
    index: HashMap<u128, usize>,
}

impl VectorCache {
    /// `model` is a hash of everything about the model that affects a vector.
    pub(super) fn open(folder: &Path, model: u128, width: usize) -> Self {
        let entry = CacheEntry::new(folder, &[b"text", &model.to_le_bytes()]);
        let stored = entry.load(|[keys, values]| Some((pod_collect_to_vec(keys), pod_collect_to_vec(values))));
        let (keys, values): (Vec<u128>, Vec<f32>) = stored.unwrap_or_default();
        Self { entry, width, index: keys.iter().copied().zip(0..).collect(), keys, values }
    }

    pub(super) fn get(&self, key: u128) -> Option<&[f32]> {
        self.values.chunks_exact(self.width).nth(*self.index.get(&key)?)
    }

    /// Stores this run's vectors, and as many earlier ones as fit. Returns a notice if the write failed.
    pub(super) fn store(self, keys: &[u128], values: &[f32]) -> Option<Notice> {
        let (current, room) = (HashSet::<&u128>::from_iter(keys), MAX_BYTES.saturating_sub(size_of_val(values)));
        let (mut keys, mut earlier) = (keys.to_vec(), Vec::new());
        let stored = self.keys.iter().zip(self.values.chunks_exact(self.width));
        for (key, vector) in stored.filter(|own| !current.contains(own.0)).take(room / size_of::<f32>() / self.width) {
            keys.push(*key);
            earlier.extend_from_slice(vector);
        }
        self.entry.store(&[cast_slice(&keys), cast_slice(&[values, &earlier].concat())])
    }
}
