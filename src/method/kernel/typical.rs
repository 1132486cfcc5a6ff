//! How typical each row is. Weights that only minimise a kernel's discrepancy favour rows in dense
//! places and far from borders, where a model's errors are rare, so they would understate an error
//! rate. Matching the pool's mean in these two measures removes that bias.

use faer::Mat;
use rayon::prelude::*;

use crate::method::graph::Adjacency;
use crate::method::math::dense::eigen;
use crate::method::math::{Points, mean};

/// This share of the usual distance is added before the logarithm, so that exact copies do not run off to −∞.
const DISTANCE_FLOOR: f64 = 0.1;
/// Added to each variance in whitening, so that two measures that agree do not leave a direction of pure noise.
const WHITENING_RIDGE: f64 = 0.05;
/// Values are clipped at this many standard deviations, so that one stray row cannot decide the weights.
const CLIP: f64 = 4.0;

/// For each row, the logarithm of its distance to its neighbours.
pub(super) fn reach(points: &Points, graph: &Adjacency, frame_rows: usize) -> Vec<f64> {
    let radius = |row: u32| {
        let (sum, total) = graph.edges(row).fold((0.0, 0.0), |(sum, total), (other, weight)| {
            (sum + f64::from(weight) * f64::from(points.squared(row, other)), total + f64::from(weight))
        });
        (total > 0.0).then(|| (sum / total).sqrt())
    };
    let radii: Vec<Option<f64>> = (0..points.len() as u32).into_par_iter().map(radius).collect();
    let usual = mean(radii[..frame_rows].iter().flatten().copied());
    radii.par_iter().map(|radius| (radius.unwrap_or(usual) + DISTANCE_FLOOR * usual + 1e-12).ln()).collect()
}

/// Each row's [`reach`] and the size of its heat ball, turned and scaled so that over the first `frame_rows`
/// rows they have mean 0, variance near 1 and no correlation.
pub(super) fn features(reach: Vec<f64>, balls: &[f32], frame_rows: usize) -> Vec<[f32; 2]> {
    let [reach, size] =
        [reach, balls.iter().map(|&size| f64::from(size)).collect()].map(|all| standardised(all, frame_rows));

    let shared = mean(reach[..frame_rows].iter().zip(&size).map(|(a, b)| a * b));
    let (spreads, axes) = eigen(Mat::from_fn(2, 2, |i, j| if i == j { 1.0 } else { shared }).as_ref());
    let turn = [0, 1].map(|to| [0, 1].map(|from| axes[(from, to)] / (spreads[to] + WHITENING_RIDGE).sqrt()));
    reach.iter().zip(&size).map(|(reach, size)| turn.map(|[a, b]| (a * reach + b * size) as f32)).collect()
}

/// A measure that hardly varies is left near 0, and a stray value is held to a few deviations.
fn standardised(mut values: Vec<f64>, frame_rows: usize) -> Vec<f64> {
    for limit in [CLIP, f64::MAX] {
        let centre = mean(values[..frame_rows].iter().copied());
        let deviation = (mean(values[..frame_rows].iter().map(|x| (x - centre).powi(2))) + 1e-6).sqrt();
        values.iter_mut().for_each(|x| *x = ((*x - centre) / deviation).clamp(-limit, limit));
    }
    values
}
