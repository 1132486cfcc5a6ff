//! What each labelling tool means by its export. A tool is recognised by the table's columns, and says which of
//! them answer a question and how.

mod argilla;
mod doccano;
pub(super) mod hugging_face;
pub(super) mod label_studio;
mod prodigy;
mod sagemaker;

use serde_json::Value;

use super::cell::Cell;
use super::table::{Origin, Source, Table};
use super::{Meaning, Request};
use crate::error::Result;
use crate::io::text::literal;

/// From a row's values in a question's columns to each person's answer.
type Answers = Box<dyn Fn(Vec<Value>) -> Result<Vec<Cell>>>;

/// How to read one label from a table.
pub(super) struct Question {
    pub(super) columns: Vec<usize>,
    pub(super) answers: Answers,
    pub(super) notice: Option<String>,
    pub(super) meaning: Meaning,
}

impl Question {
    /// At most one answer in each row.
    fn single(columns: Vec<usize>, origin: Origin, answer: impl Fn(Vec<Value>) -> Result<Cell> + 'static) -> Self {
        let answers = Box::new(move |values| Ok(vec![answer(values)?]));
        Self { columns, answers, notice: None, meaning: Meaning::of(origin) }
    }

    /// A column that holds the answers themselves.
    pub(super) fn plain(column: usize, origin: Origin) -> Self {
        Self::single(vec![column], origin, |mut values| Cell::answer(values.remove(0)))
    }
}

/// Classes that a tool gives by name, whatever they look like.
const NAMED: Origin = Origin::Typed(arrow_schema::DataType::Utf8);

pub(super) fn question(table: &Table, &Request { key, label, by_name }: &Request<'_>) -> Result<Question> {
    let others = [argilla::question, prodigy::question, sagemaker::question, doccano::question];
    let tool = label_studio::question(table, key, label).transpose();
    if let Some(question) = tool.or_else(|| others.iter().find_map(|question| question(table, label).transpose())) {
        return question;
    }
    let column = table.required(label)?;
    let class_label = match &table.source {
        Source::Parquet(pool) => hugging_face::question(pool, &pool.columns[column], column, by_name)?,
        _ => None,
    };
    Ok(class_label.unwrap_or_else(|| Question::plain(column, table.origin(column))))
}

/// How many rows have values in these columns that `count`.
fn count_rows(table: &Table, columns: &[usize], counts: impl Fn(&[Value]) -> bool) -> Result<usize> {
    let mut rows = 0;
    table.rows(columns, true, &mut |_, values| {
        rows += usize::from(counts(&values));
        Ok(())
    })?;
    Ok(rows)
}

/// A column that is known to hold lists or mappings, which CSV has as text.
fn unprinted(value: Value) -> Value {
    let text = value.as_str().filter(|text| text.starts_with(['[', '{']));
    text.and_then(|text| literal::parse(text, false).or_else(|| literal::parse(text, true))).unwrap_or(value)
}
