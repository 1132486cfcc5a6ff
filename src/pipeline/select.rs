//! `select`, its reruns, and `weigh`.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;

use super::checked::{Checked, check_size};
use super::job::Job;
use super::options::select::Options;
use super::rerun;
use super::thinned::{ThinnedPool, resolve};
use crate::error::{Error, Result};
use crate::io::pool::Pool;
use crate::io::pool::ids::{Ids, hash};
use crate::io::records::index::readings;
use crate::io::selection::Selection;
use crate::limits;
use crate::method::design::Budget;
use crate::method::math::generator;
use crate::method::place::far_share;
use crate::method::round::Round;
use crate::words::{count, names};

/// Chooses `budget` rows of the pool and weighs them.
pub fn select(pool: &Pool, budget: usize, options: &Options) -> Result<Selection> {
    extend(pool, None, Budget::Total(budget), &[], options)
}

/// Keeps the rows of `previous`, adds rows to the strata with the lowest sampling rate, and weighs them all.
///
/// An earlier row that has left the pool stays at weight 0. So does one whose id is in `skip`, and a
/// similar row takes its place. With no `previous`, this is the first round.
pub fn extend(
    pool: &Pool,
    previous: Option<&Selection>,
    budget: Budget,
    skip: &[String],
    options: &Options,
) -> Result<Selection> {
    let options = options.checked()?;
    let request = rerun::Request::new(previous, budget, options)?;
    let (job, mut notices) = read(pool, previous, &request, options)?;

    let unlabellable = rerun::unlabellable(skip, &job, &mut notices);
    let round = Round::new(&job.sampler, previous.map(|previous| &previous.sample.design), unlabellable);
    let wanted = match rerun::repeat(&job, &round, request.wanted) {
        rerun::Repeat::Exact(previous) => return rerun::unchanged(previous, &job),
        rerun::Repeat::Adding(wanted) => wanted,
    };
    notices.extend(rerun::changes(&round));
    let far = previous.map(|_| far_share(&job.sampler.geometry, &round.active_rows()));

    job.stage("Placing");
    let rng = generator(&[options.seed, round.number as u64]);
    let drawn = round.draw(request.cohorts, wanted, &options.rules(), rng)?;
    job.finish(drawn, far, notices)
}

/// Reads and thins the pool and builds its graph. Whatever can be refused before that is.
fn read<'a>(
    pool: &'a Pool,
    previous: Option<&'a Selection>,
    request: &rerun::Request<'_>,
    options: Checked<'a>,
) -> Result<(Job<'a>, Vec<String>)> {
    let is_small_census = request.total as u64 >= pool.rows() && pool.rows() <= limits::BUDGET as u64;
    if !is_small_census {
        check_size(&options.rules(), request.total)?;
    }
    let (ids, features) = resolve(pool, options, &[], previous)?;
    features.copied(pool, ids, options.keep.as_deref())?;
    let mut notices = previous.map_or(Ok(Vec::new()), |previous| rerun::check_ids(previous, pool, ids, &options))?;
    let thinned =
        ThinnedPool::new(pool, (ids, features), options, request.thinning_of(pool, previous, options)?, previous)?;
    let job = Job::new(thinned, options, previous, request.budget)?;
    if let Some(previous) = previous {
        notices.extend(rerun::check_features(previous, &job.thinned, &options)?);
        notices.extend(rerun::check_positions(previous, &job)?);
        notices.extend(rerun::dropped_options(previous, &options));
    }
    Ok((job, notices))
}

/// Weighs rows that were chosen some other way. An id may be listed more than once.
pub fn weigh(pool: &Pool, ids: &[String], options: &Options) -> Result<Selection> {
    let options = options.checked()?.refuse_unequal("weigh")?;
    let (thinned, hashes) = thin_around(pool, ids, options)?;
    let job = Job::new(thinned, options, None, Budget::Total(hashes.len()))?;
    let given = Round::of_given(&job.sampler, &hashes);
    let far = far_share(&job.sampler.geometry, &job.sampler.frame.rows_of(&given.design.units));
    job.finish(given, Some(far), Vec::new())
}

/// The pool thinned so that it keeps the rows with these ids, and their distinct hashes.
fn thin_around<'a>(pool: &'a Pool, ids: &[String], options: Checked<'_>) -> Result<(ThinnedPool<'a>, Vec<i64>)> {
    if ids.is_empty() {
        return Err(Error::input("[[rows]] lists no ids", "List at least one row of the pool."));
    }
    let distinct = ids.iter().collect::<HashSet<_>>().len();
    check_size(&options.rules(), distinct)?;
    let mut thinning = options.thinning(distinct)?;
    let columns = resolve(pool, options, &[], None)?;
    let whole = columns.0.are_whole();
    let spellings = |id: &str| readings(id, whole).map(|id| hash(&id)).collect::<Vec<_>>();
    thinning.required = ids.iter().flat_map(|id| spellings(id)).collect();
    let mut thinned = ThinnedPool::new(pool, columns, options, thinning, None)?;

    let find = |id: &str| spellings(id).into_iter().find(|&hash| thinned.frame.row_of(hash).is_some());
    let absent: Vec<&String> = ids.iter().filter(|id| find(id).is_none()).collect();
    if !absent.is_empty() {
        let problem =
            format!("[[rows]] lists {} that the pool does not have: {}", count(absent.len(), "id"), names(absent));
        let error = Error::input(problem, "Remove them, or check that a spreadsheet has not changed them.");
        return Err(pool.name_source(error.in_column(thinned.ids.name())));
    }
    let mut seen = HashSet::new();
    let hashes = ids.iter().filter_map(|id| find(id)).filter(|&hash| seen.insert(hash)).collect();
    Arc::make_mut(&mut thinned.frame).retain_required(&seen);
    Ok((thinned, hashes))
}

impl Pool {
    /// The ids that a file lists in this pool's id column, for [`weigh`] or for rows to skip.
    /// The file may be in any format that labels may be in. Text is read as the pool's own was.
    pub fn read_ids(&self, path: impl AsRef<Path>, options: &Options) -> Result<Vec<String>> {
        let ids = Ids::new(self, options.id.as_deref())?;
        self.listed_ids(path.as_ref(), &self.key(&ids, options.keep.as_deref()))
    }
}
