//! Finds each row's k nearest neighbours among the other rows.
//!
//! Exact duplicates are merged first, so that no search has to handle a million rows at one point. The search among the
//! distinct rows then depends on their shape:
//!
//! - In up to three dimensions, it uses a k-d tree.
//! - If there are few rows, it compares all pairs (see [`super::exact`]).
//! - Otherwise it uses an approximate [`inverted`]-file search. Its *recall* is the share of the true neighbours that
//!   it finds.

use std::num::NonZero;

use kiddo::{ImmutableKdTree, SquaredEuclidean};
use rayon::prelude::*;

pub(crate) use super::exact::closest;
use super::exact::{NO_NEIGHBOUR, Neighbour};
use super::inverted;
use crate::method::failure::{Cancel, Outcome};
use crate::method::math::{Panels, Points, generator, sort};

/// Replaces [`MAX_EXACT_ROWS`] when the caller accepts a recall below [`RECALL`]. Such a search is repeated many times,
/// so it has to be cheaper.
const MAX_EXACT_ROWS_AT_LOW_RECALL: usize = 2048;

/// The target recall of the search that builds the graph.
pub(crate) const RECALL: f64 = 0.96;
/// Up to this many rows, all pairs are compared, which takes a fraction of a second.
const MAX_EXACT_ROWS: usize = 16_384;

/// Finds `count` neighbours for each row, nearest first, and returns the lists one after another. `count` must be less
/// than the number of rows. `recall` is the target for an approximate search.
pub(crate) fn nearest(points: &Points, count: usize, recall: f64, cancel: &Cancel) -> Outcome<Vec<Neighbour>> {
    if count == 0 {
        return Ok(Vec::new());
    }
    let Some(keyed) = sorted_by_first_duplicate(points) else { return among_distinct(points, count, recall, cancel) };
    let groups: Vec<&[KeyedRow]> = keyed.chunk_by(|a, b| a.0 == b.0).collect();
    let distinct = points.take(&groups.iter().map(|group| group[0].1).collect::<Vec<_>>());
    let per_group = count.min(distinct.len() - 1);
    Ok(expand(&groups, &among_distinct(&distinct, per_group, recall, cancel)?, per_group, count))
}

/// [`nearest`] for points that have no duplicates.
fn among_distinct(points: &Points, count: usize, recall: f64, cancel: &Cancel) -> Outcome<Vec<Neighbour>> {
    cancel.check()?;
    let max_exact_rows = if recall < RECALL { MAX_EXACT_ROWS_AT_LOW_RECALL } else { MAX_EXACT_ROWS };
    // Each search returns a row as its own neighbour. It is asked for one more, and the row is then removed.
    let mut found = match points.dims() {
        1 => by_tree::<1>(points, count + 1),
        2 => by_tree::<2>(points, count + 1),
        3 => by_tree::<3>(points, count + 1),
        _ if points.len() <= max_exact_rows => {
            closest(&Vec::from_iter(points.rows()), &Panels::new(points.dims(), points.rows()), count + 1)
        }
        _ => inverted::search(points, count + 1, recall, cancel)?,
    };
    for row in 0..points.len() {
        let start = row * (count + 1);
        let own = found[start..start + count].iter().position(|near| near.row as usize == row).unwrap_or(count);
        found.copy_within(start..start + own, row * count);
        found.copy_within(start + own + 1..start + count + 1, row * count + own);
    }
    found.truncate(points.len() * count);
    Ok(found)
}

/// An exact search with a k-d tree. A row counts as its own neighbour.
fn by_tree<const DIMS: usize>(points: &Points, count: usize) -> Vec<Neighbour> {
    let rows: &[[f32; DIMS]] = points.values().as_chunks().0;
    let tree = ImmutableKdTree::<f32, DIMS>::new_from_slice(rows).expect("the rows are finite and numbered in 32 bits");
    let wanted = NonZero::new(count).expect("a row is its own neighbour");
    let mut found = vec![NO_NEIGHBOUR; rows.len() * count];
    found.par_chunks_mut(count).zip(rows).for_each(|(out, row)| {
        let items = tree.query(row).nearest_n::<SquaredEuclidean<f32>>(wanted).execute();
        out.iter_mut().zip(items).for_each(|(out, item)| *out = Neighbour { squared: item.distance, row: item.item });
    });
    found
}

/// A sort key, and a row.
type KeyedRow = (u64, u32);

/// Keys each row by the first row that is exactly equal to it, and sorts the rows by that key. Returns `None` if all
/// rows differ.
fn sorted_by_first_duplicate(points: &Points) -> Option<Vec<KeyedRow>> {
    let bits = |row: u32| bytemuck::cast_slice::<f32, u8>(points.row(row));
    let mut keyed: Vec<KeyedRow> =
        (0..points.len() as u32).into_par_iter().map(|row| (xxhash_rust::xxh3::xxh3_64(bits(row)), row)).collect();
    // Sorting by hash brings equal rows together.
    sort(&mut keyed);
    keyed.windows(2).find(|pair| pair[0].0 == pair[1].0 && bits(pair[0].1) == bits(pair[1].1))?;
    for same in keyed.chunk_by_mut(|a, b| a.0 == b.0 && bits(a.1) == bits(b.1)) {
        let first = u64::from(same[0].1);
        same.iter_mut().for_each(|entry| entry.0 = first);
    }
    sort(&mut keyed);
    Some(keyed)
}

/// Turns the neighbours of groups of duplicates into `count` neighbours for each row. `between` lists `per_group`
/// neighbouring groups for each group.
///
/// A row's own duplicates come first. They are taken at random offsets within the group, so that a random walk
/// crosses even a large group in a few steps. Which members of a neighbouring group a row links to depends on the
/// row's index, so that in a large group no member becomes a hub.
fn expand(groups: &[&[KeyedRow]], between: &[Neighbour], per_group: usize, count: usize) -> Vec<Neighbour> {
    let mut found = vec![NO_NEIGHBOUR; groups.iter().map(|group| group.len()).sum::<usize>() * count];
    for (index, group) in groups.iter().enumerate() {
        let mut strides: Vec<usize> = (1..group.len()).collect();
        generator(&[index as u64]).shuffle(&mut strides);
        for (at, &(_, row)) in group.iter().enumerate() {
            let own =
                strides.iter().map(|stride| Neighbour { squared: 0.0, row: group[(at + stride) % group.len()].1 });
            let others = between[index * per_group..][..per_group].iter().flat_map(|&near| {
                let (rows, start) = (groups[near.row as usize], row as usize * count);
                (0..rows.len()).map(move |step| Neighbour { row: rows[(start + step) % rows.len()].1, ..near })
            });
            let out = &mut found[row as usize * count..][..count];
            out.iter_mut().zip(own.chain(others)).for_each(|(out, near)| *out = near);
        }
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The recall on every `stride`th row, measured against a brute-force search.
    fn recall(points: &Points, stride: usize) -> f64 {
        let found = nearest(points, 10, RECALL, &Cancel::default()).unwrap();
        let squared =
            |a: u32, b: u32| points.row(a).iter().zip(points.row(b)).map(|(x, y)| (x - y) * (x - y)).sum::<f32>();
        crate::method::math::mean(points.all().into_iter().step_by(stride).map(|row| {
            let mut all: Vec<f32> =
                points.all().into_iter().filter(|&other| other != row).map(|other| squared(row, other)).collect();
            let tenth = *all.select_nth_unstable_by(9, f32::total_cmp).1;
            let mut rows: Vec<u32> = found[row as usize * 10..][..10].iter().map(|near| near.row).collect();
            rows.sort_unstable();
            rows.dedup();
            assert!(rows.len() == 10 && !rows.contains(&row));
            rows.iter().filter(|&&other| squared(row, other) <= tenth * 1.00001).count() as f64 / 10.0
        }))
    }

    #[test]
    fn small_and_low_dimensional_pools_match_brute_force() {
        for dims in [1, 2, 3, 4, 33] {
            assert_eq!(recall(&Points::random(700, dims, 3), 1), 1.0, "{dims} dimensions");
        }
    }

    #[test]
    fn duplicates_and_shared_coordinates_match_brute_force() {
        for (dims, levels) in [(1, 1.0), (1, 200.0), (2, 3.0), (3, 9.0), (6, 2.0)] {
            let coarse = Points::random(900, dims, 4).values().iter().map(|x| (x * levels).floor()).collect();
            assert_eq!(recall(&Points::new(dims, coarse), 1), 1.0, "{dims} dimensions");
        }
        let on_a_line = Points::random(3000, 1, 5).values().iter().flat_map(|&x| [0.0, x, 1.0]).collect();
        assert_eq!(recall(&Points::new(3, on_a_line), 7), 1.0);
    }

    #[test]
    fn more_neighbours_than_a_usual_cell_holds_reach_the_recall() {
        let (points, count) = (Points::random(3000, 6, 8), 200);
        let found = inverted::search(&points, count, RECALL, &Cancel::default()).unwrap();
        let exact = closest(&Vec::from_iter(points.rows()), &Panels::new(6, points.rows()), count);
        let within = |(found, exact): (&[Neighbour], &[Neighbour])| {
            found.iter().filter(|near| near.squared <= exact[count - 1].squared * 1.00001).count()
        };
        let near_enough: usize = found.chunks(count).zip(exact.chunks(count)).map(within).sum();
        assert!(!found.contains(&NO_NEIGHBOUR) && near_enough as f64 > (RECALL - 0.015) * found.len() as f64);
    }

    #[test]
    fn a_large_pool_reaches_the_wanted_recall() {
        assert!(recall(&Points::random(30_000, 16, 6), 61) > RECALL - 0.015);
    }
}
