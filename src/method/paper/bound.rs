//! The error bounds of Linderman and Steinerberger's paper, for a weighted set of vertices `μ = Σ a_w δ_w`.
//!
//! `P` is one step of a random walk on the graph, and `n` is the number of vertices. The bounds hold only for functions
//! that the leading eigenvectors of `P` span. They are not confidence intervals.
//!
//! "The Theorem" and "the Proposition" are the two results of that paper, *Numerical Integration on Graphs*. `δ_w` is 1
//! on the vertex `w` and 0 elsewhere, and `a_w` is that vertex's weight. A set *integrates* a function exactly if its
//! weighted sum equals the function's mean over all vertices.

use faer::MatRef;

use super::weights::by_eigenvectors;
use crate::method::failure::{Cancel, Outcome};
use crate::method::graph::eigen::{EIGENVALUE_TOLERANCE, Spectrum};
use crate::method::graph::walk::{Block, MAX_STEPS, Walk};
use crate::method::weigh::calibration::Calibration;
use crate::method::weigh::program::Solution;

/// The paper's error bounds for a weighted set of vertices `μ`. They hold only for *smooth* functions, which are those
/// spanned by the eigenvectors whose |λ| is at least `lambda`. They are not confidence intervals.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Bound {
    /// The number of random-walk steps at which `energy` is measured.
    pub steps: usize,
    /// The Theorem's `‖P^steps μ‖² − 1/n`.
    pub energy: f64,
    /// The smallest |λ| that counts as smooth. This and the fields below are set only if eigenvectors were asked for.
    pub lambda: Option<f64>,
    /// The Theorem's bound on the error for a function with `‖f‖ = 1`, at the best number of steps.
    pub bound: Option<f64>,
    /// The number of steps that gives `bound`.
    pub bound_steps: Option<usize>,
    /// How many eigenvectors span the smooth functions.
    pub eigenvectors: Option<usize>,
    /// The Proposition's exact worst error for a function with `‖f‖ = 1`.
    pub worst_case: Option<f64>,
    /// How many leading eigenvectors some weights on the set integrate exactly, of those examined.
    pub exact_eigenvectors: Option<usize>,
    /// How many eigenvectors were examined for `exact_eigenvectors`.
    pub examined_eigenvectors: Option<usize>,
}

/// `μ − 1/n`: how far each vertex's weight exceeds the uniform weight.
fn excess(vertices: usize, rows: &[u32], weights: &[f64]) -> Block {
    let mut values = vec![-1.0 / vertices as f64; vertices];
    rows.iter().zip(weights).for_each(|(&row, weight)| values[row as usize] += weight);
    Block { width: 1, values }
}

/// `‖P^steps μ‖² − 1/n`, computed as `‖P^steps (μ − 1/n)‖²`, which avoids subtracting nearly equal numbers.
pub(crate) fn energy(walk: &Walk<'_>, rows: &[u32], weights: &[f64], steps: usize, cancel: &Cancel) -> Outcome<f64> {
    Ok(walk.power(excess(walk.len(), rows, weights), steps, cancel)?.matrix().squared_norm_l2())
}

/// The Theorem's bound for `‖f‖ = 1`, which is `λ^−ℓ √energy(ℓ)`, at the number of steps ℓ that minimises it. Also
/// returns ℓ. Its logarithm is convex in ℓ, so the search ends when it stops falling.
pub(crate) fn least_bound(
    walk: &Walk<'_>,
    rows: &[u32],
    weights: &[f64],
    lambda: f64,
    cancel: &Cancel,
) -> Outcome<(f64, usize)> {
    let mut heat = excess(walk.len(), rows, weights);
    let mut best = heat.matrix().norm_l2();
    for steps in 0..MAX_STEPS {
        cancel.check()?;
        heat = walk.step(&heat);
        // Rounding leaves a constant behind, which dividing by λ would blow up.
        let drift = crate::method::math::mean(heat.values.iter().copied());
        heat.values.iter_mut().for_each(|x| *x = (*x - drift) / lambda);
        let bound = heat.matrix().norm_l2();
        if bound >= best * (1.0 - 1e-7) || best < 1e-15 {
            return Ok((best, steps));
        }
        best = bound;
    }
    Ok((best, MAX_STEPS))
}

/// The Proposition's worst error over the functions of norm 1 that these eigenvectors span.
pub(crate) fn worst_case(vectors: MatRef<'_, f64>, rows: &[u32], weights: &[f64]) -> f64 {
    (vectors.transpose() * excess(vectors.nrows(), rows, weights).matrix()).norm_l2()
}

/// How many leading eigenvectors these rows can integrate exactly, with weights of 0 or more. "Exactly" means to a
/// millionth of an eigenvector's typical entry. The eigenvectors of a repeated eigenvalue have no order, so either all
/// of them count or none does.
pub(crate) fn exact_eigenvectors(spectrum: &Spectrum, rows: &[u32], cancel: &Cancel) -> Outcome<usize> {
    let Spectrum { values, vectors, .. } = spectrum;
    let ends: Vec<usize> = (1..=values.len())
        .filter(|&end| values.get(end).is_none_or(|next| (next - values[end - 1]).abs() > EIGENVALUE_TOLERANCE))
        .collect();
    let calibration = Calibration::plain(rows.to_vec());
    let exact = ends.partition_point(|&end| {
        let leading = vectors.subcols(0, end);
        let error = |found: Solution| worst_case(leading, rows, &found.weights) * (vectors.nrows() as f64).sqrt();
        by_eigenvectors(leading, &calibration, cancel).is_ok_and(|found| error(found) < 1e-6)
    });
    cancel.check()?;
    Ok(exact.checked_sub(1).map_or(1, |last| ends[last]))
}
