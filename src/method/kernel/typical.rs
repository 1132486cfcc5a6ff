//! Two measures of how typical a row is: the distance to its neighbours, and the size of its heat ball. A row's *heat
//! ball* is the distribution of a random walk from it on the graph, and the ball's *size* is its squared norm.
//!
//! Weights that only minimise the maximum mean discrepancy between the sample and the population favour rows in dense
//! areas, far from the borders between clusters. A model's errors are rare there, so such weights would understate its
//! error rate. Making the sample match the population's mean in these two measures removes that bias.

use faer::Mat;
use rayon::prelude::*;

use super::averages::SUM_CHUNK_ROWS;
use crate::method::graph::Adjacency;
use crate::method::math::dense::eigen;
use crate::method::math::{Points, SquaredGaps, mean, vectorised};

/// This share of the mean radius is added before the logarithm is taken. Otherwise exact duplicates would give −∞.
const DISTANCE_FLOOR: f64 = 0.1;
/// This is added to each variance in whitening. If the two measures nearly agree, their difference is mostly noise, and
/// should not be magnified.
const WHITENING_RIDGE: f64 = 0.05;
/// Values are clipped at this many standard deviations, so that one outlier cannot decide the weights.
const CLIP: f64 = 4.0;

/// The logarithm of each row's radius, which is the root mean square distance to its neighbours, weighted by the edges.
/// A row without neighbours gets the mean radius.
pub(super) fn log_radii(points: &Points, graph: &Adjacency, frame_rows: usize) -> Vec<f64> {
    let mut radii: Vec<Option<f64>> = vec![None; points.len()];
    radii.par_chunks_mut(SUM_CHUNK_ROWS).enumerate().for_each(|(piece, radii)| {
        vectorised(
            #[inline(always)]
            || {
                for (radius, row) in radii.iter_mut().zip(piece * SUM_CHUNK_ROWS..) {
                    let (own, mut squares, mut weights) = (points.row(row as u32), SquaredGaps::default(), 0.0);
                    graph.visit_targets(
                        row,
                        (points.values(), points.dims()),
                        #[inline(always)]
                        |weight, other| {
                            squares.add(weight, own, other);
                            weights += weight;
                        },
                    );
                    *radius = (weights > 0.0).then(|| f64::from(squares.sum() / weights).sqrt());
                }
            },
        );
    });
    let mean_radius = mean(radii[..frame_rows].iter().flatten().copied());
    radii.par_iter().map(|radius| (radius.unwrap_or(mean_radius) + DISTANCE_FLOOR * mean_radius + 1e-12).ln()).collect()
}

/// Combines the [`log_radii`] and the sizes of the heat balls into two whitened features for each row. Over the first
/// `frame_rows` rows, they have mean 0, variance near 1 and no correlation.
pub(super) fn features(radii: Vec<f64>, ball_sizes: &[f32], frame_rows: usize) -> Points {
    let radii = standardised(radii, frame_rows);
    let size = standardised(ball_sizes.iter().map(|&size| f64::from(size)).collect(), frame_rows);
    let correlation = mean(radii[..frame_rows].iter().zip(&size).map(|(a, b)| a * b));
    let (variances, axes) = eigen(Mat::from_fn(2, 2, |i, j| if i == j { 1.0 } else { correlation }).as_ref());
    let whiten = [0, 1].map(|to| [0, 1].map(|from| axes[(from, to)] / (variances[to] + WHITENING_RIDGE).sqrt()));
    Points::of_entries(radii.len(), 2, |row, to| (whiten[to][0] * radii[row] + whiten[to][1] * size[row]) as f32)
}

/// Standardises `values` on the first `frame_rows` of them, clips the outliers, and standardises again. A nearly
/// constant measure stays near 0.
fn standardised(mut values: Vec<f64>, frame_rows: usize) -> Vec<f64> {
    for limit in [CLIP, f64::MAX] {
        let centre = mean(values[..frame_rows].iter().copied());
        let deviation = (mean(values[..frame_rows].iter().map(|x| (x - centre).powi(2))) + 1e-6).sqrt();
        values.iter_mut().for_each(|x| *x = ((*x - centre) / deviation).clamp(-limit, limit));
    }
    values
}
