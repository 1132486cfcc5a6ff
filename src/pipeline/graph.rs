//! A pool's graph, built once, on which any number of sets can be placed, weighed and bounded.

use std::collections::HashSet;

use super::checked::check_size;
use super::options::select::Options;
use super::thinned::{ThinnedPool, resolve};
use crate::error::{Error, Result};
use crate::io::pool::Pool;
use crate::limits;
use crate::method::graph::walk::{Block, MOST_STEPS, Walk};
use crate::method::math::generator;
use crate::method::paper::bound::Bound;
use crate::method::paper::smooth::MOST_EIGENVECTORS;
use crate::method::sampler::Sampler;
use crate::method::weigh::Calibration;

/// A pool's graph, for experiments that draw many sets from it. [`select`](crate::select) is the way
/// to make one selection. Vertices are numbered from 0, in the order of [`Graph::ids`].
pub struct Graph<'a> {
    thinned: ThinnedPool<'a>,
    sampler: Sampler,
}

impl<'a> Graph<'a> {
    /// Reads the pool and builds its graph. `GraphRows::Auto` means 200,000 rows here.
    pub fn build(pool: &'a Pool, options: &Options) -> Result<Self> {
        let options = options.checked()?.refuse_unequal("Graph")?;
        let thinning = options.thinning(1)?;
        let mut thinned = ThinnedPool::new(pool, resolve(pool, options, &[], None)?, options, thinning, None)?;
        Ok(Self { sampler: thinned.sampler(options)?, thinned })
    }

    /// Each vertex's id, as text.
    pub fn ids(&self) -> Result<Vec<String>> {
        self.thinned.id_texts()
    }

    /// Chooses `budget` vertices, by the placement and seed of `options`.
    pub fn place(&self, budget: usize, options: &Options) -> Result<Vec<usize>> {
        limits::check("the budget", budget, 1, self.vertices().min(limits::BUDGET))?;
        options.checked()?.refuse_unequal("Graph")?;
        let (all, mut rng) = (self.sampler.geometry.points.all(), generator(&[options.seed, 1]));
        let rows = self.sampler.place(&all, budget, &[], budget, options.placement, &mut rng)?;
        Ok(rows.into_iter().map(|row| row as usize).collect())
    }

    /// Weights for these vertices, by the rule of `options`. Fails if their solver does not converge.
    pub fn weigh(&self, vertices: &[usize], options: &Options) -> Result<Vec<f64>> {
        let (rules, rows) = (options.checked()?.refuse_unequal("Graph")?.rules(), self.distinct(vertices)?);
        if rows.len() < self.vertices() {
            check_size(&rules, rows.len())?;
        }
        let solution = self.sampler.weigh(Calibration::plain(rows), &rules)?;
        if !solution.converged {
            return Err(Error::input("the solver for the weights did not converge", "Use another weight rule."));
        }
        Ok(solution.weights)
    }

    /// The paper's bounds for these vertices and weights, at the steps and eigenvectors of `options`.
    pub fn bound(&self, vertices: &[usize], weights: &[f64], options: &Options) -> Result<Bound> {
        let rules = options.checked()?.rules();
        let sum_to_one = (weights.iter().sum::<f64>() - 1.0).abs() < 1e-6;
        if weights.len() != vertices.len() || !sum_to_one {
            return Err(Error::input(
                "the weights do not fit the vertices",
                "Give one weight for each, with a sum of 1.",
            ));
        }
        Ok(self.sampler.bound(&self.distinct(vertices)?, weights, &rules)?)
    }

    /// `P^steps` times a value on each vertex.
    pub fn diffuse(&self, values: &[f64], steps: usize) -> Result<Vec<f64>> {
        limits::check("the number of values", values.len(), self.vertices(), self.vertices())?;
        limits::check("[[steps]]", steps, 0, MOST_STEPS)?;
        let block = Block { width: 1, values: values.to_vec() };
        Ok(Walk::new(&self.sampler.geometry.graph).power(block, steps, &self.sampler.cancel)?.values)
    }

    /// Up to `count` eigenvalues of `P`, the largest in magnitude first, each with its unit eigenvector.
    pub fn eigenvectors(&self, count: usize) -> Result<Vec<(f64, Vec<f64>)>> {
        limits::check("[[eigenvectors]]", count, 1, MOST_EIGENVECTORS)?;
        let spectrum = self.sampler.smooth().spectrum(count)?;
        let pair = |(at, &value): (usize, &f64)| (value, spectrum.vectors.col_as_slice(at).to_vec());
        Ok(spectrum.values.iter().enumerate().map(pair).collect())
    }

    fn vertices(&self) -> usize {
        self.sampler.geometry.graph.len()
    }

    fn distinct(&self, vertices: &[usize]) -> Result<Vec<u32>> {
        let valid: HashSet<&usize> = vertices.iter().filter(|&&vertex| vertex < self.vertices()).collect();
        if vertices.is_empty() || valid.len() < vertices.len() {
            let remedy = format!("Give distinct numbers below {}.", self.vertices());
            return Err(Error::input("the vertices are none, repeated or out of range", remedy));
        }
        Ok(vertices.iter().map(|&vertex| vertex as u32).collect())
    }
}
