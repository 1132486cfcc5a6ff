//! The way from an [`Estimand`], which is a figure with an *influence value* (a first-order effect) for each labelled row,
//! to its confidence interval. [`Estimator::errors`] turns the influence values into a variance.
//!
//! A [`Scope`] is the part of the *pool* (the population of rows that was sampled) that a figure describes: all of it,
//! or one group. Unless stated otherwise, every vector here has one entry for each labelled row of the sample.

use std::collections::BTreeSet;
use std::ops::Range;

use faer::Mat;

use super::amount::{AmountColumn, TieRule};
use super::estimand::{Estimand, Slopes};
use super::interval::{Evidence, Interval, Scale, Scored, Tail, t_quantile};
use super::judges::JudgeRegression;
use super::respondents::MAX_LEVERAGE;
use super::values::Values;
use super::variance::{Errors, Estimator};
use crate::method::math::dot;

/// The mean of a part of the pool that no labelled row represents is assumed to differ from the rest by this many
/// standard deviations of the label. No sample can measure the difference, so this is a moderate guess.
const UNCOVERED_SHIFT: f64 = 0.5;
/// Classes are processed in batches, to bound memory. These are the maximum number of classes in a batch, and the
/// maximum number of influence values (16 MB).
const MAX_BATCH_CLASSES: usize = 256;
const MAX_BATCH_VALUES: usize = 1 << 21;

/// The whole pool or a part of it, with the weights at which its figures are computed.
#[derive(Default)]
pub(crate) struct Scope<'a> {
    /// `None` for a census, in which every label is known and there is no sampling error.
    estimator: Option<&'a Estimator>,
    judges: Option<&'a JudgeRegression>,
    /// Which rows are in the scope.
    inside: Vec<bool>,
    /// The weights for estimates, and those for variances. They differ only on rows outside the scope.
    pub(super) weights: Vec<f64>,
    error_weights: Vec<f64>,
    /// The error rate of each confidence limit.
    alpha: f64,
    /// Whether each interval keeps the influence values of the rows in the scope, which [`Self::differences`] needs.
    pub(crate) keeps_influence: bool,
    /// Whether shares get the exact limits that a decision needs.
    pub(crate) is_exact: bool,
    /// Whether the labels are other ones than the judges' slopes were fitted to, so that they need slopes of their own.
    pub(crate) is_recoded: bool,
}

impl<'a> Scope<'a> {
    /// Creates the scope of the rows that are `inside`, for two-sided intervals at a confidence `level` such as 0.95.
    ///
    /// Rows inside the scope get their weights after the adjustment for missing labels. Labels that are missing in
    /// other groups must not add noise to this one, so rows outside keep their original weights, times a constant. For
    /// estimates, the constant restores their adjusted sum. For variances it is the square root of that, which gives
    /// about the sum of squares that they would have with no label missing.
    pub(crate) fn new(estimator: &'a Estimator, inside: Vec<bool>, level: f64) -> Self {
        let (adjusted, base) = (&estimator.rows.weights, &estimator.rows.base);
        let outside = |of: &[f64]| of.iter().zip(&inside).filter(|row| !row.1).map(|row| row.0).sum::<f64>();
        let gain = outside(adjusted) / outside(base).max(f64::MIN_POSITIVE);
        let [weights, error_weights] = [gain, gain.sqrt()].map(|gain| {
            (0..base.len()).map(|row| if inside[row] { adjusted[row] } else { gain * base[row] }).collect()
        });
        let alpha = (1.0 - level) / 2.0;
        Self { estimator: Some(estimator), inside, weights, error_weights, alpha, ..Self::default() }
    }

    /// Makes the scope correct its figures by a regression on judges' verdicts.
    pub(crate) fn with_judges(self, judges: Option<&'a JudgeRegression>) -> Self {
        Self { judges, ..self }
    }

    /// Corrects a family of similar estimands by the judges, if there are any. If the estimands are the means of some
    /// columns of labels, `means` has those columns and the rows that count, and the slopes of all groups are used.
    pub(super) fn sharpen(&self, mut family: Vec<&mut Estimand>, means: Option<(Range<usize>, &[bool])>) {
        let Some((estimator, judges)) = self.estimator.zip(self.judges).filter(|_| !family.is_empty()) else { return };
        let weights =
            Vec::from_iter(self.weights.iter().zip(&self.inside).map(|(weight, &own)| weight * f64::from(own)));
        let shared = means
            .filter(|_| !self.is_recoded)
            .and_then(|(columns, counted)| judges.of_means(columns, &weights, self.weight_of(counted).recip()));
        let correction = shared.unwrap_or_else(|| {
            let influence = Mat::from_fn(weights.len(), family.len(), |row, column| family[column].influence[row]);
            judges.of_figures(estimator, &influence, &weights)
        });
        for (column, estimand) in family.iter_mut().enumerate() {
            let (shift, explained) = (correction.shifts[column], correction.explained.col(column));
            estimand.extrapolation = correction.extrapolations[column];
            let is_nonnegative = estimand.amount.as_ref().is_some_and(|amount| amount.is_nonnegative);
            let (min, max) = if is_nonnegative { (0.0, f64::INFINITY) } else { estimand.scale.range() };
            estimand.estimate = (estimand.estimate + shift).clamp(min, max);
            estimand.unexplained =
                Some(estimand.influence.iter().zip(explained.iter()).map(|(all, part)| all - part).collect());
        }
    }

    /// Creates a scope for a census, in which every row of the pool is labelled. The weights must sum to 1.
    pub(crate) fn census(weights: Vec<f64>, inside: Vec<bool>) -> Self {
        Self { inside, weights, ..Self::default() }
    }

    /// Marks the rows that are in the scope and are applicable, which means that they are not labelled "not
    /// applicable".
    pub(super) fn asked(&self, values: &Values) -> Vec<bool> {
        self.inside.iter().zip(&values.outside).map(|(inside, outside)| *inside && !outside).collect()
    }

    /// The number of rows that [`Self::asked`] marks, or 0 if none of them has any weight.
    pub(crate) fn labels(&self, values: &Values) -> usize {
        let asked = self.asked(values);
        if self.weight_of(&asked) > 0.0 { count_true(&asked) } else { 0 }
    }

    /// If rows were drawn in units, the number of independent draws behind those labels. A census has none.
    pub(crate) fn draws(&self, values: &Values) -> Option<usize> {
        let (rows, asked) = (&self.estimator?.rows, self.asked(values));
        let draws = self.rows().filter(|&row| asked[row]).map(|row| rows.draw(row));
        let draws = Vec::from_iter(rows.are_clustered().then(|| BTreeSet::from_iter(draws))?);
        draws.iter().any(|&draw| rows.corrections[draw] > 0.0).then_some(draws.len())
    }

    fn weight_of(&self, rows: &[bool]) -> f64 {
        self.weights.iter().zip(rows).filter(|row| *row.1).map(|row| row.0).sum()
    }

    /// Splits the indices `0..classes` into batches of about equal size, each small enough to hold in memory.
    pub(super) fn batches(&self, classes: usize) -> impl Iterator<Item = Range<usize>> + use<> {
        let max = (MAX_BATCH_VALUES / self.weights.len().max(1)).clamp(1, MAX_BATCH_CLASSES);
        let step = classes.div_ceil(classes.div_ceil(max).max(1)).max(1);
        (0..classes).step_by(step).map(move |first| first..classes.min(first + step))
    }

    /// The ratio estimator: one weighted sum over another, both over the rows that are `counted`. Given a row's index
    /// and its label, `terms` returns its terms in the numerator and the denominator. Returns `None` if the denominator
    /// is 0.
    pub(super) fn ratio(
        &self,
        labels: &[f64],
        counted: &[bool],
        scale: Scale,
        terms: impl Fn(usize, f64) -> (f64, f64),
    ) -> Option<Estimand> {
        let terms = |row: usize, label: f64| if counted[row] { terms(row, label) } else { (0.0, 0.0) };
        let (numerators, denominators): (Vec<_>, Vec<_>) = (0..labels.len()).map(|row| terms(row, labels[row])).unzip();
        let total = Some(dot(&self.weights, &denominators)).filter(|&total| total > 0.0)?;
        let estimate = dot(&self.weights, &numerators) / total;
        let influence = |(numerator, denominator): (f64, f64)| (numerator - estimate * denominator) / total;
        let rise = |row: usize| influence(terms(row, 1.0)) - influence(terms(row, 0.0));
        let support: Vec<bool> = denominators.iter().map(|&denominator| denominator > 0.0).collect();
        Some(Estimand {
            estimate,
            influence: numerators.into_iter().zip(denominators).map(influence).collect(),
            unexplained: None,
            extrapolation: 0.0,
            scale,
            label_count: count_true(&support),
            support,
            slopes: (scale != Scale::Number
                || labels.iter().all(|label| label.is_nan() || (0.0..=1.0).contains(label)))
            .then(|| Slopes {
                labels: labels.iter().map(|label| label.max(0.0)).collect(),
                rises: (0..labels.len()).map(rise).collect(),
            }),
            pooled_variance: 0.0,
            amount: None,
        })
    }

    pub(super) fn mean(&self, labels: &[f64], counted: &[bool], scale: Scale) -> Option<Estimand> {
        self.ratio(labels, counted, scale, |_, label| (label, 1.0))
    }

    /// The mean of one group's rows, which are `counted`. `pooled` marks the rows that count in any group.
    pub(super) fn group_mean(
        &self,
        labels: &[f64],
        counted: &[bool],
        pooled: &[bool],
        scale: Scale,
    ) -> Option<Estimand> {
        let pooled_variance = self.mean(labels, pooled, Scale::Number).map_or(0.0, |mean| self.moment(&mean, 2));
        Some(Estimand { pooled_variance, ..self.mean(labels, counted, scale)? })
    }

    /// Adds to the estimand of a mean what its values say about the limits.
    pub(super) fn with_amount(&self, estimand: Estimand, column: &AmountColumn<'_>) -> Estimand {
        self.with_amount_at(estimand, column, self.weight_of(column.counted).recip())
    }

    /// `gain` is the inverse of the figure's denominator.
    fn with_amount_at(&self, estimand: Estimand, column: &AmountColumn<'_>, gain: f64) -> Estimand {
        let estimator = self.estimator.filter(|_| estimand.scale == Scale::Number);
        Estimand { amount: estimator.map(|own| column.describe(own, &self.weights, gain)), ..estimand }
    }

    /// The mean of a numeric label, or the share of each class. The result is empty if the scope has no label.
    pub(crate) fn means(&self, values: &Values) -> Vec<Interval> {
        let (asked, applies) = (self.asked(values), values.applicable());
        self.of_columns(values, Some(&asked), |labels, scale| {
            let mean = match asked == applies {
                true => self.mean(labels, &asked, scale),
                false => self.group_mean(labels, &asked, &applies, scale),
            };
            Some(self.with_amount(mean?, &AmountColumn::of_labels(labels, &asked, &applies)))
        })
    }

    /// The scope's total of each column of labels, divided by the size of the pool. This is the mean over the whole
    /// pool, with the labels of rows outside the scope replaced by 0.
    pub(crate) fn totals(&self, values: &Values) -> Vec<Interval> {
        let (asked, applies, all) = (self.asked(values), values.applicable(), vec![true; self.inside.len()]);
        // The file of the judges' verdicts also gives each group's exact size.
        let known_share = self.judges.and_then(|judges| Some(judges.group_shares.as_ref()?[self.rows().next()?]));
        if let Some(share) = known_share.filter(|_| asked == self.inside) {
            return self.means(values).iter().map(|mean| mean.map(|value| value * share)).collect();
        }
        // The weights sum to less than 1 if some group has no label. This term makes the denominator 1, so that the
        // missing group's part of the pool is not credited to the others.
        let inverse_weight = self.weight_of(&all).recip();
        self.of_columns(values, None, |labels, scale| {
            let terms = |row: usize, label: f64| (if asked[row] { label } else { 0.0 }, inverse_weight);
            let total = self.ratio(labels, &all, scale, terms)?;
            Some(self.with_amount_at(total, &AmountColumn::of_labels(labels, &asked, &applies), 1.0))
        })
    }

    /// Builds an estimand from each column of labels, and returns their intervals. If the estimands are means, `averaged`
    /// marks their rows.
    fn of_columns(
        &self,
        values: &Values,
        averaged: Option<&[bool]>,
        estimand: impl Fn(&[f64], Scale) -> Option<Estimand>,
    ) -> Vec<Interval> {
        let scale = if values.are_shares() { Scale::of_classes(values.width()) } else { Scale::Number };
        let of_batch = |batch: Range<usize>| {
            let labels = values.matrix(batch.clone());
            let family = (0..labels.ncols()).filter_map(|column| estimand(labels.col_as_slice(column), scale));
            let mut family = Vec::from_iter(family);
            self.sharpen(family.iter_mut().collect(), averaged.map(|rows| (batch, rows)));
            self.intervals(&family)
        };
        self.batches(values.width()).flat_map(of_batch).collect()
    }

    /// A weighted central moment of the labels. For a figure that is not a mean, it is the moment of the linearised
    /// variable, whose mean has the same error as the figure. With units, it is the moment of their means.
    fn moment(&self, estimand: &Estimand, power: i32) -> f64 {
        let (Estimand { influence, support, .. }, share) = (estimand, self.weight_of(&estimand.support));
        let part = |weight: f64, x: f64| weight / share * (x * share).powi(power);
        let Some(rows) = self.estimator.map(|own| &own.rows).filter(|rows| rows.are_clustered()) else {
            return self.weights.iter().zip(influence).map(|(&weight, &x)| part(weight, x)).sum();
        };
        let weights = Vec::from_iter(
            (0..support.len()).map(|row| self.weights[row] * f64::from(support[row] || influence[row] != 0.0)),
        );
        let products = Vec::from_iter(weights.iter().zip(influence).map(|(weight, x)| weight * x));
        let (weights, sums) = (rows.draw_sums(&weights), rows.draw_sums(&products));
        weights.iter().zip(&*sums).filter(|draw| *draw.0 > 0.0).map(|(&weight, sum)| part(weight, sum / weight)).sum()
    }

    /// The intervals of a *family* of similar estimands, such as the recall of each class. The variance routine fits
    /// one noise level to a whole family, so unrelated figures must not be passed together.
    pub(super) fn intervals(&self, family: &[Estimand]) -> Vec<Interval> {
        let Some(estimator) = self.estimator else {
            return family.iter().map(|estimand| Interval::exact(estimand.estimate)).collect();
        };
        let influence = Mat::from_fn(self.weights.len(), family.len(), |row, column| family[column].influence[row]);
        let unexplained = self
            .judges
            .map(|_| Mat::from_fn(influence.nrows(), family.len(), |row, column| family[column].unexplained()[row]));
        let errors = estimator.errors(
            [&influence, unexplained.as_ref().unwrap_or(&influence)],
            &self.weights,
            &self.error_weights,
        );
        family.iter().zip(errors).map(|(estimand, errors)| self.interval(estimator, estimand, errors)).collect()
    }

    /// The intervals of a family of differences between two groups, which together make up this scope.
    ///
    /// `in_first` marks the rows of the first group. Each pair holds the same figure for the first group and for the
    /// second, from scopes with [`Self::keeps_influence`] set. A difference's influence values are the first figure's
    /// minus the second's, and a group's figure has an influence of 0 on every row outside that group.
    pub(crate) fn differences(&self, in_first: &[bool], pairs: &[(&Interval, &Interval)]) -> Vec<Interval> {
        let Some(estimator) = self.estimator else {
            return pairs.iter().map(|(a, b)| Interval::exact(a.estimate - b.estimate)).collect();
        };
        let (first, second): (Vec<_>, Vec<_>) = self.rows().partition(|&row| in_first[row]);
        let are_paired = estimator.rows.are_paired([&first, &second], &self.weights);
        let of_batch = |pairs: &[(&Interval, &Interval)]| {
            let subtracted = |of: fn(&Interval) -> &[f64]| {
                let mut values = Mat::zeros(self.weights.len(), pairs.len());
                for (column, (a, b)) in pairs.iter().enumerate() {
                    first.iter().zip(of(a)).for_each(|(&row, value)| values[(row, column)] = *value);
                    second.iter().zip(of(b)).for_each(|(&row, value)| values[(row, column)] = -value);
                }
                values
            };
            let influence = subtracted(|own| &own.influence);
            let unexplained = self.judges.map(|_| subtracted(|own| own.unexplained.as_ref().unwrap_or(&own.influence)));
            let errors = estimator.errors(
                [&influence, unexplained.as_ref().unwrap_or(&influence)],
                &self.weights,
                &self.error_weights,
            );
            Vec::from_iter(pairs.iter().zip(errors).map(|((a, b), errors)| a.minus(b, &errors.of_rows, are_paired)))
        };
        self.batches(pairs.len()).flat_map(|batch| of_batch(&pairs[batch])).collect()
    }

    /// The indices of the rows in the scope.
    fn rows(&self) -> impl Iterator<Item = usize> {
        (0..self.inside.len()).filter(|&row| self.inside[row])
    }

    /// The weights, summing to 1 at most, from which a figure's effective sample size is found.
    fn own_weights(&self, estimator: &Estimator, support: &[bool]) -> Vec<f64> {
        let share = self.weight_of(support);
        // With unequal probabilities, the weights of other groups' rows say nothing about the precision of this group's
        // total, so they are left out.
        let counts = |row: usize| support[row] && (self.inside[row] || estimator.is_self_weighting);
        (0..support.len()).map(|row| if counts(row) { self.weights[row] / share } else { 0.0 }).collect()
    }

    /// What the sample says about an estimand, if it is taken to be on this scale.
    fn evidence(&self, estimator: &Estimator, estimand: &Estimand, scale: Scale, errors: &Errors) -> Evidence {
        let (Estimand { support, influence, .. }, respondents) = (estimand, &estimator.respondents);
        let (share, weights) = (self.weight_of(support), self.own_weights(estimator, support));
        let (rows, unit_weights) = (&estimator.rows, estimator.rows.unit_sums(&weights));
        let random_count =
            rows.draw_sums(&weights).iter().zip(&rows.corrections).filter(|row| row.0 * row.1 > 0.0).count();
        let scored = match (&estimand.slopes, scale) {
            (_, Scale::Number) => {
                let products = Vec::from_iter(self.weights.iter().zip(influence).map(|(weight, x)| weight * x));
                respondents.scored_amount(&rows.unit_sums(&products), random_count)
            }
            // A score predicts the variance of independent yes/no labels, and a unit's labels are not independent.
            (slopes, _) => slopes
                .as_ref()
                .filter(|_| !rows.are_clustered())
                .and_then(|own| respondents.scored_share(&own.labels, &own.rises, &errors.of_rows, &self.weights)),
        };
        // A score makes some rows heavy. Such a row pulls the mean towards itself, so its residual understates its error.
        let leverage = |row: usize| match scored {
            Some(Scored::Amount { .. }) => unit_weights[row].clamp(0.0, MAX_LEVERAGE),
            _ => 0.0,
        };
        Evidence {
            estimate: estimand.estimate,
            scale,
            label_variance: self.moment(estimand, 2),
            third_moment: self.moment(estimand, 3),
            pooled_variance: estimand.pooled_variance,
            random_variance: share * rows.random_variance(&self.weights, influence),
            random_rows: estimator.random_rows(&weights),
            random_count,
            are_clustered: rows.are_clustered(),
            interior: 0.0,
            exceptions: None,
            scored,
            errors: (0..unit_weights.len()).map(|row| errors.of_rows[row] / (1.0 - leverage(row)).sqrt()).collect(),
            unrepresented: self.unrepresented_error(estimator, support, share),
            shift: dot(&rows.divided(&estimator.calibration_changes), estimand.unexplained()),
            shift_error: errors.of_shift,
            heaviest: self.is_exact.then(|| rows.heaviest_draw(&weights, &respondents.strata)),
        }
    }

    fn interval(&self, estimator: &Estimator, estimand: &Estimand, errors: Errors) -> Interval {
        let (evidence, amount) = (self.evidence(estimator, estimand, estimand.scale, &errors), &estimand.amount);
        // The reported standard error leaves out the allowance for leverage, so that it matches a survey package's.
        let standard_error = dot(&errors.of_rows, &errors.of_rows).sqrt();
        let mut interval = Interval { standard_error, ..evidence.interval(self.alpha) };
        if evidence.random_count == 0 {
            self.allow_for_undrawn_rows(estimator, estimand, &mut interval);
        }
        if let Some(ties) = amount.as_ref().and_then(|amount| amount.ties) {
            let tied = match ties.rule {
                TieRule::Share { interior } => {
                    Evidence { interior, ..self.evidence(estimator, estimand, Scale::SHARE, &errors) }
                }
                TieRule::Amount(below, above) => Evidence { exceptions: Some((below, above)), ..evidence },
            };
            let [low, high] = [Tail::Lower, Tail::Upper]
                .map(|tail| ties.limit(tail, tail.pick((interval.low, interval.high)), tied.limit(tail, self.alpha)));
            (interval.low, interval.high) = (low, high);
            interval.guessed_from = ties.guessed_from.map(|count| (ties.commonest, count));
        }
        // A few rows with extreme verdicts can move a number far, but a share hardly at all.
        if estimand.scale == Scale::Number {
            *if estimand.extrapolation > 0.0 { &mut interval.high } else { &mut interval.low } +=
                estimand.extrapolation;
        }
        if amount.as_ref().is_some_and(|amount| amount.is_nonnegative) {
            interval.low = interval.low.max(0.0).min(interval.estimate);
        }
        if self.keeps_influence {
            interval.influence = self.rows().map(|row| estimand.influence[row]).collect();
            interval.unexplained = estimand.unexplained.as_ref().map(|all| self.rows().map(|row| all[row]).collect());
        }
        interval
    }

    /// Widens the interval of a figure whose labels are all of rows that were certain to be drawn. Their strata may have
    /// other rows that belong in the figure, of which none was drawn. Those could have any label that was seen.
    fn allow_for_undrawn_rows(&self, estimator: &Estimator, estimand: &Estimand, interval: &mut Interval) {
        let strata =
            Vec::from_iter((0..self.inside.len()).map(|row| estimator.respondents.strata[estimator.rows.unit(row)]));
        let own = BTreeSet::from_iter(self.rows().filter(|&row| estimand.support[row]).map(|row| strata[row]));
        let weights = (0..strata.len()).map(|row| if own.contains(&strata[row]) { self.weights[row] } else { 0.0 });
        let undrawn = estimator.random_rows(&Vec::from_iter(weights)).unseen_class_limit(Tail::Upper, self.alpha);
        interval.has_only_certain_rows = true;
        if undrawn > 0.0 {
            let share = undrawn / (undrawn + self.weight_of(&estimand.support));
            let (min, max) = estimand.amount.as_ref().map_or(estimand.scale.range(), |amount| amount.extremes);
            interval.low = interval.low.min(interval.estimate + share * (min - interval.estimate));
            interval.high = interval.high.max(interval.estimate + share * (max - interval.estimate));
        }
    }

    /// The normal critical value of each limit, and the mean finite-population correction of these rows. Returns `None`
    /// for a census.
    pub(super) fn precision(&self, rows: &[bool]) -> Option<(f64, f64)> {
        let estimator = self.estimator?;
        let correction = estimator.random_rows(&self.own_weights(estimator, rows)).correction;
        Some((t_quantile(self.alpha, f64::INFINITY), correction))
    }

    /// The error from parts of the pool that no labelled row represents, in standard deviations of the label. `share`
    /// is the weight of the rows in `support`.
    fn unrepresented_error(&self, estimator: &Estimator, support: &[bool], share: f64) -> f64 {
        let sum = |of_units: &[f64]| {
            let values = estimator.rows.divided(of_units);
            self.rows().filter(|&row| support[row]).map(|row| values[row]).sum::<f64>()
        };
        // Unlabelled rows that had a high inclusion probability add variance of their own. It is divided among the
        // groups in proportion to the squared weight that each took over from unlabelled rows.
        let squares = &estimator.adjusted.squares;
        let missing =
            estimator.heavy_missing_variance * sum(squares) / squares.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        let unrepresented = sum(&estimator.adjusted.unrepresented);
        (estimator.uncovered * UNCOVERED_SHIFT).hypot(unrepresented.hypot(missing.sqrt()) / share)
    }
}

pub(super) fn count_true(flags: &[bool]) -> usize {
    flags.iter().filter(|&&flag| flag).count()
}
