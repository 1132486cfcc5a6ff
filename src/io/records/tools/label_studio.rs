//! Reads Label Studio exports.
//!
//! A *task* is one row to label, and an *annotation* is one person's work on a task. The flat exports, JSON-MIN and
//! CSV, have one row for each annotation, in which the task's data and the answers share one set of column names. The
//! nested exports have already been turned into similar rows by [`crate::io::records::tasks`].
//!
//! Label Studio writes no result for a question that the annotator did not touch. In a submitted task, such an answer
//! becomes the marker [`UNTICKED`]. Whether that means "none of the classes" or "not labelled" is decided once all the
//! answers are known.

use serde_json::Value;

use crate::error::Result;
use crate::io::records::cell::{Cell, UNTICKED};
use crate::io::records::key::Key;
use crate::io::records::reader::AnswerReader;
use crate::io::records::table::Table;
use crate::io::records::tasks::ANNOTATION;
use crate::io::text::{number, position};
use crate::notice;

/// Whether a value in the [`ANNOTATION`] column shows that someone submitted the task.
fn is_submitted(annotation: &Value) -> bool {
    !annotation.is_null() && !annotation.as_str().is_some_and(number::is_missing)
}

pub(super) fn reader(table: &Table, key: &Key<'_>, label: &str) -> Result<Option<AnswerReader>> {
    let is_flat = table.has("annotator");
    let Some(annotation) = table.column(ANNOTATION)?.filter(|_| is_flat || table.has("_task")) else { return Ok(None) };
    let column = table.column(label)?;
    let columns: Vec<usize> = [annotation].into_iter().chain(column).collect();
    let answer = |mut values: Vec<Value>| match (is_submitted(&values.remove(0)), values.pop().unwrap_or_default()) {
        (false, _) => Ok(Cell::default()),
        (true, Value::Null) => Ok(UNTICKED.into()),
        (true, value) => Cell::answer(value),
    };
    let mut reader = AnswerReader::single(columns.clone(), table.stored_type(column.unwrap_or(annotation)), answer);
    let (source, notices) = (&table.location, &mut reader.info.notices);
    if column.is_none() {
        // A single annotation without an answer gets no notice. It is normal when each annotation has its own file.
        let submitted = table.count_rows(&columns, |values| is_submitted(&values[0]))?;
        notices.extend((submitted > 1).then(|| notice::labels::label_studio_no_answers(source, submitted, label)));
        reader.info.missing_column = Some(table.missing_column(label));
    } else if is_flat {
        // A value in a task that nobody submitted can only have come from the task's data.
        let ignored = table.count_rows(&columns, |values| !is_submitted(&values[0]) && !values[1].is_null())?;
        if ignored > 0 || position(&key.kept, label).is_some() {
            notices.push(notice::labels::label_studio_column_clash(source, label, ignored));
        }
    }
    Ok(Some(reader))
}
