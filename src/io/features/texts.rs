//! Reads the free text of chosen rows, and holds the vectors that a model makes of it. A row's *position* is its index among
//! all rows of the *pool* (the table of all records).

use std::fmt;
use std::path::Path;
use std::sync::Mutex;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::wanted::Wanted;
use crate::error::Result;
use crate::io::pool::{Column, Pool, ids};
use crate::notice::Notice;
use crate::progress::Progress;

/// What a selection records about the model that embedded its text.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ModelRecord {
    /// The model's name on Hugging Face, or its folder.
    pub(crate) name: String,
    /// The SHA-256 of its file of weights.
    pub(crate) sha256: String,
}

impl fmt::Display for ModelRecord {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (SHA-256 {:.12})", self.name, self.sha256)
    }
}

/// A sentence-embedding model. `io::model` has the only one, which a build may leave out.
pub(crate) trait TextEmbedder {
    /// Also gives a hash of everything about the model that affects a vector.
    fn record(&self) -> (&ModelRecord, u128);

    /// The model reads no more of a text than this.
    fn max_bytes(&self) -> usize;

    /// Embeds the texts that the `cache` folder does not have.
    fn embed(&self, texts: &[String], cache: Option<&Path>, progress: &dyn Progress) -> Result<TextVectors>;
}

#[cfg_attr(not(feature = "text"), expect(dead_code, reason = "only a model makes vectors"))]
pub(crate) struct TextVectors {
    pub(crate) width: usize,
    /// The distinct vectors, one after another, and for each text the index of its own.
    pub(crate) values: Vec<f32>,
    pub(crate) indices: Vec<u32>,
    pub(crate) notices: Vec<Notice>,
}

/// The embedded text of some rows of a pool.
pub(crate) struct EmbeddedRows {
    /// The rows' positions in ascending order, and a hash of each one's text.
    positions: Vec<u64>,
    hashes: Vec<i64>,
    pub(super) vectors: TextVectors,
}

impl EmbeddedRows {
    /// Embeds the rows at these positions. The text of several columns is joined by line ends, and a null is empty.
    pub(crate) fn new(
        pool: &Pool,
        columns: &[&Column],
        positions: &[u64],
        model: &dyn TextEmbedder,
        cache: Option<&Path>,
    ) -> Result<Self> {
        let mut positions = positions.to_vec();
        positions.sort_unstable();
        positions.dedup();
        let (wanted, max_bytes) = (Wanted::new(&positions), model.max_bytes());
        let texts = Mutex::new(vec![String::new(); positions.len()]);
        pool.progress.stage("Reading text", Some(pool.rows()));
        pool.scan(columns, |batch| {
            let pairs = wanted.within(batch.first, batch.rows);
            let rows = arrow_array::UInt64Array::from_iter_values(pairs.iter().map(|pair| pair.0 - batch.first));
            let mut found = vec![String::new(); pairs.len()];
            for array in &batch.arrays {
                ids::each_text(&arrow_select::take::take(array, &rows, None)?, |row, text| {
                    append(&mut found[row], text.unwrap_or_default().trim(), max_bytes);
                    Ok(())
                })?;
            }
            let mut texts = texts.lock().expect("lock poisoned");
            pairs.iter().zip(found).for_each(|(pair, text)| texts[pair.1 as usize] = text);
            Ok(())
        })?;
        let texts = texts.into_inner().expect("lock poisoned");
        let hashes = texts.iter().map(|text| xxh3_64(text.as_bytes()) as i64).collect();
        Ok(Self { positions, hashes, vectors: model.embed(&texts, cache, &*pool.progress)? })
    }

    /// The vector of the row at this position, and the hash of its text.
    pub(super) fn at(&self, position: u64) -> (&[f32], i64) {
        let row = self.positions.binary_search(&position).expect("every row that is read has been embedded");
        let TextVectors { width, values, indices, .. } = &self.vectors;
        (&values[indices[row] as usize * width..][..*width], self.hashes[row])
    }
}

/// Adds a line to a text, as far as it fits in `max_bytes`.
fn append(text: &mut String, line: &str, max_bytes: usize) {
    let room = max_bytes.saturating_sub(text.len()).min(line.len());
    let end = (0..=room).rev().find(|&end| line.is_char_boundary(end)).unwrap_or(0);
    text.extend((end > 0 && !text.is_empty()).then_some('\n'));
    text.push_str(&line[..end]);
}
