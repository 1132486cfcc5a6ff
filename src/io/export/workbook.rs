//! Writes the rows for labellers as an Excel workbook, with ids as text, a frozen header, readable widths and a
//! drop-down list.
//!
//! The workbook's properties hold a *seal*, which is a hash of its sheets, styles and other content. Any program that
//! saves the workbook rewrites the sheets, so a seal that still matches shows that nobody has entered labels.

use std::io::{self, Cursor, Read};
use std::ops::RangeInclusive;

use arrow_array::ArrayRef;
use arrow_schema::{DataType, Field};
use rust_xlsxwriter::{
    DataValidation, DocProperties, ExcelDateTime, Format, FormatAlign, Formula, IgnoreError, Workbook, Worksheet,
    XlsxError,
};
use xxhash_rust::xxh3::Xxh3;
use zip::ZipArchive;

use super::csv::{is_formula, is_fragile};
use crate::error::{Error, Result};
use crate::io::pool::columns::Kind;
use crate::io::pool::ids::texts;
use crate::io::workbook::DIGITS;

/// The maximum length of a cell's text in Excel, in UTF-16 code units.
pub(super) const MAX_CELL_CHARACTERS: usize = 32_767;
/// Some versions of Excel show a longer cell as #### if it has the text number format.
const MAX_TEXT_FORMAT_LENGTH: usize = 255;
/// The range of column widths, in characters. The maximum keeps a few columns on one screen, and longer text wraps.
const MIN_WIDTH: usize = 12;
const MAX_WIDTH: usize = 70;
/// The hidden sheet for choices that cannot be written inline, where Excel allows 255 characters and no commas.
const CHOICES_SHEET: &str = "Choices";
/// How much of a workbook's properties is read to find the seal. An export's properties are far shorter.
const MAX_PROPERTIES_BYTES: u64 = 1 << 16;

type XlsxResult = std::result::Result<(), XlsxError>;

/// Writes the columns, of which the first holds the ids and the last `labels` are to be filled in. If there are
/// `choices`, the label columns offer them in a drop-down list.
pub(super) fn write(columns: &[(Field, ArrayRef)], labels: usize, choices: &[String]) -> Result<Vec<u8>> {
    let cells = columns.iter().map(|(_, array)| texts(array)).collect::<Result<Vec<_>>>()?;
    let build = || {
        let mut book = Workbook::new();
        let sheet = book.add_worksheet().set_name("To label")?.set_freeze_panes(1, 0)?;
        for (at, ((field, _), cells)) in columns.iter().zip(&cells).enumerate() {
            let kind = if at == 0 { Kind::Text } else { Kind::of(field.data_type()) };
            let at = u16::try_from(at).map_err(|_| XlsxError::RowColumnLimitError)?;
            write_column(sheet, at, field, kind, cells)?;
        }
        let rows = cells[0].len().max(1) as u32;
        sheet.ignore_error_range(1, 0, rows, 0, IgnoreError::NumberStoredAsText)?;
        if !choices.is_empty() {
            add_drop_down(&mut book, (columns.len() - labels) as u16..=columns.len() as u16 - 1, rows, choices)?;
        }
        // A fixed date keeps the bytes the same from run to run.
        let properties = DocProperties::new().set_creation_datetime(&ExcelDateTime::from_ymd(2000, 1, 1)?);
        let seal = seal(&book.set_properties(&properties).save_to_buffer()?)?;
        book.set_properties(&properties.set_custom_property("heatball", seal.as_str())).save_to_buffer()
    };
    let remedy = "Choose fewer columns with [[columns]], or export CSV.";
    build().map_err(|cause| Error::input(format!("the rows do not fit a workbook: {cause}"), remedy))
}

/// Writes a header and its cells. An integer or a decimal with more digits than Excel keeps is written as text, and so
/// are NaN and infinity. A float is written as a number, and Excel may round it.
fn write_column(sheet: &mut Worksheet, at: u16, field: &Field, kind: Kind, cells: &[Option<String>]) -> XlsxResult {
    let (name, own) = (field.name().as_str(), field.data_type());
    let is_float = if let DataType::Dictionary(_, values) = own { values } else { own }.is_floating();
    let plain = Format::new().set_align(FormatAlign::Top);
    // Without the text format, Excel parses a cell again when it is edited, and may turn it into a formula or a date.
    let text = plain.clone().set_num_format("@").set_text_wrap();
    sheet.write_string_with_format(0, at, truncated(name), &text.clone().set_bold())?;
    for (row, cell) in (1..).zip(cells).filter_map(|(row, cell)| Some((row, cell.as_deref()?))) {
        let is_exact = |number: &f64| number.is_finite() && (is_float || significant_digits(cell) <= DIGITS);
        match (kind, cell.parse::<f64>().ok().filter(is_exact)) {
            (Kind::Number, Some(number)) => sheet.write_number_with_format(row, at, number, &plain),
            (Kind::Flag, _) => sheet.write_boolean_with_format(row, at, cell == "true", &plain),
            _ if cell.len() > MAX_TEXT_FORMAT_LENGTH => sheet.write_string_with_format(
                row,
                at,
                truncated(cell),
                &plain.clone().set_text_wrap().set_quote_prefix(),
            ),
            _ => sheet.write_string_with_format(row, at, cell, &text),
        }?;
    }
    let lines = cells.iter().flatten().map(String::as_str).chain([name]).flat_map(str::lines);
    let longest = lines.map(|line| line.chars().count()).max();
    sheet.set_column_width(at, (longest.unwrap_or(0) + 2).clamp(MIN_WIDTH, MAX_WIDTH) as f64).map(drop)
}

/// The number of digits in a plain number, without leading zeros and without zeros that end its fraction.
fn significant_digits(number: &str) -> usize {
    let number = if number.contains('.') { number.trim_end_matches('0') } else { number };
    number.trim_start_matches(['-', '0', '.']).bytes().filter(u8::is_ascii_digit).count()
}

/// Whether the text is too long for a cell. Its length in bytes is tested first, because that is faster.
pub(super) fn is_too_long(text: &str) -> bool {
    text.len() > MAX_CELL_CHARACTERS && text.encode_utf16().count() > MAX_CELL_CHARACTERS
}

/// Shortens text to fit in a cell, and ends it with an ellipsis if anything was cut.
fn truncated(text: &str) -> String {
    if !is_too_long(text) {
        return text.to_owned();
    }
    let mut used = 0;
    let fits = |c: &char| {
        used += c.len_utf16();
        used < MAX_CELL_CHARACTERS
    };
    text.chars().take_while(fits).chain(['…']).collect()
}

/// Offers the choices in a drop-down list in every row of these columns. If Excel would convert a choice when it is
/// entered, as it turns `01` into 1 (`is_fragile` tests this), the columns are formatted as text.
fn add_drop_down(book: &mut Workbook, columns: RangeInclusive<u16>, rows: u32, choices: &[String]) -> XlsxResult {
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
        sheet.set_column_width(at, (longest + 4).clamp(MIN_WIDTH, MAX_WIDTH) as f64)?;
        if choices.iter().any(|choice| is_fragile(choice)) {
            sheet.set_column_format(at, &Format::new().set_align(FormatAlign::Top).set_num_format("@"))?;
        }
    }
    Ok(())
}

/// Hashes the name and checksum of every file under `xl/` in the workbook's ZIP archive. That is all of its content,
/// but not the properties, where the seal itself is stored.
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

/// Whether these bytes are a workbook that nobody has saved since heatball wrote it.
pub(super) fn is_sealed(bytes: &[u8]) -> bool {
    let check = || -> io::Result<bool> {
        let (mut archive, mut properties) = (ZipArchive::new(Cursor::new(bytes))?, String::new());
        archive.by_name("docProps/custom.xml")?.take(MAX_PROPERTIES_BYTES).read_to_string(&mut properties)?;
        Ok(properties.contains(&seal(bytes)?))
    };
    check().unwrap_or(false)
}
