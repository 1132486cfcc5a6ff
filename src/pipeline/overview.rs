//! Summarises the *pool* (the table of all records) for estimates and reports, which do not read the pool itself.
//!
//! A *kept column* is a column of the pool that is copied into the selection. The *frame* is the random subset of the pool
//! that is held in memory. A *judge* is a model that gave a verdict on every row.

use std::collections::{BTreeMap, HashMap};

use arrow_array::ArrayRef;
use arrow_schema::Field;
use rayon::prelude::*;

use super::sampled::SampledRows;
use crate::error::{Error, Result};
use crate::io::features::design::MISSING_GROUP;
use crate::io::pool::Column;
use crate::io::pool::ids::texts;
use crate::io::selection::groups::{self, GroupSizes};
use crate::io::selection::meta::{JudgeRecord, PoolOverview};
use crate::io::selection::profile::{self, Profile};
use crate::method::design::frame::Frame;
use crate::method::judge::summary::{Judge, JudgeSummary, VerdictSums};
use crate::method::sampler::Sampler;

/// The report's map shows this many rows of the pool, which fills the picture and keeps the metadata small.
const MAP_ROWS: usize = 4000;
/// The judges' summaries for the groups of a column are stored only if they have at most this many numbers.
const MAX_GROUP_NUMBERS: usize = 4000;

/// `kept` has the kept columns of the selected rows, and `weights` has those rows' weights.
pub(super) fn overview(
    rows: &SampledRows<'_>,
    sampler: &Sampler,
    kept: &[(Field, ArrayRef)],
    weights: &[f64],
) -> Result<PoolOverview> {
    let (frame, columns, in_pool) = (&rows.frame, &rows.columns, rows.columns.kept()?);
    // The first few kept columns that pass a test on the selected rows, each with its values on the frame's first rows.
    let read = |suits: &dyn Fn(&Column, &ArrayRef) -> bool, count: usize| {
        let suited = in_pool.iter().copied().zip(kept).filter(|(column, (_, selected))| suits(column, selected));
        let (columns, selected): (Vec<&Column>, Vec<_>) = suited.take(profile::COLUMNS).unzip();
        let values = if columns.is_empty() {
            Vec::new()
        } else {
            rows.columns.pool.fetch(&columns, &frame.positions[..count])?
        };
        Ok::<_, Error>(selected.into_iter().zip(values))
    };
    let mut pool_weights = frame.first_weights(frame.len.min(profile::ROWS));
    if rows.units.is_some() {
        // Units are thinned by their own hashes, so the rows with the lowest hashes are a simple random sample of the frame.
        let masses = &frame.masses()[..pool_weights.len()];
        let total: f64 = masses.iter().sum();
        pool_weights = masses.iter().map(|mass| mass / total).collect();
    }
    // A group's size is no upper bound if it is estimated from a first phase, or from a sample of units.
    let sizes_are_bounds =
        columns.pool.first_phase_sizes.is_none() && (rows.units.is_none() || frame.cutoff == i64::MAX);
    let profiles = read(&|_, selected| profile::has_histogram(selected), pool_weights.len())?.filter_map(
        |((field, selected), values)| {
            Profile::new(field.name(), (&values, &pool_weights), (selected, weights)).transpose()
        },
    );
    let judges = if columns.has_judges() { &rows.trusted[..] } else { &[] };
    let record =
        |judge: &Judge| JudgeRecord { column: judge.name.clone(), pool: judge.pool.clone(), groups: BTreeMap::new() };
    let (mut records, mut group_sizes) = (Vec::from_iter(judges.iter().map(record)), BTreeMap::new());
    let mut unselected_groups = BTreeMap::new();
    let is_grouping = |column: &Column, selected: &ArrayRef| {
        columns.judges.iter().all(|judge| judge.name != column.name) && groups::is_grouping(selected)
    };
    for ((field, selected), values) in read(&is_grouping, frame.len)? {
        let (sizes, unselected) = groups::sizes(frame, &values, (selected, weights))?;
        unselected_groups.insert(field.name().clone(), unselected);
        for (record, summaries) in records.iter_mut().zip(judges_by_group(judges, frame, &values, &sizes)?) {
            record.groups.insert(field.name().clone(), summaries);
        }
        group_sizes.extend(sizes_are_bounds.then(|| (field.name().clone(), sizes)));
    }
    Ok(PoolOverview {
        profiles: profiles.collect::<Result<_>>()?,
        group_sizes,
        unselected_groups,
        map: sampler.geometry.points.rows().take(sampler.frame.len.min(MAP_ROWS)).map(profile::map_point).collect(),
        judges: records,
    })
}

/// Each judge's summary for each of the `groups` of a column, which has these `values` on the frame's rows. The result is
/// empty if it would be too large to store.
fn judges_by_group(
    judges: &[Judge],
    frame: &Frame,
    values: &ArrayRef,
    groups: &GroupSizes,
) -> Result<Vec<BTreeMap<String, JudgeSummary>>> {
    let numbers = groups.len() * judges.iter().map(|judge| 2 + judge.pool.classes.len()).sum::<usize>();
    if !(1..=MAX_GROUP_NUMBERS).contains(&numbers) {
        return Ok(Vec::new());
    }
    let (indices, mut members) =
        (HashMap::<_, _>::from_iter(groups.keys().map(String::as_str).zip(0..)), vec![Vec::new(); groups.len()]);
    for (row, name) in (0..).zip(texts(values)?) {
        indices
            .get(name.as_deref().unwrap_or(MISSING_GROUP))
            .inspect(|&&group: &&usize| members[group].push((row, frame.mass(row))));
    }
    let of_judge = |judge: &Judge| {
        let class_names = judge.pool.mean.is_none().then(|| Vec::from_iter(judge.pool.classes.keys().cloned()));
        let of_group = |rows: &Vec<(u32, f64)>| {
            let mut sums = VerdictSums::default();
            rows.iter().for_each(|&(row, mass)| sums.add(judge.verdicts[row as usize], mass, class_names.is_some()));
            sums.summary(1, rows.iter().map(|row| row.1).sum(), class_names.as_deref())
        };
        groups.keys().cloned().zip(members.iter().map(of_group)).collect()
    };
    Ok(judges.par_iter().map(of_judge).collect())
}
