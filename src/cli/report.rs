//! `heatball report`.

use std::path::PathBuf;

use crate::io::labels::Labels;
use crate::io::selection::Selection;
use crate::pipeline::report::report;
use clap::Args;

use super::console::{Done, Failure};
use super::flags::{Meaning, Text};
use super::show::plain;

/// Write one HTML page about a selection and, with labels, its estimates
#[derive(Args)]
#[command(
    after_help = "Example:\n  heatball report selection.parquet --labels labelled.csv --label toxic --out report.html"
)]
pub struct Report {
    /// What `select` or `weigh` wrote
    selection: PathBuf,
    /// The page to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Files with ids and labels, as for `estimate`
    #[arg(long, value_name = "FILE", num_args = 1.., requires = "label")]
    labels: Vec<PathBuf>,
    /// The column, or Label Studio control, that holds the label
    #[arg(long, value_name = "COL", requires = "labels")]
    label: Option<String>,
    /// Estimate for each value of this kept column
    #[arg(long, value_name = "COL", requires = "labels")]
    by: Option<String>,
    #[command(flatten)]
    meaning: Meaning,
    #[command(flatten)]
    text: Text,
}

impl Report {
    pub fn execute(&self) -> Result<Done, Failure> {
        let mut options = self.meaning.options(&self.text);
        options.by.clone_from(&self.by);
        let labels = self.label.as_ref().map(|column| Labels::from_files(&self.labels, column));
        let found = report(&Selection::open(&self.selection)?, labels.as_ref(), &options, &self.out)?;
        let (out, notices) = (self.out.to_string_lossy(), found.map(|found| found.notices).unwrap_or_default());
        Ok(Done::new(
            &serde_json::json!({ "out": out, "notices": notices }),
            format!("Wrote     {}", plain(&out)),
            &notices,
        ))
    }
}
