//! `plan`: how many labels a margin needs, before any are bought.

use serde::Serialize;

use super::checked::Checked;
use super::options::estimate::EstimateOptions;
use super::options::plan::PlanOptions;
use super::options::select::Options;
use super::unequal;
use crate::error::{Error, Result};
use crate::io::pool::Pool;
use crate::io::pool::ids::Ids;
use crate::limits;
use crate::method::design::importance::ScoreKind;
use crate::method::plan::{Forecast, Label, Target};
use crate::spelling::spelt;
use crate::words::{figure, grouped};

/// A pool of unknown size is taken to have this many rows, which leaves no finite-population correction.
const ENDLESS: u64 = 1 << 53;

/// The labels to buy. The fields are the keys of `plan --json`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Plan {
    /// The budget that should bring the whole pool's interval within the margin. It counts on no gain from the features.
    pub labels: u64,
    /// The same for a simple random sample.
    pub random_labels: u64,
    /// The half-width to reach.
    pub margin: f64,
    /// The interval's level.
    pub level: f64,
    /// The share of yes that was supposed, for a yes/no label.
    pub share: Option<f64>,
    /// The standard deviation that was supposed, for a numeric one.
    pub sd: Option<f64>,
    /// Rows in the pool, if one was given.
    pub rows: Option<u64>,
    /// What the user should know.
    pub notices: Vec<String>,
}

impl PlanOptions {
    fn label(&self) -> Result<Option<Label>> {
        let (problem, remedy) = match (self.share, self.sd) {
            (None, None) => return Ok(None),
            (Some(share), None) if share > 0.0 && share < 1.0 => return Ok(Some(Label::Share(share))),
            (None, Some(sd)) if (limits::LEAST_AMOUNT..limits::AMOUNT).contains(&sd) => {
                return Ok(Some(Label::Deviation(sd)));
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

/// How many labels bring the interval within `margin` either way. A pool is needed for the `oversample`, `size` and
/// `groups` of `options`, and otherwise only lowers the number where it is small.
pub fn plan(pool: Option<&Pool>, margin: f64, options: &Options, wanted: &PlanOptions) -> Result<Plan> {
    EstimateOptions { level: wanted.level, margin: Some(margin), ..EstimateOptions::default() }.check()?;
    let (options, supposed, mut notices) = (options.checked()?, wanted.label()?, Vec::new());
    if supposed.is_none() && options.oversample.is_none() {
        notices.push(
            "This is for a share of 0.5, which needs the most labels. Give [[share]] or [[sd]] if you can guess one."
                .into(),
        );
    }
    let mut target = Target { label: supposed.unwrap_or(Label::HARDEST), margin, level: wanted.level };
    let (labels, random_labels, rows) = match (pool, options.unequal()) {
        (None, Some(option)) => return Err(Error::input(format!("{option} needs a pool"), "Name its files.")),
        (Some(pool), Some(_)) => with_unequal_probabilities(pool, options, &mut target, supposed, &mut notices)?,
        (_, None) => {
            let rows = pool.map(|pool| pool.valid_rows(&[]));
            let labels = target.random_labels(None, rows.unwrap_or(ENDLESS));
            (labels, labels, rows)
        }
    };
    let (share, sd) = match target.label {
        Label::Share(share) => (Some(share), None),
        Label::Deviation(sd) => (None, Some(sd)),
    };
    if share.is_some() && margin >= 0.5 {
        return Err(Error::input(
            format!("[[margin]] is {margin}, and the label is a share"),
            "Give a share such as 0.03, or 3%. For a number, give [[sd]].",
        ));
    }
    if let Some(share) = share.filter(|share| share.min(1.0 - share) < margin) {
        notices.push(format!(
            "The margin is wider than the share of {} itself, so the interval may reach down to none.",
            figure(share.min(1.0 - share))
        ));
    }
    if labels > limits::BUDGET as u64 {
        notices.push(format!("One selection holds at most {} rows.", grouped(limits::BUDGET as u64)));
    }
    Ok(Plan { labels, random_labels, margin, level: wanted.level, share, sd, rows, notices: spelt(notices) })
}

/// The labels, the random labels and the pool's rows. The target's label becomes what the score says of it.
fn with_unequal_probabilities(
    pool: &Pool,
    options: Checked<'_>,
    target: &mut Target,
    supposed: Option<Label>,
    notices: &mut Vec<String>,
) -> Result<(u64, u64, Option<u64>)> {
    let ids = Ids::new(pool, options.id.as_deref())?;
    pool.progress.stage("Reading ids", Some(pool.rows()));
    let frame = unequal::frame((pool, ids, &[]), &options.thinning(1)?, options, None, notices)?;
    let auxiliary = frame.auxiliary.as_ref().expect("the frame is for unequal probabilities");
    if let Some(name) = options.oversample.as_deref().filter(|_| auxiliary.has_one_score()) {
        let error =
            Error::input("the score is the same in every row", "Give [[share]] or [[sd]] in place of [[oversample]].");
        return Err(pool.name_source(error.in_column(name)));
    }
    match (auxiliary.totals.score.map(|score| score.kind), supposed) {
        (Some(ScoreKind::Amount), None) => notices.push("Each amount is supposed to differ from its prediction by as much as the prediction. Give [[sd]] if you know the label's standard deviation.".into()),
        (Some(ScoreKind::Amount), Some(Label::Share(_))) | (Some(ScoreKind::Probability), Some(_)) => {
            let problem = "the score in [[oversample]] already says what the label is like";
            return Err(Error::input(problem, "Leave [[share]] out. [[sd]] goes only with a predicted amount."));
        }
        _ => {}
    }
    let forecast = Forecast::new(&frame, auxiliary, supposed);
    target.label = forecast.label;
    if forecast.is_flag {
        notices.push(
            "This supposes that the flag finds half of the class, and that half of what it flags is in it.".into(),
        );
    } else if auxiliary.totals.score.is_some() {
        notices.push(
            "This supposes that the score is right on average. An overconfident or blind one needs more labels.".into(),
        );
    }
    if options.groups.is_some() {
        notices.push("The margin is for the whole pool. A group's own interval will be wider.".into());
    }
    let labels = forecast.labels(*target, options.rules().group_min.unwrap_or(0));
    Ok((labels, target.random_labels(Some(forecast.random_variance()), frame.pool_rows), Some(frame.pool_rows)))
}
