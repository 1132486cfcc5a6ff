//! One round: keeps the rows chosen before, draws new ones cohort by cohort, and weighs them all for
//! today's pool. A first selection is a round with no earlier rows.

use std::collections::HashSet;

use super::assemble::{Outcome, assemble};
use super::draw::Draw;
use super::graph::Graph;
use super::rerun;
use super::thinned::{ThinnedPool, resolve};
use crate::error::{Error, Result};
use crate::io::pool::Pool;
use crate::io::pool::ids::hash;
use crate::io::pool::thin::Thinning;
use crate::io::records::index::readings;
use crate::io::selection::Selection;
use crate::limits;
use crate::method::design::Budget;
use crate::method::design::Status;
use crate::method::design::cohorts::{Cohorts, Unit};
use crate::method::math::generator;
use crate::method::place;
use crate::method::place::Placement;
use crate::method::weigh::Calibration;
use crate::method::weigh::Weights;
use crate::pipeline::options::Options;
use crate::words::{count, names};

impl Budget {
    /// How many of `members` count towards the budget, and how many more rows it allows.
    pub(crate) fn beyond(self, members: &[Unit]) -> Result<(usize, usize)> {
        let counted = members.iter().filter(|member| member.status != Status::Skipped).count();
        match self {
            Self::Add(rows) => Ok((counted, rows)),
            Self::Total(rows) if rows >= counted => Ok((counted, rows - counted)),
            Self::Total(rows) => Err(Error::input(
                format!("[[budget]] {rows} is below the {} already selected", count(counted, "row")),
                "Earlier rows are never dropped. Raise [[budget]], or give [[add 0]] to reweigh only.",
            )),
        }
    }
}

/// Chooses `budget` rows of the pool and weighs them.
pub fn select(pool: &Pool, budget: usize, options: &Options) -> Result<Selection> {
    extend(pool, None, Budget::Total(budget), &[], options)
}

/// Keeps the rows of `previous`, adds rows where the pool is now under-covered, and weighs them all.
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
    let mut members = previous.map(rerun::members).transpose()?.unwrap_or_default();
    let (counted, mut wanted) = budget.beyond(&members)?;
    let total = counted.saturating_add(wanted);
    let mut thinning = Thinning::new(options.check_for(total)?);
    if (total as u64) < pool.rows() || pool.rows() > limits::BUDGET as u64 {
        options.check_size(total)?;
    }
    let (ids, feature_columns) = resolve(pool, options, None)?;
    feature_columns.copied(pool, ids, options.keep.as_deref())?;
    let mut notices =
        previous.map(|previous| rerun::check(previous, pool, ids, options)).transpose()?.unwrap_or_default();
    thinning.required = members.iter().map(|member| member.hash).collect();
    thinning.ceiling = previous.map_or(i64::MAX, |previous| previous.meta.cutoff);
    thinning.least = members.len().saturating_add(wanted);
    let graph = Graph::of_thinned(ThinnedPool::new(pool, (ids, feature_columns), options, thinning)?, options)?;
    let (thinned, fingerprint) = (&graph.thinned, graph.thinned.fingerprint(&graph.geometry));

    notices.extend(
        previous.map(|previous| rerun::check_features(previous, thinned, options)).transpose()?.into_iter().flatten(),
    );
    let (unlabellable, unknown) = rerun::unlabellable(skip, &members, &thinned.frame, ids.are_whole());
    notices.extend(unknown);
    let before = members.clone();
    for member in &mut members {
        member.row = thinned.frame.row_of(member.hash);
        let skipped = member.status == Status::Skipped || unlabellable.contains(&member.hash);
        member.status = if skipped {
            Status::Skipped
        } else if member.row.is_some() {
            Status::Active
        } else {
            Status::Left
        };
    }
    if let Some(previous) =
        previous.filter(|previous| previous.meta.fingerprint == fingerprint && rerun::same_options(previous, options))
    {
        let exhausted = members.iter().filter(|member| member.row.is_some()).count() == graph.geometry.graph.len();
        if matches!(budget, Budget::Add(_)) && previous.meta.budget == budget || exhausted {
            wanted = 0;
        }
        if wanted == 0 && members.iter().zip(&before).all(|(now, then)| now.status == then.status) {
            return rerun::unchanged(previous, &graph, &members, options);
        }
    }

    let cohorts =
        Cohorts::carry(previous.map(Selection::cohorts).transpose()?.unwrap_or_default(), &thinned.frame, &mut members);
    let earlier_rows = active_rows(&members);
    let far = previous.map(|_| place::far_share(&graph.geometry, &earlier_rows));
    let round = members.iter().map(|member| member.round).max().unwrap_or(0) + 1;
    let mut draw = Draw {
        graph: &graph,
        options,
        free: cohorts.rows(),
        unlabellable,
        rng: generator(&[options.seed, round as u64]),
    };
    let taken: HashSet<u32> = members.iter().filter_map(|member| member.row).collect();
    draw.free.values_mut().for_each(|rows| rows.retain(|row| !taken.contains(row)));

    pool.progress.stage("Placing", None);
    let newly_skipped = members
        .iter()
        .zip(&before)
        .filter(|(now, then)| now.status == Status::Skipped && then.status != Status::Skipped);
    let mut new: Vec<u32> = newly_skipped.filter_map(|(member, _)| draw.replace(member.row?, member.cohort)).collect();
    let held = members
        .iter()
        .filter(|member| member.status == Status::Active)
        .map(|member| member.cohort)
        .chain(new.iter().map(|&row| cohorts.of_row[row as usize]));
    let held: Vec<u32> = held.collect();
    new.extend(draw.cohorts(&cohorts, &held, &earlier_rows, wanted));
    if options.placement == Placement::Heat
        && !new.is_empty()
        && earlier_rows.len() + new.len() < graph.geometry.frame_rows
    {
        new = place::order(&graph.kernels(earlier_rows.len() + new.len()), &new, &mut draw.rng);
    }
    let member = |&row: &u32| Unit {
        hash: thinned.frame.hashes[row as usize],
        row: Some(row),
        round,
        cohort: cohorts.of_row[row as usize],
        status: Status::Active,
    };
    members.extend(new.iter().map(member));
    notices.extend(rerun::changes(&before, &members));
    if active_rows(&members).len() as u64 == thinned.frame.pool_rows {
        notices.push(format!(
            "The budget covers the pool, so every row is selected at equal weight: {}.",
            count(thinned.frame.pool_rows as usize, "row")
        ));
    }
    let by_chance = options.placement != Placement::Spread || new.is_empty();
    finish(
        &graph,
        options,
        previous,
        cohorts,
        Outcome { members, new: new.len(), budget, far, by_chance, notices, ..Outcome::default() },
    )
}

/// Weighs rows that were chosen some other way. An id may be listed more than once.
pub fn weigh(pool: &Pool, ids: &[String], options: &Options) -> Result<Selection> {
    if ids.is_empty() {
        return Err(Error::input("[[rows]] lists no ids", "List at least one row of the pool."));
    }
    let distinct = ids.iter().collect::<HashSet<_>>().len();
    options.check_size(distinct)?;
    let mut thinning = Thinning::new(options.check_for(distinct)?);
    let columns = resolve(pool, options, None)?;
    let whole = columns.0.are_whole();
    thinning.required = ids.iter().flat_map(|id| readings(id, whole)).map(|id| hash(&id)).collect();
    let mut thinned = ThinnedPool::new(pool, columns, options, thinning)?;
    let find = |thinned: &ThinnedPool<'_>, id: &str| {
        readings(id, whole).map(|id| hash(&id)).find(|&hash| thinned.frame.row_of(hash).is_some())
    };
    let absent: Vec<&String> = ids.iter().filter(|id| find(&thinned, id).is_none()).collect();
    if !absent.is_empty() {
        let problem =
            format!("[[rows]] lists {} that the pool does not have: {}", count(absent.len(), "id"), names(absent));
        return Err(pool.name_source(
            Error::input(problem, "Remove them, or check that a spreadsheet has not changed them.")
                .in_column(thinned.ids.name()),
        ));
    }
    let mut seen = HashSet::new();
    let hashes: Vec<i64> = ids.iter().filter_map(|id| find(&thinned, id)).filter(|&hash| seen.insert(hash)).collect();
    thinned.frame.retain_required(&seen);
    let graph = Graph::of_thinned(thinned, options)?;
    let frame = &graph.thinned.frame;
    let cohorts = Cohorts::carry(&[], frame, &mut []);
    let members: Vec<Unit> = hashes
        .into_iter()
        .map(|hash| Unit { hash, row: frame.row_of(hash), round: 1, cohort: 0, status: Status::Active })
        .collect();
    let far = Some(place::far_share(&graph.geometry, &active_rows(&members)));
    finish(
        &graph,
        options,
        None,
        cohorts,
        Outcome { new: members.len(), budget: Budget::Total(members.len()), members, far, ..Outcome::default() },
    )
}

fn active_rows(members: &[Unit]) -> Vec<u32> {
    members.iter().filter(|member| member.status == Status::Active).filter_map(|member| member.row).collect()
}

/// Weighs the members, with each cohort held to its share, and puts the selection together.
fn finish(
    graph: &Graph<'_>,
    options: &Options,
    previous: Option<&Selection>,
    cohorts: Cohorts,
    mut outcome: Outcome,
) -> Result<Selection> {
    let (pool, sizes) = (graph.thinned.pool, cohorts.rows());
    pool.progress.stage("Weighing", None);
    let carriers: Vec<usize> = (0..outcome.members.len())
        .filter(|&at| outcome.members[at].status == Status::Active && sizes.contains_key(&outcome.members[at].cohort))
        .collect();
    let carrier = |&at: &usize| &outcome.members[at];
    let Some(latest) = carriers.iter().map(carrier).max_by_key(|member| (member.round, member.cohort)) else {
        let remedy =
            "Add rows with [[add]] or a higher [[budget]]. If the ids have changed, name the earlier key with [[id]].";
        return Err(pool.name_source(Error::input("no selected row is in today's pool", remedy)));
    };
    let mut strata: Vec<u32> = carriers.iter().map(|at| carrier(at).cohort).collect();
    strata.sort_unstable();
    strata.dedup();
    // A cohort with no label joins the one that was drawn from last, its nearest neighbour in time.
    let stratum =
        |cohort: u32| strata.binary_search(&cohort).or_else(|_| strata.binary_search(&latest.cohort)).unwrap_or(0);
    let mut shares = vec![0.0; strata.len()];
    sizes
        .iter()
        .for_each(|(&cohort, rows)| shares[stratum(cohort)] += rows.len() as f64 / graph.geometry.frame_rows as f64);
    let uncovered: usize =
        sizes.iter().filter(|(cohort, _)| strata.binary_search(cohort).is_err()).map(|(_, rows)| rows.len()).sum();
    let rows: Vec<u32> = carriers.iter().filter_map(|at| carrier(at).row).collect();
    let sample = Calibration {
        rows: rows.clone(),
        strata: carriers.iter().map(|at| stratum(carrier(at).cohort)).collect(),
        shares,
        scores: None,
    };
    let weights = graph.weigh_sample(sample, options)?;

    if matches!(options.weights, Weights::Paper | Weights::Eigen)
        || options.steps.is_some()
        || options.lambda.is_some()
        || options.eigenvectors.is_some()
    {
        pool.progress.stage("Bounding", None);
        outcome.bound =
            Some(graph.bound(&rows.iter().map(|&row| row as usize).collect::<Vec<_>>(), &weights, options)?);
    }
    outcome.uncovered = uncovered as f64 / graph.geometry.frame_rows as f64;
    outcome.weights = vec![0.0; outcome.members.len()];
    carriers.iter().zip(weights).for_each(|(&at, weight)| outcome.weights[at] = weight);
    assemble(graph, options, previous, cohorts, outcome)
}

impl Pool {
    /// The ids that a file lists in this pool's id column, for [`weigh`] or for rows to skip.
    /// The file may be in any format that labels may be in. Text is read as the pool's own was.
    pub fn read_ids(&self, path: impl AsRef<std::path::Path>, options: &Options) -> Result<Vec<String>> {
        let ids = crate::io::pool::ids::Ids::new(self, options.id.as_deref())?;
        self.listed_ids(path.as_ref(), self.key(&ids, options.keep.as_deref()))
    }
}
