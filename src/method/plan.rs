//! How many labels bring an interval within a margin, before any are known.

use super::design::allocation::{self, Free};
use super::design::frame::{Auxiliary, Frame};
use super::design::importance::ScoreKind;
use super::estimate::interval::{students_t, wilson};

/// A yes/no flag claims to be never wrong. It is supposed to be right on this share of what it flags, and to find as
/// much of the class.
const FLAG_PRECISION: f64 = 0.5;

/// What is supposed about the label.
#[derive(Clone, Copy)]
pub(crate) enum Label {
    /// Yes or no, with this share of yes.
    Share(f64),
    /// A number with this standard deviation.
    Deviation(f64),
}

impl Label {
    /// The share that needs the most labels.
    pub(crate) const HARDEST: Self = Self::Share(0.5);

    fn variance(self) -> f64 {
        match self {
            Self::Share(share) => share * (1.0 - share),
            Self::Deviation(deviation) => deviation * deviation,
        }
    }
}

/// The interval to reach.
#[derive(Clone, Copy)]
pub(crate) struct Target {
    pub(crate) label: Label,
    pub(crate) margin: f64,
    pub(crate) level: f64,
}

impl Target {
    /// The fewest labels in `least..=most` whose `variance` gives a half-width within the margin, or else `most`.
    fn labels(self, least: u64, most: u64, variance: impl Fn(u64) -> f64) -> u64 {
        let is_enough = |labels: u64| {
            let (t, variance) = (students_t(self.level, (labels as f64 - 1.0).max(1.0)), variance(labels).max(0.0));
            let (low, high) = match self.label {
                Label::Share(share) => wilson(share, variance / self.label.variance(), t),
                Label::Deviation(_) => (-t * variance.sqrt(), t * variance.sqrt()),
            };
            high - low <= 2.0 * self.margin
        };
        let (mut low, mut high) = (least.max(2).min(most), most);
        while low < high {
            let middle = low + (high - low) / 2;
            if is_enough(middle) { high = middle } else { low = middle + 1 }
        }
        high
    }

    /// For a simple random sample of `rows` rows, where one label has this `variance`.
    pub(crate) fn random_labels(self, variance: Option<f64>, rows: u64) -> u64 {
        let variance = variance.unwrap_or(self.label.variance());
        self.labels(1, rows, |labels| variance * (1.0 / labels as f64 - 1.0 / rows as f64))
    }
}

/// A frame with what its score, if it is right, says of each label.
pub(crate) struct Forecast<'a> {
    auxiliary: &'a Auxiliary,
    frame: &'a Frame,
    pub(crate) label: Label,
    pub(crate) is_flag: bool,
    /// For each row: the variance of its label about its prediction, and the prediction's squared distance from the mean.
    parts: Vec<(f64, f64)>,
}

impl<'a> Forecast<'a> {
    /// `supposed` stands where there is no score. For an amount it scales the noise, which is otherwise taken to
    /// be as large as the prediction.
    pub(crate) fn new(frame: &'a Frame, auxiliary: &'a Auxiliary, supposed: Option<Label>) -> Self {
        let rows = &auxiliary.values[..frame.frame_rows];
        let Some(score) = auxiliary.totals.score else {
            let label = supposed.unwrap_or(Label::HARDEST);
            return Self { auxiliary, frame, label, is_flag: false, parts: vec![(label.variance(), 0.0); rows.len()] };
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
        let label = match (score.kind, supposed) {
            (ScoreKind::Probability, _) => Label::Share(score.mean),
            (_, Some(label @ Label::Deviation(_))) => {
                // A prediction that spreads more than the label does cannot be right, and explains nothing for sure.
                let left = if label.variance() > explained { label.variance() - explained } else { label.variance() };
                parts.iter_mut().for_each(|part| part.0 *= left / noise);
                label
            }
            _ => Label::Deviation((noise + explained).sqrt()),
        };
        Self { auxiliary, frame, label, is_flag, parts }
    }

    /// The variance of one label of a simple random sample.
    pub(crate) fn random_variance(&self) -> f64 {
        let (masses, sizes) = (self.frame.masses(), self.frame.relative_sizes());
        let sum: f64 =
            self.parts.iter().zip(&masses).zip(sizes).map(|((part, mass), size)| (part.0 + part.1) * mass * size).sum();
        sum / masses.iter().sum::<f64>()
    }

    /// The labels that a first round needs, with at least `group_min` rows in each group.
    pub(crate) fn labels(&self, target: Target, group_min: usize) -> u64 {
        let rows = self.frame.rows_by_group();
        let free = |&row: &u32| Free { importance: self.auxiliary.importance(row), stratum_level: 0.0 };
        let groups: Vec<Vec<Free>> = rows.iter().map(|rows| rows.iter().map(free).collect()).collect();
        let least: Vec<usize> = rows.iter().map(|rows| rows.len().min(group_min)).collect();
        let variance = |labels: u64| {
            let mut sum = 0.0;
            for ((rows, free), count) in
                rows.iter().zip(&groups).zip(allocation::counts(&groups, &least, labels as usize))
            {
                let level = allocation::level(free, count as f64);
                for (&row, free) in rows.iter().zip(free) {
                    let probability = free.probability(level) * self.auxiliary.keep_probabilities[row as usize];
                    let size = self.auxiliary.values[row as usize].size;
                    sum += self.auxiliary.mass(row) * size * self.parts[row as usize].0 * (probability.recip() - 1.0);
                }
            }
            sum / self.auxiliary.totals.size().powi(2)
        };
        let frame_rows = self.frame.frame_rows as u64;
        let labels = target.labels(least.iter().sum::<usize>() as u64, frame_rows, variance);
        if labels < frame_rows || self.frame.cutoff == i64::MAX {
            return labels;
        }
        // Beyond the frame, the variance is taken to fall as a random sample's does.
        let at_frame = variance(frame_rows) / (1.0 / frame_rows as f64 - 1.0 / self.frame.pool_rows as f64);
        target.random_labels(Some(at_frame), self.frame.pool_rows).max(labels)
    }
}
