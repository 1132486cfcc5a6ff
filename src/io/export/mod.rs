//! Hands the selected rows out for labelling, as CSV, JSON Lines or Label Studio tasks.

mod untouched;

use std::path::Path;

use arrow_array::{ArrayRef, RecordBatch, UInt32Array};
use arrow_schema::{DataType, Field};
use serde_json::{Map, Value, json};

use crate::error::{Error, Result};
use crate::io::pool::columns::Kind;
use crate::io::pool::ids::texts;
use crate::io::records::{OWN_ROW_ID, ROW_ID};
use crate::io::selection::{Selection, rows};
use crate::io::store::Draft;
use crate::io::text::{number, trim};

const BOM: &str = "\u{feff}";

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
}

impl ExportFormat {
    /// The format that a file's name asks for: JSON Lines for `.jsonl`, Label Studio for `.json`, and else CSV.
    /// A name that promises a format which is not written is refused.
    pub fn for_path(path: impl AsRef<Path>) -> Result<Self> {
        let extension = path.as_ref().extension().unwrap_or_default().to_string_lossy().to_lowercase();
        match extension.as_str() {
            "jsonl" | "ndjson" => Ok(Self::Jsonl),
            "json" => Ok(Self::LabelStudio),
            "tsv" | "xls" | "xlsx" | "parquet" => {
                let problem = format!("export does not write .{extension} files");
                Err(Error::input(problem, "Name a .csv, .jsonl or .json file.").in_file(path.as_ref()))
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
    /// Replace a text file even if it is not an untouched export, and so may hold labels.
    pub force: bool,
}

impl Selection {
    /// Writes the rows that need a label, in the selection's order, and returns how many they are.
    /// Rows that have left the pool, were skipped or have a size of 0 are not among them.
    pub fn export(&self, out: impl AsRef<Path>, options: &ExportOptions) -> Result<usize> {
        let (out, last) = (out.as_ref(), self.meta.summary.round);
        if let Some(round) = options.round.filter(|round| !(1..=last).contains(round)) {
            return Err(self.name_source(Error::input(
                format!("there is no round {round}"),
                format!("Give a round from 1 to {last}, or latest."),
            )));
        }
        let wanted = |&row: &u32| {
            let unit = &self.sample.design.units[row as usize];
            unit.needs_label() && options.round.is_none_or(|round| round == unit.round)
        };
        let rows = UInt32Array::from_iter_values((0..self.ids().len() as u32).filter(wanted));
        let columns = self.copied().into_iter().chain(rows::columns(&self.sample).take(2));
        let columns = columns
            .map(|(field, array)| Ok((field, arrow_select::take::take(&array, &rows, None)?)))
            .collect::<Result<Vec<_>>>()?;
        crate::io::overwrite::refuse_overwriting_data(out, None)?;
        let mut draft = Draft::new(out)?;
        if !options.force {
            self.check_untouched(out)?;
        }
        let bytes = match options.format {
            ExportFormat::Csv => csv(&columns)?,
            ExportFormat::Jsonl => json_lines(objects(&columns)?.into_iter().map(Value::Object)),
            ExportFormat::LabelStudio => {
                let rows = objects(&columns)?.into_iter().zip(rows.values());
                json_list(rows.map(|(object, &row)| task(object, &self.ids()[row as usize])))
            }
        };
        draft.write(&bytes)?;
        draft.commit().map(|()| rows.len())
    }
}

fn csv(columns: &[(Field, ArrayRef)]) -> Result<Vec<u8>> {
    let mut cells = Vec::new();
    for (at, (field, array)) in columns.iter().enumerate() {
        let numeric = Kind::of(field.data_type()) == Kind::Number;
        let guard = |text: String| match at {
            0 if is_fragile(&text) => format!("'{text}"),
            1.. if !(numeric && text.parse::<f64>().is_ok_and(f64::is_finite)) => inert(text),
            _ => text,
        };
        cells.push(texts(array)?.into_iter().map(|text| guard(text.unwrap_or_default())).collect::<Vec<_>>());
    }
    let header: Vec<String> = columns.iter().map(|(field, _)| inert(field.name().clone())).collect();
    let rows = (0..cells[0].len()).map(|row| cells.iter_mut().map(|column| std::mem::take(&mut column[row])).collect());
    Ok(csv_bytes([header].into_iter().chain(rows)))
}

fn csv_bytes(rows: impl IntoIterator<Item: IntoIterator<Item: AsRef<[u8]>>>) -> Vec<u8> {
    // Every cell with text is quoted: where Excel splits at semicolons, one inside a cell could start a formula.
    let mut writer = csv::WriterBuilder::new()
        .terminator(csv::Terminator::CRLF)
        .quote_style(csv::QuoteStyle::NonNumeric)
        .from_writer(BOM.as_bytes().to_vec());
    let written = rows.into_iter().try_for_each(|row| writer.write_record(row));
    written.ok().and_then(|()| writer.into_inner().ok()).expect("rows of one width can be written to memory")
}

fn json_lines(rows: impl IntoIterator<Item = Value>) -> Vec<u8> {
    rows.into_iter().flat_map(|row| format!("{row}\n").into_bytes()).collect()
}

fn json_list(tasks: impl IntoIterator<Item = Value>) -> Vec<u8> {
    format!("{:#}\n", Value::from_iter(tasks)).into_bytes()
}

fn is_formula(text: &str) -> bool {
    text.starts_with(['\t', '\r', '\n']) || trim(text).starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
}

fn inert(text: String) -> String {
    if is_formula(&text) { format!("'{text}") } else { text }
}

/// Whether a spreadsheet might give this id back changed.
fn is_fragile(id: &str) -> bool {
    const MONTHS: [&str; 12] = [
        "january",
        "february",
        "march",
        "april",
        "may",
        "june",
        "july",
        "august",
        "september",
        "october",
        "november",
        "december",
    ];
    if number::plain_integer(id).is_some() {
        // From twelve digits on, Excel saves a number as 1.23457E+11.
        return id.len() > 11;
    }
    let letters: String = id.chars().filter(|c| c.is_alphabetic()).flat_map(char::to_lowercase).collect();
    let date_like = ["", "e", "am", "pm"].contains(&letters.as_str())
        || letters.len() >= 3 && MONTHS.iter().any(|month| month.starts_with(&letters));
    is_formula(id)
        || id.starts_with('\'')
        || trim(id) != id
        || number::flag(id).is_some()
        || date_like && id.contains(|c: char| c.is_ascii_digit())
}

/// A JSON object for each row. Decimals, and types that JSON has no form for, become text.
fn objects(columns: &[(Field, ArrayRef)]) -> Result<Vec<Map<String, Value>>> {
    let mut objects = vec![Map::new(); columns[0].1.len()];
    for (at, (field, array)) in columns.iter().enumerate() {
        let encoded = || -> Option<Vec<Value>> {
            let mut writer = arrow_json::ArrayWriter::new(Vec::new());
            writer.write(&RecordBatch::try_from_iter([("value", array.clone())]).ok()?).ok()?;
            writer.finish().ok()?;
            let rows: Vec<Value> = serde_json::from_slice(&writer.into_inner()).ok()?;
            Some(rows.into_iter().map(|mut row| row["value"].take()).collect())
        };
        let as_text =
            matches!(field.data_type(), DataType::Decimal64(..) | DataType::Decimal128(..) | DataType::Decimal256(..))
                || field.data_type().is_temporal()
                || at == 0 && !field.data_type().is_integer();
        let values = match (!as_text).then(encoded).flatten() {
            Some(values) => values,
            None => texts(array)?.into_iter().map(Value::from).collect(),
        };
        objects.iter_mut().zip(values).for_each(|(object, value)| drop(object.insert(field.name().clone(), value)));
    }
    Ok(objects)
}

fn task(mut data: Map<String, Value>, id: &str) -> Value {
    if let Some(own) = data.insert(ROW_ID.into(), id.into()) {
        data.insert(OWN_ROW_ID.into(), own);
    }
    json!({ "data": data })
}
