//! What the paper proves about a weighted set `μ = Σ a_w δ_w`. These hold for functions spanned by the
//! leading eigenvectors. They are not confidence intervals.

use faer::MatRef;

use super::weights::by_eigenvectors;
use crate::method::failure::{Cancel, Outcome};
use crate::method::graph::eigen::{SAME, Spectrum};
use crate::method::graph::walk::{Block, MOST_STEPS, Walk};
use crate::method::weigh::{Calibration, Solution};

/// What the paper proves about a weighted set `μ`. It holds for smooth functions only, those that the
/// eigenvectors with |λ| of at least `lambda` span, and is no confidence interval.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Bound {
    /// The steps at which `energy` is taken.
    pub steps: usize,
    /// The Theorem's `‖P^steps μ‖² − 1/n`.
    pub energy: f64,
    /// The least |λ| that counts as smooth. It and the rest are there when eigenvectors were asked for.
    pub lambda: Option<f64>,
    /// The Theorem's bound on the error for each unit of `‖f‖`, at the best number of steps.
    pub bound: Option<f64>,
    /// That number of steps.
    pub bound_steps: Option<usize>,
    /// How many eigenvectors span the smooth functions.
    pub eigenvectors: Option<usize>,
    /// The Proposition's exact worst error for each unit of `‖f‖`.
    pub worst_case: Option<f64>,
    /// How many leading eigenvectors some weights on the set integrate exactly, of those examined.
    pub exact_eigenvectors: Option<usize>,
    /// How many were examined.
    pub examined_eigenvectors: Option<usize>,
}

/// `μ − 1/n`.
fn excess(vertices: usize, rows: &[u32], weights: &[f64]) -> Block {
    let mut values = vec![-1.0 / vertices as f64; vertices];
    rows.iter().zip(weights).for_each(|(&row, weight)| values[row as usize] += weight);
    Block { width: 1, values }
}

/// `‖P^steps μ‖² − 1/n`, computed as `‖P^steps (μ − 1/n)‖²`, which does not cancel.
pub(crate) fn energy(walk: &Walk<'_>, rows: &[u32], weights: &[f64], steps: usize, cancel: &Cancel) -> Outcome<f64> {
    Ok(walk.power(excess(walk.len(), rows, weights), steps, cancel)?.matrix().squared_norm_l2())
}

/// The Theorem's bound per unit of `‖f‖`, `λ^−ℓ √energy(ℓ)`, at the ℓ that makes it least, and that ℓ.
/// Its logarithm is convex in ℓ, so the search ends when it stops falling.
pub(crate) fn least_bound(
    walk: &Walk<'_>,
    rows: &[u32],
    weights: &[f64],
    lambda: f64,
    cancel: &Cancel,
) -> Outcome<(f64, usize)> {
    let mut heat = excess(walk.len(), rows, weights);
    let mut best = heat.matrix().norm_l2();
    for steps in 0..MOST_STEPS {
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
    Ok((best, MOST_STEPS))
}

/// The Proposition's worst error over unit functions that these eigenvectors span.
pub(crate) fn worst_case(vectors: MatRef<'_, f64>, rows: &[u32], weights: &[f64]) -> f64 {
    (vectors.transpose() * excess(vectors.nrows(), rows, weights).matrix()).norm_l2()
}

/// How many leading eigenvectors some weights of 0 or more on these rows integrate exactly: to a
/// millionth of a unit function's typical value. A repeated eigenvalue counts whole or not at all,
/// since its eigenvectors have no order.
pub(crate) fn exact_eigenvectors(spectrum: &Spectrum, rows: &[u32], cancel: &Cancel) -> Outcome<usize> {
    let Spectrum { values, vectors, .. } = spectrum;
    let ends: Vec<usize> = (1..=values.len())
        .filter(|&end| values.get(end).is_none_or(|next| (next - values[end - 1]).abs() > SAME))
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
