//! Multiplies the graph's adjacency matrix by 32 vectors at once. Each vector is a function on the rows.
//!
//! Because the number of functions is fixed, a row's sums stay in vector registers. On one thread, this is 1.5 to 4
//! times as fast as the general product in `sprs`.

use rayon::prelude::*;

use crate::method::graph::Adjacency;
use crate::method::math::vectorised;

/// The number of functions that are multiplied together.
pub(super) const FUNCTIONS: usize = 32;
/// The number of rows in one parallel task.
const CHUNK_ROWS: usize = 4096;

/// The value of each function at one row.
pub(super) type WideRow = [f32; FUNCTIONS];

/// Replaces each row's values by a weighted mean of its own and its neighbours', `steps` times (a lazy random walk).
///
/// The row itself has weight 1, and a neighbour has `share` times the weight of its edge. Returns the scratch buffer,
/// so that the caller can reuse the memory.
pub(super) fn smooth(graph: &Adjacency, values: &mut Vec<WideRow>, steps: usize, share: f32) -> Vec<WideRow> {
    let mut scratch = vec![[0.0; FUNCTIONS]; values.len()];
    for _ in 0..steps {
        sweep(graph, values, &mut scratch, |degree| [1.0, share].map(|own| own / (1.0 + share * degree)));
        std::mem::swap(values, &mut scratch);
    }
    scratch
}

/// Computes `out[i] = a · from[i] + b · Σⱼ Aᵢⱼ from[j]`, where `[a, b]` is `shares(degree of row i)`.
///
/// For example, `|degree| [degree, -1.0]` multiplies by the graph's Laplacian.
pub(super) fn sweep(graph: &Adjacency, from: &[WideRow], out: &mut [WideRow], shares: impl Fn(f32) -> [f32; 2] + Sync) {
    out.par_chunks_mut(CHUNK_ROWS).with_max_len(1).enumerate().for_each(|(piece, out)| {
        vectorised(
            #[inline(always)]
            || {
                for (out, row) in out.iter_mut().zip(piece * CHUNK_ROWS..) {
                    let (mut around, mut degree) = ([0.0f32; FUNCTIONS], 0.0);
                    graph.visit_targets(
                        row,
                        (from, 1),
                        #[inline(always)]
                        |weight, other| {
                            degree += weight;
                            add_scaled(&mut around, weight, other[0]);
                        },
                    );
                    let [kept, taken] = shares(degree);
                    *out = [0.0; FUNCTIONS];
                    add_scaled(out, kept, from[row]);
                    add_scaled(out, taken, around);
                }
            },
        );
    });
}

#[inline(always)]
pub(super) fn add_scaled<const N: usize>(sum: &mut [f32; N], factor: f32, row: [f32; N]) {
    sum.iter_mut().zip(&row).for_each(|(sum, x)| *sum += factor * x);
}
