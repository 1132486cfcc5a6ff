//! Small tables that people bring: labels, lists of ids, and edges. In: Parquet, CSV, TSV, JSON Lines or
//! a Label Studio export. Out: the cells of a few named columns, row by row, as text.

mod edges;
pub(crate) mod index;
mod json;

use std::io::Read as _;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use arrow_array::ArrayRef;
use arrow_array::cast::AsArray;
use arrow_schema::DataType;

use crate::error::{Error, Result};
use crate::io::pool::columns::Kind;
use crate::io::pool::{Pool, ids};
use crate::io::store::walk::{self, Walk};
use crate::io::store::{self, Entry, Object};
use crate::io::text::decode::{SNIFFED_BYTES, TextFile};
use crate::io::text::sheet::Sheet;
use crate::io::text::{TextFormat, position, same_name};
use crate::words::suggest;

/// Joins the choices of a row that has several. Alone, it is an empty list: the answer "none of them".
pub(crate) const AND: &str = "\u{1f}";

/// The key under which Label Studio tasks carry the id.
pub(crate) const ROW_ID: &str = "row_id";

/// Where tasks carry a kept column of that name.
pub(crate) const OWN_ROW_ID: &str = "pool_row_id";

/// What is known of a column's cells.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Origin {
    /// A text file, where a cell could mean anything, and whether it had semicolons.
    Loose { semicolons: bool },
    /// A Parquet column of this type. Its numbers have decimal points.
    Typed(DataType),
}

/// The id column of a pool or a selection.
#[derive(Clone, Copy)]
pub(crate) struct Key<'a> {
    pub(crate) name: &'a str,
    pub(crate) whole: bool,
    /// Whether the rows go out with a column of their own that is named as [`ROW_ID`] is.
    pub(crate) own_row_id: bool,
}

/// What to read. The first column is the `key`, if there is one; those past `required` may be missing.
pub(crate) struct Request<'a> {
    pub(crate) columns: &'a [&'a str],
    pub(crate) required: usize,
    pub(crate) key: Option<Key<'a>>,
}

/// What reading a file showed.
pub(crate) struct Read {
    /// For each requested column that the file has.
    pub(crate) origins: Vec<Option<Origin>>,
    pub(crate) notices: Vec<String>,
}

impl Read {
    /// Adds a row's number to an error: its line in a text file, else its row.
    pub(crate) fn place(&self, number: u64, error: Error) -> Error {
        if matches!(self.origins[0], Some(Origin::Typed(_))) { error.at_row(number) } else { error.at_line(number) }
    }
}

impl Request<'_> {
    /// The place of each column among `names`.
    fn find<S: AsRef<str>>(&self, names: &[S], path: &Path) -> Result<Vec<Option<usize>>> {
        let mut places: Vec<Option<usize>> = self.columns.iter().map(|name| position(names, name)).collect();
        // In Label Studio's flat exports, `id` is its own number for the task.
        let has = |name: &str| position(names, name).is_some();
        if let Some(key) = self.key.filter(|_| places[0].is_none() || has("annotator") || has("annotation_id")) {
            let carried = position(names, ROW_ID).filter(|_| !key.own_row_id || has(OWN_ROW_ID));
            if carried.is_none() && key.name == "id" && ["id", "annotator", "annotation_id"].into_iter().all(has) {
                let remedy = "Import the tasks that `heatball export --format label-studio` writes. \
                              If these are the pool's ids after all, remove the column annotation_id.";
                let error = Error::input("Label Studio has put its own task numbers in place of the ids", remedy);
                return Err(error.in_file(path).in_column(key.name));
            }
            places[0] = carried.or(places[0]);
        }
        for (at, (&name, place)) in self.columns.iter().zip(&places).enumerate() {
            let twins = |exactly: bool| {
                names
                    .iter()
                    .filter(|other| if exactly { other.as_ref() == name } else { same_name(other.as_ref(), name) })
                    .count()
            };
            if twins(true) > 1 || twins(true) == 0 && twins(false) > 1 {
                return Err(Error::input("two columns have this name", "Rename or remove one.")
                    .in_file(path)
                    .in_column(name));
            }
            if place.is_none() && at < self.required {
                let why =
                    if at == 0 && self.key.is_some() { "Rows are matched by this id, so keep or add it. " } else { "" };
                let remedy = format!("{why}{}", suggest(name, names));
                return Err(Error::input("the file has no such column", remedy).in_file(path).in_column(name));
            }
        }
        Ok(places)
    }

    /// Calls `visit` with each row's number and cells. A missing cell is empty.
    pub(crate) fn read(
        &self,
        path: &Path,
        format: &TextFormat,
        mut visit: impl FnMut(u64, &[&str]) -> Result<()>,
    ) -> Result<Read> {
        if store::stat(path)? == Entry::Folder || is_parquet(path)? {
            return self.read_pool(&Pool::open_with([path], format)?, path, visit);
        }
        let (text, keyed) = (TextFile::open(path, format)?, self.key.is_some());
        let mut first = Vec::new();
        text.reader()?.take(SNIFFED_BYTES).read_to_end(&mut first).map_err(|cause| text.unreadable(&cause))?;
        first.retain(|byte| !byte.is_ascii_whitespace());
        let (places, semicolons, notice) = if [&b"{\""[..], b"[{", b"[]"].iter().any(|start| first.starts_with(start)) {
            (json::read(self, &text, first[0] == b'[', format.decimal, &mut visit)?, false, None)
        } else {
            let sheet = Sheet::open(&text, &[self.columns, &[ROW_ID][..usize::from(keyed)]].concat())?;
            let places = self.find(&sheet.header, path)?;
            sheet.rows(keyed, |line, cells| {
                let cells: Vec<_> = places
                    .iter()
                    .enumerate()
                    .map(|(at, place)| json::unwrap_cell(place.map_or("", |place| cells[place]), keyed && at > 0))
                    .collect();
                visit(line, &cells.iter().map(AsRef::as_ref).collect::<Vec<_>>())
            })?;
            (places, sheet.separator == b';', sheet.notice)
        };
        let origins = places.iter().map(|place| place.map(|_| Origin::Loose { semicolons })).collect();
        Ok(Read { origins, notices: [text.notice.clone(), notice].into_iter().flatten().collect() })
    }

    fn read_pool(&self, pool: &Pool, path: &Path, mut visit: impl FnMut(u64, &[&str]) -> Result<()>) -> Result<Read> {
        let places = self.find(&pool.columns.iter().map(|column| &column.name).collect::<Vec<_>>(), path)?;
        let columns: Vec<_> = places.iter().flatten().map(|&at| &pool.columns[at]).collect();
        if let Some(column) = columns.iter().find(|column| column.kind() == Kind::Struct) {
            return Err(Error::input("the column is a struct", "Name one of its fields, with a dot.")
                .in_file(path)
                .in_column(&column.name));
        }
        pool.in_order(&columns, |batch| {
            let texts = batch.arrays.iter().map(cells).collect::<Result<Vec<_>>>()?;
            let mut cells = Vec::new();
            for row in 0..batch.rows {
                let mut found = texts.iter().map(|texts| texts[row].as_deref());
                cells.clear();
                cells.extend(places.iter().map(|place| place.and_then(|_| found.next().flatten()).unwrap_or_default()));
                visit(batch.first + row as u64 + 1, &cells)?;
            }
            Ok(ControlFlow::Continue(()))
        })?;
        let origins = places
            .iter()
            .map(|place| place.map(|at| Origin::Typed(pool.columns[at].field.data_type().clone())))
            .collect();
        Ok(Read { origins, notices: pool.notices.clone() })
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
            for matched in walk::matches(path)? {
                store::stat(&matched)?;
                found.extend(files(&matched)?);
            }
        }
        _ => {}
    }
    Ok(if found.is_empty() { vec![path.to_owned()] } else { found })
}

fn is_parquet(path: &Path) -> Result<bool> {
    Object::find(path)?.map_or(Ok(false), |object| object.is_parquet())
}

/// The items of a list, as one cell.
fn choices(items: Vec<String>) -> String {
    if items.is_empty() { AND.into() } else { items.join(AND) }
}

/// A column as text, with floats in full and the items of a list joined by [`AND`].
fn cells(array: &ArrayRef) -> Result<Vec<Option<String>>> {
    match array.data_type() {
        DataType::Float16 | DataType::Float32 => ids::texts(&arrow_cast::cast(array, &DataType::Float64)?),
        DataType::LargeList(item) | DataType::FixedSizeList(item, _) => {
            cells(&arrow_cast::cast(array, &DataType::List(item.clone()))?)
        }
        DataType::List(_) => {
            let join = |items: ArrayRef| Ok(choices(ids::texts(&items)?.into_iter().flatten().collect()));
            array.as_list::<i32>().iter().map(|items| items.map(join).transpose()).collect()
        }
        _ => ids::texts(array),
    }
}

impl Pool {
    /// The ids that these files list under `key`.
    pub(crate) fn listed_ids(&self, path: &Path, key: Key<'_>) -> Result<Vec<String>> {
        let (request, mut ids) = (Request { columns: &[key.name], required: 1, key: Some(key) }, Vec::new());
        for path in files(path)? {
            request.read(&path, self.reading(), |_, cells| {
                ids.extend(Some(cells[0].to_owned()).filter(|id| !id.is_empty()));
                Ok(())
            })?;
        }
        Ok(ids)
    }

    /// The id column, for rows that go out with the columns in `keep`, or with all.
    pub(crate) fn key<'a>(&self, ids: &'a ids::Ids<'_>, keep: Option<&[String]>) -> Key<'a> {
        let kept = keep.is_none_or(|kept| position(kept, ROW_ID).is_some());
        let own_row_id = kept && self.columns.iter().any(|column| column.name == ROW_ID);
        Key { name: ids.name(), whole: ids.are_whole(), own_row_id }
    }
}

/// Visits each row of a pool with its id, real or made, and its label.
pub(crate) fn each_labelled_row(
    pool: &Pool,
    id: &str,
    label: &crate::io::pool::Column,
    mut visit: impl FnMut(u64, &[&str]) -> Result<()>,
) -> Result<()> {
    let ids = ids::Ids::new(pool, pool.column("[[id]]", id).is_ok().then_some(id))?;
    pool.in_order(&[label].into_iter().chain(ids.column).collect::<Vec<_>>(), |batch| {
        let positions: Vec<u64> = (batch.first..).take(batch.rows).collect();
        let keys = batch.arrays.get(1).cloned().map_or_else(|| ids.fetch(&positions).map(|made| made.1), Ok)?;
        for ((position, id), label) in positions.iter().zip(ids::texts(&keys)?).zip(cells(&batch.arrays[0])?) {
            visit(position + 1, &[&id.unwrap_or_default(), &label.unwrap_or_default()])?;
        }
        Ok(ControlFlow::Continue(()))
    })
}
