//! One region's kernel: its terms, each scaled to a set size, summed.

use faer::Mat;
use rayon::prelude::*;

use super::columns::{Columns, independence};
use super::distance::Distance;
use super::heat::{self, Coarse, Heat};
use super::{Geometry, Pairs, modes, sweep, typical};
use crate::method::graph::Adjacency;
use crate::method::graph::cells::in_runs;
use crate::method::math::{Panels, Points, dot, mean};

/// What each term counts for, once it is scaled to a usual size of 1. Accuracy is flat within a factor of two of these.
const HEAT: f64 = 2.5;
const DISTANCE: f64 = 1.0;
const BELL: f64 = 2.0;
const COLUMNS: f64 = 1.0;
/// A little is enough to balance how [`typical`] the rows are.
const TYPICAL: f32 = 0.1;
/// A prediction counts for about as much as all the other terms together.
const PREDICTION: f64 = 5.5;
/// The summed variance of the standardised coordinates among the smooth functions.
const LINEAR: f64 = 6.0;

/// Columns that go together, as pixels do, gather the rows in clusters, which heat finds. Independent ones spread them
/// evenly, and a sum of one curve for each is then all that a few labels can measure. So up to this much moves from heat
/// to the columns, with the square of their independence.
const HEAT_TO_COLUMNS: f64 = 2.0;

/// A run of near rows, with the runs around it, fits a core's cache. A pass over the graph is then several times faster.
const ROWS_IN_A_RUN: usize = 1024;

/// Rows are numbered within the region.
pub(crate) struct Region {
    /// Each row's number in the pool: those of the frame first, and near rows together.
    pub(crate) rows: Vec<u32>,
    /// How many of them are in the frame.
    pub(crate) frame_rows: usize,
    pub(crate) points: Points,
    pub(crate) graph: Adjacency,
    pub(super) heat: Heat,
    distance: Distance,
    columns: Columns,
    pub(super) modes: Vec<sweep::Row>,
    pub(super) typical: Vec<[f32; 2]>,
    /// Each coordinate's mean, and what its distance from that is multiplied by.
    linear: Vec<(f64, f64)>,
}

impl Region {
    pub(super) fn new(geometry: &Geometry, scores: Option<&[f64]>, rows: &[u32], budget: f64) -> Self {
        let frame_rows = rows.partition_point(|&row| (row as usize) < geometry.frame_rows);
        let rows = [&rows[..frame_rows], &rows[frame_rows..]]
            .map(|rows| in_runs(&geometry.points, rows, ROWS_IN_A_RUN))
            .concat();
        let whole = geometry.finer.as_ref().unwrap_or(&geometry.graph);
        let (points, graph) =
            rayon::join(|| geometry.points.take(&rows).robustly_scaled().partly_whitened(), || whole.subgraph(&rows));
        // With no row of the frame, the region gets no weight, and any centre will do.
        let counted = if frame_rows > 0 { frame_rows } else { rows.len() };
        let cells = heat::cells(&points, &graph);
        let moved = geometry.table.as_ref().map_or(0.0, |table| HEAT_TO_COLUMNS * independence(table, &rows).powi(2));
        let terms = || {
            let pairs = Pairs::new(rows.len());
            let scores = scores.map(|all| rows.iter().map(|&row| all[row as usize] as f32).collect());
            let columns = Columns::of_table(geometry.table.as_ref(), &rows, &pairs, COLUMNS + moved);
            (Distance::new(&points, &pairs, DISTANCE, BELL), columns.with(scores, &pairs, PREDICTION))
        };
        // The coarse graph's eigendecomposition takes one core, so all that can go beside it does.
        let (coarse, (reach, (distance, columns), linear)) = rayon::join(
            || Coarse::new(&cells, &graph),
            || (typical::reach(&points, &graph, counted), terms(), linear(&points, counted, LINEAR)),
        );
        let time = coarse.time(budget);
        let (modes, (heat, balls)) = rayon::join(
            || modes::features(&coarse, &graph, counted, time, budget),
            || Heat::new(&coarse, &graph, counted, time, HEAT - moved),
        );
        let typical = typical::features(reach, &balls, counted);
        Self { rows, frame_rows, points, graph, heat, distance, columns, modes, typical, linear }
    }

    /// The kernel between these rows. Its distance and column terms are not centred, which changes nothing when the rows are
    /// split into parts of equal size.
    pub(crate) fn between(&self, rows: &[u32]) -> Points {
        const STRIP: usize = 16;
        let (balls, columns, views) =
            (self.heat.of(&self.graph, rows), self.columns.take(rows), self.points.views(rows));
        let (panels, distance) = (Panels::new(self.points.dims(), views.iter().copied()), self.distance);
        let typical: [Vec<f32>; 2] =
            [0, 1].map(|at| rows.iter().map(|&row| self.typical[row as usize][at] * TYPICAL.sqrt()).collect());
        let mut kernel = Points::new(rows.len(), vec![0.0; rows.len() * rows.len()]);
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
                    for measure in &typical {
                        let own = measure[row];
                        out.iter_mut().zip(&measure[first..]).for_each(|(out, other)| *out += own * other);
                    }
                },
            );
        });
        kernel
    }

    /// [`Self::between`], centred on these rows themselves, for splits into parts of unequal size.
    pub(crate) fn centred_on_themselves(&self, rows: &[u32]) -> Points {
        let kernel = self.between(rows);
        let means: Vec<f32> = kernel.rows().map(|row| row.iter().sum::<f32>() / rows.len() as f32).collect();
        let overall = means.iter().sum::<f32>() / rows.len() as f32;
        Points::of_entries(rows.len(), rows.len(), |i, j| kernel.at(i, j) - means[i] - means[j] + overall)
    }

    /// The kernel between these rows, centred on the region's frame rows: up to a constant, `wᵀKw` is the
    /// squared discrepancy between the region and the rows at weights `w` that sum to 1.
    /// With `masses`, whose mean is 1, each row of the frame counts by its own.
    pub(crate) fn centred(&self, rows: &[u32], masses: Option<&[f32]>) -> Mat<f64> {
        let (kernel, mut mean_gaps) =
            (self.between(rows), self.distance.mean_gaps(&self.points, self.frame_rows, masses, rows));
        mean_gaps
            .iter_mut()
            .zip(self.columns.mean_gaps(self.frame_rows, masses, rows))
            .for_each(|(gap, more)| *gap += more);
        // The other terms are centred already, but on equal masses.
        if let Some(masses) = masses {
            let typical =
                [0, 1].map(|at| mean(masses.iter().zip(&self.typical).map(|(mass, row)| f64::from(mass * row[at]))));
            let overlaps = self.heat.mean_overlaps(&self.graph, masses, rows);
            for ((gap, &row), overlap) in mean_gaps.iter_mut().zip(rows).zip(overlaps) {
                *gap -= overlap + f64::from(TYPICAL) * dot(&self.typical[row as usize].map(f64::from), &typical);
            }
        }
        // Exact centring would subtract the pool's mean pull, which is costly to know. A constant moves no
        // weight, and subtracting a small one keeps the matrix positive semidefinite.
        let least = mean_gaps.iter().copied().fold(f64::MAX, f64::min) / 2.0;
        Mat::from_fn(rows.len(), rows.len(), |i, j| f64::from(kernel.at(j, i)) + mean_gaps[i] + mean_gaps[j] - least)
    }

    /// Functions with a mean of 0 that the weights should integrate nearly exactly: the slow eigenvectors,
    /// how typical a row is, and the coordinates. One column for each of these rows.
    pub(crate) fn smooth(&self, rows: &[u32], masses: Option<&[f32]>) -> Mat<f64> {
        let of_row = |&row: &u32| {
            let of_graph = self.modes[row as usize].iter().chain(&self.typical[row as usize]).map(|&x| f64::from(x));
            let linear =
                self.points.row(row).iter().zip(&self.linear).map(|(&x, (mean, gain))| (f64::from(x) - mean) * gain);
            of_graph.chain(linear)
        };
        let mut values: Vec<f64> = rows.iter().flat_map(of_row).collect();
        if let Some(masses) = masses {
            let mut centre = vec![0.0; values.len() / rows.len()];
            for (row, &mass) in (0..).zip(masses) {
                centre
                    .iter_mut()
                    .zip(of_row(&row))
                    .for_each(|(sum, x)| *sum += f64::from(mass) * x / masses.len() as f64);
            }
            values.iter_mut().zip(centre.iter().cycle()).for_each(|(x, centre)| *x -= centre);
        }
        faer::MatRef::from_column_major_slice(&values, values.len() / rows.len(), rows.len()).to_owned()
    }
}

/// Each coordinate's mean over the frame rows, and a factor that gives all a summed variance of `weight`.
fn linear(points: &Points, frame_rows: usize, weight: f64) -> Vec<(f64, f64)> {
    // The floor keeps a coordinate that is mostly rounding error from being blown up.
    let moments = points.moments(frame_rows);
    let floor = moments.iter().map(|moment| moment.1).fold(1e-12, f64::max) / 1000.0;
    let total = moments.iter().map(|moment| moment.1 / (moment.1 + floor)).sum::<f64>().max(1.0);
    moments.iter().map(|&(mean, variance)| (mean, (weight / total / (variance + floor)).sqrt())).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::method::failure::Cancel;
    use crate::method::kernel::Table;

    #[test]
    fn centring_matches_the_dense_kernel_on_the_frame() {
        let (points, frame_rows) = (Points::random(330, 9, 1), 300);
        let cells = Points::of_entries(330, 2, |row, column| [points.at(row, 0), (row % 3) as f32][column]);
        let scores: Vec<f64> = (0..330).map(|row| f64::from(points.at(row, 1))).collect();
        let (graph, table) = (
            Adjacency::of_points(&points, 10, &Cancel::default()).unwrap(),
            Some(Table { cells, categories: vec![false, true] }),
        );
        let geometry = Geometry { points, graph, finer: None, table, frame_rows, prediction: None };
        let region = Region::new(&geometry, Some(&scores), &geometry.points.all(), 20.0);

        let (dense, rows) = (region.between(&geometry.points.all()), [3, 77, 150, 299, 320]);
        let uneven: Vec<f32> = (0..frame_rows).map(|row| [0.0, 0.5, 2.5][row % 3]).collect();
        for masses in [None, Some(&uneven[..])] {
            let mass = |row: usize| masses.map_or(1.0, |masses| f64::from(masses[row]));
            let with_all = |row: u32| mean((0..frame_rows).map(|other| mass(other) * f64::from(dense.row(row)[other])));
            let centred = region.centred(&rows, masses);
            let gap = |i: usize, j: usize| {
                centred[(i, j)]
                    - (f64::from(dense.at(rows[i] as usize, rows[j] as usize)) - with_all(rows[i]) - with_all(rows[j]))
            };
            assert!((0..25).all(|at| (gap(at / 5, at % 5) - gap(0, 0)).abs() < 1e-4));
            let smooth = region.smooth(&geometry.points.all()[..frame_rows], masses);
            assert!(
                smooth.row_iter().all(|values| mean((0..frame_rows).map(|row| mass(row) * values[row])).abs() < 1e-4)
            );
        }
    }
}
