//! Matches ids as they come back from people and spreadsheets to the ids that went out.

use std::collections::HashMap;

use crate::io::text::number::plain_integer;
use crate::io::text::{composed, trim};

/// The spellings that an id in a file may stand for, most literal first: as it is, without the
/// apostrophe that protected it in a spreadsheet, and for integer ids without `.0` or padding. Other ids may be whole
/// numbers that went through a float column, and so have the `.0` that a spreadsheet drops.
pub(crate) fn readings(cell: &str, integers: bool) -> impl Iterator<Item = String> {
    let bare = cell.strip_prefix('\'');
    let number = integers.then(|| {
        let digits = bare.unwrap_or(cell);
        let whole = [".0", ".00", ",0", ",00"].iter().find_map(|zero| digits.strip_suffix(zero)).unwrap_or(digits);
        // Past 2⁵³ a float has already lost digits.
        whole
            .parse::<i128>()
            .ok()
            .filter(|value| whole == digits || value.unsigned_abs() < 1 << 53)
            .map(|value| value.to_string())
    });
    let float = (!integers).then(|| plain_integer(bare.unwrap_or(cell))).flatten().map(|whole| format!("{whole}.0"));
    [Some(cell.to_owned()), bare.map(str::to_owned), number.flatten(), float].into_iter().flatten()
}

pub(crate) struct Index {
    integers: bool,
    /// Whether every id is a whole number that ends in `.0`. Among other ids, `1` and `1.0` may be two rows.
    floats: bool,
    exact: HashMap<String, usize>,
    /// Ids that trimming or joining accents changes, under the result. `None` if two share it.
    tidied: HashMap<String, Option<usize>>,
    /// Ids under what is left of them after a spreadsheet's worst.
    spoiled: HashMap<String, Vec<usize>>,
}

/// What survives when a spreadsheet takes an id for a number, or a person retypes it.
fn after_a_spreadsheet(id: &str) -> String {
    match id.replace(',', ".").parse::<f64>() {
        Ok(number) if number.abs() >= 1e11 => format!("{number:.2e}"),
        Ok(number) => number.to_string(),
        Err(_) => id.to_lowercase().replace([',', ' ', '\u{a0}'], ""),
    }
}

impl Index {
    pub(crate) fn new(ids: &[String], integers: bool) -> Self {
        let mut index = Self {
            integers,
            floats: ids.iter().all(|id| id.strip_suffix(".0").and_then(plain_integer).is_some()),
            exact: ids.iter().cloned().zip(0..).collect(),
            tidied: HashMap::new(),
            spoiled: HashMap::new(),
        };
        for (row, id) in ids.iter().enumerate() {
            let tidy = composed(trim(id));
            if tidy != *id {
                index.tidied.entry(tidy).and_modify(|shared| *shared = None).or_insert(Some(row));
            }
            index.spoiled.entry(after_a_spreadsheet(id)).or_default().push(row);
        }
        index
    }

    pub(crate) fn find(&self, cell: &str) -> Option<usize> {
        let is_likely = |id: &String| self.integers || self.floats || cell.ends_with(id.as_str());
        readings(cell, self.integers).filter(is_likely).find_map(|id| {
            let tidy = || composed(trim(&id));
            self.exact.get(&id).or_else(|| self.exact.get(&tidy())).copied().or_else(|| *self.tidied.get(&tidy())?)
        })
    }

    /// The rows whose id a cell that matches nothing may once have been.
    pub(crate) fn suspects(&self, cell: &str) -> &[usize] {
        // A long number in full is another row's id, unless its tail has turned to zeros.
        let intact = cell.len() > 11
            && cell.bytes().all(|byte| byte.is_ascii_digit())
            && self.integers
            && !(cell.len() > 15 && cell[15..].bytes().all(|byte| byte == b'0'));
        self.spoiled.get(&after_a_spreadsheet(cell)).filter(|_| !intact).map_or(&[], Vec::as_slice)
    }
}
