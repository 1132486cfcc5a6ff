//! Thinning: cuts a pool of any size down to a frame that fits in memory, in one pass.
//!
//! The rule is priority sampling (Duffield, Lund and Thorup, 2007). A row's priority is `u / importance`, where `u`
//! between 0 and 1 comes from the hash of its id. Each group keeps the rows with the lowest priorities. If `τ` is the
//! lowest priority that the group leaves out, a row is kept with probability `min(1, τ × importance)`. With equal
//! importances, the rule keeps the lowest hashes.
//!
//! The result does not depend on the order of the rows, so any machine, or a Spark cluster, gets the same frame.
//!
//! The *pool* is the whole table, and the *frame* is the subset from which rows are later drawn. A row's *importance*
//! is larger if it is large, or if its label is hard to predict. *Extra* rows are kept on request, such as those that
//! an earlier round selected.

use std::collections::{HashMap, HashSet};

use rayon::prelude::*;

use super::Design;
use super::frame::{Frame, uniform};
use super::importance::{RowValues, ScoreScale, Totals, rounded};

/// Two thresholds whose ratio is nearer to 1 than this differ only by rounding.
const ROUNDING: f64 = 1e-9;
/// A pool's rows are looked up among the required ones only if these top bits of their hash match one of them.
const FILTER_BITS: u32 = 16;

/// How many rows to keep, and which.
#[derive(Clone, PartialEq)]
pub(crate) struct Thinning {
    pub(crate) rows: usize,
    /// Each group keeps at least this many rows.
    pub(crate) group_rows: usize,
    /// The frame must not be cut below this many rows in order to match an earlier round's frame.
    pub(crate) min_rows: usize,
    /// The hashes of rows to keep whatever their priority. They become the frame's extra rows if need be.
    pub(crate) required: HashSet<i64>,
    /// The number of draws that `rows` was chosen for, and the number that each group gets at least.
    pub(crate) budget: usize,
    pub(crate) group_min: usize,
}

impl Thinning {
    pub(crate) fn to(rows: usize) -> Self {
        Self { rows, group_rows: 0, min_rows: 0, required: HashSet::new(), budget: 0, group_min: 0 }
    }
}

#[derive(Clone, Copy)]
struct Candidate {
    priority: f64,
    hash: i64,
    position: u64,
    values: RowValues,
}

/// One group's rows with the lowest priorities so far. It holds at most twice its quota.
struct LowestPriorities {
    quota: usize,
    /// The lowest priority that was left out.
    threshold: f64,
    rows: Vec<Candidate>,
}

impl LowestPriorities {
    fn trim(&mut self) {
        if self.rows.len() > self.quota {
            let by_priority = |a: &Candidate, b: &Candidate| a.priority.total_cmp(&b.priority);
            self.threshold = self.rows.select_nth_unstable_by(self.quota, by_priority).1.priority;
            self.rows.retain(|row| row.priority < self.threshold);
        }
    }

    /// Lowers the threshold to an earlier round's, because an old row above that one cannot be told from a new row.
    /// It does not if the whole group fits, or if under half of the rows, or under `min_rows`, would be left.
    fn stay_below(&mut self, ceiling: f64, min_rows: usize) {
        let below = self.rows.iter().filter(|row| row.priority < ceiling).count();
        if ceiling < self.threshold && self.threshold.is_finite() && below >= self.rows.len().div_ceil(2).max(min_rows)
        {
            self.rows.retain(|row| row.priority < ceiling);
            self.threshold = ceiling;
        }
    }
}

/// Takes the pool's rows one by one, and then gives the frame.
pub(crate) struct FrameBuilder<'a> {
    thinning: &'a Thinning,
    totals: Totals,
    groups: Vec<LowestPriorities>,
    may_be_required: Vec<bool>,
    required: HashMap<i64, Candidate>,
    /// The smallest size above 0 in the pool.
    min_size: f64,
}

fn filter_index(hash: i64) -> usize {
    (hash as u64 >> (64 - FILTER_BITS)) as usize
}

impl<'a> FrameBuilder<'a> {
    pub(crate) fn new(thinning: &'a Thinning, totals: Totals, min_size: f64) -> Self {
        // A group keeps its proportional share of the rows, but at least an equal share. The Spark job's `quota` must be
        // no lower.
        let (size, min_quota) = (totals.size(), thinning.group_rows.max(thinning.rows / totals.groups.len()));
        let quotas =
            totals.groups.iter().map(|group| (rounded(group.size / size) * thinning.rows as f64).ceil() as usize);
        let empty =
            |quota: usize| LowestPriorities { quota: quota.max(min_quota), threshold: f64::INFINITY, rows: Vec::new() };
        let mut may_be_required = vec![false; 1 << FILTER_BITS];
        thinning.required.iter().for_each(|&hash| may_be_required[filter_index(hash)] = true);
        Self {
            thinning,
            groups: quotas.map(empty).collect(),
            totals,
            may_be_required,
            required: HashMap::new(),
            min_size,
        }
    }

    pub(crate) fn offer(&mut self, hash: i64, position: u64, values: RowValues) {
        // A score that may have seen earlier labels must not decide which rows the earlier selected rows represent.
        let priority = uniform(hash) / values.importance(self.totals.trusted_score());
        let (row, group) = (Candidate { priority, hash, position, values }, &mut self.groups[values.group as usize]);
        if priority < group.threshold {
            group.rows.push(row);
            if group.rows.len() / 2 > group.quota {
                group.trim();
            }
        }
        if self.may_be_required[filter_index(hash)] && self.thinning.required.contains(&hash) {
            self.required.insert(hash, row);
        }
    }

    /// For each group, the highest threshold at which no earlier selected row is more likely to be kept than it was.
    fn ceilings(&self, earlier: &Design) -> Vec<f64> {
        let mut ceilings = vec![f64::INFINITY; self.groups.len()];
        for row in earlier.active().filter(|row| row.keep_probability < 1.0) {
            if let Some(Candidate { values, .. }) = self.required.get(&row.hash) {
                let ceiling = &mut ceilings[values.group as usize];
                *ceiling = ceiling.min(row.keep_probability / values.importance(self.totals.trusted_score()));
            }
        }
        for (ceiling, group) in ceilings.iter_mut().zip(&self.totals.groups) {
            let stored = earlier.totals.groups.iter().find(|old| old.name == group.name).and_then(|old| old.threshold);
            // If the importances have not changed, the stored threshold is exact, and a retry gets the same frame.
            let is_unchanged = |stored: &f64| ceiling.is_infinite() || (*ceiling / stored - 1.0).abs() < ROUNDING;
            *ceiling = stored.filter(is_unchanged).unwrap_or(*ceiling * (1.0 - ROUNDING));
        }
        ceilings
    }

    /// `earlier` is the design that this round extends. `is_plain` becomes [`Frame::is_plain`].
    pub(crate) fn finish(mut self, earlier: Option<&Design>, pool_rows: u64, is_plain: bool) -> Frame {
        let ceilings = earlier.map_or(vec![f64::INFINITY; self.groups.len()], |earlier| self.ceilings(earlier));
        let mut rows = Vec::new();
        for ((lowest, ceiling), group) in self.groups.iter_mut().zip(ceilings).zip(&mut self.totals.groups) {
            let share = (lowest.quota as f64 / self.thinning.rows as f64).min(1.0);
            lowest.trim();
            lowest.stay_below(ceiling, (self.thinning.min_rows as f64 * share) as usize);
            rows.append(&mut lowest.rows);
            group.threshold = lowest.threshold.is_finite().then_some(lowest.threshold);
        }
        let len = rows.len();
        rows.par_sort_unstable_by_key(|row| row.hash);
        self.required.retain(|hash, _| rows.binary_search_by_key(hash, |row| row.hash).is_err());
        rows.extend(self.required.into_values());
        rows[len..].sort_unstable_by_key(|row| row.hash);

        let score = self.totals.trusted_score();
        let keep_probability = |Candidate { values, .. }: &Candidate| match values.size > 0.0 {
            true => (self.groups[values.group as usize].threshold * values.importance(score)).min(1.0),
            false => 0.0,
        };
        let min_threshold = self.groups.iter().map(|group| group.threshold).fold(f64::INFINITY, f64::min);
        Frame {
            len,
            hashes: rows.iter().map(|row| row.hash).collect(),
            positions: rows.iter().map(|row| row.position).collect(),
            values: rows.iter().map(|row| row.values).collect(),
            keep_probabilities: rows.iter().map(keep_probability).collect(),
            expected: self.totals.score.map(|scale| rows.iter().map(|row| scale.shrunk(row.values.score)).collect()),
            cutoff: highest_hash_below(min_threshold * self.min_size * score.map_or(1.0, ScoreScale::min_deviation)),
            totals: self.totals,
            pool_rows,
            is_plain,
            ..Frame::default()
        }
    }
}

/// The highest hash whose [`uniform`] value is below `probability`, whatever the rounding.
fn highest_hash_below(probability: f64) -> i64 {
    let centred = probability * (1.0 - ROUNDING) - 0.5 - f64::EPSILON;
    if probability >= 1.0 { i64::MAX } else { (centred * 2f64.powi(64)) as i64 }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::method::design::importance::Group;
    use crate::method::math::{generator, mean};

    #[test]
    fn the_kept_rows_estimate_a_total_without_bias() {
        let sizes: Vec<f64> = (1..=200).map(|row| 1000.0 / f64::from(row)).collect();
        let (total, thinning) = (sizes.iter().sum::<f64>(), Thinning::to(12));
        let estimate = |seed: u64| {
            let groups = vec![Group { name: String::new(), size: total, threshold: None }];
            let mut builder =
                FrameBuilder::new(&thinning, Totals { groups, score: None, score_saw_labels: false }, 5.0);
            let mut rng = generator(&[seed]);
            sizes.iter().for_each(|&size| builder.offer(rng.i64(..), 0, RowValues { size, ..RowValues::PLAIN }));
            let frame = builder.finish(None, 200, false);
            assert_eq!(frame.len, 12);
            frame.masses().iter().sum::<f64>()
        };
        assert!((mean((0..4000).map(estimate)) / total - 1.0).abs() < 0.012);
    }
}
