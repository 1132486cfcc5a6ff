//! What the values of a numeric label add to the interval of their mean: their range, and their ties.
//!
//! In an audit most labels are 0, and a sample that holds only small errors says nothing about the large ones that it
//! missed. Its variance then gives an interval that is far too narrow. So where most labels are *tied* at one value,
//! the limits allow for unseen *exceptions* to that value, each as large as the label can plausibly be. The idea is
//! that of Fay and Feuer (1997), whose interval for a weighted sum of counts allows for one more event.
//!
//! The *pool* is the population of rows that was sampled. A *random row* is a labelled row whose inclusion probability
//! is below 1. A *score* is a model's output that set those probabilities.

use std::collections::BTreeSet;

use super::interval::{Exceptions, Tail};
use super::variance::Estimator;

/// The allowance for exceptions starts when the first of these shares of the weight is tied, and applies in full from
/// the second. So continuous labels are not affected, and no single label makes the limits jump.
const TIED_SHARES: [f64; 2] = [0.4, 0.7];
/// Without a natural bound, the allowance applies in full up to the first of these numbers of exceptions, and ends at
/// the second. By then the exceptions show their own scale and skewness, which the usual limits use.
const EXCEPTION_COUNTS: [f64; 2] = [10.0, 30.0];
/// Without a natural bound, an unseen exception may be this many times the largest that the figure's own rows have,
/// since the largest of a few amounts is well below the largest in the pool.
const UNSEEN_FACTOR: f64 = 2.0;

/// The values that a figure averages, with an entry for each labelled row.
pub(super) struct AmountColumn<'a> {
    pub(super) values: &'a [f64],
    /// The rows that count in this figure, and those that count in any group.
    pub(super) counted: &'a [bool],
    pub(super) pooled: &'a [bool],
    /// Whether values that all lie between −1 and 1 can be taken as fractions, which never pass those bounds.
    pub(super) may_be_fractions: bool,
    /// Whether the values can be negative even if none is, as differences can.
    pub(super) is_signed: bool,
}

/// What a figure's values say beyond their variance.
#[derive(Clone)]
pub(super) struct Amount {
    /// The lowest and the highest value in any group. They are infinite if all values are equal.
    pub(super) extremes: (f64, f64),
    /// Whether the figure is taken to be 0 or more, because all values are.
    pub(super) is_nonnegative: bool,
    pub(super) ties: Option<Ties>,
}

/// How to find the limits of a figure whose values are mostly tied.
#[derive(Clone, Copy)]
pub(super) struct Ties {
    /// The weight, from 0 to 1, of these limits in their average with the usual ones.
    pub(super) strength: f64,
    pub(super) commonest: f64,
    pub(super) rule: TieRule,
    /// The number of random rows (or units) with another value, if the size of an unseen one had to be guessed.
    pub(super) guessed_from: Option<usize>,
}

#[derive(Clone, Copy)]
pub(super) enum TieRule {
    /// The values lie from 0 to 1, and get the limits of a share. So nothing changes abruptly as they near 0 or 1.
    /// `interior` is the figure that the values `y (1 − y)` would give.
    Share { interior: f64 },
    /// The exceptions that could lie below and above the commonest value.
    Amount(Exceptions, Exceptions),
}

/// Rises in a straight line from 0 at `start` to 1 at `end`.
pub(super) fn ramp(value: f64, [start, end]: [f64; 2]) -> f64 {
    ((value - start) / (end - start)).clamp(0.0, 1.0)
}

fn marked(flags: &[bool]) -> impl Iterator<Item = usize> + Clone {
    (0..flags.len()).filter(|&row| flags[row])
}

impl Ties {
    /// Combines a figure's `usual` limit on one side with the one that allows for exceptions.
    ///
    /// On a side where exceptions are expected, the second replaces the first. The usual limit there depends on the
    /// skewness of a few labels, and can fall when one more exception is found. On any other side the wider is taken.
    pub(super) fn limit(&self, tail: Tail, usual: f64, tied: f64) -> f64 {
        let replaces = match self.rule {
            TieRule::Share { .. } => self.commonest != tail.pick((0.0, 1.0)),
            TieRule::Amount(below, above) => self.commonest == 0.0 && tail.pick((below, above)).room > 0.0,
        };
        let tied = if replaces { tied } else { tail.pick((tied.min(usual), tied.max(usual))) };
        if tied.is_finite() { usual + self.strength * (tied - usual) } else { tied }
    }
}

impl<'a> AmountColumn<'a> {
    pub(super) fn of_labels(values: &'a [f64], counted: &'a [bool], pooled: &'a [bool]) -> Self {
        Self { values, counted, pooled, may_be_fractions: true, is_signed: false }
    }

    /// Describes the values. The figure rises by `gain · weights[row]` when a counted row's value rises by 1.
    pub(super) fn describe(&self, estimator: &Estimator, weights: &[f64], gain: f64) -> Amount {
        let extremes = self.extremes();
        Amount {
            extremes: if extremes.0 < extremes.1 { extremes } else { (f64::NEG_INFINITY, f64::INFINITY) },
            is_nonnegative: self.is_nonnegative(),
            ties: self.ties(estimator, weights, gain).filter(|ties| ties.strength > 0.0),
        }
    }

    fn extremes(&self) -> (f64, f64) {
        let values = marked(self.pooled).map(|row| self.values[row]);
        (values.clone().fold(f64::INFINITY, f64::min), values.fold(f64::NEG_INFINITY, f64::max))
    }

    fn is_nonnegative(&self) -> bool {
        !self.is_signed && self.extremes().0 >= 0.0
    }

    fn are_fractions(&self) -> bool {
        let (lowest, highest) = self.extremes();
        self.may_be_fractions && -1.0 <= lowest && lowest < highest && highest <= 1.0
    }

    fn ties(&self, estimator: &Estimator, weights: &[f64], gain: f64) -> Option<Ties> {
        let (values, rows) = (self.values, &estimator.rows);
        let draws = |own: &mut dyn Iterator<Item = &usize>| BTreeSet::from_iter(own.map(|&row| rows.draw(row))).len();
        let mut random =
            Vec::from_iter(marked(self.counted).filter(|&row| rows.corrections[rows.draw(row)] * weights[row] > 0.0));
        random.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
        let weight = |rows: &[usize]| rows.iter().map(|&row| weights[row]).sum::<f64>();
        // A value that one row has is no tie, however heavy the row, unless there is no other row.
        let runs = random.chunk_by(|&a, &b| values[a] == values[b]).filter(|run| run.len() >= random.len().min(2));
        let tied = runs.max_by(|a, b| weight(a).total_cmp(&weight(b)))?;
        // Adding 0 turns a negative zero into a positive one.
        let commonest = values[tied[0]] + 0.0;
        let exceptions = draws(&mut random.iter().filter(|&&row| values[row] != commonest));
        let strength = |rows: &[usize]| ramp(weight(rows) / weight(&random), TIED_SHARES);

        if self.are_fractions() && self.is_nonnegative() {
            let is_tied = |row: &usize| [0.0, 1.0, commonest].contains(&values[*row]);
            let strength = strength(&Vec::from_iter(random.iter().copied().filter(is_tied)));
            let interior = marked(self.counted).map(|row| gain * weights[row] * values[row] * (1.0 - values[row]));
            let rule = TieRule::Share { interior: interior.sum() };
            return Some(Ties { strength, commonest, rule, guessed_from: None });
        }
        let units = Vec::from_iter(random.iter().map(|&row| rows.unit(row)));
        let chances =
            estimator.respondents.relative_chances(&units, &Vec::from_iter(random.iter().map(|&row| weights[row])));
        let [below, above] = [Tail::Lower, Tail::Upper].map(|tail| {
            let (reach, mut steps) = (self.reach(tail, commonest, estimator), vec![0.0; values.len()]);
            random.iter().for_each(|&row| steps[row] = gain * weights[row] * reach[row]);
            // All rows of a unit may be exceptions together.
            let (room, of_draws) = (random.iter().map(|&row| steps[row]).sum::<f64>(), rows.draw_sums(&steps));
            let part = |(&row, chance): (&usize, &f64)| {
                rows.corrections[rows.draw(row)] * chance * (steps[row] / room) * (of_draws[rows.draw(row)] / room)
            };
            Exceptions {
                room,
                inverse_size: if room.is_normal() { random.iter().zip(&chances).map(part).sum() } else { 0.0 },
            }
        });
        let guessed_from = (!self.are_fractions()).then_some(exceptions);
        let fade = guessed_from.map_or(1.0, |count| 1.0 - ramp(count as f64, EXCEPTION_COUNTS));
        Some(Ties { strength: strength(tied) * fade, commonest, rule: TieRule::Amount(below, above), guessed_from })
    }

    /// For each row, how far from the commonest value an unseen exception like it could lie on one side.
    fn reach(&self, tail: Tail, commonest: f64, estimator: &Estimator) -> Vec<f64> {
        let (rows, (lowest, highest), is_nonnegative) = (self.values.len(), self.extremes(), self.is_nonnegative());
        let most = if is_nonnegative && tail == Tail::Lower { commonest } else { f64::INFINITY };
        if lowest == highest {
            return vec![most; rows];
        }
        if self.are_fractions() {
            return vec![1.0 - tail.sign() * commonest; rows];
        }
        // An amount that is mostly 0 is in proportion to a score that predicts it, and is as likely to err on either side.
        let scale = |row: usize| {
            if commonest == 0.0 { estimator.respondents.amount_scale(estimator.rows.unit(row)) } else { 1.0 }
        };
        let distance = |row: usize| match commonest == 0.0 {
            true => self.values[row].abs() / scale(row),
            false => tail.sign() * (self.values[row] - commonest),
        };
        let farthest = |rows: &[bool]| marked(rows).map(distance).fold(0.0, f64::max);
        let farthest = (UNSEEN_FACTOR * farthest(self.counted)).max(farthest(self.pooled));
        (0..rows).map(|row| (farthest * scale(row)).min(most)).collect()
    }
}
