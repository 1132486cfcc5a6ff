//! A frame with its geometry, on which any number of sets can be placed, weighed and bounded.

use std::sync::{Arc, Mutex};

use fastrand::Rng;

use super::design::allocation::{self, Free};
use super::design::frame::Frame;
use super::failure::{Cancel, Failure, Outcome};
use super::graph::walk::Walk;
use super::kernel::{Geometry, Kernels};
use super::paper::smooth::{Smooth, Smoothness, Spectra};
use super::paper::{self, bound::Bound};
use super::place::{self, Placement};
use super::prediction::{Prediction, ranks};
use super::weigh::{Calibration, Solution, Weights, balanced};

/// A prediction is ranked by the probabilities at this budget. They matter only through the rows that are certain.
const USUAL_BUDGET: f64 = 100.0;

/// How to draw and weigh.
#[derive(Clone, Copy)]
pub(crate) struct Rules {
    pub(crate) placement: Placement,
    pub(crate) weights: Weights,
    pub(crate) smoothness: Smoothness,
    /// On a frame for unequal probabilities: the rows that each group must get. With `None`, probabilities are
    /// equal after all, as in the sample that a backtest compares with.
    pub(crate) group_min: Option<usize>,
}

impl Rules {
    /// Whether the weight rule can take this many rows.
    pub(crate) fn check_size(&self, rows: usize) -> Outcome<()> {
        if self.weights.is_the_papers() && rows > paper::weights::MOST_ROWS {
            Err(Failure::TooManyForDenseRule)
        } else {
            Ok(())
        }
    }

    fn uses_eigenvectors(&self) -> bool {
        self.weights == Weights::Eigen || self.smoothness.lambda.is_some() || self.smoothness.eigenvectors.is_some()
    }

    /// Whether one of the paper's rules or settings is in use, so that its bounds are of interest.
    pub(crate) fn wants_bound(&self) -> bool {
        self.weights.is_the_papers() || self.smoothness.steps.is_some() || self.uses_eigenvectors()
    }
}

pub(crate) struct Sampler {
    pub(crate) frame: Arc<Frame>,
    pub(crate) geometry: Geometry,
    pub(crate) cancel: Cancel,
    /// The kernels for the budget that was last used.
    kernels: Mutex<Option<(usize, Arc<Kernels>)>>,
    spectra: Spectra,
}

impl Sampler {
    pub(crate) fn new(frame: Arc<Frame>, mut geometry: Geometry, cancel: Cancel) -> Self {
        if let (Some(auxiliary), Some(prediction)) = (&frame.auxiliary, &mut geometry.prediction) {
            let free = |row: u32| Free { importance: auxiliary.importance(row), stratum_level: 0.0 };
            let rows: Vec<Free> = (0..frame.frame_rows as u32).map(free).collect();
            let level = allocation::level(&rows, USUAL_BUDGET);
            prediction.ranks =
                Some(ranks(&prediction.values, &rows.iter().map(|row| row.probability(level)).collect::<Vec<_>>()));
        }
        Self { frame, geometry, cancel, kernels: Mutex::default(), spectra: Spectra::default() }
    }

    pub(super) fn kernels(&self, budget: usize) -> Outcome<Arc<Kernels>> {
        // No lock is held during parallel work, which could steal a task that wants the same lock.
        let held = self.kernels.lock().expect("no holder panics").clone();
        if let Some((_, kernels)) = held.filter(|held| held.0 == budget) {
            return Ok(kernels);
        }
        let kernels = Arc::new(Kernels::new(&self.geometry, budget, &self.cancel)?);
        *self.kernels.lock().expect("no holder panics") = Some((budget, kernels.clone()));
        Ok(kernels)
    }

    pub(crate) fn smooth(&self) -> Smooth<'_> {
        Smooth { graph: &self.geometry.graph, spectra: &self.spectra, cancel: &self.cancel }
    }

    /// `count` of `rows`, towards a selection of `budget` rows that already holds `fixed`.
    pub(crate) fn place(
        &self,
        rows: &[u32],
        count: usize,
        fixed: &[u32],
        budget: usize,
        placement: Placement,
        rng: &mut Rng,
    ) -> Outcome<Vec<u32>> {
        match placement {
            _ if count == 0 || count == rows.len() => Ok(place::random(rows, count, rng)),
            Placement::Heat => place::heat(&*self.kernels(budget)?, rows, count, rng, &self.cancel),
            Placement::Spread => paper::placement::spread(&self.geometry.graph, rows, count, fixed, rng, &self.cancel),
            Placement::Random => Ok(place::random(rows, count, rng)),
        }
    }

    /// `count` of `rows`, each with its own probability, towards a selection of `budget` rows.
    pub(super) fn place_unequal(
        &self,
        rows: &[u32],
        probabilities: &[f64],
        count: usize,
        budget: usize,
        placement: Placement,
        rng: &mut Rng,
    ) -> Outcome<Vec<u32>> {
        match placement {
            _ if count == 0 || count == rows.len() => Ok(place::random(rows, count, rng)),
            Placement::Heat => {
                place::unequal::heat(&*self.kernels(budget)?, rows, probabilities, count, rng, &self.cancel)
            }
            _ => Ok(place::unequal::random(rows, probabilities, count, rng)),
        }
    }

    pub(crate) fn weigh(&self, mut calibration: Calibration, rules: &Rules) -> Outcome<Solution> {
        let (count, cancel) = (calibration.rows.len(), &self.cancel);
        if rules.weights == Weights::Uniform || count == self.geometry.graph.len() {
            return Ok(Solution { weights: calibration.uniform(), converged: true });
        }
        rules.check_size(count)?;
        let scores = self.geometry.prediction.as_ref().map(Prediction::standardised);
        calibration.scores = scores.map(|scores| calibration.rows.iter().map(|&row| scores[row as usize]).collect());
        match rules.weights {
            Weights::Paper => {
                let walk = Walk::new(&self.geometry.graph);
                let steps = rules.smoothness.steps_for(&walk, &calibration.rows, cancel)?;
                paper::weights::by_heat(&walk, &calibration, steps, cancel)
            }
            Weights::Eigen => {
                let (spectrum, smooth) = self.smooth().span(rules.smoothness, count)?;
                paper::weights::by_eigenvectors(spectrum.vectors.subcols(0, smooth), &calibration, cancel)
            }
            _ => balanced(&*self.kernels(count)?, &calibration, cancel),
        }
    }

    /// What the paper proves about these rows at these weights.
    pub(crate) fn bound(&self, rows: &[u32], weights: &[f64], rules: &Rules) -> Outcome<Bound> {
        match rules.uses_eigenvectors() {
            true => self.smooth().bounds(rows, weights, rules.smoothness),
            false => self.smooth().energy(rows, weights, rules.smoothness),
        }
    }
}
