//! Reads the output of Prodigy's `db-out` command.
//!
//! Each line is one task. Its `answer` is the annotator's *verdict*: accept, reject or ignore. A *recipe* is a kind of
//! annotation workflow. In a binary recipe, `label` is the class that the annotator was asked about, and the verdict
//! says whether it applies. Other recipes store their result under `accept`, `spans` or the name of an input field.
//!
//! The marker [`AND`], on its own, is the answer "none of the classes".

use std::collections::BTreeSet;

use serde_json::Value;

use crate::error::Result;
use crate::io::records::cell::{AND, Cell};
use crate::io::records::reader::{AnswerReader, CLASS_NAMES};
use crate::io::records::table::Table;
use crate::io::text::same_name;
use crate::notice;
use crate::words::names;

/// What is read depends on the argument `label`, which is the name that the user asked for:
///
/// | `label` | Answer |
/// |---|---|
/// | A class that a binary recipe asked about | Yes or no, in the tasks that asked about that class |
/// | `answer` | The verdict, with ignored tasks left unlabelled |
/// | `label`, if a binary recipe asked about one class | That class if accepted, and no class if rejected |
/// | Any other column | Its value, in accepted tasks |
pub(super) fn reader(table: &Table, label: &str) -> Result<Option<AnswerReader>> {
    if !table.has("answer") {
        return Ok(None);
    }
    let verdict = table.required("answer")?;
    let is_verdict = |value: &Value| ["accept", "reject", "ignore"].iter().any(|word| value == word);
    // An export normally has Prodigy's internal columns. Without them, it is recognised by its verdicts, but only if
    // the user asks for `label`. Reading that column as a plain one would count every rejected class as a label.
    // The hashes alone prove nothing, because heatball's own export may have them beside the pool's column `answer`.
    let has_hashes = table.has("_task_hash") || table.has("_input_hash");
    let has_internal_columns =
        table.has("_view_id") || has_hashes && table.count_rows(&[verdict], |values| is_verdict(&values[0]))? > 0;
    let wants_label = table.has("label") && same_name(label, "label");
    if !has_internal_columns && (!wants_label || table.count_rows(&[verdict], |values| !is_verdict(&values[0]))? > 0) {
        return Ok(None);
    }
    // In a choice recipe, `label` is only a heading, or a column that was imported with the task.
    let is_binary = !table.has("options") && !table.has("accept");
    let (asked_column, mut asked_classes) = (table.column("label")?.filter(|_| is_binary), BTreeSet::new());
    if let Some(column) = asked_column {
        table.rows(&[column], true, &mut |_, values| {
            asked_classes.extend(values[0].as_str().map(str::to_owned));
            Ok(())
        })?;
    }
    let class = asked_classes.get(label).or(asked_classes.iter().find(|class| same_name(class, label)));
    if let Some((class, column)) = class.cloned().zip(asked_column).filter(|_| !same_name(label, "answer")) {
        return Ok(Some(AnswerReader::single(vec![verdict, column], None, move |values| {
            Cell::plain(accepted(&values[0]).filter(|_| values[1] == class).into())
        })));
    }
    Ok(Some(match table.required(label)? {
        column if column == verdict => AnswerReader::single(vec![verdict], CLASS_NAMES, |mut values| {
            Cell::plain(Some(values.remove(0)).filter(|verdict| verdict != "ignore").unwrap_or_default())
        }),
        column if Some(column) == asked_column && asked_classes.len() > 1 => {
            let problem = format!(
                "in Prodigy this column holds the question ({}), and `answer` has the verdict",
                names(&asked_classes)
            );
            let remedy = "Give one of those as [[label]], or `answer` for the share that was accepted.";
            return Err(table.column_error(label, &problem, remedy));
        }
        column if Some(column) == asked_column => {
            let answer = |mut values: Vec<Value>| match accepted(&values[0]) {
                Some(true) => Cell::answer(values.remove(1)),
                Some(false) => Ok(AND.into()),
                None => Ok(Cell::default()),
            };
            let mut reader = AnswerReader::single(vec![verdict, column], CLASS_NAMES, answer);
            reader.info.asked_class = asked_classes.pop_first();
            reader
        }
        _ if asked_column.is_none() && same_name(label, "label") => {
            let problem = "in Prodigy this is not the annotator's answer";
            return Err(table.column_error(label, problem, "Give `accept` as [[label]]."));
        }
        column => result_reader(table, verdict, column)?,
    }))
}

/// Whether a task was accepted or rejected. It is `None` for any other verdict.
fn accepted(verdict: &Value) -> Option<bool> {
    (verdict == "accept" || verdict == "reject").then(|| verdict == "accept")
}

/// Reads what the annotator chose, marked or typed. Tasks that were not accepted are left unlabelled.
fn result_reader(table: &Table, verdict: usize, column: usize) -> Result<AnswerReader> {
    let stored_type = if table.names[column] == "accept" { CLASS_NAMES } else { table.stored_type(column) };
    let has_spans = table.names[column] == "spans";
    let answer = move |mut values: Vec<Value>| match (accepted(&values[0]), values.remove(1)) {
        // An accepted task without `spans` is one in which there was nothing to mark.
        (Some(true), Value::Null) if has_spans => Ok(AND.into()),
        (Some(true), value) => Cell::answer(value),
        _ => Ok(Cell::default()),
    };
    let mut reader = AnswerReader::single(vec![verdict, column], stored_type, answer);
    let tasks = table.count_rows(&[verdict], |values| values[0] == "reject")?;
    reader.info.notices.extend((tasks > 0).then(|| notice::labels::prodigy_tasks_rejected(&table.location, tasks)));
    Ok(reader)
}
