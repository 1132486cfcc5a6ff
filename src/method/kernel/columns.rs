//! The kernel's term in single columns: the sum of two rows' gaps in each of a table's columns, and in
//! the prediction. It favours labels that are a sum of one curve for each column, as many are.

use faer::Mat;
use rayon::prelude::*;

use super::{Pairs, SUMMED_AT_ONCE, gain, weighted_sum_of};
use crate::method::kernel::Table;
use crate::method::math::dense::gram;
use crate::method::math::{mean, vectorised};

/// What two different categories count for, beside a gap of one standard deviation in a number: about √2,
/// the distance between their 0/1 columns.
const CATEGORY: f32 = 1.4;

/// Correlations are measured on at most this many rows, which gives them to about 0.02.
const CORRELATED_ROWS: usize = 2048;

/// 1 if no two of a table's numbers are correlated on these rows, and 1/n if all n are one number. It is the mean over
/// columns of `1 / Σ r²`. A category counts as independent: it splits the graph whether or not the rows cluster.
pub(super) fn independence(table: &Table, rows: &[u32]) -> f64 {
    let sample = table.cells.take(&Vec::from_iter(rows.iter().copied().step_by(rows.len().div_ceil(CORRELATED_ROWS))));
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

pub(super) struct Columns(Vec<Column>);

struct Column {
    values: Vec<f32>,
    /// No gap counts for more than this.
    cap: f32,
    gain: f32,
}

impl Column {
    #[inline(always)]
    fn gap(&self, a: f32, b: f32) -> f32 {
        let gap = (a - b).abs();
        self.gain * if gap < self.cap { gap } else { self.cap }
    }
}

impl Columns {
    /// These rows of a table, with a mean gap of `weight` over pairs of rows.
    pub(super) fn of_table(table: Option<&Table>, rows: &[u32], pairs: &Pairs, weight: f64) -> Self {
        let Some(table) = table else { return Self(Vec::new()) };
        let column = |(at, &category): (usize, &bool)| {
            let values = rows.iter().map(|&row| table.cells.at(row as usize, at)).collect();
            if category {
                Column { values, cap: 1.0, gain: CATEGORY }
            } else {
                Column { values, cap: f32::MAX, gain: 1.0 }
            }
        };
        Self(table.categories.par_iter().enumerate().map(column).collect()).scaled(pairs, weight)
    }

    /// With one more column, whose mean gap is `weight`.
    pub(super) fn with(mut self, values: Option<Vec<f32>>, pairs: &Pairs, weight: f64) -> Self {
        let column = values.map(|values| Column { values, cap: f32::MAX, gain: 1.0 });
        self.0.extend(Self(column.into_iter().collect()).scaled(pairs, weight).0);
        self
    }

    fn scaled(mut self, pairs: &Pairs, weight: f64) -> Self {
        let usual =
            |column: &Column| mean(pairs.map(|a, b| column.gap(column.values[a as usize], column.values[b as usize])));
        let factor = gain(weight, self.0.iter().map(usual).sum());
        self.0.iter_mut().for_each(|column| column.gain *= factor);
        self
    }

    pub(super) fn take(&self, rows: &[u32]) -> Self {
        let take = |column: &Column| Column {
            values: rows.iter().map(|&row| column.values[row as usize]).collect(),
            ..*column
        };
        Self(self.0.iter().map(take).collect())
    }

    /// Takes the gaps between `row` and the rows from `first` on away from `out`.
    #[inline(always)]
    pub(super) fn subtract(&self, row: usize, first: usize, out: &mut [f32]) {
        for column in &self.0 {
            let own = column.values[row];
            out.iter_mut().zip(&column.values[first..]).for_each(|(out, &other)| *out -= column.gap(own, other));
        }
    }

    /// For each of `rows`, its mean gap to the first `frame_rows` rows, at `masses` whose mean is 1.
    pub(super) fn mean_gaps(&self, frame_rows: usize, masses: Option<&[f32]>, rows: &[u32]) -> Vec<f64> {
        let of_group = |rows: &[u32]| {
            let mut sums = vec![0.0; rows.len()];
            vectorised(
                #[inline(always)]
                || {
                    for column in &self.0 {
                        for (piece, others) in column.values[..frame_rows].chunks(SUMMED_AT_ONCE).enumerate() {
                            let masses = masses.map(|masses| &masses[piece * SUMMED_AT_ONCE..]);
                            for (sum, &row) in sums.iter_mut().zip(rows) {
                                let own = column.values[row as usize];
                                *sum += f64::from(weighted_sum_of(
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
        rows.par_chunks(32).flat_map_iter(of_group).map(|sum| sum / frame_rows.max(1) as f64).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::method::math::Points;

    #[test]
    fn copies_of_a_column_share_its_independence() {
        let random = Points::random(2000, 3, 1);
        // Three copies of one number, another number, a category and a constant.
        let cell = |row: usize, column: usize| match column {
            0..3 => random.at(row, 0) * (column as f32 - 0.5),
            3 => random.at(row, 1),
            4 => (random.at(row, 0) * 4.0).floor(),
            _ => 7.0,
        };
        let table = Table { cells: Points::of_entries(2000, 6, cell), categories: (0..6).map(|at| at == 4).collect() };
        assert!((independence(&table, &random.all()) - 3.0 / 5.0).abs() < 0.01);
        let short = Table { cells: Points::random(100, 100, 2), categories: vec![false; 100] };
        assert!(independence(&short, &short.cells.all()) > 0.9);
    }
}
