//! Excel workbooks (`.xlsx`). In: a zip file of limited unpacked size. Out: each sheet that has the needed columns.

use std::collections::BTreeMap;
use std::io::{self, Cursor, Read};

use bytes::Bytes;
use calamine::{DataRef, Dimensions, Reader, SheetType, SheetVisible, Xlsx, XlsxError};
use serde_json::Value;
use zip::ZipArchive;

use super::cell::UNCALCULATED;
use crate::error::{Error, Result};
use crate::io::store::{Object, caught};
use crate::io::text::{header, trim};
use crate::limits;
use crate::words::{names, quote};

/// Excel's own width. A header is looked for no further to the right.
const COLUMNS: u32 = 16_384;
/// What a cell costs beside its text, so that merged and empty cells count against the limit too.
const CELL_BYTES: u64 = 32;
/// Excel keeps this many digits of a number.
pub(crate) const DIGITS: usize = 15;

/// One sheet's cells below its header.
pub(super) struct Grid {
    pub(super) name: String,
    pub(super) header: Vec<String>,
    cells: Cells,
    pub(super) notices: Vec<String>,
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
    Error::input(format!("the file is not a whole .xlsx workbook ({cause})"), "Save it as .xlsx or as UTF-8 CSV.")
}

/// The sheets that have all the `needed` columns, the visible ones if there are any; or else the one that comes nearest.
pub(super) fn read(object: &Object, needed: &[&[&str]]) -> Result<Vec<Grid>> {
    let source = object.path.display().to_string();
    let mut grids = sheets(object, &needed.concat(), &source).map_err(|error| error.in_file(&object.path))?;
    let found = |grid: &Grid| needed.iter().filter(|names| header::named(&grid.header, names) > 0).count();
    let merit = |grid: &Grid| (found(grid), !grid.hidden);
    let Some(best) = grids.iter().map(merit).max() else {
        return Err(Error::input("the workbook is empty", "Give one with a header row and rows.").in_file(&object.path));
    };
    let hidden = names(grids.iter().filter(|grid| merit(grid) == (best.0, false) && best.1).map(|grid| &grid.name));
    let is_keyed = |grid: &&Grid| !grid.hidden && found(grid) < best.0 && header::named(&grid.header, needed[0]) > 0;
    let partial = names(grids.iter().filter(is_keyed).map(|grid| &grid.name));
    grids.retain(|grid| merit(grid) == best);
    grids.truncate(if best.0 == needed.len() { grids.len() } else { 1 });
    let several =
        (grids.len() > 1).then(|| format!("{source}: read the sheets {}.", names(grids.iter().map(|grid| &grid.name))));
    grids[0].notices.extend(several);
    grids[0].notices.extend((!hidden.is_empty()).then(|| format!("{source}: passed over the hidden {hidden}.")));
    let wanted = quote(needed[needed.len() - 1][0]);
    grids[0]
        .notices
        .extend((!partial.is_empty()).then(|| format!("{source}: passed over {partial}, with no column {wanted}.")));
    Ok(grids)
}

fn sheets(object: &Object, expected: &[&str], source: &str) -> Result<Vec<Grid>> {
    if object.size > limits::WORKBOOK_BYTES {
        return Err(too_large());
    }
    let bytes = object.bytes()?;
    let awaits_calculation = caught(|| unpack(&bytes)).map_err(unreadable)?.ok_or_else(too_large)?;
    let mut book = caught(|| Xlsx::new(Cursor::new(bytes))).map_err(unreadable)?;
    let (mut grids, mut room) = (Vec::new(), limits::WORKBOOK_BYTES);
    for sheet in book.sheets_metadata().to_vec().into_iter().filter(|sheet| sheet.typ == SheetType::WorkSheet) {
        let cells = caught(|| cells(&mut book, &sheet.name, awaits_calculation, &mut room));
        let cells = cells.map_err(unreadable)?.ok_or_else(too_large)?;
        grids.extend(Grid::new(sheet.name, sheet.visible != SheetVisible::Visible, cells, expected, source));
    }
    Ok(grids)
}

/// Unpacks every member once, since the sizes that a zip file states may be false. `None` if they are too large, and
/// else whether the workbook asks to be calculated when it is opened, as those that programs write do.
fn unpack(bytes: &Bytes) -> io::Result<Option<bool>> {
    let (mut archive, mut room, mut awaits) = (ZipArchive::new(Cursor::new(bytes))?, limits::WORKBOOK_BYTES, false);
    for at in 0..archive.len() {
        let mut member = archive.by_index(at)?.take(room + 1);
        let mut start = Vec::new();
        if member.get_ref().name_raw().ends_with(b"/workbook.xml") {
            member.read_to_end(&mut start)?;
            awaits = String::from_utf8_lossy(&start).contains("fullCalcOnLoad=\"1\"");
        }
        match room.checked_sub(start.len() as u64 + io::copy(&mut member, &mut io::sink())?) {
            Some(left) => room = left,
            None => return Ok(None),
        }
    }
    Ok(Some(awaits))
}

/// By row and column, from 0.
type Cells = BTreeMap<u32, BTreeMap<u32, Value>>;

/// A sheet's filled cells, or `None` if they take more than `room`.
fn cells(
    book: &mut Xlsx<Cursor<Bytes>>,
    sheet: &str,
    awaits_calculation: bool,
    room: &mut u64,
) -> std::result::Result<Option<Cells>, XlsxError> {
    let (mut cells, mut formulas, merged) = (Cells::new(), Vec::new(), book.merge_cells_by_sheet_name(sheet)?);
    let mut put = |cells: &mut Cells, (row, column): (u32, u32), value: Value| {
        *room = room.checked_sub(CELL_BYTES + value.as_str().map_or(0, str::len) as u64)?;
        cells.entry(row).or_default().insert(column, value);
        Some(())
    };
    let (mut reader, mut is_calculated) = (book.worksheet_cells_reader(sheet)?, !awaits_calculation);
    while let Some(cell) = reader.next_cell_with_formula_metadata()? {
        let value = match (&cell.value, &cell.formula) {
            (DataRef::Empty, Some(_)) => UNCALCULATED.into(),
            (own, _) => value(own),
        };
        if cell.formula.is_some() {
            // A program that cannot calculate stores 0 as every formula's result.
            is_calculated |= value != "0" && value != 0 && value != UNCALCULATED;
            formulas.push(cell.pos);
        }
        if !value.is_null() && put(&mut cells, cell.pos, value).is_none() {
            return Ok(None);
        }
    }
    let uncalculated =
        formulas.into_iter().filter(|_| !is_calculated).try_for_each(|at| put(&mut cells, at, UNCALCULATED.into()));
    // A cell that is merged over several rows speaks for each of them.
    let spread = merged.into_iter().try_for_each(|Dimensions { start, end }| {
        let value = cells.get(&start.0).and_then(|row| row.get(&start.1)).cloned();
        value
            .iter()
            .try_for_each(|value| (start.0..=end.0).try_for_each(|row| put(&mut cells, (row, start.1), value.clone())))
    });
    Ok(uncalculated.and(spread).map(|()| cells))
}

fn value(cell: &DataRef<'_>) -> Value {
    let text = |text: &str| Some(trim(text)).filter(|text| !text.is_empty()).into();
    match *cell {
        DataRef::Empty => Value::Null,
        DataRef::Bool(flag) => flag.into(),
        DataRef::Int(whole) => whole.into(),
        DataRef::Float(number) if number.fract() == 0.0 && number.abs() < 2f64.powi(53) => (number as i64).into(),
        // A longer number has lost its last digits, and must show it so as not to pass for another row's id.
        DataRef::Float(number) if number.abs() >= 2f64.powi(53) => {
            format!("{number:.0$e}", DIGITS - 1).parse().unwrap_or(number).to_string().into()
        }
        DataRef::Float(number) => Some(Value::from(number)).filter(Value::is_number).unwrap_or("#NUM!".into()),
        DataRef::SharedString(own) => text(own),
        DataRef::String(ref own) | DataRef::DateTimeIso(ref own) | DataRef::DurationIso(ref own) => text(own),
        DataRef::DateTime(moment) => match moment.as_datetime().filter(|_| !moment.is_duration()) {
            Some(moment) => moment.to_string().trim_end_matches(" 00:00:00").into(),
            None => moment.as_f64().into(),
        },
        DataRef::Error(ref failure) => failure.to_string().into(),
    }
}

impl Grid {
    /// `None` for an empty sheet.
    fn new(name: String, hidden: bool, mut cells: Cells, expected: &[&str], source: &str) -> Option<Self> {
        let top = || cells.iter().take(header::SAMPLED_ROWS);
        let width =
            top().filter_map(|(_, row)| row.range(..COLUMNS).next_back()).map(|(column, _)| column + 1).max()?;
        let shown = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        let texts =
            |row: &BTreeMap<u32, Value>| (0..width).map(|at| row.get(&at).map(shown).unwrap_or_default()).collect();
        let (numbers, mut rows): (Vec<u32>, Vec<Vec<String>>) =
            top().map(|(number, row)| (*number, texts(row))).unzip();
        let at = header::find(&rows, expected)?;
        let title = (at > 0).then(|| header::passed_over(&format!("{source}, sheet {}", quote(&name)), &rows[0]));
        let heading = cells[&numbers[at]].clone();
        cells.retain(|number, row| *number > numbers[at] && *row != heading);
        Some(Self { name, header: rows.swap_remove(at), cells, notices: Vec::from_iter(title), hidden })
    }

    pub(super) fn rows(&self) -> impl Iterator<Item = u32> {
        self.cells.keys().copied()
    }

    pub(super) fn value(&self, row: u32, column: usize) -> Value {
        self.cells[&row].get(&(column as u32)).cloned().unwrap_or_default()
    }
}
