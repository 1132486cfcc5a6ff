//! Measures drift: the share of the *pool* (the population of rows) that is far from every selected row.

use crate::method::graph::neighbours::closest;
use crate::method::kernel::Geometry;
use crate::method::math::{Panels, generator, mean, quantile};

/// The share is measured on at most this many rows, which estimates a share of 1% to within 0.1%.
const PROBES: usize = 16_384;
/// A row is far if it is further from the selected rows than this quantile of the pool's distances to a random sample.
const FAR_QUANTILE: f64 = 0.99;
/// One random sample can miss a small cluster by luck, so the median over this many samples is used.
const RANDOM_SAMPLES: usize = 5;

/// The share of the pool that lies further from all of `rows` than 99% of it lies from a random sample
/// of the same size. So a random sample scores about 0.01.
pub(crate) fn far_share(geometry: &Geometry, rows: &[u32]) -> f64 {
    let points = &geometry.points;
    let probes: Vec<&[f32]> = points.rows().take(geometry.frame_rows.min(PROBES)).collect();
    let distances = |rows: &[u32]| -> Vec<f64> {
        let panels = Panels::new(points.dims(), rows.iter().map(|&row| points.row(row)));
        closest(&probes, &panels, 1).into_iter().map(|near| f64::from(near.squared)).collect()
    };
    let (frame, mut rng) = (0..geometry.frame_rows as u32, generator(&[]));
    let mut reaches = [(); RANDOM_SAMPLES].map(|()| {
        let random = rng.choose_multiple(frame.clone(), rows.len().clamp(1, frame.len()));
        quantile(&mut distances(&random), FAR_QUANTILE)
    });
    let reach = quantile(&mut reaches, 0.5);
    mean(distances(rows).into_iter().map(|gap| f64::from(gap > reach)))
}
