//! Finds each selected row's labels in files or in memory.

pub(crate) mod interpret;

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use arrow_schema::DataType;

use self::interpret::{Answer, LabelKind, Reading, interpret};
use crate::error::{Error, Result};
use crate::io::pool::Pool;
use crate::io::records::index::Index;
use crate::io::records::{Key, Origin, Read, Request, files};
use crate::io::text::number::Marks;
use crate::method::estimate::values::Values;
use crate::words::{count, few, names, quote};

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
}

/// Where some labels came from.
pub(super) struct Batch {
    pub(super) path: Option<PathBuf>,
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
    /// The labels in one column of these files, folders or globs: Parquet, CSV, TSV, JSON Lines or Label Studio's exports.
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

    /// Labels that name no file are taken from `pool`, if there is one.
    pub(crate) fn join(
        &self,
        pool: Option<&Pool>,
        ids: &[String],
        key: Key<'_>,
        options: &Reading<'_>,
    ) -> Result<Joined> {
        let (mut found, id_column) = (Found::new(ids, key.whole), key.name);
        let request = Request { columns: &[id_column, &self.column], required: 2, key: Some(key) };
        let typed = |data_type: &DataType| Read {
            origins: vec![Some(Origin::Typed(data_type.clone())); 2],
            notices: Vec::new(),
        };
        match (&self.source, pool) {
            (Source::Files(paths), Some(pool)) if paths.is_empty() => {
                let column = pool.column("[[label]]", &self.column)?;
                if options.kind != Some(LabelKind::Class) && options.not_applicable.is_empty() {
                    column.check_typo("Mend it, or give [[as class]] if the labels are classes.")?;
                }
                crate::io::records::each_labelled_row(pool, id_column, column, |row, cells| found.offer(row, cells))?;
                found.close(None, typed(column.field.data_type()))?;
            }
            (Source::Files(paths), _) => {
                for path in &paths.iter().map(|path| files(path)).collect::<Result<Vec<_>>>()?.concat() {
                    let read = request.read(path, options.text, |line, cells| found.offer(line, cells))?;
                    found.close(Some(path), read).map_err(|error| error.in_column(id_column))?;
                }
            }
            (Source::Memory(pairs, data_type), _) => {
                (1..).zip(pairs).try_for_each(|(row, (id, label))| found.offer(row, &[id, label]))?;
                found.close(None, typed(data_type))?;
            }
        }
        found.refuse_spoiled_ids().map_err(|error| error.in_column(id_column))?;
        let (mut notices, ignored) =
            (found.batches.iter().flat_map(|batch| batch.read.notices.clone()).collect::<Vec<_>>(), found.ignored);
        let values = interpret(found.answers, &found.batches, ids, options, &mut notices)
            .map_err(|error| error.in_column(&self.column))?;
        if !(0..ids.len()).any(|row| values.has(row)) {
            let remedy = match &found.stranger {
                Some(id) if !found.seen.contains(&true) => {
                    format!("The labels' ids look like {}, and the selection's like {}.", quote(id), quote(&ids[0]))
                }
                _ => "Check [[label]], and that the labels are filled in.".to_owned(),
            };
            return Err(self.name_source(Error::input("no selected row has a label", remedy)));
        }
        notices.extend(
            (ignored > 0).then(|| format!("Ignored {} of rows outside the selection.", count(ignored, "label"))),
        );
        Ok(Joined { values, ignored, notices })
    }
}

/// The labels met so far.
struct Found<'a> {
    ids: &'a [String],
    index: Index,
    batches: Vec<Batch>,
    marks: Marks,
    answers: Vec<Answer>,
    /// Whether each selected id has appeared, with a label or without.
    seen: Vec<bool>,
    ignored: usize,
    stranger: Option<String>,
    nameless: Option<u64>,
    /// For a selected row, an unmatched id that may have been its own: batch, line and text.
    suspects: HashMap<usize, (usize, u64, String)>,
}

impl<'a> Found<'a> {
    fn new(ids: &'a [String], whole_ids: bool) -> Self {
        let (index, seen) = (Index::new(ids, whole_ids), vec![false; ids.len()]);
        Self {
            ids,
            index,
            batches: Vec::new(),
            marks: Marks::default(),
            answers: Vec::new(),
            seen,
            ignored: 0,
            stranger: None,
            nameless: None,
            suspects: HashMap::new(),
        }
    }

    fn offer(&mut self, line: u64, cells: &[&str]) -> Result<()> {
        let (id, label, batch) = (cells[0], crate::io::text::trim(cells[1]), self.batches.len());
        self.marks.note(line, label);
        match self.index.find(id) {
            Some(row) => {
                self.seen[row] = true;
                self.answers.extend((!label.is_empty()).then(|| Answer { row, batch, line, text: label.to_owned() }));
            }
            None if label.is_empty() => {}
            None if id.is_empty() => self.nameless = self.nameless.or(Some(line)),
            None => {
                self.ignored += 1;
                self.stranger.get_or_insert_with(|| id.to_owned());
                for &row in self.index.suspects(id) {
                    self.suspects.entry(row).or_insert_with(|| (batch, line, id.to_owned()));
                }
            }
        }
        Ok(())
    }

    fn close(&mut self, path: Option<&PathBuf>, read: Read) -> Result<()> {
        let batch = Batch { path: path.cloned(), read, marks: std::mem::take(&mut self.marks) };
        if let Some(line) = self.nameless {
            return Err(
                batch.locate(line, Error::input("the row has a label and no id", "Fill in the id, or remove the row."))
            );
        }
        self.batches.push(batch);
        Ok(())
    }

    /// A paid-for label must not be lost because a spreadsheet took its id for a number.
    fn refuse_spoiled_ids(&self) -> Result<()> {
        let mut lost: Vec<_> = self
            .suspects
            .iter()
            .filter(|(row, _)| !self.seen[**row])
            .map(|(&row, found)| (found, &self.ids[row]))
            .collect();
        lost.sort();
        let Some(&((batch, line, cell), id)) = lost.first() else { return Ok(()) };
        let cause = match () {
            () if id.eq_ignore_ascii_case(cell) => "differ in letter case",
            () if id.starts_with('0') && id.trim_start_matches('0') == cell.trim_start_matches('0') => {
                "have lost their leading zeros"
            }
            () => "have been rounded or reformatted as numbers",
        };
        let pairs =
            few(lost.iter().map(|((_, line, cell), id)| format!("{} for {} on line {line}", quote(cell), names([id]))));
        let remedy = "Restore them, and keep the column as text in the spreadsheet. `heatball export` writes ids that survive it.";
        Err(self.batches[*batch].locate(*line, Error::input(format!("ids seem to {cause}: {pairs}"), remedy)))
    }
}

impl Batch {
    pub(super) fn locate(&self, line: u64, error: Error) -> Error {
        let error = self.read.place(line, error);
        match &self.path {
            Some(path) => error.in_file(path),
            None => error,
        }
    }
}
