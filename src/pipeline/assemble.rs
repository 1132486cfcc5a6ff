//! Puts a selection together: fetches the copied columns, and records what later commands need.

use std::collections::HashSet;

use arrow_array::{ArrayRef, UInt32Array, new_null_array};
use arrow_schema::Field;
use arrow_select::take::take;

use super::graph::Graph;
use crate::error::Result;
use crate::io::pool::columns::common_type;
use crate::io::pool::{Column, stack};
use crate::io::selection::Selection;
use crate::io::selection::profile::{self, Profile};
use crate::io::selection::{Design, FORMAT, Meta, Round, Rows, Summary};
use crate::method::design::Budget;
use crate::method::design::Status;
use crate::method::design::cohorts::{Cohorts, Unit};
use crate::method::math::Points;
use crate::method::place::Placement;
use crate::method::weigh::bound::Bound;
use crate::pipeline::options::Options;

/// Rows of the pool that the report's map shows.
const MAP_ROWS: usize = 4000;

type Columns = Vec<(Field, ArrayRef)>;

/// What a round decided.
pub(super) struct Outcome {
    pub(super) members: Vec<Unit>,
    pub(super) weights: Vec<f64>,
    pub(super) new: usize,
    pub(super) budget: Budget,
    pub(super) far: Option<f64>,
    pub(super) uncovered: f64,
    /// Whether the new rows were drawn by chance.
    pub(super) by_chance: bool,
    pub(super) bound: Option<Bound>,
    pub(super) notices: Vec<String>,
}

impl Default for Outcome {
    fn default() -> Self {
        Self {
            members: Vec::new(),
            weights: Vec::new(),
            new: 0,
            budget: Budget::Add(0),
            far: None,
            uncovered: 0.0,
            by_chance: false,
            bound: None,
            notices: Vec::new(),
        }
    }
}

pub(super) fn assemble(
    graph: &Graph<'_>,
    options: &Options,
    previous: Option<&Selection>,
    cohorts: Cohorts,
    outcome: Outcome,
) -> Result<Selection> {
    let Outcome { members, weights, new, budget, far, uncovered, by_chance, bound, notices } = outcome;
    let (thinned, geometry) = (&graph.thinned, &graph.geometry);
    thinned.pool.progress.stage("Fetching the selected rows", None);
    let (copied, renamed) = copied_columns(graph, options, previous, &members)?;
    let profiles = profiles(graph, options, &copied, &weights)?;
    let files =
        if thinned.ids.column.is_none() { thinned.pool.digests()?.into_iter().collect() } else { Default::default() };
    thinned.pool.check_unchanged()?;

    let dims = geometry.points.dims();
    let point = |member: &Unit| member.row.map_or(vec![0.0; dims], |row| geometry.points.row(row).to_vec());
    let rows = Rows {
        rounds: members.iter().map(|member| member.round).collect(),
        statuses: members.iter().map(|member| member.status).collect(),
        cohorts: members.iter().map(|member| member.cohort).collect(),
        points: Points::new(dims, members.iter().flat_map(point).collect()),
        predictions: geometry.prediction.as_ref().map(|all| {
            members.iter().map(|member| member.row.map_or(all.mean, |row| all.values[row as usize])).collect()
        }),
        weights,
    };
    let with = |status: Status| rows.statuses.iter().filter(|&&own| own == status).count();
    let summary = Summary {
        rows: thinned.frame.pool_rows,
        selected: members.len(),
        new,
        round: rows.rounds.iter().copied().max().unwrap_or(1),
        left: with(Status::Left),
        skipped: with(Status::Skipped),
        graph_rows: geometry.frame_rows,
        invalid_rows: thinned.invalid_rows,
        features: thinned.reduced.features.clone(),
        far_share: far,
        uncovered_share: uncovered,
        bound,
    };
    let drawn = match options.placement {
        _ if !by_chance => Design::Chosen,
        Placement::Heat => Design::Balanced,
        _ if new == 0 => Design::Balanced,
        _ => Design::Random,
    };
    let mut history = previous.map_or(Vec::new(), |previous| previous.meta.history.clone());
    history.extend((new > 0).then_some(Round {
        round: summary.round,
        new,
        rows: summary.rows,
        seed: options.seed,
        far_share: far,
    }));
    let meta = Meta {
        format: FORMAT,
        version: env!("CARGO_PKG_VERSION").into(),
        id: thinned.ids.name().into(),
        options: serde_json::json!(options),
        seed: options.seed,
        budget,
        fingerprint: thinned.fingerprint(geometry),
        signature: thinned.feature_columns.signature(),
        drawn: previous.map_or(drawn, |previous| previous.meta.drawn.max(drawn)),
        weights: options.weights,
        missed_prediction: graph.missed_prediction(options, &rows.weights, rows.predictions.as_deref()),
        cutoff: thinned.frame.cutoff,
        map: geometry.points.rows().take(geometry.frame_rows.min(MAP_ROWS)).map(profile::map_point).collect(),
        cohorts: Default::default(),
        summary,
        history,
        files,
        profiles,
    };
    let mut notices = [thinned.notices.clone(), notices, renamed].concat();
    notices.extend(cautions(&meta));
    Selection::new(copied, rows, meta, cohorts.stored(&thinned.frame), previous, notices)
}

/// Notices about what the weights could not do.
fn cautions(meta: &Meta) -> Vec<String> {
    let (summary, mut notices) = (&meta.summary, Vec::new());
    if summary.uncovered_share >= 0.005 {
        let share = 100.0 * summary.uncovered_share;
        notices.push(format!("{share:.1}% of the pool has had no chance of being selected, and earlier rows stand in for it. If labels drift with time, add rows."));
    }
    notices.extend(meta.unmatched());
    notices
}

/// The id and the kept columns of every member, and notices. Rows that have left the pool, and
/// columns that it no longer has, keep the values that the earlier selection holds.
pub(super) fn copied_columns(
    graph: &Graph<'_>,
    options: &Options,
    previous: Option<&Selection>,
    members: &[Unit],
) -> Result<(Columns, Vec<String>)> {
    let thinned = &graph.thinned;
    let positions = thinned.frame.positions_of(&members.iter().filter_map(|member| member.row).collect::<Vec<_>>());
    let kept = thinned.feature_columns.copied(thinned.pool, thinned.ids, options.keep.as_deref())?;
    let mut today = vec![thinned.ids.fetch(&positions)?];
    today.extend(kept.iter().map(|column| column.field.clone()).zip(thinned.pool.fetch(&kept, &positions)?));
    let mut notices = Vec::new();
    let mut names: HashSet<String> =
        today.iter().map(|(field, _)| field.name().clone()).chain(Rows::NAMES.map(String::from)).collect();
    for (field, _) in today.iter_mut().skip(1).filter(|(field, _)| Rows::NAMES.contains(&field.name().as_str())) {
        let mut name = field.name().clone();
        while !names.insert(name.clone()) {
            name.insert_str(0, "pool_");
        }
        notices.push(format!("The pool's column {} is copied as {name}.", field.name()));
        *field = field.clone().with_name(name);
    }

    let mut before = previous.map_or(Vec::new(), Selection::copied);
    let mut next = 0..;
    let from_today: Vec<Option<u32>> = members.iter().map(|member| member.row.and_then(|_| next.next())).collect();
    let mut columns = Vec::new();
    for (at, (field, fresh)) in today.into_iter().enumerate() {
        let place = before.iter().position(|(old, _)| at == 0 || old.name() == field.name());
        let array = match place.map(|place| before.remove(place).1).filter(|_| positions.len() < members.len()) {
            None => take(&fresh, &UInt32Array::from(from_today.clone()), None)?,
            Some(old) => {
                let common = common_type(fresh.data_type(), old.data_type()).unwrap_or(arrow_schema::DataType::Utf8);
                let both = stack(&[fresh.clone(), old.clone()], &common).or_else(|_| {
                    stack(&[fresh.clone(), new_null_array(fresh.data_type(), old.len())], fresh.data_type())
                })?;
                take(
                    &both,
                    &UInt32Array::from_iter_values(
                        from_today.iter().zip(fresh.len() as u32..).map(|(today, old)| today.unwrap_or(old)),
                    ),
                    None,
                )?
            }
        };
        columns.push((field.with_data_type(array.data_type().clone()), array));
    }
    for (field, old) in before.into_iter().filter(|_| options.keep.is_none()) {
        let places = UInt32Array::from_iter((0..members.len() as u32).map(|at| (at < old.len() as u32).then_some(at)));
        columns.push((field, take(&old, &places, None)?));
    }
    Ok((columns, notices))
}

/// The selection beside the pool on the kept columns. The pool's side comes from its lowest-hash rows.
fn profiles(
    graph: &Graph<'_>,
    options: &Options,
    copied: &[(Field, ArrayRef)],
    weights: &[f64],
) -> Result<Vec<Profile>> {
    let thinned = &graph.thinned;
    let kept = thinned.feature_columns.copied(thinned.pool, thinned.ids, options.keep.as_deref())?;
    let suited = kept.into_iter().zip(&copied[1..]).filter(|(_, (_, selected))| profile::suits(selected));
    let (columns, selected): (Vec<&Column>, Vec<_>) = suited.take(profile::COLUMNS).unzip();
    let pool = thinned.pool.fetch(&columns, &thinned.frame.positions[..thinned.frame.frame_rows.min(profile::ROWS)])?;
    let profiles = selected
        .into_iter()
        .zip(pool)
        .map(|((field, selected), pool)| Profile::new(field.name(), &pool, selected, weights));
    profiles.filter_map(Result::transpose).collect()
}
