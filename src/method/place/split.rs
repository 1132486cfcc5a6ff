//! Splits rows into parts of equal size, so that each part is a good sample of all the rows.
//!
//! A part is a good sample if its rows are unlike each other under the *kernel* `K`, a matrix of similarities between
//! rows. So the objective to minimise is the sum of `Kᵢⱼ` over all pairs of rows that share a part. A local search
//! lowers it by swapping two rows between their parts. With two parts, this is a form of kernel halving. One *sweep*
//! tries a swap for every row, and costs O(rows²).

use fastrand::Rng;
use rayon::prelude::*;

use crate::method::math::{Points, prefetch, vectorised};

/// The maximum number of parts. It is the size of the table that holds one row's cost of moving to each part.
pub(super) const MAX_PARTS: usize = 64;
/// The maximum number of sweeps. Later ones improve the objective very little.
const MAX_SWEEPS: usize = 4;
/// The search also stops after a sweep that makes at most one swap for every this many rows.
const SETTLED: usize = 100;
/// The minimum improvement for a swap. The kernel's entries are of order 1, so a smaller one may be rounding error. Where
/// many rows are equal, swaps that gain only that error would sort the rows into very unlike parts.
const MIN_GAIN: f32 = 1e-3;
/// A smaller kernel than this is summed sooner than another thread could start.
const MIN_PARALLEL_ROWS: usize = 512;
/// A row of the kernel is scanned in pieces of this many entries, while the same piece of the next row is loaded.
const PIECE: usize = 256;

/// Assigns each row of `kernel` to one of `parts` parts, starting from a random split. Their sizes differ by at most
/// one.
pub(super) fn split(kernel: &Points, parts: usize, rng: &mut Rng) -> Vec<u32> {
    let rows = kernel.len();
    let mut part: Vec<u32> = (0..rows).map(|row| (row % parts) as u32).collect();
    rng.shuffle(&mut part);
    improve(kernel, parts, part)
}

/// Improves a split by swapping rows, which keeps the size of every part. `part` is the part of each row.
pub(super) fn improve(kernel: &Points, parts: usize, mut part: Vec<u32>) -> Vec<u32> {
    let rows = kernel.len();
    let mut sums = centred_sums(kernel, parts, &part);
    vectorised(
        #[inline(always)]
        || {
            // leave[j] is row j's own contribution to the change in the objective when it leaves its part. changes[j]
            // will hold half of the whole change if row j is swapped with the current row.
            let diagonal: Vec<f32> = (0..rows).map(|row| kernel.at(row, row)).collect();
            let mut leave: Vec<f32> = (0..rows).map(|row| diagonal[row] - sums[part[row] as usize][row]).collect();
            let mut changes = vec![0.0f32; rows];
            for _ in 0..MAX_SWEEPS {
                let mut swaps = 0;
                for row in 0..rows {
                    let (own, entries) = (part[row] as usize, kernel.row(row as u32));
                    let mut join = [f32::INFINITY; MAX_PARTS];
                    (0..parts).for_each(|other| join[other] = leave[row] + sums[other][row]);
                    join[own] = f32::INFINITY;
                    let (next, mut best) = (kernel.row(((row + 1) % rows) as u32), 0);
                    for (piece, changes) in changes.chunks_mut(PIECE).enumerate() {
                        let own_piece = piece * PIECE..piece * PIECE + changes.len();
                        prefetch(&next[own_piece.clone()]);
                        look_up(&join, parts, &part[own_piece.clone()], changes);
                        let (leave, sums) = (&leave[own_piece.clone()], &sums[own][own_piece.clone()]);
                        for (((change, leave), sum), k) in
                            changes.iter_mut().zip(leave).zip(sums).zip(&entries[own_piece])
                        {
                            *change = *change + leave + sum - 2.0 * k;
                            // As integers, negative floats are larger than all others, and the most negative is the largest.
                            best = change.to_bits().max(best);
                        }
                    }
                    if f32::from_bits(best) >= -MIN_GAIN {
                        continue;
                    }
                    let partner = first_with_bits(&changes, best);
                    let other = part[partner] as usize;
                    part.swap(row, partner);
                    let [here, there] = sums.get_disjoint_mut([own, other]).expect("the partner is in another part");
                    let moved = entries.iter().zip(kernel.row(partner as u32));
                    for (((((here, there), (out, into)), leave), &part), diagonal) in
                        here.iter_mut().zip(there).zip(moved).zip(&mut leave).zip(&part).zip(&diagonal)
                    {
                        *here += into - out;
                        *there -= into - out;
                        *leave = if part == own as u32 {
                            diagonal - *here
                        } else if part == other as u32 {
                            diagonal - *there
                        } else {
                            *leave
                        };
                    }
                    swaps += 1;
                }
                if swaps * SETTLED <= rows {
                    break;
                }
            }
        },
    );
    part
}

/// `sums[p][j]` is the sum of the kernel between row `j` and the rows of part `p`. The mean over the parts is subtracted, which
/// keeps the values small enough for `f32`.
fn centred_sums(kernel: &Points, parts: usize, part: &[u32]) -> Vec<Vec<f32>> {
    let of_part = |own: u32| kernel.weighted_sum((0..).zip(part).filter(|row| *row.1 == own).map(|row| (row.0, 1.0)));
    let exact: Vec<Vec<f64>> = match kernel.len() < MIN_PARALLEL_ROWS {
        true => (0..parts as u32).map(of_part).collect(),
        false => (0..parts as u32).into_par_iter().map(of_part).collect(),
    };
    let mut mean = vec![0.0; kernel.len()];
    exact.iter().for_each(|sum| mean.iter_mut().zip(sum).for_each(|(mean, x)| *mean += x / parts as f64));
    exact.iter().map(|sum| sum.iter().zip(&mean).map(|(x, mean)| (x - mean) as f32).collect()).collect()
}

/// Sets `out[i]` to `table[part[i]]`. Indexing does not vectorise, so for up to eight parts the entry is selected by
/// the three bits of the part's number instead.
#[inline(always)]
fn look_up(table: &[f32; MAX_PARTS], parts: usize, part: &[u32], out: &mut [f32]) {
    if parts > 8 {
        return out.iter_mut().zip(part).for_each(|(out, &part)| *out = table[part as usize % MAX_PARTS]);
    }
    let [a, b, c, d, e, f, g, h, ..] = *table;
    for (out, part) in out.iter_mut().zip(part) {
        // A SIMD blend instruction tests the sign bit, so the wanted bit is shifted there.
        let by = |bit: u32, clear: f32, set: f32| {
            std::hint::select_unpredictable(((part << (31 - bit)) as i32) < 0, set, clear)
        };
        *out = by(2, by(1, by(0, a, b), by(0, c, d)), by(1, by(0, e, f), by(0, g, h)));
    }
}

/// The index of the first value with these bits. The whole slice is scanned, because an early exit would not vectorise.
#[inline(always)]
fn first_with_bits(values: &[f32], bits: u32) -> usize {
    let index = |(value, at): (&f32, u32)| if value.to_bits() == bits { at } else { u32::MAX };
    values.iter().zip(0..values.len() as u32).map(index).fold(u32::MAX, u32::min) as usize
}

/// Orders the rows of `kernel` by recursive halving, so that the first half, the first quarter and so on are each a
/// good sample of all the rows.
pub(super) fn ordered(kernel: &Points, rng: &mut Rng) -> Vec<usize> {
    if kernel.len() < 2 {
        return (0..kernel.len()).collect();
    }
    let (part, first) = (split(kernel, 2, rng), rng.u32(0..2));
    let mut order = Vec::new();
    for side in [first, 1 - first] {
        let rows: Vec<usize> = (0..part.len()).filter(|&row| part[row] == side).collect();
        let half = Points::of_entries(rows.len(), rows.len(), |i, j| kernel.at(rows[i], rows[j]));
        order.extend(ordered(&half, rng).into_iter().map(|at| rows[at]));
    }
    order
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_vectorised_searches_match_plain_indexing() {
        let table = std::array::from_fn(|part| part as f32 + 0.5);
        for parts in 2..=MAX_PARTS {
            let part: Vec<u32> = (0..131).rev().map(|row| row % parts as u32).collect();
            let mut found = vec![0.0; part.len()];
            look_up(&table, parts, &part, &mut found);
            assert_eq!(found, part.iter().map(|&part| table[part as usize]).collect::<Vec<_>>());
            assert_eq!(Some(first_with_bits(&found, table[1].to_bits())), part.iter().position(|&part| part == 1));
        }
    }

    #[test]
    fn each_part_gets_one_row_of_each_cluster() {
        let kernel = Points::of_entries(60, 60, |i, j| f32::from(i / 5 == j / 5));
        let part = split(&kernel, 5, &mut Rng::with_seed(1));
        for cluster in part.chunks(5) {
            assert_eq!(cluster.iter().map(|part| 1 << part).sum::<u32>(), 0b11111);
        }
    }

    #[test]
    fn every_first_part_of_the_order_is_spread() {
        let kernel = Points::of_entries(64, 64, |i, j| f32::from(i / 8 == j / 8));
        for eight in ordered(&kernel, &mut Rng::with_seed(2)).chunks(8) {
            assert_eq!(eight.iter().map(|row| 1 << (row / 8)).sum::<u32>(), 255);
        }
    }
}
