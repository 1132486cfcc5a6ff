//! The two weight rules of Linderman and Steinerberger's paper. Each solves one dense quadratic program, at a cost that
//! is cubic in the number of selected rows.
//!
//! `P` is one step of a random walk on the graph. A vertex's *heat ball* is `P^steps δ`: the distribution of a walk
//! that starts there.

use faer::{Mat, MatRef};

use crate::method::failure::{Cancel, Outcome};
use crate::method::graph::walk::{Block, Walk};
use crate::method::weigh::calibration::Calibration;
use crate::method::weigh::program::{Program, Solution};

/// Heat balls count as overlapping once the median ball covers this many times its share of the vertices. Until then, a
/// ball's overlap with itself outweighs that with its neighbours, and the weights stay nearly equal.
const COVER: f64 = 8.0;
/// The median size is taken over this many balls.
const BALLS: usize = 16;
/// A ball that grows by less than this factor, when the steps grow by an eighth, has filled its connected component.
const MIN_GROWTH: f64 = 1.002;
/// The dense program over this many rows takes 200 MB, and some seconds for each step of the solver.
pub(crate) const MAX_ROWS: usize = 5_000;
/// The most steps that [`steps_for`] returns. Long, thin graphs would otherwise need millions.
const MAX_STEPS: usize = 4096;

/// The rule of the paper's Theorem: the weights `a` that minimise `‖P^steps Σ a_w δ_w‖²`.
pub(crate) fn by_heat(walk: &Walk<'_>, calibration: &Calibration, steps: usize, cancel: &Cancel) -> Outcome<Solution> {
    let rows = &calibration.vertices;
    let mut overlaps = Mat::zeros(rows.len(), rows.len());
    for (piece, some) in rows.chunks(32).enumerate() {
        let heat = walk.power(Block::of_vertices(walk.len(), some), 2 * steps, cancel)?;
        for (i, &row) in rows.iter().enumerate() {
            overlaps.row_mut(i).subcols_mut(piece * 32, some.len()).copy_from(heat.matrix().row(row as usize));
        }
    }
    calibration.solve(Program::dense(overlaps), &vec![1.0; rows.len()], cancel)
}

/// The rule of the paper's Proposition: the weights that minimise the error on these eigenvectors. The first is
/// constant.
pub(crate) fn by_eigenvectors(
    vectors: MatRef<'_, f64>,
    calibration: &Calibration,
    cancel: &Cancel,
) -> Outcome<Solution> {
    let values = Mat::from_fn(calibration.vertices.len(), vectors.ncols(), |i, j| {
        vectors[(calibration.vertices[i] as usize, j)]
    });
    calibration.solve(Program::dense(&values * values.transpose()), &vec![1.0; values.nrows()], cancel)
}

/// The paper's heuristic for the number of steps: walk until neighbouring heat balls begin to overlap. A ball's size,
/// in vertices, is measured as `1 / ‖ball‖²`.
pub(crate) fn steps_for(walk: &Walk<'_>, rows: &[u32], cancel: &Cancel) -> Outcome<usize> {
    let some: Vec<u32> = rows.iter().copied().step_by(rows.len().div_ceil(BALLS)).collect();
    let share = walk.len() as f64 * (COVER / rows.len() as f64).min(0.5);
    let (mut balls, mut steps, mut before) = (Block::of_vertices(walk.len(), &some), 0, 0.0);
    loop {
        let stride = (steps / 8).max(1);
        (balls, steps) = (walk.power(balls, stride, cancel)?, steps + stride);
        let size = crate::method::math::quantile(
            &mut balls.matrix().col_iter().map(|ball| ball.squared_norm_l2().recip()).collect::<Vec<_>>(),
            0.5,
        );
        if size >= share || steps >= MAX_STEPS || steps > 8 && size < before * MIN_GROWTH {
            return Ok(steps);
        }
        before = size;
    }
}
