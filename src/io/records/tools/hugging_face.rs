//! Hugging Face datasets. A `ClassLabel` column holds each class's number, with −1 for a row that has no label. The
//! names are in the Parquet footer, under `huggingface`.

use serde_json::Value;

use super::{NAMED, Question};
use crate::error::{Error, Result};
use crate::io::pool::{Column, Pool};
use crate::io::records::cell::Cell;
use crate::io::records::table::Origin;
use crate::io::text::number;

/// The classes of a column, or of the items of its lists.
fn class_names(note: &str, column: &Column) -> Option<Vec<String>> {
    let note: Value = serde_json::from_str(note).ok()?;
    let feature = column.path.iter().fold(&note["info"]["features"], |outer, name| &outer[name]);
    let class_label =
        [feature, &feature["feature"], &feature[0]].into_iter().find(|own| own["_type"] == "ClassLabel")?;
    serde_json::from_value(class_label["names"].clone()).ok()
}

/// How to read `column`, which is the table's at `place`, if it is a `ClassLabel`. Unless `by_name`, classes stay numbers.
pub(in crate::io::records) fn question(
    pool: &Pool,
    column: &Column,
    place: usize,
    by_name: bool,
) -> Result<Option<Question>> {
    let mut found: Vec<Vec<String>> = pool.notes("huggingface").filter_map(|note| class_names(note, column)).collect();
    found.dedup();
    if found.len() > 1 {
        let error = Error::input("the files number their classes differently", "Number them one way.");
        return Err(pool.name_source(error.in_column(&column.name)));
    }
    let Some(names) = found.pop().filter(|_| !column.field.data_type().is_string()) else { return Ok(None) };
    // Two classes stay 0 and 1: their mean is the second one's share, and a model's score is for that one.
    let is_backwards = names.first().is_some_and(|first| number::flag(first) == Some(true));
    let by_name = by_name && (names.len() != 2 || is_backwards || column.field.data_type().is_nested());
    let numbering = (!by_name).then(|| names.clone());
    let class = move |number: &Value| {
        let Some(number) = number.as_str().map(|text| text.trim_end_matches(".0")).filter(|text| *text != "-1") else {
            return Ok(Value::Null);
        };
        let name = number.parse().ok().and_then(|at: usize| names.get(at));
        let unnamed =
            || Error::input(format!("{number} is none of the {} classes", names.len()), "Mend it, or write -1.");
        name.map(|name| if by_name { name } else { number }.into()).ok_or_else(unnamed)
    };
    let origin = if by_name { NAMED } else { Origin::of(column) };
    let mut question = Question::single(vec![place], origin, move |values| match &values[0] {
        Value::Array(numbers) if numbers[..] == ["-1"] => Ok(Cell::default()),
        Value::Array(numbers) => Cell::answer(numbers.iter().map(&class).collect::<Result<Vec<_>>>()?.into()),
        number => Cell::plain(class(number)?),
    });
    question.notice = numbering
        .as_ref()
        .map(|own| format!("the classes count as their numbers from 0: {}.", crate::words::names(own)));
    question.meaning.numbering = numbering;
    Ok(Some(question))
}
