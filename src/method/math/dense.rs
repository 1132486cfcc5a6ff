//! Dense linear algebra, built on `faer`.
//!
//! `faer` is run on one thread, because the way in which it splits a product, and so its rounding, depends on the
//! number of threads. Products are instead split here into tiles of a fixed size, which run in parallel.

use faer::linalg::matmul::matmul;
use faer::traits::RealField;
use faer::{Accum, Mat, MatMut, MatRef, Par, Side};
use rayon::prelude::*;

/// The number of output columns in one parallel task.
const TILE_COLUMNS: usize = 64;

/// Cuts a matrix into tiles of columns. Each comes with the index of its first column.
pub(super) fn tiles(matrix: &mut Mat<f32>) -> impl ParallelIterator<Item = (usize, MatMut<'_, f32>)> {
    let (mut tiles, mut rest) = (Vec::new(), matrix.as_mut());
    while rest.ncols() > 0 {
        let width = rest.ncols().min(TILE_COLUMNS);
        let (tile, right) = rest.split_at_col_mut(width);
        tiles.push((tiles.len() * TILE_COLUMNS, tile));
        rest = right;
    }
    tiles.into_iter().par_bridge()
}

/// The matrix product `a · b`.
pub(crate) fn product(a: MatRef<'_, f32>, b: MatRef<'_, f32>) -> Mat<f32> {
    let mut out = Mat::zeros(a.nrows(), b.ncols());
    tiles(&mut out).for_each(|(first, tile)| {
        let columns = b.subcols(first, tile.ncols());
        matmul(tile, Accum::Replace, a, columns, 1.0, Par::Seq);
    });
    out
}

/// The Gram matrix `a · aᵀ`. Only one triangle is computed, which halves the cost.
pub(crate) fn gram(a: MatRef<'_, f32>) -> Mat<f32> {
    let (rows, mut out) = (a.nrows(), Mat::zeros(a.nrows(), a.nrows()));
    tiles(&mut out).for_each(|(first, tile)| {
        let columns = a.subrows(first, tile.ncols()).transpose();
        let (lower, factor) = (tile.subrows_mut(first, rows - first), a.subrows(first, rows - first));
        matmul(lower, Accum::Replace, factor, columns, 1.0, Par::Seq);
    });
    // The upper triangle is copied in strips, which keeps both the reads and the writes in cache.
    for first in (0..rows).step_by(16) {
        (first..rows).for_each(|j| (first..j.min(first + 16)).for_each(|i| out[(i, j)] = out[(j, i)]));
    }
    out
}

/// The eigenvalues of a symmetric matrix in ascending order, and its eigenvectors as columns.
pub(crate) fn eigen<T: RealField>(matrix: MatRef<'_, T>) -> (Vec<T>, Mat<T>) {
    let found = matrix.self_adjoint_eigen(Side::Lower).expect("a finite symmetric matrix has eigenvalues");
    (found.S().column_vector().iter().cloned().collect(), found.U().to_owned())
}

/// Orthonormal columns whose span contains the columns of `matrix`: the Q of its thin QR decomposition.
pub(crate) fn orthonormal(matrix: MatRef<'_, f64>) -> Mat<f64> {
    matrix.qr().compute_thin_Q()
}

/// The Cholesky factorisation of a positive semidefinite matrix. If rounding error makes it fail, a relative jitter is
/// added to the diagonal, and is increased tenfold until the factorisation succeeds.
pub(crate) fn cholesky(mut matrix: Mat<f64>) -> faer::linalg::solvers::Llt<f64> {
    let mut jitter = 1e-15;
    loop {
        if let Ok(factor) = matrix.llt(Side::Lower) {
            return factor;
        }
        assert!(jitter < 1e6, "a kernel matrix is finite and positive semidefinite");
        (0..matrix.nrows()).for_each(|i| matrix[(i, i)] += jitter * matrix[(i, i)].abs().max(1e-12));
        jitter *= 10.0;
    }
}

/// Converts a matrix to `f32`.
pub(crate) fn narrow(matrix: MatRef<'_, f64>) -> Mat<f32> {
    Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)] as f32)
}

/// Converts a matrix to `f64`.
pub(crate) fn widen(matrix: MatRef<'_, f32>) -> Mat<f64> {
    faer::zip!(matrix).map(|faer::unzip!(x)| f64::from(*x))
}
