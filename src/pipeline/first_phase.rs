//! Two-phase sampling, in which an earlier selection is the pool of a second `select`. A costly model then has to judge only
//! the first selection, and people label a part of that.
//!
//! Each row of the first selection represents a part of the *pool* (the table of all records). The second phase uses that part
//! as the row's size, so its weights are the product of both phases' weights, and refer to the whole pool.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, RecordBatch};

use super::checked::{Checked, size_column, stored_options};
use super::options::select::{GraphRows, Options};
use crate::error::{Error, Result};
use crate::io::pool::{Pool, PoolTotals};
use crate::io::selection::{Selection, footer, rows};
use crate::io::text::same_name;
use crate::method::design::{Design, FirstPhase, FirstPhaseRow, Scheme, Status};
use crate::method::place::Placement;
use crate::notice::judges::two_phases;
use crate::words::quote;

/// The selection that the pool's only file holds, if it holds one.
pub(super) fn selection_in(pool: &Pool) -> Result<Option<Selection>> {
    match &pool.files()[..] {
        [file] if pool.notes(footer::KEY).next().is_some() && footer::peek(&file.path)?.is_some() => {
            Selection::read(file).map(Some)
        }
        _ => Ok(None),
    }
}

/// The first phase of a `select` on this pool, if there is one. A rerun has as many phases as the `previous` run had.
/// A selection whose weights may be biased is an ordinary pool.
pub(super) fn find(pool: &Pool, previous: Option<&Selection>) -> Result<Option<Selection>> {
    if previous.is_some_and(|previous| previous.sample.design.first_phase.is_none()) {
        return Ok(None);
    }
    let first = selection_in(pool)?;
    if previous.is_some() && first.is_none() {
        let problem = "the earlier rows were drawn from a selection, and this pool is not one";
        return Err(pool.name_source(Error::input(problem, "Give the first phase's selection as the pool.")));
    }
    let is_biased = |own: &Selection| own.sample.design.scheme == Scheme::Chosen || own.sample.rule.is_from_the_paper();
    match first {
        Some(first) if is_biased(&first) && previous.is_some() => {
            let problem = "the selection is not a random sample with unbiased weights, so it cannot be a first phase";
            Err(first
                .name_source(Error::input(problem, "Make it with `select`, and the default placement and weights.")))
        }
        first => Ok(first.filter(|own| !is_biased(own))),
    }
}

/// The first selection as a pool. It has the kept columns, and the rows' coordinates if the first phase had features.
///
/// Unless it `has_every_row`, it lacks those that have left the first phase's pool, so that they leave the second phase too.
pub(super) fn as_pool(first: &Selection, opened: &Pool, has_every_row: bool) -> Result<Pool> {
    let (summary, size) = (first.summary(), first.sample.design.totals.size());
    let sizes: ArrayRef = Arc::new(Float64Array::from_iter_values(first.weights().iter().map(|weight| weight * size)));
    let mut columns = first.copied();
    let points = first.batch().column_by_name(rows::POINT).filter(|_| !summary.features.is_empty());
    for (name, array) in points.map(|points| (rows::POINT, points)).into_iter().chain([(rows::WEIGHT, &sizes)]) {
        columns.push((arrow_schema::Field::new(name, array.data_type().clone(), true), array.clone()));
    }
    let (fields, arrays): (Vec<_>, Vec<_>) = columns.into_iter().unzip();
    let batch = RecordBatch::try_new(Arc::new(arrow_schema::Schema::new(fields)), arrays)?;
    let rows = &first.sample.design.rows;
    let is_kept = Vec::from_iter(rows.iter().map(|row| has_every_row || row.status != Status::Left));
    let batch = arrow_select::filter::filter_record_batch(&batch, &is_kept.into())?;
    let mut pool = Pool::of_batches(&opened.file_starts()[0].1, [batch])?.with_progress(opened.progress.clone());
    pool.first_phase_sizes = pool.columns.pop();
    // A file of verdicts is later recognised by the ids of all the rows that the first selection lists.
    let ids_hash = Some(rows.iter().fold(0, |all, row| all ^ row.hash));
    pool.totals =
        Some(PoolTotals { rows: summary.rows, invalid: summary.invalid_rows, ids_hash, ..PoolTotals::default() });
    pool.notices.push(two_phases(summary.selected, summary.rows as usize));
    Ok(pool.with_text_format(opened.text_format()))
}

/// The options of the second phase. Refuses those that contradict the first.
pub(super) fn options(first: &Selection, given: Checked<'_>) -> Result<Options> {
    let refuse = |problem: &str, remedy: &str| Err(first.name_source(Error::input(problem, remedy)));
    if given.id.as_ref().is_some_and(|id| !same_name(id, &first.meta.id)) {
        return refuse(&format!("the first phase's ids are in {}", quote(&first.meta.id)), "Leave out [[id]].");
    }
    let is_implied =
        |size: &str| same_name(size, rows::WEIGHT) || size_column(first).is_some_and(|own| same_name(size, &own));
    if given.size.as_deref().is_some_and(|size| !is_implied(size)) {
        return refuse("a second phase counts rows as the first does", "Give [[size]] to the first `select`.");
    }
    let unit = stored_options(first).unit;
    if given.unit.as_ref().is_some_and(|given| unit.as_ref().is_none_or(|first| !same_name(given, first))) {
        return refuse("a second phase has the units of the first", "Give [[unit]] to the first `select`.");
    }
    if matches!(given.graph_rows, GraphRows::AtMost(rows) if rows < first.ids().len()) {
        return refuse("a second phase draws from all rows of the first", "Leave out [[graph_rows]].");
    }
    if given.placement == Placement::Spread || given.weights.is_from_the_paper() {
        return refuse("the paper's rules do not work in a second phase", "Leave out [[placement]] and [[weights]].");
    }
    // A large pool is subsampled by keeping the ids with the lowest hashes. If the first phase did that, the hashes of its rows
    // are no longer uniform, so the second phase must not.
    Ok(Options {
        id: Some(first.meta.id.clone()),
        size: None,
        unit,
        graph_rows: GraphRows::All,
        ..Options::clone(&given)
    })
}

/// Adds the first phase to the second one's design.
pub(super) fn record(first: &Selection, design: &mut Design) {
    let earlier = &first.sample.design;
    let rows = HashMap::<_, _>::from_iter(earlier.rows.iter().map(|row| {
        let probability = row.first_phase.map_or(1.0, |own| own.probability) / row.expansion.max(1.0);
        (row.hash, FirstPhaseRow { probability, group: row.first_phase.map_or(row.group, |own| own.group) })
    }));
    design.rows.iter_mut().for_each(|row| row.first_phase = rows.get(&row.hash).copied().or(row.first_phase));
    design.units.iter_mut().for_each(|counts| counts.pool_units = earlier.pool_units());
    design.unlabellable_share = design.unlabellable_share.max(earlier.unlabellable_share);
    design.first_phase = Some(FirstPhase {
        rows: earlier.rows.len(),
        uncovered_share: earlier.uncovered_share(),
        size: size_column(first),
    });
}
