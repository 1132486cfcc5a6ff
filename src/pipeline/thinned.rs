//! Reads the ids, scores, sizes, groups and units of the *pool* (the whole table), and *thins* it: keeps a random subset
//! that fits in memory, called the *frame*. A *score* is a column with the output of a model.

use std::collections::HashSet;
use std::sync::Arc;

use super::checked::Checked;
use super::scores;
use crate::error::Result;
use crate::io::features::bookkeeping::is_time;
use crate::io::features::design::DesignColumns;
use crate::io::features::units::PoolUnits;
use crate::io::pool::ids::Ids;
use crate::io::pool::thin::{read_hashes, refuse_repeated_ids};
use crate::io::pool::{Column, DesignTotals, Pool};
use crate::io::selection::Selection;
use crate::io::selection::meta::{ScoreRole, ScoreSource};
use crate::limits;
use crate::method::design::frame::Frame;
use crate::method::design::importance::{Group, RowValues, ScoreKind, ScoreScale, Totals};
use crate::method::design::thinning::{FrameBuilder, Thinning};
use crate::method::unit::frame::UnitFrame;
use crate::notice::pool::{score_may_be_logits, time_as_number};
use crate::notice::{Notice, select as notice};

/// A score above 1 and up to this could be a percentage.
const MAX_PERCENTAGE: f64 = 100.0;
/// Signed scores up to this magnitude could be logits. A probability rounds to 1 in `f64` from a logit of about 37.
const MAX_LOGIT: f64 = 40.0;

pub(super) struct ThinnedPool {
    pub(super) frame: Arc<Frame>,
    /// The same rows in their units, if the user named a unit column.
    pub(super) units: Option<UnitFrame>,
    /// The source of the oversampling score, if there is one.
    pub(super) score: Option<ScoreSource>,
    /// The exclusive or of the hashes of the valid rows' ids, if it is known.
    pub(super) ids_hash: Option<i64>,
}

/// Thins the pool, less the rows at the `invalid` positions.
pub(super) fn thin(
    pool: &Pool,
    ids: Ids<'_>,
    options: Checked<'_>,
    invalid: &[u64],
    thinning: &Thinning,
    previous: Option<&Selection>,
    notices: &mut Vec<Notice>,
) -> Result<ThinnedPool> {
    pool.progress.stage("Reading ids", Some(pool.rows()));
    let (hashes, design) = (read_hashes(pool, ids)?, options.design_columns(pool)?);
    limits::check("[[graph_rows]]", thinning.rows.min(hashes.len()), 1, limits::GRAPH_ROWS)?;
    if !design.all().is_empty() {
        pool.progress.stage("Reading scores and sizes", Some(2 * pool.rows()));
    }
    let (sums, earlier_scores) = design.totals(pool, invalid, &hashes, &thinning.required)?;
    let today = |hash: i64| earlier_scores.get(&hash).copied();
    let score =
        design.score.map(|column| scores::source(previous, &column.name, (ScoreRole::Oversample, false), today));
    let totals = Totals {
        groups: sums.sizes.iter().map(|(name, &size)| Group { name: name.clone(), size, threshold: None }).collect(),
        score: design.score.map(|column| score_scale(column, &sums, notices)),
        score_saw_labels: score.as_ref().is_some_and(|source| source.labels_seen > 0),
    };
    // An id that is combined twice cancels out.
    let own =
        hashes.iter().chain(invalid.iter().map(|&position| &hashes[position as usize])).fold(0, |all, hash| all ^ hash);
    let ids_hash = pool.totals.as_ref().map_or(Some(own), |totals| totals.ids_hash);
    let (earlier, pool_rows) = (previous.map(|previous| &previous.sample.design), pool.valid_rows(invalid));

    let (frame, units) = if let Some(column) = design.unit {
        pool.progress.stage("Reading units", None);
        let (units, rule) = (PoolUnits::read(pool, design, column, invalid)?, options.unit_rule());
        let required: HashSet<i64> = match earlier {
            Some(earlier) => {
                let others = &thinning.required - &earlier.rows.iter().map(|row| row.hash).collect();
                earlier
                    .rows
                    .iter()
                    .filter_map(|row| Some(row.membership?.unit))
                    .chain(units.of_rows(&others, &hashes))
                    .collect()
            }
            None => units.of_rows(&thinning.required, &hashes),
        };
        let table = units.table(rule, &sums)?;
        let of_spark = pool.totals.as_ref().and_then(|totals| totals.units.clone());
        let kept = table.thin(
            thinning,
            required,
            (&totals, pool_rows),
            &of_spark.unwrap_or_else(|| table.totals(&totals.groups)),
        );
        let rows = units.rows(&kept, &hashes, &sums)?;
        drop((table, units));
        refuse_repeated_ids(pool, ids, hashes)?;
        let units =
            UnitFrame::new(&kept, rows, (totals, pool_rows), rule, earlier.zip(previous.map(|own| &own.known_rows)));
        (units.rows.clone(), Some(units))
    } else {
        let mut builder = FrameBuilder::new(thinning, totals, sums.least_size);
        design.visit_rows(pool, invalid, &sums, |position, values| {
            builder.offer(hashes[position as usize], position, values);
            Ok(())
        })?;
        let finish = || builder.finish(earlier, pool_rows, design.all().is_empty());
        let (checked, frame) = rayon::join(|| refuse_repeated_ids(pool, ids, hashes), finish);
        checked?;
        (Arc::new(frame), None)
    };
    notices.extend(times_as_amounts(design, &frame));
    Ok(ThinnedPool { frame, units, score, ids_hash })
}

/// Decides whether the scores are probabilities or amounts, with a notice if they may be meant otherwise.
fn score_scale(column: &Column, sums: &DesignTotals, notices: &mut Vec<Notice>) -> ScoreScale {
    let highest = sums.highest_score;
    let kind = if sums.has_negative_score { ScoreKind::Amount } else { ScoreKind::of_highest(highest) };
    notices.extend(match sums.has_negative_score {
        true => (highest <= MAX_LOGIT).then(|| score_may_be_logits(&column.name)),
        false => (kind == ScoreKind::Amount && highest <= MAX_PERCENTAGE)
            .then(|| notice::score_may_be_percentage(&column.name, highest)),
    });
    ScoreScale::new(sums.score_sum / sums.sizes.values().sum::<f64>(), kind)
}

/// A notice for the score column, and for the size column, if it looks like a timestamp.
fn times_as_amounts(design: DesignColumns<'_>, frame: &Frame) -> impl Iterator<Item = Notice> {
    let check = |option: &str, column: Option<&Column>, value: fn(&RowValues) -> f64| {
        let column = column.filter(|column| is_time(column, &Vec::from_iter(frame.values.iter().map(value))))?;
        Some(time_as_number(option, &column.name))
    };
    check("oversample", design.score, |row| row.score).into_iter().chain(check("size", design.size, |row| row.size))
}
