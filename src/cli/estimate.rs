//! `heatball estimate`, and the tables in which it prints the estimates.
//!
//! The *pool* is the table of all records, and a *selection* is the sample of its rows that is chosen for labelling.

use std::path::PathBuf;

use clap::Args;

use super::console::Done;
use super::flags::labels;
use super::show::{count, decimals, fixed, plain, table};
use crate::error::Result;
use crate::io::selection::Selection;
use crate::option::{GivenOptions, heading};
use crate::pipeline::decision::results::TestedFigure;
use crate::pipeline::estimate::agreement::RaterPair;
use crate::pipeline::estimate::estimate;
use crate::pipeline::estimate::figure::{About, Figure, digits};
use crate::pipeline::estimate::results::Estimates;
use crate::pipeline::estimate::wording::JudgeTable;

use crate::pipeline::options::estimate::EstimateOptions;

/// The name of the whole pool in a table's column of groups.
const ALL: &str = "(all)";
/// The number of pairs of raters that are printed, which is all those of six raters.
const MAX_PAIRS: usize = 15;

/// Estimate the pool's mean or class shares, a model's metrics or a trend, with intervals
#[derive(Args)]
#[command(after_help = "\
Examples:
  heatball estimate selection.parquet --labels labelled.csv --label toxic
  heatball estimate selection.parquet --labels week1.csv week2.json --label price --by region --margin 5
  heatball estimate selection.parquet --labels labelled.csv --label toxic --predicted old --predicted new
  heatball estimate selection.parquet --labels labelled.csv --label toxic --join verdicts.csv --judge 'llm_*'
  heatball estimate selection.parquet --labels labels --label toxic --by seen --every week --versus previous
  heatball estimate selection.parquet --labels labels --label toxic --predicted new --claim precision --above 90%")]
pub struct EstimateCommand {
    /// The selection that `select` or `weigh` wrote
    selection: PathBuf,
    /// Files or folders with ids and labels: Parquet, CSV, TSV, JSON, workbooks or a labelling tool's exports
    #[arg(long, value_name = "FILE", num_args = 1.., required = true)]
    labels: Vec<PathBuf>,
    /// The column, or Label Studio control, that holds the label. Repeat it for several questions
    #[arg(long, value_name = "COL", required = true)]
    label: Vec<String>,
    /// Also show the totals over the pool. The --json output always has them
    #[arg(long, help_heading = heading::FIGURES)]
    total: bool,
}

impl EstimateCommand {
    pub fn execute(&self, given: &GivenOptions) -> Result<Done> {
        let options: EstimateOptions = given.parse()?;
        let found = estimate(&Selection::open(&self.selection)?, &labels(&self.labels, &self.label), &options)?;
        let by = Some(options.group_columns().join(" / ")).filter(|by| !by.is_empty());
        let done = Done::new(&found, self.describe(&found, by.as_deref(), &options), &found.typed_notices);
        Ok(Done { verdict: found.decision.map(|decision| decision.verdict), ..done })
    }

    /// A table of one label's mean or class shares. `by` is the heading for the groups, if there are any.
    fn means(&self, found: &Estimates, label: &str, by: Option<&str>) -> String {
        let overall = found.overall.iter().filter(|_| by.is_some());
        let shown: Vec<_> = found.estimates.iter().chain(overall).filter(|e| e.label == label).collect();
        let classes = shown.iter().any(|estimate| estimate.class.is_some());
        let mut header: Vec<String> =
            by.into_iter().chain([if classes { label } else { "label" }]).map(String::from).collect();
        let text_columns = header.len();
        header.extend([if classes { "share" } else { "mean" }.into(), found.interval_name()]);
        header.extend(["total".into(), found.interval_name()].into_iter().filter(|_| self.total));
        header.extend(by.map(|_| "labels".into()));
        let rows = shown.iter().map(|e| {
            let group = by.map(|_| e.group.as_deref().unwrap_or(ALL));
            let mut row: Vec<String> =
                group.into_iter().chain([e.class.as_deref().unwrap_or(label)]).map(String::from).collect();
            row.extend(with_limits(Some([e.estimate, e.low, e.high]).filter(|_| !e.estimate.is_nan()), classes));
            let total = with_limits(Some([e.total, e.total_low, e.total_high]), false);
            row.extend(total.into_iter().filter(|_| self.total));
            row.extend(by.map(|_| e.labelled.to_string()));
            row
        });
        with_cautions(&table(header, rows, text_columns), shown.iter().map(|e| e.printed_caution()))
    }

    /// The whole printed answer. `by` is the heading for the groups, if there are any.
    fn describe(&self, found: &Estimates, by: Option<&str>, options: &EstimateOptions) -> String {
        let classes = found.overall[0].class.is_some();
        let others = [(&found.metrics, "estimate"), (&found.quantiles, "estimate"), (&found.differences, "difference")];
        let others = others
            .into_iter()
            .filter(|(list, _)| !list.is_empty())
            .map(|(list, what)| figures(list, [what, &found.interval_name()], by));
        let mut labels: Vec<&String> = found.overall.iter().map(|e| &e.label).collect();
        labels.dedup();
        let tables: Vec<String> = labels
            .into_iter()
            .map(|label| self.means(found, label, by))
            .chain(others)
            .chain(judges(found))
            .chain(agreements(found))
            .collect();
        let mut text = format!("{}{}\n\n{}", verdict(found, by), found.answer, tables.join("\n"));
        let (labelled, pool) = (fixed(found.labelled as f64, 0), count(found.rows as usize, "row"));
        let counted = found.labelled + found.missing;
        let pool = if options.history { format!("about {pool}, counting those that have left") } else { pool };
        let units = found.units.map_or(String::new(), |units| format!(" in {}", count(units, "unit")));
        text += &format!("\n{labelled} of {} labelled{units}, from a pool of {pool}.", count(counted, "selected row"));
        if found.selected > counted {
            let rows = count(found.selected - counted, "other row");
            text += &format!("\nNot counted: {rows} of the selection that left the pool, were skipped or have size 0.");
        }
        if let Some(size) = found.worth {
            text += &format!("\nEffective sample size: about {}.", count(size.round() as usize, "random label"));
        }
        if let Some(share) = found.unseen_share.filter(|&share| share > 0.0 && classes) {
            let percent = fixed(100.0 * share, decimals(100.0 * share));
            text += &format!("\nUpper bound on the share of any class that was not seen: {percent}%.");
        }
        if let Some((margin, more)) = options.margin.zip(found.more_labels) {
            let labels = count(more as usize, if found.units.is_some() { "more unit" } else { "more label" });
            text += &match more {
                0 => format!("\nEvery interval is already within ±{margin}."),
                _ => format!(
                    "\nAbout {labels} would bring every interval within ±{margin}. Add them with `select --previous`."
                ),
            };
        }
        text
    }
}

/// Formats an estimate and its interval as two cells, from `[estimate, low, high]`.
fn with_limits(values: Option<[f64; 3]>, is_share: bool) -> [String; 2] {
    match values.map(|values| digits(values, if is_share { 3 } else { 0 })) {
        Some([estimate, low, high]) => [estimate, format!("{low} to {high}")],
        None => ["none".into(), String::new()],
    }
}

/// A table of metrics, quantiles or differences, with only the columns that apply. `values` are the headings of the
/// estimates and of their limits.
fn figures(figures: &[Figure], values: [&str; 2], by: Option<&str>) -> String {
    let headings = [by.unwrap_or("group"), "label", "figure", "class", "model", "versus"];
    let names = |Figure { about, is_share, .. }: &Figure| {
        let measure = about.measure().unwrap_or(if *is_share { "share" } else { "mean" }.into());
        let group = by.map(|_| about.group.clone().unwrap_or(ALL.into()));
        let About { label, class, model, versus, .. } = about.clone();
        [group, Some(label), Some(measure), class, model, versus]
    };
    let shown: Vec<usize> =
        (0..headings.len()).filter(|&at| figures.iter().any(|figure| names(figure)[at].is_some())).collect();
    let header = shown.iter().map(|&at| headings[at]).chain(values).chain(["labels"]);
    let row = |figure: &Figure| {
        let names = names(figure);
        let names = shown.iter().map(|&at| names[at].clone().unwrap_or_default());
        names.chain(with_limits(figure.values(), figure.is_share)).chain([figure.labelled.to_string()]).collect()
    };
    let cautions = figures.iter().map(|figure| figure.caution.as_deref());
    with_cautions(&table(header.collect(), figures.iter().map(row), shown.len()), cautions)
}

/// The verdict on the claim, if there is one, and a table of the figures if it is about several.
fn verdict(found: &Estimates, by: Option<&str>) -> String {
    let Some(decision) = &found.decision else { return String::new() };
    let advice = found.advice();
    let mut text = format!("{}\n{}", plain(&decision.summary), advice.map_or(String::new(), |own| own + "\n"));
    if decision.figures.len() > 1 {
        let with_verdict = |TestedFigure { figure, verdict }: &TestedFigure| {
            let caution = figure.caution.as_ref().map_or(String::new(), |caution| format!("; {caution}"));
            Figure { caution: Some(format!("{}{caution}", verdict.name())), ..figure.clone() }
        };
        let tested = Vec::from_iter(decision.figures.iter().map(with_verdict));
        text += &format!("\n{}", figures(&tested, ["estimate", "one-sided bounds"], by));
    }
    text + "\n"
}

/// The table of the judges' report cards, if there are any.
fn judges(found: &Estimates) -> Option<String> {
    let JudgeTable { header, name_columns, rows } = JudgeTable::new(found, ALL);
    let lines = table(header, rows.iter().map(|row| row.0.clone()), name_columns);
    (!rows.is_empty()).then(|| with_cautions(&lines, rows.iter().map(|row| row.2.as_deref())))
}

/// For each label that several raters gave: their agreement, and a table of the first pairs.
fn agreements(found: &Estimates) -> impl Iterator<Item = String> {
    found.agreements.iter().map(|own| {
        let mut text = format!("Agreement on {}: {}\n", plain(&own.label), own.sentence(&found.interval_name()));
        if !own.pairs.is_empty() {
            text += &table(RaterPair::HEADINGS.to_vec(), own.pairs.iter().take(MAX_PAIRS).map(RaterPair::cells), 2);
        }
        if own.pairs.len() > MAX_PAIRS {
            text += &format!("--json lists {}.\n", count(own.pairs.len() - MAX_PAIRS, "more pair"));
        }
        text
    })
}

/// Appends each row's caution to its line of a table.
fn with_cautions<'a>(table: &str, cautions: impl Iterator<Item = Option<&'a str>>) -> String {
    let with_caution = |(line, caution): (&str, Option<&str>)| {
        format!("{line}{}\n", caution.map_or(String::new(), |text| format!("  {}", plain(text))))
    };
    table.lines().zip([None].into_iter().chain(cautions)).map(with_caution).collect()
}
