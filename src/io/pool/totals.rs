//! Totals over the user's whole table (the *pool*). The Spark job subsamples a large pool on a cluster, and stores
//! these totals as JSON in the metadata of the subsample, because they cannot be computed from the subsample itself.

use std::collections::BTreeMap;

use crate::method::judge::summary::JudgeSummary;
use crate::method::unit::thinning::UnitTotals;

/// What the Spark job measured on the whole pool before it subsampled the rows.
#[derive(Clone, Debug, Default, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct PoolTotals {
    /// The number of valid rows.
    pub(crate) rows: u64,
    /// The number of rows that were skipped because a feature vector was invalid.
    pub(crate) invalid: u64,
    /// The mean of the column of an outside model's predictions, if one was named.
    pub(crate) prediction_mean: Option<f64>,
    #[serde(default)]
    pub(crate) auxiliary: Option<DesignTotals>,
    /// The summary of each judge's verdicts, by the name of its column. Classes are spelt as in the pool.
    #[serde(default)]
    pub(crate) judges: BTreeMap<String, JudgeSummary>,
    /// The exclusive or of the hashes of the valid rows' ids.
    #[serde(default)]
    pub(crate) ids_hash: Option<i64>,
    /// Present if rows are drawn in units.
    #[serde(default)]
    pub(crate) units: Option<UnitTotals>,
}

/// The totals that sampling with unequal probabilities needs. They summarise three optional columns: the *score* by
/// which rows are oversampled, the *size* that says how much a row counts in a mean, and the *group* by which the
/// sample is stratified.
#[derive(Clone, Debug, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct DesignTotals {
    /// The sum of the size column in each group.
    pub(crate) sizes: BTreeMap<String, f64>,
    /// The sum of size times the score's magnitude.
    pub(crate) score_sum: f64,
    /// The largest magnitude of a score.
    pub(crate) highest_score: f64,
    #[serde(default)]
    pub(crate) has_negative_score: bool,
    /// The smallest size above 0.
    pub(crate) least_size: f64,
}
