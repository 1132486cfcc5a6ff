//! Recognises a retry: a run with the same pool and options as the run that wrote the earlier selection. A scheduler may
//! repeat a job, perhaps on another machine, and that must not select more rows, since labelling them costs money.
//!
//! The *pool* is the whole table. *Thinning* cuts it down to the *frame*, a random subset from which rows are drawn.
//! The earlier *selection* is the stored file of rows that were chosen before.

use std::collections::HashSet;

use bytemuck::cast_slice;

use super::checked::stored_options;
use super::features::{FeatureSummary, RowFeatures};
use super::options::select::Options;
use super::sampled::SampledRows;
use crate::error::Result;
use crate::io::cache::digest;
use crate::io::selection::Selection;
use crate::io::selection::meta::ScoreSource;
use crate::io::text::same_name;
use crate::method::design::frame::Frame;
use crate::method::design::importance::Totals;
use crate::method::design::{SelectedRow, Status};

/// Rounding on another processor changes the distances between rows by far less than this share.
const MAX_ROUNDING: f32 = 2e-3;

/// A hash of everything in the pool that a selection depends on. It covers input values only, never computed ones, so it
/// is the same on every processor. It does not depend on which files hold the rows.
pub(super) fn fingerprint(rows: &SampledRows<'_>, features: &FeatureSummary) -> String {
    let (frame, input_hash) = (&rows.frame, features.input_hash.to_le_bytes());
    let counts = [frame.pool_rows, rows.invalid_rows];
    let values: Vec<[f64; 3]> =
        frame.values[..frame.len].iter().map(|row| [row.score, row.size, row.group.into()]).collect();
    let mut pieces =
        vec![cast_slice(&counts), cast_slice(&frame.hashes[..frame.len]), cast_slice(&values), &input_hash[..]];
    pieces.extend(rows.units.iter().flat_map(|own| {
        [cast_slice(&own.segments.hashes[..own.segments.len]), cast_slice(&own.segment_of[..frame.len])]
    }));
    pieces.extend(features.text_model.iter().map(|model| model.sha256.as_bytes()));
    // The order of the columns must not depend on which of them are trusted.
    let mut judges = Vec::from_iter(rows.trusted.iter().chain(&rows.untrusted));
    judges.sort_by_key(|judge| &judge.name);
    pieces.extend(judges.iter().map(|judge| cast_slice(&judge.verdicts[..frame.len])));
    format!("{:032x}", digest(&pieces))
}

/// Compares the options that affect which rows are chosen. An option that an earlier release did not have counts as its
/// default, so a retry is still recognised after an upgrade.
pub(super) fn has_same_options(previous: &Selection, options: &Options) -> bool {
    serde_json::json!(stored_options(previous)) == serde_json::json!(options)
        && previous.meta.run.was_given_labels == options.learn.is_some()
}

/// Whether the pool has as many rows as it had, and thinning kept the same ones. With units, the `frame`
/// holds their segments.
pub(super) fn has_same_frame(previous: &Selection, frame: &Frame) -> Result<bool> {
    let (design, known) =
        (previous.sample.drawn(), previous.cohorts()?.iter().map(|row| row.0).collect::<HashSet<_>>());
    // The known ids include rows that had left the pool, so finding only known ids does not prove that nothing changed.
    // The selected rows are therefore checked too: each must be present or absent as it was.
    let is_as_before =
        |row: &SelectedRow| row.status == Status::Skipped || row.is_active() == frame.row_of(row.hash).is_some();
    // The selection does not store the ids of rows that have had no chance of being drawn.
    let not_stored: f64 = design.strata.iter().filter(|stratum| stratum.rate == 0.0).map(|stratum| stratum.rows).sum();
    let unknown = frame.hashes[..frame.len].iter().filter(|hash| !known.contains(hash)).count();
    Ok((design.pool_rows, design.frame_rows) == (frame.pool_rows, frame.len)
        && unknown as f64 <= not_stored
        && design.rows.iter().all(is_as_before))
}

/// Whether the pool is as it was when the earlier selection was written.
pub(super) fn has_same_pool(
    previous: &Selection,
    rows: &SampledRows<'_>,
    values: &RowFeatures,
    features: &FeatureSummary,
) -> Result<bool> {
    let meta = &previous.meta;
    if meta.pool.fingerprint_is_portable {
        return Ok(meta.pool.fingerprint == fingerprint(rows, features));
    }
    // Selection files of format versions 1 and 2 have a fingerprint that depends on the processor, so their ids, counts
    // and totals are compared instead, and whether a score has been retrained since rows were labelled.
    // Groups' sizes are compared in `f32`, as their last digits depend on the order of a sum. The mean is already rounded.
    let totals = |totals: &Totals| {
        (Vec::from_iter(totals.groups.iter().map(|group| group.size as f32)), totals.score.map(|score| score.mean))
    };
    let was_retrained = |now: &ScoreSource| {
        meta.pool.scores.iter().any(|then| then.labels_seen > 0 && same_name(&then.column, &now.column))
    };
    Ok(has_same_frame(previous, &rows.frame)?
        && (meta.summary.invalid_rows, &meta.summary.features) == (rows.invalid_rows, &features.names)
        && meta.pool.signature == rows.columns.features.signature()
        && totals(&previous.sample.design.totals) == totals(&rows.frame.totals)
        && rows.scores.iter().filter(|score| score.labels_seen > 0).all(was_retrained)
        && has_same_distances(previous, &rows.frame, values))
}

/// Whether the selected rows are as far from each other as their stored coordinates are, apart from rounding. Distances
/// are compared because another processor may flip or rotate the principal components.
fn has_same_distances(previous: &Selection, frame: &Frame, features: &RowFeatures) -> bool {
    let (RowFeatures::Points { points, .. }, sample) = (features, &previous.sample) else { return true };
    let rows = Vec::from_iter(
        (0..).zip(&sample.design.rows).filter_map(|(index, row)| Some((index, frame.row_of(row.hash)?))),
    );
    let (mut change, mut total) = (0.0, 0.0);
    for pair in rows.windows(2) {
        let (then, now) = (sample.points.squared(pair[0].0, pair[1].0), points.squared(pair[0].1, pair[1].1));
        (change, total) = (change + (then - now).abs(), total + then);
    }
    change <= MAX_ROUNDING * total
}
