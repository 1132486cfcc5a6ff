//! Works out which figures a *claim*, such as "the precision is above 90%", is about, and finds their one-sided bounds.
//!
//! A *question* is one label column, and a *figure* is one estimated quantity.

use crate::error::{Error, Result};
use crate::io::text::class::{self, yes_or_no};
use crate::io::text::{number, position, same_name};
use crate::method::estimate::Analysis;
use crate::method::estimate::values::{Label, share_of};
use crate::method::sample::Sample;
use crate::notice::{Notice, decisions as notice};
use crate::pipeline::estimate::entry::FigureEntry;
use crate::pipeline::estimate::figure::{About, Figure};
use crate::pipeline::estimate::groups::Groups;
use crate::pipeline::estimate::question::{Question, ScopeFigures};
use crate::pipeline::options::estimate::EstimateOptions;
use crate::words::{names, quote};

/// The name of a total among the metrics of an [`About`].
pub(crate) const TOTAL: &str = "total";
/// The value of the `only` option that means the last group, or all groups of the last period.
pub(crate) const LAST: &str = "last";

/// The kind of figure that a claim is about.
#[derive(Clone, PartialEq)]
pub(super) enum ClaimKind {
    Mean,
    Total,
    Quantile(f64),
    Metric(String),
}

impl ClaimKind {
    pub(super) fn new(options: &EstimateOptions) -> Result<Self> {
        let refuse = |problem: &str, remedy: &str| Err(Error::input(problem, remedy));
        let name = options.claim.as_ref().map(|name| name.trim().to_lowercase().replace([' ', '-'], "_"));
        let quantile =
            name.as_deref().and_then(|name| number::parse(name, '.')).filter(|&share| share > 0.0 && share < 1.0);
        match (name.as_deref(), quantile) {
            (None, _) if !options.predicted.is_empty() || !options.quantiles.is_empty() => refuse(
                "the claim could be about several kinds of figure",
                "Name one with [[claim]]: a metric such as precision, a quantile such as 0.9, or mean.",
            ),
            (None | Some("mean" | "share"), _) => Ok(Self::Mean),
            (Some(TOTAL), _) if options.versus.is_some() => {
                refuse("[[versus]] gives no differences of totals", "Leave out [[versus]] or [[claim]].")
            }
            (Some(TOTAL), _) => Ok(Self::Total),
            (Some("median"), _) => Ok(Self::Quantile(0.5)),
            (_, Some(share)) => Ok(Self::Quantile(share)),
            (Some(name), _) if options.predicted.is_empty() => refuse(
                &format!("[[claim]] is {}", quote(name)),
                "Give mean, total or a quantile between 0 and 1. For a model's metric, also give [[predicted]].",
            ),
            (Some(name), _) => Ok(Self::Metric(name.to_owned())),
        }
    }
}

/// A figure that is tested, with its bounds.
#[derive(Clone)]
pub(super) struct BoundedFigure {
    pub(super) figure: Figure,
    /// The standard error, if it is on the figure's own scale.
    pub(super) standard_error: Option<f64>,
}

/// Gives the estimate, lower limit and upper limit of the total that goes with each mean of some figures.
pub(crate) type TotalsOf<'a> = dyn Fn(&ScopeFigures, &Question) -> Vec<[f64; 3]> + 'a;

/// One question with its labelled sample.
pub(crate) struct ClaimSubject<'a> {
    pub(crate) question: &'a Question,
    pub(crate) sample: &'a Sample,
    pub(crate) analysis: &'a Analysis,
    /// The reasons why all of its figures may be biased.
    pub(crate) causes: &'a [String],
    pub(crate) totals: &'a TotalsOf<'a>,
}

impl ClaimSubject<'_> {
    /// The figures that the claim is about, each with two limits at the error rate `alpha`. A group that should be tested and
    /// cannot be gets a figure with no estimate.
    pub(super) fn figures(
        &self,
        kind: &ClaimKind,
        groups: Option<&Groups>,
        options: &EstimateOptions,
        alpha: f64,
        notices: &mut Vec<Notice>,
    ) -> Result<Vec<BoundedFigure>> {
        let (class, recoded) = self.class(kind, options, notices)?;
        let question = recoded.as_ref().unwrap_or(self.question);
        let quantiles = if let ClaimKind::Quantile(share) = kind { vec![*share] } else { Vec::new() };
        if !quantiles.is_empty() && question.values.are_shares() {
            let problem = "a claim about a quantile needs labels that are numbers";
            return Err(Error::input(problem, "Give [[as number]], or leave out [[claim]].").in_column(&question.label));
        }
        let asked = EstimateOptions { level: 1.0 - 2.0 * alpha, quantiles, ..options.clone() };
        let parts = question.answer_exactly(self.sample, self.analysis, groups, &asked, recoded.is_some());
        let mut found = Vec::new();
        for part in &parts[usize::from(groups.is_some())..] {
            let totals = if *kind == ClaimKind::Total { (self.totals)(part, question) } else { Vec::new() };
            found
                .extend(part.entries.iter().enumerate().filter_map(|(at, entry)| of_kind(entry, kind, totals.get(at))));
        }
        if let ClaimKind::Metric(name) = kind {
            check_metric(name, &parts[0]).map_err(|error| error.in_column(&question.label))?;
        }
        if recoded.is_some() {
            found.iter_mut().for_each(|own| own.figure.about.class.clone_from(&class));
        } else if let Some(class) = &class {
            let has_any = !found.is_empty();
            found.retain(|own| own.figure.about.class.as_ref().is_some_and(|own| same_name(own, class)));
            if found.is_empty() && has_any {
                let problem = format!("the claimed figure has no value for the class {}", quote(class));
                return Err(Error::input(
                    problem,
                    "Check [[class]]. Accuracy, and the metrics of a yes/no label, take none.",
                ));
            }
        }
        let example = found.first().map(|own| own.figure.clone());
        if options.versus.is_some() || found.iter().any(|own| own.figure.about.versus.is_some()) {
            found.retain(|own| own.figure.about.versus.is_some());
        }
        let Some(groups) = groups else { return Ok(found) };
        let (selected, labelled) = (
            Vec::from_iter(groups.among(&self.sample.counted())),
            Vec::from_iter(parts.iter().filter_map(|part| part.group)),
        );
        for &group in &selected {
            let caution = match &options.versus {
                _ if !labelled.contains(&group) => "the group has no label",
                Some(versus) if groups.lacks_a_baseline(group, versus, &labelled) => "its baseline has no label",
                _ => continue,
            };
            let Figure { about, is_share, .. } = example.clone().unwrap_or_default();
            let (label, group, versus) = (question.label.clone(), Some(groups.name(group)), options.versus.clone());
            let about = About { label, group, versus, ..about };
            let figure = Figure { about, caution: Some(caution.into()), is_share, ..Figure::default() };
            found.push(BoundedFigure { figure, standard_error: None });
        }
        if let Some(only) = options.only.as_deref().map(|only| groups_named(groups, &selected, only)).transpose()? {
            found.retain(|own| own.figure.about.group.as_ref().is_some_and(|group| only.contains(group)));
        }
        Ok(found)
    }

    /// The class that the claim is about. If the labels have no column for it, also returns them as yes and no for that class.
    fn class(
        &self,
        kind: &ClaimKind,
        options: &EstimateOptions,
        notices: &mut Vec<Notice>,
    ) -> Result<(Option<String>, Option<Question>)> {
        let (values, seen) = (&self.question.values, &self.analysis.values);
        let refuse =
            |problem: String, remedy: String| Err(Error::input(problem, remedy).in_column(&self.question.label));
        if matches!(kind, ClaimKind::Metric(_)) {
            return Ok((options.class.clone(), None));
        }
        let Some(classes) = &seen.classes else {
            return match options.class.as_deref().map(|class| (class, yes_or_no(class).filter(|_| values.are_shares())))
            {
                None | Some((_, Some(true))) => Ok((None, None)),
                Some((class, Some(false))) => {
                    Ok((Some(class.into()), Some(self.question.recoded(|label| 1.0 - label[0].1))))
                }
                Some((class, None)) => refuse(
                    format!("[[class]] is {}, and the labels are not classes", quote(class)),
                    "Give [[as class]], or leave out [[class]].".into(),
                ),
            };
        };
        let are_flags = classes.iter().all(|class| yes_or_no(class).is_some());
        let Some(wanted) = options.class.as_deref().or(are_flags.then_some("yes")) else {
            return refuse(
                "the claim could be about any class".into(),
                format!("Give [[class]] one of {}.", names(classes)),
            );
        };
        match (&class::named(classes, wanted)[..], &values.classes) {
            ([index], _) => return Ok((Some(classes[*index].clone()), None)),
            ([_, _, ..], Some(all)) => {
                let meant = class::named(all, wanted);
                return Ok((Some(wanted.into()), Some(self.question.recoded(|label| share_of(label, &meant)))));
            }
            _ => {}
        }
        // A class that no label has is what a clean sample looks like, but also what a typo does.
        let is_typo = |class: &&String| {
            wanted.len() > 3 && strsim::damerau_levenshtein(&class.to_lowercase(), &wanted.to_lowercase()) == 1
        };
        if let Some(near) = classes.iter().find(is_typo).filter(|_| !wanted.contains(char::is_numeric)) {
            return refuse(
                format!("no label is the [[class]] {}", quote(wanted)),
                format!("Did you mean {}?", quote(near)),
            );
        }
        notices.extend((!are_flags || yes_or_no(wanted).is_none()).then(|| notice::class_not_seen(wanted, classes)));
        Ok((Some(wanted.into()), Some(self.question.recoded(|_: &Label| 0.0))))
    }
}

/// The exact names of the groups that the `only` option means, among the `selected` ones.
fn groups_named(groups: &Groups, selected: &[usize], only: &str) -> Result<Vec<String>> {
    let all = Vec::from_iter(selected.iter().map(|&group| groups.name(group)));
    let (problem, remedy) = match (position(&all, only), groups.last(selected).filter(|last| !last.is_empty())) {
        (Some(index), _) => return Ok(vec![all[index].clone()]),
        (None, Some(last)) if only == LAST => return Ok(last.into_iter().map(|group| groups.name(group)).collect()),
        (None, None) if only == LAST => {
            ("[[only last]] needs periods, or a single column in [[by]]".into(), "Give [[every]]")
        }
        (None, _) => (format!("[[only]] names no group: {}", quote(only)), "Give [[only last]]"),
    };
    Err(Error::input(problem, format!("{remedy}, or name one of {}.", names(&all))))
}

/// Refuses a metric that some model does not have, since that model would be left out of the claim.
fn check_metric(metric: &str, whole_pool: &ScopeFigures) -> Result<()> {
    let figures = || whole_pool.entries.iter().map(|own| &own.figure.about).filter(|own| own.model.is_some());
    let has_it = |model: &Option<String>| figures().any(|own| own.model == *model && own.metric == Some(metric));
    if !figures().any(|own| own.metric == Some(metric)) {
        let metrics = std::collections::BTreeSet::from_iter(figures().filter_map(|own| own.metric));
        let problem = format!("[[claim]] is {}, which is no metric of these labels", quote(metric));
        return Err(Error::input(problem, format!("Give one of {}.", names(metrics.into_iter().chain(["mean"])))));
    }
    match figures().find(|own| !has_it(&own.model)).and_then(|own| own.model.as_ref()) {
        Some(model) => Err(Error::input(
            format!("[[claim]] is {}, which the model {} does not have", quote(metric), quote(model)),
            "Give that model's scores in [[predicted]], or claim another metric.",
        )),
        None => Ok(()),
    }
}

/// The entry's figure, if it is of the claimed kind. `total` goes with it if it is a mean.
fn of_kind(entry: &FigureEntry, kind: &ClaimKind, total: Option<&[f64; 3]>) -> Option<BoundedFigure> {
    let (mut figure, about) = (entry.figure.clone(), &entry.figure.about);
    let is_wanted = match kind {
        ClaimKind::Mean | ClaimKind::Total => about.metric.is_none() && about.quantile.is_none(),
        ClaimKind::Quantile(_) => about.quantile.is_some(),
        ClaimKind::Metric(name) => about.metric == Some(name),
    };
    let mut standard_error = entry
        .interval
        .as_ref()
        .map(|own| own.standard_error)
        .filter(|_| about.quantile.is_none() && about.versus.is_none());
    if *kind == ClaimKind::Total {
        // `totals::estimates` writes infinity as the largest finite number.
        let limit =
            |at: usize| total.map(|own| if own[at].abs() == f64::MAX { own[at] * f64::INFINITY } else { own[at] });
        standard_error = standard_error.filter(|&error| error == 0.0);
        (figure.estimate, figure.low, figure.high, figure.is_share, figure.about.metric) =
            (limit(0), limit(1), limit(2), false, Some(TOTAL));
    }
    is_wanted.then_some(BoundedFigure { figure, standard_error })
}
