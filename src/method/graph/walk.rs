//! The random walk on the graph, as Linderman and Steinerberger define it in *Numerical Integration on Graphs*.
//!
//! Its transition matrix is `P = I + (A − D) / d_max`, where `A` is the adjacency matrix, `D` is the diagonal matrix of
//! degrees and `d_max` is the largest degree. `P` is never formed. It is applied to blocks of vectors, and one step
//! costs O(edges) for each vector.

use faer::MatRef;
use rayon::prelude::*;
use statrs::function::factorial::ln_binomial;

use super::adjacency::Adjacency;
use crate::method::failure::{Cancel, Outcome};
use crate::method::math::vectorised;

/// When `x^s` is expanded in Chebyshev polynomials, the coefficients are binomial probabilities with standard deviation
/// `√s`. Beyond this many standard deviations, they are smaller than rounding error.
const TERMS_PER_DEVIATION: f64 = 8.5;

/// The maximum number of steps that a user may ask for, or that a search may try. A walk has mixed long before this.
pub(crate) const MAX_STEPS: usize = 100_000;

/// `width` vectors on the graph, stored as a row-major matrix with one row for each vertex.
#[derive(Clone)]
pub(crate) struct Block {
    pub(crate) width: usize,
    pub(crate) values: Vec<f64>,
}

impl Block {
    pub(crate) fn zeros(rows: usize, width: usize) -> Self {
        Self { width, values: vec![0.0; rows * width] }
    }

    /// The indicator vector of each of `vertices`: 1 on that vertex, and 0 elsewhere.
    pub(crate) fn of_vertices(rows: usize, vertices: &[u32]) -> Self {
        let mut block = Self::zeros(rows, vertices.len());
        vertices.iter().enumerate().for_each(|(at, &vertex)| block.values[vertex as usize * vertices.len() + at] = 1.0);
        block
    }

    pub(crate) fn of_matrix(matrix: MatRef<'_, f64>) -> Self {
        Self { width: matrix.ncols(), values: matrix.row_iter().flat_map(|row| row.iter().copied()).collect() }
    }

    pub(crate) fn matrix(&self) -> MatRef<'_, f64> {
        MatRef::from_row_major_slice(&self.values, self.values.len() / self.width, self.width)
    }
}

/// One step of a walk: the symmetric matrix `diag(stay) + diag(scale) · A · diag(scale)`.
///
/// Its eigenvalues lie in [−1, 1]. On each connected component, `1 / scale` is an eigenvector with eigenvalue 1.
pub(crate) struct Walk<'a> {
    pub(super) graph: &'a Adjacency,
    stay: Vec<f64>,
    pub(super) scale: Vec<f64>,
}

impl<'a> Walk<'a> {
    /// The walk `P` that the module's documentation defines.
    pub(crate) fn new(graph: &'a Adjacency) -> Self {
        let degrees = graph.degrees();
        let max_degree = degrees.iter().copied().reduce(f64::max).filter(|&max_degree| max_degree > 0.0).unwrap_or(1.0);
        let stay = degrees.iter().map(|degree| 1.0 - degree / max_degree).collect();
        Self { graph, stay, scale: vec![max_degree.sqrt().recip(); graph.len()] }
    }

    /// The normalised lazy walk, `(I + D^-½ A D^-½) / 2`. One vertex of very high degree slows `P` down everywhere, but
    /// does not slow this walk.
    pub(super) fn normalised(graph: &'a Adjacency) -> Self {
        let of_degree = |&degree: &f64| if degree > 0.0 { (0.5, (2.0 * degree).sqrt().recip()) } else { (1.0, 1.0) };
        let (stay, scale) = graph.degrees().iter().map(of_degree).unzip();
        Self { graph, stay, scale }
    }

    pub(crate) fn len(&self) -> usize {
        self.stay.len()
    }

    /// Computes `out = gain · P · from + keep · out`, which is one step of a Chebyshev recurrence.
    ///
    /// The product in `sprs` takes 1.1 to 1.6 times as long on one thread, and would need a second, scaled copy of the
    /// matrix in `f64`.
    pub(super) fn combine(&self, gain: f64, from: &Block, keep: f64, out: &mut Block) {
        const CHUNK_ROWS: usize = 1024;
        let width = from.width;
        let of = |row: usize| &from.values[row * width..][..width];
        out.values.par_chunks_mut(CHUNK_ROWS * width).enumerate().for_each(|(piece, out)| {
            vectorised(
                #[inline(always)]
                || {
                    for (row, out) in (piece * CHUNK_ROWS..).zip(out.chunks_exact_mut(width)) {
                        let stay = gain * self.stay[row];
                        out.iter_mut().zip(of(row)).for_each(|(out, x)| *out = keep * *out + stay * x);
                        for (other, weight) in self.graph.edges(row as u32) {
                            let flow = gain * self.scale[row] * f64::from(weight) * self.scale[other as usize];
                            out.iter_mut().zip(of(other as usize)).for_each(|(out, x)| *out += flow * x);
                        }
                    }
                },
            );
        });
    }

    /// Computes `P · from`.
    pub(crate) fn step(&self, from: &Block) -> Block {
        let mut out = Block::zeros(self.len(), from.width);
        self.combine(1.0, from, 0.0, &mut out);
        out
    }

    /// Computes `P^steps · block`. For a long walk it uses a Chebyshev expansion, whose cost grows only as `√steps`.
    pub(crate) fn power(&self, mut block: Block, steps: usize, cancel: &Cancel) -> Outcome<Block> {
        let terms = (TERMS_PER_DEVIATION * (steps as f64).sqrt()) as usize;
        if steps <= terms + terms / 2 {
            return (0..steps).try_fold(block, |block, _| cancel.check().map(|()| self.step(&block)));
        }
        let probability =
            |degree: usize| (ln_binomial(steps as u64, (steps - degree) as u64 / 2) - steps as f64 * 2f64.ln()).exp();
        let (mut sum, mut before) = (Block::zeros(self.len(), block.width), Block::zeros(self.len(), block.width));
        let mut total = 0.0;
        for degree in 0..=terms {
            cancel.check()?;
            let fold = if degree == 0 { 1.0 } else { 2.0 };
            if degree % 2 == steps % 2 {
                let share = fold * probability(degree);
                total += share;
                sum.values.iter_mut().zip(&block.values).for_each(|(sum, x)| *sum += share * x);
            }
            self.combine(fold, &block, -1.0, &mut before);
            std::mem::swap(&mut block, &mut before);
        }
        sum.values.iter_mut().for_each(|sum| *sum /= total);
        Ok(sum)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn powers_match_the_dense_matrix() {
        let edges: Vec<_> = (0..39).map(|at| (at, at + 1, 1.0 + f64::from(at % 3))).collect();
        let mut dense = faer::Mat::<f64>::identity(40, 40);
        for &(a, b, weight) in &edges {
            for (a, b) in [(a as usize, b as usize), (b as usize, a as usize)] {
                dense[(a, b)] += weight / 5.0;
                dense[(a, a)] -= weight / 5.0;
            }
        }
        let graph = Adjacency::of_edges(40, edges);
        let start = Block::of_vertices(40, &[0, 17]);
        for steps in [0, 1, 3, 200, 1001] {
            let expected = (0..steps).fold(start.matrix().to_owned(), |heat, _| &dense * heat);
            let found = Walk::new(&graph).power(start.clone(), steps, &Cancel::default()).unwrap();
            assert!((found.matrix() - expected).norm_max() < 1e-7, "{steps}");
        }
    }
}
