//! The options of `estimate`: how to read the labels, and which figures to compute. `report` and `backtest` share them.
//!
//! The *pool* is the table of all records, and a *selection* is the sample of its rows that is labelled. A *kept
//! column* is a column of the pool that `select` copied into the selection. A *round* is one run of `select` on a
//! selection that grows over time.

use std::path::PathBuf;

use crate::error::{Error, Result};
use crate::io::labels::reading::{Conflicts, LabelKind, Reading, Unticked};
use crate::io::text::TextFormat;
use crate::limits;
use crate::option::heading::{DECISIONS, FIGURES, LABELS, MODELS, TRENDS};
use crate::option::value::{OptionValue, distinct, option_values, word_values};
use crate::option::{GivenOptions, options};

/// The commands that compute estimates from labels.
const ESTIMATE_COMMANDS: [&str; 3] = ["estimate", "report", "backtest"];

options! {
    /// How to read the labels, and which figures to compute. Start from the default and set fields.
    #[derive(Clone, Debug, serde::Serialize)]
    pub struct EstimateOptions {
        /// Confidence level of the intervals.
        pub level: f64 = "0.95" => { commands: ESTIMATE_COMMANDS, value_name: "SHARE", heading: FIGURES };
        /// Estimate separately for each value of this kept column. With several columns, each combination of values is
        /// a group.
        ///
        /// This field holds the first column, and `also_by` holds the others.
        pub by: Option<String> => {
            commands: ESTIMATE_COMMANDS, value_name: "COL", heading: TRENDS,
            syntax: Vec::<String>::syntax(), custom: true
        };
        /// More columns to group by, after `by`.
        #[serde(skip)]
        pub also_by: Vec<String>;
        /// Group the dates or times of `by` into periods of this length.
        pub every: Option<Period> => { commands: ESTIMATE_COMMANDS, value_name: "PERIOD", heading: TRENDS };
        /// Report each group's difference from this baseline group. With "previous", compare each group with the one
        /// before it.
        pub versus: Option<String> => { commands: ESTIMATE_COMMANDS, value_name: "GROUP|previous", heading: TRENDS };
        /// Evaluate the model whose predicted class, number or score is in this kept column. With several columns, the
        /// later models are compared with the first.
        pub predicted: Vec<String> => { commands: ESTIMATE_COMMANDS, value_name: "COL", heading: MODELS };
        /// Correct the figures with the verdicts of these models, which came after the selection. The columns are in
        /// `join`, for every row of the pool. A name may have wildcards, as in "judge_*".
        pub judge: Vec<String> => { commands: ["estimate", "report"], value_name: "A,B", heading: MODELS };
        /// A table with more columns by id, for `judge`, `predicted` and `by`. They replace kept columns of the same name.
        #[serde(skip)]
        pub join: Vec<PathBuf> => { commands: ["estimate", "report"], value_name: "FILE", heading: MODELS };
        /// A model's score counts as a prediction of yes if it is at least this. By default 0.5.
        pub threshold: Option<f64> => { commands: ESTIMATE_COMMANDS, value_name: "X", heading: MODELS };
        /// Estimate these quantiles of a numeric label, such as 0.5 for the median.
        pub quantiles: Vec<f64> => { commands: ESTIMATE_COMMANDS, value_name: "Q,Q", heading: FIGURES };
        /// A label which means that the question does not apply to the row. Such rows are left out of the estimate,
        /// and do not count as missing.
        pub not_applicable: Vec<String> => { commands: ESTIMATE_COMMANDS, value_name: "VALUE", heading: LABELS };
        /// Estimate for the pool and selection as they were after this round. "labelled" means the last round that has
        /// labels.
        pub as_of: Option<AsOf> => { commands: ["estimate", "report"], value_name: "N|labelled", heading: TRENDS };
        /// Include the rows that have left the pool, so that the estimates for past periods still cover them.
        pub history: bool => { commands: ["estimate", "report"], heading: TRENDS };
        /// The pool is itself a random sample, such as a test set. Give intervals for the population that it came from.
        pub generalize: bool => { commands: ["estimate", "report"], alias: "generalise", heading: FIGURES };
        /// Report how many more labels would bring every interval within this margin of error, such as 5 or 1%.
        pub margin: Option<f64> => { commands: ["estimate"], value_name: "X" };
        /// Test the claim that the figure is above this, such as 90%. The claim is about every difference if there are any,
        /// and else about every estimate. The command's exit status is 0 for pass, 3 for fail and 4 for undecided.
        pub above: Option<f64> => { commands: ESTIMATE_COMMANDS, value_name: "X", allows_hyphen: true, heading: DECISIONS };
        /// Test the claim that the figure is below this. With `above`, the claim is that it lies between the two.
        pub below: Option<f64> => { commands: ESTIMATE_COMMANDS, value_name: "X", allows_hyphen: true, heading: DECISIONS };
        /// The figure that the claim is about: "mean" (which includes shares), "total", a quantile such as 0.9, or a
        /// metric of `predicted` such as "precision". By default the mean.
        pub claim: Option<String> => { commands: ESTIMATE_COMMANDS, value_name: "NAME", heading: DECISIONS };
        /// The class that the claim is about. In a backtest, it is also the class that learning favours.
        pub class: Option<String> => { commands: ESTIMATE_COMMANDS, value_name: "VALUE", heading: DECISIONS };
        /// Test the claim only in this group of `by`. "last" means the last group or, with `every`, all groups of the
        /// latest period.
        pub only: Option<String> => { commands: ESTIMATE_COMMANDS, value_name: "GROUP|last", heading: DECISIONS };
        /// You will look at the results as often as you like, and stop by this many labels (or units). Intervals and
        /// verdicts allow for that.
        pub up_to: Option<usize> => { commands: ESTIMATE_COMMANDS, value_name: "N", heading: DECISIONS };
        /// Treat the labels as numbers or as classes. By default this is inferred from their values.
        #[serde(rename = "as")]
        pub kind: Option<LabelKind> => { commands: ESTIMATE_COMMANDS, name: "as", value_name: "KIND", heading: LABELS };
        /// What to do when a row has several labels that disagree. With "last", a later label replaces an earlier one,
        /// and files are read in the natural order of their names.
        pub conflicts: Conflicts = "error" => { commands: ESTIMATE_COMMANDS, value_name: "RULE", heading: LABELS };
        /// The column that says who gave each label. A labelling tool's export, a column named "rater" or "annotator",
        /// and one file for each rater are recognised without it.
        pub rater: Option<String> => { commands: ESTIMATE_COMMANDS, value_name: "COL", heading: LABELS };
        /// What an empty list, or a form with nothing ticked, means: none of the classes, or a missing label. By
        /// default this is inferred from the other answers.
        pub unticked: Option<Unticked> => { commands: ESTIMATE_COMMANDS, value_name: "MEANING", heading: LABELS };
        /// The encoding and decimal mark of label files.
        #[serde(flatten)]
        pub text: TextFormat;
    }
    then Self::parse_remaining;
}

word_values!(Conflicts, LabelKind, Period);

option_values! {
    AsOf: Integer, ["labelled"], |text| match text {
        "labelled" | "labeled" => Some(Self::Labelled),
        round => round.parse().ok().map(Self::Round),
    };
}

/// A period into which dates are grouped. Results name each period by its first day.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Period {
    /// A calendar day in the column's own time zone.
    Day,
    /// A week from Monday to Sunday.
    Week,
    /// A calendar month.
    Month,
}

/// A round of a selection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum AsOf {
    /// The round with this number, counted from 1.
    Round(i32),
    /// The last round that has a label. With several label columns, it is the earliest of their last rounds.
    Labelled,
}

impl serde::Serialize for AsOf {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        match self {
            Self::Round(round) => serializer.serialize_i32(*round),
            Self::Labelled => serializer.serialize_str("labelled"),
        }
    }
}

impl EstimateOptions {
    /// Sets the grouping columns and the text format. A column that is named twice counts once.
    fn parse_remaining(&mut self, given: &GivenOptions) -> Result<()> {
        let mut columns = distinct(&given.get::<Vec<String>>("by")?.unwrap_or_default()).into_iter();
        (self.by, self.also_by) = (columns.next(), columns.collect());
        (self.predicted, self.text) = (distinct(&self.predicted), given.parse()?);
        Ok(())
    }

    /// The options that say how to read labels.
    pub(crate) fn reading(&self) -> Reading<'_> {
        Reading {
            kind: self.kind,
            conflicts: self.conflicts,
            unticked: self.unticked,
            text: &self.text,
            not_applicable: &self.not_applicable,
            rater: self.rater.as_deref(),
        }
    }

    /// All the columns to group by, in order.
    pub(crate) fn group_columns(&self) -> Vec<&str> {
        self.by.iter().chain(&self.also_by).map(String::as_str).collect()
    }

    pub(crate) fn has_claim(&self) -> bool {
        self.above.or(self.below).is_some()
    }

    fn check_claim(&self) -> Result<()> {
        self.up_to.map_or(Ok(()), |labels| limits::check("[[up_to]]", labels, 1, limits::BUDGET))?;
        let details = [("[[claim]]", &self.claim), ("[[class]]", &self.class), ("[[only]]", &self.only)];
        let (problem, remedy) = match (self.above, self.below, details.iter().find(|own| own.1.is_some())) {
            (None, None, Some((option, _))) => (format!("{option} needs a claim"), "Give [[above]] or [[below]]."),
            (above, below, _) if above.iter().chain(&below).any(|own| !own.is_finite()) => {
                ("the claim's threshold is not a finite number".into(), "Give a number, or a percentage such as 90%.")
            }
            (Some(above), Some(below), _) if above >= below => {
                (format!("no figure is [[above]] {above} and [[below]] {below}"), "Give the lower one as [[above]].")
            }
            _ if self.only.is_some() && self.group_columns().is_empty() => {
                ("[[only]] needs groups".into(), "Give the column of the groups as [[by]].")
            }
            _ => return Ok(()),
        };
        Err(Error::input(problem, remedy))
    }

    /// Refuses values that are out of range, and options that need another option which is missing.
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
            return refuse(format!("[[threshold]] is {threshold}"), "Give the lowest score that counts as yes.");
        }
        self.check_claim()?;
        let no_groups = self.group_columns().is_empty();
        if self.threshold.is_some() && self.predicted.is_empty() {
            refuse("[[threshold]] needs a model".into(), "Give a model's score as [[predicted]].")
        } else if !self.judge.is_empty() && self.join.is_empty() {
            let remedy = "Give their file as [[join]]. Judges that were given to `select` are used without [[judge]].";
            refuse("[[judge]] needs the verdicts for every row of the pool".into(), remedy)
        } else if !self.judge.is_empty() && self.history {
            refuse(
                "[[judge]] covers today's pool, and [[history true]] also the rows that have left".into(),
                "Leave one of them out.",
            )
        } else if self.every.is_some() && no_groups {
            refuse("[[every]] needs dates".into(), "Give a date or time column as [[by]].")
        } else if self.versus.is_some() && no_groups {
            refuse("[[versus]] needs groups".into(), "Give the column of the groups as [[by]].")
        } else {
            Ok(())
        }
    }
}
