//! `heatball estimate`.

use std::fmt::Write;
use std::path::PathBuf;

use clap::Args;

use super::asking::{Asking, as_of, labels};
use super::console::{Done, Failure};
use super::flags::{Text, number};
use super::headings;
use super::show::{count, decimals, fixed, plain, table};
use crate::io::selection::Selection;
use crate::pipeline::estimate::estimate;
use crate::pipeline::estimate::results::{Estimates, Figure};
use crate::pipeline::estimate::wording::digits;
use crate::pipeline::options::estimate::AsOf;

/// The whole pool, in a column of groups.
const ALL: &str = "(all)";

/// Estimate the pool's mean or class shares, a model's metrics or a trend, with intervals
#[derive(Args)]
#[command(after_help = "\
Examples:
  heatball estimate selection.parquet --labels labelled.csv --label toxic
  heatball estimate selection.parquet --labels week1.csv week2.json --label price --by region --margin 5
  heatball estimate selection.parquet --labels labelled.csv --label toxic --predicted old --predicted new
  heatball estimate selection.parquet --labels labels --label toxic --by seen --every week --versus previous")]
pub struct Estimate {
    /// What `select` or `weigh` wrote
    selection: PathBuf,
    /// Files or folders with ids and labels: Parquet, CSV, TSV, JSON, workbooks or a labelling tool's exports
    #[arg(long, value_name = "FILE", num_args = 1.., required = true)]
    labels: Vec<PathBuf>,
    /// The column, or Label Studio control, that holds the label; repeat it for several questions
    #[arg(long, value_name = "COL", required = true)]
    label: Vec<String>,
    #[command(flatten)]
    asking: Asking,
    /// Give the figures for the pool as it was after this round, or after the last one that has labels
    #[arg(long, value_name = "N|labelled", value_parser = as_of, help_heading = headings::TRENDS)]
    as_of: Option<AsOf>,
    /// Say how many more labels would bring the intervals within this much either way, such as 5 or 1%
    #[arg(long, value_name = "X", value_parser = number)]
    margin: Option<f64>,
    /// Show totals over the pool too; --json always has them
    #[arg(long, help_heading = headings::FIGURES)]
    total: bool,
    #[command(flatten)]
    text: Text,
}

impl Estimate {
    pub fn execute(&self) -> Result<Done, Failure> {
        let mut options = self.asking.options(&self.text);
        (options.as_of, options.margin) = (self.as_of, self.margin);
        let found = estimate(&Selection::open(&self.selection)?, &labels(&self.labels, &self.label), &options)?;
        let by = Some(options.group_columns().join(" / ")).filter(|by| !by.is_empty());
        Ok(Done::new(&found, self.describe(&found, by.as_deref()), &found.notices))
    }

    /// One label's mean or shares.
    fn means(&self, found: &Estimates, label: &str, by: Option<&str>) -> String {
        let overall = found.overall.iter().filter(|_| by.is_some());
        let own: Vec<_> = found.estimates.iter().chain(overall).filter(|own| own.label == label).collect();
        let classes = own.iter().any(|estimate| estimate.class.is_some());
        let mut header: Vec<String> =
            by.into_iter().chain([if classes { label } else { "label" }]).map(String::from).collect();
        let text_columns = header.len();
        header.extend([if classes { "share" } else { "mean" }.into(), found.interval_name()]);
        header.extend(["total".into(), found.interval_name()].into_iter().filter(|_| self.total));
        header.extend(by.map(|_| "labels".into()));
        let rows = own.iter().map(|e| {
            let group = by.map(|_| e.group.as_deref().unwrap_or(ALL));
            let mut row: Vec<String> =
                group.into_iter().chain([e.class.as_deref().unwrap_or(label)]).map(String::from).collect();
            row.extend(with_limits(Some([e.estimate, e.low, e.high]).filter(|_| !e.estimate.is_nan()), classes));
            row.extend(
                with_limits(Some([e.total, e.total_low, e.total_high]), false).into_iter().filter(|_| self.total),
            );
            row.extend(by.map(|_| e.labelled.to_string()));
            row
        });
        table(&[header].into_iter().chain(rows).collect::<Vec<_>>(), text_columns)
    }

    fn describe(&self, found: &Estimates, by: Option<&str>) -> String {
        let classes = found.overall[0].class.is_some();
        let others = [(&found.metrics, "estimate"), (&found.quantiles, "estimate"), (&found.differences, "difference")];
        let others =
            others.into_iter().filter(|(own, _)| !own.is_empty()).map(|(own, what)| figures(found, own, what, by));
        let mut labels: Vec<&String> = found.overall.iter().map(|own| &own.label).collect();
        labels.dedup();
        let tables: Vec<String> = labels.into_iter().map(|label| self.means(found, label, by)).chain(others).collect();
        let mut text = format!("{}\n\n{}", found.answer, tables.join("\n"));
        let _ = write!(
            text,
            "\n{} of {} labelled, from a pool of {}.",
            fixed(found.labelled as f64, 0),
            count(found.labelled + found.missing, "selected row"),
            count(found.rows as usize, "row")
        );
        let dropped = found.selected.saturating_sub(found.labelled + found.missing);
        if dropped > 0 {
            let _ = write!(
                text,
                "\nNot counted: {} of the selection, gone from the pool, skipped or of size 0.",
                count(dropped, "other row")
            );
        }
        if let Some(worth) = found.worth {
            let _ = write!(text, "\nThe result is worth about {}.", count(worth.round() as usize, "random label"));
        }
        if let Some(share) = found.unseen_share.filter(|&share| share > 0.0 && classes) {
            let _ = write!(
                text,
                "\nA class as common as {}% could have failed to appear.",
                fixed(100.0 * share, decimals(100.0 * share))
            );
        }
        match (self.margin, found.more_labels) {
            (Some(margin), Some(0)) => text += &format!("\nEvery interval is already within ±{margin}."),
            (Some(margin), Some(more)) => {
                text += &format!(
                    "\nAbout {} would bring every interval within ±{margin}. `select --previous` adds rows and keeps these.",
                    count(more as usize, "more label")
                )
            }
            _ => {}
        }
        text
    }
}

fn with_limits(values: Option<[f64; 3]>, is_share: bool) -> [String; 2] {
    match values.map(|values| digits(values, if is_share { 3 } else { 0 })) {
        Some([estimate, low, high]) => [estimate, format!("{low} to {high}")],
        None => ["none".into(), String::new()],
    }
}

/// A table of metrics, quantiles or differences, with the columns that apply to them.
fn figures(found: &Estimates, figures: &[Figure], what: &str, by: Option<&str>) -> String {
    let headings = [by.unwrap_or("group"), "label", "figure", "class", "model", "less"];
    let names = |Figure { about, is_share, .. }: &Figure| {
        let measure = about.measure().unwrap_or(if *is_share { "share" } else { "mean" }.into());
        let group = by.map(|_| about.group.clone().unwrap_or(ALL.into()));
        [
            group,
            Some(about.label.clone()),
            Some(measure),
            about.class.clone(),
            about.model.clone(),
            about.versus.clone(),
        ]
    };
    let shown: Vec<usize> =
        (0..headings.len()).filter(|&at| figures.iter().any(|own| names(own)[at].is_some())).collect();
    let header =
        shown.iter().map(|&at| headings[at].to_owned()).chain([what.into(), found.interval_name(), "labels".into()]);
    let row = |figure: &Figure| {
        let names = names(figure);
        let names = shown.iter().map(|&at| names[at].clone().unwrap_or_default());
        names.chain(with_limits(figure.values(), figure.is_share)).chain([figure.labelled.to_string()]).collect()
    };
    let rows: Vec<Vec<String>> = [header.collect()].into_iter().chain(figures.iter().map(row)).collect();
    let cautions = [None].into_iter().chain(figures.iter().map(|figure| figure.caution.as_deref()));
    let beside = |(line, caution): (&str, Option<&str>)| {
        format!("{line}{}\n", caution.map_or(String::new(), |own| format!("  {}", plain(own))))
    };
    table(&rows, shown.len()).lines().zip(cautions).map(beside).collect()
}
