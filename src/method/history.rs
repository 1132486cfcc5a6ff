//! Extends a weighted sample to the rows that have left the *pool* (the population), so that past periods keep their
//! figures.
//!
//! Just before they left, the selected rows were a probability sample of all the rows that left with them. So each keeps
//! the *expansion factor* (the number of rows that it represented) from that time, which gives the Horvitz–Thompson
//! estimator of the departed rows' total. The rows that are still in the pool keep their weights.

use super::design::Status;
use super::math::dot;
use super::sample::Sample;

impl Sample {
    /// The sample of every row that has been in the pool. Rows that have left are active in it, and can be recognised by
    /// their `last_presence`.
    pub(crate) fn with_departed_rows(&self) -> Self {
        let (mut sample, today) = (self.clone(), self.design.totals.size());
        let (design, mut rows, mut size) = (&mut sample.design, 0.0, 0.0);
        for (row, weight) in design.rows.iter_mut().zip(&mut sample.weights) {
            *weight *= today;
            if let Some(then) = row.last_presence {
                (row.status, row.expansion, row.size) = (Status::Active, then.expansion, then.size);
                *weight = then.expansion * then.size;
                (rows, size) = (rows + then.expansion, size + *weight);
            }
        }
        sample.weights.iter_mut().for_each(|weight| *weight /= today + size);
        design.strata.iter_mut().for_each(|stratum| stratum.share *= today / (today + size));
        design.pool_rows += rows.round() as u64;
        // A row that has left has no group, and is recorded in the first.
        design.totals.groups[0].size += size;
        sample
    }

    /// The relative standard error of the pool's size. It is 0 unless the size includes rows that have left, whose number
    /// is only estimated. It errs on the high side, since rows often leave in whole cohorts of a known size.
    pub(crate) fn error_of_size(&self) -> f64 {
        let units = self.design.unit_numbers(0..self.weights.len());
        let mut errors = vec![0.0; units.len()];
        for ((row, weight), unit) in self.design.rows.iter().zip(&self.weights).zip(units) {
            let correction = 1.0 - row.expansion.max(1.0).recip();
            errors[unit as usize] += row.last_presence.map_or(0.0, |_| weight * correction.sqrt());
        }
        dot(&errors, &errors).sqrt()
    }
}
