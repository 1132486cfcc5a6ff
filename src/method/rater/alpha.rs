//! Krippendorff's alpha (*Content Analysis*, chapter 12), which measures how well any number of raters agree. It is 1 minus
//! the ratio of their disagreement on the same row to their disagreement on different rows.

use std::collections::{BTreeMap, HashMap};

use super::ratings::{AnswerScale, RatedRow, Rating};
use crate::method::estimate::interval::students_t;
use crate::method::math::mean;

/// What is needed for the sum of the distances between all pairs of some ratings.
#[derive(Default)]
struct RatingSums {
    count: f64,
    sum: f64,
    squares: f64,
    /// How many ratings have each answer, and the sum of the squares of those counts.
    answers: HashMap<u32, f64>,
    squared_counts: f64,
}

impl RatingSums {
    /// Adds ratings if `sign` is 1, and removes them if it is −1. Values are measured from `origin`, for accuracy.
    fn change(&mut self, ratings: &[Rating], origin: f64, sign: f64) {
        for rating in ratings {
            let (value, count) = (rating.value - origin, self.answers.entry(rating.answer).or_default());
            (self.count, self.sum, self.squares) =
                (self.count + sign, self.sum + sign * value, self.squares + sign * value * value);
            self.squared_counts += 2.0 * sign * *count + 1.0;
            *count += sign;
        }
    }

    /// The sum of the distances between all ordered pairs, divided by the number of partners that each rating has.
    fn disagreement(&self, scale: AnswerScale) -> f64 {
        let differing = self.count * self.count - self.squared_counts;
        let numeric = 2.0 * (self.count * self.squares - self.sum * self.sum);
        (if scale == AnswerScale::Numbers && differing > 0.0 { numeric.max(0.0) } else { differing })
            / (self.count - 1.0)
    }
}

/// Alpha, and its lower and upper confidence limits. `None` if all answers are the same, since it is then undefined.
///
/// The standard error is the jackknife's, which leaves out one unit at a time. Disagreements are counts of rare events when
/// raters are good, so the limits invert a score test whose variance is proportional to the disagreement, as for a Poisson
/// count. Raters who agree on every row then still get an interval.
pub(crate) fn alpha(rows: &[RatedRow], scale: AnswerScale, level: f64) -> Option<[f64; 3]> {
    let origin = mean(rows.iter().flat_map(|row| &row.ratings).map(|own| own.value));
    let (mut all, mut units) = (RatingSums::default(), BTreeMap::<u32, (f64, Vec<Rating>)>::new());
    for row in rows {
        let (mut own, (observed, ratings)) = (RatingSums::default(), units.entry(row.unit).or_default());
        own.change(&row.ratings, row.ratings[0].value, 1.0);
        all.change(&row.ratings, origin, 1.0);
        *observed += own.disagreement(scale);
        ratings.extend(&row.ratings);
    }
    let observed: f64 = units.values().map(|unit| unit.0).sum();
    let ratio = Some(observed / all.disagreement(scale)).filter(|ratio| ratio.is_finite())?;
    let without = |(own, ratings): &(f64, Vec<Rating>)| {
        all.change(ratings, origin, -1.0);
        let ratio = (observed - own).max(0.0) / all.disagreement(scale);
        all.change(ratings, origin, 1.0);
        Some(ratio).filter(|ratio| ratio.is_finite())
    };
    let others = Vec::from_iter(units.values().filter_map(without));
    let (count, centre) = (units.len() as f64, mean(others.iter().copied()));
    let variance = (count - 1.0) / count * others.iter().map(|own| (own - centre).powi(2)).sum::<f64>();

    // How much the ratio would rise if the raters of one more unit disagreed. It replaces a variance of 0.
    let step = all.count / all.disagreement(AnswerScale::Classes) / count;
    let dispersion = if variance > 1e-12 * ratio * ratio && ratio > 0.0 { variance / ratio } else { step };
    let half = students_t(level, (count - 1.0).max(1.0)).powi(2) * dispersion / 2.0;
    let margin = (half * (half + 2.0 * ratio)).sqrt();
    Some([1.0 - ratio, (1.0 - ratio - half - margin).max(-1.0), (1.0 - ratio - half + margin).min(1.0)])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rated(index: usize, values: impl Iterator<Item = u32>) -> RatedRow {
        let ratings = values.map(|answer| Rating { rater: None, answer, value: answer.into() }).collect();
        RatedRow { index, unit: index as u32, ratings }
    }

    /// The data and results are those of Krippendorff's "Computing Krippendorff's Alpha-Reliability" (2011), example C.
    #[test]
    fn alpha_matches_the_published_example() {
        let rows = ["111", "2232", "3333", "3333", "2222", "1234", "4444", "1121", "2222", "555", "11"];
        let rows = Vec::from_iter(
            rows.iter().enumerate().map(|(at, row)| rated(at, row.chars().filter_map(|c| c.to_digit(10)))),
        );
        assert!((alpha(&rows, AnswerScale::Classes, 0.95).unwrap()[0] - 0.743).abs() < 5e-4);
        assert!((alpha(&rows, AnswerScale::Numbers, 0.95).unwrap()[0] - 0.849).abs() < 5e-4);
    }

    /// Each rater gives the true class, or with some probability a random one. Alpha is then the square of the rest.
    #[test]
    fn the_interval_covers_even_when_raters_seldom_disagree() {
        let mut rng = fastrand::Rng::with_seed(3);
        for (careful, count) in [(0.5f64, 40), (0.85, 30), (0.98, 30), (0.9, 200)] {
            let covers = |_: &usize| {
                let mut row = |at: usize| {
                    let truth = rng.u32(..3);
                    rated(at, (0..2).map(|_| if rng.f64() < careful { truth } else { rng.u32(..3) }))
                };
                let [_, low, high] =
                    alpha(&Vec::from_iter((0..count).map(&mut row)), AnswerScale::Classes, 0.95).unwrap();
                (low..=high).contains(&careful.powi(2))
            };
            let covered = (0..400).filter(covers).count();
            assert!((368..=398).contains(&covered), "{covered} of 400 at {careful}");
        }
    }
}
