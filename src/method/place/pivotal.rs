//! The pivotal method, which draws a sample of fixed size with given inclusion probabilities (Deville and Tillé, 1998).
//!
//! Two rows *trade* probability at random, so that one of them reaches 0 or 1 and neither's expected probability
//! changes. This repeats until every row is in or out. Probabilities are held as fractions with one denominator, so
//! the trades are exact, and so is the sample size.
//!
//! In the local pivotal method (Grafström, Lundström and Schelin, 2012), the trades are between neighbours. Two
//! neighbours are then seldom both drawn, so the sample is well spread.

use fastrand::Rng;

use crate::method::failure::{Cancel, Outcome};
use crate::method::graph::Adjacency;
use crate::method::graph::neighbours::nearest;
use crate::method::math::Points;

/// Every probability is a whole number over this. The sum of two numerators below it still fits in 32 bits.
pub(super) const DENOMINATOR: u64 = 1 << 31;
/// The first trades run along the graph's edges, in this many passes. After two, few undecided rows are still
/// neighbours.
const EDGE_PASSES: usize = 2;
/// Each later pass searches for this many neighbours among the undecided rows, and aims to find this share of the true
/// ones. A near row serves almost as well as the nearest. Each pass decides over half of the rows, so the searches get
/// cheaper quickly.
const NEIGHBOURS: usize = 4;
const RECALL: f64 = 0.7;

/// Each row's current inclusion probability, as a numerator over [`DENOMINATOR`].
pub(super) struct Probabilities(pub(super) Vec<u32>);

impl Probabilities {
    fn is_undecided(&self, row: u32) -> bool {
        (1..DENOMINATOR as u32).contains(&self.0[row as usize])
    }

    fn trade(&mut self, a: u32, b: u32, rng: &mut Rng) {
        let (a, b) = (a as usize, b as usize);
        let total = self.0[a] + self.0[b];
        let high = total.min(DENOMINATOR as u32);
        let low = total - high;
        (self.0[a], self.0[b]) = if rng.u32(low..high) < self.0[a] { (high, low) } else { (low, high) };
    }
}

/// Converts probabilities whose sum is a whole number into numerators whose sum is exactly that many denominators.
pub(super) fn numerators(probabilities: &[f64]) -> Vec<u64> {
    let mut found: Vec<u64> = probabilities.iter().map(|p| (p * DENOMINATOR as f64).round() as u64).collect();
    let sum = found.iter().sum::<u64>();
    let mut excess = sum as i64 - ((sum + DENOMINATOR / 2) / DENOMINATOR * DENOMINATOR) as i64;
    // The rounding error is spread, one step at a time, over the rows that are neither surely in nor surely out.
    while excess != 0 {
        let before = excess;
        for (numerator, _) in found.iter_mut().zip(probabilities).filter(|(_, p)| **p > 0.0 && **p < 1.0) {
            if let Some(moved) = numerator.checked_add_signed(-excess.signum()).filter(|&moved| moved <= DENOMINATOR) {
                (*numerator, excess) = (moved, excess - excess.signum());
            }
        }
        assert!(excess != before, "the probabilities sum to a whole number");
    }
    found
}

/// Draws from `rows` with no regard to their features, by trading in a random order. With equal probabilities, the
/// result is a simple random sample.
pub(crate) fn random(rows: &[u32], probabilities: &[f64], rng: &mut Rng) -> Vec<u32> {
    let mut state = Probabilities(numerators(probabilities).into_iter().map(|numerator| numerator as u32).collect());
    let (mut order, mut waiting): (Vec<u32>, _) = ((0..rows.len() as u32).collect(), None);
    rng.shuffle(&mut order);
    for &index in &order {
        if let Some(other) = waiting.filter(|_| state.is_undecided(index)) {
            state.trade(index, other, rng);
        }
        waiting = [Some(index), waiting].into_iter().flatten().find(|&index| state.is_undecided(index));
    }
    order.into_iter().filter(|&index| state.0[index as usize] > 0).map(|index| rows[index as usize]).collect()
}

/// Draws a well-spread sample of `rows`, whose probabilities sum to a whole number.
pub(super) fn local_pivotal(
    points: &Points,
    graph: &Adjacency,
    rows: &[u32],
    mut probabilities: Probabilities,
    rng: &mut Rng,
    cancel: &Cancel,
) -> Outcome<Vec<u32>> {
    let mut undecided = rows.to_vec();
    for _ in 0..EDGE_PASSES {
        for &row in &undecided {
            if probabilities.is_undecided(row) {
                // The heaviest edge to an undecided row. Weights are ordered like their bits, and this needs no branch.
                let key = |(to, weight): (u32, f32)| {
                    u64::from(probabilities.is_undecided(to))
                        * ((u64::from(weight.to_bits()) + 1) << 32 | u64::from(to))
                };
                let heaviest = graph.edges(row).map(key).fold(0, u64::max);
                if heaviest > 0 {
                    let neighbour = heaviest as u32;
                    probabilities.trade(row, neighbour, rng);
                }
            }
        }
    }
    loop {
        undecided.retain(|&row| probabilities.is_undecided(row));
        if undecided.is_empty() {
            return Ok(rows.iter().copied().filter(|&row| probabilities.0[row as usize] > 0).collect());
        }
        rng.shuffle(&mut undecided);
        let reach = (undecided.len() - 1).min(NEIGHBOURS);
        let near = nearest(&points.take(&undecided), reach, RECALL, cancel)?;
        for within in 1..=reach {
            for (&row, near) in undecided.iter().zip(near.chunks_exact(reach)) {
                let neighbour = near[..within]
                    .iter()
                    .map(|near| undecided[near.row as usize])
                    .find(|&neighbour| probabilities.is_undecided(neighbour));
                if let Some(neighbour) = neighbour.filter(|_| probabilities.is_undecided(row)) {
                    probabilities.trade(row, neighbour, rng);
                }
            }
        }
    }
}
