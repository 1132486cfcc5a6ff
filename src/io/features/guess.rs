//! Guesses from a column's first values what its type does not show: that it is an id, a judge or a unit, or that it
//! holds vectors written as text.

use std::collections::HashSet;
use std::ops::ControlFlow;

use crate::error::{Error, Result};
use crate::io::pool::columns::Kind;
use crate::io::pool::{Column, Pool, ids};
use crate::io::text::vector;

/// A column must be unique within this many rows to count as an id. An integer measurement would repeat within so many
/// rows, unless its range spans millions.
const KEY_SAMPLE: usize = 5_000;
/// How many values are inspected for vectors. This is enough that a few malformed ones do not change the verdict.
const VECTOR_SAMPLE: usize = 20;

const KEY_WORDS: [&str; 12] = ["id", "key", "uuid", "guid", "pk", "index", "idx", "row", "rowid", "no", "nr", "number"];

/// The first `limit` values that are neither null nor empty, as text, each with the index of its row in the whole table
/// (`pool`).
pub(super) fn first_values(pool: &Pool, column: &Column, limit: usize) -> Result<Vec<(u64, String)>> {
    let mut values = Vec::new();
    pool.in_order(&[column], |batch| {
        ids::each_text(&batch.arrays[0], |row, text| {
            let wanted = text.filter(|text| values.len() < limit && !text.is_empty());
            values.extend(wanted.map(|text| (batch.first + row as u64, text.to_owned())));
            Ok(())
        })?;
        Ok(if values.len() < limit { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
    })?;
    Ok(values)
}

/// The words of a column's name in lower case. Both `order_no` and `OrderNo` have two.
pub(super) fn name_words(name: &str) -> Vec<String> {
    let mut spaced = String::new();
    for c in name.chars() {
        spaced.extend((c.is_uppercase() && spaced.ends_with(char::is_lowercase)).then_some(' '));
        spaced.push(c);
    }
    spaced.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).map(str::to_lowercase).collect()
}

/// Whether the name suggests an id, as `order_id`, `OrderNo` and `id_client` do.
pub(super) fn has_key_name(name: &str) -> bool {
    let words = name_words(name);
    words.last().is_some_and(|last| KEY_WORDS.contains(&last.as_str()) || words[0] == "id")
}

/// Whether a column looks like an id: it holds integers or text, is a pandas index or is named like an id, and its
/// first values are all present and distinct.
pub(super) fn is_key(pool: &Pool, column: &Column) -> Result<bool> {
    let could_be = ids::is_whole(column.field.data_type()) || column.kind() == Kind::Text;
    if !could_be || !(column.index || has_key_name(&column.name)) {
        return Ok(false);
    }
    let values = first_values(pool, column, KEY_SAMPLE)?;
    let distinct = values.iter().map(|(_, value)| value).collect::<HashSet<_>>().len();
    Ok(distinct == KEY_SAMPLE.min(pool.rows() as usize))
}

/// Whether the name suggests a model's verdicts, as `judge_a` and `llmGrade` do.
pub(crate) fn has_judge_name(name: &str) -> bool {
    const WORDS: [&str; 5] = ["judge", "llm", "gpt", "grader", "verdict"];
    let words = name_words(name);
    let is_prose =
        words.last().is_some_and(|last| ["text", "output", "response", "answer", "reason"].contains(&last.as_str()));
    !is_prose && words.iter().any(|word| WORDS.contains(&word.trim_end_matches(|c: char| c.is_ascii_digit())))
}

/// Whether a column seems to name the thing that several rows are part of: it has a name such as `thread_id`, and its first
/// values repeat, but are too many to be categories.
pub(crate) fn is_unit(pool: &Pool, column: &Column) -> Result<bool> {
    const WORDS: [&str; 10] =
        ["unit", "thread", "conversation", "dialogue", "session", "question", "prompt", "query", "invoice", "document"];
    const MIN_UNITS: usize = 50;
    let (words, kind) = (name_words(&column.name), column.field.data_type());
    let is_named = words.first().is_some_and(|first| WORDS.contains(&first.as_str()))
        && (words.len() == 1 || has_key_name(&column.name));
    if !is_named || !(ids::is_whole(kind) || column.kind() == Kind::Text) || column.check_type("").is_err() {
        return Ok(false);
    }
    let values = first_values(pool, column, KEY_SAMPLE)?;
    Ok((MIN_UNITS..values.len()).contains(&values.iter().map(|(_, value)| value).collect::<HashSet<_>>().len()))
}

/// Whether more than three quarters of a text column's first values are lists of numbers of one length. If most values
/// look like damaged vectors, such as NumPy's output with `...`, this fails, because silently using other columns as
/// the features would hide the problem.
pub(super) fn is_printed_vector(pool: &Pool, column: &Column) -> Result<bool> {
    if column.kind() != Kind::Text {
        return Ok(false);
    }
    let values = first_values(pool, column, VECTOR_SAMPLE)?;
    let damaged: Vec<_> =
        values.iter().filter_map(|(position, text)| Some((*position, vector::damage(text)?))).collect();
    if let Some(&(position, problem)) = damaged.first().filter(|_| 2 * damaged.len() > values.len()) {
        let remedy =
            "Write it as a list of all its numbers, as tolist() gives, or leave the column out with [[exclude]].";
        return Err(pool.locate(position, Error::input(problem, remedy).in_column(&column.name)));
    }
    let mut lengths: Vec<usize> = values.iter().filter_map(|(_, text)| Some(vector::parse(text)?.len())).collect();
    lengths.sort_unstable();
    Ok(lengths.chunk_by(|a, b| a == b).any(|same| same[0] > 1 && 4 * same.len() > 3 * values.len()))
}
