//! The flags that say what is asked of the labels, which `estimate`, `report` and `backtest` share.

use std::path::PathBuf;

use clap::Args;

use super::flags::{Text, number, one_of};
use super::headings;
use crate::io::labels::Labels;
use crate::io::labels::interpret::{Conflicts, LabelKind, Unticked};
use crate::pipeline::options::estimate::{AsOf, EstimateOptions, Period};

#[derive(Args)]
pub struct Asking {
    /// Estimate for each value of this kept column; repeat it for each combination
    #[arg(long, value_name = "COL", help_heading = headings::TRENDS)]
    by: Vec<String>,
    /// Put the dates or times of --by into periods
    #[arg(long, value_name = "PERIOD", value_parser = one_of::<Period>(&["day", "week", "month"]), help_heading = headings::TRENDS)]
    every: Option<Period>,
    /// Give each group less this one, or less the one before it
    #[arg(long, value_name = "GROUP|previous", allow_negative_numbers = true, help_heading = headings::TRENDS)]
    versus: Option<String>,
    /// Evaluate the model whose class, number or score is in this kept column; repeat it to compare models
    #[arg(long, value_name = "COL", help_heading = headings::MODELS)]
    predicted: Vec<String>,
    /// The score from which a model says yes [default: 0.5]
    #[arg(long, value_name = "X", value_parser = number, allow_negative_numbers = true, help_heading = headings::MODELS)]
    threshold: Option<f64>,
    /// Quantiles of a numeric label, such as 0.5,0.9
    #[arg(long, value_name = "Q,Q", value_delimiter = ',', value_parser = number, help_heading = headings::FIGURES)]
    quantiles: Vec<f64>,
    /// Rows with this label are outside the question, and not missing
    #[arg(long, value_name = "VALUE", allow_negative_numbers = true, help_heading = headings::LABELS)]
    not_applicable: Vec<String>,
    /// Take the labels as classes or as numbers, whatever they look like
    #[arg(long = "as", id = "as", value_name = "KIND", value_parser = one_of::<LabelKind>(&["class", "number"]), help_heading = headings::LABELS)]
    kind: Option<LabelKind>,
    /// What to do when one row has different labels
    #[arg(long, value_name = "RULE", default_value = "error", value_parser = one_of::<Conflicts>(&["error", "majority", "mean"]), help_heading = headings::LABELS)]
    conflicts: Conflicts,
    /// What an empty list, or a form with nothing ticked, means: none of the classes, or no label
    #[arg(long, value_name = "MEANING", value_parser = one_of::<Unticked>(&["none", "missing"]), help_heading = headings::LABELS)]
    unticked: Option<Unticked>,
    /// How often an interval should hold the truth
    #[arg(long, value_name = "SHARE", default_value_t = EstimateOptions::default().level, help_heading = headings::FIGURES)]
    level: f64,
}

impl Asking {
    pub fn options(&self, text: &Text) -> EstimateOptions {
        EstimateOptions {
            by: self.by.first().cloned(),
            also_by: distinct(&self.by).into_iter().skip(1).collect(),
            every: self.every,
            versus: self.versus.clone(),
            predicted: distinct(&self.predicted),
            threshold: self.threshold,
            quantiles: self.quantiles.clone(),
            not_applicable: self.not_applicable.clone(),
            kind: self.kind,
            conflicts: self.conflicts,
            unticked: self.unticked,
            level: self.level,
            text: text.format(),
            ..EstimateOptions::default()
        }
    }
}

pub fn as_of(text: &str) -> Result<AsOf, String> {
    match text {
        "labelled" | "labeled" => Ok(AsOf::Labelled),
        _ => text.parse().map(AsOf::Round).map_err(|_| "give a round's number, or labelled".into()),
    }
}

/// The labels in these columns, of which there is at least one.
pub fn labels(files: &[PathBuf], columns: &[String]) -> Labels {
    let of_column = |column: &String| Labels::from_files(files, column);
    distinct(columns)[1..].iter().map(of_column).fold(of_column(&columns[0]), Labels::and)
}

/// A column that is named twice counts once.
fn distinct(names: &[String]) -> Vec<String> {
    names.iter().enumerate().filter(|(at, name)| !names[..*at].contains(name)).map(|(_, name)| name.clone()).collect()
}
