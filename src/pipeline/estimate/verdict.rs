//! Tests a claim on a stored selection, which knows more than its sample does: the sizes of the pool's groups, and the budget.

use super::cautions;
use super::groups::Groups;
use super::missing::Examined;
use super::question::{Question, ScopeFigures};
use super::totals;
use crate::error::Result;
use crate::io::selection::Selection;
use crate::notice::{Notice, decisions as notice, units};
use crate::pipeline::decision::claim::{ClaimSubject, LAST};
use crate::pipeline::decision::results::{Decision, Verdict};
use crate::pipeline::decision::{decide, next_budget};
use crate::pipeline::options::estimate::EstimateOptions;

/// `selection` is the `stored` one as it was in the round that the figures describe. Each of the `examined` questions comes with
/// the reasons why its figures may be biased.
pub(super) fn decision(
    [stored, selection]: [&Selection; 2],
    examined: &[(&Question, Examined<'_>, Vec<String>)],
    groups: Option<&Groups>,
    options: &EstimateOptions,
    notices: &mut Vec<Notice>,
) -> Result<Decision> {
    let totals = |part: &ScopeFigures, question: &Question| {
        let found = totals::estimates(selection, part, &question.values, groups, options);
        found.iter().map(|own| [own.total, own.total_low, own.total_high]).collect()
    };
    let subjects = examined.iter().map(|(question, own, causes)| ClaimSubject {
        question,
        sample: &own.sample,
        analysis: &own.analysis,
        causes,
        totals: &totals,
    });
    let partial = groups.map_or(Vec::new(), |groups| groups.partial_periods(&selection.sample));
    let mut found = decide(&Vec::from_iter(subjects), (groups, &partial), options, notices)?;

    let labelled = selection.sample.design.count_units(examined[0].1.analysis.known.iter().copied()) as u64;
    if found.verdict == Verdict::Pass
        && options.only.is_none()
        && !cautions::unselected_groups(selection, options).is_empty()
    {
        (found.verdict, found.more_labels) = (Verdict::Undecided, Some(labelled));
        found.summary =
            "Undecided: every group that has labels passes, but some groups of the pool have no selected row.".into();
        notices.push(notice::claim_lacks_groups());
    }
    let may_miss_groups =
        options.only.as_deref().is_none_or(|only| only == LAST) && !cautions::knows_all_groups(selection, options);
    notices.extend((found.verdict == Verdict::Pass && may_miss_groups).then(notice::claim_covers_selected_groups));
    let [last, round] = [stored, selection].map(|own| own.summary().round);
    if round < last {
        found.summary += &format!(" That is as of round {round} of {last}.");
        notices.push(notice::claim_on_earlier_round(round, last));
    }
    found.next_budget = found.more_labels.and_then(|more| next_budget(&stored.sample.drawn(), more, options));
    notices.extend((found.next_budget.is_some() && options.up_to.is_none()).then(notice::single_look));
    let is_beyond_the_pool =
        found.more_labels.is_some_and(|more| labelled + more > selection.sample.design.pool_units());
    notices.extend((options.generalize && is_beyond_the_pool).then(units::pool_too_small));
    Ok(found)
}
