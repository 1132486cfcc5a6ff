//! The trials of a backtest for one method and one budget. A trial draws a selection, estimates from its labels, and
//! compares the result with the true value.
//!
//! A *backtest* runs on a *pool* of rows whose labels are all known. The *budget* is the number of rows that a trial
//! selects. A *figure* is one estimated quantity, such as a mean, a quantile or a model's metric.

use std::collections::HashSet;

use fastrand::Rng;
use serde::Serialize;

use super::figures::{Asked, FigureTrial, TrialEstimate, covers};
use crate::error::Result;
use crate::io::selection::stored_rates;
use crate::method::estimate::Analysis;
use crate::method::estimate::values::Values;
use crate::method::failure::{Failure, Outcome};
use crate::method::learn::guide::{EarlierRounds, guided};
use crate::method::learn::model::{Learner, LearntPredictions};
use crate::method::math::{generator, mean};
use crate::method::round::{DrawnRound, Round};
use crate::method::sample::Sample;
use crate::method::sampler::{Rules, Sampler};
use crate::method::unit::frame::UnitFrame;
use crate::pipeline::decision::LabelCounts;
use crate::pipeline::decision::results::Verdict;
use crate::pipeline::options::backtest::{BacktestOptions, Method};

/// How one method did at one budget. A field that ends in `_se` is the standard error of the field before it.
/// If the label has classes, an error is the length of the vector of the errors in all the classes' shares.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Trial {
    /// How the rows were chosen and weighted.
    pub method: Method,
    /// The number of labels in each trial, or of units with the `unit` option.
    pub budget: usize,
    /// The number of trials.
    pub trials: usize,
    /// The root mean squared error.
    pub error: f64,
    /// The standard error of `error`, over the trials.
    pub error_se: f64,
    /// The mean error. With classes, it is the length of the mean error vector, corrected for sampling noise.
    pub bias: f64,
    /// The standard error of `bias`, over the trials.
    pub bias_se: f64,
    /// The share of intervals that contained the true value.
    pub coverage: f64,
    /// The standard error of `coverage`, over the trials.
    pub coverage_se: f64,
    /// The intervals' mean width, divided by that of the usual interval for a simple random sample. Intervals that
    /// lack a limit are left out.
    pub width: f64,
    /// The intervals' mean width, divided by the width that the measured error would justify.
    /// `None` if there was no error at all, or if an interval lacked a limit.
    pub slack: Option<f64>,
    /// `efficiency` divided by the square of `slack`. For a user who labels until the interval is narrow enough, this
    /// is how many random labels each label replaces.
    pub interval_efficiency: Option<f64>,
    /// A simple random sample's mean squared error, divided by this method's. `None` if there was no error at all.
    pub efficiency: Option<f64>,
    /// The standard error of `efficiency`, over the trials.
    pub efficiency_se: Option<f64>,
    /// How many more labels a simple random sample needs for the same error.
    pub labels_saved: f64,
    /// The standard error of `labels_saved`, over the trials.
    pub labels_saved_se: f64,
    /// Each figure on its own, if more than one label's mean or shares was asked for.
    pub figures: Vec<FigureTrial>,
    /// With a claim: the share of the trials in which it passed.
    pub passed: Option<f64>,
    /// With a claim: the share of the trials in which it failed. The rest were undecided.
    pub failed: Option<f64>,
}

/// One trial's error in each class's share (or in the mean), the share of its intervals that contained the true value,
/// and their width relative to a random sample's.
pub(super) struct TrialScore {
    errors: Vec<f64>,
    /// For each column that had an interval, the standard error that its width implies.
    implied_errors: Vec<(usize, f64)>,
    covered: f64,
    width: f64,
    pub(super) converged: bool,
    figures: Vec<TrialEstimate>,
    verdict: Option<Verdict>,
}

/// A trial that learns has this many rounds of about equal size.
const LEARNING_ROUNDS: usize = 4;

/// What a trial learns from. `rows` are the frame's rows that the learner knows, and `labels` has an entry for each of the frame's.
pub(super) struct Lessons {
    pub(super) learner: Learner,
    pub(super) rows: Vec<u32>,
    pub(super) labels: Values,
}

/// What all trials share.
pub(super) struct Bench<'a> {
    sampler: &'a Sampler,
    units: Option<&'a UnitFrame>,
    asked: &'a Asked<'a>,
    /// The true mean and variance of the label, or of each class's indicator. With units, the variance is that of their means.
    truth: Vec<(f64, f64)>,
    plan: &'a BacktestOptions,
    seed: u64,
    pub(super) lessons: Option<&'a Lessons>,
}

impl<'a> Bench<'a> {
    pub(super) fn new(
        sampler: &'a Sampler,
        units: Option<&'a UnitFrame>,
        asked: &'a Asked<'a>,
        plan: &'a BacktestOptions,
        seed: u64,
    ) -> Self {
        let values = &asked.questions[0].values;
        let sizes = |units: &UnitFrame| Vec::from_iter(units.rows.values.iter().map(|row| row.size));
        let means = units.map(|units| values.cluster_means(&units.segment_of, &sizes(units)));
        let truth = means.as_ref().unwrap_or(values).moments(&sampler.frame.masses(), &sampler.frame.relative_sizes());
        // Where the question does not apply to some rows, units' means are weighted otherwise than rows are.
        let of_rows = units.map(|units| values.moments(&units.rows.masses(), &units.rows.relative_sizes()));
        let truth =
            of_rows.map_or(truth.clone(), |rows| rows.iter().zip(&truth).map(|(row, unit)| (row.0, unit.1)).collect());
        Self { sampler, units, asked, truth, plan, seed, lessons: None }
    }

    /// Predicts every row from the labels of a sample, if they give a model.
    fn learn_from(&self, sample: &Sample) -> Outcome<Option<LearntPredictions>> {
        let Some(Lessons { learner, rows, labels }) = self.lessons else { return Ok(None) };
        let mut selected = self.units.map_or(&self.sampler.frame, |units| &units.rows).rows_of(&sample.design.rows);
        selected.sort_unstable();
        let known = |row: &u32| Some((rows.binary_search(row).ok()? as u32, *row as usize));
        let (indices, selected): (Vec<u32>, Vec<usize>) = selected.iter().filter_map(known).unzip();
        Ok(learner.predict(&indices, &labels.take(&selected), &self.sampler.cancel)?.ok())
    }

    /// Adds a round of `wanted` rows to an earlier sample, if there is one, and assigns weights, as `select` does.
    fn round(
        &self,
        earlier: Option<&(Sample, DrawnRound)>,
        rules: &Rules,
        wanted: usize,
        rng: Rng,
    ) -> Outcome<(Sample, DrawnRound)> {
        self.sampler.cancel.check()?;
        let (none, mut within_units, frame) = (HashSet::new(), rng.clone().fork().fork(), &self.sampler.frame);
        let predictions = earlier.map(|own| self.learn_from(&own.0)).transpose()?.flatten();
        let rates =
            earlier.and_then(|own| own.1.rates.as_ref()).map_or(Vec::new(), |own| stored_rates(&frame.hashes, own));
        let (design, cohorts) = (earlier.map(|own| &own.1.design), earlier.map_or(&[][..], |own| &own.1.cohorts));
        let round = Round::new(frame, design, none.clone());
        let rounds = EarlierRounds { cohorts, rates: &rates, relative_size: round.relative_size(wanted) };
        let learnt = (predictions.is_some() || !rates.is_empty())
            .then(|| guided(self.sampler, self.units, predictions.as_ref(), rounds));
        let drawn = round.draw(learnt.as_ref().unwrap_or(self.sampler), cohorts, wanted, rules, rng)?;
        let weigher = learnt.map(|own| drawn.weigher(own));
        let mut sample = Sample::new(weigher.as_ref().unwrap_or(self.sampler), drawn.design.clone(), rules)?;
        if let Some(units) = self.units {
            let (rows, chosen) = (
                earlier.map_or(&[][..], |own| &own.0.design.rows),
                units.choose_rows(drawn.new_rows(), &none, &mut within_units),
            );
            sample = units.expand(&sample, rows, &chosen, &none)?;
        }
        Ok((sample, drawn))
    }

    /// Draws a new sample: in one round, or in several if the trial learns.
    fn sample(&self, rules: &Rules, budget: usize, mut rng: Rng) -> Outcome<Sample> {
        let rounds = if self.lessons.is_some() { LEARNING_ROUNDS } else { 1 };
        // The first round must give every group its minimum.
        let mut drawn =
            budget.div_ceil(rounds).max(rules.group_min * self.sampler.frame.totals.groups.len()).min(budget);
        let mut latest = self.round(None, rules, drawn, rng.clone())?;

        for left in (1..rounds).rev() {
            let wanted = (budget - drawn).div_ceil(left);
            (latest, drawn) = (self.round(Some(&latest), rules, wanted, generator(&[rng.u64(..)]))?, drawn + wanted);
        }
        let mut sample = latest.0;
        // If a large pool was subsampled, all trials draw from the same subsample, and the true value is its mean. So
        // the subsampling adds no error here.
        sample.design.condition_on_frame();
        Ok(sample)
    }

    /// Withholds the share of the labels that the options ask for. Returns the analysis of the first label column, the
    /// figures of all label columns, and the verdict on any claim.
    fn analyse(&self, sample: &Sample, mut rng: Rng) -> Result<(Analysis, Vec<TrialEstimate>, Option<Verdict>)> {
        let frame = self.units.map_or(&self.sampler.frame, |units| &units.rows);
        let rows: Vec<usize> = frame.rows_of(&sample.design.rows).iter().map(|&row| row as usize).collect();
        let units = sample.design.unit_numbers(0..rows.len());
        let (mut order, mut analyses, mut figures) =
            (Vec::from_iter(0..=units[rows.len() - 1]), Vec::new(), Vec::new());
        rng.shuffle(&mut order);
        let withheld = HashSet::<_>::from_iter(&order[..(self.plan.missing * order.len() as f64) as usize]);
        for mut question in self.asked.questions.iter().map(|question| question.take(&rows)) {
            (0..rows.len()).filter(|&row| withheld.contains(&units[row])).for_each(|row| question.values.withhold(row));
            let options = &self.plan.estimate;
            let mut analysis = Analysis::new(sample, &question.values, options.level).ok_or(Failure::NoActiveRow)?;
            let level = LabelCounts::new(&sample.design, &analysis.known, options)?.level(options.level);
            options.up_to.inspect(|_| analysis.set_level(level));
            figures.extend(self.asked.found(&question, sample, (&analysis, level), &rows));
            analyses.push((question, analysis));
        }
        let verdict = self.asked.verdict(&analyses, sample, &rows)?;
        Ok((analyses.swap_remove(0).1, figures, verdict))
    }

    /// The two-sided normal critical value at the confidence level.
    fn z(&self) -> f64 {
        statrs::function::erf::erf_inv(self.plan.estimate.level) * 2f64.sqrt()
    }

    pub(super) fn score(&self, rules: &Rules, budget: usize, trial: usize) -> Result<TrialScore> {
        let stream = [self.seed, budget as u64, trial as u64];
        let sample = self.sample(rules, budget, generator(&stream))?;
        let (analysis, figures, verdict) = self.analyse(&sample, generator(&stream).fork())?;
        let (values, unseen) = (
            &self.asked.questions[0].values,
            analysis.estimator.unseen_share(&analysis.values, self.plan.estimate.level),
        );
        let mut intervals = analysis.means.iter().enumerate().peekable();
        let (mut errors, mut covered, mut implied_errors) = (Vec::new(), Vec::new(), Vec::new());
        for (column, &(truth, variance)) in self.truth.iter().enumerate() {
            let found = intervals.next_if(|(index, _)| analysis.values.class(*index) == values.class(column));
            let (estimate, low, high) =
                found.as_ref().map_or((0.0, 0.0, unseen), |(_, found)| (found.estimate, found.low, found.high));
            errors.push(estimate - truth);
            covered.push(f64::from(covers(low, high, truth)));
            implied_errors.extend(found.filter(|_| variance > 0.0).map(|_| (column, (high - low) / (2.0 * self.z()))));
        }
        let width = |&(column, error): &(usize, f64)| error / (self.truth[column].1 / budget as f64).sqrt();
        let width = mean(implied_errors.iter().map(width));
        Ok(TrialScore {
            errors,
            implied_errors,
            covered: mean(covered),
            width,
            converged: sample.converged,
            figures,
            verdict,
        })
    }

    fn slack(&self, scores: &[TrialScore]) -> f64 {
        let error = |column: usize| mean(scores.iter().map(|score| score.errors[column].powi(2))).sqrt();
        let errors: Vec<f64> = (0..self.truth.len()).map(error).collect();
        let implied = || scores.iter().flat_map(|score| &score.implied_errors);
        implied().map(|own| own.1).sum::<f64>() / implied().map(|own| errors[own.0]).sum::<f64>()
    }

    pub(super) fn summarise(&self, method: Method, budget: usize, scores: &[TrialScore]) -> Trial {
        let over_trials = |of: &dyn Fn(&TrialScore) -> f64| {
            let centre = mean(scores.iter().map(of));
            (centre, (mean(scores.iter().map(|score| (of(score) - centre).powi(2))) / (scores.len() - 1) as f64).sqrt())
        };
        let (squared, squared_se) = over_trials(&|score| score.errors.iter().map(|error| error * error).sum());
        let biases: Vec<(f64, f64)> =
            (0..self.truth.len()).map(|column| over_trials(&|score| score.errors[column])).collect();
        let bias_se = biases.iter().map(|bias| bias.1 * bias.1).sum::<f64>().sqrt();
        let length = (biases.iter().map(|bias| bias.0 * bias.0).sum::<f64>() - bias_se * bias_se).max(0.0).sqrt();
        let (coverage, coverage_se) = over_trials(&|score| score.covered);
        let (label_variance, pool) =
            (self.truth.iter().map(|column| column.1).sum::<f64>(), self.sampler.frame.pool_rows as f64);
        let exact = squared <= 1e-24 * label_variance || label_variance <= 0.0;
        let (relative_error, efficiency) = if exact {
            (0.0, None)
        } else {
            (squared_se / squared, Some(label_variance * (1.0 / budget as f64 - 1.0 / pool) / squared))
        };
        let equal = if label_variance > 0.0 { (squared / label_variance + 1.0 / pool).recip() } else { budget as f64 };
        let slack = Some(self.slack(scores)).filter(|slack| !exact && slack.is_normal());
        let share_of = |verdict: Verdict| {
            scores[0].verdict.map(|_| mean(scores.iter().map(|own| f64::from(own.verdict == Some(verdict)))))
        };
        Trial {
            passed: share_of(Verdict::Pass),
            failed: share_of(Verdict::Fail),
            method,
            budget,
            trials: scores.len(),
            error: squared.sqrt(),
            error_se: squared.sqrt() * relative_error / 2.0,
            bias: if let [only] = biases[..] { only.0 } else { length },
            bias_se,
            coverage,
            coverage_se,
            width: mean(scores.iter().map(|score| score.width).filter(|width| width.is_finite())),
            slack,
            interval_efficiency: efficiency.zip(slack).map(|(efficiency, slack)| efficiency / slack.powi(2)),
            efficiency,
            efficiency_se: efficiency.map(|efficiency| efficiency * relative_error),
            labels_saved: equal - budget as f64,
            labels_saved_se: equal * (1.0 - equal / pool) * relative_error,
            figures: self.asked.summarise(scores.iter().flat_map(|score| &score.figures), self.z()),
        }
    }
}
