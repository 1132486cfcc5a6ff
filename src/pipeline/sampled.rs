//! The second step of a job on a pool: thins the pool to the rows that the graph will be built on, and reads their scores.
//!
//! The *pool* is the whole table. *Thinning* keeps a random subset of it, called the *frame*. A *score* is a column
//! with the output of a model. An *auxiliary* column is one whose mean over the pool the weights should match.

use std::sync::Arc;

use super::columns::{FeatureSource, JobColumns};
use super::options::select::Invalid;
use super::scores;
use crate::error::{Error, Result};
use crate::io::features::bookkeeping::is_time;
use crate::io::features::design::DesignColumns;
use crate::io::features::widths::Widths;
use crate::io::features::{Features, verdicts};
use crate::io::pool::ids::Ids;
use crate::io::pool::thin::{read_hashes, refuse_repeated_ids};
use crate::io::pool::{Column, Pool};
use crate::io::selection::Selection;
use crate::io::selection::meta::{ScoreRole, ScoreSource};
use crate::limits;
use crate::method::judge::components::JudgeComponents;
use crate::method::judge::summary::Judge;
use crate::notice::judges::constant_judges;

use crate::method::design::frame::Frame;
use crate::method::design::importance::{Group, RowValues, ScoreKind, ScoreScale, Totals};
use crate::method::design::thinning::{FrameBuilder, Thinning};
use crate::method::place::Placement;
use crate::method::sampler::Rules;
use crate::method::weigh::Weights;
use crate::notice::pool::{score_may_be_logits, time_as_number};
use crate::notice::{Notice, select as notice};

/// A score above 1 and up to this could be a percentage.
const MAX_PERCENTAGE: f64 = 100.0;
/// Signed scores up to this magnitude could be logits. A probability rounds to 1 in `f64` from a logit of about 37.
const MAX_LOGIT: f64 = 40.0;

pub(super) struct SampledRows<'a> {
    pub(super) columns: JobColumns<'a>,
    pub(super) frame: Arc<Frame>,
    /// How many rows of the pool were left out for an invalid vector.
    pub(super) invalid_rows: u64,
    /// The exclusive or of the hashes of the valid rows' ids, if it is known.
    pub(super) ids_hash: Option<i64>,
    /// Each auxiliary column's values on the frame's rows, if they are older than every label. Only those may shape the
    /// draw and the weights, which they do through their `components`.
    pub(super) trusted: Vec<Judge>,
    pub(super) components: JudgeComponents,
    /// The other auxiliary columns.
    pub(super) untrusted: Vec<Judge>,
    /// Where each score that this run or an earlier one used came from.
    pub(super) scores: Vec<ScoreSource>,
    /// The notices of this step and the one before.
    pub(super) notices: Vec<Notice>,
}

impl<'a> SampledRows<'a> {
    pub(super) fn new(mut columns: JobColumns<'a>, thinning: &Thinning) -> Result<Self> {
        let JobColumns { pool, previous, ids, design, .. } = columns;
        let mut notices = columns.notices();
        let invalid = invalid_positions(&mut columns, &mut notices)?;
        let invalid_rows = invalid.len() as u64 + pool.totals.as_ref().map_or(0, |totals| totals.invalid);
        notices.extend((invalid_rows > 0).then(|| notice::invalid_rows_skipped(invalid_rows as usize)));

        // Thinning would cut a given graph into pieces.
        let everything = Thinning::to(usize::MAX);
        let thinning = if matches!(columns.source, FeatureSource::Graph(_)) { &everything } else { thinning };
        let (frame, score, ids_hash) = thin(pool, ids, design, &invalid, thinning, previous, &mut notices)?;
        if let Some(column) = design.score.filter(|_| frame.has_constant_score()) {
            notices.push(notice::constant_score(&column.name));
        }

        let (mut scores, mut trusted, mut untrusted) = (Vec::from_iter(score), Vec::new(), Vec::new());
        let judges = read_auxiliary(&columns, &frame, &invalid, &mut notices)?;
        let role = if JudgeComponents::are_the_verdicts(&judges) { ScoreRole::Prediction } else { ScoreRole::Judge };
        for (judge, column) in judges.into_iter().zip(&columns.auxiliary) {
            let today = |hash: i64| Some(judge.verdicts[frame.row_of(hash)? as usize]);
            let source = scores::source(previous, &judge.name, (role, verdicts::has_classes(column)), today);
            if source.labels_seen == 0 { &mut trusted } else { &mut untrusted }.push(judge);
            scores.extend(Some(source).filter(|source| scores.iter().all(|other| other.column != source.column)));
        }
        for score in scores.iter().filter(|score| score.labels_seen > 0) {
            notices.push(notice::score_may_have_seen_labels(&score.column));
            columns.features.columns.retain(|(column, _)| column.name != score.column);
        }
        let scores = scores::with_earlier(scores, previous);
        let components = JudgeComponents::new(&trusted, frame.len);
        Ok(Self {
            columns,
            frame: Arc::new(frame),
            invalid_rows,
            ids_hash,
            trusted,
            components,
            untrusted,
            scores,
            notices,
        })
    }

    /// How to draw rows and assign their weights. With nothing to spread the rows over, they are drawn at random.
    pub(super) fn rules(&self) -> Rules {
        let rules = self.columns.options.rules();
        match matches!(self.columns.source, FeatureSource::None) && self.components.first.is_none() {
            true => Rules { placement: Placement::Random, weights: Weights::Uniform, ..rules },
            false => rules,
        }
    }
}

/// Reads the auxiliary columns on the frame's rows, with their summaries for the whole pool.
fn read_auxiliary(
    columns: &JobColumns<'_>,
    frame: &Frame,
    invalid: &[u64],
    notices: &mut Vec<Notice>,
) -> Result<Vec<Judge>> {
    let JobColumns { pool, design, auxiliary, .. } = columns;
    if auxiliary.is_empty() {
        return Ok(Vec::new());
    }
    pool.progress.stage("Reading predictions", Some(pool.rows()));
    let judges = verdicts::read(pool, (auxiliary, &[]), design.size, [&frame.positions, invalid], None)?.judges;
    let mut constant = Vec::new();
    for (column, Judge { name, verdicts, .. }) in auxiliary.iter().zip(&judges) {
        if design.score.is_none_or(|score| score.name != *name) {
            let option = if columns.judges.iter().any(|judge| judge.name == *name) { "judge" } else { "prediction" };
            notices.extend(
                (!verdicts::has_classes(column) && is_time(column, verdicts)).then(|| time_as_number(option, name)),
            );
            constant.extend(verdicts.iter().all(|own| own.to_bits() == verdicts[0].to_bits()).then_some(name));
        }
    }
    notices.extend((!constant.is_empty()).then(|| constant_judges(&constant)));
    Ok(judges)
}

/// The positions, in ascending order, of the rows to leave out because their vector is invalid. If vectors have
/// several widths, the commonest one is valid.
fn invalid_positions(columns: &mut JobColumns<'_>, notices: &mut Vec<Notice>) -> Result<Vec<u64>> {
    let JobColumns { pool, options, features, .. } = columns;
    if options.invalid != Invalid::Skip {
        return Ok(Vec::new());
    }
    pool.progress.stage("Checking vectors", Some(pool.rows()));
    let (mut invalid, guessed) = (Features::invalid(pool, features)?, features.signature());
    for (column, width) in features.columns.iter_mut().filter(|own| own.1.is_some() && !invalid.is_empty()) {
        let widths = Widths::count(pool, column)?;
        *width = widths.commonest(pool, column).ok().or(*width);
        notices.extend(width.and_then(|kept| widths.about_skipping(column, kept)));
    }
    if features.signature() != guessed {
        invalid = Features::invalid(pool, features)?;
    }
    let error = Error::input("no row has a valid vector", "Run without [[invalid skip]] to see the first invalid row.");
    if invalid.len() as u64 == pool.rows() { Err(pool.name_source(error)) } else { Ok(invalid) }
}

/// Thins the pool, less the rows at the `invalid` positions. Also returns the source of the oversampling score, if any,
/// and [`SampledRows::ids_hash`].
pub(super) fn thin(
    pool: &Pool,
    ids: Ids<'_>,
    design: DesignColumns<'_>,
    invalid: &[u64],
    thinning: &Thinning,
    previous: Option<&Selection>,
    notices: &mut Vec<Notice>,
) -> Result<(Frame, Option<ScoreSource>, Option<i64>)> {
    pool.progress.stage("Reading ids", Some(pool.rows()));
    let (hashes, is_plain) = (read_hashes(pool, ids)?, design.all().is_empty());
    limits::check("[[graph_rows]]", thinning.rows.min(hashes.len()), 1, limits::GRAPH_ROWS)?;
    if !is_plain {
        pool.progress.stage("Reading scores and sizes", Some(2 * pool.rows()));
    }
    let (sums, earlier_scores) = design.totals(pool, invalid, &hashes, &thinning.required)?;
    let today = |hash: i64| earlier_scores.get(&hash).copied();
    let source =
        design.score.map(|column| scores::source(previous, &column.name, (ScoreRole::Oversample, false), today));
    let highest = sums.highest_score;
    let kind = if sums.has_negative_score { ScoreKind::Amount } else { ScoreKind::of_highest(highest) };
    notices.extend(design.score.and_then(|column| {
        match sums.has_negative_score {
            true => (highest <= MAX_LOGIT).then(|| score_may_be_logits(&column.name)),
            false => (kind == ScoreKind::Amount && highest <= MAX_PERCENTAGE)
                .then(|| notice::score_may_be_percentage(&column.name, highest)),
        }
    }));
    let totals = Totals {
        groups: sums.sizes.iter().map(|(name, &size)| Group { name: name.clone(), size, threshold: None }).collect(),
        score: design.score.map(|_| ScoreScale::new(sums.score_sum / sums.sizes.values().sum::<f64>(), kind)),
        score_saw_labels: source.as_ref().is_some_and(|source| source.labels_seen > 0),
    };
    let mut builder = FrameBuilder::new(thinning, totals, sums.least_size);
    design.offer_rows(pool, invalid, &hashes, &sums, &mut builder)?;
    // An id that is combined twice cancels out.
    let own =
        hashes.iter().chain(invalid.iter().map(|&position| &hashes[position as usize])).fold(0, |all, hash| all ^ hash);
    let ids_hash =
        pool.totals.as_ref().filter(|_| pool.first_phase_sizes.is_none()).map_or(Some(own), |totals| totals.ids_hash);
    refuse_repeated_ids(pool, ids, hashes)?;
    let frame = builder.finish(previous.map(|previous| &previous.sample.design), pool.valid_rows(invalid), is_plain);
    notices.extend(times_as_amounts(design, &frame));
    Ok((frame, source, ids_hash))
}

/// A notice for the score column, and for the size column, if it looks like a timestamp.
fn times_as_amounts(design: DesignColumns<'_>, frame: &Frame) -> impl Iterator<Item = Notice> {
    let check = |option: &str, column: Option<&Column>, value: fn(&RowValues) -> f64| {
        let column = column.filter(|column| is_time(column, &Vec::from_iter(frame.values.iter().map(value))))?;
        Some(time_as_number(option, &column.name))
    };
    check("oversample", design.score, |row| row.score).into_iter().chain(check("size", design.size, |row| row.size))
}
