//! Applies corrections: with [`Conflicts::Last`](super::reading::Conflicts::Last), a later label for a row replaces an
//! earlier one.
//!
//! This happens before the cells are parsed, so a typo that has been corrected no longer stops a run.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use super::cells::{LabelCell, LabelCells};
use crate::io::text::natural_order;

/// Removes the cells that a later one replaces, from the `answers` and from those that say `not_applicable`. Returns the
/// number of rows whose label changed. A cell that `is_missing` replaces nothing.
///
/// A label by a known rater replaces only that rater's, and any whose rater is not known. A label whose rater is not
/// known, as in a plain file of corrections, replaces all before it.
pub(super) fn apply(
    answers: &mut LabelCells,
    not_applicable: &mut Vec<LabelCell>,
    is_missing: fn(&str) -> bool,
) -> usize {
    let all = Vec::from_iter(answers.cells.iter().chain(not_applicable.iter()));
    let name = |cell: &&LabelCell| {
        let location = &answers.tables[cell.table].location;
        // Without the extension, `a.csv` comes before `a (1).csv` and `a-fixed.csv`.
        let path = location.of_file(location.file_index(cell.line)).path.unwrap_or_default().with_extension("");
        // The name of a folder that the user gave does not count, so `fixes/day-2` is after `labels/day-1`.
        let below = answers.sources.iter().find_map(|source| path.strip_prefix(source).ok());
        let name = below.map(Path::as_os_str).filter(|name| !name.is_empty()).or(path.file_name());
        name.unwrap_or_default().to_string_lossy().into_owned()
    };
    let (names, mut order) = (Vec::from_iter(all.iter().map(name)), Vec::from_iter(0..all.len()));
    order.retain(|&index| !is_missing(&all[index].text) || index >= answers.cells.len());
    let place = |index: usize| (all[index].table, all[index].line);
    order.sort_by(|&a, &b| natural_order(&names[a], &names[b]).then(place(a).cmp(&place(b))));

    let (mut standing, mut changed) = (HashMap::<usize, Vec<usize>>::new(), HashSet::new());
    for index in order {
        let (cell, earlier) = (all[index], standing.entry(all[index].row).or_default());
        let is_replaced =
            |other: &LabelCell| cell.rater.is_none() || other.rater.is_none() || other.rater == cell.rater;
        let replaced = Vec::from_iter(earlier.extract_if(.., |other| is_replaced(all[*other])));
        changed.extend(replaced.iter().any(|&other| all[other].text != cell.text).then_some(cell.row));
        earlier.push(index);
    }
    let (kept, mut indices) = (HashSet::<usize>::from_iter(standing.into_values().flatten()), 0..);
    for cells in [&mut answers.cells, not_applicable] {
        cells.retain(|_| indices.next().is_some_and(|index| kept.contains(&index)));
    }
    changed.len()
}
