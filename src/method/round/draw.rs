//! Draws a round's new rows, stratum by stratum, and combines them with the rows of earlier rounds.
//!
//! After the draw there are two unbiased estimates for each stratum. The first uses the earlier rows with their old
//! expansion factors. The second counts each earlier row for itself only, and each new row for `1 / π` rows (Des Raj,
//! 1956). The second is unbiased even if the score was trained on the earlier labels. The new expansion factors mix the
//! two estimates, in proportion to the labels that each has in the stratum. That proportion does not depend on which
//! rows were drawn, so the mix is unbiased too.
//!
//! If a fitted model guides the draw, the proportion is each row's own: its chance in this round, over its chance in all rounds
//! together. Every selected row then gets the inverse of that total chance, whichever round drew it (the balance heuristic of
//! Veach and Guibas, 1995). The mix stays unbiased, because `method::learn` keeps a row's own label out of its chance.
//!
//! Rows are drawn from the *frame*, the random subset of the pool that thinning kept. A *stratum* is its rows that
//! share a group and a cohort (the round in which they first appeared). A row's *expansion factor* is the number of
//! pool rows that it represents, and its probability is proportional to its *importance*. In a *self-weighting* design,
//! all rows of a cohort have had the same probability.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use fastrand::Rng;

use super::departures::Departures;
use crate::method::design::allocation::{Importances, StratumNeed, allocate};
use crate::method::design::cohorts::Cohorts;
use crate::method::design::frame::Frame;
use crate::method::design::{Design, Scheme, SelectedRow, Status, Stratum};
use crate::method::failure::{Failure, Outcome};
use crate::method::place::Placement;
use crate::method::sampler::{Rules, Sampler};

/// A substitute's importance is within this factor of the skipped row's, if any free row's is. The substitute takes
/// over the skipped row's weight, which must suit it.
const SIMILAR_IMPORTANCE: f64 = 2.0;

/// A round after its draw.
pub(crate) struct DrawnRound {
    pub(crate) design: Design,
    /// The hash and cohort of each row that the next round must not take for a new one.
    pub(crate) cohorts: Vec<(i64, u32)>,
    /// How many of the design's rows this round added. They come last.
    pub(crate) new: usize,
    /// How many earlier rows this round set aside to represent only themselves. They were either chosen by hand, or
    /// affected by the `departures`.
    pub(crate) set_aside: usize,
    pub(crate) departures: Departures,
    /// If the frame has learnt rates: each of its rows' rate over all rounds, this one included.
    pub(crate) rates: Option<Vec<f64>>,
}

impl DrawnRound {
    /// The sampler by which these rows get their weights.
    pub(crate) fn weigher(&self, mut sampler: Sampler) -> Sampler {
        if let Some(pooled) = &self.rates {
            Arc::make_mut(&mut sampler.frame).rates.iter_mut().for_each(|rates| rates.now.clone_from(pooled));
        }
        sampler
    }
    pub(crate) fn new_rows(&self) -> &[SelectedRow] {
        &self.design.rows[self.design.rows.len() - self.new..]
    }
}

/// The frame's rows in one cohort and group, during a draw.
#[derive(Default)]
struct StratumDraw {
    rows: Vec<u32>,
    /// The labels that earlier rounds gave the stratum, and those that this round plans to give it.
    labels_before: f64,
    labels_now: f64,
    /// This round selects a row with certainty if its importance is at least this, whichever rows are selected already.
    certain_from: f64,
    /// If the frame has learnt rates, their means in the stratum: before this round, and in it.
    mean_rates: [f64; 2],
}

pub(super) struct Draw<'a> {
    sampler: &'a Sampler,
    frame: &'a Frame,
    cohorts: Cohorts,
    round: i32,
    unlabellable: &'a HashSet<i64>,
    /// The strata by cohort and group.
    strata: BTreeMap<(u32, u32), StratumDraw>,
    /// For each row of the frame, whether it is not selected yet.
    is_free: Vec<bool>,
}

impl<'a> Draw<'a> {
    pub(super) fn new(
        sampler: &'a Sampler,
        cohorts: Cohorts,
        round: i32,
        unlabellable: &'a HashSet<i64>,
        earlier: &[SelectedRow],
    ) -> Self {
        let (frame, strata) = (&sampler.frame, BTreeMap::new());
        let mut draw =
            Self { sampler, frame, cohorts, round, unlabellable, strata, is_free: vec![true; frame.hashes.len()] };
        frame.rows_of(earlier).into_iter().for_each(|row| draw.is_free[row as usize] = false);
        let alone: HashSet<u32> = frame.rows_of(earlier.iter().filter(|row| row.counts_alone)).into_iter().collect();
        for row in frame.rows().filter(|row| !alone.contains(row)) {
            draw.strata.entry(draw.stratum_of(row)).or_default().rows.push(row);
        }
        for (rates, stratum) in draw.strata.values_mut().filter_map(|stratum| Some((frame.rates.as_ref()?, stratum))) {
            let sum = |of: &dyn Fn(usize) -> f64| {
                stratum
                    .rows
                    .iter()
                    .map(|&row| frame.mass(row) * frame.measure_per_size(row) * of(row as usize))
                    .sum::<f64>()
            };
            stratum.mean_rates = [&rates.before, &rates.now].map(|own| sum(&|row| own[row]) / sum(&|_| 1.0));
        }
        draw
    }

    fn stratum_of(&self, row: u32) -> (u32, u32) {
        (self.cohorts.of_row[row as usize], self.frame.values[row as usize].group)
    }

    fn free_rows(&self, stratum: &StratumDraw) -> Vec<u32> {
        stratum.rows.iter().copied().filter(|&row| self.is_free[row as usize]).collect()
    }

    fn can_be_labelled(&self, row: u32) -> bool {
        !self.unlabellable.contains(&self.frame.hashes[row as usize])
    }

    /// Credits each stratum with the active rows that it has. This is valid only in a self-weighting design.
    pub(super) fn credit_actual_labels(&mut self, rows: &[SelectedRow]) {
        for row in rows.iter().filter(|row| row.is_active()) {
            self.strata.entry((row.cohort, row.group)).and_modify(|stratum| stratum.labels_before += 1.0);
        }
    }

    /// Credits each stratum with the labels that its earlier sampling rate predicts for today's rows. If the groups have
    /// changed, the cohort's rate is used, and for a cohort that was absent in the last round, the pool's.
    pub(super) fn credit_expected_labels(&mut self, earlier: &Design) {
        let (mut by_name, mut by_cohort) = (HashMap::new(), HashMap::<u32, (f64, f64)>::new());
        for stratum in &earlier.strata {
            let (labels, rows) = by_cohort.entry(stratum.cohort).or_insert((0.0, f64::MIN_POSITIVE));
            if stratum.rate > 0.0 {
                by_name.insert((stratum.cohort, &earlier.totals.groups[stratum.group as usize].name), stratum.rate);
                (*labels, *rows) = (*labels + stratum.rate * stratum.rows, *rows + stratum.rows);
            }
        }
        let of_pool = (earlier.rows.len() as f64, earlier.pool_rows as f64);
        for (&(cohort, group), stratum) in self.strata.iter_mut().filter(|(key, _)| key.0 != self.cohorts.newest) {
            let (labels, rows) = by_cohort.get(&cohort).unwrap_or(&of_pool);
            let rate = by_name
                .get(&(cohort, &self.frame.totals.groups[group as usize].name))
                .map_or(labels / rows, |rate| *rate);
            stratum.labels_before = (rate * pool_rows(self.frame, &stratum.rows)).min(stratum.rows.len() as f64);
        }
    }

    /// Shares out `wanted` labels, and returns how many rows each stratum draws. `rows` are selected already.
    fn allocate(&mut self, rows: &[SelectedRow], wanted: usize, rules: &Rules) -> Outcome<Vec<usize>> {
        let labellable = |stratum| self.free_rows(stratum).into_iter().filter(|&row| self.can_be_labelled(row)).count();
        let available: Vec<usize> = self.strata.values().map(labellable).collect();
        // A round that adds no rows only updates the weights, even if a group is below its minimum.
        let mut lacking = vec![if wanted > 0 { rules.group_min } else { 0 }; self.frame.totals.groups.len()];
        for row in rows.iter().filter(|row| row.needs_label() && !row.counts_alone) {
            lacking[row.group as usize] = lacking[row.group as usize].saturating_sub(1);
        }
        let mut minimums = vec![0; lacking.len()];
        for (&(_, group), available) in self.strata.keys().zip(&available) {
            minimums[group as usize] = (minimums[group as usize] + available).min(lacking[group as usize]);
        }
        let (needed, held) = (minimums.iter().sum(), rows.iter().filter(|row| row.status != Status::Skipped).count());
        if needed > wanted {
            return Err(Failure::GroupsNeedMore { needed, held });
        }

        // The plan sets the mix of the two estimates, so it must not depend on which rows happen to be free. Labels that
        // a stratum turns out to have no room for are then shared out again.
        let need = |(&(_, group), stratum): (&(u32, u32), &StratumDraw)| StratumNeed {
            group,
            importances: Importances::new(stratum.rows.iter().map(|&row| self.sampler.importance(row))),
            held: stratum.labels_before,
            available: stratum.rows.len().saturating_sub(stratum.labels_before as usize),
        };
        let mut needs: Vec<StratumNeed> = self.strata.iter().map(need).collect();
        let planned = allocate(&needs, &minimums, wanted);
        let mut counts: Vec<usize> =
            planned.iter().zip(&available).map(|(planned, available)| *planned.min(available)).collect();
        for ((need, count), available) in needs.iter_mut().zip(&counts).zip(available) {
            (need.held, need.available) = (need.held + *count as f64, available - count);
            minimums[need.group as usize] = minimums[need.group as usize].saturating_sub(*count);
        }
        let more = allocate(&needs, &minimums, wanted - counts.iter().sum::<usize>());
        for (index, stratum) in self.strata.values_mut().enumerate() {
            counts[index] += more[index];
            stratum.labels_now = planned[index].max(counts[index]) as f64;
            stratum.certain_from = needs[index].importances.level(stratum.labels_now).recip();
        }
        Ok(counts)
    }

    /// Appends up to `wanted` new rows to `rows`, and updates the expansion factors of those that were there.
    pub(super) fn add_rows(
        &mut self,
        rows: &mut Vec<SelectedRow>,
        wanted: usize,
        rules: &Rules,
        rng: &mut Rng,
    ) -> Outcome<()> {
        let counts = self.allocate(rows, wanted, rules)?;
        let mut selected = self.frame.rows_of(rows.iter().filter(|row| row.is_active()));
        let (first_new, budget) = (selected.len(), selected.len() + counts.iter().sum::<usize>());
        // For each group, whether this round leaves none of its rows unselected.
        let mut is_census = vec![budget > first_new; self.frame.totals.groups.len()];
        // In each stratum, a free row's probability is `min(1, level × importance)`.
        let mut levels = BTreeMap::new();
        for (key, count) in Vec::from_iter(self.strata.keys().copied()).into_iter().zip(counts) {
            let free = self.free_rows(&self.strata[&key]);
            is_census[key.1 as usize] &= count == free.len();
            if count > 0 {
                let importances = || free.iter().map(|&row| self.sampler.importance(row));
                let level = if count == free.len() {
                    f64::INFINITY
                } else {
                    Importances::new(importances()).level(count as f64)
                };
                let probabilities: Vec<f64> = importances().map(|importance| (level * importance).min(1.0)).collect();
                selected.extend(self.sampler.place(&free, &probabilities, &selected, budget, rules.placement, rng)?);
                levels.insert(key, level);
            } else if let Some(stratum) = self.strata.get_mut(&key).filter(|stratum| stratum.labels_before == 0.0) {
                // If all the rows of a new stratum were selected earlier, it is fully known. Otherwise it has had no chance.
                stratum.labels_now = if free.is_empty() { stratum.rows.len() as f64 } else { 0.0 };
            }
        }

        let share = |draw: &Self, key: (u32, u32), row| {
            if is_census[key.1 as usize] { 1.0 } else { draw.new_estimate_share(key, row) }
        };
        for row in rows.iter_mut().filter(|row| row.needs_label() && !row.counts_alone) {
            let index = self.frame.row_of(row.hash).expect("an active row is in the pool");
            // In the new estimate the row represents itself, if it is in the frame, and the rows that thinning dropped.
            let own = if self.frame.rows().contains(&index) {
                share(self, self.stratum_of(index), index) / row.keep_probability
            } else {
                0.0
            };
            row.expansion = row.expansion * (1.0 - share(self, (row.cohort, row.group), index)) + own;
        }
        selected.iter().for_each(|&row| self.is_free[row as usize] = false);
        for &index in &selected[first_new..] {
            let (key, keep_probability) = (self.stratum_of(index), self.frame.keep_probabilities[index as usize]);
            let drawn = (levels[&key] * self.sampler.importance(index)).min(1.0);
            let expansion = share(self, key, index) / (drawn * keep_probability);
            // A plain frame is a simple random sample, so the share of rows that it holds is the exact probability.
            let kept = if self.frame.is_plain {
                self.frame.len as f64 / self.frame.pool_rows as f64
            } else {
                keep_probability
            };
            let row = SelectedRow {
                probability_is_assumed: rules.placement == Placement::Spread,
                ..self.new_row(index, key.0, drawn * kept, expansion)
            };
            rows.extend(if self.can_be_labelled(index) { Some(row) } else { self.substitute(&row) });
        }
        Ok(())
    }

    /// The share that the estimate from this round's draw gets in the mix, at this row of this stratum.
    fn new_estimate_share(&self, key: (u32, u32), row: u32) -> f64 {
        let Some(stratum) = self.strata.get(&key).filter(|stratum| stratum.labels_now > 0.0) else { return 0.0 };
        // The new estimate is exact on rows that this round selects with certainty, so there it gets the whole share.
        // Whether an earlier row would have been certain must not be judged by a score that may have seen its label.
        let is_certain = self.sampler.importance(row) >= stratum.certain_from && !self.frame.totals.score_saw_labels;
        let is_census = stratum.labels_before + stratum.labels_now >= stratum.rows.len() as f64;
        let [before, now] = self.labels_at(stratum, row);
        if is_certain || is_census { 1.0 } else { now / (before + now) }
    }

    /// A stratum's labels before this round and in it, each times the row's relative chance of getting one.
    fn labels_at(&self, stratum: &StratumDraw, row: u32) -> [f64; 2] {
        let [before, now] = self.frame.rates.as_ref().map_or([1.0; 2], |rates| {
            [rates.before[row as usize] / stratum.mean_rates[0], rates.now[row as usize] / stratum.mean_rates[1]]
        });
        [stratum.labels_before * before, stratum.labels_now * now]
    }

    /// Each row's learnt rate over all rounds, which is also given to the `selected` rows.
    fn pooled_rates(&self, selected: &mut [SelectedRow]) -> Option<Vec<f64>> {
        let mut pooled = self.frame.rates.as_ref()?.before.clone();
        let mut update = |stratum: &StratumDraw, row: u32| {
            let (labels, [before, now]) = (stratum.labels_before + stratum.labels_now, stratum.mean_rates);
            let mean = (stratum.labels_before * before + stratum.labels_now * now) / labels;
            if labels > 0.0 {
                pooled[row as usize] = self.labels_at(stratum, row).iter().sum::<f64>() / labels * mean;
            }
        };
        self.strata.values().for_each(|stratum| stratum.rows.iter().for_each(|&row| update(stratum, row)));
        for row in &*selected {
            let extra = self.frame.row_of(row.hash).filter(|index| !self.frame.rows().contains(index));
            self.strata.get(&(row.cohort, row.group)).zip(extra).inspect(|&(stratum, index)| update(stratum, index));
        }
        for row in selected {
            row.learnt_rate = self.frame.row_of(row.hash).map(|index| pooled[index as usize]).or(row.learnt_rate);
        }
        Some(pooled)
    }

    pub(super) fn new_row(&self, row: u32, cohort: u32, probability: f64, expansion: f64) -> SelectedRow {
        let (frame, index) = (self.frame, row as usize);
        SelectedRow {
            hash: frame.hashes[index],
            round: self.round,
            status: Status::Active,
            cohort,
            group: frame.values[index].group,
            size: frame.values[index].size,
            probability,
            probability_is_assumed: false,
            expansion,
            counts_alone: false,
            keep_probability: frame.keep_probabilities[index],
            score: frame.totals.score.map(|_| frame.values[index].score),
            expected: frame.expected.as_ref().map(|all| all[index]),
            learnt_rate: None,
            last_presence: None,
            rewritten_in: None,
            first_phase: None,
            membership: None,
        }
    }

    /// Selects the nearest free row of the same stratum in place of a row that cannot be labelled. The substitute takes
    /// over that row's probability and weight. `None` if the stratum has no such row.
    pub(super) fn substitute(&mut self, skipped: &SelectedRow) -> Option<SelectedRow> {
        let (frame, own) = (self.frame, self.frame.row_of(skipped.hash).filter(|_| skipped.size > 0.0)?);
        let mut free = self.free_rows(self.strata.get(&(skipped.cohort, skipped.group))?);
        free.retain(|&row| self.can_be_labelled(row));
        let importance = |row: u32| frame.values[row as usize].size * frame.deviation(row);
        let is_similar = |row: &u32| (importance(*row) / importance(own)).ln().abs() <= SIMILAR_IMPORTANCE.ln();
        let similar: Vec<u32> = free.iter().copied().filter(is_similar).collect();
        let row = self.sampler.nearest(own, if similar.is_empty() { &free } else { &similar })?;
        self.is_free[row as usize] = false;
        let expansion = skipped.expansion * skipped.size / frame.values[row as usize].size;
        let substitute = self.new_row(row, skipped.cohort, skipped.probability, expansion);
        Some(SelectedRow { probability_is_assumed: skipped.probability_is_assumed, ..substitute })
    }

    /// Records the design. The last `new` of the `rows` are this round's, and were chosen by this `scheme`.
    pub(super) fn finish(
        self,
        mut rows: Vec<SelectedRow>,
        new: usize,
        scheme: Scheme,
        is_self_weighting: bool,
    ) -> DrawnRound {
        let (frame, totals, size) = (self.frame, &self.frame.totals, self.frame.totals.size());
        let rates = self.pooled_rates(&mut rows);
        let mass = |rows: &[u32]| rows.iter().fold(0.0, |sum, &row| sum + frame.mass(row));
        // Rows that count alone form strata that are fully known. The other strata share the rest of each group.
        let (mut strata, mut rest) = (BTreeMap::new(), Vec::from_iter(totals.groups.iter().map(|group| group.size)));
        for &SelectedRow { cohort, group, size: own, .. } in
            rows.iter().filter(|row| row.counts_alone && row.needs_label())
        {
            let stratum =
                strata.entry((cohort, group)).or_insert(Stratum { cohort, group, rows: 0.0, share: 0.0, rate: 1.0 });
            (stratum.rows, stratum.share) = (stratum.rows + 1.0, stratum.share + own / size);
            rest[group as usize] -= own;
        }
        let mut group_masses = vec![0.0; rest.len()];
        self.strata.iter().for_each(|(key, stratum)| group_masses[key.1 as usize] += mass(&stratum.rows));
        let labels = |stratum: &StratumDraw| stratum.labels_before + stratum.labels_now;
        for (&(cohort, group), stratum) in &self.strata {
            // The group's share of the pool is known exactly. Only its split between the cohorts is estimated.
            let share = mass(&stratum.rows) / group_masses[group as usize] * rest[group as usize].max(0.0) / size;
            let rows = pool_rows(frame, &stratum.rows);
            strata.insert((cohort, group), Stratum { cohort, group, rows, share, rate: labels(stratum) / rows });
        }
        let unlabellable: Vec<u32> = frame.rows().filter(|&row| !self.can_be_labelled(row)).collect();
        let mut design = Design {
            rows,
            strata: strata.into_values().collect(),
            totals: totals.clone(),
            frame_rows: frame.len,
            pool_rows: frame.pool_rows,
            scheme,
            unlabellable_share: mass(&unlabellable) / frame.masses().iter().sum::<f64>(),
            departure_evidence: 0.0,
            is_self_weighting,
            first_phase: None,
            units: None,
            pool_is_a_sample: false,
        };
        if is_self_weighting {
            design.post_stratify();
        }
        let had_a_chance = |row| self.strata.get(&self.stratum_of(row)).is_some_and(|stratum| labels(stratum) > 0.0);
        let cohorts = self.cohorts.to_store(frame, had_a_chance);
        DrawnRound { design, cohorts, new, set_aside: 0, departures: Departures::default(), rates }
    }
}

/// How many rows of the pool these rows of the frame represent.
fn pool_rows(frame: &Frame, rows: &[u32]) -> f64 {
    rows.iter().map(|&row| frame.keep_probabilities[row as usize].recip()).sum()
}
