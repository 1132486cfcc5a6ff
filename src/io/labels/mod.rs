//! Joins labels, from files or from memory, to the selected rows.
//!
//! A *question* is one thing that labellers were asked about each row. Its labels are read in three steps: `collect`
//! matches the label cells to selected rows by id, `several` recognises answers with several classes, and [`interpret`]
//! turns the cells into numbers and combines the labels of each row.
//!
//! The *pool* is the user's whole table, and the *selection* is the rows chosen from it for labelling. A *backtest*
//! simulates selecting and estimating on a pool whose labels are all known.

mod cells;
mod collect;
mod copies;
mod corrections;
pub(crate) mod interpret;
pub(crate) mod raters;
pub(crate) mod reading;
mod several;
mod spellings;

use std::collections::{BTreeSet, HashSet};
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_schema::DataType;

use self::collect::LabelCollector;
use self::raters::Ratings;
use self::reading::{LabelKind, Reading};
use crate::error::{Error, Result};
use crate::io::pool::Pool;
use crate::io::records::index::Index;
use crate::io::records::key::Key;
use crate::io::records::reader::LabelTable;
use crate::io::records::table::Table;
use crate::io::records::{LabelRequest, files, has_no_files_yet};
use crate::io::store::{self, Object};
use crate::method::estimate::values::Values;
use crate::notice::{self, Notice};

/// Labels, keyed by id. Labels of rows that are not in the selection are counted, and otherwise ignored.
#[derive(Clone, Debug)]
pub struct Labels {
    source: LabelInput,
    /// The name of the question, which for a plain table is the column to read.
    pub(crate) column: String,
    /// The labels of further questions about the same rows, added by [`Self::and`].
    more: Vec<Self>,
}

#[derive(Clone, Debug)]
enum LabelInput {
    /// Files, folders or globs. In a backtest, an empty list means that the labels are a column of the pool.
    Files(Vec<PathBuf>),
    /// Pairs of id and label, with the type that the labels had before they were converted to text.
    Memory(Vec<(String, String)>, DataType),
    Table(SharedTable),
}

/// A table in the calling program's memory, such as a Python data frame.
#[derive(Clone)]
struct SharedTable(Arc<Pool>);

// The table is only read, so a panic cannot leave it half changed. These impls keep the public `Labels` unwind-safe.
impl UnwindSafe for SharedTable {}
impl RefUnwindSafe for SharedTable {}

impl fmt::Debug for SharedTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} rows", self.0.rows())
    }
}

/// The labels of one question, matched to the selected rows.
pub(crate) struct Joined {
    pub(crate) values: Values,
    pub(crate) ratings: Ratings,
    /// The indices of the selected rows that some file lists, with or without a label.
    pub(crate) listed: HashSet<usize>,
    /// The number of labels whose id is not in the selection.
    pub(crate) ignored: usize,
    pub(crate) notices: Vec<Notice>,
    /// The files that were read.
    pub(crate) files: Vec<Object>,
}

impl Labels {
    fn new(source: LabelInput, column: &str) -> Self {
        Self { source, column: column.to_owned(), more: Vec::new() }
    }

    /// The labels in one column of these files, folders or globs. A file may be Parquet, CSV, TSV, JSON, an Excel
    /// workbook or a labelling tool's export. The files are not read until the labels are used.
    pub fn from_files<P: AsRef<Path>>(paths: impl IntoIterator<Item = P>, column: &str) -> Self {
        Self::new(LabelInput::Files(paths.into_iter().map(|path| path.as_ref().to_owned()).collect()), column)
    }

    /// Pairs of id and number, for estimating a mean. NaN is a missing label.
    pub fn from_numbers<I: ToString>(labels: impl IntoIterator<Item = (I, f64)>) -> Self {
        Self::from_memory(labels, DataType::Float64)
    }

    /// Pairs of id and class, for estimating the share of each class. Empty text is a missing label.
    pub fn from_classes<I: ToString, C: ToString>(labels: impl IntoIterator<Item = (I, C)>) -> Self {
        Self::from_memory(labels, DataType::Utf8)
    }

    fn from_memory<I: ToString, L: ToString>(labels: impl IntoIterator<Item = (I, L)>, data_type: DataType) -> Self {
        let pairs = labels.into_iter().map(|(id, label)| (id.to_string(), label.to_string())).collect();
        Self::new(LabelInput::Memory(pairs, data_type), "label")
    }

    pub(crate) fn of_table(table: Arc<Pool>, column: &str) -> Self {
        Self::new(LabelInput::Table(SharedTable(table)), column)
    }

    /// Renames the labels. Labels in memory are named `label` by default. For files, the name is the column to read.
    #[must_use]
    pub fn named(self, column: &str) -> Self {
        Self { column: column.to_owned(), ..self }
    }

    /// Adds the labels of another question, so that both are estimated in one call. The names must differ.
    #[must_use]
    pub fn and(mut self, mut other: Self) -> Self {
        let rest = std::mem::take(&mut other.more);
        self.more.extend([other].into_iter().chain(rest));
        self
    }

    /// Yields the labels of each question. [`Self::join`] and [`Self::presence`] read only the question that they are
    /// called on.
    pub(crate) fn each(&self) -> impl Iterator<Item = &Self> {
        [self].into_iter().chain(&self.more)
    }

    /// The paths that this question's labels come from.
    fn question_paths(&self) -> &[PathBuf] {
        if let LabelInput::Files(paths) = &self.source { paths } else { &[] }
    }

    /// The paths that the labels of all the questions come from.
    pub(crate) fn paths(&self) -> Vec<PathBuf> {
        self.each().flat_map(Self::question_paths).cloned().collect()
    }

    /// Adds the first path and the column to an error, if the labels come from files.
    pub(crate) fn name_source(&self, error: Error) -> Error {
        let Some(path) = self.question_paths().first() else { return error };
        error.in_file(path).in_column(&self.column)
    }

    /// Collects the label cells of the rows with these `ids`. If the list of files is empty, the labels are read from
    /// `pool`, when it is given.
    fn collect<'a>(
        &self,
        pool: Option<&Pool>,
        ids: &'a [String],
        key: &Key<'_>,
        options: &Reading<'_>,
    ) -> Result<LabelCollector<'a>> {
        let (index, mut collector) = (Index::new(ids, key.whole), LabelCollector::new(ids));
        let request = LabelRequest { key, label: &self.column, by_name: options.kind.is_none(), rater: options.rater };
        match (&self.source, pool) {
            (LabelInput::Files(paths), Some(pool)) if paths.is_empty() => {
                let column = pool.column("[[label]]", &self.column)?;
                if options.kind != Some(LabelKind::Class) && options.not_applicable.is_empty() {
                    column.check_typo("Fix it, or give [[as class]] if the labels are classes.")?;
                }
                let table = request.read_pool(pool, &mut |row, id, cell| collector.add(&index, row, id, cell))?;
                collector.finish_table(table)?;
            }
            (LabelInput::Files(paths), _) => store::remembering(|| {
                for path in &paths.iter().map(|path| files(path)).collect::<Result<Vec<_>>>()?.concat() {
                    for table in request.tables(path, options.text)? {
                        collector.read_table(&request, &table, &index)?;
                    }
                }
                collector.found.sources = paths.clone();
                let both = store::names_of_both(paths)?;
                let notices =
                    collector.found.tables.first_mut().map(|table| &mut table.notices).filter(|_| !both.is_empty());
                notices.into_iter().for_each(|notices| notices.push(notice::pool::object_and_folder(&both)));
                Ok::<_, Error>(())
            })?,
            (LabelInput::Table(shared), _) => {
                collector.read_table(&request, &Table::of_pool(shared.0.clone(), Path::new("labels")), &index)?
            }
            (LabelInput::Memory(pairs, data_type), _) => {
                (1..).zip(pairs).for_each(|(row, (id, label))| collector.add(&index, row, id, label.as_str().into()));
                collector.finish_table(LabelTable { stored_type: Some(data_type.clone()), ..LabelTable::default() })?;
            }
        }
        let lacks_raters =
            !collector.found.cells.is_empty() && collector.found.tables.iter().all(|own| !own.has_rater_column);
        if let Some(rater) = options.rater.filter(|_| lacks_raters) {
            let error = Error::input(
                "[[rater]] names a column that is not there",
                "Name the column that says who gave each label.",
            );
            return Err(collector.found.tables[0].location.annotate(error.in_column(rater)));
        }
        collector.check_damaged_ids().map_err(|error| error.in_column(key.name))?;
        Ok(collector)
    }

    /// The same labels, without the folders and globs that have no files yet.
    pub(crate) fn existing(&self, notices: &mut Vec<Notice>) -> Result<Self> {
        let mut existing = self.clone();
        if let LabelInput::Files(paths) = &mut existing.source {
            for path in std::mem::take(paths) {
                match has_no_files_yet(&path)? {
                    true => notices.push(notice::labels::no_label_files_yet(path.display())),
                    false => paths.push(path),
                }
            }
        }
        Ok(existing)
    }

    /// Whether the labels are to come from files, and none was named.
    pub(crate) fn names_no_file(&self) -> bool {
        matches!(&self.source, LabelInput::Files(paths) if paths.is_empty())
    }

    /// The distinct ids that have a label, as they are written, whichever rows they belong to.
    pub(crate) fn labelled_ids(&self, key: &Key<'_>, options: &Reading<'_>) -> Result<BTreeSet<String>> {
        let mut collector = self.collect(None, &[], key, options)?;
        if !collector.found.tables.is_empty() {
            collector.check_label_exists()?;
        }
        Ok(collector.unmatched)
    }

    /// Returns whether each of `ids` has a label yet, so that only unlabelled rows are exported.
    ///
    /// This is more lenient than [`Self::join`]: labels may conflict or have typos, and there may be no labels at all.
    pub(crate) fn presence(
        &self,
        ids: &[String],
        key: &Key<'_>,
        options: &Reading<'_>,
        notices: &mut Vec<Notice>,
    ) -> Result<Vec<bool>> {
        let mut collector = self.existing(notices)?.collect(None, ids, key, options)?;
        if !collector.found.cells.is_empty() && options.unticked.is_none() {
            collector.check_label_exists()?;
        }
        notices.extend(collector.notices());
        notices.extend(collector.id_mismatch().map(|examples| notice::labels::labels_match_no_row(&examples)));
        Ok(interpret::labelled_rows(collector.found, ids.len(), options, notices))
    }

    /// Reads this question's labels for the rows with these `ids`, and converts them to numbers. At least one row must
    /// have a label. A backtest passes its `pool`, which supplies the labels if the list of files is empty.
    pub(crate) fn join(
        &self,
        pool: Option<&Pool>,
        ids: &[String],
        key: &Key<'_>,
        options: &Reading<'_>,
    ) -> Result<Joined> {
        let mut collector = self.collect(pool, ids, key, options)?;
        collector.check_label_exists()?;
        collector.check_class_numbers().map_err(|error| error.in_column(&self.column))?;
        let (mut notices, ignored, mismatch) = (collector.notices(), collector.ignored, collector.id_mismatch());
        let files = collector.found.tables.iter().flat_map(|table| table.files.clone()).collect();
        notices.extend(
            Some(collector.idle_raters())
                .filter(|own| !own.is_empty())
                .map(|own| notice::raters::raters_without_labels(&own)),
        );
        let values = interpret::values(collector.found, ids, options, &mut notices);
        let (values, ratings) = values.map_err(|error| error.in_column(&self.column))?;
        if !(0..ids.len()).any(|row| values.has(row)) {
            let remedy = mismatch.unwrap_or("Check [[label]], and that the labels are filled in.".into());
            return Err(self.name_source(Error::input("no selected row has a label", remedy)));
        }
        notices.extend((ignored > 0).then(|| notice::labels::labels_outside_selection(ignored)));
        Ok(Joined { values, ratings, listed: collector.seen, ignored, notices, files })
    }
}
