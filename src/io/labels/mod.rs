//! Finds each selected row's labels in files or in memory.

mod found;
pub(crate) mod interpret;
mod several;

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_schema::DataType;

use self::found::Found;
use self::interpret::{LabelKind, Reading, interpret};
use crate::error::{Error, Result};
use crate::io::pool::Pool;
use crate::io::records::index::Index;
use crate::io::records::key::Key;
use crate::io::records::table::{Origin, Place, Table};
use crate::io::records::{Meaning, Read, Request, files, is_vacant};
use crate::io::store;
use crate::io::text::number::Marks;
use crate::method::estimate::values::Values;
use crate::words::count;

/// Labels, keyed by id. Those of rows outside the selection are counted and ignored.
#[derive(Clone, Debug)]
pub struct Labels {
    source: Source,
    pub(crate) column: String,
    /// Further questions about the same rows.
    more: Vec<Self>,
}

#[derive(Clone, Debug)]
enum Source {
    Files(Vec<PathBuf>),
    Memory(Vec<(String, String)>, DataType),
    Table(Held),
}

/// A table in a program's memory. Nothing changes it, so a panic cannot leave it half changed.
struct Held(AssertUnwindSafe<Arc<Pool>>);

impl Clone for Held {
    fn clone(&self) -> Self {
        Self(AssertUnwindSafe(self.0.0.clone()))
    }
}

impl fmt::Debug for Held {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} rows", self.0.rows())
    }
}

/// Where some labels came from.
pub(super) struct LabelFile {
    pub(super) read: Read,
    /// What all its cells, of any row, say about the decimal mark.
    pub(super) marks: Marks,
}

pub(crate) struct Joined {
    pub(crate) values: Values,
    pub(crate) ignored: usize,
    pub(crate) notices: Vec<String>,
}

impl Labels {
    /// The labels in one column of these files, folders or globs: Parquet, CSV, TSV, JSON, Excel workbooks or a labelling tool's export.
    /// They are read when they are used.
    pub fn from_files<P: AsRef<Path>>(paths: impl IntoIterator<Item = P>, column: &str) -> Self {
        Self {
            source: Source::Files(paths.into_iter().map(|path| path.as_ref().to_owned()).collect()),
            column: column.to_owned(),
            more: Vec::new(),
        }
    }

    /// Numbers, whose mean is wanted. NaN is a missing label.
    pub fn from_numbers<I: ToString>(labels: impl IntoIterator<Item = (I, f64)>) -> Self {
        Self::from_memory(labels, DataType::Float64)
    }

    /// Classes, whose shares are wanted. Empty text is a missing label.
    pub fn from_classes<I: ToString, C: ToString>(labels: impl IntoIterator<Item = (I, C)>) -> Self {
        Self::from_memory(labels, DataType::Utf8)
    }

    fn from_memory<I: ToString, L: ToString>(labels: impl IntoIterator<Item = (I, L)>, data_type: DataType) -> Self {
        let pairs = labels.into_iter().map(|(id, label)| (id.to_string(), label.to_string())).collect();
        Self { source: Source::Memory(pairs, data_type), column: "label".into(), more: Vec::new() }
    }

    pub(crate) fn of_table(table: Arc<Pool>, column: &str) -> Self {
        Self { source: Source::Table(Held(AssertUnwindSafe(table))), column: column.to_owned(), more: Vec::new() }
    }

    /// Gives labels in memory another name than `label`. For files, it is the column to read.
    #[must_use]
    pub fn named(self, column: &str) -> Self {
        Self { column: column.to_owned(), ..self }
    }

    /// These labels and those of another question, to be estimated together. Each needs a name of its own.
    #[must_use]
    pub fn and(mut self, mut other: Self) -> Self {
        let rest = std::mem::take(&mut other.more);
        self.more.extend([other].into_iter().chain(rest));
        self
    }

    /// The labels of each question. [`Self::join`] reads one question's.
    pub(crate) fn each(&self) -> impl Iterator<Item = &Self> {
        [self].into_iter().chain(&self.more)
    }

    pub(crate) fn paths(&self) -> Vec<PathBuf> {
        let own = |labels: &Self| if let Source::Files(paths) = &labels.source { paths.clone() } else { Vec::new() };
        self.each().flat_map(own).collect()
    }

    /// Names the first file and the column in an error.
    pub(crate) fn name_source(&self, error: Error) -> Error {
        match &self.source {
            Source::Files(paths) if !paths.is_empty() => error.in_file(&paths[0]).in_column(&self.column),
            _ => error,
        }
    }

    /// Finds the cells of these rows. Labels that name no file are taken from `pool`, if there is one.
    fn find<'a>(
        &self,
        pool: Option<&Pool>,
        ids: &'a [String],
        key: &Key<'_>,
        options: &Reading<'_>,
    ) -> Result<Found<'a>> {
        let (index, mut found) = (Index::new(ids, key.whole), Found::new(ids));
        let request = Request { key, label: &self.column, by_name: options.kind.is_none() };
        match (&self.source, pool) {
            (Source::Files(paths), Some(pool)) if paths.is_empty() => {
                let column = pool.column("[[label]]", &self.column)?;
                if options.kind != Some(LabelKind::Class) && options.not_applicable.is_empty() {
                    column.check_typo("Mend it, or give [[as class]] if the labels are classes.")?;
                }
                let read = pool.own_labels(&request, &mut |row, id, cell| found.offer(&index, row, id, cell))?;
                found.close(read)?;
            }
            (Source::Files(paths), _) => store::remembering(|| {
                for path in &paths.iter().map(|path| files(path)).collect::<Result<Vec<_>>>()?.concat() {
                    request
                        .tables(path, options.text)?
                        .iter()
                        .try_for_each(|table| found.read(&request, table, &index))?;
                }
                Ok::<_, Error>(())
            })?,
            (Source::Table(held), _) => {
                found.read(&request, &Table::of_pool(held.0.0.clone(), Path::new("labels")), &index)?
            }
            (Source::Memory(pairs, data_type), _) => {
                (1..).zip(pairs).for_each(|(row, (id, label))| found.offer(&index, row, id, label.as_str().into()));
                let origin = Origin::Typed(data_type.clone());
                found.close(Read { place: Place::default(), meaning: Meaning::of(origin), notices: Vec::new() })?;
            }
        }
        found.refuse_spoiled_ids().map_err(|error| error.in_column(key.name))?;
        Ok(found)
    }

    /// Whether each row has a label yet. Labels that disagree are labels all the same, and there may be none.
    pub(crate) fn presence(
        &self,
        ids: &[String],
        key: &Key<'_>,
        options: &Reading<'_>,
        notices: &mut Vec<String>,
    ) -> Result<Vec<bool>> {
        let mut arrived = self.clone();
        if let Source::Files(paths) = &mut arrived.source {
            for path in std::mem::take(paths) {
                match is_vacant(&path)? {
                    true => notices.push(format!("There are no labels in {} yet.", path.display())),
                    false => paths.push(path),
                }
            }
        }
        let mut found = arrived.find(None, ids, key, options)?;
        if !found.answers.is_empty() && options.unticked.is_none() {
            found.refuse_unknown_label()?;
        }
        notices.extend(found.notices());
        if let Some(remedy) = found.mismatch() {
            notices.push(format!("No label is of a selected row. {remedy}"));
        }
        let mut present = vec![false; ids.len()];
        interpret::given(found.answers, &found.batches, options, notices).for_each(|row| present[row] = true);
        Ok(present)
    }

    /// One question's labels, as numbers.
    pub(crate) fn join(
        &self,
        pool: Option<&Pool>,
        ids: &[String],
        key: &Key<'_>,
        options: &Reading<'_>,
    ) -> Result<Joined> {
        let mut found = self.find(pool, ids, key, options)?;
        found.refuse_unknown_label()?;
        found.refuse_mixed_numberings().map_err(|error| error.in_column(&self.column))?;
        let (mut notices, ignored, mismatch) = (found.notices(), found.ignored, found.mismatch());
        let values = interpret(found.answers, &found.batches, ids, options, &mut notices)
            .map_err(|error| error.in_column(&self.column))?;
        if !(0..ids.len()).any(|row| values.has(row)) {
            let remedy = mismatch.unwrap_or("Check [[label]], and that the labels are filled in.".into());
            return Err(self.name_source(Error::input("no selected row has a label", remedy)));
        }
        notices.extend(
            (ignored > 0).then(|| format!("Ignored {} of rows outside the selection.", count(ignored, "label"))),
        );
        Ok(Joined { values, ignored, notices })
    }
}

impl LabelFile {
    pub(super) fn locate(&self, line: u64, error: Error) -> Error {
        self.read.place.locate(line, error)
    }
}
