//! Floating-point sums that do not depend on the order of their terms.
//!
//! An ordinary sum rounds after each addition, so splitting the same rows into different files could change its result.

/// An exact running sum. It holds the integer sum of the mantissas for each exponent of `f64`, from the `lowest` that has
/// occurred to the highest.
#[derive(Clone, Default)]
pub(crate) struct ExactSum {
    lowest: usize,
    sums: Vec<i128>,
}

impl ExactSum {
    #[inline]
    pub(crate) fn add(&mut self, value: f64) {
        if value == 0.0 {
            return;
        }
        let exponent = (value.to_bits() >> 52 & 2047) as usize;
        let mantissa = i128::from(value.to_bits() & ((1 << 52) - 1) | u64::from(exponent > 0) << 52);
        let exponent = exponent.max(1);
        if exponent.wrapping_sub(self.lowest) >= self.sums.len() {
            self.make_room(exponent);
        }
        self.sums[exponent - self.lowest] += if value < 0.0 { -mantissa } else { mantissa };
    }

    #[cold]
    fn make_room(&mut self, exponent: usize) {
        let lower = if self.sums.is_empty() { 0 } else { self.lowest.saturating_sub(exponent) };
        self.lowest = if self.sums.is_empty() { exponent } else { self.lowest - lower };
        self.sums.splice(0..0, vec![0; lower]);
        self.sums.resize(self.sums.len().max(exponent + 1 - self.lowest), 0);
    }

    /// The sum divided by `count`. Rounding happens only here, and in a fixed order.
    pub(crate) fn divided_by(&self, count: u64) -> f64 {
        let term =
            |(&sum, exponent): (&i128, i32)| sum as f64 / count as f64 * f64::EPSILON * 2f64.powi(exponent - 1023);
        // Adding 0 turns the −0 of an empty sum into 0.
        self.sums.iter().zip(self.lowest as i32..).filter(|(sum, _)| **sum != 0).map(term).sum::<f64>() + 0.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_mean_survives_cancellation() {
        let mut sum = ExactSum::default();
        [1e300, 0.75, -1e300, 2.25].into_iter().for_each(|value| sum.add(value));
        assert_eq!(sum.divided_by(4), 0.75);
    }
}
