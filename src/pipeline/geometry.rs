//! From a thinned pool to its points and graph, through the cache. They depend on neither seed nor placement.

use std::sync::Arc;

use bytemuck::{cast_slice, pod_collect_to_vec};

use super::checked::Checked;
use super::options::select::Options;
use super::points::reduce;
use super::thinned::ThinnedPool;
use crate::error::{Error, Result};
use crate::io::cache::CacheEntry;
use crate::method::failure::Cancel;
use crate::method::graph::Adjacency;
use crate::method::graph::eigen::diffusion_coordinates;
use crate::method::kernel::{Geometry, Table};
use crate::method::math::Points;
use crate::method::sampler::Sampler;

impl ThinnedPool<'_> {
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
                    self.pool.text_format(),
                    self.feature_columns.signature(),
                    self.feature_columns.named,
                    self.frame.frame_rows,
                    invalid,
                    dims,
                    metric,
                    detail
                )
            );
            Ok::<_, Error>(CacheEntry::new(folder, &[recipe.as_bytes(), cast_slice(&self.frame.positions)]))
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
            .map(|folder| CacheEntry::new(folder, &[cast_slice(&shape), cast_slice(points.values())]));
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
}
