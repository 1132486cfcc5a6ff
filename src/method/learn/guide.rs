//! Turns a model's predictions into the *frame* (the rows that can be drawn) and the auxiliary column of a round.

use std::collections::HashMap;
use std::sync::Arc;

use super::FOLDS;
use super::model::{Predictions, fold_of};
use crate::method::auxiliary::AuxiliaryColumn;
use crate::method::design::frame::{Frame, LearntRates};
use crate::method::design::importance::ScoreScale;
use crate::method::math::dot;
use crate::method::sampler::Sampler;
use crate::method::unit::frame::UnitFrame;

/// A sampler whose next round follows the `predictions`, or has equal chances if there are none. `earlier` has the hash and the
/// rate of the rows that earlier rounds could draw. With `units`, the predictions are for their described rows.
pub(crate) fn guided(
    sampler: &Sampler,
    units: Option<&UnitFrame>,
    predictions: Option<&Predictions>,
    earlier: &[(i64, f64)],
) -> Sampler {
    let (mut frame, known) = (Frame::clone(&sampler.frame), HashMap::<i64, f64>::from_iter(earlier.iter().copied()));
    let before = Vec::from_iter(frame.hashes.iter().map(|hash| known.get(hash).copied().unwrap_or(1.0)));
    let (mut now, mut auxiliary) = (vec![1.0; before.len()], sampler.auxiliary.clone());
    if let Some(Predictions { means, scores, kind, .. }) = predictions {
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
        frame.values.iter_mut().zip(&scores).for_each(|(row, &score)| row.score = score);
        (frame.expected, frame.totals.score) = (Some(expected), Some(ScoreScale::new(pool_mean(&scores), *kind)));
        auxiliary = vec![AuxiliaryColumn { pool_mean: pool_mean(&means), values: means }];
    }
    (frame.rates, frame.is_plain) = (Some(LearntRates { before, now }), false);
    Sampler::new(Arc::new(frame), (*sampler.geometry).clone(), auxiliary, sampler.cancel.clone())
}
