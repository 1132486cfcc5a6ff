//! Averages over many rows, which several terms of the kernel need in order to be scaled and centred.
//!
//! The *kernel* is the similarity between two rows by which a sample is spread out and weighted. It is a sum of
//! *terms*, each of which compares the rows in one way. A term's *mean size* is its mean magnitude over pairs of rows.

use crate::method::math::total;

/// A term's mean size is estimated from all pairs of at most this many rows, which is accurate to a few percent.
const PAIRED_ROWS: usize = 256;
/// A term whose mean size is no larger than this is constant except for rounding error.
const MIN_TERM_SIZE: f64 = 1e-9;

/// Long sums are computed in `f32` over chunks of this many rows, which fit in cache. The chunks' sums are then added
/// in `f64`, which limits rounding error.
pub(super) const SUM_CHUNK_ROWS: usize = 4096;

/// Evaluates `of` on all ordered pairs of an evenly spaced sample of the indices `0..rows`.
pub(super) fn on_sampled_pairs(rows: usize, of: impl Fn(u32, u32) -> f32) -> Vec<f64> {
    let sample = || (0..rows as u32).step_by(rows.div_ceil(PAIRED_ROWS));
    sample().flat_map(|a| sample().map(move |b| (a, b))).map(|(a, b)| f64::from(of(a, b))).collect()
}

/// The factor that scales a term of mean size `size` to `weight`. A constant term gets the factor 0.
pub(super) fn scale_factor(weight: f64, size: f64) -> f32 {
    if size > MIN_TERM_SIZE { (weight / size) as f32 } else { 0.0 }
}

/// `Σ massᵢ · term(valueᵢ)`, where every mass is 1 if `masses` is `None`. It keeps sixteen partial sums, so that the
/// compiler can vectorise the loop.
#[inline(always)]
pub(super) fn weighted_sum(values: &[f32], masses: Option<&[f32]>, term: impl Fn(f32) -> f32) -> f32 {
    let ((whole, rest), mut lanes) = (values.as_chunks::<16>(), [0.0; 16]);
    let Some(masses) = masses else {
        for chunk in whole {
            lanes.iter_mut().zip(chunk).for_each(|(sum, &value)| *sum += term(value));
        }
        return rest.iter().fold(total(lanes), |sum, &value| sum + term(value));
    };
    let (whole_masses, rest_masses) = masses[..values.len()].as_chunks::<16>();
    for (chunk, masses) in whole.iter().zip(whole_masses) {
        lanes.iter_mut().zip(chunk).zip(masses).for_each(|((sum, &value), mass)| *sum += mass * term(value));
    }
    rest.iter().zip(rest_masses).fold(total(lanes), |sum, (&value, mass)| sum + mass * term(value))
}
