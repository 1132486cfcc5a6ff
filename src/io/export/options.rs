//! The options of `export`: which rows and columns the labellers get, and in which file format.
//!
//! A *kept column* is a column of the user's table that `select` copied into the selection. The *selection* is the rows
//! that were chosen for labelling, and a *round* is a run of `select` that added rows to it.

use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::io::labels::Labels;
use crate::io::labels::reading::{Conflicts, LabelKind, Unticked};
use crate::io::text::TextFormat;
use crate::notice::{self, Notice};
use crate::option::heading::{LABELS, LATER_ROUNDS, RATERS};
use crate::option::value::{OptionValue, option_values, word_values};
use crate::option::{GivenOptions, options};

options! {
    /// What to export, and how. Start from the default and set fields.
    #[derive(Clone, Debug)]
    pub struct ExportOptions {
        /// The file format. By default it follows the file's extension: .xlsx, .jsonl, .json for Label Studio, and
        /// otherwise CSV.
        ///
        /// In Rust the default is always CSV. [`ExportFormat::for_path`] gives the format for a file's extension.
        pub format: ExportFormat => { commands: ["export"], value_name: "FORMAT" };
        /// Export only the rows that were added in this round.
        pub round: Option<i32> => {
            commands: ["export"], value_name: "N|latest", heading: LATER_ROUNDS,
            syntax: WhichRound::syntax(), custom: true
        };
        /// Leave out the rows that are in these earlier exports. A folder may be given, and need not exist. The output
        /// file is ignored, so a retry writes the same rows.
        pub except: Vec<PathBuf> => { commands: ["export"], value_name: "FILE...", heading: LATER_ROUNDS };
        /// Export only the rows whose content changed after they were selected. With `round`, only those whose latest
        /// change was found in that round.
        pub rewritten: bool => { commands: ["export"], heading: LATER_ROUNDS };
        /// Export only the rows that lack one of these labels. A folder that is empty or missing has no labels.
        pub unlabelled: Option<Labels>;
        /// Export the rows that have these labels, for a statistics package: with the labels, expansion weights, strata
        /// and sampling units.
        pub survey: Option<Labels>;
        /// With `survey`: what to do when a row has several labels that disagree.
        pub conflicts: Conflicts = "error" => { commands: ["export"], value_name: "RULE", heading: LABELS };
        /// With `survey`: treat the labels as numbers or as classes. By default this is inferred from their values.
        pub kind: Option<LabelKind> => { commands: ["export"], name: "as", value_name: "KIND", heading: LABELS };
        /// The encoding and decimal mark of the files in `unlabelled`, `survey` and `except`.
        pub text: TextFormat;
        /// What an empty list, or a form with nothing ticked, means in the existing labels: none of the classes, or a
        /// missing label. By default this is inferred from the other answers.
        pub unticked: Option<Unticked>
            => { commands: ["export"], value_name: "MEANING", requires: "labels", heading: LABELS };
        /// An existing label which means that the question does not apply to the row. Such rows are not exported again.
        pub not_applicable: Vec<String>
            => { commands: ["export"], value_name: "VALUE", requires: "labels", heading: LABELS };
        /// The columns of the selection that the labellers see. By default all the kept ones, and each row's weight.
        pub columns: Option<Vec<String>> => { commands: ["export"], value_name: "A,B" };
        /// Add an empty column of this name for the labellers to fill in, one for each question. It replaces a kept
        /// column of the same name.
        pub label: Vec<String> => { commands: ["export"], value_name: "COL" };
        /// The values that a workbook's drop-down list offers in the label columns.
        pub choices: Vec<String> => { commands: ["export"], value_name: "A,B", requires: "label", allows_hyphen: true };
        /// Deal the rows out evenly among these people, in a column "rater". A unit goes to one rater whole.
        pub raters: Vec<String> => { commands: ["export"], value_name: "A,B", heading: RATERS };
        /// The share of the rows (or units) that goes to two raters, so that their agreement can be measured.
        pub overlap: f64 = "0" => { commands: ["export"], value_name: "SHARE", requires: "raters", heading: RATERS };
        /// The column of the existing labels that says who gave each one.
        pub rater: Option<String> => { commands: ["export"], value_name: "COL", requires: "labels", heading: LABELS };
        /// Replace an existing file even if it is not an unmodified export, and so may hold labels.
        pub force: bool => { commands: ["export"] };
    }
}

impl ExportOptions {
    /// Parses a front end's options for an export to `out`, from a selection whose last round is `latest_round`.
    /// The caller sets `unlabelled` and `survey`.
    #[doc(hidden)]
    pub fn from_given(given: &GivenOptions, out: &Path, latest_round: i32) -> Result<Self> {
        Ok(Self {
            format: given.get("format")?.map_or_else(|| ExportFormat::for_path(out), Ok)?,
            round: given.get("round")?.map(|WhichRound(number)| number.unwrap_or(latest_round)),
            text: given.parse()?,
            ..given.parse()?
        })
    }
}

/// A round's number, or `None` for the latest round.
struct WhichRound(Option<i32>);

option_values! {
    WhichRound: Integer, ["latest"], |text| match text {
        "latest" => Some(Self(None)),
        number => number.parse().ok().map(Some).map(Self),
    };
}

word_values!(ExportFormat, Unticked);

/// The file formats that [`Selection::export`](crate::Selection::export) writes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ExportFormat {
    /// CSV in UTF-8, with a byte-order mark for Excel. An apostrophe is put before any cell that Excel would run as a
    /// formula, and before any id that Excel would turn into a number or a date.
    #[default]
    Csv,
    /// One JSON object on each line.
    Jsonl,
    /// A list of Label Studio tasks, each with the id as text in `data.row_id`.
    LabelStudio,
    /// An Excel workbook, with ids as text and a drop-down list of the choices.
    Xlsx,
}

impl ExportFormat {
    /// The format for a file's extension: JSON Lines for `.jsonl`, Label Studio for `.json`, a workbook for `.xlsx`,
    /// and otherwise CSV. The extension of a format that cannot be exported, such as `.parquet`, is an error.
    pub fn for_path(path: impl AsRef<Path>) -> Result<Self> {
        let extension = path.as_ref().extension().unwrap_or_default().to_string_lossy().to_lowercase();
        match extension.as_str() {
            "jsonl" | "ndjson" => Ok(Self::Jsonl),
            "json" => Ok(Self::LabelStudio),
            "xlsx" => Ok(Self::Xlsx),
            "tsv" | "xls" | "xlsm" | "ods" | "parquet" => {
                let problem = format!("export does not write .{extension} files");
                Err(Error::input(problem, "Name a .csv, .xlsx, .jsonl or .json file.").in_file(path.as_ref()))
            }
            _ => Ok(Self::Csv),
        }
    }

    /// A notice if a file of this format is named as one of another, as in `tasks.dta` or `tasks.csv.gz`.
    pub(crate) fn misleading_name(self, path: &Path) -> Option<Notice> {
        /// Extensions that promise no format.
        const NEUTRAL: [&str; 6] = ["txt", "dat", "out", "tmp", "part", "new"];
        let (format, own): (_, &[&str]) = match self {
            Self::Csv => ("CSV", &["csv"]),
            Self::Jsonl => ("JSON Lines", &["jsonl", "ndjson", "json"]),
            Self::LabelStudio => ("JSON for Label Studio", &["json"]),
            Self::Xlsx => ("an Excel workbook", &["xlsx"]),
        };
        let extension = path.extension()?.to_string_lossy().to_lowercase();
        // A number, as in `tasks.2`, promises none either.
        let promises = extension.contains(char::is_alphabetic) && !NEUTRAL.contains(&extension.as_str());
        (promises && !own.contains(&extension.as_str())).then(|| notice::export::misleading_name(path, format, own[0]))
    }
}
