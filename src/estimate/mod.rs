//! Estimates. In: a selection and its labels. Out: the pool's mean or class shares, with intervals.
//!
//! [`labels`] joins labels to rows and [`values`] decides what they mean. [`design`] moves the weight of
//! rows without a label and measures what the features leave unexplained; [`interval`] turns that into limits.

mod backtest;
mod design;
mod interval;
mod labels;
mod values;

use std::collections::BTreeMap;

use serde::Serialize;

pub use backtest::{Backtest, BacktestOptions, Method, Trial, backtest};
pub use labels::Labels;
pub(crate) use values::Shown;
pub use values::{Conflicts, LabelKind};

use self::design::{Drawn, Labelled};
use self::interval::Interval;
use self::values::Values;
use crate::selection::{Design, Status};
use crate::text::TextFormat;
use crate::words::{count, grouped, names, suggest};
use crate::{Error, Result, Selection, Weights, limits};

/// A group with fewer labels than this gets a warning.
const FEW: usize = 30;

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
    fn check(&self) -> Result<()> {
        if !(0.5..=0.9999).contains(&self.level) {
            return Err(Error::input(
                format!("--level is {}", self.level),
                "Give a share from 0.5 to 0.9999, such as 0.95.",
            ));
        }
        match self.margin.filter(|margin| !(*margin > 0.0 && margin.is_finite())) {
            Some(margin) => {
                Err(Error::input(format!("--margin is {margin}"), "Give a number above 0, in the label's units."))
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
    /// The sum over the pool's rows in the group; for a class, the count of its rows.
    pub total: f64,
    /// The lower end of the total's interval.
    pub total_low: f64,
    /// Its upper end.
    pub total_high: f64,
    /// Labelled rows in the group.
    pub labelled: usize,
}

/// Estimates the pool's mean or class shares from the labels of a selection's rows.
pub fn estimate(selection: &Selection, labels: &Labels, options: &EstimateOptions) -> Result<Estimates> {
    options.check()?;
    let groups = options.by.as_deref().map(|name| groups(selection, name)).transpose()?;
    let joined = labels.join(selection.ids(), &selection.meta.id, selection.has_whole_ids(), options)?;
    let (rows, summary) = (&selection.rows, selection.summary());
    let active: Vec<usize> = (0..rows.weights.len())
        .filter(|&row| rows.statuses[row] == Status::Active || rows.weights[row] > 0.0)
        .collect();
    let (known, missing): (Vec<usize>, Vec<usize>) = active.iter().partition(|&&row| joined.values.has(row));
    if known.is_empty() {
        return Err(labels.blame(Error::input(
            "only rows that have left the pool or were skipped have labels",
            "Label the rows that `heatball export` lists.",
        )));
    }
    let drawn = Drawn {
        weights: &rows.weights,
        points: &rows.points,
        predictions: rows.predictions.as_deref(),
        cohorts: &rows.cohorts,
        balanced: selection.meta.drawn == Design::Balanced && selection.meta.weights == Weights::Balanced,
        graph_rows: summary.graph_rows as f64,
        pool_rows: summary.rows as f64,
        uncovered: summary.uncovered_share,
    };
    let labelled = Labelled::new(&drawn, &known, &missing, None);
    let values = joined.values.take(&known);
    let mut notices = joined.notices;
    notices.extend(cautions(selection, &known, &missing, &values));

    let whole = labelled.means(&values, None, options.level);
    let mut found = vec![(None, known.len(), whole.clone(), whole.clone())];
    if let Some(groups) = groups {
        let labelled = Labelled::new(&drawn, &known, &missing, Some(&groups));
        let mut members = BTreeMap::<&str, Vec<bool>>::new();
        members.extend(active.iter().map(|&row| (groups[row].as_str(), Vec::new())));
        if members.len() > limits::CLASSES || members.len() * values.width() > limits::ESTIMATES {
            let problem = format!("--by makes {}, which is too many", count(members.len(), "group"));
            return Err(selection.blame(Error::input(problem, "Split by a column with fewer values.")));
        }
        members.iter_mut().for_each(|(group, inside)| inside.extend(known.iter().map(|&row| groups[row] == **group)));
        let size = |inside: &[bool]| {
            inside.iter().zip(labelled.weights()).filter(|(inside, weight)| **inside && **weight > 0.0).count()
        };
        let small = crate::words::few(
            members
                .iter()
                .filter(|(_, inside)| size(inside) < FEW)
                .map(|(group, inside)| format!("{} ({})", crate::words::quote(group), size(inside))),
        );
        notices.extend((!small.is_empty()).then(|| {
            format!(
                "Too few labels for a reliable interval, under {FEW}, in: {small}. A group with none has no estimate."
            )
        }));
        let of_group = |(group, inside): (&&str, &Vec<bool>)| {
            (
                Some((*group).to_owned()),
                size(inside),
                labelled.means(&values, Some(inside), options.level),
                labelled.totals(&values, inside, options.level),
            )
        };
        found = members.iter().filter(|(_, inside)| size(inside) > 0).map(of_group).collect();
    }

    let pool = summary.rows as f64;
    let more_labels = options.margin.map(|margin| {
        let needed = found
            .iter()
            .flat_map(|group| &group.2)
            .map(|mean| mean.labels_for(margin, known.len() as f64, pool))
            .fold(0.0, f64::max);
        (needed.ceil() as u64).saturating_sub(known.len() as u64)
    });
    let mut estimates = Vec::new();
    for (group, labelled, means, totals) in found {
        estimates.extend(means.iter().zip(totals).enumerate().map(|(at, (mean, total))| Estimate {
            group: group.clone(),
            class: values.class(at).map(str::to_owned),
            estimate: mean.estimate,
            low: mean.low,
            high: mean.high,
            total: pool * total.estimate,
            total_low: pool * total.low,
            total_high: pool * total.high,
            labelled,
        }));
    }
    Ok(Estimates {
        rows: summary.rows,
        selected: summary.selected,
        labelled: known.len(),
        missing: missing.len(),
        ignored: joined.ignored,
        level: options.level,
        estimates,
        unseen_share: values.are_shares().then(|| labelled.unseen_share(options.level)),
        worth: Interval::worth(&whole, pool),
        more_labels,
        shown: joined.values.shown(),
        notices,
    })
}

/// Each selected row's value of a kept column, as text.
fn groups(selection: &Selection, name: &str) -> Result<Vec<String>> {
    let known: Vec<&String> = selection.batch().schema_ref().fields().iter().map(|field| field.name()).collect();
    let missing = || {
        selection.blame(
            Error::input("--by names a column that the selection does not keep", suggest(name, &known)).in_column(name),
        )
    };
    let (mut array, mut path) = (None, name);
    // A dotted name may be a column's own, or lead into a struct.
    while array.is_none() {
        array = crate::text::position(&known, path).map(|at| selection.batch().column(at));
        path = if array.is_some() { path } else { path.rsplit_once('.').ok_or_else(missing)?.0 };
    }
    for field in name[path.len()..].split('.').skip(1) {
        array = array.and_then(|outer| arrow_array::cast::AsArray::as_struct_opt(outer)?.column_by_name(field));
    }
    Ok(crate::pool::ids::texts(array.ok_or_else(missing)?)?
        .into_iter()
        .map(|text| text.unwrap_or_else(|| "(missing)".into()))
        .collect())
}

/// What could make the answer wrong in ways that the interval does not show.
fn cautions(selection: &Selection, known: &[usize], missing: &[usize], values: &Values) -> Vec<String> {
    let (meta, rows, mut notices) = (&selection.meta, &selection.rows, Vec::new());
    if !missing.is_empty() {
        let (weight, listed) = (
            100.0 * missing.iter().map(|&row| rows.weights[row]).sum::<f64>(),
            names(missing.iter().map(|&row| &selection.ids()[row])),
        );
        notices.push(format!(
            "The label is missing for {} of {}, with {weight:.1}% of the weight: {listed}. That weight moved to similar labelled rows and the \
             interval is wider. Rows that were skipped for a reason can still bias the result.",
            grouped(missing.len() as u64),
            count(known.len() + missing.len(), "selected row")
        ));
    }
    if meta.summary.skipped > 0 {
        notices.push(format!(
            "Similar rows stand in for {}. Rows that cannot be labelled may differ from them.",
            count(meta.summary.skipped, "skipped row")
        ));
    }
    if meta.drawn == Design::Chosen {
        notices.push("The rows were not drawn by chance, so the estimate may be biased, and the interval does not allow for that.".into());
    } else if matches!(meta.weights, Weights::Paper | Weights::Eigen) {
        notices
            .push("The paper's weight rules can bias the estimate, and the interval does not allow for that.".into());
    }
    if let Some(far) =
        meta.summary.far_share.filter(|&far| far > 0.05 && meta.summary.round == 1 && meta.drawn == Design::Chosen)
    {
        notices.push(format!(
            "{:.0}% of the pool lies far from every labelled row. No weights can repair that.",
            100.0 * far
        ));
    }
    if meta.summary.uncovered_share >= 0.005 {
        notices.push(format!("{:.1}% of the pool arrived after the last rows were drawn. The interval is wider, but drift can still bias the result.", 100.0 * meta.summary.uncovered_share));
    }
    if meta.summary.invalid_rows > 0 {
        notices.push(format!(
            "The estimate leaves out {} with an invalid vector.",
            count(meta.summary.invalid_rows as usize, "row")
        ));
    }
    if (known.len() as u64) < meta.summary.rows {
        if known.len() < FEW {
            notices.push(format!("With only {}, the interval is rough.", count(known.len(), "label")));
        }
        if values.is_constant_number() {
            notices.push(
                "Every label is the same number, so the interval cannot show how far the others might lie from it."
                    .into(),
            );
        }
    }
    notices
}
