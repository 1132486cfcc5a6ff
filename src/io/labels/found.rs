//! Collects the label cells of the selected rows, and notices ids that a spreadsheet has spoiled.

use std::collections::HashMap;

use super::LabelFile;
use super::interpret::Answer;
use crate::error::{Error, Result};
use crate::io::records::cell::Cell;
use crate::io::records::index::Index;
use crate::io::records::table::Table;
use crate::io::records::{Read, Request};
use crate::io::text::number::Marks;
use crate::io::text::trim;
use crate::words::{few, names, quote};

/// The labels met so far.
pub(super) struct Found<'a> {
    ids: &'a [String],
    pub(super) batches: Vec<LabelFile>,
    marks: Marks,
    pub(super) answers: Vec<Answer>,
    /// Whether each selected id has appeared, with a label or without.
    seen: Vec<bool>,
    pub(super) ignored: usize,
    stranger: Option<String>,
    nameless: Option<u64>,
    /// For a selected row, an unmatched id that may have been its own: batch, line and text.
    suspects: HashMap<usize, (usize, u64, String)>,
}

impl<'a> Found<'a> {
    pub(super) fn new(ids: &'a [String]) -> Self {
        Self {
            ids,
            batches: Vec::new(),
            marks: Marks::default(),
            answers: Vec::new(),
            seen: vec![false; ids.len()],
            ignored: 0,
            stranger: None,
            nameless: None,
            suspects: HashMap::new(),
        }
    }

    pub(super) fn notices(&self) -> Vec<String> {
        self.batches.iter().flat_map(|batch| batch.read.notices.clone()).collect()
    }

    /// Shows both kinds of id, if there are labels and none is of a selected row.
    pub(super) fn mismatch(&self) -> Option<String> {
        let id = self.stranger.as_ref().filter(|_| !self.seen.contains(&true))?;
        Some(format!("The labels' ids look like {}, and the selection's like {}.", quote(id), quote(&self.ids[0])))
    }

    pub(super) fn read(&mut self, request: &Request<'_>, table: &Table, index: &Index) -> Result<()> {
        let read = request
            .read(table, &|id| index.find(id).is_some(), &mut |line, id, cell| self.offer(index, line, id, cell))?;
        self.close(read).map_err(|error| error.in_column(request.key.name))
    }

    pub(super) fn offer(&mut self, index: &Index, line: u64, id: &str, cell: Cell) {
        let (label, is_number, batch) = (trim(&cell.text), cell.is_number, self.batches.len());
        if !is_number {
            self.marks.note(line, label);
        }
        match index.find(id) {
            Some(row) => {
                self.seen[row] = true;
                self.answers.extend((!label.is_empty()).then(|| Answer {
                    row,
                    batch,
                    line,
                    text: label.to_owned(),
                    is_number,
                }));
            }
            None if label.is_empty() => {}
            None if id.is_empty() => self.nameless = self.nameless.or(Some(line)),
            None => {
                self.ignored += 1;
                self.stranger.get_or_insert_with(|| id.to_owned());
                for &row in index.suspects(id) {
                    self.suspects.entry(row).or_insert_with(|| (batch, line, id.to_owned()));
                }
            }
        }
    }

    pub(super) fn close(&mut self, read: Read) -> Result<()> {
        let batch = LabelFile { read, marks: std::mem::take(&mut self.marks) };
        if let Some(line) = self.nameless {
            return Err(
                batch.locate(line, Error::input("the row has a label and no id", "Fill in the id, or remove the row."))
            );
        }
        self.batches.push(batch);
        Ok(())
    }

    /// A control that nobody touched is in no export. If it is in none of them, its name is more likely wrong.
    pub(super) fn refuse_unknown_label(&mut self) -> Result<()> {
        let lacking: Option<Vec<Error>> =
            self.batches.iter_mut().map(|batch| batch.read.meaning.lacks_label.take()).collect();
        lacking.into_iter().flatten().next().map_or(Ok(()), Err)
    }

    pub(super) fn refuse_mixed_numberings(&self) -> Result<()> {
        let mut numbered =
            self.batches.iter().filter_map(|batch| Some((batch.read.meaning.numbering.as_ref()?, &batch.read.place)));
        let Some((first, source)) = numbered.next() else { return Ok(()) };
        let Some((other, place)) = numbered.find(|(own, _)| *own != first) else { return Ok(()) };
        let problem = format!("the classes are numbered {} here and {} in {source}", names(other), names(first));
        Err(place.name(Error::input(problem, "Number them one way.")))
    }

    /// A paid-for label must not be lost because a spreadsheet took its id for a number.
    pub(super) fn refuse_spoiled_ids(&self) -> Result<()> {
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
