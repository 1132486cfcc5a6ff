//! A pool's graph, built once, on which any number of sets can be placed, weighed and bounded.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use fastrand::Rng;

use super::thinned::{ThinnedPool, resolve};
use crate::error::{Error, Result};
use crate::io::pool::Pool;
use crate::io::pool::ids;
use crate::io::pool::thin::Thinning;
use crate::limits;
use crate::method::graph::eigen::{DENSE_VERTICES, SAME, Spectrum};
use crate::method::graph::walk::{Block, MOST_STEPS, Walk};
use crate::method::kernel::{Geometry, Kernels};
use crate::method::math::generator;
use crate::method::place;
use crate::method::place::Placement;
use crate::method::weigh::Weights;
use crate::method::weigh::bound::Bound;
use crate::method::weigh::{Calibration, balanced, bound, paper};
use crate::pipeline::options::Options;
use crate::words::count;

/// A pool's graph, for experiments that draw many sets from it. [`select`](crate::select) is the way
/// to make one selection. Vertices are numbered from 0, in the order of [`Graph::ids`].
pub struct Graph<'a> {
    pub(crate) thinned: ThinnedPool<'a>,
    pub(crate) geometry: Geometry,
    /// The kernels for the budget that was last used.
    kernels: Mutex<Option<(usize, Arc<Kernels>)>>,
    spectra: Mutex<HashMap<usize, Arc<Spectrum>>>,
}

impl<'a> Graph<'a> {
    /// Reads the pool and builds its graph. `GraphRows::Auto` means 200,000 rows here.
    pub fn build(pool: &'a Pool, options: &Options) -> Result<Self> {
        Self::for_budget(pool, options, 1, None)
    }

    pub(crate) fn for_budget(pool: &'a Pool, options: &Options, budget: usize, label: Option<&str>) -> Result<Self> {
        let thinning = Thinning::new(options.check_for(budget)?);
        Self::of_thinned(ThinnedPool::new(pool, resolve(pool, options, label)?, options, thinning)?, options)
    }

    pub(super) fn of_thinned(mut thinned: ThinnedPool<'a>, options: &Options) -> Result<Self> {
        Ok(Self { geometry: thinned.geometry(options)?, thinned, kernels: Mutex::default(), spectra: Mutex::default() })
    }

    /// Each vertex's id, as text.
    pub fn ids(&self) -> Result<Vec<String>> {
        let (_, column) = self.thinned.ids.fetch(&self.thinned.frame.positions)?;
        Ok(ids::texts(&column)?.into_iter().flatten().collect())
    }

    /// Chooses `budget` vertices, by the placement and seed of `options`.
    pub fn place(&self, budget: usize, options: &Options) -> Result<Vec<usize>> {
        limits::check("the budget", budget, 1, self.geometry.frame_rows.min(limits::BUDGET))?;
        let rows =
            self.draw(&self.geometry.points.all(), budget, &[], budget, options, &mut generator(&[options.seed, 1]));
        Ok(rows.into_iter().map(|row| row as usize).collect())
    }

    /// Weights for these vertices, by the rule of `options`.
    pub fn weigh(&self, vertices: &[usize], options: &Options) -> Result<Vec<f64>> {
        options.check()?;
        self.weigh_sample(Calibration::plain(self.distinct(vertices)?), options)
    }

    /// The paper's bounds for these vertices and weights, at the steps and eigenvectors of `options`.
    pub fn bound(&self, vertices: &[usize], weights: &[f64], options: &Options) -> Result<Bound> {
        options.check()?;
        if weights.len() != vertices.len() || !(weights.iter().sum::<f64>() - 1.0).abs().lt(&1e-6) {
            return Err(Error::input(
                "the weights do not fit the vertices",
                "Give one weight for each, with a sum of 1.",
            ));
        }
        let (rows, walk) = (self.distinct(vertices)?, Walk::new(&self.geometry.graph));
        let steps = options.steps.unwrap_or_else(|| paper::steps_for(&walk, &rows));
        let found = Bound { steps, energy: bound::energy(&walk, &rows, weights, steps), ..Bound::default() };
        if options.weights != Weights::Eigen && options.lambda.is_none() && options.eigenvectors.is_none() {
            return Ok(found);
        }
        let (spectrum, smooth) = self.smooth(options, rows.len())?;
        let lambda = options.lambda.unwrap_or(spectrum.values[smooth - 1].abs()).max(1e-9);
        let (least, at) = bound::least_bound(&walk, &rows, weights, lambda);
        // A small graph's whole spectrum is cheap. Otherwise k rows seldom integrate more than k.
        let examined = if walk.len() <= DENSE_VERTICES {
            walk.len()
        } else {
            spectrum.values.len().max(if rows.len() < 32 { 32 } else { 64 })
        };
        let exact = (rows.len() <= limits::DENSE_BUDGET)
            .then(|| Ok::<_, Error>(bound::exact_eigenvectors(&*self.spectrum(examined)?, &rows)))
            .transpose()?;
        Ok(Bound {
            lambda: Some(lambda),
            bound: Some(least),
            bound_steps: Some(at),
            eigenvectors: Some(smooth),
            worst_case: Some(bound::worst_case(spectrum.vectors.subcols(0, smooth), &rows, weights)),
            exact_eigenvectors: exact,
            examined_eigenvectors: exact.map(|_| examined),
            ..found
        })
    }

    /// `P^steps` times a value on each vertex.
    pub fn diffuse(&self, values: &[f64], steps: usize) -> Result<Vec<f64>> {
        limits::check("the number of values", values.len(), self.geometry.graph.len(), self.geometry.graph.len())?;
        limits::check("[[steps]]", steps, 0, MOST_STEPS)?;
        Ok(Walk::new(&self.geometry.graph).power(Block { width: 1, values: values.to_vec() }, steps).values)
    }

    /// Up to `count` eigenvalues of `P`, the largest in magnitude first, each with its unit eigenvector.
    pub fn eigenvectors(&self, count: usize) -> Result<Vec<(f64, Vec<f64>)>> {
        limits::check("[[eigenvectors]]", count, 1, limits::EIGENVECTORS)?;
        let spectrum = self.spectrum(count)?;
        Ok(spectrum
            .values
            .iter()
            .enumerate()
            .map(|(at, &value)| (value, spectrum.vectors.col_as_slice(at).to_vec()))
            .collect())
    }

    fn distinct(&self, vertices: &[usize]) -> Result<Vec<u32>> {
        let mut seen = vec![false; self.geometry.graph.len()];
        if vertices.is_empty()
            || vertices.iter().any(|&vertex| seen.get_mut(vertex).is_none_or(|seen| std::mem::replace(seen, true)))
        {
            return Err(Error::input(
                "the vertices are none, repeated or out of range",
                format!("Give distinct numbers below {}.", seen.len()),
            ));
        }
        Ok(vertices.iter().map(|&vertex| vertex as u32).collect())
    }

    pub(crate) fn kernels(&self, budget: usize) -> Arc<Kernels> {
        // No lock is held during parallel work, which could steal a task that wants the same lock.
        let held = self.kernels.lock().expect("no holder panics").clone().filter(|held| held.0 == budget);
        held.map(|held| held.1).unwrap_or_else(|| {
            let kernels = Arc::new(Kernels::new(&self.geometry, budget));
            *self.kernels.lock().expect("no holder panics") = Some((budget, kernels.clone()));
            kernels
        })
    }

    fn spectrum(&self, wanted: usize) -> Result<Arc<Spectrum>> {
        if let Some(spectrum) = self.spectra.lock().expect("no holder panics").get(&wanted) {
            return Ok(spectrum.clone());
        }
        let spectrum = Arc::new(Spectrum::leading(&Walk::new(&self.geometry.graph), wanted));
        if spectrum.residual > 1e-7 {
            let problem = format!(
                "{} did not converge (residual {:.0e}), as the walk mixes too slowly",
                count(wanted, "eigenvector"),
                spectrum.residual
            );
            return Err(Error::input(
                problem,
                "Lower [[graph_rows]], raise [[neighbors]], or use [[weights balanced]].",
            ));
        }
        self.spectra.lock().expect("no holder panics").insert(wanted, spectrum.clone());
        Ok(spectrum)
    }

    /// Eigenvectors, and how many of them `options` counts as smooth.
    fn smooth(&self, options: &Options, budget: usize) -> Result<(Arc<Spectrum>, usize)> {
        let Some(lambda) = options.lambda else {
            let spectrum = self.spectrum(options.eigenvectors.unwrap_or((budget / 5).clamp(2, 64)))?;
            let found = spectrum.values.len();
            return Ok((spectrum, found));
        };
        for wanted in [16, 64, 256, limits::EIGENVECTORS] {
            let spectrum = self.spectrum(wanted)?;
            let smooth = spectrum.values.partition_point(|value| value.abs() >= lambda - SAME);
            if smooth < wanted || wanted == self.geometry.graph.len() {
                return Ok((spectrum, smooth));
            }
        }
        Err(Error::input(
            format!("over {} eigenvalues reach [[lambda]] {lambda}", limits::EIGENVECTORS),
            "Raise it, or give [[eigenvectors]].",
        ))
    }

    /// `count` of `rows`, towards a selection of `budget` rows that already holds `fixed`.
    pub(crate) fn draw(
        &self,
        rows: &[u32],
        count: usize,
        fixed: &[u32],
        budget: usize,
        options: &Options,
        rng: &mut Rng,
    ) -> Vec<u32> {
        match options.placement {
            _ if count == 0 || count == rows.len() => place::random(rows, count, rng),
            Placement::Heat => place::heat(&self.kernels(budget), rows, count, rng),
            Placement::Spread => place::spread(&self.geometry.graph, rows, count, fixed, rng),
            Placement::Random => place::random(rows, count, rng),
        }
    }

    /// The prediction's mean over the pool, if these weights were meant to match it and do not.
    pub(crate) fn missed_prediction(&self, options: &Options, weights: &[f64], scores: Option<&[f64]>) -> Option<f64> {
        let prediction = self.geometry.prediction.as_ref().filter(|_| options.weights != Weights::Uniform)?;
        prediction.missed_by(weights, scores?)
    }

    pub(crate) fn weigh_sample(&self, mut sample: Calibration, options: &Options) -> Result<Vec<f64>> {
        if sample.rows.len() == self.geometry.graph.len() {
            return Ok(sample.uniform());
        }
        options.check_size(sample.rows.len())?;
        let scores = self.geometry.prediction.as_ref().map(|prediction| prediction.standardised());
        sample.scores = scores.map(|scores| sample.rows.iter().map(|&row| scores[row as usize]).collect());
        Ok(match options.weights {
            Weights::Uniform => sample.uniform(),
            Weights::Balanced => balanced(&self.kernels(sample.rows.len()), &sample),
            Weights::Paper => {
                let walk = Walk::new(&self.geometry.graph);
                paper::by_heat(&walk, &sample, options.steps.unwrap_or_else(|| paper::steps_for(&walk, &sample.rows)))
            }
            Weights::Eigen => {
                let (spectrum, smooth) = self.smooth(options, sample.rows.len())?;
                paper::by_eigenvectors(spectrum.vectors.subcols(0, smooth), &sample)
            }
        })
    }
}
