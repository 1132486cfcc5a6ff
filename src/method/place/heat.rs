//! The default way to draw a sample: it picks rows that are well spread on the graph, each with exactly its given
//! probability.
//!
//! Labelling two similar rows adds little. The *kernel* measures their similarity, in part by how much heat that
//! spreads from them over the graph overlaps. Each *region*, a compact part of the feature space with a kernel of its
//! own, gets its share of the sample, and then takes three steps:
//!
//! 1. The local pivotal method draws `r` times as many candidates as the region needs.
//! 2. The candidates are split into `r` parts, so that the rows within a part are as dissimilar as possible.
//! 3. One part is kept at random.
//!
//! A row whose inclusion probability is `π` is a candidate `r × π` times on average, so step 3 gives it the probability
//! `π` however step 2 arranges the parts. A row with a high probability can be a candidate several times, and its
//! copies go to different parts.

use fastrand::Rng;
use rayon::prelude::*;

use super::pivotal::{DENOMINATOR, Probabilities, local_pivotal, numerators};
use super::split::{MAX_PARTS, improve};
use crate::method::failure::{Cancel, Outcome};
use crate::method::kernel::{Kernels, Region};

/// The usual `r`. With more candidates the parts can be balanced better, at a cost that is quadratic in their number.
const USUAL_PARTS: usize = 8;
/// A small sample gets more parts, as long as there are at most this many candidates.
const CHEAP_CANDIDATES: usize = 2048;
/// A large sample gets fewer parts, so that the dense kernel stays within 64 MiB. Four parts are 1 to 2% less efficient
/// than eight.
const MAX_CANDIDATES: usize = 4096;
/// This is added to the kernel between two copies of a row, to keep them in different parts. No swap gains this much,
/// and `f32` still holds four digits of the kernel beside it.
const COPY_PENALTY: f32 = 1e3;

/// Draws from `rows` with these probabilities, whose sum is a whole number.
pub(crate) fn heat(
    kernels: &Kernels,
    rows: &[u32],
    probabilities: &[f64],
    rng: &mut Rng,
    cancel: &Cancel,
) -> Outcome<Vec<u32>> {
    // Systematic sampling rounds each region's expected count up or down, so that it is right on average.
    let (all, mut remainder) = (numerators(probabilities), rng.u64(0..DENOMINATOR));
    let mut jobs = Vec::new();
    for (region, (indices, local)) in kernels.regions.iter().zip(kernels.group_by_region(rows)) {
        let total: u64 = indices.iter().map(|&index| all[index]).sum();
        let count = (remainder + total) / DENOMINATOR;
        remainder = (remainder + total) % DENOMINATOR;
        if count > 0 {
            let rounded = given_count(indices.iter().map(|&index| all[index]).collect(), count);
            let mut own: Vec<(u32, u64)> = local.into_iter().zip(rounded).collect();
            // In the region's own order, a pass over the rows stays in the processor's cache.
            own.sort_unstable();
            jobs.push((region, own, rng.fork()));
        }
    }
    // One region runs on each thread at a time, which bounds the memory that their dense kernels take.
    let mut chosen = Vec::new();
    for wave in jobs.chunks_mut(rayon::current_num_threads()) {
        let drawn = wave.par_iter_mut().map(|(region, rows, rng)| draw_in_region(region, rows, rng, cancel));
        chosen.extend(drawn.collect::<Outcome<Vec<_>>>()?);
    }
    Ok(chosen.concat())
}

/// A region's probabilities, as numerators over [`DENOMINATOR`], once their sum has been rounded up or down to `count`.
/// Averaged over both ways of rounding, each row's probability is unchanged.
fn given_count(before: Vec<u64>, count: u64) -> Vec<u64> {
    let (total, as_share) = (before.iter().sum::<u64>(), |numerator: u64| numerator as f64 / DENOMINATOR as f64);
    let fraction = as_share(total % DENOMINATOR);
    if fraction == 0.0 {
        return before;
    }
    // A row's part of the change is proportional to how far it can move, either way, and stay within 0 and 1.
    let room = |p: f64| (p / fraction).min((1.0 - p) / (1.0 - fraction));
    let probabilities = || before.iter().copied().map(as_share);
    let change = (count as f64 - as_share(total)) / probabilities().map(room).sum::<f64>();
    numerators(&Vec::from_iter(probabilities().map(|p| (p + change * room(p)).clamp(0.0, 1.0))))
}

/// Takes the three steps in one region. `rows` has each row that may be drawn, with its numerator.
fn draw_in_region(region: &Region, rows: &[(u32, u64)], rng: &mut Rng, cancel: &Cancel) -> Outcome<Vec<u32>> {
    let mut chosen: Vec<u32> = rows.iter().filter(|row| row.1 == DENOMINATOR).map(|row| row.0).collect();
    let open: Vec<(u32, u64)> = rows.iter().copied().filter(|row| (1..DENOMINATOR).contains(&row.1)).collect();
    let count = (open.iter().map(|row| row.1).sum::<u64>() / DENOMINATOR) as usize;
    if let Some(affordable) = MAX_CANDIDATES.checked_div(count) {
        let parts =
            (CHEAP_CANDIDATES / count).clamp(USUAL_PARTS, MAX_PARTS).min(affordable.max(1)).min(open.len() / count);
        let candidates = candidates(region, &open, parts, rng, cancel)?;
        let (part_of, kept) = (split_into_parts(region, &candidates, parts), rng.u32(0..parts as u32));
        chosen.extend(candidates.iter().zip(part_of).filter(|(_, part)| *part == kept).map(|(&row, _)| row));
    }
    Ok(chosen.into_iter().map(|row| region.rows[row as usize]).collect())
}

/// Draws each of `rows` `parts × π` times on average. The result is in random order, with a row's copies together.
fn candidates(region: &Region, rows: &[(u32, u64)], parts: usize, rng: &mut Rng, cancel: &Cancel) -> Outcome<Vec<u32>> {
    // The whole part of `parts × π` gives copies for certain, and the pivotal method decides on one more.
    let (mut copies, mut fractions) = (Vec::new(), Probabilities(vec![0; region.points.len()]));
    for &(row, numerator) in rows {
        copies.extend(std::iter::repeat_n(row, (numerator * parts as u64 / DENOMINATOR) as usize));
        fractions.0[row as usize] = (numerator * parts as u64 % DENOMINATOR) as u32;
    }
    let rows = Vec::from_iter(rows.iter().map(|row| row.0));
    copies.extend(local_pivotal(&region.points, &region.graph, &rows, fractions, rng, cancel)?);
    copies.sort_unstable();
    let mut by_row = Vec::from_iter(copies.chunk_by(|a, b| a == b));
    rng.shuffle(&mut by_row);
    Ok(by_row.concat())
}

/// The part of each candidate. The parts have equal sizes, and none gets the same row twice.
fn split_into_parts(region: &Region, candidates: &[u32], parts: usize) -> Vec<u32> {
    let dealt: Vec<u32> = (0..candidates.len()).map(|index| (index % parts) as u32).collect();
    if parts == 1 {
        return dealt;
    }
    let copies =
        |index: usize| (index + 1..candidates.len()).take_while(move |&other| candidates[other] == candidates[index]);
    let pairs = || (0..candidates.len()).flat_map(|index| copies(index).map(move |other| (index, other)));
    let mut kernel = region.between(candidates);
    for (a, b) in pairs() {
        kernel.values_mut()[a * candidates.len() + b] += COPY_PENALTY;
        kernel.values_mut()[b * candidates.len() + a] += COPY_PENALTY;
    }
    let improved = improve(&kernel, parts, dealt.clone());
    if pairs().all(|(a, b)| improved[a] != improved[b]) { improved } else { dealt }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::method::graph::Adjacency;
    use crate::method::kernel::Geometry;
    use crate::method::math::{Points, generator, mean};
    use crate::method::place::pivotal::random;

    #[test]
    fn each_row_is_drawn_as_often_as_its_probability_says() {
        let (points, cancel) = (Points::random(60, 2, 1), Cancel::default());
        let (rows, graph) = (points.all(), Adjacency::of_points(&points, 5, &cancel).unwrap());
        let geometry =
            Geometry { points, graph, finer: None, table: None, frame_rows: 60, auxiliary: Vec::new(), verdicts: None };
        let probabilities: Vec<f64> =
            (0..60).map(|row| [1.0, 0.0, 0.85, 0.1, 0.03, 0.02][row % 6] / [1.0, 5.0][row / 30]).collect();
        for kernels in [
            None,
            Some(Kernels::of_regions(&geometry, 12, 1, &cancel)),
            Some(Kernels::of_regions(&geometry, 12, 3, &cancel)),
        ] {
            let (kernels, mut rng, mut counts) = (kernels.transpose().unwrap(), generator(&[2]), [0.0; 60]);
            for _ in 0..3000 {
                let mut drawn = match &kernels {
                    Some(kernels) => heat(kernels, &rows, &probabilities, &mut rng, &cancel).unwrap(),
                    None => random(&rows, &probabilities, &mut rng),
                };
                drawn.sort_unstable();
                drawn.dedup();
                assert_eq!(drawn.len(), 12);
                drawn.into_iter().for_each(|row| counts[row as usize] += 1.0);
            }
            let squared_gap = |(count, p): (&f64, &f64)| (count - 3000.0 * p).powi(2) / (3000.0 * p * (1.0 - p) + 1e-9);
            assert!(mean(counts.iter().zip(&probabilities).map(squared_gap)) < 1.3, "{counts:?}");
        }
    }
}
