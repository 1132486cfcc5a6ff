//! Hands the selected rows out for labelling: which rows, with which columns, in which format.

mod csv;
mod json;
mod untouched;
mod workbook;

use std::collections::HashSet;
use std::path::Path;

use arrow_array::{ArrayRef, UInt32Array, new_null_array};
use arrow_schema::{DataType, Field};
use serde_json::Value;

use crate::error::{Error, Result};
use crate::io::labels::Labels;
use crate::io::labels::interpret::{Conflicts, Reading, Unticked};
use crate::io::overwrite::refuse_overwriting_data;
use crate::io::pool::ids::texts;
use crate::io::pool::pandas::readable;
use crate::io::records::key::ROW_ID;
use crate::io::selection::{Selection, rows};
use crate::io::store::{Condition, Draft};
use crate::io::text::{TextFormat, position, same_name};
use crate::spelling::spelt;
use crate::words::{grouped, names, quote, suggest};

/// The most that a cell of Excel holds, in UTF-16 units.
const CELL_CHARACTERS: usize = 32_767;

/// Every export has this column, by which a later one knows it. Only the label columns come after it.
const ROUND: &str = rows::ROUND;

/// The id first, and the empty label columns last.
type Columns = [(Field, ArrayRef)];

/// The kinds of file that [`Selection::export`] writes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ExportFormat {
    /// UTF-8 with a byte-order mark, for Excel. An apostrophe goes before any cell that it would run
    /// as a formula, and any id that it would turn into a number or a date.
    #[default]
    Csv,
    /// One JSON object on each line.
    Jsonl,
    /// A list of tasks, each with the id as text in `data.row_id`.
    LabelStudio,
    /// An Excel workbook, with ids as text and a drop-down list of the choices.
    Xlsx,
}

impl ExportFormat {
    /// The format that a file's name asks for: JSON Lines for `.jsonl`, Label Studio for `.json`, a workbook
    /// for `.xlsx`, and else CSV.
    /// A name that promises a format which is not written is refused.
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
}

/// What to export, and how.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ExportOptions {
    /// The kind of file.
    pub format: ExportFormat,
    /// Only the rows that this round added.
    pub round: Option<i32>,
    /// Only the rows that lack one of these labels. A folder that is empty or missing holds none.
    pub unlabelled: Option<Labels>,
    /// How the text files of `unlabelled` are written.
    pub text: TextFormat,
    /// What an empty list, or a form with nothing ticked, means there. By default the other answers decide.
    pub unticked: Option<Unticked>,
    /// Labels there that put a row outside the question. Such a row is not handed out again.
    pub not_applicable: Vec<String>,
    /// The kept columns that labellers see, in place of all of them and the weight.
    pub columns: Option<Vec<String>>,
    /// Empty columns to fill in. A kept column of the same name does not go out.
    pub label: Vec<String>,
    /// What a workbook's drop-down list offers in those columns.
    pub choices: Vec<String>,
    /// Replace a file even if it is not an untouched export, and so may hold labels.
    pub force: bool,
}

/// Rows that are ready to go out.
#[non_exhaustive]
pub struct Export<'a> {
    /// How many they are.
    pub rows: usize,
    /// The whole file.
    pub bytes: Vec<u8>,
    /// What the user should know of it.
    pub notices: Vec<String>,
    selection: &'a Selection,
    force: bool,
}

impl Export<'_> {
    /// Writes the file whole or not at all, and never over one that may hold labels.
    pub fn save(&self, out: impl AsRef<Path>) -> Result<()> {
        refuse_overwriting_data(out.as_ref(), None)?;
        let mut draft = Draft::new(out.as_ref())?;
        let checked = if self.force { None } else { Some(self.selection.check_untouched(out.as_ref())?) };
        draft.write(&self.bytes)?;
        let condition = match &checked {
            None => Condition::Always,
            Some(version) => version.as_ref().map_or(Condition::Absent, Condition::Unchanged),
        };
        let raced =
            || Error::system("the file was saved while it was being replaced", "Run again.").in_file(out.as_ref());
        draft.commit_if(condition)?.then_some(()).ok_or_else(raced)
    }
}

impl Selection {
    /// Writes the rows that need a label, in the selection's order, and returns how many they are.
    /// Rows that have left the pool, were skipped or have a size of 0 are not among them.
    pub fn export(&self, out: impl AsRef<Path>, options: &ExportOptions) -> Result<usize> {
        let export = self.prepare_export(options)?;
        export.save(out).map(|()| export.rows)
    }

    /// What [`Selection::export`] would write, with its notices.
    pub fn prepare_export(&self, options: &ExportOptions) -> Result<Export<'_>> {
        let mut notices = Vec::new();
        let (shown, rows) = (self.shown_columns(options, &mut notices)?, self.rows_to_label(options, &mut notices)?);
        let take =
            |(field, array): &(Field, ArrayRef)| Ok(readable(field, &arrow_select::take::take(array, &rows, None)?));
        let mut columns = shown.iter().map(take).collect::<Result<Vec<_>>>()?;
        // In Label Studio the control holds the label, and data of that name would pass for it.
        let empty =
            |name: &String| (Field::new(name, DataType::Utf8, true), new_null_array(&DataType::Utf8, rows.len()));
        columns.extend(options.label.iter().filter(|_| options.format != ExportFormat::LabelStudio).map(empty));
        notices.extend(overlong(&columns, options.format)?);
        let bytes = match options.format {
            ExportFormat::Csv => csv::write(&columns)?,
            ExportFormat::Xlsx => workbook::write(&columns, options.label.len(), &options.choices)?,
            ExportFormat::Jsonl => json::lines(json::objects(&columns)?.into_iter().map(Value::Object)),
            ExportFormat::LabelStudio => {
                let rows = json::objects(&columns)?.into_iter().zip(rows.values());
                json::list(rows.map(|(object, &row)| json::task(object, &self.ids()[row as usize])))
            }
        };
        Ok(Export { rows: rows.len(), bytes, notices: spelt(notices), selection: self, force: options.force })
    }

    fn rows_to_label(&self, options: &ExportOptions, notices: &mut Vec<String>) -> Result<UInt32Array> {
        let last = self.meta.summary.round;
        if let Some(round) = options.round.filter(|round| !(1..=last).contains(round)) {
            return Err(self.name_source(Error::input(
                format!("there is no round {round}"),
                format!("Give a round from 1 to {last}, or latest."),
            )));
        }
        let mut pending = vec![options.unlabelled.is_none(); self.ids().len()];
        let reading = Reading {
            kind: None,
            conflicts: Conflicts::Mean,
            unticked: options.unticked,
            text: &options.text,
            not_applicable: &options.not_applicable,
        };
        for labels in options.unlabelled.iter().flat_map(Labels::each) {
            let present = labels.presence(self.ids(), &self.key(), &reading, notices)?;
            pending.iter_mut().zip(present).for_each(|(pending, present)| *pending |= !present);
        }
        let wanted = |&row: &u32| {
            let unit = &self.sample.design.units[row as usize];
            pending[row as usize] && unit.needs_label() && options.round.is_none_or(|round| round == unit.round)
        };
        Ok(UInt32Array::from_iter_values((0..self.ids().len() as u32).filter(wanted)))
    }

    /// The id and the columns that labellers see. A weight can give a model's score away, so it is among the chosen
    /// ones only by name.
    fn shown_columns(&self, options: &ExportOptions, notices: &mut Vec<String>) -> Result<Vec<(Field, ArrayRef)>> {
        let ours =
            rows::columns(&self.sample).filter(|(field, _)| [rows::WEIGHT, ROUND].contains(&field.name().as_str()));
        let all: Vec<_> = self.copied().into_iter().chain(ours).collect();
        let known: Vec<&String> = all.iter().map(|(field, _)| field.name()).collect();
        let named = options.columns.iter().flatten().map(String::as_str);
        for (at, label) in options.label.iter().enumerate() {
            let taken = [known[0], ROUND, ROW_ID]
                .into_iter()
                .chain(named.clone())
                .chain(options.label[..at].iter().map(String::as_str));
            if label.trim().is_empty() || taken.into_iter().any(|name| same_name(name, label)) {
                let problem =
                    format!("[[label]] {} is empty, or another column that goes out has its name", quote(label));
                return Err(Error::input(problem, "Give the label a name of its own."));
            }
        }
        if options.label.is_empty() && !options.choices.is_empty() {
            return Err(Error::input(
                "[[choices]] has nothing to work on",
                "Name the column to fill in with [[label]].",
            ));
        }
        let place = |name: &str| {
            let missing =
                Error::input("[[columns]] names a column that the selection does not keep", suggest(name, &known));
            position(&known, name).ok_or_else(|| self.name_source(missing.in_column(name)))
        };
        let mut places: Vec<usize> = match options.columns {
            Some(_) => [known[0].as_str()]
                .into_iter()
                .chain(named.filter(|name| !same_name(name, ROUND)))
                .chain([ROUND])
                .map(place)
                .collect::<Result<_>>()?,
            None => (0..all.len()).collect(),
        };
        let replaced =
            names(places.extract_if(.., |&mut at| position(&options.label, known[at]).is_some()).map(|at| known[at]));
        notices.extend(
            (!replaced.is_empty())
                .then(|| format!("The pool's own {replaced} does not go out, as it has the label's name.")),
        );
        let is_shown = |score: &&String| places.iter().any(|&at| same_name(known[at], score));
        let scores = names(self.meta.score_columns.iter().filter(is_shown));
        if !scores.is_empty() && options.columns.is_none() && !options.label.is_empty() {
            notices.push(format!(
                "The labellers will see the model's {scores}, which can sway them. [[columns]] chooses what they see."
            ));
        }
        let mut seen = HashSet::new();
        Ok(places.into_iter().filter(|&at| seen.insert(at)).map(|at| all[at].clone()).collect())
    }
}

/// Says which columns have a cell that is too long for Excel.
fn overlong(columns: &Columns, format: ExportFormat) -> Result<Option<String>> {
    let outcome = match format {
        ExportFormat::Csv => "Excel spills the rest into new rows, so give its users an .xlsx export",
        ExportFormat::Xlsx => "The workbook holds only that much of each",
        _ => return Ok(None),
    };
    let mut long = Vec::new();
    for (field, array) in columns {
        let is_long = |text: &String| text.len() > CELL_CHARACTERS && text.encode_utf16().count() > CELL_CHARACTERS;
        long.extend(texts(array)?.iter().flatten().any(is_long).then(|| field.name()));
    }
    let limit = grouped(CELL_CHARACTERS as u64);
    if format == ExportFormat::Xlsx && long.first() == Some(&columns[0].0.name()) {
        return Err(Error::input(format!("an id has more than a cell's {limit} characters"), "Export JSON Lines.")
            .in_column(long[0]));
    }
    Ok((!long.is_empty())
        .then(|| format!("Some cells of {} have more than {limit} characters. {outcome}.", names(long))))
}
