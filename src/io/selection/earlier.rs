//! Keeps snapshots of a selection's latest rounds, and restores the selection as it was after one of them.
//!
//! A *selection* is the rows chosen for labelling, and a *round* is a run that added rows to it. Its *copied* columns
//! come from the user's table, and their values can change between rounds. A snapshot holds heatball's own columns, and
//! the old values of the copied columns that changed after it.

use arrow_array::ArrayRef;
use arrow_schema::Field;
use bytes::Bytes;

use super::arrays::{NamedArrays, batch_of};
use super::file::unwritable;
use super::snapshot::{Snapshot, decode};
use super::{Selection, migrate, rows};
use crate::error::{Error, Result};
use crate::io::pool::ids::texts;
use crate::io::store::caught;

/// How many earlier rounds are kept: a month of nightly runs.
const ROUNDS: usize = 31;
/// The latest snapshot always keeps its `sample_balance`, a large column that only refines variance estimates. Older
/// snapshots keep theirs while these take at most this many bytes in all.
const BALANCE_BYTES: usize = 8 << 20;

impl Selection {
    /// The snapshots for the selection that replaces this one. That selection is at `round`, and has these `copied`
    /// columns.
    pub(super) fn snapshots_for(&self, round: i32, copied: &[(Field, ArrayRef)]) -> Result<Vec<Snapshot>> {
        let mut snapshots = self.earlier.clone();
        let has_changed = |(field, array): &(Field, ArrayRef)| {
            let new_column = copied.iter().find(|other| other.0.name() == field.name());
            new_column.is_none_or(|(_, values)| texts(&values.slice(0, array.len())).ok() != texts(array).ok())
        };
        let changed: NamedArrays = self.copied().into_iter().skip(1).filter(has_changed).collect();
        if round > self.meta.summary.round {
            snapshots.push(caught(|| Snapshot::new(&self.sample, &self.meta, changed)).map_err(|_| unwritable())?);
        } else if let Some(latest) = snapshots.last_mut().filter(|_| !changed.is_empty()) {
            caught(|| latest.add_columns(changed)).map_err(|_| unwritable())?;
        }
        snapshots.drain(..snapshots.len().saturating_sub(ROUNDS));
        let mut bytes = 0;
        for snapshot in snapshots.iter_mut().rev().skip(1) {
            bytes += snapshot.balance.len();
            snapshot.balance.truncate(if bytes > BALANCE_BYTES { 0 } else { usize::MAX });
        }
        Ok(snapshots)
    }

    /// The selection as it was just before the round after `round`. It can give estimates, but cannot be extended.
    pub(crate) fn as_of(&self, round: i32) -> Result<Self> {
        let latest = self.meta.summary.round;
        if round == latest {
            return Ok(self.clone());
        }
        let Some(first) = self.earlier.iter().position(|snapshot| snapshot.round == round) else {
            let oldest = self.earlier.first().map_or(latest, |snapshot| snapshot.round);
            let mut remedy = format!("Give [[as_of]] a round from {oldest} to {latest}.");
            if (1..latest).contains(&round) {
                remedy += &format!(
                    " A selection keeps {ROUNDS} earlier rounds, but none from format 1, and none if another program rewrote it."
                );
            }
            return Err(self.name_source(Error::input(format!("the selection has no record of round {round}"), remedy)));
        };
        let problem = format!("the record of round {round} is damaged");
        let damaged = || self.name_source(Error::input(&problem, "Use the original selection file, unmodified."));
        let read = |bytes: &Bytes| caught(|| decode(bytes)).map_err(|_| damaged());
        let (own, json) = read(&self.earlier[first].rows)?;
        let mut meta = serde_json::from_str(&json).and_then(migrate::metadata).map_err(|_| damaged())?;
        meta.id.clone_from(&self.meta.id);
        let ids = self.ids.get(..meta.summary.selected).ok_or_else(damaged)?.to_vec();
        let own = batch_of(own.into_iter().chain(read(&self.earlier[first].balance)?.0))?;
        let sample = migrate::sample(&own, &mut meta, &ids, &[]).map_err(|_| damaged())?;

        // Going back from today, each snapshot restores the copied columns that changed after it.
        let mut copied = self.copied();
        for snapshot in self.earlier[first..].iter().rev() {
            for old in read(&snapshot.rows)?.0.into_iter().filter(|old| !rows::NAMES.contains(&old.0.name().as_str())) {
                match copied.iter_mut().find(|column| column.0.name() == old.0.name()) {
                    Some(column) => *column = old,
                    None => copied.push(old),
                }
            }
        }
        copied.iter_mut().for_each(|(_, array)| *array = array.slice(0, ids.len().min(array.len())));
        Ok(Self { cohorts: None, source: self.source.clone(), ..Self::new(copied, sample, meta, Vec::new(), None)? })
    }
}
