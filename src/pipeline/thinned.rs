//! A pool as a job first reads it: its columns resolved, its rows thinned, and its scores read.

use std::sync::Arc;

use bytemuck::cast_slice;

use super::points::Reduced;
use super::{scores, unequal};
use crate::error::{Error, Result};
use crate::io::cache::digest;
use crate::io::features::Features;
use crate::io::features::choose::FeatureColumns;
use crate::io::features::prediction;
use crate::io::pool::ids::{Ids, texts};
use crate::io::pool::thin::{Thinning, thin};
use crate::io::pool::{Column, Pool};
use crate::io::selection::{Selection, rows};
use crate::method::design::frame::{Auxiliary, Frame};
use crate::method::kernel::Geometry;
use crate::method::math::dot;
use crate::method::prediction::Prediction;
use crate::pipeline::checked::Checked;
use crate::pipeline::options::select::Invalid;
use crate::words::{count, names, quote};

/// A pool with its columns resolved and its rows thinned.
pub(super) struct ThinnedPool<'a> {
    pub(super) pool: &'a Pool,
    pub(super) ids: Ids<'a>,
    pub(super) feature_columns: FeatureColumns<'a>,
    pub(super) frame: Arc<Frame>,
    pub(super) invalid_rows: u64,
    pub(super) prediction: Option<Prediction>,
    /// Scores that are not features, and a hash of the prediction if that is not to be trusted.
    pub(super) score_columns: Vec<String>,
    distrusted: Option<u128>,
    /// The columns that turned out usable, and a point's unit in theirs. Set by `points`.
    pub(super) reduced: Reduced,
    pub(super) notices: Vec<String>,
}

/// The id and feature columns. Cheap, so that a wrong name fails before any scan.
pub(super) fn resolve<'a>(
    pool: &'a Pool,
    options: Checked<'_>,
    labels: &[&str],
    previous: Option<&Selection>,
) -> Result<(Ids<'a>, FeatureColumns<'a>)> {
    let ids = Ids::new(pool, options.id.as_deref())?;
    let ids = previous
        .map_or(ids, |earlier| ids.as_before(earlier.ids(), options.id.is_none() && !earlier.meta.files.is_empty()));
    if rows::NAMES.contains(&ids.name()) {
        let remedy = "Rename it, or name another key with [[id]].";
        return Err(
            pool.name_source(Error::input("a selection has its own column of this name", remedy).in_column(ids.name()))
        );
    }
    if unequal::applies(options, previous) {
        options.check_for_unequal()?;
        unequal::columns(pool, options)?;
    }
    let scores = scores::columns(previous, options);
    let apart: Vec<&str> = scores.iter().map(String::as_str).chain(labels.iter().copied()).collect();
    let feature_columns = FeatureColumns::new(pool, ids, &options.features, &options.exclude, &apart)?;
    feature_columns.copied(pool, ids, options.keep.as_deref().or(Some(&[])))?;
    Ok((ids, feature_columns))
}

/// The score to oversample by is also the prediction, unless another is given.
pub(super) fn prediction_column<'a>(pool: &'a Pool, options: Checked<'_>) -> Result<Option<&'a Column>> {
    let name = options.prediction.as_ref().or(options.oversample.as_ref());
    name.map(|name| prediction::column(pool, name)).transpose()
}

impl<'a> ThinnedPool<'a> {
    pub(super) fn new(
        pool: &'a Pool,
        (ids, feature_columns): (Ids<'a>, FeatureColumns<'a>),
        options: Checked<'_>,
        mut thinning: Thinning,
        previous: Option<&Selection>,
    ) -> Result<Self> {
        let score = prediction_column(pool, options)?;
        let mut notices = [pool.notices.clone(), feature_columns.notices.clone()].concat();
        if ids.column.is_none() {
            notices.push("There is no id column, so ids are made from file and row, and hold only while the files are unchanged. Name a key with [[id]].".into());
        } else if previous.is_some() && ids.column.is_some_and(|id| id.is_range) {
            notices.push("The ids are the rows' positions, so every earlier row must be where it was. Rows may only be added at the end.".into());
        }
        let keys = names(feature_columns.keys.iter().map(|key| &key.name));
        notices.extend(
            (!keys.is_empty()).then(|| {
                format!("What looks like a key is no feature: {keys}. To use it as the id, give it as [[id]].")
            }),
        );
        let mut invalid = Vec::new();
        if options.invalid == Invalid::Skip {
            pool.progress.stage("Checking vectors", Some(pool.rows()));
            invalid = Features::invalid(pool, &feature_columns)?;
            if invalid.len() as u64 == pool.rows() {
                return Err(pool.name_source(Error::input(
                    "no row has a valid vector",
                    "Run without [[invalid skip]] to see the first fault.",
                )));
            }
        }
        let invalid_rows = pool.totals.as_ref().map_or(invalid.len() as u64, |totals| totals.invalid);
        if invalid_rows > 0 {
            notices.push(format!(
                "Skipped {} with an invalid vector. Estimates leave them out.",
                count(invalid_rows as usize, "row")
            ));
        }
        if pool.edges.is_some() {
            thinning = Thinning::new(usize::MAX);
        }
        pool.progress.stage("Reading ids", Some(pool.rows()));
        let frame = Arc::new(match unequal::applies(options, previous) {
            true => unequal::frame((pool, ids, &invalid), &thinning, options, previous, &mut notices)?,
            false => thin(pool, ids, &invalid, &thinning)?,
        });
        let columns = unequal::columns(pool, options)?;
        if let Some(column) = columns.score.filter(|_| frame.auxiliary.as_ref().is_some_and(Auxiliary::has_one_score)) {
            notices.push(format!("{} is the same in every row, so it favours none.", quote(&column.name)));
        }
        let read = |column| {
            pool.progress.stage("Reading predictions", Some(pool.rows()));
            prediction::read(pool, column, columns.size, &frame.positions, &invalid)
        };
        let prediction = score.map(read).transpose()?;
        let (score_columns, reduced) = (scores::columns(previous, options), Reduced::default());
        let mut thinned = Self {
            pool,
            ids,
            feature_columns,
            frame,
            invalid_rows,
            prediction,
            score_columns,
            distrusted: None,
            reduced,
            notices,
        };
        thinned.set_aside_new_scores(columns.score, score, previous);
        Ok(thinned)
    }

    /// Takes a score that may have learnt the earlier labels out of the features and the weights.
    fn set_aside_new_scores(
        &mut self,
        score: Option<&Column>,
        predicted: Option<&Column>,
        previous: Option<&Selection>,
    ) {
        let rescored = self.frame.auxiliary.as_ref().is_some_and(|auxiliary| auxiliary.totals.rescored);
        let mut names: Vec<&String> = score.filter(|_| rescored).map(|column| &column.name).into_iter().collect();
        if let Some((column, prediction)) = predicted.zip(self.prediction.as_ref()) {
            let today = |hash: i64| Some(prediction.values[self.frame.row_of(hash)? as usize]);
            if !scores::is_trusted(previous, &column.name, today) {
                self.distrusted = Some(digest(&[cast_slice(&prediction.values[..self.frame.frame_rows])]));
                self.prediction = None;
                names.push(&column.name);
            }
        }
        names.dedup();
        for name in names {
            self.notices.push(scores::distrusted(name));
            self.feature_columns.columns.retain(|(column, _)| column.name != *name);
            if !self.score_columns.contains(name) {
                self.score_columns.push(name.clone());
            }
        }
    }

    /// Makes the totals that unequal weights are held to those of the frame, whose mean is a backtest's truth.
    pub(super) fn take_frame_for_pool(&mut self) {
        let masses = self.frame.masses();
        let Some(auxiliary) = &mut Arc::make_mut(&mut self.frame).auxiliary else { return };
        auxiliary.totals.groups.iter_mut().for_each(|group| group.size = 0.0);
        auxiliary
            .values
            .iter()
            .zip(&masses)
            .for_each(|(row, mass)| auxiliary.totals.groups[row.group as usize].size += mass);
        if let Some(prediction) = &mut self.prediction {
            prediction.mean = dot(&prediction.values, &masses) / masses.iter().sum::<f64>();
        }
    }

    /// The id of each kept row.
    pub(super) fn id_texts(&self) -> Result<Vec<String>> {
        let (_, column) = self.ids.fetch(&self.frame.positions)?;
        Ok(texts(&column)?.into_iter().flatten().collect())
    }

    /// A hash of all that a selection depends on in the pool, whatever files hold it.
    pub(super) fn fingerprint(&self, geometry: &Geometry) -> String {
        let frame_rows = geometry.frame_rows;
        let scores = geometry.prediction.as_ref().map_or(&[][..], |prediction| &prediction.values[..frame_rows]);
        let sizes = [self.frame.pool_rows, self.invalid_rows];
        let points = &geometry.points.values()[..frame_rows * geometry.points.dims()];
        let mut pieces: Vec<&[u8]> = vec![
            cast_slice(&sizes),
            cast_slice(&self.frame.hashes[..frame_rows]),
            cast_slice(points),
            cast_slice(scores),
        ];
        let distrusted = self.distrusted.map(u128::to_le_bytes);
        pieces.extend(distrusted.as_ref().map(|digest| &digest[..]));
        let auxiliary: Option<Vec<[f64; 3]>> = self.frame.auxiliary.as_ref().map(|auxiliary| {
            auxiliary.values[..frame_rows].iter().map(|row| [row.score, row.size, row.group.into()]).collect()
        });
        pieces.extend(auxiliary.as_deref().map(cast_slice));
        format!("{:032x}", digest(&pieces))
    }
}
