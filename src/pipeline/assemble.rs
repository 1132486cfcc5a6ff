//! Puts a selection together: fetches the copied columns, and records what later commands need.

use std::collections::BTreeMap;

use arrow_array::{ArrayRef, UInt32Array, new_null_array};
use arrow_schema::{DataType, Field};
use arrow_select::take::take;

use super::failure::unmatched;
use super::job::{Findings, Job};
use super::scores;
use crate::error::Result;
use crate::io::pool::columns::common_type;
use crate::io::pool::{Column, stack};
use crate::io::selection::groups::{self, GroupSizes};
use crate::io::selection::profile::{self, Profile};
use crate::io::selection::{FORMAT, Meta, Round, Selection, Summary, rows};
use crate::method::design::cohorts::Cohorts;
use crate::method::design::{Scheme, Status, Unit};
use crate::method::sample::Sample;

/// Rows of the pool that the report's map shows.
const MAP_ROWS: usize = 4000;
/// A smaller uncovered share cannot move an estimate by a visible amount, and gets no notice.
pub(super) const NOTABLE_UNCOVERED: f64 = 0.005;

type Columns = Vec<(Field, ArrayRef)>;

pub(super) fn assemble(job: &Job<'_>, sample: Sample, cohorts: Cohorts, findings: Findings) -> Result<Selection> {
    let Job { thinned, options, previous, .. } = job;
    let (design, geometry) = (&sample.design, &job.sampler.geometry);
    job.stage("Fetching the selected rows");
    let (copied, renamed) = copied_columns(job, &design.units)?;
    let profiles = profiles(job, &copied, &sample.weights)?;
    let group_sizes = group_sizes(job, &copied)?;
    let files = if thinned.ids.column.is_none() { thinned.pool.digests()? } else { Vec::new() };
    thinned.pool.check_unchanged()?;

    let Findings { new, far_share, bound, notices } = findings;
    let summary = Summary {
        rows: design.pool_rows,
        selected: design.units.len(),
        new,
        round: design.last_round(),
        left: design.count(Status::Left),
        skipped: design.count(Status::Skipped),
        graph_rows: design.frame_rows,
        invalid_rows: thinned.invalid_rows,
        features: thinned.reduced.features.clone(),
        far_share,
        uncovered_share: design.uncovered_share(),
        bound,
    };
    let mut history = previous.map_or(Vec::new(), |previous| previous.meta.history.clone());
    if new > 0 {
        history.push(Round { round: summary.round, new, rows: summary.rows, seed: options.seed, far_share });
    }
    let meta = Meta {
        format: FORMAT,
        version: env!("CARGO_PKG_VERSION").into(),
        id: thinned.ids.name().into(),
        options: serde_json::json!(**options),
        seed: options.seed,
        budget: job.budget,
        fingerprint: thinned.fingerprint(geometry),
        signature: thinned.feature_columns.signature(),
        drawn: design.scheme,
        unlabellable_share: design.unlabellable_share,
        strata: design.strata.clone(),
        totals: design.totals.clone(),
        score_columns: thinned.score_columns.clone(),
        without_kernel: sample.without_kernel,
        weights: sample.rule,
        missed_prediction: sample.missed_prediction,
        imbalances: sample.balance.as_ref().map_or(Vec::new(), |balance| balance.imbalances.clone()),
        cutoff: thinned.frame.cutoff,
        map: geometry.points.rows().take(geometry.frame_rows.min(MAP_ROWS)).map(profile::map_point).collect(),
        cohorts: Default::default(),
        earlier: Vec::new(),
        summary,
        history,
        files: files.into_iter().collect(),
        profiles,
        group_sizes,
    };
    let mut notices = [thinned.notices.clone(), notices, renamed, cautions(&meta)].concat();
    if previous.is_none() && options.oversample.is_none() && design.scheme != Scheme::Chosen {
        notices.extend(scores::hint(&copied));
    }
    Selection::new(copied, sample, meta, cohorts.stored(&thinned.frame), *previous, notices)
}

/// Notices about what the weights could not do.
fn cautions(meta: &Meta) -> Vec<String> {
    let (summary, mut notices) = (&meta.summary, Vec::new());
    if summary.uncovered_share >= NOTABLE_UNCOVERED {
        let share = 100.0 * summary.uncovered_share;
        notices.push(format!("{share:.1}% of the pool has had no chance of being selected, and earlier rows stand in for it. If labels drift with time, add rows."));
    }
    notices.extend(meta.missed_prediction.map(unmatched));
    notices
}

/// The id and the kept columns of every unit, and notices. Rows that have left the pool, and
/// columns that it no longer has, keep the values that the earlier selection holds.
pub(super) fn copied_columns(job: &Job<'_>, units: &[Unit]) -> Result<(Columns, Vec<String>)> {
    let Job { thinned, options, previous, .. } = job;
    let positions = thinned.frame.positions_of(&thinned.frame.rows_of(units));
    let kept = thinned.feature_columns.copied(thinned.pool, thinned.ids, options.keep.as_deref())?;
    let mut today = vec![thinned.ids.fetch(&positions)?];
    today.extend(kept.iter().map(|column| column.field.clone()).zip(thinned.pool.fetch(&kept, &positions)?));
    let renamed = rows::make_way(&mut today.iter_mut().map(|(field, _)| field).collect::<Vec<_>>(), &rows::NAMES);
    let notices = renamed.iter().map(|(old, new)| format!("The pool's column {old} is copied as {new}.")).collect();

    let mut before = previous.map_or(Vec::new(), Selection::copied);
    let mut next = 0..;
    let places: Vec<Option<u32>> =
        units.iter().map(|unit| thinned.frame.row_of(unit.hash).and_then(|_| next.next())).collect();
    let mut columns = Vec::new();
    for (at, (field, fresh)) in today.into_iter().enumerate() {
        let old = before.iter().position(|(old, _)| at == 0 || old.name() == field.name());
        let array = match old.map(|old| before.remove(old).1) {
            Some(old) if positions.len() < units.len() => fill_gaps(&fresh, &places, &old)?,
            _ => take(&fresh, &UInt32Array::from(places.clone()), None)?,
        };
        columns.push((field.with_data_type(array.data_type().clone()), array));
    }
    for (field, old) in before.into_iter().filter(|_| options.keep.is_none()) {
        let places = UInt32Array::from_iter((0..units.len() as u32).map(|at| (at < old.len() as u32).then_some(at)));
        columns.push((field, take(&old, &places, None)?));
    }
    Ok((columns, notices))
}

/// Each unit's value: at its place in `fresh` if it has one, or else its own in `old`.
fn fill_gaps(fresh: &ArrayRef, places: &[Option<u32>], old: &ArrayRef) -> Result<ArrayRef> {
    let common = common_type(fresh.data_type(), old.data_type()).unwrap_or(DataType::Utf8);
    // A far date does not fit the finer of two units of time, but the coarser holds both.
    let own = [fresh.data_type(), old.data_type()].into_iter().filter(|_| matches!(common, DataType::Timestamp(..)));
    let in_type = |data_type| stack(&[fresh.clone(), old.clone()], data_type);
    let both = own
        .fold(in_type(&common), |found, other| found.or_else(|_| in_type(other)))
        .or_else(|_| stack(&[fresh.clone(), new_null_array(fresh.data_type(), old.len())], fresh.data_type()))?;
    let places = places.iter().zip(fresh.len() as u32..).map(|(fresh, old)| fresh.unwrap_or(old));
    Ok(take(&both, &UInt32Array::from_iter_values(places), None)?)
}

/// The first few kept columns that `suit`, by their selected values: each with its values on the frame's first `rows` rows.
fn beside_the_frame<'a>(
    job: &Job<'_>,
    copied: &'a [(Field, ArrayRef)],
    suit: fn(&ArrayRef) -> bool,
    rows: usize,
) -> Result<impl Iterator<Item = (&'a (Field, ArrayRef), ArrayRef)>> {
    let Job { thinned, options, .. } = job;
    let kept = thinned.feature_columns.copied(thinned.pool, thinned.ids, options.keep.as_deref())?;
    let suited = kept.into_iter().zip(&copied[1..]).filter(|(_, (_, selected))| suit(selected));
    let (columns, selected): (Vec<&Column>, Vec<_>) = suited.take(profile::COLUMNS).unzip();
    Ok(selected.into_iter().zip(thinned.pool.fetch(&columns, &thinned.frame.positions[..rows])?))
}

/// The selection beside the pool on the kept columns. The pool's side comes from its lowest-hash rows.
fn profiles(job: &Job<'_>, copied: &[(Field, ArrayRef)], weights: &[f64]) -> Result<Vec<Profile>> {
    let rows = job.thinned.frame.frame_rows.min(profile::ROWS);
    let pool_weights = job.thinned.frame.first_weights(rows);
    beside_the_frame(job, copied, profile::suits, rows)?
        .map(|((field, selected), pool)| Profile::new(field.name(), (&pool, &pool_weights), (selected, weights)))
        .filter_map(Result::transpose)
        .collect()
}

fn group_sizes(job: &Job<'_>, copied: &[(Field, ArrayRef)]) -> Result<BTreeMap<String, GroupSizes>> {
    let masses = job.thinned.frame.masses_and_chances();
    beside_the_frame(job, copied, groups::suits, masses.len())?
        .map(|((field, selected), frame)| Ok((field.name().clone(), groups::sizes(&frame, &masses, selected)?)))
        .collect()
}
