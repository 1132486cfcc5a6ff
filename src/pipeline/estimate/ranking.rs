//! Ranks the groups by one figure, and says which of them cannot be told apart.
//!
//! Every two groups are compared. Each comparison gets an equal share of the error rate (Bonferroni's correction), so the
//! chance of any wrong claim in the whole ranking is at most 1 minus the confidence level.

use super::figure::About;
use super::groups::Groups;
use super::question::{Question, ScopeFigures};
use super::results::RankedGroup;
use crate::method::estimate::Analysis;
use crate::method::sample::Sample;
use crate::pipeline::options::estimate::EstimateOptions;

/// More groups than this are not ranked. Their comparisons would take long, and hardly any would be clear.
pub(crate) const MAX_RANKED_GROUPS: usize = 40;

/// `parts` are the question's figures, and `main` is the one to rank by, as it is for the whole pool. The result is empty if
/// the groups are periods, or too few or too many.
pub(super) fn ranking(
    question: &Question,
    (sample, analysis): (&Sample, &Analysis),
    groups: &Groups,
    (parts, main): (&[ScopeFigures], &About),
    options: &EstimateOptions,
) -> Vec<RankedGroup> {
    let of_part = |part: &ScopeFigures| {
        let entry = part.entries.iter().find(|own| About { group: None, ..own.figure.about.clone() } == *main)?;
        Some((part.group?, entry.figure.estimate?, entry.figure.clone()))
    };
    let mut ranked = Vec::from_iter(parts.iter().filter_map(of_part));
    if options.every.is_some() || !(2..=MAX_RANKED_GROUPS).contains(&ranked.len()) {
        return Vec::new();
    }
    ranked.sort_by(|a, b| b.1.total_cmp(&a.1));
    let (count, order) = (ranked.len(), Vec::from_iter(ranked.iter().map(|own| own.0)));
    let level = 1.0 - (1.0 - options.level) / (count * (count - 1) / 2) as f64;
    let differences =
        question.compare_all(sample, analysis, groups, (&order, main), &EstimateOptions { level, ..options.clone() });
    let is_clear = |a: usize, b: usize| differences[a.max(b)][a.min(b)].as_ref().is_some_and(|own| own.low > 0.0);
    let of_group = |(at, (.., figure)): (usize, (_, _, _))| RankedGroup {
        figure,
        ranks: [
            1 + (0..at).filter(|&other| is_clear(at, other)).count(),
            count - (at + 1..count).filter(|&other| is_clear(at, other)).count(),
        ],
        tied_with: (0..count)
            .filter(|&other| other != at && !is_clear(at, other))
            .map(|other| groups.name(order[other]))
            .collect(),
    };
    ranked.into_iter().enumerate().map(of_group).collect()
}
