//! Tells the Spark job how to *thin* a pool (subsample the table of all records to fit in memory) exactly as heatball
//! would. The job runs heatball on a few rows to get this plan. It therefore needs no copy of the choice of columns,
//! the checks of the options or the constants.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::columns::JobColumns;
use super::learning::{self, Training};
use super::options::select::{Invalid, Options};
use super::rerun::RoundRequest;
use crate::error::{Error, Result};
use crate::io::features::design::MISSING_GROUP;
use crate::io::pool::columns::Kind;
use crate::io::pool::{Column, Pool};
use crate::io::selection::Selection;
use crate::limits;
use crate::method::design::{Budget, importance};
use crate::method::judge::summary::MAX_CLASS_CODE;
use crate::method::unit::thinning::MIN_UNITS_PER_DRAW;

/// The plan, as JSON with the fields of `Plan` in `pipelines/spark_select.py`.
#[doc(hidden)]
pub fn cluster_plan(pool: &Pool, previous: Option<&Selection>, budget: Budget, options: &Options) -> Result<Value> {
    let options = options.checked()?.refuse_join("the Spark job", "Join the tables in Spark, and give the result.")?;
    let (mut thinning, labels) = (RoundRequest::new(previous, budget, options)?.thinning, learning::labels(options)?);
    let columns = JobColumns::new(pool, options, &Vec::from_iter(labels.iter().map(|own| &*own.column)), previous)?;
    if let Some(labels) = &labels {
        thinning.required.extend(Training::new(labels, &columns)?.hashes());
    }
    let id = columns
        .ids
        .column
        .ok_or_else(|| Error::input("the Spark job needs a real id column", "Name one with [[id]]."))?;
    let (design, features, name) =
        (columns.design, &columns.features.columns, |column: Option<&Column>| column.map(|column| column.name.clone()));
    let unequal = json!({
        "score": name(design.score),
        "size": name(design.size),
        "groups": name(design.groups),
        "group_rows": thinning.group_rows,
        "max_groups": limits::GROUPS,
        "missing_group": MISSING_GROUP,
        "min_amount": limits::MIN_AMOUNT,
        "max_amount": limits::AMOUNT,
        "max_probability": importance::MAX_PROBABILITY,
        "min_mean_probability": importance::MIN_MEAN_PROBABILITY,
        "min_mean_amount": importance::MIN_MEAN_AMOUNT,
        "probability_shrinkage": importance::PROBABILITY_SHRINKAGE,
        "amount_shrinkage": importance::AMOUNT_SHRINKAGE,
        "share_rounding": 10f64.powi(1 - importance::SIGNIFICANT_DIGITS as i32),
    });
    let read = [
        columns.kept()?,
        features.iter().map(|feature| feature.0).collect(),
        columns.features.text.clone(),
        vec![id],
        columns.auxiliary.clone(),
        design.all(),
        Vec::from_iter(design.unit),
    ];
    // The job of an earlier release knows only `prediction`, and refuses a plan with any other key.
    let are_judges = !options.judge.is_empty() || columns.auxiliary.iter().any(|column| column.kind() == Kind::Text);
    let mut plan = json!({ "id": id.name,
        "vectors": Value::from_iter(features.iter().filter_map(|&(column, width)| Some((column.name.clone(), width?)))),
        "columns": Value::from_iter(read.concat().iter().map(|column| column.path[0].clone())),
        "prediction": name(columns.auxiliary.first().copied().filter(|_| !are_judges)),
        "unequal": options.complex_design().map(|_| unequal),
        "skip_invalid": options.invalid == Invalid::Skip,
        "graph_rows": thinning.rows,
        "required": BTreeSet::from_iter(thinning.required), });
    if let Some(unit) = design.unit {
        let earlier = previous.iter().flat_map(|previous| &previous.sample.design.rows);
        plan["units"] = json!({
            "column": unit.name,
            "max_rows": options.unit_rows,
            "max_whole_rows": limits::UNIT_ROWS,
            "min_units": MIN_UNITS_PER_DRAW * thinning.budget,
            "min_group_units": MIN_UNITS_PER_DRAW * thinning.group_min,
            "required": BTreeSet::from_iter(earlier.filter_map(|row| Some(row.membership?.unit))),
        });
    }
    if are_judges {
        let names = Value::from_iter(columns.auxiliary.iter().map(|column| column.name.clone()));
        plan["judges"] =
            json!({ "columns": names, "max_classes": limits::JUDGE_CLASSES, "max_class_code": MAX_CLASS_CODE });
    }
    Ok(plan)
}
