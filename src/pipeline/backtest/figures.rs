//! Scores each figure that a backtest is asked for: metrics, quantiles, groups, differences and further labels.

use std::collections::HashMap;

use arrow_array::ArrayRef;
use serde::Serialize;

use crate::error::Result;
use crate::method::estimate::Analysis;
use crate::method::estimate::values::Values;
use crate::method::math::mean;
use crate::method::sample::Sample;
use crate::pipeline::estimate::groups::Groups;
use crate::pipeline::estimate::question::{Question, ScopeFigures, questions};
use crate::pipeline::estimate::results::{About, Figure};
use crate::pipeline::options::estimate::EstimateOptions;
use crate::pipeline::thinned::ThinnedPool;

/// An error below this share of the truth is rounding, as where every row is labelled.
const ROUNDING: f64 = 1e-12;

/// How one figure did over the trials in which it had an estimate.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct FigureTrial {
    /// Which figure it is.
    #[serde(flatten)]
    pub about: About,
    /// Its value from every row's label.
    pub truth: f64,
    /// In how many trials it had an estimate.
    pub trials: usize,
    /// The root mean squared error.
    pub error: f64,
    /// The mean error.
    pub bias: f64,
    /// The share of its intervals that held the truth.
    pub coverage: f64,
    /// Their mean width over the width that the error calls for. `None` if there was no error at all, or no limit.
    pub slack: Option<f64>,
}

/// In one trial: a figure's place among the true ones, and its estimate with its limits.
pub(super) type Found = (usize, [f64; 3]);

/// The questions, on every row of the frame, with their true answers.
pub(super) struct Asked<'a> {
    pub(super) questions: Vec<Question>,
    groups: Option<Groups>,
    options: &'a EstimateOptions,
    /// There are none if only one label's mean is asked for, which the backtest scores anyway.
    truths: Vec<(About, f64)>,
    places: HashMap<String, usize>,
}

pub(super) fn covers(low: f64, high: f64, truth: f64) -> bool {
    let rounding = ROUNDING * truth.abs();
    (low - rounding..=high + rounding).contains(&truth)
}

fn figures(parts: Vec<ScopeFigures>) -> impl Iterator<Item = Figure> {
    parts.into_iter().flat_map(|part| part.entries).map(|entry| entry.figure)
}

fn key(about: &About) -> String {
    format!("{about:?}")
}

impl<'a> Asked<'a> {
    pub(super) fn new(
        thinned: &ThinnedPool<'_>,
        labels: Vec<(String, Values)>,
        options: &'a EstimateOptions,
        notices: &mut Vec<String>,
    ) -> Result<Self> {
        let fetch = |option: &str, names: Vec<&'a str>| -> Result<Vec<(&'a str, ArrayRef)>> {
            let columns = names.iter().map(|name| thinned.pool.column(option, name)).collect::<Result<Vec<_>>>()?;
            Ok(names.into_iter().zip(thinned.pool.fetch(&columns, &thinned.frame.positions)?).collect())
        };
        let name_source = |error| thinned.pool.name_source(error);
        let groups = Groups::new(&fetch("[[by]]", options.group_columns())?, options.every).map_err(name_source)?;
        if let Some((groups, versus)) = groups.as_ref().zip(options.versus.as_ref()) {
            groups.check_versus(versus)?;
        }
        let predicted = fetch("[[predicted]]", options.predicted.iter().map(String::as_str).collect())?;
        let questions = questions(labels, &predicted, options, notices).map_err(name_source)?;
        let is_plain = questions.len() == 1 && groups.is_none() && predicted.is_empty() && options.quantiles.is_empty();

        let (mut weights, mut truths) = (thinned.frame.masses(), Vec::new());
        let total: f64 = weights.iter().sum();
        weights.iter_mut().for_each(|weight| *weight /= total);
        for question in questions.iter().filter(|_| !is_plain) {
            question.check_size(groups.as_ref().map_or(1, Groups::len), options).map_err(name_source)?;
            let found = figures(question.truth(&weights, groups.as_ref(), options));
            truths.extend(found.filter_map(|figure| Some((figure.about, figure.estimate?))));
        }
        let places = truths.iter().enumerate().map(|(at, (about, _))| (key(about), at)).collect();
        Ok(Self { questions, groups, options, truths, places })
    }

    /// One question's figures from a sample of these `rows`.
    pub(super) fn found(
        &self,
        question: &Question,
        sample: &Sample,
        analysis: &Analysis,
        rows: &[usize],
    ) -> Vec<Found> {
        if self.truths.is_empty() {
            return Vec::new();
        }
        let groups = self.groups.as_ref().map(|groups| groups.take(rows));
        let found = figures(question.answer(sample, analysis, groups.as_ref(), self.options));
        found.filter_map(|figure| Some((*self.places.get(&key(&figure.about))?, figure.values()?))).collect()
    }

    /// `z` is the normal quantile at the intervals' level.
    pub(super) fn summarise<'b>(&self, found: impl Iterator<Item = &'b Found>, z: f64) -> Vec<FigureTrial> {
        let mut by_figure = vec![Vec::new(); self.truths.len()];
        found.for_each(|&(at, values)| by_figure[at].push(values));
        let summary = |((about, truth), found): (&(About, f64), Vec<[f64; 3]>)| {
            let over_trials = |of: &dyn Fn([f64; 3]) -> f64| mean(found.iter().copied().map(of));
            let error = over_trials(&|[estimate, ..]| (estimate - truth).powi(2)).sqrt();
            FigureTrial {
                about: about.clone(),
                truth: *truth,
                trials: found.len(),
                error,
                bias: over_trials(&|[estimate, ..]| estimate - truth),
                coverage: over_trials(&|[_, low, high]| f64::from(covers(low, high, *truth))),
                slack: (error > ROUNDING * truth.abs())
                    .then(|| over_trials(&|[_, low, high]| high - low) / (2.0 * z * error))
                    .filter(|slack| slack.is_finite()),
            }
        };
        self.truths.iter().zip(by_figure).filter(|(_, found)| !found.is_empty()).map(summary).collect()
    }
}
