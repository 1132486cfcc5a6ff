//! The local pivotal method (Grafström, Lundström and Schelin, 2012): near rows trade inclusion
//! probability, without changing its expectation, until each is in or out. Probabilities are fractions with one denominator,
//! so the trades are exact and so is the size of the sample.
//!
//! The first trades run along the graph's edges. Each later round searches for neighbours among the
//! undecided rows, of which there are under half as many as in the round before.

use fastrand::Rng;

use crate::method::failure::{Cancel, Outcome};
use crate::method::graph::Adjacency;
use crate::method::graph::neighbours::nearest;
use crate::method::math::Points;

/// Passes along the graph's edges. After two, few undecided rows are still neighbours.
const EDGE_PASSES: usize = 2;
/// Later rounds trade with one of this many nearest undecided rows, found at this recall. A near row does
/// nearly as well as the nearest, and the search is repeated each round.
const NEIGHBOURS: usize = 4;
const RECALL: f64 = 0.7;

/// `count` of `rows`, well spread, each with the same chance.
pub(super) fn draw(
    points: &Points,
    graph: &Adjacency,
    rows: &[u32],
    count: usize,
    rng: &mut Rng,
    cancel: &Cancel,
) -> Outcome<Vec<u32>> {
    let mut numerators = vec![0; points.len()];
    rows.iter().for_each(|&row| numerators[row as usize] = count as u32);
    settle(points, graph, rows, Probabilities { denominator: rows.len() as u32, numerators }, rng, cancel)
}

/// Those of `rows` that end up in. Their probabilities sum to a whole number.
pub(super) fn settle(
    points: &Points,
    graph: &Adjacency,
    rows: &[u32],
    mut probabilities: Probabilities,
    rng: &mut Rng,
    cancel: &Cancel,
) -> Outcome<Vec<u32>> {
    let mut live = rows.to_vec();
    for _ in 0..EDGE_PASSES {
        for &row in &live {
            if probabilities.undecided(row) {
                let neighbours = graph.edges(row).filter(|edge| probabilities.undecided(edge.0));
                if let Some((neighbour, _)) = neighbours.max_by(|a, b| a.1.total_cmp(&b.1)) {
                    probabilities.trade(row, neighbour, rng);
                }
            }
        }
    }
    loop {
        live.retain(|&row| probabilities.undecided(row));
        if live.is_empty() {
            return Ok(rows.iter().copied().filter(|&row| probabilities.numerators[row as usize] > 0).collect());
        }
        rng.shuffle(&mut live);
        let reach = (live.len() - 1).min(NEIGHBOURS);
        let near = nearest(&points.take(&live), reach, RECALL, cancel)?;
        for within in 1..=reach {
            for (&row, near) in live.iter().zip(near.chunks_exact(reach)) {
                let neighbour = near[..within]
                    .iter()
                    .map(|near| live[near.row as usize])
                    .find(|&neighbour| probabilities.undecided(neighbour));
                if let Some(neighbour) = neighbour.filter(|_| probabilities.undecided(row)) {
                    probabilities.trade(row, neighbour, rng);
                }
            }
        }
    }
}

/// Each row's inclusion probability, as an exact fraction.
pub(super) struct Probabilities {
    pub(super) denominator: u32,
    pub(super) numerators: Vec<u32>,
}

impl Probabilities {
    pub(super) fn undecided(&self, row: u32) -> bool {
        (1..self.denominator).contains(&self.numerators[row as usize])
    }

    /// One of the two ends up in or out, and neither's expected probability changes.
    pub(super) fn trade(&mut self, a: u32, b: u32, rng: &mut Rng) {
        let (a, b) = (a as usize, b as usize);
        let total = self.numerators[a] + self.numerators[b];
        let high = total.min(self.denominator);
        let low = total - high;
        (self.numerators[a], self.numerators[b]) =
            if rng.u32(low..high) < self.numerators[a] { (high, low) } else { (low, high) };
    }
}
