//! How well each two raters agree on the rows that both labelled.

use std::collections::BTreeMap;

use super::ratings::{AnswerScale, RatedRow};

pub(crate) struct PairAgreement {
    pub(crate) raters: [u32; 2],
    pub(crate) rows: usize,
    /// The share of those rows on which they gave the same answer.
    pub(crate) agreed: f64,
    /// Cohen's kappa. `None` for numbers, and if both raters always gave one answer.
    pub(crate) kappa: Option<f64>,
}

pub(crate) fn pairs(rows: &[RatedRow], scale: AnswerScale) -> Vec<PairAgreement> {
    // For each pair: its rows, those on which it agrees, and how often each of the two gave each answer.
    let mut tallies = BTreeMap::<[u32; 2], (usize, usize, BTreeMap<u32, [f64; 2]>)>::new();
    for [(first, a), (second, b)] in rows.iter().flat_map(RatedRow::pairs) {
        let (rows, agreed, answers) = tallies.entry([first, second]).or_default();
        (*rows, *agreed) = (*rows + 1, *agreed + usize::from(a.answer == b.answer));
        if scale != AnswerScale::Numbers {
            answers.entry(a.answer).or_default()[0] += 1.0;
            answers.entry(b.answer).or_default()[1] += 1.0;
        }
    }
    let mut found = Vec::new();
    for (raters, (rows, agreed, answers)) in tallies {
        let (agreed, by_chance) =
            (agreed as f64 / rows as f64, answers.values().map(|[a, b]| a * b).sum::<f64>() / (rows as f64).powi(2));
        let kappa = (answers.len() > 1).then(|| (agreed - by_chance) / (1.0 - by_chance));
        found.push(PairAgreement { raters, rows, agreed, kappa });
    }
    found
}
