//! The kernel's term in single columns: the sum of two rows' gaps in each of a table's columns, and in
//! the prediction. It favours labels that are a sum of one curve for each column, as many are.

use rayon::prelude::*;

use super::{Pairs, SUMMED_AT_ONCE, gain, weighted_sum_of};
use crate::method::kernel::Table;
use crate::method::math::{mean, vectorised};

/// What two different categories count for, beside a gap of one standard deviation in a number: about √2,
/// the distance between their 0/1 columns.
const CATEGORY: f32 = 1.4;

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
