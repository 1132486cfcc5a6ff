//! How much of the pool a set of rows does not reach.

use rayon::prelude::*;

use crate::method::graph::neighbours::closest;
use crate::method::kernel::Terrain;
use crate::method::math::{Panels, generator, mean, quantile};

/// The share of the pool that lies further from all of `rows` than 99% of it lies from a random sample
/// of the same size. So a fair sample scores about 0.01. Measured on up to 16,384 rows.
pub(crate) fn far_share(terrain: &Terrain, rows: &[u32]) -> f64 {
    let points = &terrain.points;
    let probes: Vec<&[f32]> = points.rows().take(terrain.fair.min(16_384)).collect();
    let gaps = |rows: &[u32]| -> Vec<f64> {
        let panels = Panels::new(points.dims(), rows.iter().map(|&row| points.row(row)));
        probes
            .par_chunks(256)
            .flat_map_iter(|probes| closest(probes, &panels, 1))
            .map(|near| f64::from(near.squared))
            .collect()
    };
    // One random sample can miss a small cluster by luck, so take the middle of several.
    let (fair, mut rng): (Vec<u32>, _) = ((0..terrain.fair as u32).collect(), generator(&[]));
    let mut reaches =
        [0; 5].map(|_| quantile(&mut gaps(&super::random(&fair, rows.len().clamp(1, fair.len()), &mut rng)), 0.99));
    let reach = quantile(&mut reaches, 0.5);
    mean(gaps(rows).into_iter().map(|gap| f64::from(gap > reach)))
}
