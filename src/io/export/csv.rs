//! Writes the rows for labellers as CSV that a spreadsheet can open without running a formula or changing an id.
//!
//! A cell that is at risk gets a leading apostrophe, so that the spreadsheet treats it as text.

use arrow_array::ArrayRef;
use arrow_schema::Field;

use crate::error::Result;
use crate::io::pool::columns::Kind;
use crate::io::pool::ids::texts;
use crate::io::text::{number, trim};

/// The byte-order mark, by which Excel recognises UTF-8.
pub(super) const BOM: &str = "\u{feff}";

/// From this many digits on, Excel saves an integer in scientific notation, such as 1.23457E+11.
const SCIENTIFIC_DIGITS: usize = 12;

/// Writes the columns, of which the first holds the ids.
pub(super) fn write(columns: &[(Field, ArrayRef)]) -> Result<Vec<u8>> {
    let mut cells = Vec::new();
    for (at, (field, array)) in columns.iter().enumerate() {
        let numeric = Kind::of(field.data_type()) == Kind::Number;
        let guard = |text: String| match at {
            0 if is_fragile(&text) => format!("'{text}"),
            1.. if !(numeric && text.parse::<f64>().is_ok_and(f64::is_finite)) => escape_formula(text),
            _ => text,
        };
        cells.push(texts(array)?.into_iter().map(|text| guard(text.unwrap_or_default())).collect::<Vec<_>>());
    }
    let header: Vec<String> = columns.iter().map(|(field, _)| escape_formula(field.name().clone())).collect();
    let rows = (0..cells[0].len()).map(|row| cells.iter_mut().map(|column| std::mem::take(&mut column[row])).collect());
    Ok(bytes([header].into_iter().chain(rows)))
}

/// Writes rows of cells as they are, with the byte-order mark, quoting and line endings of an export.
pub(super) fn bytes(rows: impl IntoIterator<Item: IntoIterator<Item: AsRef<[u8]>>>) -> Vec<u8> {
    // All text is quoted. In some locales Excel splits at semicolons, so an unquoted `a;=1+1` would run as a formula.
    let mut writer = csv::WriterBuilder::new()
        .terminator(csv::Terminator::CRLF)
        .quote_style(csv::QuoteStyle::NonNumeric)
        .from_writer(BOM.as_bytes().to_vec());
    let written = rows.into_iter().try_for_each(|row| writer.write_record(row));
    written.ok().and_then(|()| writer.into_inner().ok()).expect("rows of one width can be written to memory")
}

/// Whether a spreadsheet might run this text as a formula (CSV injection).
pub(super) fn is_formula(text: &str) -> bool {
    text.starts_with(['\t', '\r', '\n']) || trim(text).starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
}

fn escape_formula(text: String) -> String {
    if is_formula(&text) { format!("'{text}") } else { text }
}

/// Whether opening and saving the file in a spreadsheet might change this id, as it turns `007` into a number and
/// `MAR1` into a date.
pub(super) fn is_fragile(id: &str) -> bool {
    const MONTHS: &str = "january february march april may june july august september october november december";
    if number::plain_integer(id).is_some() {
        return id.len() >= SCIENTIFIC_DIGITS;
    }
    let letters: String = id.chars().filter(|c| c.is_alphabetic()).flat_map(char::to_lowercase).collect();
    let date_like = ["", "e", "am", "pm"].contains(&letters.as_str())
        || letters.len() >= 3 && MONTHS.split(' ').any(|month| month.starts_with(&letters));
    is_formula(id)
        || id.starts_with('\'')
        || trim(id) != id
        || number::flag(id).is_some()
        || date_like && id.contains(|c: char| c.is_ascii_digit())
}
