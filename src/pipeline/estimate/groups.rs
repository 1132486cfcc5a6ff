//! The groups of `--by`.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use super::FEW;
use crate::error::{Error, Result};
use crate::io::selection::Selection;
use crate::limits;
use crate::words::{count, few, quote, suggest};

/// Each selected row's value of a kept column, as text.
pub(super) fn of_rows(selection: &Selection, name: &str) -> Result<Vec<String>> {
    let known: Vec<&String> = selection.batch().schema_ref().fields().iter().map(|field| field.name()).collect();
    let missing = || {
        selection.blame(
            Error::input("--by names a column that the selection does not keep", suggest(name, &known)).in_column(name),
        )
    };
    let (mut array, mut path) = (None, name);
    // A dotted name may be a column's own, or lead into a struct.
    while array.is_none() {
        array = crate::io::text::position(&known, path).map(|at| selection.batch().column(at));
        path = if array.is_some() { path } else { path.rsplit_once('.').ok_or_else(missing)?.0 };
    }
    for field in name[path.len()..].split('.').skip(1) {
        array = array.and_then(|outer| arrow_array::cast::AsArray::as_struct_opt(outer)?.column_by_name(field));
    }
    Ok(crate::io::pool::ids::texts(array.ok_or_else(missing)?)?
        .into_iter()
        .map(|text| text.unwrap_or_else(|| "(missing)".into()))
        .collect())
}

/// For each group with an `active` row, which of the `known` rows are in it. Each will get `width` estimates.
pub(super) fn members<'a>(
    selection: &Selection,
    groups: &'a [String],
    active: &[usize],
    known: &[usize],
    width: usize,
) -> Result<BTreeMap<&'a str, Vec<bool>>> {
    let mut members: BTreeMap<&str, Vec<bool>> = active.iter().map(|&row| (groups[row].as_str(), Vec::new())).collect();
    if members.len() > limits::CLASSES || members.len() * width > limits::ESTIMATES {
        let problem = format!("--by makes {}, which is too many", count(members.len(), "group"));
        return Err(selection.blame(Error::input(problem, "Split by a column with fewer values.")));
    }
    members.iter_mut().for_each(|(group, inside)| inside.extend(known.iter().map(|&row| groups[row] == **group)));
    Ok(members)
}

/// A notice about the groups that have few labels.
pub(super) fn too_small<'a>(sizes: impl Iterator<Item = (&'a str, usize)>) -> Option<String> {
    let small = few(sizes.filter(|(_, size)| *size < FEW).map(|(group, size)| format!("{} ({size})", quote(group))));
    (!small.is_empty()).then(|| {
        format!("Too few labels for a reliable interval, under {FEW}, in: {small}. A group with none has no estimate.")
    })
}

/// A notice about groups with no selected row, as far as the selection's picture of the pool shows them.
pub(super) fn unselected(selection: &Selection, name: &str) -> Option<String> {
    let profile = selection.meta.profiles.iter().find(|profile| crate::io::text::same_name(&profile.column, name))?;
    let absent = profile.bins.iter().filter(|bin| bin.selection == 0.0);
    let listed = few(absent.map(|bin| format!("{} ({:.2}% of the pool)", quote(&bin.name), 100.0 * bin.pool)));
    (!listed.is_empty()).then(|| format!("No selected row stands for {listed}, so there is no estimate for it."))
}

/// The order of groups and of classes: numbers by their value, and then text.
pub(super) fn order(a: &Option<String>, b: &Option<String>) -> Ordering {
    let value = |name: &Option<String>| name.as_ref().and_then(|name| name.parse().ok()).unwrap_or(f64::INFINITY);
    value(a).total_cmp(&value(b)).then_with(|| a.cmp(b))
}
