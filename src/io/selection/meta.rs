//! A selection's metadata: JSON under the key `heatball` in the Parquet footer.
//!
//! Every release must read what earlier ones wrote. A new field needs `#[serde(default)]`; any other
//! change needs a new [`FORMAT`], a migration and a fixture.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::groups::GroupSizes;
use super::profile::Profile;
use crate::method::design::importance::Totals;
use crate::method::design::{Budget, Scheme, Stratum};
use crate::method::kernel::balance::Imbalance;
use crate::method::paper::bound::Bound;
use crate::method::weigh::Weights;

pub(crate) const FORMAT: u32 = 2;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Meta {
    #[serde(rename = "format_version")]
    pub(crate) format: u32,
    /// The release that wrote the file.
    pub(crate) version: String,
    /// The id column's name.
    pub(crate) id: String,
    pub(crate) options: serde_json::Value,
    pub(crate) seed: u64,
    pub(crate) budget: Budget,
    pub(crate) fingerprint: String,
    pub(crate) summary: Summary,
    /// The feature columns and their widths.
    #[serde(rename = "outline")]
    pub(crate) signature: Vec<String>,
    /// The least favourable way in which any round's rows were chosen.
    pub(crate) drawn: Scheme,
    #[serde(default)]
    pub(crate) strata: Vec<Stratum>,
    #[serde(default)]
    pub(crate) unlabellable_share: f64,
    /// With unequal probabilities.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) totals: Option<Totals>,
    /// Columns that hold a model's score, which may have learnt the labels. They are not features by default.
    #[serde(default)]
    pub(crate) score_columns: Vec<String>,
    pub(crate) weights: Weights,
    #[serde(default)]
    pub(crate) without_kernel: bool,
    /// The prediction's mean over the pool, if the weights could not match it.
    #[serde(default)]
    pub(crate) missed_prediction: Option<f64>,
    /// One for each block of the column `sample_balance`.
    #[serde(default)]
    pub(crate) imbalances: Vec<Imbalance>,
    pub(crate) history: Vec<Round>,
    /// The highest id hash whose cohort is known.
    pub(crate) cutoff: i64,
    pub(crate) cohorts: Extent,
    /// Each earlier round that is kept, and where the two parts of its snapshot are.
    #[serde(default)]
    pub(crate) earlier: Vec<(i32, [Extent; 2])>,
    /// With made ids: each file's relative path and a hash of its bytes.
    pub(crate) files: BTreeMap<String, String>,
    pub(crate) profiles: Vec<Profile>,
    /// By kept column.
    #[serde(default)]
    pub(crate) group_sizes: BTreeMap<String, GroupSizes>,
    /// The first two coordinates of some of the pool's rows.
    pub(crate) map: Vec<[f32; 2]>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Round {
    pub(crate) round: i32,
    pub(crate) new: usize,
    /// The pool's size then.
    pub(crate) rows: u64,
    pub(crate) seed: u64,
    pub(crate) far_share: Option<f64>,
}

/// Where in the file some bytes are that Parquet readers do not see.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Extent {
    pub(crate) offset: usize,
    pub(crate) length: usize,
    pub(crate) checksum: String,
}

/// What a run read and did. The fields are the keys of `select --json`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Summary {
    /// Valid rows in the pool.
    pub rows: u64,
    /// Rows in the selection, whatever their status.
    pub selected: usize,
    /// Rows that this run added.
    pub new: usize,
    /// The latest round.
    pub round: i32,
    /// Selected rows that have left the pool.
    pub left: usize,
    /// Selected rows that cannot be labelled.
    pub skipped: usize,
    /// Rows that thinning kept.
    pub graph_rows: usize,
    /// Rows left out of the pool, and of every estimate, for an invalid vector.
    pub invalid_rows: u64,
    /// The columns that describe a row.
    pub features: Vec<String>,
    /// The share of the pool that is far from all the earlier or given rows. A random sample scores about 0.01.
    pub far_share: Option<f64>,
    /// The share of the pool that has had no chance of being selected.
    pub uncovered_share: f64,
    /// The paper's bounds, if its weight rules or their options were used.
    #[serde(flatten)]
    pub bound: Option<Bound>,
}
