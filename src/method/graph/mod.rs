//! The graph. In: points, or a list of edges. Out: a symmetric sparse matrix `A` of edge weights,
//! with the walk on it and that walk's eigenvectors.
//!
//! From points, a row's edge to one of its k nearest has weight `exp(−d² / dₖ²)`, and the matrix is
//! averaged with its transpose. Memory is 8 bytes for each direction of each edge.

pub(crate) mod cells;
pub(crate) mod eigen;
pub(crate) mod neighbours;
pub(crate) mod walk;

use rayon::prelude::*;
use sprs::CsMatI;

use crate::method::failure::{Cancel, Outcome};
use crate::method::math::Points;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Adjacency(CsMatI<f32, u32, usize>);

impl Adjacency {
    /// The Gaussian-weighted graph of each row's `count` nearest.
    pub(crate) fn of_points(points: &Points, count: usize, cancel: &Cancel) -> Outcome<Self> {
        let (rows, count) = (points.len(), count.min(points.len() - 1));
        let mut found = neighbours::nearest(points, count, neighbours::RECALL, cancel)?;
        found.par_chunks_mut(count.max(1)).for_each(|row| {
            let reach = row[count - 1].squared;
            row.iter_mut().for_each(|near| near.squared = if reach > 0.0 { near.squared / reach } else { 0.0 });
            row.sort_unstable_by_key(|near| near.row);
        });
        let targets = found.iter().map(|near| near.row).collect();
        let halves = found.par_iter().map(|near| (-near.squared).exp() / 2.0).collect();
        drop(found);
        let directed = CsMatI::new((rows, rows), (0..=rows).map(|row| row * count).collect(), targets, halves);
        Ok(Self(&directed + &directed.transpose_view().to_other_storage()))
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
        let upper = CsMatI::new((vertices, vertices), starts, targets, weights);
        Self(&upper + &upper.transpose_view().to_other_storage())
    }

    /// The inverse of [`Self::parts`], or `None` if they do not make a sparse matrix.
    pub(crate) fn of_parts(starts: Vec<usize>, targets: Vec<u32>, weights: Vec<f32>) -> Option<Self> {
        let rows = starts.len().checked_sub(1)?;
        CsMatI::try_new((rows, rows), starts, targets, weights).ok().map(Self)
    }

    /// Where each row's edges start, their targets and their weights.
    pub(crate) fn parts(&self) -> (&[usize], &[u32], &[f32]) {
        (self.0.indptr().into_raw_storage(), self.0.indices(), self.0.data())
    }

    pub(crate) fn len(&self) -> usize {
        self.0.rows()
    }

    /// A row's neighbours, in ascending order, with the weights of the edges.
    #[inline(always)]
    pub(crate) fn edges(&self, row: u32) -> impl Iterator<Item = (u32, f32)> + Clone + '_ {
        let (starts, targets, weights) = self.parts();
        let range = starts[row as usize]..starts[row as usize + 1];
        targets[range.clone()].iter().copied().zip(weights[range].iter().copied())
    }

    pub(crate) fn degrees(&self) -> Vec<f64> {
        (0..self.len() as u32).map(|row| self.edges(row).map(|(_, weight)| f64::from(weight)).sum()).collect()
    }

    /// The graph among some rows, which must ascend, numbered in that order.
    pub(crate) fn among(&self, rows: &[u32]) -> Self {
        if rows.len() == self.len() {
            return self.clone();
        }
        let mut place = vec![u32::MAX; self.len()];
        rows.iter().zip(0..).for_each(|(&row, at)| place[row as usize] = at);
        let (mut starts, mut targets, mut weights) = (vec![0], Vec::new(), Vec::new());
        for &row in rows {
            for (other, weight) in self.edges(row).filter(|edge| place[edge.0 as usize] != u32::MAX) {
                targets.push(place[other as usize]);
                weights.push(weight);
            }
            starts.push(targets.len());
        }
        Self(CsMatI::new((rows.len(), rows.len()), starts, targets, weights))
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
    fn a_repeated_pair_is_one_edge_with_the_mean_weight() {
        let graph = Adjacency::of_edges(4, vec![(0, 1, 4.0), (1, 0, 2.0), (2, 1, 1.0), (2, 2, 9.0), (2, 3, 0.0)]);
        assert_eq!(graph.edges(1).collect::<Vec<_>>(), [(0, 0.75), (2, 0.25)]);
        assert_eq!(graph.components(), [vec![0, 1, 2], vec![3]]);
    }
}
