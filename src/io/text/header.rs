//! Finds the header among a table's first rows, below whatever titles people have put there.

use super::{same_name, trim};
use crate::words::quote;

/// Enough rows to show a table's usual width.
pub(crate) const SAMPLED_ROWS: usize = 100;
/// A header is looked for by its names this far down.
const LOWEST_HEADER: usize = 30;

/// How many of the `expected` names a row holds.
pub(crate) fn named(row: &[String], expected: &[&str]) -> usize {
    expected.iter().filter(|name| row.iter().any(|cell| same_name(cell, name))).count()
}

pub(crate) fn filled(row: &[String]) -> usize {
    row.iter().filter(|cell| !trim(cell).is_empty()).count()
}

pub(crate) fn as_wide(rows: &[Vec<String>], width: usize) -> usize {
    rows.iter().filter(|row| row.len() == width).count()
}

/// The header's place among `rows`, none of which is empty. `expected` are column names that mark it.
pub(crate) fn find(rows: &[Vec<String>], expected: &[&str]) -> Option<usize> {
    let usual = rows.iter().map(Vec::len).max_by_key(|&width| (as_wide(rows, width), width))?;
    let used = rows.iter().map(|row| filled(row)).max()?.min(usual);
    // A title is narrower than the table, or is padded to its width with empty cells.
    let fills_table = |row: &[String]| {
        2 * filled(row) > used || row.len() == usual && trim(&row[0]).is_empty() && filled(row) + 1 == usual
    };
    // A lone name under a full header is a value, such as the language "id", if a number stands
    // beside it or a row above it.
    let is_value = |at: usize| {
        let row = &rows[at];
        let above = rows[..at].iter().rev().take_while(|other| other.len() == row.len());
        let header = (1..).zip(above).filter(|(_, other)| filled(other) + 1 >= other.len().max(3)).last();
        let numeric = row.iter().any(|cell| cell.parse::<f64>().is_ok());
        named(row, expected) == 1 && header.is_some_and(|(distance, _)| numeric || distance > 1)
    };
    let by_name = (0..rows.len().min(LOWEST_HEADER))
        .filter(|&at| !is_value(at))
        .rev()
        .max_by_key(|&at| named(&rows[at], expected))
        .filter(|&at| named(&rows[at], expected) > 0);
    by_name.or_else(|| rows.iter().position(|row| row.len() >= usual && fills_table(row))).or(Some(0))
}

/// Says that `source` has a title above its header.
pub(crate) fn passed_over(source: &str, title: &[String]) -> String {
    format!("{source}: what stands above the header was passed over, starting with {}.", quote(&title.concat()))
}
