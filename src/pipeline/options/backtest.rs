//! The options of `backtest`.

use serde::{Deserialize, Serialize};

use super::estimate::EstimateOptions;

/// A way to choose and weigh rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Method {
    /// The placement and weights of the options: by default, heatball's own.
    Heatball,
    /// A simple random sample at equal weights.
    Random,
    /// The paper's placement and its heat weights.
    Paper,
}

/// What a backtest tries. Start from the default and set fields.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BacktestOptions {
    /// By default 30 (or half of a tiny pool), and those of 100 and 300 that are below the pool's size.
    pub budgets: Vec<usize>,
    /// By default all three.
    pub methods: Vec<Method>,
    /// Selections for each method and budget. 50 by default.
    pub trials: usize,
    /// At most this many for the paper's method, which is slow. 10 by default.
    pub paper_trials: usize,
    /// The share of each selection's labels that is withheld at random. 0 by default.
    pub missing: f64,
    /// How labels are read, the intervals' level, and which figures are scored. There is no earlier round to be `as_of`.
    pub estimate: EstimateOptions,
}

impl Default for BacktestOptions {
    fn default() -> Self {
        let methods = vec![Method::Heatball, Method::Random, Method::Paper];
        Self {
            budgets: Vec::new(),
            methods,
            trials: 50,
            paper_trials: 10,
            missing: 0.0,
            estimate: EstimateOptions::default(),
        }
    }
}
