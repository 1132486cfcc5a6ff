//! What a judge (a model that gave a verdict on every row) says about a set of rows, such as the whole population.
//!
//! Every verdict is held as one `f64`: the number itself, the [`class_key`] of a class, or NaN if the call failed. A row's
//! *size* is how much it counts in a mean, and is 1 unless the user named a size column.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::method::auxiliary::TrustedRange;
use crate::method::math::ExactSum;

/// Whole numbers from 0 up to this may be the codes of classes, so their shares are counted as well as their mean.
pub(crate) const MAX_CLASS_CODE: usize = 255;

/// One judge's verdicts on some rows, and its summary for the whole population.
#[derive(Clone, Debug)]
pub(crate) struct Judge {
    pub(crate) name: String,
    pub(crate) verdicts: Vec<f64>,
    pub(crate) pool: JudgeSummary,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct JudgeSummary {
    /// The share of the rows that have no verdict.
    pub(crate) missing: f64,
    /// The mean of the verdicts, if they are numbers.
    pub(crate) mean: Option<f64>,
    /// Each class's share of all rows. For numbers it is empty, unless all of them could be the codes of classes.
    pub(crate) classes: BTreeMap<String, f64>,
    /// If the verdicts were compared with a [`TrustedRange`], their mean excess over it, taken over all rows.
    #[serde(skip)]
    pub(crate) excess: f64,
}

/// The number that stands for a class. It is a hash of the name, cut to the 53 bits that an `f64` holds exactly.
pub(crate) fn class_key(name: &str) -> f64 {
    (xxhash_rust::xxh3::xxh3_64(name.as_bytes()) >> 11) as f64
}

impl JudgeSummary {
    /// The verdict that means one of [`Self::classes`].
    pub(crate) fn key(&self, class: &str) -> f64 {
        if self.mean.is_some() { class.parse().unwrap_or(f64::NAN) } else { class_key(class) }
    }
}

/// Running sums of verdicts. The result does not depend on the order of the rows.
#[derive(Clone, Default)]
pub(crate) struct VerdictSums {
    missing: ExactSum,
    numbers: ExactSum,
    range: Option<TrustedRange>,
    excess: ExactSum,
    /// The size of the rows with each whole number, and whether there was any other number.
    codes: Vec<ExactSum>,
    has_other_numbers: bool,
    /// The size of the rows with each class, by the bits of its key.
    classes: BTreeMap<u64, ExactSum>,
}

impl VerdictSums {
    pub(crate) fn new(range: Option<TrustedRange>) -> Self {
        Self { range, ..Self::default() }
    }
    #[inline]
    pub(crate) fn add(&mut self, verdict: f64, size: f64, is_class: bool) {
        if verdict.is_nan() {
            return self.missing.add(size);
        }
        if is_class {
            return self.classes.entry(verdict.to_bits()).or_default().add(size);
        }
        self.numbers.add(verdict * size);
        self.range.inspect(|range| self.excess.add(range.excess(verdict) * size));
        let code = (verdict as usize).min(MAX_CLASS_CODE);
        self.has_other_numbers |= code as f64 != verdict;
        if !self.has_other_numbers {
            self.codes.resize(self.codes.len().max(code + 1), ExactSum::default());
            self.codes[code].add(size);
        }
    }

    /// `size` is the mean size of the `rows` that were added. `class_names` lists every class, or is `None` for numbers.
    pub(crate) fn summary(&self, rows: u64, size: f64, class_names: Option<&[String]>) -> JudgeSummary {
        let share = |sum: &ExactSum| sum.divided_by(rows) / size.max(f64::MIN_POSITIVE);
        let missing = share(&self.missing).min(1.0);
        let mut classes: BTreeMap<String, f64> = match class_names {
            Some(names) => {
                let of_class =
                    |name: &String| Some((name.clone(), share(self.classes.get(&class_key(name).to_bits())?)));
                names.iter().filter_map(of_class).collect()
            }
            None if self.has_other_numbers => BTreeMap::new(),
            None => self.codes.iter().enumerate().map(|(code, sum)| (code.to_string(), share(sum))).collect(),
        };
        classes.retain(|_, share| *share > 0.0);
        let mean = (class_names.is_none() && missing < 1.0).then(|| share(&self.numbers) / (1.0 - missing));
        JudgeSummary { missing, mean, classes, excess: share(&self.excess) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_count_by_their_size_and_failed_calls_are_left_out_of_the_mean() {
        let mut sums = VerdictSums::default();
        [(1.0, 1.0), (3.0, 3.0), (f64::NAN, 4.0)]
            .into_iter()
            .for_each(|(verdict, size)| sums.add(verdict, size, false));
        let summary = sums.summary(4, 2.0, None);
        assert_eq!((summary.missing, summary.mean), (0.5, Some(2.5)));
        assert_eq!(summary.classes, [("1".into(), 0.125), ("3".into(), 0.375)].into());
        sums.add(-1.0, 0.0, false);
        assert!(sums.summary(4, 2.0, None).classes.is_empty());
    }
}
