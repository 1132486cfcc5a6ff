//! Turns a weighted sample and its labels into figures for the whole *pool* (the population that was sampled), each
//! with a confidence interval.
//!
//! 1. [`nonresponse`] moves the weight of rows without a label to similar labelled rows.
//! 2. Each figure (a mean, one of a model's [`metrics`], a [`quantile`]) becomes an [`estimand`], which has an
//!    influence value for each labelled row: that row's first-order effect on the figure.
//!    If [`judges`] gave verdicts after the draw, the estimand is corrected by a regression on them.
//! 3. A [`scope`] holds the rows that a figure describes, and [`variance`] turns the influence values into a variance.
//! 4. [`interval`] turns the variance into confidence limits.
//!
//! The time grows linearly with the number of labels.

mod amount;
mod difference;
mod estimand;
pub(crate) mod exact;
pub(crate) mod interval;
pub(crate) mod judges;
mod labelled;
pub(crate) mod looks;
pub(crate) mod metrics;
pub(crate) mod missingness;
mod model;
mod nonresponse;
mod quantile;
mod rare_classes;
mod refit;
mod regression;
mod respondents;
mod response;
pub(crate) mod scope;
mod shrinkage;
pub(crate) mod values;
pub(crate) mod variance;

use std::sync::Arc;

use self::interval::Interval;
use self::judges::{JudgeRegression, LateJudges};
use self::missingness::Missingness;
use self::scope::Scope;
use self::values::Values;
use self::variance::Estimator;
use super::sample::Sample;

/// What a sample's labels say about the whole pool.
pub(crate) struct Analysis {
    /// The indices of the selected rows that should have a label, split into those that do and those that do not.
    pub(crate) known: Vec<usize>,
    pub(crate) missing: Vec<usize>,
    /// The labels of the `known` rows.
    pub(crate) values: Values,
    pub(crate) estimator: Estimator,
    /// The pool's mean label, or the share of each class. It is empty if every label is "not applicable".
    pub(crate) means: Vec<Interval>,
    /// Any judges whose verdicts came after the draw, and the regression on them for figures of the whole pool.
    judges: Option<Arc<LateJudges>>,
    regression: Option<JudgeRegression>,
}

impl Analysis {
    /// `labels` has an entry for each selected row. Returns `None` if no row that should have a label has one.
    pub(crate) fn new(sample: &Sample, labels: &Values, level: f64) -> Option<Self> {
        Self::adjusted(sample, labels, level, Missingness::default())
    }

    /// Like [`Self::new`], for labels whose absence depends on some columns.
    pub(crate) fn adjusted(sample: &Sample, labels: &Values, level: f64, missingness: Missingness) -> Option<Self> {
        let (known, missing): (Vec<usize>, Vec<usize>) = sample.counted().into_iter().partition(|&row| labels.has(row));
        known.first()?;
        let values = labels.take(&known);
        let estimator = Estimator::new(sample, &known, &missing, &values, missingness);
        let means = Scope::new(&estimator, vec![true; known.len()], level).means(&values);
        Some(Self { means, known, missing, values, estimator, judges: None, regression: None })
    }

    /// Computes the means again at another confidence level.
    pub(crate) fn set_level(&mut self, level: f64) {
        self.means = self.whole_pool(level).means(&self.values);
    }

    /// Sharpens this and all later figures with verdicts that came after the draw.
    pub(crate) fn add_judges(&mut self, judges: Arc<LateJudges>, level: f64) {
        self.regression = JudgeRegression::new(&judges, &self.estimator, &self.known, &self.values, None);
        (self.means, self.judges) = (self.whole_pool(level).means(&self.values), Some(judges));
    }

    pub(crate) fn whole_pool(&self, level: f64) -> Scope<'_> {
        Scope::new(&self.estimator, vec![true; self.known.len()], level).with_judges(self.regression.as_ref())
    }

    /// What the scopes of groups need. `groups` has the group of each selected row.
    pub(crate) fn by_groups(&self, sample: &Sample, groups: &[u32]) -> (Estimator, Option<JudgeRegression>) {
        let estimator = self.estimator.by_groups(sample, &self.known, &self.missing, groups);
        let regress = |judges: &_| JudgeRegression::new(judges, &estimator, &self.known, &self.values, Some(groups));
        let regression = self.judges.as_deref().and_then(regress);
        (estimator, regression)
    }
}
