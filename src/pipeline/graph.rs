//! [`Graph`]: a pool's graph for experiments, such as those of the paper. It is built once, and any number of sets of
//! vertices can then be chosen on it, given weights, and have their error bounded.
//!
//! The *pool* is the table of all records, and its rows are the vertices. "The paper" is Linderman and Steinerberger's
//! *Numerical Integration on Graphs*.

use std::collections::HashSet;

use super::checked::check_size;
use super::columns::JobColumns;
use super::options::select::Options;
use super::sampled::SampledRows;
use super::{features, geometry};
use crate::error::{Error, Result};
use crate::io::pool::Pool;
use crate::io::pool::ids::Ids;
use crate::limits;
use crate::method::graph::walk::{Block, MAX_STEPS, Walk};
use crate::method::math::generator;
use crate::method::paper::bound::Bound;
use crate::method::paper::smooth::MAX_EIGENVECTORS;
use crate::method::round::Round;
use crate::method::sample;
use crate::method::sampler::Sampler;

/// A pool's graph, for experiments that draw many sets from it. [`select`](crate::select) is the way
/// to make one selection. Vertices are numbered from 0, in the order of [`Graph::ids`].
pub struct Graph<'a> {
    ids: Ids<'a>,
    sampler: Sampler,
}

impl<'a> Graph<'a> {
    /// Reads the pool and builds its graph. `GraphRows::Auto` means 200,000 rows here, or 20,000 with text.
    pub fn build(pool: &'a Pool, options: &Options) -> Result<Self> {
        let options = options.checked()?.refuse_unequal("Graph")?.refuse_join("Graph", "Leave it out.")?;
        let thinning = options.thinning(1)?;
        let rows = SampledRows::new(JobColumns::new(pool, options, &[], None)?, &thinning)?;
        if rows.columns.features.is_none {
            return Err(Error::input("a graph needs features, and [[features]] is none", "Name the feature columns."));
        }
        let (features, _) = features::read(&rows, true, &mut Vec::new())?;
        Ok(Self {
            ids: Ids::new(pool, options.id.as_deref())?,
            sampler: geometry::sampler(&rows, features, &mut Vec::new())?,
        })
    }

    /// Each vertex's id, as text.
    pub fn ids(&self) -> Result<Vec<String>> {
        self.ids.texts(&self.sampler.frame.positions)
    }

    /// Chooses `budget` vertices, by the placement and seed of `options`.
    pub fn place(&self, budget: usize, options: &Options) -> Result<Vec<usize>> {
        limits::check("the budget", budget, 1, self.vertices().min(limits::BUDGET))?;
        options.checked()?.refuse_unequal("Graph")?;
        let (all, mut rng) = (self.sampler.geometry.points.all(), generator(&[options.seed, 1]));
        let probabilities = vec![budget as f64 / all.len() as f64; all.len()];
        let rows = self.sampler.place(&all, &probabilities, &[], budget, options.placement, &mut rng)?;
        Ok(rows.into_iter().map(|row| row as usize).collect())
    }

    /// Weights for these vertices, by the rule of `options`. Fails if their solver does not converge.
    pub fn weigh(&self, vertices: &[usize], options: &Options) -> Result<Vec<f64>> {
        let (rules, rows) = (options.checked()?.refuse_unequal("Graph")?.rules(), self.distinct(vertices)?);
        if rows.len() < self.vertices() {
            check_size(&rules, rows.len())?;
        }
        let (solution, _) = sample::weights(&self.sampler, &Round::of_given(&self.sampler, &rows).design, &rules)?;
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
                "the weights do not match the vertices",
                "Give one weight for each vertex. The weights must sum to 1.",
            ));
        }
        Ok(self.sampler.bound(&self.distinct(vertices)?, weights, &rules)?)
    }

    /// Multiplies a value on each vertex by `P^steps`, where `P` is one step of a random walk on the graph.
    pub fn diffuse(&self, values: &[f64], steps: usize) -> Result<Vec<f64>> {
        limits::check("the number of values", values.len(), self.vertices(), self.vertices())?;
        limits::check("[[steps]]", steps, 0, MAX_STEPS)?;
        let block = Block { width: 1, values: values.to_vec() };
        Ok(Walk::new(&self.sampler.geometry.graph).power(block, steps, &self.sampler.cancel)?.values)
    }

    /// Up to `count` eigenvalues of `P`, the largest in magnitude first, each with its unit eigenvector.
    pub fn eigenvectors(&self, count: usize) -> Result<Vec<(f64, Vec<f64>)>> {
        limits::check("[[eigenvectors]]", count, 1, MAX_EIGENVECTORS)?;
        let spectrum = self.sampler.smooth().spectrum(count)?;
        let pair = |(index, &value): (usize, &f64)| (value, spectrum.vectors.col_as_slice(index).to_vec());
        Ok(spectrum.values.iter().enumerate().map(pair).collect())
    }

    fn vertices(&self) -> usize {
        self.sampler.geometry.graph.len()
    }

    fn distinct(&self, vertices: &[usize]) -> Result<Vec<u32>> {
        let valid: HashSet<&usize> = vertices.iter().filter(|&&vertex| vertex < self.vertices()).collect();
        if vertices.is_empty() || valid.len() < vertices.len() {
            let remedy = format!("Give distinct numbers below {}.", self.vertices());
            return Err(Error::input(
                "the list of vertices is empty, has a repeat, or has a number out of range",
                remedy,
            ));
        }
        Ok(vertices.iter().map(|&vertex| vertex as u32).collect())
    }
}
