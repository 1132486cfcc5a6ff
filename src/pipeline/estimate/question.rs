//! One label and all that is asked about it: the figures for the whole pool, for each group, and between groups.

use arrow_array::ArrayRef;

use super::groups::{Groups, order};
use super::models::{Models, label_of};
use super::results::{About, Confusion, Figure, metric_name};
use crate::error::{Error, Result};
use crate::limits;
use crate::method::estimate::Analysis;
use crate::method::estimate::estimand::Scope;
use crate::method::estimate::interval::Interval;
use crate::method::estimate::metrics::{Evaluation, Measured, Metric, Task};
use crate::method::estimate::values::Values;
use crate::method::sample::Sample;
use crate::pipeline::options::estimate::EstimateOptions;
use crate::words::{count, names};

/// A mean from fewer labels than this gets a caution.
pub(super) const FEW_LABELS: usize = 30;
/// And so does a metric from fewer than this. Most are shares, whose intervals hold with fewer labels.
const FEW_FOR_A_METRIC: usize = 10;

pub(crate) struct Question {
    pub(crate) label: String,
    pub(crate) values: Values,
    models: Option<Models>,
}

/// A figure, with the interval that it was made from.
pub(crate) struct Entry {
    pub(crate) figure: Figure,
    pub(super) interval: Option<Interval>,
}

/// The whole pool or one group.
pub(crate) struct Part {
    pub(super) group: Option<usize>,
    pub(crate) entries: Vec<Entry>,
    /// One for each mean, for each row of the pool.
    pub(super) totals: Vec<Interval>,
}

/// The questions about some labels. With several, quantiles are of those that are numbers.
pub(crate) fn questions(
    labels: Vec<(String, Values)>,
    predicted: &[(&str, ArrayRef)],
    options: &EstimateOptions,
    notices: &mut Vec<String>,
) -> Result<Vec<Question>> {
    if let Some(at) = (1..labels.len()).find(|&at| labels[..at].iter().any(|other| other.0 == labels[at].0)) {
        return Err(Error::input("two labels have this name", "Give each its own.").in_column(&labels[at].0));
    }
    let owners =
        predicted.iter().map(|column| label_of(column, &labels, options.threshold)).collect::<Result<Vec<_>>>()?;
    let mut questions = Vec::new();
    for (at, (label, values)) in labels.into_iter().enumerate() {
        let own: Vec<_> =
            predicted.iter().zip(&owners).filter(|(_, owner)| **owner == at).map(|own| own.0.clone()).collect();
        let models = (!own.is_empty()).then(|| Models::new(&own, &values, options.threshold, notices)).transpose()?;
        questions.push(Question { label, values, models });
    }
    let is_cut = |question: &Question| question.models.as_ref().is_some_and(|own| matches!(own.task, Task::YesOrNo(_)));
    if options.threshold.is_some() && !questions.iter().any(is_cut) {
        return Err(Error::input(
            "[[threshold]] is for labels that are yes or no",
            "Write them as yes and no, or leave it out.",
        ));
    }
    if !options.not_applicable.is_empty() && questions.iter().all(|own| !own.values.outside.contains(&true)) {
        notices.push(format!(
            "No selected row has a label that [[not_applicable]] lists: {}.",
            names(&options.not_applicable)
        ));
    }
    if !options.quantiles.is_empty() && questions.iter().all(|question| question.values.are_shares()) {
        return Err(Error::input(
            "[[quantiles]] needs labels that are numbers, and not classes or yes and no",
            "Give [[as number]] if they are, or leave it out.",
        )
        .in_column(&questions[0].label));
    }
    Ok(questions)
}

impl Entry {
    fn new(about: About, interval: Option<Interval>, labelled: usize, is_share: bool, fewest: usize) -> Self {
        let [estimate, low, high] = match &interval {
            Some(found) => [found.estimate, found.low, found.high].map(Some),
            None => [None; 3],
        };
        let is_census = interval.as_ref().is_some_and(|found| is_share && found.low == found.high);
        let caution = match () {
            () if interval.is_none() => Some("no label bears on it".to_owned()),
            () if high.zip(low).is_some_and(|(high, low)| (high - low).is_infinite()) => {
                Some(format!("from only {}: the truth may lie beyond them all", count(labelled, "label")))
            }
            () if about.compares_models && labelled == 0 && !is_census => {
                Some("the models agree on every label".into())
            }
            () if labelled >= fewest || is_census => None,
            () if about.compares_models => Some(format!("the models differ on only {}", count(labelled, "label"))),
            () if about.metric == Some(metric_name(Metric::MacroF1)) => {
                Some(format!("a class has only {}", count(labelled, "label")))
            }
            () => Some(format!("from only {}", count(labelled, "label"))),
        };
        Self { figure: Figure { about, estimate, low, high, labelled, caution, is_share, period: None }, interval }
    }

    pub(crate) fn is_mean(&self) -> bool {
        let about = &self.figure.about;
        about.metric.is_none() && about.quantile.is_none() && about.versus.is_none()
    }

    /// This less the same figure of another group.
    fn less(&self, other: &Self) -> Self {
        let (own, theirs) = (&self.figure, &other.figure);
        let about = About { versus: theirs.about.group.clone(), ..own.about.clone() };
        let interval = self.interval.as_ref().zip(other.interval.as_ref()).map(|(a, b)| a.less(b));
        let mut entry = Self::new(about, interval, own.labelled + theirs.labelled, own.is_share, 0);
        let of_a_side = |side: &Figure| Some(format!("{}: {}", side.about.group.as_ref()?, side.caution.as_ref()?));
        entry.figure.caution = of_a_side(own).or_else(|| of_a_side(theirs));
        entry
    }
}

impl Question {
    pub(crate) fn take(&self, rows: &[usize]) -> Self {
        Self {
            label: self.label.clone(),
            values: self.values.take(rows),
            models: self.models.as_ref().map(|models| models.take(rows)),
        }
    }

    /// Refuses more figures than anyone could want.
    pub(crate) fn check_size(&self, groups: usize, options: &EstimateOptions) -> Result<()> {
        let models = self.models.as_ref().map_or(0, |models| models.names.len());
        let figures = groups * (self.values.width() * (1 + 6 * models) + options.quantiles.len());
        let kept_errors = if options.versus.is_some() { figures * self.values.rows.len() } else { 0 };
        match groups > limits::CLASSES || figures > limits::ESTIMATES || kept_errors > limits::COMPARED_VALUES {
            true => Err(Error::input(
                format!("[[by]] makes {}, which is too many", count(groups, "group")),
                "Split by a column with fewer values, or put dates into periods with [[every]].",
            )),
            false => Ok(()),
        }
    }

    /// The figures from a sample, whose units are this question's rows. The whole pool comes first.
    pub(crate) fn answer(
        &self,
        sample: &Sample,
        analysis: &Analysis,
        groups: Option<&Groups>,
        options: &EstimateOptions,
    ) -> Vec<Part> {
        let Analysis { known, missing, estimator, .. } = analysis;
        let by_groups = groups.map(|groups| estimator.by_groups(sample, known, missing, &groups.of_rows));
        let scope = |inside: Option<Vec<bool>>| match inside.zip(by_groups.as_ref()) {
            Some((inside, estimator)) => {
                Scope::new(estimator, inside, options.level).keeping_errors(options.versus.is_some())
            }
            None => Scope::new(estimator, vec![true; known.len()], options.level),
        };
        self.take(known).parts(groups.map(|groups| groups.take(known)).as_ref(), scope, Some(&analysis.means), options)
    }

    /// The true figures, from every row of a pool at these weights.
    pub(crate) fn truth(&self, weights: &[f64], groups: Option<&Groups>, options: &EstimateOptions) -> Vec<Part> {
        let scope =
            |inside: Option<Vec<bool>>| Scope::census(weights.to_vec(), inside.unwrap_or(vec![true; weights.len()]));
        self.parts(groups, scope, None, options)
    }

    fn parts<'a>(
        &self,
        groups: Option<&Groups>,
        scope: impl Fn(Option<Vec<bool>>) -> Scope<'a> + Sync,
        means: Option<&[Interval]>,
        options: &EstimateOptions,
    ) -> Vec<Part> {
        let whole = scope(None);
        let means = means.map_or_else(|| whole.means(&self.values), <[_]>::to_vec);
        let totals = if self.values.outside.contains(&true) { whole.totals(&self.values) } else { means.clone() };
        let mut parts = vec![self.part(&whole, None, means, totals, options)];
        let Some(groups) = groups else { return parts };
        for group in groups.among(&Vec::from_iter(0..groups.of_rows.len())) {
            let scope = scope(Some(groups.of_rows.iter().map(|&own| own as usize == group).collect()));
            if scope.labels(&self.values) > 0 {
                let (means, totals) = (scope.means(&self.values), scope.totals(&self.values));
                let mut part = self.part(&scope, Some(group), means, totals, options);
                for Entry { figure, .. } in &mut part.entries {
                    (figure.about.group, figure.period) = (Some(groups.name(group)), groups.period(group));
                }
                parts.push(part);
            }
        }
        if let Some(versus) = &options.versus {
            compare(&mut parts[1..], groups, versus);
        }
        parts
    }

    fn part(
        &self,
        scope: &Scope<'_>,
        group: Option<usize>,
        means: Vec<Interval>,
        totals: Vec<Interval>,
        options: &EstimateOptions,
    ) -> Part {
        let (values, labels) = (&self.values, scope.labels(&self.values));
        let about = |class: Option<&str>| About {
            label: self.label.clone(),
            class: class.map(str::to_owned),
            ..About::default()
        };
        let mut columns = Vec::from_iter(0..values.width());
        columns.sort_by(|&a, &b| order(values.class(a).unwrap_or(""), values.class(b).unwrap_or("")));
        let mean = |&at: &usize| {
            Entry::new(about(values.class(at)), means.get(at).cloned(), labels, values.are_shares(), FEW_LABELS)
        };
        let mut entries: Vec<Entry> = columns.iter().map(mean).collect();
        for &share in options.quantiles.iter().filter(|_| !values.are_shares()) {
            let about = About { quantile: Some(share), ..about(None) };
            entries.push(Entry::new(about, scope.quantile(values, share), labels, false, FEW_LABELS));
        }
        if let Some(Models { names, task, predictions }) = &self.models {
            let entry = |Measured { model, is_difference, metric, class, interval, labels }| {
                let about = About {
                    model: Some(names[model].clone()),
                    metric: Some(metric_name(metric)),
                    versus: is_difference.then(|| names[0].clone()),
                    compares_models: is_difference,
                    ..about(class.as_deref())
                };
                Entry::new(about, interval, labels, !matches!(task, Task::Number), FEW_FOR_A_METRIC)
            };
            entries.extend(Evaluation::new(scope, values, task, predictions).metrics().into_iter().map(entry));
        }
        Part { group, entries, totals: columns.iter().filter_map(|&at| totals.get(at).cloned()).collect() }
    }

    /// One for each model that predicts classes.
    pub(super) fn confusions(&self, analysis: &Analysis, level: f64) -> Vec<Confusion> {
        let Some(Models { names, task, predictions }) = self.models.as_ref().map(|all| all.take(&analysis.known))
        else {
            return Vec::new();
        };
        let classes = match &task {
            Task::Classes(classes) => classes.clone(),
            Task::YesOrNo(_) => vec!["no".into(), "yes".into()],
            Task::Number => return Vec::new(),
        };
        let scope = Scope::new(&analysis.estimator, vec![true; analysis.known.len()], level);
        let evaluation = Evaluation::new(&scope, &analysis.values, &task, &predictions);
        let of_model = |(at, model)| Confusion {
            label: self.label.clone(),
            model,
            classes: classes.clone(),
            cells: evaluation.confusion(at),
        };
        names.into_iter().enumerate().map(of_model).collect()
    }
}

/// Gives each group its differences from another. Every group has the same figures, in the same order.
fn compare(parts: &mut [Part], groups: &Groups, versus: &str) {
    let present: Vec<usize> = parts.iter().filter_map(|part| part.group).collect();
    let differences = |part: &Part| {
        let other = &parts[present.binary_search(&groups.subtracted(part.group?, versus, &present)?).ok()?];
        let pairs = part.entries.iter().zip(&other.entries).filter(|(own, _)| !own.figure.about.compares_models);
        Some(pairs.map(|(own, theirs)| own.less(theirs)).collect::<Vec<_>>())
    };
    let found: Vec<_> = parts.iter().map(differences).collect();
    parts.iter_mut().zip(found).for_each(|(part, found)| part.entries.extend(found.into_iter().flatten()));
}
