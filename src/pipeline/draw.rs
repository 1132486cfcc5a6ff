//! A round's new rows: a share for each cohort, and a stand-in for each row that cannot be labelled.

use std::collections::{BTreeMap, HashSet};

use fastrand::Rng;

use super::graph::Graph;
use crate::method::design::cohorts::{Cohorts, StratumSize, allocate};
use crate::method::graph::neighbours::closest;
use crate::method::math::Panels;
use crate::pipeline::options::Options;

/// The state of a round's draw.
pub(super) struct Draw<'a> {
    pub(super) graph: &'a Graph<'a>,
    pub(super) options: &'a Options,
    /// Each cohort's rows that are not yet in the selection.
    pub(super) free: BTreeMap<u32, Vec<u32>>,
    /// Hashes of rows that cannot be labelled.
    pub(super) unlabellable: HashSet<i64>,
    pub(super) rng: Rng,
}

impl Draw<'_> {
    fn is_unlabellable(&self, row: u32) -> bool {
        self.unlabellable.contains(&self.graph.thinned.frame.hashes[row as usize])
    }

    /// Takes the free row of `cohort` that is nearest to `row` and can be labelled.
    pub(super) fn replace(&mut self, row: u32, cohort: u32) -> Option<u32> {
        let points = &self.graph.geometry.points;
        let rows: Vec<u32> =
            self.free.get(&cohort)?.iter().copied().filter(|&row| !self.is_unlabellable(row)).collect();
        let nearest =
            closest(&[points.row(row)], &Panels::new(points.dims(), rows.iter().map(|&row| points.row(row))), 1)[0];
        let found = *rows.get(nearest.row as usize)?;
        self.free.get_mut(&cohort)?.retain(|&row| row != found);
        Some(found)
    }

    /// Up to `wanted` new rows. `held` has the cohort of each row that will carry weight already.
    pub(super) fn cohorts(&mut self, cohorts: &Cohorts, held: &[u32], fixed: &[u32], wanted: usize) -> Vec<u32> {
        let sizes = cohorts.rows();
        let claim = |(cohort, free): (&u32, &Vec<u32>)| StratumSize {
            size: sizes[cohort].len(),
            labelled: held.iter().filter(|&own| own == cohort).count(),
            free: free.iter().filter(|&&row| !self.is_unlabellable(row)).count(),
        };
        let shares = allocate(&self.free.iter().map(claim).collect::<Vec<_>>(), wanted);
        let (total, mut new) = (held.len() + shares.iter().sum::<usize>(), Vec::new());
        for (&cohort, share) in sizes.keys().zip(shares).filter(|(_, share)| *share > 0) {
            let drawn = self.graph.draw(
                &self.free[&cohort],
                share,
                &[fixed, &new].concat(),
                total,
                self.options,
                &mut self.rng,
            );
            let taken: HashSet<u32> = drawn.iter().copied().collect();
            self.free.entry(cohort).or_default().retain(|row| !taken.contains(row));
            new.extend(
                drawn
                    .into_iter()
                    .filter_map(|row| if self.is_unlabellable(row) { self.replace(row, cohort) } else { Some(row) }),
            );
        }
        new
    }
}
