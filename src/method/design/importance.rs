//! How much a row's label is worth asking for. Its inclusion probability is in proportion to that.
//!
//! The variance of a weighted mean is least when a row's probability follows its size times the standard deviation
//! of its label (Neyman's allocation). A model's score predicts that deviation.

use serde::{Deserialize, Serialize};

/// A probability moves this share of the way to the pool's mean, and an amount that share. Real scores are
/// overconfident or blind to some positives, and one such row would otherwise get a huge weight.
const SHRINKAGE_OF_A_PROBABILITY: f64 = 0.1;
const SHRINKAGE_OF_AN_AMOUNT: f64 = 0.2;
/// Once there is a graph, a score moves this share of the way to its neighbours' mean, and keeps only this part of its
/// shrinkage to the pool's. A low score among high ones is then doubted, and one among low ones is believed. On
/// four real pools that beat shrinking to the pool alone, with scores as they were and spoilt in four ways.
const SHRINKAGE_TO_NEIGHBOURS: f64 = 0.2;
const SHRINKAGE_KEPT: f64 = 0.3;
/// The mean probability is held this far from 0 and 1, so that no row's importance is 0.
const LEAST_MEAN: f64 = 1e-9;
const LEAST_MEAN_AMOUNT: f64 = 1e-70;

/// Rounding in `f32` can leave a probability just above 1.
const HIGHEST_PROBABILITY: f64 = 1.0 + 1e-6;

/// What a score predicts.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum ScoreKind {
    /// The chance of a yes. A flag is one too.
    Probability,
    Amount,
}

/// How to read a score column. `score_deviation` in the Spark job must agree with it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Score {
    pub(crate) kind: ScoreKind,
    pub(crate) mean: f64,
}

impl ScoreKind {
    pub(crate) fn of_highest(score: f64) -> Self {
        if score > HIGHEST_PROBABILITY { Self::Amount } else { Self::Probability }
    }

    /// The standard deviation of a label that is `expected`, up to a factor that all rows share.
    pub(crate) fn deviation(self, expected: f64) -> f64 {
        match self {
            Self::Probability => (expected * (1.0 - expected)).sqrt(),
            Self::Amount => expected,
        }
    }

    fn shrinkage(self) -> f64 {
        match self {
            Self::Probability => SHRINKAGE_OF_A_PROBABILITY,
            Self::Amount => SHRINKAGE_OF_AN_AMOUNT,
        }
    }
}

impl Score {
    pub(crate) fn new(mean: f64, highest: f64) -> Self {
        if ScoreKind::of_highest(highest) == ScoreKind::Amount {
            return Self { kind: ScoreKind::Amount, mean: rounded(mean).max(LEAST_MEAN_AMOUNT) };
        }
        // Near 1, it is the distance from 1 whose digits matter.
        let rare = rounded(mean.min(1.0 - mean).max(0.0)).max(LEAST_MEAN);
        Self { kind: ScoreKind::Probability, mean: if mean > 0.5 { 1.0 - rare } else { rare } }
    }

    fn capped(self, score: f64) -> f64 {
        if self.kind == ScoreKind::Probability { score.min(1.0) } else { score }
    }

    /// The label that a score leads us to expect.
    pub(crate) fn shrunk(self, score: f64) -> f64 {
        (1.0 - self.kind.shrinkage()) * self.capped(score) + self.kind.shrinkage() * self.mean
    }

    /// The same, given the mean score of the row's neighbours too.
    pub(crate) fn shrunk_locally(self, score: f64, of_neighbours: f64) -> f64 {
        let to_pool = SHRINKAGE_KEPT * self.kind.shrinkage();
        (1.0 - SHRINKAGE_TO_NEIGHBOURS - to_pool) * self.capped(score)
            + SHRINKAGE_TO_NEIGHBOURS * self.capped(of_neighbours)
            + to_pool * self.mean
    }

    pub(crate) fn deviation(self, score: f64) -> f64 {
        self.kind.deviation(self.shrunk(score))
    }

    /// No row's deviation is lower.
    pub(crate) fn least_deviation(self) -> f64 {
        self.deviation(0.0).min(self.deviation(1.0))
    }
}

/// To four digits, so that the order in which a sum was taken cannot change a selection.
pub(super) fn rounded(value: f64) -> f64 {
    format!("{value:.3e}").parse().unwrap_or(value)
}

/// One row's values in the columns that the design uses. Without such a column, they are 0, 1 and 0.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RowValues {
    pub(crate) score: f64,
    pub(crate) size: f64,
    pub(crate) group: u32,
}

impl RowValues {
    /// What thinning goes by.
    pub(crate) fn importance(&self, score: Option<Score>) -> f64 {
        self.size * score.map_or(1.0, |scale| scale.deviation(self.score))
    }
}

/// The rows that share a value of the column that groups them. Without one, the pool is one group.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Group {
    pub(crate) name: String,
    /// The sum of its rows' sizes.
    pub(crate) size: f64,
    /// The priority below which thinning kept its rows, unless it kept them all.
    pub(crate) threshold: Option<f64>,
}

/// What is known of the whole pool, before thinning.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Totals {
    pub(crate) groups: Vec<Group>,
    pub(crate) score: Option<Score>,
    /// Whether the score may have been fitted to the labels of earlier units. It then guides the draw, and nothing else.
    pub(crate) rescored: bool,
}

impl Totals {
    pub(crate) fn size(&self) -> f64 {
        self.groups.iter().map(|group| group.size).sum()
    }

    /// The score, if the earlier units' labels cannot have shaped it.
    pub(crate) fn trusted_score(&self) -> Option<Score> {
        self.score.filter(|_| !self.rescored)
    }
}
