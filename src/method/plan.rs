//! Sample size planning: how many labels bring an interval within a margin, before any label is known.
//!
//! The *pool* is the population of rows that is sampled. The *frame* is the random subset of the pool that is held in
//! memory, and from which rows are drawn. A *score* is a model's prediction of the label, by which some rows are drawn
//! more often. It is *calibrated* if it equals the mean label of the rows that have it. A row's *size* is how much it
//! counts in a mean, such as its number of views.

use super::design::allocation::{Importances, StratumNeed, allocate};
use super::design::frame::Frame;
use super::design::importance::ScoreKind;
use super::estimate::exact;
use super::estimate::interval::{students_t, wilson};

/// A true/false score would predict labels with no error at all. The plan assumes this precision and recall instead.
const FLAG_PRECISION: f64 = 0.5;
/// However good a judge is said to be, it takes about this many labels to measure its bias.
const MIN_LABELS_WITH_A_JUDGE: u64 = 30;

/// What the plan assumes about the label.
#[derive(Clone, Copy)]
pub(crate) enum AssumedLabel {
    /// The label is yes or no, and this share of the rows is yes.
    Share(f64),
    /// The label is a number with this standard deviation.
    Deviation(f64),
}

impl AssumedLabel {
    /// The share that needs the most labels.
    pub(crate) const HARDEST: Self = Self::Share(0.5);

    fn variance(self) -> f64 {
        match self {
            Self::Share(share) => share * (1.0 - share),
            Self::Deviation(deviation) => deviation * deviation,
        }
    }
}

/// The interval that the user wants: this half-width, at this confidence level.
#[derive(Clone, Copy)]
pub(crate) struct TargetInterval {
    pub(crate) label: AssumedLabel,
    pub(crate) margin: f64,
    pub(crate) level: f64,
}

impl TargetInterval {
    /// The fewest labels in `least..=most` that reach the margin, or `most` if none do. `variance` gives the estimate's
    /// variance for a number of labels.
    fn labels(self, least: u64, most: u64, variance: impl Fn(u64) -> f64) -> u64 {
        let is_enough = |labels: u64| {
            let (t, variance) = (students_t(self.level, (labels as f64 - 1.0).max(1.0)), variance(labels).max(0.0));
            let (low, high) = match self.label {
                AssumedLabel::Share(share) => wilson(share, variance / self.label.variance(), t),
                AssumedLabel::Deviation(_) => (-t * variance.sqrt(), t * variance.sqrt()),
            };
            high - low <= 2.0 * self.margin
        };
        fewest(least.max(2).min(most), most, is_enough)
    }

    /// The labels that a simple random sample needs from a pool of `rows` rows. `variance` is that of one label, if it
    /// is not the assumed one.
    pub(crate) fn random_labels(self, variance: Option<f64>, rows: u64) -> u64 {
        let variance = variance.unwrap_or(self.label.variance());
        self.labels(1, rows, |labels| variance * (1.0 / labels as f64 - 1.0 / rows as f64))
    }
}

/// The fewest labels from a pool of `rows` rows that show a share to be below `bound`, with the error rate `alpha`.
///
/// With an `expected` share of 0, no label may be yes. Otherwise the plan allows for more of them than four samples in five have.
pub(crate) fn labels_to_show_below(bound: f64, expected: f64, alpha: f64, rows: u64) -> u64 {
    /// The normal quantile for a power of 80%.
    const POWER_QUANTILE: f64 = 0.8416;
    let is_enough = |labels: f64| {
        let correction = 1.0 - labels / rows as f64;
        let share = (expected + POWER_QUANTILE * (expected * (1.0 - expected) * correction / labels).sqrt()).min(1.0);
        let size = labels / exact::correction_for_few_events(correction, share * labels);
        let by_wilson = || wilson(share, size.recip(), students_t(1.0 - 2.0 * alpha, f64::INFINITY)).1;
        exact::upper_limit(share, size, alpha).unwrap_or_else(by_wilson) < bound
    };
    fewest(1, rows, |labels| is_enough(labels as f64))
}

/// The lowest number in `low..=high` that is enough, or `high` if none is.
fn fewest(mut low: u64, mut high: u64, is_enough: impl Fn(u64) -> bool) -> u64 {
    while low < high {
        let middle = low + (high - low) / 2;
        if is_enough(middle) { high = middle } else { low = middle + 1 }
    }
    high
}

/// A model that can give a verdict on any row, for a price.
#[derive(Clone, Copy)]
pub(crate) struct PlannedJudge {
    /// The correlation of its verdicts with the labels.
    pub(crate) correlation: f64,
    /// The price of a verdict, divided by the price of a label.
    pub(crate) relative_cost: f64,
}

impl TargetInterval {
    /// The cheapest numbers of labels and of verdicts that reach the margin, in a pool of `rows` rows. The judge reads a
    /// random sample, and a random part of that is labelled. There are no verdicts if labels alone cost less.
    ///
    /// The variance is `s² ((1 − r²) / labels + r² / verdicts − 1 / rows)`: see double sampling for regression in Cochran's
    /// *Sampling Techniques*, chapter 12.
    pub(crate) fn cheapest_mix(self, judge: PlannedJudge, rows: u64) -> (u64, u64) {
        let explained = judge.correlation.powi(2);
        let per_label = (explained / (1.0 - explained) / judge.relative_cost).sqrt();
        let verdicts = |labels: u64| ((per_label * labels as f64).ceil() as u64).clamp(labels, rows);
        let variance = |labels: u64| {
            let share = (1.0 - explained) / labels as f64 + explained / verdicts(labels) as f64 - 1.0 / rows as f64;
            self.label.variance() * share
        };
        let alone = self.random_labels(None, rows);
        let labels = self.labels(MIN_LABELS_WITH_A_JUDGE.min(alone), rows, variance);
        let is_cheaper = labels as f64 + judge.relative_cost * (verdicts(labels) as f64) < alone as f64;
        if is_cheaper { (labels, verdicts(labels)) } else { (alone, 0) }
    }
}

/// Predicts the variance of an estimate from the frame's scores, sizes and groups, assuming that the score is
/// calibrated.
pub(crate) struct Forecast<'a> {
    frame: &'a Frame,
    pub(crate) label: AssumedLabel,
    pub(crate) is_flag: bool,
    /// For each row: the variance of its label about its prediction, and the prediction's squared distance from the
    /// mean.
    parts: Vec<(f64, f64)>,
}

impl<'a> Forecast<'a> {
    /// Without a score, the label is as `assumed`. With a predicted amount, `assumed` sets the size of the prediction's
    /// errors, which are otherwise taken to be as large as the prediction itself.
    pub(crate) fn new(frame: &'a Frame, assumed: Option<AssumedLabel>) -> Self {
        let rows = &frame.values[..frame.len];
        let Some(score) = frame.totals.score else {
            let label = assumed.unwrap_or(AssumedLabel::HARDEST);
            return Self { frame, label, is_flag: false, parts: vec![(label.variance(), 0.0); rows.len()] };
        };
        let noise = |expected: f64| {
            if score.kind == ScoreKind::Amount { expected * expected } else { expected * (1.0 - expected) }
        };
        let is_flag = rows.iter().all(|row| row.score == 0.0 || row.score == 1.0);
        let expected = |own: f64| {
            if is_flag { FLAG_PRECISION * own + (1.0 - FLAG_PRECISION) * score.mean } else { score.shrunk(own) }
        };
        let mut parts: Vec<(f64, f64)> =
            rows.iter().map(|row| expected(row.score)).map(|p| (noise(p), (p - score.mean).powi(2))).collect();
        let masses = frame.masses();
        let mean = |of: fn(&(f64, f64)) -> f64| {
            parts.iter().zip(&masses).map(|(part, mass)| of(part) * mass).sum::<f64>() / masses.iter().sum::<f64>()
        };
        let (noise, explained) = (mean(|part| part.0), mean(|part| part.1));
        let label = match (score.kind, assumed) {
            (ScoreKind::Probability, _) => AssumedLabel::Share(score.mean),
            (_, Some(label @ AssumedLabel::Deviation(_))) => {
                // A prediction that varies more than the label cannot be calibrated, so it is assumed to explain
                // nothing.
                let left = if label.variance() > explained { label.variance() - explained } else { label.variance() };
                parts.iter_mut().for_each(|part| part.0 *= left / noise);
                label
            }
            _ => AssumedLabel::Deviation((noise + explained).sqrt()),
        };
        Self { frame, label, is_flag, parts }
    }

    /// The variance of one label of a simple random sample.
    pub(crate) fn random_variance(&self) -> f64 {
        let (masses, sizes) = (self.frame.masses(), self.frame.relative_sizes());
        let sum: f64 =
            self.parts.iter().zip(&masses).zip(sizes).map(|((part, mass), size)| (part.0 + part.1) * mass * size).sum();
        sum / masses.iter().sum::<f64>()
    }

    /// The number of labels that a new sample needs, with at least `group_min` rows in each group.
    pub(crate) fn labels(&self, target: TargetInterval, group_min: usize) -> u64 {
        let rows = self.frame.rows_by_group();
        let need = |(group, rows): (u32, &Vec<u32>)| {
            let importances = Importances::new(rows.iter().map(|&row| self.frame.importance(row)));
            StratumNeed { group, importances, held: 0.0, available: rows.len() }
        };
        let needs: Vec<StratumNeed> = (0..).zip(&rows).map(need).collect();
        let least: Vec<usize> = rows.iter().map(|rows| rows.len().min(group_min)).collect();
        let variance = |labels: u64| {
            let mut sum = 0.0;
            for ((rows, need), count) in rows.iter().zip(&needs).zip(allocate(&needs, &least, labels as usize)) {
                let level = need.importances.level(count as f64);
                for &row in rows {
                    let probability =
                        (level * self.frame.importance(row)).min(1.0) * self.frame.keep_probabilities[row as usize];
                    let size = self.frame.values[row as usize].size;
                    sum += self.frame.mass(row) * size * self.parts[row as usize].0 * (probability.recip() - 1.0);
                }
            }
            sum / self.frame.totals.size().powi(2)
        };
        let frame_rows = self.frame.len as u64;
        let labels = target.labels(least.iter().sum::<usize>() as u64, frame_rows, variance);
        if labels < frame_rows || self.frame.cutoff == i64::MAX {
            return labels;
        }
        // With more labels than the frame has rows, the variance is assumed to fall as that of a random sample does.
        let at_frame = variance(frame_rows) / (1.0 / frame_rows as f64 - 1.0 / self.frame.pool_rows as f64);
        target.random_labels(Some(at_frame), self.frame.pool_rows).max(labels)
    }
}
