//! The leading eigenvectors of the random walk on the graph, ordered by the absolute value of their eigenvalue λ, and
//! the diffusion coordinates that are built from them.
//!
//! Eigenvalue 1 has one eigenvector for each connected component. These *flat* eigenvectors are known in closed form.
//! The others are found by Chebyshev-filtered subspace iteration (Zhou and Saad). That method iterates on a block of
//! vectors, so it finds a repeated eigenvalue as many times as it occurs. It holds a few such blocks in memory.

use faer::Mat;

use super::adjacency::Adjacency;
use super::walk::{Block, Walk};
use crate::method::failure::{Cancel, Outcome};
use crate::method::math::dense::{eigen, orthonormal};
use crate::method::math::{Points, generator, quantile};

/// The target residual and the maximum number of walk steps for the error bounds in `method::paper`, which need exact
/// eigenvectors.
const EXACT: (f64, usize) = (1e-10, 60_000);
/// The same for diffusion coordinates. They only guide the choice of rows, so rough eigenvectors are enough.
const ROUGH: (f64, usize) = (1e-4, 600);
/// Up to this many vertices, a dense eigendecomposition is faster than iterating.
pub(crate) const DENSE_VERTICES: usize = 300;
/// Limits the weight of the smoothest eigenvector in diffusion coordinates to about √16 = 4 times that of the last one.
/// Otherwise a single weak edge would dominate all distances.
const MODE_RANGE: f64 = 16.0;
/// One Chebyshev filter magnifies the top of the spectrum by about e to this power. With more, the smaller wanted
/// components would be lost to rounding error.
const FILTER_GROWTH: f64 = 12.0;

/// Eigenvalues that differ by less than this are treated as one repeated eigenvalue.
pub(crate) const EIGENVALUE_TOLERANCE: f64 = 1e-9;

/// Some eigenvalues of a walk, with their eigenvectors.
pub(crate) struct Spectrum {
    pub(crate) values: Vec<f64>,
    /// The eigenvectors, as orthonormal columns. From [`Self::leading`], the first is constant.
    pub(crate) vectors: Mat<f64>,
    /// The largest residual `‖Pφ − λφ‖` of any eigenvector φ.
    pub(crate) residual: f64,
}

impl Spectrum {
    /// Finds the `count` eigenpairs with the largest |λ|. `walk` must come from [`Walk::new`].
    pub(crate) fn leading(walk: &Walk<'_>, count: usize, cancel: &Cancel) -> Outcome<Self> {
        let (rows, count) = (walk.len(), count.min(walk.len()));
        let components = walk.graph.components();
        let flat = components.len().min(count);
        let rest = solve(walk, &components, count - flat, EXACT, cancel)?;
        let mut vectors = Mat::zeros(rows, count);
        vectors.col_mut(0).fill((rows as f64).sqrt().recip());
        // Each further flat vector contrasts one component with all the later, smaller ones (a Helmert contrast).
        for at in 1..flat {
            let own = components[at - 1].len() as f64;
            let others = components[at..].iter().map(Vec::len).sum::<usize>() as f64;
            let norm = (own * others * (own + others)).sqrt();
            components[at - 1].iter().for_each(|&row| vectors[(row as usize, at)] = others / norm);
            components[at..].iter().flatten().for_each(|&row| vectors[(row as usize, at)] = -own / norm);
        }
        vectors.subcols_mut(flat, count - flat).copy_from(&rest.vectors);
        Ok(Self { values: [vec![1.0; flat], rest.values].concat(), vectors, residual: rest.residual })
    }
}

/// Gives coordinates to the vertices of a graph that has none (a spectral embedding). Two vertices are close if a
/// random walk moves easily between them.
pub(crate) fn diffusion_coordinates(graph: &Adjacency, dims: usize, cancel: &Cancel) -> Outcome<Points> {
    let (walk, components) = (Walk::normalised(graph), graph.components());
    let found = solve(&walk, &components, dims.min(graph.len() - components.len()), ROUGH, cancel)?;
    // Each eigenvector is scaled by `1 / √(1 − λ)`, as in the commute-time distance, but with a limit on that factor.
    let gap = |value: &f64| (1.0 - value).max(0.0);
    let floor = (found.values.last().map_or(1.0, gap) / MODE_RANGE).max(1e-12);
    let gains: Vec<f64> = found.values.iter().map(|value| (gap(value) + floor).sqrt().recip()).collect();
    let smooth = |row: usize, mode: usize| found.vectors[(row, mode)] * walk.scale[row] * gains[mode];
    let radius = |row: usize| (0..gains.len()).map(|mode| smooth(row, mode).powi(2)).sum::<f64>().sqrt();
    let typical = quantile(&mut (0..graph.len()).map(radius).filter(|&r| r > 0.0).collect::<Vec<_>>(), 0.9);
    // No walk moves between components, so each gets a random position on three extra axes to keep them apart.
    let dims = gains.len() + if components.len() > 1 || gains.is_empty() { 3 } else { 0 };
    let (mut values, mut rng) = (vec![0.0; graph.len() * dims], generator(&[]));
    for rows in &components {
        let apart = [0; 3].map(|_| 3.0 * rng.f32());
        for &row in rows {
            let modes = (0..gains.len()).map(|mode| (smooth(row as usize, mode) / typical).clamp(-1e9, 1e9) as f32);
            values[row as usize * dims..][..dims].iter_mut().zip(modes.chain(apart)).for_each(|(out, x)| *out = x);
        }
    }
    Ok(Points::new(dims, values).robustly_scaled())
}

/// Finds the `count` leading eigenpairs other than the flat ones. It stops when the residual is below `tolerance`, or
/// after `products` steps of the walk.
fn solve(
    walk: &Walk<'_>,
    components: &[Vec<u32>],
    count: usize,
    (tolerance, mut products): (f64, usize),
    cancel: &Cancel,
) -> Outcome<Spectrum> {
    let (rows, free) = (walk.len(), walk.len() - components.len());
    if count == 0 {
        return Ok(Spectrum { values: Vec::new(), vectors: Mat::zeros(rows, 0), residual: 0.0 });
    }
    // The block holds spare vectors, which speed up convergence. A block that spans the whole space is exact at once.
    let width = if free <= DENSE_VERTICES.max(3 * count) { free } else { (count + count / 4 + 8).next_multiple_of(8) };
    let mut rng = generator(&[]);
    let mut block = Block { width, values: (0..rows * width).map(|_| rng.f64() - 0.5).collect() };
    loop {
        deflate(walk, components, &mut block);
        let basis = orthonormal(block.matrix());
        let image = walk.step(&Block::of_matrix(basis.as_ref()));
        let (values, rotation) = eigen((basis.transpose() * image.matrix()).as_ref());
        let mut order: Vec<usize> = (0..width).collect();
        let size = |at: usize| (values[at].abs() / EIGENVALUE_TOLERANCE).round();
        order.sort_by(|&a, &b| size(b).total_cmp(&size(a)).then(b.cmp(&a)));
        let rotation = Mat::from_fn(width, width, |i, j| rotation[(i, order[j])]);
        let values: Vec<f64> = order.iter().map(|&at| values[at].clamp(-1.0, 1.0)).collect();
        let (vectors, image) = (&basis * &rotation, image.matrix() * &rotation);
        let residual_of = |at: usize| (image.col(at) - vectors.col(at) * faer::Scale(values[at])).norm_l2();
        let residual = (0..count).map(residual_of).fold(0.0, f64::max);
        if residual < tolerance || products == 0 || width == free {
            let (values, vectors) = (values[..count].to_vec(), vectors.subcols(0, count).to_owned());
            return Ok(Spectrum { values, vectors, residual });
        }
        // The filter damps the eigenvalues in [−cut, cut]. The cut is kept below the last wanted eigenvalue, even when
        // that eigenvalue is repeated more often than the block has room for. It is at least 0.05, since the filter
        // divides by it.
        let last = values[count - 1].abs();
        let cut = values[width - 1].abs().min(last - 0.02 * (1.0 - last)).clamp(0.05, 1.0 - 1e-9);
        let degree = ((FILTER_GROWTH / cut.recip().acosh()) as usize).clamp(2, 1000).min(products);
        products -= degree;
        block = Block::of_matrix(vectors.as_ref());
        let mut before = Block::zeros(rows, width);
        for term in 0..degree {
            cancel.check()?;
            walk.combine(if term == 0 { 1.0 } else { 2.0 } / cut, &block, -1.0, &mut before);
            std::mem::swap(&mut block, &mut before);
        }
    }
}

/// Projects the flat eigenvectors out of every vector in `block`.
fn deflate(walk: &Walk<'_>, components: &[Vec<u32>], block: &mut Block) {
    let width = block.width;
    for rows in components {
        let flat = |row: u32| walk.scale[row as usize].recip();
        let norm: f64 = rows.iter().map(|&row| flat(row).powi(2)).sum();
        let mut along = vec![0.0; width];
        for &row in rows {
            let values = &block.values[row as usize * width..];
            along.iter_mut().zip(values).for_each(|(sum, x)| *sum += x * flat(row) / norm);
        }
        for &row in rows {
            block.values[row as usize * width..].iter_mut().zip(&along).for_each(|(x, along)| *x -= along * flat(row));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn matches_dense(vertices: u32, edges: Vec<(u32, u32, f64)>, count: usize) {
        let graph = Adjacency::of_edges(vertices as usize, edges);
        let walk = Walk::new(&graph);
        let dense = walk.step(&Block::of_vertices(graph.len(), &(0..vertices).collect::<Vec<_>>()));
        let mut expected: Vec<f64> = eigen(dense.matrix()).0.iter().map(|value| value.abs()).collect();
        expected.sort_by(|a, b| b.total_cmp(a));
        let found = Spectrum::leading(&walk, count, &Cancel::default()).unwrap();
        for (at, value) in found.values.iter().enumerate() {
            assert!((value.abs() - expected[at]).abs() < 1e-9, "eigenvalue {at}: {value} for {}", expected[at]);
            let vector = found.vectors.col(at);
            assert!((dense.matrix() * vector - vector * faer::Scale(*value)).norm_l2() < 1e-8);
        }
        assert!((found.vectors.transpose() * &found.vectors - Mat::<f64>::identity(count, count)).norm_max() < 1e-9);
    }

    #[test]
    fn a_torus_has_repeated_and_negative_eigenvalues() {
        let edges = (0..576).flat_map(|at| [(at, at / 24 * 24 + (at + 1) % 24, 1.0), (at, (at + 24) % 576, 1.0)]);
        matches_dense(576, edges.collect(), 14);
    }

    #[test]
    fn equal_components_and_lone_vertices() {
        let paths = (0..600).filter(|at| at % 100 != 99).map(|at| (at, at + 1, 1.0));
        matches_dense(603, paths.clone().collect(), 20);
        matches_dense(603, paths.collect(), 4);
    }

    #[test]
    fn a_star_repeats_one_eigenvalue_beyond_the_block() {
        matches_dense(500, (1..500).map(|leaf| (0, leaf, 1.0)).collect(), 10);
    }

    #[test]
    fn a_small_graph_gives_its_whole_spectrum() {
        matches_dense(7, vec![(0, 1, 2.0), (1, 2, 1.0), (2, 0, 0.5), (3, 4, 1.0), (4, 5, 3.0)], 7);
    }
}
