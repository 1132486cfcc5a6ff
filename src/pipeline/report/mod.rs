//! The report. In: a selection, and estimates if there are labels. Out: one HTML file with inline
//! style and SVG, no script and nothing to fetch. The template escapes all of the users' text.

mod answers;
mod selection;

use std::path::Path;

use askama::Template;

use self::answers::{Comparison, Forest, Matrix, Trend};
use self::selection::{Histogram, Map};
use super::estimate::estimate_as_of;
use crate::error::{Error, Result};
use crate::io::labels::Labels;
use crate::io::overwrite::{refuse_misleading_name, refuse_overwriting_data, refuse_overwriting_inputs};
use crate::io::selection::Meta;
use crate::io::selection::Selection;
use crate::io::store::Draft;
use crate::pipeline::estimate::results::Estimates;
use crate::pipeline::options::estimate::EstimateOptions;
use crate::words::{figure, grouped};

#[derive(Template)]
#[template(path = "report.html")]
struct Page<'a> {
    meta: &'a Meta,
    /// The headline figures, each with its caption.
    figures: Vec<(String, &'static str)>,
    answer: Option<Answer<'a>>,
    map: Map,
    weights: Histogram,
    facts: Vec<(&'static str, String)>,
}

struct Answer<'a> {
    found: &'a Estimates,
    comparisons: Vec<Comparison>,
    matrices: Vec<Matrix>,
    trends: Vec<Trend>,
    estimates: Vec<Forest>,
    differences: Vec<Forest>,
}

impl<'a> Answer<'a> {
    fn new(found: &'a Estimates) -> Self {
        Self {
            found,
            comparisons: Comparison::all(found),
            matrices: found.confusions.iter().map(Matrix::new).collect(),
            trends: Trend::all(found),
            estimates: Forest::of_estimates(found),
            differences: Forest::of_differences(found),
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
    refuse_overwriting_inputs(out.as_ref(), &labels.map_or(Vec::new(), Labels::paths))?;
    let (html, found) = render(selection, labels, options)?;
    save(&html, out.as_ref()).map(|()| found)
}

pub(super) fn render(
    selection: &Selection,
    labels: Option<&Labels>,
    options: &EstimateOptions,
) -> Result<(String, Option<Estimates>)> {
    let asks = !options.group_columns().is_empty() || !options.predicted.is_empty() || !options.quantiles.is_empty();
    if labels.is_none() && (asks || options.as_of.is_some()) {
        return Err(Error::input(
            "the report is asked for estimates, and has no labels",
            "Give [[labels]] and [[label]].",
        ));
    }
    let (found, then) = labels.map(|labels| estimate_as_of(selection, labels, options)).transpose()?.unzip();
    let selection = then.as_deref().unwrap_or(selection);
    let (meta, summary) = (&selection.meta, selection.summary());
    let mut figures =
        vec![(grouped(summary.rows), "rows in the pool"), (grouped(summary.selected as u64), "rows selected")];
    if let Some(found) = &found {
        figures.push((grouped(found.labelled as u64), "labelled"));
        figures.extend(found.worth.map(|worth| (grouped(worth.round() as u64), "random labels would be as precise")));
    }
    let option = |name: &str| meta.options[name].as_str().map(str::to_owned);
    let units = selection.sample.design.units.iter().filter(|unit| unit.is_active());
    let certain = units.filter_map(|unit| unit.expansion).filter(|unit| unit.is_certain()).count();
    let facts = [
        ("Features", Some(summary.features.join(", ")).filter(|features| !features.is_empty())),
        ("Prediction", option("prediction")),
        ("Oversampled by", option("oversample")),
        ("Rows count by", option("size")),
        (
            "Groups",
            option("groups").map(|column| format!("{column}, at least {} rows of each", meta.options["group_min"])),
        ),
        ("Rows taken for certain", (certain > 0).then(|| grouped(certain as u64))),
        ("Placement", option("placement")),
        ("Weights", option("weights")),
        ("Rows in the graph", Some(grouped(summary.graph_rows as u64))),
        ("Invalid rows left out", (summary.invalid_rows > 0).then(|| grouped(summary.invalid_rows))),
        ("Selected rows that left the pool", (summary.left > 0).then(|| grouped(summary.left as u64))),
        ("Selected rows skipped", (summary.skipped > 0).then(|| grouped(summary.skipped as u64))),
        ("Pool far from the earlier or given rows", summary.far_share.as_ref().map(percent)),
        (
            "Energy (smooth functions only)",
            summary.bound.as_ref().map(|bound| format!("{} at {} steps", figure(bound.energy), bound.steps)),
        ),
        ("Seed", Some(meta.seed.to_string())),
        ("Fingerprint of the pool", Some(meta.fingerprint.clone())),
    ];
    let page = Page {
        meta,
        figures,
        answer: found.as_ref().map(Answer::new),
        map: Map::new(selection, found.as_ref()),
        weights: Histogram::new(&selection.sample),
        facts: facts.into_iter().filter_map(|(name, value)| Some((name, value?))).collect(),
    };
    let html = page
        .render()
        .map_err(|cause| Error::system(format!("cannot lay out the report: {cause}"), "Please report this."))?;
    Ok((html, found))
}

pub(super) fn save(html: &str, out: &Path) -> Result<()> {
    refuse_misleading_name(out)?;
    refuse_overwriting_data(out, None)?;
    let mut draft = Draft::new(out)?;
    draft.write(html.as_bytes())?;
    draft.commit()
}
