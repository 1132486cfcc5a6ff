//! Splits rows into parts of equal size that each resemble the whole, by swapping pairs of rows while
//! the sum over parts of `1ᵀK1` falls. With two parts this is kernel halving. A sweep costs O(rows²).

use fastrand::Rng;

use crate::method::math::{Points, vectorised};

/// The swap costs of one row to all parts stay in a fixed table of this size.
pub(super) const MOST_PARTS: usize = 64;
/// Sweeps end after this many, or once at most one row in `SETTLED` moves. Later ones gain next to nothing.
const SWEEPS: usize = 4;
const SETTLED: usize = 100;
/// A smaller gain than this is rounding error in a kernel of size 1.
const LEAST_GAIN: f32 = 1e-5;

/// The part of each row of `kernel`. Sizes differ by at most one.
pub(super) fn split(kernel: &Points, parts: usize, rng: &mut Rng) -> Vec<u32> {
    let rows = kernel.len();
    let mut part: Vec<u32> = (0..rows).map(|row| (row % parts) as u32).collect();
    rng.shuffle(&mut part);
    improve(kernel, parts, part)
}

/// Swaps rows between the parts that they start in.
pub(super) fn improve(kernel: &Points, parts: usize, mut part: Vec<u32>) -> Vec<u32> {
    let rows = kernel.len();
    vectorised(
        #[inline(always)]
        || {
            // fields[p][j] is row j's likeness to all of part p, less the mean over parts to keep it small.
            let mut fields = vec![vec![0.0f32; rows]; parts];
            let mut mean = vec![0.0f32; rows];
            for (row, &own) in part.iter().enumerate() {
                fields[own as usize].iter_mut().zip(kernel.row(row as u32)).for_each(|(field, k)| *field += k);
            }
            fields.iter().for_each(|field| mean.iter_mut().zip(field).for_each(|(mean, x)| *mean += x / parts as f32));
            fields.iter_mut().for_each(|field| field.iter_mut().zip(&mean).for_each(|(x, mean)| *x -= mean));
            // What leaving its part is worth to each row, and a scratch row of swap costs.
            let diagonal: Vec<f32> = (0..rows).map(|row| kernel.at(row, row)).collect();
            let mut leave: Vec<f32> = (0..rows).map(|row| diagonal[row] - fields[part[row] as usize][row]).collect();
            let mut changes = vec![0.0f32; rows];
            for _ in 0..SWEEPS {
                let mut swaps = 0;
                for row in 0..rows {
                    let (own, likeness) = (part[row] as usize, kernel.row(row as u32));
                    let mut join = [f32::INFINITY; MOST_PARTS];
                    (0..parts)
                        .filter(|&other| other != own)
                        .for_each(|other| join[other] = leave[row] + fields[other][row]);
                    look_up(&join, parts, &part, &mut changes);
                    for (((change, leave), field), k) in changes.iter_mut().zip(&leave).zip(&fields[own]).zip(likeness)
                    {
                        *change = *change + leave + field - 2.0 * k;
                    }
                    // Among negative numbers, the lowest has the highest bits.
                    let best = changes.iter().fold(0, |best, change| change.to_bits().max(best));
                    if f32::from_bits(best) >= -LEAST_GAIN {
                        continue;
                    }
                    let partner = first_with_bits(&changes, best);
                    let other = part[partner] as usize;
                    part.swap(row, partner);
                    let [here, there] = fields.get_disjoint_mut([own, other]).expect("the partner is in another part");
                    let moved = likeness.iter().zip(kernel.row(partner as u32));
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

/// Sets `out` to each row's entry in `table`. Indexing does not vectorise, and choosing by the part's bits does.
#[inline(always)]
fn look_up(table: &[f32; MOST_PARTS], parts: usize, part: &[u32], out: &mut [f32]) {
    if parts > 8 {
        return out.iter_mut().zip(part).for_each(|(out, &part)| *out = table[part as usize % MOST_PARTS]);
    }
    let [a, b, c, d, e, f, g, h, ..] = *table;
    for (out, part) in out.iter_mut().zip(part) {
        // A vector blend chooses by the sign, so the bit is moved there.
        let by = |bit: u32, clear: f32, set: f32| {
            std::hint::select_unpredictable(((part << (31 - bit)) as i32) < 0, set, clear)
        };
        *out = by(2, by(1, by(0, a, b), by(0, c, d)), by(1, by(0, e, f), by(0, g, h)));
    }
}

/// Where these bits first occur. A search that stops early does not vectorise.
#[inline(always)]
fn first_with_bits(values: &[f32], bits: u32) -> usize {
    let place = |(value, at): (&f32, u32)| if value.to_bits() == bits { at } else { u32::MAX };
    values.iter().zip(0..values.len() as u32).map(place).fold(u32::MAX, u32::min) as usize
}

/// All rows of `kernel`, by halving again and again: the first half, quarter and so on each resemble the whole.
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
        for parts in 2..=MOST_PARTS {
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
