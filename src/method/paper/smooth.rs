//! The paper's smooth functions: the walk's leading eigenvectors, found once, and the bounds that hold on them.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use super::bound::{self, Bound};
use super::weights;
use crate::method::failure::{Cancel, Failure, Outcome};
use crate::method::graph::Adjacency;
use crate::method::graph::eigen::{DENSE_VERTICES, SAME, Spectrum};
use crate::method::graph::walk::Walk;

/// The iteration holds a few blocks of vertices × eigenvectors, and more than this would not fit in memory.
pub(crate) const MOST_EIGENVECTORS: usize = 1_000;
/// By default there is one eigenvector for this many rows, up to `MOST_BY_DEFAULT`, so that the weights have
/// freedom to spare.
const ROWS_FOR_AN_EIGENVECTOR: usize = 5;
const MOST_BY_DEFAULT: usize = 64;
/// With a larger residual than this, the bounds would not be the exact figures that they claim to be.
const MOST_RESIDUAL: f64 = 1e-7;

/// What counts as smooth. What is not given is chosen from the number of rows.
#[derive(Clone, Copy)]
pub(crate) struct Smoothness {
    pub(crate) steps: Option<usize>,
    pub(crate) eigenvectors: Option<usize>,
    pub(crate) lambda: Option<f64>,
}

impl Smoothness {
    pub(crate) fn steps_for(self, walk: &Walk<'_>, rows: &[u32], cancel: &Cancel) -> Outcome<usize> {
        self.steps.map_or_else(|| weights::steps_for(walk, rows, cancel), Ok)
    }
}

/// The spectra found so far, by their number of eigenvectors.
#[derive(Default)]
pub(crate) struct Spectra(Mutex<HashMap<usize, Arc<Spectrum>>>);

/// One graph's smooth functions.
pub(crate) struct Smooth<'a> {
    pub(crate) graph: &'a Adjacency,
    pub(crate) spectra: &'a Spectra,
    pub(crate) cancel: &'a Cancel,
}

impl Smooth<'_> {
    pub(crate) fn spectrum(&self, count: usize) -> Outcome<Arc<Spectrum>> {
        if let Some(spectrum) = self.spectra.0.lock().expect("no holder panics").get(&count) {
            return Ok(spectrum.clone());
        }
        let spectrum = Arc::new(Spectrum::leading(&Walk::new(self.graph), count, self.cancel)?);
        if spectrum.residual > MOST_RESIDUAL {
            return Err(Failure::EigenvectorsUnconverged { count, residual: spectrum.residual });
        }
        self.spectra.0.lock().expect("no holder panics").insert(count, spectrum.clone());
        Ok(spectrum)
    }

    /// Eigenvectors, and how many of them count as smooth for a set of this many rows.
    pub(crate) fn span(&self, smoothness: Smoothness, rows: usize) -> Outcome<(Arc<Spectrum>, usize)> {
        let Some(lambda) = smoothness.lambda else {
            let by_default = (rows / ROWS_FOR_AN_EIGENVECTOR).clamp(2, MOST_BY_DEFAULT);
            let spectrum = self.spectrum(smoothness.eigenvectors.unwrap_or(by_default))?;
            let found = spectrum.values.len();
            return Ok((spectrum, found));
        };
        for count in [16, 64, 256, MOST_EIGENVECTORS] {
            let spectrum = self.spectrum(count)?;
            let smooth = spectrum.values.partition_point(|value| value.abs() >= lambda - SAME);
            if smooth < count || count == self.graph.len() {
                return Ok((spectrum, smooth));
            }
        }
        Err(Failure::TooManyEigenvalues { lambda })
    }

    /// The Theorem's energy alone, which needs no eigenvectors.
    pub(crate) fn energy(&self, rows: &[u32], weights: &[f64], smoothness: Smoothness) -> Outcome<Bound> {
        let walk = Walk::new(self.graph);
        let steps = smoothness.steps_for(&walk, rows, self.cancel)?;
        Ok(Bound { steps, energy: bound::energy(&walk, rows, weights, steps, self.cancel)?, ..Bound::default() })
    }

    /// The energy, and the bounds on the functions that the smooth eigenvectors span.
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
        if rows.len() <= weights::MOST_ROWS {
            // A small graph's whole spectrum is cheap. Otherwise k rows seldom integrate more than k.
            let likely = if rows.len() < MOST_BY_DEFAULT / 2 { MOST_BY_DEFAULT / 2 } else { MOST_BY_DEFAULT };
            let vertices = self.graph.len();
            let examined = if vertices <= DENSE_VERTICES { vertices } else { spectrum.values.len().max(likely) };
            found.exact_eigenvectors = Some(bound::exact_eigenvectors(&*self.spectrum(examined)?, rows, self.cancel)?);
            found.examined_eigenvectors = Some(examined);
        }
        Ok(found)
    }
}
