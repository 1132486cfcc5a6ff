//! Metrics of models' predictions, such as accuracy, F1 and RMSE, and each model's paired difference from the first.
//!
//! The definitions are scikit-learn's, with the sample's weights as `sample_weight`. Each metric is built as an
//! [`Estimand`], so it gets a confidence interval in the same way as a mean. A [`Scope`] says which rows are evaluated:
//! the whole sample, or one group.

use std::collections::BTreeMap;

use super::amount::{AmountColumn, ramp};
use super::estimand::{Estimand, Slopes};
use super::interval::{Interval, Scale};
use super::rare_classes::RareClasses;
use super::scope::{Scope, count_true};
use super::values::Values;
use crate::method::auxiliary::ranks;
use crate::method::math::dot;

/// The `jump` of the AUC (see [`Scale`]). An unseen row of the rarer class could rank anywhere, so on average it is
/// ordered wrongly against half of the other class. This is the square of that half.
const AUC_JUMP: f64 = 0.25;
/// Each pair is a ratio of RMSE to MAE, and a standard error as a share of the RMSE. If both are exceeded, the errors' tail is too
/// long for the limits of an RMSE to hold. Normal errors have a ratio of 1.25, and exponential ones 1.41. The squared errors
/// have an effective sample size of about 30 at the first standard error, and 100 at the second. A longer tail needs more, because a
/// sample that misses it looks precise.
const LONG_TAILS: [(f64, f64); 2] = [(1.35, 0.09), (1.5, 0.05)];

/// A sample that misses a few very large errors has a low MAE and shows little skewness, so the usual upper limit holds only
/// 85 to 90 times in 100. Its margin grows as the ratio of RMSE to MAE rises from the first of these values to the second.
const MAE_TAIL_RATIOS: [f64; 2] = [1.35, 1.6];
/// That margin at most doubles. Beyond this many labels, the growth fades with their square root, as skewness does.
const MAE_TAIL_LABELS: f64 = 100.0;

// The names of the metrics. They appear in results, so they must not change.
const ACCURACY: &str = "accuracy";
pub(crate) const MACRO_F1: &str = "macro_f1";
const PRECISION: &str = "precision";
const RECALL: &str = "recall";
pub(crate) const F1: &str = "f1";
pub(crate) const AUC: &str = "auc";
pub(crate) const MAE: &str = "mae";
pub(crate) const RMSE: &str = "rmse";

/// The kind of label that the models predict, which decides the metrics and how [`Predictions`] are coded.
#[derive(Clone)]
pub(crate) enum Task {
    /// Multiclass classification. A prediction is an index into this sorted list of all labelled or predicted classes.
    Classes(Vec<String>),
    /// Binary classification. A prediction is 1 for yes and 0 for no. If the labels are classes, this names the class
    /// that means yes.
    YesOrNo(Option<String>),
    /// Regression.
    Number,
}

/// One model's output for each row, or NaN where it has none.
#[derive(Clone)]
pub(crate) struct Predictions {
    pub(crate) values: Vec<f64>,
    /// The scores before the threshold was applied, if the model gave scores for a yes/no label.
    pub(crate) scores: Option<Vec<f64>>,
}

impl Predictions {
    pub(crate) fn take(&self, rows: &[usize]) -> Self {
        let take = |all: &Vec<f64>| rows.iter().map(|&row| all[row]).collect();
        Self { values: take(&self.values), scores: self.scores.as_ref().map(take) }
    }
}

/// One metric of one model. If `is_difference`, it is that metric minus the first model's.
pub(crate) struct MetricEstimate {
    pub(crate) model: usize,
    pub(crate) is_difference: bool,
    pub(crate) metric: &'static str,
    pub(crate) class: Option<String>,
    /// `None` if the metric's denominator is 0.
    pub(crate) interval: Option<Interval>,
    /// The number of labels that the metric depends on. For a difference, only rows on which the models differ count.
    pub(crate) labels: usize,
    /// Whether it is an RMSE that a few large errors decide, so that larger ones may well have been missed.
    pub(crate) has_long_tail: bool,
}

/// An estimand for each model. It is `None` where the metric's denominator is 0.
type PerModel = Vec<Option<Estimand>>;
/// The F1 of each class that is labelled or predicted, and the number of rows where it is.
type ClassScores = Vec<(f64, usize)>;

/// Evaluates some models against the labels of one scope.
pub(crate) struct Evaluation<'a> {
    scope: &'a Scope<'a>,
    values: &'a Values,
    task: &'a Task,
    models: &'a [Predictions],
    /// For each model, the rows that it is evaluated on.
    rows: Vec<Vec<bool>>,
}

impl<'a> Evaluation<'a> {
    pub(crate) fn new(scope: &'a Scope<'a>, values: &'a Values, task: &'a Task, models: &'a [Predictions]) -> Self {
        let asked = scope.asked(values);
        let rows =
            |model: &Predictions| asked.iter().zip(&model.values).map(|(asked, x)| *asked && !x.is_nan()).collect();
        Self { scope, values, task, models, rows: models.iter().map(rows).collect() }
    }

    /// Returns every metric and difference. A model's own metrics use the rows for which it has a prediction.
    /// Differences use the rows for which all models have one.
    pub(crate) fn metrics(&self) -> Vec<MetricEstimate> {
        let common: Vec<bool> = (0..self.values.rows.len()).map(|row| self.rows.iter().all(|own| own[row])).collect();
        if self.rows.iter().all(|own| *own == common) {
            return self.metrics_on_rows();
        }
        let paired = Self { rows: vec![common; self.rows.len()], ..*self }.metrics_on_rows();
        let both = self.metrics_on_rows().into_iter().zip(paired);
        both.map(|(own, paired)| if own.is_difference { paired } else { own }).collect()
    }

    fn metrics_on_rows(&self) -> Vec<MetricEstimate> {
        match self.task {
            Task::Classes(classes) => self.of_classes(classes),
            Task::YesOrNo(yes) => self.of_yes_or_no(yes.as_deref()),
            Task::Number => self.of_numbers(),
        }
    }

    /// One model's confusion matrix. It maps the indices of a true and a predicted class to their share of the weight.
    /// For yes/no labels, 0 is no and 1 is yes. For numbers, the map is empty.
    pub(crate) fn confusion(&self, model: usize) -> BTreeMap<(usize, usize), f64> {
        let (mut cells, rows) = (BTreeMap::new(), &self.rows[model]);
        let total: f64 = (0..rows.len()).filter(|&row| rows[row]).map(|row| self.scope.weights[row]).sum();
        let yes = if let Task::YesOrNo(yes) = self.task { self.yes_labels(yes.as_deref()) } else { Vec::new() };
        for row in (0..rows.len()).filter(|&row| rows[row] && total > 0.0) {
            let labels = match self.task {
                Task::Classes(classes) => self.class_indices(classes, row).collect(),
                Task::YesOrNo(_) => vec![(0, 1.0 - yes[row]), (1, yes[row])],
                Task::Number => Vec::new(),
            };
            for (label, part) in labels {
                let cell = cells.entry((label, self.models[model].values[row] as usize)).or_default();
                *cell += part * self.scope.weights[row] / total;
            }
        }
        cells
    }

    /// The classes in a row's label, as pairs of an index into `classes` and the label's value for that class.
    fn class_indices(&self, classes: &[String], row: usize) -> impl Iterator<Item = (usize, f64)> {
        self.values.rows[row].iter().filter_map(|&(column, part)| {
            Some((classes.binary_search_by(|own| Some(own.as_str()).cmp(&self.values.class(column))).ok()?, part))
        })
    }

    /// Each row's label as 1 for yes and 0 for no. `yes` names the class that means yes, if the labels are classes.
    fn yes_labels(&self, yes: Option<&str>) -> Vec<f64> {
        let column = (0..self.values.width()).find(|&column| self.values.class(column) == yes);
        column.map_or(vec![0.0; self.values.rows.len()], |column| self.values.column(column))
    }

    /// Builds an estimand for each model, from its predictions and the rows that it is evaluated on.
    fn each_model(&self, estimand: impl Fn(&Predictions, &[bool]) -> Option<Estimand>) -> PerModel {
        self.models.iter().zip(&self.rows).map(|(model, rows)| estimand(model, rows)).collect()
    }

    /// Precision, recall or F1 for the class with this index. `labels` are 1 for the rows that are truly in the class.
    fn of_a_class(&self, metric: &str, labels: &[f64], class: usize) -> PerModel {
        self.each_model(|model, rows| {
            self.scope.ratio(labels, rows, Scale::SHARE, |row, label| {
                let predicted = f64::from(model.values[row] == class as f64);
                let denominator = match metric {
                    PRECISION => predicted,
                    RECALL => label,
                    _ => (predicted + label) / 2.0,
                };
                (predicted * label, denominator)
            })
        })
    }

    fn of_yes_or_no(&self, yes: Option<&str>) -> Vec<MetricEstimate> {
        let labels = self.yes_labels(yes);
        let accuracy = self.each_model(|model, rows| {
            let correct = |row: usize, label: f64| (if model.values[row] == 1.0 { label } else { 1.0 - label }, 1.0);
            self.scope.ratio(&labels, rows, Scale::SHARE, correct)
        });
        let mut found = self.measure(ACCURACY, vec![(None, accuracy)]);
        for metric in [PRECISION, RECALL, F1] {
            found.extend(self.measure(metric, vec![(yes, self.of_a_class(metric, &labels, 1))]));
        }
        let areas = self.each_model(|model, rows| self.auc(model.scores.as_ref()?, &labels, rows));
        let has_scores = |model: usize| self.models[model].scores.is_some();
        let applies = |auc: &MetricEstimate| has_scores(auc.model) && (has_scores(0) || !auc.is_difference);
        found.extend(self.measure(AUC, vec![(None, areas)]).into_iter().filter(applies));
        found
    }

    /// The area under the ROC curve: the probability that a random yes has a higher score than a random no, where a tie
    /// counts as one half. The influence values are those of DeLong, DeLong and Clarke-Pearson (1988), with weights.
    /// Returns `None` unless both classes occur.
    fn auc(&self, scores: &[f64], labels: &[f64], rows: &[bool]) -> Option<Estimand> {
        let every = || 0..rows.len();
        let class_weights = |part: fn(f64) -> f64| {
            Vec::from_iter(every().map(|row| f64::from(rows[row]) * self.scope.weights[row] * part(labels[row])))
        };
        let (of_yes, of_no) = (class_weights(|label| label), class_weights(|label| 1.0 - label));
        let (yes, no) =
            Some((of_yes.iter().sum::<f64>(), of_no.iter().sum::<f64>())).filter(|sums| sums.0 * sums.1 > 0.0)?;
        let (yes_below, no_below) = (ranks(scores, &of_yes), ranks(scores, &of_no));
        let estimate = dot(&of_yes, &no_below) / yes;
        let influence = |row: usize, label: f64| {
            let (if_yes, if_no) = ((no_below[row] - estimate) / yes, (1.0 - yes_below[row] - estimate) / no);
            f64::from(rows[row]) * (label * if_yes + (1.0 - label) * if_no)
        };
        let rises = every().map(|row| influence(row, 1.0) - influence(row, 0.0)).collect();
        // The rarer class limits the precision, so only its rows count towards the sample size.
        let support = Vec::from_iter(if yes <= no { of_yes } else { of_no }.iter().map(|&weight| weight > 0.0));
        Some(Estimand {
            estimate,
            influence: every().map(|row| influence(row, labels[row])).collect(),
            unexplained: None,
            extrapolation: 0.0,
            scale: Scale::Share { jump: AUC_JUMP },
            label_count: count_true(&support),
            support,
            slopes: Some(Slopes { labels: labels.to_vec(), rises }),
            pooled_variance: 0.0,
            amount: None,
        })
    }

    fn of_classes(&self, classes: &[String]) -> Vec<MetricEstimate> {
        let indices =
            Vec::from_iter((0..self.values.rows.len()).map(|row| Vec::from_iter(self.class_indices(classes, row))));
        let has_class =
            |row: usize, class: f64| indices[row].iter().find(|pair| pair.0 as f64 == class).map_or(0.0, |pair| pair.1);
        let accuracy = self.each_model(|model, rows| {
            let correct: Vec<f64> = (0..rows.len()).map(|row| has_class(row, model.values[row])).collect();
            self.scope.mean(&correct, rows, Scale::SHARE)
        });
        // For each model: the sum of its F1 over the classes that are labelled or predicted, and each such class's
        // F1 and number of rows.
        let mut f1_sums = vec![(None::<Estimand>, Vec::new()); self.models.len()];
        let mut by_class = Vec::new();
        for metric in [PRECISION, RECALL, F1] {
            for batch in self.scope.batches(classes.len()) {
                let of_class = |class: usize| {
                    let labels: Vec<f64> = (0..indices.len()).map(|row| has_class(row, class as f64)).collect();
                    let mut estimands = self.of_a_class(metric, &labels, class);
                    for (estimand, (sum, seen)) in estimands.iter_mut().zip(&mut f1_sums) {
                        let Some(estimand) = estimand else { continue };
                        // The user may have oversampled by a score. With several classes, that score is the chance that
                        // a model is wrong, and not the chance of this class. Without slopes, the variance ignores it.
                        estimand.slopes = None;
                        if metric == F1 {
                            *sum = Some(sum.as_ref().map_or_else(|| estimand.clone(), |sum| sum.plus(1.0, estimand)));
                            seen.push((estimand.estimate, estimand.label_count));
                        }
                    }
                    (Some(classes[class].as_str()), estimands)
                };
                by_class.extend(self.measure(metric, batch.map(of_class).collect()));
            }
        }
        by_class.sort_by(|a, b| a.class.cmp(&b.class));
        let macro_f1 = self.macro_f1(f1_sums);
        self.measure(ACCURACY, vec![(None, accuracy)]).into_iter().chain(macro_f1).chain(by_class).collect()
    }

    /// For each model, `sums` has the sum of its classes' F1, and each class's F1 with its number of rows.
    fn macro_f1(&self, sums: Vec<(Option<Estimand>, ClassScores)>) -> Vec<MetricEstimate> {
        let rare = Vec::from_iter(sums.iter().map(|(_, seen)| RareClasses::new(seen)));
        let mean = |(sum, seen): (Option<Estimand>, ClassScores)| {
            let count = seen.len() as f64;
            Some(sum?.transformed(|sum| (sum / count, 1.0 / count)))
        };
        let mut found = self.measure(MACRO_F1, vec![(None, sums.into_iter().map(mean).collect())]);
        for own in &mut found {
            let Some(interval) = &mut own.interval else { continue };
            let Some((z, correction)) = self.scope.precision(&self.rows[own.model]) else { continue };
            match own.is_difference {
                true => rare[own.model].minus(rare[0]).widen(interval, z, correction, -1.0),
                false => rare[own.model].widen(interval, z, correction, 0.0),
            }
        }
        found
    }

    fn of_numbers(&self) -> Vec<MetricEstimate> {
        let mae = self.each_model(|model, rows| self.mean_loss(model, rows, MAE));
        let has_ties = |own: &Estimand| own.amount.as_ref().is_some_and(|amount| amount.ties.is_some());
        // The limits of tied or bounded errors already allow for the largest that could be unseen.
        let is_open_ended =
            |own: &Option<Estimand>| !own.as_ref().is_some_and(has_ties) && !self.labels_are_fractions();
        let are_open_ended = Vec::from_iter(mae.iter().map(is_open_ended));
        let mut mse = self.each_model(|model, rows| self.mean_loss(model, rows, RMSE));
        mse.iter_mut().flatten().for_each(|own| self.scope.sharpen(vec![own], None));
        let root = |square: f64| (square.sqrt(), if square > 0.0 { 0.5 / square.sqrt() } else { 0.0 });
        let rmse = mse.iter().map(|mse| Some(mse.clone()?.transformed(root))).collect();
        let mut found = [self.measure(MAE, vec![(None, mae)]), self.measure(RMSE, vec![(None, rmse)])];
        for own in found[0].iter_mut().filter(|own| !own.is_difference && are_open_ended[own.model]) {
            let Some(interval) = &mut own.interval else { continue };
            let fade = (MAE_TAIL_LABELS / own.labels as f64).sqrt().min(1.0);
            let growth = fade * ramp(self.tail_ratio(&self.models[own.model]), MAE_TAIL_RATIOS);
            if growth > 0.0 {
                interval.high += growth * (interval.high - interval.estimate);
            }
        }
        // The root is far from linear near 0. So where errors are mostly tied, or none was drawn at random, its limits
        // are the roots of the mean squared error's.
        for own in found[1].iter_mut().filter(|own| !own.is_difference) {
            let Some((interval, mse)) = own.interval.as_mut().zip(mse[own.model].as_ref()) else { continue };
            let (ratio, error) =
                (self.tail_ratio(&self.models[own.model]), interval.standard_error / interval.estimate);
            own.has_long_tail = LONG_TAILS.iter().any(|&(max_ratio, max_error)| ratio > max_ratio && error > max_error);
            if interval.has_only_certain_rows || has_ties(mse) {
                let squared = self.scope.intervals(std::slice::from_ref(mse)).remove(0);
                (interval.low, interval.high) = (squared.low.max(0.0).sqrt(), squared.high.sqrt());
                interval.guessed_from = squared.guessed_from.map(|(commonest, count)| (commonest.sqrt(), count));
            }
        }
        // A loss cannot be negative. So a difference lies between minus the first model's loss and the other's loss.
        for of_metric in &mut found {
            let own = of_metric.iter().filter(|own| !own.is_difference);
            let highs = Vec::from_iter(own.map(|own| own.interval.as_ref().map_or(f64::INFINITY, |own| own.high)));
            for own in of_metric {
                let Some(interval) = &mut own.interval else { continue };
                interval.low = interval.low.max(if own.is_difference { -highs[0] } else { 0.0 });
                interval.high = interval.high.min(highs[own.model]);
            }
        }
        found.into_iter().flatten().collect()
    }

    /// Each row's absolute error for MAE, or its squared error for RMSE. It is NaN if the row has no prediction.
    fn losses(&self, model: &Predictions, metric: &str) -> Vec<f64> {
        let loss = |(x, label): (&f64, f64)| (x - label).abs().powi(if metric == MAE { 1 } else { 2 });
        model.values.iter().zip(self.values.column(0)).map(loss).collect()
    }

    /// A model's RMSE divided by its MAE. It uses the rows of all groups, because one group has too few to show a tail.
    fn tail_ratio(&self, model: &Predictions) -> f64 {
        let errors = self.losses(model, MAE);
        let rows = self.with_a_loss(&errors);
        let sum = |power: i32| -> f64 {
            (0..rows.len()).filter(|&row| rows[row]).map(|row| self.scope.weights[row] * errors[row].powi(power)).sum()
        };
        (sum(0) * sum(2)).sqrt() / sum(1)
    }

    /// Marks the rows of any group that have a loss.
    fn with_a_loss(&self, losses: &[f64]) -> Vec<bool> {
        losses.iter().zip(&self.values.outside).map(|(loss, outside)| !loss.is_nan() && !outside).collect()
    }

    /// Whether all labels lie from 0 to 1, so that a loss of 1 is the most to expect.
    fn labels_are_fractions(&self) -> bool {
        self.values.column(0).iter().all(|label| (0.0..=1.0).contains(label))
    }

    fn mean_loss(&self, model: &Predictions, rows: &[bool], metric: &str) -> Option<Estimand> {
        let losses = self.losses(model, metric);
        let (pooled, may_be_fractions) = (self.with_a_loss(&losses), self.labels_are_fractions());
        let column = AmountColumn { may_be_fractions, ..AmountColumn::of_labels(&losses, rows, &pooled) };
        Some(self.scope.with_amount(self.scope.group_mean(&losses, rows, &pooled, Scale::Number)?, &column))
    }

    /// Computes the intervals of one metric for each model, and for each later model's difference from the first.
    /// `classes` pairs each class's name with its estimands. A metric that is not about a class has one unnamed entry.
    fn measure(&self, metric: &'static str, mut classes: Vec<(Option<&str>, PerModel)>) -> Vec<MetricEstimate> {
        // Judges correct each model's metric before differences are taken, so that the figures stay consistent.
        for model in 0..self.models.len() {
            let family = classes.iter_mut().filter_map(|(_, estimands)| estimands[model].as_mut());
            self.scope.sharpen(family.filter(|own| own.unexplained.is_none()).collect(), None);
        }
        let mut found = Vec::new();
        let series = (0..self.models.len()).flat_map(|model| [(model, false), (model, true)]);
        for (model, is_difference) in series.filter(|&series| series != (0, true)) {
            let estimand = |(_, estimands): &(_, PerModel)| match is_difference {
                true => Some(self.difference(model, metric, estimands[model].as_ref()?, estimands[0].as_ref()?)),
                false => estimands[model].clone(),
            };
            let family: Vec<Option<Estimand>> = classes.iter().map(estimand).collect();
            let counts = Vec::from_iter(family.iter().map(|estimand| Some(estimand.as_ref()?.label_count)));
            let mut intervals = self.scope.intervals(&Vec::from_iter(family.into_iter().flatten())).into_iter();
            for ((class, _), count) in classes.iter().zip(counts) {
                let (class, interval) = (class.map(str::to_owned), count.and_then(|_| intervals.next()));
                found.push(MetricEstimate {
                    model,
                    is_difference,
                    metric,
                    class,
                    interval,
                    labels: count.unwrap_or(0),
                    has_long_tail: false,
                });
            }
        }
        found
    }

    /// One model's metric minus the first model's. Its label count is the number of rows on which their outputs differ,
    /// because only those rows can tell the models apart.
    fn difference(&self, model: usize, metric: &str, own: &Estimand, first: &Estimand) -> Estimand {
        let mut difference = own.plus(-1.0, first);
        if let Task::Number = self.task {
            // This is the mean of the rows' differences in loss. For RMSE, that follows from a − b = (a² − b²) / (a + b).
            let divisor = if metric == MAE { 1.0 } else { (own.estimate + first.estimate).max(f64::EPSILON) };
            let [own, first] = [model, 0].map(|model| self.losses(&self.models[model], metric));
            let values = Vec::from_iter(own.iter().zip(first).map(|(own, first)| (own - first) / divisor));
            let pooled = self.with_a_loss(&values);
            let counted = Vec::from_iter(pooled.iter().zip(&self.rows[model]).map(|(a, b)| *a && *b));
            let may_be_fractions = metric == MAE && self.labels_are_fractions();
            let column =
                AmountColumn { values: &values, counted: &counted, pooled: &pooled, may_be_fractions, is_signed: true };
            difference = self.scope.with_amount(difference, &column);
        }
        let [own, first] = [&self.models[model], &self.models[0]]
            .map(|model| model.scores.as_ref().filter(|_| metric == AUC).unwrap_or(&model.values));
        let label_count = (0..own.len()).filter(|&row| difference.support[row] && own[row] != first[row]).count();
        Estimand { label_count, ..difference }
    }
}
