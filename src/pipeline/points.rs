//! From the kept rows' features to their points, and to the detail that the kernel can use beside them.
//!
//! The features are read twice, once for the rows that PCA is fitted on and once to project, because
//! the rows with the lowest hashes lie all over the files.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::thinned::ThinnedPool;
use crate::error::Result;
use crate::io::features::{Features, Wanted};
use crate::method::reduce::{Pca, sample_rows};
use crate::pipeline::checked::Checked;
use crate::pipeline::options::select::{Invalid, Metric, Options};

/// Text embeddings spread their variance over many components, and more of them find better neighbours.
/// Heat flows on a second graph, in `FINER_DIMS` components, when the points hold less than `ENOUGH_EXPLAINED` of the
/// variance and there are at most `FINER_ROWS` rows. With more rows that search would take most of the time.
const FINER_DIMS: usize = 128;
const ENOUGH_EXPLAINED: f64 = 0.75;
const FINER_ROWS: usize = 32_768;

/// How to read the numbers that [`reduce`] gives.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Reduced {
    /// The columns that turned out usable.
    pub(super) features: Vec<String>,
    /// A point's unit, in the features' units.
    pub(super) unit: f64,
    /// Coordinates in a point.
    pub(super) dims: usize,
    /// Numbers in a row: its point, and then any detail.
    pub(super) width: usize,
    /// If the detail is a table's cells, which of its columns are categories.
    pub(super) categories: Vec<bool>,
    pub(super) notices: Vec<String>,
}

/// Each kept row's point and, if `detail` is wanted, a table's cells or an embedding's finer coordinates.
pub(super) fn reduce(thinned: &ThinnedPool<'_>, options: Checked<'_>, detail: bool) -> Result<(Reduced, Vec<f32>)> {
    let ThinnedPool { pool, feature_columns, frame, .. } = thinned;
    let (positions, strict) = (&frame.positions, options.invalid == Invalid::Error);
    pool.progress.stage("Fitting PCA", Some(pool.rows()));
    let features =
        Features::fit(pool, feature_columns, &positions[..frame.frame_rows], options.metric == Metric::Cosine)?;
    let (width, fitted) = (features.width(), frame.frame_rows.min(sample_rows(features.width())));
    // Rows that PCA has not seen project nearer to the centre, so it sees the same share of the required rows.
    let required = ((positions.len() - frame.frame_rows) * fitted / frame.frame_rows).min(sample_rows(width));
    let seen = [&positions[..fitted], &positions[frame.frame_rows..][..required]].concat();
    let whole = seen.len() == positions.len();
    let (sample, notices) = features.read(&Wanted::new(&seen), strict && whole, width, <[f64]>::to_vec)?;
    let dims = options.dims.min(width);
    let pca = Pca::fit(&sample, width, dims);

    let categories = if detail { features.categories() } else { Vec::new() };
    // Fewer components than the default were asked for on purpose.
    let coarse = (Options::default().dims..FINER_DIMS).contains(&dims) && pca.explained() < ENOUGH_EXPLAINED;
    let finer = (detail && categories.is_empty() && coarse && frame.frame_rows <= FINER_ROWS)
        .then(|| Pca::fit(&sample, width, width.min(FINER_DIMS)));
    let more = if finer.is_some() { width.min(FINER_DIMS) } else { categories.len() };
    let convert = |rows: &[f64]| {
        let points = pca.project(rows);
        let detail = match &finer {
            _ if more == 0 => return points,
            Some(finer) => finer.project(rows),
            None => rows.chunks(width).flat_map(|row| features.cells(row)).collect(),
        };
        points
            .chunks(dims)
            .zip(detail.chunks(more))
            .flat_map(|(point, more)| point.iter().chain(more))
            .copied()
            .collect()
    };
    let (values, notices) = if whole {
        (sample.par_chunks(256 * width).flat_map_iter(convert).collect(), notices)
    } else {
        drop(sample);
        pool.progress.stage("Projecting", Some(pool.rows()));
        features.read(&Wanted::new(positions), strict, dims + more, convert)?
    };
    let features = features.columns.iter().map(|column| column.name.clone()).collect();
    Ok((Reduced { features, unit: pca.unit().min(f64::MAX), dims, width: dims + more, categories, notices }, values))
}
