//! The paper's two weight rules. Each solves one dense program, cubic in the chosen rows.

use faer::{Mat, MatRef};

use crate::method::failure::{Cancel, Outcome};
use crate::method::graph::walk::{Block, Walk};
use crate::method::weigh::program::Program;
use crate::method::weigh::{Calibration, Solution};

/// Heat balls meet once the median one covers this many times its share of the vertices. Until then its overlap
/// with itself outweighs that with its neighbours, and the weights hardly respond.
const COVER: f64 = 8.0;
/// The median is taken over this many balls.
const BALLS: usize = 16;
/// A ball that grows by less than this factor in an eighth more steps has filled its component.
const LEAST_GROWTH: f64 = 1.002;

/// The dense program over this many rows takes 200 MB, and some seconds for each step.
pub(crate) const MOST_ROWS: usize = 5_000;
/// The most steps that [`steps_for`] takes. Long, thin graphs would ask for millions.
const LONGEST: usize = 4096;

/// The Theorem's rule: the least `‖P^steps Σ a_w δ_w‖²`.
pub(crate) fn by_heat(walk: &Walk<'_>, calibration: &Calibration, steps: usize, cancel: &Cancel) -> Outcome<Solution> {
    let rows = &calibration.rows;
    let mut overlaps = Mat::zeros(rows.len(), rows.len());
    for (piece, some) in rows.chunks(32).enumerate() {
        let heat = walk.power(Block::of_vertices(walk.len(), some), 2 * steps, cancel)?;
        for (i, &row) in rows.iter().enumerate() {
            overlaps.row_mut(i).subcols_mut(piece * 32, some.len()).copy_from(heat.matrix().row(row as usize));
        }
    }
    calibration.solve(Program::dense(overlaps), cancel)
}

/// The Proposition's rule: the least error on these eigenvectors, of which the first is constant.
pub(crate) fn by_eigenvectors(
    vectors: MatRef<'_, f64>,
    calibration: &Calibration,
    cancel: &Cancel,
) -> Outcome<Solution> {
    let values =
        Mat::from_fn(calibration.rows.len(), vectors.ncols(), |i, j| vectors[(calibration.rows[i] as usize, j)]);
    calibration.solve(Program::dense(&values * values.transpose()), cancel)
}

/// The paper's heuristic: the steps after which neighbouring heat balls begin to meet. A ball's size is `1 / ‖ball‖²`.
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
        if size >= share || steps >= LONGEST || steps > 8 && size < before * LEAST_GROWTH {
            return Ok(steps);
        }
        before = size;
    }
}
