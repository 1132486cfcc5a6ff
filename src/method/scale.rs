//! Puts a table's numbers on one scale, whatever their units and outliers.

use super::math::{mean, quantile};

/// Values beyond this many usual distances from the median (about five standard deviations, for a normal column)
/// grow only logarithmically, or a heavy tail would squeeze all other rows onto one point.
const OUTLIER_DISTANCE: f64 = 3.0;

/// The usual distance of a normal column, in standard deviations.
const USUAL_DISTANCE_IF_NORMAL: f64 = 1.645;

/// Standardises a number.
pub(crate) struct Scale {
    median: f64,
    fence: f64,
    mean: f64,
    deviation: f64,
}

impl Scale {
    pub(crate) fn fit(mut values: Vec<f64>) -> Self {
        let median = quantile(&mut values.clone(), 0.5);
        let usual = quantile(
            &mut values.iter().map(|x| (x / 2.0 - median / 2.0).abs()).filter(|&gap| gap > 0.0).collect::<Vec<_>>(),
            0.9,
        );
        let raw = Self {
            median,
            fence: if usual > 0.0 { (OUTLIER_DISTANCE * usual).min(f64::MAX) } else { median.abs().max(1.0) },
            mean: 0.0,
            deviation: 1.0,
        };
        values.iter_mut().for_each(|x| *x = raw.apply(*x));
        let centre = mean(values.iter().copied());
        let deviation = mean(values.iter().map(|x| (x - centre).powi(2))).sqrt();
        // A column that is mostly one value has a tiny deviation, and its few other values would outweigh whole columns.
        let least = 1.0 / (OUTLIER_DISTANCE * USUAL_DISTANCE_IF_NORMAL);
        Self { mean: centre, deviation: deviation.max(least), ..raw }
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
        let even = Scale::fit((0..=1000).map(f64::from).collect());
        assert!((even.apply(1000.0) - 3f64.sqrt()).abs() < 0.01);
        let rare = Scale::fit((0..1000).map(|row| f64::from(row == 0)).collect());
        assert!((rare.apply(1.0) - rare.apply(0.0) - USUAL_DISTANCE_IF_NORMAL).abs() < 1e-9);
    }
}
