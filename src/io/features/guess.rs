//! What a column's first values show and its type does not: that it is a key, or a vector that was printed as text.

use std::collections::HashSet;
use std::ops::ControlFlow;

use crate::error::{Error, Result};
use crate::io::pool::columns::Kind;
use crate::io::pool::{Column, Pool, ids};
use crate::io::text::vector;

/// A measurement in whole numbers would repeat within this many rows, unless it spans millions.
const KEY_SAMPLE: usize = 5_000;
/// A few damaged vectors among this many do not hide the rest.
const VECTOR_SAMPLE: usize = 20;

const KEY_WORDS: [&str; 12] = ["id", "key", "uuid", "guid", "pk", "index", "idx", "row", "rowid", "no", "nr", "number"];

/// Up to `most` values that are not null, each with its position.
fn first_values(pool: &Pool, column: &Column, most: usize) -> Result<Vec<(u64, String)>> {
    let mut values = Vec::new();
    pool.in_order(&[column], |batch| {
        ids::each_text(&batch.arrays[0], |row, text| {
            let wanted = text.filter(|text| values.len() < most && !text.is_empty());
            values.extend(wanted.map(|text| (batch.first + row as u64, text.to_owned())));
            Ok(())
        })?;
        Ok(if values.len() < most { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
    })?;
    Ok(values)
}

/// As `order_id`, `OrderNo` and `id_client` are.
fn is_named_as_a_key(name: &str) -> bool {
    let mut spaced = String::new();
    for c in name.chars() {
        spaced.extend((c.is_uppercase() && spaced.ends_with(char::is_lowercase)).then_some(' '));
        spaced.push(c);
    }
    let words: Vec<String> =
        spaced.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).map(str::to_lowercase).collect();
    words.last().is_some_and(|last| KEY_WORDS.contains(&last.as_str()) || words[0] == "id")
}

pub(super) fn is_key(pool: &Pool, column: &Column) -> Result<bool> {
    let could_be = ids::is_whole(column.field.data_type()) || column.kind() == Kind::Text;
    if !could_be || !(column.index || is_named_as_a_key(&column.name)) {
        return Ok(false);
    }
    let values = first_values(pool, column, KEY_SAMPLE)?;
    let distinct = values.iter().map(|(_, value)| value).collect::<HashSet<_>>().len();
    Ok(distinct == KEY_SAMPLE.min(pool.rows() as usize))
}

/// Whether most of a text column's first values are lists of one length. Ones that cannot be read are refused, since
/// to sample on the other columns instead would look like success.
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
