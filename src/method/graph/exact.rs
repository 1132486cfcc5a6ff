//! Exact nearest-neighbour search, by comparing each query with every row.

use rayon::prelude::*;

use crate::method::math::Panels;

/// A row that a search found.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Neighbour {
    /// The squared distance from the query to the row.
    pub(crate) squared: f32,
    pub(crate) row: u32,
}

/// Fills the entries of a list of neighbours that have not been found yet.
pub(super) const NO_NEIGHBOUR: Neighbour = Neighbour { squared: f32::INFINITY, row: u32::MAX };

/// Finds the `count` rows of `panels` that are nearest to each query, nearest first, and returns the lists one after
/// another.
pub(crate) fn closest(queries: &[&[f32]], panels: &Panels, count: usize) -> Vec<Neighbour> {
    const QUERIES_PER_TASK: usize = 128;
    let mut best = vec![NO_NEIGHBOUR; queries.len() * count];
    best.par_chunks_mut(QUERIES_PER_TASK * count).zip(queries.par_chunks(QUERIES_PER_TASK)).for_each(
        |(best, queries)| {
            panels.squared_distances(
                queries,
                #[inline(always)]
                |query, first, squared| keep_nearest(&mut best[query * count..][..count], squared, first),
            );
        },
    );
    best
}

/// Updates the sorted list `best` with the rows from index `first` on, whose squared distances are `squared`. If two
/// rows are equally near, the earlier one wins.
#[inline(always)]
fn keep_nearest(best: &mut [Neighbour], squared: &[f32], first: usize) {
    let row = |at: usize| (first + at) as u32;
    if let [only] = best {
        // Non-negative floats are ordered like their bit patterns, and a minimum of integers vectorises.
        let minimum = f32::from_bits(squared.iter().fold(u32::MAX, |minimum, value| minimum.min(value.to_bits())));
        if minimum < only.squared {
            *only = Neighbour {
                squared: minimum,
                row: row(squared.iter().position(|&value| value == minimum).unwrap_or(0)),
            };
        }
        return;
    }
    let last = best.len() - 1;
    for (index, chunk) in squared.chunks(32).enumerate() {
        // One bit for each row that is nearer than the last in the list. The arm with a fixed length vectorises.
        let mut nearer = 0u32;
        let limit = best[last].squared;
        match <&[f32; 32]>::try_from(chunk) {
            Ok(whole) => whole.iter().enumerate().for_each(|(at, &value)| nearer |= u32::from(value < limit) << at),
            Err(_) => chunk.iter().enumerate().for_each(|(at, &value)| nearer |= u32::from(value < limit) << at),
        }
        while nearer != 0 {
            let at = nearer.trailing_zeros() as usize;
            nearer &= nearer - 1;
            if chunk[at] < best[last].squared {
                let mut slot = last;
                while slot > 0 && best[slot - 1].squared > chunk[at] {
                    best[slot] = best[slot - 1];
                    slot -= 1;
                }
                best[slot] = Neighbour { squared: chunk[at], row: row(index * 32 + at) };
            }
        }
    }
}
