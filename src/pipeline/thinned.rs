//! The stages that depend on neither seed nor placement: from a pool to the kept rows' points and graph.

use std::sync::Arc;

use bytemuck::{cast_slice, pod_collect_to_vec};

use super::points::{Reduced, reduce};
use super::{scores, unequal};
use crate::error::{Error, Result};
use crate::io::cache::{Entry, digest};
use crate::io::features::Features;
use crate::io::features::choose::FeatureColumns;
use crate::io::features::prediction;
use crate::io::pool::ids::{Ids, texts};
use crate::io::pool::thin::{Thinning, thin};
use crate::io::pool::{Column, Pool};
use crate::io::selection::{Selection, rows};
use crate::method::design::frame::Frame;
use crate::method::failure::Cancel;
use crate::method::graph::Adjacency;
use crate::method::graph::eigen::diffusion_coordinates;
use crate::method::kernel::Geometry;
use crate::method::kernel::Table;
use crate::method::math::{Points, dot};
use crate::method::prediction::Prediction;
use crate::method::sampler::Sampler;
use crate::pipeline::options::{Checked, Invalid, Options};
use crate::words::count;

/// A pool with its columns resolved and its rows thinned.
pub(crate) struct ThinnedPool<'a> {
    pub(super) pool: &'a Pool,
    pub(crate) ids: Ids<'a>,
    pub(super) feature_columns: FeatureColumns<'a>,
    pub(crate) frame: Arc<Frame>,
    pub(super) invalid_rows: u64,
    pub(super) prediction: Option<Prediction>,
    /// Scores that are not features, and a hash of the prediction if that is not to be trusted.
    pub(super) score_columns: Vec<String>,
    distrusted: Option<u128>,
    /// The columns that turned out usable, and a point's unit in theirs. Set by [`Self::points`].
    pub(super) reduced: Reduced,
    pub(crate) notices: Vec<String>,
}

/// The id and feature columns. Cheap, so that a wrong name fails before any scan.
pub(super) fn resolve<'a>(
    pool: &'a Pool,
    options: Checked<'_>,
    label: Option<&str>,
    previous: Option<&Selection>,
) -> Result<(Ids<'a>, FeatureColumns<'a>)> {
    let ids = Ids::new(pool, options.id.as_deref())?;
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
    let apart: Vec<&str> = scores.iter().map(String::as_str).chain(label).collect();
    let feature_columns = FeatureColumns::new(pool, ids, &options.features, &options.exclude, &apart)?;
    feature_columns.copied(pool, ids, options.keep.as_deref().or(Some(&[])))?;
    Ok((ids, feature_columns))
}

impl<'a> ThinnedPool<'a> {
    pub(super) fn new(
        pool: &'a Pool,
        (ids, feature_columns): (Ids<'a>, FeatureColumns<'a>),
        options: Checked<'_>,
        mut thinning: Thinning,
        previous: Option<&Selection>,
    ) -> Result<Self> {
        let score = options
            .prediction
            .as_deref()
            .or(options.oversample.as_deref())
            .map(|name| prediction::column(pool, name))
            .transpose()?;
        let mut notices = [pool.notices.clone(), feature_columns.notices.clone()].concat();
        if ids.column.is_none() {
            notices.push("There is no id column, so ids are made from file and row, and hold only while the files are unchanged. Name a key with [[id]]; a pandas index may need reset_index() first.".into());
        }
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

    /// The kept rows after PCA.
    pub(super) fn points(&mut self, options: Checked<'_>) -> Result<Points> {
        Ok(self.points_with(options, false)?.0)
    }

    /// The points and, if `detail` is wanted and there is any, a table's cells or a vector's finer coordinates.
    fn points_with(&mut self, options: Checked<'_>, detail: bool) -> Result<(Points, Option<Points>)> {
        let entry = options.cache.as_deref().map(|folder| {
            let Options { invalid, dims, metric, .. } = &*options;
            let recipe = format!(
                "{:?}",
                (
                    self.pool.digests()?,
                    self.pool.reading(),
                    self.feature_columns.signature(),
                    self.feature_columns.named,
                    self.frame.frame_rows,
                    invalid,
                    dims,
                    metric,
                    detail
                )
            );
            Ok::<_, Error>(Entry::new(folder, &[recipe.as_bytes(), cast_slice(&self.frame.positions)]))
        });
        let entry = entry.transpose()?;
        let stored = entry.as_ref().and_then(|entry| {
            entry.load(|[about, values]| Some((serde_json::from_slice(about).ok()?, pod_collect_to_vec(values))))
        });
        let values;
        (self.reduced, values) = match stored {
            Some(stored) => {
                self.pool.progress.stage("Taking points from the cache", None);
                stored
            }
            None => {
                let (reduced, values) = reduce(self, options, detail)?;
                self.pool.check_unchanged()?;
                let about = serde_json::to_vec(&reduced).unwrap_or_default();
                self.notices.extend(entry.and_then(|entry| entry.store(&[&about, cast_slice(&values)])));
                (reduced, values)
            }
        };
        self.notices.append(&mut self.reduced.notices);
        let (points, detail) = Points::new(self.reduced.width, values).split(self.reduced.dims);
        if points.len() > 1 && !self.reduced.features.is_empty() && points.rows().all(|point| point == points.row(0)) {
            self.notices.push(
                "The features are the same in every row, so they cannot help. Choose others with [[features]].".into(),
            );
        }
        Ok((points, detail))
    }

    pub(super) fn graph(&mut self, points: &Points, options: Checked<'_>) -> Result<Adjacency> {
        let shape = [points.dims(), options.neighbors];
        let entry = options
            .cache
            .as_deref()
            .map(|folder| Entry::new(folder, &[cast_slice(&shape), cast_slice(points.values())]));
        let parse = |[starts, targets, weights]: [&[u8]; 3]| {
            Adjacency::of_parts(pod_collect_to_vec(starts), pod_collect_to_vec(targets), pod_collect_to_vec(weights))
        };
        if let Some(graph) = entry.as_ref().and_then(|entry| entry.load(parse)) {
            self.pool.progress.stage("Taking the graph from the cache", None);
            return Ok(graph);
        }
        self.pool.progress.stage("Building the graph", None);
        let graph = Adjacency::of_points(points, options.neighbors, &self.cancel())?;
        let (starts, targets, weights) = graph.parts();
        self.notices.extend(
            entry.and_then(|entry| entry.store(&[cast_slice(starts), cast_slice(targets), cast_slice(weights)])),
        );
        Ok(graph)
    }

    fn cancel(&self) -> Cancel {
        let progress = self.pool.progress.clone();
        Cancel::when(move || progress.is_cancelled())
    }

    /// Builds all that drawing and weighing need.
    pub(super) fn sampler(&mut self, options: Checked<'_>) -> Result<Sampler> {
        let geometry = self.geometry(options)?;
        if let Some(auxiliary) = &mut Arc::make_mut(&mut self.frame).auxiliary {
            auxiliary.consult_neighbours(geometry.finer.as_ref().unwrap_or(&geometry.graph), geometry.frame_rows);
        }
        Ok(Sampler::new(self.frame.clone(), geometry, self.cancel()))
    }

    /// Points and graph, whichever of the two the pool came with.
    fn geometry(&mut self, options: Checked<'_>) -> Result<Geometry> {
        let (mut finer, mut table) = (None, None);
        let (points, graph) = match &self.pool.edges {
            None => {
                let (points, detail) = self.points_with(options, true)?;
                if self.reduced.categories.is_empty() {
                    finer = detail.map(|points| self.graph(&points, options)).transpose()?;
                } else {
                    table = detail.map(|cells| Table { cells, categories: self.reduced.categories.clone() });
                }
                let graph = self.graph(&points, options)?;
                (points, graph)
            }
            Some(edges) => {
                self.pool.progress.stage("Finding diffusion coordinates", None);
                let mut rows = vec![0; self.frame.positions.len()];
                self.frame.positions.iter().zip(0..).for_each(|(&position, row)| rows[position as usize] = row);
                let graph = Adjacency::of_edges(
                    rows.len(),
                    edges.iter().map(|&(a, b, weight)| (rows[a as usize], rows[b as usize], weight)).collect(),
                );
                (diffusion_coordinates(&graph, options.dims, &self.cancel())?, graph)
            }
        };
        Ok(Geometry {
            points,
            graph,
            finer,
            table,
            frame_rows: self.frame.frame_rows,
            prediction: self.prediction.take(),
        })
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
