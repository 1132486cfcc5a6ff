//! Each row's nearest other rows.
//!
//! Exact copies are set aside first, so no search meets a million rows at one point. The distinct rows
//! go to a k-d tree in few dimensions, to an exact blocked search when there are few of them, and
//! otherwise to an [`inverted`]-file search.

use std::num::NonZero;

use kiddo::{ImmutableKdTree, SquaredEuclidean};
use rayon::prelude::*;

use super::inverted;
use crate::method::failure::{Cancel, Outcome};
use crate::method::math::{Panels, Points};

/// A search that need not reach [`RECALL`] is exact only up to this many rows, as it is repeated many times.
const EXACT_ROWS_WHEN_ROUGH: usize = 2048;

/// The share of true neighbours that the graph's search aims to find.
pub(crate) const RECALL: f64 = 0.96;
/// Up to this many rows, comparing all pairs takes a fraction of a second.
const EXACT_ROWS: usize = 16_384;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Neighbour {
    pub(crate) squared: f32,
    pub(crate) row: u32,
}

pub(super) const NONE: Neighbour = Neighbour { squared: f32::INFINITY, row: u32::MAX };

/// `count` neighbours for each row, nearest first. `count` is less than the number of rows.
pub(crate) fn nearest(points: &Points, count: usize, recall: f64, cancel: &Cancel) -> Outcome<Vec<Neighbour>> {
    if count == 0 {
        return Ok(Vec::new());
    }
    let copies = Copies::find(points);
    if copies.starts.len() - 1 == points.len() {
        return among_distinct(points, count, recall, cancel);
    }
    let distinct = points.take(&copies.groups().map(|group| group[0]).collect::<Vec<_>>());
    let reach = count.min(distinct.len() - 1);
    Ok(copies.share_out(&among_distinct(&distinct, reach, recall, cancel)?, reach, count))
}

/// The `count` rows of `panels` nearest to each query, nearest first. Exact.
pub(crate) fn closest(queries: &[&[f32]], panels: &Panels, count: usize) -> Vec<Neighbour> {
    /// Queries for one thread at a time.
    const PIECE: usize = 128;
    let mut best = vec![NONE; queries.len() * count];
    best.par_chunks_mut(PIECE * count).zip(queries.par_chunks(PIECE)).for_each(|(best, queries)| {
        panels.squared_distances(
            queries,
            #[inline(always)]
            |query, first, squared| offer(&mut best[query * count..][..count], squared, first),
        );
    });
    best
}

/// Keeps `best` the nearest so far. Of equally near rows, the one offered first wins.
#[inline(always)]
fn offer(best: &mut [Neighbour], squared: &[f32], first: usize) {
    let row = |at: usize| (first + at) as u32;
    if let [only] = best {
        // Distances are not negative, so their bits order as they do, and integers vectorise.
        let least = f32::from_bits(squared.iter().fold(u32::MAX, |least, value| least.min(value.to_bits())));
        if least < only.squared {
            *only =
                Neighbour { squared: least, row: row(squared.iter().position(|&value| value == least).unwrap_or(0)) };
        }
        return;
    }
    let last = best.len() - 1;
    for (index, chunk) in squared.chunks(32).enumerate() {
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

fn among_distinct(points: &Points, count: usize, recall: f64, cancel: &Cancel) -> Outcome<Vec<Neighbour>> {
    cancel.check()?;
    // Each search counts a row as its own neighbour, so it is asked for one more.
    let mut found = match points.dims() {
        1 => by_tree::<1>(points, count + 1),
        2 => by_tree::<2>(points, count + 1),
        3 => by_tree::<3>(points, count + 1),
        _ if points.len() <= if recall < RECALL { EXACT_ROWS_WHEN_ROUGH } else { EXACT_ROWS } => {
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

fn by_tree<const DIMS: usize>(points: &Points, count: usize) -> Vec<Neighbour> {
    let rows: &[[f32; DIMS]] = points.values().as_chunks().0;
    let tree = ImmutableKdTree::<f32, DIMS>::new_from_slice(rows).expect("the rows are finite and numbered in 32 bits");
    let wanted = NonZero::new(count).expect("a row is its own neighbour");
    let mut found = vec![NONE; rows.len() * count];
    found.par_chunks_mut(count).zip(rows).for_each(|(out, row)| {
        let items = tree.query(row).nearest_n::<SquaredEuclidean<f32>>(wanted).execute();
        out.iter_mut().zip(items).for_each(|(out, item)| *out = Neighbour { squared: item.distance, row: item.item });
    });
    found
}

/// Rows grouped with their exact copies, the groups in the order of their first rows.
struct Copies {
    rows: Vec<u32>,
    starts: Vec<usize>,
}

impl Copies {
    fn find(points: &Points) -> Self {
        let bits = |row: u32| bytemuck::cast_slice::<f32, u8>(points.row(row));
        let mut keyed: Vec<(u64, u32)> =
            (0..points.len() as u32).into_par_iter().map(|row| (xxhash_rust::xxh3::xxh3_64(bits(row)), row)).collect();
        keyed.par_sort_unstable();
        for same in keyed.chunk_by_mut(|a, b| a.0 == b.0 && bits(a.1) == bits(b.1)) {
            let first = u64::from(same[0].1);
            same.iter_mut().for_each(|entry| entry.0 = first);
        }
        keyed.par_sort_unstable();
        let mut starts = vec![0];
        keyed.chunk_by(|a, b| a.0 == b.0).for_each(|same| starts.push(starts[starts.len() - 1] + same.len()));
        Self { rows: keyed.into_iter().map(|entry| entry.1).collect(), starts }
    }

    fn group(&self, index: usize) -> &[u32] {
        &self.rows[self.starts[index]..self.starts[index + 1]]
    }

    fn groups(&self) -> impl Iterator<Item = &[u32]> {
        (0..self.starts.len() - 1).map(|index| self.group(index))
    }

    /// Neighbours for every row from those of the groups. Ties are spread over a group's rows, so that
    /// none becomes a hub, and a large group is linked by long strides, so that heat crosses it at once.
    fn share_out(&self, between: &[Neighbour], reach: usize, count: usize) -> Vec<Neighbour> {
        let mut found = vec![NONE; self.rows.len() * count];
        for (index, group) in self.groups().enumerate() {
            let mut strides: Vec<usize> = (1..group.len()).collect();
            crate::method::math::generator(&[index as u64]).shuffle(&mut strides);
            for (at, &row) in group.iter().enumerate() {
                let own =
                    strides.iter().map(|stride| Neighbour { squared: 0.0, row: group[(at + stride) % group.len()] });
                let others = between[index * reach..][..reach].iter().flat_map(|near| {
                    let rows = self.group(near.row as usize);
                    (0..rows.len()).map(move |step| Neighbour {
                        squared: near.squared,
                        row: rows[(row as usize * count + step) % rows.len()],
                    })
                });
                found[row as usize * count..][..count]
                    .iter_mut()
                    .zip(own.chain(others))
                    .for_each(|(out, near)| *out = near);
            }
        }
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The share of the neighbours of every `stride`th row that are as near as brute force finds.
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
    fn copies_and_shared_coordinates_match_brute_force() {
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
        assert!(!found.contains(&NONE) && near_enough as f64 > (RECALL - 0.015) * found.len() as f64);
    }

    #[test]
    fn a_large_pool_reaches_the_wanted_recall() {
        assert!(recall(&Points::random(30_000, 16, 6), 61) > RECALL - 0.015);
    }
}
