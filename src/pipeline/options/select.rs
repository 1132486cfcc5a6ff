//! The options for reading a pool and choosing rows from it.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::method::place::Placement;
use crate::method::weigh::Weights;

/// How to read a pool and choose from it. Start from [`Options::default`] and set fields; each is the
/// command's flag of the same name.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Options {
    /// The unique key. By default a column named `id`, else one made from file and row.
    pub id: Option<String>,
    /// The columns that describe a row. By default the one vector column, else every number, boolean and category.
    pub features: Vec<String>,
    /// Columns that are not features.
    pub exclude: Vec<String>,
    /// Columns copied to the selection. By default all but the vector features.
    #[serde(skip)]
    pub keep: Option<Vec<String>>,
    /// What to do with a vector that is null, ragged or not finite.
    pub invalid: Invalid,
    /// PCA components, at most. 32 by default.
    pub dims: usize,
    /// Neighbours of each row in the graph. 10 by default.
    pub neighbors: usize,
    /// How rows are compared.
    pub metric: Metric,
    /// How many rows the graph is built on.
    pub graph_rows: GraphRows,
    /// How rows are chosen.
    pub placement: Placement,
    /// How they are weighed.
    pub weights: Weights,
    /// Steps of the walk (the paper's ℓ), for paper weights and the energy. By default chosen from the budget.
    pub steps: Option<usize>,
    /// Leading eigenvectors, for eigen weights and the bound. By default a fifth of the budget, up to 64.
    pub eigenvectors: Option<usize>,
    /// In place of `eigenvectors`: all those whose |λ| is at least this.
    pub lambda: Option<f64>,
    /// A column with a model's score for every row. It counts strongly in placement, and the weights match its mean.
    pub prediction: Option<String>,
    /// A column with a model's prediction of every row's label: a probability, a true/false flag, or an amount of 0 or more.
    /// Rows whose label is less certain are drawn more often, and weigh less. It is also the `prediction`, unless
    /// another is given.
    pub oversample: Option<String>,
    /// A column in proportion to which each row counts, such as views. Large rows are drawn more often.
    pub size: Option<String>,
    /// A column each of whose values gets at least `group_min` rows, or all that it has.
    pub groups: Option<String>,
    /// 30 by default.
    pub group_min: usize,
    /// The draw. Thinning, PCA and the graph do not depend on it.
    pub seed: u64,
    /// A folder in which points and graphs are kept for reuse.
    #[serde(skip)]
    pub cache: Option<PathBuf>,
    /// On a rerun, go on although the features changed, or files with made ids were replaced by others.
    #[serde(skip)]
    pub accept_changes: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            id: None,
            features: Vec::new(),
            exclude: Vec::new(),
            keep: None,
            invalid: Invalid::Error,
            dims: 32,
            neighbors: 10,
            metric: Metric::Euclidean,
            graph_rows: GraphRows::Auto,
            placement: Placement::Heat,
            weights: Weights::Balanced,
            steps: None,
            eigenvectors: None,
            lambda: None,
            prediction: None,
            oversample: None,
            size: None,
            groups: None,
            group_min: 30,
            seed: 0,
            cache: None,
            accept_changes: false,
        }
    }
}

/// What to do with a row whose vector cannot be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Invalid {
    /// Stop, and name it.
    Error,
    /// Leave it out of the pool, and so out of every estimate.
    Skip,
}

/// How rows are compared.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Metric {
    /// By distance.
    Euclidean,
    /// By direction: rows are scaled to length 1 before PCA.
    Cosine,
}

/// How many rows the graph is built on. A larger pool is thinned by the hash of its ids.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum GraphRows {
    /// 200,000, or 100 times the budget if that is more.
    Auto,
    /// Every row.
    All,
    /// At most this many.
    AtMost(usize),
}
