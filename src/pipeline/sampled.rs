//! The second step of a job on a pool: thins the pool to the rows that the graph will be built on, and reads their scores.
//!
//! The *pool* is the whole table. *Thinning* keeps a random subset of it, called the *frame*. A *score* is a column
//! with the output of a model. An *auxiliary* column is one whose mean over the pool the weights should match.

use std::borrow::Cow;
use std::sync::Arc;

use super::columns::{FeatureSource, JobColumns};
use super::options::select::Invalid;
use super::scores;
use super::thinned::{ThinnedPool, thin};
use crate::error::{Error, Result};
use crate::io::features::bookkeeping::is_time;
use crate::io::features::widths::Widths;
use crate::io::features::{Features, verdicts};
use crate::io::selection::meta::{ScoreRole, ScoreSource};
use crate::method::design::frame::Frame;
use crate::method::design::thinning::Thinning;
use crate::method::judge::components::JudgeComponents;
use crate::method::judge::summary::Judge;
use crate::method::math::Points;
use crate::method::place::Placement;
use crate::method::sampler::Rules;
use crate::method::unit::frame::UnitFrame;
use crate::method::weigh::Weights;
use crate::notice::judges::constant_judges;
use crate::notice::pool::time_as_number;
use crate::notice::{Notice, select as notice};

pub(super) struct SampledRows<'a> {
    pub(super) columns: JobColumns<'a>,
    pub(super) frame: Arc<Frame>,
    /// The same rows in their units, if the user named a unit column.
    pub(super) units: Option<UnitFrame>,
    /// How many rows of the pool were left out for an invalid vector.
    pub(super) invalid_rows: u64,
    /// The exclusive or of the hashes of the valid rows' ids, if it is known.
    pub(super) ids_hash: Option<i64>,
    /// Each auxiliary column's values on the frame's rows, if they are older than every label. Only those may shape the
    /// draw and the weights, which they do through their `components`. Those have an entry for each of
    /// [`Self::drawn_from`].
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
        let JobColumns { pool, options, previous, ids, design, .. } = columns;
        let mut notices = columns.notices();
        let invalid = invalid_positions(&mut columns, &mut notices)?;
        let invalid_rows = invalid.len() as u64 + pool.totals.as_ref().map_or(0, |totals| totals.invalid);
        notices.extend((invalid_rows > 0).then(|| notice::invalid_rows_skipped(invalid_rows as usize)));

        // Thinning would cut a given graph into pieces.
        let everything = Thinning::to(usize::MAX);
        let thinning = if matches!(columns.source, FeatureSource::Graph(_)) { &everything } else { thinning };
        let ThinnedPool { frame, units, score, ids_hash } =
            thin(pool, ids, options, &invalid, thinning, previous, &mut notices)?;
        if let Some(column) = design.score.filter(|_| frame.has_constant_score()) {
            notices.push(notice::constant_score(&column.name));
        }

        let (mut scores, mut trusted, mut untrusted) = (Vec::from_iter(score), Vec::new(), Vec::new());
        let judges = read_auxiliary(&columns, &frame, &invalid, &mut notices)?;
        let role = if JudgeComponents::are_the_verdicts(&judges) && units.is_none() && options.learn.is_none() {
            ScoreRole::Prediction
        } else {
            ScoreRole::Judge
        };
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
        let mut components = JudgeComponents::new(&trusted, frame.len);
        if let Some(units) = &units {
            let mean_points = |points: &Points| units.mean_points(&points.take(&units.described_rows()), &[]);
            components = components.map(|column| units.mean_column(column), mean_points);
        }
        Ok(Self { columns, frame, units, invalid_rows, ids_hash, trusted, components, untrusted, scores, notices })
    }

    /// What a round draws from: the segments of the units, or else the rows.
    pub(super) fn drawn_from(&self) -> &Arc<Frame> {
        self.units.as_ref().map_or(&self.frame, |units| &units.segments)
    }

    /// The positions of the rows whose features are read, and how many of the first of them are a random sample.
    pub(super) fn feature_rows(&self) -> (Cow<'_, [u64]>, usize) {
        let Some(rows) = self.units.as_ref().map(UnitFrame::described_rows) else {
            return (Cow::Borrowed(&self.frame.positions), self.frame.len);
        };
        let positions = rows.iter().map(|&row| self.frame.positions[row as usize]).collect();
        (positions, rows.partition_point(|&row| (row as usize) < self.frame.len))
    }

    /// See [`UnitFrame::log_sizes`].
    pub(super) fn unit_sizes(&self) -> Option<Vec<f64>> {
        self.units.as_ref()?.log_sizes()
    }

    /// How to draw rows and assign their weights. With nothing to spread the rows over, they are drawn at random.
    pub(super) fn rules(&self) -> Rules {
        let rules = self.columns.options.rules();
        let has_coordinates = self.components.first.is_some() || self.unit_sizes().is_some();
        match matches!(self.columns.source, FeatureSource::None) && !has_coordinates {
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
