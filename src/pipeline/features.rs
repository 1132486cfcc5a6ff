//! The third step of a job on a pool: reads the features of the rows that are held in memory, and reduces them with
//! PCA.
//!
//! The pool is read twice, first for the rows that PCA is fitted on and then to project all sampled rows. Both sets of
//! rows are scattered over all the files. The result is cached if the user gave a cache folder.
//!
//! The *pool* is the table of all records. The *sampled rows* are not yet the rows to label. They are the *frame*, a
//! random subset of the pool from which those will be drawn, followed by the *extra rows*, which were selected earlier
//! or listed by the user but are not in the frame. A row's *point* is its PCA coordinates.

use bytemuck::{cast_slice, pod_collect_to_vec};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::columns::{FeatureSource, JobColumns};
use super::options::select::{Invalid, Metric, Options};
use super::sampled::SampledRows;
use crate::error::Result;
use crate::io::cache::{CacheEntry, digest};
use crate::io::features::texts::{EmbeddedRows, ModelRecord, TextEmbedder};
use crate::io::features::{Features, Wanted};
use crate::io::model;
use crate::io::pool::Pool;
use crate::method::graph::Adjacency;
use crate::method::math::Points;
use crate::method::reduce::{Pca, sample_rows};
use crate::notice::{Notice, select as notice};

/// Text embeddings spread their variance over many components, and more components find better neighbours. So a second,
/// finer graph is built on `FINER_DIMS` components if the usual ones explain less than `ENOUGH_EXPLAINED` of the
/// variance. It is built only for up to `FINER_ROWS` rows, since with more rows that search would take most of the
/// job's time.
const FINER_DIMS: usize = 128;
const ENOUGH_EXPLAINED: f64 = 0.75;
const FINER_ROWS: usize = 32_768;

/// The features of the sampled rows, in the form that their source gives. With units, each entry is the mean of a segment.
pub(super) enum RowFeatures {
    /// Each row's coordinates after PCA. The optional `detail` has a table's original cells, or else an embedding's
    /// coordinates for the finer graph.
    Points {
        points: Points,
        detail: Option<Points>,
        categories: Vec<bool>,
    },
    Graph(Adjacency),
    None,
}

/// What was learnt about the features while they were read.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct FeatureSummary {
    /// The feature columns that turned out to be usable.
    pub(super) names: Vec<String>,
    /// A hash of the frame's input values, which is the same on every machine.
    pub(super) input_hash: u128,
    /// The model that embedded the text, if there is any.
    #[serde(skip)]
    pub(super) text_model: Option<ModelRecord>,
    /// With the `learn` option, each row's coordinates for the model. They are never averaged over units.
    #[serde(skip)]
    pub(super) inputs: Option<Points>,
    /// A coordinate times this is in the units of the input.
    pub(super) scale: f64,
    /// The number of coordinates in a point, and the number of values in a row: its point, any detail, and any inputs.
    dims: usize,
    input_dims: usize,
    width: usize,
    /// If the detail is a table's cells, which of its columns are categories.
    categories: Vec<bool>,
    notices: Vec<(String, String)>,
}

/// Reads the features. Without `with_detail`, only the points are read.
pub(super) fn read(
    rows: &SampledRows<'_>,
    with_detail: bool,
    notices: &mut Vec<Notice>,
) -> Result<(RowFeatures, FeatureSummary)> {
    match rows.columns.source {
        FeatureSource::Columns => {
            let JobColumns { pool, options, .. } = &rows.columns;
            let open = || model::open(options.text_model.as_deref(), &*pool.progress, notices);
            let model = (!options.text.is_empty()).then(open).transpose()?;
            let (mut summary, values) = reduce_or_load(rows, model.as_deref(), with_detail, notices)?;
            summary.text_model = model.map(|model| model.record().0.clone());
            notices.extend(summary.notices.iter().map(|(code, text)| Notice::new(code.clone(), text.clone())));
            let (values, inputs) = Points::new(summary.width, values).split(summary.width - summary.input_dims);
            let (mut points, mut detail) = values.split(summary.dims);
            summary.inputs = inputs;
            if points.len() > 1 && !summary.names.is_empty() && points.rows().all(|point| point == points.row(0)) {
                notices.push(notice::constant_features());
            }
            if let Some(units) = &rows.units {
                points = units.mean_points(&points, &[]);
                detail = detail.map(|detail| units.mean_points(&detail, &summary.categories));
            }
            Ok((RowFeatures::Points { points, detail, categories: summary.categories.clone() }, summary))
        }
        FeatureSource::None => {
            // The sample is still spread over any model predictions that the weights must match, which then serve as
            // the coordinates.
            let with_points = |points| RowFeatures::Points { points, detail: None, categories: Vec::new() };
            Ok((rows.components.as_points().map_or(RowFeatures::None, with_points), FeatureSummary::default()))
        }
        FeatureSource::Graph(edges) => {
            let mut row_at = vec![0; rows.frame.len];
            rows.frame.positions.iter().zip(0..).for_each(|(&position, row)| row_at[position as usize] = row);
            let edges =
                Vec::from_iter(edges.iter().map(|&(a, b, weight)| (row_at[a as usize], row_at[b as usize], weight)));
            // A sum does not depend on the order of the edges.
            let hash =
                |&(a, b, weight): &(u32, u32, f64)| digest(&[cast_slice(&[a.min(b), a.max(b)]), &weight.to_le_bytes()]);
            let summary =
                FeatureSummary { input_hash: edges.iter().map(hash).fold(0, u128::wrapping_add), ..Default::default() };
            Ok((RowFeatures::Graph(Adjacency::of_edges(row_at.len(), edges)), summary))
        }
    }
}

fn reduce_or_load(
    rows: &SampledRows<'_>,
    model: Option<&dyn TextEmbedder>,
    with_detail: bool,
    notices: &mut Vec<Notice>,
) -> Result<(FeatureSummary, Vec<f32>)> {
    let JobColumns { pool, options, features, .. } = &rows.columns;
    let Some(folder) = &options.cache else { return reduce(rows, model, with_detail) };
    let joined = Pool::joined_digests(features.columns.iter().map(|own| own.0).chain(features.text.iter().copied()))?;
    let settings = (
        options.invalid,
        options.dims,
        options.metric,
        with_detail,
        options.learn.is_some(),
        joined,
        model.map(|own| own.record().1),
    );
    let (positions, random_rows) = rows.feature_rows();
    let recipe = (pool.digests()?, pool.text_format(), features.signature(), features.named, random_rows, settings);
    let entry = CacheEntry::new(folder, &[format!("{recipe:?}").as_bytes(), cast_slice(&positions)]);
    if let Some(stored) =
        entry.load(|[summary, values]| Some((serde_json::from_slice(summary).ok()?, pod_collect_to_vec(values))))
    {
        pool.progress.stage("Taking points from the cache", None);
        return Ok(stored);
    }
    let (summary, values) = reduce(rows, model, with_detail)?;
    notices.extend(entry.store(&[&serde_json::to_vec(&summary).unwrap_or_default(), cast_slice(&values)]));
    Ok((summary, values))
}

/// Each row's point, followed by its detail if `with_detail` is set and the features have any.
fn reduce(
    rows: &SampledRows<'_>,
    model: Option<&dyn TextEmbedder>,
    with_detail: bool,
) -> Result<(FeatureSummary, Vec<f32>)> {
    let (JobColumns { pool, options, features: chosen, .. }, (positions, random_rows)) =
        (&rows.columns, rows.feature_rows());
    let strict = options.invalid == Invalid::Error;
    pool.progress.stage("Fitting PCA", Some(pool.rows()));
    let mut features = Features::fit(pool, chosen, &positions[..random_rows], options.metric == Metric::Cosine)?;
    if let Some(model) = model {
        let text = EmbeddedRows::new(pool, &chosen.text, &positions, model, options.cache.as_deref())?;
        pool.progress.stage("Fitting PCA to the vectors", Some(pool.rows()));
        features = features.with_text(text, &positions[..random_rows])?;
    }
    let (width, fitted) = (features.width(), random_rows.min(sample_rows(features.width())));
    // Rows that PCA was not fitted on project nearer to the centre. So it is fitted on the same share of the extra rows
    // as of the frame.
    let extra = ((positions.len() - random_rows) * fitted / random_rows).min(sample_rows(width));
    let seen = [&positions[..fitted], &positions[random_rows..][..extra]].concat();
    let sees_all = seen.len() == positions.len();
    let hashed = if sees_all { random_rows } else { 0 };
    let (sample, notices, input_hash) =
        features.read(&Wanted::new(&seen), strict && sees_all, width, hashed, <[f64]>::to_vec)?;
    let dims = options.dims.min(width);
    let pca = Pca::fit(&sample, width, dims);

    let categories = if with_detail { features.categories() } else { Vec::new() };
    // A user who asks for fewer components than the default wants a coarse graph.
    let is_coarse = (Options::default().dims..FINER_DIMS).contains(&dims) && pca.explained() < ENOUGH_EXPLAINED;
    let wants_finer = with_detail && categories.is_empty() && is_coarse && random_rows <= FINER_ROWS;
    let finer = wants_finer.then(|| Pca::fit(&sample, width, width.min(FINER_DIMS)));
    let more = if wants_finer { width.min(FINER_DIMS) } else { categories.len() };
    // A table's columns often have long tails, which would decide all distances. The model sees them compressed.
    let compress = |rows: &[f64]| Vec::from_iter(rows.iter().map(|value| value.asinh()));
    let input_dims = if options.learn.is_some() { width.min(FINER_DIMS) } else { 0 };
    let for_model = (input_dims > 0 && finer.is_none()).then(|| match categories.is_empty() {
        true => Pca::fit(&sample, width, input_dims),
        false => Pca::fit(&compress(&sample), width, input_dims),
    });
    let convert = |rows: &[f64]| {
        let points = pca.project(rows);
        let detail = match &finer {
            _ if more + input_dims == 0 => return points,
            Some(finer) => finer.project(rows),
            None => rows.chunks(width).flat_map(|row| features.cells(row).take(more)).collect(),
        };
        let inputs =
            for_model.as_ref().map(|own| if more == 0 { own.project(rows) } else { own.project(&compress(rows)) });
        let parts = [(&points, dims), (&detail, more), (inputs.as_ref().unwrap_or(&detail), input_dims)];
        let mut values = Vec::with_capacity(rows.len() / width * (dims + more + input_dims));
        for row in 0..rows.len() / width {
            parts.iter().for_each(|(part, dims)| values.extend_from_slice(&part[row * dims..][..*dims]));
        }
        values
    };
    let (values, notices, input_hash) = if sees_all {
        (sample.par_chunks(256 * width).flat_map_iter(convert).collect(), notices, input_hash)
    } else {
        drop(sample);
        pool.progress.stage("Projecting", Some(pool.rows()));
        features.read(&Wanted::new(&positions), strict, dims + more + input_dims, random_rows, convert)?
    };
    pool.check_unchanged()?;
    let names = features.columns.iter().chain(&chosen.text).map(|column| column.name.clone()).collect();
    let (scale, notices) = (pca.input_scale().min(f64::MAX), notices.into_iter().map(Notice::into_parts).collect());
    let width = dims + more + input_dims;
    Ok((
        FeatureSummary {
            names,
            input_hash,
            text_model: None,
            inputs: None,
            scale,
            dims,
            input_dims,
            width,
            categories,
            notices,
        },
        values,
    ))
}
