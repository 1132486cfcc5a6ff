//! How well a model's verdicts agree with people's labels, on a weighted sample.

use std::collections::BTreeMap;

/// A row's verdict, its label and its weight.
pub(crate) type VerdictAndLabel = (f64, f64, f64);

/// The weighted mean and standard deviation of one of the two values.
fn moments(rows: &[VerdictAndLabel], of: fn(&VerdictAndLabel) -> f64) -> (f64, f64) {
    let total: f64 = rows.iter().map(|row| row.2).sum();
    let mean = rows.iter().map(|row| row.2 * of(row)).sum::<f64>() / total;
    let varies = rows.iter().any(|row| of(row) != of(&rows[0]));
    let squares: f64 = rows.iter().filter(|_| varies).map(|row| row.2 * (of(row) - mean).powi(2)).sum();
    (mean, (squares / total).sqrt())
}

/// Pearson's correlation, or `None` if the verdicts or the labels are all equal.
pub(crate) fn correlation(rows: &[VerdictAndLabel]) -> Option<f64> {
    let ((x, x_deviation), (y, y_deviation)) = (moments(rows, |row| row.0), moments(rows, |row| row.1));
    let products: f64 = rows.iter().map(|row| row.2 * (row.0 - x) / x_deviation * (row.1 - y) / y_deviation).sum();
    Some(products / rows.iter().map(|row| row.2).sum::<f64>()).filter(|r| r.is_finite()).map(|r| r.clamp(-1.0, 1.0))
}

/// Cohen's kappa, where equal values mean the same class. `None` if both sides always give one and the same class.
pub(crate) fn kappa(rows: &[VerdictAndLabel]) -> Option<f64> {
    let (total, mut shares) = (rows.iter().map(|row| row.2).sum::<f64>(), BTreeMap::<u64, [f64; 2]>::new());
    for &(verdict, label, weight) in rows {
        shares.entry(verdict.to_bits()).or_default()[0] += weight / total;
        shares.entry(label.to_bits()).or_default()[1] += weight / total;
    }
    let agreed = rows.iter().filter(|row| row.0 == row.1).map(|row| row.2).sum::<f64>() / total;
    let by_chance: f64 = shares.values().map(|[verdicts, labels]| verdicts * labels).sum();
    (shares.len() > 1).then(|| (agreed - by_chance) / (1.0 - by_chance))
}

/// Whether numeric verdicts seem to be in the labels' units, so that the difference of their means is a bias.
///
/// Their mean must lie within the labels' range, and their spread must be comparable. That tells a probability from a
/// rating of 1 to 5, and either from a percentage.
pub(crate) fn share_a_scale(rows: &[VerdictAndLabel]) -> bool {
    /// The verdicts' standard deviation may be this many times the labels'. A weak model's predictions vary far less
    /// than the labels, and seldom much more.
    const SPREAD_RATIOS: std::ops::RangeInclusive<f64> = 0.1..=3.0;
    /// Verdicts may pass the labels' range by this share of its width, since a sample misses the most extreme labels.
    const OVERSHOOT: f64 = 0.75;
    let (low, high) = rows.iter().fold((f64::MAX, f64::MIN), |(low, high), row| (low.min(row.1), high.max(row.1)));
    let ((mean, spread), (_, label_spread)) = (moments(rows, |row| row.0), moments(rows, |row| row.1));
    let margin = OVERSHOOT * (high - low);
    (low..=high).contains(&mean)
        && rows.iter().all(|row| (low - margin..=high + margin).contains(&row.0))
        && (spread == 0.0 || SPREAD_RATIOS.contains(&(spread / label_spread)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn kappa_and_correlation_match_a_two_by_two_table() {
        // Both say yes for 20 rows and no for 15, and they differ on 5 and 10. Chance alone would agree on half.
        let rows = [(1.0, 1.0, 20.0), (1.0, 0.0, 5.0), (0.0, 1.0, 10.0), (0.0, 0.0, 15.0)];
        assert!((kappa(&rows).unwrap() - 0.4).abs() < 1e-12);
        let phi = (20.0 * 15.0 - 5.0 * 10.0) / f64::sqrt(25.0 * 25.0 * 30.0 * 20.0);
        assert!((correlation(&rows).unwrap() - phi).abs() < 1e-12);
        assert_eq!((kappa(&rows[..1]), correlation(&rows[..2]), correlation(&[])), (None, None, None));
    }

    #[test]
    fn other_scales_are_told_from_the_labels() {
        let judged =
            |of: fn(f64) -> f64| Vec::from_iter([1.0, 2.0, 3.0, 4.0, 5.0].map(|label| (of(label), label, 1.0)));
        assert!(share_a_scale(&judged(|label| (label + 1.0).min(5.0))));
        for other in [|label| label / 5.0, |label| 20.0 * label, |label| 2.0 * label, |label: f64| -label] {
            assert!(!share_a_scale(&judged(other)));
        }
    }
}
