//! Turns a model's predictions into the *frame* (the rows that can be drawn) and the auxiliary column of a round.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::FOLDS;
use super::model::{LearntPredictions, fold_of};
use crate::method::auxiliary::AuxiliaryColumn;
use crate::method::design::frame::{Frame, LearntRates};
use crate::method::design::importance::ScoreScale;
use crate::method::math::dot;
use crate::method::sampler::Sampler;
use crate::method::unit::frame::UnitFrame;

/// A round makes up for the gaps in at most this many times its own number of earlier labels. A small round that tried to make
/// up for more would go wholly to the rows on which the model has just changed its mind.
const MAX_CATCH_UP: f64 = 3.0;
/// A row that has had more than its due keeps this share of its rate, so that every row can still be drawn.
const MIN_RATE_KEPT: f64 = 0.25;

/// What the earlier rounds did.
#[derive(Clone, Copy)]
pub(crate) struct EarlierRounds<'a> {
    /// The hash and the cohort of each row that they could draw.
    pub(crate) cohorts: &'a [(i64, u32)],
    /// The hash and the rate of the same rows, if a model guided any of those rounds.
    pub(crate) rates: &'a [(i64, f64)],
    /// The number of rows that they drew, divided by the number that the next round will draw.
    pub(crate) relative_size: f64,
}

/// A sampler whose next round follows the `predictions`, or has equal chances if there are none. With `units`, the predictions
/// are for their described rows.
pub(crate) fn guided(
    sampler: &Sampler,
    units: Option<&UnitFrame>,
    predictions: Option<&LearntPredictions>,
    earlier: EarlierRounds<'_>,
) -> Sampler {
    let (mut frame, known) =
        (Frame::clone(&sampler.frame), HashMap::<i64, f64>::from_iter(earlier.rates.iter().copied()));
    let before = Vec::from_iter(frame.hashes.iter().map(|hash| known.get(hash).copied().unwrap_or(1.0)));
    let (mut now, mut auxiliary) = (vec![1.0; before.len()], sampler.auxiliary.clone());
    if let Some(LearntPredictions { means, scores, kind, .. }) = predictions {
        let [means, scores] = [means, scores].map(|own| units.map_or_else(|| own.clone(), |units| units.means(own)));
        let folds = Vec::from_iter(units.map_or(&frame.hashes, |units| &units.units).iter().map(|&hash| fold_of(hash)));
        let masses = frame.masses();
        let pool_mean = |values: &[f64]| dot(&masses, values) / masses.iter().sum::<f64>();
        // A mean over all folds would carry each row's label back to that row.
        let fold_means = |values: &[f64]| {
            let mut sums = [[0.0; 2]; FOLDS];
            for ((mass, value), &fold) in masses.iter().zip(values).zip(&folds) {
                let [total, sum] = &mut sums[usize::from(fold)];
                (*total, *sum) = (*total + mass, *sum + mass * value);
            }
            sums.map(|[total, sum]| if total > 0.0 { sum / total } else { pool_mean(values) })
        };
        let scales = fold_means(&scores).map(|mean| ScoreScale::new(mean, *kind));
        let expected =
            Vec::from_iter(scores.iter().zip(&folds).map(|(&own, &fold)| scales[usize::from(fold)].shrunk(own)));
        let deviations = Vec::from_iter(expected.iter().map(|&own| kind.deviation(own)));
        let typical = fold_means(&deviations);
        now = deviations.iter().zip(&folds).map(|(own, &fold)| own / typical[usize::from(fold)]).collect();

        // It is the rate over all rounds together that should follow the deviation. So this round favours the rows that earlier
        // rounds drew too seldom. Rows that are new to the pool have nothing to make up for.
        let (seen, catch_up) = (
            HashSet::<i64>::from_iter(earlier.cohorts.iter().map(|row| row.0)),
            earlier.relative_size.min(MAX_CATCH_UP),
        );
        let due = Vec::from_iter(now.iter().zip(&frame.hashes).map(|(own, hash)| own * f64::from(seen.contains(hash))));
        let made_up = |(due, before): (&f64, &f64)| (due + catch_up * (due - before)).max(MIN_RATE_KEPT * due);
        let raised = Vec::from_iter(due.iter().zip(&before).map(made_up));
        let (wanted, found) = (fold_means(&due), fold_means(&raised));
        for (row, fold) in folds.iter().map(|&fold| usize::from(fold)).enumerate() {
            if raised[row] > 0.0 && found[fold] > 0.0 {
                now[row] = raised[row] * wanted[fold] / found[fold];
            }
        }
        frame.values.iter_mut().zip(&scores).for_each(|(row, &score)| row.score = score);
        (frame.expected, frame.totals.score) = (Some(expected), Some(ScoreScale::new(pool_mean(&scores), *kind)));
        auxiliary = vec![AuxiliaryColumn { pool_mean: pool_mean(&means), values: means }];
    }
    (frame.rates, frame.is_plain) = (Some(LearntRates { before, now }), false);
    Sampler::new(Arc::new(frame), (*sampler.geometry).clone(), auxiliary, sampler.cancel.clone())
}
