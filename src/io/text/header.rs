//! Finds the header among the first rows of a table. People often put a title or notes above it.

use super::{same_name, trim};

/// The number of rows that callers pass to [`find`]. It is enough to show how many columns the table usually has.
pub(crate) const SAMPLED_ROWS: usize = 100;
/// Only this many rows are searched for column names. Titles are short, so a match further down is probably data.
const MAX_HEADER_ROWS: usize = 30;

/// Counts how many of the `expected` column names occur in a row.
pub(crate) fn count_names(row: &[String], expected: &[&str]) -> usize {
    expected.iter().filter(|name| row.iter().any(|cell| same_name(cell, name))).count()
}

/// Counts the cells of a row that are not blank.
pub(super) fn count_filled(row: &[String]) -> usize {
    row.iter().filter(|cell| !trim(cell).is_empty()).count()
}

/// Counts the rows that have exactly `width` cells.
pub(super) fn count_with_width(rows: &[Vec<String>], width: usize) -> usize {
    rows.iter().filter(|row| row.len() == width).count()
}

/// Returns the index of the header, or `None` if there are no rows. Each row must have at least one cell.
///
/// The header is the first row with the highest number of `expected` column names. If no row has any, it is the first
/// row that fills most of the table's columns, and failing that, the first row.
pub(crate) fn find(rows: &[Vec<String>], expected: &[&str]) -> Option<usize> {
    let usual_width = rows.iter().map(Vec::len).max_by_key(|&width| (count_with_width(rows, width), width))?;
    let used_width = rows.iter().map(|row| count_filled(row)).max()?.min(usual_width);
    // A title has fewer cells than the table, or is mostly empty cells. A header fills more than half of the columns,
    // or all but the first, as when pandas writes an unnamed index.
    let spans_table = |row: &Vec<String>| {
        let filled = count_filled(row);
        let lacks_first = row.len() == usual_width && trim(&row[0]).is_empty() && filled + 1 == usual_width;
        row.len() >= usual_width && (2 * filled > used_width || lacks_first)
    };
    // A data row can contain one expected name by chance: "id" is also the language code for Indonesian. Such a row is
    // taken for data if a row above it looks like a header (as wide, with at most one blank), and it either contains a
    // number or is not directly below that header.
    let is_data = |index: usize| {
        let row = &rows[index];
        let above = rows[..index].iter().rev().take_while(|other| other.len() == row.len());
        let header = (1..).zip(above).filter(|(_, other)| count_filled(other) + 1 >= other.len().max(3)).last();
        let has_number = row.iter().any(|cell| cell.parse::<f64>().is_ok());
        count_names(row, expected) == 1 && header.is_some_and(|(distance, _)| has_number || distance > 1)
    };
    let names = |index: &usize| count_names(&rows[*index], expected);
    // `max_by_key` returns the last of equal maxima, so the rows are reversed to get the first.
    let by_name = (0..rows.len().min(MAX_HEADER_ROWS)).filter(|&index| !is_data(index)).rev().max_by_key(names);
    by_name.filter(|index| names(index) > 0).or_else(|| rows.iter().position(spans_table)).or(Some(0))
}
