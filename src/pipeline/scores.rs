//! Whether a model's score may have learnt the labels of the rows that were selected before.
//!
//! Teams retrain on the labels that they bought. The new score is then right on just those rows, so weights that
//! matched it would pass its errors on to the estimate. Only a score that is as it was before the labels is trusted.

use arrow_array::ArrayRef;
use arrow_schema::Field;

use super::checked::Checked;
use crate::io::features::scalars::numbers;
use crate::io::selection::Selection;
use crate::io::text::same_name;
use crate::method::design::Status;
use crate::words::quote;

/// Scoring again on other hardware moves a score by less than this share of itself, and retraining by far more.
const SAME_SCORE: f64 = 1e-4;
/// Words in a column's name that mark a model's output.
const SCORE_WORDS: [&str; 8] = ["score", "prob", "proba", "probability", "confidence", "pred", "prediction", "p"];

/// The earlier units' scores in this column from before their labels were bought, where that is known.
fn earlier_scores(previous: &Selection, name: &str) -> Option<Vec<Option<f64>>> {
    let (sample, meta) = (&previous.sample, &previous.meta);
    let option = |option: &str| meta.options[option].as_str();
    let is_this = |column: Option<&str>| column.is_some_and(|column| same_name(column, name));
    let units = sample.design.units.iter();
    if is_this(option("oversample")) {
        sample.design.totals.as_ref()?.trusted_score()?;
        return Some(units.map(|unit| unit.expansion?.score).collect());
    }
    if is_this(option("prediction")) {
        let scores = units.zip(sample.predictions.as_ref()?);
        return Some(scores.map(|(unit, &score)| (unit.status != Status::Left).then_some(score)).collect());
    }
    // Every run refreshes the kept columns, so only those of the first run are from before the labels.
    let is_first_run = meta.summary.round == 1 && meta.summary.new > 0;
    let (_, kept) = previous.copied().into_iter().find(|(field, _)| is_first_run && same_name(field.name(), name))?;
    Some(numbers(&kept).ok()?.into_iter().map(Some).collect())
}

/// `today` gives the score of the row with a hash, if it is in the pool.
pub(super) fn is_trusted(previous: Option<&Selection>, name: &str, today: impl Fn(i64) -> Option<f64>) -> bool {
    let Some(previous) = previous else { return true };
    let Some(earlier) = earlier_scores(previous, name) else { return false };
    let is_same = |(then, now): (f64, f64)| (then - now).abs() <= SAME_SCORE * then.abs();
    previous.sample.design.units.iter().zip(earlier).all(|(unit, then)| then.zip(today(unit.hash)).is_none_or(is_same))
}

pub(super) fn distrusted(name: &str) -> String {
    format!(
        "{} is new or has changed since rows were selected, so it may have learnt their labels. It is not a feature, and \
         the weights do not match its mean.",
        quote(name)
    )
}

/// The columns that this run or an earlier one took for a score that is no feature.
pub(super) fn columns(previous: Option<&Selection>, options: Checked<'_>) -> Vec<String> {
    let mut names = previous.map_or(Vec::new(), |previous| previous.meta.score_columns.clone());
    names.extend(options.oversample.clone().filter(|name| !names.contains(name)));
    names
}

/// A hint, if one of the selected rows' columns has a score's name and a probability's values.
pub(super) fn hint(columns: &[(Field, ArrayRef)]) -> Option<String> {
    let is_score = |(field, array): &&(Field, ArrayRef)| {
        let name = field.name().to_lowercase();
        let named = name.split(|c: char| !c.is_alphabetic()).any(|word| SCORE_WORDS.contains(&word));
        let chances =
            |values: Vec<f64>| values.iter().all(|p| (0.0..=1.0).contains(p)) && values.iter().any(|&p| p != values[0]);
        named && field.data_type().is_floating() && numbers(array).is_ok_and(chances)
    };
    let name = quote(columns.iter().find(is_score)?.0.name());
    Some(format!("If {name} is a model's chance of a yes, giving it as [[oversample]] can save many labels."))
}
