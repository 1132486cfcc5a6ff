//! Reads tables from Excel workbooks (`.xlsx`).
//!
//! A workbook is a zip archive, and a small one can unpack to a huge size. So both the unpacked size and the memory
//! for the cells are limited to [`limits::WORKBOOK_BYTES`].

use std::collections::BTreeMap;
use std::io::{self, Cursor, Read};

use bytes::Bytes;
use calamine::{DataRef, Dimensions, Reader, SheetType, SheetVisible, Xlsx, XlsxError};
use serde_json::Value;
use zip::ZipArchive;

use crate::error::{Error, Result};
use crate::io::store::{Object, caught};
use crate::io::text::json::to_text;
use crate::io::text::{header, trim};
use crate::limits;
use crate::notice::{self, Notice};
use crate::words::quote;

/// The number of columns in an Excel sheet. A damaged file may have cells further right, which are ignored.
const MAX_COLUMNS: u32 = 16_384;
/// The bytes that a cell counts for in addition to its text, so that cells without text count towards the limit too.
const CELL_BYTES: u64 = 32;
/// The number of significant digits that Excel keeps.
pub(crate) const DIGITS: usize = 15;

/// The placeholder for a formula whose result no spreadsheet program has calculated yet.
const UNCALCULATED: &str = "#UNCALCULATED!";
/// Beside a pool's sheet, a workbook may have notes and summaries with up to this share of its rows.
const MAX_NOTES_SHARE: f64 = 0.1;

/// The non-empty cells of a sheet, keyed by row and then by column. Both are counted from 0.
type SheetCells = BTreeMap<u32, BTreeMap<u32, Value>>;

/// The table in one sheet of a workbook.
pub(crate) struct SheetTable {
    pub(crate) name: String,
    pub(crate) header: Vec<String>,
    /// The rows below the header, without any repeats of the header.
    cells: SheetCells,
    pub(crate) notices: Vec<Notice>,
    hidden: bool,
}

pub(crate) fn is_zip(object: &Object) -> Result<bool> {
    Ok(object.head(4)? == b"PK\x03\x04"[..])
}

fn too_large() -> Error {
    let problem = format!("the workbook unpacks to more than {} MiB", limits::WORKBOOK_BYTES >> 20);
    Error::input(problem, "Remove pictures and other sheets, or save the sheet as CSV.")
}

fn unreadable(cause: String) -> Error {
    Error::input(format!("the file is not a complete .xlsx workbook ({cause})"), "Save it as .xlsx or as UTF-8 CSV.")
}

/// Returns the sheets that have all the `needed` columns, each of which is given by the names that it may have. Hidden
/// sheets are used only if no visible sheet has the columns.
///
/// If no sheet has them all, the one with the most is returned, so that the caller can report which column is missing.
/// An empty workbook gives none.
pub(crate) fn read(object: &Object, needed: &[&[&str]]) -> Result<Vec<SheetTable>> {
    let mut sheets = all_sheets(object, &needed.concat()).map_err(|error| error.in_file(&object.path))?;
    let has_column = |sheet: &SheetTable, names: &[&str]| header::count_names(&sheet.header, names) > 0;
    let found = |sheet: &SheetTable| needed.iter().filter(|names| has_column(sheet, names)).count();
    let rank = |sheet: &SheetTable| (found(sheet), !sheet.hidden);
    let Some(best @ (max_found, is_visible)) = sheets.iter().map(rank).max() else { return Ok(sheets) };
    let names = |include: &dyn Fn(&SheetTable) -> bool| -> Vec<String> {
        sheets.iter().filter(|sheet| include(sheet)).map(|sheet| sheet.name.clone()).collect()
    };
    let chosen = names(&|sheet| rank(sheet) == best && max_found == needed.len());
    let hidden = names(&|sheet| is_visible && rank(sheet) == (max_found, false));
    let incomplete = names(&|sheet| !sheet.hidden && found(sheet) < max_found && has_column(sheet, needed[0]));
    sheets.retain(|sheet| rank(sheet) == best);
    sheets.truncate(chosen.len().max(1));
    let (path, last, notices) = (&object.path.display(), needed[needed.len() - 1][0], &mut sheets[0].notices);
    notices.extend((chosen.len() > 1).then(|| notice::labels::several_sheets_read(path, &chosen)));
    notices.extend((!hidden.is_empty()).then(|| notice::labels::hidden_sheets_skipped(path, &hidden)));
    notices
        .extend((!incomplete.is_empty()).then(|| notice::labels::incomplete_sheets_skipped(path, &incomplete, last)));
    Ok(sheets)
}

/// Returns the sheet that holds the records to select from: the longest visible one. Fails if another might hold records too.
pub(crate) fn read_records(object: &Object) -> Result<SheetTable> {
    let refuse = |problem: String, remedy: &str| Err(Error::input(problem, remedy).in_file(&object.path));
    let mut sheets = all_sheets(object, &["id"]).map_err(|error| error.in_file(&object.path))?;
    sheets.sort_by_key(|sheet| (!sheet.hidden, sheet.cells.len()));
    let Some(mut main) = sheets.pop() else {
        return refuse("there are no rows".into(), "Give a pool with at least one row.");
    };
    let is_rival = |sheet: &&SheetTable| {
        let is_long = sheet.cells.len() as f64 > MAX_NOTES_SHARE * main.cells.len() as f64;
        sheet.hidden == main.hidden && (is_long || sheet.header == main.header && !sheet.cells.is_empty())
    };
    if let Some(rival) = sheets.iter().find(is_rival) {
        let problem = format!("the sheets {} and {} could both hold the pool", quote(&main.name), quote(&rival.name));
        return refuse(problem, "Hide all but one of the sheets, or save each one that belongs to the pool as CSV.");
    }
    let others = Vec::from_iter(sheets.iter().map(|sheet| &sheet.name));
    main.notices
        .extend((!others.is_empty()).then(|| notice::pool::other_sheets_skipped(&object.path, &main.name, &others)));
    Ok(main)
}

/// Fails if a cell holds a formula whose result is not stored.
pub(crate) fn check_calculated(cell: &Value) -> Result<()> {
    let remedy = "Open the workbook in a spreadsheet, and save it.";
    if cell == UNCALCULATED {
        Err(Error::input("the cell holds a formula that has not been calculated", remedy))
    } else {
        Ok(())
    }
}

/// Reads every worksheet that is not empty. `expected` holds column names that identify a header row.
fn all_sheets(object: &Object, expected: &[&str]) -> Result<Vec<SheetTable>> {
    if object.size > limits::WORKBOOK_BYTES {
        return Err(too_large());
    }
    let bytes = object.bytes()?;
    let wants_recalculation = caught(|| check_archive(&bytes)).map_err(unreadable)?.ok_or_else(too_large)?;
    let mut book = caught(|| Xlsx::new(Cursor::new(bytes))).map_err(unreadable)?;
    let (mut tables, mut bytes_left) = (Vec::new(), limits::WORKBOOK_BYTES);
    for sheet in book.sheets_metadata().to_vec().into_iter().filter(|sheet| sheet.typ == SheetType::WorkSheet) {
        let merged = caught(|| book.merge_cells_by_sheet_name(&sheet.name)).map_err(unreadable)?;
        let cells = caught(|| read_cells(&mut book, &sheet.name, &merged, wants_recalculation, &mut bytes_left));
        let cells = cells.map_err(unreadable)?.ok_or_else(too_large)?;
        tables.extend(SheetTable::new(
            sheet.name,
            sheet.visible != SheetVisible::Visible,
            cells,
            &merged,
            expected,
            object,
        ));
    }
    Ok(tables)
}

/// Unpacks every member of the archive to measure it, because the sizes that a zip file declares may be false.
///
/// Returns `None` if the total is over the limit. Otherwise it returns whether the workbook asks to be recalculated
/// when it is opened. Libraries that write formulas without evaluating them set that flag.
fn check_archive(bytes: &Bytes) -> io::Result<Option<bool>> {
    let (mut archive, mut bytes_left) = (ZipArchive::new(Cursor::new(bytes))?, limits::WORKBOOK_BYTES);
    let mut wants_recalculation = false;
    for index in 0..archive.len() {
        let (mut member, mut xml) = (archive.by_index(index)?.take(bytes_left + 1), Vec::new());
        if member.get_ref().name_raw().ends_with(b"/workbook.xml") {
            member.read_to_end(&mut xml)?;
            wants_recalculation = String::from_utf8_lossy(&xml).contains("fullCalcOnLoad=\"1\"");
        }
        let size = xml.len() as u64 + io::copy(&mut member, &mut io::sink())?;
        let Some(left) = bytes_left.checked_sub(size) else { return Ok(None) };
        bytes_left = left;
    }
    Ok(Some(wants_recalculation))
}

/// Reads a sheet's non-empty cells, and subtracts their size from `bytes_left`. Returns `None` if they do not fit.
fn read_cells(
    book: &mut Xlsx<Cursor<Bytes>>,
    sheet: &str,
    merged: &[Dimensions],
    wants_recalculation: bool,
    bytes_left: &mut u64,
) -> std::result::Result<Option<SheetCells>, XlsxError> {
    let (mut cells, mut formulas) = (SheetCells::new(), Vec::new());
    let mut put = |cells: &mut SheetCells, (row, column): (u32, u32), value: Value| {
        *bytes_left = bytes_left.checked_sub(CELL_BYTES + value.as_str().map_or(0, str::len) as u64)?;
        cells.entry(row).or_default().insert(column, value);
        Some(())
    };
    let (mut reader, mut is_calculated) = (book.worksheet_cells_reader(sheet)?, !wants_recalculation);
    while let Some(cell) = reader.next_cell_with_formula_metadata()? {
        let value = match (&cell.value, &cell.formula) {
            (DataRef::Empty, Some(_)) => UNCALCULATED.into(),
            (stored, _) => json_value(stored),
        };
        if cell.formula.is_some() {
            // A library that cannot evaluate formulas stores 0 as every result. Any other result shows that the
            // sheet has been calculated.
            is_calculated |= value != "0" && value != 0 && value != UNCALCULATED;
            formulas.push(cell.pos);
        }
        if !value.is_null() && put(&mut cells, cell.pos, value).is_none() {
            return Ok(None);
        }
    }
    let marked =
        formulas.into_iter().filter(|_| !is_calculated).try_for_each(|at| put(&mut cells, at, UNCALCULATED.into()));
    // The value of a cell that is merged over several rows applies to each of those rows.
    let copied = merged.iter().try_for_each(|&Dimensions { start, end }| {
        let Some(value) = cells.get(&start.0).and_then(|row| row.get(&start.1)).cloned() else { return Some(()) };
        (start.0..=end.0).try_for_each(|row| put(&mut cells, (row, start.1), value.clone()))
    });
    Ok(marked.and(copied).map(|()| cells))
}

/// Converts a cell to JSON. A whole number has no decimals, and a date becomes text such as `2024-03-04`.
fn json_value(cell: &DataRef<'_>) -> Value {
    let trimmed = |text: &str| Some(trim(text)).filter(|text| !text.is_empty()).into();
    match *cell {
        DataRef::Empty => Value::Null,
        DataRef::Bool(flag) => flag.into(),
        DataRef::Int(whole) => whole.into(),
        DataRef::Float(number) if number.fract() == 0.0 && number.abs() < 2f64.powi(53) => (number as i64).into(),
        // From 2⁵³ up, a float may have lost its last digits. They are replaced by zeros, as Excel shows them, so that
        // the number is recognised as a rounded id instead of being taken for the id of another row.
        DataRef::Float(number) if number.abs() >= 2f64.powi(53) => {
            format!("{number:.0$e}", DIGITS - 1).parse().unwrap_or(number).to_string().into()
        }
        DataRef::Float(number) => Some(Value::from(number)).filter(Value::is_number).unwrap_or("#NUM!".into()),
        DataRef::SharedString(text) => trimmed(text),
        DataRef::String(ref text) | DataRef::DateTimeIso(ref text) | DataRef::DurationIso(ref text) => trimmed(text),
        // A time without a date is stored as a fraction of a day.
        DataRef::DateTime(moment) if moment.is_duration() || moment.as_f64() < 1.0 => clock(moment.as_f64()),
        DataRef::DateTime(moment) => match moment.as_datetime() {
            Some(moment) => moment.to_string().trim_end_matches(" 00:00:00").into(),
            None => moment.as_f64().into(),
        },
        DataRef::Error(ref failure) => failure.to_string().into(),
    }
}

/// Formats a number of days as hours, minutes and seconds, such as `0:03:20`. A negative one stays a number.
fn clock(days: f64) -> Value {
    let milliseconds = (days * 86_400_000.0).round() as u64;
    let (minutes, seconds) = (milliseconds / 60_000, (milliseconds % 60_000) as f64 / 1000.0);
    let padding = if seconds < 10.0 { "0" } else { "" };
    if days < 0.0 { days.into() } else { format!("{}:{:02}:{padding}{seconds}", minutes / 60, minutes % 60).into() }
}

impl SheetTable {
    /// Finds the header among the first rows, and keeps the rows below it. Returns `None` for an empty sheet.
    fn new(
        name: String,
        hidden: bool,
        mut cells: SheetCells,
        merged: &[Dimensions],
        expected: &[&str],
        file: &Object,
    ) -> Option<Self> {
        let top = || cells.iter().take(header::SAMPLED_ROWS);
        let width = top().filter_map(|(_, row)| Some(row.range(..MAX_COLUMNS).next_back()?.0 + 1)).max()?;
        let texts =
            |row: &BTreeMap<u32, Value>| (0..width).map(|at| row.get(&at).map(to_text).unwrap_or_default()).collect();
        let (numbers, mut rows): (Vec<u32>, Vec<Vec<_>>) = top().map(|(number, row)| (*number, texts(row))).unzip();
        let index = header::find(&rows, expected)?;
        let source = format!("{}, sheet {}", file.path.display(), quote(&name));
        let notices = Vec::from_iter((index > 0).then(|| notice::labels::rows_above_header_skipped(source, &rows[0])));
        let header_cells = cells[&numbers[index]].clone();
        cells.retain(|number, row| *number > numbers[index] && *row != header_cells);
        // A heading that is merged over several columns heads each of them that has cells.
        let mut header = rows.swap_remove(index);
        for range in merged.iter().filter(|range| (range.start.0..=range.end.0).contains(&numbers[index])) {
            let (first, last) = (range.start.1, range.end.1.clamp(range.start.1, MAX_COLUMNS.max(range.start.1)));
            let heading = header.get(first as usize).cloned().unwrap_or_default();
            for (&column, _) in cells.values().flat_map(|row| row.range(first..=last)).filter(|cell| *cell.0 > first) {
                header.resize(header.len().max(column as usize + 1), String::new());
                header[column as usize].clone_from(&heading);
            }
        }
        Some(Self { name, header, cells, notices, hidden })
    }

    /// The columns that have a heading or a cell.
    pub(crate) fn used_columns(&self) -> Vec<usize> {
        let has_cell = |column: usize| self.cells.values().any(|row| row.contains_key(&(column as u32)));
        (0..self.header.len()).filter(|&column| !self.header[column].is_empty() || has_cell(column)).collect()
    }

    /// Yields each non-empty row's number, as Excel shows it, and its values in `columns`.
    pub(crate) fn rows(&self, columns: &[usize]) -> impl Iterator<Item = (u64, Vec<Value>)> {
        self.cells.iter().map(move |(&number, row)| {
            let value = |&column: &usize| row.get(&(column as u32)).cloned().unwrap_or_default();
            (u64::from(number) + 1, columns.iter().map(value).collect())
        })
    }
}
