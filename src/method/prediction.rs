//! A model's prediction for every row: an auxiliary variable, on which the weights are calibrated.

/// A model's score for each row.
pub(crate) struct Prediction {
    pub(crate) values: Vec<f64>,
    /// Over the whole pool, before thinning.
    pub(crate) mean: f64,
}

impl Prediction {
    /// The pool's mean, if these weights on rows with these scores miss it.
    pub(crate) fn missed_by(&self, weights: &[f64], scores: &[f64]) -> Option<f64> {
        let range = self.values.iter().map(|value| (value - self.mean).abs()).fold(0.0, f64::max);
        let gap = (crate::method::math::dot(weights, scores) - self.mean).abs();
        (gap > 1e-6 * range + 1e-12 * self.mean.abs()).then_some(self.mean)
    }

    /// The values less the pool's mean, over their standard deviation.
    pub(crate) fn standardised(&self) -> Vec<f64> {
        let gap = |value: &f64| value / 2.0 - self.mean / 2.0;
        let largest = self.values.iter().map(|value| gap(value).abs()).fold(0.0, f64::max);
        if self.values.iter().all(|&value| value == self.values[0]) {
            return vec![0.0; self.values.len()];
        }
        let deviation =
            crate::method::math::mean(self.values.iter().map(|value| (gap(value) / largest).powi(2))).sqrt();
        self.values.iter().map(|value| gap(value) / largest / deviation).collect()
    }
}
