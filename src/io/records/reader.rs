//! Describes how to get the answers to one question (one thing that labellers were asked) out of a table.
//!
//! Each module in `records::tools` builds an [`AnswerReader`] for the export of one labelling tool.

use arrow_schema::DataType;
use serde_json::Value;

use super::cell::Cell;
use super::table::TableLocation;
use crate::error::{Error, Result};
use crate::io::store::Object;
use crate::io::text::number::Marks;
use crate::notice::Notice;

/// The [`LabelTable::stored_type`] of labels that are known to be class names, even if they look like numbers.
pub(super) const CLASS_NAMES: Option<DataType> = Some(DataType::Utf8);

/// What is known about one table of labels, apart from the label cells themselves.
#[derive(Default)]
pub(crate) struct LabelTable {
    pub(crate) location: TableLocation,
    /// The files that hold the table.
    pub(crate) files: Vec<Object>,
    /// The type of the labels. It is `None` if the format has no column types (CSV, JSON, workbooks), in which case
    /// the cells decide whether the labels are numbers or classes.
    pub(crate) stored_type: Option<DataType>,
    /// Whether the table is text with `;` between its cells, which suggests that numbers have decimal commas.
    pub(crate) has_semicolons: bool,
    /// Whether the table has the column of raters that the user named.
    pub(crate) has_rater_column: bool,
    /// The evidence for the decimal mark, from all rows, whether selected or not. The code that visits the cells
    /// collects it, and fills in this field.
    pub(crate) marks: Marks,
    /// The class that a yes/no task asked about. Its share is reported even if every answer was no.
    pub(crate) asked_class: Option<String>,
    /// The name of each class number, if the cells hold class numbers.
    pub(crate) class_names: Option<Vec<String>>,
    /// Set if the table has no column for the question. The error is reported only if no other table has one either.
    pub(crate) missing_column: Option<Error>,
    pub(crate) notices: Vec<Notice>,
}

/// Extracts the answers to one question from the rows of one table.
pub(super) struct AnswerReader {
    /// The indices of the columns that `answers` needs.
    pub(super) columns: Vec<usize>,
    /// Turns a row's values in `columns` into one cell for each person who answered.
    pub(super) answers: Box<dyn Fn(Vec<Value>) -> Result<Vec<Cell>>>,
    pub(super) info: LabelTable,
}

impl AnswerReader {
    /// A reader for a table that has at most one answer in each row.
    pub(super) fn single(
        columns: Vec<usize>,
        stored_type: Option<DataType>,
        answer: impl Fn(Vec<Value>) -> Result<Cell> + 'static,
    ) -> Self {
        let answers = Box::new(move |values| Ok(vec![answer(values)?]));
        Self { columns, answers, info: LabelTable { stored_type, ..LabelTable::default() } }
    }

    /// A reader for a column that simply holds the answers.
    pub(super) fn plain(column: usize, stored_type: Option<DataType>) -> Self {
        Self::single(vec![column], stored_type, |mut values| Cell::answer(values.remove(0)))
    }
}
