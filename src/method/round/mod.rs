//! One round of drawing: keeps the earlier units, and adds new ones stratum by stratum. A first selection is a
//! round with no earlier units.

mod earlier;
mod equal;
mod unequal;

use std::collections::{BTreeMap, HashSet};

use fastrand::Rng;

use super::design::cohorts::Cohorts;
use super::design::{Design, Scheme, Status, Stratum, Unit};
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
    pub(crate) fn draw(mut self, stored: &[(i64, u32)], wanted: usize, rules: &Rules, mut rng: Rng) -> Outcome<Drawn> {
        let frame = &self.sampler.frame;
        let (cohorts, strata, new) = match &frame.auxiliary {
            None => {
                let cohorts = Cohorts::carry(stored, frame, &mut self.units);
                let new = equal::draw(&self, &cohorts, wanted, rules, &mut rng)?;
                let strata = cohorts.strata(frame);
                (cohorts, strata, new)
            }
            Some(auxiliary) => unequal::draw(&mut self, auxiliary, stored, wanted, rules, &mut rng)?,
        };
        let scheme = match rules.placement {
            Placement::Random if !new.is_empty() => Scheme::Random,
            Placement::Spread if !new.is_empty() => Scheme::Chosen,
            _ => Scheme::Balanced,
        };
        let new = if rules.placement == Placement::Heat { self.in_spread_order(new, &mut rng)? } else { new };
        Ok(self.finish(cohorts, strata, new, scheme))
    }

    /// Takes the rows with these hashes, which were chosen some other way.
    pub(crate) fn of_given(sampler: &'a Sampler, hashes: &[i64]) -> Drawn {
        let unit = |&hash: &i64| Unit {
            hash,
            round: 1,
            status: Status::Active,
            cohort: 0,
            probability: None,
            expansion: None,
        };
        let cohorts = Cohorts::carry(&[], &sampler.frame, &mut []);
        let strata = cohorts.strata(&sampler.frame);
        Self::new(sampler, None, HashSet::new()).finish(
            cohorts,
            strata,
            hashes.iter().map(unit).collect(),
            Scheme::Chosen,
        )
    }

    fn newly_skipped(&self) -> impl Iterator<Item = &Unit> {
        self.changed().filter(|unit| unit.status == Status::Skipped)
    }

    fn taken_rows(&self) -> HashSet<u32> {
        self.sampler.frame.rows_of(&self.units).into_iter().collect()
    }

    fn can_be_labelled(&self, row: u32) -> bool {
        !self.unlabellable.contains(&self.sampler.frame.hashes[row as usize])
    }

    /// The one of `rows` that can be labelled and lies nearest to a unit.
    fn nearest_labellable(&self, unit: &Unit, rows: impl Iterator<Item = u32>) -> Option<u32> {
        let points = &self.sampler.geometry.points;
        let point = points.row(self.sampler.frame.row_of(unit.hash)?);
        let rows: Vec<u32> = rows.filter(|&row| self.can_be_labelled(row)).collect();
        let panels = Panels::new(points.dims(), points.views(&rows).into_iter());
        rows.get(closest(&[point], &panels, 1)[0].row as usize).copied()
    }

    /// The new units, so ordered that labelling may stop anywhere. Those that were certain come first.
    fn in_spread_order(&self, new: Vec<Unit>, rng: &mut Rng) -> Outcome<Vec<Unit>> {
        let (sampler, budget) = (self.sampler, self.active_rows().len() + new.len());
        if new.is_empty() || budget >= sampler.frame.frame_rows {
            return Ok(new);
        }
        let rows = sampler.frame.rows_of(&new);
        let mut order = place::order(&*sampler.kernels(budget)?, &rows, rng, &sampler.cancel)?;
        let units: BTreeMap<u32, Unit> = rows.into_iter().zip(new).collect();
        order.sort_by_key(|row| !units[row].expansion.is_some_and(|expansion| expansion.is_certain()));
        Ok(order.iter().map(|row| units[row].clone()).collect())
    }

    fn finish(self, cohorts: Cohorts, strata: Vec<Stratum>, new: Vec<Unit>, scheme: Scheme) -> Drawn {
        let (frame, count) = (&self.sampler.frame, new.len());
        let masses = frame.masses();
        let unlabellable = (0..).zip(&masses).filter(|&(row, _)| !self.can_be_labelled(row));
        let unlabellable_share = unlabellable.fold(0.0, |sum, (_, mass)| sum + mass) / masses.iter().sum::<f64>();
        let design = Design {
            unlabellable_share: self.earlier.map_or(0.0, |design| design.unlabellable_share).max(unlabellable_share),
            units: [self.units, new].concat(),
            strata,
            totals: frame.auxiliary.as_ref().map(|auxiliary| auxiliary.totals.clone()),
            frame_rows: frame.frame_rows,
            pool_rows: frame.pool_rows,
            scheme: self.earlier.map_or(scheme, |design| design.scheme.max(scheme)),
        };
        Drawn { design, cohorts, new: count }
    }
}
