//! Random heat-ball packing. Each region gets its share of the budget; the pivotal method draws a
//! whole multiple of that many candidates; they are split into parts whose heat overlaps little; and
//! one part is kept at random. Every step treats all rows alike, so all have the same chance.

use fastrand::Rng;
use rayon::prelude::*;

use super::split::{MOST_PARTS, ordered, split};
use super::{interleave, pivotal};
use crate::method::failure::{Cancel, Outcome};
use crate::method::kernel::{Kernels, Region};

/// Candidates for each row to choose. More of them let the swaps balance the parts better, at a quadratic cost.
const USUAL_PARTS: usize = 8;
/// A small budget gets more parts, while the kernel is this cheap.
const CHEAP_CANDIDATES: usize = 2048;
/// A large budget gets fewer, so that the dense kernel stays within 64 MiB. Four parts lose 1 to 2% beside eight.
pub(super) const MOST_CANDIDATES: usize = 4096;
/// Rows are put in order in groups of at most this many, which bounds that dense kernel.
const MOST_ORDERED: usize = 2048;

/// `count` of `rows`.
pub(crate) fn heat(kernels: &Kernels, rows: &[u32], count: usize, rng: &mut Rng, cancel: &Cancel) -> Outcome<Vec<u32>> {
    // Shares are rounded up or down at random, by one offset, so that each is right on average.
    let mut passed = rng.u64(0..rows.len().max(1) as u64);
    let mut jobs = Vec::new();
    for (region, (_, mut local)) in kernels.regions.iter().zip(kernels.divide(rows)) {
        // In the region's own order, a pass over the rows stays in cache.
        local.sort_unstable();
        passed += local.len() as u64 * count as u64;
        let share = (passed / rows.len().max(1) as u64) as usize;
        passed %= rows.len().max(1) as u64;
        jobs.push((region, local, share, rng.fork()));
    }
    let mut chosen = Vec::new();
    for wave in jobs.chunks_mut(2 * rayon::current_num_threads()) {
        let drawn = wave.par_iter_mut().map(|(region, rows, share, rng)| within(region, rows, *share, rng, cancel));
        chosen.extend(drawn.collect::<Outcome<Vec<_>>>()?);
    }
    Ok(chosen.concat())
}

fn within(region: &Region, rows: &[u32], count: usize, rng: &mut Rng, cancel: &Cancel) -> Outcome<Vec<u32>> {
    if count == 0 {
        return Ok(Vec::new());
    }
    let parts = parts(region, rows, count, rng, cancel)?;
    Ok(parts[rng.usize(0..parts.len())].iter().map(|&row| region.rows[row as usize]).collect())
}

/// How many parts to split candidates into, to choose `count` of this many rows.
pub(super) fn parts_for(count: usize, rows: usize) -> usize {
    let wanted = (CHEAP_CANDIDATES / count).max(USUAL_PARTS).min(MOST_CANDIDATES / count).max(2);
    wanted.min(MOST_PARTS).min(rows / count)
}

/// Sets of `count` of `rows` that share no row and each resemble the region.
fn parts(region: &Region, rows: &[u32], count: usize, rng: &mut Rng, cancel: &Cancel) -> Outcome<Vec<Vec<u32>>> {
    let mut parts = vec![Vec::new(); parts_for(count, rows.len())];
    let candidates = pivotal::draw(&region.points, &region.graph, rows, parts.len() * count, rng, cancel)?;
    if parts.len() == 1 {
        return Ok(vec![candidates]);
    }
    let places = split(&region.between(&candidates), parts.len(), rng);
    candidates.into_iter().zip(places).for_each(|(row, part)| parts[part as usize].push(row));
    Ok(parts)
}

/// The same rows, in an order in which every first part is well spread.
pub(crate) fn order(kernels: &Kernels, rows: &[u32], rng: &mut Rng, cancel: &Cancel) -> Outcome<Vec<u32>> {
    let mut jobs = Vec::new();
    for (region, (_, mut local)) in kernels.regions.iter().zip(kernels.divide(rows)) {
        // Rows that crowd into one region are ordered in random groups.
        rng.shuffle(&mut local);
        jobs.extend(local.chunks(MOST_ORDERED).map(|group| (region, group.to_vec(), rng.fork())));
    }
    let lists = jobs.into_par_iter().map(|(region, local, mut rng)| {
        cancel.check()?;
        let order = ordered(&region.centred_on_themselves(&local), &mut rng);
        Ok(order.into_iter().map(|at| region.rows[local[at] as usize]).collect())
    });
    Ok(interleave(lists.collect::<Outcome<_>>()?, rng))
}
