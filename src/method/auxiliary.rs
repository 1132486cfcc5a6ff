//! Auxiliary columns: numbers that are known for every row of the *pool* (the population that is sampled), such as a
//! model's prediction.
//!
//! If the label follows an auxiliary column, then weights that reproduce the column's pool mean also give a more
//! precise estimate. Adjusting weights in that way is called calibration (Deville and Särndal, 1992).

use super::math::{dot, mean};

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
