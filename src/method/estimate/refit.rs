//! Refits a score to the labels, to learn how many positives the rows that showed none could hold.
//!
//! The model is `logit P(yes) = a + b · logit(score)`, with normal priors that keep it finite on few positives.

/// The priors' variances. The slope's is about 1, or −1 for the class that the score speaks against, and an
/// overconfident or useless score pulls it down within a few positives. The intercept's is about 0, and very weak.
const SLOPE_VARIANCE: f64 = 1.0;
const INTERCEPT_VARIANCE: f64 = 9.0;
/// Newton's method with steps of at most 1 gets within any distance that the priors allow in this many.
const MOST_STEPS: usize = 50;

/// Each row's fitted chance of a yes. `chances` lie strictly between 0 and 1.
pub(super) fn refit(chances: &[f64], labels: &[f64]) -> Vec<f64> {
    let logits: Vec<f64> = chances.iter().map(|p| (p / (1.0 - p)).ln()).collect();
    let [with, against] = [1.0, -1.0].map(|slope| fit(&logits, labels, slope));
    if with.1 >= against.1 { with.0 } else { against.0 }
}

/// The fitted chances, and the logarithm of the posterior there.
fn fit(logits: &[f64], labels: &[f64], prior_slope: f64) -> (Vec<f64>, f64) {
    let chance = |[a, b]: [f64; 2], x: f64| 1.0 / (1.0 + (-a - b * x).exp());
    let mut line = [0.0, prior_slope];
    for _ in 0..MOST_STEPS {
        let mut gradient = [-line[0] / INTERCEPT_VARIANCE, (prior_slope - line[1]) / SLOPE_VARIANCE];
        let [mut aa, mut ab, mut bb] = [INTERCEPT_VARIANCE.recip(), 0.0, SLOPE_VARIANCE.recip()];
        for (&x, label) in logits.iter().zip(labels) {
            let p = chance(line, x);
            gradient = [gradient[0] + label - p, gradient[1] + (label - p) * x];
            [aa, ab, bb] = [aa + p * (1.0 - p), ab + p * (1.0 - p) * x, bb + p * (1.0 - p) * x * x];
        }
        let step =
            [bb * gradient[0] - ab * gradient[1], aa * gradient[1] - ab * gradient[0]].map(|x| x / (aa * bb - ab * ab));
        let longest = logits.iter().map(|x| (step[0] + step[1] * x).abs()).fold(0.0, f64::max);
        line = [0, 1].map(|at| line[at] + step[at] / longest.max(1.0));
        if longest < 1e-6 {
            break;
        }
    }
    let fitted: Vec<f64> = logits.iter().map(|&x| chance(line, x).clamp(1e-15, 1.0 - 1e-15)).collect();
    let likelihood: f64 = fitted.iter().zip(labels).map(|(p, y)| y * p.ln() + (1.0 - y) * (1.0 - p).ln()).sum();
    (
        fitted,
        likelihood
            - line[0].powi(2) / INTERCEPT_VARIANCE / 2.0
            - (line[1] - prior_slope).powi(2) / SLOPE_VARIANCE / 2.0,
    )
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
