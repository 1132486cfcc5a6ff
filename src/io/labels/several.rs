//! Recognises answers that have several classes, or none.
//!
//! One cell is often ambiguous: `spam;rude` may be one class or two, and a form with nothing ticked may mean "none of
//! the classes" or "not labelled". The functions here decide by looking at all the answers to the question.
//!
//! Two control characters, which no class name contains, serve as markers in a cell's text. [`AND`] follows each class
//! in a list, and is optional after the last of several. So `AND` alone is the empty list, which means "none of the
//! classes". [`UNTICKED`] is the whole text of a form that was submitted with nothing ticked.

use std::collections::HashSet;

use serde_json::Value;

use super::cells::LabelCell;
use super::reading::Unticked;
use crate::io::records::cell::{AND, UNTICKED};
use crate::io::text::json::to_text;
use crate::io::text::{literal, number, trim};
use crate::notice::{self, Notice};

/// The characters that forms and programs put between the classes in one cell, in the order in which they are tried.
const SEPARATORS: [char; 5] = ['|', ';', '#', ',', '\n'];

/// Rewrites the cells so that [`AND`] separates their classes, and removes cells that turn out to mean "not labelled".
/// `unticked` is the user's choice of what an empty form means, if they made one.
pub(super) fn normalize(cells: &mut Vec<LabelCell>, unticked: Option<Unticked>, notices: &mut Vec<Notice>) {
    parse_unquoted_lists(cells);
    notices.extend(split_joined_classes(cells));
    notices.extend(resolve_unticked(cells, unticked));
}

/// Whether a cell has content, as opposed to an empty list, an empty form or a missing value.
fn is_filled(cell: &LabelCell) -> bool {
    cell.text != AND && cell.text != UNTICKED && !number::is_missing(&cell.text)
}

/// Parses lists whose items have no quotes: DuckDB and Spark print `[spam, rude]`, and PostgreSQL prints `{spam,rude}`.
///
/// A cell such as `[other]` could also be a class name. So the cells are parsed only if some answer has several items,
/// or if every filled cell is a list. A half-open interval such as `(5, 9]` in any cell shows that the classes are
/// intervals, and then nothing is parsed.
fn parse_unquoted_lists(cells: &mut [LabelCell]) {
    let as_list = |cell: &LabelCell| {
        let list = cell.text.starts_with(['[', '{']).then(|| literal::parse(&cell.text, true))??;
        let class = |item: &Value| (!item.is_array() && !item.is_object()).then(|| to_text(item) + AND);
        list.as_array()?.iter().filter(|item| !item.is_null()).map(class).collect::<Option<String>>()
    };
    let is_half_open =
        |text: &str| text.starts_with('(') && text.ends_with(']') || text.starts_with('[') && text.ends_with(')');
    if cells.iter().any(|cell| is_half_open(&cell.text)) {
        return;
    }
    let lists: Vec<Option<String>> = cells.iter().map(as_list).collect();
    let has_several = |text: &String| text.trim_end_matches(AND).contains(AND);
    let any_several = lists.iter().flatten().chain(cells.iter().map(|cell| &cell.text)).any(has_several);
    if any_several || cells.iter().zip(&lists).all(|(cell, list)| list.is_some() || !is_filled(cell)) {
        for (cell, list) in cells.iter_mut().zip(lists) {
            cell.text = list.unwrap_or(std::mem::take(&mut cell.text));
        }
    }
}

/// Splits all cells at a separator, if there is a cell such as `spam;rude` whose parts all occur as whole answers too.
/// If only some of the parts do, nothing is split, and the notice tells the user how to write a list.
fn split_joined_classes(cells: &mut [LabelCell]) -> Option<Notice> {
    let whole_answers: HashSet<&str> = cells.iter().map(|cell| cell.text.as_str()).collect();
    // Finds the first separator, and an example cell, for which all the parts (or else any part) are whole answers.
    let find = |needs_all: bool| {
        SEPARATORS.into_iter().find_map(|separator| {
            let is_joined = |text: &str| {
                let mut known = text.split(separator).map(|part| whole_answers.contains(trim(part)));
                text.contains(separator) && if needs_all { known.all(|is| is) } else { known.any(|is| is) }
            };
            let mut texts = cells.iter().map(|cell| &cell.text);
            Some((separator, texts.find(|text| is_joined(text) && !text.contains(AND) && !number::is_number(text))?))
        })
    };
    let Some((separator, example)) = find(true) else {
        return find(false).map(|(_, example)| notice::labels::joined_classes_not_split(example));
    };
    let notice = notice::labels::joined_classes_split(example);
    for cell in cells.iter_mut().filter(|cell| !cell.text.contains(AND)) {
        cell.text = cell.text.replace(separator, AND);
    }
    Some(notice)
}

/// Decides what forms with nothing ticked mean, and returns a notice if it had to guess.
///
/// Unless the user has `chosen` a meaning, such a form means "none of the classes" if some other answer is a list of
/// classes or the question seems to be a single checkbox, and "not labelled" otherwise. A single checkbox is inferred
/// if all filled cells have the same answer, and that answer is neither a word for "no" nor stored as a number. An
/// explicit empty list means "none of the classes" unless the user chose [`Unticked::Missing`].
fn resolve_unticked(cells: &mut Vec<LabelCell>, chosen: Option<Unticked>) -> Option<Notice> {
    let count = |marker: &str| cells.iter().filter(|cell| cell.text == marker).count();
    let (unticked, empty_lists) = (count(UNTICKED), count(AND));
    let ticked: HashSet<&str> = cells.iter().filter(|cell| is_filled(cell)).map(|cell| cell.text.as_str()).collect();
    let is_single_checkbox =
        ticked.len() == 1 && cells.iter().all(|cell| !cell.is_number && number::flag(&cell.text) != Some(false));
    let could_be_none = is_single_checkbox || ticked.iter().any(|text| text.contains(AND));
    let meaning = chosen.unwrap_or(if could_be_none { Unticked::NoClass } else { Unticked::Missing });
    match meaning {
        Unticked::NoClass => cells.iter_mut().filter(|it| it.text == UNTICKED).for_each(|it| it.text = AND.into()),
        Unticked::Missing => cells.retain(|cell| cell.text != UNTICKED && (chosen.is_none() || cell.text != AND)),
    }
    match meaning {
        _ if chosen.is_some() || unticked + empty_lists == 0 => None,
        Unticked::Missing if unticked > 0 => Some(notice::labels::unticked_read_as_missing(unticked)),
        _ => Some(notice::labels::unticked_read_as_none(unticked + empty_lists)),
    }
}

/// Whether the answers are one-hot or score vectors, such as `[0, 1, 0]`. Read as lists of classes, they would wrongly
/// give classes named `0` and `1`.
///
/// Every filled cell must be a list of numbers, all of the same length above 1. Lists of integers that are not all 0 or
/// 1, such as `[2, 7]`, are class numbers instead.
pub(super) fn are_vectors(cells: &[LabelCell]) -> bool {
    let numbers = |cell: &LabelCell| cell.text.split_terminator(AND).map(|part| part.parse().ok()).collect();
    let Some(rows) = cells.iter().filter(|cell| is_filled(cell)).map(numbers).collect::<Option<Vec<Vec<f64>>>>() else {
        return false;
    };
    let values = || rows.iter().flatten();
    let are_scores = values().all(|value| (0.0..=1.0).contains(value)) || values().any(|value| value.fract() != 0.0);
    !rows.is_empty() && rows.iter().all(|row| row.len() > 1 && row.len() == rows[0].len()) && are_scores
}
