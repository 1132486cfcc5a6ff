//! The terms of the kernel that compare one column at a time: a table's columns and the auxiliary columns.
//!
//! The *gap* between two rows in a column is the absolute difference of their numbers, or a constant if their
//! categories differ. The kernel subtracts the sum of the gaps. This favours additive labels, which are a sum of one
//! function of each column, as many labels nearly are.
//!
//! The *kernel* is the similarity between two rows by which a sample is spread out and weighted. It is a sum of
//! *terms*, each of which compares the rows in one way. An *auxiliary column* is a number that is known for every row,
//! such as a model's output.

use faer::Mat;
use rayon::prelude::*;

use super::averages::{SUM_CHUNK_ROWS, on_sampled_pairs, scale_factor, weighted_sum};
use super::geometry::TableFeatures;
use super::term::{ColumnSource, Form, KernelWeight, TERMS, Term};
use crate::method::math::dense::gram;
use crate::method::math::{mean, vectorised};

/// The gap between two different categories, on the scale on which a numeric column has a standard deviation of 1. It
/// is about √2, the distance between two one-hot vectors.
const CATEGORY_GAP: f32 = 1.4;

/// Correlations are estimated from at most this many rows, which gives a standard error of about 0.02.
const CORRELATION_ROWS: usize = 2048;

/// Measures how independent a table's columns are on these rows. The result is 1 if no two columns are correlated, and
/// `1/n` if all `n` columns are copies of one number.
///
/// It is the mean over columns of `1 / Σ r²`, where `r` runs over the column's correlations with every column,
/// including itself. The part of the sum that is expected by chance is subtracted. Constant columns are ignored. A
/// categorical column counts as independent, because it splits the graph whether or not the rows form clusters.
pub(super) fn independence(table: &TableFeatures, rows: &[u32]) -> f64 {
    let sample = table.cells.take(&Vec::from_iter(rows.iter().copied().step_by(rows.len().div_ceil(CORRELATION_ROWS))));
    let moments = sample.moments(sample.len());
    let varying: Vec<usize> = (0..moments.len()).filter(|&at| moments[at].1 > 1e-9).collect();
    let standardised = |column: usize, row: usize| {
        let (at, (mean, variance)) = (varying[column], moments[varying[column]]);
        let value = (f64::from(sample.at(row, at)) - mean) / (variance * sample.len() as f64).sqrt();
        if table.categories[at] { 0.0 } else { value as f32 }
    };
    let correlations = gram(Mat::from_fn(varying.len(), sample.len(), standardised).as_ref());
    let numbers = varying.iter().filter(|&&at| !table.categories[at]).count();
    let by_chance = numbers.saturating_sub(1) as f64 / sample.len() as f64;
    mean(correlations.col_iter().map(|own| (f64::from(own.squared_norm_l2()) - by_chance).max(1.0).recip()))
}

/// The columns of all the terms that compare one column at a time, for some rows.
pub(super) struct GapColumns(Vec<GapColumn>);

struct GapColumn {
    term: Term,
    values: Vec<f32>,
    /// The maximum difference. It is 1 for category indices, so that one formula serves numbers and categories.
    cap: f32,
    /// The factor that turns a difference into a gap.
    factor: f32,
}

impl GapColumn {
    #[inline(always)]
    fn gap(&self, a: f32, b: f32) -> f32 {
        let gap = (a - b).abs();
        self.factor * if gap < self.cap { gap } else { self.cap }
    }

    fn mean_gap(&self) -> f64 {
        mean(on_sampled_pairs(self.values.len(), |a, b| self.gap(self.values[a as usize], self.values[b as usize])))
    }
}

impl GapColumns {
    /// Collects the columns for `rows`, and scales them so that each term's mean gap between two rows is its weight.
    pub(super) fn new(table: Option<&TableFeatures>, auxiliary: &[Vec<f64>], rows: &[u32], independence: f64) -> Self {
        let of_table = |table: &TableFeatures, categorical: bool| {
            let indices = (0..table.categories.len()).into_par_iter().filter(|&at| table.categories[at] == categorical);
            indices.map(|at| rows.iter().map(|&row| table.cells.at(row as usize, at)).collect()).collect()
        };
        let of_source = |source: ColumnSource| match (source, table) {
            (ColumnSource::Numbers, Some(table)) => of_table(table, false),
            (ColumnSource::Categories, Some(table)) => of_table(table, true),
            (ColumnSource::Auxiliary, _) => {
                auxiliary.iter().map(|all| rows.iter().map(|&row| all[row as usize] as f32).collect()).collect()
            }
            (ColumnSource::Numbers | ColumnSource::Categories, None) | (ColumnSource::Strata, _) => Vec::new(),
        };
        let (mut columns, mut shared) = (Vec::new(), Vec::new());
        for definition in &TERMS {
            let (all, cap, factor): (Vec<Vec<f32>>, _, _) = match definition.form {
                Form::AbsoluteGaps(source) => (of_source(source), f32::MAX, 1.0),
                Form::Mismatch(source) => (of_source(source), 1.0, CATEGORY_GAP),
                Form::Euclidean | Form::InnerProduct(_) | Form::HeatOverlap => continue,
            };
            let weight = definition.weight.value(independence) / all.len() as f64;
            for mut column in all.into_iter().map(|values| GapColumn { term: definition.term, values, cap, factor }) {
                if definition.weight == KernelWeight::TableShare {
                    shared.push(column);
                } else {
                    column.factor *= scale_factor(weight, column.mean_gap());
                    columns.push(column);
                }
            }
        }
        let table_weight = KernelWeight::TableShare.value(independence);
        let factor = scale_factor(table_weight, shared.iter().map(GapColumn::mean_gap).sum());
        shared.iter_mut().for_each(|column| column.factor *= factor);
        Self(shared.into_iter().chain(columns).collect())
    }

    /// Each of one term's columns, as its unscaled values for `rows`.
    pub(super) fn values(&self, term: Term, rows: &[u32]) -> impl Iterator<Item = Vec<f32>> {
        let columns = self.0.iter().filter(move |column| column.term == term);
        columns.map(|column| rows.iter().map(|&row| column.values[row as usize]).collect())
    }

    /// The same columns for `rows` only.
    pub(super) fn take(&self, rows: &[u32]) -> Self {
        let take = |column: &GapColumn| rows.iter().map(|&row| column.values[row as usize]).collect();
        Self(self.0.iter().map(|column| GapColumn { values: take(column), ..*column }).collect())
    }

    /// Subtracts from `out[i]` the gaps between `row` and row `first + i`.
    #[inline(always)]
    pub(super) fn subtract(&self, row: usize, first: usize, out: &mut [f32]) {
        for column in &self.0 {
            let own = column.values[row];
            out.iter_mut().zip(&column.values[first..]).for_each(|(out, &other)| *out -= column.gap(own, other));
        }
    }

    /// For each of `rows`, the sum of its gaps to the first `count` rows, which are weighted by `masses` if given.
    pub(super) fn summed_gaps(&self, count: usize, masses: Option<&[f32]>, rows: &[u32]) -> Vec<f64> {
        let of_group = |rows: &[u32]| {
            let mut sums = vec![0.0; rows.len()];
            vectorised(
                #[inline(always)]
                || {
                    for column in &self.0 {
                        for (chunk, others) in column.values[..count].chunks(SUM_CHUNK_ROWS).enumerate() {
                            let masses = masses.map(|masses| &masses[chunk * SUM_CHUNK_ROWS..]);
                            for (sum, &row) in sums.iter_mut().zip(rows) {
                                let own = column.values[row as usize];
                                *sum += f64::from(weighted_sum(
                                    others,
                                    masses,
                                    #[inline(always)]
                                    |other| column.gap(own, other),
                                ));
                            }
                        }
                    }
                },
            );
            sums
        };
        rows.par_chunks(32).flat_map_iter(of_group).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::method::math::Points;

    #[test]
    fn copies_of_a_column_share_its_independence() {
        let random = Points::random(2000, 3, 1);
        // The columns are three multiples of one number, a second number, a category and a constant.
        let cell = |row: usize, column: usize| match column {
            0..3 => random.at(row, 0) * (column as f32 - 0.5),
            3 => random.at(row, 1),
            4 => (random.at(row, 0) * 4.0).floor(),
            _ => 7.0,
        };
        let table =
            TableFeatures { cells: Points::of_entries(2000, 6, cell), categories: (0..6).map(|at| at == 4).collect() };
        assert!((independence(&table, &random.all()) - 3.0 / 5.0).abs() < 0.01);
        let short = TableFeatures { cells: Points::random(100, 100, 2), categories: vec![false; 100] };
        assert!(independence(&short, &short.cells.all()) > 0.9);
    }

    #[test]
    fn auxiliary_columns_share_their_weight_equally() {
        let auxiliary = [vec![0.0, 1.0], vec![300.0, 0.0]];
        let gaps = |count: usize| GapColumns::new(None, &auxiliary[..count], &[0, 1], 0.0).summed_gaps(2, None, &[0]);
        assert!(gaps(1)[0] > 0.0 && (gaps(2)[0] - gaps(1)[0]).abs() < 1e-5);
    }
}
