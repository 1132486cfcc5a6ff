//! Solves a convex quadratic program: minimise `½ wᵀKw − bᵀw` over `w ≥ 0` with a few linear constraints,
//! where `K` is block diagonal.
//!
//! The solver first ignores `w ≥ 0`. If that minimum has no negative entry, it is the answer. Otherwise Mehrotra's
//! predictor–corrector interior-point method takes about fifteen steps. A step factors each block and then the
//! constraints' Schur complement, so its cost is linear in the number of blocks.

use faer::linalg::solvers::{Llt, Solve};
use faer::{Col, Mat, Scale};
use rayon::prelude::*;

use crate::method::failure::{Cancel, Outcome};
use crate::method::math::dense::cholesky;

/// The interior-point method needs about fifteen steps. One that is still going after this many has stalled.
const MAX_STEPS: usize = 80;
/// A step stops this far along the way to the boundary, so that the next can still be taken.
const STEP_SHARE: f64 = 0.995;
/// The solver has converged if the duality gap and the residuals are below this, with the variables scaled to about 1.
/// It aims far lower, but rounding may stop it sooner, and an error this small affects no estimate.
const TOLERANCE: f64 = 1e-6;

pub(crate) struct Solution {
    pub(crate) weights: Vec<f64>,
    /// If this is false, the weights are still 0 or more, but they may miss the minimum and the constraints.
    pub(crate) converged: bool,
}

pub(crate) struct Program {
    /// The variables of each block of `K`, and the block. Each variable is in one block.
    pub(super) blocks: Vec<(Vec<usize>, Mat<f64>)>,
    pub(super) linear: Vec<f64>,
    pub(super) constraints: Vec<Constraint>,
    /// Each variable's lower bound, which is 0 unless it is set. The solver works on the excess over it.
    pub(super) floors: Vec<f64>,
}

/// The constraint `terms · w = target`. With `softness` above 0, it is a penalty instead: missing the target adds
/// `miss² / (2 · softness)` times the mean diagonal of `K` to the objective.
pub(super) struct Constraint {
    pub(super) terms: Vec<f64>,
    pub(super) target: f64,
    pub(super) softness: f64,
}

impl Program {
    pub(super) fn new(variables: usize) -> Self {
        Self { blocks: Vec::new(), linear: vec![0.0; variables], constraints: Vec::new(), floors: vec![0.0; variables] }
    }

    /// A program with one dense block and no linear term.
    pub(crate) fn dense(kernel: Mat<f64>) -> Self {
        let mut program = Self::new(kernel.nrows());
        program.blocks.push(((0..kernel.nrows()).collect(), kernel));
        program
    }

    /// Finds the minimum. This rescales the program in place, which does not move its minimum, so it can be solved
    /// again.
    pub(super) fn solve(&mut self, cancel: &Cancel) -> Outcome<Solution> {
        // Rescale so that the variables, and the diagonal of K, are about 1. The slight ridge picks
        // the most even weights when several are equally good.
        let count = self.linear.len();
        let trace: f64 = self.blocks.iter().map(|(_, block)| block.diagonal().column_vector().sum()).sum();
        let unit = if trace > 0.0 { count as f64 / trace } else { 1.0 };
        for (_, block) in &mut self.blocks {
            *block *= Scale(unit);
            (0..block.nrows()).for_each(|i| block[(i, i)] += 1e-10);
        }
        self.linear.iter_mut().for_each(|b| *b *= unit);
        let floors = Col::from_fn(count, |i| self.floors[i] * count as f64);
        let linear = Col::from_fn(count, |i| self.linear[i] * count as f64) - self.times(&floors);
        let terms = Mat::from_fn(count, self.constraints.len(), |i, c| self.constraints[c].terms[i]);
        let targets =
            Col::from_fn(terms.ncols(), |c| self.constraints[c].target * count as f64) - terms.transpose() * &floors;
        let softness = Col::from_fn(terms.ncols(), |c| self.constraints[c].softness);

        let (mut x, mut y) = (Col::ones(count), Col::zeros(terms.ncols()));
        let misses = |x: &Col<f64>, y: &Col<f64>| {
            (&linear - self.times(x) + &terms * y, &targets - terms.transpose() * x - softness.as_diagonal() * y)
        };
        let (mut free, mut multipliers) = (x.clone(), y.clone());
        let newton = Newton::new(self, &terms, &softness, &Col::zeros(count));
        // One Newton step solves the program without `w ≥ 0`, and two more remove the rounding error.
        for _ in 0..3 {
            let (dual, primal) = misses(&free, &multipliers);
            let (dx, dy) = newton.solve(&dual, &primal);
            (free, multipliers) = (free + dx, multipliers + dy);
        }
        if free.iter().all(|&x| x >= 0.0) {
            return Ok(Solution {
                weights: (free + floors).iter().map(|x| x / count as f64).collect(),
                converged: true,
            });
        }

        let mut z = Col::<f64>::ones(count);
        for _ in 0..MAX_STEPS {
            cancel.check()?;
            let gap = x.transpose() * &z / count as f64;
            let (dual, primal) = misses(&x, &y);
            if gap < 1e-20 || gap < 1e-13 && (&dual + &z).norm_max() < 1e-9 * (1.0 + y.norm_max()) {
                break;
            }
            let newton = Newton::new(self, &terms, &softness, &Col::from_fn(count, |i| z[i] / x[i]));
            // The Newton step towards `x[i] · z[i] = aim[i]`, and how much of it can be taken before x or z reaches 0.
            let towards = |aim: &Col<f64>| {
                let (dx, dy) = newton.solve(&Col::from_fn(count, |i| dual[i] + aim[i] / x[i]), &primal);
                let dz = Col::from_fn(count, |i| (aim[i] - z[i] * dx[i]) / x[i] - z[i]);
                let steepest = (0..count).fold(1.0, |most: f64, i| most.max(-dx[i] / x[i]).max(-dz[i] / z[i]));
                (dx, dy, dz, Scale(STEP_SHARE / steepest))
            };
            let (dx, _, dz, reach) = towards(&Col::zeros(count));
            let ahead = (&x + &dx * reach).transpose() * (&z + &dz * reach) / count as f64;
            let centring = (ahead / gap).powi(3) * gap;
            let (dx, dy, dz, reach) = towards(&Col::from_fn(count, |i| centring - reach.0 * dx[i] * dz[i]));
            if !dx.is_all_finite() || !dz.is_all_finite() {
                break;
            }
            (x, y, z) = (x + dx * reach, y + dy * reach, z + dz * reach);
        }
        let (dual, primal) = misses(&x, &y);
        let residuals = [
            x.transpose() * &z / count as f64,
            primal.norm_max() / count as f64,
            (dual + &z).norm_max() / (1.0 + y.norm_max()),
        ];
        Ok(Solution {
            weights: (0..count)
                .map(|i| self.floors[i] + if x[i] < z[i].min(1e-7) { 0.0 } else { x[i] / count as f64 })
                .collect(),
            converged: residuals.iter().all(|&residual| residual < TOLERANCE),
        })
    }

    /// The product `K x`.
    fn times(&self, x: &Col<f64>) -> Col<f64> {
        let mut out = Col::zeros(x.nrows());
        for (indices, block) in &self.blocks {
            let part = block * Col::from_fn(indices.len(), |i| x[indices[i]]);
            indices.iter().zip(part.iter()).for_each(|(&at, &value)| out[at] = value);
        }
        out
    }
}

/// The factored system `H dx − A dy = dual`, `Aᵀ dx + softness∘dy = primal`, with `H = K + diag(barrier)`.
struct Newton<'a> {
    factors: Vec<(&'a [usize], Llt<f64>)>,
    /// `H⁻¹ A`.
    responses: Mat<f64>,
    schur: Llt<f64>,
}

impl<'a> Newton<'a> {
    fn new(program: &'a Program, terms: &Mat<f64>, softness: &Col<f64>, barrier: &Col<f64>) -> Self {
        let factor = |(indices, block): &'a (Vec<usize>, Mat<f64>)| {
            let mut block = block.clone();
            indices.iter().enumerate().for_each(|(i, &at)| block[(i, i)] += barrier[at]);
            (indices.as_slice(), cholesky(block))
        };
        let factors: Vec<_> = program.blocks.par_iter().map(factor).collect();
        let responses = solve_blocks(&factors, terms);
        let mut schur = terms.transpose() * &responses;
        (0..softness.nrows()).for_each(|c| schur[(c, c)] += softness[c]);
        Self { factors, responses, schur: cholesky(schur) }
    }

    fn solve(&self, dual: &Col<f64>, primal: &Col<f64>) -> (Col<f64>, Col<f64>) {
        let dy = self.schur.solve(primal - self.responses.transpose() * dual);
        (solve_blocks(&self.factors, &dual.as_mat().to_owned()).col(0) + &self.responses * &dy, dy)
    }
}

/// Solves `H · out = right`, block by block.
fn solve_blocks(factors: &[(&[usize], Llt<f64>)], right: &Mat<f64>) -> Mat<f64> {
    let mut out = Mat::zeros(right.nrows(), right.ncols());
    for (indices, factor) in factors {
        let part = factor.solve(Mat::from_fn(indices.len(), right.ncols(), |i, j| right[(indices[i], j)]));
        indices.iter().enumerate().for_each(|(i, &at)| out.row_mut(at).copy_from(part.row(i)));
    }
    out
}

#[cfg(test)]
mod tests {
    use clarabel::algebra::CscMatrix;
    use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, SupportedConeT};

    use super::*;

    fn by_clarabel(kernel: &Mat<f64>, linear: &[f64], constraints: &[Constraint]) -> Vec<f64> {
        let count = linear.len();
        let upper: Vec<Vec<f64>> =
            (0..count).map(|i| (0..count).map(|j| if i <= j { kernel[(i, j)] } else { 0.0 }).collect()).collect();
        let bounds = (0..count).map(|i| (0..count).map(|j| -f64::from(i == j)).collect());
        let rows: Vec<Vec<f64>> = constraints.iter().map(|c| c.terms.clone()).chain(bounds).collect();
        let targets: Vec<f64> = constraints.iter().map(|c| c.target).chain(vec![0.0; count]).collect();
        let cones = [SupportedConeT::ZeroConeT(constraints.len()), SupportedConeT::NonnegativeConeT(count)];
        let settings =
            DefaultSettings { verbose: false, tol_gap_abs: 1e-12, tol_gap_rel: 1e-12, ..DefaultSettings::default() };
        let costs: Vec<f64> = linear.iter().map(|b| -b).collect();
        let mut solver =
            DefaultSolver::new(&CscMatrix::from(&upper), &costs, &CscMatrix::from(&rows), &targets, &cones, settings)
                .unwrap();
        solver.solve();
        solver.solution.x
    }

    #[test]
    fn minima_match_clarabel() {
        let mut at_a_bound = 0;
        for seed in 0..60 {
            let mut rng = crate::method::math::generator(&[seed]);
            let (count, blocks, strata) = (rng.usize(8..40), rng.usize(1..4), rng.usize(1..4));
            let (mut program, mut whole) = (Program::new(count), Mat::zeros(count, count));
            let ridge = [0.0, 0.01, 5.0][seed as usize % 3];
            for block in 0..blocks {
                let indices: Vec<usize> = (block..count).step_by(blocks).collect();
                let root = Mat::from_fn(indices.len(), 4, |_, _| rng.f64() - 0.3);
                let kernel =
                    &root * root.transpose() + Mat::<f64>::identity(indices.len(), indices.len()) * Scale(ridge);
                (0..indices.len())
                    .for_each(|i| (0..indices.len()).for_each(|j| whole[(indices[i], indices[j])] = kernel[(i, j)]));
                program.blocks.push((indices, kernel));
            }
            program.linear.iter_mut().for_each(|b| *b = rng.f64() * 0.05 * (seed % 2) as f64);
            for stratum in 0..strata {
                let terms = (0..count).map(|i| f64::from(i * strata / count == stratum)).collect();
                program.constraints.push(Constraint { terms, target: 1.0 / strata as f64, softness: 0.0 });
            }
            let linear = program.linear.clone();
            let cost = |w: &[f64]| {
                let column = Col::from_fn(count, |i| w[i]);
                0.5 * (column.transpose() * &whole * &column) - crate::method::math::dot(w, &linear)
            };
            let expected = by_clarabel(&whole, &linear, &program.constraints);
            let Solution { weights: found, converged } = program.solve(&Cancel::default()).unwrap();
            assert!(converged, "seed {seed}");
            assert!(found.iter().all(|&w| w >= 0.0) && (found.iter().sum::<f64>() - 1.0).abs() < 1e-7, "seed {seed}");
            assert!((cost(&found) - cost(&expected)).abs() < 1e-8, "seed {seed}");
            assert!(ridge == 0.0 || found.iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-5), "seed {seed}");
            at_a_bound += usize::from(found.contains(&0.0));
        }
        assert!(at_a_bound > 20);
    }

    #[test]
    fn a_program_with_no_solution_is_reported() {
        let mut program = Program::dense(Mat::identity(3, 3));
        program.constraints.push(Constraint { terms: vec![1.0; 3], target: -1.0, softness: 0.0 });
        assert!(!program.solve(&Cancel::default()).unwrap().converged);
    }
}
