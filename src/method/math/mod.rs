//! Arithmetic that every numerical stage shares. Nothing here depends on the thread count: work is
//! cut into pieces of a fixed size, and pieces are merged in order.

pub(crate) mod dense;
mod exact_sum;
mod panels;
mod points;

pub(crate) use exact_sum::ExactSum;
pub(crate) use panels::{Panels, vectorised};
pub(crate) use points::Points;

/// The value that a share `at` of `values` lies below. Reorders them; 0 if there are none.
pub(crate) fn quantile(values: &mut [f64], at: f64) -> f64 {
    match values.len() {
        0 => 0.0,
        len => *values.select_nth_unstable_by(((len - 1) as f64 * at).round() as usize, f64::total_cmp).1,
    }
}

/// The mean; 0 if there are no values.
pub(crate) fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) = values.into_iter().fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / f64::max(count, 1.0)
}

pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// A generator for one purpose, independent of those with other `labels`.
pub(crate) fn generator(labels: &[u64]) -> fastrand::Rng {
    let bytes: Vec<u8> = labels.iter().flat_map(|label| label.to_le_bytes()).collect();
    fastrand::Rng::with_seed(xxhash_rust::xxh3::xxh3_64(&bytes))
}
