//! The graph. In: points, or a list of edges. Out: a symmetric sparse matrix `A` of edge weights,
//! with the walk on it and that walk's eigenvectors.
//!
//! From points, a row's edge to one of its k nearest has weight `exp(−d² / dₖ²)`, and the matrix is
//! averaged with its transpose. Memory is 8 bytes for each direction of each edge.

pub(crate) mod cells;
mod codes;
pub(crate) mod eigen;
mod integers;
mod inverted;
pub(crate) mod neighbours;
pub(crate) mod walk;

use std::ops::Range;

use rayon::prelude::*;

use self::neighbours::Near;
use crate::method::failure::{Cancel, Outcome};
use crate::method::math::Points;

/// Edges are turned round for this many rows at a time, so that their counts stay in cache.
const STRIP: usize = 8192;

/// A row that an edge leads to, and the edge's weight.
type Edge = (u32, f32);

/// Compressed sparse rows.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Adjacency {
    starts: Vec<usize>,
    targets: Vec<u32>,
    weights: Vec<f32>,
}

impl Adjacency {
    /// The Gaussian-weighted graph of each row's `count` nearest.
    pub(crate) fn of_points(points: &Points, count: usize, cancel: &Cancel) -> Outcome<Self> {
        let (rows, count) = (points.len(), count.min(points.len() - 1));
        let found = neighbours::nearest(points, count, neighbours::RECALL, cancel)?;
        let halves = |row: &[Near], out: &mut [Edge]| {
            let reach = row[count - 1].squared.max(f32::MIN_POSITIVE);
            out.iter_mut().zip(row).for_each(|(out, near)| *out = (near.row, (-near.squared / reach).exp() / 2.0));
        };
        let mut edges = vec![(0, 0.0); found.len()];
        found.par_chunks(count.max(1)).zip(edges.par_chunks_mut(count.max(1))).for_each(|(row, out)| halves(row, out));
        drop(found);
        Ok(Self::plus_transpose(rows, |row| edges[row * count..][..count].iter().copied()))
    }

    /// `B + Bᵀ`, where `directed` gives each row's entries of `B`, in any order.
    fn plus_transpose<I: Iterator<Item = Edge>>(rows: usize, directed: impl Fn(usize) -> I + Sync) -> Self {
        let strip = |index: usize| index * STRIP..rows.min((index + 1) * STRIP);
        let strips = rows.div_ceil(STRIP);
        // A share of the sources for each thread, and in each the edges that arrive in every strip.
        let share = rows.div_ceil(rayon::current_num_threads()).max(1);
        let post = |first: usize| {
            let mut arriving: Vec<Vec<(u32, Edge)>> = vec![Vec::new(); strips];
            for row in first..rows.min(first + share) {
                directed(row).for_each(|(to, weight)| arriving[to as usize / STRIP].push((to, (row as u32, weight))));
            }
            arriving
        };
        let mut posted: Vec<_> = (0..rows).into_par_iter().step_by(share).map(post).collect();
        let of_strip = |index: usize| posted.iter_mut().map(|share| std::mem::take(&mut share[index])).collect();
        let arriving: Vec<Vec<Vec<(u32, Edge)>>> = (0..strips).map(of_strip).collect();
        let merge = |(index, arriving): (usize, Vec<Vec<(u32, Edge)>>)| {
            let first = index * STRIP;
            let mut ends = vec![0; STRIP + 1];
            arriving.iter().flatten().for_each(|&(to, _)| ends[to as usize - first + 1] += 1);
            (0..STRIP).for_each(|at| ends[at + 1] += ends[at]);
            let mut incoming = vec![(0, 0.0); ends[STRIP]];
            for (to, edge) in arriving.into_iter().flatten() {
                incoming[ends[to as usize - first]] = edge;
                ends[to as usize - first] += 1;
            }
            let (mut piece, mut both, mut start) = (Self::with_room(2 * incoming.len()), Vec::new(), 0);
            for (row, &end) in strip(index).zip(&ends) {
                both.clear();
                both.extend_from_slice(&incoming[std::mem::replace(&mut start, end)..end]);
                both.extend(directed(row));
                both.sort_unstable_by_key(|edge| edge.0);
                piece.push(
                    both.chunk_by(|a, b| a.0 == b.0).map(|same| (same[0].0, same.iter().map(|edge| edge.1).sum())),
                );
            }
            piece
        };
        Self::stacked(arriving.into_par_iter().enumerate().map(merge).collect())
    }

    /// No rows yet, and room for this many edges.
    fn with_room(edges: usize) -> Self {
        Self { starts: vec![0], targets: Vec::with_capacity(edges), weights: Vec::with_capacity(edges) }
    }

    /// Adds a row with these edges.
    fn push(&mut self, edges: impl Iterator<Item = Edge>) {
        for (target, weight) in edges {
            self.targets.push(target);
            self.weights.push(weight);
        }
        self.starts.push(self.targets.len());
    }

    /// The rows of all pieces, one piece after another.
    fn stacked(pieces: Vec<Self>) -> Self {
        let mut whole = Self::with_room(pieces.iter().map(|piece| piece.targets.len()).sum());
        for piece in pieces {
            whole.starts.extend(piece.starts[1..].iter().map(|start| start + whole.targets.len()));
            whole.targets.extend(piece.targets);
            whole.weights.extend(piece.weights);
        }
        whole
    }

    /// A graph from undirected edges. A pair listed more than once gets the mean weight. Loops and
    /// edges of weight 0 move no heat and are left out. Weights are scaled to a largest of 1.
    pub(crate) fn of_edges(vertices: usize, mut edges: Vec<(u32, u32, f64)>) -> Self {
        edges.retain(|edge| edge.0 != edge.1);
        edges.iter_mut().for_each(|edge| *edge = (edge.0.min(edge.1), edge.0.max(edge.1), edge.2));
        edges.par_sort_unstable_by(|a, b| (a.0, a.1).cmp(&(b.0, b.1)).then(a.2.total_cmp(&b.2)));
        let largest = edges.iter().fold(f64::MIN_POSITIVE, |most, edge| edge.2.max(most));
        let (mut starts, mut targets, mut weights) = (vec![0; vertices + 1], Vec::new(), Vec::new());
        for same in edges.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)).filter(|same| same.iter().any(|edge| edge.2 > 0.0))
        {
            starts[same[0].0 as usize + 1] += 1;
            targets.push(same[0].1);
            weights.push(crate::method::math::mean(same.iter().map(|edge| edge.2 / largest)).max(1e-30) as f32);
        }
        (0..vertices).for_each(|vertex| starts[vertex + 1] += starts[vertex]);
        let upper = Self { starts, targets, weights };
        Self::plus_transpose(vertices, |vertex| upper.edges(vertex as u32))
    }

    /// The inverse of [`Self::parts`], or `None` if they do not make a sparse matrix.
    pub(crate) fn of_parts(starts: Vec<usize>, targets: Vec<u32>, weights: Vec<f32>) -> Option<Self> {
        let fits = starts.is_sorted() && *starts.last()? == targets.len() && targets.len() == weights.len();
        (fits && targets.iter().all(|&row| (row as usize) < starts.len() - 1)).then_some(Self {
            starts,
            targets,
            weights,
        })
    }

    /// Where each row's edges start, their targets and their weights.
    pub(crate) fn parts(&self) -> (&[usize], &[u32], &[f32]) {
        (&self.starts, &self.targets, &self.weights)
    }

    pub(crate) fn len(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline(always)]
    fn span(&self, row: u32) -> Range<usize> {
        self.starts[row as usize]..self.starts[row as usize + 1]
    }

    /// A row's neighbours, with the weights of the edges.
    #[inline(always)]
    pub(crate) fn edges(&self, row: u32) -> impl Iterator<Item = (u32, f32)> + Clone + '_ {
        self.targets[self.span(row)].iter().copied().zip(self.weights[self.span(row)].iter().copied())
    }

    pub(crate) fn degrees(&self) -> Vec<f64> {
        (0..self.len() as u32).map(|row| self.edges(row).map(|(_, weight)| f64::from(weight)).sum()).collect()
    }

    /// The graph among some rows, numbered in that order.
    pub(crate) fn among(&self, rows: &[u32]) -> Self {
        let mut place = vec![u32::MAX; self.len()];
        rows.iter().zip(0..).for_each(|(&row, at)| place[row as usize] = at);
        let piece = |rows: &[u32]| {
            let spans: Vec<_> = rows.iter().map(|&row| self.span(row)).collect();
            let mut piece = Self::with_room(spans.iter().map(Range::len).sum());
            for span in spans {
                let targets = self.targets[span.clone()].iter().map(|&other| place[other as usize]);
                piece.push(targets.zip(self.weights[span].iter().copied()).filter(|edge| edge.0 != u32::MAX));
            }
            piece
        };
        Self::stacked(rows.par_chunks(STRIP).map(piece).collect())
    }

    /// The rows of each connected component, largest first.
    pub(crate) fn components(&self) -> Vec<Vec<u32>> {
        let mut hops = vec![u32::MAX; self.len()];
        let mut found = Vec::new();
        for row in 0..self.len() {
            if hops[row] == u32::MAX {
                found.push(self.flood(row as u32, &mut hops));
            }
        }
        found.sort_by_key(|rows| std::cmp::Reverse(rows.len()));
        found
    }

    /// Breadth-first search over rows whose `hops` are `u32::MAX`. Fills those in, and returns the rows.
    pub(crate) fn flood(&self, start: u32, hops: &mut [u32]) -> Vec<u32> {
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
        let rows = 2 * STRIP + 77;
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
    fn a_repeated_pair_is_one_edge_with_the_mean_weight() {
        let graph = Adjacency::of_edges(4, vec![(0, 1, 4.0), (1, 0, 2.0), (2, 1, 1.0), (2, 2, 9.0), (2, 3, 0.0)]);
        assert_eq!(graph.edges(1).collect::<Vec<_>>(), [(0, 0.75), (2, 0.25)]);
        assert_eq!(graph.components(), [vec![0, 1, 2], vec![3]]);
    }
}
