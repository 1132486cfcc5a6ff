//! The paper's two weight rules. Each solves one dense program, cubic in the chosen rows.

use faer::{Mat, MatRef};

use super::Sample;
use super::program::Program;
use crate::method::graph::walk::{Block, Walk};

/// The most steps that [`steps_for`] takes. Long, thin graphs would ask for millions.
const LONGEST: usize = 4096;

/// The Theorem's rule: the least `‖P^steps Σ a_w δ_w‖²`.
pub(crate) fn by_heat(walk: &Walk<'_>, sample: &Sample, steps: usize) -> Vec<f64> {
    let rows = &sample.rows;
    let mut overlaps = Mat::zeros(rows.len(), rows.len());
    for (piece, some) in rows.chunks(32).enumerate() {
        let heat = walk.power(Block::of_vertices(walk.len(), some), 2 * steps);
        for (i, &row) in rows.iter().enumerate() {
            overlaps.row_mut(i).subcols_mut(piece * 32, some.len()).copy_from(heat.matrix().row(row as usize));
        }
    }
    sample.solve(Program::dense(overlaps))
}

/// The Proposition's rule: the least error on these eigenvectors, of which the first is constant.
pub(crate) fn by_eigenvectors(vectors: MatRef<'_, f64>, sample: &Sample) -> Vec<f64> {
    let values = Mat::from_fn(sample.rows.len(), vectors.ncols(), |i, j| vectors[(sample.rows[i] as usize, j)]);
    sample.solve(Program::dense(&values * values.transpose()))
}

/// The paper's heuristic: the steps after which neighbouring heat balls begin to meet. That is taken to
/// be when the median ball, of size `1 / ‖ball‖²`, covers eight times its share of the vertices. Until
/// then its overlap with itself outweighs that with its neighbours, and the weights hardly respond.
pub(crate) fn steps_for(walk: &Walk<'_>, rows: &[u32]) -> usize {
    let some: Vec<u32> = rows.iter().copied().step_by(rows.len().div_ceil(16)).collect();
    let share = walk.len() as f64 * (8.0 / rows.len() as f64).min(0.5);
    let (mut balls, mut steps, mut before) = (Block::of_vertices(walk.len(), &some), 0, 0.0);
    loop {
        let stride = (steps / 8).max(1);
        (balls, steps) = (walk.power(balls, stride), steps + stride);
        let size = crate::method::math::quantile(
            &mut balls.matrix().col_iter().map(|ball| ball.squared_norm_l2().recip()).collect::<Vec<_>>(),
            0.5,
        );
        // A ball that has filled its component stops growing.
        if size >= share || steps >= LONGEST || steps > 8 && size < before * 1.002 {
            return steps;
        }
        before = size;
    }
}
