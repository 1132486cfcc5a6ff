//! The PCA stage and the graph stage on their own, for every row of a pool.

use std::path::Path;

use serde::Serialize;

use super::thinned::{ThinnedPool, resolve};
use crate::error::{Error, Result};
use crate::io::overwrite::{refuse_misleading_name, refuse_overwriting_data};
use crate::io::pool::Pool;
use crate::io::pool::thin::Thinning;
use crate::io::stages;
use crate::io::store::Draft;
use crate::method::math::Points;
use crate::pipeline::checked::Checked;
use crate::pipeline::options::select::Options;
use crate::spelling::spelt;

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
    stages::write_points(&mut draft, (id, &ids), &points, unit)?;
    finish(thinned, draft, points.dims(), None)
}

/// Writes each edge of the neighbour graph once, as `source`, `target` and `weight`, to Parquet.
pub fn write_edges(pool: &Pool, options: &Options, out: impl AsRef<Path>) -> Result<Written> {
    let options = options.checked()?.refuse_unequal("a stage for every row")?;
    let (mut thinned, points, mut draft) = prepare(pool, options, out.as_ref())?;
    let (graph, dims) = (thinned.graph(&points, options)?, points.dims());
    drop(points);
    pool.progress.stage("Writing edges", None);
    let (id, ids) = thinned.ids.fetch(&thinned.frame.positions)?;
    let edges = stages::write_edges(&mut draft, (id, &ids), &graph)?;
    finish(thinned, draft, dims, Some(edges))
}
