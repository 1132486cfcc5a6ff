//! What a rerun of `select` checks against the earlier selection, and what it tells the user about the changes.
//!
//! The *pool* is the table of all records, and a *selection* is the sample of its rows that is chosen for labelling. A
//! *rerun* adds a *round* of rows to an earlier selection. The *budget* says how many. If the pool has no id column,
//! its ids are *generated* from each row's file name and row number.

use std::collections::HashSet;

use super::checked::{Checked, stored_options};
use super::columns::JobColumns;
use super::features::FeatureSummary;
use super::sampled::SampledRows;
use super::{copied, units};
use crate::error::{Error, Result};
use crate::io::pool::ids::{hash, texts};
use crate::io::records::index::candidate_ids;
use crate::io::selection::Selection;
use crate::io::selection::rows::POINT;
use crate::io::text::same_name;
use crate::method::design::thinning::Thinning;
use crate::method::design::{Budget, SelectedRow, Status};
use crate::notice::text::text_model_changed;
use crate::notice::{Notice, select as notice};
use crate::words::{count, names, quote};

const ACCEPT_OR_RESTORE: &str = "If the change is intended, add [[accept_changes true]]: every earlier row and label \
    is kept. Otherwise give the same [[id]], [[features]] and [[text]] as before.";

/// What the budget and the earlier selection ask of a round. It is known before the pool is read.
pub(super) struct RoundRequest {
    /// How many rows (or units) to add, and how many will then count towards the budget.
    pub(super) wanted: usize,
    pub(super) total: usize,
    pub(super) thinning: Thinning,
    /// The number of labels that thinning must keep enough rows for.
    pub(super) thinned_for: usize,
}

impl RoundRequest {
    pub(super) fn new(previous: Option<&Selection>, budget: Budget, options: Checked<'_>) -> Result<Self> {
        previous.map(Selection::cohorts).transpose()?;
        previous.map_or(Ok(()), |previous| units::check_same_units(previous, options))?;
        let drawn = previous.map(|previous| previous.sample.drawn());
        let (rows, noun) = (
            drawn.as_ref().map_or(&[][..], |design| &design.rows),
            if options.unit.is_some() { "unit" } else { "row" },
        );
        let counted = rows.iter().filter(|row| row.status != Status::Skipped).count();
        let wanted = match budget {
            Budget::Add(rows) => rows,
            Budget::Total(rows) => rows.checked_sub(counted).ok_or_else(|| {
                let problem = format!("[[budget]] {rows} is below the {} already selected", count(counted, noun));
                Error::input(
                    problem,
                    "Earlier rows are never dropped. Raise [[budget]], or give [[add 0]] to update only the weights.",
                )
            })?,
        };
        let (total, required) = (
            counted.saturating_add(wanted),
            previous.iter().flat_map(|own| &own.sample.design.rows).map(|row| row.hash).collect(),
        );
        // Rows that have left the pool do not count, or a nightly job would slow down for ever. A run that adds no rows
        // thins as the one before it did, so that a retry is recognised.
        let thinned_for = match previous.filter(|_| wanted == 0) {
            Some(previous) => previous.meta.run.thinned_for.unwrap_or(total),
            None => rows.iter().filter(|row| row.is_active()).count().saturating_add(wanted),
        };
        Ok(Self {
            wanted,
            total,
            thinned_for,
            thinning: Thinning {
                min_rows: rows.len().saturating_add(wanted),
                required,
                ..options.thinning(thinned_for)?
            },
        })
    }
}

/// Refuses a pool in which the earlier ids may now mean other rows.
pub(super) fn check_ids(previous: &Selection, columns: &JobColumns<'_>) -> Result<Vec<Notice>> {
    let (JobColumns { pool, ids, .. }, id, files) = (columns, &previous.meta.id, &previous.meta.pool.files);
    if files.is_empty() != ids.column.is_some() {
        let kind =
            if files.is_empty() { format!("the column {}", quote(id)) } else { "generated from file and row".into() };
        let remedy = "Use the same key, or list the labelled rows under their new ids for `heatball weigh`.";
        return Err(previous.name_source(Error::input(format!("the earlier selection's ids were {kind}"), remedy)));
    }
    if ids.column.is_some() {
        let change = (!same_name(id, ids.name()))
            .then(|| format!("the id column was {} and is now {}", quote(id), quote(ids.name())));
        return allow(Vec::from_iter(change), ACCEPT_OR_RESTORE, columns);
    }
    let (now, (rewritten, moved)): (HashSet<&String>, _) = (pool.file_names().collect(), pool.rewritten(files)?);
    if let Some(name) = rewritten {
        let problem = "the file was rewritten, so the ids generated from its row numbers may now mean other rows";
        let remedy =
            "Restore the file. Or give the pool a real id column and list the labelled rows for `heatball weigh`.";
        return Err(Error::input(problem, remedy).in_file(name.as_ref()));
    }
    let mut changes = Vec::from_iter(
        moved.then(|| "the files were in a bucket, and generated ids cannot tell whether these are the same".into()),
    );
    let gone = names(files.keys().filter(|name| !now.contains(*name)));
    if !gone.is_empty() && now.iter().any(|name| !files.contains_key(*name)) {
        changes.push(format!(
            "files are gone ({gone}) and others are new, and generated ids cannot tell whether that was a rewrite"
        ));
    }
    let remedy = "If these are other rows, add [[accept_changes true]]: the earlier rows then stay in the selection, but those \
        whose file is gone no longer count. If they are the same rows, give the files as before.";
    allow(changes, remedy, columns)
}

/// Refuses feature columns that differ from the earlier run's. A model's score that is not used as a feature, or a
/// column that neither run could use, such as free text, may come and go.
pub(super) fn check_features(
    previous: &Selection,
    rows: &SampledRows<'_>,
    features: &FeatureSummary,
) -> Result<Vec<Notice>> {
    // The first phase's coordinates are heatball's own, and their number can change with its pool.
    let is_inherited = |entry: &String| rows.columns.pool.first_phase_sizes.is_some() && entry.starts_with(POINT);
    let is_used = |entry: &String| {
        let is_usable =
            entry.ends_with(']') || previous.summary().features.contains(entry) || features.names.contains(entry);
        is_usable
            && !is_inherited(entry)
            && rows.scores.iter().all(|score| score.may_be_feature || !same_name(&score.column, entry))
    };
    let [then, now] = [previous.meta.pool.signature.clone(), rows.columns.features.signature()]
        .map(|signature| signature.into_iter().filter(is_used).collect::<Vec<_>>());
    let change = (then != now).then(|| format!("the features were [{}] and are now [{}]", names(&then), names(&now)));
    let mut notices = allow(Vec::from_iter(change), ACCEPT_OR_RESTORE, &rows.columns)?;
    let models = previous.meta.pool.text_model.as_ref().zip(features.text_model.as_ref());
    let models = models.filter(|(then, now)| then.sha256 != now.sha256);
    notices.extend(models.map(|(then, now)| text_model_changed(&then.to_string(), &now.to_string())));
    Ok(notices)
}

/// If the ids are row positions, refuses a pool whose rows have been reordered.
///
/// The check uses the feature columns that were copied into the selection. Reordering changes every one of them that
/// varies, and changes most of the earlier rows in at least one feature. Recomputing a single feature does not do that.
pub(super) fn check_positions(previous: &Selection, rows: &SampledRows<'_>) -> Result<Vec<Notice>> {
    if !rows.columns.ids.column.is_some_and(|id| id.is_range) {
        return Ok(Vec::new());
    }
    let today = copied::fetch(rows, &previous.sample.design.rows, &mut Vec::new())?;
    let (mut has_changed, mut compared) = (vec![false; previous.ids().len()], Vec::new());
    for (field, old) in previous.copied().iter().filter(|old| previous.summary().features.contains(old.0.name())) {
        let Some((_, new)) = today.iter().find(|new| new.0.name() == field.name()) else { continue };
        let (old, new) = (texts(old)?, texts(new)?);
        if old != new {
            has_changed.iter_mut().zip(old.iter().zip(&new)).for_each(|(changed, (old, new))| *changed |= old != new);
            compared.push(field.name().clone());
        } else if old.iter().any(|value| *value != old[0]) {
            return Ok(Vec::new());
        }
    }
    let changed = has_changed.iter().filter(|&&changed| changed).count();
    let change = format!(
        "the ids are positions, and {} of the earlier selection changed in {}",
        count(changed, "row"),
        names(compared)
    );
    let remedy = "Put the rows in their earlier order. If they have not moved, add [[accept_changes true]].";
    allow(Vec::from_iter((2 * changed > has_changed.len()).then_some(change)), remedy, &rows.columns)
}

/// Turns the `changes` into notices if the user accepts changes, and into an error otherwise.
fn allow(changes: Vec<String>, remedy: &str, columns: &JobColumns<'_>) -> Result<Vec<Notice>> {
    match columns.previous.filter(|_| !changes.is_empty() && !columns.options.accept_changes) {
        Some(previous) => Err(previous.name_source(Error::input(changes.join("; "), remedy))),
        None => Ok(changes.iter().map(|change| notice::change_accepted(change)).collect()),
    }
}

/// Notices about options that the earlier run had and this one lacks. No option carries over from run to run.
pub(super) fn dropped_options(previous: &Selection, now: Checked<'_>) -> Vec<Notice> {
    let then = stored_options(previous);
    let judges = Some(then.judge.join(",")).filter(|judges| !judges.is_empty());
    let unit_rows = then.unit_rows.map(|rows| rows.to_string());
    let learnt = previous.meta.run.learning.as_ref().map(|own| own.label.clone());
    let has_no_judge = now.prediction.is_none() && now.judge.is_empty();
    let dropped = [
        ("oversample", &then.oversample, now.oversample.is_none(), "new rows are drawn without it"),
        ("learn", &learnt, now.learn.is_none(), "new rows are drawn without a model"),
        ("unit_rows", &unit_rows, now.unit_rows.is_none(), "new units are labelled whole"),
        ("groups", &then.groups, now.groups.is_none(), "new rows are drawn without it"),
        (
            "prediction",
            &then.prediction,
            has_no_judge && now.oversample.is_none(),
            "the weights are no longer calibrated to it",
        ),
        ("judge", &judges, has_no_judge, "the weights are no longer calibrated to the verdicts"),
    ];
    let dropped = dropped.into_iter().filter(|option| option.2);
    let mut notices = Vec::from_iter(
        dropped
            .filter_map(|(option, column, _, effect)| Some(notice::option_dropped(option, column.as_ref()?, effect))),
    );
    // The other options change only the precision. The `size` option, which says how much each row counts in a mean,
    // changes what is estimated.
    let (then, now) = (then.size.as_deref(), now.size.as_deref());
    if then.zip(now).map_or(then != now, |(then, now)| !same_name(then, now)) {
        notices.push(notice::size_changed(then, now));
    }
    notices
}

/// The hashes of the ids to `skip`. Ids that match no row get a notice.
pub(super) fn unlabellable(skip: &[String], rows: &SampledRows<'_>, notices: &mut Vec<Notice>) -> HashSet<i64> {
    let earlier = rows.columns.previous.iter().flat_map(|previous| &previous.sample.design.rows);
    let selected: HashSet<i64> = earlier.map(|row| row.hash).collect();
    let is_known = |hash: &i64| selected.contains(hash) || rows.frame.row_of(*hash).is_some();
    let find = |id: &String| candidate_ids(id, rows.columns.ids.are_whole()).map(|id| hash(&id)).find(is_known);
    let unknown: Vec<&String> = skip.iter().filter(|id| find(id).is_none()).collect();
    notices.extend((!unknown.is_empty()).then(|| notice::unknown_skipped_ids(&unknown)));
    skip.iter().filter_map(find).collect()
}

/// Notices about the rows of the `previous` selection that have another status `now`.
pub(super) fn status_changes(previous: &Selection, now: &[SelectedRow]) -> impl Iterator<Item = Notice> {
    let changed = || now.iter().zip(&previous.sample.design.rows).filter(|(now, then)| now.status != then.status);
    let changed_to =
        |status: Status| Some(changed().filter(|row| row.0.status == status).count()).filter(|&rows| rows > 0);
    let (left, skipped) =
        (changed_to(Status::Left).map(notice::rows_left), changed_to(Status::Skipped).map(notice::rows_skipped));
    [left, skipped, changed_to(Status::Active).map(notice::rows_returned)].into_iter().flatten()
}
