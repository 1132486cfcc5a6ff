//! Reads label columns of Parquet files, including the `ClassLabel` columns of Hugging Face datasets.
//!
//! A `ClassLabel` column holds class numbers, with −1 for a row that has no label. The class names are in the Parquet
//! footer, as JSON under the key `huggingface`.

use std::fmt::Display;

use serde_json::Value;

use crate::error::{Error, Result};
use crate::io::pool::{Column, Pool};
use crate::io::records::cell::Cell;
use crate::io::records::reader::{AnswerReader, CLASS_NAMES};
use crate::io::text::number;
use crate::notice;

/// Returns the class names in one file's metadata, if `column` is a `ClassLabel` or a list of them.
fn class_names(metadata: &str, column: &Column) -> Option<Vec<String>> {
    let metadata: Value = serde_json::from_str(metadata).ok()?;
    let feature = column.path.iter().fold(&metadata["info"]["features"], |outer, name| &outer[name]);
    let class_label = [feature, &feature["feature"], &feature[0]].into_iter().find(|it| it["_type"] == "ClassLabel")?;
    serde_json::from_value(class_label["names"].clone()).ok()
}

/// Returns a reader for `column`, whose index in the table is `index`. It takes the cells as they are, unless the
/// column is a `ClassLabel`. `by_name` asks for class names instead of class numbers, and `source` names the table in
/// notices.
pub(crate) fn reader(
    pool: &Pool,
    column: &Column,
    index: usize,
    by_name: bool,
    source: impl Display,
) -> Result<AnswerReader> {
    let mut found = Vec::from_iter(pool.notes("huggingface").filter_map(|metadata| class_names(metadata, column)));
    found.dedup();
    if found.len() > 1 {
        let error = Error::input("the files number their classes differently", "Use one numbering in all files.");
        return Err(pool.name_source(error.in_column(&column.name)));
    }
    let data_type = column.field.data_type();
    let Some(names) = found.pop().filter(|_| !data_type.is_string()) else {
        return Ok(AnswerReader::plain(index, Some(data_type.clone())));
    };
    // Two classes stay 0 and 1 even if names are wanted. Their mean is then the share of the second class, which is by
    // convention the positive class, whose probability a binary classifier reports. That would mislead if class 0 is
    // "yes", so names are used in that case.
    let is_yes_first = names.first().is_some_and(|first| number::flag(first) == Some(true));
    let by_name = by_name && (names.len() != 2 || is_yes_first || data_type.is_nested());
    let numbered = (!by_name).then(|| names.clone());
    let class = move |number: &Value| {
        let Some(number) = number.as_str().map(|text| text.trim_end_matches(".0")).filter(|text| *text != "-1") else {
            return Ok(Value::Null);
        };
        let name = number.parse().ok().and_then(|index: usize| names.get(index)).ok_or_else(|| {
            Error::input(
                format!("{number} is none of the {} classes", names.len()),
                "Fix it, or write -1 for no label.",
            )
        })?;
        Ok::<_, Error>(if by_name { name } else { number }.into())
    };
    let stored_type = if by_name { CLASS_NAMES } else { Some(data_type.clone()) };
    let mut reader = AnswerReader::single(vec![index], stored_type, move |values| match &values[0] {
        Value::Array(numbers) if numbers[..] == ["-1"] => Ok(Cell::default()),
        Value::Array(numbers) => Cell::answer(numbers.iter().map(&class).collect::<Result<Vec<_>>>()?.into()),
        number => Cell::plain(class(number)?),
    });
    reader.info.notices.extend(numbered.as_ref().map(|names| notice::labels::classes_read_as_numbers(source, names)));
    reader.info.class_names = numbered;
    Ok(reader)
}
