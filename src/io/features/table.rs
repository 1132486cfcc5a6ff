//! A table's columns as they were before PCA mixed them, for the kernel's term in single columns.

use super::scalars::Scalar;
use super::{Features, Source};

/// A wider table is treated like a vector, since the term's cost grows with the width.
const MOST_COLUMNS: usize = 128;

impl Features<'_> {
    /// Which columns are categories, if the features make a table. Otherwise nothing.
    pub(crate) fn categories(&self) -> Vec<bool> {
        let of_column = |source: &Source| match source {
            Source::Scalar(scalar) if self.sources.len() <= MOST_COLUMNS => {
                Some(matches!(scalar, Scalar::Category(..)))
            }
            _ => None,
        };
        self.sources.iter().map(of_column).collect::<Option<_>>().unwrap_or_default()
    }

    /// A table's cells in one row of features.
    pub(crate) fn cells<'a>(&'a self, mut row: &'a [f64]) -> impl Iterator<Item = f32> + 'a {
        self.sources.iter().map(move |source| {
            let own;
            (own, row) = row.split_at(source.width());
            match source {
                Source::Scalar(Scalar::Category(..)) => own.iter().take_while(|&&x| x == 0.0).count() as f32,
                _ => own[0].clamp(-1e6, 1e6) as f32,
            }
        })
    }
}
