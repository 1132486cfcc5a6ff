//! The allowance that macro F1 needs for classes with few labels, and for classes with none.
//!
//! Macro F1 is the plain mean of the classes' F1, so a rare class counts as much as a common one. The F1 of a class with
//! one or two labels is biased, and often shows no variance at all. A class that no labelled row has or is predicted to
//! have is left out of the mean, although the population's macro F1 includes it.

use super::interval::Interval;

/// A class's F1 is doubted as if this many more of its rows could go either way, as in Jeffreys' prior for a share.
const PRIOR_ROWS: f64 = 0.5;
/// The estimated number of unseen classes is at most this many times the number that were seen once. Chao's estimate
/// grows with the square of that number, and is erratic when few classes were seen twice.
const MAX_UNSEEN_PER_SINGLETON: f64 = 2.0;
/// By chance, few classes may be seen exactly once although many are rare. So the number of unseen classes is at least this
/// share of those seen up to three times. If class sizes fall geometrically, about that share of them is seen once.
const MIN_UNSEEN_PER_RARE_CLASS: f64 = 0.5;

/// The error of a macro F1 that its influence values do not show.
#[derive(Clone, Copy, Default)]
pub(super) struct RareClasses {
    variance: f64,
    /// How far bias could put the true value below and above the estimate.
    below: f64,
    above: f64,
}

impl RareClasses {
    /// `classes` has each seen class's F1, and the number of rows that have it as their label or their prediction.
    pub(super) fn new(classes: &[(f64, usize)]) -> Self {
        let count = (classes.len() as f64).max(1.0);
        let mean = |of: fn(f64, f64) -> f64| classes.iter().map(|&(f1, rows)| of(f1, rows as f64)).sum::<f64>() / count;
        // Chao's estimate (1984) of the number of unseen classes, as if one more class had been seen once. Their F1
        // could be anything from 0 to 1.
        let [once, twice, thrice] = [1, 2, 3].map(|rows| classes.iter().filter(|class| class.1 == rows).count() as f64);
        let unseen = (once * (once + 1.0) / (2.0 * (twice + 1.0))).min(MAX_UNSEEN_PER_SINGLETON * once);
        let unseen = unseen.max(MIN_UNSEEN_PER_RARE_CLASS * (once + twice + thrice));
        let (unseen_share, macro_f1) = (unseen / (count + unseen), mean(|f1, _| f1));
        // F1 is a ratio whose bias is mostly downwards, and of the order of 1 / rows. So the doubt is of that order
        // above the estimate, and of its square below.
        Self {
            variance: mean(|_, rows| PRIOR_ROWS / (rows + 1.0).powi(2)) / count,
            below: mean(|f1, rows| f1 * (PRIOR_ROWS / (rows + PRIOR_ROWS)).powi(2)) + unseen_share * macro_f1,
            above: mean(|f1, rows| (1.0 - f1) * PRIOR_ROWS / (rows + PRIOR_ROWS)) + unseen_share * (1.0 - macro_f1),
        }
    }

    /// The allowance for one model's macro F1 minus another's. The variances are averaged and not added, because both
    /// come from the same rows, on which models tend to agree.
    pub(super) fn minus(self, other: Self) -> Self {
        Self {
            variance: self.variance.midpoint(other.variance),
            below: self.below + other.above,
            above: self.above + other.below,
        }
    }

    /// Widens an interval at the critical value `z`, down to `min` at most. `correction` is the finite-population
    /// correction, which is 0 if every row is labelled.
    pub(super) fn widen(self, interval: &mut Interval, z: f64, correction: f64, min: f64) {
        let noise = z * (correction * self.variance).sqrt();
        let margin = |margin: f64, bias: f64| margin.hypot(noise) + correction * bias;
        interval.low = (interval.estimate - margin(interval.estimate - interval.low, self.below)).max(min);
        interval.high = (interval.estimate + margin(interval.high - interval.estimate, self.above)).min(1.0);
    }
}
