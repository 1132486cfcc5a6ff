//! The *kernel* of one region, which is the similarity between two of its rows. It is the weighted sum of the terms
//! that [`super::term`] defines.
//!
//! A *region* is a compact part of the rows (see [`super::kernels`]). Its *frame rows* are those in the random subset
//! of the population from which the sample is drawn, so they represent the population. Its other rows are there only
//! because they were selected earlier or listed by the user. Where a method takes `masses`, they give each frame row a
//! weight in that population, and have a mean of 1. Without them, all frame rows have the same weight.

use std::sync::Arc;

use faer::Mat;
use rayon::prelude::*;

use super::coarse::CoarseGraph;
use super::columns::{GapColumns, independence};
use super::distance::Distance;
use super::geometry::Geometry;
use super::heat::{self, Heat};
use super::term::{BELL_WEIGHT, Form, TERMS, Term, TermDefinition, VectorSource};
use super::{modes, typical};
use crate::method::graph::Adjacency;
use crate::method::graph::cells::order_by_locality;
use crate::method::math::{Panels, Points};

/// A region's rows are ordered in runs of about this many nearby rows. A run and the runs next to it fit in a core's
/// cache, which makes a pass over the graph several times faster.
const RUN_LENGTH: usize = 1024;
/// Before a coordinate is standardised, this share of the largest variance is added to its own. Otherwise a coordinate
/// that is mostly rounding error would be magnified.
const VARIANCE_FLOOR: f64 = 1e-3;

/// One region's rows and kernel. Its methods take indices within the region, not within the [`Geometry`].
pub(crate) struct Region {
    /// Each row's index in the [`Geometry`]. The frame rows come first, and nearby rows are listed together.
    pub(crate) rows: Vec<u32>,
    /// The number of frame rows.
    pub(crate) frame_rows: usize,
    /// The rows' coordinates, rescaled for this region.
    pub(crate) points: Points,
    pub(crate) graph: Adjacency,
    pub(super) heat: Heat,
    pub(super) columns: GapColumns,
    distance: Distance,
    modes: Points,
    typicality: Points,
    verdicts: Option<Points>,
    /// For each coordinate, the mean and the factor that standardise it.
    scaling: Vec<(f64, f64)>,
    /// How independent the feature columns are, which some terms' weights depend on. It is 0 if the features are a vector.
    independence: f64,
}

impl Region {
    /// Builds the kernel for selecting `budget` of `rows`, which are in ascending order. Each of the `auxiliary`
    /// columns has a value for every row of `geometry`.
    pub(super) fn new(geometry: &Geometry, auxiliary: &[Vec<f64>], rows: &[u32], budget: f64) -> Self {
        let frame_rows = rows.partition_point(|&row| (row as usize) < geometry.frame_rows);
        let order = |rows: &[u32]| order_by_locality(&geometry.points, rows, RUN_LENGTH);
        let rows = [order(&rows[..frame_rows]), order(&rows[frame_rows..])].concat();
        let (table, whole) = (geometry.table.as_ref(), geometry.finer.as_ref().unwrap_or(&geometry.graph));
        let (points, graph) =
            rayon::join(|| geometry.points.take(&rows).robustly_scaled().partly_whitened(), || whole.subgraph(&rows));
        // Features are centred on the frame rows. A region that has none gets no weight, so any centre will do.
        let counted = if frame_rows > 0 { frame_rows } else { rows.len() };
        let independence = table.map_or(0.0, |table| independence(table, &rows));
        let weight = |term: Term| term.definition().weight.value(independence);
        let landings = Arc::new(heat::cells(&points, &graph));
        // Factoring the coarse graph's Laplacian mostly uses one core, so the work that does not need it runs alongside.
        let alongside = || {
            let distance = Distance::new(&points, weight(Term::Distance), BELL_WEIGHT);
            let columns = GapColumns::new(table, auxiliary, &rows, independence);
            (distance, columns, typical::log_radii(&points, &graph, counted), scaling(&points, counted))
        };
        let (coarse, (distance, columns, radii, scaling)) = rayon::join(|| CoarseGraph::new(&landings), alongside);
        let time = coarse.diffusion_time(budget);
        let (modes, heat) = rayon::join(
            || modes::features(&coarse, &landings.cell, &graph, counted, time, budget),
            || Heat::new(&coarse, landings.clone(), counted, time, weight(Term::Heat)),
        );
        let typicality = typical::features(radii, &heat.ball_sizes, counted);
        let verdicts = geometry.verdicts.as_ref().map(|all| {
            let own = all.take(&rows);
            let moments = own.moments(counted);
            Points::of_entries(own.len(), own.dims(), |row, dim| own.at(row, dim) - moments[dim].0 as f32)
        });
        Self {
            rows,
            frame_rows,
            points,
            graph,
            heat,
            columns,
            distance,
            modes,
            typicality,
            verdicts,
            scaling,
            independence,
        }
    }

    /// The features that `source` names, for every row, if the rows have them.
    pub(super) fn vectors(&self, source: VectorSource) -> Option<&Points> {
        match source {
            VectorSource::Coordinates => Some(&self.points),
            VectorSource::Modes => Some(&self.modes),
            VectorSource::Typicality => Some(&self.typicality),
            VectorSource::Verdicts => self.verdicts.as_ref(),
        }
    }

    /// The features of all inner-product terms, as one vector of values for each feature.
    ///
    /// A feature has a mean of 0 over the frame rows, and is multiplied by the square root of its term's `weight`.
    /// Terms of weight 0 are left out. `pick` reduces the features of all rows to those of the rows that are wanted.
    fn features(&self, weight: impl Fn(&TermDefinition) -> f64, pick: impl Fn(&Points) -> Points) -> Vec<Vec<f64>> {
        let mut features = Vec::new();
        for definition in TERMS.iter().filter(|definition| weight(definition) > 0.0) {
            let (Form::InnerProduct(source), root) = (definition.form, weight(definition).sqrt()) else { continue };
            let Some(vectors) = self.vectors(source) else { continue };
            for (at, values) in pick(vectors).transposed().rows().enumerate() {
                // The other sources are centred and scaled when they are computed.
                let (mean, factor) = if source == VectorSource::Coordinates { self.scaling[at] } else { (0.0, 1.0) };
                features.push(values.iter().map(|&x| (f64::from(x) - mean) * factor * root).collect());
            }
        }
        features
    }

    /// [`Self::features`] at the terms' weights in the kernel.
    fn kernel_features(&self, pick: impl Fn(&Points) -> Points) -> Vec<Vec<f64>> {
        self.features(|definition| definition.weight.value(self.independence), pick)
    }

    /// The kernel matrix between `rows`.
    ///
    /// The distance and column terms are not centred. Placement uses this matrix to split candidate rows into parts of
    /// equal size, and centring would add the same amount to every such split.
    ///
    /// A large part of a run is spent here, so those terms and the inner products are added in one
    /// vectorised pass, while a strip of the matrix is in cache.
    pub(crate) fn between(&self, rows: &[u32]) -> Points {
        const STRIP: usize = 16;
        let (balls, columns) = (self.heat.balls(rows), self.columns.take(rows));
        let (views, distance) = (self.points.views(rows), self.distance);
        let panels = Panels::new(self.points.dims(), views.iter().copied());
        let features = self.kernel_features(|all| all.take(rows));
        let features: Vec<Vec<f32>> = features.iter().map(|all| all.iter().map(|&x| x as f32).collect()).collect();
        let mut kernel = Points::zeros(rows.len(), rows.len());
        let strips = kernel.values_mut().par_chunks_mut(STRIP * rows.len()).zip(views.par_chunks(STRIP));
        strips.enumerate().for_each(|(piece, (strip, queries))| {
            balls.overlaps(piece * STRIP, strip);
            panels.squared_distances(
                queries,
                #[inline(always)]
                |query, first, squared| {
                    let (row, out) = (piece * STRIP + query, &mut strip[query * rows.len() + first..][..squared.len()]);
                    out.iter_mut().zip(squared).for_each(|(out, &squared)| *out -= distance.gap(squared));
                    columns.subtract(row, first, out);
                    for feature in &features {
                        let own = feature[row];
                        out.iter_mut().zip(&feature[first..]).for_each(|(out, other)| *out += own * other);
                    }
                },
            );
        });
        kernel
    }

    /// [`Self::between`], centred so that each row and column sums to 0. Ordering the selected rows splits them into
    /// parts of unequal size, and without centring the larger part would attract the rows that are far from all others.
    pub(crate) fn double_centred(&self, rows: &[u32]) -> Points {
        let kernel = self.between(rows);
        let means: Vec<f32> = kernel.rows().map(|row| row.iter().sum::<f32>() / rows.len() as f32).collect();
        let overall = means.iter().sum::<f32>() / rows.len() as f32;
        Points::of_entries(rows.len(), rows.len(), |i, j| kernel.at(i, j) - means[i] - means[j] + overall)
    }

    /// The kernel matrix `K` between `rows`, centred on the frame rows.
    ///
    /// For weights `w` that sum to 1, `wᵀKw` is the squared maximum mean discrepancy (MMD) between the weighted rows
    /// and the region, plus a constant.
    pub(crate) fn centred(&self, rows: &[u32], masses: Option<&[f32]>) -> Mat<f64> {
        let (kernel, count) = (self.between(rows), self.frame_rows);
        let distances = self.distance.summed_gaps(&self.points, count, masses, rows);
        let sums = distances.iter().zip(self.columns.summed_gaps(count, masses, rows));
        // For each row, minus the mean of the kernel between it and the frame rows.
        let mut gaps: Vec<f64> = sums.map(|(distance, columns)| (distance + columns) / count.max(1) as f64).collect();
        // The heat and inner-product terms are already centred, but only for equal masses.
        if let Some(masses) = masses {
            let features = self.kernel_features(|all| all.take(rows));
            let means = self.kernel_features(|all| all.weighted_mean(masses));
            for (at, overlap) in self.heat.mean_overlaps(masses, rows).into_iter().enumerate() {
                gaps[at] -= overlap + features.iter().zip(&means).map(|(own, mean)| own[at] * mean[0]).sum::<f64>();
            }
        }
        // Exact centring would also subtract the mean gap over all pairs of frame rows, which is costly to compute. A
        // constant does not change the best weights, and a small one keeps the matrix positive semidefinite.
        let constant = gaps.iter().copied().fold(f64::MAX, f64::min) / 2.0;
        Mat::from_fn(rows.len(), rows.len(), |i, j| f64::from(kernel.at(j, i)) + gaps[i] + gaps[j] - constant)
    }

    /// The features on which the sample's weights are calibrated: a matrix with a row for each feature and a column for
    /// each of `rows`. Every feature has a mean of 0 over the frame rows, which the weighted sample should nearly
    /// match.
    pub(crate) fn calibration_features(&self, rows: &[u32], masses: Option<&[f32]>) -> Mat<f64> {
        let weight = |definition: &TermDefinition| definition.calibration;
        let features = self.features(weight, |all| all.take(rows));
        let means = masses.map(|masses| self.features(weight, |all| all.weighted_mean(masses)));
        Mat::from_fn(features.len(), rows.len(), |i, j| features[i][j] - means.as_ref().map_or(0.0, |all| all[i][0]))
    }
}

/// For each coordinate, its mean over the frame rows and a factor. The factors give the coordinates equal variances,
/// except for nearly constant ones, and those variances sum to 1.
fn scaling(points: &Points, frame_rows: usize) -> Vec<(f64, f64)> {
    let moments = points.moments(frame_rows);
    let floor = VARIANCE_FLOOR * moments.iter().map(|moment| moment.1).fold(1e-12, f64::max);
    let total = moments.iter().map(|moment| moment.1 / (moment.1 + floor)).sum::<f64>().max(1.0);
    moments.iter().map(|&(mean, variance)| (mean, (total * (variance + floor)).sqrt().recip())).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::method::math::mean;

    #[test]
    fn centring_matches_the_dense_kernel_on_the_frame() {
        let (geometry, frame_rows) = (Geometry::random(330, 300, 9, 1), 300);
        let auxiliary = [1, 2].map(|dim| geometry.points.rows().map(|row| f64::from(row[dim])).collect());
        let region = Region::new(&geometry, &auxiliary, &geometry.points.all(), 20.0);

        let (dense, rows) = (region.between(&geometry.points.all()), [3, 77, 150, 299, 320]);
        let uneven: Vec<f32> = (0..frame_rows).map(|row| [0.0, 0.5, 2.5][row % 3]).collect();
        for masses in [None, Some(&uneven[..])] {
            let mass = |row: usize| masses.map_or(1.0, |masses| f64::from(masses[row]));
            let with_all = |row: u32| mean((0..frame_rows).map(|other| mass(other) * f64::from(dense.row(row)[other])));
            let centred = region.centred(&rows, masses);
            let expected = |a: u32, b: u32| f64::from(dense.row(a)[b as usize]) - with_all(a) - with_all(b);
            let gap = |i: usize, j: usize| centred[(i, j)] - expected(rows[i], rows[j]);
            assert!((0..25).all(|at| (gap(at / 5, at % 5) - gap(0, 0)).abs() < 1e-4));
            let smooth = region.calibration_features(&geometry.points.all()[..frame_rows], masses);
            let means = smooth.row_iter().map(|values| mean((0..frame_rows).map(|row| mass(row) * values[row])));
            means.for_each(|mean| assert!(mean.abs() < 1e-4));
        }
    }
}
