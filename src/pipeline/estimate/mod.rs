//! `estimate`: joins labels to a selection, and gives the figures for the pool and its groups.

mod cautions;
mod groups;

use serde::Serialize;

use self::cautions::cautions;
use crate::error::{Error, Result};
use crate::io::labels::Labels;
use crate::io::labels::interpret::{Conflicts, LabelKind, Reading};
use crate::io::selection::Selection;
use crate::io::text::TextFormat;
use crate::method::estimate::Analysis;
use crate::method::estimate::interval::Interval;
use crate::method::estimate::means::Domain;
use crate::method::estimate::values::Shown;
use crate::spelling::spelt;

/// A group with fewer labels than this gets a warning.
const FEW_LABELS: usize = 30;

/// How to read labels and what to work out. Start from the default and set fields.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct EstimateOptions {
    /// How often an interval should hold the truth. 0.95 by default.
    pub level: f64,
    /// A kept column: estimate for each of its values.
    pub by: Option<String>,
    /// A wanted half-width of the intervals, to learn how many more labels would reach it.
    pub margin: Option<f64>,
    /// Whether labels are numbers or classes, where their look would mislead.
    pub kind: Option<LabelKind>,
    /// What to do when one row has different labels.
    pub conflicts: Conflicts,
    /// How text files are written.
    pub text: TextFormat,
}

impl Default for EstimateOptions {
    fn default() -> Self {
        Self {
            level: 0.95,
            by: None,
            margin: None,
            kind: None,
            conflicts: Conflicts::Error,
            text: TextFormat::default(),
        }
    }
}

impl EstimateOptions {
    pub(crate) fn reading(&self) -> Reading<'_> {
        Reading { kind: self.kind, conflicts: self.conflicts, text: &self.text }
    }

    pub(crate) fn check(&self) -> Result<()> {
        if !(0.5..=0.9999).contains(&self.level) {
            return Err(Error::input(
                format!("[[level]] is {}", self.level),
                "Give a share from 0.5 to 0.9999, such as 0.95.",
            ));
        }
        match self.margin.filter(|margin| !(*margin > 0.0 && margin.is_finite())) {
            Some(margin) => {
                Err(Error::input(format!("[[margin]] is {margin}"), "Give a number above 0, in the label's units."))
            }
            None => Ok(()),
        }
    }
}

/// The answer. The fields are the keys of `estimate --json`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Estimates {
    /// Rows in the pool.
    pub rows: u64,
    /// Rows in the selection.
    pub selected: usize,
    /// Selected rows that have a label and count.
    pub labelled: usize,
    /// Selected rows that should have a label and do not.
    pub missing: usize,
    /// Labels of rows outside the selection.
    pub ignored: usize,
    /// The intervals' level.
    pub level: f64,
    /// One for each class, or one mean; with groups, those for each group.
    pub estimates: Vec<Estimate>,
    /// For shares: how common a class could be and still not have appeared.
    pub unseen_share: Option<f64>,
    /// How many randomly sampled labels would give intervals as narrow, for the whole pool.
    pub worth: Option<f64>,
    /// With a margin: about how many more labels would bring every interval within it.
    pub more_labels: Option<u64>,
    /// What the user should know.
    pub notices: Vec<String>,
    /// Each selected row's label, for the report's map.
    #[serde(skip)]
    pub(crate) shown: Vec<Shown>,
}

/// A mean or a share, with its interval.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Estimate {
    /// The value of the `by` column, as text. Rows where it is null are the group `(missing)`.
    pub group: Option<String>,
    /// The class whose share this is. `None` for a mean.
    pub class: Option<String>,
    /// The weighted mean.
    pub estimate: f64,
    /// The interval's lower end.
    pub low: f64,
    /// Its upper end.
    pub high: f64,
    /// From the design alone. The interval is wider than this suggests where it allows for rows that were not seen.
    pub standard_error: f64,
    /// The sum over the pool's rows in the group; for a class, the count of its rows. Rows count by their size.
    pub total: f64,
    /// The lower end of the total's interval.
    pub total_low: f64,
    /// Its upper end.
    pub total_high: f64,
    /// Labelled rows in the group.
    pub labelled: usize,
}

/// The whole pool or one group, with an interval for each class. Totals are for each row of the pool.
struct Part {
    group: Option<String>,
    labelled: usize,
    means: Vec<Interval>,
    totals: Vec<Interval>,
}

/// Estimates the pool's mean or class shares from the labels of a selection's rows.
pub fn estimate(selection: &Selection, labels: &Labels, options: &EstimateOptions) -> Result<Estimates> {
    options.check()?;
    let groups = options.by.as_deref().map(|name| groups::of_rows(selection, name)).transpose()?;
    let joined = labels.join(None, selection.ids(), selection.key(), &options.reading())?;
    let (sample, summary) = (&selection.sample, selection.summary());
    let analysis = Analysis::new(sample, &joined.values, options.level).ok_or_else(|| {
        let problem = "only rows that have left the pool or were skipped have labels";
        labels.name_source(Error::input(problem, "Label the rows that `heatball export` lists."))
    })?;
    let mut notices = [joined.notices, cautions(selection, &analysis)].concat();

    let Analysis { known, missing, values, estimator, means: whole } = analysis;
    let mut found = vec![Part { group: None, labelled: known.len(), means: whole.clone(), totals: whole.clone() }];
    if let Some((groups, name)) = groups.zip(options.by.as_deref()) {
        notices.extend(groups::unselected(selection, name));
        let by_group = estimator.by_groups(sample, &known, &missing, &groups);
        let members = groups::members(selection, &groups, &sample.counted(), &known, values.width())?;
        let size = |inside: &[bool]| by_group.size(inside);
        notices.extend(groups::too_small(members.iter().map(|(group, inside)| (*group, size(inside)))));
        let of_group = |(group, inside): (&&str, &Vec<bool>)| {
            let means = by_group.means(&values, Domain::Group(inside), options.level);
            let totals = match groups::known_share(selection, name, group) {
                Some(share) => means.iter().map(|mean| mean.times(share)).collect(),
                None => {
                    let most = groups::largest_share(selection, name, group).filter(|_| values.are_shares());
                    let totals = by_group.means(&values, Domain::Counting(inside), options.level);
                    totals.iter().map(|total| total.at_most(most.unwrap_or(f64::MAX))).collect()
                }
            };
            Part { group: Some((*group).to_owned()), labelled: size(inside), means, totals }
        };
        found = members.iter().filter(|(_, inside)| size(inside) > 0).map(of_group).collect();
    }

    let (pool, size) = (summary.rows as f64, sample.design.pool_size());
    let more_labels = options.margin.map(|margin| {
        let needed = found
            .iter()
            .flat_map(|part| &part.means)
            .map(|mean| mean.labels_for(margin, known.len() as f64, pool))
            .fold(0.0, f64::max);
        (needed.ceil() as u64).saturating_sub(known.len() as u64)
    });
    let mut estimates = Vec::new();
    for Part { group, labelled, means, totals } in found {
        estimates.extend(means.iter().zip(totals).enumerate().map(|(at, (mean, total))| Estimate {
            group: group.clone(),
            class: values.class(at).map(str::to_owned),
            estimate: mean.estimate,
            low: mean.low,
            high: mean.high,
            standard_error: mean.standard_error,
            total: size * total.estimate,
            total_low: size * total.low,
            total_high: size * total.high,
            labelled,
        }));
    }
    estimates.sort_by(|a, b| groups::order(&a.group, &b.group).then_with(|| groups::order(&a.class, &b.class)));
    Ok(Estimates {
        rows: summary.rows,
        selected: summary.selected,
        labelled: known.len(),
        missing: missing.len(),
        ignored: joined.ignored,
        level: options.level,
        estimates,
        unseen_share: values.are_shares().then(|| estimator.unseen_share(options.level)),
        worth: Interval::effective_sample_size(&whole, pool),
        more_labels,
        shown: joined.values.shown(),
        notices: spelt(notices),
    })
}
