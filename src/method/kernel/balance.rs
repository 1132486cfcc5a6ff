//! What is stored with a sample about the kernel, so that variances can be estimated without reading the population
//! again.
//!
//! The *kernel* is the similarity between two rows, and is a sum of *terms* such as their distance. A *balanced* sample
//! is one whose weighted rows resemble the population under the kernel. It has little error on labels that follow the
//! terms. To estimate how much error is left, the variance needs two things for each term: the selected rows' features,
//! from which the term can be computed between any two of them, and how far the weighted sample is from the population
//! in that term. [`super::imbalance`] computes both.

use std::collections::BTreeMap;

use faer::Mat;

pub(crate) use super::term::Term;
use super::term::{Form, TERMS};
use crate::method::math::Points;

/// For each term, the squared maximum mean discrepancy between some weighted rows and their part of the population.
///
/// It is divided by the squared error that the same weights would leave on pure noise of variance 1. A simple random
/// sample therefore scores about the term's own variance, and a perfectly balanced sample scores 0.
pub(crate) type Imbalance = BTreeMap<Term, f64>;

#[derive(Clone, Debug)]
pub(crate) struct Balance {
    /// The block of each selected row, or `None` if it has none. A *block* is the rows that share a value of the user's
    /// grouping column and a region, which is a compact part of the feature space with a kernel of its own. Features
    /// can be compared only within a block.
    pub(crate) blocks: Vec<Option<u32>>,
    /// Each term's features, with a row for each selected row. Terms that share their features have one entry.
    pub(crate) features: BTreeMap<Term, Points>,
    /// The imbalance of each block. This is empty if the imbalances were not measured.
    pub(crate) imbalances: Vec<Imbalance>,
}

impl Balance {
    /// The terms whose features are stored.
    pub(crate) fn terms(&self) -> Vec<Term> {
        let all = TERMS.iter().map(|definition| definition.term);
        all.filter(|term| self.features.contains_key(&term.stored_as())).collect()
    }

    /// One term's kernel matrix between some selected rows, centred so that each row and column sums to 0.
    pub(crate) fn kernel(&self, term: Term, rows: &[u32]) -> Mat<f64> {
        let features = self.features[&term.stored_as()].take(rows);
        let products = |first: usize| {
            let factor = Mat::from_fn(rows.len(), features.dims() - first, |i, j| f64::from(features.at(i, first + j)));
            &factor * factor.transpose()
        };
        centred(match term.definition().form {
            Form::Euclidean => minus_gaps(&features, |a, b| (a - b) * (a - b), f32::sqrt),
            Form::AbsoluteGaps(_) => minus_gaps(&features, |a, b| (a - b).abs(), |sum| sum),
            Form::Mismatch(_) => minus_gaps(&features, |a, b| f32::from(a != b), |sum| sum),
            Form::InnerProduct(_) => products(0),
            // The first feature corrects the diagonal, and the others are a low-rank factor (see `Balls::factor`).
            Form::HeatOverlap => {
                let mut overlaps = products(1);
                (0..rows.len()).for_each(|row| overlaps[(row, row)] += f64::from(features.at(row, 0).abs()));
                overlaps
            }
        })
    }
}

/// The matrix of `−finish(Σ gap(xᵢ, yᵢ))` for all pairs of rows `x` and `y`.
fn minus_gaps(features: &Points, gap: impl Fn(f32, f32) -> f32, finish: impl Fn(f32) -> f32) -> Mat<f64> {
    let (columns, mut kernel) = (features.transposed(), Mat::zeros(features.len(), features.len()));
    for (at, row) in features.rows().enumerate() {
        let mut sums = vec![0.0; features.len()];
        for (&own, others) in row.iter().zip(columns.rows()) {
            sums.iter_mut().zip(others).for_each(|(sum, &other)| *sum += gap(own, other));
        }
        kernel.col_as_slice_mut(at).iter_mut().zip(sums).for_each(|(entry, sum)| *entry = -f64::from(finish(sum)));
    }
    kernel
}

/// Double-centres a symmetric matrix, so that each row and column sums to 0.
fn centred(mut kernel: Mat<f64>) -> Mat<f64> {
    let size = kernel.nrows() as f64;
    let means: Vec<f64> = kernel.col_iter().map(|column| column.sum() / size).collect();
    let overall = means.iter().sum::<f64>() / size;
    for (at, own) in means.iter().enumerate() {
        kernel.col_as_slice_mut(at).iter_mut().zip(&means).for_each(|(entry, other)| *entry += overall - own - other);
    }
    kernel
}
