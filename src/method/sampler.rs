//! A frame with its geometry, on which any number of sets can be placed, weighed and bounded.

use std::sync::{Arc, Mutex};

use fastrand::Rng;

use super::design::frame::Frame;
use super::failure::{Cancel, Failure, Outcome};
use super::graph::walk::Walk;
use super::kernel::{Geometry, Kernels};
use super::place::{self, Placement};
use super::prediction::Prediction;
use super::smooth::{Smooth, Smoothness, Spectra};
use super::weigh::bound::Bound;
use super::weigh::{Calibration, Solution, Weights, balanced, paper};

/// How to draw and weigh.
#[derive(Clone, Copy)]
pub(crate) struct Rules {
    pub(crate) placement: Placement,
    pub(crate) weights: Weights,
    pub(crate) smoothness: Smoothness,
}

impl Rules {
    /// Whether the weight rule can take this many rows.
    pub(crate) fn check_size(&self, rows: usize) -> Outcome<()> {
        if self.weights.is_the_papers() && rows > paper::MOST_ROWS { Err(Failure::TooManyForDenseRule) } else { Ok(()) }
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
    pub(crate) fn new(frame: Arc<Frame>, geometry: Geometry, cancel: Cancel) -> Self {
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
            Placement::Spread => place::spread(&self.geometry.graph, rows, count, fixed, rng, &self.cancel),
            Placement::Random => Ok(place::random(rows, count, rng)),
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
                paper::by_heat(&walk, &calibration, steps, cancel)
            }
            Weights::Eigen => {
                let (spectrum, smooth) = self.smooth().span(rules.smoothness, count)?;
                paper::by_eigenvectors(spectrum.vectors.subcols(0, smooth), &calibration, cancel)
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
