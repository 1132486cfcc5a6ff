//! A model's prediction for every row: an auxiliary variable, on which the weights are calibrated.

/// A model's score for each row.
pub(crate) struct Prediction {
    pub(crate) values: Vec<f64>,
    /// Over the whole pool, before thinning.
    pub(crate) mean: f64,
    /// With unequal probabilities: the share of the labels that is due to rows with a lower value.
    pub(crate) ranks: Option<Vec<f64>>,
}

impl Prediction {
    pub(crate) fn new(values: Vec<f64>, mean: f64) -> Self {
        Self { values, mean, ranks: None }
    }

    /// What the kernel compares. Ranks give as much detail to each part of the range as it gets labels.
    pub(crate) fn for_kernel(&self) -> Vec<f64> {
        self.ranks.clone().unwrap_or_else(|| self.standardised())
    }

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

/// For each value, the share of all `masses` that lies below it, with half of what ties with it. Values past the
/// last mass have none.
pub(crate) fn ranks(values: &[f64], masses: &[f64]) -> Vec<f64> {
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
    let (total, mut below, mut ranks) = (masses.iter().sum::<f64>(), 0.0, vec![0.0; values.len()]);
    for tied in order.chunk_by(|&a, &b| values[a] == values[b]) {
        let mass: f64 = tied.iter().filter_map(|&at| masses.get(at)).sum();
        tied.iter().for_each(|&at| ranks[at] = (below + mass / 2.0) / total);
        below += mass;
    }
    ranks
}
