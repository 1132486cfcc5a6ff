//! The paper's walk `P = I + (A − D) / d_max`, applied to blocks of vectors and never formed.
//! One step costs O(edges) for each vector.

use faer::MatRef;
use rayon::prelude::*;
use statrs::function::factorial::ln_binomial;

use super::Adjacency;
use crate::method::failure::{Cancel, Outcome};
use crate::method::math::vectorised;

/// In Chebyshev polynomials `x^s` has binomial coefficients, which fall below rounding error after this many
/// standard deviations, `√s`.
const TERMS_FOR_A_DEVIATION: f64 = 8.5;

/// The longest walk that may be asked for or searched. Heat has long since levelled out by then.
pub(crate) const MOST_STEPS: usize = 100_000;

/// Vectors on the graph, side by side: one row for each vertex.
#[derive(Clone)]
pub(crate) struct Block {
    pub(crate) width: usize,
    pub(crate) values: Vec<f64>,
}

impl Block {
    pub(crate) fn zeros(rows: usize, width: usize) -> Self {
        Self { width, values: vec![0.0; rows * width] }
    }

    /// A unit of heat on each of these vertices, one vector each.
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

/// A symmetric operator `diag(stay) + diag(scale) · A · diag(scale)` with eigenvalues in [−1, 1].
/// On each component, `1 / scale` is an eigenvector with eigenvalue 1.
pub(crate) struct Walk<'a> {
    pub(super) graph: &'a Adjacency,
    stay: Vec<f64>,
    pub(super) scale: Vec<f64>,
}

impl<'a> Walk<'a> {
    /// The paper's `P`.
    pub(crate) fn new(graph: &'a Adjacency) -> Self {
        let degrees = graph.degrees();
        let most = degrees.iter().copied().reduce(f64::max).filter(|&most| most > 0.0).unwrap_or(1.0);
        Self {
            graph,
            stay: degrees.iter().map(|degree| 1.0 - degree / most).collect(),
            scale: vec![most.sqrt().recip(); graph.len()],
        }
    }

    /// `(I + D^-½ A D^-½) / 2`, which one hub cannot slow down as it does `P`.
    pub(super) fn normalised(graph: &'a Adjacency) -> Self {
        let of_degree = |&degree: &f64| if degree > 0.0 { (0.5, (2.0 * degree).sqrt().recip()) } else { (1.0, 1.0) };
        let (stay, scale) = graph.degrees().iter().map(of_degree).unzip();
        Self { graph, stay, scale }
    }

    pub(crate) fn len(&self) -> usize {
        self.stay.len()
    }

    /// `out = gain · P · from + keep · out`.
    pub(super) fn combine(&self, gain: f64, from: &Block, keep: f64, out: &mut Block) {
        const ROWS: usize = 1024;
        let width = from.width;
        let of = |row: usize| &from.values[row * width..][..width];
        out.values.par_chunks_mut(ROWS * width).enumerate().for_each(|(piece, out)| {
            vectorised(
                #[inline(always)]
                || {
                    for (row, out) in (piece * ROWS..).zip(out.chunks_exact_mut(width)) {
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

    pub(crate) fn step(&self, from: &Block) -> Block {
        let mut out = Block::zeros(self.len(), from.width);
        self.combine(1.0, from, 0.0, &mut out);
        out
    }

    /// `P^steps · block`. A long walk is summed in Chebyshev polynomials, at a cost that grows as `√steps`.
    pub(crate) fn power(&self, mut block: Block, steps: usize, cancel: &Cancel) -> Outcome<Block> {
        let terms = (TERMS_FOR_A_DEVIATION * (steps as f64).sqrt()) as usize;
        if steps <= terms + terms / 2 {
            return (0..steps).try_fold(block, |block, _| cancel.check().map(|()| self.step(&block)));
        }
        let chance =
            |degree: usize| (ln_binomial(steps as u64, (steps - degree) as u64 / 2) - steps as f64 * 2f64.ln()).exp();
        let (mut sum, mut before) = (Block::zeros(self.len(), block.width), Block::zeros(self.len(), block.width));
        let mut total = 0.0;
        for degree in 0..=terms {
            cancel.check()?;
            let fold = if degree == 0 { 1.0 } else { 2.0 };
            if degree % 2 == steps % 2 {
                let share = fold * chance(degree);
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
            assert!(
                (Walk::new(&graph).power(start.clone(), steps, &Cancel::default()).unwrap().matrix() - expected)
                    .norm_max()
                    < 1e-7,
                "{steps}"
            );
        }
    }
}
