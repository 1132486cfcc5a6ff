//! `backtest`: on a pool whose labels are all known, draws many selections from one graph, and measures their errors.
//! It runs the same code as `select` and `estimate`.
//!
//! The *pool* is the table of all records, and a *selection* is the sample of its rows that is chosen for labelling.
//! One selection with its estimate is a *trial*. The *budget* is the number of rows to select. A large pool is first
//! *thinned*: subsampled to fit in memory.

pub(crate) mod figures;
pub(crate) mod trials;

use std::sync::Arc;

use rayon::prelude::*;
use serde::Serialize;

use self::figures::Asked;
use self::trials::{Bench, Lessons, Trial};
use super::checked::check_size;
use super::columns::JobColumns;
use super::options::backtest::{BacktestOptions, Method};
use super::options::select::Options;
use super::sampled::SampledRows;
use super::{features, geometry, joined, learning};
use crate::error::{Error, Result};
use crate::io::labels::Labels;
use crate::io::pool::Pool;
use crate::limits;
use crate::method::estimate::values::Values;

use crate::method::math::{Points, dot};
use crate::method::place::Placement;
use crate::method::sampler::{Rules, Sampler};
use crate::method::weigh::Weights;
use crate::notice::{Notice, select as notice, texts};
use crate::words::{count, names, quote};

/// Every trial's errors are held in memory until the last trial has run, so their number is limited.
const MAX_TRIALS: usize = 1_000_000;
/// Past this share of withheld labels, a small budget would have none left.
const MAX_MISSING: f64 = 0.9;

/// A stratum needs this many labels to measure its variance.
const MIN_STRATUM_LABELS: usize = 2;

/// The results of a backtest. The fields are the keys of `backtest --json`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Backtest {
    /// Rows in the pool.
    pub rows: u64,
    /// The number of rows that the graph was built on. A large pool is thinned, and the true values are means over
    /// these rows.
    pub graph_rows: usize,
    /// The confidence level of the intervals.
    pub level: f64,
    /// One for each budget and method. Those of the stratified sample come last.
    pub results: Vec<Trial>,
    /// What the user should know.
    pub notices: Vec<String>,
    /// The same notices, each with its code.
    #[serde(rename = "notice_codes")]
    pub typed_notices: Vec<Notice>,
}

/// Measures error, bias, coverage and labels saved. If `labels` names no file, they are read from the pool.
pub fn backtest(pool: &Pool, labels: &Labels, options: &Options, plan: &BacktestOptions) -> Result<Backtest> {
    // Without a claim, the class is only the one that learning favours.
    let (class, mut plan) = (options.class.as_ref().or(plan.estimate.class.as_ref()), plan.clone());
    if let Some(learn) = &options.learn {
        if !learn.names_no_file() {
            return Err(Error::input("a backtest learns from its own labels", "Give [[learn]] without any."));
        }
        if plan.missing > 0.0 {
            let problem =
                "a backtest withholds labels only after the last round, so the model would still learn from them";
            return Err(Error::input(problem, "Leave out [[missing]] or [[learn]]."));
        }
        if !plan.methods.contains(&Method::Heatball) {
            return Err(Error::input(
                "only the method \"heatball\" learns",
                "Add it to [[methods]], or leave out [[learn]].",
            ));
        }
        plan.estimate.class.take_if(|_| plan.estimate.above.or(plan.estimate.below).is_none());
        let first = plan.methods.iter().position(|&method| method == Method::Heatball);
        first
            .filter(|_| !plan.methods.contains(&Method::Plain))
            .inspect(|at| plan.methods.insert(at + 1, Method::Plain));
    }
    let plan = &plan;
    plan.estimate.check()?;
    if plan.estimate.history {
        return Err(Error::input("no row leaves the pool in a backtest", "Leave out [[history true]]."));
    }
    if plan.estimate.generalize {
        return Err(Error::input(
            "a backtest knows the true figures only of the pool",
            "Leave out [[generalize true]].",
        ));
    }
    limits::check("[[paper_trials]]", plan.paper_trials, 2, MAX_TRIALS)?;
    limits::check("[[trials]]", plan.trials, 2, MAX_TRIALS)?;
    if !(0.0..=MAX_MISSING).contains(&plan.missing) {
        return Err(Error::input(format!("[[missing]] is {}", plan.missing), "Give a share from 0 to 0.9."));
    }
    if !plan.estimate.judge.is_empty() || !plan.estimate.join.is_empty() {
        return Err(Error::input(
            "a backtest gives its judges to `select`",
            "Set [[judge]] and [[join]] in the options for choosing rows.",
        ));
    }
    let options = options.checked()?;
    let joined = joined::pool(pool, options)?;
    let pool = joined.as_ref().unwrap_or(pool);
    let thinning = options.thinning(plan.budgets.iter().copied().max().unwrap_or(1))?;
    let columns: Vec<&str> = labels.each().map(|labels| labels.column.as_str()).collect();
    let sampled = SampledRows::new(JobColumns::new(pool, options, &columns, None)?, &thinning)?;
    let (rows, mut notices, sampled) = (sampled.frame.pool_rows, sampled.notices.clone(), taken_as_pool(sampled));
    let (features, summary) = features::read(&sampled, true, &mut notices)?;
    let (sampler, ids) =
        (geometry::sampler(&sampled, features, &mut notices)?, sampled.columns.ids.texts(&sampled.frame.positions)?);
    pool.progress.stage("Reading labels", None);
    let (key, mut named) = (pool.key(&sampled.columns.ids, options.keep.as_deref()), Vec::new());
    for labels in labels.each() {
        let joined = labels.join(Some(pool), &ids, &key, &plan.estimate.reading())?;
        check_complete(&joined.values, &ids).map_err(|error| labels.name_source(error))?;
        notices.extend(joined.notices);
        named.push((labels.column.clone(), joined.values));
    }
    let lessons =
        options.learn.as_ref().map(|_| lessons(&sampled, summary.inputs, &sampler, &named[0].1, class)).transpose()?;
    let asked = Asked::new(&sampled, named, &plan.estimate, &mut notices)?;
    if (ids.len() as u64) < rows {
        notices.push(notice::backtest_on_thinned_pool(ids.len()));
    }
    let rules_out_the_paper =
        options.complex_design().or(sampled.columns.features.is_none.then_some("[[features none]]"));
    if let Some(option) = rules_out_the_paper.filter(|_| plan.methods.contains(&Method::Paper)) {
        notices.push(notice::paper_method_left_out(option));
    }
    let budgets = budgets(plan, &sampler, options.rules().group_min)?;

    let (own_rules, equal) = (sampled.rules(), sampler.with_equal_probabilities());
    let mut results = Vec::new();
    for (&budget, &method) in budgets.iter().flat_map(|budget| plan.methods.iter().map(move |method| (budget, method)))
    {
        if method == Method::Paper && rules_out_the_paper.is_some() {
            continue;
        }
        let (placement, weights, trials) = match method {
            Method::Heatball | Method::Plain => (own_rules.placement, own_rules.weights, plan.trials),
            Method::Random | Method::Stratified => (Placement::Random, Weights::Uniform, plan.trials),
            Method::Paper => (Placement::Spread, Weights::Paper, plan.trials.min(plan.paper_trials)),
        };
        let stratified = (method == Method::Stratified).then(|| sampler.stratified(budget));
        let (sampler, group_min) = match &stratified {
            _ if matches!(method, Method::Heatball | Method::Plain) => (&sampler, own_rules.group_min),
            Some(own) => (own, MIN_STRATUM_LABELS.min(budget / own.frame.totals.groups.len())),
            None => (&equal, 0),
        };
        let (rules, mut bench) = (
            Rules { placement, weights, group_min, ..own_rules },
            Bench::new(sampler, sampled.units.as_ref(), &asked, plan, options.seed),
        );
        bench.lessons = lessons.as_ref().filter(|_| method == Method::Heatball);
        check_size(&rules, budget)?;
        let pace = if method == Method::Paper { ", which can take minutes" } else { "" };
        pool.progress.stage(&format!("Trying {method:?} with {}{pace}", count(budget, "label")), Some(trials as u64));
        // The first trial runs alone, and fills the sampler's caches, which the others share.
        let mut scores = vec![bench.score(&rules, budget, 0)?];
        for wave in (1..trials).collect::<Vec<_>>().chunks(4 * rayon::current_num_threads()) {
            scores
                .extend(wave.par_iter().map(|&trial| bench.score(&rules, budget, trial)).collect::<Result<Vec<_>>>()?);
            pool.progress.advance(wave.len() as u64);
        }
        if scores.iter().any(|score| !score.converged) && !notices.contains(&notice::solver_not_converged()) {
            notices.push(notice::solver_not_converged());
        }
        results.push(bench.summarise(method, budget, &scores));
    }
    // Programs may rely on the places of the other methods' results.
    results.sort_by_key(|trial: &Trial| trial.method == Method::Stratified);
    Ok(Backtest {
        rows,
        graph_rows: ids.len(),
        level: plan.estimate.level,
        results,
        notices: texts(&notices),
        typed_notices: notices,
    })
}

/// What the trials learn from: the `labels` of the first question, or whether they are one `class`.
fn lessons(
    rows: &SampledRows<'_>,
    inputs: Option<Points>,
    sampler: &Sampler,
    labels: &Values,
    class: Option<&String>,
) -> Result<Lessons> {
    let of_class = |class: &String| {
        let problem = format!("no label is the [[class]] {}", quote(class));
        learning::of_class(labels, class)
            .map_err(|known| Error::input(problem, format!("Give one of {}, or [[as class]].", names(known))))
    };
    Ok(Lessons {
        learner: learning::learner(rows, inputs, sampler).ok_or_else(learning::nothing_to_learn_from)?,
        rows: learning::described_rows(rows),
        labels: class.map_or_else(|| Ok(labels.take(&Vec::from_iter(0..labels.rows.len()))), of_class)?,
    })
}

/// Replaces the pool's totals and means by those of the rows that thinning kept, since the true values are means over
/// those rows.
fn taken_as_pool(mut rows: SampledRows<'_>) -> SampledRows<'_> {
    let masses = rows.drawn_from().masses();
    rows.components
        .first
        .iter_mut()
        .for_each(|column| column.pool_mean = dot(&column.values, &masses) / masses.iter().sum::<f64>());
    let units = rows.units.iter_mut().flat_map(|units| [&mut units.rows, &mut units.segments]);
    units
        .chain([&mut rows.frame])
        .for_each(|frame| *frame = Arc::new(Arc::unwrap_or_clone(std::mem::take(frame)).taken_as_pool()));
    rows
}

/// Refuses labels that do not cover every row.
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
    Err(Error::input(problem, "Give a pool that has only the labelled rows."))
}

/// The budgets to try. Each is large enough to give every group its minimum, and smaller than the pool.
fn budgets(plan: &BacktestOptions, sampler: &Sampler, group_min: usize) -> Result<Vec<usize>> {
    let rows = sampler.frame.len;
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
