//! The verdict on a *claim*, such as "the precision is above 90%", and its wording.

use serde::Serialize;

use crate::pipeline::estimate::figure::{Figure, subject};

use crate::words::{figure, visible};

/// Whether the labels show that a claim is true.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Verdict {
    /// They show that it is true.
    Pass,
    /// They show that it is false.
    Fail,
    /// They show neither.
    Undecided,
}

impl Verdict {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Pass => "pass",
            Self::Fail => "fail",
            Self::Undecided => "undecided",
        }
    }
}

/// The test of a claim.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Decision {
    /// `pass` if every figure passes, `fail` if one fails after allowing for their number, and else `undecided`.
    pub verdict: Verdict,
    /// The verdict and its main reason, in words that may change.
    pub summary: String,
    /// The value that every figure is claimed to be above.
    pub above: Option<f64>,
    /// The value that every figure is claimed to be below.
    pub below: Option<f64>,
    /// Each figure that was tested.
    pub figures: Vec<TestedFigure>,
    /// If the verdict is undecided: about how many more labels (or units) would settle it, if the estimates stay as they are.
    pub more_labels: Option<u64>,
    /// If the verdict is undecided: the budget for the next round of `select`, which at most doubles the labels. `None` if
    /// no more can be selected, because the selection has reached `up_to` or the whole pool.
    pub next_budget: Option<usize>,
}

/// One figure of a [`Decision`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct TestedFigure {
    /// The figure. Each of its limits is a one-sided bound at the confidence level.
    #[serde(flatten)]
    pub figure: Figure,
    /// The verdict on this figure alone, with no allowance for the number of figures.
    pub verdict: Verdict,
}

impl Decision {
    /// The claim in words, such as `above 90%`, for figures like `example`.
    pub(crate) fn claim(&self, example: &Figure) -> String {
        let shown = |value: f64| match (example.is_share, example.about.versus.is_some()) {
            (true, true) => format!("{} points", figure(100.0 * value)),
            (true, false) => format!("{}%", figure(100.0 * value)),
            (false, _) => figure(value),
        };
        let sides = [("above", self.above), ("below", self.below)].into_iter();
        Vec::from_iter(sides.filter_map(|(side, value)| Some(format!("{side} {}", shown(value?))))).join(" and ")
    }

    /// Words the verdict. `decisive` is the figure that failed, or else the one that is furthest from passing.
    pub(super) fn worded(&self, decisive: Option<&TestedFigure>) -> String {
        let Some(TestedFigure { figure: own, .. }) = decisive else {
            return "Undecided: there is no difference to test yet.".into();
        };
        let (claim, mut name) = (self.claim(own), format!("the {}", subject(own)));
        name.extend(
            own.about
                .versus
                .as_ref()
                .filter(|_| !name.contains(" minus "))
                .map(|other| format!(" minus that in {other:?}")),
        );
        let value = own.texts().map_or("has no estimate".into(), |[estimate, low, high]| {
            let unit = if own.is_share && own.about.versus.is_some() { " points" } else { "" };
            format!("is {estimate}{unit}, with one-sided bounds of {low} and {high}")
        });
        let caution = own.caution.as_ref().map_or(String::new(), |caution| format!(" (caution: {})", visible(caution)));
        match (self.verdict, self.figures.len()) {
            (Verdict::Pass, 1) => format!("Pass: {name} is {claim}. It {value}{caution}."),
            (Verdict::Pass, all) => {
                format!("Pass: all {all} figures are {claim}. The closest is {name}, which {value}{caution}.")
            }
            (Verdict::Fail, _) => format!("Fail: {name} is not {claim}. It {value}{caution}."),
            (Verdict::Undecided, _) => format!("Undecided: {name} may or may not be {claim}. It {value}{caution}."),
        }
    }
}
