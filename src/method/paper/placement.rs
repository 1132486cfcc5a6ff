//! The rule by which Linderman and Steinerberger's paper chooses vertices: a local search that spreads them apart.
//!
//! It starts from random vertices, and moves one to a neighbour whenever that increases the sum of the distances
//! between the chosen vertices. A distance is the number of edges on a shortest path.
//!
//! Pairs in different connected components are left out of the sum. No move crosses between components, so each
//! component keeps the number of vertices that it starts with. Moving a vertex costs two breadth-first searches,
//! however far it goes.

use fastrand::Rng;
use rayon::prelude::*;

use crate::method::failure::{Cancel, Outcome};
use crate::method::graph::Adjacency;

/// Chooses `count` of `rows` that are far from each other and from the vertices in `fixed`.
pub(crate) fn spread(
    graph: &Adjacency,
    rows: &[u32],
    count: usize,
    fixed: &[u32],
    rng: &mut Rng,
    cancel: &Cancel,
) -> Outcome<Vec<u32>> {
    let mut chosen = rng.choose_multiple(rows.iter().copied(), count);
    let mut free = vec![false; graph.len()];
    rows.iter().for_each(|&row| free[row as usize] = true);
    chosen.iter().for_each(|&row| free[row as usize] = false);
    let hops = |from: u32| {
        let mut hops = vec![u32::MAX; graph.len()];
        graph.breadth_first(from, &mut hops);
        hops
    };
    let add = |totals: &mut [i64], hops: &[u32], sign: i64| {
        let reached = totals.iter_mut().zip(hops).filter(|(_, hops)| **hops != u32::MAX);
        reached.for_each(|(total, &hops)| *total += sign * i64::from(hops));
    };
    // For each vertex, the sum of its distances to the chosen and fixed vertices.
    let mut totals = vec![0; graph.len()];
    for some in [fixed, &chosen].concat().chunks(16) {
        cancel.check()?;
        some.par_iter().map(|&row| hops(row)).collect::<Vec<_>>().iter().for_each(|hops| add(&mut totals, hops, 1));
    }
    let furthest = |totals: &[i64], free: &[bool], from: u32| {
        graph.edges(from).map(|edge| edge.0).filter(|&row| free[row as usize]).max_by_key(|&row| totals[row as usize])
    };
    let mut moved = true;
    while std::mem::take(&mut moved) {
        for vertex in &mut chosen {
            cancel.check()?;
            // The neighbour's total includes its distance of 1 to this vertex, which a move would remove.
            if furthest(&totals, &free, *vertex)
                .is_none_or(|next| totals[next as usize] - 1 <= totals[*vertex as usize])
            {
                continue;
            }
            add(&mut totals, &hops(*vertex), -1);
            free[*vertex as usize] = true;
            while let Some(next) =
                furthest(&totals, &free, *vertex).filter(|&next| totals[next as usize] > totals[*vertex as usize])
            {
                *vertex = next;
            }
            free[*vertex as usize] = false;
            add(&mut totals, &hops(*vertex), 1);
            moved = true;
        }
    }
    Ok(chosen)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_single_move_raises_the_total_on_two_grids() {
        let along = (0..200u32).filter(|at| at % 10 != 9).map(|at| (at, at + 1, 1.0));
        let down = (0..200u32).filter(|at| at % 100 < 90).map(|at| (at, at + 10, 1.0));
        let graph = Adjacency::of_edges(200, along.chain(down).collect());
        let apart = |a: u32, b: u32| {
            if a / 100 == b / 100 { (a % 10).abs_diff(b % 10) + (a / 10).abs_diff(b / 10) } else { 1000 }
        };
        let chosen =
            spread(&graph, &(0..200).collect::<Vec<_>>(), 11, &[], &mut Rng::with_seed(3), &Cancel::default()).unwrap();
        for &vertex in &chosen {
            let total =
                |at: u32| chosen.iter().filter(|&&other| other != vertex).map(|&other| apart(at, other)).sum::<u32>();
            assert_eq!(chosen.iter().filter(|&&other| other == vertex).count(), 1);
            assert!(graph.edges(vertex).all(|(next, _)| chosen.contains(&next) || total(next) <= total(vertex)));
        }
    }
}
