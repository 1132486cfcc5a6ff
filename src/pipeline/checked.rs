//! Checks the options of a job, and turns them into the rules that `method` takes.

use std::ops::Deref;

use crate::error::{Error, Result};
use crate::io::pool::thin::Thinning;
use crate::io::store::is_url;
use crate::limits;
use crate::method::graph::walk::MOST_STEPS;
use crate::method::paper::smooth::{MOST_EIGENVECTORS, Smoothness};
use crate::method::place::Placement;
use crate::method::sampler::Rules;
use crate::words::grouped;

use super::options::select::{GraphRows, Options};

/// Thinning alone leaves the error of a random sample of the frame's size. With this many rows for each label, that
/// is at most 1% of the variance of as many random labels.
const FRAME_ROWS_FOR_A_LABEL: usize = 100;
/// A graph on this many rows takes about a second, so a smaller one would save little.
const USUAL_FRAME_ROWS: usize = 200_000;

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
