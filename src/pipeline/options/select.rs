//! The options for reading a pool (the table of all records) and choosing rows from it.
//!
//! "The paper" is Linderman and Steinerberger's *Numerical Integration on Graphs*, whose rules can replace the
//! defaults.
//!
//! The chosen rows are the *selection*, and the *budget* is their number. A *rerun* adds rows to an earlier selection.

use std::ffi::OsString;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::io::labels::Labels;
use crate::io::labels::reading::{Conflicts, LabelKind};
use crate::method::place::Placement;
use crate::method::weigh::Weights;
use crate::option::heading::{GRAPH, LEARNING, RERUNS, RULES, RUNNING, SCORES, SELECTION, UNITS};
use crate::option::options;
use crate::option::value::{OptionValue, ValueSyntax, option_values, word_values};

/// The commands that read a pool.
const POOL_COMMANDS: [&str; 6] = ["select", "weigh", "backtest", "reduce", "graph", "plan"];
/// The commands that read a pool's features.
const FEATURE_COMMANDS: [&str; 5] = ["select", "weigh", "backtest", "reduce", "graph"];
/// The commands that assign weights to rows.
const WEIGHT_COMMANDS: [&str; 3] = ["select", "weigh", "backtest"];
/// The commands that draw a sample or plan one, and so set the rows' inclusion probabilities.
const DESIGN_COMMANDS: [&str; 3] = ["select", "backtest", "plan"];

options! {
    /// How to read a pool and choose rows from it. Start from [`Options::default`] and set fields. Each field is also
    /// a flag and a Python keyword of the same name.
    #[derive(Clone, Debug, Serialize, Deserialize)]
    #[serde(default)]
    pub struct Options {
        /// The column of unique ids, as text or integers. By default the column named "id". If there is none, ids are
        /// generated from each row's file and position.
        pub id: Option<String> => { commands: POOL_COMMANDS, value_name: "COL" };
        /// The columns by which rows are compared. By default the only vector column, or if there is none, every
        /// numeric, boolean and categorical column. "none" uses no features, which gives a plain random sample apart
        /// from what the other options add.
        pub features: Vec<String> => { commands: FEATURE_COMMANDS, value_name: "A,B" };
        /// Columns of free text by which rows are compared. A sentence-embedding model reads them, for the rows in the graph
        /// only. Other columns are features too only if `features` names them.
        pub text: Vec<String> => { commands: FEATURE_COMMANDS, value_name: "A,B" };
        /// The model that embeds `text`: the name of a BERT-style model on Hugging Face, or a folder that holds one. By
        /// default all-MiniLM-L6-v2, which reads English. A named model is downloaded once.
        #[serde(skip)]
        pub text_model: Option<PathBuf>
            => { commands: FEATURE_COMMANDS, value_name: "NAME|DIR", requires: "text", heading: GRAPH };
        /// Columns that must not be used as features.
        pub exclude: Vec<String> => { commands: FEATURE_COMMANDS, value_name: "A,B" };
        /// The columns to copy to the selection. By default all except the vector features. An empty value copies none.
        #[serde(skip)]
        pub keep: Option<Vec<String>> => { commands: ["select", "weigh"], value_name: "A,B", heading: SELECTION };
        /// What to do with a row whose vector is null, has the wrong length or is not finite.
        pub invalid: Invalid = "error" => { commands: FEATURE_COMMANDS, value_name: "ACTION", heading: GRAPH };
        /// Maximum number of principal components (PCA) to keep.
        pub dims: usize = "32" => { commands: FEATURE_COMMANDS, value_name: "N", heading: GRAPH };
        /// Number of nearest neighbours of each row in the graph.
        pub neighbors: usize = "10"
            => { commands: FEATURE_COMMANDS, value_name: "N", alias: "neighbours", heading: GRAPH };
        /// The distance between rows.
        pub metric: Metric = "euclidean" => { commands: FEATURE_COMMANDS, value_name: "METRIC", heading: GRAPH };
        /// Maximum number of rows in the graph, or "all". A larger pool is subsampled first. "auto" means 200,000
        /// (20,000 with `text`), or 100 times the budget if that is more.
        pub graph_rows: GraphRows = "auto" => { commands: WEIGHT_COMMANDS, value_name: "N|all", heading: GRAPH };
        /// How to choose the rows: "heat" is a random sample that is spread over the graph, "spread" is the paper's
        /// rule of maximising the distances between the rows, and "random" is a simple random sample.
        pub placement: Placement = "heat" => { commands: ["select", "backtest"], value_name: "RULE", heading: RULES };
        /// How to assign the weights: "balanced" matches the sample to the pool, "paper" and "eigen" are the paper's
        /// heat and eigenvector rules, and "uniform" makes no adjustment.
        pub weights: Weights = "balanced" => { commands: WEIGHT_COMMANDS, value_name: "RULE", heading: RULES };
        /// Number of random-walk steps, for the paper's heat weights and its energy. By default it is chosen from the
        /// budget.
        ///
        /// The paper calls this number ℓ.
        pub steps: Option<usize> => { commands: WEIGHT_COMMANDS, value_name: "L", heading: RULES };
        /// Number of leading eigenvectors, for the "eigen" weights and the paper's error bound. By default a fifth of
        /// the budget, up to 64.
        pub eigenvectors: Option<usize> => { commands: WEIGHT_COMMANDS, value_name: "M", heading: RULES };
        /// Use every eigenvector whose eigenvalue has at least this magnitude. An alternative to `eigenvectors`.
        pub lambda: Option<f64> => { commands: WEIGHT_COMMANDS, value_name: "X", heading: RULES };
        /// Columns with models' verdicts on the question that the labels will answer: numbers, probabilities, yes/no or
        /// classes. A name may have wildcards, as in "judge_*". The sample is spread over the verdicts, and the weights
        /// are calibrated to them. Exports leave these columns out.
        pub judge: Vec<String> => { commands: WEIGHT_COMMANDS, value_name: "A,B", heading: SCORES };
        /// Another name for one `judge`, whose column stays in exports.
        pub prediction: Option<String> => { commands: WEIGHT_COMMANDS, value_name: "COL", heading: SCORES };
        /// A table whose columns are added to the pool, by id. A row that it lacks has nulls in them.
        #[serde(skip)]
        pub join: Vec<PathBuf> => { commands: ["select", "weigh", "backtest", "plan"], value_name: "FILE", heading: SCORES };
        /// A column with a model's prediction of the label: a probability, a true/false flag or an amount (its absolute
        /// value is used). Rows whose label is less certain are drawn more often, and get smaller weights.
        ///
        /// The column also serves as the `judge`, unless others are given.
        pub oversample: Option<String> => { commands: DESIGN_COMMANDS, value_name: "COL", heading: SCORES };
        /// A column with each row's size, such as views or dollars. Estimates count each row in proportion to its
        /// size, and large rows are drawn more often.
        pub size: Option<String> => { commands: DESIGN_COMMANDS, value_name: "COL", heading: SCORES };
        /// A column that divides the pool into groups. Each group gets at least `group_min` selected rows, or all of
        /// its rows if it has fewer.
        pub groups: Option<String> => { commands: DESIGN_COMMANDS, value_name: "COL", heading: SCORES };
        /// Minimum number of rows to select from each group.
        pub group_min: usize = "30"
            => { commands: DESIGN_COMMANDS, value_name: "N", requires: "groups", heading: SCORES };
        /// Fit a model to the labels in these files, and draw more of the rows whose label it is least sure of. The labels
        /// may be of any rows of the pool. A backtest takes no files, and learns from its own labels in four rounds.
        #[serde(skip)]
        pub learn: Option<Labels> => { commands: ["select", "backtest"], value_name: "FILE...", heading: LEARNING };
        /// The column of `learn` that holds the label. By default "label".
        ///
        /// In Rust, the default is the name that the [`Labels`] have.
        pub label: Option<String> => { commands: ["select"], value_name: "COL", requires: "learn", heading: LEARNING };
        /// Spend the labels on the share of this class alone.
        pub class: Option<String> => { commands: ["select"], value_name: "VALUE", requires: "learn", heading: LEARNING };
        /// Treat the labels of `learn` as numbers or as classes. By default this is inferred from their values.
        #[serde(skip)]
        pub kind: Option<LabelKind>
            => { commands: ["select"], name: "as", value_name: "KIND", requires: "learn", heading: LEARNING };
        /// A label in `learn` which means that the question does not apply to the row. The model leaves such rows out.
        #[serde(skip)]
        pub not_applicable: Vec<String> => { commands: ["select"], value_name: "VALUE", requires: "learn", heading: LEARNING };
        /// What to do when a row has several labels in `learn` that disagree. By default they are averaged.
        #[serde(skip)]
        pub conflicts: Option<Conflicts> => { commands: ["select"], value_name: "RULE", requires: "learn", heading: LEARNING };
        /// A column whose rows with the same value are labelled together, such as the answers to one question. Whole units
        /// are drawn, and budgets and minimums count units.
        pub unit: Option<String> => { commands: ["select", "weigh", "backtest", "plan"], value_name: "COL", heading: UNITS };
        /// Label at most this many rows of each unit, chosen at random. Larger units are then drawn more often.
        pub unit_rows: Option<usize> => { commands: DESIGN_COMMANDS, value_name: "M", requires: "unit", heading: UNITS };
        /// Random seed. The same seed gives the same selection.
        ///
        /// Subsampling a large pool, PCA and the graph do not depend on the seed.
        pub seed: u64 = "0" => { commands: WEIGHT_COMMANDS, value_name: "N", heading: RUNNING };
        /// A folder in which to keep the embedded texts, the PCA and the graph. They are reused while the input and their options are
        /// unchanged.
        #[serde(skip)]
        pub cache: Option<PathBuf> => { commands: FEATURE_COMMANDS, value_name: "DIR", heading: GRAPH };
        /// Continue a rerun even though the features or the id column's name changed, or the files of a pool with
        /// generated ids were replaced.
        #[serde(skip)]
        pub accept_changes: bool => { commands: ["select"], heading: RERUNS };
        /// Empty these kept columns for the rows that have left the pool, in the stored earlier rounds too. Ids and
        /// weights stay.
        #[serde(skip)]
        pub forget: Vec<String> => { commands: ["select"], value_name: "A,B", heading: RERUNS };
    }
}

word_values!(Invalid, Metric, Placement, Weights);

/// A front end names labels by their files.
impl OptionValue for Labels {
    fn syntax() -> ValueSyntax {
        Vec::<PathBuf>::syntax()
    }

    fn parse(values: &[OsString]) -> Option<Self> {
        Some(Self::from_files(values, "label"))
    }
}

option_values! {
    GraphRows: Integer, ["all", "auto"], |text| match text {
        "all" => Some(Self::All),
        "auto" => Some(Self::Auto),
        rows => rows.parse().ok().map(Self::AtMost),
    };
}

/// What to do with a row whose vector cannot be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Invalid {
    /// Stop with an error that names the row.
    Error,
    /// Leave the row out of the pool, and so out of every estimate.
    Skip,
}

/// The distance between rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Metric {
    /// Euclidean distance.
    Euclidean,
    /// Cosine distance, which compares only directions. Rows are scaled to length 1 before PCA.
    Cosine,
}

/// How many rows the graph is built on. A larger pool is subsampled by the hash of its ids.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum GraphRows {
    /// 200,000 (20,000 with text), or 100 times the budget if that is more.
    Auto,
    /// Every row.
    All,
    /// At most this many rows.
    AtMost(usize),
}
