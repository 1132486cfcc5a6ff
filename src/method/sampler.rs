//! The rows that can be drawn, together with their graph. Any number of samples can be drawn from them, as a backtest
//! does.
//!
//! The *pool* is the population of rows that is sampled. The *frame* is the random subset of the pool that is held in
//! memory, and from which rows are drawn. The *budget* is the number of rows to select. A row is *certain* if its
//! inclusion probability is 1. An *auxiliary column* is a number that is known for every row, such as a model's output.
//! The *kernel* is the similarity between two rows by which a sample is spread out and weighted. "The paper" is
//! Linderman and Steinerberger's *Numerical Integration on Graphs*.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use fastrand::Rng;

use super::auxiliary::{AuxiliaryColumn, ranks};
use super::design::SelectedRow;
use super::design::allocation::Importances;
use super::design::frame::Frame;
use super::failure::{Cancel, Failure, Outcome};
use super::graph::neighbours::closest;
use super::kernel::{Geometry, Kernels};
use super::math::Panels;
use super::paper;
use super::paper::bound::Bound;
use super::paper::smooth::{Smooth, Smoothness, Spectra};
use super::place::{self, Placement};
use super::strata::strata;
use super::weigh::Weights;

/// Auxiliary columns are ranked under the inclusion probabilities at this budget. The budget affects the ranks only
/// through the rows that become certain, so one typical value serves for all.
const TYPICAL_BUDGET: f64 = 100.0;

/// How to draw rows and assign their weights.
#[derive(Clone, Copy)]
pub(crate) struct Rules {
    pub(crate) placement: Placement,
    pub(crate) weights: Weights,
    pub(crate) smoothness: Smoothness,
    /// Each group gets at least this many rows, or all that it has.
    pub(crate) group_min: usize,
}

impl Rules {
    /// Fails if the weight rule cannot handle this many rows.
    pub(crate) fn check_size(&self, rows: usize) -> Outcome<()> {
        let is_too_large = self.weights.is_from_the_paper() && rows > paper::weights::MAX_ROWS;
        if is_too_large { Err(Failure::TooManyForDenseRule) } else { Ok(()) }
    }

    fn uses_eigenvectors(&self) -> bool {
        self.weights == Weights::Eigen || self.smoothness.lambda.is_some() || self.smoothness.eigenvectors.is_some()
    }

    /// Whether one of the paper's weight rules or settings is in use, so that the user will want the paper's bounds.
    pub(crate) fn wants_bound(&self) -> bool {
        self.weights.is_from_the_paper() || self.smoothness.steps.is_some() || self.uses_eigenvectors()
    }
}

pub(crate) struct Sampler {
    pub(crate) frame: Arc<Frame>,
    pub(crate) geometry: Arc<Geometry>,
    /// The columns that the weights are calibrated to, with a value for each row of the frame.
    pub(crate) auxiliary: Vec<AuxiliaryColumn>,
    pub(crate) cancel: Cancel,
    /// Whether rows with a large value in the user's size column are drawn more often. This is false for the simple
    /// random sample that a backtest compares with.
    favours_large_rows: bool,
    /// The kernels for the budget that was last used.
    kernels: Mutex<Option<(usize, Arc<Kernels>)>>,
    spectra: Spectra,
}

impl Sampler {
    /// The `geometry` gets its auxiliary values here.
    pub(crate) fn new(
        frame: Arc<Frame>,
        mut geometry: Geometry,
        auxiliary: Vec<AuxiliaryColumn>,
        cancel: Cancel,
    ) -> Self {
        let frame = frame.smoothed(geometry.finer.as_ref().unwrap_or(&geometry.graph));
        // Where some rows are oversampled, the kernel compares ranks weighted by probability. Each part of the column's
        // range then gets as much of the kernel's attention as it gets selected rows. A learnt prediction is calibrated, so the
        // label follows its values more closely than its ranks.
        let for_kernel = |column: &AuxiliaryColumn| {
            if frame.is_plain || frame.rates.is_some() {
                return column.standardised();
            }
            let level = Importances::new(frame.rows().map(|row| frame.importance(row))).level(TYPICAL_BUDGET);
            ranks(&column.values, &Vec::from_iter(frame.rows().map(|row| (level * frame.importance(row)).min(1.0))))
        };
        geometry.auxiliary = auxiliary.iter().map(for_kernel).collect();
        let (kernels, spectra) = Default::default();
        Self { frame, geometry: Arc::new(geometry), auxiliary, cancel, favours_large_rows: true, kernels, spectra }
    }

    /// A sampler on the same rows that gives every row of the pool the same probability.
    pub(crate) fn with_equal_probabilities(&self) -> Self {
        let (geometry, auxiliary, cancel) = (self.geometry.clone(), self.auxiliary.clone(), self.cancel.clone());
        let (frame, (kernels, spectra)) = (Arc::new(self.frame.without_score_or_groups()), Default::default());
        Self { frame, geometry, auxiliary, cancel, favours_large_rows: false, kernels, spectra }
    }

    /// The same, with strata that suit this budget as its groups.
    pub(crate) fn stratified(&self, budget: usize) -> Self {
        let equal = self.with_equal_probabilities();
        let strata = strata(&self.frame, self.auxiliary.first(), &self.geometry.points, budget);
        Self { frame: Arc::new(Frame::clone(&equal.frame).with_groups(&strata)), ..equal }
    }

    /// The number to which a frame row's probability of being drawn is proportional.
    pub(super) fn importance(&self, row: u32) -> f64 {
        if self.favours_large_rows {
            self.frame.importance(row)
        } else {
            self.frame.keep_probabilities[row as usize].recip()
        }
    }

    /// The kernels, one for each part of the feature space, tuned for a sample of `budget` rows.
    pub(super) fn kernels(&self, budget: usize) -> Outcome<Arc<Kernels>> {
        // The lock is not held while the kernels are built: rayon could run another task that needs it on this thread.
        let held = self.kernels.lock().expect("lock poisoned").clone();
        if let Some((_, kernels)) = held.filter(|held| held.0 == budget) {
            return Ok(kernels);
        }
        let kernels = Arc::new(Kernels::new(&self.geometry, budget, &self.cancel)?);
        *self.kernels.lock().expect("lock poisoned") = Some((budget, kernels.clone()));
        Ok(kernels)
    }

    pub(crate) fn smooth(&self) -> Smooth<'_> {
        Smooth { graph: &self.geometry.graph, spectra: &self.spectra, cancel: &self.cancel }
    }

    /// Draws from `rows` with these probabilities, whose sum is a whole number: that many rows are returned. They
    /// join the rows that are `selected` already, in a selection that will have `budget` rows.
    pub(crate) fn place(
        &self,
        rows: &[u32],
        probabilities: &[f64],
        selected: &[u32],
        budget: usize,
        placement: Placement,
        rng: &mut Rng,
    ) -> Outcome<Vec<u32>> {
        let (count, graph) = (probabilities.iter().sum::<f64>().round() as usize, &self.geometry.graph);
        match placement {
            Placement::Heat if count < rows.len() => {
                place::heat(&*self.kernels(budget)?, rows, probabilities, rng, &self.cancel)
            }
            Placement::Spread if count < rows.len() => {
                paper::placement::spread(graph, rows, count, selected, rng, &self.cancel)
            }
            _ => Ok(place::random(rows, probabilities, rng)),
        }
    }

    /// The one of `rows` whose features are nearest to those of `row`.
    pub(super) fn nearest(&self, row: u32, rows: &[u32]) -> Option<u32> {
        let points = &self.geometry.points;
        let panels = Panels::new(points.dims(), points.views(rows).into_iter());
        rows.get(closest(&[points.row(row)], &panels, 1)[0].row as usize).copied()
    }

    /// Orders the newly drawn rows so that labelling can stop anywhere: certain rows come first, and any first part of
    /// the others resembles the whole.
    pub(super) fn in_labelling_order(
        &self,
        mut new: Vec<SelectedRow>,
        budget: usize,
        placement: Placement,
        rng: &mut Rng,
    ) -> Outcome<Vec<SelectedRow>> {
        if placement == Placement::Heat && !new.is_empty() && budget < self.frame.len {
            let rows = self.frame.rows_of(&new);
            let order = place::spread_order(&*self.kernels(budget)?, &rows, rng, &self.cancel)?;
            let by_row: BTreeMap<u32, SelectedRow> = rows.into_iter().zip(new).collect();
            new = order.iter().map(|row| by_row[row].clone()).collect();
        } else {
            rng.shuffle(&mut new);
        }
        new.sort_by_key(|row| !row.is_certain());
        Ok(new)
    }

    /// The paper's bounds on the error of a weighted mean over these rows.
    pub(crate) fn bound(&self, rows: &[u32], weights: &[f64], rules: &Rules) -> Outcome<Bound> {
        match rules.uses_eigenvectors() {
            true => self.smooth().bounds(rows, weights, rules.smoothness),
            false => self.smooth().energy(rows, weights, rules.smoothness),
        }
    }
}
