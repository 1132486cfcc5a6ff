//! Reads a selection of any format version into today's types. The file changes only when a rerun changes the selection.
//!
//! - Format 1 had no strata and no `sample_probability`, and all rows of a cohort had the same probability.
//! - Format 2 added both, and unequal probabilities. Only those had `totals` and `sample_design`.
//! - Format 3 stores `totals` and `sample_design` for every design, where each score came from, and what each row
//!   represented before it left the pool. It adds `sample_stratum`, units and second phases.
//!
//! A *cohort* is the rows that first appeared in the same run, and a *stratum* is a cohort within one group. The files
//! of this folder and `method::design` describe the fields that are filled in here.

use std::collections::BTreeMap;

use arrow_array::RecordBatch;
use serde_json::{Value, json};

use super::meta::{DesignRecord, FORMAT, Meta, ScoreRole, ScoreSource};
use super::rows;
use crate::error::Result;
use crate::io::text::{position, same_name};
use crate::method::design::frame::uniform;
use crate::method::design::importance::{Group, Totals};
use crate::method::design::{LastPresence, Scheme, Status, Stratum};
use crate::method::math::dot;
use crate::method::sample::Sample;

/// Parses the metadata, after adding the keys that an older format lacks. `meta.format` stays as it was in the file.
pub(super) fn metadata(mut json: Value) -> serde_json::Result<Meta> {
    if json["format_version"].as_u64().is_some_and(|format| format < 3) {
        let is_self_weighting = json["totals"].is_null();
        if is_self_weighting {
            // Thinning kept the hashes up to and including the cutoff.
            let cutoff = json["cutoff"].as_i64().filter(|&cutoff| cutoff < i64::MAX);
            let size = serde_json::from_value(json["summary"]["rows"].clone())?;
            let group = Group { name: String::new(), size, threshold: cutoff.map(|cutoff| uniform(cutoff).next_up()) };
            json["totals"] = json!(Totals { groups: vec![group], score: None, score_saw_labels: false });
        }
        json["is_self_weighting"] = is_self_weighting.into();
        json["auxiliary_means"] = json["missed_prediction"].as_f64().into_iter().collect();
        json["scores"] = json!(score_sources(&json));
    }
    serde_json::from_value(json)
}

/// The older formats listed only the score columns that may not be features, and named the others in the options.
fn score_sources(json: &Value) -> Vec<ScoreSource> {
    let excluded: Vec<&str> =
        json["score_columns"].as_array().into_iter().flatten().filter_map(Value::as_str).collect();
    let [oversample, prediction] = ["oversample", "prediction"].map(|option| json["options"][option].as_str());
    let source = |&column: &&str| {
        let (may_be_feature, is) = (position(&excluded, column).is_none(), |name: Option<&str>| {
            name.is_some_and(|name| same_name(name, column))
        });
        let (role, saw_labels) = match () {
            () if is(oversample) => (ScoreRole::Oversample, json["totals"]["rescored"] == true),
            () if is(prediction) => (ScoreRole::Prediction, !may_be_feature),
            () => (ScoreRole::Unused, true),
        };
        let labels_seen = if saw_labels { json["summary"]["round"].as_i64().unwrap_or(1) as i32 } else { 0 };
        ScoreSource { column: column.into(), role, labels_seen, may_be_feature }
    };
    excluded
        .iter()
        .chain(prediction.iter().filter(|column| position(&excluded, column).is_none()))
        .map(source)
        .collect()
}

/// Renames the pool's columns in an older file that have names which later formats took for their own.
pub(super) fn columns(batch: RecordBatch, meta: &mut Meta) -> Result<RecordBatch> {
    let Some(&own) = rows::IN_OLDER_FORMATS.get((meta.format as usize).saturating_sub(1)) else { return Ok(batch) };
    let mut columns = super::arrays::columns_of(&batch);
    let renamed = rows::rename_clashes(&mut columns, &rows::NAMES[own..]);
    if let Some((_, name)) = renamed.into_iter().find(|(old, _)| *old == meta.id) {
        meta.id = name;
    }
    super::arrays::batch_of(columns)
}

/// Reads the sample, and works out what an older format did not store. `cohorts` has the cohort of each row that the
/// selection knows.
pub(super) fn sample(batch: &RecordBatch, meta: &mut Meta, ids: &[String], cohorts: &[(i64, u32)]) -> Result<Sample> {
    let mut sample = rows::sample(batch, meta, ids)?;
    if meta.format < 3 {
        if let Some(column) = sample.auxiliary.first_mut().filter(|_| meta.design.auxiliary_means.is_empty()) {
            column.pool_mean = dot(&sample.weights, &column.values);
        }
        if meta.format == 1 {
            sample.design.strata = strata_from_weights(&sample, meta.summary.uncovered_share);
            // All rows had one probability in the first round. Those of later rounds were not stored.
            let first = meta.run.history.first().filter(|_| meta.design.scheme != Scheme::Chosen);
            for (row, first) in
                sample.design.rows.iter_mut().filter(|row| row.round == 1).zip(first.into_iter().cycle())
            {
                (row.probability, row.probability_is_assumed) = (first.new as f64 / first.rows as f64, false);
            }
        }
        if sample.design.is_self_weighting {
            add_expansions(&mut sample, cohorts);
        }
        // A row that had left still has its expansion factor, unless its cohort was forgotten. Its size was not kept.
        let has_sizes = !meta.run.options["size"].is_null();
        for row in sample.design.rows.iter_mut().filter(|row| row.status == Status::Left && row.expansion > 0.0) {
            row.last_presence = (!has_sizes).then_some(LastPresence { expansion: row.expansion, size: 1.0 });
        }
        (meta.format, meta.design) = (FORMAT, DesignRecord::of(&sample));
    }
    Ok(sample)
}

/// Each cohort's weights sum to its share of the pool. The cohort that was drawn from last also carries the weight of the
/// `uncovered` share, which becomes a cohort of its own.
fn strata_from_weights(sample: &Sample, uncovered: f64) -> Vec<Stratum> {
    let rows = &sample.design.rows;
    let weighted = || rows.iter().zip(&sample.weights).filter(|(_, weight)| **weight > 0.0);
    let mut shares = BTreeMap::<u32, f64>::new();
    weighted().for_each(|(row, weight)| *shares.entry(row.cohort).or_default() += weight);
    if let Some((_, latest)) = weighted().map(|(row, _)| (row.round, row.cohort)).max().filter(|_| uncovered > 0.0) {
        *shares.entry(latest).or_default() -= uncovered;
        shares.insert(rows.iter().map(|row| row.cohort + 1).max().unwrap_or(0), uncovered);
    }
    shares.into_iter().map(|(cohort, share)| Stratum { cohort, group: 0, rows: 0.0, share, rate: 0.0 }).collect()
}

/// Gives each row the expansion factor of an equal-probability sample of its cohort.
fn add_expansions(Sample { design, .. }: &mut Sample, cohorts: &[(i64, u32)]) {
    let keep_probability = design.totals.groups[0].threshold.unwrap_or(1.0);
    for stratum in &mut design.strata {
        stratum.rows = (stratum.share * design.frame_rows as f64).round().max(1.0) / keep_probability;
    }
    // A cohort that has left the pool has no stratum, so its rows are counted here, in case they come back.
    let mut counts = BTreeMap::<u32, [f64; 2]>::new();
    cohorts.iter().for_each(|row| counts.entry(row.1).or_default()[0] += 1.0);
    design.rows.iter().for_each(|row| counts.entry(row.cohort).or_default()[1] += 1.0);
    for row in &mut design.rows {
        let [known, selected] = counts[&row.cohort];
        (row.keep_probability, row.expansion) = (keep_probability, known / keep_probability / selected);
        row.size = f64::from(row.status != Status::Left);
    }
    design.post_stratify();
}
