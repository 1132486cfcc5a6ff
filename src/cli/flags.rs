//! Flags that several commands share, and how they become the library's options.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::io::pool::Pool;
use crate::io::text::TextFormat;
use crate::method::place::Placement;
use crate::method::weigh::Weights;
use crate::pipeline::destination::Destination;
use crate::pipeline::options::select::{GraphRows, Invalid, Metric, Options};
use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};

use super::console::Console;
use super::headings;

/// Parses one of these words into the library's enum of the same names.
pub fn one_of<T: serde::de::DeserializeOwned + Clone + Send + Sync + 'static>(
    words: &'static [&'static str],
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(words).try_map(|word| serde_json::from_value(word.into()))
}

#[derive(Args)]
pub struct Text {
    /// The encoding of files without a byte-order mark, such as shift_jis [default: UTF-8, else Windows-1252]
    #[arg(long, value_name = "NAME", help_heading = headings::TEXT)]
    encoding: Option<String>,
    /// The decimal mark, where a file such as one with only 1,234 leaves it unclear
    #[arg(long, value_name = "MARK", value_parser = ["point", "comma"], help_heading = headings::TEXT)]
    decimal: Option<String>,
}

impl Text {
    pub fn format(&self) -> TextFormat {
        let decimal = self.decimal.as_ref().map(|mark| if mark == "comma" { ',' } else { '.' });
        TextFormat { encoding: self.encoding.clone(), decimal }
    }
}

/// From rows to a graph.
#[derive(Args)]
pub struct Reading {
    /// The unique key, text or integer [default: a column named id, else one made from file and row]
    #[arg(long, value_name = "COL")]
    id: Option<String>,
    /// The columns that describe a row [default: the one vector column, else every number, boolean and category]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    features: Vec<String>,
    /// Columns that are not features
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    exclude: Vec<String>,
    /// What to do with a vector that is null, of the wrong length or not finite
    #[arg(long, value_name = "ACTION", default_value = "error", value_parser = one_of::<Invalid>(&["error", "skip"]), help_heading = headings::GRAPH)]
    invalid: Invalid,
    /// PCA components, at most
    #[arg(long, value_name = "N", default_value_t = Options::default().dims, help_heading = headings::GRAPH)]
    dims: usize,
    /// Neighbours of each row in the graph
    #[arg(long, value_name = "N", alias = "neighbours", default_value_t = Options::default().neighbors, help_heading = headings::GRAPH)]
    neighbors: usize,
    /// How rows are compared
    #[arg(long, default_value = "euclidean", value_parser = one_of::<Metric>(&["euclidean", "cosine"]), help_heading = headings::GRAPH)]
    metric: Metric,
    /// Reuse PCA and the graph from this folder while the input and their options are unchanged
    #[arg(long, value_name = "DIR", help_heading = headings::GRAPH)]
    cache: Option<PathBuf>,
}

impl Reading {
    pub fn options(&self) -> Options {
        Options {
            id: self.id.clone(),
            features: self.features.clone(),
            exclude: self.exclude.clone(),
            invalid: self.invalid,
            dims: self.dims,
            neighbors: self.neighbors,
            metric: self.metric,
            cache: self.cache.clone(),
            ..Options::default()
        }
    }
}

/// A pool or a supplied graph, and how its rows are weighed.
#[derive(Args)]
pub struct Job {
    /// Parquet, CSV or JSON Lines files, folders, or globs in quotes, here or under s3://
    #[arg(value_name = "INPUT", required_unless_present = "graph")]
    pub input: Vec<PathBuf>,
    #[command(flatten)]
    reading: Reading,
    /// Build the graph on at most this many rows, or on all [default: 200000, or 100 times the budget if that is more]
    #[arg(long, value_name = "N|all", value_parser = graph_rows, help_heading = headings::GRAPH)]
    graph_rows: Option<GraphRows>,
    /// In place of INPUT: a graph as Parquet or CSV, with source, target and optionally weight
    #[arg(long, value_name = "EDGES", conflicts_with_all = ["input", "features", "exclude", "prediction"], help_heading = headings::GRAPH)]
    pub graph: Option<PathBuf>,
    /// The weight rule: ours, the paper's form in P^steps, its eigenvector rule, or equal weights
    #[arg(long, value_name = "RULE", default_value = "balanced", value_parser = one_of::<Weights>(&["balanced", "paper", "eigen", "uniform"]), help_heading = headings::RULES)]
    weights: Weights,
    /// A model's score for every row: it counts strongly in placement, and the weights match its mean
    #[arg(long, value_name = "COL", help_heading = headings::SCORES)]
    prediction: Option<String>,
    /// Steps of the walk, for paper weights and the energy [default: from the budget]
    #[arg(long, value_name = "L", help_heading = headings::RULES)]
    steps: Option<usize>,
    /// Leading eigenvectors, for eigen weights and the bound [default: a fifth of the budget, up to 64]
    #[arg(long, value_name = "M", help_heading = headings::RULES)]
    eigenvectors: Option<usize>,
    /// In place of --eigenvectors: all those whose eigenvalue is at least this in magnitude
    #[arg(long, value_name = "X", help_heading = headings::RULES)]
    lambda: Option<f64>,
    #[command(flatten)]
    pub text: Text,
    /// The draw; thinning, PCA and the graph do not depend on it
    #[arg(long, value_name = "N", default_value_t = 0, help_heading = headings::RUNNING)]
    seed: u64,
}

fn graph_rows(text: &str) -> Result<GraphRows, &'static str> {
    if text == "all" {
        Ok(GraphRows::All)
    } else {
        text.parse().map(GraphRows::AtMost).map_err(|_| "give a number of rows, or all")
    }
}

impl Job {
    pub fn pool(&self, console: &Arc<Console>) -> crate::error::Result<Pool> {
        let pool = match &self.graph {
            Some(edges) => Pool::from_edges(edges, &self.text.format()),
            None => Pool::open_with(&self.input, &self.text.format()),
        };
        Ok(pool?.with_progress(console.clone()))
    }

    pub fn options(&self) -> Options {
        Options {
            graph_rows: self.graph_rows.unwrap_or(GraphRows::Auto),
            weights: self.weights,
            prediction: self.prediction.clone(),
            steps: self.steps,
            eigenvectors: self.eigenvectors,
            lambda: self.lambda,
            seed: self.seed,
            ..self.reading.options()
        }
    }
}

#[derive(Args)]
pub struct Placing {
    /// How rows are chosen: random heat-ball packing, the paper's mutual-distance moves, or simple random
    #[arg(long, value_name = "RULE", default_value = "heat", value_parser = one_of::<Placement>(&["heat", "spread", "random"]), display_order = 0, help_heading = headings::RULES)]
    placement: Placement,
}

impl Placing {
    pub fn options(&self, others: Options) -> Options {
        Options { placement: self.placement, ..others }
    }
}

/// Where labels teach most.
#[derive(Args)]
pub struct Unequal {
    /// A model's probability, true/false flag or predicted amount: rows whose label is less certain are drawn more often
    #[arg(long, value_name = "COL", help_heading = headings::SCORES)]
    oversample: Option<String>,
    /// Each row counts in proportion to this, such as views or dollars, and large rows are drawn more often
    #[arg(long, value_name = "COL", help_heading = headings::SCORES)]
    size: Option<String>,
    /// Each value of this column gets at least --group-min rows, or all that it has
    #[arg(long, value_name = "COL", help_heading = headings::SCORES)]
    groups: Option<String>,
    /// The rows that each group gets at least
    #[arg(long, value_name = "N", requires = "groups", default_value_t = Options::default().group_min, help_heading = headings::SCORES)]
    group_min: usize,
}

impl Unequal {
    pub fn options(&self, others: Options) -> Options {
        let (oversample, size, groups) = (self.oversample.clone(), self.size.clone(), self.groups.clone());
        Options { oversample, size, groups, group_min: self.group_min, ..others }
    }
}

/// A number, or a percentage such as `1%` for 0.01.
pub fn number(text: &str) -> Result<f64, &'static str> {
    let (digits, unit) = text.strip_suffix('%').map_or((text, 1.0), |digits| (digits, 100.0));
    digits.trim().parse().map(|value: f64| value / unit).map_err(|_| "give a number, or a percentage such as 1%")
}

/// Where a selection goes, and what it holds.
#[derive(Args)]
pub struct Saving {
    /// The selection to write, as Parquet
    #[arg(long, value_name = "SELECTION")]
    pub out: PathBuf,
    /// Columns copied to the selection; '' for none [default: all but the vector features]
    #[arg(long, value_name = "A,B", value_delimiter = ',', help_heading = headings::SELECTION)]
    keep: Option<Vec<String>>,
    /// Replace a selection of several rounds, or other Parquet data
    #[arg(long, help_heading = headings::SELECTION)]
    force: bool,
}

impl Saving {
    pub fn keep(&self) -> Option<Vec<String>> {
        self.keep.as_ref().map(|names| names.iter().filter(|name| !name.is_empty()).cloned().collect())
    }

    pub fn destination(&self, previous: Option<&Path>) -> crate::error::Result<Destination> {
        Destination::open(&self.out, previous, self.force)
    }
}
