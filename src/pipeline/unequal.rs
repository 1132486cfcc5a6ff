//! The frame for a draw with unequal probabilities: reads the pool's totals, and thins it by priority.

use std::collections::HashMap;

use super::checked::Checked;
use super::scores;
use crate::error::{Error, Result};
use crate::io::features::auxiliary::{AuxiliaryColumns, Row};
use crate::io::pool::ids::Ids;
use crate::io::pool::thin::{Thinning, read_hashes, refuse_repeated_ids};
use crate::io::pool::{AuxiliaryTotals, Pool};
use crate::io::selection::Selection;
use crate::limits;
use crate::method::design::frame::{Auxiliary, Frame};
use crate::method::design::importance::{Group, RowValues, Score, ScoreKind, Totals};
use crate::method::design::priority::{self, Candidate, Lowest};
use crate::words::{figure, quote};

/// A score above 1 and up to this could be a percentage.
const HIGHEST_PERCENTAGE: f64 = 100.0;

/// Whether this round's probabilities are unequal, or an earlier one's were.
pub(super) fn applies(options: Checked<'_>, previous: Option<&Selection>) -> bool {
    options.unequal().is_some() || previous.is_some_and(|previous| previous.sample.design.totals.is_some())
}

pub(super) fn columns<'a>(pool: &'a Pool, options: Checked<'_>) -> Result<AuxiliaryColumns<'a>> {
    AuxiliaryColumns::new(pool, options.oversample.as_deref(), options.size.as_deref(), options.groups.as_deref())
}

/// `invalid` holds the positions, ascending, of rows that are left out.
pub(super) fn frame(
    (pool, ids, invalid): (&Pool, Ids<'_>, &[u64]),
    thinning: &Thinning,
    options: Checked<'_>,
    previous: Option<&Selection>,
    notices: &mut Vec<String>,
) -> Result<Frame> {
    let (columns, hashes) = (columns(pool, options)?, read_hashes(pool, ids)?);
    limits::check("[[graph_rows]]", thinning.rows.min(hashes.len()), 1, limits::GRAPH_ROWS)?;
    pool.progress.stage("Reading scores and sizes", Some(2 * pool.rows()));
    let (found, earlier) = columns.totals(pool, invalid, &hashes, &thinning.required)?;
    let rescored = columns
        .score
        .is_some_and(|column| !scores::is_trusted(previous, &column.name, |hash| Some(earlier.get(&hash)?.score)));
    let mut totals = totals(&found, columns, rescored);
    if let Some(column) = columns.score.filter(|_| {
        ScoreKind::of_highest(found.highest_score) == ScoreKind::Amount && found.highest_score <= HIGHEST_PERCENTAGE
    }) {
        notices.push(format!(
            "{} goes up to {}, so it is taken as a predicted amount. If it is a percentage, divide it by 100.",
            quote(&column.name),
            figure(found.highest_score)
        ));
    }

    // A score that may know the earlier labels must not decide which rows the earlier units stand for.
    let score = totals.trusted_score();
    let places: HashMap<&str, u32> = found.sizes.keys().map(String::as_str).zip(0..).collect();
    let values = |Row { score, size, group }: Row<&str>| {
        let changed =
            || Error::system("the pool changed while it was being read", "Run again once its writer has finished.");
        let group = if columns.groups.is_some() { *places.get(group).ok_or_else(changed)? } else { 0 };
        Ok::<_, Error>(RowValues { score, size, group })
    };
    let quotas = priority::quotas(&totals, thinning.rows, thinning.group_rows);
    let (mut lowest, mut required) =
        (quotas.iter().map(|&quota| Lowest::new(quota)).collect::<Vec<_>>(), HashMap::new());
    columns.each_row(pool, invalid, |position, row| {
        let (hash, values) = (hashes[position as usize], values(row)?);
        let candidate =
            Candidate { priority: priority::uniform(hash) / values.importance(score), hash, position, values };
        lowest[values.group as usize].offer(candidate);
        if earlier.contains_key(&hash) {
            required.insert(hash, candidate);
        }
        Ok(())
    })?;
    refuse_repeated_ids(pool, ids, hashes)?;

    let ceilings = ceilings(previous, &required, &totals);
    let (mut rows, mut thresholds) = (Vec::new(), Vec::new());
    for ((lowest, ceiling), quota) in lowest.into_iter().zip(ceilings).zip(quotas) {
        let least = thinning.least as f64 * (quota as f64 / thinning.rows as f64).min(1.0);
        let (kept, threshold) = lowest.finish(ceiling, least as usize);
        rows.extend(kept);
        thresholds.push(threshold);
    }
    for (group, &threshold) in totals.groups.iter_mut().zip(&thresholds) {
        group.threshold = threshold.is_finite().then_some(threshold);
    }
    let least_importance = found.least_size * score.map_or(1.0, Score::least_deviation);
    let cutoff = priority::cutoff(thresholds.iter().copied().fold(f64::INFINITY, f64::min) * least_importance);
    Ok(assemble(rows, required, &thresholds, totals, cutoff, pool.valid_rows(invalid)))
}

fn totals(found: &AuxiliaryTotals, columns: AuxiliaryColumns<'_>, rescored: bool) -> Totals {
    let groups = found.sizes.iter().map(|(name, &size)| Group { name: name.clone(), size, threshold: None }).collect();
    let mean = found.score_sum / found.sizes.values().sum::<f64>();
    Totals { groups, score: columns.score.map(|_| Score::new(mean, found.highest_score)), rescored }
}

/// For each group, the highest threshold at which no earlier unit is likelier to be kept than it was.
fn ceilings(previous: Option<&Selection>, today: &HashMap<i64, Candidate>, totals: &Totals) -> Vec<f64> {
    let mut ceilings = vec![f64::INFINITY; totals.groups.len()];
    let Some(design) = previous.map(|previous| &previous.sample.design) else { return ceilings };
    for unit in design.units.iter().filter(|unit| unit.is_active()) {
        let kept = unit.expansion.map_or(design.keep_probability(), |unit| unit.keep_probability);
        if let Some(Candidate { values, .. }) = today.get(&unit.hash).filter(|_| kept < 1.0) {
            let ceiling = &mut ceilings[values.group as usize];
            *ceiling = ceiling.min(kept / values.importance(totals.trusted_score()));
        }
    }
    // A group whose units were all sure to be kept has only its own threshold to go by.
    let before = |name: &String| design.totals.as_ref()?.groups.iter().find(|group| group.name == *name)?.threshold;
    for (ceiling, group) in ceilings.iter_mut().zip(&totals.groups).filter(|(ceiling, _)| ceiling.is_infinite()) {
        *ceiling = before(&group.name).unwrap_or(f64::INFINITY);
    }
    ceilings
}

/// The frame's rows, and then the `required` ones that are not among them.
fn assemble(
    mut rows: Vec<Candidate>,
    mut required: HashMap<i64, Candidate>,
    thresholds: &[f64],
    totals: Totals,
    cutoff: i64,
    pool_rows: u64,
) -> Frame {
    let frame_rows = rows.len();
    for row in &rows {
        required.remove(&row.hash);
    }
    rows.extend(required.into_values());
    rows[..frame_rows].sort_unstable_by_key(|row| row.hash);
    rows[frame_rows..].sort_unstable_by_key(|row| row.hash);
    let keep_probability = |Candidate { values, .. }: &Candidate| match values.size > 0.0 {
        true => (thresholds[values.group as usize] * values.importance(totals.trusted_score())).min(1.0),
        false => 0.0,
    };
    let keep_probabilities = rows.iter().map(keep_probability).collect();
    let expected = totals.score.map(|score| rows.iter().map(|row| score.shrunk(row.values.score)).collect());
    let auxiliary =
        Auxiliary { values: rows.iter().map(|row| row.values).collect(), keep_probabilities, expected, totals };
    let (hashes, positions) = rows.iter().map(|row| (row.hash, row.position)).unzip();
    Frame { hashes, positions, frame_rows, cutoff, pool_rows, auxiliary: Some(auxiliary) }
}
