//! The options of `backtest`, which draws many selections from a pool whose labels are all known and measures the
//! error of their estimates. One selection with its estimate is a *trial*.
//!
//! The *pool* is the table of all records, and a *selection* is the sample of its rows that is chosen for labelling.
//! "The paper" is Linderman and Steinerberger's *Numerical Integration on Graphs*.

use serde::{Deserialize, Serialize};

use super::estimate::EstimateOptions;
use crate::option::heading::TRIALS;
use crate::option::value::word_values;
use crate::option::{GivenOptions, options};

options! {
    /// What a backtest compares. Start from the default and set fields.
    #[derive(Clone, Debug)]
    pub struct BacktestOptions {
        /// The numbers of labels to try. By default 30 (or half of a very small pool), 100 and 300, leaving out any
        /// that are not smaller than the pool.
        pub budgets: Vec<usize> => { commands: ["backtest"], value_name: "K,K", alias: "budget" };
        /// The methods to compare. The paper's method can take minutes.
        pub methods: Vec<Method> = "heatball,random,paper,stratified"
            => { commands: ["backtest"], value_name: "A,B", heading: TRIALS };
        /// Number of selections to draw for each method and budget.
        pub trials: usize = "50" => { commands: ["backtest"], value_name: "N", alias: "seeds", heading: TRIALS };
        /// Maximum number of selections for the paper's method, which is slow.
        pub paper_trials: usize = "10" => { commands: ["backtest"], value_name: "N", heading: TRIALS };
        /// Withhold this share of each selection's labels at random, to simulate missing labels.
        pub missing: f64 = "0" => { commands: ["backtest"], value_name: "SHARE", heading: TRIALS };
        /// How to read the labels, the confidence level, and which figures to score. A trial has only one round, so
        /// `as_of` and `history` do not apply. `judge` and `join` belong in the options for choosing rows.
        pub estimate: EstimateOptions;
    }
    then |options: &mut Self, given: &GivenOptions| given.parse().map(|estimate| options.estimate = EstimateOptions { judge: Vec::new(), join: Vec::new(), ..estimate });
}

word_values!(Method);

/// A way to choose rows and assign their weights.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Method {
    /// The `placement` and `weights` that the [`Options`](crate::Options) name, which by default are heatball's own.
    Heatball,
    /// A simple random sample with equal weights.
    Random,
    /// The placement and heat weights of Linderman and Steinerberger's paper.
    Paper,
    /// Like [`Self::Heatball`], but in one round and without the `learn` option. A backtest that learns always includes it.
    Plain,
    /// A stratified random sample with proportional allocation. The strata are the `groups` if there are any, or else ranges of
    /// the score or the judges' consensus, or else compact regions of the features.
    Stratified,
}
