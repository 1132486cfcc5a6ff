//! `heatball export`, which writes the file that labellers fill in.
//!
//! The *pool* is the table of all records, and a *selection* is the sample of its rows that is chosen for labelling.

use std::io::IsTerminal;
use std::path::PathBuf;

use clap::Args;

use super::console::Done;
use super::flags::labels;
use super::select::estimate_command;
use super::show::{count, plain, shell};
use crate::error::{Error, Result};
use crate::io::export::{ExportFormat, ExportOptions};
use crate::io::selection::Selection;
use crate::option::{GivenOptions, heading};

/// Write the selected rows for a labelling team, or the labelled rows for a statistician
#[derive(Args)]
#[command(after_help = "\
Examples:
  heatball export selection.parquet --columns text --label toxic --choices yes,no --out to-label.xlsx
  heatball export selection.parquet --unlabelled --labels labels --label toxic --out tasks.json
  heatball export selection.parquet --except sent --label toxic --out sent/monday.csv")]
pub struct ExportCommand {
    /// The selection that `select` or `weigh` wrote
    selection: PathBuf,
    /// The file to write, or - for stdout
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Export only the rows that have no label in --labels yet
    #[arg(long, alias = "unlabeled", group = "reads_labels", requires_all = ["labels", "label"], help_heading = heading::LATER_ROUNDS)]
    unlabelled: bool,
    /// Export the labelled rows for R, Stata or svy, with expansion weights, strata and sampling units
    #[arg(long, group = "reads_labels", requires_all = ["labels", "label"])]
    survey: bool,
    /// The existing labels, as for `estimate`. A folder that is empty or missing has no labels
    #[arg(long, value_name = "FILE", num_args = 1.., requires = "reads_labels", help_heading = heading::LABELS)]
    labels: Vec<PathBuf>,
}

/// The value of `--out` that means standard output.
pub const STDOUT: &str = "-";

impl ExportCommand {
    pub fn is_to_stdout(&self) -> bool {
        self.out.as_os_str() == STDOUT
    }

    pub fn execute(&self, given: &GivenOptions) -> Result<Done> {
        let selection = Selection::open(&self.selection)?;
        let mut options = ExportOptions::from_given(given, &self.out, selection.summary().round)?;
        options.unlabelled = self.unlabelled.then(|| labels(&self.labels, &options.label));
        options.survey = self.survey.then(|| labels(&self.labels, &options.label));
        (options.columns, options.choices) = (options.columns.as_deref().map(trimmed), trimmed(&options.choices));
        if self.is_to_stdout() && options.format == ExportFormat::Xlsx && std::io::stdout().is_terminal() {
            return Err(Error::input("a terminal cannot show a workbook", "Give a file name as --out."));
        }
        let export = selection.prepare_export_to(&self.out, &options)?;
        let json = serde_json::json!({ "exported": export.rows, "round": options.round });
        if self.is_to_stdout() {
            return Ok(Done { output: Some(export.bytes), ..Done::new(&json, String::new(), &export.typed_notices) });
        }
        export.save(&self.out)?;
        let wrote = format!("Wrote     {} to {}", count(export.rows, "row"), plain(&self.out.to_string_lossy()));
        if self.survey {
            let design = "weights in sample_expansion, strata in sample_stratum, and sampling units in sample_unit";
            return Ok(Done::new(&json, format!("{wrote}\nDesign    {design}"), &export.typed_notices));
        }
        let filled_in = match options.format {
            ExportFormat::Csv | ExportFormat::Xlsx if !options.label.is_empty() => shell(&self.out),
            _ => "LABELS".into(),
        };
        let earlier = match self.labels.as_slice() {
            [] if (options.round.is_some() || !options.except.is_empty()) && selection.summary().round > 1 => {
                "OTHER-ROUNDS ".into()
            }
            paths => paths.iter().map(|path| shell(path) + " ").collect::<String>(),
        };
        let text = format!(
            "{wrote}\nNext      {}{}",
            estimate_command(&self.selection, &(earlier + &filled_in), &options.label),
            if options.overlap > 0.0 { " --conflicts mean" } else { "" }
        );
        Ok(Done::new(&json, text, &export.typed_notices))
    }
}

/// The items of a list such as `yes, no`, without the spaces around them and without empty items.
fn trimmed(items: &[String]) -> Vec<String> {
    items.iter().map(|item| item.trim().to_owned()).filter(|item| !item.is_empty()).collect()
}
