//! Matches the ids in a label file to the ids of the rows that were selected for labelling from the user's table (the
//! *pool*).
//!
//! An id may change on its way through a spreadsheet or a data frame: `7` becomes `7.0`, or gains an apostrophe or a
//! space. Harmless changes are undone here. Lossy ones, such as `007` becoming `7`, are only detected.

use std::collections::HashMap;

use crate::io::text::number::plain_integer;
use crate::io::text::{composed, trim};
use crate::io::workbook::DIGITS;

/// Excel's default cell format shows a number with more digits than this in scientific notation, as in `1.23457E+11`.
const MAX_PLAIN_DIGITS: usize = 11;

/// Lists the ids that a cell may originally have held, starting with the most literal:
///
/// 1. The cell itself.
/// 2. The cell without a leading apostrophe, which makes a spreadsheet treat it as text.
/// 3. If the pool's ids are `integers`, the number without `.0` or leading zeros.
/// 4. If they are not, an integer with `.0` added. Such ids come from a float column, and a spreadsheet drops the `.0`.
pub(crate) fn candidate_ids(cell: &str, integers: bool) -> impl Iterator<Item = String> {
    let bare = cell.strip_prefix('\'');
    let digits = bare.unwrap_or(cell);
    let number = if integers {
        let whole = [".0", ".00", ",0", ",00"].iter().find_map(|zero| digits.strip_suffix(zero)).unwrap_or(digits);
        // A number with `.0` has been a float, and from 2⁵³ up a float may have lost digits.
        let is_exact = |value: &i128| whole == digits || value.unsigned_abs() < 1 << 53;
        whole.parse().ok().filter(is_exact).map(|value| value.to_string())
    } else {
        plain_integer(digits).map(|whole| format!("{whole}.0"))
    };
    [Some(cell.to_owned()), bare.map(str::to_owned), number].into_iter().flatten()
}

/// Looks up a selected row by its id. A row is identified by its index in the list that [`Index::new`] was given.
#[derive(Default)]
pub(crate) struct Index {
    integers: bool,
    /// Whether every id is an integer followed by `.0`. Only then may the cell `1` match the id `1.0`, because among
    /// other text ids `1` and `1.0` could be different rows.
    floats: bool,
    exact: HashMap<String, usize>,
    /// The rows whose id changes when it is trimmed and Unicode-normalized, keyed by the result. The value is `None`
    /// if several ids have that result.
    normalized: HashMap<String, Option<usize>>,
    /// All rows, keyed by the [`lossy_form`] of their id.
    lossy: HashMap<String, Vec<usize>>,
}

/// Reduces an id to what remains after a spreadsheet has parsed it as a number, or a person has retyped it. A long
/// number keeps three significant digits. Text loses its letter case, commas and spaces.
fn lossy_form(id: &str) -> String {
    match id.replace(',', ".").parse::<f64>() {
        Ok(number) if number.abs() >= 10_u64.pow(MAX_PLAIN_DIGITS as u32) as f64 => format!("{number:.2e}"),
        Ok(number) => number.to_string(),
        Err(_) => id.to_lowercase().replace([',', ' ', '\u{a0}'], ""),
    }
}

impl Index {
    /// Indexes the ids of the selected rows. `integers` says whether the pool stores its ids as integers.
    pub(crate) fn new(ids: &[String], integers: bool) -> Self {
        let floats = ids.iter().all(|id| id.strip_suffix(".0").and_then(plain_integer).is_some());
        let mut index = Self { integers, floats, exact: ids.iter().cloned().zip(0..).collect(), ..Self::default() };
        for (row, id) in ids.iter().enumerate() {
            let normal = composed(trim(id));
            if normal != *id {
                index.normalized.entry(normal).and_modify(|shared| *shared = None).or_insert(Some(row));
            }
            index.lossy.entry(lossy_form(id)).or_default().push(row);
        }
        index
    }

    /// Returns the row whose id is in `cell`, allowing for the harmless changes that [`candidate_ids`] lists.
    pub(crate) fn find(&self, cell: &str) -> Option<usize> {
        let is_allowed = |id: &String| self.integers || self.floats || cell.ends_with(id.as_str());
        candidate_ids(cell, self.integers).filter(is_allowed).find_map(|id| {
            let normal = || composed(trim(&id));
            let exact = self.exact.get(&id).or_else(|| self.exact.get(&normal()));
            exact.copied().or_else(|| *self.normalized.get(&normal())?)
        })
    }

    /// For a cell that matches no row, returns the rows whose id could have turned into it by a lossy change.
    pub(crate) fn lossy_matches(&self, cell: &str) -> &[usize] {
        // A long integer that is written out in full is simply the id of an unselected row. The exception is one that
        // has only zeros after the digits that Excel keeps, since Excel has probably rounded it.
        let is_intact = cell.len() > MAX_PLAIN_DIGITS
            && cell.bytes().all(|byte| byte.is_ascii_digit())
            && self.integers
            && !(cell.len() > DIGITS && cell[DIGITS..].bytes().all(|byte| byte == b'0'));
        self.lossy.get(&lossy_form(cell)).filter(|_| !is_intact).map_or(&[], Vec::as_slice)
    }
}
