//! The options of a job, and their checks.

use std::ops::Deref;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::io::pool::thin::Thinning;
use crate::io::store::is_url;
use crate::limits;
use crate::method::graph::walk::MOST_STEPS;
use crate::method::place::Placement;
use crate::method::sampler::Rules;
use crate::method::smooth::{MOST_EIGENVECTORS, Smoothness};
use crate::method::weigh::Weights;
use crate::words::grouped;

/// Thinning alone leaves the error of a random sample of the frame's size. With this many rows for each label, that
/// is at most 1% of the variance of as many random labels.
const FRAME_ROWS_FOR_A_LABEL: usize = 100;
/// A graph on this many rows takes about a second, so a smaller one would save little.
const USUAL_FRAME_ROWS: usize = 200_000;

/// How to read a pool and choose from it. Start from [`Options::default`] and set fields; each is the
/// command's flag of the same name.
#[derive(Clone, Debug, Serialize)]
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
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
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

impl Options {
    /// The one place where options are checked.
    pub(crate) fn checked(&self) -> Result<Checked<'_>> {
        if let Some(cache) = self.cache.as_deref().filter(|cache| is_url(cache)) {
            return Err(Error::input("[[cache]] must be a local folder", "Give one, or do without.").in_file(cache));
        }
        limits::check("[[dims]]", self.dims, 1, limits::DIMS)?;
        limits::check("[[neighbors]]", self.neighbors, 1, limits::NEIGHBORS)?;
        self.steps.map_or(Ok(()), |steps| limits::check("[[steps]]", steps, 0, MOST_STEPS))?;
        self.eigenvectors.map_or(Ok(()), |count| limits::check("[[eigenvectors]]", count, 1, MOST_EIGENVECTORS))?;
        limits::check("[[group_min]]", self.group_min, 1, limits::BUDGET)?;
        match self.lambda {
            Some(_) if self.eigenvectors.is_some() => {
                Err(Error::input("[[eigenvectors]] and [[lambda]] both choose the eigenvectors", "Give one of them."))
            }
            Some(lambda) if !(lambda > 0.0 && lambda < 1.0) => {
                Err(Error::input(format!("[[lambda]] is {lambda}"), "Give a number between 0 and 1, such as 0.99."))
            }
            _ => Ok(Checked(self)),
        }
    }
}

/// Options that are known to be valid. Every step of a job takes these.
#[derive(Clone, Copy)]
pub(crate) struct Checked<'a>(&'a Options);

impl Deref for Checked<'_> {
    type Target = Options;

    fn deref(&self) -> &Options {
        self.0
    }
}

impl Checked<'_> {
    pub(crate) fn rules(self) -> Rules {
        let smoothness = Smoothness { steps: self.steps, eigenvectors: self.eigenvectors, lambda: self.lambda };
        Rules { placement: self.placement, weights: self.weights, smoothness, group_min: Some(self.least_in_a_group()) }
    }

    fn least_in_a_group(self) -> usize {
        self.groups.as_ref().map_or(0, |_| self.group_min)
    }

    /// The first of the options that make probabilities unequal, if any is set.
    pub(crate) fn unequal(self) -> Option<&'static str> {
        let all = [("[[oversample]]", &self.oversample), ("[[size]]", &self.size), ("[[groups]]", &self.groups)];
        all.into_iter().find(|(_, column)| column.is_some()).map(|(option, _)| option)
    }

    /// Refuses those options in a job that draws no such sample.
    pub(crate) fn refuse_unequal(self, job: &str) -> Result<Self> {
        match self.unequal() {
            Some(option) => Err(Error::input(format!("{job} does not take {option}"), "Leave it out, or use select.")),
            None => Ok(self),
        }
    }

    /// Refuses the paper's rules, which know nothing of unequal probabilities.
    pub(crate) fn check_for_unequal(self) -> Result<()> {
        if self.placement != Placement::Spread && !self.weights.is_the_papers() {
            return Ok(());
        }
        let cause = self.unequal().unwrap_or("an earlier round's unequal probabilities");
        let remedy =
            "Leave [[placement]] and [[weights]] at their defaults, or use random placement or uniform weights.";
        Err(Error::input(format!("the paper's placement and weight rules do not go with {cause}"), remedy))
    }

    /// Which rows to keep for a selection of `budget` rows.
    pub(crate) fn thinning(self, budget: usize) -> Result<Thinning> {
        let rows = self.frame_rows(budget)?;
        Ok(Thinning {
            group_rows: self.least_in_a_group() * (rows / budget).min(FRAME_ROWS_FOR_A_LABEL),
            ..Thinning::new(rows)
        })
    }

    fn frame_rows(self, budget: usize) -> Result<usize> {
        // A budget above the limit still serves to take every row of a smaller pool.
        if !(1..=usize::MAX / FRAME_ROWS_FOR_A_LABEL).contains(&budget) {
            limits::check("[[budget]]", budget, 1, limits::BUDGET)?;
        }
        match self.graph_rows {
            GraphRows::Auto => Ok(USUAL_FRAME_ROWS.max(FRAME_ROWS_FOR_A_LABEL * budget)),
            GraphRows::All => Ok(usize::MAX),
            GraphRows::AtMost(rows) if rows >= budget => Ok(rows),
            GraphRows::AtMost(rows) => {
                let problem = format!(
                    "[[graph_rows]] {} is below the budget of {}",
                    grouped(rows as u64),
                    grouped(budget as u64)
                );
                Err(Error::input(problem, "Raise it to at least the budget, and better 100 times that."))
            }
        }
    }
}

/// Refuses more chosen rows than a selection or its weight rule can take.
pub(super) fn check_size(rules: &Rules, rows: usize) -> Result<()> {
    limits::check("[[budget]]", rows, 1, limits::BUDGET)?;
    Ok(rules.check_size(rows)?)
}
