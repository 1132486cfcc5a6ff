//! Reads the small tables that users supply beside the pool: labels, lists of ids, and edge lists.
//!
//! The *pool* is the set of records from which rows are selected for labelling. A table here may be Parquet, delimited
//! text, JSON or an Excel workbook, and may be the export of a labelling tool. [`table`] hides the file format, `tools`
//! knows each tool's layout, and [`LabelRequest`] combines them to yield the id and the answers of each row as text.

mod archive;
pub(crate) mod cell;
mod edges;
pub(crate) mod index;
pub(crate) mod joined;
pub(crate) mod key;
pub(crate) mod reader;
mod request;
pub(crate) mod table;
mod tasks;
mod tools;

use std::path::{Path, PathBuf};

use self::cell::Cell;
use self::key::Key;
pub(crate) use self::request::LabelRequest;
use self::table::Table;
use crate::error::Result;
use crate::io::pool::{Pool, ids};
use crate::io::store::walk::{self, FolderWalk};
use crate::io::store::{self, Entry, Object};
use crate::io::text::{TextFormat, position};

/// Expands a path to the files to read: the matches of a glob, the non-empty files in a folder, or the path itself.
///
/// A folder that holds only Parquet files is not expanded. It is read as one table, because partition folders such as
/// `day=1` may supply some of its columns.
pub(crate) fn files(path: &Path) -> Result<Vec<PathBuf>> {
    let mut found = Vec::new();
    match store::stat(path) {
        Ok(Entry::Folder) => {
            let mut only_parquet = true;
            for file in FolderWalk::default().files(path, |_| Ok(()))? {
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

/// Whether a path is a folder with no non-empty file, a glob with no match, or a folder that does not exist yet.
///
/// A missing path with an alphabetic extension, such as `lables.csv`, is taken for a misspelt file name. The result is
/// then `false`, so that the caller tries to read it and reports the error.
pub(crate) fn has_no_files_yet(path: &Path) -> Result<bool> {
    let is_empty = |file: &PathBuf| matches!(store::look(file), Ok(Some(Entry::Object { size: 0, .. })));
    Ok(match store::look(path)? {
        Some(Entry::Folder) => store::remembering(|| {
            FolderWalk::default().files(path, |_| Ok(())).map(|files| files.iter().all(is_empty))
        })?,
        Some(_) => false,
        None if path.iter().any(walk::is_wild) => walk::visible_matches(path)?.is_empty(),
        None => !path.extension().is_some_and(|end| end.as_encoded_bytes().iter().all(u8::is_ascii_alphabetic)),
    })
}

impl Pool {
    /// Reads an undirected graph from a file with the columns `source`, `target` and optionally `weight`.
    /// Each vertex becomes a row of the pool, with the vertex's name in the column `id`.
    pub fn from_edges(path: impl AsRef<Path>, format: &TextFormat) -> Result<Self> {
        edges::read(path.as_ref(), format)
    }

    /// Describes the pool's id column. `keep` lists the columns that are copied out with the selected rows, and `None`
    /// means all of them.
    pub(crate) fn key<'a>(&'a self, ids: &'a ids::Ids<'_>, keep: Option<&[String]>) -> Key<'a> {
        let names = self.columns.iter().map(|column| column.name.as_str());
        let kept = names.filter(|name| keep.is_none_or(|kept| position(kept, name).is_some())).collect();
        Key { name: ids.name(), whole: ids.are_whole(), kept }
    }
}

/// Reads the non-empty ids from some files, such as a list of rows to skip or earlier exports.
pub(crate) fn listed_ids(files: &[PathBuf], key: &Key<'_>, format: &TextFormat) -> Result<Vec<String>> {
    let mut ids = Vec::new();
    for path in files {
        let table = Table::open_one(path, format, &[&key.names()])?;
        if !table.names.is_empty() {
            let column = key.find(&table, None, &mut Vec::new())?;
            table.rows(&[column], true, &mut |number, mut values| {
                let id = Cell::plain(values.remove(0));
                let id = id.map_err(|error| table.location.locate(number, error.in_column(key.name)))?;
                ids.extend(Some(id.text).filter(|id| !id.is_empty()));
                Ok(())
            })?;
        }
    }
    Ok(ids)
}
