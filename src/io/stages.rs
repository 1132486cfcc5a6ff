//! Writes the Parquet output of the `reduce` and `graph` commands: each row's PCA coordinates (its *point*), and the
//! edges of the nearest-neighbour graph. Both writers take the id column, with one id for each row.

use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, RecordBatch, UInt32Array};
use arrow_schema::{DataType, Field, Schema};
use arrow_select::take::take;

use crate::error::Result;
use crate::io::pool::vector_array;
use crate::io::store::{Draft, snappy};
use crate::method::graph::Adjacency;
use crate::method::math::Points;

/// The name of the column that holds the coordinates.
pub(super) const POINT: &str = "point";
/// The number of rows whose points or edges are written in one batch, which limits memory use.
const BATCH: usize = 16_384;
/// Rows in each row group of points. The writer holds a whole row group in memory.
const GROUP_ROWS: usize = 8 * BATCH;

/// Writes each row's id and its coordinates multiplied by `scale`.
pub(crate) fn write_points(
    draft: &mut Draft,
    (id, ids): (Field, &ArrayRef),
    points: &Points,
    scale: f64,
) -> Result<()> {
    let dims = points.dims();
    let point = Field::new(POINT, vector_array(Vec::new(), dims).data_type().clone(), true);
    let schema = Arc::new(Schema::new(vec![id, point]));
    let properties = snappy().set_dictionary_enabled(false).set_max_row_group_row_count(Some(GROUP_ROWS)).build();
    draft.parquet(schema.clone(), properties, |writer| {
        points.values().chunks(BATCH * dims).enumerate().try_for_each(|(piece, values)| {
            let scaled = vector_array(values.iter().map(|&x| (f64::from(x) * scale) as f32).collect(), dims);
            writer.write(&RecordBatch::try_new(schema.clone(), vec![ids.slice(piece * BATCH, scaled.len()), scaled])?)
        })
    })
}

/// Writes each undirected edge once, as source id, target id and weight. Returns the number of edges.
pub(crate) fn write_edges(draft: &mut Draft, (id, ids): (Field, &ArrayRef), graph: &Adjacency) -> Result<usize> {
    let schema = Arc::new(Schema::new(vec![
        id.clone().with_name("source"),
        id.with_name("target"),
        Field::new("weight", DataType::Float64, true),
    ]));
    let batch = |first: usize| {
        let rows = first as u32..(first + BATCH).min(graph.len()) as u32;
        let mut edges: Vec<(u32, u32, f32)> = rows
            .flat_map(|row| graph.edges(row).filter(move |edge| edge.0 > row).map(move |edge| (row, edge.0, edge.1)))
            .collect();
        if graph.len() == 1 {
            // A lone vertex is listed as an edge to itself.
            edges.push((0, 0, 1.0));
        }
        let endpoint_ids =
            |of: fn(&(u32, u32, f32)) -> u32| take(ids, &UInt32Array::from_iter_values(edges.iter().map(of)), None);
        let weights: ArrayRef = Arc::new(Float64Array::from_iter_values(edges.iter().map(|edge| f64::from(edge.2))));
        RecordBatch::try_new(schema.clone(), vec![endpoint_ids(|edge| edge.0)?, endpoint_ids(|edge| edge.1)?, weights])
    };
    let mut edges = 0;
    draft.parquet(schema.clone(), snappy().set_dictionary_enabled(false).build(), |writer| {
        // The next batch is built while the current one is being encoded.
        let mut ready = batch(0)?;
        for next in (1..=graph.len().div_ceil(BATCH)).map(|piece| piece * BATCH) {
            edges += ready.num_rows();
            let (written, built) = rayon::join(|| writer.write(&ready), || batch(next));
            written?;
            ready = built?;
        }
        Ok(())
    })?;
    Ok(edges)
}
