//! Orders selected rows so that every prefix of the order is well spread. Labelling can then stop early.

use fastrand::Rng;
use rayon::prelude::*;

use super::split::ordered;
use crate::method::failure::{Cancel, Outcome};
use crate::method::kernel::Kernels;

/// Rows are ordered in batches of at most this many, which bounds the size of the matrix of similarities between them.
const MAX_BATCH_ROWS: usize = 2048;

pub(crate) fn spread_order(kernels: &Kernels, rows: &[u32], rng: &mut Rng, cancel: &Cancel) -> Outcome<Vec<u32>> {
    let mut batches = Vec::new();
    for (region, (_, mut local)) in kernels.regions.iter().zip(kernels.group_by_region(rows)) {
        rng.shuffle(&mut local);
        batches.extend(local.chunks(MAX_BATCH_ROWS).map(|batch| (region, batch.to_vec(), rng.fork())));
    }
    // Each row gets a rank from 0 to 1 within its batch. Sorting by rank gives each prefix the same share of every
    // batch.
    let ranked = batches.into_par_iter().map(|(region, local, mut rng)| {
        cancel.check()?;
        let (order, offset) = (ordered(&region.double_centred(&local), &mut rng), rng.f64());
        let with_rank = |(rank, index): (usize, usize)| {
            ((rank as f64 + offset) / local.len() as f64, region.rows[local[index] as usize])
        };
        Ok(order.into_iter().enumerate().map(with_rank).collect())
    });
    let mut ranked = ranked.collect::<Outcome<Vec<Vec<_>>>>()?.concat();
    ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
    Ok(ranked.into_iter().map(|(_, row)| row).collect())
}
