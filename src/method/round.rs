//! One round of drawing: keeps the earlier units, and adds new ones stratum by stratum. A first selection is a
//! round with no earlier units.

use std::collections::{BTreeMap, HashSet};

use fastrand::Rng;

use super::design::cohorts::{Cohorts, StratumSize, allocate};
use super::design::{Design, Scheme, Status, Unit};
use super::failure::Outcome;
use super::graph::neighbours::closest;
use super::math::Panels;
use super::place::{self, Placement};
use super::sampler::{Rules, Sampler};

/// A round before its draw.
pub(crate) struct Round<'a> {
    sampler: &'a Sampler,
    earlier: Option<&'a Design>,
    pub(crate) number: i32,
    /// The earlier units, each with today's status.
    pub(crate) units: Vec<Unit>,
    /// Hashes of rows that cannot be labelled.
    unlabellable: HashSet<i64>,
}

/// A round after its draw.
pub(crate) struct Drawn {
    pub(crate) design: Design,
    pub(crate) cohorts: Cohorts,
    /// How many of the units are new. They come last.
    pub(crate) new: usize,
}

impl<'a> Round<'a> {
    pub(crate) fn new(sampler: &'a Sampler, earlier: Option<&'a Design>, unlabellable: HashSet<i64>) -> Self {
        let mut units = earlier.map_or(Vec::new(), |design| design.units.clone());
        for unit in &mut units {
            unit.status = if unit.status == Status::Skipped || unlabellable.contains(&unit.hash) {
                Status::Skipped
            } else if sampler.frame.row_of(unit.hash).is_some() {
                Status::Active
            } else {
                Status::Left
            };
        }
        Self { sampler, earlier, number: earlier.map_or(0, Design::last_round) + 1, units, unlabellable }
    }

    /// The earlier units whose status has changed.
    pub(crate) fn changed(&self) -> impl Iterator<Item = &Unit> {
        let before = self.earlier.into_iter().flat_map(|design| &design.units);
        self.units.iter().zip(before).filter(|(now, then)| now.status != then.status).map(|(now, _)| now)
    }

    /// The rows of the earlier units that still count.
    pub(crate) fn active_rows(&self) -> Vec<u32> {
        self.sampler.frame.rows_of(self.units.iter().filter(|unit| unit.is_active()))
    }

    /// Whether no row is left to draw.
    pub(crate) fn is_exhausted(&self) -> bool {
        self.sampler.frame.rows_of(&self.units).len() == self.sampler.frame.hashes.len()
    }

    /// Adds up to `wanted` units, and a substitute for each that is newly skipped. `stored` has the cohort of each
    /// row that the last round saw.
    pub(crate) fn draw(mut self, stored: &[(i64, u32)], wanted: usize, rules: &Rules, rng: Rng) -> Outcome<Drawn> {
        let cohorts = Cohorts::carry(stored, &self.sampler.frame, &mut self.units);
        let mut draw = Draw::new(&self, &cohorts, rules, rng);
        for unit in self.changed().filter(|unit| unit.status == Status::Skipped) {
            draw.substitute(unit);
        }
        draw.in_strata(wanted)?;
        let new = draw.in_spread_order()?;
        let scheme = match rules.placement {
            Placement::Random if !new.is_empty() => Scheme::Random,
            Placement::Spread if !new.is_empty() => Scheme::Chosen,
            _ => Scheme::Balanced,
        };
        Ok(self.finish(cohorts, new, scheme))
    }

    /// Takes the rows with these hashes, which were chosen some other way.
    pub(crate) fn of_given(sampler: &'a Sampler, hashes: &[i64]) -> Drawn {
        let unit = |&hash: &i64| Unit { hash, round: 1, status: Status::Active, cohort: 0, probability: None };
        let cohorts = Cohorts::carry(&[], &sampler.frame, &mut []);
        Self::new(sampler, None, HashSet::new()).finish(cohorts, hashes.iter().map(unit).collect(), Scheme::Chosen)
    }

    fn finish(self, cohorts: Cohorts, new: Vec<Unit>, scheme: Scheme) -> Drawn {
        let (frame, count) = (&self.sampler.frame, new.len());
        let design = Design {
            units: [self.units, new].concat(),
            strata: cohorts.strata(frame),
            frame_rows: frame.frame_rows,
            pool_rows: frame.pool_rows,
            scheme: self.earlier.map_or(scheme, |design| design.scheme.max(scheme)),
        };
        Drawn { design, cohorts, new: count }
    }
}

/// The state of a round's draw.
struct Draw<'a> {
    round: &'a Round<'a>,
    cohorts: &'a Cohorts,
    rules: &'a Rules,
    /// Each cohort's rows that are not yet selected.
    free: BTreeMap<u32, Vec<u32>>,
    new: Vec<Unit>,
    rng: Rng,
}

impl<'a> Draw<'a> {
    fn new(round: &'a Round<'a>, cohorts: &'a Cohorts, rules: &'a Rules, rng: Rng) -> Self {
        let taken: HashSet<u32> = round.sampler.frame.rows_of(&round.units).into_iter().collect();
        let mut free = cohorts.rows();
        free.values_mut().for_each(|rows| rows.retain(|row| !taken.contains(row)));
        Self { round, cohorts, rules, free, new: Vec::new(), rng }
    }

    fn can_be_labelled(&self, row: u32) -> bool {
        !self.round.unlabellable.contains(&self.round.sampler.frame.hashes[row as usize])
    }

    fn unit(&self, row: u32, probability: Option<f64>) -> Unit {
        let (hash, cohort) = (self.round.sampler.frame.hashes[row as usize], self.cohorts.of_row[row as usize]);
        Unit { hash, round: self.round.number, status: Status::Active, cohort, probability }
    }

    /// Takes the nearest free row of the unit's cohort in its place, with its probability, if there is one.
    fn substitute(&mut self, unit: &Unit) -> Option<()> {
        let Sampler { frame, geometry, .. } = self.round.sampler;
        let point = geometry.points.row(frame.row_of(unit.hash)?);
        let rows: Vec<u32> =
            self.free.get(&unit.cohort)?.iter().copied().filter(|&row| self.can_be_labelled(row)).collect();
        let panels = Panels::new(point.len(), geometry.points.views(&rows).into_iter());
        let nearest = *rows.get(closest(&[point], &panels, 1)[0].row as usize)?;
        self.free.get_mut(&unit.cohort)?.retain(|&row| row != nearest);
        self.new.push(self.unit(nearest, unit.probability));
        Some(())
    }

    /// The active units, earlier and new.
    fn active(&self) -> impl Iterator<Item = &Unit> {
        self.round.units.iter().filter(|unit| unit.is_active()).chain(&self.new)
    }

    /// Allocates up to `wanted` rows to the strata, and draws each one's share.
    fn in_strata(&mut self, wanted: usize) -> Outcome<()> {
        let (sampler, strata) = (self.round.sampler, self.cohorts.rows());
        let size = |(cohort, rows): (&u32, &Vec<u32>)| StratumSize {
            size: rows.len(),
            sampled: self.active().filter(|unit| unit.cohort == *cohort).count(),
            free: self.free[cohort].iter().filter(|&&row| self.can_be_labelled(row)).count(),
        };
        let counts = allocate(&strata.iter().map(size).collect::<Vec<_>>(), wanted);
        let budget = self.active().count() + counts.iter().sum::<usize>();
        let (placement, mut fixed) = (self.rules.placement, self.round.active_rows());
        for (&cohort, count) in strata.keys().zip(counts).filter(|&(_, count)| count > 0) {
            let free = self.free.entry(cohort).or_default();
            let rows = sampler.place(free, count, &fixed, budget, placement, &mut self.rng)?;
            let rate = count as f64 / free.len() as f64;
            let probability = (placement != Placement::Spread).then(|| rate * sampler.frame.keep_probability());
            let (taken, first_new): (HashSet<&u32>, _) = (rows.iter().collect(), self.new.len());
            free.retain(|row| !taken.contains(row));
            for &row in &rows {
                let unit = self.unit(row, probability);
                if self.can_be_labelled(row) {
                    self.new.push(unit);
                } else {
                    self.substitute(&unit);
                }
            }
            fixed.extend(sampler.frame.rows_of(&self.new[first_new..]));
        }
        Ok(())
    }

    /// The new units, so ordered that labelling may stop anywhere.
    fn in_spread_order(mut self) -> Outcome<Vec<Unit>> {
        let (sampler, budget) = (self.round.sampler, self.active().count());
        if self.rules.placement != Placement::Heat || self.new.is_empty() || budget >= sampler.frame.frame_rows {
            return Ok(self.new);
        }
        let rows = sampler.frame.rows_of(&self.new);
        let order = place::order(&*sampler.kernels(budget)?, &rows, &mut self.rng, &sampler.cancel)?;
        let units: BTreeMap<u32, Unit> = rows.into_iter().zip(self.new).collect();
        Ok(order.iter().map(|row| units[row].clone()).collect())
    }
}
