//! Converts CSV, TSV, JSON Lines and Excel files to temporary Parquet, so that the rest of the code reads only one format. A
//! first pass over all files infers each column's type, and a second pass copies each file.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use arrow_array::RecordBatch;
use serde_json::Value;

use super::encode::Encoder;
use super::files::InputFile;
use super::infer::{CellCounts, InferredType, JsonType, is_infinite, to_array};
use super::part::{Part, Typo};
use super::zones::Offsets;
use crate::error::{Error, Result};
use crate::io::store::{Draft, Memory, Object};
use crate::io::text::decode::TextFile;
use crate::io::text::json::JsonTable;
use crate::io::text::sheet::Sheet;
use crate::io::text::{TextFormat, number, same_name};
use crate::io::workbook;
use crate::notice::{self, Notice};
use crate::words::quote;

/// Cells are buffered until they take this many bytes, and are then encoded as one batch.
const BATCH_BYTES: usize = 16 << 20;
/// A last CSV row whose first cell is one of these words, and which has an empty cell, is taken for the total row of a
/// spreadsheet.
const TOTAL_WORDS: [&str; 4] = ["total", "totals", "grand total", "sum"];

/// Visits each row of a table, with its line or row number and its cells.
type VisitCells<'a> = Box<dyn Fn(&mut dyn FnMut(u64, Vec<Value>) -> Result<()>) -> Result<()> + 'a>;

/// A table that another reader has opened, such as a sheet of a workbook.
pub(crate) struct CellTable<'a> {
    pub(crate) file: Object,
    pub(crate) header: Vec<String>,
    /// Whether a string is known to be text. Otherwise it may be a number, as in CSV.
    pub(crate) is_json: bool,
    pub(crate) has_semicolons: bool,
    pub(crate) rows: VisitCells<'a>,
}

impl CellTable<'_> {
    fn of_workbook(file: Object, notices: &mut Vec<Notice>) -> Result<Self> {
        let mut sheet = workbook::read_records(&file)?;
        notices.append(&mut sheet.notices);
        let (columns, path) = (sheet.used_columns(), file.path.clone());
        let header = columns.iter().map(|&column| sheet.header[column].clone()).collect();
        let rows: VisitCells<'_> = Box::new(move |visit| {
            sheet.rows(&columns).try_for_each(|(row, cells)| {
                for (cell, &column) in cells.iter().zip(&columns) {
                    let locate = |error: Error| error.in_file(&path).in_sheet(Some(&sheet.name)).at_row(row);
                    workbook::check_calculated(cell).map_err(|error| locate(error).in_column(&sheet.header[column]))?;
                }
                visit(row, cells)
            })
        });
        Ok(Self { file, header, is_json: false, has_semicolons: false, rows })
    }
}

enum PoolTextFile<'a> {
    /// A CSV or TSV file.
    Sheet(Sheet),
    /// A JSON file, and the indices of the keys that become columns. A key that holds a nested object is replaced by
    /// the keys of that object, unless it holds something else in some rows.
    Json(JsonTable, Vec<usize>),
    Cells(CellTable<'a>),
}

/// A JSON value as a cell. A string is of this type.
fn cell(value: &Value, string: JsonType) -> (String, JsonType) {
    match value {
        Value::Null => (String::new(), if string == JsonType::Text { JsonType::Value } else { string }),
        Value::String(text) => (text.clone(), string),
        other => (other.to_string(), JsonType::Value),
    }
}

impl PoolTextFile<'_> {
    fn open(path: &Path, format: &TextFormat, notices: &mut Vec<Notice>) -> Result<Self> {
        let object = Object::open(path)?;
        if workbook::is_zip(&object)? {
            return CellTable::of_workbook(object, notices).map(Self::Cells);
        }
        let text = TextFile::of(object, format)?;
        if !JsonTable::is_in(&text)? {
            return Ok(Self::Sheet(Sheet::open(text, &["id"])?));
        }
        let json = JsonTable::open(text, |object| vec![object])?;
        let objects: HashSet<&[String]> = json.paths.iter().map(|path| &path[..path.len() - 1]).collect();
        let (mut leaves, mut pure): (Vec<usize>, Vec<usize>) =
            (0..json.paths.len()).partition(|&at| !objects.contains(&json.paths[at][..]));
        let mut mixed = Vec::new();
        if !pure.is_empty() {
            json.each(|_, row| {
                mixed.extend(pure.extract_if(.., |at| !matches!(json.value(row, *at), Value::Null | Value::Object(_))));
                Ok(())
            })?;
        }
        leaves.extend(&mixed);
        leaves.retain(|&at| !mixed.iter().any(|&outer| outer != at && json.paths[at].starts_with(&json.paths[outer])));
        leaves.sort_unstable();
        if leaves.is_empty() {
            return Err(Error::input("there are no rows", "Give a pool with at least one row.").in_file(path));
        }
        Ok(Self::Json(json, leaves))
    }

    fn file(&self) -> &Object {
        match self {
            Self::Sheet(sheet) => &sheet.file.object,
            Self::Json(json, _) => &json.file.object,
            Self::Cells(table) => &table.file,
        }
    }

    /// The header, in which the second column named `x` is `x.1`, as in pandas.
    fn names(&self) -> Vec<String> {
        let mut seen = HashMap::<String, usize>::new();
        let numbered = |name: String| match *seen.entry(name.clone()).and_modify(|count| *count += 1).or_default() {
            0 => name,
            earlier => format!("{name}.{earlier}"),
        };
        self.header().into_iter().map(numbered).collect()
    }

    /// The header, with unnamed columns named as pandas names them.
    fn header(&self) -> Vec<String> {
        let named =
            |(at, name): (usize, &String)| if name.is_empty() { format!("Unnamed: {at}") } else { name.clone() };
        match self {
            Self::Sheet(sheet) => sheet.header.iter().enumerate().map(named).collect(),
            Self::Json(json, leaves) => leaves.iter().map(|&at| json.paths[at].join(".")).collect(),
            Self::Cells(table) => table.header.iter().enumerate().map(named).collect(),
        }
    }

    /// Calls `visit` with the line number, the cells and the JSON types of each row.
    fn rows(&self, mut visit: impl FnMut(u64, &[&str], &[JsonType]) -> Result<()>) -> Result<()> {
        let mut visit_typed = |line: u64, (cells, stored): (Vec<String>, Vec<JsonType>)| {
            visit(line, &cells.iter().map(String::as_str).collect::<Vec<_>>(), &stored)
        };
        match self {
            Self::Sheet(sheet) => {
                let untyped = vec![JsonType::Untyped; sheet.header.len()];
                sheet.rows(false, |line, cells| visit(line, cells, &untyped))
            }
            Self::Json(json, leaves) => json.each(|line, row| {
                visit_typed(line, leaves.iter().map(|&at| cell(json.value(row, at), JsonType::Text)).unzip())
            }),
            Self::Cells(table) => {
                let string = if table.is_json { JsonType::Text } else { JsonType::Untyped };
                (table.rows)(&mut |line, values| {
                    visit_typed(line, values.iter().map(|value| cell(value, string)).unzip())
                })
            }
        }
    }

    /// Adds the cells of this file, which is number `index` among the text files, to the counts of their columns.
    fn tally(&self, index: usize, tallies: &mut HashMap<String, CellCounts>) -> Result<()> {
        let (names, mut total) = (self.names(), None);
        let mut counts: Vec<CellCounts> =
            names.iter().map(|name| tallies.remove(name).unwrap_or(CellCounts::starting_in(index))).collect();
        self.rows(|line, cells, stored| {
            let is_total = TOTAL_WORDS.iter().any(|word| cells[0].trim_end_matches(':').eq_ignore_ascii_case(word));
            total = (is_total && cells.contains(&"") && stored[0] == JsonType::Untyped).then_some(line);
            counts.iter_mut().zip(cells).zip(stored).for_each(|((tally, cell), &stored)| tally.add(line, cell, stored));
            Ok(())
        })?;
        tallies.extend(names.into_iter().zip(counts));
        let Some(line) = total else { return Ok(()) };
        let error = Error::input("the last row looks like a total, not a record", "Remove it.");
        Err(error.in_file(&self.file().path).at_line(line))
    }
}

/// Converts the files, giving a column the same type in all of them.
pub(super) fn convert(files: Vec<InputFile>, format: &TextFormat, notices: &mut Vec<Notice>) -> Result<Vec<Part>> {
    let sources = files.iter().map(|file| PoolTextFile::open(&file.path, format, notices)).collect::<Result<_>>()?;
    convert_sources(files, sources, "id", format, notices)
}

/// Like [`convert`], for tables that are already open. `id` names their id column.
pub(super) fn convert_cells(
    tables: Vec<CellTable<'_>>,
    id: &str,
    format: &TextFormat,
    notices: &mut Vec<Notice>,
) -> Result<Vec<Part>> {
    let files = tables.iter().map(|table| InputFile::named(&table.file.path)).collect();
    convert_sources(files, tables.into_iter().map(PoolTextFile::Cells).collect(), id, format, notices)
}

fn convert_sources(
    files: Vec<InputFile>,
    sources: Vec<PoolTextFile<'_>>,
    id: &str,
    format: &TextFormat,
    notices: &mut Vec<Notice>,
) -> Result<Vec<Part>> {
    let (mut tallies, mut semicolons) = (HashMap::new(), false);
    for (index, source) in sources.iter().enumerate() {
        source.tally(index, &mut tallies)?;
        match source {
            PoolTextFile::Sheet(sheet) => {
                notices.extend_from_slice(&sheet.notices);
                semicolons |= sheet.separator == b';';
            }
            PoolTextFile::Json(json, _) => notices.extend(json.file.notice.clone()),
            PoolTextFile::Cells(table) => semicolons |= table.has_semicolons,
        }
    }
    // A column whose own decimal mark is ambiguous takes the mark of the other numeric columns, if they agree.
    let shown: Vec<char> = tallies
        .values()
        .filter(|tally| tally.is_numeric())
        .filter_map(|tally| tally.marks.shown().filter(|&mark| !tally.marks.contradict(mark)))
        .collect();
    let elsewhere = shown.first().copied().filter(|first| shown.iter().all(|mark| mark == first));
    let column = |name: String| {
        let tally = &tallies[&name];
        let kind = tally.infer(same_name(&name, id), || tally.marks.settle(format, elsewhere, semicolons).ok());
        (kind, tally.has_typos(), name)
    };
    let (mut parts, memory) = (Vec::new(), Memory::default());
    for (index, (file, source)) in files.into_iter().zip(&sources).enumerate() {
        let columns = Vec::from_iter(source.names().into_iter().map(column));
        let mut draft = Draft::in_memory(&memory, &file.path)?;
        let typos = copy(source, &columns, &mut draft)?;
        let mut part = Part::of_parquet(file, draft.into_object()?, source.file().clone())?;
        part.typos = typos;
        part.repeated_names =
            source.header().into_iter().zip(source.names()).filter(|it| it.0 != it.1).map(|it| it.0).collect();
        let quoted = columns.iter().filter(|column| column.0 == InferredType::QuotedNumber);
        part.quoted_numbers = quoted.map(|column| column.2.clone()).collect();
        for (kind, _, name) in columns.into_iter().filter(|(_, _, name)| tallies[name].file == index) {
            if let Some((line, problem)) =
                tallies[&name].marks.doubt().filter(|_| kind == InferredType::UnclearNumber(None))
            {
                part.typos.push(Typo { column: name.clone(), line, problem, remedy: Some(number::GIVE_THE_MARK) });
            }
            if kind == InferredType::IsoTime(Offsets::Mixed) {
                notices.push(notice::pool::mixed_offsets(&part.file.path, &name));
            }
            let Some(cell) = tallies[&name].unclear_date() else { continue };
            notices.push(notice::pool::ambiguous_dates(&part.file.path, &name, cell));
            part.unclear_dates.push(name);
        }
        parts.push(part);
    }
    Ok(parts)
}

/// Writes the file to `draft` as Parquet. `columns` holds each column's type, whether to look for a typo in it, and its
/// name. Returns the first typo in each such column. A *typo* is a cell that is not a number in a column of mostly
/// numbers.
fn copy(source: &PoolTextFile<'_>, columns: &[(InferredType, bool, String)], draft: &mut Draft) -> Result<Vec<Typo>> {
    let (path, mut held, mut bytes) = (&source.file().path, vec![Vec::new(); columns.len()], 0);
    let batch = |held: &mut Vec<Vec<String>>| {
        let arrays = columns
            .iter()
            .zip(held)
            .map(|((kind, _, name), cells)| (name, to_array(*kind, &std::mem::take(cells)), true));
        RecordBatch::try_from_iter_with_nullable(arrays)
    };
    let mut encoder = Encoder::new(path, batch(&mut held)?.schema(), draft.sink())?;
    let mut typos: Vec<Typo> = Vec::new();
    source.rows(|line, cells, _| {
        for (((kind, find_typos, name), held), &cell) in columns.iter().zip(&mut held).zip(cells) {
            let parses =
                |mark: char| number::is_missing(cell) || is_infinite(cell) || number::parse(cell, mark).is_some();
            let fault = match *kind {
                InferredType::UnclearNumber(Some(mark)) if !parses(mark) => Some((
                    "has a different decimal mark from the rest of the column",
                    Some("Write all its numbers the same way."),
                )),
                _ if *find_typos && !parses('.') && !parses(',') => {
                    Some(("is not a number, though most of the column is", None))
                }
                _ => None,
            };
            if let Some((problem, remedy)) = fault.filter(|_| typos.iter().all(|typo| typo.column != *name)) {
                typos.push(Typo { column: name.clone(), line, problem: format!("{} {problem}", quote(cell)), remedy });
            }
            bytes += size_of::<String>() + cell.len();
            held.push(cell.to_owned());
        }
        if bytes > BATCH_BYTES {
            bytes = 0;
            encoder.write(&batch(&mut held)?)?;
        }
        Ok(())
    })?;
    encoder.write(&batch(&mut held)?)?;
    encoder.finish().map(|()| typos)
}
