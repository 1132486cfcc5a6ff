//! Sharpens figures with the verdicts of judges (models that gave one on every row) which came after the draw. This is the
//! regression estimator of survey sampling, known in machine learning as prediction-powered inference (Angelopoulos, Duchi
//! and Zrnic, 2023).
//!
//! The judges' means over the *pool* (the population) are known, so the sample's error in those means is known too. A
//! figure is corrected by that error times the slope of its *influence values* (each row's first-order effect on it) on
//! the verdicts. The slopes are fitted to what the draw left to chance, so a judge gets no credit for what the features
//! have explained already (Montanari, 1987).

use std::ops::Range;

use faer::Mat;

use super::shrinkage::{FOLDS, JudgeSlopes, RidgeCandidate};
use super::values::Values;
use super::variance::Estimator;
use crate::method::judge::coding::CodedColumn;
use crate::method::judge::summary::{Judge, JudgeSummary};
use crate::method::math::dense::eigen;

/// A judge is left out if the sample's mean of one of its columns is this many standard errors from the pool's. Chance
/// alone would do that about once in a million times, or more often if the verdicts are very skewed.
const MAX_STANDARD_ERRORS: f64 = 5.0;
/// All groups share their slopes for at most this many classes, which bounds the memory.
const MAX_SHARED_CLASSES: usize = 256;

/// The judges' verdicts on the selected rows, with their summaries for the pool and its groups.
pub(crate) struct LateJudges {
    pub(crate) judges: Vec<Judge>,
    /// For each group, its share of the pool and each judge's summary. It is empty if figures are not wanted by group.
    pub(crate) groups: Vec<(f64, Vec<JudgeSummary>)>,
}

impl LateJudges {
    /// The same without the judges that are marked.
    pub(crate) fn without(&self, is_left_out: &[bool]) -> Self {
        fn others<T: Clone>(all: &[T], is_left_out: &[bool]) -> Vec<T> {
            all.iter().zip(is_left_out).filter(|own| !own.1).map(|own| own.0.clone()).collect()
        }
        let groups = self.groups.iter().map(|(share, summaries)| (*share, others(summaries, is_left_out))).collect();
        Self { judges: others(&self.judges, is_left_out), groups }
    }
    /// Which judges gave the selected rows, with these `weights`, other verdicts than the pool. A regression on such a
    /// judge would extrapolate. `units` numbers each row's unit.
    pub(crate) fn unlike_the_pool(&self, weights: &[f64], units: &[u32]) -> Vec<bool> {
        let length_by_unit = |values: &mut dyn Iterator<Item = f64>| {
            let mut sums = vec![0.0; units.len()];
            units.iter().zip(values).for_each(|(&unit, value)| sums[unit as usize] += value);
            sums.iter().map(|sum| sum * sum).sum::<f64>().sqrt()
        };
        let (mut is_unlike, length) = (vec![false; self.judges.len()], length_by_unit(&mut weights.iter().copied()));
        for column in CodedColumn::all(&self.judges, weights.len(), false) {
            let rows = || self.judges[column.judge].verdicts.iter().map(|&own| column.at(own)).zip(weights);
            let mean: f64 = rows().map(|(value, weight)| weight * value).sum();
            let error = length_by_unit(&mut rows().map(|(value, weight)| weight * (value - mean)));
            let error = error.max(column.known_deviation().unwrap_or(0.0) * length);
            is_unlike[column.judge] |= mean.abs() > MAX_STANDARD_ERRORS * error + 1e-9;
        }
        is_unlike
    }
}

/// The judges' columns on the labelled rows, ready for regressions.
pub(crate) struct JudgeRegression {
    candidates: Vec<RidgeCandidate>,
    /// Each row's fold in cross-validation. The rows of a unit share one.
    folds: Vec<usize>,
    /// Each column minus its mean in the pool, or in the row's group. The last may be the judges' consensus.
    columns: Mat<f64>,
    /// How much higher those means would be if extreme verdicts, which the sample lacks, counted in full.
    excess: Mat<f64>,
    /// The part of each column that the design did not balance.
    left_to_chance: Mat<f64>,
    /// The labels' noise variance in the model of the features. It sets how much of any column counts as balanced.
    noise: Option<f64>,
    /// The slopes of the labels, which all groups share.
    of_labels: Option<JudgeSlopes>,
    /// For each row, its group's share of the pool, if that is known exactly.
    pub(super) group_shares: Option<Vec<f64>>,
}

/// What the judges change in some figures.
pub(super) struct JudgeCorrection {
    /// What to add to each estimate.
    pub(super) shifts: Vec<f64>,
    /// How much more to add if the labels follow the verdicts even where those are extreme.
    pub(super) extrapolations: Vec<f64>,
    /// The part of each figure's influence values that the judges explain, by slopes that did not see the row.
    pub(super) explained: Mat<f64>,
}

/// Subtracts from each value the weighted mean of its group. Rows of weight 0 become 0.
fn centred_by_group(values: &Mat<f64>, weights: &[f64], groups: &[u32]) -> Mat<f64> {
    let count = groups.iter().max().map_or(0, |&last| last as usize + 1);
    let mut centred = Mat::zeros(values.nrows(), values.ncols());
    for column in 0..values.ncols() {
        // Measuring from the group's first value makes a constant column exactly 0.
        let (mut sums, own) = (vec![(None, 0.0, 0.0); count], values.col_as_slice(column));
        let rows = || (0..own.len()).filter(|&row| weights[row] > 0.0);
        for row in rows() {
            let (first, total, sum) = &mut sums[groups[row] as usize];
            *sum += weights[row] * (own[row] - *first.get_or_insert(own[row]));
            *total += weights[row];
        }
        for row in rows() {
            let (first, total, sum) = sums[groups[row] as usize];
            centred[(row, column)] = own[row] - first.unwrap_or(0.0) - sum / total;
        }
    }
    centred
}

/// Appends to both matrices the first principal component of the first, with a variance of 1.
fn with_consensus(matrices: [Mat<f64>; 2]) -> [Mat<f64>; 2] {
    let (rows, width) = matrices[0].shape();
    let (variances, vectors) = eigen((matrices[0].transpose() * &matrices[0]).as_ref());
    let variance = variances[width - 1] / rows as f64;
    let scale = if variance > 0.0 { variance.sqrt().recip() } else { 0.0 };
    matrices.map(|own| {
        let consensus = &own * vectors.col(width - 1);
        Mat::from_fn(
            rows,
            width + 1,
            |row, column| if column < width { own[(row, column)] } else { scale * consensus[row] },
        )
    })
}

impl JudgeRegression {
    /// `known` has the index among the selected rows of each labelled row, and `labels` their labels. `groups` has the
    /// group of each selected row, for figures by group. Returns `None` if no judge's verdicts vary.
    pub(super) fn new(
        late: &LateJudges,
        estimator: &Estimator,
        known: &[usize],
        labels: &Values,
        groups: Option<&[u32]>,
    ) -> Option<Self> {
        let coded = CodedColumn::all(&late.judges, late.judges.first()?.verdicts.len(), labels.width() > 2);
        coded.first()?;
        let group_of = Vec::from_iter(known.iter().map(|&row| groups.map_or(0, |groups| groups[row])));
        let group = |index: usize| groups.map(|_| &late.groups[group_of[index] as usize]);
        let summary = |index: usize, judge: usize| group(index).map_or(&late.judges[judge].pool, |own| &own.1[judge]);
        let of_columns = |value: &dyn Fn(usize, &CodedColumn, &JudgeSummary) -> f64| {
            Mat::from_fn(known.len(), coded.len(), |index, at| {
                value(known[index], &coded[at], summary(index, coded[at].judge))
            })
        };
        let mut columns =
            of_columns(&|row, own, part| own.at(late.judges[own.judge].verdicts[row]) - own.mean_in(part));
        let mut excess = of_columns(&|_, own, part| own.excess_in(part));
        let mut ranges: Vec<Range<usize>> = Vec::new();
        for own in coded.chunk_by(|a, b| a.judge == b.judge) {
            let start = ranges.last().map_or(0, |last| last.end);
            ranges.push(start..start + own.len());
        }
        if ranges.len() > 1 {
            [columns, excess] = with_consensus([columns, excess]);
        }
        let weights = estimator.weights();
        let applicable =
            Vec::from_iter(weights.iter().zip(&labels.outside).map(|(weight, out)| weight * f64::from(!out)));
        let responses = labels.matrix(0..labels.width().min(MAX_SHARED_CLASSES));
        let (responses, noise) = estimator.left_to_chance(&centred_by_group(&responses, &applicable, &group_of), None);
        let (left_to_chance, _) = estimator.left_to_chance(&centred_by_group(&columns, weights, &group_of), noise);
        // Each group's figure matters equally, so a row counts by its weight relative to the mean weight in its group.
        let mut sums = vec![[0.0; 2]; late.groups.len().max(1)];
        for (&group, weight) in group_of.iter().zip(weights) {
            let [count, total] = &mut sums[group as usize];
            (*count, *total) = (*count + 1.0, *total + weight);
        }
        let relative = |(&group, weight): (&u32, &f64)| {
            let [count, total] = sums[group as usize];
            weight * count / total.max(f64::MIN_POSITIVE)
        };
        let masses = estimator.regression_masses(&Vec::from_iter(group_of.iter().zip(weights).map(relative)));
        let candidates = RidgeCandidate::all(&ranges);
        let folds = Vec::from_iter((0..known.len()).map(|row| estimator.rows.draw(row) % FOLDS));
        let of_labels = (labels.width() <= MAX_SHARED_CLASSES)
            .then(|| JudgeSlopes::new(&candidates, &left_to_chance, &responses, &masses, &folds));
        let group_shares = (0..known.len()).map(|index| Some(group(index)?.0)).collect::<Option<_>>();
        let group_shares = group_shares.filter(|_| !estimator.respondents.has_first_phase());
        Some(Self { candidates, folds, columns, excess, left_to_chance, noise, of_labels, group_shares })
    }

    /// The correction of the means of some label columns, over the rows that have `weights` above 0. `gain` is the inverse
    /// of the means' denominator. Returns `None` if the labels have too many classes for shared slopes.
    pub(super) fn of_means(&self, classes: Range<usize>, weights: &[f64], gain: f64) -> Option<JudgeCorrection> {
        Some(self.correction(self.of_labels.as_ref()?, classes, weights, gain))
    }

    /// The correction of any figures, given a column of `influence` values for each. The slopes are fitted to the rows
    /// that have `weights` above 0.
    pub(super) fn of_figures(&self, estimator: &Estimator, influence: &Mat<f64>, weights: &[f64]) -> JudgeCorrection {
        let centred = centred_by_group(influence, weights, &vec![0; weights.len()]);
        let (responses, _) = estimator.left_to_chance(&centred, self.noise);
        let masses = estimator.regression_masses(weights);
        let slopes = JudgeSlopes::new(&self.candidates, &self.left_to_chance, &responses, &masses, &self.folds);
        self.correction(&slopes, 0..influence.ncols(), weights, 1.0)
    }

    fn correction(&self, slopes: &JudgeSlopes, responses: Range<usize>, weights: &[f64], gain: f64) -> JudgeCorrection {
        let rows = Vec::from_iter((0..weights.len()).filter(|&row| weights[row] > 0.0));
        let total: f64 = rows.iter().map(|&row| weights[row]).sum();
        let sums = |of: &Mat<f64>| {
            faer::Row::from_fn(of.ncols(), |column| {
                rows.iter().map(|&row| weights[row] * of[(row, column)]).sum::<f64>()
            })
        };
        // The columns' means are 0 in the pool, so their weighted sums are the sample's errors.
        let errors = sums(&self.columns);
        let mut explained = Mat::zeros(weights.len(), responses.len());
        for (fold, slopes) in slopes.without_fold.iter().enumerate() {
            let rows = Vec::from_iter(rows.iter().copied().filter(|&row| self.folds[row] == fold));
            let centred = |index: usize, column| gain * (self.columns[(rows[index], column)] - errors[column] / total);
            let own =
                Mat::from_fn(rows.len(), errors.ncols(), centred) * slopes.subcols(responses.start, responses.len());
            rows.iter().zip(own.row_iter()).for_each(|(&row, own)| explained.row_mut(row).copy_from(own));
        }
        let effects = |changes: faer::Row<f64>, gain: f64| {
            responses.clone().map(|response| gain * (&changes * slopes.of_all.col(response))).collect()
        };
        JudgeCorrection { shifts: effects(errors, -gain), extrapolations: effects(sums(&self.excess), gain), explained }
    }
}
