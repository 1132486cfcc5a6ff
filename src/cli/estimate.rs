//! `heatball estimate`.

use std::fmt::Write;
use std::path::PathBuf;

use crate::io::labels::Labels;
use crate::io::selection::Selection;
use crate::pipeline::estimate::Estimates;
use crate::pipeline::estimate::estimate;
use clap::Args;

use super::console::{Done, Failure};
use super::flags::{Meaning, Text, number};
use super::show::{count, decimals, fixed, table};

/// Estimate the pool's mean or class shares, with intervals
#[derive(Args)]
#[command(after_help = "\
Examples:
  heatball estimate selection.parquet --labels labelled.csv --label toxic
  heatball estimate selection.parquet --labels week1.csv week2.json --label price --by region --margin 5")]
pub struct Estimate {
    /// What `select` or `weigh` wrote
    selection: PathBuf,
    /// Files with ids and labels: Parquet, CSV, TSV, JSON Lines or Label Studio's exports
    #[arg(long, value_name = "FILE", num_args = 1.., required = true)]
    labels: Vec<PathBuf>,
    /// The column, or Label Studio control, that holds the label
    #[arg(long, value_name = "COL")]
    label: String,
    /// Estimate for each value of this kept column
    #[arg(long, value_name = "COL")]
    by: Option<String>,
    /// Say how many more labels would bring the intervals within this much either way, such as 5 or 1%
    #[arg(long, value_name = "X", value_parser = number)]
    margin: Option<f64>,
    /// Show totals over the pool too; --json always has them
    #[arg(long)]
    total: bool,
    #[command(flatten)]
    meaning: Meaning,
    #[command(flatten)]
    text: Text,
}

impl Estimate {
    pub fn execute(&self) -> Result<Done, Failure> {
        let mut options = self.meaning.options(&self.text);
        (options.by, options.margin) = (self.by.clone(), self.margin);
        let found =
            estimate(&Selection::open(&self.selection)?, &Labels::from_files(&self.labels, &self.label), &options)?;
        Ok(Done::new(&found, self.describe(&found), &found.notices))
    }

    fn describe(&self, found: &Estimates) -> String {
        let classes = found.estimates.iter().any(|estimate| estimate.class.is_some());
        let mut header: Vec<String> = self.by.iter().cloned().collect();
        header.push(if classes { self.label.clone() } else { "label".into() });
        let text_columns = header.len();
        let interval =
            format!("{}% interval", fixed(100.0 * found.level, 2).trim_end_matches('0').trim_end_matches('.'));
        header.extend([if classes { "share" } else { "mean" }.into(), interval.clone()]);
        header.extend(["total".into(), interval].into_iter().filter(|_| self.total));
        header.extend(self.by.as_ref().map(|_| "labels".into()));
        let with_limits = |value: f64, low: f64, high: f64, least: usize| {
            let beyond_rounding = high - low > 1e-12 * value.abs();
            let places = decimals(if beyond_rounding { (high - low) / 2.0 } else { 0.0 }).max(least);
            [fixed(value, places), format!("{} to {}", fixed(low, places), fixed(high, places))]
        };
        let rows = found.estimates.iter().map(|e| {
            let mut row: Vec<String> =
                e.group.iter().chain([e.class.as_ref().unwrap_or(&self.label)]).cloned().collect();
            row.extend(with_limits(e.estimate, e.low, e.high, if classes { 3 } else { 0 }));
            row.extend(with_limits(e.total, e.total_low, e.total_high, 0).into_iter().filter(|_| self.total));
            row.extend(self.by.as_ref().map(|_| e.labelled.to_string()));
            row
        });
        let mut text = table(&[header].into_iter().chain(rows).collect::<Vec<_>>(), text_columns);
        let _ = write!(
            text,
            "\n{} of {} labelled, from a pool of {}.",
            fixed(found.labelled as f64, 0),
            count((found.labelled + found.missing) as u64, "selected row"),
            count(found.rows, "row")
        );
        if let Some(worth) = found.worth {
            let _ = write!(text, "\nThe result is worth about {}.", count(worth.round() as u64, "random label"));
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
                    count(more, "more label")
                )
            }
            _ => {}
        }
        text
    }
}
