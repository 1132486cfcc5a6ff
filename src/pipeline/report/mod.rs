//! `report`: describes a selection, and its estimates if there are labels, in one HTML file. The file has inline
//! styles and SVG, and no script or external resource. The template escapes all of the users' text, and control
//! characters are shown as escapes such as `\u{202e}`.
//!
//! The *pool* is the table of all records, and a *selection* is the sample of its rows that is chosen for labelling.

mod answers;
mod selection;

use std::collections::BTreeSet;
use std::path::Path;

use askama::Template;

use self::answers::{Comparison, Forest, Matrix, Ranking, Trend};
use self::selection::{Histogram, Map};
use super::checked::{size_column, stored_options};
use super::estimate::agreement::RaterPair;
use super::estimate::estimate_as_of;
use super::estimate::ranking::MAX_RANKED_GROUPS;
use crate::error::{Error, Result};
use crate::io::labels::Labels;
use crate::io::overwrite::{refuse_misleading_name, refuse_overwriting_data, refuse_overwriting_inputs};
use crate::io::selection::Selection;
use crate::io::selection::meta::Meta;
use crate::io::store::Draft;
use crate::pipeline::estimate::results::Estimates;
use crate::pipeline::estimate::wording::JudgeTable;
use crate::pipeline::options::estimate::EstimateOptions;
use crate::words::{count, figure, grouped, visible};

#[derive(Template)]
#[template(path = "report.html")]
struct Page<'a> {
    meta: &'a Meta,
    /// The headline figures, each with its caption.
    figures: Vec<(String, &'static str)>,
    answer: Option<EstimateSections<'a>>,
    map: Map,
    /// Whether rows count in proportion to a size column.
    is_sized: bool,
    weights: Histogram,
    facts: Vec<(&'static str, String)>,
}

struct EstimateSections<'a> {
    found: &'a Estimates,
    comparisons: Vec<Comparison>,
    matrices: Vec<Matrix>,
    judges: JudgeTable,
    trends: Vec<Trend>,
    estimates: Vec<Forest>,
    differences: Vec<Forest>,
    decision: Option<Forest>,
    advice: Option<String>,
    ranking: Option<Ranking>,
    has_too_many_groups: bool,
}

impl<'a> EstimateSections<'a> {
    fn new(found: &'a Estimates) -> Self {
        Self {
            found,
            comparisons: Comparison::all(found),
            matrices: found.confusions.iter().map(Matrix::new).collect(),
            judges: JudgeTable::new(found, answers::WHOLE_POOL),
            trends: Trend::all(found),
            estimates: Forest::of_estimates(found),
            differences: Forest::of_differences(found),
            decision: found.decision.as_ref().and_then(Forest::of_decision),
            advice: found.advice(),
            ranking: Ranking::new(found),
            has_too_many_groups: BTreeSet::from_iter(
                found.means.iter().filter(|own| own.period.is_none()).flat_map(|own| &own.about.group),
            )
            .len()
                > MAX_RANKED_GROUPS,
        }
    }
}

fn percent(share: &f64) -> String {
    format!("{:.1}%", 100.0 * share)
}

/// A bar's length, as a share of the longest in its chart.
fn length(share: &f64, bins: &[crate::io::selection::profile::Bin]) -> String {
    percent(&(share / bins.iter().map(|bin| bin.pool.max(bin.selection)).fold(f64::MIN_POSITIVE, f64::max)))
}

fn thousands(count: &u64) -> String {
    grouped(*count)
}

/// Writes a report on a selection as one HTML file that needs no network. With labels it also shows the
/// estimates, which it returns.
pub fn report(
    selection: &Selection,
    labels: Option<&Labels>,
    options: &EstimateOptions,
    out: impl AsRef<Path>,
) -> Result<Option<Estimates>> {
    refuse_overwriting_inputs(
        out.as_ref(),
        &[labels.map_or(Vec::new(), Labels::paths), options.join.clone()].concat(),
    )?;
    let (html, found) = render(selection, labels, options)?;
    save(&html, out.as_ref()).map(|()| found)
}

pub(super) fn render(
    selection: &Selection,
    labels: Option<&Labels>,
    options: &EstimateOptions,
) -> Result<(String, Option<Estimates>)> {
    options.check()?;
    let asks = !options.group_columns().is_empty()
        || !options.predicted.is_empty()
        || !options.quantiles.is_empty()
        || options.generalize
        || options.rater.is_some()
        || options.has_claim()
        || options.up_to.is_some();
    if labels.is_none()
        && (asks || options.as_of.is_some() || options.history || !options.judge.is_empty() || !options.join.is_empty())
    {
        return Err(Error::input(
            "the report's options ask for estimates, but no labels were given",
            "Give [[labels]] and [[label]].",
        ));
    }
    let (found, then) = labels.map(|labels| estimate_as_of(selection, labels, options, true)).transpose()?.unzip();
    let selection = then.as_deref().unwrap_or(selection);
    let (meta, summary) = (&selection.meta, selection.summary());
    let mut figures =
        vec![(grouped(summary.rows), "rows in the pool"), (grouped(summary.selected as u64), "rows selected")];
    figures.extend(summary.units.map(|units| (grouped(units as u64), "units selected")));
    if let Some(found) = &found {
        figures.push((grouped(found.labelled as u64), "labelled"));
        figures.extend(found.worth.map(|worth| (grouped(worth.round() as u64), "effective sample size")));
    }
    let (stored, certain) =
        (stored_options(selection), selection.sample.design.active().filter(|row| row.is_certain()).count());
    let drawn = if stored.unit.is_some() { "unit" } else { "row" };
    let facts = [
        ("Features", Some(summary.features.join(", ")).filter(|features| !features.is_empty())),
        ("Text model", selection.meta.pool.text_model.as_ref().map(ToString::to_string)),
        (
            "Drawn from",
            selection
                .sample
                .design
                .first_phase
                .as_ref()
                .map(|first| format!("an earlier selection of {}", count(first.rows, "row"))),
        ),
        ("Judges", Some(stored.judge.join(", ")).filter(|judges| !judges.is_empty())),
        ("Prediction", stored.prediction),
        ("Oversampled by", stored.oversample),
        (
            "Learnt from",
            selection.meta.run.learning.as_ref().map(|own| {
                let (labels, percent) = (count(own.labels, "label"), 100.0 * own.explained);
                format!("{labels} in {}; the model explains {percent:.0}% of their variance", own.label)
            }),
        ),
        ("Size column", size_column(selection)),
        (
            "Groups",
            stored.groups.map(|column| format!("{column}, at least {} of each", count(stored.group_min, drawn))),
        ),
        ("Unit column", stored.unit),
        ("Most rows from one unit", stored.unit_rows.map(|rows| grouped(rows as u64))),
        ("Rows selected with certainty", (certain > 0).then(|| grouped(certain as u64))),
        ("Placement", Some(format!("{:?}", stored.placement).to_lowercase())),
        ("Weights", Some(format!("{:?}", stored.weights).to_lowercase())),
        ("Rows in the graph", Some(grouped(summary.graph_rows as u64))),
        ("Invalid rows left out", (summary.invalid_rows > 0).then(|| grouped(summary.invalid_rows))),
        ("Selected rows that left the pool", (summary.left > 0).then(|| grouped(summary.left as u64))),
        ("Selected rows skipped", (summary.skipped > 0).then(|| grouped(summary.skipped as u64))),
        ("Pool far from the earlier or given rows", summary.far_share.as_ref().map(percent)),
        (
            "Energy (smooth functions only)",
            summary.bound.as_ref().map(|bound| format!("{} at {} steps", figure(bound.energy), bound.steps)),
        ),
        ("Seed", Some(meta.run.seed.to_string())),
        ("Fingerprint of the pool", Some(meta.pool.fingerprint.clone())),
    ];
    let page = Page {
        meta,
        figures,
        answer: found.as_ref().map(EstimateSections::new),
        map: Map::new(selection, found.as_ref()),
        is_sized: size_column(selection).is_some(),
        weights: Histogram::new(&selection.sample),
        facts: facts.into_iter().filter_map(|(name, value)| Some((name, value?))).collect(),
    };
    let html = page
        .render()
        .map_err(|cause| Error::system(format!("cannot lay out the report: {cause}"), "Please report this."))?;
    // Escaping the finished page covers every place that shows a user's text. Line ends are only white space in HTML.
    Ok((html.lines().map(|line| visible(line) + "\n").collect(), found))
}

pub(super) fn save(html: &str, out: &Path) -> Result<()> {
    refuse_misleading_name(out)?;
    refuse_overwriting_data(out, None)?;
    let mut draft = Draft::new(out)?;
    draft.write(html.as_bytes())?;
    draft.commit()
}
