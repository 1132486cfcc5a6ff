//! The fourth step of a job on a pool: builds the neighbour graph of the rows that are held in memory, which for a
//! large *pool* (the table of all records) are a subsample. The graph does not depend on the seed, so it is cached if
//! the user gave a cache folder.

use bytemuck::{cast_slice, pod_collect_to_vec};

use super::columns::JobColumns;
use super::features::RowFeatures;
use super::sampled::SampledRows;
use crate::error::Result;
use crate::io::cache::CacheEntry;
use crate::io::pool::Column;
use crate::method::failure::Cancel;
use crate::method::graph::Adjacency;
use crate::method::graph::eigen::diffusion_coordinates;
use crate::method::kernel::{Geometry, TableFeatures};
use crate::method::math::Points;
use crate::method::sampler::Sampler;
use crate::notice::Notice;

/// Builds everything that drawing rows and assigning weights need.
pub(super) fn sampler(rows: &SampledRows<'_>, features: RowFeatures, notices: &mut Vec<Notice>) -> Result<Sampler> {
    let (columns, frame, mut finer, mut table) = (&rows.columns, rows.drawn_from(), None, None);
    // A unit counts in a mean by its size, so the sample is spread over the sizes too.
    let (count, sizes) = (frame.hashes.len(), rows.unit_sizes());
    let with_sizes =
        |points: Points| sizes.as_ref().map(|own| points.with_coordinate(own, frame.len)).unwrap_or(points);
    let features = match (features, &sizes) {
        (RowFeatures::Points { points, detail, categories }, _) => {
            RowFeatures::Points { points: with_sizes(points), detail, categories }
        }
        (RowFeatures::None, Some(sizes)) => {
            let points = Points::of_entries(count, 1, |row, _| sizes[row] as f32);
            RowFeatures::Points { points, detail: None, categories: Vec::new() }
        }
        (features, _) => features,
    };
    let (graph, points) = match features {
        RowFeatures::Points { mut points, detail, categories } => {
            if categories.is_empty() {
                finer = detail.map(|points| graph(columns, &with_sizes(points), notices)).transpose()?;
            } else {
                table = detail.map(|cells| TableFeatures { cells, categories });
                // A judge may be right more often for one value of a column than for another. As one more coordinate, its
                // verdicts are balanced within each value.
                let is_feature = |judge: &&Column| columns.features.columns.iter().any(|own| own.0.name == judge.name);
                let is_missing = columns.has_judges() && !columns.auxiliary.iter().all(is_feature);
                if let Some(verdicts) = rows.components.first.as_ref().filter(|_| is_missing) {
                    points = points.with_coordinate(&verdicts.standardised(), frame.len);
                }
            }
            (graph(columns, &points, notices)?, points)
        }
        RowFeatures::None => (Adjacency::of_edges(count, Vec::new()), Points::new(1, vec![0.0; count])),
        RowFeatures::Graph(graph) => {
            columns.pool.progress.stage("Finding diffusion coordinates", None);
            let points = diffusion_coordinates(&graph, columns.options.dims, &cancel(columns))?;
            (graph, points)
        }
    };
    let (first, verdicts) = (rows.components.first.clone(), rows.components.later.clone());
    let geometry = Geometry { points, graph, finer, table, frame_rows: frame.len, auxiliary: Vec::new(), verdicts };
    Ok(Sampler::new(frame.clone(), geometry, Vec::from_iter(first), cancel(columns)))
}

pub(super) fn graph(columns: &JobColumns<'_>, points: &Points, notices: &mut Vec<Notice>) -> Result<Adjacency> {
    let (JobColumns { pool, options, .. }, shape) = (columns, [points.dims(), columns.options.neighbors]);
    let entry = options
        .cache
        .as_deref()
        .map(|folder| CacheEntry::new(folder, &[cast_slice(&shape), cast_slice(points.values())]));
    let parse = |[starts, targets, weights]: [&[u8]; 3]| {
        Adjacency::of_parts(pod_collect_to_vec(starts), pod_collect_to_vec(targets), pod_collect_to_vec(weights))
    };
    if let Some(graph) = entry.as_ref().and_then(|entry| entry.load(parse)) {
        pool.progress.stage("Taking the graph from the cache", None);
        return Ok(graph);
    }
    pool.progress.stage("Building the graph", None);
    let graph = Adjacency::of_points(points, options.neighbors, &cancel(columns))?;
    let (starts, targets, weights) = graph.parts();
    notices
        .extend(entry.and_then(|entry| entry.store(&[cast_slice(starts), cast_slice(targets), cast_slice(weights)])));
    Ok(graph)
}

fn cancel(columns: &JobColumns<'_>) -> Cancel {
    let progress = columns.pool.progress.clone();
    Cancel::when(move || progress.is_cancelled())
}
