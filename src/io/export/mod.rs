//! Writes the selected rows to a file for labellers. This file chooses the columns, `pending` chooses the rows, and
//! each format has a writer of its own.
//!
//! Every writer takes a list of columns with the id first. The round number (`sample_round`) follows the columns that
//! were copied from the pool, and the empty label columns come last.
//!
//! The *pool* is the user's whole table, and a *selection* is the rows that were chosen from it for labelling. A
//! *round* is a run that added rows to the selection.

mod csv;
mod json;
mod options;
mod pending;
mod raters;
mod untouched;
mod workbook;

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use arrow_array::{ArrayRef, UInt32Array, new_null_array};
use arrow_schema::{DataType, Field};
use serde_json::Value;

pub use self::options::{ExportFormat, ExportOptions};
use self::workbook::MAX_CELL_CHARACTERS;
use crate::error::{Error, Result};
use crate::io::features::model_output::is_model_output;
use crate::io::overwrite::refuse_overwriting_data;
use crate::io::pool::ids::texts;
use crate::io::pool::pandas::readable;
use crate::io::records::key::{ARGILLA_ID, ROW_ID};
use crate::io::selection::Selection;
use crate::io::selection::rows::{self, ROUND};
use crate::io::store::{Condition, Draft, canonical};
use crate::io::text::{position, same_name};
use crate::notice::{self, Notice};
use crate::words::{grouped, names, quote, suggest};

/// An export that has been prepared in memory, and can be saved.
#[non_exhaustive]
pub struct Export<'a> {
    /// The number of exported rows. A row that goes to two raters counts twice.
    pub rows: usize,
    /// The contents of the file.
    pub bytes: Vec<u8>,
    /// Warnings to show to the user.
    pub notices: Vec<String>,
    /// The same notices, each with its code.
    pub typed_notices: Vec<Notice>,
    selection: &'a Selection,
    force: bool,
    /// The earlier exports whose rows were left out.
    earlier: Vec<PathBuf>,
}

impl Export<'_> {
    /// Writes the file atomically. Without `force`, it refuses to replace a file that may hold labels.
    pub fn save(&self, out: impl AsRef<Path>) -> Result<()> {
        refuse_overwriting_data(out.as_ref(), None)?;
        if self.earlier.iter().any(|file| canonical(file) == canonical(out.as_ref())) {
            let problem = "this file's rows were left out by [[except]], so replacing it would lose the record of them";
            return Err(Error::input(problem, "Write to another file.").in_file(out.as_ref()));
        }
        let mut draft = Draft::new(out.as_ref())?;
        let checked = if self.force { None } else { Some(self.selection.check_untouched(out.as_ref())?) };
        draft.write(&self.bytes)?;
        let condition = match &checked {
            None => Condition::Always,
            Some(version) => version.as_ref().map_or(Condition::Absent, Condition::Unchanged),
        };
        let raced = || {
            Error::system("another program saved the file while it was being replaced", "Run again.")
                .in_file(out.as_ref())
        };
        draft.commit_if(condition)?.then_some(()).ok_or_else(raced)
    }
}

impl Selection {
    /// Wraps the labelled rows and their design, as CSV. The selection's columns are taken at these `rows`, and the
    /// columns in `more` replace any of the same name.
    pub(crate) fn build_survey_export(
        &self,
        rows: &UInt32Array,
        more: Vec<(Field, ArrayRef)>,
        options: &ExportOptions,
        notices: Vec<Notice>,
    ) -> Result<Export<'_>> {
        let without_labels = ExportOptions { label: Vec::new(), ..options.clone() };
        let mut columns = self.shown_columns(&without_labels, &mut Vec::new())?;
        let is_replaced = |name: &str| name == rows::WEIGHT || more.iter().any(|own| same_name(own.0.name(), name));
        columns.retain(|(field, _)| !is_replaced(field.name()));
        let bytes = csv::write(&[take_rows(&columns, rows)?, more].concat())?;
        let (texts, force) = (notice::texts(&notices), options.force);
        Ok(Export {
            rows: rows.len(),
            bytes,
            notices: texts,
            typed_notices: notices,
            selection: self,
            force,
            earlier: Vec::new(),
        })
    }

    /// Builds the file for labellers. If its name `out` is known, that file does not count as an earlier export.
    pub(crate) fn build_export(&self, out: Option<&Path>, options: &ExportOptions) -> Result<Export<'_>> {
        let (mut notices, earlier) = (Vec::new(), pending::earlier_exports(&options.except, out)?);
        let shown = self.shown_columns(options, &mut notices)?;
        let units = self.rows_to_label(options, &earlier, &mut notices)?;
        let (rows, rater_column) = raters::deal_out(&units, options, self.meta.run.seed, &mut notices)?;
        let rows = UInt32Array::from(rows);
        let mut columns = take_rows(&shown, &rows)?;
        if let Some(column) = rater_column {
            let clashing = Vec::from_iter(
                columns.iter().map(|own| own.0.name().clone()).filter(|name| same_name(name, column.0.name())),
            );
            let renamed = rows::rename_clashes(&mut columns[1..], &Vec::from_iter(clashing.iter().map(String::as_str)));
            notices.extend(renamed.iter().map(|(old, new)| notice::select::column_renamed(old, new)));
            columns.insert(1, column);
        }
        // Label Studio keeps labels in annotations. An empty data field of the same name would be read as the label.
        let empty =
            |name: &String| (Field::new(name, DataType::Utf8, true), new_null_array(&DataType::Utf8, rows.len()));
        columns.extend(options.label.iter().filter(|_| options.format != ExportFormat::LabelStudio).map(empty));
        notices.extend(check_cell_lengths(&columns, options.format)?);
        notices.extend(out.and_then(|out| options.format.misleading_name(out)));
        let bytes = match options.format {
            ExportFormat::Csv => csv::write(&columns)?,
            ExportFormat::Xlsx => workbook::write(&columns, options.label.len(), &options.choices)?,
            ExportFormat::Jsonl => {
                let mut objects = json::objects(&columns)?;
                let ids = Vec::from_iter(rows.values().iter().map(|&row| &self.ids()[row as usize]));
                json::add_keys_for_tools(&mut objects, &ids, has_repeated_content(&shown)?);
                let has_other_id = columns[1..].iter().any(|(field, _)| field.name() == ARGILLA_ID);
                notices.extend(has_other_id.then(|| notice::export::other_id_column(&self.meta.id)));
                json::lines(objects.into_iter().map(Value::Object))
            }
            ExportFormat::LabelStudio => {
                let rows = json::objects(&columns)?.into_iter().zip(rows.values());
                json::list(rows.map(|(object, &row)| json::task(object, &self.ids()[row as usize])))
            }
        };
        Ok(Export {
            rows: rows.len(),
            bytes,
            notices: notice::texts(&notices),
            typed_notices: notices,
            selection: self,
            force: options.force,
            earlier,
        })
    }

    /// The id and the columns that labellers see. If rows were oversampled by a model's score, a row's sampling weight
    /// reveals that score, which could bias a labeller. So when the user lists the columns, the weight is included only
    /// if it is in that list. The list may also name any other `sample_` column.
    fn shown_columns(&self, options: &ExportOptions, notices: &mut Vec<Notice>) -> Result<Vec<(Field, ArrayRef)>> {
        let is_offered = |name: &str| options.columns.is_some() || [rows::WEIGHT, ROUND].contains(&name);
        let design_columns = rows::columns(&self.sample).filter(|(field, _)| is_offered(field.name()));
        let all: Vec<_> = self.copied().into_iter().chain(design_columns).collect();
        let known: Vec<&String> = all.iter().map(|(field, _)| field.name()).collect();
        let named = options.columns.iter().flatten().map(String::as_str);
        for (at, label) in options.label.iter().enumerate() {
            let taken = [known[0], ROUND, ROW_ID]
                .into_iter()
                .chain(named.clone())
                .chain(options.label[..at].iter().map(String::as_str));
            if label.trim().is_empty() || taken.into_iter().any(|name| same_name(name, label)) {
                let problem = format!("[[label]] {} is empty, or is the name of another exported column", quote(label));
                return Err(Error::input(problem, "Give the label a different name."));
            }
        }
        if options.label.is_empty() && !options.choices.is_empty() {
            return Err(Error::input("[[choices]] needs a label column", "Name the column to fill in with [[label]]."));
        }
        let index_of = |name: &str| {
            let missing =
                Error::input("[[columns]] names a column that the selection does not keep", suggest(name, &known));
            position(&known, name).ok_or_else(|| self.name_source(missing.in_column(name)))
        };
        let mut indices: Vec<usize> = match options.columns {
            Some(_) => [known[0].as_str()]
                .into_iter()
                .chain(named.filter(|name| !same_name(name, ROUND)))
                .chain([ROUND])
                .map(index_of)
                .collect::<Result<_>>()?,
            None => (0..all.len()).collect(),
        };
        let replaced =
            names(indices.extract_if(.., |&mut at| position(&options.label, known[at]).is_some()).map(|at| known[at]));
        notices.extend((!replaced.is_empty()).then(|| notice::export::label_replaces_column(&replaced)));
        if options.columns.is_none() {
            let is_judge = |at: usize| self.meta.pool.judge_columns.iter().any(|judge| holds(known[at], judge));
            let judges = names(
                indices
                    .extract_if(.., |&mut at| at > 0 && options.survey.is_none() && is_judge(at))
                    .map(|at| known[at]),
            );
            notices.extend((!judges.is_empty()).then(|| notice::judges::judges_not_exported(&judges)));
            let copied = indices.iter().filter(|&&at| at > 0 && !rows::NAMES.contains(&known[at].as_str()));
            let scores = names(copied.filter(|&&at| self.is_from_model(known[at], &all[at].1)).map(|&at| known[at]));
            notices.extend((!scores.is_empty()).then(|| notice::export::scores_shown(&scores)));
        }
        let mut seen = HashSet::new();
        Ok(indices.into_iter().filter(|&at| seen.insert(at)).map(|at| all[at].clone()).collect())
    }

    /// Whether a column holds a model's output: a run used it or one of its fields as a score, or it looks like one.
    fn is_from_model(&self, name: &str, array: &ArrayRef) -> bool {
        self.meta.pool.scores.iter().any(|score| holds(name, &score.column)) || is_model_output(name, array)
    }
}

/// Whether the column `name` is the `other` one, or is a struct that has it as a field.
fn holds(name: &str, other: &str) -> bool {
    same_name(name, other) || other.strip_prefix(name).is_some_and(|rest| rest.starts_with('.'))
}

fn take_rows(columns: &[(Field, ArrayRef)], rows: &UInt32Array) -> Result<Vec<(Field, ArrayRef)>> {
    columns.iter().map(|(field, array)| Ok(readable(field, &arrow_select::take::take(array, rows, None)?))).collect()
}

/// Whether two selected rows have the same text, image or HTML. Rows of earlier exports count, since Prodigy remembers them.
fn has_repeated_content(columns: &[(Field, ArrayRef)]) -> Result<bool> {
    let mut is_repeated = false;
    for (_, array) in columns.iter().filter(|(field, _)| json::PRODIGY_CONTENT.contains(&field.name().as_str())) {
        is_repeated |= HashSet::<_>::from_iter(texts(array)?).len() < array.len();
    }
    Ok(is_repeated)
}

/// Returns a notice if a column has text that is too long for a cell of Excel. A workbook would truncate such text, so
/// there an id that is too long is an error.
fn check_cell_lengths(columns: &[(Field, ArrayRef)], format: ExportFormat) -> Result<Option<Notice>> {
    let notice = match format {
        ExportFormat::Csv => notice::export::cells_too_long_for_excel,
        ExportFormat::Xlsx => notice::export::cells_truncated,
        _ => return Ok(None),
    };
    let mut long = Vec::new();
    for (field, array) in columns {
        long.extend(texts(array)?.iter().flatten().any(|text| workbook::is_too_long(text)).then(|| field.name()));
    }
    if format == ExportFormat::Xlsx && long.first() == Some(&columns[0].0.name()) {
        let problem = format!(
            "an id has more than {} characters, the limit of a workbook cell",
            grouped(MAX_CELL_CHARACTERS as u64)
        );
        return Err(Error::input(problem, "Export JSON Lines.").in_column(long[0]));
    }
    Ok((!long.is_empty()).then(|| notice(&names(long), MAX_CELL_CHARACTERS)))
}
