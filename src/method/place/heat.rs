//! Random heat-ball packing. Each region gets its share of the budget; the pivotal method draws a
//! whole multiple of that many candidates; they are split into parts whose heat overlaps little; and
//! one part is kept by lot. Every step treats all rows alike, so all have the same chance.

use fastrand::Rng;
use rayon::prelude::*;

use super::split::{MOST_PARTS, ordered, split};
use super::{interleave, pivotal};
use crate::method::kernel::{Atlas, Region};

/// `count` of `rows`.
pub(crate) fn heat(atlas: &Atlas, rows: &[u32], count: usize, rng: &mut Rng) -> Vec<u32> {
    // Shares are rounded up or down at random, by one offset, so that each is right on average.
    let mut passed = rng.u64(0..rows.len().max(1) as u64);
    let mut jobs = Vec::new();
    for (region, (_, local)) in atlas.regions.iter().zip(atlas.divide(rows)) {
        passed += local.len() as u64 * count as u64;
        let share = (passed / rows.len().max(1) as u64) as usize;
        passed %= rows.len().max(1) as u64;
        jobs.push((region, local, share, rng.fork()));
    }
    let mut chosen = Vec::new();
    for wave in jobs.chunks_mut(2 * rayon::current_num_threads()) {
        chosen.par_extend(wave.par_iter_mut().map(|(region, rows, share, rng)| within(region, rows, *share, rng)));
    }
    chosen.concat()
}

fn within(region: &Region, rows: &[u32], count: usize, rng: &mut Rng) -> Vec<u32> {
    if count == 0 {
        return Vec::new();
    }
    let parts = parts(region, rows, count, rng);
    parts[rng.usize(0..parts.len())].iter().map(|&row| region.rows[row as usize]).collect()
}

/// Sets of `count` of `rows` that share no row and each resemble the region.
fn parts(region: &Region, rows: &[u32], count: usize, rng: &mut Rng) -> Vec<Vec<u32>> {
    // Eight candidates for each row to choose, and more for a small budget; fewer where the kernel would be too large.
    let wanted = (2048 / count).max(8).min(6144 / count).max(2);
    let mut parts = vec![Vec::new(); wanted.min(MOST_PARTS).min(rows.len() / count)];
    let candidates = pivotal::draw(&region.points, &region.graph, rows, parts.len() * count, rng);
    if parts.len() == 1 {
        return vec![candidates];
    }
    let places = split(&region.between(&candidates), parts.len(), rng);
    candidates.into_iter().zip(places).for_each(|(row, part)| parts[part as usize].push(row));
    parts
}

/// The same rows, in an order in which every first part is well spread.
pub(crate) fn order(atlas: &Atlas, rows: &[u32], rng: &mut Rng) -> Vec<u32> {
    let mut jobs = Vec::new();
    for (region, (_, mut local)) in atlas.regions.iter().zip(atlas.divide(rows)) {
        // Rows that crowd into one region are ordered in random groups, which bounds the dense kernel.
        rng.shuffle(&mut local);
        jobs.extend(local.chunks(2048).map(|group| (region, group.to_vec(), rng.fork())));
    }
    let lists = jobs.into_par_iter().map(|(region, local, mut rng)| {
        ordered(&region.centred_on_themselves(&local), &mut rng)
            .into_iter()
            .map(|at| region.rows[local[at] as usize])
            .collect()
    });
    interleave(lists.collect(), rng)
}
