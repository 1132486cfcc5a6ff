//! CSV that a spreadsheet opens without running a formula or changing an id.

use super::Columns;
use crate::error::Result;
use crate::io::pool::columns::Kind;
use crate::io::pool::ids::texts;
use crate::io::text::{number, trim};

pub(super) const BOM: &str = "\u{feff}";

pub(super) fn write(columns: &Columns) -> Result<Vec<u8>> {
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
    Ok(bytes([header].into_iter().chain(rows)))
}

pub(super) fn bytes(rows: impl IntoIterator<Item: IntoIterator<Item: AsRef<[u8]>>>) -> Vec<u8> {
    // Every cell with text is quoted: where Excel splits at semicolons, one inside a cell could start a formula.
    let mut writer = csv::WriterBuilder::new()
        .terminator(csv::Terminator::CRLF)
        .quote_style(csv::QuoteStyle::NonNumeric)
        .from_writer(BOM.as_bytes().to_vec());
    let written = rows.into_iter().try_for_each(|row| writer.write_record(row));
    written.ok().and_then(|()| writer.into_inner().ok()).expect("rows of one width can be written to memory")
}

pub(super) fn is_formula(text: &str) -> bool {
    text.starts_with(['\t', '\r', '\n']) || trim(text).starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
}

fn inert(text: String) -> String {
    if is_formula(&text) { format!("'{text}") } else { text }
}

/// Whether a spreadsheet might give this id back changed.
pub(super) fn is_fragile(id: &str) -> bool {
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
