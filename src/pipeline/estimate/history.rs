//! The `history` option, under which rows that have left the pool count too.
//!
//! The *pool* is the table of all records, and a *selection* is the sample of its rows that is chosen for labelling.

use arrow_array::{Array, ArrayRef};

use crate::io::selection::Selection;
use crate::method::design::{SelectedRow, Status};
use crate::method::estimate::values::Values;
use crate::notice::{Notice, estimate as notice};
use crate::pipeline::options::estimate::EstimateOptions;
use crate::words::count;

/// The selection as a sample of every row that has been in the pool.
pub(super) fn with_departed_rows(selection: &Selection) -> Selection {
    let mut all = selection.clone();
    all.sample = selection.sample.with_departed_rows();
    // The units that have left are estimated as their rows are.
    let growth = all.sample.design.pool_rows as f64 / selection.summary().rows as f64;
    if let Some(counts) = &mut all.sample.design.units {
        [counts.pool_units, counts.pool_segments] =
            [counts.pool_units, counts.pool_segments].map(|own| (own as f64 * growth) as u64);
    }
    let (design, summary) = (&all.sample.design, &mut all.meta.summary);
    (summary.rows, summary.uncovered_share) = (design.pool_rows, design.uncovered_share());
    (summary.left, summary.skipped) = (design.count(Status::Left), design.count(Status::Skipped));
    // These sizes were counted in today's pool.
    all.meta.overview.group_sizes.clear();
    all.meta.overview.unselected_groups.clear();
    all
}

/// The cautions for every figure, if the rows that have left may not represent those that left with them.
pub(super) fn causes(selection: &Selection, options: &EstimateOptions) -> Vec<String> {
    let design = &selection.sample.design;
    let was_set_aside = |row: &SelectedRow| row.counts_alone && row.last_presence.is_some() && !row.is_certain();
    let unknown = design.count(Status::Left);
    let causes = [
        design.rows.iter().any(was_set_aside).then(|| {
            "the selected rows that left are not a random sample of all rows that left: estimate for today's pool"
                .to_owned()
        }),
        (unknown > 0).then(|| {
            format!("an older release kept no weight for {} that left: use only later periods", count(unknown, "row"))
        }),
    ];
    causes.into_iter().flatten().filter(|_| options.history).collect()
}

/// A notice if a trend leaves out labelled rows because they have left the pool.
pub(super) fn about_unused_labels(selection: &Selection, labels: &Values, options: &EstimateOptions) -> Option<Notice> {
    let rows = selection.sample.design.rows.iter().enumerate();
    let unused = rows.filter(|(index, row)| row.last_presence.is_some() && labels.has(*index)).count();
    (unused > 0 && options.every.is_some() && !options.history).then(|| notice::labelled_rows_left(unused))
}

/// A notice if one of these columns is empty for all the rows that have left, as it is after the `forget` option.
pub(super) fn about_empty_columns(selection: &Selection, columns: &[(&str, ArrayRef)]) -> Option<Notice> {
    let rows = selection.sample.design.rows.iter().enumerate();
    let departed = Vec::from_iter(rows.filter(|(_, row)| row.is_active() && row.last_presence.is_some()));
    let is_empty = |array: &ArrayRef| !departed.is_empty() && departed.iter().all(|row| array.is_null(row.0));
    let empty = Vec::from_iter(columns.iter().filter(|column| is_empty(&column.1)).map(|column| column.0));
    (!empty.is_empty()).then(|| notice::empty_for_departed_rows(&empty))
}
