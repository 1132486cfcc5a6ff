//! Products of the graph with 32 functions at once. A fixed number keeps each row's sums in registers.

use rayon::prelude::*;

use crate::method::graph::Adjacency;
use crate::method::math::vectorised;

pub(super) const FUNCTIONS: usize = 32;
const PIECE: usize = 4096;

/// Each function's value at one row.
pub(super) type Row = [f32; FUNCTIONS];

/// Takes steps of a lazy walk, in which an edge counts `share` times its weight beside 1 for the row itself.
/// Returns its scratch space.
pub(super) fn smooth(graph: &Adjacency, values: &mut Vec<Row>, steps: usize, share: f32) -> Vec<Row> {
    let mut scratch = vec![[0.0; FUNCTIONS]; values.len()];
    for _ in 0..steps {
        sweep(graph, values, &mut scratch, |degree| [1.0, share].map(|own| own / (1.0 + share * degree)));
        std::mem::swap(values, &mut scratch);
    }
    scratch
}

/// Sets each row to a mixture of itself and the weighted sum of its neighbours, in the shares that
/// `shares` gives for its degree.
pub(super) fn sweep(graph: &Adjacency, from: &[Row], out: &mut [Row], shares: impl Fn(f32) -> [f32; 2] + Sync) {
    out.par_chunks_mut(PIECE).enumerate().for_each(|(piece, out)| {
        vectorised(
            #[inline(always)]
            || {
                for (out, row) in out.iter_mut().zip(piece * PIECE..) {
                    let (mut around, mut degree) = ([0.0f32; FUNCTIONS], 0.0);
                    for (other, weight) in graph.edges(row as u32) {
                        degree += weight;
                        add_scaled(&mut around, weight, from[other as usize]);
                    }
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
fn add_scaled(sum: &mut Row, factor: f32, row: Row) {
    sum.iter_mut().zip(&row).for_each(|(sum, x)| *sum += factor * x);
}
