//! `heatball report`.

use std::path::PathBuf;

use crate::io::selection::Selection;
use crate::pipeline::options::estimate::AsOf;
use crate::pipeline::report::report;
use clap::Args;

use super::asking::{Asking, as_of, labels};
use super::console::{Done, Failure};
use super::flags::{Text, number};
use super::headings;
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
    /// The column, or Label Studio control, that holds the label; repeat it for several questions
    #[arg(long, value_name = "COL", requires = "labels")]
    label: Vec<String>,
    #[command(flatten)]
    asking: Asking,
    /// Give the figures for the pool as it was after this round, or after the last one that has labels
    #[arg(long, value_name = "N|labelled", value_parser = as_of, help_heading = headings::TRENDS)]
    as_of: Option<AsOf>,
    /// This and `total` change nothing on the page. They are accepted so that `estimate`'s flags serve here too.
    #[arg(long, hide = true, value_parser = number)]
    margin: Option<f64>,
    #[arg(long, hide = true)]
    total: bool,
    #[command(flatten)]
    text: Text,
}

impl Report {
    pub fn execute(&self) -> Result<Done, Failure> {
        let mut options = self.asking.options(&self.text);
        options.as_of = self.as_of;
        let labels = (!self.label.is_empty()).then(|| labels(&self.labels, &self.label));
        let found = report(&Selection::open(&self.selection)?, labels.as_ref(), &options, &self.out)?;
        let (out, notices) = (self.out.to_string_lossy(), found.map(|found| found.notices).unwrap_or_default());
        Ok(Done::new(
            &serde_json::json!({ "out": out, "notices": notices }),
            format!("Wrote     {}", plain(&out)),
            &notices,
        ))
    }
}
