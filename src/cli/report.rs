//! `heatball report`, which writes an HTML page.
//!
//! The *pool* is the table of all records, and a *selection* is the sample of its rows that is chosen for labelling.

use std::path::PathBuf;

use clap::Args;

use super::console::Done;
use super::flags::{labels, number};
use super::show::plain;
use crate::error::Result;
use crate::io::selection::Selection;
use crate::option::GivenOptions;
use crate::pipeline::report::report;

/// Write one HTML page about a selection and, with labels, its estimates
#[derive(Args)]
#[command(
    after_help = "Example:\n  heatball report selection.parquet --labels labelled.csv --label toxic --out report.html"
)]
pub struct ReportCommand {
    /// The selection that `select` or `weigh` wrote
    selection: PathBuf,
    /// The HTML file to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Files with ids and labels, as for `estimate`
    #[arg(long, value_name = "FILE", num_args = 1.., requires = "label")]
    labels: Vec<PathBuf>,
    /// The column, or Label Studio control, that holds the label. Repeat it for several questions
    #[arg(long, value_name = "COL", requires = "labels")]
    label: Vec<String>,
    // The next two flags are ignored. They are accepted so that the flags of an `estimate` also work for a `report`.
    #[arg(long = "margin", hide = true, value_parser = number)]
    ignored_margin: Option<f64>,
    #[arg(long, hide = true)]
    total: bool,
}

impl ReportCommand {
    pub fn execute(&self, given: &GivenOptions) -> Result<Done> {
        let options = given.parse()?;
        let labels = (!self.label.is_empty()).then(|| labels(&self.labels, &self.label));
        let found = report(&Selection::open(&self.selection)?, labels.as_ref(), &options, &self.out)?;
        let (out, notices) = (self.out.to_string_lossy(), found.map(|found| found.typed_notices).unwrap_or_default());
        let json = serde_json::json!({ "out": out });
        Ok(Done::new(&json, format!("Wrote     {}", plain(&out)), &notices))
    }
}
