//! The nonresponse adjustment: moves the weight of rows without a label to the labelled rows.
//!
//! The new weights give what a regression predicts for the missing labels, corrected by its mean
//! leave-one-out error. So the estimate is right if the regression is, or if labels are missing by chance.

use std::collections::BTreeMap;

use faer::Mat;

use super::regression::{Covariates, Regression};
use crate::method::graph::neighbours::closest;
use crate::method::math::{Panels, dot, generator, mean};

/// Each missing row is paired with at most this many others, which keeps the energy distance linear in them.
const MOST_PAIRINGS: usize = 256;
/// Only the energy distance beyond this multiple of what chance leaves counts, since chance itself varies.
const CHANCE_MARGIN: f64 = 2.0;

/// With fewer labels than this, a regression says little about the labels.
pub(super) const FEWEST_TO_FIT: usize = 8;

/// Chance exceeds this many standard errors on one of 32 coordinates once in five hundred times.
const SIGNIFICANT: f64 = 4.0;

/// A row's group, if there are groups, and its cohort. Weight stays in its cohort if that has a label,
/// since labels may drift from one cohort to the next. It never leaves its group.
pub(super) type Cell = (Option<u32>, u32);

/// The labelled rows, or respondents, after the move. Each figure that is about other rows is spread over the respondents.
pub(super) struct Adjustment {
    pub(super) weights: Vec<f64>,
    /// `Σ w²` over the rows without a label.
    pub(super) squares: Vec<f64>,
    /// The error from rows that lie apart from all labelled ones, in standard deviations of the label.
    pub(super) unrepresented: Vec<f64>,
    /// The weight that had to leave its cohort.
    pub(super) left_its_stratum: f64,
    /// The share of each squared weight that comes from standing in for them.
    pub(super) imputed: Vec<f64>,
    /// For each regression that was used: its rows, and the matrix that takes labels to leave-one-out residuals.
    left_out: Vec<(Vec<u32>, Mat<f64>)>,
}

impl Adjustment {
    /// The first `known` rows have a label.
    pub(super) fn new(covariates: &Covariates, weights: &[f64], cells: &[Cell], known: usize) -> Self {
        let mut respondents = BTreeMap::<_, Vec<u32>>::new();
        for (row, &(group, cohort)) in (0..).zip(&cells[..known]) {
            [Some(cohort), None]
                .into_iter()
                .for_each(|cohort| respondents.entry((group, cohort)).or_default().push(row));
        }
        let mut absent = BTreeMap::<_, Vec<u32>>::new();
        for (row, &(group, cohort)) in (0..).zip(cells).skip(known).filter(|&(row, _)| weights[row as usize] > 0.0) {
            let cell = [(group, Some(cohort)), (group, None)].into_iter().find(|cell| respondents.contains_key(cell));
            cell.into_iter().for_each(|cell| absent.entry(cell).or_default().push(row));
        }
        let none = vec![0.0; known];
        let mut adjusted = Self {
            weights: weights[..known].to_vec(),
            squares: none.clone(),
            imputed: none.clone(),
            unrepresented: none,
            left_out: Vec::new(),
            left_its_stratum: 0.0,
        };
        for (cell, rows) in absent {
            if cell.1.is_none() {
                adjusted.left_its_stratum += rows.iter().map(|&row| weights[row as usize]).sum::<f64>();
            }
            let regions = covariates.regions(respondents[&cell].clone());
            for (region, rows) in regions.iter().zip(by_region(covariates, &regions, &rows)) {
                let missing: Vec<(u32, f64)> = rows.into_iter().map(|row| (row, weights[row as usize])).collect();
                if !missing.is_empty() {
                    adjusted.adjust_for(&Regression::new(covariates, region), missing);
                }
            }
        }
        adjusted
    }

    /// How far off the regressions are for each value of the rows that stand in. Those of other rows are 0.
    pub(super) fn residuals(&self, values: &Mat<f64>) -> Mat<f64> {
        let mut residuals = Mat::zeros(values.nrows(), values.ncols());
        for (rows, matrix) in &self.left_out {
            let own =
                matrix * Mat::from_fn(rows.len(), values.ncols(), |at, column| values[(rows[at] as usize, column)]);
            rows.iter().zip(own.row_iter()).for_each(|(&row, own)| residuals.row_mut(row as usize).copy_from(own));
        }
        residuals
    }

    fn adjust_for(&mut self, regression: &Regression<'_>, missing: Vec<(u32, f64)>) {
        let before: Vec<f64> = regression.rows.iter().map(|&row| self.weights[row as usize]).collect();
        let (held, lacking) = (before.iter().sum::<f64>(), missing.iter().map(|row| row.1).sum::<f64>());
        let (squares, between) =
            (missing.iter().map(|row| row.1 * row.1).sum::<f64>(), regression.distances_to(&missing));
        let odds = if held > 0.0 { lacking / held } else { 0.0 };
        let parts = before.iter().zip(regression.predicting(lacking, &between)).zip(regression.correcting(&before));
        let after: Vec<f64> =
            parts.map(|((own, predicted), error)| (own + predicted + odds * error).max(0.0)).collect();
        let sum: f64 = after.iter().sum();
        let share = |part: &f64| if sum > 0.0 { part / sum } else { (before.len() as f64).recip() };
        let shares: Vec<f64> = after.iter().map(share).collect();
        let gained: Vec<f64> = shares.iter().zip(&before).map(|(share, own)| share * (held + lacking) - own).collect();

        // Rows that are missing at random leave about this much energy distance between them and the respondents.
        let chance = squares * (1.0 + odds) * regression.prediction_variance();
        let usual = regression.distances.sum() / before.len().pow(2) as f64;
        let unrepresented = if before.len() >= FEWEST_TO_FIT && usual > 0.0 {
            let excess = energy(regression, &gained, &between, missing) - CHANCE_MARGIN * chance;
            (excess / usual).max(0.0).sqrt().min(lacking)
        } else {
            0.0
        };
        let imputed = 1.0 - (dot(&before, &before) + squares) / (dot(&shares, &shares) * (held + lacking).powi(2));
        self.left_out.push((regression.rows.to_vec(), regression.leave_one_out()));
        for (&row, share) in regression.rows.iter().zip(shares) {
            self.imputed[row as usize] = imputed.max(0.0);
            self.weights[row as usize] = share * (held + lacking);
            self.squares[row as usize] += share * squares;
            self.unrepresented[row as usize] += share * unrepresented;
        }
    }
}

/// Every row's value of a coordinate on which the rows past `known` plainly lie to one side, by a rank-sum test.
pub(super) fn shifted_coordinate(covariates: &Covariates, known: usize) -> Option<Vec<f64>> {
    let rows = covariates.points.len() as f64;
    let tested = |dim: usize| {
        let values: Vec<f64> = covariates.points.rows().map(|row| f64::from(row[dim])).collect();
        let mut sorted = values.clone();
        sorted.sort_by(f64::total_cmp);
        let rank = |x: &f64| (sorted.partition_point(|y| y < x) + sorted.partition_point(|y| y <= x)) as f64 - rows;
        let ranks: Vec<f64> = values.iter().map(rank).collect();
        let variance = dot(&ranks, &ranks) * known as f64 * (rows - known as f64) / (rows * (rows - 1.0));
        (ranks[known..].iter().sum::<f64>().abs() / variance.sqrt(), values)
    };
    let plain = (0..covariates.points.dims()).map(tested).filter(|(score, _)| *score > SIGNIFICANT);
    plain.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, values)| values)
}

/// Each of `rows`, in the region of the labelled row that is nearest to it.
fn by_region(covariates: &Covariates, regions: &[Vec<u32>], rows: &[u32]) -> Vec<Vec<u32>> {
    let owners: Vec<usize> = regions.iter().enumerate().flat_map(|(at, region)| vec![at; region.len()]).collect();
    let panels = Panels::new(covariates.points.dims(), covariates.points.views(&regions.concat()).into_iter());
    let mut found = vec![Vec::new(); regions.len()];
    let nearest = closest(&covariates.points.views(rows), &panels, 1);
    rows.iter().zip(nearest).for_each(|(&row, near)| found[owners[near.row as usize]].push(row));
    found
}

/// The energy distance between the missing rows and the weight that the labelled ones `gained` from them.
/// It is the variance of the error, for a label whose squared differences grow in step with distance.
fn energy(regression: &Regression<'_>, gained: &[f64], between: &[f64], mut missing: Vec<(u32, f64)>) -> f64 {
    let of_respondent = |(at, weight): (usize, &f64)| weight * dot(regression.distances.col_as_slice(at), gained);
    // Among very many missing rows, each is paired with the next few in a random order.
    generator(&[]).shuffle(&mut missing);
    let at_offset = |offset: usize| {
        let pairs = missing.iter().zip(missing[offset..].iter().chain(&missing));
        pairs.map(|(a, b)| a.1 * b.1 * regression.distance(a.0, b.0)).sum::<f64>()
    };
    let among_missing = (missing.len() - 1) as f64 * mean((1..missing.len().min(MOST_PAIRINGS)).map(at_offset));
    2.0 * dot(gained, between) - gained.iter().enumerate().map(of_respondent).sum::<f64>() - among_missing
}
