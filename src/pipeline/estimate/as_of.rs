//! The `as_of` option, which goes back to an earlier *round* (one run of `select` that added rows to the selection).

use std::collections::BTreeMap;

use crate::io::labels::Joined;
use crate::io::selection::Selection;
use crate::notice::{Notice, estimate as notice};
use crate::pipeline::options::estimate::AsOf;

/// The round that the figures are to describe.
pub(super) fn round_of(as_of: AsOf, selection: &Selection, joined: &[Joined]) -> i32 {
    let last_labelled = |labels: &Joined| {
        let rows = selection.sample.design.rows.iter().enumerate();
        rows.filter(|(index, _)| labels.values.has(*index)).map(|(_, row)| row.round).max()
    };
    match as_of {
        AsOf::Round(round) => round,
        AsOf::Labelled => joined.iter().filter_map(last_labelled).min().unwrap_or(1),
    }
}

/// A notice if the selection's last round lacks some labels. It names the last round that has them all.
pub(super) fn about_last_round(selection: &Selection, joined: &[Joined]) -> Option<Notice> {
    let mut rounds = BTreeMap::<i32, [usize; 2]>::new();
    for index in selection.sample.counted() {
        let [labelled, rows] = rounds.entry(selection.sample.design.rows[index].round).or_default();
        (*labelled, *rows) = (*labelled + usize::from(joined.iter().all(|own| own.values.has(index))), *rows + 1);
    }
    let (round, [labelled, rows]) = rounds.pop_last()?;
    let complete = rounds.into_iter().rfind(|(_, [labelled, rows])| labelled == rows).map(|(round, _)| round);
    (labelled < rows).then(|| notice::round_partly_labelled(round, labelled, rows, complete))
}
