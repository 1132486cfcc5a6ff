//! One table, whatever kind of file holds it: its column names, and any of its columns as JSON values.

use std::fmt;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};
use arrow_schema::DataType;
use serde_json::Value;

use super::tools::label_studio;
use super::workbook::{self, Grid};
use crate::error::{Error, Result};
use crate::io::pool::{Column, Pool, ids};
use crate::io::store::{self, Entry, Object};
use crate::io::text::decode::TextFile;
use crate::io::text::json::JsonTable;
use crate::io::text::sheet::Sheet;
use crate::io::text::{TextFormat, position, same_name};
use crate::words::{names, quote, suggest};

/// What is known of a column's cells.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Origin {
    /// A file in which a cell could mean anything, and whether it had semicolons.
    Loose { semicolons: bool },
    /// A Parquet column of this type. Its numbers have decimal points.
    Typed(DataType),
}

impl Origin {
    pub(super) fn of(column: &Column) -> Self {
        Self::Typed(column.field.data_type().clone())
    }
}

/// Where a table is, for messages. Labels in memory have no path.
#[derive(Clone, Default)]
pub(crate) struct Place {
    pub(crate) path: Option<PathBuf>,
    sheet: Option<String>,
    /// Whether rows go by their lines in a text file.
    lines: bool,
}

impl Place {
    pub(crate) fn name(&self, error: Error) -> Error {
        self.path.iter().fold(error, |error, path| error.in_file(path)).in_sheet(self.sheet.as_deref())
    }

    pub(crate) fn locate(&self, number: u64, error: Error) -> Error {
        self.name(if self.lines { error.at_line(number) } else { error.at_row(number) })
    }

    pub(crate) fn unit(&self) -> &'static str {
        if self.lines { "line" } else { "row" }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.path.iter().try_for_each(|path| write!(f, "{}", path.display()))?;
        self.sheet.iter().try_for_each(|sheet| write!(f, ", sheet {}", quote(sheet)))
    }
}

pub(super) enum Source {
    Parquet(Arc<Pool>),
    Text(Sheet),
    Json(JsonTable),
    Worksheet(Grid),
}

pub(crate) struct Table {
    pub(crate) place: Place,
    /// Empty only for a JSON list with no rows.
    pub(super) names: Vec<String>,
    pub(super) source: Source,
    pub(super) notices: Vec<String>,
}

impl Table {
    pub(crate) fn of_pool(pool: Arc<Pool>, name: &Path) -> Self {
        Self {
            place: Place { path: Some(name.to_owned()), ..Place::default() },
            names: pool.columns.iter().map(|column| column.name.clone()).collect(),
            notices: pool.notices.clone(),
            source: Source::Parquet(pool),
        }
    }

    /// `needed` lists the columns that mark a header and a workbook's sheets, each by the names that it may have.
    pub(super) fn open(path: &Path, format: &TextFormat, needed: &[&[&str]]) -> Result<Vec<Self>> {
        let table = |names, source, notices, sheet, lines| Self {
            place: Place { path: Some(path.to_owned()), sheet, lines },
            names,
            source,
            notices,
        };
        if store::stat(path)? == Entry::Folder || Object::find(path)?.map_or(Ok(false), |found| found.is_parquet())? {
            return Ok(vec![Self::of_pool(Arc::new(Pool::open_with([path], format)?), path)]);
        }
        let object = Object::open(path)?;
        if workbook::is_zip(&object)? {
            let of_grid = |grid: Grid| {
                let (names, notices, sheet) = (grid.header.clone(), grid.notices.clone(), grid.name.clone());
                table(names, Source::Worksheet(grid), notices, Some(sheet), false)
            };
            return Ok(workbook::read(&object, needed)?.into_iter().map(of_grid).collect());
        }
        let text = TextFile::of(object, format)?;
        if JsonTable::is_in(&text)? {
            let json = JsonTable::open(text, label_studio::unnest)?;
            let names = json.paths.iter().map(|path| path.join(".")).collect();
            let (notices, lines) = (Vec::from_iter(json.file.notice.clone()), json.has_lines());
            return Ok(vec![table(names, Source::Json(json), notices, None, lines)]);
        }
        let sheet = Sheet::open(text, &needed.concat())?;
        let (names, notices) = (sheet.header.clone(), sheet.notices.clone());
        Ok(vec![table(names, Source::Text(sheet), notices, None, true)])
    }

    /// For lists that would mean something else if two sheets were joined.
    pub(super) fn open_one(path: &Path, format: &TextFormat, needed: &[&[&str]]) -> Result<Self> {
        let mut tables = Self::open(path, format, needed)?;
        if tables.len() > 1 {
            let sheets = names(tables.iter().filter_map(|table| table.place.sheet.as_ref()));
            let problem = format!("several sheets could be the one that is meant: {sheets}");
            return Err(Error::input(problem, "Hide the others, or save the one as CSV.").in_file(path));
        }
        Ok(tables.remove(0))
    }

    pub(super) fn has(&self, name: &str) -> bool {
        position(&self.names, name).is_some()
    }

    /// The place of a column, if there is one of that name.
    pub(super) fn column(&self, name: &str) -> Result<Option<usize>> {
        let exact = self.names.iter().filter(|other| *other == name).count();
        if exact > 1 || exact == 0 && self.names.iter().filter(|other| same_name(other, name)).count() > 1 {
            return Err(self
                .place
                .name(Error::input("two columns have this name", "Rename or remove one.").in_column(name)));
        }
        Ok(position(&self.names, name))
    }

    pub(super) fn required(&self, name: &str) -> Result<usize> {
        self.column(name)?.ok_or_else(|| self.lacks(name))
    }

    pub(super) fn lacks(&self, name: &str) -> Error {
        self.place.name(Error::input("there is no such column", suggest(name, &self.names)).in_column(name))
    }

    pub(super) fn origin(&self, column: usize) -> Origin {
        match &self.source {
            Source::Parquet(pool) => Origin::of(&pool.columns[column]),
            source => Origin::Loose { semicolons: matches!(source, Source::Text(sheet) if sheet.separator == b';') },
        }
    }

    /// Calls `visit` with each row's number and its values in these columns. `pad` lets a line of text end early.
    pub(super) fn rows(
        &self,
        columns: &[usize],
        pad: bool,
        visit: &mut dyn FnMut(u64, Vec<Value>) -> Result<()>,
    ) -> Result<()> {
        let of_text = |cell: &str| if cell.is_empty() { Value::Null } else { cell.into() };
        match &self.source {
            Source::Text(sheet) => {
                sheet.rows(pad, |line, cells| visit(line, columns.iter().map(|&at| of_text(cells[at])).collect()))
            }
            Source::Json(json) => {
                json.each(|number, row| visit(number, columns.iter().map(|&at| json.value(row, at).clone()).collect()))
            }
            Source::Worksheet(grid) => grid
                .rows()
                .try_for_each(|row| visit(u64::from(row) + 1, columns.iter().map(|&at| grid.value(row, at)).collect())),
            Source::Parquet(pool) => {
                pool.in_order(&columns.iter().map(|&at| &pool.columns[at]).collect::<Vec<_>>(), |batch| {
                    let mut found = batch.arrays.iter().map(values).collect::<Result<Vec<_>>>()?;
                    for row in 0..batch.rows {
                        visit(
                            batch.first + row as u64 + 1,
                            found.iter_mut().map(|column| column[row].take()).collect(),
                        )?;
                    }
                    Ok(ControlFlow::Continue(()))
                })
            }
        }
    }
}

/// A column as lists, objects and text, with floats in full.
pub(super) fn values(array: &ArrayRef) -> Result<Vec<Value>> {
    use DataType::*;
    match array.data_type() {
        Float16 | Float32 => values(&arrow_cast::cast(array, &Float64)?),
        LargeList(item) | FixedSizeList(item, _) | ListView(item) | LargeListView(item) => {
            values(&arrow_cast::cast(array, &List(item.clone()))?)
        }
        List(_) => {
            let list = |items: Option<ArrayRef>| Ok(items.as_ref().map(values).transpose()?.into());
            array.as_list::<i32>().iter().map(list).collect()
        }
        Map(entries, _) => {
            let map = array.as_map();
            let entries = arrow_array::ListArray::try_new(
                entries.clone(),
                map.offsets().clone(),
                Arc::new(map.entries().clone()),
                map.nulls().cloned(),
            );
            values(&(Arc::new(entries?) as ArrayRef))
        }
        Struct(fields) => {
            let mut inner = array.as_struct().columns().iter().map(values).collect::<Result<Vec<_>>>()?;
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
