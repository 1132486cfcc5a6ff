//! What the way that rows were drawn means for the error of a weighted mean.
//!
//! A balanced selection has next to no error on whatever part of the label varies smoothly with the
//! features. So its variance is `Σ wᵢ² rᵢ²`, where `rᵢ` is what is left of a label after a kernel
//! regression on the other labelled rows. For any other selection `rᵢ` is the distance from the mean.

use faer::Mat;
use faer::linalg::solvers::DenseSolveCore;
use rayon::prelude::*;

use super::interval::{Evidence, Interval};
use super::values::Values;
use crate::features::prediction::Prediction;
use crate::graph::neighbours::closest;
use crate::math::dense::cholesky;
use crate::math::{Panels, Points, dot, mean};

/// The regression is fitted in regions of at most this many rows.
const REGION: usize = 512;
/// A row without a label gives its weight to this many labelled ones.
const HEIRS: usize = 3;

/// A selection, as far as the error depends on it.
pub(super) struct Drawn<'a> {
    pub(super) weights: &'a [f64],
    pub(super) points: &'a Points,
    pub(super) predictions: Option<&'a [f64]>,
    /// The pool's mean prediction, if the weights do not match it.
    pub(super) missed_prediction: Option<f64>,
    pub(super) cohorts: &'a [u32],
    /// Whether both placement and weights were the default ones.
    pub(super) balanced: bool,
    pub(super) graph_rows: f64,
    pub(super) pool_rows: f64,
    /// The share of the pool that had no chance of being drawn.
    pub(super) uncovered: f64,
}

/// The labelled rows of a selection.
pub(super) struct Labelled {
    weights: Vec<f64>,
    /// For each region, its rows and the matrix that takes labels to leave-one-out residuals.
    residuals: Vec<(Vec<u32>, Mat<f64>)>,
    /// The share of the graph's rows that has no label.
    unlabelled: f64,
    /// Variance from beyond the draw, for each unit of the labels' variance: from thinning, and from
    /// parts of the pool that no labelled row stands for.
    thinning: f64,
    uncovered: f64,
    /// `Σ w²` over the rows whose weight was moved.
    moved: f64,
    /// See [`tilt`].
    tilt: Vec<f64>,
}

impl Labelled {
    /// With `groups`, which has one for each selected row, weight never moves from one group to another.
    pub(super) fn new(drawn: &Drawn<'_>, known: &[usize], missing: &[usize], groups: Option<&[String]>) -> Self {
        let group = |row: usize| groups.map(|groups| &groups[row]);
        let rows: Vec<u32> = known.iter().chain(missing).map(|&row| row as u32).collect();
        let points = coordinates(drawn, &rows);
        let mut weights: Vec<f64> = known.iter().map(|&row| drawn.weights[row]).collect();
        let mut uncovered = drawn.uncovered;
        let mut absent: Vec<_> =
            missing.iter().zip(known.len()..).map(|(&row, at)| ((group(row), drawn.cohorts[row]), at)).collect();
        absent.sort_unstable();
        for same in absent.chunk_by(|a, b| a.0 == b.0) {
            // Weight stays in its cohort if it can, since labels may drift from one cohort to the next.
            let (own, cohort) = same[0].0;
            let mut heirs: Vec<u32> = (0..known.len() as u32).filter(|&at| group(known[at as usize]) == own).collect();
            let in_cohort = |at: &u32| drawn.cohorts[known[*at as usize]] == cohort;
            if heirs.iter().any(in_cohort) {
                heirs.retain(in_cohort);
            } else if heirs.is_empty() {
                continue;
            } else {
                uncovered += same.iter().map(|&(_, at)| drawn.weights[rows[at] as usize]).sum::<f64>();
            }
            let (count, panels) =
                (heirs.len().min(HEIRS), Panels::new(points.dims(), heirs.iter().map(|&at| points.row(at))));
            let queries: Vec<&[f32]> = same.iter().map(|&(_, at)| points.row(at as u32)).collect();
            for (&(_, at), near) in same.iter().zip(closest(&queries, &panels, count).chunks(count)) {
                let claims: Vec<f64> = near.iter().map(|near| (f64::from(near.squared) + 1e-12).recip()).collect();
                let each = drawn.weights[rows[at] as usize] / claims.iter().sum::<f64>();
                near.iter()
                    .zip(claims)
                    .for_each(|(near, claim)| weights[heirs[near.row as usize] as usize] += each * claim);
            }
        }
        let regions = if drawn.balanced && known.len() >= 8 {
            points.regions((0..known.len() as u32).collect(), known.len().div_ceil(REGION))
        } else {
            Vec::new()
        };
        let scores = drawn.predictions.is_some();
        Self {
            tilt: tilt(drawn, known, &weights).unwrap_or_default(),
            weights,
            residuals: regions
                .into_par_iter()
                .map(|rows| (leave_one_out(&points.take(&rows), scores), rows))
                .map(|(matrix, rows)| (rows, matrix))
                .collect(),
            unlabelled: (1.0 - known.len() as f64 / drawn.graph_rows).max(0.0),
            thinning: (1.0 / drawn.graph_rows - 1.0 / drawn.pool_rows).max(0.0),
            uncovered,
            moved: missing.iter().map(|&row| drawn.weights[row].powi(2)).sum(),
        }
    }

    pub(super) fn weights(&self) -> &[f64] {
        &self.weights
    }

    /// The largest share that as many random draws would miss with a chance above `1 − level`.
    pub(super) fn unseen_share(&self, level: f64) -> f64 {
        (1.0 - (1.0 - level).powf(dot(&self.weights, &self.weights)))
            * (self.unlabelled + self.thinning * self.weights.len() as f64).min(1.0)
    }

    /// The mean of each column of labels, over the rows that are `inside` a group or over all.
    pub(super) fn means(&self, values: &Values, inside: Option<&[bool]>, level: f64) -> Vec<Interval> {
        self.intervals(values, inside, None, level)
    }

    /// The same over the whole pool, with the labels outside the group taken as 0.
    pub(super) fn totals(&self, values: &Values, inside: &[bool], level: f64) -> Vec<Interval> {
        self.intervals(values, None, Some(inside), level)
    }

    fn intervals(
        &self,
        values: &Values,
        group: Option<&[bool]>,
        counted: Option<&[bool]>,
        level: f64,
    ) -> Vec<Interval> {
        let within = |set: Option<&[bool]>, row: usize| f64::from(set.is_none_or(|set| set[row]));
        let rows = self.weights.len();
        let share = group.map_or(1.0, |_| (0..rows).map(|row| self.weights[row] * within(group, row)).sum());
        let own: Vec<f64> = (0..rows).map(|row| self.weights[row] * within(group, row) / share).collect();
        let mut intervals = Vec::new();
        for first in (0..values.width()).step_by(64) {
            let labels = values.matrix(first..values.width().min(first + 64));
            let labels = Mat::from_fn(rows, labels.ncols(), |row, column| labels[(row, column)] * within(counted, row));
            let means: Vec<f64> = (0..labels.ncols()).map(|column| dot(&own, labels.col_as_slice(column))).collect();
            // A group's mean is a ratio, and errs as the pool's mean of these does.
            let gaps = Mat::from_fn(rows, labels.ncols(), |row, column| {
                within(group, row) * (labels[(row, column)] - means[column]) / share
            });
            let residuals = self.residuals_of(&gaps);
            for (column, &estimate) in means.iter().enumerate() {
                let all = labels.col_as_slice(column);
                let overall = dot(&self.weights, all);
                let evidence = Evidence {
                    pooled: group.map_or(0.0, |_| {
                        self.weights.iter().zip(all).map(|(weight, label)| weight * (label - overall).powi(2)).sum()
                    }),
                    estimate,
                    is_share: values.are_shares(),
                    weights: &own,
                    labels: all,
                    errors: self
                        .weights
                        .iter()
                        .zip(residuals.col_as_slice(column))
                        .map(|(weight, residual)| weight * residual)
                        .collect(),
                    scale: self.unlabelled * (1.0 + 0.5 * self.moved / dot(&self.weights, &self.weights)),
                    unlabelled: self.unlabelled,
                    thinning: self.thinning / share,
                    uncovered: self.uncovered,
                    shift: self.tilt.iter().zip(gaps.col_as_slice(column)).map(|(tilt, gap)| tilt * gap).sum(),
                    shift_error: (self.tilt.iter().zip(residuals.col_as_slice(column)))
                        .fold(0.0, |length: f64, (tilt, residual)| length.hypot(tilt * residual)),
                };
                intervals.push(evidence.interval(level));
            }
        }
        intervals
    }

    fn residuals_of(&self, gaps: &Mat<f64>) -> Mat<f64> {
        let rows = gaps.nrows() as f64;
        let mut residuals = gaps * faer::Scale((rows / (rows - 1.0).max(1.0)).sqrt());
        for (rows, matrix) in &self.residuals {
            let part = matrix * Mat::from_fn(rows.len(), gaps.ncols(), |at, column| gaps[(rows[at] as usize, column)]);
            rows.iter().enumerate().for_each(|(at, &row)| residuals.row_mut(row as usize).copy_from(part.row(at)));
        }
        residuals
    }
}

/// The change in each weight that would match a missed mean prediction, by a straight line through the scores.
fn tilt(drawn: &Drawn<'_>, known: &[usize], weights: &[f64]) -> Option<Vec<f64>> {
    let (all, mean) = (drawn.predictions?, drawn.missed_prediction?);
    let scores = Prediction { values: known.iter().map(|&row| all[row]).collect(), mean }.standardised();
    let centre = dot(weights, &scores);
    let variance: f64 = weights.iter().zip(&scores).map(|(weight, score)| weight * (score - centre).powi(2)).sum();
    let change = |(weight, score): (&f64, &f64)| weight * (centre - score) * centre / variance;
    (variance > 1e-20).then(|| weights.iter().zip(&scores).map(change).collect())
}

/// The rows' points, with the prediction, if there is one, as a last coordinate that counts as much as all others.
fn coordinates(drawn: &Drawn<'_>, rows: &[u32]) -> Points {
    let points = drawn.points.take(rows).tamed().evened();
    let Some(all) = drawn.predictions else { return points };
    let scores = Prediction {
        values: rows.iter().map(|&row| all[row as usize]).collect(),
        mean: mean(rows.iter().map(|&row| all[row as usize])),
    };
    let values = points
        .rows()
        .zip(scores.standardised())
        .flat_map(|(row, score)| row.iter().copied().chain([score as f32 * 0.7]));
    Points::new(points.dims() + 1, values.collect())
}

/// The matrix that gives each label less its kernel ridge prediction from all the others, scaled so
/// that pure noise keeps its variance.
fn leave_one_out(points: &Points, scored: bool) -> Mat<f64> {
    let (rows, dims) = (points.len(), points.dims() - usize::from(scored));
    let gap = |i: usize, j: usize, range: std::ops::Range<usize>| {
        points.row(i as u32)[range.clone()]
            .iter()
            .zip(&points.row(j as u32)[range])
            .map(|(a, b)| f64::from(a - b).powi(2))
            .sum::<f64>()
            .sqrt()
    };
    let scaled = |range: std::ops::Range<usize>| {
        let gaps = Mat::from_fn(rows, rows, |i, j| gap(i, j, range.clone()));
        let usual = gaps.sum() / (rows * rows) as f64;
        gaps * faer::Scale(if usual > 0.0 { usual.recip() } else { 0.0 })
    };
    let mut gaps = scaled(0..dims);
    if scored {
        gaps += scaled(dims..dims + 1) * faer::Scale(2.0);
    }
    // The large constant makes the kernel positive definite, and leaves the mean free.
    let (constant, ridge) = (100.0 * (1.0 + gaps.norm_max()), 0.03);
    let inverse =
        cholesky(Mat::from_fn(rows, rows, |i, j| constant - gaps[(i, j)] + if i == j { ridge } else { 0.0 })).inverse();
    let lengths: Vec<f64> = inverse.col_iter().map(|column| column.norm_l2()).collect();
    Mat::from_fn(rows, rows, |i, j| inverse[(i, j)] / lengths[i])
}
