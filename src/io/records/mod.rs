//! Small tables that people bring: labels, lists of ids, and edges. In: Parquet, delimited text, JSON or a
//! workbook, plain or as a labelling tool exports it. Out: the cells of a few named columns, row by row, as text.

pub(crate) mod cell;
mod edges;
pub(crate) mod index;
pub(crate) mod key;
pub(crate) mod table;
mod tools;
pub(crate) mod workbook;

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use self::cell::Cell;
use self::key::Key;
use self::table::{Origin, Place, Table};
use crate::error::{Error, Result};
use crate::io::pool::{Pool, ids};
use crate::io::store::walk::{self, Walk};
use crate::io::store::{self, Entry, Object};
use crate::io::text::TextFormat;

/// What reading one table's labels showed.
pub(crate) struct Read {
    pub(crate) place: Place,
    pub(crate) meaning: Meaning,
    pub(crate) notices: Vec<String>,
}

/// What a table says of its labels beyond their cells.
pub(crate) struct Meaning {
    pub(crate) origin: Origin,
    /// A class that was asked about, and so has a share even if no row has it.
    pub(crate) asked: Option<String>,
    /// The names of classes that the cells give as numbers.
    pub(crate) numbering: Option<Vec<String>>,
    /// The error to give if no other table has the label either.
    pub(crate) lacks_label: Option<Error>,
}

impl Meaning {
    pub(crate) fn of(origin: Origin) -> Self {
        Self { origin, asked: None, numbering: None, lacks_label: None }
    }
}

/// Calls `visit` with each row's number and id, and each answer that it holds. A row with none gives one empty cell.
pub(crate) type VisitLabel<'a> = dyn FnMut(u64, &str, Cell) + 'a;

/// One question's labels.
pub(crate) struct Request<'a> {
    pub(crate) key: &'a Key<'a>,
    pub(crate) label: &'a str,
    /// Whether classes that a file numbers are wanted by their names.
    pub(crate) by_name: bool,
}

impl Request<'_> {
    /// The tables in a file that may hold them: one, or a workbook's sheets.
    pub(crate) fn tables(&self, path: &Path, format: &TextFormat) -> Result<Vec<Table>> {
        Table::open(path, format, &[&self.key.names(), &[self.label]])
    }

    /// Reads them from one table. `is_selected` tells the ids that are looked for.
    pub(crate) fn read(
        &self,
        table: &Table,
        is_selected: &dyn Fn(&str) -> bool,
        visit: &mut VisitLabel<'_>,
    ) -> Result<Read> {
        let (mut notices, place) = (table.notices.clone(), table.place.clone());
        if table.names.is_empty() {
            return Ok(Read { place, meaning: Meaning::of(table.origin(0)), notices });
        }
        let id = self.key.find(table, Some(is_selected), &mut notices)?;
        let question = tools::question(table, self)?;
        table.rows(&[&[id], &question.columns[..]].concat(), true, &mut |number, mut values| {
            let locate = |column: &str, error: Error| place.locate(number, error.in_column(column));
            let id = Cell::plain(values.remove(0)).map_err(|error| locate(&table.names[id], error))?;
            let answers = (question.answers)(values).map_err(|error| locate(self.label, error))?;
            let none = answers.is_empty().then(Cell::default);
            answers.into_iter().chain(none).for_each(|answer| visit(number, &id.text, answer));
            Ok(())
        })?;
        notices.extend(question.notice.map(|notice| format!("{place}: {notice}")));
        Ok(Read { place, meaning: question.meaning, notices })
    }
}

/// The files that a path stands for: itself, a glob's matches, or what a folder holds. A folder of Parquet
/// alone stays one table, since its columns may lie in the names of its folders.
pub(crate) fn files(path: &Path) -> Result<Vec<PathBuf>> {
    let mut found = Vec::new();
    match store::stat(path) {
        Ok(Entry::Folder) => {
            let mut only_parquet = true;
            for file in Walk::default().files(path, |_| Ok(()))? {
                if let Some(object) = Object::find(&file)?.filter(|object| object.size > 0) {
                    only_parquet &= object.is_parquet()?;
                    found.push(file);
                }
            }
            if only_parquet {
                found.clear();
            }
        }
        Err(_) if path.iter().any(walk::is_wild) => {
            for matched in walk::visible_matches(path)? {
                store::stat(&matched)?;
                found.extend(files(&matched)?);
            }
        }
        _ => {}
    }
    Ok(if found.is_empty() { vec![path.to_owned()] } else { found })
}

/// Whether a path is a folder or a glob that holds no file yet. A name with an extension is a file's, which must exist.
pub(crate) fn is_vacant(path: &Path) -> Result<bool> {
    let is_empty = |file: &PathBuf| matches!(store::look(file), Ok(Some(Entry::Object { size: 0, .. })));
    Ok(match store::look(path)? {
        Some(Entry::Folder) => {
            store::remembering(|| Walk::default().files(path, |_| Ok(())).map(|files| files.iter().all(is_empty)))?
        }
        Some(_) => false,
        None if path.iter().any(walk::is_wild) => walk::visible_matches(path)?.is_empty(),
        None => !path.extension().is_some_and(|end| end.as_encoded_bytes().iter().all(u8::is_ascii_alphabetic)),
    })
}

impl Pool {
    /// The ids that these files list under `key`.
    pub(crate) fn listed_ids(&self, path: &Path, key: &Key<'_>) -> Result<Vec<String>> {
        let mut ids = Vec::new();
        for path in files(path)? {
            let table = Table::open_one(&path, self.text_format(), &[&key.names()])?;
            if !table.names.is_empty() {
                let column = key.find(&table, None, &mut Vec::new())?;
                table.rows(&[column], true, &mut |number, mut values| {
                    let id = Cell::plain(values.remove(0));
                    let id = id.map_err(|error| table.place.locate(number, error.in_column(key.name)))?;
                    ids.extend(Some(id.text).filter(|id| !id.is_empty()));
                    Ok(())
                })?;
            }
        }
        Ok(ids)
    }

    /// Reads a column of the pool itself as labels, with each row's id, real or made.
    pub(crate) fn own_labels(&self, request: &Request<'_>, visit: &mut VisitLabel<'_>) -> Result<Read> {
        let (id, label) = (request.key.name, self.column("[[label]]", request.label)?);
        let ids = ids::Ids::new(self, self.column("[[id]]", id).is_ok().then_some(id))?;
        let class_label = tools::hugging_face::question(self, label, 0, request.by_name)?;
        let question = class_label.unwrap_or_else(|| tools::Question::plain(0, Origin::of(label)));
        self.in_order(&[label].into_iter().chain(ids.column).collect::<Vec<_>>(), |batch| {
            let positions: Vec<u64> = (batch.first..).take(batch.rows).collect();
            let keys = batch.arrays.get(1).cloned().map_or_else(|| ids.fetch(&positions).map(|made| made.1), Ok)?;
            for ((&position, id), value) in
                positions.iter().zip(ids::texts(&keys)?).zip(table::values(&batch.arrays[0])?)
            {
                let answers = (question.answers)(vec![value]);
                let answer = answers.map_err(|error| self.locate(position, error.in_column(&label.name)))?.pop();
                visit(position + 1, &id.unwrap_or_default(), answer.unwrap_or_default());
            }
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(Read { place: Place::default(), meaning: question.meaning, notices: Vec::from_iter(question.notice) })
    }
}
