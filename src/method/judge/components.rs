//! The principal components of the verdicts of judges (models that gave one on every row), for use before any label is known.
//!
//! What the judges agree on is the best guess of the label, so the sample's weights match the first component's population
//! mean exactly. They match the other components only approximately. Matching thirty judges exactly would make the
//! weights very uneven.

use faer::Mat;
use rayon::prelude::*;

use super::coding::CodedColumn;
use super::summary::Judge;
use crate::method::auxiliary::AuxiliaryColumn;
use crate::method::math::dense::{eigen, gram, widen};
use crate::method::math::{Points, dot};

/// The components are fitted on this many rows, which gives each correlation to about 0.01.
const FITTED_ROWS: usize = 8192;
/// At most this many components are kept, and only those with this share of the variance. Each one adds to the time for
/// placing rows, and a small one seldom says much about the label.
const MAX_COMPONENTS: usize = 12;
const MIN_VARIANCE_SHARE: f64 = 0.01;
/// One verdict can be thousands of standard deviations out, as a code of −999 for a failure is. The later components are
/// cut off here, so that such a row cannot dominate them.
const MAX_DEVIATIONS: f64 = 10.0;

#[derive(Clone, Default)]
pub(crate) struct JudgeComponents {
    /// The first component. For one judge whose verdicts are all numbers, it is those numbers.
    pub(crate) first: Option<AuxiliaryColumn>,
    /// The later components. Each one's variance is its share of the variance of all components.
    pub(crate) later: Option<Points>,
    /// The first component's share of that variance.
    first_share: f64,
}

impl JudgeComponents {
    /// Whether the first component is simply the verdicts, because there is one judge, and it gave every row a number.
    pub(crate) fn are_the_verdicts(judges: &[Judge]) -> bool {
        matches!(judges, [only] if only.pool.missing == 0.0 && only.pool.mean.is_some() && !only.verdicts.iter().any(|own| own.is_nan()))
    }

    /// The first `random_rows` verdicts of each judge are a random sample of the population, in random order.
    pub(crate) fn new(judges: &[Judge], random_rows: usize) -> Self {
        if Self::are_the_verdicts(judges) {
            let (only, pool_mean) = (&judges[0], judges[0].pool.mean.unwrap_or(0.0));
            let first = Some(AuxiliaryColumn { values: only.verdicts.clone(), pool_mean });
            return Self { first, later: None, first_share: 1.0 };
        }
        let columns = CodedColumn::all(judges, random_rows, false);
        let coded = |column: &CodedColumn, row: usize| column.at(judges[column.judge].verdicts[row]);
        let fitted = random_rows.min(FITTED_ROWS);
        let sample = Mat::from_fn(columns.len(), fitted, |column, row| coded(&columns[column], row) as f32);
        if columns.is_empty() || sample.norm_max() == 0.0 {
            return Self::default();
        }
        let (variances, vectors) = eigen(widen(gram(sample.as_ref()).as_ref()).as_ref());
        let total: f64 = variances.iter().sum();
        let kept = (0..columns.len()).rev().take(MAX_COMPONENTS).enumerate();
        let kept = kept.filter(|&(rank, at)| rank == 0 || variances[at] >= MIN_VARIANCE_SHARE * total);
        let loadings = Vec::from_iter(kept.map(|(_, at)| {
            // An eigenvector's sign is arbitrary. With this one, the first component rises with most judges' verdicts.
            let scale = (fitted as f64 / total).sqrt().copysign(vectors.col(at).sum());
            Vec::from_iter(vectors.col(at).iter().map(|loading| loading * scale))
        }));
        let (rows, width) = (judges[0].verdicts.len(), loadings.len());
        let (mut first, mut later) = (vec![0.0; rows], vec![0.0; rows * (width - 1).max(1)]);
        let out = first.par_iter_mut().zip(later.par_chunks_mut((width - 1).max(1))).enumerate();
        out.for_each_init(Vec::new, |values, (row, (first, later))| {
            values.clear();
            values.extend(columns.iter().map(|column| coded(column, row)));
            *first = dot(values, &loadings[0]);
            for (out, loadings) in later.iter_mut().zip(&loadings[1..]) {
                *out = dot(values, loadings).clamp(-MAX_DEVIATIONS, MAX_DEVIATIONS) as f32;
            }
        });
        Self {
            first: Some(AuxiliaryColumn { values: first, pool_mean: 0.0 }),
            later: (width > 1).then(|| Points::new(width - 1, later)),
            first_share: variances[columns.len() - 1] / total,
        }
    }

    /// The components of other rows, such as the means of some clusters of these.
    pub(crate) fn map(
        self,
        first: impl Fn(&AuxiliaryColumn) -> AuxiliaryColumn,
        later: impl Fn(&Points) -> Points,
    ) -> Self {
        Self { first: self.first.as_ref().map(first), later: self.later.as_ref().map(later), ..self }
    }

    /// The leading components as coordinates, for rows that have no features.
    pub(crate) fn as_points(&self) -> Option<Points> {
        /// A few hundred rows cannot be spread over more dimensions than this.
        const DIMS: usize = 3;
        let (first, scale) = (self.first.as_ref()?.standardised(), self.first_share.sqrt());
        let dims = DIMS.min(1 + self.later.as_ref().map_or(0, Points::dims));
        Some(Points::of_entries(first.len(), dims, |row, dim| match &self.later {
            Some(later) if dim > 0 => later.at(row, dim - 1),
            _ => (first[row] * scale) as f32,
        }))
    }
}
