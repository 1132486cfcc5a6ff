//! A draw in which all rows of a stratum have the same probability.

use std::collections::{BTreeMap, HashSet};

use fastrand::Rng;

use super::Round;
use crate::method::design::cohorts::{Cohorts, StratumSize, allocate};
use crate::method::design::{Status, Unit};
use crate::method::failure::Outcome;
use crate::method::place::Placement;
use crate::method::sampler::Rules;

/// Up to `wanted` new units, and a substitute for each that is newly skipped.
pub(super) fn draw(
    round: &Round<'_>,
    cohorts: &Cohorts,
    wanted: usize,
    rules: &Rules,
    rng: &mut Rng,
) -> Outcome<Vec<Unit>> {
    let mut free = cohorts.rows();
    let taken = round.taken_rows();
    free.values_mut().for_each(|rows| rows.retain(|row| !taken.contains(row)));
    let mut draw = Draw { round, cohorts, free, new: Vec::new() };
    for unit in round.newly_skipped() {
        draw.substitute(unit);
    }
    draw.in_strata(wanted, rules.placement, rng)?;
    Ok(draw.new)
}

/// The state of a round's draw.
struct Draw<'a> {
    round: &'a Round<'a>,
    cohorts: &'a Cohorts,
    /// Each cohort's rows that are not yet selected.
    free: BTreeMap<u32, Vec<u32>>,
    new: Vec<Unit>,
}

impl Draw<'_> {
    fn unit(&self, row: u32, probability: Option<f64>) -> Unit {
        let (hash, cohort) = (self.round.sampler.frame.hashes[row as usize], self.cohorts.of_row[row as usize]);
        Unit { hash, round: self.round.number, status: Status::Active, cohort, probability, expansion: None }
    }

    /// Takes the nearest free row of the unit's cohort in its place, with its probability, if there is one.
    fn substitute(&mut self, unit: &Unit) -> Option<()> {
        let nearest = self.round.nearest_labellable(unit, self.free.get(&unit.cohort)?.iter().copied())?;
        self.free.get_mut(&unit.cohort)?.retain(|&row| row != nearest);
        self.new.push(self.unit(nearest, unit.probability));
        Some(())
    }

    /// The active units, earlier and new.
    fn active(&self) -> impl Iterator<Item = &Unit> {
        self.round.units.iter().filter(|unit| unit.is_active()).chain(&self.new)
    }

    /// Allocates up to `wanted` rows to the strata, and draws each one's share.
    fn in_strata(&mut self, wanted: usize, placement: Placement, rng: &mut Rng) -> Outcome<()> {
        let (sampler, strata) = (self.round.sampler, self.cohorts.rows());
        let size = |(cohort, rows): (&u32, &Vec<u32>)| StratumSize {
            size: rows.len(),
            sampled: self.active().filter(|unit| unit.cohort == *cohort).count(),
            free: self.free[cohort].iter().filter(|&&row| self.round.can_be_labelled(row)).count(),
        };
        let counts = allocate(&strata.iter().map(size).collect::<Vec<_>>(), wanted);
        let budget = self.active().count() + counts.iter().sum::<usize>();
        let mut fixed = self.round.active_rows();
        for (&cohort, count) in strata.keys().zip(counts).filter(|&(_, count)| count > 0) {
            let free = self.free.entry(cohort).or_default();
            let rows = sampler.place(free, count, &fixed, budget, placement, rng)?;
            let rate = count as f64 / free.len() as f64;
            let probability = (placement != Placement::Spread).then(|| rate * sampler.frame.keep_probability());
            let (taken, first_new): (HashSet<&u32>, _) = (rows.iter().collect(), self.new.len());
            free.retain(|row| !taken.contains(row));
            for &row in &rows {
                let unit = self.unit(row, probability);
                if self.round.can_be_labelled(row) {
                    self.new.push(unit);
                } else {
                    self.substitute(&unit);
                }
            }
            fixed.extend(sampler.frame.rows_of(&self.new[first_new..]));
        }
        Ok(())
    }
}
