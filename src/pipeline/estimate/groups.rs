//! The groups of `--by`.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, RecordBatch};

use super::FEW_LABELS;
use crate::error::{Error, Result};
use crate::io::features::auxiliary::MISSING_GROUP;
use crate::io::pool::ids::texts;
use crate::io::selection::Selection;
use crate::io::text::{position, same_name};
use crate::limits;
use crate::words::{count, few, quote, suggest};

/// Each selected row's value of a kept column, as text.
pub(super) fn of_rows(selection: &Selection, name: &str) -> Result<Vec<String>> {
    let known: Vec<&String> = selection.batch().schema_ref().fields().iter().map(|field| field.name()).collect();
    let missing = || {
        selection.name_source(
            Error::input("[[by]] names a column that the selection does not keep", suggest(name, &known))
                .in_column(name),
        )
    };
    let array = find_column(selection.batch(), &known, name).ok_or_else(missing)?;
    Ok(texts(array)?.into_iter().map(|text| text.unwrap_or_else(|| MISSING_GROUP.into())).collect())
}

/// A dotted name may be a column's own, or lead into a struct.
fn find_column<'a>(batch: &'a RecordBatch, names: &[&String], name: &str) -> Option<&'a ArrayRef> {
    if let Some(at) = position(names, name) {
        return Some(batch.column(at));
    }
    let (outer, field) = name.rsplit_once('.')?;
    find_column(batch, names, outer)?.as_struct_opt()?.column_by_name(field)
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
        let problem = format!("[[by]] makes {}, which is too many", count(members.len(), "group"));
        return Err(selection.name_source(Error::input(problem, "Split by a column with fewer values.")));
    }
    members.iter_mut().for_each(|(group, inside)| inside.extend(known.iter().map(|&row| groups[row] == **group)));
    Ok(members)
}

/// A group's share of the pool, if the design counted the groups of this column.
pub(super) fn known_share(selection: &Selection, column: &str, group: &str) -> Option<f64> {
    selection.meta.options["groups"].as_str().filter(|own| same_name(own, column))?;
    let totals = selection.sample.design.totals.as_ref()?;
    Some(totals.groups.iter().find(|own| own.name == group)?.size / totals.size())
}

/// The largest share of the pool that a group can have, if the selection counted the groups of this column.
pub(super) fn largest_share(selection: &Selection, column: &str, group: &str) -> Option<f64> {
    let (_, sizes) = selection.meta.group_sizes.iter().find(|(own, _)| same_name(own, column))?;
    Some(sizes.get(group)? / selection.sample.design.pool_size())
}

/// A notice about the groups that have few labels.
pub(super) fn too_small<'a>(sizes: impl Iterator<Item = (&'a str, usize)>) -> Option<String> {
    let small =
        few(sizes.filter(|(_, size)| *size < FEW_LABELS).map(|(group, size)| format!("{} ({size})", quote(group))));
    (!small.is_empty()).then(|| {
        format!("Too few labels for a reliable interval, under {FEW_LABELS}, in: {small}. A group with none has no estimate.")
    })
}

/// A notice about groups with no selected row, as far as the selection's picture of the pool shows them.
pub(super) fn unselected(selection: &Selection, name: &str) -> Option<String> {
    let profile = selection.meta.profiles.iter().find(|profile| same_name(&profile.column, name))?;
    let absent = profile.bins.iter().filter(|bin| bin.selection == 0.0);
    let listed = few(absent.map(|bin| format!("{} ({:.2}% of the pool)", quote(&bin.name), 100.0 * bin.pool)));
    (!listed.is_empty()).then(|| format!("No selected row stands for {listed}, so there is no estimate for it."))
}

/// The order of groups and of classes: numbers by their value, and then text.
pub(super) fn order(a: &Option<String>, b: &Option<String>) -> Ordering {
    let value = |name: &Option<String>| name.as_ref().and_then(|name| name.parse().ok()).unwrap_or(f64::INFINITY);
    value(a).total_cmp(&value(b)).then_with(|| a.cmp(b))
}
