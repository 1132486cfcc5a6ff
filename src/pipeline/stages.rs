//! The commands `reduce` and `graph`, which write the PCA coordinates or the neighbour graph of every row of a *pool*
//! (the table of all records).

use std::path::Path;

use serde::Serialize;

use super::columns::JobColumns;
use super::features::{self, FeatureSummary, RowFeatures};
use super::geometry;
use super::options::select::Options;
use super::sampled::SampledRows;
use crate::error::{Error, Result};
use crate::io::overwrite::{refuse_misleading_name, refuse_overwriting_data};
use crate::io::pool::Pool;
use crate::io::stages;
use crate::io::store::Draft;
use crate::method::design::thinning::Thinning;
use crate::method::math::Points;
use crate::notice::{Notice, select as notice, texts};

/// What [`write_points`] or [`write_edges`] did.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Written {
    /// The number of valid rows in the pool.
    pub rows: u64,
    /// The number of rows that were left out because their vector is invalid.
    pub invalid_rows: u64,
    /// The columns that were used as features.
    pub features: Vec<String>,
    /// The number of coordinates in a point.
    pub dims: usize,
    /// The number of edges that were written.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub edges: Option<usize>,
    /// What the user should know.
    pub notices: Vec<String>,
    /// The same notices, each with its code.
    #[serde(rename = "notice_codes")]
    pub typed_notices: Vec<Notice>,
}

/// Reduces every row of the pool, and lets `write` fill the output. `write` returns the number of edges, if it wrote
/// any.
fn run(
    pool: &Pool,
    options: &Options,
    out: &Path,
    write: impl FnOnce(&SampledRows<'_>, Points, &FeatureSummary, &mut Draft, &mut Vec<Notice>) -> Result<Option<usize>>,
) -> Result<Written> {
    let options = options.checked()?.refuse_unequal("a stage for every row")?;
    options.refuse_join("a stage for every row", "Leave it out.")?;
    pool.check_output(out)?;
    refuse_misleading_name(out)?;
    let columns = JobColumns::new(pool, options, &[], None)?;
    refuse_overwriting_data(out, Some(columns.ids.name()))?;
    let (mut draft, rows) = (Draft::new(out)?, SampledRows::new(columns, &Thinning::to(usize::MAX))?);
    let mut notices = rows.notices.clone();
    let (RowFeatures::Points { points, .. }, summary) = features::read(&rows, false, &mut notices)? else {
        return Err(Error::input("there are no features to reduce", "Give a pool of rows with feature columns."));
    };
    let (dims, edges) = (points.dims(), write(&rows, points, &summary, &mut draft, &mut notices)?);
    pool.check_unchanged()?;
    pool.check_not_cancelled()?;
    draft.commit()?;
    let SampledRows { frame, invalid_rows, .. } = rows;
    Ok(Written {
        rows: frame.pool_rows,
        invalid_rows,
        features: summary.names,
        dims,
        edges,
        notices: texts(&notices),
        typed_notices: notices,
    })
}

/// Writes each row's id and its PCA coordinates, as the column `point`, to Parquet. Rows are ordered by their id's
/// hash.
pub fn write_points(pool: &Pool, options: &Options, out: impl AsRef<Path>) -> Result<Written> {
    run(pool, options, out.as_ref(), |rows, points, summary, draft, notices| {
        pool.progress.stage("Writing points", None);
        let (id, ids) = rows.columns.ids.fetch(&rows.frame.positions)?;
        let largest = points.values().iter().fold(1.0, |largest, x| x.abs().max(largest));
        let fits_f32 = summary.scale >= 1e-30 && summary.scale * f64::from(largest) <= 1e38;
        notices.extend((!fits_f32).then(|| notice::points_rescaled(summary.scale)));
        stages::write_points(draft, (id, &ids), &points, if fits_f32 { summary.scale } else { 1.0 }).map(|()| None)
    })
}

/// Writes each edge of the neighbour graph once, as the columns `source`, `target` and `weight`, to Parquet.
pub fn write_edges(pool: &Pool, options: &Options, out: impl AsRef<Path>) -> Result<Written> {
    run(pool, options, out.as_ref(), |rows, points, _, draft, notices| {
        let graph = geometry::graph(&rows.columns, &points, notices)?;
        drop(points);
        pool.progress.stage("Writing edges", None);
        let (id, ids) = rows.columns.ids.fetch(&rows.frame.positions)?;
        stages::write_edges(draft, (id, &ids), &graph).map(Some)
    })
}
