//! The weighted, undirected graph on the rows, stored as a symmetric sparse matrix `A` of edge weights.
//!
//! Each row of the data is a vertex. The graph is built either from points, by joining each row to its nearest
//! neighbours, or from a list of edges that the user gives. It takes 8 bytes for each direction of each edge.
//!
//! `sprs` stores and validates the matrix. Symmetrizing and products with dense blocks use our own loops, which are
//! faster: see `plus_transpose` below, `Walk::combine` and `kernel::sweep`.

use rayon::prelude::*;

use super::exact::Neighbour;
use super::neighbours;
use crate::method::failure::{Cancel, Outcome};
use crate::method::math::{Points, mean};

/// A matrix is built in parallel, in blocks of this many rows. The counters of one block fit in a core's cache.
const BLOCK_ROWS: usize = 8192;
/// The minimum weight of an edge that the user gives, relative to the largest. A smaller one could round to 0 in `f32`.
const MIN_WEIGHT: f64 = 1e-30;

/// The row that an edge leads to, and the edge's weight.
type Edge = (u32, f32);
type SparseMatrix = sprs::CsMatI<f32, u32, usize>;

/// The adjacency matrix, in compressed sparse row (CSR) format.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Adjacency(SparseMatrix);

impl Adjacency {
    /// Joins each row to its `count` nearest neighbours.
    ///
    /// An edge of length `d` has the Gaussian weight `exp(−d² / dₖ²)`, where `dₖ` is the distance to the furthest of
    /// the row's neighbours. The matrix is then averaged with its transpose, to make it symmetric.
    pub(crate) fn of_points(points: &Points, count: usize, cancel: &Cancel) -> Outcome<Self> {
        let (rows, count) = (points.len(), count.min(points.len() - 1));
        let found = neighbours::nearest(points, count, neighbours::RECALL, cancel)?;
        let half_weights = |(row, out): (&[Neighbour], &mut [Edge])| {
            let furthest = row[count - 1].squared.max(f32::MIN_POSITIVE);
            out.iter_mut().zip(row).for_each(|(out, near)| *out = (near.row, (-near.squared / furthest).exp() / 2.0));
        };
        let mut edges = vec![(0, 0.0); found.len()];
        found.par_chunks(count.max(1)).zip(edges.par_chunks_mut(count.max(1))).for_each(half_weights);
        drop(found);
        Ok(Self::plus_transpose(rows, |row| edges[row * count..][..count].iter().copied()))
    }

    /// Builds a graph from undirected edges, and scales the weights so that the largest one listed is 1.
    ///
    /// A pair that is listed more than once gets the mean of its weights. Self-loops and edges of weight 0 have no
    /// effect on diffusion, so they are left out.
    pub(crate) fn of_edges(vertices: usize, mut edges: Vec<(u32, u32, f64)>) -> Self {
        edges.retain(|edge| edge.0 != edge.1);
        edges.iter_mut().for_each(|edge| *edge = (edge.0.min(edge.1), edge.0.max(edge.1), edge.2));
        edges.par_sort_unstable_by(|a, b| (a.0, a.1).cmp(&(b.0, b.1)).then(a.2.total_cmp(&b.2)));
        let largest = edges.iter().fold(f64::MIN_POSITIVE, |largest, edge| edge.2.max(largest));
        let (mut starts, mut upper) = (vec![0; vertices + 1], Vec::new());
        let pairs = edges.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1));
        for pair in pairs.filter(|pair| pair.iter().any(|edge| edge.2 > 0.0)) {
            starts[pair[0].0 as usize + 1] += 1;
            upper.push((pair[0].1, mean(pair.iter().map(|edge| edge.2 / largest)).max(MIN_WEIGHT) as f32));
        }
        (0..vertices).for_each(|vertex| starts[vertex + 1] += starts[vertex]);
        Self::plus_transpose(vertices, |vertex| upper[starts[vertex]..starts[vertex + 1]].iter().copied())
    }

    /// Computes `B + Bᵀ`, where `outgoing` gives the entries of each row of `B`, in any order.
    ///
    /// `sprs` transposes and adds on one thread. For 200,000 rows with 10 neighbours each, that takes about 1.5 times
    /// the processor time of this function, which also runs on every core.
    fn plus_transpose<I: Iterator<Item = Edge>>(rows: usize, outgoing: impl Fn(usize) -> I + Sync) -> Self {
        // First, each thread reverses the edges of its own rows, and groups them by the block that they lead to.
        let (blocks, thread_rows) = (rows.div_ceil(BLOCK_ROWS), rows.div_ceil(rayon::current_num_threads()).max(1));
        let reverse = |first: usize| {
            let mut by_block: Vec<Vec<(u32, Edge)>> = vec![Vec::new(); blocks];
            for row in first..rows.min(first + thread_rows) {
                for (to, weight) in outgoing(row) {
                    by_block[to as usize / BLOCK_ROWS].push((to, (row as u32, weight)));
                }
            }
            by_block
        };
        let mut by_thread: Vec<_> = (0..rows).into_par_iter().step_by(thread_rows).map(reverse).collect();
        let of_block = |block: usize| by_thread.iter_mut().map(|lists| std::mem::take(&mut lists[block])).collect();
        let reversed: Vec<Vec<Vec<(u32, Edge)>>> = (0..blocks).map(of_block).collect();
        // Then each block orders its incoming edges by row, with a counting sort, and adds its outgoing edges.
        let merge = |(block, reversed): (usize, Vec<Vec<(u32, Edge)>>)| {
            let (first, mut starts) = (block * BLOCK_ROWS, vec![0; BLOCK_ROWS + 1]);
            reversed.iter().flatten().for_each(|&(to, _)| starts[to as usize - first] += 1);
            (0..BLOCK_ROWS).for_each(|at| starts[at + 1] += starts[at]);
            let mut incoming = vec![(0, 0.0); starts[BLOCK_ROWS]];
            for (to, edge) in reversed.into_iter().flatten() {
                starts[to as usize - first] -= 1;
                incoming[starts[to as usize - first]] = edge;
            }
            let mut both = Vec::new();
            sparse_rows(((rows - first).min(BLOCK_ROWS), rows), 2 * incoming.len(), |at, out| {
                both.clear();
                both.extend_from_slice(&incoming[starts[at]..starts[at + 1]]);
                both.extend(outgoing(first + at));
                both.sort_unstable_by_key(|edge| edge.0);
                let summed = |same: &[Edge]| (same[0].0, same.iter().map(|edge| edge.1).sum::<f32>());
                out.extend(both.chunk_by(|a, b| a.0 == b.0).map(summed));
            })
        };
        Self::stacked(reversed.into_par_iter().enumerate().map(merge).collect())
    }

    /// Joins blocks of rows into one matrix. This copies whole arrays, where `sprs::vstack` copies entry by entry.
    fn stacked(blocks: Vec<SparseMatrix>) -> Self {
        let edges = blocks.iter().map(SparseMatrix::nnz).sum();
        let (mut starts, mut targets, mut weights) = (vec![0], Vec::with_capacity(edges), Vec::with_capacity(edges));
        for block in blocks {
            starts.extend(block.indptr().iter_outer_sz().map(|range| targets.len() + range.end));
            targets.extend_from_slice(block.indices());
            weights.extend_from_slice(block.data());
        }
        Self::of_parts(starts, targets, weights).expect("the blocks make a square matrix")
    }

    /// The inverse of [`Self::parts`]. Returns `None` if the arrays are not a valid square CSR matrix.
    pub(crate) fn of_parts(starts: Vec<usize>, targets: Vec<u32>, weights: Vec<f32>) -> Option<Self> {
        let rows = starts.len().checked_sub(1)?;
        SparseMatrix::try_new((rows, rows), starts, targets, weights).ok().map(Self)
    }

    /// The three CSR arrays: the index at which each row's edges start, the edges' targets, and their weights.
    pub(crate) fn parts(&self) -> (&[usize], &[u32], &[f32]) {
        (self.0.indptr().into_raw_storage(), self.0.indices(), self.0.data())
    }

    /// The number of vertices.
    pub(crate) fn len(&self) -> usize {
        self.0.rows()
    }

    /// A row's neighbours in ascending order, each with the weight of its edge.
    #[inline(always)]
    pub(crate) fn edges(&self, row: u32) -> impl ExactSizeIterator<Item = Edge> + Clone + '_ {
        let range = self.0.indptr().outer_inds_sz(row as usize);
        self.0.indices()[range.clone()].iter().copied().zip(self.0.data()[range].iter().copied())
    }

    /// Each row's degree: the sum of the weights of its edges.
    pub(crate) fn degrees(&self) -> Vec<f64> {
        (0..self.len() as u32).map(|row| self.edges(row).map(|(_, weight)| f64::from(weight)).sum()).collect()
    }

    /// The subgraph induced by `rows`. Its vertex `i` is `rows[i]`.
    pub(crate) fn subgraph(&self, rows: &[u32]) -> Self {
        let mut new_index = vec![u32::MAX; self.len()];
        rows.iter().zip(0..).for_each(|(&row, index)| new_index[row as usize] = index);
        let block = |block: &[u32]| {
            let lists: Vec<_> = block.iter().map(|&row| self.edges(row)).collect();
            sparse_rows((block.len(), rows.len()), lists.iter().map(ExactSizeIterator::len).sum(), |at, out| {
                let renumbered = lists[at].clone().map(|(to, weight)| (new_index[to as usize], weight));
                out.extend(renumbered.filter(|edge| edge.0 != u32::MAX));
            })
        };
        Self::stacked(rows.par_chunks(BLOCK_ROWS).map(block).collect())
    }

    /// The rows of each connected component, with the largest component first.
    pub(crate) fn components(&self) -> Vec<Vec<u32>> {
        let mut hops = vec![u32::MAX; self.len()];
        let search = |row: usize| (hops[row] == u32::MAX).then(|| self.breadth_first(row as u32, &mut hops));
        let mut components: Vec<Vec<u32>> = (0..self.len()).filter_map(search).collect();
        components.sort_by_key(|rows| std::cmp::Reverse(rows.len()));
        components
    }

    /// Searches breadth-first from `start`, and returns the rows that it reaches.
    ///
    /// `hops` is `u32::MAX` for the rows that have not been visited. The search sets it to the number of edges between
    /// `start` and each row that it reaches.
    pub(crate) fn breadth_first(&self, start: u32, hops: &mut [u32]) -> Vec<u32> {
        let (mut reached, mut next) = (vec![start], 0);
        hops[start as usize] = 0;
        while let Some(&row) = reached.get(next) {
            let further = hops[row as usize] + 1;
            for (other, _) in self.edges(row) {
                if hops[other as usize] == u32::MAX {
                    hops[other as usize] = further;
                    reached.push(other);
                }
            }
            next += 1;
        }
        reached
    }
}

/// Builds a matrix with room for `capacity` edges. `push_row(i, out)` appends the targets and weights of row `i` to
/// `out`, in any order.
fn sparse_rows(
    shape: (usize, usize),
    capacity: usize,
    mut push_row: impl FnMut(usize, &mut (Vec<u32>, Vec<f32>)),
) -> SparseMatrix {
    let (mut starts, mut edges) = (vec![0], (Vec::with_capacity(capacity), Vec::with_capacity(capacity)));
    for row in 0..shape.0 {
        push_row(row, &mut edges);
        starts.push(edges.0.len());
    }
    SparseMatrix::new_from_unsorted(shape, starts, edges.0, edges.1).expect("a row has each target once")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn weights_are_gaussian_and_averaged_with_the_transpose() {
        let graph = Adjacency::of_points(&Points::new(1, vec![0.0, 1.0, 3.0, 10.0]), 2, &Cancel::default()).unwrap();
        let weight = |a: u32, b: u32| graph.edges(a).find(|edge| edge.0 == b).map_or(0.0, |edge| edge.1);
        assert!((weight(0, 1) - ((-1.0f32 / 9.0).exp() + (-0.25f32).exp()) / 2.0).abs() < 1e-6);
        assert!((weight(2, 3) - (-49.0f32 / 81.0).exp() / 2.0).abs() < 1e-6);
        assert_eq!((weight(3, 2), weight(0, 3)), (weight(2, 3), 0.0));
    }

    #[test]
    fn the_sum_with_the_transpose_matches_a_map_of_pairs() {
        let rows = 2 * BLOCK_ROWS + 77;
        let directed =
            |row: usize| [1, 5, rows - 1, row % 9001 + 6].map(|step| (((row + step) % rows) as u32, step as f32));
        let mut expected = std::collections::BTreeMap::new();
        for (row, (to, weight)) in (0..rows).flat_map(|row| directed(row).map(|edge| (row as u32, edge))) {
            [(row, to), (to, row)].into_iter().for_each(|pair| *expected.entry(pair).or_insert(0.0) += weight);
        }
        let graph = Adjacency::plus_transpose(rows, |row| directed(row).into_iter());
        assert!(
            (0..rows as u32).flat_map(|row| graph.edges(row).map(move |edge| ((row, edge.0), edge.1))).eq(expected)
        );
    }

    #[test]
    fn a_subgraph_is_renumbered_and_survives_a_round_trip() {
        let graph = Adjacency::of_edges(4, vec![(0, 1, 4.0), (1, 2, 2.0), (1, 3, 1.0)]).subgraph(&[3, 1, 0]);
        assert_eq!(graph.edges(1).collect::<Vec<_>>(), [(0, 0.25), (2, 1.0)]);
        let (starts, targets, weights) = graph.parts();
        assert_eq!(Adjacency::of_parts(starts.into(), targets.into(), weights.into()).as_ref(), Some(&graph));
        assert_eq!(Adjacency::of_parts(starts.into(), vec![9; 4], weights.into()), None);
    }

    #[test]
    fn a_repeated_pair_is_one_edge_with_the_mean_weight() {
        let graph = Adjacency::of_edges(4, vec![(0, 1, 4.0), (1, 0, 2.0), (2, 1, 1.0), (2, 2, 9.0), (2, 3, 0.0)]);
        assert_eq!(graph.edges(1).collect::<Vec<_>>(), [(0, 0.75), (2, 0.25)]);
        assert_eq!(graph.components(), [vec![0, 1, 2], vec![3]]);
    }
}
