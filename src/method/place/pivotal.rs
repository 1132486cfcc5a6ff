//! The local pivotal method (Grafström, Lundström and Schelin, 2012): near rows trade inclusion
//! probability, fairly, until each is in or out. Probabilities are whole numbers over the row count,
//! so the trades are exact and so is the size of the sample.
//!
//! The first trades run along the graph's edges. Each later round searches for neighbours among the
//! undecided rows, of which there are under half as many as in the round before.

use fastrand::Rng;

use crate::method::graph::Adjacency;
use crate::method::graph::neighbours::nearest;
use crate::method::math::Points;

/// `count` of `rows`, well spread, each with the same chance.
pub(super) fn draw(points: &Points, graph: &Adjacency, rows: &[u32], count: usize, rng: &mut Rng) -> Vec<u32> {
    let mut stakes = Stakes { whole: rows.len() as u32, held: vec![0; points.len()] };
    rows.iter().for_each(|&row| stakes.held[row as usize] = count as u32);
    let mut live = rows.to_vec();
    for _ in 0..2 {
        for &row in &live {
            if stakes.undecided(row) {
                let rivals = graph.edges(row).filter(|edge| stakes.undecided(edge.0));
                if let Some((rival, _)) = rivals.max_by(|a, b| a.1.total_cmp(&b.1)) {
                    stakes.trade(row, rival, rng);
                }
            }
        }
    }
    loop {
        live.retain(|&row| stakes.undecided(row));
        if live.is_empty() {
            return rows.iter().copied().filter(|&row| stakes.held[row as usize] > 0).collect();
        }
        rng.shuffle(&mut live);
        let reach = (live.len() - 1).min(4);
        let near = nearest(&points.take(&live), reach, 0.7);
        for within in 1..=reach {
            for (&row, near) in live.iter().zip(near.chunks_exact(reach)) {
                let rival =
                    near[..within].iter().map(|near| live[near.row as usize]).find(|&rival| stakes.undecided(rival));
                if let Some(rival) = rival.filter(|_| stakes.undecided(row)) {
                    stakes.trade(row, rival, rng);
                }
            }
        }
    }
}

struct Stakes {
    whole: u32,
    held: Vec<u32>,
}

impl Stakes {
    fn undecided(&self, row: u32) -> bool {
        (1..self.whole).contains(&self.held[row as usize])
    }

    /// One of the two ends up in or out, and neither's expected stake changes.
    fn trade(&mut self, a: u32, b: u32, rng: &mut Rng) {
        let (a, b) = (a as usize, b as usize);
        let total = self.held[a] + self.held[b];
        let high = total.min(self.whole);
        let low = total - high;
        (self.held[a], self.held[b]) = if rng.u32(low..high) < self.held[a] { (high, low) } else { (low, high) };
    }
}
