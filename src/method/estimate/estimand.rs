//! Estimands: a figure's point value and an influence value for each row, and the way from those to its interval.

use faer::Mat;

use super::interval::{Evidence, Interval, Scale};
use super::values::Values;
use super::variance::{Errors, Estimator};
use crate::method::math::dot;

/// A part of the pool with no chance of being drawn is taken to differ by this many standard deviations.
const UNCOVERED_SHIFT: f64 = 0.5;
/// Classes are worked on this many at a time, or fewer if that would take more than this many values.
const CLASSES_AT_ONCE: usize = 256;
const VALUES_AT_ONCE: usize = 1 << 21;

/// Each vector has an entry for each respondent.
#[derive(Clone)]
pub(super) struct Estimand {
    pub(super) estimate: f64,
    /// The estimate errs as the weighted sum of these does.
    pub(super) influence: Vec<f64>,
    pub(super) scale: Scale,
    /// The rows that it rests on: for a ratio, those in its denominator.
    pub(super) support: Vec<bool>,
    pub(super) slopes: Option<Slopes>,
    /// For a group's mean: the variance of the labels of all groups together.
    pub(super) pooled: f64,
}

/// A yes/no label, and how much a row's influence value would rise if it went from no to yes.
#[derive(Clone)]
pub(super) struct Slopes {
    pub(super) labels: Vec<f64>,
    pub(super) rises: Vec<f64>,
}

impl Estimand {
    pub(super) fn labels(&self) -> usize {
        self.support.iter().filter(|&&counts| counts).count()
    }

    /// This less another figure of the same rows.
    pub(super) fn less(&self, other: &Self) -> Self {
        let gaps = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a - b).collect();
        let slopes = self.slopes.as_ref().zip(other.slopes.as_ref()).filter(|(a, b)| a.labels == b.labels);
        Self {
            estimate: self.estimate - other.estimate,
            influence: gaps(&self.influence, &other.influence),
            scale: match self.scale {
                Scale::Share { jump } => Scale::Difference { jump },
                scale => scale,
            },
            support: self.support.iter().zip(&other.support).map(|(a, b)| *a || *b).collect(),
            slopes: slopes.map(|(a, b)| Slopes { labels: a.labels.clone(), rises: gaps(&a.rises, &b.rises) }),
            pooled: self.pooled.max(other.pooled),
        }
    }
}

/// The whole pool or one group, with the weights at which its figures are worked out.
pub(crate) struct Scope<'a> {
    /// `None` where every label is known, so that there is no error.
    estimator: Option<&'a Estimator>,
    pub(super) inside: Vec<bool>,
    pub(super) weights: Vec<f64>,
    error_weights: Vec<f64>,
    level: f64,
    /// Whether intervals keep each row's part of their error, for [`Interval::less`].
    keeps_errors: bool,
}

impl<'a> Scope<'a> {
    /// Labels that other groups lack must not unsettle this one. Their rows keep the weights that they were drawn
    /// with, scaled to the same sum for means, and to the same sum of squares for errors.
    pub(crate) fn new(estimator: &'a Estimator, inside: Vec<bool>, level: f64) -> Self {
        let (adjusted, base) = (&estimator.adjusted.weights, &estimator.base);
        let outside = |of: &[f64]| of.iter().zip(&inside).filter(|row| !row.1).map(|row| row.0).sum::<f64>();
        let gain = outside(adjusted) / outside(base).max(f64::MIN_POSITIVE);
        let [weights, error_weights] = [gain, gain.sqrt()].map(|gain| {
            (0..base.len()).map(|row| if inside[row] { adjusted[row] } else { gain * base[row] }).collect()
        });
        Self { estimator: Some(estimator), inside, weights, error_weights, level, keeps_errors: false }
    }

    /// Every row of a pool, at weights that sum to 1.
    pub(crate) fn census(weights: Vec<f64>, inside: Vec<bool>) -> Self {
        Self { estimator: None, inside, weights, error_weights: Vec::new(), level: 0.0, keeps_errors: false }
    }

    pub(crate) fn keeping_errors(self, keeps_errors: bool) -> Self {
        Self { keeps_errors, ..self }
    }

    /// The rows of the scope that the question applies to.
    pub(super) fn asked(&self, values: &Values) -> Vec<bool> {
        self.inside.iter().zip(&values.outside).map(|(inside, outside)| *inside && !outside).collect()
    }

    /// How many labels bear on the question, or 0 if none of them has any weight.
    pub(crate) fn labels(&self, values: &Values) -> usize {
        let asked = self.asked(values);
        if self.share(&asked) > 0.0 { asked.iter().filter(|&&asked| asked).count() } else { 0 }
    }

    fn share(&self, rows: &[bool]) -> f64 {
        self.weights.iter().zip(rows).filter(|row| *row.1).map(|row| row.0).sum()
    }

    /// Cuts some classes into even runs, each small enough to be worked on at once.
    pub(super) fn runs(&self, classes: usize) -> impl Iterator<Item = std::ops::Range<usize>> + use<> {
        let most = (VALUES_AT_ONCE / self.weights.len().max(1)).clamp(1, CLASSES_AT_ONCE);
        let step = classes.div_ceil(classes.div_ceil(most).max(1)).max(1);
        (0..classes).step_by(step).map(move |first| first..classes.min(first + step))
    }

    /// The ratio of two weighted sums over the rows that are `counted`. `terms` takes a row and its label to what it adds
    /// to each. `None` if there is nothing in the denominator.
    pub(super) fn ratio(
        &self,
        labels: &[f64],
        counted: &[bool],
        scale: Scale,
        terms: impl Fn(usize, f64) -> (f64, f64),
    ) -> Option<Estimand> {
        let terms = |row: usize, label: f64| if counted[row] { terms(row, label) } else { (0.0, 0.0) };
        let (above, below): (Vec<f64>, Vec<f64>) = labels.iter().enumerate().map(|(row, &y)| terms(row, y)).unzip();
        let share = Some(dot(&self.weights, &below)).filter(|&share| share > 0.0)?;
        let estimate = dot(&self.weights, &above) / share;
        let influence = |(above, below): (f64, f64)| (above - estimate * below) / share;
        let rise = |row: usize| influence(terms(row, 1.0)) - influence(terms(row, 0.0));
        Some(Estimand {
            estimate,
            influence: above.into_iter().zip(below.iter().copied()).map(influence).collect(),
            scale,
            support: below.iter().map(|&below| below > 0.0).collect(),
            slopes: (scale != Scale::Number)
                .then(|| Slopes { labels: labels.to_vec(), rises: (0..labels.len()).map(rise).collect() }),
            pooled: 0.0,
        })
    }

    pub(super) fn mean(&self, labels: &[f64], counted: &[bool], scale: Scale) -> Option<Estimand> {
        self.ratio(labels, counted, scale, |_, label| (label, 1.0))
    }

    pub(super) fn variance(&self, labels: &[f64], counted: &[bool]) -> f64 {
        self.mean(labels, counted, Scale::Number).map_or(0.0, |mean| self.moment(&mean, 2))
    }

    /// The mean of each column of labels. There are none if the scope has no label.
    pub(crate) fn means(&self, values: &Values) -> Vec<Interval> {
        let (asked, applies) = (self.asked(values), Vec::from_iter(values.outside.iter().map(|outside| !outside)));
        self.of_columns(values, |labels, scale| {
            let pooled = if asked == applies { 0.0 } else { self.variance(labels, &applies) };
            Some(Estimand { pooled, ..self.mean(labels, &asked, scale)? })
        })
    }

    /// The mean of each over the whole pool, with the labels outside the scope taken as 0.
    pub(crate) fn totals(&self, values: &Values) -> Vec<Interval> {
        let (asked, all) = (self.asked(values), vec![true; self.inside.len()]);
        // The weights sum to less than 1 if some group has no label, and its share must not go to the others.
        let one_in_all = self.share(&all).recip();
        self.of_columns(values, |labels, scale| {
            self.ratio(labels, &all, scale, |row, label| (if asked[row] { label } else { 0.0 }, one_in_all))
        })
    }

    fn of_columns(&self, values: &Values, estimand: impl Fn(&[f64], Scale) -> Option<Estimand>) -> Vec<Interval> {
        let scale = if values.are_shares() { Scale::of_classes(values.width()) } else { Scale::Number };
        let of_run = |run| {
            let labels = values.matrix(run);
            let family = (0..labels.ncols()).filter_map(|column| estimand(labels.col_as_slice(column), scale));
            self.intervals(&family.collect::<Vec<_>>())
        };
        self.runs(values.width()).flat_map(of_run).collect()
    }

    /// A central moment of the labels. For a figure that is no mean, that of labels whose mean would err as it does.
    fn moment(&self, estimand: &Estimand, power: i32) -> f64 {
        let share = self.share(&estimand.support);
        self.weights.iter().zip(&estimand.influence).map(|(weight, x)| weight / share * (x * share).powi(power)).sum()
    }

    /// The interval of each of some estimands that are alike, such as one figure for each class.
    pub(super) fn intervals(&self, family: &[Estimand]) -> Vec<Interval> {
        let Some(estimator) = self.estimator else {
            return family.iter().map(|estimand| Interval::exact(estimand.estimate)).collect();
        };
        let influence = Mat::from_fn(self.weights.len(), family.len(), |row, at| family[at].influence[row]);
        let errors = estimator.errors(&influence, &self.weights, &self.error_weights);
        family.iter().zip(errors).map(|(estimand, errors)| self.interval(estimator, estimand, errors)).collect()
    }

    fn interval(&self, estimator: &Estimator, estimand: &Estimand, errors: Errors) -> Interval {
        let (Estimand { support, influence, .. }, respondents) = (estimand, &estimator.respondents);
        let share = self.share(support);
        // With unequal probabilities, the weights of other groups say nothing of this one's total.
        let counts = |row: usize| support[row] && (self.inside[row] || !estimator.is_unequal);
        let resting = (0..support.len()).map(|row| if counts(row) { self.weights[row] / share } else { 0.0 });
        let evidence = Evidence {
            estimate: estimand.estimate,
            scale: estimand.scale,
            label_variance: self.moment(estimand, 2),
            third_moment: self.moment(estimand, 3),
            pooled: estimand.pooled,
            random_variance: share * respondents.random_variance(&self.weights, influence),
            by_chance: estimator.left_to_chance(&resting.collect::<Vec<_>>()),
            scored: respondents.scored(estimand, &errors.of_rows, &self.weights),
            errors: errors.of_rows,
            unseen: self.unseen(estimator, support, share),
            shift: dot(&estimator.calibration_step, influence),
            shift_error: errors.of_shift,
        };
        let interval = evidence.interval(self.level);
        if self.keeps_errors { interval.with_errors(&evidence.errors) } else { interval }
    }

    /// The error from parts of the pool that no labelled row stands for, in standard deviations of the label.
    fn unseen(&self, estimator: &Estimator, support: &[bool], share: f64) -> f64 {
        let sum =
            |of: &[f64]| (0..of.len()).filter(|&row| support[row] && self.inside[row]).map(|row| of[row]).sum::<f64>();
        // Missing rows that were certain fall to the groups as the weight that they left does.
        let squares = &estimator.adjusted.squares;
        let missing = estimator.missing_for_certain * sum(squares) / squares.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        let unrepresented = sum(&estimator.adjusted.unrepresented);
        (estimator.uncovered * UNCOVERED_SHIFT).hypot(unrepresented.hypot(missing.sqrt()) / share)
    }
}
