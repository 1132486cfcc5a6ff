//! Mistakes that users make, each of which must be repaired or get a notice, while a healthy run gets none.

use std::io::Cursor;
use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array};
use arrow_schema::{DataType, TimeUnit};
use calamine::{Data, Reader, Xlsx};
use serde_json::{Value, json};

use crate::support::*;

/// The texts of the notices that have this code, one on each line.
fn notice(found: &Value, code: &str) -> String {
    let pairs = found["notice_codes"].as_array().unwrap().iter().zip(found["notices"].as_array().unwrap());
    pairs.filter(|pair| pair.0 == code).map(|pair| format!("{}\n", pair.1.as_str().unwrap())).collect()
}

fn integers(values: impl IntoIterator<Item = i64>) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values(values))
}

/// A folder whose `pool.parquet` has ids, a random feature `x` and these columns.
fn with_columns(columns: &[(&str, ArrayRef)]) -> Scratch {
    let (scratch, rows, mut rng) = (Scratch::new(), columns[0].1.len(), fastrand::Rng::with_seed(1));
    let first = [("id", ids(0..rows)), ("x", numbers((0..rows).map(|_| normal(&mut rng))))];
    scratch.save("pool.parquet", &batch(first.into_iter().chain(columns.iter().cloned())));
    scratch
}

const SELECT: &str = "select pool.parquet --budget 20 --out s.parquet";

#[test]
fn the_plan_for_spark_has_only_the_keys_that_the_job_knows() {
    let plan = Scratch::with_pool(50).json(&format!("{SELECT} --plan --seed 1 --seed 2"));
    assert!(plan["id"] == "id" && plan.get("notices").is_none() && plan.get("notice_codes").is_none());
}
