//! Histograms that compare the user's whole table (the *pool*) with the weighted rows that were chosen from it (the
//! *selection*). There is one for each suitable *kept column*, which is a column that was copied from the pool. The
//! selection's file stores them, so that the report can compare the two without reading the pool.

use std::collections::BTreeMap;

use arrow_array::{Array, ArrayRef};
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::io::features::design::MISSING_GROUP;
use crate::io::features::scalars::numbers;
use crate::io::pool::columns::Kind;
use crate::io::pool::ids::texts;

/// Text that is longer than this on average is prose, not a category.
const MAX_MEAN_BYTES: usize = 40;

/// At most this many kept columns are profiled, which bounds the time and the size of the metadata.
pub(crate) const COLUMNS: usize = 24;
/// The pool's histograms are estimated from this many rows, which gives each bin's share a standard error below half a
/// percentage point.
pub(crate) const ROWS: usize = 16_384;
const BINS: usize = 8;

/// One kept column's distribution in the pool and in the weighted selection.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Profile {
    pub(crate) column: String,
    pub(crate) bins: Vec<Bin>,
}

/// One bar of a histogram, with its share of the pool and its share of the selection's weight.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Bin {
    pub(crate) name: String,
    pub(crate) pool: f64,
    pub(crate) selection: f64,
}

/// The start of a value, which is enough to recognise it and keeps the metadata small.
pub(super) fn shortened(value: &str) -> String {
    value.chars().take(80).collect()
}

/// A row's first two PCA coordinates, to the precision that a picture needs.
pub(crate) fn map_point(point: &[f32]) -> [f32; 2] {
    [0, 1].map(|axis| point.get(axis).and_then(|x| format!("{x:.3e}").parse().ok()).unwrap_or(0.0))
}

/// Whether a column can have a useful histogram, judging by the selected rows' values. Free text cannot.
pub(crate) fn has_histogram(selected: &ArrayRef) -> bool {
    match Kind::of(selected.data_type()) {
        Kind::Number | Kind::Flag => true,
        Kind::Text => texts(selected)
            .is_ok_and(|texts| texts.iter().flatten().map(String::len).sum::<usize>() <= MAX_MEAN_BYTES * texts.len()),
        _ => false,
    }
}

impl Profile {
    /// Takes the column's values and weights in the pool and in the selection. Returns `None` if the values all fall in
    /// one bin, or if they are text and mostly distinct.
    pub(crate) fn new(
        column: &str,
        (pool, pool_weights): (&ArrayRef, &[f64]),
        (selected, weights): (&ArrayRef, &[f64]),
    ) -> Result<Option<Self>> {
        let (pool_texts, selected_texts) = (texts(pool)?, texts(selected)?);
        let mut counts = BTreeMap::<&str, usize>::new();
        pool_texts.iter().flatten().for_each(|text| *counts.entry(text).or_default() += 1);
        let numeric = [pool, selected].iter().all(|array| Kind::of(array.data_type()) == Kind::Number);
        // The bins' names, and each row's bin. Bin 0 is for missing values, and has no entry in `names` yet.
        let (names, pool_bins, selected_bins): (Vec<String>, Vec<usize>, Vec<usize>) = if numeric {
            let values = numbers(pool)?;
            let mut sorted: Vec<usize> = (0..values.len()).filter(|&row| !values[row].is_nan()).collect();
            sorted.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
            let few = counts.len() <= BINS;
            let mut starts: Vec<usize> =
                sorted.iter().copied().step_by(if few { 1 } else { sorted.len().div_ceil(BINS).max(1) }).collect();
            starts.dedup_by(|a, b| values[*a] == values[*b]);
            let shown = |row: usize| match pool.data_type().is_floating() {
                true => crate::words::figure(values[row]),
                false => pool_texts[row].clone().unwrap_or_default(),
            };
            let bin = |x: &f64| {
                if x.is_nan() { 0 } else { starts.partition_point(|&row| values[row] <= *x).max(1).min(starts.len()) }
            };
            let names = starts.iter().map(|&row| format!("{}{}", if few { "" } else { "from " }, shown(row))).collect();
            (names, values.iter().map(bin).collect(), numbers(selected)?.iter().map(bin).collect())
        } else {
            if 2 * counts.len() > pool.len() {
                return Ok(None);
            }
            let mut common: Vec<(&str, usize)> = counts.into_iter().collect();
            common.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
            common.truncate(BINS);
            let bin = |text: &Option<String>| {
                text.as_ref()
                    .map_or(0, |text| 1 + common.iter().position(|known| known.0 == text).unwrap_or(common.len()))
            };
            let names = common.iter().map(|known| shortened(known.0)).chain(["(other)".to_owned()]).collect();
            (names, pool_texts.iter().map(bin).collect(), selected_texts.iter().map(bin).collect())
        };
        let mut bins: Vec<Bin> = [MISSING_GROUP.to_owned()]
            .into_iter()
            .chain(names)
            .map(|name| Bin { name, pool: 0.0, selection: 0.0 })
            .collect();
        pool_bins.iter().zip(pool_weights).for_each(|(&bin, weight)| bins[bin].pool += weight);
        selected_bins.iter().zip(weights).for_each(|(&bin, weight)| bins[bin].selection += weight);
        bins.rotate_left(1);
        bins.retain(|bin| bin.pool + bin.selection > 0.0);
        Ok((bins.len() > 1).then(|| Self { column: column.to_owned(), bins }))
    }
}
