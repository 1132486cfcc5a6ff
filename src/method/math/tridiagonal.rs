//! A positive semidefinite matrix `L` in the form `Q T Qᵀ`, where `Q` is orthogonal and `T` is tridiagonal.
//!
//! That form is the first step of an eigendecomposition. It is enough for rough eigenvalues, a few eigenvectors and
//! `(I + τL)⁻¹`, at about half the cost of the whole.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::evd::tridiag::{tridiag_in_place, tridiag_in_place_scratch};
use faer::linalg::householder::{
    apply_block_householder_sequence_on_the_left_in_place_scratch as reflection_scratch,
    apply_block_householder_sequence_on_the_left_in_place_with_conj as reflect,
};
use faer::{Conj, Mat, Par};
use rayon::prelude::*;

use super::basic::generator;
use super::dense::{eigen, narrow, orthonormal, tiles, widen};

/// The number of Householder reflections that are applied together.
const REFLECTION_BLOCK: usize = 32;
/// Rounding to `f32` moves the eigenvalues by about 1e-7 of the largest. Below this share of it, they count as 0.
pub(crate) const RESOLUTION: f64 = 1e-5;
/// Eigenvalues are counted in this many bins of equal width on a log scale, which gives each to 1%.
const BINS: usize = 1024;
/// Inverse iteration uses this many extra vectors, which makes the last wanted ones converge sooner.
const SPARE_VECTORS: usize = 16;
/// The number of times that inverse iteration makes its vectors orthonormal.
const ROUNDS: usize = 4;
/// The steps before each of those. A step at most halves one wanted vector relative to another, so ten steps cost three of the
/// seven digits of `f32`.
const STEPS_PER_ROUND: usize = 10;

pub(crate) struct Tridiagonal {
    q: Mat<f32>,
    /// Each row's diagonal entry of `T`, and the entry before that, which is 0 in the first row.
    entries: Vec<(f64, f64)>,
    /// The eigenvalues in ascending order, each to about 1%. Those that rounding hides are nearly 0.
    pub(crate) eigenvalues: Vec<f64>,
}

impl Tridiagonal {
    /// Factors a matrix whose largest diagonal entry is about 1.
    pub(crate) fn new(mut matrix: Mat<f32>) -> Self {
        let (size, mut q) = (matrix.nrows(), Mat::identity(matrix.nrows(), matrix.nrows()));
        if size > 1 {
            let mut factors = Mat::zeros(REFLECTION_BLOCK.min(size - 1), size - 1);
            let mut scratch = MemBuffer::new(tridiag_in_place_scratch::<f32>(size, Par::Seq, Default::default()));
            tridiag_in_place(
                matrix.as_mut(),
                factors.as_mut(),
                Par::Seq,
                MemStack::new(&mut scratch),
                Default::default(),
            );
            tiles(&mut q).for_each(|(first, tile)| {
                // A reflection leaves the earlier columns of the identity unchanged.
                let used = (first + tile.ncols()).next_multiple_of(factors.nrows()).min(size - 1);
                let mut scratch = MemBuffer::new(reflection_scratch::<f32>(size - 1, factors.nrows(), tile.ncols()));
                let (basis, stack) = (matrix.submatrix(1, 0, size - 1, used), MemStack::new(&mut scratch));
                reflect(basis, factors.subcols(0, used), Conj::No, tile.subrows_mut(1, size - 1), Par::Seq, stack);
            });
        }
        let entry = |row: usize| (matrix[(row, row)].into(), if row > 0 { matrix[(row, row - 1)].into() } else { 0.0 });
        let entries = Vec::from_iter((0..size).map(entry));
        Self { q, eigenvalues: eigenvalues(&entries), entries }
    }

    /// The longest `time` for which rounding error has little effect on `(I + time · L)⁻¹`.
    pub(crate) fn max_time(&self) -> f64 {
        (RESOLUTION * self.eigenvalues[self.eigenvalues.len() - 1].max(1.0)).recip()
    }

    /// The matrix `(I + time · L)⁻¹ Q`. Its rows have the same inner products as those of `(I + time · L)⁻¹`.
    pub(crate) fn resolvent(&self, time: f64) -> Mat<f32> {
        let mut rows = self.q.clone();
        self.divide(&mut rows, time);
        rows
    }

    /// Approximate eigenvectors for the `count` smallest eigenvalues, as columns, by inverse subspace iteration. If more
    /// eigenvalues than that are 0, the result is a random mixture of their eigenvectors.
    pub(crate) fn lowest_eigenvectors(&self, count: usize) -> Mat<f32> {
        let (size, mut rng) = (self.entries.len(), generator(&[]));
        let time = self.eigenvalues[count - 1].recip().min(self.max_time());
        let mut basis = Mat::from_fn(size.min(count + SPARE_VECTORS), size, |_, _| rng.f32() - 0.5);
        for _ in 0..ROUNDS {
            (0..STEPS_PER_ROUND).for_each(|_| self.divide(&mut basis, time));
            basis = narrow(orthonormal(widen(basis.transpose()).as_ref()).transpose());
        }
        let mut image = basis.clone();
        self.divide(&mut image, time);
        let (_, rotation) = eigen(widen((&image * basis.transpose()).as_ref()).as_ref());
        &self.q * (basis.transpose() * narrow(rotation.reverse_cols().subcols(0, count)))
    }

    /// Multiplies `rows` on the right by `(I + time · T)⁻¹`, with the Thomas algorithm.
    fn divide(&self, rows: &mut Mat<f32>, time: f64) {
        let (mut pivots, mut ratios) = (Vec::new(), Vec::new());
        for &(diagonal, before) in &self.entries {
            let ratio = time * before / pivots.last().unwrap_or(&1.0);
            pivots.push(1.0 + time * (diagonal - ratio * before));
            ratios.push(ratio as f32);
        }
        let mut carried = vec![0.0; rows.nrows()];
        for (column, ratio) in ratios.iter().enumerate() {
            for (x, carried) in rows.col_as_slice_mut(column).iter_mut().zip(&mut carried) {
                *x = flushed(*x - ratio * *carried);
                *carried = *x;
            }
        }
        for (column, pivot) in pivots.iter().enumerate().rev() {
            let (ratio, inverse) = (ratios.get(column + 1).unwrap_or(&0.0), pivot.recip() as f32);
            for (x, carried) in rows.col_as_slice_mut(column).iter_mut().zip(&mut carried) {
                *x = flushed(*x * inverse - ratio * *carried);
                *carried = *x;
            }
        }
    }
}

/// Rounds a negligible value to 0. Heat decays exponentially with distance, and some processors are a hundred times slower on
/// the subnormal numbers that it would reach.
fn flushed(value: f32) -> f32 {
    if value.abs() < 1e-15 { 0.0 } else { value }
}

/// The eigenvalues of `T`, each as the middle of its bin. The number of eigenvalues below `t` is the number of negative
/// pivots of `T − tI` (Sylvester's law of inertia).
fn eigenvalues(entries: &[(f64, f64)]) -> Vec<f64> {
    let bound = entries.iter().map(|(diagonal, before)| diagonal + 2.0 * before.abs()).fold(1.0, f64::max) * 2.0;
    let edge = |bin: f64| bound * (RESOLUTION / 1000.0).powf(1.0 - bin / BINS as f64);
    let edges = Vec::from_iter((1..=BINS).map(|bin| edge(bin as f64)));
    let (mut pivots, mut below) = (vec![1.0; BINS], vec![0u64; BINS]);
    for &(diagonal, before) in entries {
        let squared = (before * before).max(1e-100);
        for ((pivot, below), edge) in pivots.iter_mut().zip(&mut below).zip(&edges) {
            *pivot = diagonal - edge - squared / *pivot;
            *below += u64::from(*pivot < 0.0);
        }
    }
    (0..entries.len() as u64).map(|rank| edge(below.partition_point(|&count| count <= rank) as f64 + 0.5)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_results_match_a_full_eigendecomposition() {
        // The Laplacian of a graph in which each run of 60 vertices is a component.
        for size in [1, 2, 7, 33, 150] {
            let (mut rng, mut matrix) = (generator(&[3]), Mat::<f64>::zeros(size, size));
            for (a, b) in
                (0..size).flat_map(|a| [(a, a + 1), (a, a + 3)]).filter(|&(a, b)| b < size && a / 60 == b / 60)
            {
                let weight = 0.1 + 0.2 * rng.f64();
                [(a, a), (b, b)].into_iter().for_each(|at| matrix[at] += weight);
                [(a, b), (b, a)].into_iter().for_each(|at| matrix[at] -= weight);
            }
            let (found, (values, vectors)) = (Tridiagonal::new(narrow(matrix.as_ref())), eigen(matrix.as_ref()));
            assert!(found.eigenvalues.iter().zip(&values).all(|(a, b)| (a - b).abs() < 0.01 * b + 1e-6), "{size}");

            for (time, tolerance) in [(30.0, 1e-4), (found.max_time(), 0.01)] {
                let exact = Mat::from_fn(size, size, |i, j| vectors[(i, j)] / (1.0 + time * values[j]));
                let rows = widen(found.resolvent(time).as_ref());
                assert!((&rows * rows.transpose() - &exact * exact.transpose()).norm_max() < tolerance, "{size}");
            }

            let (lowest, exact) =
                (widen(found.lowest_eigenvectors(size.min(6)).as_ref()), vectors.subcols(0, size.min(6)));
            assert!((&lowest * lowest.transpose() - exact * exact.transpose()).norm_max() < 1e-3, "{size}");
        }
    }
}
