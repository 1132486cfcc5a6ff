//! An Excel workbook to label in: ids as text, a frozen header, readable widths, and a drop-down list.
//!
//! Its properties hold a seal, a hash of its sheets. Any program that saves the workbook changes them.

use std::io::{self, Cursor, Read};

use rust_xlsxwriter::{
    DataValidation, DocProperties, ExcelDateTime, Format, FormatAlign, Formula, IgnoreError, Workbook, Worksheet,
    XlsxError,
};
use xxhash_rust::xxh3::Xxh3;
use zip::ZipArchive;

use super::csv::{is_formula, is_fragile};
use super::{CELL_CHARACTERS, Columns};
use crate::error::{Error, Result};
use crate::io::pool::columns::Kind;
use crate::io::pool::ids::texts;
use crate::io::records::workbook::DIGITS;

/// In characters. The widest keeps a few columns of text on one screen, and longer text wraps.
const NARROWEST: usize = 12;
const WIDEST: usize = 70;
/// Where the choices stand if they do not fit in the list's own 255 characters.
const CHOICES_SHEET: &str = "Choices";
/// Far more than our own properties take.
const PROPERTIES_BYTES: u64 = 1 << 16;

/// The last `labels` columns are to be filled in, with one of `choices` if there are any.
pub(super) fn write(columns: &Columns, labels: usize, choices: &[String]) -> Result<Vec<u8>> {
    let cells = columns.iter().map(|(_, array)| texts(array)).collect::<Result<Vec<_>>>()?;
    let build = || {
        let mut book = Workbook::new();
        let sheet = book.add_worksheet().set_name("To label")?.set_freeze_panes(1, 0)?;
        for (at, ((field, _), cells)) in columns.iter().zip(&cells).enumerate() {
            let kind = if at == 0 { Kind::Text } else { Kind::of(field.data_type()) };
            write_column(
                sheet,
                u16::try_from(at).map_err(|_| XlsxError::RowColumnLimitError)?,
                field.name(),
                kind,
                cells,
            )?;
        }
        let rows = cells[0].len().max(1) as u32;
        sheet.ignore_error_range(1, 0, rows, 0, IgnoreError::NumberStoredAsText)?;
        if !choices.is_empty() {
            add_list(&mut book, (columns.len() - labels) as u16..=columns.len() as u16 - 1, rows, choices)?;
        }
        // A fixed date keeps the bytes the same from run to run.
        let properties = DocProperties::new().set_creation_datetime(&ExcelDateTime::from_ymd(2000, 1, 1)?);
        let seal = seal(&book.set_properties(&properties).save_to_buffer()?)?;
        book.set_properties(&properties.set_custom_property("heatball", seal.as_str())).save_to_buffer()
    };
    build().map_err(|cause| {
        Error::input(
            format!("the rows do not fit a workbook: {cause}"),
            "Choose fewer with [[columns]], or export CSV.",
        )
    })
}

fn write_column(
    sheet: &mut Worksheet,
    at: u16,
    name: &str,
    kind: Kind,
    cells: &[Option<String>],
) -> std::result::Result<(), XlsxError> {
    let plain = Format::new().set_align(FormatAlign::Top);
    // Without the text format, a cell that is edited is read afresh, as a formula or a date.
    let text = plain.clone().set_num_format("@").set_text_wrap();
    sheet.write_string_with_format(0, at, fitted(name), &text.clone().set_bold())?;
    for (row, cell) in (1..).zip(cells).filter_map(|(row, cell)| Some((row, cell.as_deref()?))) {
        let is_exact = |number: &f64| {
            number.is_finite() && (cell.contains(['.', 'e']) || cell.trim_start_matches('-').len() <= DIGITS)
        };
        match (kind, cell.parse::<f64>().ok().filter(is_exact)) {
            (Kind::Number, Some(number)) => sheet.write_number_with_format(row, at, number, &plain),
            (Kind::Flag, _) => sheet.write_boolean_with_format(row, at, cell == "true", &plain),
            // Some versions of Excel show a long cell in the text format as ####.
            _ if cell.len() > 255 => {
                sheet.write_string_with_format(row, at, fitted(cell), &plain.clone().set_text_wrap().set_quote_prefix())
            }
            _ => sheet.write_string_with_format(row, at, cell, &text),
        }?;
    }
    let longest = cells
        .iter()
        .flatten()
        .map(String::as_str)
        .chain([name])
        .flat_map(str::lines)
        .map(|line| line.chars().count())
        .max();
    sheet.set_column_width(at, (longest.unwrap_or(0) + 2).clamp(NARROWEST, WIDEST) as f64).map(drop)
}

/// As much of a text as a cell holds, with an ellipsis if that is not all.
fn fitted(text: &str) -> String {
    if text.encode_utf16().count() <= CELL_CHARACTERS {
        return text.to_owned();
    }
    let mut used = 0;
    let fits = |c: &char| {
        used += c.len_utf16();
        used < CELL_CHARACTERS
    };
    text.chars().take_while(fits).chain(['…']).collect()
}

fn add_list(
    book: &mut Workbook,
    columns: std::ops::RangeInclusive<u16>,
    rows: u32,
    choices: &[String],
) -> std::result::Result<(), XlsxError> {
    let is_plain = |choice: &String| !choice.contains([',', '"', '\n']) && !is_formula(choice);
    let list = match DataValidation::new().allow_list_strings(choices) {
        Ok(inline) if choices.iter().all(is_plain) => inline,
        _ => {
            book.add_worksheet().set_name(CHOICES_SHEET)?.set_hidden(true).write_column(0, 0, choices)?;
            DataValidation::new()
                .allow_list_formula(Formula::new(format!("={CHOICES_SHEET}!$A$1:$A${}", choices.len())))
        }
    };
    let sheet = book.worksheet_from_index(0)?.add_data_validation(1, *columns.start(), rows, *columns.end(), &list)?;
    let longest = choices.iter().map(|choice| choice.chars().count()).max().unwrap_or(0);
    for at in columns {
        sheet.set_column_width(at, (longest + 4).clamp(NARROWEST, WIDEST) as f64)?;
        if choices.iter().any(|choice| is_fragile(choice)) {
            sheet.set_column_format(at, &Format::new().set_align(FormatAlign::Top).set_num_format("@"))?;
        }
    }
    Ok(())
}

/// A hash of the name and checksum of every member that holds cells, styles or comments.
fn seal(bytes: &[u8]) -> io::Result<String> {
    let (mut archive, mut hasher) = (ZipArchive::new(Cursor::new(bytes))?, Xxh3::new());
    for at in 0..archive.len() {
        let member = archive.by_index_raw(at)?;
        if member.name_raw().starts_with(b"xl/") {
            hasher.update(&[member.name_raw(), &member.crc32().to_le_bytes()].concat());
        }
    }
    Ok(format!("{:032x}", hasher.digest128()))
}

/// Whether these bytes are a workbook that nobody has saved since we wrote it.
pub(super) fn is_sealed(bytes: &[u8]) -> bool {
    let check = || -> io::Result<bool> {
        let (mut archive, mut properties) = (ZipArchive::new(Cursor::new(bytes))?, String::new());
        archive.by_name("docProps/custom.xml")?.take(PROPERTIES_BYTES).read_to_string(&mut properties)?;
        Ok(properties.contains(&seal(bytes)?))
    };
    check().unwrap_or(false)
}
