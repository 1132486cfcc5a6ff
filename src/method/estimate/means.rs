//! Means, shares and totals, of the pool or of a group: their estimates and their influence values.

use faer::Mat;

use super::interval::{Evidence, Interval, Scale};
use super::values::Values;
use super::variance::{CLASSES_AT_ONCE, Errors, Estimator};
use crate::method::math::dot;

/// A part of the pool with no chance of being drawn is taken to differ by this many standard deviations.
const UNCOVERED_SHIFT: f64 = 0.5;

/// The rows that a mean is about. A mask has an entry for each respondent.
#[derive(Clone, Copy)]
pub(crate) enum Domain<'a> {
    Pool,
    Group(&'a [bool]),
    /// The whole pool, with the labels outside this group taken as 0. That mean gives the group's total.
    Counting(&'a [bool]),
}

impl Domain<'_> {
    /// 1 if the row's label counts, and otherwise 0.
    fn inside(self, row: usize) -> f64 {
        match self {
            Self::Pool => 1.0,
            Self::Group(mask) | Self::Counting(mask) => f64::from(mask[row]),
        }
    }

    /// 1 if the row is in the mean's denominator, and otherwise 0.
    fn averaged(self, row: usize) -> f64 {
        if let Self::Group(mask) = self { f64::from(mask[row]) } else { 1.0 }
    }

    fn sum(self, values: &[f64]) -> f64 {
        values.iter().enumerate().map(|(row, value)| value * self.inside(row)).sum()
    }
}

impl Estimator {
    /// The mean of each column of labels.
    pub(crate) fn means(&self, values: &Values, domain: Domain<'_>, level: f64) -> Vec<Interval> {
        let width = values.width();
        let scale = if values.are_shares() { Scale::Share { classes: width } } else { Scale::Number };
        let step = width.div_ceil(width.div_ceil(CLASSES_AT_ONCE).max(1)).max(1);
        let some = |first| self.means_of(&values.matrix(first..width.min(first + step)), scale, domain, level);
        (0..width).step_by(step).flat_map(some).collect()
    }

    /// Labels that other groups lack must not unsettle this one. Their rows keep the weights that they were drawn
    /// with, scaled to the same sum for means, and to the same sum of squares for errors.
    fn weights_for(&self, domain: Domain<'_>) -> [Vec<f64>; 2] {
        let outside = |of: &[f64]| of.iter().enumerate().map(|(row, x)| x * (1.0 - domain.inside(row))).sum::<f64>();
        let gain = outside(&self.adjusted.weights) / outside(&self.base).max(f64::MIN_POSITIVE);
        [gain, gain.sqrt()].map(|gain| {
            let weight =
                |row| if domain.inside(row) > 0.0 { self.adjusted.weights[row] } else { gain * self.base[row] };
            (0..self.base.len()).map(weight).collect()
        })
    }

    /// The error from parts of the pool that no labelled row stands for, in standard deviations of the label.
    fn unseen(&self, domain: Domain<'_>, share: f64) -> f64 {
        // Missing rows that were certain fall to the groups as the weight that they left does.
        let squares = &self.adjusted.squares;
        let missing =
            self.missing_for_certain * domain.sum(squares) / squares.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        let unrepresented = domain.sum(&self.adjusted.unrepresented);
        (self.uncovered * UNCOVERED_SHIFT).hypot(unrepresented.hypot(missing.sqrt()) / share)
    }

    /// The mean of each column, which has a value for each respondent.
    fn means_of(&self, columns: &Mat<f64>, scale: Scale, domain: Domain<'_>, level: f64) -> Vec<Interval> {
        let (rows, [weights, error_weights]) = (self.base.len(), self.weights_for(domain));
        let is_group = matches!(domain, Domain::Group(_));
        let share = if is_group { domain.sum(&weights) } else { 1.0 };
        let averaging: Vec<f64> = (0..rows).map(|row| weights[row] * domain.averaged(row) / share).collect();
        let counting: Vec<f64> = (0..rows).map(|row| averaging[row] * domain.inside(row)).collect();
        let by_chance = self.left_to_chance(if is_group || self.is_unequal { &counting } else { &error_weights });

        let labels = Mat::from_fn(rows, columns.ncols(), |row, column| columns[(row, column)] * domain.inside(row));
        let means: Vec<f64> = (0..labels.ncols()).map(|column| dot(&averaging, labels.col_as_slice(column))).collect();
        // A group's mean is a ratio, and errs as the pool's mean of these does.
        let influence = Mat::from_fn(rows, labels.ncols(), |row, column| {
            domain.averaged(row) * (labels[(row, column)] - means[column]) / share
        });
        let errors = self.errors(&influence, &weights, &error_weights);
        let unseen = self.unseen(domain, share);
        let interval = |(column, Errors { of_rows, of_shift }): (usize, Errors)| {
            let (everywhere, labels) = (columns.col_as_slice(column), labels.col_as_slice(column));
            let overall = dot(&weights, everywhere);
            let pooled = weights.iter().zip(everywhere).map(|(weight, label)| weight * (label - overall).powi(2));
            Evidence {
                estimate: means[column],
                scale,
                weights: &averaging,
                labels,
                by_chance: &by_chance,
                pooled: if is_group { pooled.sum() } else { 0.0 },
                random_variance: self.respondents.random_variance(&averaging, labels, means[column]),
                scored: self.respondents.scored(&of_rows, everywhere, &counting, scale),
                errors: of_rows,
                unseen,
                shift: dot(&self.calibration_step, influence.col_as_slice(column)),
                shift_error: of_shift,
            }
            .interval(level)
        };
        errors.into_iter().enumerate().map(interval).collect()
    }
}
