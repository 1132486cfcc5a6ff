//! One interface to a table in any supported format: its column names, and its cells as JSON values.

use std::fmt;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, ListArray};
use arrow_schema::DataType;
use serde_json::Value;

use super::cell::Cell;
use super::{archive, tasks};
use crate::error::{Error, Result};
use crate::io::pool::{Pool, ids};
use crate::io::store::{self, Entry, Object};
use crate::io::text::decode::TextFile;
use crate::io::text::json::JsonTable;
use crate::io::text::sheet::Sheet;
use crate::io::text::{TextFormat, position, same_name};
use crate::io::workbook::{self, SheetTable};
use crate::notice::Notice;
use crate::words::{names, quote, suggest};

/// Where a table is, for use in messages. The default has no path, and is for labels that are not in a file.
#[derive(Clone, Default)]
pub(crate) struct TableLocation {
    pub(crate) path: Option<PathBuf>,
    pub(crate) sheet: Option<String>,
    /// If the table is a folder of Parquet files, the number of rows before each file, and its path.
    pub(crate) files: Vec<(u64, PathBuf)>,
    /// Whether rows are identified by their line number in a text file, instead of by a row number.
    has_lines: bool,
}

impl TableLocation {
    /// Adds the file and the sheet to an error.
    pub(crate) fn annotate(&self, error: Error) -> Error {
        self.path.iter().fold(error, |error, path| error.in_file(path)).in_sheet(self.sheet.as_deref())
    }

    /// Adds the file, the sheet, and a row or line number to an error.
    pub(crate) fn locate(&self, number: u64, error: Error) -> Error {
        self.annotate(if self.has_lines { error.at_line(number) } else { error.at_row(number) })
    }

    /// The index in `files` of the file that holds the row with this number. It is 0 if the table is not a folder.
    pub(crate) fn file_index(&self, number: u64) -> usize {
        self.files.partition_point(|(before, _)| *before < number).saturating_sub(1)
    }

    /// The location of one of the `files`, or of the whole table if it is not a folder.
    pub(crate) fn of_file(&self, index: usize) -> Self {
        let path = self.files.get(index).map(|(_, path)| path).or(self.path.as_ref()).cloned();
        Self { path, sheet: self.sheet.clone(), files: Vec::new(), has_lines: self.has_lines }
    }

    /// The word that goes before a row's number in a message.
    pub(crate) fn row_noun(&self) -> &'static str {
        if self.has_lines { "line" } else { "row" }
    }
}

impl fmt::Display for TableLocation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.path.iter().try_for_each(|path| write!(f, "{}", path.display()))?;
        self.sheet.iter().try_for_each(|sheet| write!(f, ", sheet {}", quote(sheet)))
    }
}

/// The reader behind a [`Table`].
pub(super) enum TableData {
    /// Parquet files, or Arrow data in memory. [`Pool`] is the crate's reader for both.
    Parquet(Arc<Pool>),
    Text(Sheet),
    Json(JsonTable),
    Worksheet(SheetTable),
    /// A file with no rows, such as the labels of a day on which nobody worked.
    Empty,
}

/// An open table, whose rows can be read more than once.
pub(crate) struct Table {
    pub(super) location: TableLocation,
    /// The column names. There are none in an empty file, or in a JSON list that has no rows.
    pub(super) names: Vec<String>,
    pub(super) data: TableData,
    /// What was guessed or skipped while the table was opened.
    pub(super) notices: Vec<Notice>,
    /// The files that hold the table.
    pub(super) files: Vec<Object>,
}

impl Table {
    fn new(path: &Path, data: TableData, files: Vec<Object>) -> Self {
        let (names, notices, sheet, has_lines) = match &data {
            TableData::Parquet(pool) => {
                (pool.columns.iter().map(|column| column.name.clone()).collect(), pool.notices.clone(), None, false)
            }
            TableData::Text(sheet) => (sheet.header.clone(), sheet.notices.clone(), None, true),
            TableData::Json(json) => {
                let names = json.paths.iter().map(|path| path.join(".")).collect();
                (names, Vec::from_iter(json.file.notice.clone()), None, json.has_lines())
            }
            TableData::Worksheet(sheet) => {
                (sheet.header.clone(), sheet.notices.clone(), Some(sheet.name.clone()), false)
            }
            TableData::Empty => Default::default(),
        };
        let starts = match &data {
            TableData::Parquet(pool) => pool.file_starts(),
            _ => Vec::new(),
        };
        let location = TableLocation { path: Some(path.to_owned()), sheet, files: starts, has_lines };
        Self { location, names, data, notices, files }
    }

    /// Wraps a table that is already open. Messages refer to it as `name`.
    pub(crate) fn of_pool(pool: Arc<Pool>, name: &Path) -> Self {
        Self::new(name, TableData::Parquet(pool), Vec::new())
    }

    /// Opens a file, or a folder of Parquet files. The format is detected from the content. A workbook gives one table
    /// for each matching sheet, a zip archive those of its files, and every other format exactly one.
    ///
    /// `needed` has one entry for each column that the caller needs, with the names that the column may have. It is
    /// used to find the header row and to choose sheets. A missing column is not an error here.
    pub(super) fn open(path: &Path, format: &TextFormat, needed: &[&[&str]]) -> Result<Vec<Self>> {
        if store::stat(path)? == Entry::Folder || Object::find(path)?.map_or(Ok(false), |found| found.is_parquet())? {
            let (pool, files) = Pool::open_if_it_has_rows(path, format)?;
            let data = pool.map_or(TableData::Empty, |pool| TableData::Parquet(Arc::new(pool)));
            return Ok(vec![Self::new(path, data, files)]);
        }
        let object = Object::open(path)?;
        let Some(members) = workbook::is_zip(&object)?.then(|| archive::members(&object)).transpose()?.flatten() else {
            return Self::of_file(&object, &object, format, needed);
        };
        let tables = members.iter().map(|member| Self::of_file(member, &object, format, needed));
        let tables = Vec::from_iter(tables.collect::<Result<Vec<_>>>()?.into_iter().flatten());
        Ok(if tables.is_empty() { vec![Self::new(path, TableData::Empty, vec![object])] } else { tables })
    }

    /// Opens a workbook or a text file. `stored` is that file, or the archive that it came from.
    fn of_file(object: &Object, stored: &Object, format: &TextFormat, needed: &[&[&str]]) -> Result<Vec<Self>> {
        let table = |data| Self::new(&object.path, data, vec![stored.clone()]);
        if workbook::is_zip(object)? {
            let sheets =
                Vec::from_iter(workbook::read(object, needed)?.into_iter().map(TableData::Worksheet).map(table));
            return Ok(if sheets.is_empty() { vec![table(TableData::Empty)] } else { sheets });
        }
        let text = TextFile::of(object.clone(), format)?;
        let data = match JsonTable::is_in(&text)? {
            _ if text.is_blank()? => TableData::Empty,
            true => TableData::Json(JsonTable::open(text, tasks::flatten)?),
            false => TableData::Text(Sheet::open(text, &needed.concat())?),
        };
        Ok(vec![table(data)])
    }

    /// Like [`Self::open`], but fails if several sheets match. It is for lists of ids or edges, where joining two
    /// sheets could silently give a different list from the one that the user meant.
    pub(super) fn open_one(path: &Path, format: &TextFormat, needed: &[&[&str]]) -> Result<Self> {
        let mut tables = Self::open(path, format, needed)?;
        if tables.len() > 1 {
            let name = |table: &Self| table.location.sheet.clone().unwrap_or_else(|| table.location.to_string());
            let sheets = names(tables.iter().map(name));
            let problem = format!("several sheets have the required columns: {sheets}");
            return Err(Error::input(problem, "Hide all but one of them, or save that one as CSV.").in_file(path));
        }
        Ok(tables.remove(0))
    }

    pub(super) fn has(&self, name: &str) -> bool {
        position(&self.names, name).is_some()
    }

    /// Returns the index of a column, if it exists. An exact match is preferred to one that differs in letter case or
    /// surrounding spaces. Two equally good matches are an error.
    pub(super) fn column(&self, name: &str) -> Result<Option<usize>> {
        let exact = self.names.iter().filter(|other| *other == name).count();
        if exact > 1 || exact == 0 && self.names.iter().filter(|other| same_name(other, name)).count() > 1 {
            let remedy = match self.data {
                TableData::Worksheet(_) => "Rename or remove one. If the heading is merged over both, unmerge it.",
                _ => "Rename or remove one.",
            };
            return Err(self.column_error(name, "two columns have this name", remedy));
        }
        Ok(position(&self.names, name))
    }

    /// Like [`Self::column`], but a missing column is an error.
    pub(super) fn required(&self, name: &str) -> Result<usize> {
        self.column(name)?.ok_or_else(|| self.missing_column(name))
    }

    pub(super) fn missing_column(&self, name: &str) -> Error {
        self.column_error(name, "there is no such column", &suggest(name, &self.names))
    }

    pub(super) fn column_error(&self, name: &str, problem: &str, remedy: &str) -> Error {
        self.location.annotate(Error::input(problem, remedy).in_column(name))
    }

    /// The Arrow type of a column, or `None` if the format has no column types.
    pub(super) fn stored_type(&self, column: usize) -> Option<DataType> {
        let TableData::Parquet(pool) = &self.data else { return None };
        Some(pool.columns[column].field.data_type().clone())
    }

    /// Whether the table is text with `;` between its cells, which suggests that numbers have decimal commas.
    pub(super) fn has_semicolons(&self) -> bool {
        matches!(&self.data, TableData::Text(sheet) if sheet.separator == b';')
    }

    /// Calls [`Cell::plain`] on a value from [`Self::rows`], and adds the value's location to any error.
    pub(super) fn plain_cell(&self, number: u64, column: usize, value: Value) -> Result<Cell> {
        Cell::plain(value).map_err(|error| self.location.locate(number, error.in_column(&self.names[column])))
    }

    /// Calls `visit` with each row's number (or line), counted from 1, and its values in `columns`. A missing value is
    /// null. In delimited text, a row with too few cells is padded if `pad` is set, and is an error otherwise.
    pub(super) fn rows(
        &self,
        columns: &[usize],
        pad: bool,
        visit: &mut dyn FnMut(u64, Vec<Value>) -> Result<()>,
    ) -> Result<()> {
        let of_text = |cell: &str| if cell.is_empty() { Value::Null } else { cell.into() };
        match &self.data {
            TableData::Text(sheet) => {
                sheet.rows(pad, |line, cells| visit(line, columns.iter().map(|&at| of_text(cells[at])).collect()))
            }
            TableData::Json(json) => {
                json.each(|number, row| visit(number, columns.iter().map(|&at| json.value(row, at).clone()).collect()))
            }
            TableData::Empty => Ok(()),
            TableData::Worksheet(sheet) => sheet.rows(columns).try_for_each(|(number, values)| visit(number, values)),
            TableData::Parquet(pool) => {
                columns.iter().try_for_each(|&at| pool.columns[at].check_type(""))?;
                pool.in_order(&columns.iter().map(|&at| &pool.columns[at]).collect::<Vec<_>>(), |batch| {
                    let mut found = batch.arrays.iter().map(json_values).collect::<Result<Vec<_>>>()?;
                    for (row, number) in (0..batch.rows).zip(batch.first + 1..) {
                        visit(number, found.iter_mut().map(|column| column[row].take()).collect())?;
                    }
                    Ok(ControlFlow::Continue(()))
                })
            }
        }
    }

    /// Counts the rows whose values in `columns` satisfy `predicate`.
    pub(super) fn count_rows(&self, columns: &[usize], predicate: impl Fn(&[Value]) -> bool) -> Result<usize> {
        let mut rows = 0;
        self.rows(columns, true, &mut |_, values| {
            rows += usize::from(predicate(&values));
            Ok(())
        })?;
        Ok(rows)
    }
}

/// Converts an Arrow array to JSON values. Lists and maps become arrays, structs become objects, and every scalar
/// becomes a string. Narrow floats are widened first, so that their text parses to exactly the stored number.
pub(super) fn json_values(array: &ArrayRef) -> Result<Vec<Value>> {
    use DataType::*;
    match array.data_type() {
        Float16 | Float32 => json_values(&arrow_cast::cast(array, &Float64)?),
        LargeList(item) | FixedSizeList(item, _) | ListView(item) | LargeListView(item) => {
            json_values(&arrow_cast::cast(array, &List(item.clone()))?)
        }
        List(_) => {
            let list = |items: Option<ArrayRef>| Ok(items.as_ref().map(json_values).transpose()?.into());
            array.as_list::<i32>().iter().map(list).collect()
        }
        Map(..) => {
            let (field, offsets, entries, nulls, _) = array.as_map().clone().into_parts();
            json_values(&(Arc::new(ListArray::try_new(field, offsets, Arc::new(entries), nulls)?) as ArrayRef))
        }
        Struct(fields) => {
            let mut inner = array.as_struct().columns().iter().map(json_values).collect::<Result<Vec<_>>>()?;
            let object = |row: usize| {
                let pairs =
                    fields.iter().zip(&mut inner).map(|(field, column)| (field.name().clone(), column[row].take()));
                if array.is_null(row) { Value::Null } else { Value::Object(pairs.collect()) }
            };
            Ok((0..array.len()).map(object).collect())
        }
        _ => Ok(ids::texts(array)?.into_iter().map(Value::from).collect()),
    }
}
