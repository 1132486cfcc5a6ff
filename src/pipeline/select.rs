//! The jobs that make a selection: `select`, its reruns, and `weigh`.
//!
//! The *pool* is the whole table. *Thinning* cuts it down to the *frame*, a random subset from which rows are drawn. A
//! *round* is one run that adds rows to a selection. A *retry* is a run that repeats the last one on an unchanged pool,
//! and adds none.

use std::collections::HashSet;
use std::path::Path;

use super::assemble::{Prepared, assemble};
use super::checked::{Checked, check_size};
use super::columns::JobColumns;
use super::learning::{self, Training};
use super::options::select::Options;
use super::rerun::{self, RoundRequest};
use super::sampled::SampledRows;
use super::{copied, features, first_phase, geometry, joined, retry, units};
use crate::error::{Error, Result};
use crate::io::pool::Pool;
use crate::io::pool::ids::{Ids, hash};
use crate::io::records::index::candidate_ids;
use crate::io::records::{files, listed_ids};
use crate::io::selection::Selection;
use crate::limits;
use crate::method::design::thinning::Thinning;
use crate::method::design::{Budget, SelectedRow, Status};
use crate::method::learn::guide::EarlierRounds;
use crate::method::math::generator;
use crate::method::place::far_share;
use crate::method::round::Round;
use crate::notice::select as notice;
use crate::words::{count, names};

/// Chooses `budget` rows of the pool, or as many units if the options name a unit column, and assigns each row a weight.
pub fn select(pool: &Pool, budget: usize, options: &Options) -> Result<Selection> {
    extend(pool, None, Budget::Total(budget), &[], options)
}

/// Keeps the rows of `previous`, adds rows where the sampling rate is lowest, and assigns new weights to all of them.
///
/// An earlier row that has left the pool stays in the selection, at weight 0. So does a row whose id is in `skip`, and a
/// similar row replaces it. With no `previous`, this is the first round.
///
/// If the pool is the file of another selection, this is a second phase, and the weights refer to that selection's pool.
pub fn extend(
    pool: &Pool,
    previous: Option<&Selection>,
    budget: Budget,
    skip: &[String],
    options: &Options,
) -> Result<Selection> {
    let Some(first) = first_phase::find(pool, previous)? else {
        return add_round(pool, None, previous, budget, skip, options.checked()?);
    };
    let options = first_phase::options(&first, options.checked()?)?;
    add_round(&first_phase::as_pool(&first, pool, false)?, Some(&first), previous, budget, skip, options.checked()?)
}

/// Does the work of [`extend`]. `first` is the selection that serves as the pool, if one does.
fn add_round(
    pool: &Pool,
    first: Option<&Selection>,
    previous: Option<&Selection>,
    budget: Budget,
    skip: &[String],
    options: Checked<'_>,
) -> Result<Selection> {
    let mut request = RoundRequest::new(previous, budget, options)?;
    let is_small_census = request.total as u64 >= pool.rows() && pool.rows() <= limits::BUDGET as u64;
    if !is_small_census {
        check_size(&options.rules(), request.total)?;
    }
    let joined = joined::pool(pool, options)?;
    let pool = joined.as_ref().unwrap_or(pool);
    let labels = learning::labels(options)?;
    let label_names = Vec::from_iter(labels.iter().map(|labels| labels.column.as_str()));
    let columns = JobColumns::new(pool, options, &label_names, previous)?;
    copied::columns_to_forget(&columns)?;
    let id_changes = previous.map_or(Ok(Vec::new()), |previous| rerun::check_ids(previous, &columns))?;
    let training = labels.as_ref().map(|labels| Training::new(labels, &columns)).transpose()?;
    request.thinning.required.extend(training.iter().flat_map(Training::hashes));
    let rows = sample_rows(columns, &label_names, budget, &request.thinning)?;
    let mut notices = [rows.notices.clone(), id_changes].concat();
    let (row_features, mut features) = features::read(&rows, true, &mut notices)?;
    if let Some(previous) = previous {
        notices.extend(rerun::check_features(previous, &rows, &features)?);
        notices.extend(rerun::check_positions(previous, &rows)?);
        notices.extend(units::check_renamed(previous, &rows)?);
        notices.extend(rerun::dropped_options(previous, options));
    }

    let (unlabellable, frame) = (rerun::unlabellable(skip, &rows, &mut notices), rows.drawn_from());
    let (earlier, earlier_rows) =
        (previous.map(|own| own.sample.drawn()), previous.map_or(&[][..], |own| &own.sample.design.rows));
    let not_drawable = rows.units.as_ref().map(|units| units.unlabellable_segments(&unlabellable, earlier_rows));
    let round = Round::new(frame, earlier.as_deref(), not_drawable.unwrap_or_else(|| unlabellable.clone()));
    let mut wanted = request.wanted;
    if let Some(previous) = previous
        && retry::has_same_options(previous, &options)
        && retry::has_same_pool(previous, &rows, &row_features, &features)?
    {
        if previous.meta.run.budget == budget && matches!(budget, Budget::Add(_)) || round.is_exhausted(frame) {
            wanted = 0;
        }
        // Rows of a unit can be skipped or leave while the unit itself stays.
        let has_changed = |row: &SelectedRow| match row.status {
            Status::Active => unlabellable.contains(&row.hash) || rows.frame.row_of(row.hash).is_none(),
            Status::Left => {
                rows.units.is_none() && rows.frame.row_of(row.hash).is_some() || unlabellable.contains(&row.hash)
            }
            Status::Skipped => false,
        };
        if wanted == 0 && !earlier_rows.iter().any(has_changed) {
            // Only the copied columns, which are no part of the fingerprint, may need new values.
            let mut sample = previous.sample.clone();
            let copied = copied::fetch(&rows, &sample.design.rows, &mut notices)?;
            notices.extend(copied::mark_rewritten(&rows.columns, &copied, &mut sample.design.rows)?);
            let mut selection = copied::forget(previous.with_copied(copied, sample)?, &rows)?;
            pool.check_unchanged()?;
            selection.meta.summary.new = 0;
            return Ok(selection.with_notices([notices, vec![notice::retry()]].concat()));
        }
    }

    let sampler = geometry::sampler(&rows, row_features, &mut notices)?;
    let cohorts = previous.map_or(Ok(&[][..]), Selection::cohorts)?;
    // A score that the user gives replaces what earlier rounds learnt.
    let rates = previous.filter(|_| options.oversample.is_none()).map_or(&[][..], |previous| &previous.learnt_rates);
    let rounds = EarlierRounds { cohorts, rates, relative_size: round.relative_size(wanted) };
    let (sampler, learning) =
        learning::guide(&rows, training.as_ref(), features.inputs.take(), sampler, rounds, &mut notices)?;
    let far_share = previous.map(|_| far_share(&sampler.geometry, &round.active_rows(frame)));
    pool.progress.stage("Placing", None);
    // A second phase has a stream of random numbers of its own, although the user may give both phases the same seed.
    let stream =
        Vec::from_iter([options.seed, round.number as u64].into_iter().chain(first.map(|own| own.ids().len() as u64)));
    let drawn = round.draw(&sampler, cohorts, wanted, &rows.rules(), generator(&stream))?;
    let chosen = units::choose_rows(&rows, &drawn, &unlabellable, generator(&stream).fork())?;
    let (thinned_for, sampler) = (request.thinned_for, drawn.weigher(sampler));
    let job =
        Prepared { rows, features, sampler, learning, budget, thinned_for, far_share, first, chosen, unlabellable };
    assemble(job, drawn, notices)
}

/// Thins the pool for a round. The frame can grow with the selection, and a retry is recognised only on an unchanged
/// frame. So a run that looks like a retry first thins as the run before it did.
fn sample_rows<'a>(
    columns: JobColumns<'a>,
    labels: &[&str],
    budget: Budget,
    thinning: &Thinning,
) -> Result<SampledRows<'a>> {
    let JobColumns { pool, options, previous, .. } = columns;
    let looks_like_a_retry = |previous: &&Selection| {
        let (summary, rows) =
            (previous.summary(), pool.totals.as_ref().map_or(pool.rows(), |all| all.rows + all.invalid));
        let was_thinned = (summary.graph_rows as u64) < summary.rows;
        was_thinned
            && rows == summary.rows + summary.invalid_rows
            && previous.meta.run.budget == budget
            && retry::has_same_options(previous, &options)
    };
    if let Some(earlier) = previous.filter(looks_like_a_retry).filter(|_| matches!(budget, Budget::Add(_))) {
        let as_before = Thinning {
            required: thinning.required.clone(),
            ..RoundRequest::new(previous, Budget::Add(0), options)?.thinning
        };
        let rows = SampledRows::new(JobColumns::new(pool, options, labels, previous)?, &as_before)?;
        if retry::has_same_frame(earlier, rows.drawn_from())? {
            return Ok(rows);
        }
    }
    SampledRows::new(columns, thinning)
}

/// Assigns weights to rows that were chosen some other way. An id may be listed more than once.
pub fn weigh(pool: &Pool, ids: &[String], options: &Options) -> Result<Selection> {
    let options = options.checked()?.refuse_unequal("weigh")?;
    let joined = joined::pool(pool, options)?;
    let (rows, given) = sample_around(joined.as_ref().unwrap_or(pool), ids, options)?;
    let mut notices = rows.notices.clone();
    let (row_features, features) = features::read(&rows, true, &mut notices)?;
    let sampler = geometry::sampler(&rows, row_features, &mut notices)?;
    let (given, chosen) = rows.units.as_ref().map(|units| units.of_given(&given)).unwrap_or((given, Vec::new()));
    let (drawn, far_share) = (Round::of_given(&sampler, &given), Some(far_share(&sampler.geometry, &given)));
    let (budget, thinned_for, unlabellable) = (Budget::Total(given.len()), given.len(), HashSet::new());
    let job = Prepared {
        rows,
        features,
        sampler,
        learning: None,
        budget,
        thinned_for,
        far_share,
        first: None,
        chosen,
        unlabellable,
    };
    assemble(job, drawn, notices)
}

/// Thins the pool so that it keeps the rows with these ids. Also returns those rows' indices in the frame, without repeats.
fn sample_around<'a>(pool: &'a Pool, ids: &[String], options: Checked<'a>) -> Result<(SampledRows<'a>, Vec<u32>)> {
    if ids.is_empty() {
        return Err(Error::input("[[rows]] lists no ids", "List at least one row of the pool."));
    }
    let distinct = ids.iter().collect::<HashSet<_>>().len();
    check_size(&options.rules(), distinct)?;
    let (thinning, columns) = (options.thinning(distinct)?, JobColumns::new(pool, options, &[], None)?);
    // A spreadsheet may have changed how an id is written, so each of its possible spellings is looked for.
    let are_integers = columns.ids.are_whole();
    let spellings = |id: &str| candidate_ids(id, are_integers).map(|id| hash(&id)).collect::<Vec<_>>();
    let rows = SampledRows::new(
        columns,
        &Thinning { required: ids.iter().flat_map(|id| spellings(id)).collect(), ..thinning },
    )?;
    let find = |id: &str| spellings(id).into_iter().find_map(|hash| rows.frame.row_of(hash));
    let absent: Vec<&String> = ids.iter().filter(|id| find(id).is_none()).collect();
    if !absent.is_empty() {
        let problem =
            format!("[[rows]] lists {} that the pool does not have: {}", count(absent.len(), "id"), names(absent));
        let error = Error::input(problem, "Remove them, or check that a spreadsheet has not changed them.");
        return Err(pool.name_source(error.in_column(rows.columns.ids.name())));
    }
    let mut seen = HashSet::new();
    let given = ids.iter().filter_map(|id| find(id)).filter(|&row| seen.insert(row)).collect();
    Ok((rows, given))
}

impl Pool {
    /// Reads a list of this pool's ids from a file, for [`weigh`] or as the rows to skip. The file may be in any format
    /// that labels may be in. A text file is read with the pool's own encoding and decimal mark.
    pub fn read_ids(&self, path: impl AsRef<Path>, options: &Options) -> Result<Vec<String>> {
        let ids = Ids::new(self, options.id.as_deref())?;
        listed_ids(&files(path.as_ref())?, &self.key(&ids, options.keep.as_deref()), self.text_format())
    }
}
