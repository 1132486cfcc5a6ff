//! Metrics of models' predictions, such as accuracy, F1 and RMSE, and each model's paired difference from the first.
//!
//! The definitions are scikit-learn's, with the sample's weights as `sample_weight`. Each metric is built as an
//! [`Estimand`], so it gets a confidence interval in the same way as a mean. A [`Scope`] says which rows are evaluated:
//! the whole sample, or one group.

use std::collections::BTreeMap;

use super::estimand::{Estimand, Scope, Slopes, count_true};
use super::interval::{Interval, Scale};
use super::values::Values;
use crate::method::auxiliary::ranks;
use crate::method::math::dot;

/// The `jump` of the AUC (see [`Scale`]). An unseen row of the rarer class could rank anywhere, so on average it is
/// ordered wrongly against half of the other class. This is the square of that half.
const AUC_JUMP: f64 = 0.25;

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
}

/// An estimand for each model. It is `None` where the metric's denominator is 0.
type PerModel = Vec<Option<Estimand>>;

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
            scale: Scale::Share { jump: AUC_JUMP },
            label_count: count_true(&support),
            support,
            slopes: Some(Slopes { labels: labels.to_vec(), rises }),
            pooled_variance: 0.0,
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
        // For each model: the sum of its F1 over the classes that are labelled or predicted, and their number.
        let mut f1_sums = vec![(None::<Estimand>, 0.0); self.models.len()];
        let mut by_class = Vec::new();
        for metric in [PRECISION, RECALL, F1] {
            for batch in self.scope.batches(classes.len()) {
                let of_class = |class: usize| {
                    let labels: Vec<f64> = (0..indices.len()).map(|row| has_class(row, class as f64)).collect();
                    let mut estimands = self.of_a_class(metric, &labels, class);
                    for (estimand, (sum, count)) in estimands.iter_mut().zip(&mut f1_sums) {
                        let Some(estimand) = estimand else { continue };
                        // With several classes, a score that set the inclusion probabilities predicts whether a model
                        // is wrong. It says nothing about one class, so this figure's variance must not use it.
                        estimand.slopes = None;
                        if metric == F1 {
                            *sum = Some(sum.as_ref().map_or_else(|| estimand.clone(), |sum| sum.plus(1.0, estimand)));
                            *count += 1.0;
                        }
                    }
                    (Some(classes[class].as_str()), estimands)
                };
                by_class.extend(self.measure(metric, batch.map(of_class).collect()));
            }
        }
        by_class.sort_by(|a, b| a.class.cmp(&b.class));
        let mean = |(sum, count): (Option<Estimand>, f64)| Some(sum?.transformed(|sum| (sum / count, 1.0 / count)));
        let macro_f1 = self.measure(MACRO_F1, vec![(None, f1_sums.into_iter().map(mean).collect())]);
        self.measure(ACCURACY, vec![(None, accuracy)]).into_iter().chain(macro_f1).chain(by_class).collect()
    }

    fn of_numbers(&self) -> Vec<MetricEstimate> {
        let labels = self.values.column(0);
        let mean_loss = |model: &Predictions, rows: &[bool], loss: fn(f64) -> f64| {
            let losses: Vec<f64> = model.values.iter().zip(&labels).map(|(x, label)| loss(x - label)).collect();
            let pooled = losses.iter().zip(&self.values.outside).map(|(loss, outside)| !loss.is_nan() && !outside);
            self.scope.group_mean(&losses, rows, &Vec::from_iter(pooled), Scale::Number)
        };
        let root = |square: f64| (square.sqrt(), if square > 0.0 { 0.5 / square.sqrt() } else { 0.0 });
        let mae = self.each_model(|model, rows| mean_loss(model, rows, f64::abs));
        let rmse =
            self.each_model(|model, rows| Some(mean_loss(model, rows, |error| error * error)?.transformed(root)));
        let mut found = self.measure(MAE, vec![(None, mae)]);
        found.extend(self.measure(RMSE, vec![(None, rmse)]));
        // A loss cannot be negative, although a difference of losses can.
        let losses = found.iter_mut().filter(|loss| !loss.is_difference).filter_map(|loss| loss.interval.as_mut());
        losses.for_each(|interval| interval.low = interval.low.max(0.0));
        found
    }

    /// Computes the intervals of one metric for each model, and for each later model's difference from the first.
    /// `classes` pairs each class's name with its estimands. A metric that is not about a class has one unnamed entry.
    fn measure(&self, metric: &'static str, classes: Vec<(Option<&str>, PerModel)>) -> Vec<MetricEstimate> {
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
                });
            }
        }
        found
    }

    /// One model's metric minus the first model's. Its label count is the number of rows on which their outputs differ,
    /// because only those rows can tell the models apart.
    fn difference(&self, model: usize, metric: &str, own: &Estimand, first: &Estimand) -> Estimand {
        let difference = own.plus(-1.0, first);
        let [own, first] = [&self.models[model], &self.models[0]]
            .map(|model| model.scores.as_ref().filter(|_| metric == AUC).unwrap_or(&model.values));
        let label_count = (0..own.len()).filter(|&row| difference.support[row] && own[row] != first[row]).count();
        Estimand { label_count, ..difference }
    }
}
