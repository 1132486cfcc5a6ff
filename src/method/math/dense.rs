//! Dense algebra on faer. faer itself runs on one thread, since its own splitting of a product
//! depends on the thread count; the products here are split into fixed tiles instead.

use faer::linalg::matmul::matmul;
use faer::traits::RealField;
use faer::{Accum, Mat, MatMut, MatRef, Par, Side};
use rayon::prelude::*;

const TILE: usize = 64;

/// The matrix cut into tiles of columns, each with the number of its first column.
fn tiles(matrix: &mut Mat<f32>) -> impl ParallelIterator<Item = (usize, MatMut<'_, f32>)> {
    let (mut tiles, mut rest) = (Vec::new(), matrix.as_mut());
    while rest.ncols() > 0 {
        let width = rest.ncols().min(TILE);
        let (tile, right) = rest.split_at_col_mut(width);
        tiles.push((tiles.len() * TILE, tile));
        rest = right;
    }
    tiles.into_iter().par_bridge()
}

/// `a · b`.
pub(crate) fn product(a: MatRef<'_, f32>, b: MatRef<'_, f32>) -> Mat<f32> {
    let mut out = Mat::zeros(a.nrows(), b.ncols());
    tiles(&mut out).for_each(|(first, tile)| {
        let columns = b.subcols(first, tile.ncols());
        matmul(tile, Accum::Replace, a, columns, 1.0, Par::Seq);
    });
    out
}

/// `a · aᵀ`, at half the cost of a product.
pub(crate) fn gram(a: MatRef<'_, f32>) -> Mat<f32> {
    let (rows, mut out) = (a.nrows(), Mat::zeros(a.nrows(), a.nrows()));
    tiles(&mut out).for_each(|(first, tile)| {
        let columns = a.subrows(first, tile.ncols()).transpose();
        matmul(
            tile.subrows_mut(first, rows - first),
            Accum::Replace,
            a.subrows(first, rows - first),
            columns,
            1.0,
            Par::Seq,
        );
    });
    (0..rows).for_each(|j| (0..j).for_each(|i| out[(i, j)] = out[(j, i)]));
    out
}

/// The eigenvalues of a symmetric matrix in ascending order, and its eigenvectors as columns.
pub(crate) fn eigen<T: RealField>(matrix: MatRef<'_, T>) -> (Vec<T>, Mat<T>) {
    let found = matrix.self_adjoint_eigen(Side::Lower).expect("a finite symmetric matrix has eigenvalues");
    (found.S().column_vector().iter().cloned().collect(), found.U().to_owned())
}

/// Orthonormal columns that span at least what the columns of `matrix` do.
pub(crate) fn orthonormal(matrix: MatRef<'_, f64>) -> Mat<f64> {
    matrix.qr().compute_thin_Q()
}

/// The Cholesky factor of a positive semidefinite matrix. Where rounding leaves it indefinite, the
/// diagonal is raised by the least power of ten that mends it.
pub(crate) fn cholesky(mut matrix: Mat<f64>) -> faer::linalg::solvers::Llt<f64> {
    let mut lift = 1e-15;
    loop {
        if let Ok(factor) = matrix.llt(Side::Lower) {
            return factor;
        }
        assert!(lift < 1e6, "a kernel matrix is finite and positive semidefinite");
        (0..matrix.nrows()).for_each(|i| matrix[(i, i)] += lift * matrix[(i, i)].abs().max(1e-12));
        lift *= 10.0;
    }
}

pub(crate) fn narrow(matrix: MatRef<'_, f64>) -> Mat<f32> {
    Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)] as f32)
}

pub(crate) fn widen(matrix: MatRef<'_, f32>) -> Mat<f64> {
    faer::zip!(matrix).map(|faer::unzip!(x)| f64::from(*x))
}
