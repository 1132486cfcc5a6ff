//! The last step of `select` and `weigh`: assigns weights to the drawn rows, and records everything that later commands
//! need in a selection.
//!
//! The *pool* is the table of all records, and a *selection* is the sample of its rows that is chosen for labelling. A
//! *kept column* is a column of the pool that is copied into the selection. The *frame* is the random subset of the
//! pool that is held in memory, and from which rows are drawn.

use std::collections::{BTreeSet, HashSet};

use super::columns::JobColumns;
use super::features::FeatureSummary;
use super::hint::hint;
use super::overview::overview;
use super::sampled::SampledRows;
use super::{copied, first_phase, rerun, retry};
use crate::error::{Error, Result};
use crate::io::selection::meta::{DesignRecord, FORMAT, LearningRecord, Meta, PoolRecord, RoundRecord, RunRecord};
use crate::io::selection::{Selection, Summary, stored_rates};
use crate::io::text::position;
use crate::method::design::{Budget, Scheme, Status};
use crate::method::failure::Failure;
use crate::method::round::DrawnRound;
use crate::method::round::departures::Departures;
use crate::method::sample::Sample;
use crate::method::sampler::Sampler;
use crate::method::unit::rows::ChosenRow;
use crate::notice::{Notice, select as notice};

/// A share of the pool that no selected row represents gets a notice from this size. A smaller one cannot move an
/// estimate by a visible amount.
pub(super) const NOTABLE_UNCOVERED: f64 = 0.005;

/// The results of a job's steps up to the draw.
pub(super) struct Prepared<'a> {
    pub(super) rows: SampledRows<'a>,
    pub(super) features: FeatureSummary,
    pub(super) sampler: Sampler,
    pub(super) learning: Option<LearningRecord>,
    pub(super) budget: Budget,
    /// The number of labels that the size of the frame was chosen for.
    pub(super) thinned_for: usize,
    /// The share of the pool whose features are far from those of every row that was selected earlier, or listed by the
    /// user.
    pub(super) far_share: Option<f64>,
    /// The selection that serves as the pool, if one does.
    pub(super) first: Option<&'a Selection>,
    /// If the round drew units, the rows that it chose from them.
    pub(super) chosen: Vec<ChosenRow>,
    /// The id hashes of the rows that cannot be labelled.
    pub(super) unlabellable: HashSet<i64>,
}

pub(super) fn assemble(job: Prepared<'_>, drawn: DrawnRound, mut notices: Vec<Notice>) -> Result<Selection> {
    let Prepared { mut rows, features, sampler, learning, budget, thinned_for, far_share, first, chosen, unlabellable } =
        job;
    let JobColumns { pool, options, previous, ids, .. } = rows.columns;
    let (rules, far_share) = (rows.rules(), far_share.filter(|_| !rows.columns.features.is_none));
    pool.progress.stage("Assigning weights", None);
    if drawn.set_aside > 0 {
        notices.push(match drawn.departures {
            Departures { is_informative: true, left, expected, .. } => {
                notice::informative_departures(left, expected, drawn.set_aside)
            }
            _ => notice::chosen_rows_set_aside(drawn.set_aside),
        });
    }
    let earlier_rows = previous.map_or(&[][..], |previous| &previous.sample.design.rows);
    let sample = Sample::new(&sampler, drawn.design, &rules).and_then(|sample| match &rows.units {
        Some(units) => units.expand(&sample, earlier_rows, &chosen, &unlabellable),
        None => Ok(sample),
    });
    let mut sample = sample.map_err(|failure| match failure {
        Failure::NoActiveRow => pool.name_source(failure.into()),
        _ => Error::from(failure),
    })?;
    first.inspect(|first| first_phase::record(first, &mut sample.design));
    notices.extend(previous.into_iter().flat_map(|previous| rerun::status_changes(previous, &sample.design.rows)));
    let (design, mut bound) = (&sample.design, None);
    if rules.wants_bound() {
        pool.progress.stage("Computing the paper's bounds", None);
        let (active, weights): (Vec<_>, Vec<f64>) =
            design.rows.iter().zip(&sample.weights).filter(|row| row.0.is_active()).unzip();
        bound = Some(sampler.bound(&sampler.frame.rows_of(active), &weights, &rules)?);
    }
    notices.extend(about_the_sample(&rows, &sample));

    pool.progress.stage("Fetching the selected rows", None);
    let copied = copied::fetch(&rows, &design.rows, &mut notices)?;
    notices.extend(copied::mark_rewritten(&rows.columns, &copied, &mut sample.design.rows)?);
    let design = &sample.design;
    if design.scheme != Scheme::Chosen {
        notices.extend(hint(&rows.columns, &copied, &notices)?);
    }
    let (round, new, seed) =
        (design.last_round(), if rows.units.is_some() { chosen.len() } else { drawn.new }, options.seed);
    let mut history = previous.map_or(Vec::new(), |previous| previous.meta.run.history.clone());
    history.extend((new > 0).then_some(RoundRecord { round, new, rows: design.pool_rows, seed, far_share }));
    let earlier_judges = previous.into_iter().chain(first).flat_map(|earlier| &earlier.meta.pool.judge_columns);
    let judge_columns = BTreeSet::from_iter(earlier_judges.chain(rows.columns.judges.iter().map(|judge| &judge.name)));
    let meta = Meta {
        format: FORMAT,
        version: env!("CARGO_PKG_VERSION").into(),
        id: ids.name().into(),
        run: RunRecord {
            options: serde_json::json!(*options),
            seed,
            budget,
            thinned_for: Some(thinned_for),
            history,
            was_given_labels: options.learn.is_some(),
            learning,
        },
        pool: PoolRecord {
            fingerprint: retry::fingerprint(&rows, &features),
            fingerprint_is_portable: true,
            signature: rows.columns.features.signature(),
            files: if ids.column.is_none() { pool.digests()?.into_iter().collect() } else { Default::default() },
            scores: rows.scores.clone(),
            judge_columns: judge_columns.into_iter().cloned().collect(),
            ids_hash: rows.ids_hash,
            text_model: features.text_model,
        },
        design: DesignRecord::of(&sample),
        overview: overview(&rows, &sampler, &copied[1..], &sample.weights)?,
        summary: Summary {
            rows: design.pool_rows,
            selected: design.rows.len(),
            units: design.units.map(|_| design.count_units(0..design.rows.len())),
            new,
            round,
            left: design.count(Status::Left),
            skipped: design.count(Status::Skipped),
            graph_rows: design.frame_rows,
            invalid_rows: rows.invalid_rows,
            features: features.names,
            far_share,
            uncovered_share: design.uncovered_share(),
            bound,
        },
    };
    pool.check_unchanged()?;
    let mut selection = Selection::new(copied, sample, meta, drawn.cohorts, previous)?.with_notices(notices);
    selection.known_rows = rows.units.take().map(|units| units.known).unwrap_or_default();
    selection.learnt_rates = drawn.rates.map_or(Vec::new(), |rates| stored_rates(&sampler.frame.hashes, &rates));
    copied::forget(selection, &rows)
}

fn about_the_sample(rows: &SampledRows<'_>, sample: &Sample) -> Vec<Notice> {
    let (options, design, counted, mut notices) =
        (rows.columns.options, &sample.design, sample.counted().len(), Vec::new());
    match options.size {
        None if counted as u64 == design.pool_rows => notices.push(notice::census(counted)),
        Some(_) if counted == design.frame_rows && rows.frame.cutoff == i64::MAX => {
            notices.push(notice::census_by_size(counted))
        }
        _ => {}
    }
    let sizeless = design.active().filter(|row| !row.needs_label()).count();
    notices.extend((sizeless > 0).then(|| notice::size_now_zero(sizeless)));
    let column_is_dropped = |name: &&str| options.keep.as_ref().is_some_and(|kept| position(kept, name).is_none());
    notices.extend(options.groups.as_deref().filter(column_is_dropped).map(notice::groups_not_kept));
    notices.extend((!sample.converged).then(notice::solver_not_converged));
    notices
        .extend(Some(design.uncovered_share()).filter(|&share| share >= NOTABLE_UNCOVERED).map(notice::not_drawn_from));
    notices.extend(sample.matched_and_missed().1.iter().map(|column| notice::prediction_not_matched(column.pool_mean)));
    notices
}
