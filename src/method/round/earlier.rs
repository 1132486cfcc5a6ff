//! What the earlier rounds leave to a draw with unequal probabilities, whether or not they had such probabilities.

use std::collections::{HashMap, HashSet};

use super::Round;
use crate::method::design::frame::Auxiliary;
use crate::method::design::priority::uniform;
use crate::method::design::{Expansion, Status};

/// The labels that each row has been due so far.
#[derive(Default)]
pub(super) struct Rates {
    of_stratum: HashMap<(u32, String), f64>,
    of_cohort: HashMap<u32, f64>,
}

impl Rates {
    pub(super) fn of_earlier(round: &Round<'_>, stored: &[(i64, u32)]) -> Self {
        let mut rates = Self::default();
        let Some(design) = round.earlier else { return rates };
        // Each cohort's labels and rows.
        let mut sums = HashMap::<u32, (f64, f64)>::new();
        if let Some(totals) = &design.totals {
            for stratum in &design.strata {
                let (rate, sum) = (stratum.rate.unwrap_or(0.0), sums.entry(stratum.cohort).or_default());
                *sum = (sum.0 + rate * stratum.rows, sum.1 + stratum.rows);
                let group = stratum.group.and_then(|group| totals.groups.get(group as usize)).filter(|_| rate > 0.0);
                rates.of_stratum.extend(group.map(|group| ((stratum.cohort, group.name.clone()), rate)));
            }
        } else {
            let each = design.pool_rows as f64 / design.frame_rows as f64;
            stored.iter().for_each(|&(_, cohort)| sums.entry(cohort).or_default().1 += each);
            for unit in design.units.iter().filter(|unit| unit.status != Status::Skipped) {
                sums.entry(unit.cohort).or_default().0 += 1.0;
            }
        }
        let rate = |(labels, rows): (f64, f64)| if rows > 0.0 { labels / rows } else { f64::INFINITY };
        rates.of_cohort = sums.into_iter().map(|(cohort, sum)| (cohort, rate(sum))).collect();
        // A cohort that no stored row or unit belongs to is new, whatever number it has.
        let known: HashSet<u32> =
            stored.iter().map(|row| row.1).chain(design.units.iter().map(|unit| unit.cohort)).collect();
        rates.of_cohort.retain(|cohort, _| known.contains(cohort));
        // One that was out of the pool in the last round is taken to have had the overall rate.
        for cohort in known {
            rates.of_cohort.entry(cohort).or_insert(design.units.len() as f64 / design.pool_rows as f64);
        }
        rates
    }

    pub(super) fn get(&self, cohort: u32, group: &str) -> f64 {
        let Some(&of_cohort) = self.of_cohort.get(&cohort) else { return 0.0 };
        self.of_stratum.get(&(cohort, group.to_owned())).copied().unwrap_or(of_cohort).min(1.0)
    }
}

/// Gives each earlier unit today's size and group, and the expansion factor that it has before the draw.
pub(super) fn carry_expansions(round: &mut Round<'_>, auxiliary: &Auxiliary, rates: &Rates) {
    let (frame, Some(design)) = (&round.sampler.frame, round.earlier) else { return };
    for unit in &mut round.units {
        // After rounds with equal probabilities, a cohort's units share its rows equally.
        let expansion = unit.expansion.get_or_insert_with(|| Expansion {
            factor: rates.of_cohort.get(&unit.cohort).filter(|&&rate| rate > 0.0).map_or(0.0, |rate| rate.recip()),
            keep_probability: design.keep_probability(),
            size: 0.0,
            group: 0,
            score: None,
            expected: None,
        });
        let row = frame.row_of(unit.hash).map(|row| row as usize);
        (expansion.size, expansion.group) =
            row.map_or((0.0, 0), |row| (auxiliary.values[row].size, auxiliary.values[row].group));
        let Some(row) = row.filter(|_| expansion.size > 0.0) else {
            // Rows that are out of the pool are remembered only up to the cutoff.
            expansion.keep_probability = expansion.keep_probability.min(uniform(frame.cutoff));
            continue;
        };
        // Where the frame has grown, it holds old rows that look new. The new cohort stands for those.
        let keep_probability = auxiliary.keep_probabilities[row];
        expansion.factor *= (expansion.keep_probability / keep_probability).min(1.0);
        expansion.keep_probability = keep_probability;
        if auxiliary.totals.trusted_score().is_some() {
            expansion.score = Some(auxiliary.values[row].score);
            expansion.expected = auxiliary.expected.as_ref().map(|all| all[row]);
        }
    }
}
