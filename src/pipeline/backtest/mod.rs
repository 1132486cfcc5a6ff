//! On a pool whose labels are all known: draws many selections from one graph, and scores them.

pub(crate) mod figures;
pub(crate) mod trials;

use rayon::prelude::*;
use serde::Serialize;

use self::figures::Asked;
use self::trials::{Bench, Trial};
use super::checked::check_size;
use super::failure::UNCONVERGED;
use super::options::backtest::{BacktestOptions, Method};
use super::options::select::Options;
use super::thinned::{ThinnedPool, resolve};
use crate::error::{Error, Result};
use crate::io::labels::Labels;
use crate::io::pool::Pool;
use crate::limits;
use crate::method::estimate::values::Values;
use crate::method::failure::Outcome;
use crate::method::place::Placement;
use crate::method::sampler::{Rules, Sampler};
use crate::method::weigh::Weights;
use crate::spelling::spelt;
use crate::words::{count, grouped, names};

/// Every trial's errors are held until the last has run.
const MOST_TRIALS: usize = 1_000_000;
/// Past this share of withheld labels, a small budget would have none left.
const MOST_MISSING: f64 = 0.9;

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

    let bench = Bench::new(&sampler, &asked, plan, options.seed);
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
        let pace = if method == Method::Paper { ", which can take minutes" } else { "" };
        pool.progress.stage(&format!("Trying {method:?} with {}{pace}", count(budget, "label")), Some(trials as u64));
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
