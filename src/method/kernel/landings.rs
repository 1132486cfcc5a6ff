//! Where one lazy step of a random walk from each row can land, summed by *cell* (a k-means cluster of rows).
//!
//! A lazy step stays on the row with weight 1, and otherwise follows an edge in proportion to its weight.

use rayon::prelude::*;

use super::averages::SUM_CHUNK_ROWS;
use crate::method::graph::Adjacency;
use crate::method::graph::cells::KMeans;

/// A cell, and the probability that a step lands in it.
pub(super) type Share = (u32, f32);

pub(super) struct Landings {
    pub(super) cells: usize,
    /// The cell of each row.
    pub(super) cell: Vec<u32>,
    /// The shares of [`SUM_CHUNK_ROWS`] rows each.
    chunks: Vec<Chunk>,
}

struct Chunk {
    /// The index in `shares` at which each row starts, and then the length of `shares`.
    starts: Vec<usize>,
    shares: Vec<Share>,
    /// For each row, 1 plus the weights of its edges.
    totals: Vec<f32>,
}

impl Landings {
    pub(super) fn new(cells: KMeans, graph: &Adjacency) -> Self {
        let (cells, cell) = (cells.centres.len(), cells.of_row);
        let chunk = |first: usize| {
            let mut chunk = Chunk { starts: vec![0], shares: Vec::new(), totals: Vec::new() };
            // The weight that has reached each cell, and the cells that any has reached.
            let (mut weights, mut reached) = (vec![0.0f32; cells], vec![0; cells + 1]);
            for row in first..cell.len().min(first + SUM_CHUNK_ROWS) {
                let (mut count, mut total) = (1, 1.0);
                (reached[0], weights[cell[row] as usize]) = (cell[row], 1.0);
                for (to, weight) in graph.edges(row as u32) {
                    let landed = cell[to as usize];
                    reached[count] = landed;
                    count += usize::from((weights[landed as usize] == 0.0) & (weight > 0.0));
                    weights[landed as usize] += weight;
                    total += weight;
                }
                let share = |&cell: &u32| (cell, std::mem::take(&mut weights[cell as usize]) / total);
                chunk.shares.extend(reached[..count].iter().map(share));
                chunk.starts.push(chunk.shares.len());
                chunk.totals.push(total);
            }
            chunk
        };
        let chunks = (0..cell.len()).into_par_iter().step_by(SUM_CHUNK_ROWS).map(chunk).collect();
        Self { cells, cell, chunks }
    }

    /// The cells that a step from `row` can land in, each once, with probabilities that sum to 1. Its own cell is first.
    #[inline(always)]
    pub(super) fn of(&self, row: u32) -> &[Share] {
        let (chunk, at) = (&self.chunks[row as usize / SUM_CHUNK_ROWS], row as usize % SUM_CHUNK_ROWS);
        &chunk.shares[chunk.starts[at]..chunk.starts[at + 1]]
    }

    /// Each other cell that `row` has edges to, with the sum of their weights.
    pub(super) fn outflows(&self, row: u32) -> impl Iterator<Item = (usize, f32)> {
        let total = self.chunks[row as usize / SUM_CHUNK_ROWS].totals[row as usize % SUM_CHUNK_ROWS];
        self.of(row)[1..].iter().map(move |&(cell, share)| (cell as usize, share * total))
    }

    /// How much lands in each cell, if each of these rows sends out its amount.
    pub(super) fn sum_by_cell(&self, amounts: impl Iterator<Item = (u32, f64)>) -> Vec<f64> {
        let mut sums = vec![0.0; self.cells];
        for (row, amount) in amounts {
            self.of(row).iter().for_each(|&(cell, share)| sums[cell as usize] += amount * f64::from(share));
        }
        sums
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::method::math::Points;

    #[test]
    fn edges_into_one_cell_are_summed() {
        let graph = Adjacency::of_edges(4, vec![(0, 1, 4.0), (0, 2, 2.0), (0, 3, 2.0)]);
        let landings = Landings::new(KMeans { centres: Points::zeros(2, 1), of_row: vec![1, 0, 0, 1] }, &graph);
        assert_eq!(landings.of(0), [(1, 0.5), (0, 0.5)]);
        assert_eq!(landings.of(3), [(1, 1.0)]);
        assert_eq!(Vec::from_iter(landings.outflows(0)), [(0, 1.5)]);
        assert_eq!(landings.sum_by_cell([(0, 2.0), (3, 5.0)].into_iter()), [1.0, 6.0]);
    }
}
