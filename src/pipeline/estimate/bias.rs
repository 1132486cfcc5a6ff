//! Finds reasons why every figure from a sample may be biased by more than its interval allows. Each reason becomes a
//! `caution` on the figures, which names the cause and the remedy.

use super::missing::Examined;
use crate::io::selection::Selection;
use crate::method::design::Scheme;
use crate::method::math::mean;
use crate::notice::{Notice, estimate as notice};
use crate::pipeline::checked::stored_options;
use crate::words::{names, quote};

/// The interval allows for rows that no label represents to differ from the others by about one standard deviation. New
/// rows seldom drift further than that, so they get a caution only from this share of the pool.
const MAX_UNCOVERED: f64 = 0.1;
/// Rows that the user lists as impossible to label can be of another kind altogether. They get a caution once their share of
/// the pool exceeds this many standard errors of a random sample, measured in standard deviations of the label.
const MAX_UNLABELLABLE_ERRORS: f64 = 0.5;
/// It takes this many labels other than 0 to tell whether they grow with the rows' sizes.
const MIN_AMOUNTS: usize = 4;

/// The cautions that apply to every figure for the column `label`.
pub(super) fn causes(
    selection: &Selection,
    examined: &Examined<'_>,
    label: &str,
    notices: &mut Vec<Notice>,
) -> Vec<String> {
    let (design, analysis, mut causes) = (&selection.sample.design, &examined.analysis, Vec::new());
    let (estimator, labels, is_census) =
        (&analysis.estimator, analysis.known.len(), analysis.known.len() as u64 == design.pool_rows);
    if design.scheme == Scheme::Chosen && !is_census {
        causes.push("the rows were not drawn at random: add rows with `select`".to_owned());
    } else if selection.sample.rule.is_from_the_paper() && !is_census {
        causes.push("the paper's weight rules are biased: use the default weights".to_owned());
    }
    let (uncovered, unlabelled) = (design.uncovered_share(), estimator.weight_without_respondents());
    if uncovered + unlabelled >= MAX_UNCOVERED {
        let remedy = if uncovered > unlabelled { "add rows with `select`" } else { "label more of the selected rows" };
        causes.push(format!(
            "{:.0}% of the pool has few or no labelled rows to represent it: {remedy}",
            100.0 * (uncovered + unlabelled)
        ));
    }
    if design.unlabellable_share * (labels as f64).sqrt() >= MAX_UNLABELLABLE_ERRORS {
        let share = 100.0 * design.unlabellable_share;
        causes.push(format!(
            "{share:.0}% of the pool is listed as impossible to label: label some of it, or leave it out of the pool"
        ));
    }
    if !examined.columns.is_empty()
        && (estimator.adjustment_is_doubtful(&analysis.known) || selection.summary().skipped > 0)
    {
        causes.push(format!(
            "labels are missing depending on {}: label more of the rows that lack one",
            names(&examined.columns)
        ));
    } else if estimator.missing_rows_differ() {
        causes.push("the unlabelled rows differ from the labelled ones: label some of them".to_owned());
    }
    if let Some(size) = stored_options(selection).size.filter(|_| !analysis.values.are_shares()) {
        let sizes = analysis.known.iter().map(|&row| design.rows[row].size);
        let amounts = Vec::from_iter(
            analysis.values.column(0).into_iter().map(f64::abs).zip(sizes).filter(|pair| pair.0 * pair.1 > 0.0),
        );
        let (follows_size, fits_size) =
            (grows_in_proportion(&amounts), amounts.iter().all(|(label, size)| label <= size));
        if amounts.iter().any(|pair| pair.0 > 1.0) && (follows_size || fits_size) {
            notices.push(notice::label_multiplied_by_size(label, &size));
            causes.extend(follows_size.then(|| {
                format!(
                    "the label looks like an amount, and is multiplied by {}: divide it by that column",
                    quote(&size)
                )
            }));
        }
    }
    causes
}

/// Whether the labels are closer to being proportional to the sizes than to being constant, on a logarithmic scale.
fn grows_in_proportion(amounts: &[(f64, f64)]) -> bool {
    let variance = |of: fn(&(f64, f64)) -> f64| {
        let centre = mean(amounts.iter().map(of));
        mean(amounts.iter().map(|pair| (of(pair) - centre).powi(2)))
    };
    amounts.len() >= MIN_AMOUNTS && variance(|pair| (pair.0 / pair.1).ln()) < variance(|pair| pair.0.ln())
}
