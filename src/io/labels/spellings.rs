//! Recognises what model judges and spreadsheets do to a label: punctuation around a verdict, a code for a failed call,
//! a length of time, and a rating that became a date.

use std::collections::{HashMap, HashSet};

use super::cells::LabelCell;
use crate::io::text::date::looks_like_a_date;
use crate::io::text::{number, without_punctuation};
use crate::notice::{Notice, labels as notice};

/// Numbers that programs and surveys write for "no answer".
const MISSING_CODES: [f64; 8] = [-1.0, -9.0, -99.0, -999.0, -9999.0, 99.0, 999.0, 9999.0];
/// A positive code is suspected only if it is this many times every other label, as 99 is among ratings up to 10.
const CODE_GAP: f64 = 5.0;
const SECONDS_A_DAY: f64 = 86_400.0;

/// Removes the punctuation from each answer that other cells punctuate differently, or that is a number or a yes or no among
/// other numbers or yeses and noes.
pub(super) fn remove_punctuation(cells: &mut [LabelCell]) -> Option<Notice> {
    let is_value = |text: &str| number::flag(text).is_some() || number::is_number(text);
    let mut spellings = HashMap::<String, HashSet<String>>::new();
    for text in cells.iter().map(|cell| cell.text.to_lowercase()) {
        spellings.entry(without_punctuation(&text).to_owned()).or_default().insert(text);
    }
    let has_values = spellings.iter().any(|(bare, spelt)| is_value(bare) && spelt.contains(bare));
    let has_other_spellings = |bare: &str| spellings.get(&bare.to_lowercase()).is_some_and(|spelt| spelt.len() > 1);
    let mut example = None;
    for cell in cells.iter_mut().filter(|cell| !number::is_number(&cell.text)) {
        let bare = without_punctuation(&cell.text);
        if bare != cell.text && (has_other_spellings(bare) || has_values && is_value(bare)) {
            example = example.or_else(|| Some(notice::punctuation_ignored(&cell.text, bare)));
            cell.text = bare.to_owned();
        }
    }
    example
}

/// Parses a length of time such as `0:03:20` into days, which is how spreadsheets hold it. As in a spreadsheet, `3:20` is
/// hours and minutes.
fn days(text: &str) -> Option<f64> {
    let (hours, minutes, seconds) = match Vec::from_iter(text.split(':'))[..] {
        [hours, minutes] if minutes.len() == 2 => (hours, minutes, "0"),
        [hours, minutes, seconds] => (hours, minutes, seconds),
        _ => return None,
    };
    let seconds = seconds.parse::<f64>().ok().filter(|seconds| (0.0..60.0).contains(seconds))?;
    let whole = 3600.0 * f64::from(hours.parse::<u32>().ok()?) + 60.0 * f64::from(minutes.parse::<u8>().ok()?);
    Some((whole + seconds) / SECONDS_A_DAY)
}

/// Turns lengths of time into numbers. It does nothing if most answers are something else.
pub(super) fn convert_durations(cells: &mut [LabelCell]) -> Option<Notice> {
    let durations = cells.iter().filter(|cell| days(&cell.text).is_some()).count();
    if 2 * durations <= cells.iter().filter(|cell| !number::is_missing(&cell.text)).count() {
        return None;
    }
    for cell in cells {
        if let Some(days) = days(&cell.text) {
            (cell.text, cell.is_number) = (days.to_string(), true);
        }
    }
    Some(notice::durations_read_as_days())
}

/// A notice if a label is a date. Excel makes one of a typed rating such as 4/5.
pub(super) fn about_dates<'a>(mut cells: impl Iterator<Item = &'a LabelCell>) -> Option<Notice> {
    cells.find(|cell| looks_like_a_date(&cell.text)).map(|cell| notice::labels_are_dates(&cell.text))
}

/// A notice for each of the `numbers` that is a common code for "no answer", and lies outside the range of the others. Labels that
/// are all −1 or 1 are a no and a yes.
pub(super) fn about_codes(numbers: &[f64]) -> Vec<Notice> {
    let is_code = |&code: &f64| {
        let mut others = numbers.iter().filter(|&&value| value != code && !MISSING_CODES.contains(&value));
        let is_outside =
            |&other: &f64| other >= 0.0 && (code < 0.0 || CODE_GAP * other <= code && other.fract() == 0.0);
        numbers.contains(&code) && others.clone().all(is_outside) && others.any(|&other| other != -code)
    };
    MISSING_CODES.into_iter().filter(is_code).map(notice::code_read_as_number).collect()
}
