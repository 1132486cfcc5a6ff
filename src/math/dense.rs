//! Dense algebra on faer. faer itself runs on one thread, since its own splitting of a product
//! depends on the thread count; the products here are split into fixed tiles instead.

use faer::linalg::matmul::matmul;
use faer::traits::RealField;
use faer::{Accum, Mat, MatRef, Par, Side};
use rayon::prelude::*;

const TILE: usize = 128;

/// `a · b`, in parallel over tiles of columns.
pub(crate) fn product<T: RealField>(a: MatRef<'_, T>, b: MatRef<'_, T>) -> Mat<T> {
    let mut out = Mat::zeros(a.nrows(), b.ncols());
    let (mut tiles, mut rest) = (Vec::new(), out.as_mut());
    while rest.ncols() > 0 {
        let width = rest.ncols().min(TILE);
        let (tile, right) = rest.split_at_col_mut(width);
        tiles.push(tile);
        rest = right;
    }
    tiles.into_par_iter().enumerate().for_each(|(index, tile)| {
        let columns = b.subcols(index * TILE, tile.ncols());
        matmul(tile, Accum::Replace, a, columns, T::one(), Par::Seq);
    });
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

pub(crate) fn columns_mut(matrix: &mut Mat<f32>) -> Vec<&mut [f32]> {
    matrix
        .col_iter_mut()
        .map(|column| column.try_as_col_major_mut().expect("a matrix owns its columns").as_slice_mut())
        .collect()
}

/// The transpose, copied in strips that stay in cache.
pub(crate) fn transposed(matrix: &Mat<f32>) -> Mat<f32> {
    let mut out = Mat::zeros(matrix.ncols(), matrix.nrows());
    columns_mut(&mut out).par_chunks_mut(8).enumerate().for_each(|(strip, columns)| {
        for at in 0..matrix.ncols() {
            columns.iter_mut().zip(&matrix.col_as_slice(at)[strip * 8..]).for_each(|(column, &x)| column[at] = x);
        }
    });
    out
}

pub(crate) fn narrow(matrix: MatRef<'_, f64>) -> Mat<f32> {
    Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)] as f32)
}

pub(crate) fn widen(matrix: MatRef<'_, f32>) -> Mat<f64> {
    Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| f64::from(matrix[(i, j)]))
}
