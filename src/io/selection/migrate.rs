//! Brings a selection of format version 1 up to date, in memory. The file changes only when a round is added.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow_array::{Float64Array, RecordBatch, new_null_array};
use arrow_schema::{DataType, Field, Schema};

use super::{FORMAT, Meta, rows};
use crate::error::Result;
use crate::method::design::{Scheme, Stratum};
use crate::method::sample::Sample;

/// The columns that version 1 did not have.
const ADDED: &[&str] = rows::NAMES.split_at(6).1;

/// The rows and the sample as today's version would have stored them.
pub(super) fn from_version_1(batch: &RecordBatch, meta: &mut Meta, ids: &[String]) -> Result<(RecordBatch, Sample)> {
    let mut fields: Vec<Field> = batch.schema_ref().fields().iter().map(|field| field.as_ref().clone()).collect();
    let renamed = rows::make_way(&mut fields.iter_mut().collect::<Vec<_>>(), ADDED);
    if let Some((_, name)) = renamed.into_iter().find(|(old, _)| *old == meta.id) {
        meta.id = name;
    }
    let mut arrays = batch.columns().to_vec();
    fields.push(Field::new(ADDED[0], DataType::Float64, true));
    arrays.push(new_null_array(&DataType::Float64, ids.len()));
    let schema = Arc::new(Schema::new(fields));
    let mut sample = rows::sample(&RecordBatch::try_new(schema.clone(), arrays.clone())?, meta, ids)?;

    // All rows had one probability in the first round. What they had in later ones was not kept.
    let first = meta.history.first().filter(|_| meta.drawn != Scheme::Chosen);
    for unit in sample.design.units.iter_mut().filter(|unit| unit.round == 1) {
        unit.probability = first.map(|round| round.new as f64 / round.rows as f64);
    }
    arrays.pop();
    arrays.push(Arc::new(Float64Array::from_iter(sample.design.units.iter().map(|unit| unit.probability))));
    meta.strata = strata(&sample, meta.summary.uncovered_share);
    sample.design.strata.clone_from(&meta.strata);
    meta.format = FORMAT;
    Ok((RecordBatch::try_new(schema, arrays)?, sample))
}

/// Each stratum's weights sum to its share. The one that was drawn from last also carries the `uncovered` rows.
fn strata(sample: &Sample, uncovered: f64) -> Vec<Stratum> {
    let units = &sample.design.units;
    let weighed = || units.iter().zip(&sample.weights).filter(|(_, weight)| **weight > 0.0);
    let mut shares = BTreeMap::<u32, f64>::new();
    weighed().for_each(|(unit, weight)| *shares.entry(unit.cohort).or_default() += weight);
    if let Some((_, latest)) = weighed().map(|(unit, _)| (unit.round, unit.cohort)).max().filter(|_| uncovered > 0.0) {
        *shares.entry(latest).or_default() -= uncovered;
        shares.insert(units.iter().map(|unit| unit.cohort + 1).max().unwrap_or(0), uncovered);
    }
    let pool = sample.design.pool_rows as f64;
    shares
        .into_iter()
        .map(|(cohort, share)| Stratum { cohort, rows: share * pool, share, group: None, rate: None })
        .collect()
}
