//! Computes every figure that was asked for about one label column.
//!
//! A *question* is one label column, with the models that predict it. A *figure* is one estimated quantity: a mean, a
//! class's share, a quantile, a model's metric, or a difference between two models or two groups. Figures are computed
//! for the whole *pool* (the population of rows that was sampled), and for each group of the `by` option.
//!
//! A *scope* is the rows that a figure describes: the whole pool, one group, or two groups that are compared. A
//! *caution* is a short warning that is shown beside a figure.

use std::collections::{BTreeMap, BTreeSet};

use arrow_array::ArrayRef;

use super::entry::{FEW_LABELS, FEW_LABELS_FOR_A_METRIC, FigureEntry, LONG_TAIL_CAUTION, pass_on_cautions};
use super::figure::{About, Figure};
use super::groups::Groups;
use super::models::{Models, label_of};
use super::results::ConfusionMatrix;
use crate::error::{Error, Result};
use crate::io::text::natural_order;
use crate::limits;
use crate::method::estimate::Analysis;
use crate::method::estimate::interval::Interval;
use crate::method::estimate::metrics::{Evaluation, MACRO_F1, MetricEstimate, RMSE, Task};
use crate::method::estimate::scope::Scope;
use crate::method::estimate::values::{Label, Values};
use crate::method::sample::Sample;
use crate::notice::{self, Notice};
use crate::pipeline::options::estimate::EstimateOptions;
use crate::words::count;

/// The name and the values of one label column, with the models that predict it.
pub(crate) struct Question {
    pub(crate) label: String,
    pub(crate) values: Values,
    models: Option<Models>,
}

/// All figures for the whole pool, or for one group.
pub(crate) struct ScopeFigures {
    /// The group's index, or `None` for the whole pool.
    pub(crate) group: Option<usize>,
    /// The means or class shares come first, then quantiles, metrics and differences from another group.
    pub(crate) entries: Vec<FigureEntry>,
    /// The total that goes with each mean or class share, divided by the size of the pool.
    pub(crate) totals: Vec<Interval>,
}

/// Builds a question for each label column, and assigns each `predicted` column to the label that it predicts. Refuses
/// options that apply to none of the labels.
pub(crate) fn questions(
    labels: Vec<(String, Values)>,
    predicted: &[(&str, ArrayRef)],
    options: &EstimateOptions,
    notices: &mut Vec<Notice>,
) -> Result<Vec<Question>> {
    let mut seen = BTreeSet::new();
    if let Some((name, _)) = labels.iter().find(|(name, _)| !seen.insert(name)) {
        return Err(Error::input("two label columns have this name", "Name each one only once.").in_column(name));
    }
    let label_indices =
        predicted.iter().map(|column| label_of(column, &labels, options.threshold)).collect::<Result<Vec<_>>>()?;
    let mut questions = Vec::new();
    for (index, (label, values)) in labels.into_iter().enumerate() {
        let own = predicted.iter().zip(&label_indices).filter(|pair| *pair.1 == index).map(|pair| pair.0.clone());
        let own: Vec<_> = own.collect();
        let models = (!own.is_empty()).then(|| Models::new(&own, &values, options.threshold, notices)).transpose()?;
        questions.push(Question { label, values, models });
    }
    let is_binary = |question: &Question| matches!(question.models, Some(Models { task: Task::YesOrNo(_), .. }));
    if options.threshold.is_some() && !questions.iter().any(is_binary) {
        let remedy = "Write the labels as yes and no, or leave out [[threshold]].";
        return Err(Error::input("[[threshold]] is for labels that are yes or no", remedy));
    }
    if !options.not_applicable.is_empty() && questions.iter().all(|own| !own.values.outside.contains(&true)) {
        notices.push(notice::models::not_applicable_unused(&options.not_applicable));
    }
    if !options.quantiles.is_empty() && questions.iter().all(|question| question.values.are_shares()) {
        let problem = "[[quantiles]] needs labels that are numbers, and not classes or yes and no";
        let remedy = "Give [[as number]] if the labels are numbers, or leave out [[quantiles]].";
        return Err(Error::input(problem, remedy).in_column(&questions[0].label));
    }
    Ok(questions)
}

impl Question {
    /// The same question on only these rows.
    pub(crate) fn take(&self, rows: &[usize]) -> Self {
        let models = self.models.as_ref().map(|models| models.take(rows));
        Self { label: self.label.clone(), values: self.values.take(rows), models }
    }

    /// Refuses a number of groups whose figures would take too much time or memory.
    pub(crate) fn check_size(&self, groups: usize, options: &EstimateOptions) -> Result<()> {
        let models = self.models.as_ref().map_or(0, |models| models.names.len());
        // Each class has its share and, for each model, up to three metrics and their three differences.
        let figures = groups * (self.values.width() * (1 + 6 * models) + options.quantiles.len());
        let compared_values = if options.versus.is_some() { figures * self.values.rows.len() } else { 0 };
        if groups > limits::CLASSES || figures > limits::ESTIMATES || compared_values > limits::COMPARED_VALUES {
            let remedy = "Split by a column with fewer values, or put dates into periods with [[every]].";
            return Err(Error::input(format!("[[by]] makes {}, which is too many", count(groups, "group")), remedy));
        }
        Ok(())
    }

    /// Estimates the figures from a sample, first for the whole pool and then for each group that has labels. The
    /// question and the groups must have one row for each of the sample's selected rows.
    pub(crate) fn answer(
        &self,
        sample: &Sample,
        analysis: &Analysis,
        groups: Option<&Groups>,
        options: &EstimateOptions,
    ) -> Vec<ScopeFigures> {
        self.answer_in_scopes(sample, analysis, groups, options, (false, false))
    }

    /// Like [`Self::answer`] at any level, with exact limits for shares. The labels are those of the `analysis`, unless the
    /// question `is_recoded`.
    pub(crate) fn answer_exactly(
        &self,
        sample: &Sample,
        analysis: &Analysis,
        groups: Option<&Groups>,
        options: &EstimateOptions,
        is_recoded: bool,
    ) -> Vec<ScopeFigures> {
        self.answer_in_scopes(sample, analysis, groups, options, (true, is_recoded))
    }

    fn answer_in_scopes(
        &self,
        sample: &Sample,
        analysis: &Analysis,
        groups: Option<&Groups>,
        options: &EstimateOptions,
        (is_exact, is_recoded): (bool, bool),
    ) -> Vec<ScopeFigures> {
        let (known, by_groups) = (&analysis.known, groups.map(|groups| analysis.by_groups(sample, &groups.of_rows)));
        let scope = |inside: Option<Vec<bool>>| {
            let mut scope = match inside.zip(by_groups.as_ref()) {
                Some((inside, (estimator, judges))) => {
                    Scope::new(estimator, inside, options.level).with_judges(judges.as_ref())
                }
                None => analysis.whole_pool(options.level),
            };
            (scope.is_exact, scope.is_recoded) = (is_exact, is_recoded);
            scope
        };
        let means = Some(&analysis.means[..]).filter(|_| !is_exact);
        self.take(known).parts(groups.map(|groups| groups.take(known)).as_ref(), scope, means, options)
    }

    /// The same question with yes/no labels, and without its models. See [`Values::recoded`].
    pub(crate) fn recoded(&self, is_yes: impl Fn(&Label) -> f64) -> Self {
        Self { label: self.label.clone(), values: self.values.recoded(is_yes), models: None }
    }

    /// Compares one figure between each two of the `wanted` groups. Entry `[i][j]`, for `j < i`, is the interval of group
    /// `j` minus group `i`.
    pub(super) fn compare_all(
        &self,
        sample: &Sample,
        analysis: &Analysis,
        groups: &Groups,
        (wanted, about): (&[usize], &About),
        options: &EstimateOptions,
    ) -> Vec<Vec<Option<Interval>>> {
        let (estimator, judges) = analysis.by_groups(sample, &groups.of_rows);
        let (question, groups) = (self.take(&analysis.known), groups.take(&analysis.known));
        let scope =
            |own: &[usize]| Scope::new(&estimator, groups.rows_in(own), options.level).with_judges(judges.as_ref());
        let of_group = |&group: &usize| {
            let mut scope = scope(&[group]);
            scope.keeps_influence = true;
            let entries = question.part(&scope, &scope.means(&question.values), &[], options).entries;
            entries.into_iter().find(|entry| entry.figure.about == *about)?.interval
        };
        let intervals = Vec::from_iter(wanted.iter().map(of_group));
        let difference = |a: usize, b: usize| {
            let pair = intervals[a].as_ref().zip(intervals[b].as_ref())?;
            scope(&[wanted[a], wanted[b]]).differences(&groups.rows_in(&[wanted[a]]), &[pair]).pop()
        };
        (0..wanted.len()).map(|later| (0..later).map(|earlier| difference(earlier, later)).collect()).collect()
    }

    /// Computes the true figures. The question must have a label for every row of the pool, and the weights must sum to
    /// 1.
    pub(crate) fn truth(
        &self,
        weights: &[f64],
        groups: Option<&Groups>,
        options: &EstimateOptions,
    ) -> Vec<ScopeFigures> {
        let scope =
            |inside: Option<Vec<bool>>| Scope::census(weights.to_vec(), inside.unwrap_or(vec![true; weights.len()]));
        self.parts(groups, scope, None, options)
    }

    /// `scope` builds the scope of the rows that are marked, or of the whole pool if it is given `None`. `means` are
    /// the whole pool's means, if they are already known.
    fn parts<'a>(
        &self,
        groups: Option<&Groups>,
        scope: impl Fn(Option<Vec<bool>>) -> Scope<'a>,
        means: Option<&[Interval]>,
        options: &EstimateOptions,
    ) -> Vec<ScopeFigures> {
        let whole = scope(None);
        let means = means.map_or_else(|| whole.means(&self.values), <[_]>::to_vec);
        let totals = if self.values.outside.contains(&true) { whole.totals(&self.values) } else { means.clone() };
        let mut parts = vec![self.part(&whole, &means, &totals, options)];
        let Some(groups) = groups else { return parts };

        for group in groups.among(&Vec::from_iter(0..groups.of_rows.len())) {
            let mut scope = scope(Some(groups.rows_in(&[group])));
            if scope.labels(&self.values) > 0 {
                // Totals are never compared, so they are computed before the scope starts to store the per-row values
                // that a comparison needs.
                let totals = scope.totals(&self.values);
                scope.keeps_influence = options.versus.is_some();
                let mut part = self.part(&scope, &scope.means(&self.values), &totals, options);
                for FigureEntry { figure, .. } in &mut part.entries {
                    (figure.about.group, figure.period) = (Some(groups.name(group)), groups.period(group));
                }
                parts.push(ScopeFigures { group: Some(group), ..part });
            }
        }
        let Some(versus) = &options.versus else { return parts };
        let present: Vec<usize> = parts.iter().filter_map(|part| part.group).collect();
        for (part, &group) in (1..).zip(&present) {
            let Some(baseline) = groups.baseline(group, versus, &present) else { continue };
            let other = &parts[parts.partition_point(|other| other.group < Some(baseline))];
            let both = scope(Some(groups.rows_in(&[group, baseline])));
            let found = differences(&both, &groups.rows_in(&[group]), &parts[part], other);
            parts[part].entries.extend(found);
        }
        parts
    }

    /// The figures of one scope, given its means and totals. The caller fills in the group.
    fn part(
        &self,
        scope: &Scope<'_>,
        means: &[Interval],
        totals: &[Interval],
        options: &EstimateOptions,
    ) -> ScopeFigures {
        let (values, labels) = (&self.values, scope.labels(&self.values));
        let about =
            |class: Option<&str>| About { label: self.label.clone(), class: class.map(Into::into), ..About::default() };
        let mut columns = Vec::from_iter(0..values.width());
        columns.sort_by(|&a, &b| natural_order(values.class(a).unwrap_or(""), values.class(b).unwrap_or("")));
        let is_share = values.are_shares();
        let mean = |&column: &usize| {
            FigureEntry::new(about(values.class(column)), means.get(column).cloned(), labels, is_share, FEW_LABELS)
        };
        let mut entries: Vec<FigureEntry> = columns.iter().map(mean).collect();
        for &share in options.quantiles.iter().filter(|_| !is_share) {
            let about = About { quantile: Some(share), ..about(None) };
            entries.push(FigureEntry::new(about, scope.quantile(values, share), labels, false, FEW_LABELS));
        }
        if let Some(Models { names, task, predictions }) = &self.models {
            let entry = |MetricEstimate { model, is_difference, metric, class, interval, labels, has_long_tail }| {
                let about = About {
                    model: Some(names[model].clone()),
                    metric: Some(metric),
                    versus: is_difference.then(|| names[0].clone()),
                    compares_models: is_difference,
                    ..about(class.as_deref())
                };
                let is_share = !matches!(task, Task::Number);
                let mut entry = FigureEntry::new(about, interval, labels, is_share, FEW_LABELS_FOR_A_METRIC);
                entry.figure.caution = entry.figure.caution.or(has_long_tail.then(|| LONG_TAIL_CAUTION.into()));
                entry
            };
            entries.extend(Evaluation::new(scope, values, task, predictions).metrics().into_iter().map(entry));
            pass_on_cautions(&mut entries, MACRO_F1);
            pass_on_cautions(&mut entries, RMSE);
        }
        if let Some(draws) = scope.draws(values) {
            let has_few =
                |own: &Figure| draws < if own.about.metric.is_some() { FEW_LABELS_FOR_A_METRIC } else { FEW_LABELS };
            let figures =
                entries.iter_mut().map(|entry| &mut entry.figure).filter(|own| own.caution.is_none() && has_few(own));
            figures.for_each(|own| own.caution = Some(format!("from only {}", count(draws, "unit"))));
        }
        let totals = columns.iter().filter_map(|&index| totals.get(index).cloned()).collect();
        ScopeFigures { group: None, entries, totals }
    }

    /// The whole pool's confusion matrix for each model. There are none if the label is a number.
    pub(super) fn confusions(&self, analysis: &Analysis, level: f64) -> Vec<ConfusionMatrix> {
        let Some(models) = &self.models else { return Vec::new() };
        let Models { names, task, predictions } = models.take(&analysis.known);
        let classes = match &task {
            Task::Classes(classes) => classes.clone(),
            Task::YesOrNo(_) => vec!["no".into(), "yes".into()],
            Task::Number => return Vec::new(),
        };
        let scope = analysis.whole_pool(level);
        let evaluation = Evaluation::new(&scope, &analysis.values, &task, &predictions);
        let of_model = |(index, model)| ConfusionMatrix {
            label: self.label.clone(),
            model,
            classes: classes.clone(),
            cells: evaluation.confusion(index),
        };
        names.into_iter().enumerate().map(of_model).collect()
    }
}

/// Subtracts each figure of the second group from the same figure of the first. Differences between models are skipped.
///
/// `scope` holds the rows of both groups, and `in_first` marks those of the first. Both groups start with the same
/// figures in the same order. Any further entries in `second` are ignored.
fn differences(scope: &Scope<'_>, in_first: &[bool], first: &ScopeFigures, second: &ScopeFigures) -> Vec<FigureEntry> {
    let pairs =
        Vec::from_iter(first.entries.iter().zip(&second.entries).filter(|pair| !pair.0.figure.about.compares_models));
    // Figures that differ only in their class get their variances together, as they did within each group, because one
    // noise level is fitted to them all.
    let mut families = BTreeMap::<_, (Vec<usize>, Vec<_>)>::new();
    for (index, (own, other)) in pairs.iter().enumerate() {
        let About { model, metric, quantile, .. } = &own.figure.about;
        let family = families.entry((model, metric, quantile.map(f64::to_bits))).or_default();
        family.extend(own.interval.as_ref().zip(other.interval.as_ref()).map(|pair| (index, pair)));
    }
    let mut intervals = BTreeMap::new();
    for (indices, family) in families.into_values() {
        intervals.extend(indices.into_iter().zip(scope.differences(in_first, &family)));
    }
    pairs.iter().enumerate().map(|(index, (own, other))| own.minus(other, intervals.remove(&index))).collect()
}
