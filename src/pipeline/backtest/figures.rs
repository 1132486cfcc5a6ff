//! Measures the error and coverage of each figure in a backtest.
//!
//! A *backtest* draws many samples, or *trials*, from a pool of rows whose labels are all known. A *figure* is one
//! estimated quantity: a mean, a metric, a quantile or a difference, for the whole pool or for a group. This file
//! computes each figure's true value, and compares the trials' estimates with it.

use std::collections::HashMap;

use arrow_array::ArrayRef;
use serde::Serialize;

use crate::error::Result;
use crate::method::estimate::Analysis;
use crate::method::estimate::values::Values;
use crate::method::math::mean;
use crate::method::sample::Sample;
use crate::notice::Notice;
use crate::pipeline::decision::claim::ClaimSubject;
use crate::pipeline::decision::decide;
use crate::pipeline::decision::results::Verdict;
use crate::pipeline::estimate::figure::{About, Figure};
use crate::pipeline::estimate::groups::Groups;
use crate::pipeline::estimate::question::{Question, ScopeFigures, questions};
use crate::pipeline::options::estimate::EstimateOptions;
use crate::pipeline::sampled::SampledRows;

/// An error below this fraction of the true value is rounding error, as when every row is labelled.
const ROUNDING: f64 = 1e-12;

/// How one figure did over the trials in which it had an estimate.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct FigureTrial {
    /// Which figure it is.
    #[serde(flatten)]
    pub about: About,
    /// Its true value, computed from the labels of all rows.
    pub truth: f64,
    /// The number of trials in which it had an estimate.
    pub trials: usize,
    /// The root mean squared error.
    pub error: f64,
    /// The mean error.
    pub bias: f64,
    /// The share of its intervals that contained the true value.
    pub coverage: f64,
    /// The mean width of its intervals, divided by the width of a normal interval for its root mean squared error.
    /// Above 1, the intervals are wider than necessary. `None` if there was no error, or if a limit was infinite.
    pub slack: Option<f64>,
}

/// One figure in one trial: its index among the true values, and its estimate, lower limit and upper limit.
pub(super) type TrialEstimate = (usize, [f64; 3]);

/// The label columns and groups of every row that a trial can draw, with the true value of each figure.
pub(super) struct Asked<'a> {
    pub(super) questions: Vec<Question>,
    groups: Option<Groups>,
    options: &'a EstimateOptions,
    /// This is empty if only one label's mean or shares are requested, because the backtest measures those anyway.
    truths: Vec<(About, f64)>,
    /// Maps each figure's [`key`] to its index in `truths`.
    indices: HashMap<String, usize>,
}

/// Whether an interval contains the true value, up to rounding error.
pub(super) fn covers(low: f64, high: f64, truth: f64) -> bool {
    let rounding = ROUNDING * truth.abs();
    (low - rounding..=high + rounding).contains(&truth)
}

fn figures(parts: Vec<ScopeFigures>) -> impl Iterator<Item = Figure> {
    parts.into_iter().flat_map(|part| part.entries).map(|entry| entry.figure)
}

/// A hashable identity for a figure. [`About`] holds a float, so it cannot be a key itself.
fn key(about: &About) -> String {
    format!("{about:?}")
}

impl<'a> Asked<'a> {
    pub(super) fn new(
        rows: &SampledRows<'_>,
        labels: Vec<(String, Values)>,
        options: &'a EstimateOptions,
        notices: &mut Vec<Notice>,
    ) -> Result<Self> {
        let fetch = |option: &str, names: Vec<&'a str>| -> Result<Vec<(&'a str, ArrayRef)>> {
            let columns =
                names.iter().map(|name| rows.columns.pool.column(option, name)).collect::<Result<Vec<_>>>()?;
            Ok(names.into_iter().zip(rows.columns.pool.fetch(&columns, &rows.frame.positions)?).collect())
        };
        let name_source = |error| rows.columns.pool.name_source(error);
        let pool = rows.columns.pool;
        let lookup = |name: &str| pool.fetch(&[pool.column("", name).ok()?], &rows.frame.positions).ok()?.pop();
        let by = fetch("[[by]]", options.group_columns())?;
        let groups = Groups::new(&by, options.every, &lookup).map_err(name_source)?;
        if let Some((groups, versus)) = groups.as_ref().zip(options.versus.as_ref()) {
            groups.check_versus(versus)?;
        }
        let predicted = fetch("[[predicted]]", options.predicted.iter().map(String::as_str).collect())?;
        let questions = questions(labels, &predicted, options, notices).map_err(name_source)?;
        let only_one_mean =
            questions.len() == 1 && groups.is_none() && predicted.is_empty() && options.quantiles.is_empty();

        let (mut weights, mut truths) = (rows.frame.masses(), Vec::new());
        let total: f64 = weights.iter().sum();
        weights.iter_mut().for_each(|weight| *weight /= total);
        for question in questions.iter().filter(|_| !only_one_mean) {
            question.check_size(groups.as_ref().map_or(1, Groups::len), options).map_err(name_source)?;
            let found = figures(question.truth(&weights, groups.as_ref(), options));
            truths.extend(found.filter_map(|figure| Some((figure.about, figure.estimate?))));
        }
        let indices = truths.iter().enumerate().map(|(index, (about, _))| (key(about), index)).collect();
        Ok(Self { questions, groups, options, truths, indices })
    }

    /// The verdict on the claim, if there is one, from each label column's analysis in a trial.
    pub(super) fn verdict(
        &self,
        analyses: &[(Question, Analysis)],
        sample: &Sample,
        rows: &[usize],
    ) -> Result<Option<Verdict>> {
        if !self.options.has_claim() {
            return Ok(None);
        }
        let (size, groups) = (sample.design.totals.size(), self.groups.as_ref().map(|groups| groups.take(rows)));
        let totals = |part: &ScopeFigures, _: &Question| {
            part.totals.iter().map(|own| [own.estimate, own.low, own.high].map(|x| x * size)).collect()
        };
        let subjects = analyses.iter().map(|(question, analysis)| ClaimSubject {
            question,
            sample,
            analysis,
            causes: &[],
            totals: &totals,
        });
        Ok(Some(decide(&Vec::from_iter(subjects), (groups.as_ref(), &[]), self.options, &mut Vec::new())?.verdict))
    }

    /// Estimates one label column's figures from a trial's sample. `rows` are the sampled rows' indices among all rows.
    pub(super) fn found(
        &self,
        question: &Question,
        sample: &Sample,
        (analysis, level): (&Analysis, f64),
        rows: &[usize],
    ) -> Vec<TrialEstimate> {
        if self.truths.is_empty() {
            return Vec::new();
        }
        let groups = self.groups.as_ref().map(|groups| groups.take(rows));
        let found = figures(question.answer(
            sample,
            analysis,
            groups.as_ref(),
            &EstimateOptions { level, ..self.options.clone() },
        ));
        found.filter_map(|figure| Some((*self.indices.get(&key(&figure.about))?, figure.values()?))).collect()
    }

    /// Summarises the estimates of all trials for each figure. `z` is the two-sided normal critical value at the
    /// confidence level.
    pub(super) fn summarise<'b>(&self, found: impl Iterator<Item = &'b TrialEstimate>, z: f64) -> Vec<FigureTrial> {
        let mut by_figure = vec![Vec::new(); self.truths.len()];
        found.for_each(|&(index, values)| by_figure[index].push(values));
        let summary = |((about, truth), found): (&(About, f64), Vec<[f64; 3]>)| {
            let over_trials = |of: &dyn Fn([f64; 3]) -> f64| mean(found.iter().copied().map(of));
            let error = over_trials(&|[estimate, ..]| (estimate - truth).powi(2)).sqrt();
            let slack = over_trials(&|[_, low, high]| high - low) / (2.0 * z * error);
            FigureTrial {
                about: about.clone(),
                truth: *truth,
                trials: found.len(),
                error,
                bias: over_trials(&|[estimate, ..]| estimate - truth),
                coverage: over_trials(&|[_, low, high]| f64::from(covers(low, high, *truth))),
                slack: (error > ROUNDING * truth.abs() && slack.is_finite()).then_some(slack),
            }
        };
        self.truths.iter().zip(by_figure).filter(|(_, found)| !found.is_empty()).map(summary).collect()
    }
}
