//! Chooses which of the selected rows an export holds.
//!
//! A *selection* is the rows that were chosen for labelling, and a *round* is a run that added rows to it.

use std::path::{Path, PathBuf};

use super::options::ExportOptions;
use crate::error::{Error, Result};
use crate::io::labels::Labels;
use crate::io::labels::reading::{Conflicts, Reading};
use crate::io::records::index::Index;
use crate::io::records::{files, has_no_files_yet, listed_ids};
use crate::io::selection::Selection;
use crate::io::store::{self, canonical};
use crate::method::design::Status;
use crate::notice::{self, Notice};

/// The files that the `except` option names, apart from `out`. A folder may be empty or missing.
pub(super) fn earlier_exports(except: &[PathBuf], out: Option<&Path>) -> Result<Vec<PathBuf>> {
    let (mut found, out) = (Vec::new(), out.map(canonical));
    for path in except {
        if !has_no_files_yet(path)? {
            found.extend(files(path)?.into_iter().filter(|file| Some(canonical(file)) != out));
        }
    }
    Ok(found)
}

impl Selection {
    /// The indices of the selected rows to export, unit by unit. The rows in the `earlier` exports are left out.
    pub(super) fn rows_to_label(
        &self,
        options: &ExportOptions,
        earlier: &[PathBuf],
        notices: &mut Vec<Notice>,
    ) -> Result<Vec<Vec<u32>>> {
        let last = self.meta.summary.round;
        if let Some(round) = options.round.filter(|round| !(1..=last).contains(round)) {
            return Err(self.name_source(Error::input(
                format!("there is no round {round}"),
                format!("Give a round from 1 to {last}, or latest."),
            )));
        }
        let (mut pending, key) = (vec![options.unlabelled.is_none(); self.ids().len()], self.key());
        let reading = Reading {
            kind: None,
            conflicts: Conflicts::Mean,
            unticked: options.unticked,
            text: &options.text,
            not_applicable: &options.not_applicable,
            rater: options.rater.as_deref(),
        };
        for labels in options.unlabelled.iter().flat_map(Labels::each) {
            let present = labels.presence(self.ids(), &key, &reading, notices)?;
            pending.iter_mut().zip(present).for_each(|(pending, present)| *pending |= !present);
        }
        if options.unlabelled.is_some() && options.round.is_none() {
            let has_left = |&row: &usize| pending[row] && self.sample.design.rows[row].status == Status::Left;
            let left = Vec::from_iter((0..pending.len()).filter(has_left).map(|row| &self.ids()[row]));
            notices.extend((!left.is_empty()).then(|| notice::export::unlabelled_rows_left(&left)));
        }
        let (sent, index) =
            (store::remembering(|| listed_ids(earlier, &key, &options.text))?, Index::new(self.ids(), key.whole));
        let (mut unknown, mut is_sent) = (Vec::new(), vec![false; pending.len()]);
        for id in &sent {
            match index.find(id) {
                Some(row) => is_sent[row] = true,
                None => unknown.push(id),
            }
        }
        notices.extend((!unknown.is_empty()).then(|| notice::export::unknown_sent_ids(&unknown)));
        let wanted = |&row: &u32| {
            let selected = &self.sample.design.rows[row as usize];
            let round = if options.rewritten { selected.rewritten_in } else { Some(selected.round) };
            let is_in_round = round.is_some_and(|round| options.round.is_none_or(|wanted| wanted == round));
            pending[row as usize] && selected.needs_label() && is_in_round
        };
        let (left_out, rows): (Vec<u32>, _) =
            (0..self.ids().len() as u32).filter(wanted).partition(|&row| is_sent[row as usize]);
        if options.rewritten && !left_out.is_empty() {
            notices.push(notice::export::rewritten_already_sent(left_out.len()));
        }
        Ok(self.in_units(rows))
    }

    /// Puts rows into their units, in the order in which those first appear. A unit's rows are in the order of the pool.
    fn in_units(&self, rows: Vec<u32>) -> Vec<Vec<u32>> {
        let (design, mut units) = (&self.sample.design, Vec::<Vec<u32>>::new());
        for (&row, unit) in rows.iter().zip(design.unit_numbers(rows.iter().map(|&row| row as usize))) {
            units.resize(units.len().max(unit as usize + 1), Vec::new());
            units[unit as usize].push(row);
        }
        units
            .iter_mut()
            .for_each(|rows| rows.sort_by_key(|&row| design.rows[row as usize].membership.map(|own| own.place)));
        units
    }
}
