//! Turns a sample of segments into a sample of rows.
//!
//! A *segment* is the rows of one unit (a cluster of rows) that arrived in the same round. A row's *size* is how much it
//! counts in a mean. Its *expansion factor* is the number of the pool's rows that it represents.

use std::collections::{HashMap, HashSet};

use fastrand::Rng;

use super::frame::UnitFrame;
use crate::method::design::allocation::Importances;
use crate::method::design::{Design, LastPresence, Membership, SelectedRow, Status};
use crate::method::failure::{Failure, Outcome};
use crate::method::place;
use crate::method::sample::Sample;

/// The index in the frame of a newly chosen row, and its probability once its segment was drawn.
pub(crate) type ChosenRow = (u32, f64);

impl UnitFrame {
    /// The hashes of the segments that have no row to label, given those of the `rows` that cannot be labelled. In a
    /// segment that was drawn before, only the `earlier` selected rows count.
    pub(crate) fn unlabellable_segments(&self, rows: &HashSet<i64>, earlier: &[SelectedRow]) -> HashSet<i64> {
        let mut are_all_listed = HashMap::new();
        for (row, member) in earlier.iter().filter(|row| row.is_active()).filter_map(|row| Some((row, row.membership?)))
        {
            *are_all_listed.entry(member.segment).or_insert(true) &= rows.contains(&row.hash);
        }
        for (members, &segment) in self.members.iter().zip(&self.segments.hashes).filter(|_| !rows.is_empty()) {
            are_all_listed
                .entry(segment)
                .or_insert_with(|| members.iter().all(|&row| rows.contains(&self.rows.hashes[row as usize])));
        }
        are_all_listed.into_iter().filter_map(|(segment, is_listed)| is_listed.then_some(segment)).collect()
    }

    /// Chooses the rows of each of the `new` segments, in proportion to their sizes. The rows that can be labelled also
    /// represent those that cannot.
    pub(crate) fn choose_rows(
        &self,
        new: &[SelectedRow],
        unlabellable: &HashSet<i64>,
        rng: &mut Rng,
    ) -> Vec<ChosenRow> {
        let (size, mut chosen) = (|&row: &u32| self.rows.values[row as usize].size, Vec::new());
        for segment in self.segments.rows_of(new) {
            let all = &self.members[segment as usize];
            let mut rows = all.clone();
            rows.retain(|&row| !unlabellable.contains(&self.rows.hashes[row as usize]));
            let share = rows.iter().map(size).sum::<f64>() / all.iter().map(size).sum::<f64>();
            let limit = self.rule.max_rows.filter(|&limit| limit < rows.len());
            let level =
                limit.map_or(f64::INFINITY, |limit| Importances::new(rows.iter().map(size)).level(limit as f64));
            let probability = |row: &u32| (level * size(row)).min(1.0);
            if limit.is_some() {
                rows = place::random(&rows, &Vec::from_iter(rows.iter().map(probability)), rng);
            }
            chosen.extend(rows.iter().map(|row| (*row, share * probability(row))));
        }
        chosen
    }

    /// The segments of some rows that the user chose, and the rows with the share of their segment that was chosen.
    pub(crate) fn of_given(&self, given: &[u32]) -> (Vec<u32>, Vec<ChosenRow>) {
        let (size, mut sizes, mut segments) =
            (|row: u32| self.rows.values[row as usize].size, HashMap::new(), Vec::new());
        for (&row, segment) in given.iter().map(|row| (row, self.segment_of[*row as usize])) {
            segments.extend((!sizes.contains_key(&segment)).then_some(segment));
            *sizes.entry(segment).or_insert(0.0) += size(row);
        }
        let share = |segment: u32| sizes[&segment] / self.segments.values[segment as usize].size;
        (segments, given.iter().map(|&row| (row, share(self.segment_of[row as usize]))).collect())
    }

    /// The sample of the `earlier` rows followed by the `new` ones, given the weighted sample of their `segments`.
    pub(crate) fn expand(
        &self,
        segments: &Sample,
        earlier: &[SelectedRow],
        new: &[ChosenRow],
        unlabellable: &HashSet<i64>,
    ) -> Outcome<Sample> {
        let drawn = &segments.design.rows;
        let index_of =
            HashMap::<_, _>::from_iter(drawn.iter().zip(0u32..).map(|(segment, index)| (segment.hash, index)));
        let (mut rows, places) =
            (earlier.to_vec(), HashMap::<_, _>::from_iter(earlier.iter().map(|row| row.hash).zip(0..)));
        for &(row, probability) in new {
            let (hash, segment) = (self.rows.hashes[row as usize], self.segment_of[row as usize] as usize);
            let (unit, segment) = (self.units[segment], self.segments.hashes[segment]);
            let membership = Some(Membership { unit, segment, probability, measure_per_size: 1.0, place: 0 });
            let row =
                SelectedRow { hash, round: drawn[index_of[&segment] as usize].round, membership, ..Default::default() };
            // A selected row that moved to another unit can be drawn again there. It is still listed only once.
            match places.get(&hash) {
                Some(&place) => rows[place] = row,
                None => rows.push(row),
            }
        }
        let indices = Vec::from_iter(rows.iter().map(|row| index_of[&row.membership.unwrap_or_default().segment]));
        for (row, &index) in rows.iter_mut().zip(&indices) {
            *row = self.updated(row, &drawn[index as usize], unlabellable);
        }
        self.number_in_pool_order(&mut rows);

        // This is the Horvitz–Thompson estimator within each segment, in which skipped rows pass their weight to the rest.
        let amount = |row: &SelectedRow| row.size / row.membership.unwrap_or_default().probability;
        let mut sums = vec![[0.0; 2]; drawn.len()];
        for (row, &index) in rows.iter().zip(&indices) {
            let [active, all] = &mut sums[index as usize];
            (*active, *all) = (*active + amount(row) * f64::from(row.is_active()), *all + amount(row));
        }
        let weight = |(row, &index): (&SelectedRow, &u32)| {
            let ([active, all], index) = (sums[index as usize], index as usize);
            if row.is_active() {
                segments.weights[index] * (amount(row) / active) * (all / drawn[index].size)
            } else {
                0.0
            }
        };
        let weights = Vec::from_iter(rows.iter().zip(&indices).map(weight));
        let total = Some(weights.iter().sum::<f64>()).filter(|&total| total > 0.0).ok_or(Failure::NoActiveRow)?;

        let listed = self.rows.rows().filter(|&row| unlabellable.contains(&self.rows.hashes[row as usize]));
        let listed = listed.map(|row| self.rows.mass(row)).sum::<f64>() / self.rows.masses().iter().sum::<f64>();
        let design = Design {
            rows,
            frame_rows: self.rows.len,
            pool_rows: self.rows.pool_rows,
            unlabellable_share: segments.design.unlabellable_share.max(listed),
            units: Some(self.counts),
            ..segments.design.clone()
        };
        Ok(segments.rearranged(&indices, design, weights.iter().map(|weight| weight / total).collect()))
    }

    /// A selected row with today's status and size, and with what it inherits from its `segment`.
    fn updated(&self, row: &SelectedRow, segment: &SelectedRow, unlabellable: &HashSet<i64>) -> SelectedRow {
        let (in_pool, within) = (self.rows.row_of(row.hash), row.membership.unwrap_or_default().probability);
        let in_segment =
            in_pool.filter(|&own| self.segments.hashes[self.segment_of[own as usize] as usize] == segment.hash);
        let values = in_segment.map(|own| self.rows.values[own as usize]);
        let is_skipped = [row.status, segment.status].contains(&Status::Skipped) || unlabellable.contains(&row.hash);
        let presence = row.is_active().then_some(LastPresence { expansion: row.expansion, size: row.size });
        let measured = self.segments.row_of(segment.hash).map(|own| self.segments.measure_per_size(own));
        let is_rescored = row.score.is_none() || self.rows.totals.trusted_score().is_some();
        SelectedRow {
            hash: row.hash,
            round: row.round,
            status: match values {
                _ if is_skipped => Status::Skipped,
                Some(_) => Status::Active,
                None => Status::Left,
            },
            size: values.map_or(0.0, |own| own.size),
            probability: segment.probability * within,
            expansion: segment.expansion / within,
            score: segment.score.and(values.filter(|_| is_rescored).map(|own| own.score).or(row.score)),
            last_presence: presence.or(row.last_presence).filter(|_| in_pool.is_none()),
            rewritten_in: row.rewritten_in,
            membership: row
                .membership
                .map(|own| Membership { measure_per_size: measured.unwrap_or(own.measure_per_size), ..own }),
            ..segment.clone()
        }
    }

    /// Gives each selected row that is in the pool its place among those of its unit.
    fn number_in_pool_order(&self, rows: &mut [SelectedRow]) {
        let with_position = |row: &'_ SelectedRow| Some(self.rows.positions[self.rows.row_of(row.hash)? as usize]);
        let mut present =
            Vec::from_iter(rows.iter_mut().filter_map(|row| Some((with_position(row)?, row.membership.as_mut()?))));
        present.sort_unstable_by_key(|(position, member)| (member.unit, *position));
        for unit in present.chunk_by_mut(|a, b| a.1.unit == b.1.unit) {
            unit.iter_mut().zip(0..).for_each(|((_, member), place)| member.place = place);
        }
    }
}
