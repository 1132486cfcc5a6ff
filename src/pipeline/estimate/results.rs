//! The results of `estimate`.
//!
//! The *pool* is the whole set of rows that the figures describe. The *selection* is the sample of its rows that was
//! chosen for labelling.
//!
//! A *figure* is one estimated quantity, such as a mean, a quantile or a model's metric. A *round* is one run of
//! `select` that adds rows to a selection.

use std::collections::BTreeMap;

use serde::Serialize;

use super::agreement::Agreement;
use super::figure::Figure;
use super::inputs::Inputs;
use crate::method::estimate::values::Values;
use crate::notice::Notice;
use crate::pipeline::decision::results::Decision;

/// The results of [`estimate`](crate::estimate()). The fields are the keys of `estimate --json`. With several label
/// columns, the counts refer to the first.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Estimates {
    /// The main figure and its interval, in one sentence. Its wording may change.
    pub answer: String,
    /// The verdict on the claim, if `above` or `below` was given.
    pub decision: Option<Decision>,
    /// Rows in the pool. With the `history` option, it includes an estimate of the rows that have left.
    pub rows: u64,
    /// Rows in the selection.
    pub selected: usize,
    /// Selected rows that have a label and are used. Rows that were skipped are not used, and those that have left the
    /// pool only with the `history` option.
    pub labelled: usize,
    /// The number of units that those rows are in, if rows were drawn in units.
    pub units: Option<usize>,
    /// Selected rows that should have a label and do not.
    pub missing: usize,
    /// Labels that were ignored because their rows are not in the selection.
    pub ignored: usize,
    /// The confidence level of the intervals, such as 0.95.
    pub level: f64,
    /// The mean of each numeric label, and the share of each class. With groups, it has these for each group.
    pub estimates: Vec<Estimate>,
    /// The means and shares for the whole pool, whether or not there are groups.
    pub overall: Vec<Estimate>,
    /// Each model's metrics, for the whole pool and for each group.
    pub metrics: Vec<Figure>,
    /// The requested quantiles, for the whole pool and for each group.
    pub quantiles: Vec<Figure>,
    /// Each later model's metrics minus the first model's, and each group's figures minus its baseline group's.
    pub differences: Vec<Figure>,
    /// Each judge's own figure, bias and agreement with the labels, for the whole pool and for each group.
    pub judges: Vec<JudgeCard>,
    /// How well the raters agree, if some row has several labels. With several label columns, it is the first of
    /// `agreements`.
    pub agreement: Option<Agreement>,
    /// The same for each label column in which some row has several labels.
    pub agreements: Vec<Agreement>,
    /// The round of the selection that the figures describe, if the `as_of` option was given.
    pub as_of: Option<i32>,
    /// For classes and yes/no labels: an upper confidence bound on the share of any class that was not seen.
    pub unseen_share: Option<f64>,
    /// The effective sample size: how many labels a simple random sample would need to be as precise for the whole
    /// pool.
    pub worth: Option<f64>,
    /// If a margin was given: about how many more labels (or units) would bring every interval's half-width within it.
    pub more_labels: Option<u64>,
    /// What the figures were computed from. It is only in the JSON and the report.
    pub(crate) inputs: Inputs,
    /// Warnings about what was guessed or left out, and about what could make the results wrong.
    pub notices: Vec<String>,
    /// The same notices, each with its code.
    #[serde(rename = "notice_codes")]
    pub typed_notices: Vec<Notice>,
    /// The largest number of selected rows that any one label column lacks.
    #[serde(skip)]
    pub(crate) most_missing: usize,
    /// Each selected row's label, for the report's map.
    #[serde(skip)]
    pub(crate) shown: Vec<Shown>,
    /// The means and shares of the whole pool and of the groups, as [`Figure`]s.
    #[serde(skip)]
    pub(crate) means: Vec<Figure>,
    #[serde(skip)]
    pub(crate) confusions: Vec<ConfusionMatrix>,
    /// For the report: the groups from the highest main figure to the lowest.
    #[serde(skip)]
    pub(crate) ranking: Vec<RankedGroup>,
}

/// One group's place in a ranking.
#[derive(Clone, Debug)]
pub(crate) struct RankedGroup {
    pub(crate) figure: Figure,
    /// The best and the worst rank that the labels leave possible, counted from 1.
    pub(crate) ranks: [usize; 2],
    /// The groups that it cannot be told apart from.
    pub(crate) tied_with: Vec<String>,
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
    /// The weighted mean. It is NaN if every label is "not applicable".
    pub estimate: f64,
    /// The lower confidence limit, or `f64::MIN` if there is none.
    pub low: f64,
    /// The upper confidence limit, or `f64::MAX` if there is none, as when every label is the same number. The total's
    /// limits follow the same rule.
    pub high: f64,
    /// The standard error from the sampling design alone. The interval can be wider than this suggests, because it also
    /// allows for unusual rows that the sample missed.
    pub standard_error: f64,
    /// The estimated sum of the label over the group's rows in the pool. For a class, it is the number of rows. If the
    /// selection has a size column, each row is multiplied by its size.
    pub total: f64,
    /// The total's lower confidence limit.
    pub total_low: f64,
    /// The total's upper confidence limit.
    pub total_high: f64,
    /// Labelled rows in the group, apart from those labelled "not applicable".
    pub labelled: usize,
    /// A reason to treat the estimate with care, such as too few labels.
    pub caution: Option<String>,
}

/// How one judge did, for the whole pool or for one group. A judge is a model that gave a verdict on every row.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct JudgeCard {
    /// The column of verdicts.
    pub judge: String,
    /// The label's column.
    pub label: String,
    /// The name of the group, or `None` for the whole pool.
    pub group: Option<String>,
    /// The class whose share the figures are. `None` for a mean.
    pub class: Option<String>,
    /// The judge's own figure: the mean of its verdicts, or its share of the class, over the rows that have a verdict.
    pub raw: Option<f64>,
    /// `raw` minus the estimate from the labels. `None` if the judge's scale is not the label's.
    pub bias: Option<f64>,
    /// The lower confidence limit of the bias.
    pub low: Option<f64>,
    /// The upper confidence limit of the bias.
    pub high: Option<f64>,
    /// For numbers and yes/no, the weighted correlation of the verdicts with the labels.
    pub correlation: Option<f64>,
    /// For classes and yes/no, the weighted Cohen's kappa between the verdicts and the labels, over all classes.
    pub kappa: Option<f64>,
    /// The share of the rows that have no verdict, or a word such as "unsure" where the others are yes, no or numbers.
    pub missing: f64,
    /// A reason to treat the bias with care, such as too few labels.
    pub caution: Option<String>,
    /// Whether `raw` is a share.
    #[serde(skip)]
    pub(crate) is_share: bool,
}

/// One model's weighted confusion matrix for the whole pool.
#[derive(Clone, Debug)]
pub(crate) struct ConfusionMatrix {
    pub(crate) label: String,
    pub(crate) model: String,
    pub(crate) classes: Vec<String>,
    /// Maps the indices of a true and a predicted class to their estimated share of the pool.
    pub(crate) cells: BTreeMap<(usize, usize), f64>,
}

/// A row's label as the report's map shows it.
#[derive(Clone, Debug)]
pub(crate) enum Shown {
    /// The label is missing, or is "not applicable".
    Missing,
    Number(f64),
    /// The row's class, or its first class if it has several.
    Class(String),
}

pub(super) fn shown(values: &Values) -> Vec<Shown> {
    let summary = |&(column, value): &(usize, f64)| match values.class(column) {
        None => Shown::Number(value),
        Some(class) => Shown::Class(if value > 0.0 { class } else { "(none)" }.into()),
    };
    let rows = values.rows.iter().zip(&values.outside);
    rows.map(|(label, outside)| label.first().filter(|_| !outside).map_or(Shown::Missing, summary)).collect()
}
