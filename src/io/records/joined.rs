//! A file of the `join` option, whose rows are matched by id to those of the user's table (the *pool*).
//!
//! The file may have any format that labels may have. It is opened as a [`Pool`] of its own, so its columns are streamed.
//! Only the hash and position of each id are held in memory, at 16 bytes a row.

use std::path::{Path, PathBuf};
use std::sync::Mutex;

use super::files;
use super::index::candidate_ids;
use super::key::Key;
use super::table::{Table, TableData};
use crate::error::{Error, Result};
use crate::io::pool::ids::{Ids, hash};
use crate::io::pool::{CellTable, Column, NO_ROW, Pool};
use crate::io::text::{TextFormat, trim};
use crate::words::quote;

/// How the pool writes its ids, which decides how those of a joined file are read.
pub(crate) struct PoolIds<'a> {
    pub(crate) key: Key<'a>,
    /// Whether some id starts with an apostrophe, or starts or ends with a space. Otherwise those are taken for a
    /// spreadsheet's additions.
    pub(crate) are_literal: bool,
    /// Whether the ids are generated from file names and row numbers.
    pub(crate) are_generated: bool,
}

impl PoolIds<'_> {
    pub(crate) fn is_literal(id: &str) -> bool {
        id.starts_with('\'') || trim(id) != id
    }

    /// An id of a joined file, as the pool would write it.
    fn spelt(&self, cell: &str) -> String {
        match self.are_literal {
            true => cell.to_owned(),
            false if self.key.whole => candidate_ids(trim(cell), true).last().unwrap_or_default(),
            false => trim(cell).trim_start_matches('\'').to_owned(),
        }
    }
}

pub(crate) struct JoinedFile {
    pub(crate) path: PathBuf,
    pub(crate) table: Pool,
    /// The name of the id column, or `None` if the ids are generated.
    id: Option<String>,
    /// The hash of each id with its row's position, in ascending order.
    rows: Vec<(i64, u64)>,
}

/// Describes a table's columns for conversion, without those that hold other columns, as a nested JSON object does.
fn cells<'a>(table: &'a Table, id: usize, id_name: &str) -> CellTable<'a> {
    let is_json = matches!(table.data, TableData::Json(_));
    let holds_others =
        |name: &str| table.names.iter().any(|other| other.strip_prefix(name).is_some_and(|rest| rest.starts_with('.')));
    let is_wanted =
        |&at: &usize| at != id && table.names[at] != id_name && !(is_json && holds_others(&table.names[at]));
    let columns = Vec::from_iter([id].into_iter().chain((0..table.names.len()).filter(is_wanted)));
    let mut file = table.files[0].clone();
    file.path = table.location.path.clone().unwrap_or(file.path);
    CellTable {
        file,
        header: [id_name]
            .into_iter()
            .chain(columns[1..].iter().map(|&at| &*table.names[at]))
            .map(String::from)
            .collect(),
        is_json,
        has_semicolons: table.has_semicolons(),
        rows: Box::new(move |visit| table.rows(&columns, true, visit)),
    }
}

/// Opens the files as one table. Also returns the name of its id column.
fn open_table(path: &Path, key: &Key<'_>, format: &TextFormat) -> Result<(Pool, String)> {
    let (mut tables, mut notices) = (Vec::new(), Vec::new());
    for file in files(path)? {
        tables.extend(Table::open(&file, format, &[&key.names()])?.into_iter().filter(|table| !table.names.is_empty()));
    }
    let ids = tables.iter().map(|table| key.find(table, None, &mut notices)).collect::<Result<Vec<_>>>()?;
    let first =
        tables.first().ok_or_else(|| Error::input("there are no rows", "Give [[join]] a table.").in_file(path))?;
    if tables.iter().all(|table| matches!(table.data, TableData::Parquet(_))) {
        return Ok((Pool::open_with([path], format)?, first.names[ids[0]].clone()));
    }
    let mut pool = Pool::of_cells(
        tables.iter().zip(ids).map(|(table, id)| cells(table, id, key.name)).collect(),
        key.name,
        format,
    )?;
    pool.notices.extend(tables.iter().flat_map(|table| table.notices.clone()).chain(notices));
    Ok((pool, key.name.to_owned()))
}

impl JoinedFile {
    /// Opens a file, a folder or a glob, and refuses it if an id is repeated.
    pub(crate) fn open(path: &Path, ids: &PoolIds<'_>, format: &TextFormat) -> Result<Self> {
        let (table, id) = match open_table(path, &ids.key, format) {
            // The file may be the pool itself, whose rows then get the same ids again.
            Err(error) if ids.are_generated => (Pool::open_with([path], format).map_err(|_| error)?, None),
            opened => opened.map(|(table, id)| (table, Some(id)))?,
        };
        let (own, rows) = (Ids::new(&table, id.as_deref())?, Mutex::new(Vec::with_capacity(table.rows() as usize)));
        own.scan(
            |id| hash(&ids.spelt(id)),
            |first, hashes| rows.lock().expect("lock poisoned").extend(hashes.into_iter().zip(first..)),
        )?;
        let mut rows: Vec<(i64, u64)> = rows.into_inner().expect("lock poisoned");
        crate::method::math::sort(&mut rows);
        if let Some(pair) = rows.windows(2).filter(|pair| pair[0].0 == pair[1].0).min_by_key(|pair| pair[1].1) {
            let problem = format!("the id {} is repeated", quote(&own.texts(&[pair[1].1])?.remove(0)));
            let error = Error::input(problem, "Give [[join]] one row for each id, with a column for each judge.");
            return Err(table.locate(pair[1].1, error.in_column(own.name())));
        }
        Ok(Self { path: path.to_owned(), table, id, rows })
    }

    /// The columns other than the id and a pandas index.
    pub(crate) fn columns(&self) -> impl Iterator<Item = &Column> {
        self.table
            .columns
            .iter()
            .filter(|column| Some(&column.name) != self.id.as_ref() && !column.is_range && !column.index)
    }

    /// The position of the row whose id has this hash, or [`NO_ROW`].
    pub(crate) fn position(&self, hash: i64) -> u64 {
        self.rows.binary_search_by_key(&hash, |row| row.0).map_or(NO_ROW, |at| self.rows[at].1)
    }

    /// The hash of each row's id, in the order of the rows.
    pub(crate) fn hashes(&self) -> Vec<i64> {
        let mut hashes = vec![0; self.rows.len()];
        self.rows.iter().for_each(|&(hash, position)| hashes[position as usize] = hash);
        hashes
    }

    /// The exclusive or of the ids' hashes, which does not depend on their order.
    pub(crate) fn ids_hash(&self) -> i64 {
        self.rows.iter().fold(0, |all, row| all ^ row.0)
    }
}
