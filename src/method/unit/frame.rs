//! The segments that a round can draw, each described as if it were one row.
//!
//! A *unit* is a cluster of rows, and a *segment* is the rows of one unit that arrived in the same round. A *frame* is
//! the random subset of the *pool* (the whole table) that thinning kept. Its *extra* entries were kept only because they
//! were selected earlier.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use rayon::prelude::*;

use super::thinning::UnitRule;
use crate::method::auxiliary::AuxiliaryColumn;
use crate::method::design::frame::Frame;
use crate::method::design::importance::{RowValues, Totals};
use crate::method::design::{Design, UnitCounts};
use crate::method::math::Points;

/// A segment's point is the mean of at most this many of its rows, taken at random. That is within a sixteenth of a
/// standard deviation of the mean of all, and bounds the features that are read.
const MAX_ROWS_PER_POINT: usize = 256;
/// Rows that have left the pool are remembered up to this number. Those that left in the latest round come first.
const MAX_REMEMBERED: usize = 200_000;

/// Pairs of a row's hash and its segment's, by which the next round tells a unit's old rows from its new ones.
#[derive(Clone, Debug, Default)]
pub(crate) struct KnownRows {
    pub(crate) present: Vec<(i64, i64)>,
    /// Rows that have left the pool, in case they come back.
    pub(crate) absent: Vec<(i64, i64)>,
}

/// A row of a unit that thinning kept.
pub(crate) struct KeptRow {
    pub(crate) hash: i64,
    pub(crate) position: u64,
    pub(crate) values: RowValues,
    /// The index of its unit among the kept ones.
    pub(crate) unit: u32,
}

pub(crate) struct UnitFrame {
    /// The same part of the pool twice: with an entry for each row, and with one for each segment.
    pub(crate) rows: Arc<Frame>,
    pub(crate) segments: Arc<Frame>,
    /// The index of each row's segment.
    pub(crate) segment_of: Vec<u32>,
    /// Each segment's rows, and the hash of its unit.
    pub(super) members: Vec<Vec<u32>>,
    pub(crate) units: Vec<i64>,
    pub(super) rule: UnitRule,
    pub(crate) counts: UnitCounts,
    /// What the selection stores for the next round.
    pub(crate) known: KnownRows,
}

impl UnitFrame {
    /// `units` are the kept units, and `totals` describe all rows of the pool. `earlier` is the selection that the round
    /// extends.
    pub(crate) fn new(
        units: &Frame,
        mut kept: Vec<KeptRow>,
        (totals, pool_rows): (Totals, u64),
        rule: UnitRule,
        earlier: Option<(&Design, &KnownRows)>,
    ) -> Self {
        let is_extra = |unit: u32| unit as usize >= units.len;
        kept.par_sort_unstable_by_key(|row| (is_extra(row.unit), row.hash));
        let hashes = segment_hashes(units, &kept, earlier);
        let mut segments = BTreeMap::<_, Vec<u32>>::new();
        for ((row, index), &hash) in kept.iter().zip(0..).zip(&hashes) {
            segments.entry((is_extra(row.unit), hash)).or_default().push(index);
        }
        let (keys, members): (Vec<_>, Vec<_>) = segments.into_iter().unzip();
        let mut segment_of = vec![0; kept.len()];
        members.iter().zip(0..).for_each(|(rows, own)| rows.iter().for_each(|&row| segment_of[row as usize] = own));
        let unit_of = |rows: &Vec<u32>| kept[rows[0] as usize].unit as usize;

        let rows = Frame {
            len: kept.partition_point(|row| !is_extra(row.unit)),
            hashes: kept.iter().map(|row| row.hash).collect(),
            positions: kept.iter().map(|row| row.position).collect(),
            values: kept.iter().map(|row| row.values).collect(),
            keep_probabilities: kept.iter().map(|row| units.keep_probabilities[row.unit as usize]).collect(),
            totals: totals.clone(),
            cutoff: units.cutoff,
            pool_rows,
            ..Frame::default()
        };
        let values = Vec::from_iter(members.iter().map(|own| summed(own.iter().map(|&row| rows.values[row as usize]))));
        let len = keys.partition_point(|key| !key.0);
        // Each unit's first segment is counted exactly, and any later ones are estimated from the frame.
        let inverse_sum = |probabilities: &[f64]| probabilities.iter().map(|own| own.recip()).sum::<f64>();
        let keep_probabilities = Vec::from_iter(members.iter().map(|own| units.keep_probabilities[unit_of(own)]));
        let later = inverse_sum(&keep_probabilities[..len]) - inverse_sum(&units.keep_probabilities[..units.len]);
        let mut segments = Frame {
            len,
            hashes: keys.iter().map(|key| key.1).collect(),
            measures_per_size: Some(
                members.iter().zip(&values).map(|(own, sum)| rule.measure(own.len(), sum.size) / sum.size).collect(),
            ),
            expected: totals.score.map(|scale| values.iter().map(|own| scale.shrunk(own.score)).collect()),
            values,
            keep_probabilities,
            totals,
            cutoff: units.cutoff,
            pool_rows: units.pool_rows + later.round().max(0.0) as u64,
            ..Frame::default()
        };

        let mut known = KnownRows { present: rows.hashes.iter().copied().zip(hashes).collect(), absent: Vec::new() };
        if let Some((_, before)) = earlier {
            let is_gone = |&&(row, segment): &&(i64, i64)| {
                rows.row_of(row).is_none() && (segment <= units.cutoff || segments.row_of(segment).is_some())
            };
            let shrunk = HashSet::from_iter(before.present.iter().filter(is_gone).map(|row| row.1));
            known.absent.extend(before.present.iter().chain(&before.absent).filter(is_gone).take(MAX_REMEMBERED));
            segments.shrunk = shrunk;
        }
        Self {
            counts: UnitCounts { pool_units: units.pool_rows, pool_segments: segments.pool_rows, frame_segments: len },
            units: members.iter().map(|own| units.hashes[unit_of(own)]).collect(),
            rows: Arc::new(rows),
            segments: Arc::new(segments),
            segment_of,
            members,
            rule,
            known,
        }
    }

    /// The rows whose features are read, in ascending order.
    pub(crate) fn described_rows(&self) -> Vec<u32> {
        let mut rows = Vec::from_iter(self.members.iter().flat_map(|own| own.iter().take(MAX_ROWS_PER_POINT)).copied());
        rows.sort_unstable();
        rows
    }

    /// Each segment's mean of some `points`, of which there is one for each of the [`Self::described_rows`]. A column
    /// that is one of the `categories` gets its commonest value.
    pub(crate) fn mean_points(&self, points: &Points, categories: &[bool]) -> Points {
        let mut index_of = vec![0; self.segment_of.len()];
        self.described_rows().into_iter().zip(0..).for_each(|(row, index)| index_of[row as usize] = index);
        let mean = |rows: &Vec<u32>| {
            let own = Vec::from_iter(rows.iter().take(MAX_ROWS_PER_POINT).map(|&row| index_of[row as usize]));
            let mut mean = points.weighted_sum(own.iter().map(|&index| (index, (own.len() as f64).recip())));
            for column in (0..categories.len()).filter(|&column| categories[column]) {
                let mut cells = Vec::from_iter(own.iter().map(|&index| points.row(index)[column]));
                cells.sort_by(f32::total_cmp);
                mean[column] =
                    cells.chunk_by(|a, b| a == b).min_by_key(|run| Reverse(run.len())).map_or(0.0, |run| run[0].into());
            }
            mean.into_iter().map(|value| value as f32)
        };
        Points::new(points.dims(), self.members.par_iter().flat_map_iter(mean).collect())
    }

    /// Each segment's mean of a number that the [`Self::described_rows`] have. Rows count by their sizes.
    pub(crate) fn means(&self, values: &[f64]) -> Vec<f64> {
        let mut sums = vec![[0.0; 2]; self.members.len()];
        for (row, value) in self.described_rows().into_iter().map(|row| row as usize).zip(values) {
            let ([total, sum], size) = (&mut sums[self.segment_of[row] as usize], self.rows.values[row].size);
            (*total, *sum) = (*total + size, *sum + size * value);
        }
        sums.iter().map(|[total, sum]| sum / total.max(f64::MIN_POSITIVE)).collect()
    }

    /// Each segment's mean of a number that every row has. Rows count by their sizes, so the pool's mean is unchanged.
    pub(crate) fn mean_column(&self, column: &AuxiliaryColumn) -> AuxiliaryColumn {
        let mean = |(rows, sums): (&Vec<u32>, &RowValues)| {
            let part = |&row: &u32| self.rows.values[row as usize].size / sums.size * column.values[row as usize];
            rows.iter().map(part).sum()
        };
        AuxiliaryColumn { values: self.members.iter().zip(&self.segments.values).map(mean).collect(), ..*column }
    }

    /// The standardised logarithm of each segment's size, unless all sizes are equal.
    pub(crate) fn log_sizes(&self) -> Option<Vec<f64>> {
        let values = Vec::from_iter(self.segments.values.iter().map(|own| own.size.ln()));
        let (pool_mean, varies) =
            (crate::method::math::mean(values.iter().copied()), values.iter().any(|&own| own != values[0]));
        varies.then(|| AuxiliaryColumn { values, pool_mean }.standardised())
    }
}

/// The hash of each row's segment: that of its unit, plus the number of rounds that there were before the row arrived.
fn segment_hashes(units: &Frame, rows: &[KeptRow], earlier: Option<(&Design, &KnownRows)>) -> Vec<i64> {
    let (mut known, mut rounds) = (HashMap::new(), 0);
    if let Some((design, before)) = earlier {
        known.extend(design.rows.iter().filter_map(|row| Some((row.hash, row.membership?.segment))));
        known.extend(before.absent.iter().chain(&before.present).copied());
        rounds = design.last_round().into();
    }
    let segment = |row: &KeptRow| {
        // A row that has moved from another unit is new in this one.
        let unit = units.hashes[row.unit as usize];
        let stored = known.get(&row.hash).filter(|segment| (0..=rounds).contains(&segment.wrapping_sub(unit)));
        stored.copied().unwrap_or(unit.wrapping_add(rounds))
    };
    rows.iter().map(segment).collect()
}

/// The sum of some rows' sizes, with their mean score and their group.
fn summed(rows: impl Iterator<Item = RowValues> + Clone) -> RowValues {
    let size: f64 = rows.clone().map(|row| row.size).sum();
    let score = rows.clone().map(|row| row.size / size * row.score).sum();
    RowValues { score, size, group: rows.map(|row| row.group).next().unwrap_or(0) }
}
