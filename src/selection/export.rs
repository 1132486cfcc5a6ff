//! Hands the selected rows out for labelling, as CSV, JSON Lines or Label Studio tasks.

use std::path::Path;

use arrow_array::{ArrayRef, RecordBatch, UInt32Array};
use arrow_schema::{DataType, Field};
use serde_json::{Map, Value, json};

use super::{Selection, Status};
use crate::output::Draft;
use crate::pool::columns::Kind;
use crate::pool::ids::texts;
use crate::records::index::Index;
use crate::records::{ROW_ID, Request};
use crate::text::decode::TextFile;
use crate::text::sheet::Sheet;
use crate::text::{TextFormat, number, trim};
use crate::words::names;
use crate::{Error, Result};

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

/// What to export, and how.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ExportOptions {
    /// The kind of file.
    pub format: ExportFormat,
    /// Only the rows that this round added.
    pub round: Option<i32>,
    /// Replace a file even if it has columns that someone added, such as labels.
    pub force: bool,
}

impl Selection {
    /// Writes the rows that need a label, in the selection's order, and returns how many they are.
    /// Rows that have left the pool or were skipped are not among them.
    pub fn export(&self, out: impl AsRef<Path>, options: &ExportOptions) -> Result<usize> {
        let (out, last) = (out.as_ref(), self.meta.summary.round);
        if let Some(round) = options.round.filter(|round| !(1..=last).contains(round)) {
            return Err(self.blame(Error::input(
                format!("there is no round {round}"),
                format!("Give a round from 1 to {last}, or latest."),
            )));
        }
        let wanted = |&row: &u32| {
            self.rows.statuses[row as usize] == Status::Active
                && options.round.is_none_or(|round| round == self.rows.rounds[row as usize])
        };
        let rows = UInt32Array::from_iter_values((0..self.ids.len() as u32).filter(wanted));
        let columns = self.copied().into_iter().chain(self.rows.columns().take(2));
        let columns = columns
            .map(|(field, array)| Ok((field, arrow_select::take::take(&array, &rows, None)?)))
            .collect::<Result<Vec<_>>>()?;
        super::spare_selection(out)?;
        let mut draft = Draft::new(out)?;
        if !options.force {
            refuse_added_columns(out, &columns)?;
            self.refuse_filled_cells(out)?;
        }
        let bytes = match options.format {
            ExportFormat::Csv => csv(&columns)?,
            ExportFormat::Jsonl => objects(&columns)?
                .into_iter()
                .flat_map(|object| format!("{}\n", Value::Object(object)).into_bytes())
                .collect(),
            ExportFormat::LabelStudio => {
                let tasks = objects(&columns)?
                    .into_iter()
                    .zip(rows.values())
                    .map(|(object, &row)| task(object, &self.ids[row as usize]));
                format!("{:#}\n", Value::from_iter(tasks)).into_bytes()
            }
        };
        draft.write(&bytes)?;
        draft.commit().map(|()| rows.len())
    }

    /// Labels may also have been typed into a column that went out empty.
    fn refuse_filled_cells(&self, out: &Path) -> Result<()> {
        let index = Index::new(&self.ids, self.has_whole_ids());
        for (field, array) in self.copied().into_iter().skip(1).filter(|_| out.is_file()) {
            let empty: Vec<bool> = texts(&array)?
                .iter()
                .map(|text| text.as_deref().is_none_or(|text| ["", "NaN"].contains(&text)))
                .collect();
            let mut filled = None;
            if empty.contains(&true) {
                // A file that cannot be read as labels holds none.
                let _ = Request { columns: &[&self.meta.id, field.name()], required: 2, keyed: true }.read(
                    out,
                    &TextFormat::default(),
                    |line, cells| {
                        let typed =
                            !["", "NaN"].contains(&cells[1]) && index.find(cells[0]).is_some_and(|row| empty[row]);
                        filled = filled.or(typed.then_some(line));
                        Ok(())
                    },
                );
            }
            if let Some(line) = filled {
                let error = Error::input(
                    "a cell that went out empty has been filled in, perhaps with a label",
                    "Write to another file, or add --force to replace it.",
                );
                return Err(error.in_file(out).at_line(line).in_column(field.name()));
            }
        }
        Ok(())
    }
}

/// A scheduled export must not write over the file that people have been typing labels into.
fn refuse_added_columns(out: &Path, columns: &[(Field, ArrayRef)]) -> Result<()> {
    let Ok(file) = TextFile::open(out, &TextFormat::default()) else { return Ok(()) };
    let mut start = String::new();
    let _ = std::io::BufRead::read_line(&mut std::io::Read::take(file.reader()?, 1 << 20), &mut start);
    let header = match serde_json::from_str::<Value>(&start) {
        Ok(Value::Object(object)) => object.keys().cloned().collect(),
        Ok(Value::Array(tasks)) if tasks.iter().any(|task| task.get("annotations").is_some()) => {
            vec![columns[0].0.name().clone(), "annotations".into()]
        }
        _ => Sheet::open(&file, &[columns[0].0.name()]).map(|sheet| sheet.header).unwrap_or_default(),
    };
    let ours = |name: &String, field: &Field| {
        crate::text::same_name(name.trim_start_matches('\''), field.name().trim_start_matches('\''))
    };
    let added = names(header.iter().filter(|name| !columns.iter().any(|(field, _)| ours(name, field))));
    if added.is_empty() || !header.iter().any(|name| ours(name, &columns[0].0)) {
        return Ok(());
    }
    let problem = format!("the file has columns that this export would not write, and they may hold labels: {added}");
    Err(Error::input(problem, "Write to another file, or add --force to replace it.").in_file(out))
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
    // Every cell with text is quoted: where Excel splits at semicolons, one inside a cell could start a formula.
    let mut writer = csv::WriterBuilder::new()
        .terminator(csv::Terminator::CRLF)
        .quote_style(csv::QuoteStyle::NonNumeric)
        .from_writer("\u{feff}".as_bytes().to_vec());
    let written = writer.write_record(columns.iter().map(|(field, _)| inert(field.name().clone()))).and_then(|()| {
        (0..cells[0].len()).try_for_each(|row| writer.write_record(cells.iter().map(|column| &column[row])))
    });
    Ok(written.ok().and_then(|()| writer.into_inner().ok()).expect("writing to memory does not fail"))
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
            writer
                .write(&RecordBatch::try_from_iter([("value", array.clone())]).ok()?)
                .and_then(|()| writer.finish())
                .ok()?;
            Some(
                serde_json::from_slice::<Vec<Value>>(&writer.into_inner())
                    .ok()?
                    .into_iter()
                    .map(|mut row| row["value"].take())
                    .collect(),
            )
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
        data.insert(format!("pool_{ROW_ID}"), own);
    }
    json!({ "data": data })
}
