//! Small helpers: summary statistics, the dot product and seeded random numbers.

/// The quantile of `values` at level `at`, without interpolation: 0.5 gives the median. It reorders `values`, and
/// returns 0 if there are none.
pub(crate) fn quantile(values: &mut [f64], at: f64) -> f64 {
    match values.len() {
        0 => 0.0,
        len => *values.select_nth_unstable_by(((len - 1) as f64 * at).round() as usize, f64::total_cmp).1,
    }
}

/// The arithmetic mean, or 0 if there are no values.
pub(crate) fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) = values.into_iter().fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / f64::max(count, 1.0)
}

pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// A random number generator whose seed is a hash of `keys`. Different keys give independent streams, so a caller can
/// pass the user's seed together with a number for each purpose.
pub(crate) fn generator(keys: &[u64]) -> fastrand::Rng {
    let bytes: Vec<u8> = keys.iter().flat_map(|key| key.to_le_bytes()).collect();
    fastrand::Rng::with_seed(xxhash_rust::xxh3::xxh3_64(&bytes))
}
