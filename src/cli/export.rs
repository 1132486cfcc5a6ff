//! `heatball export`.

use std::io::IsTerminal;
use std::path::PathBuf;

use crate::io::export::{ExportFormat, ExportOptions};
use crate::io::labels::interpret::Unticked;
use crate::io::selection::Selection;
use clap::Args;

use super::asking::labels;
use super::console::{Done, Failure};
use super::flags::{Text, one_of};
use super::headings;
use super::select::estimate_command;
use super::show::{count, plain, shell};

/// Write the selected rows for a labelling team
#[derive(Args)]
#[command(after_help = "\
Examples:
  heatball export selection.parquet --columns text --label toxic --choices yes,no --out to-label.xlsx
  heatball export selection.parquet --unlabelled --labels labels --label toxic --out tasks.json")]
pub struct Export {
    /// What `select` or `weigh` wrote
    selection: PathBuf,
    /// The file to write, or - for stdout
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// The kind of file [default: xlsx for .xlsx, jsonl for .jsonl, label-studio for .json, else csv]
    #[arg(long, value_parser = one_of::<ExportFormat>(&["csv", "xlsx", "jsonl", "label-studio"]))]
    format: Option<ExportFormat>,
    /// The kept columns that labellers see [default: all, and the weight]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    columns: Option<Vec<String>>,
    /// Add this empty column to fill in; repeat it for several questions
    #[arg(long, value_name = "COL")]
    label: Vec<String>,
    /// What a workbook's drop-down list offers for the label
    #[arg(long, value_name = "A,B", value_delimiter = ',', requires = "label", allow_hyphen_values = true)]
    choices: Vec<String>,
    /// Only the rows that have no label in --labels yet
    #[arg(long, alias = "unlabeled", requires_all = ["labels", "label"], help_heading = headings::LATER_ROUNDS)]
    unlabelled: bool,
    /// The labels so far, as for `estimate`; a folder that is empty or missing holds none
    #[arg(long, value_name = "FILE", num_args = 1.., requires = "unlabelled", help_heading = headings::LATER_ROUNDS)]
    labels: Vec<PathBuf>,
    /// What an empty list, or a form with nothing ticked, means there
    #[arg(long, value_name = "MEANING", requires = "unlabelled", value_parser = one_of::<Unticked>(&["none", "missing"]), help_heading = headings::LATER_ROUNDS)]
    unticked: Option<Unticked>,
    /// Rows with this label there are outside the question, and do not go out again
    #[arg(long, value_name = "VALUE", requires = "unlabelled", allow_negative_numbers = true, help_heading = headings::LATER_ROUNDS)]
    not_applicable: Vec<String>,
    /// Only the rows that one round added
    #[arg(long, value_name = "N|latest", value_parser = round, help_heading = headings::LATER_ROUNDS)]
    round: Option<Round>,
    /// Replace a file even if it is not an untouched export
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    text: Text,
}

#[derive(Clone, Copy)]
enum Round {
    Latest,
    Number(i32),
}

fn round(text: &str) -> Result<Round, &'static str> {
    if text == "latest" {
        Ok(Round::Latest)
    } else {
        text.parse().map(Round::Number).map_err(|_| "give a round's number, or latest")
    }
}

/// As `--out`, standard output.
pub const STDOUT: &str = "-";

impl Export {
    pub fn is_to_stdout(&self) -> bool {
        self.out.as_os_str() == STDOUT
    }

    pub fn execute(&self) -> Result<Done, Failure> {
        let selection = Selection::open(&self.selection)?;
        let options = ExportOptions {
            format: self.format.map_or_else(|| ExportFormat::for_path(&self.out), Ok)?,
            round: self.round.map(|round| match round {
                Round::Latest => selection.summary().round,
                Round::Number(number) => number,
            }),
            unlabelled: self.unlabelled.then(|| labels(&self.labels, &self.label)),
            unticked: self.unticked,
            not_applicable: self.not_applicable.clone(),
            text: self.text.format(),
            columns: self.columns.as_deref().map(filled),
            label: self.label.clone(),
            choices: filled(&self.choices),
            force: self.force,
        };
        if self.is_to_stdout() && options.format == ExportFormat::Xlsx && std::io::stdout().is_terminal() {
            return Err(Failure::input("a terminal cannot show a workbook. Give --out a file's name.".into()));
        }
        let export = selection.prepare_export(&options)?;
        let json = serde_json::json!({ "exported": export.rows, "round": options.round, "notices": export.notices });
        if self.is_to_stdout() {
            return Ok(Done { output: Some(export.bytes), ..Done::new(&json, String::new(), &export.notices) });
        }
        export.save(&self.out)?;
        let filled_in = match options.format {
            ExportFormat::Csv | ExportFormat::Xlsx if !self.label.is_empty() => shell(&self.out),
            _ => "LABELS".into(),
        };
        let earlier = match self.labels.as_slice() {
            [] if options.round.is_some() && selection.summary().round > 1 => "OTHER-ROUNDS ".into(),
            paths => paths.iter().map(|path| shell(path) + " ").collect::<String>(),
        };
        let text = format!(
            "Wrote     {} to {}\nNext      {}",
            count(export.rows, "row"),
            plain(&self.out.to_string_lossy()),
            estimate_command(&self.selection, &(earlier + &filled_in), &self.label)
        );
        Ok(Done::new(&json, text, &export.notices))
    }
}

/// The items of a list such as `yes, no`, without the spaces around them.
fn filled(items: &[String]) -> Vec<String> {
    items.iter().map(|item| item.trim().to_owned()).filter(|item| !item.is_empty()).collect()
}
