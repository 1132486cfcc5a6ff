//! Prodigy's `db-out`. Each line is a task with the verdict under `answer`: accept, reject or ignore. In a binary
//! recipe `label` is what was asked. Other recipes leave their result under `accept`, `spans` or a field's own name.

use std::collections::BTreeSet;

use serde_json::Value;

use super::{NAMED, Question, count_rows};
use crate::error::{Error, Result};
use crate::io::records::cell::{AND, Cell};
use crate::io::records::table::{Origin, Table};
use crate::io::text::same_name;
use crate::words::{count, names};

pub(super) fn question(table: &Table, label: &str) -> Result<Option<Question>> {
    if !table.has("answer") {
        return Ok(None);
    }
    let verdict = table.required("answer")?;
    let is_verdict = |value: &Value| ["accept", "reject", "ignore"].iter().any(|word| value == word);
    // Without its hashes, an export is told by its verdicts, where mistaking it would count every rejected label.
    let is_hashed = ["_task_hash", "_input_hash", "_view_id"].iter().any(|name| table.has(name));
    if !is_hashed
        && (!table.has("label")
            || !same_name(label, "label")
            || count_rows(table, &[verdict], |values| !is_verdict(&values[0]))? > 0)
    {
        return Ok(None);
    }
    // In the other recipes, `label` is a heading or a column that came in with the task.
    let is_binary = !table.has("options") && !table.has("accept");
    let (asked_in, mut asked) = (table.column("label")?.filter(|_| is_binary), BTreeSet::new());
    if let Some(column) = asked_in {
        table.rows(&[column], true, &mut |_, values| {
            asked.extend(values[0].as_str().map(str::to_owned));
            Ok(())
        })?;
    }
    let refuse = |problem: String, remedy: &str| Err(table.place.name(Error::input(problem, remedy).in_column(label)));
    let named = asked.iter().find(|own| *own == label).or(asked.iter().find(|own| same_name(own, label)));
    if let Some((class, own)) = named.cloned().zip(asked_in).filter(|_| !same_name(label, "answer")) {
        return Ok(Some(Question::single(vec![verdict, own], Origin::Loose { semicolons: false }, move |values| {
            Cell::plain(accepted(&values[0]).filter(|_| values[1] == class).into())
        })));
    }
    Ok(Some(match (table.column(label)?, asked_in) {
        (Some(column), _) if column == verdict => Question::single(vec![verdict], NAMED, |mut values| {
            Cell::plain(Some(values.remove(0)).filter(|verdict| verdict != "ignore").unwrap_or_default())
        }),
        (Some(column), Some(own)) if column == own && asked.len() > 1 => {
            let problem =
                format!("in Prodigy this is what was asked ({}), and `answer` has the verdict", names(&asked));
            return refuse(problem, "Give one of those as [[label]], or `answer` for the share that was accepted.");
        }
        (Some(column), Some(own)) if column == own => {
            let mut question = Question::single(vec![verdict, own], NAMED, |mut values| match accepted(&values[0]) {
                Some(true) => Cell::answer(values.remove(1)),
                Some(false) => Ok(AND.into()),
                None => Ok(Cell::default()),
            });
            question.meaning.asked = asked.pop_first();
            question
        }
        (Some(_), None) if same_name(label, "label") => {
            return refuse("in Prodigy this is not the annotator's answer".into(), "Give `accept` as [[label]].");
        }
        (Some(column), _) => result(table, verdict, column)?,
        (None, _) => return Err(table.lacks(label)),
    }))
}

fn accepted(verdict: &Value) -> Option<bool> {
    (verdict == "accept" || verdict == "reject").then(|| verdict == "accept")
}

/// What was chosen, marked or typed, which counts only in a task that was accepted.
fn result(table: &Table, verdict: usize, column: usize) -> Result<Question> {
    let origin = if table.names[column] == "accept" { NAMED } else { table.origin(column) };
    let has_spans = table.names[column] == "spans";
    let mut question = Question::single(vec![verdict, column], origin, move |mut values| {
        match (accepted(&values[0]), values.remove(1)) {
            (Some(true), Value::Null) if has_spans => Ok(AND.into()),
            (Some(true), value) => Cell::answer(value),
            _ => Ok(Cell::default()),
        }
    });
    let rejected = count_rows(table, &[verdict], |values| values[0] == "reject")?;
    question.notice =
        (rejected > 0).then(|| format!("the answer is reject in {}, left as not labelled.", count(rejected, "task")));
    Ok(question)
}
