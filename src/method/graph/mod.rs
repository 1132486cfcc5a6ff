//! The graph on the rows, and the algorithms that work on it.
//!
//! - [`Adjacency`] is the graph itself, a symmetric sparse matrix of edge weights.
//! - [`neighbours`] finds each row's nearest neighbours, from which the graph is built.
//! - [`cells`] groups rows by k-means.
//! - [`walk`] is the random walk on the graph, and [`eigen`] finds that walk's eigenvectors.

mod adjacency;
pub(crate) mod cells;
mod codes;
pub(crate) mod eigen;
mod exact;
mod inverted;
pub(crate) mod neighbours;
mod ranks;
mod simd;
pub(crate) mod walk;

pub(crate) use adjacency::Adjacency;
