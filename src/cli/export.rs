//! `heatball export`.

use std::path::PathBuf;

use crate::io::export::{ExportFormat, ExportOptions};
use crate::io::selection::Selection;
use clap::Args;

use super::console::{Done, Failure};
use super::flags::one_of;
use super::select::estimate_command;
use super::show::{count, plain};

/// Write the selected rows for a labelling team
#[derive(Args)]
#[command(after_help = "\
Examples:
  heatball export selection.parquet --out to-label.csv
  heatball export selection.parquet --format label-studio --round latest --out tasks.json")]
pub struct Export {
    /// What `select` or `weigh` wrote
    selection: PathBuf,
    /// The file to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// [default: jsonl for .jsonl, label-studio for .json, else csv]
    #[arg(long, value_parser = one_of::<ExportFormat>(&["csv", "jsonl", "label-studio"]))]
    format: Option<ExportFormat>,
    /// Only the rows that one round added
    #[arg(long, value_name = "N|latest", value_parser = round)]
    round: Option<Round>,
    /// Replace a text file even if it is not an untouched export
    #[arg(long)]
    force: bool,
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

impl Export {
    pub fn execute(&self) -> Result<Done, Failure> {
        let selection = Selection::open(&self.selection)?;
        let options = ExportOptions {
            format: self.format.map_or_else(|| ExportFormat::for_path(&self.out), Ok)?,
            round: self.round.map(|round| match round {
                Round::Latest => selection.summary().round,
                Round::Number(number) => number,
            }),
            force: self.force,
        };
        let rows = selection.export(&self.out, &options)?;
        let text = format!(
            "Wrote     {} to {}\nNext      {}",
            count(rows as u64, "row"),
            plain(&self.out.to_string_lossy()),
            estimate_command(&self.selection)
        );
        Ok(Done::new(&serde_json::json!({ "exported": rows, "round": options.round }), text, &[]))
    }
}
