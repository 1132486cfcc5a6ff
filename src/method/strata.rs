//! The strata of the ordinary stratified sample that a backtest compares with. The *frame* is the rows that can be drawn.

use super::auxiliary::{AuxiliaryColumn, ranks};
use super::design::frame::Frame;
use super::math::Points;

/// There is a stratum for about this many labels, so that each can measure its own variance.
const LABELS_PER_STRATUM: usize = 10;
/// More strata than this gain next to nothing on one variable (Cochran, *Sampling Techniques*, section 5A.8).
const MAX_STRATA_OF_A_SCORE: usize = 10;

/// Each frame row's stratum, numbered from 0 without gaps: its group, or else a range of the `score`, or else a region
/// of the `points`.
pub(super) fn strata(frame: &Frame, score: Option<&AuxiliaryColumn>, points: &Points, budget: usize) -> Vec<u32> {
    let count = budget.div_ceil(LABELS_PER_STRATUM);
    let mut strata = Vec::from_iter(frame.values.iter().map(|row| row.group));
    match score {
        _ if frame.totals.groups.len() > 1 => {}
        Some(score) => {
            let count = count.min(MAX_STRATA_OF_A_SCORE) as f64;
            strata = ranks(&score.values, &frame.masses()).iter().map(|rank| (rank * count) as u32).collect();
        }
        None => {
            for (rows, stratum) in points.regions(frame.rows().collect(), count).iter().zip(0..) {
                rows.iter().for_each(|&row| strata[row as usize] = stratum);
            }
        }
    }
    let used = Vec::from_iter(std::collections::BTreeSet::from_iter(strata.iter().copied()));
    strata.iter().map(|own| used.partition_point(|other| other < own) as u32).collect()
}
