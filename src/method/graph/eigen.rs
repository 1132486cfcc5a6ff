//! The walk's leading eigenvectors, ordered by |λ|, and diffusion coordinates made from them.
//!
//! Eigenvalue 1 has one eigenvector for each component, and those are written down directly. The rest
//! come from Chebyshev-filtered subspace iteration (Zhou and Saad), a block method, so a repeated
//! eigenvalue is found as often as it occurs. Memory is a few blocks of vertices × count.

use faer::Mat;

use super::Adjacency;
use super::walk::{Block, Walk};
use crate::method::failure::{Cancel, Outcome};
use crate::method::math::dense::{eigen, orthonormal};
use crate::method::math::{Points, generator};

/// The residual to reach, and the most steps of the walk to spend on it. The paper's bounds need exact
/// eigenvectors, while coordinates only guide placement.
const EXACT: (f64, usize) = (1e-10, 60_000);
const ROUGH: (f64, usize) = (1e-4, 600);
/// Up to this many vertices, a dense eigendecomposition is faster than iterating.
pub(crate) const DENSE_VERTICES: usize = 300;
/// The slowest mode counts at most about √16 = 4 times the fastest, or one weak link would decide all distances.
const MODE_RANGE: f64 = 16.0;
/// One filter lets the top of the spectrum grow by e to this power, which rounding can bear.
const FILTER_GROWTH: f64 = 12.0;

/// Eigenvalues this close count as one repeated eigenvalue.
pub(crate) const SAME: f64 = 1e-9;

pub(crate) struct Spectrum {
    pub(crate) values: Vec<f64>,
    /// Orthonormal columns. The first is constant.
    pub(crate) vectors: Mat<f64>,
    /// The largest `‖Pφ − λφ‖`.
    pub(crate) residual: f64,
}

impl Spectrum {
    /// The `count` eigenpairs of the paper's walk with the largest |λ|.
    pub(crate) fn leading(walk: &Walk<'_>, count: usize, cancel: &Cancel) -> Outcome<Self> {
        let (rows, count) = (walk.len(), count.min(walk.len()));
        let components = walk.graph.components();
        let flat = components.len().min(count);
        let rest = solve(walk, &components, count - flat, EXACT, cancel)?;
        let mut vectors = Mat::zeros(rows, count);
        vectors.col_mut(0).fill((rows as f64).sqrt().recip());
        // Each further flat vector sets one component against all the smaller ones.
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

/// Coordinates for a graph that has none: vertices that a walk soon confuses are near each other.
pub(crate) fn diffusion_coordinates(graph: &Adjacency, dims: usize, cancel: &Cancel) -> Outcome<Points> {
    let (walk, components) = (Walk::normalised(graph), graph.components());
    let found = solve(&walk, &components, dims.min(graph.len() - components.len()), ROUGH, cancel)?;
    // Each mode counts by its share of the commute time, levelled off for the slowest.
    let gap = |value: &f64| (1.0 - value).max(0.0);
    let floor = (found.values.last().map_or(1.0, gap) / MODE_RANGE).max(1e-12);
    let gains: Vec<f64> = found.values.iter().map(|value| (gap(value) + floor).sqrt().recip()).collect();
    let smooth = |row: usize, mode: usize| found.vectors[(row, mode)] * walk.scale[row] * gains[mode];
    let radius = |row: usize| (0..gains.len()).map(|mode| smooth(row, mode).powi(2)).sum::<f64>().sqrt();
    let usual =
        crate::method::math::quantile(&mut (0..graph.len()).map(radius).filter(|&r| r > 0.0).collect::<Vec<_>>(), 0.9);
    // Components, which no walk confuses, are set apart on three more axes.
    let dims = gains.len() + if components.len() > 1 || gains.is_empty() { 3 } else { 0 };
    let (mut values, mut rng) = (vec![0.0; graph.len() * dims], generator(&[]));
    for rows in &components {
        let apart = [0; 3].map(|_| 3.0 * rng.f32());
        for &row in rows {
            let modes = (0..gains.len()).map(|mode| (smooth(row as usize, mode) / usual).clamp(-1e9, 1e9) as f32);
            values[row as usize * dims..][..dims].iter_mut().zip(modes.chain(apart)).for_each(|(out, x)| *out = x);
        }
    }
    Ok(Points::new(dims, values).robustly_scaled())
}

/// The leading eigenpairs that are not flat on the components, within `products` steps of the walk.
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
    let width = if free <= DENSE_VERTICES.max(3 * count) { free } else { (count + count / 4 + 8).next_multiple_of(8) };
    let mut rng = generator(&[]);
    let mut block = Block { width, values: (0..rows * width).map(|_| rng.f64() - 0.5).collect() };
    loop {
        deflate(walk, components, &mut block);
        let basis = orthonormal(block.matrix());
        let image = walk.step(&Block::of_matrix(basis.as_ref()));
        let (values, turn) = eigen((basis.transpose() * image.matrix()).as_ref());
        let mut order: Vec<usize> = (0..width).collect();
        let size = |at: usize| (values[at].abs() / SAME).round();
        order.sort_by(|&a, &b| size(b).total_cmp(&size(a)).then(b.cmp(&a)));
        let turn = Mat::from_fn(width, width, |i, j| turn[(i, order[j])]);
        let values: Vec<f64> = order.iter().map(|&at| values[at].clamp(-1.0, 1.0)).collect();
        let (vectors, image) = (&basis * &turn, image.matrix() * &turn);
        let miss = |at: usize| (image.col(at) - vectors.col(at) * faer::Scale(values[at])).norm_l2();
        let residual = (0..count).map(miss).fold(0.0, f64::max);
        if residual < tolerance || products == 0 || width == free {
            return Ok(Spectrum {
                values: values[..count].to_vec(),
                vectors: vectors.subcols(0, count).to_owned(),
                residual,
            });
        }
        // Damp [−cut, cut]. The cut stays below the last wanted value even when that one is repeated
        // beyond the block.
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

/// Removes each component's eigenvector of eigenvalue 1.
fn deflate(walk: &Walk<'_>, components: &[Vec<u32>], block: &mut Block) {
    let width = block.width;
    for rows in components {
        let flat = |row: u32| walk.scale[row as usize].recip();
        let norm: f64 = rows.iter().map(|&row| flat(row).powi(2)).sum();
        let mut along = vec![0.0; width];
        for &row in rows {
            along
                .iter_mut()
                .zip(&block.values[row as usize * width..])
                .for_each(|(sum, x)| *sum += x * flat(row) / norm);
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
            assert!(
                (dense.matrix() * found.vectors.col(at) - found.vectors.col(at) * faer::Scale(*value)).norm_l2() < 1e-8
            );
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
