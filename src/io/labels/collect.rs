//! Collects the label cells of the selected rows from one or more tables, and checks that no label is lost because a
//! spreadsheet changed its id.
//!
//! The *selected* rows are those that were sent for labelling. A *question* is one thing that labellers were asked
//! about each of them.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use super::cells::{LabelCell, LabelCells};
use crate::error::{Error, Result};
use crate::io::records::LabelRequest;
use crate::io::records::cell::Cell;
use crate::io::records::index::Index;
use crate::io::records::reader::LabelTable;
use crate::io::records::table::Table;
use crate::io::text::number::Marks;
use crate::io::text::trim;
use crate::notice::Notice;
use crate::words::{few, names, quote};

/// Accumulates the labels of one question. For each table, call [`Self::add`] with every answer and then
/// [`Self::finish_table`]. [`Self::read_table`] does both.
#[derive(Default)]
pub(super) struct LabelCollector<'a> {
    /// The ids of the selected rows. A row is identified by its index here.
    ids: &'a [String],
    pub(super) found: LabelCells,
    /// The evidence for the decimal mark of the table that is being read.
    marks: Marks,
    /// The selected rows whose id has appeared, with or without a label.
    pub(super) seen: HashSet<usize>,
    /// For each named rater, whether any of the selected rows that they are named for has an answer.
    has_answered: BTreeMap<String, bool>,
    /// The number of labels whose id is not in the selection.
    pub(super) ignored: usize,
    first_ignored_id: Option<String>,
    /// If there are no `ids` to match, the ids that have a label.
    pub(super) unmatched: BTreeSet<String>,
    /// The first line that has a label but no id.
    line_without_id: Option<u64>,
    /// Maps a selected row to the first unmatched id that could be a damaged copy of its id, as (table, line, text).
    damaged_ids: HashMap<usize, (usize, u64, String)>,
}

impl<'a> LabelCollector<'a> {
    pub(super) fn new(ids: &'a [String]) -> Self {
        Self { ids, ..Self::default() }
    }

    pub(super) fn notices(&self) -> Vec<Notice> {
        self.found.tables.iter().flat_map(|table| table.notices.clone()).collect()
    }

    /// The raters who are named for some rows and have answered none of them.
    pub(super) fn idle_raters(&self) -> Vec<&String> {
        self.has_answered.iter().filter(|own| !own.1).map(|own| own.0).collect()
    }

    /// If there are labels but no selected id has appeared, returns a sentence with an example id from each side.
    pub(super) fn id_mismatch(&self) -> Option<String> {
        let id = self.first_ignored_id.as_ref().filter(|_| self.seen.is_empty())?;
        Some(format!("The labels' ids look like {}, and the selection's like {}.", quote(id), quote(&self.ids[0])))
    }

    pub(super) fn read_table(&mut self, request: &LabelRequest<'_>, table: &Table, index: &Index) -> Result<()> {
        let takes_all = self.ids.is_empty();
        let is_selected = |id: &str| takes_all || index.find(id).is_some();
        let table = request.read(table, &is_selected, &mut |line, id, cell| self.add(index, line, id, cell))?;
        self.finish_table(table).map_err(|error| error.in_column(request.key.name))
    }

    /// Records one answer from the table that is being read. Only non-empty answers of selected rows are kept.
    pub(super) fn add(&mut self, index: &Index, line: u64, id: &str, cell: Cell) {
        let (label, is_number, table) = (trim(&cell.text), cell.is_number, self.found.tables.len());
        if !is_number {
            self.marks.note(line, label);
        }
        match index.find(id) {
            Some(row) => {
                self.seen.insert(row);
                if let Some(rater) = &cell.rater {
                    *self.has_answered.entry(rater.clone()).or_default() |= !label.is_empty();
                }
                if !label.is_empty() {
                    let (text, rater) = (label.to_owned(), cell.rater);
                    self.found.cells.push(LabelCell { row, table, line, text, is_number, rater });
                }
            }
            None if label.is_empty() => {}
            None if id.is_empty() => self.line_without_id = self.line_without_id.or(Some(line)),
            None => {
                self.ignored += 1;
                self.unmatched.extend(self.ids.is_empty().then(|| id.to_owned()));
                self.first_ignored_id.get_or_insert_with(|| id.to_owned());
                for &row in index.lossy_matches(id) {
                    self.damaged_ids.entry(row).or_insert_with(|| (table, line, id.to_owned()));
                }
            }
        }
    }

    /// Ends the table that is being read. It fails if the table had a label without an id.
    pub(super) fn finish_table(&mut self, table: LabelTable) -> Result<()> {
        if let Some(line) = self.line_without_id {
            let error = Error::input("the row has a label and no id", "Fill in the id, or remove the row.");
            return Err(table.location.locate(line, error));
        }
        self.found.tables.push(LabelTable { marks: std::mem::take(&mut self.marks), ..table });
        Ok(())
    }

    /// Fails if no table has a column for the question. A single Label Studio export may lack the column because nobody
    /// ticked anything, but if every export lacks it, the name is probably wrong.
    pub(super) fn check_label_exists(&mut self) -> Result<()> {
        let errors: Option<Vec<_>> = self.found.tables.iter_mut().map(|table| table.missing_column.take()).collect();
        errors.into_iter().flatten().next().map_or(Ok(()), Err)
    }

    /// Fails if two tables hold class numbers, but do not agree on which class each number is.
    pub(super) fn check_class_numbers(&self) -> Result<()> {
        let mut numbered = self.found.tables.iter().filter_map(|it| Some((it.class_names.as_ref()?, &it.location)));
        let Some((first, source)) = numbered.next() else { return Ok(()) };
        let Some((other, location)) = numbered.find(|(classes, _)| *classes != first) else { return Ok(()) };
        let problem = format!("the classes are numbered {} here and {} in {source}", names(other), names(first));
        Err(location.annotate(Error::input(problem, "Use one numbering in all files.")))
    }

    /// Fails if a selected id never appeared but a damaged copy of it did, such as `7` for `007`. Ignoring that row
    /// would silently discard a label that someone has paid for.
    pub(super) fn check_damaged_ids(&self) -> Result<()> {
        let unseen = self.damaged_ids.iter().filter(|(row, _)| !self.seen.contains(row));
        let mut lost: Vec<_> = unseen.map(|(&row, damaged)| (damaged, &self.ids[row])).collect();
        lost.sort();
        let Some(&((table, line, cell), id)) = lost.first() else { return Ok(()) };
        let cause = if id.eq_ignore_ascii_case(cell) {
            "differ in letter case"
        } else if id.starts_with('0') && id.trim_start_matches('0') == cell.trim_start_matches('0') {
            "have lost their leading zeros"
        } else {
            "have been rounded or reformatted as numbers"
        };
        let pairs =
            lost.iter().map(|((_, line, cell), id)| format!("{} for {} on line {line}", quote(cell), quote(id)));
        let remedy = "Restore them, and keep the column as text in the spreadsheet. \
                      `heatball export` writes ids in a form that spreadsheets do not change.";
        let error = Error::input(format!("ids seem to {cause}: {}", few(pairs)), remedy);
        Err(self.found.tables[*table].location.locate(*line, error))
    }
}
