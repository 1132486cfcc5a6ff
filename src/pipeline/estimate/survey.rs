//! The `survey` export: the labelled rows with what R, Stata and `svy` need to know about the design.
//!
//! A row's *expansion weight* is the number of the pool's rows that it represents. A *stratum* is a part of the pool that
//! was sampled on its own, and a *sampling unit* is what was drawn as a whole.

use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, StringArray, UInt32Array};
use arrow_schema::Field;

use super::{cautions, missing};
use crate::error::{Error, Result};
use crate::io::export::{Export, ExportFormat, ExportOptions};
use crate::io::labels::Labels;
use crate::io::labels::reading::Reading;
use crate::io::selection::{Selection, rows};

use crate::method::estimate::values::Values;

pub(crate) fn export<'a>(
    selection: &'a Selection,
    labels: &Labels,
    out: Option<&Path>,
    options: &ExportOptions,
) -> Result<Export<'a>> {
    check(options)?;
    let ExportOptions { kind, conflicts, unticked, ref text, ref not_applicable, .. } = *options;
    let reading = Reading { kind, conflicts, unticked, text, not_applicable, rater: options.rater.as_deref() };
    let (mut columns, mut notices, mut design) = (Vec::new(), cautions::about_the_design(selection), None);
    for labels in labels.each() {
        let joined = labels.join(None, selection.ids(), &selection.key(), &reading)?;
        let unusable = || {
            Error::input(
                "only rows that estimates no longer use have labels",
                "Label the rows that `heatball export` lists.",
            )
        };
        // The level affects only intervals, which are not used.
        let examined =
            missing::examine(selection, &joined.values, 0.95).ok_or_else(|| labels.name_source(unusable()))?;
        notices.extend(joined.notices.into_iter().chain(cautions::about_labels(selection, &examined, &labels.column)));
        let analysis = examined.analysis;
        columns.extend(label_columns(&labels.column, &analysis.values));
        let (rows, _) = design.get_or_insert_with(|| (analysis.known.clone(), analysis.estimator.weights().to_vec()));
        if *rows != analysis.known {
            let problem = "the label columns are filled in for different rows, so they need different weights";
            return Err(labels.name_source(Error::input(problem, "Export one [[label]] at a time.")));
        }
    }
    let ((rows, weights), design) = (design.unwrap_or_default(), &selection.sample.design);
    let expansions = Float64Array::from_iter_values(weights.iter().map(|weight| weight * design.totals.size()));
    let indices = UInt32Array::from_iter_values(rows.iter().map(|&row| row as u32));
    let units = design.unit_numbers(0..design.rows.len());
    columns.extend([
        column("sample_expansion".into(), expansions),
        column(rows::STRATUM.into(), UInt32Array::from(design.stratum_numbers(&rows))),
        column(rows::UNIT.into(), UInt32Array::from_iter_values(rows.iter().map(|&row| units[row] + 1))),
    ]);
    notices.extend(out.and_then(|out| options.format.misleading_name(out)));
    selection.build_survey_export(&indices, columns, options, notices)
}

/// Refuses the options that would leave out labelled rows, or that are meant for labellers.
fn check(options: &ExportOptions) -> Result<()> {
    let given = [
        ("[[unlabelled true]]", options.unlabelled.is_some()),
        ("[[round]]", options.round.is_some()),
        ("[[except]]", !options.except.is_empty()),
        ("[[rewritten true]]", options.rewritten),
        ("[[choices]]", !options.choices.is_empty()),
        ("[[raters]]", !options.raters.is_empty() || options.overlap != 0.0),
        ("another format", options.format != ExportFormat::Csv),
    ];
    let refuse = |(option, _)| {
        let problem = format!("[[survey true]] writes every labelled row as CSV, so it does not work with {option}");
        Err(Error::input(problem, "Leave one of them out."))
    };
    given.into_iter().find(|option| option.1).map_or(Ok(()), refuse)
}

fn column(name: String, array: impl arrow_array::Array + 'static) -> (Field, ArrayRef) {
    (Field::new(name, array.data_type().clone(), true), Arc::new(array))
}

/// A column of numbers or of class names. If some row has no class or several, each class gets a column of its own, such as
/// `topic_spam`. A row to which the question does not apply is empty.
fn label_columns(name: &str, values: &Values) -> Vec<(Field, ArrayRef)> {
    let rows = || (0..values.rows.len()).map(|row| (!values.outside[row]).then_some(row));
    let only_class = |row: usize| match values.rows[row][..] {
        [(class, 1.0)] => values.class(class),
        _ => None,
    };
    if rows().flatten().all(|row| only_class(row).is_some()) {
        return vec![column(name.into(), StringArray::from_iter(rows().map(|row| only_class(row?))))];
    }
    let numbers = |index: usize| {
        let (name, all) =
            (values.class(index).map_or(name.into(), |class| format!("{name}_{class}")), values.column(index));
        column(name, Float64Array::from_iter(rows().map(|row| Some(all[row?]))))
    };
    (0..values.width()).map(numbers).collect()
}
