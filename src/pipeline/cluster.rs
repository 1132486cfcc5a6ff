//! What a cluster must know to thin a pool as this program would. The Spark job asks for it on a few
//! rows, so that the choice of columns and the checks of the flags live here alone.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::thinned::{prediction_column, resolve};
use super::{rerun, unequal};
use crate::error::{Error, Result};
use crate::io::pool::{Column, Pool};
use crate::io::selection::Selection;
use crate::limits;
use crate::method::design::Budget;
use crate::pipeline::options::select::{Invalid, Options};

/// The id, the vectors' widths, the top-level columns that will be read, how many rows to keep, and the
/// hashes of earlier rows. It changes together with `pipelines/spark_select.py`.
#[doc(hidden)]
pub fn cluster_plan(pool: &Pool, previous: Option<&Selection>, budget: Budget, options: &Options) -> Result<Value> {
    let options = options.checked()?;
    let thinning = rerun::Request::new(previous, budget, options)?.thinning;
    let (ids, feature_columns) = resolve(pool, options, &[], previous)?;
    let id = ids.column.ok_or_else(|| Error::input("the Spark job needs a real id column", "Name one with [[id]]."))?;
    let score = prediction_column(pool, options)?;
    let auxiliary = unequal::columns(pool, options)?;
    let name = |column: Option<&Column>| column.map(|column| column.name.clone());
    let unequal = json!({
        "score": name(auxiliary.score),
        "size": name(auxiliary.size),
        "groups": name(auxiliary.groups),
        "group_rows": thinning.group_rows,
        "most_groups": limits::GROUPS,
    });
    let read = feature_columns
        .copied(pool, ids, options.keep.as_deref())?
        .into_iter()
        .chain(feature_columns.columns.iter().map(|feature| feature.0))
        .chain([id])
        .chain(score)
        .chain(auxiliary.all());
    Ok(json!({
        "id": id.name,
        "vectors": Value::from_iter(feature_columns.columns.iter().filter_map(|&(column, width)| Some((column.name.clone(), width?)))),
        "columns": Value::from_iter(read.map(|column| column.path[0].clone())),
        "prediction": score.map(|column| &column.name),
        "unequal": unequal::applies(options, previous).then_some(unequal),
        "skip_invalid": options.invalid == Invalid::Skip,
        "graph_rows": thinning.rows,
        "required": BTreeSet::from_iter(thinning.required),
    }))
}
