//! Reads the id and the answers of every row of a label table, for one question.
//!
//! A *question* is one thing that labellers were asked about each row. The user names it with the `label` option.

use std::ops::ControlFlow;
use std::path::Path;

use serde_json::Value;

use super::cell::Cell;
use super::key::Key;
use super::reader::LabelTable;
use super::table::{Table, json_values};
use super::tools;
use crate::error::Result;
use crate::io::pool::{Pool, ids};
use crate::io::text::json::to_text;
use crate::io::text::{TextFormat, composed, number, trim};

/// Receives a row's number, its id and one of its answers. It is called once for each answer, and once with an empty
/// cell for a row that has no answer.
type VisitLabel<'a> = dyn FnMut(u64, &str, Cell) + 'a;

/// Says which labels to read.
pub(crate) struct LabelRequest<'a> {
    pub(crate) key: &'a Key<'a>,
    /// The name of the question. In a plain table, this is the name of a column.
    pub(crate) label: &'a str,
    /// Whether to replace class numbers by class names, if the file has both, as a Hugging Face dataset does.
    pub(crate) by_name: bool,
    /// The column that says who gave each answer. By default it is recognised by its name.
    pub(crate) rater: Option<&'a str>,
}

impl LabelRequest<'_> {
    /// Opens the tables of a file that may hold the labels. Only a workbook can have more than one.
    pub(crate) fn tables(&self, path: &Path, format: &TextFormat) -> Result<Vec<Table>> {
        Table::open(path, format, &[&self.key.names(), &[self.label]])
    }

    /// Visits the answers in one table, and returns what is needed to interpret them.
    ///
    /// `is_selected` says whether an id belongs to a selected row. It only helps to choose the id column: the rows of
    /// other ids are visited too.
    pub(crate) fn read(
        &self,
        table: &Table,
        is_selected: &dyn Fn(&str) -> bool,
        visit: &mut VisitLabel<'_>,
    ) -> Result<LabelTable> {
        let (mut notices, location, files) = (table.notices.clone(), table.location.clone(), table.files.clone());
        if table.names.is_empty() {
            return Ok(LabelTable { location, files, notices, ..LabelTable::default() });
        }
        let id_column = self.key.find(table, Some(is_selected), &mut notices)?;
        let mut reader = tools::reader(table, self.key, self.label, self.by_name)?;
        let named = self.rater.map(|name| table.column(name)).transpose()?.flatten();
        let (rater_column, of_file) = (named.or_else(|| tools::rater_column(table)), tools::rater_of_file(table));
        let columns = [&[id_column], &reader.columns[..], rater_column.as_slice()].concat();
        table.rows(&columns, true, &mut |number, mut values| {
            let rater = rater_column.and_then(|_| values.pop()).and_then(|value| rater_name(&value));
            let id = table.plain_cell(number, id_column, values.remove(0))?;
            let answers =
                (reader.answers)(values).map_err(|error| location.locate(number, error.in_column(self.label)))?;
            let empty = answers.is_empty().then(Cell::default);
            for mut answer in answers.into_iter().chain(empty) {
                answer.rater = answer.rater.or_else(|| rater.clone().or_else(|| of_file.clone()));
                visit(number, &id.text, answer);
            }
            Ok(())
        })?;
        notices.append(&mut reader.info.notices);
        Ok(LabelTable {
            location,
            files,
            notices,
            has_semicolons: table.has_semicolons(),
            has_rater_column: named.is_some(),
            ..reader.info
        })
    }

    /// Like [`Self::read`], but takes the labels from a column of the `pool`, the table from which rows are selected. A
    /// backtest does this to simulate labelling. If the pool has no id column, each row is visited with an id that is
    /// generated from its file and row number.
    pub(crate) fn read_pool(&self, pool: &Pool, visit: &mut VisitLabel<'_>) -> Result<LabelTable> {
        let (id, label) = (self.key.name, pool.column("[[label]]", self.label)?);
        let ids = ids::Ids::new(pool, pool.column("[[id]]", id).is_ok().then_some(id))?;
        let reader = tools::hugging_face::reader(pool, label, 0, self.by_name, "The pool")?;
        pool.in_order(&[label].into_iter().chain(ids.column).collect::<Vec<_>>(), |batch| {
            let positions: Vec<u64> = (batch.first..).take(batch.rows).collect();
            let keys = batch.arrays.get(1).cloned().map_or_else(|| ids.fetch(&positions).map(|found| found.1), Ok)?;
            for ((&position, id), value) in positions.iter().zip(ids::texts(&keys)?).zip(json_values(&batch.arrays[0])?)
            {
                let answers = (reader.answers)(vec![value]);
                let answer = answers.map_err(|error| pool.locate(position, error.in_column(&label.name)))?.pop();
                visit(position + 1, &id.unwrap_or_default(), answer.unwrap_or_default());
            }
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(reader.info)
    }
}

/// A rater's name without the spaces around it. Programs write the number 7 as `7` or `7.0`, and a spreadsheet may show
/// the apostrophe that protects a name from being run as a formula.
fn rater_name(value: &Value) -> Option<String> {
    let text = composed(trim(&to_text(Some(value).filter(|value| !value.is_null())?)));
    let name = text.strip_suffix(".0").filter(|whole| number::plain_integer(whole).is_some()).unwrap_or(&text);
    Some(name.trim_start_matches('\'').to_owned()).filter(|name| !name.is_empty())
}
