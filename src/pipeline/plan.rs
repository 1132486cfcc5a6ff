//! `plan`: how many labels a margin of error needs, before any are collected.
//!
//! The *pool* is the population of rows that is sampled. A *score* is a model's prediction of the label, given by the
//! `oversample` option.

use serde::Serialize;

use super::checked::Checked;
use super::joined;
use super::options::estimate::EstimateOptions;
use super::options::plan::PlanOptions;
use super::options::select::Options;
use super::thinned::{ThinnedPool, thin};
use crate::error::{Error, Result};
use crate::io::pool::Pool;
use crate::io::pool::ids::Ids;
use crate::io::selection::footer;
use crate::limits;
use crate::method::design::importance::ScoreKind;
use crate::method::design::thinning::Thinning;
use crate::method::plan::{AssumedLabel, Forecast, PlannedJudge, TargetInterval, labels_to_show_below};
use crate::notice::judges::{plan_judge_not_worthwhile, plan_on_a_selection};
use crate::notice::units::plan_counts_units;
use crate::notice::{Notice, select as notice, texts};

/// A pool of unknown size is taken to have this many rows, which leaves no finite-population correction.
const UNLIMITED_ROWS: u64 = 1 << 53;
/// A forecast reads enough rows for a draw of this many units, however large they are.
const MIN_FORECAST_UNITS: usize = 100;

/// How many labels to collect. The fields are the keys of `plan --json`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Plan {
    /// The number of labels that should bring the whole pool's interval within the margin. It assumes that the features
    /// do not help. With the `unit` option, it is a number of units.
    pub labels: u64,
    /// The same for a simple random sample.
    pub random_labels: u64,
    /// With a judge, the number of rows that it should read. The labelled rows are drawn from among them. It is 0 if
    /// labels alone cost less.
    pub judged: Option<u64>,
    /// The price of the labels and verdicts together, if that of a label was given.
    pub cost: Option<f64>,
    /// The interval's half-width that was asked for. For a claim, it is the distance from the expected share to the threshold.
    pub margin: f64,
    /// The confidence level of the interval.
    pub level: f64,
    /// The share of yes that was assumed, for a yes/no label.
    pub share: Option<f64>,
    /// The standard deviation that was assumed, for a numeric one.
    pub sd: Option<f64>,
    /// Rows in the pool, if one was given.
    pub rows: Option<u64>,
    /// What the user should know.
    pub notices: Vec<String>,
    /// The same notices, each with its code.
    #[serde(rename = "notice_codes")]
    pub typed_notices: Vec<Notice>,
}

impl PlanOptions {
    fn judge(&self) -> Result<Option<PlannedJudge>> {
        let prices = [("[[cost]]", self.cost), ("[[judge_cost]]", self.judge_cost)];
        for (option, price) in prices.into_iter().filter_map(|(option, price)| Some((option, price?))) {
            if !(limits::MIN_AMOUNT..limits::AMOUNT).contains(&price) {
                let remedy = "Give a price above 0. For verdicts that you already have, give a tiny one.";
                return Err(Error::input(format!("{option} is {price}"), remedy));
            }
        }
        match (self.cost, self.judge_cost, self.correlation) {
            (_, None, None) => Ok(None),
            (Some(cost), Some(judge_cost), Some(correlation)) if correlation.abs() < 1.0 => {
                Ok(Some(PlannedJudge { correlation, relative_cost: judge_cost / cost }))
            }
            (Some(_), Some(_), Some(correlation)) => Err(Error::input(
                format!("[[correlation]] is {correlation}"),
                "Give a number between -1 and 1, such as 0.8.",
            )),
            _ => Err(Error::input(
                "a plan with a judge needs [[cost]], [[judge_cost]] and [[correlation]]",
                "Give all three.",
            )),
        }
    }
    fn label(&self) -> Result<Option<AssumedLabel>> {
        let (problem, remedy) = match (self.share, self.sd) {
            (None, None) => return Ok(None),
            (Some(share), None) if share > 0.0 && share < 1.0 => return Ok(Some(AssumedLabel::Share(share))),
            (None, Some(sd)) if (limits::MIN_AMOUNT..limits::AMOUNT).contains(&sd) => {
                return Ok(Some(AssumedLabel::Deviation(sd)));
            }
            (Some(share), None) => (format!("[[share]] is {share}"), "Give a share between 0 and 1, such as 0.02."),
            (None, Some(sd)) => (format!("[[sd]] is {sd}"), "Give a number above 0, in the label's units."),
            (Some(_), Some(_)) => {
                ("[[share]] is for a yes/no label, and [[sd]] for a number".into(), "Give one of them.")
            }
        };
        Err(Error::input(problem, remedy))
    }
}

/// How many labels bring the interval within `margin` either way. The `oversample`, `size`, `groups` and `unit` of
/// `options` need a pool. Otherwise the pool is optional, and matters only if it is small enough to lower the number.
///
/// If `wanted` has a claim in `above` or `below`, the plan is for that, and `margin` must be 0.
pub fn plan(pool: Option<&Pool>, margin: f64, options: &Options, wanted: &PlanOptions) -> Result<Plan> {
    if wanted.above.or(wanted.below).is_some() {
        return plan_for_claim(pool, margin, options.checked()?, wanted);
    }
    EstimateOptions { level: wanted.level, margin: Some(margin), ..EstimateOptions::default() }.check()?;
    let (options, assumed, mut notices) = (options.checked()?, wanted.label()?, Vec::new());
    if assumed.is_none() && options.oversample.is_none() {
        notices.push(notice::plan_assumes_half());
    }
    let mut target = TargetInterval { label: assumed.unwrap_or(AssumedLabel::HARDEST), margin, level: wanted.level };
    let (judge, joined) = (wanted.judge()?, pool.map(|pool| joined::pool(pool, options)).transpose()?.flatten());
    if !options.join.is_empty() && options.complex_design().is_none() {
        let remedy = "Leave it out, or name one of its columns in [[oversample]], [[size]] or [[groups]].";
        return Err(Error::input("the plan reads nothing from [[join]]", remedy));
    }
    let (mut labels, random_labels, rows) = match (joined.as_ref().or(pool), options.complex_design()) {
        (_, Some(option)) if judge.is_some() => {
            let problem = format!("a plan with a judge assumes equal probabilities, so it does not work with {option}");
            return Err(Error::input(problem, "Leave one of them out."));
        }
        (None, Some(option)) => return Err(Error::input(format!("{option} needs a pool"), "Name its files.")),
        (Some(pool), Some(_)) => with_unequal_probabilities(pool, options, &mut target, assumed, &mut notices)?,
        (_, None) => {
            let rows = pool.map(|pool| pool.valid_rows(&[]));
            let labels = target.random_labels(None, rows.unwrap_or(UNLIMITED_ROWS));
            (labels, labels, rows)
        }
    };
    if pool.is_some_and(|pool| pool.notes(footer::KEY).next().is_some()) {
        notices.push(plan_on_a_selection());
    }
    let mut judged = None;
    if let Some(judge) = judge {
        let mix = target.cheapest_mix(judge, rows.unwrap_or(UNLIMITED_ROWS));
        (labels, judged) = (mix.0, Some(mix.1));
        notices.extend((mix.1 == 0).then(plan_judge_not_worthwhile));
    }
    let verdicts_cost = wanted.judge_cost.zip(judged).map_or(0.0, |(price, judged)| price * judged as f64);
    let (share, sd) = match target.label {
        AssumedLabel::Share(share) => (Some(share), None),
        AssumedLabel::Deviation(sd) => (None, Some(sd)),
    };
    if share.is_some() && margin >= 0.5 {
        return Err(Error::input(
            format!("[[margin]] is {margin}, and the label is a share"),
            "Give a share such as 0.03, or 3%. For a number, give [[sd]].",
        ));
    }
    if let Some(share) = share.filter(|share| share.min(1.0 - share) < margin) {
        notices.push(notice::plan_margin_exceeds_share(share.min(1.0 - share)));
    }
    if labels.max(judged.filter(|&judged| Some(judged) != rows).unwrap_or(0)) > limits::BUDGET as u64 {
        notices.push(notice::plan_exceeds_limit());
    }
    Ok(Plan {
        labels,
        random_labels,
        judged,
        cost: wanted.cost.map(|price| price * labels as f64 + verdicts_cost),
        margin,
        level: wanted.level,
        share,
        sd,
        rows,
        notices: texts(&notices),
        typed_notices: notices,
    })
}

/// The labels that should show a share to be above or below a threshold.
fn plan_for_claim(pool: Option<&Pool>, margin: f64, options: Checked<'_>, wanted: &PlanOptions) -> Result<Plan> {
    EstimateOptions { level: wanted.level, ..EstimateOptions::default() }.check()?;
    // `size` is not in this list, because drawing in proportion to size needs the same number of labels.
    let others = [
        ("[[margin]]", margin != 0.0),
        ("both [[above]] and [[below]]", wanted.above.and(wanted.below).is_some()),
        ("[[sd]]", wanted.sd.is_some()),
        ("a judge", wanted.judge()?.is_some()),
        ("[[oversample]]", options.oversample.is_some()),
        ("[[groups]]", options.groups.is_some()),
        ("[[join]]", !options.join.is_empty()),
    ];
    if let Some((option, _)) = others.into_iter().find(|own| own.1) {
        let problem =
            format!("a plan for a claim is for a share in an equal-probability sample, so it does not take {option}");
        return Err(Error::input(problem, "Leave it out, or plan for a [[margin]] alone."));
    }
    // A claim that a share is above X is a claim that the rest is below 1 − X.
    let mirrored = |share: f64| if wanted.above.is_some() { 1.0 - share } else { share };
    let (threshold, share) = (wanted.above.or(wanted.below).unwrap_or(0.0), wanted.share.unwrap_or(mirrored(0.0)));
    let (bound, expected) = (mirrored(threshold), mirrored(share));
    if !(0.0 <= expected && expected < bound && bound < 1.0) {
        let problem = format!("the threshold is {threshold}, and the expected share is {share}");
        return Err(Error::input(problem, "Give a threshold between 0 and 1, and a [[share]] that would pass it."));
    }
    pool.map(|pool| options.design_columns(pool)).transpose()?;
    let rows = pool.map(|pool| pool.valid_rows(&[]));
    let counted = rows.filter(|_| options.complex_design().is_none()).unwrap_or(UNLIMITED_ROWS);
    let mut notices = Vec::from_iter(options.unit.as_deref().map(plan_counts_units));
    let thinned =
        pool.filter(|_| options.unit.is_some()).map(|pool| thinned(pool, options, &mut notices)).transpose()?;
    let most = thinned.and_then(|own| Some(own.units?.counts.pool_units)).or(rows).unwrap_or(u64::MAX);
    let labels = labels_to_show_below(bound, expected, 1.0 - wanted.level, counted).min(most);
    notices.extend((labels > limits::BUDGET as u64).then(notice::plan_exceeds_limit));
    Ok(Plan {
        labels,
        random_labels: labels,
        judged: None,
        cost: wanted.cost.map(|price| price * labels as f64),
        margin: bound - expected,
        level: wanted.level,
        share: Some(share),
        sd: None,
        rows,
        notices: texts(&notices),
        typed_notices: notices,
    })
}

/// The subset of the pool that a forecast reads.
fn thinned(pool: &Pool, options: Checked<'_>, notices: &mut Vec<Notice>) -> Result<ThinnedPool> {
    let thinning = Thinning { budget: MIN_FORECAST_UNITS, ..options.thinning(1)? };
    thin(pool, Ids::new(pool, options.id.as_deref())?, options, &[], &thinning, None, notices)
}

/// Returns the labels needed, the labels that a random sample needs, and the pool's rows. The target's label is
/// replaced by the one that the score predicts.
fn with_unequal_probabilities(
    pool: &Pool,
    options: Checked<'_>,
    target: &mut TargetInterval,
    assumed: Option<AssumedLabel>,
    notices: &mut Vec<Notice>,
) -> Result<(u64, u64, Option<u64>)> {
    let thinned = thinned(pool, options, notices)?;
    let frame = thinned.units.as_ref().map_or(&thinned.frame, |units| &units.segments);
    notices.extend(options.unit.as_deref().map(plan_counts_units));
    if let Some(name) = options.oversample.as_deref().filter(|_| frame.has_constant_score()) {
        let error =
            Error::input("the score is the same in every row", "Give [[share]] or [[sd]] in place of [[oversample]].");
        return Err(pool.name_source(error.in_column(name)));
    }
    match (frame.totals.score.map(|score| score.kind), assumed) {
        (Some(ScoreKind::Amount), None) => notices.push(notice::plan_assumes_amount_error()),
        (Some(ScoreKind::Amount), Some(AssumedLabel::Share(_))) | (Some(ScoreKind::Probability), Some(_)) => {
            let problem = "the score in [[oversample]] already determines the label's expected distribution";
            return Err(Error::input(problem, "Leave [[share]] out. [[sd]] goes only with a predicted amount."));
        }
        _ => {}
    }
    let forecast = Forecast::new(frame, assumed);
    target.label = forecast.label;
    if forecast.is_flag {
        notices.push(notice::plan_assumes_flag_quality());
    } else if frame.totals.score.is_some() {
        notices.push(notice::plan_assumes_calibrated_score());
    }
    if options.groups.is_some() {
        notices.push(notice::plan_is_for_whole_pool());
    }
    let labels = forecast.labels(*target, options.rules().group_min);
    Ok((labels, target.random_labels(Some(forecast.random_variance()), frame.pool_rows), Some(thinned.frame.pool_rows)))
}
