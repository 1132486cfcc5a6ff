//! Turns the label cells of one question (one thing that labellers were asked) into one label for each selected row.
//!
//! A row may have several cells, for example from several labellers. Each parsed cell is a *vote* for that row. A
//! [`Label`] is a sparse vector of (column, value) pairs, with one column for a number or one column for each class.

use std::collections::BTreeMap;

use super::cells::{LabelCell, LabelCells, is_missing_class, is_missing_number};
use super::copies::{self, Vote};
use super::raters::Ratings;
use super::reading::{Conflicts, LabelKind, Reading};
use super::{corrections, several, spellings};
use crate::error::{Error, Result};
use crate::io::text::number;
use crate::method::estimate::values::{Label, Values};
use crate::notice::{self, Notice};
use crate::words::{count, few, quote};

/// The column of a vote which says that the question does not apply. [`combine`] removes it again.
const NOT_APPLICABLE: usize = usize::MAX;

/// Removes and returns the cells which say that the question does not apply, and rewrites lists of classes and empty
/// forms in the remaining cells in one notation.
fn prepare(found: &mut LabelCells, options: &Reading<'_>, notices: &mut Vec<Notice>) -> Vec<LabelCell> {
    let not_applicable = found.cells.extract_if(.., |cell| options.is_not_applicable(&cell.text)).collect();
    notices.extend(spellings::remove_punctuation(&mut found.cells));
    let is_untyped = found.tables.iter().all(|table| table.stored_type.is_none());
    if options.kind.map_or(is_untyped, |kind| kind == LabelKind::Number) {
        notices.extend(spellings::convert_durations(&mut found.cells));
    }
    several::normalize(&mut found.cells, options.unticked, notices);
    not_applicable
}

/// The test of whether a cell is a missing value, among labels of this kind.
fn missing_test(kind: LabelKind) -> fn(&str) -> bool {
    if kind == LabelKind::Number { is_missing_number } else { is_missing_class }
}

/// Returns whether each of the `rows` selected rows has an answer that is not a missing value. The answers are not
/// parsed, so one with a typo counts. So does "not applicable".
pub(super) fn labelled_rows(
    mut found: LabelCells,
    rows: usize,
    options: &Reading<'_>,
    notices: &mut Vec<Notice>,
) -> Vec<bool> {
    let (not_applicable, mut labelled) = (prepare(&mut found, options, notices), vec![false; rows]);
    let is_missing = missing_test(found.infer_kind());
    let answered = found.cells.iter().filter(|cell| !is_missing(&cell.text));
    answered.chain(&not_applicable).for_each(|cell| labelled[cell.row] = true);
    labelled
}

/// Parses the cells, and combines each selected row's votes into its label. `ids` holds the ids of the selected rows.
pub(super) fn values(
    mut found: LabelCells,
    ids: &[String],
    options: &Reading<'_>,
    notices: &mut Vec<Notice>,
) -> Result<(Values, Ratings)> {
    let mut not_applicable = prepare(&mut found, options, notices);
    if options.conflicts == Conflicts::Last {
        let is_missing = missing_test(options.kind.unwrap_or_else(|| found.infer_kind()));
        let corrected = corrections::apply(&mut found, &mut not_applicable, is_missing);
        notices.extend((corrected > 0).then(|| notice::labels::labels_corrected(corrected)));
    }
    let cells = &found.cells;
    if several::are_vectors(cells) {
        let remedy = "Give each row's class or classes, and not a 0/1 or a score for each class.";
        return Err(found.locate(&cells[0], Error::input("the labels are vectors of numbers", remedy)));
    }
    let (classes, labels) = match options.kind.filter(|_| !cells.is_empty()).unwrap_or_else(|| found.infer_kind()) {
        LabelKind::Number => (None, found.numbers(options.text)?),
        LabelKind::Class => found.classes(options.kind.is_some()).map(|(classes, labels)| (Some(classes), labels))?,
    };
    let numbers = || labels.iter().flatten().map(|&(_, value)| value);
    // If the user asked for numbers and no cell says yes or no, then 0 and 1 are amounts, and larger ones may exist.
    let are_amounts =
        options.kind == Some(LabelKind::Number) && cells.iter().all(|it| number::flag(&it.text).is_none());
    let binary = if are_amounts { Some(false) } else { numbers().all(|x| x == 0.0 || x == 1.0).then_some(true) };

    notices.extend(labels.iter().any(|label| label.len() > 1).then(notice::labels::several_classes_per_row));
    if options.kind.is_none() && classes.is_none() {
        notices.extend(spellings::about_codes(&Vec::from_iter(numbers())));
    } else if options.kind.is_none() {
        notices
            .extend(spellings::about_dates(cells.iter().filter(|cell| found.tables[cell.table].stored_type.is_none())));
    }
    let markers = Vec::from_iter(classes.iter().flatten().filter(|class| number::is_missing(class)));
    notices.extend((!markers.is_empty()).then(|| notice::labels::missing_marker_read_as_class(&markers)));

    let (mut votes, does_not_apply) = (vec![Vec::new(); ids.len()], vec![(NOT_APPLICABLE, 1.0)]);
    for (cell, label) in cells.iter().zip(&labels).chain(not_applicable.iter().map(|cell| (cell, &does_not_apply))) {
        votes[cell.row].extend((!label.is_empty()).then_some((cell, label)));
    }
    notices.extend(copies::remove(&found, &mut votes));
    let disputed = Vec::from_iter(votes.iter().filter(|votes| votes.iter().any(|vote| vote.1 != votes[0].1)));
    if !disputed.is_empty() && options.conflicts == Conflicts::Error {
        let examples = few(disputed.iter().map(|votes| {
            format!("{} has {}", quote(&ids[votes[0].0.row]), found.describe(votes.iter().map(|vote| vote.0)))
        }));
        let problem =
            format!("different labels for one row were found in {}: {examples}", count(disputed.len(), "row"));
        let remedy = "Keep one label for each row. Or give [[conflicts last]] if later labels correct earlier ones, or \
                      [[conflicts majority]] or [[conflicts mean]] if they are votes.";
        return Err(found.locate(disputed[0][1].0, Error::input(problem, remedy)));
    }
    notices.extend((!disputed.is_empty()).then(|| notice::labels::label_conflicts_resolved(disputed.len())));
    let (rows, is_not_applicable) = votes.iter().map(|votes| combine(votes, options.conflicts)).unzip();
    let values = Values { classes, binary, rows, outside: is_not_applicable };
    let ratings = Ratings::new(&found, &votes, &values);
    Ok((values, ratings))
}

/// Averages one row's votes, or only its most frequent votes under [`Conflicts::Majority`].
///
/// Returns the label, and whether the question does not apply to the row. It does not apply if more than half of the
/// counted votes say so, and the label is then a placeholder 0. Otherwise such votes are left out of the average.
fn combine(votes: &[Vote<'_>], conflicts: Conflicts) -> (Label, bool) {
    let frequency = |label: &Label| votes.iter().filter(|vote| vote.1 == label).count();
    let mut counted = Vec::from_iter(votes.iter().map(|vote| vote.1));
    if conflicts == Conflicts::Majority {
        let highest = counted.iter().map(|label| frequency(label)).max();
        counted.retain(|label| Some(frequency(label)) == highest);
    }
    let mut sums = BTreeMap::<usize, f64>::new();
    counted.iter().copied().flatten().for_each(|&(column, value)| *sums.entry(column).or_default() += value);
    let not_applicable = sums.remove(&NOT_APPLICABLE).unwrap_or(0.0);
    let answered = counted.len() as f64 - not_applicable;
    match not_applicable > answered {
        true => (vec![(0, 0.0)], true),
        false => (sums.into_iter().map(|(column, sum)| (column, sum / answered)).collect(), false),
    }
}
