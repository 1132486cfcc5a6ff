//! A linear regression on the columns of several judges (models that gave a verdict on every row), in which the labels
//! decide how far each judge is trusted.
//!
//! It averages many ridge regressions, each weighted by its marginal likelihood (Bayesian model averaging: Hoeting,
//! Madigan, Raftery and Volinsky, 1999). The candidates are: no judge at all, each judge alone, and the judges' *consensus*
//! (their first principal component) with more or less room for each judge to differ from it. So useless judges cost
//! almost nothing, one good judge is found among them, and many similar judges are pooled.

use std::ops::Range;

use faer::Mat;
use faer::linalg::solvers::Solve;
use rayon::prelude::*;

use crate::method::math::dense::cholesky;

/// The variance is measured by cross-validation in this many folds. Each fit then has nearly all the rows.
pub(super) const FOLDS: usize = 10;
/// The prior variances of a standardised column's slope, relative to the variance of the noise. They suit a correlation
/// with the label of about 0.3, 0.7 and 0.95.
const SLOPE_VARIANCES: [f64; 3] = [0.1, 1.0, 10.0];
/// The same for all the judges' departures from the consensus together.
const DEPARTURE_VARIANCES: [f64; 4] = [0.0, 0.1, 1.0, 10.0];
/// The prior probabilities of no judge, of some judge alone, and of the consensus.
const PRIOR_SHARES: [f64; 3] = [0.3, 0.3, 0.4];
/// With fewer rows than this, no judge is trusted.
const MIN_ROWS: f64 = 8.0;

/// One ridge regression: its columns, the prior standard deviation of each one's slope, and its prior probability.
pub(super) struct RidgeCandidate {
    columns: Vec<usize>,
    deviations: Vec<f64>,
    probability: f64,
}

impl RidgeCandidate {
    /// `judges` has each judge's columns. If there are several judges, the column after them all is their consensus.
    pub(super) fn all(judges: &[Range<usize>]) -> Vec<Self> {
        let [none, alone, together] = PRIOR_SHARES;
        let mut all = vec![Self { columns: Vec::new(), deviations: Vec::new(), probability: none }];
        let consensus = judges.last().map_or(0, |last| last.end);
        for variance in SLOPE_VARIANCES {
            let share = (SLOPE_VARIANCES.len() as f64).recip();
            all.extend(judges.iter().map(|own| Self {
                columns: own.clone().collect(),
                deviations: vec![variance.sqrt(); own.len()],
                probability: share * if judges.len() > 1 { alone / judges.len() as f64 } else { alone + together },
            }));
            all.extend(DEPARTURE_VARIANCES.iter().filter(|_| judges.len() > 1).map(|&departures| {
                let others = if departures > 0.0 { consensus } else { 0 };
                let mut deviations = vec![(departures / judges.len() as f64).sqrt(); others];
                deviations.push(variance.sqrt());
                let probability = share * together / DEPARTURE_VARIANCES.len() as f64;
                Self { columns: (0..others).chain([consensus]).collect(), deviations, probability }
            }));
        }
        all
    }

    /// The posterior mean of the slopes, and the logarithm of the posterior probability, up to a constant.
    fn fit(&self, sums: &CrossProducts) -> (Mat<f64>, f64) {
        let (Self { columns, deviations, .. }, size, responses) = (self, self.columns.len(), sums.squares.len());
        if size == 0 {
            return (Mat::zeros(0, responses), self.probability.ln());
        }
        let entry = |i: usize, j: usize| deviations[i] * deviations[j] * sums.gram[(columns[i], columns[j])];
        let factor = cholesky(Mat::from_fn(size, size, |i, j| entry(i, j) + f64::from(i == j)));
        let cross = Mat::from_fn(size, responses, |i, response| deviations[i] * sums.cross[(columns[i], response)]);
        let solved = factor.solve(&cross);
        let half_log_determinant: f64 = factor.L().diagonal().column_vector().iter().map(|value| value.ln()).sum();
        let evidence = |response: usize| {
            let explained = cross.col(response).transpose() * solved.col(response) / sums.squares[response];
            -half_log_determinant - sums.rows / 2.0 * (1.0 - explained).max(f64::EPSILON).ln()
        };
        let each = Vec::from_iter((0..responses).filter(|&response| sums.squares[response] > 0.0).map(evidence));
        // The shares of several classes sum to 1, so one of them adds no evidence.
        let independent = (each.len() as f64 - 1.0).max(1.0) / (each.len() as f64).max(1.0);
        let slopes = Mat::from_fn(size, responses, |i, response| deviations[i] * solved[(i, response)]);
        (slopes, self.probability.ln() + independent * each.iter().sum::<f64>())
    }
}

/// The weighted sums of products that a regression needs: of the columns with each other and with each response, and of
/// each response with itself.
struct CrossProducts {
    gram: Mat<f64>,
    cross: Mat<f64>,
    squares: Vec<f64>,
    /// The effective number of rows.
    rows: f64,
}

impl CrossProducts {
    fn new(columns: &Mat<f64>, responses: &Mat<f64>, masses: &[f64], rows: &[usize]) -> Self {
        let weighted =
            |all: &Mat<f64>| Mat::from_fn(rows.len(), all.ncols(), |i, j| masses[rows[i]].sqrt() * all[(rows[i], j)]);
        let (x, y) = (weighted(columns), weighted(responses));
        let (gram, cross, squares) =
            (x.transpose() * &x, x.transpose() * &y, y.col_iter().map(|own| own.squared_norm_l2()));
        Self { gram, cross, squares: squares.collect(), rows: rows.iter().map(|&row| masses[row]).sum() }
    }

    /// The sums without those of some of the rows. A response that only those rows have is left with rounding error,
    /// which is set to 0.
    fn without(&self, part: &Self) -> Self {
        let rest = |(all, part): (&f64, &f64)| if all - part > 1e-9 * all { all - part } else { 0.0 };
        let squares = self.squares.iter().zip(&part.squares).map(rest).collect();
        Self { gram: &self.gram - &part.gram, cross: &self.cross - &part.cross, squares, rows: self.rows - part.rows }
    }

    /// The slopes of all candidates, averaged by their posterior probabilities.
    fn slopes(&self, candidates: &[RidgeCandidate]) -> Mat<f64> {
        let mut slopes = Mat::zeros(self.cross.nrows(), self.cross.ncols());
        let fits = Vec::from_iter(candidates.iter().filter(|_| self.rows >= MIN_ROWS).map(|own| own.fit(self)));
        let best = fits.iter().map(|fit| fit.1).fold(f64::MIN, f64::max);
        let total: f64 = fits.iter().map(|fit| (fit.1 - best).exp()).sum();
        for (candidate, (own, evidence)) in candidates.iter().zip(&fits) {
            for (&column, own) in candidate.columns.iter().zip(own.row_iter()) {
                let share = (evidence - best).exp() / total;
                slopes.row_mut(column).iter_mut().zip(own.iter()).for_each(|(sum, slope)| *sum += share * slope);
            }
        }
        slopes
    }
}

/// The slopes of some responses, each a matrix with a row for each column and a column for each response.
pub(super) struct JudgeSlopes {
    /// From all rows.
    pub(super) of_all: Mat<f64>,
    /// For each fold, from the rows of the other folds.
    pub(super) without_fold: Vec<Mat<f64>>,
}

impl JudgeSlopes {
    /// Regresses the `responses` on the `columns`, with no intercept. `masses` weigh the rows, and sum to their effective
    /// number. The choice among the candidates is repeated in each fold, so that cross-validation allows for it too.
    pub(super) fn new(
        candidates: &[RidgeCandidate],
        columns: &Mat<f64>,
        responses: &Mat<f64>,
        masses: &[f64],
        folds: &[usize],
    ) -> Self {
        let sums = |holds: &dyn Fn(usize) -> bool| {
            let rows = Vec::from_iter((0..masses.len()).filter(|&row| masses[row] > 0.0 && holds(row)));
            CrossProducts::new(columns, responses, masses, &rows)
        };
        let all = sums(&|_| true);
        let of_fold = |fold: usize| all.without(&sums(&|row| folds[row] == fold)).slopes(candidates);
        Self { of_all: all.slopes(candidates), without_fold: (0..FOLDS).into_par_iter().map(of_fold).collect() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_good_judge_among_useless_ones_gets_its_least_squares_slope() {
        let mut rng = fastrand::Rng::with_seed(1);
        let columns = Mat::from_fn(200, 21, |_, _| 12f64.sqrt() * (rng.f64() - 0.5));
        let response = Mat::from_fn(200, 1, |row, _| 2.0 * columns[(row, 7)] + rng.f64() - 0.5);
        let candidates = RidgeCandidate::all(&Vec::from_iter((0..20).map(|judge| judge..judge + 1)));
        let slopes = JudgeSlopes::new(&candidates, &columns, &response, &[1.0; 200], &[0; 200]).of_all;
        let least_squares = columns.col(7).transpose() * response.col(0) / columns.col(7).squared_norm_l2();
        assert!((slopes[(7, 0)] - least_squares).abs() < 0.005, "{slopes:?}");
        assert!((0..21).all(|column| column == 7 || slopes[(column, 0)].abs() < 1e-3), "{slopes:?}");
    }
}
