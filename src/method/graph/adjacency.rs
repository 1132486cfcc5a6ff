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
use crate::method::math::{Points, mean, prefetch, vectorised};

/// A matrix is built in parallel, in blocks of this many rows. The counters of one block fit in a core's cache.
const BLOCK_ROWS: usize = 8192;
/// The minimum weight of an edge that the user gives, relative to the largest. A smaller one could round to 0 in `f32`.
const MIN_WEIGHT: f64 = 1e-30;

/// A list of up to this many edges is sorted without branches (see [`RowBlock::push`]). Few rows have more.
const SHORT_LIST: usize = 32;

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
    /// `sprs` transposes and adds on one thread, and takes more processor time than this function, which runs on every core.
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
            let count = (rows - first).min(BLOCK_ROWS);
            let (mut block, mut both) = (RowBlock::with_capacity(count, 2 * incoming.len()), Vec::new());
            vectorised(
                #[inline(always)]
                || {
                    for at in 0..count {
                        both.clear();
                        both.extend_from_slice(&incoming[starts[at]..starts[at + 1]]);
                        both.extend(outgoing(first + at));
                        block.push(&mut both);
                    }
                },
            );
            block
        };
        Self::stacked(reversed.into_par_iter().enumerate().map(merge).collect())
    }

    /// Joins blocks of rows into one matrix.
    fn stacked(blocks: Vec<RowBlock>) -> Self {
        let edges = blocks.iter().map(|block| block.edges.len()).sum();
        let (mut starts, mut targets, mut weights) = (vec![0], Vec::with_capacity(edges), Vec::with_capacity(edges));
        for block in blocks {
            starts.extend(block.ends.iter().map(|end| targets.len() + end));
            targets.extend(block.edges.iter().map(|edge| edge.0));
            weights.extend(block.edges.iter().map(|edge| edge.1));
        }
        Self::of_parts(starts, targets, weights).expect("the blocks make a square matrix")
    }

    /// The inverse of [`Self::parts`]. Returns `None` if the arrays are not a valid square CSR matrix.
    pub(crate) fn of_parts(starts: Vec<usize>, targets: Vec<u32>, weights: Vec<f32>) -> Option<Self> {
        let rows = starts.len().checked_sub(1)?;
        SparseMatrix::try_new((rows, rows), starts, targets, weights).ok().map(Self)
    }

    /// The three CSR arrays: the index at which each row's edges start, the edges' targets, and their weights.
    #[inline(always)]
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
        let (targets, weights) = self.slices(row);
        targets.iter().copied().zip(weights.iter().copied())
    }

    /// Calls `visit` with each edge of a row and the `values` of its target, of which each row has `width`. Meanwhile it loads
    /// the values of later edges into the cache, so rows should be visited in ascending order.
    #[inline(always)]
    pub(crate) fn visit_targets<T>(
        &self,
        row: usize,
        (values, width): (&[T], usize),
        mut visit: impl FnMut(f32, &[T]),
    ) {
        /// A load from memory takes about as long as visiting this many edges.
        const AHEAD: usize = 48;
        let (starts, targets, weights) = self.parts();
        let (edges, of) = (starts[row]..starts[row + 1], |row: u32| &values[row as usize * width..][..width]);
        for ((&target, &weight), edge) in targets[edges.clone()].iter().zip(&weights[edges.clone()]).zip(edges) {
            targets.get(edge + AHEAD).inspect(|&&later| prefetch(of(later)));
            visit(weight, of(target));
        }
    }

    /// A row's edges, as their targets and their weights.
    #[inline(always)]
    fn slices(&self, row: u32) -> (&[u32], &[f32]) {
        let (starts, targets, weights) = self.parts();
        let range = starts[row as usize]..starts[row as usize + 1];
        (&targets[range.clone()], &weights[range])
    }

    /// Each row's degree: the sum of the weights of its edges.
    pub(crate) fn degrees(&self) -> Vec<f64> {
        (0..self.len() as u32).map(|row| self.edges(row).map(|(_, weight)| f64::from(weight)).sum()).collect()
    }

    /// The subgraph induced by `rows`. Its vertex `i` is `rows[i]`.
    pub(crate) fn subgraph(&self, rows: &[u32]) -> Self {
        let mut new_index = vec![u32::MAX; self.len()];
        rows.iter().zip(0..).for_each(|(&row, index)| new_index[row as usize] = index);
        let block = |rows: &[u32]| {
            /// The edges of a row are loaded into the cache this many rows ahead.
            const AHEAD: usize = 8;
            let lists = Vec::from_iter(rows.iter().map(|&row| self.slices(row)));
            let capacity = lists.iter().map(|list| list.0.len()).sum();
            let (mut block, mut kept) = (RowBlock::with_capacity(rows.len(), capacity), Vec::new());
            vectorised(
                #[inline(always)]
                || {
                    for (at, (targets, weights)) in lists.iter().enumerate() {
                        if let Some(later) = lists.get(at + AHEAD) {
                            // A list need not start where a cache line does, so its end may be in one more.
                            let end = later.0.len().saturating_sub(1);
                            [later.0, &later.0[end..]].into_iter().for_each(prefetch);
                            [later.1, &later.1[end..]].into_iter().for_each(prefetch);
                        }
                        kept.clear();
                        kept.extend(
                            targets.iter().zip(*weights).map(|(&to, &weight)| (new_index[to as usize], weight)),
                        );
                        kept.retain(|edge| edge.0 != u32::MAX);
                        block.push(&mut kept);
                    }
                },
            );
            block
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

/// Consecutive rows of a matrix that is being built.
struct RowBlock {
    /// The index in `edges` at which each row ends.
    ends: Vec<usize>,
    edges: Vec<Edge>,
}

impl RowBlock {
    fn with_capacity(rows: usize, edges: usize) -> Self {
        Self { ends: Vec::with_capacity(rows), edges: Vec::with_capacity(edges + SHORT_LIST) }
    }

    /// Appends a row whose edges are in any order. Two edges with the same target become one, with the sum of their weights.
    #[inline(always)]
    fn push(&mut self, edges: &mut [Edge]) {
        if edges.len() > SHORT_LIST {
            edges.sort_unstable_by_key(|edge| edge.0);
            let summed = |same: &[Edge]| (same[0].0, same.iter().map(|edge| edge.1).sum::<f32>());
            self.edges.extend(edges.chunk_by(|a, b| a.0 == b.0).map(summed));
        } else {
            // An edge's place is the number of lower targets, and counting them vectorises. Equal targets share a place, so
            // the place after it stays empty.
            let (mut targets, mut places) = ([0; SHORT_LIST], [0u32; SHORT_LIST]);
            targets.iter_mut().zip(&*edges).for_each(|(target, edge)| *target = edge.0);
            for edge in &*edges {
                places.iter_mut().zip(&targets).for_each(|(place, &target)| *place += u32::from(edge.0 < target));
            }
            let mut sorted = [(u32::MAX, 0.0); SHORT_LIST];
            for (edge, &place) in edges.iter().zip(&places) {
                let slot = &mut sorted[place as usize % SHORT_LIST];
                *slot = (edge.0, slot.1 + edge.1);
            }
            let (start, mut count) = (self.edges.len(), 0);
            self.edges.extend_from_slice(&sorted);
            let out = &mut self.edges[start..];
            for &edge in &sorted[..edges.len()] {
                out[count] = edge;
                count += usize::from(edge.0 != u32::MAX);
            }
            self.edges.truncate(start + count);
        }
        self.ends.push(self.edges.len());
    }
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
