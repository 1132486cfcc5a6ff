//! Reads a graph that the user supplies as a list of edges, with the columns `source`, `target` and optionally
//! `weight`.

use std::collections::HashMap;
use std::path::Path;

use arrow_array::StringArray;
use arrow_schema::DataType;

use super::cell::Cell;
use super::table::Table;
use crate::error::{Error, Result};
use crate::io::pool::columns::{Kind, common_type};
use crate::io::pool::{Pool, ids};
use crate::io::text::number::{self, Marks};
use crate::io::text::{TextFormat, composed};
use crate::notice;
use crate::words::quote;

/// Reads the edges, and returns a pool (a table to select rows from) with one row for each vertex, in order of first
/// appearance.
pub(super) fn read(path: &Path, format: &TextFormat) -> Result<Pool> {
    let table = Table::open_one(path, format, &[&["source"], &["target"]])?;
    let (ends, weight_column) = ([table.required("source")?, table.required("target")?], table.column("weight")?);
    let columns = Vec::from_iter(ends.into_iter().chain(weight_column));
    let (mut indices, mut vertices, mut edges) = (HashMap::new(), Vec::new(), Vec::new());
    // The decimal mark may not be known until the last row, so each weight is parsed with both marks. `edges` gets the
    // result for a point, and `comma_weights` for a comma. `first_invalid` has the first failure under each mark.
    let (mut marks, mut comma_weights, mut first_invalid) = (Marks::default(), Vec::new(), [None, None]);
    let mut missing_vertex = None;
    table.rows(&columns, false, &mut |line, values| {
        let mut cells: [Cell; 3] = Default::default();
        for (index, value) in values.into_iter().enumerate() {
            cells[index] = table.plain_cell(line, columns[index], value)?;
        }
        let [source, target, weight] = &cells;
        let [source, target] = [(source, "source"), (target, "target")].map(|(name, column)| {
            missing_vertex = missing_vertex.or(name.text.is_empty().then_some((line, column)));
            // Names that differ only in their Unicode form are one vertex, which keeps the first spelling.
            *indices.entry(composed(&name.text)).or_insert_with(|| {
                vertices.push(name.text.clone());
                vertices.len() as u32 - 1
            })
        });
        marks.note(line, if weight.is_number { "" } else { &weight.text });
        let [with_point, with_comma] =
            [(0, '.'), (1, if weight.is_number { '.' } else { ',' })].map(|(index, mark)| {
                number::parse(&weight.text, mark).filter(|&weight| weight >= 0.0).unwrap_or_else(|| {
                    first_invalid[index].get_or_insert_with(|| (line, weight.text.clone()));
                    // This value is used only if there is no weight column. Otherwise the failure is reported below.
                    1.0
                })
            });
        edges.push((source, target, with_point));
        comma_weights.push(with_comma);
        Ok(())
    })?;
    if let Some((line, column)) = missing_vertex {
        let remedy = "Name both ends of each edge. List a vertex that has no edges as an edge to itself.";
        return Err(table.location.locate(line, Error::input("the vertex is missing", remedy).in_column(column)));
    }
    if let Some(column) = weight_column {
        let mark = match table.stored_type(column) {
            Some(_) => Ok('.'),
            None => marks.settle(format, None, table.has_semicolons()),
        };
        let has_commas = mark.map_err(|error| error.in_file(path).in_column("weight"))? == ',';
        if let Some((line, cell)) = &first_invalid[usize::from(has_commas)] {
            let problem = format!("the weight is {}", if cell.is_empty() { "missing".into() } else { quote(cell) });
            let error = Error::input(problem, "Give a finite number that is not negative.");
            return Err(table.location.locate(*line, error.in_column("weight")));
        }
        edges.iter_mut().zip(comma_weights).filter(|_| has_commas).for_each(|(edge, weight)| edge.2 = weight);
    }
    let id_type = id_type(ends.map(|end| table.stored_type(end)), &vertices).map_err(|error| error.in_file(path))?;
    let mut pool = Pool::of_graph(path, format, arrow_cast::cast(&StringArray::from(vertices), &id_type)?, edges)?;
    pool.notices = table.notices;
    pool.notices.extend(weight_column.is_none().then(notice::labels::edges_unweighted));
    Ok(pool)
}

/// Chooses the type of the pool's id column, which is an integer or a string type. `stored` holds the types of `source`
/// and `target` if the file has column types. Otherwise the ids are integers if every vertex name is one.
fn id_type(stored: [Option<DataType>; 2], vertices: &[String]) -> Result<DataType> {
    let [Some(source), Some(target)] = stored else {
        let are_integers = vertices.iter().all(|name| number::plain_integer(name).is_some());
        return Ok(if are_integers { DataType::Int64 } else { DataType::Utf8 });
    };
    match common_type(&source, &target) {
        Some(both) if ids::is_whole(&both) || both.is_string() => Ok(both),
        Some(both) if Kind::of(&both) == Kind::Text => Ok(DataType::Utf8),
        _ => {
            Err(Error::input(format!("source is {source} and target is {target}"), "Make both text, or both integers."))
        }
    }
}
