//! The PCA stage and the graph stage on their own, for every row of a pool.

use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, RecordBatch, UInt32Array};
use arrow_schema::{DataType, Field, Schema};
use arrow_select::take::take;
use serde::Serialize;

use super::thinned::{ThinnedPool, resolve};
use crate::error::{Error, Result};
use crate::io::overwrite::{refuse_misleading_name, refuse_overwriting_data};
use crate::io::pool::Pool;
use crate::io::pool::thin::Thinning;
use crate::io::pool::vector_array;
use crate::io::store::{Draft, snappy};
use crate::method::math::Points;
use crate::pipeline::options::{Checked, Options};
use crate::spelling::spelt;

/// Rows of the pool in each batch that is written.
const BATCH: usize = 16_384;

/// What [`write_points`] or [`write_edges`] did.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Written {
    /// Rows in the pool.
    pub rows: u64,
    /// Rows left out for an invalid vector.
    pub invalid_rows: u64,
    /// The columns that describe a row.
    pub features: Vec<String>,
    /// Coordinates of a point.
    pub dims: usize,
    /// Edges written.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub edges: Option<usize>,
    /// What the user should know.
    pub notices: Vec<String>,
}

fn prepare<'a>(pool: &'a Pool, options: Checked<'_>, out: &Path) -> Result<(ThinnedPool<'a>, Points, Draft)> {
    if pool.edges.is_some() {
        return Err(Error::input("a supplied graph has no features to reduce", "Give a pool of rows."));
    }
    pool.check_output(out)?;
    refuse_misleading_name(out)?;
    let columns = resolve(pool, options, &[], None)?;
    refuse_overwriting_data(out, Some(columns.0.name()))?;
    let draft = Draft::new(out)?;
    let mut thinned = ThinnedPool::new(pool, columns, options, Thinning::new(usize::MAX), None)?;
    let points = thinned.points(options)?;
    Ok((thinned, points, draft))
}

fn finish(thinned: ThinnedPool<'_>, draft: Draft, dims: usize, edges: Option<usize>) -> Result<Written> {
    thinned.pool.check_unchanged()?;
    thinned.pool.check_not_cancelled()?;
    draft.commit()?;
    let ThinnedPool { frame, invalid_rows, reduced, notices, .. } = thinned;
    Ok(Written {
        rows: frame.pool_rows,
        invalid_rows,
        features: reduced.features,
        dims,
        edges,
        notices: spelt(notices),
    })
}

/// Writes each row's id and its PCA coordinates, as `point`, to Parquet. Rows are in hash order.
pub fn write_points(pool: &Pool, options: &Options, out: impl AsRef<Path>) -> Result<Written> {
    let options = options.checked()?.refuse_unequal("a stage for every row")?;
    let (mut thinned, points, mut draft) = prepare(pool, options, out.as_ref())?;
    pool.progress.stage("Writing points", None);
    let (id, ids) = thinned.ids.fetch(&thinned.frame.positions)?;
    let largest = points.values().iter().fold(1.0, |most, x| x.abs().max(most));
    let mut unit = thinned.reduced.unit;
    if unit < 1e-30 || unit * f64::from(largest) > 1e38 {
        thinned
            .notices
            .push(format!("The points do not fit float32 in the input's units, and are in units of {unit:e}."));
        unit = 1.0;
    }
    let dims = points.dims();
    let schema =
        Arc::new(Schema::new(vec![id, Field::new("point", vector_array(Vec::new(), dims).data_type().clone(), true)]));
    draft.parquet(
        schema.clone(),
        snappy().set_dictionary_enabled(false).set_max_row_group_row_count(Some(8 * BATCH)).build(),
        |writer| {
            points.values().chunks(BATCH * dims).enumerate().try_for_each(|(piece, values)| {
                let scaled = vector_array(values.iter().map(|&x| (f64::from(x) * unit) as f32).collect(), dims);
                writer
                    .write(&RecordBatch::try_new(schema.clone(), vec![ids.slice(piece * BATCH, scaled.len()), scaled])?)
            })
        },
    )?;
    finish(thinned, draft, dims, None)
}

/// Writes each edge of the neighbour graph once, as `source`, `target` and `weight`, to Parquet.
pub fn write_edges(pool: &Pool, options: &Options, out: impl AsRef<Path>) -> Result<Written> {
    let options = options.checked()?.refuse_unequal("a stage for every row")?;
    let (mut thinned, points, mut draft) = prepare(pool, options, out.as_ref())?;
    let (graph, dims) = (thinned.graph(&points, options)?, points.dims());
    drop(points);
    pool.progress.stage("Writing edges", None);
    let (id, ids) = thinned.ids.fetch(&thinned.frame.positions)?;
    let schema = Arc::new(Schema::new(vec![
        id.clone().with_name("source"),
        id.with_name("target"),
        Field::new("weight", DataType::Float64, true),
    ]));
    let batch = |first: usize| {
        let rows = first as u32..(first + BATCH).min(graph.len()) as u32;
        let mut edges: Vec<(u32, u32, f32)> = rows
            .flat_map(|row| graph.edges(row).filter(move |edge| edge.0 > row).map(move |edge| (row, edge.0, edge.1)))
            .collect();
        if graph.len() == 1 {
            // A lone vertex is listed as an edge to itself.
            edges.push((0, 0, 1.0));
        }
        let end =
            |of: fn(&(u32, u32, f32)) -> u32| take(&ids, &UInt32Array::from_iter_values(edges.iter().map(of)), None);
        let weights: ArrayRef = Arc::new(Float64Array::from_iter_values(edges.iter().map(|edge| f64::from(edge.2))));
        RecordBatch::try_new(schema.clone(), vec![end(|edge| edge.0)?, end(|edge| edge.1)?, weights])
    };
    let mut edges = 0;
    draft.parquet(schema.clone(), snappy().set_dictionary_enabled(false).build(), |writer| {
        // One batch is gathered while the one before it is encoded.
        let mut ready = batch(0)?;
        for next in (1..=graph.len().div_ceil(BATCH)).map(|piece| piece * BATCH) {
            edges += ready.num_rows();
            let (written, gathered) = rayon::join(|| writer.write(&ready), || batch(next));
            written?;
            ready = gathered?;
        }
        Ok(())
    })?;
    finish(thinned, draft, dims, Some(edges))
}
