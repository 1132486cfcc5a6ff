//! Looks for the reason why some selected rows have no label, among the columns that the selection keeps from the pool.
//!
//! A row is *missing* if it should have a label and has none. A *skipped* row is one that the user listed as impossible to
//! label, and which `select` replaced by a similar row. It is a missing label too, if the replacement differs from it.

use std::borrow::Cow;
use std::collections::HashMap;

use arrow_array::ArrayRef;
use arrow_array::cast::AsArray;

use crate::io::features::scalars::numbers;
use crate::io::pool::columns::Kind;
use crate::io::pool::ids::texts;
use crate::io::selection::Selection;
use crate::method::estimate::Analysis;
use crate::method::estimate::missingness::{ColumnValues, Missingness};
use crate::method::estimate::values::Values;
use crate::method::sample::Sample;
use crate::pipeline::checked::stored_options;

/// The analysis of one label column, with what is known about its missing labels.
pub(super) struct Examined<'a> {
    /// The selection's sample. If the missing labels depend on a column, its skipped rows count as missing.
    pub(super) sample: Cow<'a, Sample>,
    pub(super) analysis: Analysis,
    /// The names of the columns that the missing labels depend on.
    pub(super) columns: Vec<String>,
}

/// Analyses the `labels`, which have an entry for each selected row. Returns `None` if no row that counts has a label.
pub(super) fn examine<'a>(selection: &'a Selection, labels: &Values, level: f64) -> Option<Examined<'a>> {
    let with_skipped = selection.sample.with_skipped_rows();
    let (known, missing): (Vec<usize>, Vec<usize>) =
        with_skipped.counted().into_iter().partition(|&row| labels.has(row));
    let (names, values): (Vec<String>, Vec<_>) =
        if missing.is_empty() { Default::default() } else { candidates(selection).into_iter().unzip() };
    let found = Missingness::find(&with_skipped.design, &known, &missing, &values);
    let mut columns = Vec::from_iter(found.columns.iter().map(|&column| names[column].clone()));
    columns.dedup();
    let sample = if columns.is_empty() { Cow::Borrowed(&selection.sample) } else { with_skipped };
    Some(Examined { analysis: Analysis::adjusted(&sample, labels, level, found)?, sample, columns })
}

/// Every column that a missing label could depend on, with its name.
fn candidates(selection: &Selection) -> Vec<(String, ColumnValues)> {
    let (mut found, options, rows) = (Vec::new(), stored_options(selection), &selection.sample.design.rows);
    selection.copied().iter().skip(1).for_each(|(field, array)| add_column(field.name(), array, &mut found));
    // The design stores these columns even if the selection does not keep them.
    let stored = [
        options.size.map(|name| (name, ColumnValues::Numbers(rows.iter().map(|row| row.size).collect()))),
        options.groups.map(|name| (name, ColumnValues::Categories(rows.iter().map(|row| row.group).collect()))),
        options
            .oversample
            .map(|name| (name, ColumnValues::Numbers(rows.iter().map(|row| row.score.unwrap_or(f64::NAN)).collect()))),
    ];
    let others =
        Vec::from_iter(stored.into_iter().flatten().filter(|(name, _)| found.iter().all(|kept| kept.0 != *name)));
    found.into_iter().chain(others).collect()
}

/// Adds the ways to read a column. Text is read both as categories and by its length, since labellers may skip long
/// texts. Numbers are also read as categories, since they may be codes.
fn add_column(name: &str, array: &ArrayRef, found: &mut Vec<(String, ColumnValues)>) {
    if let Some(fields) = array.as_struct_opt() {
        let children = fields.column_names().into_iter().zip(fields.columns());
        return children.for_each(|(field, child)| add_column(&format!("{name}.{field}"), child, found));
    }
    let (kind, cells) = (Kind::of(array.data_type()), texts(array).unwrap_or_default());
    if !cells.is_empty() {
        let mut codes = HashMap::new();
        let code = |(cell, next): (_, u32)| *codes.entry(cell).or_insert(next);
        found.push((name.to_owned(), ColumnValues::Categories(cells.iter().zip(0..).map(code).collect())));
    }
    let lengths =
        || cells.iter().map(|cell| cell.as_ref().map_or(f64::NAN, |text| text.chars().count() as f64)).collect();
    let is_free_text = 2 * std::collections::HashSet::<_>::from_iter(&cells).len() > cells.len();
    let values = if kind == Kind::Number { numbers(array).ok() } else { is_free_text.then(lengths) };
    found.extend(values.map(|values| (name.to_owned(), ColumnValues::Numbers(values))));
}

/// The lowest and highest share that a class could have, whatever the labels of the missing, skipped and unlabellable rows
/// are. These are Manski's bounds, without the sampling error. `None` if no label is missing.
pub(super) fn range_of_share(selection: &Selection, labels: &Values, class: Option<&str>) -> Option<[f64; 2]> {
    let sample = selection.sample.with_skipped_rows();
    let column = labels.column((0..labels.width()).find(|&column| labels.class(column) == class)?);
    let weight =
        |of: &dyn Fn(usize) -> f64| sample.counted().into_iter().map(|row| sample.weights[row] * of(row)).sum::<f64>();
    let (inside, unlabellable) = (|row: usize| f64::from(!labels.outside[row]), sample.design.unlabellable_share);
    let yes = (1.0 - unlabellable) * weight(&|row| inside(row) * column[row]);
    let unknown = (1.0 - unlabellable) * weight(&|row| f64::from(!labels.has(row))) + unlabellable;
    let all = (1.0 - unlabellable) * weight(&inside) + unlabellable;
    (unknown > 0.0).then(|| [yes / all, (yes + unknown) / all])
}
