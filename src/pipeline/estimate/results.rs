//! What `estimate` gives.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::method::estimate::values::Values;

/// The answer. The fields are the keys of `estimate --json`. With several labels, the counts are the first one's.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Estimates {
    /// The main figure and its interval, in one sentence. Its wording may change.
    pub answer: String,
    /// Rows in the pool.
    pub rows: u64,
    /// Rows in the selection.
    pub selected: usize,
    /// Selected rows that have a label and count.
    pub labelled: usize,
    /// Selected rows that should have a label and do not.
    pub missing: usize,
    /// Labels of rows outside the selection.
    pub ignored: usize,
    /// The intervals' level.
    pub level: f64,
    /// One for each class, or one mean; with groups, those for each group.
    pub estimates: Vec<Estimate>,
    /// The same for the whole pool, whether or not there are groups.
    pub overall: Vec<Estimate>,
    /// How good each model is, on the whole pool and in each group.
    pub metrics: Vec<Figure>,
    /// Each quantile, likewise.
    pub quantiles: Vec<Figure>,
    /// Each later model less the first, and each group less another.
    pub differences: Vec<Figure>,
    /// The round that the figures are for, if one was asked for.
    pub as_of: Option<i32>,
    /// For shares: how common a class could be and still not have appeared.
    pub unseen_share: Option<f64>,
    /// How many randomly sampled labels would give intervals as narrow, for the whole pool.
    pub worth: Option<f64>,
    /// With a margin: about how many more labels would bring every interval within it.
    pub more_labels: Option<u64>,
    /// What the user should know.
    pub notices: Vec<String>,
    /// Each selected row's label, for the report's map.
    #[serde(skip)]
    pub(crate) shown: Vec<Shown>,
    /// The whole pool's and the groups' means, in the form of the other figures.
    #[serde(skip)]
    pub(crate) means: Vec<Figure>,
    #[serde(skip)]
    pub(crate) confusions: Vec<ConfusionMatrix>,
}

/// A mean or a share, with its interval.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Estimate {
    /// The label's column.
    pub label: String,
    /// The value of the `by` column, as text. Rows where it is null are the group `(missing)`.
    /// The values of several columns are joined by ` / `.
    pub group: Option<String>,
    /// The class whose share this is. `None` for a mean.
    pub class: Option<String>,
    /// The weighted mean. It is NaN if the question applies to no labelled row.
    pub estimate: f64,
    /// The interval's lower end.
    pub low: f64,
    /// Its upper end.
    pub high: f64,
    /// From the design alone. The interval is wider than this suggests where it allows for rows that were not seen.
    pub standard_error: f64,
    /// The sum over the pool's rows in the group; for a class, the count of its rows. Rows count by their size.
    pub total: f64,
    /// The lower end of the total's interval.
    pub total_low: f64,
    /// Its upper end.
    pub total_high: f64,
    /// Labelled rows in the group that the question applies to.
    pub labelled: usize,
    /// Why it should be taken with care.
    pub caution: Option<String>,
}

/// A model's metric, a quantile or a difference, with its interval. What does not apply is `None`.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Figure {
    /// Which figure it is.
    #[serde(flatten)]
    pub about: About,
    /// `None` if there is nothing in its denominator.
    pub estimate: Option<f64>,
    /// The interval's lower end.
    pub low: Option<f64>,
    /// Its upper end. A quantile's limit is infinite, and null in JSON, where it lies beyond every label.
    pub high: Option<f64>,
    /// The labels that bear on it. For two models, those of rows on which they differ.
    pub labelled: usize,
    /// Why it should be taken with care.
    pub caution: Option<String>,
    /// Whether it is a share, or a difference of shares.
    #[serde(skip)]
    pub(crate) is_share: bool,
    /// For a period: its first day, counted from 1970, and what else makes its group.
    #[serde(skip)]
    pub(crate) period: Option<(i32, String)>,
}

/// What tells one [`Figure`] from the others.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct About {
    /// The label's column.
    pub label: String,
    /// `None` for the whole pool.
    pub group: Option<String>,
    /// The class that it is about.
    pub class: Option<String>,
    /// The column of predictions.
    pub model: Option<String>,
    /// `accuracy`, `macro_f1`, `precision`, `recall`, `f1`, `auc`, `mae` or `rmse`.
    pub metric: Option<&'static str>,
    /// The share of the pool at or below it.
    pub quantile: Option<f64>,
    /// In a difference: the model or the group that is subtracted.
    pub versus: Option<String>,
    #[serde(skip)]
    pub(crate) compares_models: bool,
}

/// A model's classes beside the labels', over the whole pool.
#[derive(Clone, Debug)]
pub(crate) struct ConfusionMatrix {
    pub(crate) label: String,
    pub(crate) model: String,
    pub(crate) classes: Vec<String>,
    /// Maps the indices of a true and a predicted class to their estimated share of the pool.
    pub(crate) cells: BTreeMap<(usize, usize), f64>,
}

/// A row's label in brief.
#[derive(Clone, Debug)]
pub(crate) enum Shown {
    Missing,
    Number(f64),
    /// The first, if it has several.
    Class(String),
}

pub(super) fn shown(values: &Values) -> Vec<Shown> {
    let brief = |&(column, value): &(usize, f64)| match values.class(column) {
        None => Shown::Number(value),
        Some(class) => Shown::Class(if value > 0.0 { class } else { "(none)" }.into()),
    };
    let rows = values.rows.iter().zip(&values.outside);
    rows.map(|(label, outside)| label.first().filter(|_| !outside).map_or(Shown::Missing, brief)).collect()
}
