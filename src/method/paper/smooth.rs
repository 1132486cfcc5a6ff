//! Smooth functions on a graph, and the error bounds that Linderman and Steinerberger's paper proves for them.
//!
//! A function is *smooth* if it is a combination of the leading eigenvectors of the random walk on the graph. This
//! module decides how many eigenvectors to use, caches them, and assembles the bounds that [`bound`] computes.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use super::bound::{self, Bound};
use super::weights;
use crate::method::failure::{Cancel, Failure, Outcome};
use crate::method::graph::Adjacency;
use crate::method::graph::eigen::{DENSE_VERTICES, EIGENVALUE_TOLERANCE, Spectrum};
use crate::method::graph::walk::Walk;

/// The maximum number of eigenvectors. The solver holds a few matrices of vertices × eigenvectors, so more would not
/// fit in memory.
pub(crate) const MAX_EIGENVECTORS: usize = 1_000;
/// By default, one eigenvector is used for every this many selected rows. The weights then have enough degrees of
/// freedom to fit them all.
const ROWS_PER_EIGENVECTOR: usize = 5;
/// The maximum for that default, which limits the time spent on finding eigenvectors.
const MAX_BY_DEFAULT: usize = 64;
/// The maximum error of an eigenvector. The bounds are reported as exact, which a larger error would make untrue.
const MAX_RESIDUAL: f64 = 1e-7;

/// The user's settings for which functions are smooth. Those that are `None` are chosen from the selected rows.
#[derive(Clone, Copy)]
pub(crate) struct Smoothness {
    /// The number of steps of the walk.
    pub(crate) steps: Option<usize>,
    /// The number of leading eigenvectors that are smooth. It is ignored if `lambda` is given.
    pub(crate) eigenvectors: Option<usize>,
    /// An eigenvector is smooth if the magnitude of its eigenvalue is at least this.
    pub(crate) lambda: Option<f64>,
}

impl Smoothness {
    /// The number of steps that the user gave, or else a number that suits these selected rows.
    pub(crate) fn steps_for(self, walk: &Walk<'_>, rows: &[u32], cancel: &Cancel) -> Outcome<usize> {
        self.steps.map_or_else(|| weights::steps_for(walk, rows, cancel), Ok)
    }
}

/// A cache of the spectra that have been computed, keyed by their number of eigenvectors.
#[derive(Default)]
pub(crate) struct Spectra(Mutex<HashMap<usize, Arc<Spectrum>>>);

/// Gives access to the smooth functions of one graph.
pub(crate) struct Smooth<'a> {
    pub(crate) graph: &'a Adjacency,
    pub(crate) spectra: &'a Spectra,
    pub(crate) cancel: &'a Cancel,
}

impl Smooth<'_> {
    /// The walk's `count` leading eigenpairs, from the cache if possible.
    pub(crate) fn spectrum(&self, count: usize) -> Outcome<Arc<Spectrum>> {
        let cache = || self.spectra.0.lock().expect("the lock is not poisoned");
        if let Some(spectrum) = cache().get(&count) {
            return Ok(spectrum.clone());
        }
        let spectrum = Arc::new(Spectrum::leading(&Walk::new(self.graph), count, self.cancel)?);
        if spectrum.residual > MAX_RESIDUAL {
            return Err(Failure::EigenvectorsUnconverged { count, residual: spectrum.residual });
        }
        cache().insert(count, spectrum.clone());
        Ok(spectrum)
    }

    /// Returns leading eigenpairs, and how many of them are smooth for a sample of `rows` rows.
    pub(crate) fn span(&self, smoothness: Smoothness, rows: usize) -> Outcome<(Arc<Spectrum>, usize)> {
        let Some(lambda) = smoothness.lambda else {
            let by_default = (rows / ROWS_PER_EIGENVECTOR).clamp(2, MAX_BY_DEFAULT);
            let spectrum = self.spectrum(smoothness.eigenvectors.unwrap_or(by_default))?;
            let found = spectrum.values.len();
            return Ok((spectrum, found));
        };
        for count in [16, 64, 256, MAX_EIGENVECTORS] {
            let spectrum = self.spectrum(count)?;
            let smooth = spectrum.values.partition_point(|value| value.abs() >= lambda - EIGENVALUE_TOLERANCE);
            if smooth < count || count == self.graph.len() {
                return Ok((spectrum, smooth));
            }
        }
        Err(Failure::TooManyEigenvalues { lambda })
    }

    /// Computes only the energy in the paper's Theorem (see [`Bound::energy`]), which needs no eigenvectors.
    pub(crate) fn energy(&self, rows: &[u32], weights: &[f64], smoothness: Smoothness) -> Outcome<Bound> {
        let walk = Walk::new(self.graph);
        let steps = smoothness.steps_for(&walk, rows, self.cancel)?;
        Ok(Bound { steps, energy: bound::energy(&walk, rows, weights, steps, self.cancel)?, ..Bound::default() })
    }

    /// Computes the energy, and the bounds on the error of the weighted rows for any smooth function.
    pub(crate) fn bounds(&self, rows: &[u32], weights: &[f64], smoothness: Smoothness) -> Outcome<Bound> {
        let (spectrum, smooth) = self.span(smoothness, rows.len())?;
        let lambda = smoothness.lambda.unwrap_or(spectrum.values[smooth - 1].abs()).max(1e-9);
        let (least, steps) = bound::least_bound(&Walk::new(self.graph), rows, weights, lambda, self.cancel)?;
        let mut found = Bound {
            lambda: Some(lambda),
            bound: Some(least),
            bound_steps: Some(steps),
            eigenvectors: Some(smooth),
            worst_case: Some(bound::worst_case(spectrum.vectors.subcols(0, smooth), rows, weights)),
            ..self.energy(rows, weights, smoothness)?
        };
        if rows.len() <= weights::MAX_ROWS {
            // A small graph's whole spectrum is cheap, so all of it is examined. On a large graph fewer eigenvectors
            // are enough, because k rows seldom integrate more than k of them exactly.
            let likely = if rows.len() < MAX_BY_DEFAULT / 2 { MAX_BY_DEFAULT / 2 } else { MAX_BY_DEFAULT };
            let vertices = self.graph.len();
            let examined = if vertices <= DENSE_VERTICES { vertices } else { spectrum.values.len().max(likely) };
            found.exact_eigenvectors = Some(bound::exact_eigenvectors(&*self.spectrum(examined)?, rows, self.cancel)?);
            found.examined_eigenvectors = Some(examined);
        }
        Ok(found)
    }
}
