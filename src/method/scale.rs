//! Standardises a table's numeric columns, so that they are comparable whatever their scales and outliers.
//!
//! A column's *typical distance* is the 90th percentile of its values' distances from the median, leaving out the
//! values that equal the median.

use super::math::{mean, quantile};

/// A value is an outlier if it is more than this many typical distances from the median, which is about five standard
/// deviations for a normal column. Outliers are compressed logarithmically. Otherwise a heavy tail would squeeze all
/// the other rows onto one point.
const OUTLIER_DISTANCE: f64 = 3.0;

/// The typical distance of a normally distributed column, in standard deviations.
const TYPICAL_DISTANCE_IF_NORMAL: f64 = 1.645;

/// The fitted transformation of one column.
pub(crate) struct RobustScaler {
    median: f64,
    /// Half the distance from the median at which outliers begin. Values are halved so that differences cannot
    /// overflow.
    fence: f64,
    /// The mean and the standard deviation of the values after outliers are compressed.
    mean: f64,
    deviation: f64,
}

impl RobustScaler {
    pub(crate) fn fit(mut values: Vec<f64>) -> Self {
        let median = quantile(&mut values.clone(), 0.5);
        let distances = values.iter().map(|x| (x / 2.0 - median / 2.0).abs()).filter(|&distance| distance > 0.0);
        let typical = quantile(&mut distances.collect::<Vec<_>>(), 0.9);
        let fence = if typical > 0.0 { (OUTLIER_DISTANCE * typical).min(f64::MAX) } else { median.abs().max(1.0) };
        let raw = Self { median, fence, mean: 0.0, deviation: 1.0 };
        values.iter_mut().for_each(|x| *x = raw.apply(*x));
        let centre = mean(values.iter().copied());
        let deviation = mean(values.iter().map(|x| (x - centre).powi(2))).sqrt();
        // A column that is mostly one value has a tiny standard deviation. Dividing by that would make its few other
        // values dominate all other columns, so the divisor is at least what a normal column would have.
        let minimum = 1.0 / (OUTLIER_DISTANCE * TYPICAL_DISTANCE_IF_NORMAL);
        Self { mean: centre, deviation: deviation.max(minimum), ..raw }
    }

    pub(crate) fn apply(&self, value: f64) -> f64 {
        let far = ((value / 2.0 - self.median / 2.0) / self.fence).clamp(f64::MIN, f64::MAX);
        let compressed = if far.abs() > 1.0 { (1.0 + far.abs().ln()).copysign(far) } else { far };
        (compressed - self.mean) / self.deviation
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_even_column_is_standardised_and_a_rare_value_stays_near() {
        let even = RobustScaler::fit((0..=1000).map(f64::from).collect());
        assert!((even.apply(1000.0) - 3f64.sqrt()).abs() < 0.01);
        let rare = RobustScaler::fit((0..1000).map(|row| f64::from(row == 0)).collect());
        assert!((rare.apply(1.0) - rare.apply(0.0) - TYPICAL_DISTANCE_IF_NORMAL).abs() < 1e-9);
    }
}
