//! Placement where each row has a probability of its own. The probabilities sum to a whole number, the count.
//!
//! As with equal ones, `r` times the count of candidates is drawn and split into `r` parts, of which one is kept at
//! random. A row is a candidate `r · π` times on average, so it may be one several times, each in another part.

use fastrand::Rng;
use rayon::prelude::*;

use super::heat::{MOST_CANDIDATES, parts_for};
use super::pivotal::{Probabilities, settle};
use super::split::improve;
use crate::method::failure::{Cancel, Outcome};
use crate::method::kernel::{Kernels, Region};

/// Probabilities are multiples of one over this, so that trades are exact. Two still add up within 32 bits.
const DENOMINATOR: u64 = 1 << 31;
/// What the kernel gains between two copies of a row. No swap is worth this much, and `f32` keeps four digits beside it.
const COPY_PENALTY: f32 = 1e3;

/// `count` of `rows`, whose heat overlaps little.
pub(crate) fn heat(
    kernels: &Kernels,
    rows: &[u32],
    probabilities: &[f64],
    count: usize,
    rng: &mut Rng,
    cancel: &Cancel,
) -> Outcome<Vec<u32>> {
    // Each region's count is rounded up or down at random, by one offset, so that it is right on average.
    let (all, mut passed) = (numerators(probabilities, count), rng.u64(0..DENOMINATOR));
    let mut jobs = Vec::new();
    for (region, (places, local)) in kernels.regions.iter().zip(kernels.divide(rows)) {
        let total: u64 = places.iter().map(|&at| all[at]).sum();
        let share = ((passed + total) / DENOMINATOR) as usize;
        passed = (passed + total) % DENOMINATOR;
        let own: Vec<f64> = places.iter().map(|&at| all[at] as f64 / DENOMINATOR as f64).collect();
        jobs.push((region, local, numerators(&given_count(own, total, share), share), share, rng.fork()));
    }
    let mut chosen = Vec::new();
    for wave in jobs.chunks_mut(2 * rayon::current_num_threads()) {
        let drawn =
            wave.par_iter_mut().map(|(region, rows, own, share, rng)| within(region, rows, own, *share, rng, cancel));
        chosen.extend(drawn.collect::<Outcome<Vec<_>>>()?);
    }
    Ok(chosen.concat())
}

/// `count` of `rows` with no regard to their features: the pivotal method in a random order.
pub(crate) fn random(rows: &[u32], probabilities: &[f64], count: usize, rng: &mut Rng) -> Vec<u32> {
    let numerators = numerators(probabilities, count).into_iter().map(|numerator| numerator as u32).collect();
    let mut state = Probabilities { denominator: DENOMINATOR as u32, numerators };
    let (mut order, mut open): (Vec<u32>, _) = ((0..rows.len() as u32).collect(), None);
    rng.shuffle(&mut order);
    for &at in &order {
        if let Some(other) = open.filter(|_| state.undecided(at)) {
            state.trade(at, other, rng);
        }
        open = [Some(at), open].into_iter().flatten().find(|&at| state.undecided(at));
    }
    order.into_iter().filter(|&at| state.numerators[at as usize] > 0).map(|at| rows[at as usize]).collect()
}

/// The probabilities as whole numbers over [`DENOMINATOR`], with a sum of exactly `count`.
fn numerators(probabilities: &[f64], count: usize) -> Vec<u64> {
    let mut found: Vec<u64> = probabilities.iter().map(|p| (p.min(1.0) * DENOMINATOR as f64).round() as u64).collect();
    let mut excess = found.iter().sum::<u64>() as i64 - (count as u64 * DENOMINATOR) as i64;
    // Rounding leaves a few units, which are spread over the rows that are neither sure to be in nor sure to be out.
    let open: Vec<usize> = (0..found.len()).filter(|&at| probabilities[at] > 0.0 && probabilities[at] < 1.0).collect();
    while excess != 0 {
        let before = excess;
        for &at in &open {
            let step = excess.signum();
            if let Some(moved) = found[at].checked_add_signed(-step).filter(|&moved| moved <= DENOMINATOR) {
                (found[at], excess) = (moved, excess - step);
            }
        }
        assert!(excess != before, "the probabilities sum to the count");
    }
    found
}

/// A region's probabilities once its `total`, over [`DENOMINATOR`], has been rounded to `count`. Over both ways of
/// rounding, each row's is as before.
fn given_count(mut probabilities: Vec<f64>, total: u64, count: usize) -> Vec<f64> {
    let fraction = (total % DENOMINATOR) as f64 / DENOMINATOR as f64;
    if fraction == 0.0 {
        return probabilities;
    }
    // A row takes a part of the change that keeps it within 0 and 1 either way. These parts sum to at least 1.
    let room = |p: f64| (p / fraction).min((1.0 - p) / (1.0 - fraction));
    let change =
        (count as f64 - total as f64 / DENOMINATOR as f64) / probabilities.iter().map(|&p| room(p)).sum::<f64>();
    probabilities.iter_mut().for_each(|p| *p = (*p + change * room(*p)).clamp(0.0, 1.0));
    probabilities
}

fn within(
    region: &Region,
    rows: &[u32],
    numerators: &[u64],
    count: usize,
    rng: &mut Rng,
    cancel: &Cancel,
) -> Outcome<Vec<u32>> {
    let with = |wanted: fn(u64) -> bool| rows.iter().zip(numerators).filter(move |(_, numerator)| wanted(**numerator));
    let mut chosen: Vec<u32> = with(|numerator| numerator == DENOMINATOR).map(|(&row, _)| row).collect();
    let open: Vec<(&u32, &u64)> = with(|numerator| (1..DENOMINATOR).contains(&numerator)).collect();
    let count = count - chosen.len();
    if count > 0 {
        let parts = if 2 * count > MOST_CANDIDATES { 1 } else { parts_for(count, open.len()) };
        let candidates = candidates(region, &open, parts, rng, cancel)?;
        let (places, kept) = (split_apart(region, &candidates, parts), rng.u32(0..parts as u32));
        chosen.extend(candidates.iter().zip(places).filter(|(_, part)| *part == kept).map(|(&row, _)| row));
    }
    Ok(chosen.into_iter().map(|row| region.rows[row as usize]).collect())
}

/// Each row `parts · π` times on average, well spread. They are in random order, with a row's copies together.
fn candidates(
    region: &Region,
    open: &[(&u32, &u64)],
    parts: usize,
    rng: &mut Rng,
    cancel: &Cancel,
) -> Outcome<Vec<u32>> {
    let (mut copies, mut numerators) = (vec![0; region.points.len()], vec![0; region.points.len()]);
    for &(&row, numerator) in open {
        let expected = numerator * parts as u64;
        (copies[row as usize], numerators[row as usize]) =
            ((expected / DENOMINATOR) as usize, (expected % DENOMINATOR) as u32);
    }
    let mut rows: Vec<u32> = open.iter().map(|(row, _)| **row).collect();
    let fractions = Probabilities { denominator: DENOMINATOR as u32, numerators };
    for row in settle(&region.points, &region.graph, &rows, fractions, rng, cancel)? {
        copies[row as usize] += 1;
    }
    rows.retain(|&row| copies[row as usize] > 0);
    rng.shuffle(&mut rows);
    Ok(rows.into_iter().flat_map(|row| std::iter::repeat_n(row, copies[row as usize])).collect())
}

/// Each candidate's part. No part gets a row twice.
fn split_apart(region: &Region, candidates: &[u32], parts: usize) -> Vec<u32> {
    let dealt: Vec<u32> = (0..candidates.len()).map(|at| (at % parts) as u32).collect();
    if parts == 1 {
        return dealt;
    }
    let copies = |at: usize| (at + 1..candidates.len()).take_while(move |&other| candidates[other] == candidates[at]);
    let pairs = || (0..candidates.len()).flat_map(|at| copies(at).map(move |other| (at, other)));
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

    #[test]
    fn each_row_is_drawn_as_often_as_its_probability_says() {
        let (points, cancel) = (Points::random(60, 2, 1), Cancel::default());
        let (rows, graph) = (points.all(), Adjacency::of_points(&points, 5, &cancel).unwrap());
        let geometry = Geometry { points, graph, finer: None, table: None, frame_rows: 60, prediction: None };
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
                    Some(kernels) => heat(kernels, &rows, &probabilities, 12, &mut rng, &cancel).unwrap(),
                    None => random(&rows, &probabilities, 12, &mut rng),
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
