//! Everything that is known about the rows before any of them is labelled. It is the input of the *kernel*, which is
//! the similarity between two rows by which a sample is spread out and weighted.

use crate::method::graph::Adjacency;
use crate::method::math::Points;

/// The features of the rows that can be selected or assigned a weight.
#[derive(Clone)]
pub(crate) struct Geometry {
    /// Each row's coordinates: its principal components, or its coordinates in a spectral embedding if the user gave a
    /// graph.
    pub(crate) points: Points,
    /// The nearest-neighbour graph of `points`, or the graph that the user gave.
    pub(crate) graph: Adjacency,
    /// A nearest-neighbour graph built from more principal components than `points` has. If it is present, the kernel
    /// uses it in place of `graph`.
    pub(crate) finer: Option<Adjacency>,
    /// The original columns, if the features are a table of numbers and categories rather than a vector.
    pub(crate) table: Option<TableFeatures>,
    /// The first `frame_rows` rows are a random subset of the population (or all of it), from which the sample is
    /// drawn. Any later rows are not in that subset, and are here only because they were selected earlier or listed by
    /// the user. They would bias a mean over the rows, so they are left out of those.
    pub(crate) frame_rows: usize,
    /// Columns that are known for every row and may predict the label, such as a model's output. The values are
    /// standardised, or are ranks if the user's columns make the inclusion probabilities unequal.
    pub(crate) auxiliary: Vec<Vec<f64>>,
    /// If several models have judged the rows, the principal components of their verdicts after the first.
    pub(crate) verdicts: Option<Points>,
}

impl Geometry {
    /// Random points, with a numeric column, a categorical column and a prediction.
    #[cfg(test)]
    pub(super) fn random(rows: usize, frame_rows: usize, dims: usize, seed: u64) -> Self {
        let points = Points::random(rows, dims, seed);
        let cells = Points::of_entries(rows, 2, |row, column| [points.at(row, 0), (row % 7) as f32][column]);
        let table = Some(TableFeatures { cells, categories: vec![false, true] });
        let auxiliary = vec![points.rows().map(|row| f64::from(row[1])).collect()];
        let graph = Adjacency::of_points(&points, 10, &Default::default()).unwrap();
        Self { points, graph, finer: None, table, frame_rows, auxiliary, verdicts: None }
    }
}

/// A table's feature columns, as they were before PCA combined them.
#[derive(Clone)]
pub(crate) struct TableFeatures {
    /// One value for each row and column: a standardised number, or the index of a category.
    pub(crate) cells: Points,
    /// For each column, whether it is categorical.
    pub(crate) categories: Vec<bool>,
}
