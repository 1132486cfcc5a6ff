//! Checks the options of a job on a pool, and turns them into the rules that `method` takes.
//!
//! The *pool* is the table of all records, and a *selection* is the sample of its rows that is chosen for labelling.
//! The *budget* is the number of rows to select. *Thinning* is the subsampling that cuts a large pool down to the
//! *frame*: the rows that are held in memory, and from which the sample is drawn. "The paper" is Linderman and
//! Steinerberger's *Numerical Integration on Graphs*.

use std::ops::Deref;

use serde::Deserialize;

use super::options::select::{GraphRows, Options};
use crate::error::{Error, Result};
use crate::io::features::design::DesignColumns;
use crate::io::pool::Pool;
use crate::io::selection::Selection;
use crate::io::store::is_url;
use crate::limits;
use crate::method::design::thinning::Thinning;
use crate::method::graph::walk::MAX_STEPS;
use crate::method::paper::smooth::{MAX_EIGENVECTORS, Smoothness};
use crate::method::place::Placement;
use crate::method::sampler::Rules;
use crate::method::unit::thinning::UnitRule;
use crate::words::grouped;

/// A large pool is thinned at random before the graph is built, which adds sampling error of its own. With this many
/// rows kept for each label, that error is at most 1% of the variance of a random sample with as many labels.
const FRAME_ROWS_PER_LABEL: usize = 100;
/// A graph on this many rows takes about a second to build, so a smaller one would save little.
const DEFAULT_FRAME_ROWS: usize = 200_000;
/// Embedding takes far longer, at about a minute for this many short texts. `docs/guides/text.md` shows what more would gain.
const DEFAULT_TEXT_FRAME_ROWS: usize = 20_000;

/// The options of the run that wrote a selection. Those that are not stored, such as `keep`, have their defaults.
pub(super) fn stored_options(selection: &Selection) -> Options {
    Options::deserialize(&selection.meta.run.options).unwrap_or_default()
}

/// The column by which a selection's rows count in a mean. A second phase inherits that of the first.
pub(super) fn size_column(selection: &Selection) -> Option<String> {
    stored_options(selection).size.or_else(|| selection.sample.design.first_phase.as_ref()?.size.clone())
}

impl Options {
    /// Refuses values that are out of range, and options that contradict each other.
    pub(crate) fn checked(&self) -> Result<Checked<'_>> {
        if let Some(cache) = self.cache.as_deref().filter(|cache| is_url(cache)) {
            return Err(Error::input(
                "[[cache]] must be a local folder",
                "Give a local folder, or leave the option out.",
            )
            .in_file(cache));
        }
        limits::check("[[dims]]", self.dims, 1, limits::DIMS)?;
        limits::check("[[neighbors]]", self.neighbors, 1, limits::NEIGHBORS)?;
        self.steps.map_or(Ok(()), |steps| limits::check("[[steps]]", steps, 0, MAX_STEPS))?;
        self.eigenvectors.map_or(Ok(()), |count| limits::check("[[eigenvectors]]", count, 1, MAX_EIGENVECTORS))?;
        limits::check("[[group_min]]", self.group_min, 1, limits::BUDGET)?;
        self.unit_rows.map_or(Ok(()), |rows| limits::check("[[unit_rows]]", rows, 1, limits::BUDGET))?;
        if self.unit_rows.is_some() && self.unit.is_none() {
            return Err(Error::input("[[unit_rows]] needs units", "Name their column with [[unit]]."));
        }
        if self.text_model.is_some() && self.text.is_empty() {
            return Err(Error::input("[[text_model]] needs text", "Name its column with [[text]]."));
        }
        if self.learn.is_some() && self.oversample.is_some() {
            let remedy = "Give the score as [[judge]], and the model learns from it.";
            return Err(Error::input("[[learn]] and [[oversample]] both set the rows' chances", remedy));
        }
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
        let group_min = if self.groups.is_some() { self.group_min } else { 0 };
        Rules { placement: self.placement, weights: self.weights, smoothness, group_min }
    }

    pub(super) fn design_columns(self, pool: &Pool) -> Result<DesignColumns<'_>> {
        DesignColumns::new(pool, [&self.oversample, &self.size, &self.groups, &self.unit].map(Option::as_deref))
    }

    pub(super) fn unit_rule(self) -> UnitRule {
        UnitRule { max_rows: self.unit_rows, by_size: self.size.is_some() }
    }

    /// The name of the first option that is set and makes the inclusion probabilities unequal.
    pub(crate) fn unequal(self) -> Option<&'static str> {
        let all = [("[[oversample]]", &self.oversample), ("[[size]]", &self.size), ("[[groups]]", &self.groups)];
        all.into_iter().find(|(_, column)| column.is_some()).map(|(option, _)| option)
    }

    /// The name of the first option that is set and makes the design more than an equal-probability sample of rows.
    pub(crate) fn complex_design(self) -> Option<&'static str> {
        self.unequal().or(self.unit.as_ref().map(|_| "[[unit]]"))
    }

    /// Refuses the options that make probabilities unequal, in a `job` that draws no sample. Only `weigh` takes units.
    pub(crate) fn refuse_unequal(self, job: &str) -> Result<Self> {
        let of_units = if job == "weigh" { self.unit_rows.map(|_| "[[unit_rows]]") } else { self.complex_design() };
        match self.unequal().or(of_units).or(self.learn.as_ref().map(|_| "[[learn]]")) {
            Some(option) => Err(Error::input(format!("{job} does not take {option}"), "Leave it out, or use select.")),
            None => Ok(self),
        }
    }

    /// Refuses the `join` option, in a `job` that reads only the pool's own columns.
    pub(crate) fn refuse_join(self, job: &str, remedy: &str) -> Result<Self> {
        if self.join.is_empty() { Ok(self) } else { Err(Error::input(format!("{job} does not take [[join]]"), remedy)) }
    }

    /// Refuses the paper's placement and weights unless probabilities are equal, in this run and in all earlier runs on
    /// the same selection (`were_equal`).
    pub(super) fn check_paper_rules(self, were_equal: bool) -> Result<()> {
        if self.unit.is_some() && self.rules().wants_bound() {
            return Err(Error::input("the paper's rules do not work with [[unit]]", "Leave one of them out."));
        }
        let cause = self.complex_design().or(self.learn.as_ref().map(|_| "[[learn]]"));
        let cause = cause.or((!were_equal).then_some("an earlier round's unequal probabilities"));
        let Some(cause) = cause.filter(|_| self.placement == Placement::Spread || self.weights.is_from_the_paper())
        else {
            return Ok(());
        };
        let remedy =
            "Leave [[placement]] and [[weights]] at their defaults, or use random placement or uniform weights.";
        Err(Error::input(format!("the paper's placement and weight rules do not work with {cause}"), remedy))
    }

    /// Refuses the options that need features or a graph, in a job that has neither.
    pub(super) fn check_without_features(self, pool: &Pool) -> Result<()> {
        let default = Options::default();
        let needs_features = [
            ("[[graph]]", pool.edges.is_some()),
            ("[[exclude]]", !self.exclude.is_empty()),
            ("[[invalid]]", self.invalid != default.invalid),
            ("[[dims]]", self.dims != default.dims),
            ("[[neighbors]]", self.neighbors != default.neighbors),
            ("[[metric]]", self.metric != default.metric),
            ("each of the paper's rules", self.placement == Placement::Spread || self.rules().wants_bound()),
        ];
        let refuse = |(option, _)| {
            Err(Error::input(format!("{option} needs features, and [[features]] is none"), "Leave one of them out."))
        };
        needs_features.into_iter().find(|option| option.1).map_or(Ok(()), refuse)
    }

    /// How to thin the pool for a selection of `budget` rows.
    pub(crate) fn thinning(self, budget: usize) -> Result<Thinning> {
        // A budget above the limit is allowed here, since it selects every row of a smaller pool.
        if !(1..=usize::MAX / FRAME_ROWS_PER_LABEL).contains(&budget) {
            limits::check("[[budget]]", budget, 1, limits::BUDGET)?;
        }
        let rows = match self.graph_rows {
            GraphRows::Auto if self.text.is_empty() => DEFAULT_FRAME_ROWS.max(FRAME_ROWS_PER_LABEL * budget),
            GraphRows::Auto => DEFAULT_TEXT_FRAME_ROWS.max(FRAME_ROWS_PER_LABEL * budget),
            GraphRows::All => usize::MAX,
            GraphRows::AtMost(rows) => rows,
        };
        if rows < budget {
            let problem =
                format!("[[graph_rows]] {} is below the budget of {}", grouped(rows as u64), grouped(budget as u64));
            return Err(Error::input(
                problem,
                "Raise it to at least the budget, and preferably to 100 times the budget.",
            ));
        }
        Ok(Thinning {
            group_rows: self.rules().group_min * (rows / budget).min(FRAME_ROWS_PER_LABEL),
            budget,
            group_min: self.rules().group_min,
            ..Thinning::to(rows)
        })
    }
}

/// Refuses more chosen rows than a selection or its weight rule can take.
pub(super) fn check_size(rules: &Rules, rows: usize) -> Result<()> {
    limits::check("[[budget]]", rows, 1, limits::BUDGET)?;
    Ok(rules.check_size(rows)?)
}
