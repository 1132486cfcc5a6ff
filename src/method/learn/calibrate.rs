//! Small regressions that turn scores into predictions: logistic for a probability (Platt scaling), and linear for an amount.

use faer::Mat;
use faer::linalg::solvers::Solve;

use crate::method::math::dense::cholesky;
use crate::method::math::mean;

/// The precision of the normal prior on each standardised slope. It keeps the slopes finite when a score separates the classes.
const SLOPE_PRECISION: f64 = 1.0;
/// The intercept is almost free, but stays finite for a class that no row has.
const INTERCEPT_PRECISION: f64 = 0.01;
/// Newton's method changes no coefficient by more than 1 in a step, and the priors keep the solution within this distance.
const MAX_STEPS: usize = 40;
/// A score counts as at most this many standard deviations beyond those that were fitted, so that no prediction is wild.
const MAX_EXTRAPOLATION: f64 = 1.0;

/// A regressor's mean, the inverse of its standard deviation, and the range of its standardised values.
type RegressorScale = (f64, f64, [f64; 2]);

pub(super) struct CalibrationLine {
    is_logistic: bool,
    scales: Vec<RegressorScale>,
    /// The intercept, followed by the slopes.
    coefficients: Vec<f64>,
    /// Twice the gain in log-likelihood over the mean alone. By chance it is about 1 for each regressor.
    pub(super) evidence: f64,
}

impl CalibrationLine {
    /// The first regressor is a score that should rise with the labels. It is left out if it falls, as a score from
    /// cross-validation does when there is nothing to learn.
    pub(super) fn fit_rising(regressors: &[Vec<f64>], labels: &[f64], is_logistic: bool) -> Self {
        let line = Self::fit(regressors, labels, is_logistic);
        if line.coefficients[1] >= 0.0 {
            return line;
        }
        Self::fit(&[&[vec![0.0; labels.len()]], &regressors[1..]].concat(), labels, is_logistic)
    }

    pub(super) fn fit(regressors: &[Vec<f64>], labels: &[f64], is_logistic: bool) -> Self {
        let scale = |values: &Vec<f64>| {
            let centre = mean(values.iter().copied());
            let deviation = mean(values.iter().map(|value| (value - centre).powi(2))).sqrt();
            let gain = if deviation > 1e-6 { deviation.recip() } else { 0.0 };
            let range = values.iter().map(|value| (value - centre) * gain);
            (centre, gain, range.fold([0.0; 2], |[low, high]: [f64; 2], own| [low.min(own), high.max(own)]))
        };
        let (scales, width) = (Vec::from_iter(regressors.iter().map(scale)), regressors.len() + 1);
        let design = Mat::from_fn(labels.len(), width, |row, at| match at.checked_sub(1) {
            Some(at) => (regressors[at][row] - scales[at].0) * scales[at].1,
            None => 1.0,
        });
        let mut line = Self { is_logistic, scales, coefficients: vec![0.0; width], evidence: 0.0 };
        let fitted = |line: &Self| {
            let sum = |row| line.coefficients.iter().enumerate().map(|(at, own)| own * design[(row, at)]).sum();
            Vec::from_iter((0..labels.len()).map(|row| line.link(sum(row))))
        };
        for _ in 0..MAX_STEPS {
            let precision = |at: usize| if at == 0 { INTERCEPT_PRECISION } else { SLOPE_PRECISION };
            let mut hessian = Mat::from_fn(width, width, |i, j| precision(i) * f64::from(i == j));
            let mut gradient = Mat::from_fn(width, 1, |at, _| -precision(at) * line.coefficients[at]);
            for (row, (fitted, label)) in fitted(&line).into_iter().zip(labels).enumerate() {
                let curvature = if is_logistic { fitted * (1.0 - fitted) } else { 1.0 };
                for i in 0..width {
                    gradient[(i, 0)] += design[(row, i)] * (label - fitted);
                    (0..width).for_each(|j| hessian[(i, j)] += design[(row, i)] * design[(row, j)] * curvature);
                }
            }
            let step = cholesky(hessian).solve(gradient);
            let length = step.norm_max();
            line.coefficients
                .iter_mut()
                .zip(step.col_as_slice(0))
                .for_each(|(own, step)| *own += step / length.max(1.0));
            if length < 1e-4 {
                break;
            }
        }
        let loss = |fitted: &[f64]| {
            let pairs = fitted.iter().zip(labels);
            let of_class = |(&p, y): (&f64, &f64)| y * p.max(1e-12).ln() + (1.0 - y) * (1.0 - p).max(1e-12).ln();
            match is_logistic {
                true => -2.0 * pairs.map(of_class).sum::<f64>(),
                false => labels.len() as f64 * pairs.map(|(p, y)| (y - p).powi(2)).sum::<f64>().max(1e-12).ln(),
            }
        };
        line.evidence = loss(&vec![mean(labels.iter().copied()); labels.len()]) - loss(&fitted(&line));
        line
    }

    fn link(&self, sum: f64) -> f64 {
        if self.is_logistic { 1.0 / (1.0 + (-sum).exp()) } else { sum }
    }

    pub(super) fn at(&self, regressors: impl IntoIterator<Item = f64>) -> f64 {
        let terms = regressors.into_iter().zip(&self.scales).zip(&self.coefficients[1..]);
        let term = |((value, &(centre, gain, [low, high])), slope): ((f64, &RegressorScale), &f64)| {
            slope * ((value - centre) * gain).clamp(low - MAX_EXTRAPOLATION, high + MAX_EXTRAPOLATION)
        };
        self.link(self.coefficients[0] + terms.map(term).sum::<f64>())
    }
}
