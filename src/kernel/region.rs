//! One region's kernel: the parts, each scaled so that a row's likeness to itself is about 1, summed.

use faer::{Mat, MatRef};
use rayon::prelude::*;

use super::heat::{Coarse, Heat};
use super::{Terrain, knob, modes};
use crate::graph::Adjacency;
use crate::math::dense::{product, widen};
use crate::math::{Panels, Points, mean};

/// Rows are numbered within the region.
pub(crate) struct Region {
    /// Each row's number in the pool, ascending.
    pub(crate) rows: Vec<u32>,
    /// How many of them are in the fair sample.
    pub(crate) fair: usize,
    pub(crate) points: Points,
    pub(crate) graph: Adjacency,
    heat: Heat,
    modes: Vec<modes::Row>,
    /// Standardised predictions.
    scores: Option<Vec<f32>>,
    gains: Gains,
    linear: Mat<f32>,
    centre: Vec<f32>,
}

#[derive(Default)]
struct Gains {
    heat: f32,
    distance: f32,
    score: f32,
    reach: f32,
}

impl Region {
    pub(super) fn new(terrain: &Terrain, scores: Option<&[f64]>, rows: Vec<u32>, budget: f64) -> Self {
        let fair = rows.partition_point(|&row| (row as usize) < terrain.fair);
        let (points, graph) = rayon::join(|| terrain.points.take(&rows).tamed(), || terrain.graph.among(&rows));
        // With no fair row the region gets no weight, and any centre will do.
        let counted = if fair > 0 { fair } else { rows.len() };
        let coarse = Coarse::new(&points, &graph, budget);
        let time = coarse.time(budget);
        let modes = modes::features(&coarse, &graph, counted, time, budget);
        let heat = Heat::new(coarse, &graph, counted, time);
        let scores: Option<Vec<f32>> = scores.map(|all| rows.iter().map(|&row| all[row as usize] as f32).collect());

        let sample: Vec<u32> = (0..rows.len() as u32).step_by(rows.len().div_ceil(1024)).collect();
        let over_pairs = |gap: &dyn Fn(u32, u32) -> f32| {
            mean(sample.iter().flat_map(|&a| sample.iter().step_by(16).map(move |&b| f64::from(gap(a, b)))))
        };
        let gain = |weight: f64, size: f64| if size > 1e-20 { (weight / size) as f32 } else { 0.0 };
        let overlap = mean(
            heat.balls(&graph, &sample).chunks(heat.width()).map(|ball| ball.iter().map(|&x| f64::from(x * x)).sum()),
        );
        let squared =
            |a: u32, b: u32| points.row(a).iter().zip(points.row(b)).map(|(x, y)| (x - y) * (x - y)).sum::<f32>();
        let reach = (over_pairs(&|a, b| squared(a, b).sqrt()) * knob("SOFT", 0.0)).powi(2) as f32;
        let gains = Gains {
            heat: gain(knob("HEAT", 1.0), overlap),
            distance: gain(knob("DISTANCE", 1.0), over_pairs(&|a, b| (squared(a, b) + reach).sqrt() - reach.sqrt())),
            score: scores
                .as_ref()
                .map_or(0.0, |s| gain(knob("SCORE", 2.0), over_pairs(&|a, b| (s[a as usize] - s[b as usize]).abs()))),
            reach,
        };
        let dims = points.dims();
        let centre: Vec<f32> =
            (0..dims).map(|d| mean(points.rows().take(counted).map(|r| f64::from(r[d]))) as f32).collect();
        let data = Mat::from_fn(dims, counted.min(8192), |d, r| f64::from(points.row(r as u32)[d] - centre[d]));
        let (values, axes) =
            crate::math::dense::eigen((&data * data.transpose() * faer::Scale(1.0 / data.ncols() as f64)).as_ref());
        let g: Vec<f64> =
            values.iter().map(|v| (v.max(0.0) + knob("LIN_FLOOR", 0.01) * values[dims - 1] + 1e-30).recip()).collect();
        let total: f64 = g.iter().zip(&values).map(|(g, v)| g * v.max(0.0)).sum::<f64>() + 1e-30;
        let linear =
            Mat::from_fn(dims, dims, |i, j| (axes[(j, i)] * (g[i] * knob("LINEAR", 0.0) / total).sqrt()) as f32);
        Self { rows, fair, points, graph, heat, modes, scores, gains, linear, centre }
    }

    fn smooth(&self, rows: &[u32]) -> Mat<f32> {
        let x = Mat::from_fn(self.points.dims(), rows.len(), |d, r| self.points.row(rows[r])[d] - self.centre[d]);
        &self.linear * x
    }

    /// The kernel between these rows. Its distance terms are not centred, which changes nothing when
    /// the rows are split into parts of equal size.
    pub(crate) fn between(&self, rows: &[u32]) -> Mat<f32> {
        self.sum(
            rows,
            knob("PLACE_MODES", 0.0) as f32,
            knob("PLACE_LINEAR", 1.0) as f32,
            knob("PLACE_HEAT", 1.0) as f32,
        )
    }

    /// [`Self::between`], centred on these rows themselves, for splits into parts of unequal size.
    pub(crate) fn centred_roughly(&self, rows: &[u32]) -> Mat<f32> {
        let kernel = self.between(rows);
        let means: Vec<f32> = (0..rows.len()).map(|at| kernel.col(at).sum() / rows.len() as f32).collect();
        let overall = means.iter().sum::<f32>() / rows.len() as f32;
        Mat::from_fn(rows.len(), rows.len(), |i, j| kernel[(i, j)] - means[i] - means[j] + overall)
    }

    fn sum(&self, rows: &[u32], modes: f32, linear: f32, heat: f32) -> Mat<f32> {
        let (width, root) = (self.heat.width(), (heat * self.gains.heat).sqrt());
        let balls = self.heat.balls(&self.graph, rows);
        let smooth = self.smooth(rows);
        let features = Mat::from_fn(width + modes::COUNT + smooth.nrows(), rows.len(), |i, j| {
            if i < width {
                root * balls[j * width + i]
            } else if i < width + modes::COUNT {
                modes * self.modes[rows[j] as usize][i - width]
            } else {
                linear * smooth[(i - width - modes::COUNT, j)]
            }
        });
        let mut kernel = product(features.transpose(), features.as_ref());
        let views: Vec<&[f32]> = rows.iter().map(|&row| self.points.row(row)).collect();
        let panels = Panels::new(self.points.dims(), views.iter().copied());
        let mut columns: Vec<&mut [f32]> = kernel
            .col_iter_mut()
            .map(|column| column.try_as_col_major_mut().expect("a matrix owns its columns").as_slice_mut())
            .collect();
        let scores: Option<Vec<f32>> =
            self.scores.as_ref().map(|all| rows.iter().map(|&row| all[row as usize]).collect());
        columns.par_chunks_mut(64).zip(views.par_chunks(64)).enumerate().for_each(|(piece, (columns, queries))| {
            panels.squared_distances(
                queries,
                #[inline(always)]
                |query, first, squared| {
                    let out = &mut columns[query][first..first + squared.len()];
                    out.iter_mut()
                        .zip(squared)
                        .for_each(|(out, squared)| *out -= self.gains.distance * (squared + self.gains.reach).sqrt());
                    if let Some(scores) = &scores {
                        let own = scores[piece * 64 + query];
                        out.iter_mut()
                            .zip(&scores[first..])
                            .for_each(|(out, score)| *out -= self.gains.score * (own - score).abs());
                    }
                },
            );
        });
        kernel
    }

    /// The kernel between these rows, centred on the region's fair rows: `wᵀKw` is the squared
    /// discrepancy between the region and the rows at weights `w` that sum to 1.
    pub(crate) fn centred(&self, rows: &[u32]) -> Mat<f64> {
        let pulls = self.pulls(rows);
        // The mean pull is known only roughly. It adds the same to every entry, so it moves no
        // weight; it need only be large enough to keep the matrix positive definite.
        let kernel = widen(self.sum(rows, 0.0, 0.0, 1.0).as_ref());
        let typical = mean(pulls.iter().copied());
        Mat::from_fn(rows.len(), rows.len(), |i, j| kernel[(i, j)] + pulls[i] + pulls[j] - typical)
    }

    /// The slow eigenvectors at these rows, one column each.
    pub(crate) fn modes(&self, rows: &[u32]) -> Mat<f64> {
        let smooth = self.smooth(rows);
        let _: Option<MatRef<'_, f32>> = None;
        Mat::from_fn(modes::COUNT + smooth.nrows(), rows.len(), |i, j| {
            f64::from(if i < modes::COUNT { self.modes[rows[j] as usize][i] } else { smooth[(i - modes::COUNT, j)] })
        })
    }

    /// Each row's distance terms, averaged over the fair rows.
    fn pulls(&self, rows: &[u32]) -> Vec<f64> {
        const PIECE: usize = 4096;
        let (dims, views) = (self.points.dims(), rows.iter().map(|&row| self.points.row(row)).collect::<Vec<_>>());
        let pieces =
            self.points.values()[..self.fair * dims].par_chunks(PIECE * dims).enumerate().map(|(piece, values)| {
                let mut sums = vec![[0.0f32; 16]; rows.len()];
                Panels::new(dims, values.chunks_exact(dims)).squared_distances(
                    &views,
                    #[inline(always)]
                    |query, first, squared| {
                        let mut terms = [0.0; 256];
                        terms.iter_mut().zip(squared).for_each(|(term, squared)| {
                            *term = self.gains.distance * (squared + self.gains.reach).sqrt()
                        });
                        if let Some(scores) = &self.scores {
                            let (own, others) =
                                (scores[rows[query] as usize], &scores[piece * PIECE + first..][..squared.len()]);
                            terms
                                .iter_mut()
                                .zip(others)
                                .for_each(|(term, score)| *term += self.gains.score * (own - score).abs());
                        }
                        for lanes in terms.as_chunks::<16>().0 {
                            sums[query].iter_mut().zip(lanes).for_each(|(sum, term)| *sum += term);
                        }
                    },
                );
                sums.iter().map(|lanes| lanes.iter().copied().map(f64::from).sum()).collect::<Vec<f64>>()
            });
        let pieces: Vec<Vec<f64>> = pieces.collect();
        (0..rows.len()).map(|at| pieces.iter().map(|sums| sums[at]).sum::<f64>() / self.fair.max(1) as f64).collect()
    }
}
