//! On a pool whose labels are all known: draws many selections from one graph, and scores them.

pub(crate) mod figures;

use std::collections::HashSet;

use fastrand::Rng;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use self::figures::{Asked, FigureTrial, Found};
use super::estimate::options::EstimateOptions;
use super::failure::UNCONVERGED;
use super::options::{Options, check_size};
use super::thinned::{ThinnedPool, resolve};
use crate::error::{Error, Result};
use crate::io::labels::Labels;
use crate::io::pool::Pool;
use crate::limits;
use crate::method::estimate::Analysis;
use crate::method::estimate::values::Values;
use crate::method::failure::{Failure, Outcome};
use crate::method::math::{generator, mean};
use crate::method::place::Placement;
use crate::method::round::Round;
use crate::method::sample::Sample;
use crate::method::sampler::{Rules, Sampler};
use crate::method::weigh::Weights;
use crate::spelling::spelt;
use crate::words::{count, grouped, names};

/// Every trial's errors are held until the last has run.
const MOST_TRIALS: usize = 1_000_000;
/// Past this share of withheld labels, a small budget would have none left.
const MOST_MISSING: f64 = 0.9;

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

/// The scores. The fields are the keys of `backtest --json`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Backtest {
    /// Rows in the pool.
    pub rows: u64,
    /// Rows that thinning kept. The truth is the mean over these.
    pub graph_rows: usize,
    /// The intervals' level.
    pub level: f64,
    /// One for each budget and method.
    pub results: Vec<Trial>,
    /// What the user should know.
    pub notices: Vec<String>,
}

/// How one method did at one budget. A field that ends in `_se` is a standard error over the trials.
/// With classes, errors are lengths of the vector of all shares' errors.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the standard errors are described above")]
pub struct Trial {
    pub method: Method,
    pub budget: usize,
    pub trials: usize,
    /// The root mean squared error.
    pub error: f64,
    pub error_se: f64,
    /// The mean error. With classes, its length less the part that chance explains.
    pub bias: f64,
    pub bias_se: f64,
    /// The share of intervals that held the truth.
    pub coverage: f64,
    pub coverage_se: f64,
    /// Their mean width over that of the usual interval for a random sample.
    pub width: f64,
    /// Their mean width over the width that the error calls for. `None` if there was no error at all.
    pub slack: Option<f64>,
    /// The efficiency over the squared slack: how many random labels each one is worth to a user who labels until
    /// the interval is narrow enough.
    pub interval_efficiency: Option<f64>,
    /// A simple random sample's mean squared error over this one. `None` if there was no error at all.
    pub efficiency: Option<f64>,
    pub efficiency_se: Option<f64>,
    /// How many more labels a simple random sample needs for the same error.
    pub labels_saved: f64,
    pub labels_saved_se: f64,
    /// Each figure on its own, if more than one label's mean or shares was asked for.
    pub figures: Vec<FigureTrial>,
}

/// One selection's error on each column, the share of its intervals that held, and their relative width.
struct Score {
    errors: Vec<f64>,
    /// For each column that had an interval, the standard error that its width implies.
    implied_errors: Vec<(usize, f64)>,
    covered: f64,
    width: f64,
    converged: bool,
    figures: Vec<Found>,
}

/// Measures error, bias, coverage and labels saved. Labels that name no file are read from the pool.
pub fn backtest(pool: &Pool, labels: &Labels, options: &Options, plan: &BacktestOptions) -> Result<Backtest> {
    plan.estimate.check()?;
    limits::check("[[paper_trials]]", plan.paper_trials, 2, MOST_TRIALS)?;
    limits::check("[[trials]]", plan.trials, 2, MOST_TRIALS)?;
    if !(0.0..=MOST_MISSING).contains(&plan.missing) {
        return Err(Error::input(format!("[[missing]] is {}", plan.missing), "Give a share from 0 to 0.9."));
    }
    let options = options.checked()?;
    let thinning = options.thinning(plan.budgets.iter().copied().max().unwrap_or(1))?;
    let columns: Vec<&str> = labels.each().map(|labels| labels.column.as_str()).collect();
    let mut thinned = ThinnedPool::new(pool, resolve(pool, options, &columns, None)?, options, thinning, None)?;
    thinned.take_frame_for_pool();
    let (sampler, rows, ids) = (thinned.sampler(options)?, thinned.frame.pool_rows, thinned.id_texts()?);
    pool.progress.stage("Reading labels", None);
    let (key, mut notices) = (pool.key(&thinned.ids, options.keep.as_deref()), thinned.notices.clone());
    let mut named = Vec::new();
    for labels in labels.each() {
        let joined = labels.join(Some(pool), &ids, &key, &plan.estimate.reading())?;
        check_complete(&joined.values, &ids).map_err(|error| labels.name_source(error))?;
        notices.extend(joined.notices);
        named.push((labels.column.clone(), joined.values));
    }
    let asked = Asked::new(&thinned, named, &plan.estimate, &mut notices)?;
    if (ids.len() as u64) < rows {
        notices.push(format!("The backtest is on the {} rows that thinning kept.", grouped(ids.len() as u64)));
    }
    if let Some(option) = options.unequal().filter(|_| plan.methods.contains(&Method::Paper)) {
        notices.push(format!("The paper's method is left out, as it does not go with {option}."));
    }
    let budgets = budgets(plan, &sampler, options.rules().group_min.unwrap_or(0))?;

    let bench = Bench {
        sampler: &sampler,
        truth: asked.questions[0].values.moments(&sampler.frame.masses(), &sampler.frame.relative_sizes()),
        asked: &asked,
        plan,
        seed: options.seed,
    };
    let mut results = Vec::new();
    for (&budget, &method) in budgets.iter().flat_map(|budget| plan.methods.iter().map(move |method| (budget, method)))
    {
        if method == Method::Paper && options.unequal().is_some() {
            continue;
        }
        let (placement, weights, trials) = match method {
            Method::Heatball => (options.placement, options.weights, plan.trials),
            Method::Random => (Placement::Random, Weights::Uniform, plan.trials),
            Method::Paper => (Placement::Spread, Weights::Paper, plan.trials.min(plan.paper_trials)),
        };
        let rules = Rules {
            placement,
            weights,
            group_min: options.rules().group_min.filter(|_| method == Method::Heatball),
            ..options.rules()
        };
        check_size(&rules, budget)?;
        pool.progress.stage(&format!("Trying {method:?} with {}", count(budget, "label")), Some(trials as u64));
        // The first trial runs alone, and builds the kernels or eigenvectors that the others share.
        let mut scores = vec![bench.score(&rules, budget, 0)?];
        for wave in (1..trials).collect::<Vec<_>>().chunks(4 * rayon::current_num_threads()) {
            scores
                .extend(wave.par_iter().map(|&trial| bench.score(&rules, budget, trial)).collect::<Outcome<Vec<_>>>()?);
            pool.progress.advance(wave.len() as u64);
        }
        if scores.iter().any(|score| !score.converged) && !notices.iter().any(|notice| notice == UNCONVERGED) {
            notices.push(UNCONVERGED.into());
        }
        results.push(bench.summarise(method, budget, &scores));
    }
    Ok(Backtest { rows, graph_rows: ids.len(), level: plan.estimate.level, results, notices: spelt(notices) })
}

fn check_complete(values: &Values, ids: &[String]) -> Result<()> {
    let lacking: Vec<&String> = ids.iter().enumerate().filter(|(row, _)| !values.has(*row)).map(|(_, id)| id).collect();
    let problem = match lacking.len() {
        0 if values.outside.contains(&false) => return Ok(()),
        0 => "every row is [[not_applicable]]".to_owned(),
        rows => format!(
            "a backtest needs every row's label, and it is missing for {}: {}",
            count(rows, "row"),
            names(lacking)
        ),
    };
    Err(Error::input(problem, "Give a pool of the labelled rows alone."))
}

/// The budgets to try. Each gives every group its rows, and leaves some row out.
fn budgets(plan: &BacktestOptions, sampler: &Sampler, group_min: usize) -> Result<Vec<usize>> {
    let rows = sampler.frame.frame_rows;
    let least = sampler.frame.rows_by_group().iter().map(|rows| rows.len().min(group_min)).sum::<usize>().max(1);
    let mut budgets = plan.budgets.clone();
    if budgets.is_empty() {
        budgets.extend(
            [30.min(rows / 2), 100, 300].map(|budget| budget.max(least)).into_iter().filter(|&budget| budget < rows),
        );
        budgets.dedup();
    }
    let tried = if budgets.is_empty() { &[least][..] } else { &budgets };
    tried.iter().try_for_each(|&budget| limits::check("[[budgets]]", budget, least, (rows - 1).min(limits::BUDGET)))?;
    Ok(budgets)
}

struct Bench<'a> {
    sampler: &'a Sampler,
    asked: &'a Asked<'a>,
    /// Each column's mean and variance.
    truth: Vec<(f64, f64)>,
    plan: &'a BacktestOptions,
    seed: u64,
}

impl Bench<'_> {
    /// A first round, as `select` draws and weighs it.
    fn sample(&self, rules: &Rules, budget: usize, rng: Rng) -> Outcome<Sample> {
        self.sampler.cancel.check()?;
        let drawn = Round::new(self.sampler, None, HashSet::new()).draw(&[], budget, rules, rng)?;
        let mut sample = Sample::weigh(self.sampler, drawn.design, rules)?;
        // Every trial has the same frame, and the truth is the frame's. So thinning adds no error here.
        sample.design.condition_on_frame();
        Ok(sample)
    }

    /// The first question's analysis and every question's figures, with some labels withheld.
    fn analyse(&self, sample: &Sample, mut rng: Rng) -> Outcome<(Analysis, Vec<Found>)> {
        let rows: Vec<usize> =
            self.sampler.frame.rows_of(&sample.design.units).iter().map(|&row| row as usize).collect();
        let (mut order, mut analyses, mut figures) = (Vec::from_iter(0..rows.len()), Vec::new(), Vec::new());
        rng.shuffle(&mut order);
        for mut question in self.asked.questions.iter().map(|question| question.take(&rows)) {
            order[..(self.plan.missing * rows.len() as f64) as usize]
                .iter()
                .for_each(|&at| question.values.withhold(at));
            let analysis =
                Analysis::new(sample, &question.values, self.plan.estimate.level).ok_or(Failure::NoActiveRow)?;
            figures.extend(self.asked.found(&question, sample, &analysis, &rows));
            analyses.push(analysis);
        }
        Ok((analyses.swap_remove(0), figures))
    }

    /// The normal quantile at the intervals' level.
    fn z(&self) -> f64 {
        statrs::function::erf::erf_inv(self.plan.estimate.level) * 2f64.sqrt()
    }

    fn score(&self, rules: &Rules, budget: usize, trial: usize) -> Outcome<Score> {
        let stream = [self.seed, budget as u64, trial as u64];
        let sample = self.sample(rules, budget, generator(&stream))?;
        let (analysis, figures) = self.analyse(&sample, generator(&stream).fork())?;
        let (values, unseen) = (
            &self.asked.questions[0].values,
            analysis.estimator.unseen_share(&analysis.values, self.plan.estimate.level),
        );
        let mut intervals = analysis.means.iter().enumerate().peekable();
        let (mut errors, mut covered, mut implied_errors) = (Vec::new(), Vec::new(), Vec::new());
        for (column, &(truth, variance)) in self.truth.iter().enumerate() {
            let found = intervals.next_if(|(at, _)| analysis.values.class(*at) == values.class(column));
            let (estimate, low, high) =
                found.as_ref().map_or((0.0, 0.0, unseen), |(_, found)| (found.estimate, found.low, found.high));
            let rounding = 1e-12 * truth.abs();
            errors.push(estimate - truth);
            covered.push(f64::from((low - rounding..=high + rounding).contains(&truth)));
            implied_errors.extend(found.filter(|_| variance > 0.0).map(|_| (column, (high - low) / (2.0 * self.z()))));
        }
        let width = |&(column, error): &(usize, f64)| error / (self.truth[column].1 / budget as f64).sqrt();
        let width = mean(implied_errors.iter().map(width));
        Ok(Score { errors, implied_errors, covered: mean(covered), width, converged: sample.converged, figures })
    }

    fn slack(&self, scores: &[Score]) -> f64 {
        let error = |column: usize| mean(scores.iter().map(|score| score.errors[column].powi(2))).sqrt();
        let errors: Vec<f64> = (0..self.truth.len()).map(error).collect();
        let implied = || scores.iter().flat_map(|score| &score.implied_errors);
        implied().map(|own| own.1).sum::<f64>() / implied().map(|own| errors[own.0]).sum::<f64>()
    }

    fn summarise(&self, method: Method, budget: usize, scores: &[Score]) -> Trial {
        let over_trials = |of: &dyn Fn(&Score) -> f64| {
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
            (self.truth.iter().map(|column| column.1).sum::<f64>(), self.sampler.frame.rows_for_a_census());
        let exact = squared <= 1e-24 * label_variance || label_variance <= 0.0;
        let (relative_error, efficiency) = if exact {
            (0.0, None)
        } else {
            (squared_se / squared, Some(label_variance * (1.0 / budget as f64 - 1.0 / pool) / squared))
        };
        let equal = if label_variance > 0.0 { (squared / label_variance + 1.0 / pool).recip() } else { budget as f64 };
        let slack = Some(self.slack(scores)).filter(|slack| !exact && slack.is_normal());
        Trial {
            method,
            budget,
            trials: scores.len(),
            error: squared.sqrt(),
            error_se: squared.sqrt() * relative_error / 2.0,
            bias: if let [only] = biases[..] { only.0 } else { length },
            bias_se,
            coverage,
            coverage_se,
            width: over_trials(&|score| score.width).0,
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
