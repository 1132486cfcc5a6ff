//! What `estimate` is asked.

use crate::error::{Error, Result};
use crate::io::labels::interpret::{Conflicts, LabelKind, Reading, Unticked};
use crate::io::text::TextFormat;

/// How to read labels and what to work out. Start from the default and set fields.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct EstimateOptions {
    /// How often an interval should hold the truth. 0.95 by default.
    pub level: f64,
    /// A kept column: estimate for each of its values.
    pub by: Option<String>,
    /// Further such columns: there is a group for each combination of values.
    pub also_by: Vec<String>,
    /// Puts the dates and times of those columns into periods.
    pub every: Option<Period>,
    /// A group to subtract from each of the others, or `previous` for the one before each.
    pub versus: Option<String>,
    /// Kept columns with a model's class, number or score for each row. Later ones are compared with the first.
    pub predicted: Vec<String>,
    /// The score from which a model says yes. 0.5 by default.
    pub threshold: Option<f64>,
    /// The quantiles wanted of a numeric label, each between 0 and 1.
    pub quantiles: Vec<f64>,
    /// Labels that put a row outside the question.
    pub not_applicable: Vec<String>,
    /// An earlier round, whose pool and selection the figures are to be for.
    pub as_of: Option<AsOf>,
    /// A wanted half-width of the intervals, to learn how many more labels would reach it.
    pub margin: Option<f64>,
    /// Whether labels are numbers or classes, where their look would mislead.
    pub kind: Option<LabelKind>,
    /// What to do when one row has different labels.
    pub conflicts: Conflicts,
    /// What an empty list, or a form with nothing ticked, means. By default the other answers decide.
    pub unticked: Option<Unticked>,
    /// How text files are written.
    pub text: TextFormat,
}

/// A stretch of time, which is named by its first day.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Period {
    /// In the column's own time zone.
    Day,
    /// From Monday to Sunday.
    Week,
    /// A calendar month.
    Month,
}

/// A round of a selection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum AsOf {
    /// The round of this number.
    Round(i32),
    /// The last round that has a label; with several questions, the earliest of their last rounds.
    Labelled,
}

impl Default for EstimateOptions {
    fn default() -> Self {
        Self {
            level: 0.95,
            by: None,
            also_by: Vec::new(),
            every: None,
            versus: None,
            predicted: Vec::new(),
            threshold: None,
            quantiles: Vec::new(),
            not_applicable: Vec::new(),
            as_of: None,
            margin: None,
            kind: None,
            conflicts: Conflicts::Error,
            unticked: None,
            text: TextFormat::default(),
        }
    }
}

impl EstimateOptions {
    pub(crate) fn reading(&self) -> Reading<'_> {
        Reading {
            kind: self.kind,
            conflicts: self.conflicts,
            unticked: self.unticked,
            text: &self.text,
            not_applicable: &self.not_applicable,
        }
    }

    pub(crate) fn group_columns(&self) -> Vec<&str> {
        self.by.iter().chain(&self.also_by).map(String::as_str).collect()
    }

    pub(crate) fn check(&self) -> Result<()> {
        let refuse = |problem: String, remedy: &str| Err(Error::input(problem, remedy));
        if !(0.5..=0.9999).contains(&self.level) {
            return refuse(format!("[[level]] is {}", self.level), "Give a share from 0.5 to 0.9999, such as 0.95.");
        }
        if let Some(margin) = self.margin.filter(|margin| !(*margin > 0.0 && margin.is_finite())) {
            return refuse(format!("[[margin]] is {margin}"), "Give a number above 0, in the label's units.");
        }
        if let Some(share) = self.quantiles.iter().find(|&&share| !(share > 0.0 && share < 1.0)) {
            return refuse(format!("[[quantiles]] has {share}"), "Give shares between 0 and 1, such as 0.5 and 0.9.");
        }
        if let Some(threshold) = self.threshold.filter(|threshold| !threshold.is_finite()) {
            return refuse(format!("[[threshold]] is {threshold}"), "Give the score from which a model says yes.");
        }
        let ungrouped = self.group_columns().is_empty();
        let needs = [
            (
                self.threshold.is_some() && self.predicted.is_empty(),
                "[[threshold]]",
                "a model's score as [[predicted]]",
            ),
            (self.every.is_some() && ungrouped, "[[every]]", "a date or time column as [[by]]"),
            (self.versus.is_some() && ungrouped, "[[versus]]", "the column of the groups as [[by]]"),
        ];
        match needs.into_iter().find(|need| need.0) {
            Some((_, option, what)) => refuse(format!("{option} has nothing to work on"), &format!("Give {what}.")),
            None => Ok(()),
        }
    }
}
