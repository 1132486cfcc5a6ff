//! Answers with several classes or none. What one cell leaves unclear, all the answers to its question may settle.

use std::collections::HashSet;

use serde_json::Value;

use super::interpret::{Answer, Unticked};
use crate::io::records::cell::{AND, UNTICKED};
use crate::io::text::{literal, number, trim};
use crate::words::{count, quote};

/// What forms and programs put between the classes in one cell.
const SEPARATORS: [char; 5] = ['|', ';', '#', ',', '\n'];

/// Spells every answer's classes with [`AND`], and drops those that turn out to be no answer.
pub(super) fn settle(answers: &mut Vec<Answer>, unticked: Option<Unticked>, notices: &mut Vec<String>) {
    unwrap_bare_lists(answers);
    notices.extend(split_joined(answers));
    notices.extend(settle_unticked(answers, unticked));
}

fn is_filled(answer: &Answer) -> bool {
    answer.text != AND && answer.text != UNTICKED && !number::is_missing(&answer.text)
}

/// DuckDB and Spark print `[spam, rude]`, and PostgreSQL `{spam,rude}`. One such cell could be a class's
/// name, and among intervals `[0, 5]` is one.
fn unwrap_bare_lists(answers: &mut [Answer]) {
    let classes = |answer: &Answer| {
        let list = answer.text.starts_with(['[', '{']).then(|| literal::parse(&answer.text, true))??;
        let name = |item: &Value| match item {
            Value::Array(_) | Value::Object(_) => None,
            _ => Some(item.as_str().map_or_else(|| item.to_string(), str::to_owned) + AND),
        };
        list.as_array()?.iter().filter(|item| !item.is_null()).map(name).collect::<Option<String>>()
    };
    let is_half_open =
        |text: &str| text.starts_with('(') && text.ends_with(']') || text.starts_with('[') && text.ends_with(')');
    if answers.iter().any(|answer| is_half_open(&answer.text)) {
        return;
    }
    let lists: Vec<Option<String>> = answers.iter().map(classes).collect();
    let is_several = |text: &String| text.trim_end_matches(AND).contains(AND);
    let any_several = lists.iter().flatten().chain(answers.iter().map(|own| &own.text)).any(is_several);
    if any_several || answers.iter().zip(&lists).all(|(answer, list)| list.is_some() || !is_filled(answer)) {
        answers
            .iter_mut()
            .zip(lists)
            .for_each(|(answer, list)| answer.text = list.unwrap_or(std::mem::take(&mut answer.text)));
    }
}

/// `spam;rude` is two classes where each of them also stands alone. Where only one does, the user is told.
fn split_joined(answers: &mut [Answer]) -> Option<String> {
    let alone: HashSet<String> = answers.iter().map(|answer| answer.text.clone()).collect();
    let is_words = |answer: &&Answer| {
        !answer.text.contains(AND)
            && number::parse(&answer.text, ',').is_none()
            && number::parse(&answer.text, '.').is_none()
    };
    let joined = |separator: char, all: bool| {
        let is_several = |answer: &&Answer| {
            let mut known = answer.text.split(separator).map(|part| alone.contains(trim(part)));
            answer.text.contains(separator) && if all { known.all(|own| own) } else { known.any(|own| own) }
        };
        answers.iter().filter(is_several).find(is_words).map(|answer| (separator, quote(&answer.text)))
    };
    let Some((separator, cell)) = SEPARATORS.iter().find_map(|&separator| joined(separator, true)) else {
        let (_, cell) = SEPARATORS.iter().find_map(|&separator| joined(separator, false))?;
        return Some(format!("{cell} counts as one class. If it is several, write it as a list: [\"a\", \"b\"]."));
    };
    answers
        .iter_mut()
        .filter(|answer| !answer.text.contains(AND))
        .for_each(|answer| answer.text = answer.text.replace(separator, AND));
    Some(format!("Cells such as {cell} count as several classes, since each part is also a label on its own."))
}

/// Nothing ticked means none of the classes if several could be ticked, or if there is only one box. An empty list
/// means so always.
fn settle_unticked(answers: &mut Vec<Answer>, asked: Option<Unticked>) -> Option<String> {
    let rows = |mark: &str| answers.iter().filter(|answer| answer.text == mark).count();
    let (unticked, empty_lists) = (rows(UNTICKED), rows(AND));
    let ticked: HashSet<&str> = answers.iter().filter(|own| is_filled(own)).map(|own| own.text.as_str()).collect();
    let is_one_box =
        ticked.len() == 1 && answers.iter().all(|own| !own.is_number && number::flag(&own.text) != Some(false));
    let could_be_none = is_one_box || ticked.iter().any(|text| text.contains(AND));
    let meaning = asked.unwrap_or(if could_be_none { Unticked::NoClass } else { Unticked::Missing });
    match meaning {
        Unticked::NoClass => {
            answers.iter_mut().filter(|own| own.text == UNTICKED).for_each(|own| own.text = AND.into())
        }
        Unticked::Missing => answers.retain(|own| own.text != UNTICKED && (asked.is_none() || own.text != AND)),
    }
    let notice = match meaning {
        Unticked::Missing if unticked > 0 => format!(
            "Left as not labelled: {} submitted or listed with nothing ticked. If that means none of the classes, give [[unticked none]].",
            count(unticked, "row")
        ),
        _ if unticked + empty_lists > 0 => format!(
            "An empty list, or a form submitted with nothing ticked, counts as none of the classes, in {}. If it means that a row is not labelled, give [[unticked missing]].",
            count(unticked + empty_lists, "row")
        ),
        _ => return None,
    };
    asked.is_none().then_some(notice)
}

/// Whether every answer has a 0/1 or a score for each class, which would pass for classes named `0` and `1`.
pub(super) fn are_vectors(answers: &[Answer]) -> bool {
    let numbers =
        |answer: &Answer| answer.text.split_terminator(AND).map(|part| part.parse().ok()).collect::<Option<Vec<f64>>>();
    let Some(rows) = answers.iter().filter(|own| is_filled(own)).map(numbers).collect::<Option<Vec<_>>>() else {
        return false;
    };
    let values = || rows.iter().flatten();
    let are_no_codes = values().all(|value| (0.0..=1.0).contains(value)) || values().any(|value| value.fract() != 0.0);
    !rows.is_empty() && rows.iter().all(|row| row.len() > 1 && row.len() == rows[0].len()) && are_no_codes
}
