//! Small helpers: summary statistics, the dot product, sorting and seeded random numbers.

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

/// The integer nearest to `value`, which must be within ±2²². Unlike a cast, this vectorises.
#[inline(always)]
pub(crate) fn rounded(value: f32) -> i32 {
    /// Adding this to a small float leaves its rounded value in the low bits.
    const ROUNDER: f32 = 1.5 * (1 << 23) as f32;
    (value + ROUNDER).to_bits().wrapping_sub(ROUNDER.to_bits()) as i32
}

/// The sum of sixteen partial sums. Each step adds the upper half of those that are left to the lower half.
#[inline(always)]
pub(crate) fn total(lanes: [f32; 16]) -> f32 {
    // Without this barrier, the compiler optimises for the final sum, and computes the lanes only two at a time.
    let lanes = std::hint::black_box(lanes);
    let eight: [f32; 8] = std::array::from_fn(|at| lanes[at] + lanes[at + 8]);
    let four: [f32; 4] = std::array::from_fn(|at| eight[at] + eight[at + 4]);
    (four[0] + four[2]) + (four[1] + four[3])
}

/// A weighted sum of squared Euclidean distances. It keeps sixteen partial sums, so that the loop vectorises.
#[derive(Default)]
pub(crate) struct SquaredGaps {
    lanes: [f32; 16],
    rest: f32,
}

impl SquaredGaps {
    #[inline(always)]
    pub(crate) fn add(&mut self, weight: f32, a: &[f32], b: &[f32]) {
        let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<16>(), b.as_chunks::<16>());
        for (a, b) in a.iter().zip(b) {
            for ((lane, a), b) in self.lanes.iter_mut().zip(a).zip(b) {
                *lane += weight * ((a - b) * (a - b));
            }
        }
        for (a, b) in a_rest.iter().zip(b_rest) {
            self.rest += weight * ((a - b) * (a - b));
        }
    }

    #[inline(always)]
    pub(crate) fn sum(self) -> f32 {
        total(self.lanes) + self.rest
    }
}

/// The squared Euclidean distance between two points.
#[inline(always)]
pub(crate) fn squared_distance(a: &[f32], b: &[f32]) -> f32 {
    let mut squares = SquaredGaps::default();
    squares.add(1.0, a, b);
    squares.sum()
}

/// Sorts on all threads. The standard library's sort is about twice as fast as rayon's, so each thread uses it on a part.
pub(crate) fn sort<T: Ord + Send>(values: &mut [T]) {
    /// Handing fewer values than this to another thread costs more time than it saves.
    const MIN_PART: usize = 8192;
    fn in_parts<T: Ord + Send>(values: &mut [T], parts: usize) {
        if parts < 2 || values.len() < 2 * MIN_PART {
            return values.sort_unstable();
        }
        let (low, _, high) = values.select_nth_unstable(values.len() / 2);
        rayon::join(|| in_parts(low, parts / 2), || in_parts(high, parts - parts / 2));
    }
    in_parts(values, rayon::current_num_threads());
}

/// A random number generator whose seed is a hash of `keys`. Different keys give independent streams, so a caller can
/// pass the user's seed together with a number for each purpose.
pub(crate) fn generator(keys: &[u64]) -> fastrand::Rng {
    let bytes: Vec<u8> = keys.iter().flat_map(|key| key.to_le_bytes()).collect();
    fastrand::Rng::with_seed(xxhash_rust::xxh3::xxh3_64(&bytes))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sorting_in_parts_matches_a_plain_sort() {
        let mut rng = generator(&[1]);
        let mut values = Vec::from_iter((0..70_001).map(|_| rng.u32(..5000)));
        let mut expected = values.clone();
        expected.sort_unstable();
        rayon::ThreadPoolBuilder::new().num_threads(5).build().unwrap().install(|| sort(&mut values));
        assert!(values == expected);
    }
}
