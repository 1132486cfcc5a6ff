//! Auxiliary columns: numbers that are known for every row of the *pool* (the population that is sampled), such as a
//! model's prediction.
//!
//! If the label follows an auxiliary column, then weights that reproduce the column's pool mean also give a more
//! precise estimate. Adjusting weights in that way is called calibration (Deville and Särndal, 1992).

use super::math::{dot, mean};

/// A label is trusted to follow a column this far beyond the sample's range, as a share of that range's width.
const EXTRAPOLATION: f64 = 0.5;
/// Values beyond that matter if they move the pool's mean by this many standard errors of the sample's mean.
const NOTABLE_EXCESS: f64 = 0.1;
/// A random subset of the pool has missed extreme values if its mean is this many standard errors from the pool's.
const MISSED_BY_SUBSET: f64 = 6.0;

/// The values to which a regression on a sample can be extended. The pool may have a few far beyond them, such as −999 for a
/// failed call, and the sample then says nothing about those rows' labels.
#[derive(Clone, Copy)]
pub(crate) struct TrustedRange {
    low: f64,
    high: f64,
    standard_error: f64,
}

impl TrustedRange {
    /// `None` if the sample's values are all equal. NaN is ignored.
    pub(crate) fn of(sample: &[f64]) -> Option<Self> {
        let values = || sample.iter().copied().filter(|value| !value.is_nan());
        let (low, high, centre) = (values().reduce(f64::min)?, values().reduce(f64::max)?, mean(values()));
        let standard_error = (mean(values().map(|value| (value - centre).powi(2))) / values().count() as f64).sqrt();
        let margin = EXTRAPOLATION * (high - low);
        (low < high).then_some(Self { low: low - margin, high: high + margin, standard_error })
    }

    /// How far a value is beyond the range, with a sign.
    #[inline]
    pub(crate) fn excess(self, value: f64) -> f64 {
        value - value.clamp(self.low, self.high)
    }

    /// Whether this mean excess in the pool is enough to affect an estimate.
    pub(crate) fn is_notable(self, mean_excess: f64) -> bool {
        mean_excess.abs() > NOTABLE_EXCESS * self.standard_error
    }

    /// The mean excess in a pool whose mean is 0, or 0 if that is not notable. The first `values` are a random subset of the
    /// pool, with these `masses`.
    pub(crate) fn notable_excess(self, values: &[f64], masses: &[f64]) -> f64 {
        let total: f64 = masses.iter().sum();
        let rows = || values.iter().zip(masses).map(|(&value, mass)| (value, mass / total));
        let centre: f64 = rows().map(|(value, share)| share * value).sum();
        let variance: f64 = rows().map(|(value, share)| (share * (value - centre)).powi(2)).sum();
        let missed = if centre.abs() > MISSED_BY_SUBSET * variance.sqrt() { -centre } else { 0.0 };
        let excess = missed + rows().map(|(value, share)| share * self.excess(value)).sum::<f64>();
        if self.is_notable(excess) { excess } else { 0.0 }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct AuxiliaryColumn {
    /// The values on some rows: either all that can be drawn, or only the selected ones.
    pub(crate) values: Vec<f64>,
    /// The mean over the whole pool, including the rows that are not in `values`.
    pub(crate) pool_mean: f64,
}

impl AuxiliaryColumn {
    /// The column on the rows with these indices. A row with no index gets the pool's mean.
    pub(crate) fn take(&self, rows: impl IntoIterator<Item = Option<u32>>) -> Self {
        let values = rows.into_iter().map(|row| row.map_or(self.pool_mean, |row| self.values[row as usize])).collect();
        Self { values, ..*self }
    }

    /// Whether these weights reproduce the pool's mean, up to the solver's rounding.
    pub(crate) fn is_matched_by(&self, weights: &[f64]) -> bool {
        let range = self.values.iter().map(|value| (value - self.pool_mean).abs()).fold(0.0, f64::max);
        (dot(weights, &self.values) - self.pool_mean).abs() <= 1e-5 * range + 1e-12 * self.pool_mean.abs()
    }

    /// The values minus the pool's mean, scaled to a mean square of 1. A constant column gives zeros.
    pub(crate) fn standardised(&self) -> Vec<f64> {
        if self.values.iter().all(|&value| value == self.values[0]) {
            return vec![0.0; self.values.len()];
        }
        // Halving, and then dividing by the largest gap, avoids overflow for values near the limits of `f64`.
        let gap = |value: &f64| value / 2.0 - self.pool_mean / 2.0;
        let largest = self.values.iter().map(|value| gap(value).abs()).fold(0.0, f64::max);
        let deviation = mean(self.values.iter().map(|value| (gap(value) / largest).powi(2))).sqrt();
        self.values.iter().map(|value| gap(value) / largest / deviation).collect()
    }
}

/// Weighted mid-ranks: for each value, the share of the total mass on lower values, plus half of that on equal ones.
/// `masses` may be shorter than `values`, and the remaining values then have no mass.
pub(crate) fn ranks(values: &[f64], masses: &[f64]) -> Vec<f64> {
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
    let (total, mut below, mut ranks) = (masses.iter().sum::<f64>(), 0.0, vec![0.0; values.len()]);
    for tied in order.chunk_by(|&a, &b| values[a] == values[b]) {
        let mass: f64 = tied.iter().filter_map(|&index| masses.get(index)).sum();
        tied.iter().for_each(|&index| ranks[index] = (below + mass / 2.0) / total);
        below += mass;
    }
    ranks
}

/// Makes the columns orthonormal in the inner product `Σ mass × a × b`, by Gram–Schmidt. A column that the earlier ones
/// explain is dropped. Entries beyond the last mass are transformed too, but count in no product.
pub(crate) fn orthonormalised(columns: impl IntoIterator<Item = Vec<f64>>, masses: &[f64]) -> Vec<Vec<f64>> {
    let product = |a: &[f64], b: &[f64]| masses.iter().zip(a).zip(b).map(|((mass, a), b)| mass * a * b).sum::<f64>();
    let mut basis: Vec<Vec<f64>> = Vec::new();
    for mut column in columns {
        let before = product(&column, &column);
        for earlier in &basis {
            let slope = product(&column, earlier);
            column.iter_mut().zip(earlier).for_each(|(value, earlier)| *value -= slope * earlier);
        }
        let after = product(&column, &column);
        if after > 1e-12 * before && after > 1e-20 * masses.iter().sum::<f64>() {
            basis.push(column.iter().map(|value| value / after.sqrt()).collect());
        }
    }
    basis
}

/// Linear calibration: the smallest change in each weight that makes the weights match every column's pool mean. The
/// changed weights give the generalised regression (GREG) estimator. `weights` sum to 1, and so do the changed ones.
///
/// This needs only the selected rows, so it can run at `estimate`, long after the pool was read.
pub(crate) fn calibration_changes(weights: &[f64], columns: &[AuxiliaryColumn]) -> Vec<f64> {
    // Each column is centred on its weighted mean. A last entry holds the gap from there to the pool's mean.
    let centred = |column: &AuxiliaryColumn| {
        let values = column.standardised();
        let centre = dot(weights, &values);
        values.iter().chain(&[0.0]).map(|value| value - centre).collect()
    };
    let basis = orthonormalised(columns.iter().map(centred), weights);
    let change =
        |row: usize| weights[row] * basis.iter().map(|column| column[row] * column[weights.len()]).sum::<f64>();
    (0..weights.len()).map(change).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn calibration_matches_several_correlated_columns_at_once() {
        let column = |power: i32, pool_mean| AuxiliaryColumn {
            values: (1..=8).map(|x| f64::from(x).powi(power)).collect(),
            pool_mean,
        };
        let (weights, columns) =
            ([0.05, 0.2, 0.1, 0.15, 0.1, 0.2, 0.1, 0.1], [column(1, 4.0), column(2, 22.0), column(1, 4.0)]);
        let changed: Vec<f64> =
            weights.iter().zip(calibration_changes(&weights, &columns)).map(|(a, b)| a + b).collect();
        assert!((changed.iter().sum::<f64>() - 1.0).abs() < 1e-12);
        assert!(columns.iter().all(|column| column.is_matched_by(&changed) && !column.is_matched_by(&weights)));
    }
}
