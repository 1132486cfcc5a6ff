//! Records where each model score came from, and which labels its model may have been trained on.
//!
//! Teams retrain their model on the labels that they collected. The new score is then too accurate on exactly the
//! selected rows, so weights that matched its mean would pass its errors on to the estimate. Only a score that is older
//! than all the labels may shape the weights.
//!
//! A *score* is a column with a model's output for every row of the *pool* (the table of all records). A *selection* is
//! the stored sample, to which each run of `select` adds a *round* of rows. A *kept column* is a column of the pool
//! that is copied into the selection.

use crate::io::features::verdicts;
use crate::io::selection::Selection;
use crate::io::selection::meta::{ScoreRole, ScoreSource};
use crate::io::text::same_name;
use crate::method::design::Status;

/// Running the same model on other hardware changes a score by less than this share of it, and retraining by far more.
const SAME_MODEL: f64 = 1e-4;

/// The source of a score that this run reads from a column of the pool. `today` gives the signed score of the row with an id
/// hash, if that row is in the pool. A judge's verdicts may be classes, and are NaN where a call failed.
///
/// A column does not say which model wrote it. So it inherits the earlier selection's record only while it still holds
/// the values that were stored with that record. Otherwise its model may have seen the labels of every round so far.
pub(super) fn source(
    previous: Option<&Selection>,
    column: &str,
    (role, are_classes): (ScoreRole, bool),
    today: impl Fn(i64) -> Option<f64>,
) -> ScoreSource {
    let record =
        previous.and_then(|previous| previous.meta.pool.scores.iter().find(|score| same_name(&score.column, column)));
    // The design stores only the magnitude of an oversampling score.
    let only_magnitudes = record.is_some_and(|score| score.role == ScoreRole::Oversample);
    let holds = |previous: &Selection, stored: Vec<Option<f64>>| {
        let mut pairs =
            previous.sample.design.rows.iter().zip(stored).filter_map(|(row, then)| then.zip(today(row.hash)));
        let compared = |now: f64| if only_magnitudes { now.abs() } else { now };
        // A judge that is already known may fail on other rows from run to run.
        let has_failed = |then: f64, now: f64| now.is_nan() || then.is_nan() && record.is_some();
        pairs.all(|(then, now)| has_failed(then, now) || (then - compared(now)).abs() <= SAME_MODEL * then.abs())
    };
    let changed = previous.filter(|previous| {
        !values_before_labels(previous, column, are_classes, record).is_some_and(|stored| holds(previous, stored))
            || only_magnitudes && has_changed_sign(previous, &today)
    });
    let labels_seen = changed.map_or(0, |previous| previous.summary().round);
    let may_be_feature =
        role != ScoreRole::Oversample && labels_seen == 0 && record.is_none_or(|score| score.may_be_feature);
    ScoreSource { column: column.to_owned(), role, labels_seen, may_be_feature }
}

/// Whether the earlier oversampling score has changed its sign in any selected row. The selection stores the signs only
/// if the score also served as the prediction.
fn has_changed_sign(previous: &Selection, today: impl Fn(i64) -> Option<f64>) -> bool {
    let was_prediction =
        previous.meta.pool.scores.iter().all(|score| !matches!(score.role, ScoreRole::Prediction | ScoreRole::Judge));
    let signed = previous.sample.auxiliary.first().filter(|_| was_prediction).into_iter().flat_map(|own| &own.values);
    let mut rows = previous.sample.design.rows.iter().zip(signed);
    rows.any(|(row, &then)| row.score == Some(then.abs()) && today(row.hash).is_some_and(|now| then * now < 0.0))
}

/// Each selected row's value in this column from before any label was collected, if the selection stores those.
fn values_before_labels(
    previous: &Selection,
    column: &str,
    are_classes: bool,
    record: Option<&ScoreSource>,
) -> Option<Vec<Option<f64>>> {
    let kept =
        || Some(verdicts::values(&previous.column(column)?, are_classes).ok()?.0.into_iter().map(Some).collect());
    let (rows, summary) = (previous.sample.design.rows.iter(), previous.summary());
    match record.map(|score| (score.labels_seen, score.role)) {
        Some((1.., _)) => None,
        Some((_, ScoreRole::Oversample)) => Some(rows.map(|row| row.score).collect()),
        Some((_, ScoreRole::Prediction)) => {
            let values = rows.zip(&previous.sample.auxiliary.first()?.values);
            Some(values.map(|(row, &value)| (row.status != Status::Left).then_some(value)).collect())
        }
        Some((_, ScoreRole::Judge)) => kept(),
        // Every run refreshes the kept columns, so without a record only the first run's copy is older than the labels.
        _ if summary.round == 1 && summary.new > 0 => kept(),
        _ => None,
    }
}

/// Adds the earlier selection's scores that this run does not use, and that must stay out of the features.
pub(super) fn with_earlier(mut scores: Vec<ScoreSource>, previous: Option<&Selection>) -> Vec<ScoreSource> {
    for earlier in previous.iter().flat_map(|previous| &previous.meta.pool.scores).filter(|score| !score.may_be_feature)
    {
        if scores.iter().all(|score| !same_name(&score.column, &earlier.column)) {
            scores.push(ScoreSource { role: ScoreRole::Unused, ..earlier.clone() });
        }
    }
    scores
}
