//! What a design balanced, and how well: all that a variance needs to know of the kernel.
//!
//! Each term of the kernel is kept as some features of the selected rows, from which it can be worked out between any
//! two of them. [`super::imbalance`] measures how far the weighted rows are from the pool in each term.

use std::collections::BTreeMap;

use faer::Mat;
use serde::{Deserialize, Serialize};

use crate::method::math::Points;

/// A way in which labels can follow the features.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Term {
    /// Minus the distance between two points.
    Distance,
    /// The product of those points.
    Linear,
    /// Minus the summed gaps in a table's numbers, and in the prediction.
    Numbers,
    Prediction,
    /// Minus the count of a table's categories that differ, and the same for the stratum.
    Categories,
    Stratum,
    /// The overlap of heat balls. The first feature is what the product of the others lacks on the diagonal.
    Heat,
    /// Products of the graph's slowest eigenvectors, and of the measures of how typical a row is.
    Modes,
    Typical,
}

/// For each term, the squared discrepancy between some weighted rows and their part of the pool, over that of
/// noise with a variance of 1. A random sample leaves about the term's own variance, and a perfect one 0.
pub(crate) type Imbalance = BTreeMap<Term, f64>;

#[derive(Clone, Debug)]
pub(crate) struct Balance {
    /// Each unit's block: a group within a region. Features can be compared only within one.
    pub(crate) blocks: Vec<Option<u32>>,
    /// A row for each unit. [`Term::Linear`] uses those of [`Term::Distance`].
    pub(crate) features: BTreeMap<Term, Points>,
    /// One for each block, or none if it was not measured.
    pub(crate) imbalances: Vec<Imbalance>,
}

impl Balance {
    pub(crate) fn terms(&self) -> Vec<Term> {
        let linear = self.features.contains_key(&Term::Distance).then_some(Term::Linear);
        self.features.keys().copied().chain(linear).collect()
    }

    /// A term between these units, centred on them so that every row and column sums to 0.
    pub(crate) fn kernel(&self, term: Term, units: &[u32]) -> Mat<f64> {
        let features = self.features[if term == Term::Linear { &Term::Distance } else { &term }].take(units);
        let products = |first: usize| {
            let wide = |row, at| f64::from(features.at(row, first + at));
            let factor = Mat::from_fn(units.len(), features.dims() - first, wide);
            &factor * factor.transpose()
        };
        centred(match term {
            Term::Distance => minus_gaps(&features, |a, b| (a - b) * (a - b), f32::sqrt),
            Term::Numbers | Term::Prediction => minus_gaps(&features, |a, b| (a - b).abs(), |sum| sum),
            Term::Categories | Term::Stratum => minus_gaps(&features, |a, b| f32::from(a != b), |sum| sum),
            Term::Linear | Term::Modes | Term::Typical => products(0),
            Term::Heat => {
                let mut overlaps = products(1);
                (0..units.len()).for_each(|row| overlaps[(row, row)] += f64::from(features.at(row, 0).abs()));
                overlaps
            }
        })
    }
}

/// For each pair of rows: minus a function of the sum of their gaps in each feature.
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

fn centred(mut kernel: Mat<f64>) -> Mat<f64> {
    let size = kernel.nrows() as f64;
    let means: Vec<f64> = kernel.col_iter().map(|column| column.sum() / size).collect();
    let overall = means.iter().sum::<f64>() / size;
    for (at, own) in means.iter().enumerate() {
        kernel.col_as_slice_mut(at).iter_mut().zip(&means).for_each(|(entry, other)| *entry += overall - own - other);
    }
    kernel
}
