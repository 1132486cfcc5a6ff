//! The nonresponse adjustment, which moves the weight of selected rows that have no label to the *respondents*, the
//! rows that have one.
//!
//! With the new weights, a weighted sum of the labels equals the sum with each missing label replaced by its prediction
//! from a regression, corrected by the regression's mean leave-one-out residual. The estimator is therefore doubly
//! robust: it is about unbiased if the regression is right, or if labels are missing completely at random.
//!
//! A *cohort* is the rows that joined the population between the same two rounds of sampling. A *region* is a set of
//! nearby respondents that is small enough for one regression.

use std::collections::BTreeMap;

use faer::Mat;

use super::regression::{Covariates, Regression};
use crate::method::graph::neighbours::closest;
use crate::method::math::{Panels, dot, generator, mean};

/// In the energy distance, each missing row is paired with at most this many others, so that the time is linear in
/// their number.
const MAX_PAIRINGS: usize = 256;
/// Rows that are missing at random also leave some energy distance, and the amount varies. Only the excess over this
/// multiple of the expected amount counts as evidence that they differ from the respondents.
const CHANCE_MARGIN: f64 = 2.0;

/// The minimum number of labels from which a regression is trusted to say anything about the variance.
pub(super) const MIN_ROWS_TO_FIT: usize = 8;

/// The critical value of the rank-sum test. With 32 coordinates, chance exceeds it on any of them in about one sample
/// in 500.
const SIGNIFICANT_Z: f64 = 4.0;

/// A stratum's own respondents represent all of its missing rows once they are this many. With fewer, they represent a
/// proportional part, and the other strata's respondents represent the rest. From about this many labels on, the noise in
/// their mean is well below the shift that is assumed between strata.
const SELF_SUFFICIENT_RESPONDENTS: f64 = 12.0;
/// However few a stratum's respondents are, each may represent this many missing rows. So a small stratum that lacks a
/// label or two does not borrow.
const MISSING_ROWS_PER_RESPONDENT: f64 = 3.0;

/// A row's group, if figures are wanted by group, and the categories within which its weight should stay, the most
/// important first. Weight never moves between groups. If no respondent shares all the categories, the last is given up,
/// and so on. The last category is the stratum, which is also given up in part if it has very few respondents.
pub(super) type AdjustmentCell = (Option<u32>, [u32; 3]);

/// The result of the adjustment. Each vector of numbers has an entry for each respondent. A quantity that describes the
/// missing rows is divided among the respondents that replace them, so that it can be summed over any group.
#[derive(Default)]
pub(super) struct Adjustment {
    /// The adjusted weights.
    pub(super) weights: Vec<f64>,
    /// The sum of the squared weights of the missing rows.
    pub(super) squares: Vec<f64>,
    /// The error from missing rows that are unlike every respondent, in standard deviations of the label.
    pub(super) unrepresented: Vec<f64>,
    /// The total weight that had to leave its cell, because that had too few respondents.
    pub(super) left_its_stratum: f64,
    /// The fraction of each squared weight that is due to the adjustment.
    pub(super) imputed: Vec<f64>,
    /// For each regression that was used: its rows, and the matrix that maps their labels to leave-one-out residuals.
    left_out: Vec<(Vec<u32>, Mat<f64>)>,
}

impl Adjustment {
    /// Adjusts the `weights`. All arguments list the `known` respondents first, and then the missing rows.
    pub(super) fn new(covariates: &Covariates, weights: &[f64], cells: &[AdjustmentCell], known: usize) -> Self {
        let mut respondents = BTreeMap::<_, Vec<u32>>::new();
        let keys = |row: u32| {
            let (group, categories) = &cells[row as usize];
            (0..=categories.len()).rev().map(move |kept| (*group, &categories[..kept]))
        };
        for row in 0..known as u32 {
            keys(row).for_each(|key| respondents.entry(key).or_default().push(row));
        }
        let mut missing = BTreeMap::<_, Vec<u32>>::new();
        for row in (known as u32..cells.len() as u32).filter(|&row| weights[row as usize] > 0.0) {
            missing.entry(&cells[row as usize]).or_default().push(row);
        }
        // For each set of respondents, the missing rows that it represents, and how much of their weight.
        let mut absent = BTreeMap::<_, Vec<(u32, f64)>>::new();
        for rows in missing.into_values() {
            let mut wider = keys(rows[0]);
            let Some(own) = wider.next() else { continue };
            let Some(other) = wider.find(|key| respondents.contains_key(key)) else { continue };
            let kept = own_share(respondents.get(&own).map_or(0, Vec::len), rows.len(), respondents[&other].len());
            for (key, share) in [(own, kept), (other, 1.0 - kept)].into_iter().filter(|part| part.1 > 0.0) {
                absent.entry(key).or_default().extend(rows.iter().map(|&row| (row, share * weights[row as usize])));
            }
        }
        let [squares, imputed, unrepresented] = std::array::from_fn(|_| vec![0.0; known]);
        let mut adjusted =
            Self { weights: weights[..known].to_vec(), squares, imputed, unrepresented, ..Self::default() };
        for (cell, rows) in absent {
            if cell.1.len() < cells[0].1.len() {
                adjusted.left_its_stratum += rows.iter().map(|row| row.1).sum::<f64>();
            }
            let regions = covariates.regions(respondents[&cell].clone());
            for (region, missing) in regions.iter().zip(by_region(covariates, &regions, &rows)) {
                if !missing.is_empty() {
                    adjusted.adjust_for(&Regression::new(covariates, region), missing);
                }
            }
        }
        adjusted
    }

    /// The leave-one-out residuals of each column of values, which has a row for each respondent. Respondents that are
    /// in no regression get 0.
    pub(super) fn residuals(&self, values: &Mat<f64>) -> Mat<f64> {
        let mut residuals = Mat::zeros(values.nrows(), values.ncols());
        for (rows, matrix) in &self.left_out {
            let own = matrix
                * Mat::from_fn(rows.len(), values.ncols(), |index, column| values[(rows[index] as usize, column)]);
            rows.iter().zip(own.row_iter()).for_each(|(&row, own)| residuals.row_mut(row as usize).copy_from(own));
        }
        residuals
    }

    /// Moves the weight of the `missing` rows to the regression's rows. Negative weights are set to 0, and the rest are
    /// rescaled so that the total weight is preserved.
    fn adjust_for(&mut self, regression: &Regression<'_>, missing: Vec<(u32, f64)>) {
        let before: Vec<f64> = regression.rows.iter().map(|&row| self.weights[row as usize]).collect();
        let (known_weight, missing_weight) = (before.iter().sum::<f64>(), missing.iter().map(|row| row.1).sum::<f64>());
        let (squares, between) =
            (missing.iter().map(|row| row.1 * row.1).sum::<f64>(), regression.distances_to(&missing));
        let total = known_weight + missing_weight;
        let odds = if known_weight > 0.0 { missing_weight / known_weight } else { 0.0 };
        let predicted = regression.prediction_weights(missing_weight, &between);
        let correction = regression.residual_weights(&before);
        let after =
            Vec::from_iter((0..before.len()).map(|i| (before[i] + predicted[i] + odds * correction[i]).max(0.0)));
        let sum: f64 = after.iter().sum();
        let share = |part: &f64| if sum > 0.0 { part / sum } else { (before.len() as f64).recip() };
        let shares: Vec<f64> = after.iter().map(share).collect();
        let gained: Vec<f64> = shares.iter().zip(&before).map(|(share, own)| share * total - own).collect();

        // The expected energy distance if the rows are missing at random.
        let chance = squares * (1.0 + odds) * regression.prediction_variance();
        let mean_distance = regression.distances.sum() / before.len().pow(2) as f64;
        let unrepresented = if before.len() >= MIN_ROWS_TO_FIT && mean_distance > 0.0 {
            let excess = energy_distance(regression, &gained, &between, missing) - CHANCE_MARGIN * chance;
            (excess / mean_distance).max(0.0).sqrt().min(missing_weight)
        } else {
            0.0
        };
        let imputed = 1.0 - (dot(&before, &before) + squares) / (dot(&shares, &shares) * total.powi(2));
        self.left_out.push((regression.rows.to_vec(), regression.leave_one_out()));
        for (&row, share) in regression.rows.iter().zip(shares) {
            self.imputed[row as usize] += (1.0 - self.imputed[row as usize]) * imputed.max(0.0);
            self.weights[row as usize] = share * total;
            self.squares[row as usize] += share * squares;
            self.unrepresented[row as usize] += share * unrepresented;
        }
    }
}

/// The share of a stratum's missing weight that goes to its `own` respondents. `all` also counts the respondents of the
/// strata that it could borrow from.
fn own_share(own: usize, missing: usize, all: usize) -> f64 {
    let shares = [SELF_SUFFICIENT_RESPONDENTS, missing as f64 / MISSING_ROWS_PER_RESPONDENT, all as f64];
    shares.into_iter().map(|needed| own as f64 / needed).fold(0.0, f64::max).min(1.0)
}

/// Tests whether the missing rows, which follow the first `known` rows, have higher or lower values than the
/// respondents on any coordinate (the Wilcoxon rank-sum test). Only the rows `with_features` are compared. Returns every
/// row's value of the most significant coordinate, or `None` if none is significant.
pub(super) fn shifted_coordinate(covariates: &Covariates, known: usize, with_features: &[usize]) -> Option<Vec<f64>> {
    let (rows, known) = (with_features.len() as f64, with_features.partition_point(|&row| row < known));
    let tested = |dim: usize| {
        let values: Vec<f64> = covariates.points.rows().map(|row| f64::from(row[dim])).collect();
        let mut sorted = Vec::from_iter(with_features.iter().map(|&row| values[row]));
        sorted.sort_by(f64::total_cmp);
        let rank = |x: &f64| (sorted.partition_point(|y| y < x) + sorted.partition_point(|y| y <= x)) as f64 - rows;
        let ranks: Vec<f64> = with_features.iter().map(|&row| rank(&values[row])).collect();
        let variance = dot(&ranks, &ranks) * known as f64 * (rows - known as f64) / (rows * (rows - 1.0));
        (ranks[known..].iter().sum::<f64>().abs() / variance.sqrt(), values)
    };
    let significant = (0..covariates.points.dims()).map(tested).filter(|(score, _)| *score > SIGNIFICANT_Z);
    significant.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, values)| values)
}

/// Assigns each of the weighted `rows` to the region of its nearest respondent, and returns the rows of each region.
fn by_region(covariates: &Covariates, regions: &[Vec<u32>], rows: &[(u32, f64)]) -> Vec<Vec<(u32, f64)>> {
    let owners: Vec<usize> = regions.iter().enumerate().flat_map(|(index, region)| vec![index; region.len()]).collect();
    let panels = Panels::new(covariates.points.dims(), covariates.points.views(&regions.concat()).into_iter());
    let mut found = vec![Vec::new(); regions.len()];
    let nearest = closest(&covariates.points.views(&Vec::from_iter(rows.iter().map(|row| row.0))), &panels, 1);
    rows.iter().zip(nearest).for_each(|(&row, near)| found[owners[near.row as usize]].push(row));
    found
}

/// The energy distance (Székely and Rizzo, 2013) between the weighted `missing` rows and the respondents, each weighted
/// by what it `gained` from them. `between` is each respondent's weighted sum of distances to the missing rows.
///
/// It is proportional to the variance of the adjustment's error, for a label whose expected squared difference between
/// two rows is proportional to their distance.
fn energy_distance(regression: &Regression<'_>, gained: &[f64], between: &[f64], mut missing: Vec<(u32, f64)>) -> f64 {
    let of_respondent = |(index, weight): (usize, &f64)| weight * dot(regression.distances.col_as_slice(index), gained);
    // The sum over all pairs of missing rows is estimated by pairing each row with the next ones in a random order.
    generator(&[]).shuffle(&mut missing);
    let at_offset = |offset: usize| {
        let pairs = missing.iter().zip(missing[offset..].iter().chain(&missing));
        pairs.map(|(a, b)| a.1 * b.1 * regression.distance(a.0, b.0)).sum::<f64>()
    };
    let among_missing = (missing.len() - 1) as f64 * mean((1..missing.len().min(MAX_PAIRINGS)).map(at_offset));
    2.0 * dot(gained, between) - gained.iter().enumerate().map(of_respondent).sum::<f64>() - among_missing
}
