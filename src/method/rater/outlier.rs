//! Finds a rater who stands apart from the rest: one who disagrees with the others more than they do among themselves, or
//! whose numbers are higher or lower than theirs on the same rows.

use std::collections::{BTreeMap, BTreeSet};

use super::ratings::{AnswerScale, RatedRow};
use crate::method::estimate::interval::students_t;
use crate::method::math::mean;

/// The chance that any rater is named by one of the two tests, if all raters are alike.
const FALSE_ALARMS: f64 = 0.01;
/// With many rows, a harmless difference is significant. So a rater must also disagree this many times as much as the
/// others, or be off by this many standard deviations of the labels.
const MIN_DISAGREEMENT_RATIO: f64 = 1.5;
const MIN_OFFSET: f64 = 0.2;
/// A mean over fewer units than this is not tested.
const MIN_UNITS: usize = 8;

/// How a rater differs from the others.
pub(crate) enum RaterFault {
    /// The rater's labels are higher by this much on average, which is negative if they are lower.
    Offset(f64),
    Disagrees,
}

/// The rater who differs most clearly, if any does. Only one is named, since the others differ from that one in turn.
pub(crate) fn outlier(rows: &[RatedRow], scale: AnswerScale) -> Option<(u32, RaterFault)> {
    // Each comparison of two ratings: its unit, the raters, the first's label minus the second's, and their distance.
    let of_row = |row: &'_ RatedRow| {
        Vec::from_iter(
            row.pairs()
                .map(|[(first, a), (second, b)]| (row.unit, [first, second], a.value - b.value, scale.distance(a, b))),
        )
    };
    let compared = Vec::from_iter(rows.iter().flat_map(of_row));
    let raters = BTreeSet::from_iter(compared.iter().flat_map(|own| own.1));
    let values = || rows.iter().flat_map(|row| &row.ratings).map(|own| own.value);
    let centre = mean(values());
    let deviation = mean(values().map(|value| (value - centre).powi(2))).sqrt();
    // A difference as a multiple of the smallest that is significant.
    let strength = |difference: f64, variance: f64, units: usize| {
        let critical = students_t(1.0 - FALSE_ALARMS / raters.len() as f64, units as f64 - 1.0);
        difference / (critical * variance.sqrt()).max(f64::MIN_POSITIVE)
    };
    let mut found = Vec::new();
    for &rater in &raters {
        let (own, others): (Vec<_>, Vec<&_>) =
            compared.iter().partition(|pair: &&(u32, [u32; 2], f64, f64)| pair.1.contains(&rater));
        let offsets = own.iter().map(|pair| (pair.0, if pair.1[0] == rater { pair.2 } else { -pair.2 }));
        if let Some((offset, variance, units)) =
            clustered_mean(offsets).filter(|own| own.0.abs() > MIN_OFFSET * deviation)
        {
            found.push((strength(offset.abs(), variance, units), rater, RaterFault::Offset(offset)));
        }
        let [own, others] = [own, others].map(|pairs| clustered_mean(pairs.iter().map(|pair| (pair.0, pair.3))));
        if let Some((own, others)) = own.zip(others).filter(|(own, others)| own.0 > MIN_DISAGREEMENT_RATIO * others.0) {
            // If the rater is like the others, the two means have the same variance for one unit.
            let variance = own.1 + others.1.max(own.1 * own.2 as f64 / others.2 as f64);
            found.push((strength(own.0 - others.0, variance, own.2 + others.2 - 1), rater, RaterFault::Disagrees));
        }
    }
    found.into_iter().filter(|own| own.0 > 1.0).max_by(|a, b| a.0.total_cmp(&b.0)).map(|own| (own.1, own.2))
}

/// The mean of some values, each given with its unit, the variance of that mean, and the number of units.
fn clustered_mean(values: impl Iterator<Item = (u32, f64)> + Clone) -> Option<(f64, f64, usize)> {
    let (centre, count, mut sums) =
        (mean(values.clone().map(|own| own.1)), values.clone().count() as f64, BTreeMap::new());
    values.for_each(|(unit, value)| *sums.entry(unit).or_insert(0.0) += (value - centre) / count);
    let units = Some(sums.len()).filter(|&units| units >= MIN_UNITS)?;
    Some((centre, sums.values().map(|sum: &f64| sum * sum).sum::<f64>() * units as f64 / (units - 1) as f64, units))
}
