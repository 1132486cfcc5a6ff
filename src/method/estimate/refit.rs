//! Recalibrates a probability score on the labels, by logistic regression (Platt scaling).
//!
//! The *score* is a model's probability of yes, which was used to draw some rows more often than others. Once
//! recalibrated, it predicts how many positives there are among rows like those whose labels were all no. The variance
//! of a share allows for them.
//!
//! The model is `logit P(yes) = a + b · logit(score)`. Normal priors keep `a` and `b` finite when there are few
//! positives.

/// The prior variance of the slope, whose prior mean is 1 or −1. It is large enough that a few positives flatten the
/// slope of an overconfident or useless score.
const SLOPE_VARIANCE: f64 = 1.0;
/// The prior variance of the intercept, whose prior mean is 0. This prior is meant to be weak.
const INTERCEPT_VARIANCE: f64 = 9.0;
/// The maximum number of Newton steps. A step changes no logit by more than 1, and the priors keep the solution within
/// this distance.
const MAX_STEPS: usize = 50;

/// Returns each row's fitted probability of yes. The `scores` must be strictly between 0 and 1.
///
/// The score may be for the opposite class, so prior slopes of 1 and −1 are both tried, and the better fit is used.
pub(super) fn refit(scores: &[f64], labels: &[f64]) -> Vec<f64> {
    let logits: Vec<f64> = scores.iter().map(|p| (p / (1.0 - p)).ln()).collect();
    let [with, against] = [1.0, -1.0].map(|slope| fit(&logits, labels, slope));
    if with.1 >= against.1 { with.0 } else { against.0 }
}

/// Finds the posterior mode by Newton's method. Returns the fitted probabilities and the log posterior density.
fn fit(logits: &[f64], labels: &[f64], prior_slope: f64) -> (Vec<f64>, f64) {
    let probability = |[a, b]: [f64; 2], x: f64| 1.0 / (1.0 + (-a - b * x).exp());
    let mut line = [0.0, prior_slope];
    for _ in 0..MAX_STEPS {
        let mut gradient = [-line[0] / INTERCEPT_VARIANCE, (prior_slope - line[1]) / SLOPE_VARIANCE];
        // The entries of the negated Hessian with respect to `a` and `b`.
        let [mut aa, mut ab, mut bb] = [INTERCEPT_VARIANCE.recip(), 0.0, SLOPE_VARIANCE.recip()];
        for (&x, label) in logits.iter().zip(labels) {
            let p = probability(line, x);
            gradient = [gradient[0] + label - p, gradient[1] + (label - p) * x];
            [aa, ab, bb] = [aa + p * (1.0 - p), ab + p * (1.0 - p) * x, bb + p * (1.0 - p) * x * x];
        }
        let step =
            [bb * gradient[0] - ab * gradient[1], aa * gradient[1] - ab * gradient[0]].map(|x| x / (aa * bb - ab * ab));
        let largest_change = logits.iter().map(|x| (step[0] + step[1] * x).abs()).fold(0.0, f64::max);
        line = [0, 1].map(|at| line[at] + step[at] / largest_change.max(1.0));
        if largest_change < 1e-6 {
            break;
        }
    }
    let fitted: Vec<f64> = logits.iter().map(|&x| probability(line, x).clamp(1e-15, 1.0 - 1e-15)).collect();
    let likelihood: f64 = fitted.iter().zip(labels).map(|(p, y)| y * p.ln() + (1.0 - y) * (1.0 - p).ln()).sum();
    let penalty = line[0].powi(2) / INTERCEPT_VARIANCE + (line[1] - prior_slope).powi(2) / SLOPE_VARIANCE;
    (fitted, likelihood - penalty / 2.0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::method::math::generator;

    #[test]
    fn an_overconfident_score_is_brought_back_for_either_class() {
        let mut rng = generator(&[1]);
        let truth: Vec<f64> = (0..20_000).map(|_| 0.02 + 0.6 * rng.f64()).collect();
        let labels: Vec<f64> = truth.iter().map(|&p| f64::from(rng.f64() < p)).collect();
        let scores: Vec<f64> = truth.iter().map(|p| p.powi(3) / (p.powi(3) + (1.0 - p).powi(3))).collect();
        let others: Vec<f64> = labels.iter().map(|label| 1.0 - label).collect();
        for ((yes, no), truth) in refit(&scores, &labels).iter().zip(refit(&scores, &others)).zip(&truth) {
            assert!((yes - truth).abs() < 0.015 && (yes + no - 1.0).abs() < 1e-6);
        }
    }
}
