//! A row's *importance*, to which its inclusion probability is proportional.
//!
//! The variance of a weighted mean is smallest when each row's probability is proportional to its size times the
//! standard deviation of its label (Neyman allocation). A model's score predicts that standard deviation: a row with a
//! score of 0.5 is much less predictable than one with a score of 0.01. Without a score or sizes, every importance is 1.
//!
//! The *pool* is the whole table. *Thinning* is the first stage of sampling, which cuts it down to a subset that fits
//! in memory. A row's *size* is how much it counts in a mean, such as its number of views.

use serde::{Deserialize, Serialize};

/// A score is moved this share of the way to the pool's mean score before it is used. Real models are overconfident or
/// miss some positives, and one such row would otherwise get a tiny probability and a huge weight.
pub(crate) const PROBABILITY_SHRINKAGE: f64 = 0.1;
pub(crate) const AMOUNT_SHRINKAGE: f64 = 0.2;
/// Once the graph is built, a score is also moved this share of the way to its neighbours' mean score, and the
/// shrinkage to the pool's mean is multiplied by `POOL_SHRINKAGE_KEPT`. So a row that scores low while its neighbours
/// score high gets a higher inclusion probability. On four real pools this beat shrinking to the pool's mean alone,
/// both with the models' own scores and with scores that were degraded in four ways.
const NEIGHBOUR_SHRINKAGE: f64 = 0.2;
const POOL_SHRINKAGE_KEPT: f64 = 0.3;
/// The mean score is kept at least this far from 0 (and a probability from 1), so that no row's importance is 0.
pub(crate) const MIN_MEAN_PROBABILITY: f64 = 1e-9;
pub(crate) const MIN_MEAN_AMOUNT: f64 = 1e-70;
/// Scores up to this are probabilities. Rounding in `f32` can leave a probability just above 1.
pub(crate) const MAX_PROBABILITY: f64 = 1.0 + 1e-6;

/// What a score predicts.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum ScoreKind {
    /// The probability that the label is yes. A true/false flag counts as a probability.
    Probability,
    /// The magnitude of a numeric label, such as a cost or a credit.
    Amount,
}

impl ScoreKind {
    /// The kind of a score column with this largest value.
    pub(crate) fn of_highest(score: f64) -> Self {
        if score > MAX_PROBABILITY { Self::Amount } else { Self::Probability }
    }

    /// The standard deviation of a label with this expected value, up to a factor that all rows share. An amount's
    /// error is assumed to be proportional to the amount.
    pub(crate) fn deviation(self, expected: f64) -> f64 {
        match self {
            Self::Probability => (expected * (1.0 - expected)).sqrt(),
            Self::Amount => expected,
        }
    }

    fn shrinkage(self) -> f64 {
        match self {
            Self::Probability => PROBABILITY_SHRINKAGE,
            Self::Amount => AMOUNT_SHRINKAGE,
        }
    }
}

/// What is needed to turn a row's score into its expected label. The Spark job's `score_deviation` does the same.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct ScoreScale {
    pub(crate) kind: ScoreKind,
    /// The pool's mean score.
    pub(crate) mean: f64,
}

impl ScoreScale {
    pub(crate) fn new(mean: f64, kind: ScoreKind) -> Self {
        if kind == ScoreKind::Amount {
            return Self { kind: ScoreKind::Amount, mean: rounded(mean).max(MIN_MEAN_AMOUNT) };
        }
        // For a mean such as 0.99993, the digits that matter are those of its distance from 1.
        let rare = rounded(mean.min(1.0 - mean).max(0.0)).max(MIN_MEAN_PROBABILITY);
        Self { kind: ScoreKind::Probability, mean: if mean > 0.5 { 1.0 - rare } else { rare } }
    }

    fn capped(self, score: f64) -> f64 {
        if self.kind == ScoreKind::Probability { score.min(1.0) } else { score }
    }

    /// The expected label of a row with this score.
    pub(crate) fn shrunk(self, score: f64) -> f64 {
        (1.0 - self.kind.shrinkage()) * self.capped(score) + self.kind.shrinkage() * self.mean
    }

    /// The expected label of a row with this score, whose neighbours have this mean score.
    pub(crate) fn shrunk_locally(self, score: f64, of_neighbours: f64) -> f64 {
        let to_pool = POOL_SHRINKAGE_KEPT * self.kind.shrinkage();
        (1.0 - NEIGHBOUR_SHRINKAGE - to_pool) * self.capped(score)
            + NEIGHBOUR_SHRINKAGE * self.capped(of_neighbours)
            + to_pool * self.mean
    }

    /// The standard deviation of the label of a row with this score.
    pub(crate) fn deviation(self, score: f64) -> f64 {
        self.kind.deviation(self.shrunk(score))
    }

    /// The lowest standard deviation that any score gives.
    pub(crate) fn min_deviation(self) -> f64 {
        self.deviation(0.0).min(self.deviation(1.0))
    }
}

/// Means and shares of the pool are rounded to this many digits, so that the order in which a sum was taken cannot change a
/// selection.
pub(crate) const SIGNIFICANT_DIGITS: usize = 4;

pub(crate) fn rounded(value: f64) -> f64 {
    format!("{value:.*e}", SIGNIFICANT_DIGITS - 1).parse().unwrap_or(value)
}

/// One row's score, size and group.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct RowValues {
    /// For a negative amount, this is its magnitude.
    pub(crate) score: f64,
    pub(crate) size: f64,
    /// An index into [`Totals::groups`].
    pub(crate) group: u32,
}

impl RowValues {
    /// The values of every row when the user names no score, size or group column.
    pub(crate) const PLAIN: Self = Self { score: 0.0, size: 1.0, group: 0 };

    /// The row's importance during thinning, when no graph exists yet.
    pub(crate) fn importance(&self, score: Option<ScoreScale>) -> f64 {
        self.size * score.map_or(1.0, |scale| scale.deviation(self.score))
    }
}

/// The rows that share a value in the grouping column. Without that column, the pool is one group with an empty name.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Group {
    pub(crate) name: String,
    /// The sum of its rows' sizes.
    pub(crate) size: f64,
    /// Thinning kept the group's rows whose priority is below this. `None` if it kept all of them.
    pub(crate) threshold: Option<f64>,
}

/// What is known about the whole pool, before thinning.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Totals {
    pub(crate) groups: Vec<Group>,
    pub(crate) score: Option<ScoreScale>,
    /// Whether the model behind the score may have been trained on the labels of earlier rounds. Such a score sets the
    /// probabilities of new rows, but any other use of it would bias the estimate.
    #[serde(rename = "rescored")]
    pub(crate) score_saw_labels: bool,
}

impl Totals {
    /// The sum of all rows' sizes. A mean times this is a total.
    pub(crate) fn size(&self) -> f64 {
        self.groups.iter().map(|group| group.size).sum()
    }

    /// The score's scale, unless the score may have seen earlier labels.
    pub(crate) fn trusted_score(&self) -> Option<ScoreScale> {
        self.score.filter(|_| !self.score_saw_labels)
    }
}
