//! The model that predicts each row's label, and how uncertain that label is, from the labels of the other folds.

use faer::Mat;
use rayon::prelude::*;

use super::FOLDS;
use super::calibrate::CalibrationLine;
use super::ridge::{FoldFit, RidgeRows, SETTINGS, explained_variance};
use crate::method::auxiliary::AuxiliaryColumn;
use crate::method::design::importance::ScoreKind;
use crate::method::estimate::values::Values;
use crate::method::failure::{Cancel, Outcome};
use crate::method::judge::components::JudgeComponents;
use crate::method::math::{Points, mean, quantile};

/// With fewer labels, cross-validation cannot tell a model from chance.
pub(crate) const MIN_LABELS: usize = 20;
/// A regression's time is cubic in its rows. More labels are dealt out to several regressions, whose scores are averaged.
const MAX_RIDGE_ROWS: usize = 2048;
/// Only this many of the commonest classes are modelled.
const MAX_CLASSES: usize = 32;
/// A fold has a model if twice its gain in log-likelihood over the mean is this much, plus `EVIDENCE_PER_CLASS` for each class
/// after the first. The usual bound of 4 is too low for scores from cross-validation, which vary more by chance.
const MIN_EVIDENCE: f64 = 10.0;
const EVIDENCE_PER_CLASS: f64 = 2.0;
/// A number's predicted deviation stays within these multiples of the mean one. It is a rough guess, and a low guess makes a
/// heavy row.
const DEVIATION_RANGE: (f64, f64) = (0.4, 10.0);
/// Rows are scored in batches of this many, whose distances fit in the L2 cache.
const BATCH_ROWS: usize = 48;

/// Why the labels gave no model.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum NoModel {
    TooFewLabels,
    AllLabelsEqual,
    NoBetterThanTheMean,
}

/// Each vector has an entry for each row.
pub(crate) struct LearntPredictions {
    /// The label's expected value. With classes, it is the probability of the commonest one.
    pub(crate) means: Vec<f64>,
    /// For a yes/no label this is the probability again. For any other it is the label's standard deviation, up to a factor.
    pub(super) scores: Vec<f64>,
    pub(super) kind: ScoreKind,
    /// The share of the labels' variance that the predictions explain (R²).
    pub(crate) explained: f64,
}

/// The labels as the columns that are modelled.
struct Targets {
    /// One column for each class. A number has two: its standardised value, and the distance of that from the median.
    columns: Mat<f64>,
    /// For a number: its mean and standard deviation.
    scale: Option<(f64, f64)>,
}

impl Targets {
    fn new(labels: &Values) -> Self {
        let rows = labels.rows.len();
        if !labels.are_shares() {
            let numbers = labels.column(0);
            let centre = mean(numbers.iter().copied());
            let deviation = mean(numbers.iter().map(|own| (own - centre).powi(2))).sqrt().max(f64::MIN_POSITIVE);
            let origins = [centre, quantile(&mut numbers.clone(), 0.5)];
            let gap = |row: usize, column: usize| (numbers[row] - origins[column]) / deviation;
            let columns =
                Mat::from_fn(rows, 2, |row, column| if column == 0 { gap(row, 0) } else { gap(row, 1).abs() });
            return Self { columns, scale: Some((centre, deviation)) };
        }
        let mut counts = Vec::from_iter((0..labels.width()).map(|column| (0.0, column)));
        labels.rows.iter().flatten().for_each(|&(column, value)| counts[column].0 += value);
        // Of two classes that exclude each other, one says it all. The choice of which must not depend on the labels.
        let is_either = counts.len() == 2 && (counts[0].0 + counts[1].0 - rows as f64).abs() < 1e-6;
        counts.truncate(if is_either { 1 } else { usize::MAX });
        counts.sort_by(|a, b| b.0.total_cmp(&a.0));
        let columns = Vec::from_iter(counts.iter().take(MAX_CLASSES).map(|own| labels.column(own.1)));
        Self { columns: Mat::from_fn(rows, columns.len(), |row, column| columns[column][row]), scale: None }
    }

    /// The number of columns that are labels.
    fn outputs(&self) -> usize {
        if self.scale.is_some() { 1 } else { self.columns.ncols() }
    }
}

/// What predicts the rows of one fold.
struct FoldModel {
    /// The index of the regression's settings, or `None` if the fold gets the mean of the other folds' labels.
    setting: Option<usize>,
    /// A line for each output, and for a number also one for its deviation, relative to the mean deviation.
    lines: Vec<CalibrationLine>,
    deviation: Option<CalibrationLine>,
}

/// The rows that can be predicted, whether or not they have a label.
pub(crate) struct Learner {
    inputs: Points,
    /// The judges' consensus. The calibration uses it directly, since many features would drown it in a kernel.
    judge: Option<Vec<f64>>,
    folds: Vec<u8>,
}

/// The fold of a row or a unit with this hash. Thinning goes by the highest bits, so this uses the lowest.
pub(crate) fn fold_of(hash: i64) -> u8 {
    hash.rem_euclid(FOLDS as i64) as u8
}

impl Learner {
    /// The first `random_rows` are a random sample. Returns `None` if there is nothing to learn from.
    pub(crate) fn new(
        features: Option<Points>,
        judges: &JudgeComponents,
        folds: Vec<u8>,
        random_rows: usize,
    ) -> Option<Self> {
        let judge = judges.first.as_ref().map(|first| {
            let are_chances = first.values.iter().all(|own| (0.0..=1.0).contains(own));
            let logit = |&own: &f64| if are_chances { ((own + 0.01) / (1.01 - own)).ln() } else { own };
            let values = Vec::from_iter(first.values.iter().map(logit));
            AuxiliaryColumn { pool_mean: mean(values.iter().copied()), values }.standardised()
        });
        let features = features.filter(|points| points.rows().any(|row| row != points.row(0)));
        let inputs = match (features, judges.as_points()) {
            (Some(features), Some(verdicts)) => features.beside(&verdicts, random_rows),
            (features, verdicts) => features.or(verdicts)?,
        };
        Some(Self { inputs, judge, folds })
    }

    /// Predicts every row from the `labels` of these `rows`.
    pub(crate) fn predict(
        &self,
        rows: &[u32],
        labels: &Values,
        cancel: &Cancel,
    ) -> Outcome<Result<LearntPredictions, NoModel>> {
        let usable = Vec::from_iter((0..rows.len()).filter(|&row| labels.has(row) && !labels.outside[row]));
        let (rows, labels) = (Vec::from_iter(usable.iter().map(|&row| rows[row])), labels.take(&usable));
        if rows.len() < MIN_LABELS {
            return Ok(Err(NoModel::TooFewLabels));
        } else if labels.is_constant() {
            return Ok(Err(NoModel::AllLabelsEqual));
        }
        let (targets, size) = (Targets::new(&labels), rows.len().div_ceil(rows.len().div_ceil(MAX_RIDGE_ROWS)));
        let mut parts = Vec::new();
        for (rows, first) in rows.chunks(size).zip((0..).step_by(size)) {
            cancel.check()?;
            let (own, labels) =
                (RidgeRows::new(&self.inputs, rows, &self.folds), targets.columns.subrows(first, rows.len()));
            let fits: Vec<Vec<FoldFit>> =
                SETTINGS.par_iter().map(|&setting| own.fit(&labels.to_owned(), setting)).collect();
            parts.push((own.into_scorer(), fits));
        }
        let fold_model = |fold: usize| {
            let held_out =
                |setting: usize, row: usize, column| parts[row / size].1[setting][fold].held_out[(row % size, column)];
            self.fold_model(fold, &rows, &targets, &held_out)
        };
        let models: Vec<FoldModel> = (0..FOLDS).into_par_iter().map(fold_model).collect();
        if models.iter().all(|model| model.setting.is_none()) {
            return Ok(Err(NoModel::NoBetterThanTheMean));
        }

        let width = targets.columns.ncols();
        let of_batch = |batch: &[u32]| {
            let (queries, mut scores) = (self.inputs.views(batch), vec![0.0; batch.len() * width]);
            let fold = |row: u32| usize::from(self.folds[row as usize]);
            for (scorer, fits) in &parts {
                let fits = Vec::from_iter(batch.iter().map(|&row| Some(&fits[models[fold(row)].setting?][fold(row)])));
                scorer.add_scores(&queries, &fits, (parts.len() as f64).recip(), &mut scores);
            }
            let judge = |row: u32| self.judge.as_ref().map(|all| all[row as usize]);
            Vec::from_iter(
                batch.iter().zip(scores.chunks(width)).map(|(&row, own)| models[fold(row)].at(own, judge(row))),
            )
        };
        let summaries = |batch: &[u32]| {
            cancel
                .check()
                .map(|()| Vec::from_iter(of_batch(batch).into_iter().map(|(outputs, score)| (outputs[0], score))))
        };
        let found = self.inputs.all().par_chunks(BATCH_ROWS).map(summaries).collect::<Outcome<Vec<_>>>()?;
        let (centre, deviation) = targets.scale.unwrap_or((0.0, 1.0));
        let (means, scores) = found.into_iter().flatten().map(|(own, score)| (centre + deviation * own, score)).unzip();
        let of_labelled: Vec<(Vec<f64>, f64)> = rows.par_chunks(BATCH_ROWS).flat_map_iter(of_batch).collect();
        let (mut left, mut total) = (0.0, 0.0);
        for (column, labels) in (0..targets.outputs()).map(|column| (column, targets.columns.col_as_slice(column))) {
            let centre = mean(labels.iter().copied());
            left += labels.iter().zip(&of_labelled).map(|(label, own)| (label - own.0[column]).powi(2)).sum::<f64>();
            total += labels.iter().map(|label| (label - centre).powi(2)).sum::<f64>();
        }
        let kind = if width == 1 { ScoreKind::Probability } else { ScoreKind::Amount };
        Ok(Ok(LearntPredictions { means, scores, kind, explained: (1.0 - left / total).max(0.0) }))
    }

    /// Chooses and calibrates a regression on the labelled `rows` outside a fold. `held_out` gives such a row's score, by the
    /// index of the settings, the row and the column.
    fn fold_model(
        &self,
        fold: usize,
        rows: &[u32],
        targets: &Targets,
        held_out: &dyn Fn(usize, usize, usize) -> f64,
    ) -> FoldModel {
        let others = Vec::from_iter((0..rows.len()).filter(|&row| usize::from(self.folds[rows[row] as usize]) != fold));
        let labels = |column: usize| Vec::from_iter(others.iter().map(|&row| targets.columns[(row, column)]));
        let scores = |setting, column| Vec::from_iter(others.iter().map(|&row| held_out(setting, row, column)));
        let (outputs, is_logistic) = (0..targets.outputs(), targets.scale.is_none());
        let explained =
            |setting| outputs.clone().map(|at| explained_variance(&scores(setting, at), &labels(at))).sum::<f64>();
        let setting = (0..SETTINGS.len()).max_by(|&a, &b| explained(a).total_cmp(&explained(b))).unwrap_or(0);
        let judge = self.judge.as_ref().map(|all| Vec::from_iter(others.iter().map(|&row| all[rows[row] as usize])));
        let regressors = |column| Vec::from_iter([scores(setting, column)].into_iter().chain(judge.clone()));
        let line = |column| CalibrationLine::fit_rising(&regressors(column), &labels(column), is_logistic);
        let lines = Vec::from_iter(outputs.clone().map(line));
        let needed = MIN_EVIDENCE + EVIDENCE_PER_CLASS * (lines.len() - 1) as f64;
        if others.len() < MIN_LABELS / 2 || lines.iter().map(|line| line.evidence).sum::<f64>() < needed {
            let lines = outputs.map(|column| CalibrationLine::fit(&[], &labels(column), is_logistic)).collect();
            return FoldModel {
                setting: None,
                lines,
                deviation: (!is_logistic).then(|| CalibrationLine::fit(&[], &[1.0], false)),
            };
        }
        let deviation = (!is_logistic).then(|| {
            let regressors = regressors(0);
            let fitted =
                Vec::from_iter((0..others.len()).map(|row| lines[0].at(regressors.iter().map(|own| own[row]))));
            let errors = Vec::from_iter(labels(0).iter().zip(&fitted).map(|(label, own)| (label - own).abs()));
            let typical = mean(errors.iter().copied()).max(f64::MIN_POSITIVE);
            let relative = Vec::from_iter(errors.iter().map(|error| error / typical));
            CalibrationLine::fit(
                &[fitted.iter().map(|own| own.abs()).collect(), fitted, scores(setting, 1)],
                &relative,
                false,
            )
        });
        FoldModel { setting: Some(setting), lines, deviation }
    }
}

impl FoldModel {
    /// A row's predicted outputs, and its entry in [`LearntPredictions::scores`].
    fn at(&self, scores: &[f64], judge: Option<f64>) -> (Vec<f64>, f64) {
        let outputs =
            Vec::from_iter(self.lines.iter().zip(scores).map(|(line, &own)| line.at([own].into_iter().chain(judge))));
        let score = match (&self.deviation, &outputs[..]) {
            (Some(line), _) => {
                line.at([outputs[0].abs(), outputs[0], scores[1]]).clamp(DEVIATION_RANGE.0, DEVIATION_RANGE.1)
            }
            (None, &[only]) => only,
            (None, all) => all.iter().map(|chance| chance * (1.0 - chance)).sum::<f64>().sqrt(),
        };
        (outputs, score)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_label_reaches_the_predictions_of_its_own_fold() {
        let inputs = Points::random(400, 2, 3);
        let folds = Vec::from_iter((0..400).map(fold_of));
        let learner = Learner::new(Some(inputs.clone()), &JudgeComponents::default(), folds.clone(), 400).unwrap();
        let cut = quantile(&mut Vec::from_iter(inputs.rows().map(|row| f64::from(row[0]))), 0.7);
        let predict = |flipped: u8| {
            let label =
                |row: usize| vec![(0, f64::from((f64::from(inputs.at(row, 0)) > cut) != (folds[row] == flipped)))];
            let labels =
                Values { classes: None, binary: None, rows: (0..200).map(label).collect(), outside: vec![false; 200] };
            learner.predict(&inputs.all()[..200], &labels, &Cancel::default()).unwrap().unwrap()
        };
        let (plain, flipped) = (predict(u8::MAX), predict(5));
        assert!(plain.explained > 0.7);
        for (row, &fold) in folds.iter().enumerate() {
            assert!(fold != 5 || (plain.means[row] - flipped.means[row]).abs() < 1e-4);
        }
        assert!((0..400).any(|row| (plain.means[row] - flipped.means[row]).abs() > 0.05));
    }

    #[test]
    fn random_labels_seldom_get_a_model() {
        let folds = Vec::from_iter((0..128).map(fold_of));
        let gets_a_model = |&seed: &u64| {
            let (inputs, mut rng) = (Points::random(128, 8, seed), fastrand::Rng::with_seed(!seed));
            let rows = (0..128).map(|_| vec![(0, f64::from(rng.f64() < 0.2))]).collect();
            let labels = Values { classes: None, binary: None, rows, outside: vec![false; 128] };
            let learner = Learner::new(Some(inputs.clone()), &JudgeComponents::default(), folds.clone(), 128).unwrap();
            learner.predict(&inputs.all(), &labels, &Cancel::default()).unwrap().is_ok()
        };
        let models = (0..100).filter(gets_a_model).count();
        assert!(models <= 6, "{models} of 100");
    }
}
