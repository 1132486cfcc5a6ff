//! The steps of `select` that apply only when rows are drawn in *units*, which are clusters of rows that are labelled
//! together. A *segment* is the rows of one unit that arrived in the same round.

use fastrand::Rng;

use super::checked::{Checked, stored_options};
use super::sampled::SampledRows;
use crate::error::{Error, Result};
use crate::io::selection::Selection;
use crate::io::text::{natural_order, same_name};
use crate::limits;
use crate::method::design::SelectedRow;
use crate::method::round::DrawnRound;
use crate::method::unit::rows::ChosenRow;
use crate::notice::Notice;
use crate::notice::select::change_accepted;
use crate::words::{count, grouped, quote};

/// Refuses a rerun whose units are not those of the earlier selection.
pub(super) fn check_same_units(previous: &Selection, options: Checked<'_>) -> Result<()> {
    let (problem, remedy) = match (stored_options(previous).unit, &options.unit) {
        (None, None) => return Ok(()),
        (Some(then), Some(now)) if same_name(&then, now) || options.accept_changes => return Ok(()),
        (None, Some(_)) => {
            ("the earlier rows were not drawn in units".into(), "Leave out [[unit]], or start a new selection.")
        }
        (Some(then), _) => (
            format!("the earlier rows were drawn in units of {}", quote(&then)),
            "Give the same [[unit]]. If the column was only renamed, add [[accept_changes true]].",
        ),
    };
    Err(previous.name_source(Error::input(problem, remedy)))
}

/// If the unit column has a new name, refuses it unless most earlier rows are in the units that they were in. Their labels would
/// otherwise stop counting.
pub(super) fn check_renamed(previous: &Selection, rows: &SampledRows<'_>) -> Result<Option<Notice>> {
    let names = stored_options(previous).unit.zip(rows.columns.options.unit.as_ref());
    let (Some((then, now)), Some(units)) = (names.filter(|(then, now)| !same_name(then, now)), &rows.units) else {
        return Ok(None);
    };
    let has_moved = |row: &SelectedRow| {
        let segment = units.segment_of[rows.frame.row_of(row.hash)? as usize];
        Some(units.units[segment as usize] != row.membership?.unit)
    };
    let moved = Vec::from_iter(previous.sample.design.active().filter_map(has_moved));
    let change = format!("the unit column was {} and is now {}", quote(&then), quote(now));
    if 2 * moved.iter().filter(|&&has_moved| has_moved).count() > moved.len() {
        let problem = format!("{change}, which puts the earlier rows in other units");
        return Err(previous.name_source(Error::input(problem, "Give the same [[unit]], or start a new selection.")));
    }
    Ok(Some(change_accepted(&change)))
}

/// Chooses the rows of the segments that a round added. Each segment's rows are in the order of their ids, so that the
/// selection does not depend on how the pool is laid out in files. The result is empty if there are no units.
pub(super) fn choose_rows(
    rows: &SampledRows<'_>,
    drawn: &DrawnRound,
    unlabellable: &std::collections::HashSet<i64>,
    mut rng: Rng,
) -> Result<Vec<ChosenRow>> {
    let Some(units) = &rows.units else { return Ok(Vec::new()) };
    let chosen = units.choose_rows(drawn.new_rows(), unlabellable, &mut rng);
    let total = chosen.len() + rows.columns.previous.map_or(0, |previous| previous.ids().len());
    if total > limits::BUDGET {
        let problem =
            format!("the units have {}, above the limit of {}", count(total, "row"), grouped(limits::BUDGET as u64));
        return Err(Error::input(problem, "Lower [[budget]], which counts units, or give [[unit_rows]]."));
    }
    let ids = rows.columns.ids.texts(&Vec::from_iter(chosen.iter().map(|own| rows.frame.positions[own.0 as usize])))?;
    let (mut chosen, segment) =
        (Vec::from_iter(chosen.into_iter().zip(ids)), |own: ChosenRow| units.segment_of[own.0 as usize]);
    chosen
        .chunk_by_mut(|a, b| segment(a.0) == segment(b.0))
        .for_each(|own| own.sort_by(|a, b| natural_order(&a.1, &b.1)));
    Ok(chosen.into_iter().map(|own| own.0).collect())
}
