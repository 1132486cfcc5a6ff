//! A draw with unequal probabilities, and what it does to the earlier units.
//!
//! Before the draw, the earlier units at their expansion factors estimate the pool without bias. So do the earlier
//! units, each standing for itself, with the new ones at `1 / π` (Des Raj, 1956), whatever the score has learnt from
//! the labels. Each stratum takes a share α of the second estimate: the new round's part of the labels that it has been
//! due. That follows from probabilities alone, and so adds no bias.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::Round;
use super::earlier::{Rates, carry_expansions};
use crate::method::design::allocation::{self, Free, Level};
use crate::method::design::cohorts::Cohorts;
use crate::method::design::frame::Auxiliary;
use crate::method::design::{Expansion, Status, Stratum, Unit};
use crate::method::failure::{Failure, Outcome};
use crate::method::sampler::Rules;

/// A substitute's importance is within this factor of the skipped row's, if any row's is.
const SIMILAR_IMPORTANCE: f64 = 2.0;

/// A stratum: the frame's rows in one cohort and group.
#[derive(Default)]
struct Cell {
    rows: Vec<u32>,
    /// The labels that it has been due before this round, and in it.
    due_before: f64,
    due_now: f64,
    /// See [`allocation`].
    level: f64,
}

impl Cell {
    fn new_share(&self) -> f64 {
        if self.due_now > 0.0 { self.due_now / (self.due_before + self.due_now) } else { 0.0 }
    }
}

struct Draw<'a> {
    auxiliary: &'a Auxiliary,
    cohorts: Cohorts,
    /// By cohort and group.
    cells: BTreeMap<(u32, u32), Cell>,
    /// For each row of the frame.
    importances: Vec<f64>,
    is_free: Vec<bool>,
}

/// Today's cohorts and strata, and the new units. The earlier units' expansion factors are brought up to date.
pub(super) fn draw(
    round: &mut Round<'_>,
    auxiliary: &Auxiliary,
    stored: &[(i64, u32)],
    wanted: usize,
    rules: &Rules,
    rng: &mut Rng,
) -> Outcome<(Cohorts, Vec<Stratum>, Vec<Unit>)> {
    let rates = Rates::of_earlier(round, stored);
    carry_expansions(round, auxiliary, &rates);
    let mut draw = Draw::new(round, auxiliary, stored, &rates, rules);
    let mut substitutes: Vec<Unit> = round.newly_skipped().filter_map(|unit| draw.substitute(round, unit)).collect();

    let mut free = round.sampler.frame.rows_by_group();
    free.iter_mut().for_each(|rows| rows.retain(|&row| draw.is_free[row as usize]));
    let counts = draw.counts(round, &free, &substitutes, wanted, rules)?;
    let budget = round.active_rows().len() + substitutes.len() + counts.iter().sum::<usize>();
    let (mut levels, mut drawn) = (Vec::new(), Vec::new());
    for (rows, count) in free.iter().zip(counts) {
        let (level, probabilities) = draw.probabilities(rows, count);
        drawn.extend(round.sampler.place_unequal(rows, &probabilities, count, budget, rules.placement, rng)?);
        levels.push(level);
    }

    for unit in round.units.iter_mut().filter(|unit| unit.is_active()).chain(&mut substitutes) {
        let row = round.sampler.frame.row_of(unit.hash).expect("an active unit is in the pool");
        draw.blend(unit, row, &levels);
    }
    drawn.iter().for_each(|&row| draw.is_free[row as usize] = false);
    let mut new = substitutes;
    for row in drawn {
        let unit = draw.new_unit(round, row, &levels);
        new.extend(if round.can_be_labelled(row) { Some(unit) } else { draw.substitute(round, &unit) });
    }
    let strata = draw.strata();
    let unsampled = draw.cells.values().filter(|cell| cell.due_before + cell.due_now == 0.0);
    let mut unsampled: Vec<u32> = unsampled.flat_map(|cell| &cell.rows).copied().collect();
    unsampled.sort_unstable();
    draw.cohorts.forget(unsampled);
    Ok((draw.cohorts, strata, new))
}

impl<'a> Draw<'a> {
    fn new(round: &Round<'_>, auxiliary: &'a Auxiliary, stored: &[(i64, u32)], rates: &Rates, rules: &Rules) -> Self {
        let cohorts = Cohorts::keep(stored, &round.sampler.frame, &round.units);
        let (rows, taken) = (0..cohorts.of_row.len() as u32, round.taken_rows());
        let importance = |row: u32| match rules.group_min {
            Some(_) => auxiliary.importance(row),
            None => auxiliary.keep_probabilities[row as usize].recip(),
        };
        let mut draw = Self {
            auxiliary,
            cohorts,
            cells: BTreeMap::new(),
            importances: rows.clone().map(importance).collect(),
            is_free: rows.clone().map(|row| !taken.contains(&row)).collect(),
        };
        for row in rows {
            draw.cells.entry(draw.key(row)).or_default().rows.push(row);
        }
        for (&(cohort, group), cell) in &mut draw.cells {
            let rate = rates.get(cohort, &auxiliary.totals.groups[group as usize].name);
            cell.due_before = (rate * pool_rows(auxiliary, &cell.rows)).min(cell.rows.len() as f64);
            if cell.due_before == 0.0 && !cell.rows.iter().any(|&row| draw.is_free[row as usize]) {
                // Its rows are all units already, which is a census of it.
                cell.due_now = cell.rows.len() as f64;
            }
            let unsampled = |&row: &u32| Free { importance: draw.importances[row as usize], stratum_level: 0.0 };
            // Half a row short of all, so that one tiny row cannot set the level.
            let due = cell.due_before.min(cell.rows.len() as f64 - 0.5);
            cell.level = allocation::level(&cell.rows.iter().map(unsampled).collect::<Vec<_>>(), due).high;
        }
        draw
    }

    fn key(&self, row: u32) -> (u32, u32) {
        (self.cohorts.of_row[row as usize], self.auxiliary.values[row as usize].group)
    }

    fn free(&self, row: u32) -> Free {
        Free { importance: self.importances[row as usize], stratum_level: self.cells[&self.key(row)].level }
    }

    /// How many rows each group draws.
    fn counts(
        &self,
        round: &Round<'_>,
        free: &[Vec<u32>],
        substitutes: &[Unit],
        wanted: usize,
        rules: &Rules,
    ) -> Outcome<Vec<usize>> {
        // A round that adds nothing only reweighs, and owes no group anything.
        let mut least = vec![if wanted > 0 { rules.group_min.unwrap_or(0) } else { 0 }; free.len()];
        let active = round.units.iter().filter(|unit| unit.is_active()).chain(substitutes);
        for expansion in active.filter_map(|unit| unit.expansion).filter(|expansion| expansion.size > 0.0) {
            least[expansion.group as usize] = least[expansion.group as usize].saturating_sub(1);
        }
        for (least, rows) in least.iter_mut().zip(free) {
            *least = rows.iter().filter(|&&row| round.can_be_labelled(row)).count().min(*least);
        }
        let needed = least.iter().sum();
        if needed > wanted {
            let held = round.units.iter().filter(|unit| unit.status != Status::Skipped).count() + substitutes.len();
            return Err(Failure::GroupsNeedMore { needed, held });
        }
        let groups: Vec<Vec<Free>> = free.iter().map(|rows| rows.iter().map(|&row| self.free(row)).collect()).collect();
        Ok(allocation::counts(&groups, &least, wanted))
    }

    /// The level at which `count` of a group's free rows are drawn, and each one's probability within the frame.
    fn probabilities(&mut self, rows: &[u32], count: usize) -> (Level, Vec<f64>) {
        let free: Vec<Free> = rows.iter().map(|&row| self.free(row)).collect();
        let level =
            if count > 0 && count == rows.len() { Level::CENSUS } else { allocation::level(&free, count as f64) };
        let probabilities: Vec<f64> = free.iter().map(|row| row.probability(level)).collect();
        for (&row, probability) in rows.iter().zip(&probabilities) {
            self.cells.entry(self.key(row)).or_default().due_now += probability;
        }
        (level, probabilities)
    }

    /// The share α that this round's estimate has at a row with this importance.
    fn new_share(&self, key: (u32, u32), importance: f64, levels: &[Level]) -> f64 {
        let level = levels[key.1 as usize];
        let Some(cell) = self.cells.get(&key) else { return f64::from(level.is_census()) };
        // This round's estimate is exact on rows that it takes for certain, so it has all the say there. For earlier
        // units, that can be told only from a score that does not know their labels.
        let certain = Free { importance, stratum_level: cell.level }.probability(level) >= 1.0;
        if certain && (level.is_census() || !self.auxiliary.totals.rescored) { 1.0 } else { cell.new_share() }
    }

    /// Brings an earlier unit's expansion factor to what it is after the draw.
    fn blend(&self, unit: &mut Unit, row: u32, levels: &[Level]) {
        let Some(expansion) = unit.expansion.as_mut().filter(|expansion| expansion.size > 0.0) else { return };
        let share = |key| self.new_share(key, self.auxiliary.importance(row), levels);
        expansion.factor *= 1.0 - share((unit.cohort, expansion.group));
        // In this round's estimate it stands for itself, if the frame holds it.
        if (row as usize) < self.is_free.len() {
            expansion.factor += share(self.key(row)) / expansion.keep_probability;
        }
    }

    fn new_unit(&self, round: &Round<'_>, row: u32, levels: &[Level]) -> Unit {
        let (key, free) = (self.key(row), self.free(row));
        let probability = free.probability(levels[key.1 as usize]) * self.auxiliary.keep_probabilities[row as usize];
        self.unit(round, row, Some(probability), self.new_share(key, free.importance, levels) / probability)
    }

    fn unit(&self, round: &Round<'_>, row: u32, probability: Option<f64>, factor: f64) -> Unit {
        let values = self.auxiliary.values[row as usize];
        let expansion = Expansion {
            factor,
            keep_probability: self.auxiliary.keep_probabilities[row as usize],
            size: values.size,
            group: values.group,
            score: self.auxiliary.totals.score.map(|_| values.score),
            expected: self.auxiliary.expected.as_ref().map(|all| all[row as usize]),
        };
        let hash = round.sampler.frame.hashes[row as usize];
        Unit {
            hash,
            round: round.number,
            status: Status::Active,
            cohort: self.key(row).0,
            probability,
            expansion: Some(expansion),
        }
    }

    /// The nearest free row of the unit's stratum, of similar importance if possible. It takes over the unit's weight.
    fn substitute(&mut self, round: &Round<'_>, unit: &Unit) -> Option<Unit> {
        let skipped = unit.expansion.filter(|expansion| expansion.size > 0.0)?;
        let importance = |row: u32| self.auxiliary.values[row as usize].size * self.auxiliary.deviation(row);
        let own = importance(round.sampler.frame.row_of(unit.hash)?);
        let cell = self.cells.get(&(unit.cohort, skipped.group))?;
        let free = || cell.rows.iter().copied().filter(|&row| self.is_free[row as usize]);
        let similar = free().filter(|&row| (importance(row) / own).ln().abs() <= SIMILAR_IMPORTANCE.ln());
        let row = round.nearest_labellable(unit, similar).or_else(|| round.nearest_labellable(unit, free()))?;
        self.is_free[row as usize] = false;
        Some(self.unit(
            round,
            row,
            unit.probability,
            skipped.factor * skipped.size / self.auxiliary.values[row as usize].size,
        ))
    }

    fn strata(&self) -> Vec<Stratum> {
        let totals = &self.auxiliary.totals;
        let mass = |cell: &Cell| cell.rows.iter().map(|&row| self.auxiliary.mass(row)).sum::<f64>();
        let (mut of_group, size) = (vec![0.0; totals.groups.len()], totals.size());
        self.cells.iter().for_each(|(key, cell)| of_group[key.1 as usize] += mass(cell));
        let stratum = |(&(cohort, group), cell): (&(u32, u32), &Cell)| {
            let rows = pool_rows(self.auxiliary, &cell.rows);
            let share = mass(cell) / of_group[group as usize] * totals.groups[group as usize].size / size;
            Stratum { cohort, rows, share, group: Some(group), rate: Some((cell.due_before + cell.due_now) / rows) }
        };
        self.cells.iter().map(stratum).collect()
    }
}

/// The rows of the pool that these rows of the frame stand for.
fn pool_rows(auxiliary: &Auxiliary, rows: &[u32]) -> f64 {
    rows.iter().map(|&row| auxiliary.keep_probabilities[row as usize].recip()).sum()
}
