//! How a selection stores each row's learnt rate of being drawn: as a whole number on a logarithmic scale.

/// A learnt rate is stored to this many steps in each doubling. An error of 2% in it costs no measurable precision.
const LEVELS_PER_DOUBLING: f64 = 16.0;

pub(super) fn rate_level(rate: f64) -> i64 {
    (rate.log2() * LEVELS_PER_DOUBLING).round() as i64
}

/// The rate that has this level. A level beyond any real one is clamped, so that the rate is finite and above 0.
pub(super) fn rate_at(level: i64) -> f64 {
    (level as f64 / LEVELS_PER_DOUBLING).clamp(-64.0, 64.0).exp2()
}

/// The rates as a file stores them, so that a selection behaves the same whether or not it was saved.
pub(crate) fn stored_rates(hashes: &[i64], rates: &[f64]) -> Vec<(i64, f64)> {
    hashes.iter().zip(rates).map(|(&hash, &rate)| (hash, rate_at(rate_level(rate)))).collect()
}
