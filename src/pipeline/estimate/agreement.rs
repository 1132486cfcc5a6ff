//! Describes how well the *raters* (the people who gave the labels) agree on the rows that several of them labelled.

use std::collections::BTreeSet;

use serde::Serialize;

use crate::io::labels::Joined;
use crate::io::labels::raters::Ratings;
use crate::io::selection::Selection;
use crate::limits;
use crate::method::rater::alpha::alpha;
use crate::method::rater::outlier::{RaterFault, outlier};
use crate::method::rater::pairs::{PairAgreement, pairs};
use crate::method::rater::ratings::{RatedRow, Rating};
use crate::notice::{Notice, raters as notice};
use crate::words::{count, fixed};

/// How well the raters agree. It describes the labelled rows, without their weights.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Agreement {
    /// The label's column.
    pub label: String,
    /// Krippendorff's alpha: nominal for classes, and interval for numbers. It is 1 if the raters always agree, and 0 if
    /// they agree only by chance. `None` if every answer is the same.
    pub alpha: Option<f64>,
    /// The lower confidence limit of alpha.
    pub low: Option<f64>,
    /// The upper confidence limit of alpha.
    pub high: Option<f64>,
    /// The number of rows that have two labels or more.
    pub rows: usize,
    /// Each two raters who labelled some of the same rows.
    pub pairs: Vec<RaterPair>,
    /// The id of each row whose labels differ, with each rater's answer.
    #[serde(skip)]
    pub(crate) disputed: Vec<(String, Vec<String>)>,
}

/// How well two raters agree.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct RaterPair {
    /// Their names.
    pub raters: [String; 2],
    /// The number of rows that both labelled.
    pub rows: usize,
    /// The share of those rows on which they gave the same answer.
    pub agreed: f64,
    /// Cohen's kappa. `None` for numbers, and if both always gave one answer.
    pub kappa: Option<f64>,
}

impl Agreement {
    /// `None` if no row has two labels.
    pub(super) fn new(
        selection: &Selection,
        label: &str,
        joined: &Joined,
        level: f64,
        notices: &mut Vec<Notice>,
    ) -> Option<Self> {
        let (Ratings { raters, answers, scale, .. }, ids) = (&joined.ratings, selection.ids());
        notices.extend(about_missing_files(selection, joined));
        let units = selection.sample.design.unit_numbers(0..ids.len());
        let rated = |(index, ratings): &(usize, Vec<Rating>)| {
            Some(RatedRow { index: *index, unit: *units.get(*index)?, ratings: ratings.clone() })
        };
        let rows =
            Some(Vec::from_iter(joined.ratings.rows.iter().filter_map(rated))).filter(|rows| !rows.is_empty())?;

        let compared = if raters.len() <= limits::RATERS { &rows[..] } else { &[] };
        notices.extend(compared.is_empty().then(|| notice::too_many_raters(raters.len())));
        notices.extend(outlier(compared, *scale).map(|(rater, fault)| match fault {
            RaterFault::Offset(offset) => notice::rater_offset(&raters[rater as usize], offset),
            RaterFault::Disagrees => notice::rater_disagrees(&raters[rater as usize]),
        }));
        let named = |PairAgreement { raters: both, rows, agreed, kappa }| RaterPair {
            raters: both.map(|own| raters[own as usize].clone()),
            rows,
            agreed,
            kappa,
        };
        let shown = |own: &Rating| {
            own.rater.map_or(String::new(), |rater| format!("{}: ", raters[rater as usize]))
                + &answers[own.answer as usize]
        };
        let disputed = rows.iter().filter(|row| row.ratings.iter().any(|own| own.answer != row.ratings[0].answer));
        let [alpha, low, high] = alpha(&rows, *scale, level).map_or([None; 3], |values| values.map(Some));
        Some(Self {
            label: label.to_owned(),
            alpha,
            low,
            high,
            rows: rows.len(),
            pairs: pairs(compared, *scale).into_iter().map(named).collect(),
            disputed: disputed.map(|row| (ids[row.index].clone(), row.ratings.iter().map(shown).collect())).collect(),
        })
    }

    /// Alpha in a sentence. `interval` is the name of the intervals.
    pub(crate) fn sentence(&self, interval: &str) -> String {
        let rows = format!("{} with several labels", count(self.rows, "row"));
        match [self.alpha, self.low, self.high].map(|value| Some(fixed(value?, 2))) {
            [Some(alpha), Some(low), Some(high)] => {
                format!("Krippendorff's alpha is {alpha} ({interval} {low} to {high}), on {rows}.")
            }
            _ => format!("Every answer is the same on the {rows}, so Krippendorff's alpha is undefined."),
        }
    }
}

impl RaterPair {
    /// The headings of a table of pairs.
    pub(crate) const HEADINGS: [&str; 5] = ["rater", "rater", "rows", "agreed", "kappa"];

    pub(crate) fn cells(&self) -> Vec<String> {
        let kappa = self.kappa.map_or(String::new(), |kappa| fixed(kappa, 2));
        [self.raters.to_vec(), vec![self.rows.to_string(), format!("{:.0}%", 100.0 * self.agreed), kappa]].concat()
    }
}

/// A notice if the raters are known, and their files list only a part of a round.
fn about_missing_files(selection: &Selection, Joined { ratings, listed, .. }: &Joined) -> Option<Notice> {
    let (round, counted) = (|row: usize| selection.sample.design.rows[row].round, selection.sample.counted());
    let begun = BTreeSet::from_iter(counted.iter().filter(|row| listed.contains(row)).map(|&row| round(row)));
    let absent = counted.iter().filter(|row| !listed.contains(row) && begun.contains(&round(**row))).count();
    (absent > 0 && !ratings.raters.is_empty()).then(|| notice::rater_files_missing(absent, &ratings.raters))
}
