//! Turns the verdicts of judges (models that gave one on every row) into numeric columns whose population means are known.
//!
//! A number is standardised, and a class becomes an indicator column (one-hot encoding). A failed call gets the mean, and
//! an indicator of its own, because a failure can say something about the label.

use super::summary::{Judge, JudgeSummary};
use crate::method::math::mean;

/// The judges share this many indicator columns for their commonest classes, within these bounds for each judge. The time
/// for a regression is cubic in the number of columns.
const CLASS_COLUMNS: usize = 400;
const CLASS_COLUMNS_OF_A_JUDGE: [usize; 2] = [4, 100];
/// The indicator of a failed call is multiplied by this. It then varies as much as a verdict if half of the calls fail.
const FAILURE_SCALE: f64 = 2.0;

#[derive(Clone)]
enum Coding {
    /// The verdict itself, less any [excess](JudgeSummary::excess). A failed call gets this mean.
    Number(f64),
    /// Whether the verdict is the class with this name and key.
    Class(String, f64),
    Failure,
}

/// One numeric column that is computed from a judge's verdicts.
#[derive(Clone)]
pub(crate) struct CodedColumn {
    /// The judge's index.
    pub(crate) judge: usize,
    coding: Coding,
    /// The population mean, and the divisor that gives each judge's columns a total variance of about 1.
    centre: f64,
    spread: f64,
}

impl CodedColumn {
    /// The columns of all judges, judge by judge. The first `rows` verdicts set the scales. With `prefers_classes`, whole
    /// numbers are taken for the codes of classes.
    pub(crate) fn all(judges: &[Judge], rows: usize, prefers_classes: bool) -> Vec<Self> {
        let [fewest, most] = CLASS_COLUMNS_OF_A_JUDGE;
        let (room, mut columns) = ((CLASS_COLUMNS / judges.len().max(1)).clamp(fewest, most), Vec::new());
        for (judge, Judge { verdicts, pool, .. }) in judges.iter().enumerate() {
            let mut add = |coding, centre, spread| columns.push(Self { judge, coding, centre, spread });
            match pool.mean.filter(|_| !prefers_classes || pool.classes.is_empty()) {
                Some(mean) => {
                    let mean = mean - pool.excess / (1.0 - pool.missing);
                    add(Coding::Number(mean), mean, deviation(&verdicts[..rows], mean));
                }
                None => {
                    let mut classes = Vec::from_iter(&pool.classes);
                    classes.sort_by(|a, b| b.1.total_cmp(a.1));
                    let spread = classes.iter().map(|(_, share)| *share * (1.0 - *share)).sum::<f64>().sqrt();
                    for (name, &share) in classes.into_iter().take(room) {
                        add(Coding::Class(name.clone(), pool.key(name)), share, spread);
                    }
                }
            }
            if pool.missing > 0.0 && pool.missing < 1.0 {
                add(Coding::Failure, pool.missing, FAILURE_SCALE.recip());
            }
        }
        columns.retain(|column| column.spread > 0.0);
        columns
    }

    /// The column's value for a verdict. Its mean over the population is 0.
    #[inline]
    pub(crate) fn at(&self, verdict: f64) -> f64 {
        let value = match self.coding {
            Coding::Number(mean) if verdict.is_nan() => mean,
            Coding::Number(_) => verdict,
            Coding::Class(_, key) => f64::from(verdict == key),
            Coding::Failure => f64::from(verdict.is_nan()),
        };
        self.standardised(value)
    }

    /// The column's mean over the part of the population that `part` summarises.
    pub(crate) fn mean_in(&self, part: &JudgeSummary) -> f64 {
        self.standardised(match &self.coding {
            Coding::Number(mean) => part.missing * mean + (1.0 - part.missing) * part.mean.unwrap_or(0.0) - part.excess,
            Coding::Class(name, _) => part.classes.get(name).copied().unwrap_or(0.0),
            Coding::Failure => part.missing,
        })
    }

    /// How much higher [`Self::mean_in`] would be if extreme verdicts counted in full.
    pub(crate) fn excess_in(&self, part: &JudgeSummary) -> f64 {
        if matches!(self.coding, Coding::Number(_)) { part.excess / self.spread } else { 0.0 }
    }

    /// The column's standard deviation over the population, which is known only for an indicator.
    pub(crate) fn known_deviation(&self) -> Option<f64> {
        let is_indicator = !matches!(self.coding, Coding::Number(_));
        is_indicator.then(|| (self.centre * (1.0 - self.centre)).max(0.0).sqrt() / self.spread)
    }

    /// Halving avoids overflow for values near the limits of `f64`.
    #[inline]
    fn standardised(&self, value: f64) -> f64 {
        (value / 2.0 - self.centre / 2.0) / self.spread * 2.0
    }
}

/// The root mean square distance of the verdicts from `centre`, or 0 if they are all equal.
fn deviation(verdicts: &[f64], centre: f64) -> f64 {
    let gaps = || verdicts.iter().filter(|verdict| !verdict.is_nan()).map(|verdict| verdict / 2.0 - centre / 2.0);
    let (first, largest) = (gaps().next(), gaps().map(f64::abs).fold(0.0, f64::max));
    if gaps().all(|gap| Some(gap) == first) {
        return 0.0;
    }
    (mean(gaps().map(|gap| (gap / largest).powi(2))).sqrt() * largest * 2.0).min(f64::MAX)
}
