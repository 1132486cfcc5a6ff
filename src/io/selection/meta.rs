//! A selection's metadata, which is stored as JSON under the key `heatball` in the Parquet footer.
//!
//! Every release must read what earlier releases wrote. A new field needs `#[serde(default)]`. Any other change needs a
//! new [`FORMAT`], a step in `migrate.rs` and an example file in `fixtures/formats`. The parts of [`Meta`] are
//! flattened into one JSON object.
//!
//! The *pool* is the user's whole table, and a *selection* is the rows chosen from it for labelling. A *round* is a run
//! that added rows to the selection. A *kept column* is one that was copied from the pool into the selection.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::groups::{GroupSizes, UnselectedGroups};
use super::profile::Profile;
use crate::io::features::texts::ModelRecord;
use crate::method::design::importance::Totals;
use crate::method::design::{Budget, FirstPhase, Scheme, Stratum, UnitCounts};
use crate::method::judge::summary::JudgeSummary;
use crate::method::kernel::balance::Imbalance;
use crate::method::paper::bound::Bound;
use crate::method::sample::Sample;
use crate::method::weigh::Weights;

/// The format version that this release writes.
pub(crate) const FORMAT: u32 = 3;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Meta {
    #[serde(rename = "format_version")]
    pub(crate) format: u32,
    /// The release that wrote the file.
    pub(crate) version: String,
    /// The name of the id column.
    pub(crate) id: String,
    pub(crate) summary: Summary,
    #[serde(flatten)]
    pub(crate) run: RunRecord,
    #[serde(flatten)]
    pub(crate) pool: PoolRecord,
    #[serde(flatten)]
    pub(crate) design: DesignRecord,
    #[serde(flatten)]
    pub(crate) overview: PoolOverview,
}

/// What the latest run was asked to do, and what each round added.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct RunRecord {
    /// The run's `Options`, serialised. The pipeline layer, which defines that type, reads them back.
    pub(crate) options: serde_json::Value,
    pub(crate) seed: u64,
    pub(crate) budget: Budget,
    /// The number of labels that the size of the graph was chosen for. Older formats chose it for all selected rows.
    #[serde(default)]
    pub(crate) thinned_for: Option<usize>,
    pub(crate) history: Vec<RoundRecord>,
    /// Whether the run was given labels to learn from. Which labels is not stored, since new ones do not make a new round.
    #[serde(default)]
    pub(crate) was_given_labels: bool,
    /// The model that the run fitted to labels, if it was of any use.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) learning: Option<LearningRecord>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct LearningRecord {
    pub(crate) label: String,
    /// The number of labels that the model was fitted to, and the share of their variance that it explains in cross-validation.
    pub(crate) labels: usize,
    pub(crate) explained: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct RoundRecord {
    pub(crate) round: i32,
    /// How many rows the round added, and how many the pool had then.
    pub(crate) new: usize,
    pub(crate) rows: u64,
    pub(crate) seed: u64,
    pub(crate) far_share: Option<f64>,
}

/// What a later run compares with its own pool, to see what has changed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct PoolRecord {
    /// A hash of the ids and input values that the selection depends on.
    pub(crate) fingerprint: String,
    /// Whether `fingerprint` is the same on every machine. Versions 1 and 2 of the file format hashed PCA coordinates,
    /// whose rounding differs between processors.
    #[serde(default)]
    pub(crate) fingerprint_is_portable: bool,
    /// The feature columns, with the width of each vector, such as `embedding[384]`.
    #[serde(rename = "outline")]
    pub(crate) signature: Vec<String>,
    /// If the ids were generated from file names and row numbers: each file's relative path, and a hash of its bytes.
    pub(crate) files: BTreeMap<String, String>,
    /// The columns of scores (an outside model's output for each row) that this run or an earlier one used.
    pub(crate) scores: Vec<ScoreSource>,
    /// The columns that this run or an earlier one was given as `judge`. Exports leave them out.
    #[serde(default)]
    pub(crate) judge_columns: Vec<String>,
    /// The exclusive or of the hashes of the valid rows' ids, by which a file with the same rows is recognised.
    #[serde(default)]
    pub(crate) ids_hash: Option<i64>,
    /// The model that embedded the text, if there was any.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) text_model: Option<ModelRecord>,
}

/// Where a model's score came from, and which labels the model may have been trained on.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ScoreSource {
    pub(crate) column: String,
    /// How the latest run used the column, which says where the selection stores its values.
    pub(crate) role: ScoreRole,
    /// The model may have seen the labels of every round up to this one. 0 means that the score is older than any
    /// label.
    pub(crate) labels_seen: i32,
    /// Whether the column may also be a feature. It may not once it has been used to oversample, or once its model may
    /// have been trained on the labels.
    pub(crate) may_be_feature: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum ScoreRole {
    /// It set the inclusion probabilities. Its values are in the column `sample_design`.
    Oversample,
    /// It was only an auxiliary column: the weights were calibrated to its mean over the pool. Its values are in
    /// `sample_prediction`.
    Prediction,
    /// It was one of several judges, or its verdicts were not all numbers. Its values are in the kept column.
    Judge,
    /// Only an earlier run used it.
    Unused,
}

/// The parts of a [`Sample`] that are not columns. Each field is documented where it is copied from: see
/// [`DesignRecord::of`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct DesignRecord {
    #[serde(rename = "drawn")]
    pub(super) scheme: Scheme,
    #[serde(default)]
    pub(super) strata: Vec<Stratum>,
    pub(super) totals: Totals,
    pub(super) is_self_weighting: bool,
    #[serde(default)]
    pub(super) unlabellable_share: f64,
    #[serde(default)]
    pub(super) departure_evidence: f64,
    #[serde(default)]
    pub(super) first_phase: Option<FirstPhase>,
    #[serde(default)]
    pub(super) units: Option<UnitCounts>,
    pub(super) weights: Weights,
    #[serde(default)]
    pub(super) without_kernel: bool,
    /// The pool's mean of each auxiliary column.
    pub(super) auxiliary_means: Vec<f64>,
    /// How far the weighted sample is from the pool in its features, for each part of the pool that was sampled
    /// separately. The field `block` of the column `sample_balance` is an index into this list.
    #[serde(default)]
    pub(super) imbalances: Vec<Imbalance>,
}

impl DesignRecord {
    pub(crate) fn of(sample: &Sample) -> Self {
        Self {
            scheme: sample.design.scheme,
            strata: sample.design.strata.clone(),
            totals: sample.design.totals.clone(),
            is_self_weighting: sample.design.is_self_weighting,
            unlabellable_share: sample.design.unlabellable_share,
            departure_evidence: sample.design.departure_evidence,
            first_phase: sample.design.first_phase.clone(),
            units: sample.design.units,
            weights: sample.rule,
            without_kernel: sample.without_kernel,
            auxiliary_means: sample.auxiliary.iter().map(|column| column.pool_mean).collect(),
            imbalances: sample.balance.as_ref().map_or(Vec::new(), |balance| balance.imbalances.clone()),
        }
    }
}

/// A summary of the pool, for estimates and reports, which do not read the pool itself.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct PoolOverview {
    pub(crate) profiles: Vec<Profile>,
    /// The sizes of the groups in each kept column, by the column's name.
    #[serde(default)]
    pub(crate) group_sizes: BTreeMap<String, GroupSizes>,
    /// The groups without a selected row, for each kept column that was checked for them.
    #[serde(default)]
    pub(crate) unselected_groups: BTreeMap<String, UnselectedGroups>,
    /// The first two PCA coordinates of some of the pool's rows.
    pub(crate) map: Vec<[f32; 2]>,
    /// What each judge that shaped the selection says about the pool.
    #[serde(default)]
    pub(crate) judges: Vec<JudgeRecord>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct JudgeRecord {
    pub(crate) column: String,
    pub(crate) pool: JudgeSummary,
    /// The same for each group, by the name of a kept column and then by its value.
    pub(crate) groups: BTreeMap<String, BTreeMap<String, JudgeSummary>>,
}

/// What a run read and did. The fields are the keys of `select --json`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Summary {
    /// The number of valid rows in the pool.
    pub rows: u64,
    /// The number of rows in the selection, whatever their status.
    pub selected: usize,
    /// The number of units that the selected rows are in, if rows were drawn in units.
    #[serde(default)]
    pub units: Option<usize>,
    /// The number of rows that this run added.
    pub new: usize,
    /// The latest round. A round is a run that added rows, and the first is 1.
    pub round: i32,
    /// The number of selected rows that have left the pool.
    pub left: usize,
    /// The number of selected rows that cannot be labelled.
    pub skipped: usize,
    /// The number of rows that the nearest-neighbour graph was built on. For a large pool, they are a random subset.
    pub graph_rows: usize,
    /// The number of rows that were left out of the pool, and of every estimate, because their vector is invalid.
    pub invalid_rows: u64,
    /// The columns that were used as features.
    pub features: Vec<String>,
    /// The share of the pool that is far, in its features, from all the rows that were selected earlier or listed by
    /// the user. It is about 0.01 if those rows are a random sample.
    pub far_share: Option<f64>,
    /// The share of the pool that has had no chance of being selected.
    pub uncovered_share: f64,
    /// The error bounds of the research paper that heatball is based on, if its weight rules or their options were
    /// used.
    #[serde(flatten)]
    pub bound: Option<Bound>,
}
