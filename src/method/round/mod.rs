//! One round of a selection: it keeps the rows of earlier rounds, and adds new ones. A first selection is a round with
//! no earlier rows.
//!
//! The *pool* is the whole table. *Thinning* cuts it down to the *frame*, a random subset from which rows are drawn. A
//! *cohort* is the rows that first appeared in the frame in the same round. A row's *expansion factor* is the number of
//! pool rows that it represents. Its *size* is how much it counts in a mean, and its *group* is its value in the column
//! that the user stratifies by.

pub(crate) mod departures;
mod draw;

use std::collections::HashSet;

use fastrand::Rng;

use self::departures::Departures;
use self::draw::Draw;
pub(crate) use self::draw::DrawnRound;
use super::design::cohorts::Cohorts;
use super::design::frame::{Frame, uniform};
use super::design::{Design, LastPresence, Scheme, SelectedRow, Status};
use super::failure::Outcome;
use super::place::Placement;
use super::sampler::{Rules, Sampler};

/// A round before its draw.
pub(crate) struct Round<'a> {
    earlier: Option<&'a Design>,
    /// The round's number, counted from 1.
    pub(crate) number: i32,
    /// The rows of earlier rounds, each with today's status.
    rows: Vec<SelectedRow>,
    /// The hashes of the rows that the user says cannot be labelled.
    unlabellable: HashSet<i64>,
}

impl<'a> Round<'a> {
    pub(crate) fn new(frame: &Frame, earlier: Option<&'a Design>, unlabellable: HashSet<i64>) -> Self {
        let mut rows = earlier.map_or(Vec::new(), |design| design.rows.clone());
        for row in &mut rows {
            let (index, presence) = (frame.row_of(row.hash), LastPresence { expansion: row.expansion, size: row.size });
            row.last_presence = row.is_active().then_some(presence).or(row.last_presence).filter(|_| index.is_none());
            row.status = match index {
                _ if row.status == Status::Skipped || unlabellable.contains(&row.hash) => Status::Skipped,
                Some(_) => Status::Active,
                None => Status::Left,
            };
        }
        Self { earlier, number: earlier.map_or(0, Design::last_round) + 1, rows, unlabellable }
    }

    /// The earlier rows whose status has changed since the last round.
    fn changed(&self) -> impl Iterator<Item = &SelectedRow> {
        let before = self.earlier.into_iter().flat_map(|design| &design.rows);
        self.rows.iter().zip(before).filter(|(now, then)| now.status != then.status).map(|(now, _)| now)
    }

    /// The indices in the frame of the earlier rows that still count.
    pub(crate) fn active_rows(&self, frame: &Frame) -> Vec<u32> {
        frame.rows_of(self.rows.iter().filter(|row| row.is_active()))
    }

    /// The number of earlier rows that represent others, divided by the number that are `wanted` now.
    pub(crate) fn relative_size(&self, wanted: usize) -> f64 {
        self.rows.iter().filter(|row| row.is_active() && !row.counts_alone).count() as f64 / wanted.max(1) as f64
    }

    /// Whether every row of the frame is selected already.
    pub(crate) fn is_exhausted(&self, frame: &Frame) -> bool {
        frame.rows_of(&self.rows).len() == frame.hashes.len()
    }

    /// Adds up to `wanted` rows, and a substitute for each row that is newly skipped. `stored` has the hash and cohort
    /// of each row in the last round's frame, and of rows that had left the pool by then.
    pub(crate) fn draw(
        mut self,
        sampler: &Sampler,
        stored: &[(i64, u32)],
        wanted: usize,
        rules: &Rules,
        mut rng: Rng,
    ) -> Outcome<DrawnRound> {
        let frame = &sampler.frame;
        let departures =
            self.earlier.map_or_else(Departures::default, |design| Departures::new(design, &self.rows, stored, frame));
        let draws_at_random = wanted > 0 && rules.placement != Placement::Spread;
        let replaces_chosen = draws_at_random && self.earlier.is_some_and(|design| design.scheme == Scheme::Chosen);
        let unused = stored
            .iter()
            .map(|row| row.1)
            .chain(self.rows.iter().map(|row| row.cohort))
            .max()
            .map_or(0, |last| last + 1);
        let set_aside =
            self.set_aside(unused, |row| departures.is_informative || replaces_chosen && row.probability_is_assumed);
        // With no random sample left to build on, the round starts afresh, as if no row had had a chance yet.
        let sampled = self.earlier.filter(|_| self.rows.iter().any(|row| !row.counts_alone));
        self.rows.iter_mut().for_each(|row| update_from_frame(row, frame));
        let is_self_weighting = frame.is_plain && sampled.is_none_or(|design| design.is_self_weighting);
        let mut cohorts = Cohorts::new(sampled.map_or(&[], |_| stored), frame, &self.rows);
        if is_self_weighting {
            cohorts.keep_self_weighting(frame, &mut self.rows);
        }

        let mut draw = Draw::new(sampler, cohorts, self.number, &self.unlabellable, &self.rows);
        let skipped = self.changed().filter(|row| row.status == Status::Skipped && !row.counts_alone);
        let substitutes: Vec<SelectedRow> = skipped.filter_map(|row| draw.substitute(row)).collect();
        let (first_new, mut rows) = (self.rows.len(), [self.rows, substitutes].concat());
        match sampled {
            Some(earlier) if !is_self_weighting => draw.credit_expected_labels(earlier),
            _ => draw.credit_actual_labels(&rows),
        }
        draw.add_rows(&mut rows, wanted, rules, &mut rng)?;

        let new = rows.split_off(first_new);
        let scheme = match rules.placement {
            Placement::Random if !new.is_empty() => Scheme::Random,
            Placement::Spread if !new.is_empty() => Scheme::Chosen,
            _ => Scheme::Balanced,
        };
        let (added, active) = (new.len(), rows.iter().filter(|row| row.is_active()).count());
        rows.extend(sampler.in_labelling_order(new, active + added, rules.placement, &mut rng)?);
        let scheme = sampled.filter(|_| !replaces_chosen).map_or(scheme, |design| design.scheme.max(scheme));
        let mut drawn = draw.finish(rows, added, scheme, is_self_weighting);
        drawn.design.unlabellable_share =
            self.earlier.map_or(0.0, |design| design.unlabellable_share).max(drawn.design.unlabellable_share);
        drawn.design.departure_evidence = departures.evidence;
        Ok(DrawnRound { set_aside, departures, ..drawn })
    }

    /// Makes the earlier rows that pass a test represent only themselves, in this new cohort. Returns how many of them are active.
    fn set_aside(&mut self, cohort: u32, test: impl Fn(&SelectedRow) -> bool) -> usize {
        let mut active = 0;
        for row in self.rows.iter_mut().filter(|row| !row.counts_alone && test(row)) {
            (row.counts_alone, row.cohort, row.expansion, row.keep_probability) = (true, cohort, 1.0, 1.0);
            active += usize::from(row.is_active());
        }
        active
    }

    /// A first round that consists of these rows of the frame, which the user chose. Each is assumed to represent an
    /// equal share of the pool.
    pub(crate) fn of_given(sampler: &Sampler, given: &[u32]) -> DrawnRound {
        let (frame, unlabellable) = (&sampler.frame, HashSet::new());
        let mut draw = Draw::new(sampler, Cohorts::new(&[], frame, &[]), 1, &unlabellable, &[]);
        let probability = given.len() as f64 / frame.pool_rows as f64;
        let row = |&row: &u32| SelectedRow { probability_is_assumed: true, ..draw.new_row(row, 0, probability, 0.0) };
        let rows: Vec<SelectedRow> = given.iter().map(row).collect();
        draw.credit_actual_labels(&rows);
        draw.finish(rows, given.len(), Scheme::Chosen, true)
    }
}

/// Gives an earlier row today's size, group and score, and the expansion factor that it has before this round's draw.
fn update_from_frame(row: &mut SelectedRow, frame: &Frame) {
    let index = frame.row_of(row.hash).map(|index| index as usize);
    (row.size, row.group) = index.map_or((0.0, 0), |index| (frame.values[index].size, frame.values[index].group));
    if row.counts_alone {
        return;
    }
    let Some(index) = index.filter(|_| row.size > 0.0) else {
        // The row has left the pool, or its size is 0. Other such rows are remembered only if thinning would still keep
        // them, which it does for id hashes up to the frame's cutoff. If they come back, this row can represent only the
        // remembered ones, and the lower probability records that.
        row.keep_probability = row.keep_probability.min(uniform(frame.cutoff));
        return;
    };
    // If thinning keeps more rows than before, the frame gains rows that were in the pool all along. No earlier frame
    // held them, so they join the new cohort. That cohort now represents a part of what this row did.
    row.expansion *= (row.keep_probability / frame.keep_probabilities[index]).min(1.0);
    (row.keep_probability, row.learnt_rate) = (frame.keep_probabilities[index], None);
    if frame.totals.trusted_score().is_some() {
        (row.score, row.expected) = (Some(frame.values[index].score), frame.expected.as_ref().map(|all| all[index]));
    }
}
