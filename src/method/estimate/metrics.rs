//! How good some models are, and how each differs from the first on the same rows.

use std::collections::BTreeMap;

use super::estimand::{Estimand, Scope, Slopes};
use super::interval::{Interval, Scale};
use super::values::Values;
use crate::method::math::dot;
use crate::method::prediction::ranks;

/// An unseen row of the rarer class would rank anywhere, so it would be half wrong.
const JUMP_OF_A_RANK: f64 = 0.25;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Metric {
    Accuracy,
    MacroF1,
    Precision,
    Recall,
    F1,
    Auc,
    Mae,
    Rmse,
}

/// What is predicted, with what that takes.
#[derive(Clone)]
pub(crate) enum Task {
    /// One of these classes, by its place. They are the labels' and the models' together.
    Classes(Vec<String>),
    /// 1 for yes and 0 for no. If the labels are classes, yes is the one of this name.
    YesOrNo(Option<String>),
    Number,
}

/// One model's output for each row, or NaN where it has none.
#[derive(Clone)]
pub(crate) struct Predictions {
    pub(crate) values: Vec<f64>,
    /// For a yes or a no that was cut from a score.
    pub(crate) scores: Option<Vec<f64>>,
}

impl Predictions {
    pub(crate) fn take(&self, rows: &[usize]) -> Self {
        let take = |all: &Vec<f64>| rows.iter().map(|&row| all[row]).collect();
        Self { values: take(&self.values), scores: self.scores.as_ref().map(take) }
    }
}

/// One model's metric, or how far that exceeds the first model's.
pub(crate) struct Measured {
    pub(crate) model: usize,
    pub(crate) is_difference: bool,
    pub(crate) metric: Metric,
    pub(crate) class: Option<String>,
    /// `None` if there is nothing in its denominator.
    pub(crate) interval: Option<Interval>,
    /// How many labels bear on it.
    pub(crate) labels: usize,
}

/// The share of the weight for each label and predicted class, by their places among the task's.
pub(crate) type Confusion = BTreeMap<(usize, usize), f64>;

/// An estimand, with the labels that bear on it.
type Counted = Option<(Estimand, usize)>;

fn counted(estimand: Option<Estimand>) -> Counted {
    estimand.map(|estimand| {
        let labels = estimand.labels();
        (estimand, labels)
    })
}

/// Some models beside the labels of one scope.
pub(crate) struct Evaluation<'a> {
    scope: &'a Scope<'a>,
    values: &'a Values,
    task: &'a Task,
    models: &'a [Predictions],
    /// For each model, the rows that count.
    rows: Vec<Vec<bool>>,
}

impl<'a> Evaluation<'a> {
    pub(crate) fn new(scope: &'a Scope<'a>, values: &'a Values, task: &'a Task, models: &'a [Predictions]) -> Self {
        let asked = scope.asked(values);
        let rows =
            |model: &Predictions| asked.iter().zip(&model.values).map(|(asked, x)| *asked && !x.is_nan()).collect();
        Self { scope, values, task, models, rows: models.iter().map(rows).collect() }
    }

    /// Each model's metrics are on the rows that it predicts, and the differences on those that all do.
    pub(crate) fn metrics(&self) -> Vec<Measured> {
        let common: Vec<bool> = (0..self.values.rows.len()).map(|row| self.rows.iter().all(|own| own[row])).collect();
        if self.rows.iter().all(|own| *own == common) {
            return self.on_own_rows();
        }
        let paired = Self { rows: vec![common; self.rows.len()], ..*self }.on_own_rows();
        self.on_own_rows()
            .into_iter()
            .zip(paired)
            .map(|(own, paired)| if own.is_difference { paired } else { own })
            .collect()
    }

    fn on_own_rows(&self) -> Vec<Measured> {
        match self.task {
            Task::Classes(classes) => self.of_classes(classes),
            Task::YesOrNo(yes) => self.of_yes_or_no(yes.as_deref()),
            Task::Number => self.of_numbers(),
        }
    }

    /// For yes and no, place 1 is yes. A number has no matrix.
    pub(crate) fn confusion(&self, model: usize) -> Confusion {
        let (mut cells, rows) = (Confusion::new(), &self.rows[model]);
        let total: f64 = (0..rows.len()).filter(|&row| rows[row]).map(|row| self.scope.weights[row]).sum();
        let yes = if let Task::YesOrNo(yes) = self.task { self.yeses(yes.as_deref()) } else { Vec::new() };
        for row in (0..rows.len()).filter(|&row| rows[row] && total > 0.0) {
            let labels = match self.task {
                Task::Classes(classes) => self.places(classes, row).collect(),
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

    /// A row's classes by their places among the task's, each with its part of the row.
    fn places(&self, classes: &[String], row: usize) -> impl Iterator<Item = (usize, f64)> {
        self.values.rows[row].iter().filter_map(|&(column, part)| {
            Some((classes.binary_search_by(|own| Some(own.as_str()).cmp(&self.values.class(column))).ok()?, part))
        })
    }

    fn yeses(&self, yes: Option<&str>) -> Vec<f64> {
        let column = (0..self.values.width()).find(|&column| self.values.class(column) == yes);
        column.map_or(vec![0.0; self.values.rows.len()], |column| self.values.column(column))
    }

    fn each_model(&self, estimand: impl Fn(&Predictions, &[bool]) -> Counted) -> Vec<Counted> {
        self.models.iter().zip(&self.rows).map(|(model, rows)| estimand(model, rows)).collect()
    }

    /// Precision, recall or F1 for the class at this place.
    fn of_a_class(&self, metric: Metric, labels: &[f64], place: usize) -> Vec<Counted> {
        self.each_model(|model, rows| {
            counted(self.scope.ratio(labels, rows, Scale::SHARE, |row, label| {
                let predicted = f64::from(model.values[row] == place as f64);
                let denominator = match metric {
                    Metric::Precision => predicted,
                    Metric::Recall => label,
                    _ => (predicted + label) / 2.0,
                };
                (predicted * label, denominator)
            }))
        })
    }

    fn of_yes_or_no(&self, yes: Option<&str>) -> Vec<Measured> {
        let labels = self.yeses(yes);
        let accuracy = self.each_model(|model, rows| {
            let right = |row: usize, label: f64| (if model.values[row] == 1.0 { label } else { 1.0 - label }, 1.0);
            counted(self.scope.ratio(&labels, rows, Scale::SHARE, right))
        });
        let mut found = self.measure(Metric::Accuracy, vec![(None, accuracy)]);
        for metric in [Metric::Precision, Metric::Recall, Metric::F1] {
            found.extend(self.measure(metric, vec![(yes.map(str::to_owned), self.of_a_class(metric, &labels, 1))]));
        }
        let areas = self.each_model(|model, rows| counted(self.area(model.scores.as_ref()?, &labels, rows)));
        let is_scored = |model: usize| self.models[model].scores.is_some();
        let applies = |own: &Measured| is_scored(own.model) && (is_scored(0) || !own.is_difference);
        found.extend(self.measure(Metric::Auc, vec![(None, areas)]).into_iter().filter(applies));
        found
    }

    /// The area under the ROC curve: the chance that a yes outscores a no, with ties at a half.
    fn area(&self, scores: &[f64], labels: &[f64], rows: &[bool]) -> Option<Estimand> {
        let every = || 0..rows.len();
        let masses = |part: fn(f64) -> f64| {
            Vec::from_iter(every().map(|row| f64::from(rows[row]) * self.scope.weights[row] * part(labels[row])))
        };
        let (of_yes, of_no) = (masses(|label| label), masses(|label| 1.0 - label));
        let (yes, no) =
            Some((of_yes.iter().sum::<f64>(), of_no.iter().sum::<f64>())).filter(|sums| sums.0 * sums.1 > 0.0)?;
        let (yes_below, no_below) = (ranks(scores, &of_yes), ranks(scores, &of_no));
        let estimate = dot(&of_yes, &no_below) / yes;
        let influence = |row: usize, label: f64| {
            let (if_yes, if_no) = ((no_below[row] - estimate) / yes, (1.0 - yes_below[row] - estimate) / no);
            f64::from(rows[row]) * (label * if_yes + (1.0 - label) * if_no)
        };
        let rises = every().map(|row| influence(row, 1.0) - influence(row, 0.0)).collect();
        Some(Estimand {
            estimate,
            influence: every().map(|row| influence(row, labels[row])).collect(),
            scale: Scale::Share { jump: JUMP_OF_A_RANK },
            support: if yes <= no { of_yes } else { of_no }.iter().map(|&mass| mass > 0.0).collect(),
            slopes: Some(Slopes { labels: labels.to_vec(), rises }),
            pooled: 0.0,
        })
    }

    fn of_classes(&self, classes: &[String]) -> Vec<Measured> {
        let places: Vec<Vec<(usize, f64)>> =
            (0..self.values.rows.len()).map(|row| self.places(classes, row).collect()).collect();
        let part =
            |row: usize, place: f64| places[row].iter().find(|own| own.0 as f64 == place).map_or(0.0, |own| own.1);
        let accuracy = self.each_model(|model, rows| {
            let right: Vec<f64> = (0..rows.len()).map(|row| part(row, model.values[row])).collect();
            counted(self.scope.mean(&right, rows, Scale::SHARE))
        });
        let (mut by_class, mut sums) = (Vec::new(), vec![MacroSum::default(); self.models.len()]);
        for metric in [Metric::Precision, Metric::Recall, Metric::F1] {
            for run in self.scope.runs(classes.len()) {
                let of_class = |place: usize| {
                    let labels: Vec<f64> = (0..places.len()).map(|row| part(row, place as f64)).collect();
                    let mut each = self.of_a_class(metric, &labels, place);
                    // A score for oversampling is one of being wrong, and says nothing of a single class.
                    each.iter_mut().flatten().for_each(|own| own.0.slopes = None);
                    sums.iter_mut().zip(&each).filter(|_| metric == Metric::F1).for_each(|(sum, own)| sum.add(own));
                    (Some(classes[place].clone()), each)
                };
                by_class.extend(self.measure(metric, run.map(of_class).collect()));
            }
        }
        by_class.sort_by(|a, b| a.class.cmp(&b.class));
        let macro_f1 = sums.into_iter().map(MacroSum::mean).collect();
        let overall = [(Metric::Accuracy, accuracy), (Metric::MacroF1, macro_f1)];
        overall
            .into_iter()
            .flat_map(|(metric, each)| self.measure(metric, vec![(None, each)]))
            .chain(by_class)
            .collect()
    }

    fn of_numbers(&self) -> Vec<Measured> {
        let labels = self.values.column(0);
        let mean_of = |loss: fn(f64) -> f64| {
            self.each_model(|model, rows| {
                let losses: Vec<f64> = model.values.iter().zip(&labels).map(|(x, label)| loss(x - label)).collect();
                let anywhere: Vec<bool> =
                    losses.iter().zip(&self.values.outside).map(|(x, out)| !x.is_nan() && !out).collect();
                let pooled = self.scope.variance(&losses, &anywhere);
                counted(self.scope.mean(&losses, rows, Scale::Number).map(|own| Estimand { pooled, ..own }))
            })
        };
        let mut roots = mean_of(|error| error * error);
        for (estimand, _) in roots.iter_mut().flatten() {
            estimand.estimate = estimand.estimate.sqrt();
            let slope = if estimand.estimate > 0.0 { 0.5 / estimand.estimate } else { 0.0 };
            estimand.influence.iter_mut().for_each(|influence| *influence *= slope);
            estimand.pooled *= slope * slope;
        }
        let each = [(Metric::Mae, mean_of(f64::abs)), (Metric::Rmse, roots)];
        let mut found: Vec<Measured> =
            each.into_iter().flat_map(|(metric, each)| self.measure(metric, vec![(None, each)])).collect();
        let errors = found.iter_mut().filter(|own| !own.is_difference).filter_map(|own| own.interval.as_mut());
        errors.for_each(|interval| interval.low = interval.low.max(0.0));
        found
    }

    /// Intervals for each model and each paired difference. `classes` has an estimand for each model in each class.
    fn measure(&self, metric: Metric, classes: Vec<(Option<String>, Vec<Counted>)>) -> Vec<Measured> {
        let mut found = Vec::new();
        let series = (0..self.models.len()).flat_map(|model| [(model, false), (model, true)]);
        for (model, is_difference) in series.filter(|&own| own != (0, true)) {
            let own = |(_, each): &(_, Vec<Counted>)| {
                let (estimand, labels) = each[model].as_ref()?;
                if !is_difference {
                    return Some((estimand.clone(), *labels));
                }
                let difference = estimand.less(&each[0].as_ref()?.0);
                let labels = self.disagreements(model, metric, &difference.support);
                Some((difference, labels))
            };
            let each: Vec<Counted> = classes.iter().map(own).collect();
            let labels: Vec<Option<usize>> = each.iter().map(|own| own.as_ref().map(|own| own.1)).collect();
            let mut intervals =
                self.scope.intervals(&Vec::from_iter(each.into_iter().flatten().map(|own| own.0))).into_iter();
            found.extend(classes.iter().zip(labels).map(|((class, _), labels)| Measured {
                model,
                is_difference,
                metric,
                class: class.clone(),
                interval: labels.and_then(|_| intervals.next()),
                labels: labels.unwrap_or(0),
            }));
        }
        found
    }

    /// On how many of these rows a model differs from the first. Only they tell the two apart.
    fn disagreements(&self, model: usize, metric: Metric, rows: &[bool]) -> usize {
        let [own, first] = [model, 0]
            .map(|at| &self.models[at])
            .map(|model| model.scores.as_ref().filter(|_| metric == Metric::Auc).unwrap_or(&model.values));
        (0..rows.len()).filter(|&row| rows[row] && own[row] != first[row]).count()
    }
}

/// The sum of one model's F1 over the classes that are labelled or predicted.
#[derive(Clone, Default)]
struct MacroSum {
    sum: Option<Estimand>,
    classes: f64,
    /// In the class that has the fewest.
    labels: usize,
}

impl MacroSum {
    fn add(&mut self, class: &Counted) {
        let Some((estimand, labels)) = class else { return };
        self.classes += 1.0;
        let Some(sum) = &mut self.sum else { return (self.sum, self.labels) = (Some(estimand.clone()), *labels) };
        (sum.estimate, self.labels) = (sum.estimate + estimand.estimate, self.labels.min(*labels));
        sum.influence.iter_mut().zip(&estimand.influence).for_each(|(sum, own)| *sum += own);
        sum.support.iter_mut().zip(&estimand.support).for_each(|(any, own)| *any |= own);
    }

    fn mean(self) -> Counted {
        let mut mean = self.sum?;
        mean.estimate /= self.classes;
        mean.influence.iter_mut().for_each(|influence| *influence /= self.classes);
        Some((mean, self.labels))
    }
}
