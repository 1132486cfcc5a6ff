//! A graph that the user supplies, as a list of edges.

use std::collections::HashMap;
use std::path::Path;

use arrow_array::StringArray;
use arrow_schema::DataType;

use super::cell::Cell;
use super::table::{Origin, Table};
use crate::error::{Error, Result};
use crate::io::pool::columns::{Kind, common_type};
use crate::io::pool::{Pool, ids};
use crate::io::text::number::{self, Marks};
use crate::io::text::{TextFormat, composed};
use crate::words::quote;

impl Pool {
    /// The vertices of an undirected graph, from a file with columns `source`, `target` and optionally
    /// `weight`. The vertices' names become `id`.
    pub fn from_edges(path: impl AsRef<Path>, format: &TextFormat) -> Result<Self> {
        let path = path.as_ref();
        // Names that look alike are one vertex, under the first spelling.
        let (mut names, mut vertices, mut edges) = (HashMap::new(), Vec::new(), Vec::new());
        // Weights are read under both decimal marks, since the last row may be the one that decides.
        let (mut marks, mut with_comma) = (Marks::default(), Vec::new());
        let (mut nameless, mut wrong) = (None, [None, None]);
        let table = Table::open_one(path, format, &[&["source"], &["target"]])?;
        let columns = [Some(table.required("source")?), Some(table.required("target")?), table.column("weight")?];
        let (origins, columns) =
            (columns.map(|own| own.map(|at| table.origin(at))), Vec::from_iter(columns.into_iter().flatten()));
        table.rows(&columns, false, &mut |line, values| {
            let cell = |(value, &at): (_, &usize)| {
                Cell::plain(value).map_err(|error| table.place.locate(line, error.in_column(&table.names[at])))
            };
            let found = values.into_iter().zip(&columns).map(cell).collect::<Result<Vec<_>>>()?;
            let cells = [0, 1, 2].map(|at| found.get(at).map_or("", |cell| cell.text.as_str()));
            if let Some(end) = cells[..2].iter().position(|name| name.is_empty()) {
                nameless.get_or_insert((line, ["source", "target"][end]));
            }
            let [source, target] = [cells[0], cells[1]].map(|name| {
                *names.entry(composed(name)).or_insert_with(|| {
                    vertices.push(name.to_owned());
                    vertices.len() as u32 - 1
                })
            });
            let is_number = found.get(2).is_some_and(|weight| weight.is_number);
            marks.note(line, if is_number { "" } else { cells[2] });
            let weights = ['.', if is_number { '.' } else { ',' }]
                .map(|mark| number::parse(cells[2], mark).filter(|&weight| weight >= 0.0));
            for (wrong, _) in
                wrong.iter_mut().zip(weights).filter(|(wrong, weight)| wrong.is_none() && weight.is_none())
            {
                *wrong = Some((line, cells[2].to_owned()));
            }
            edges.push((source, target, weights[0].unwrap_or(1.0)));
            with_comma.push(weights[1].unwrap_or(1.0));
            Ok(())
        })?;
        let fault = |line: u64, column: &str, problem: String, remedy: &str| {
            table.place.locate(line, Error::input(problem, remedy).in_column(column))
        };
        if let Some((line, column)) = nameless {
            return Err(fault(
                line,
                column,
                "the vertex is missing".into(),
                "Name both ends. List a lone vertex as an edge to itself.",
            ));
        }
        if let Some(origin) = &origins[2] {
            let comma = match origin {
                Origin::Loose { semicolons } => {
                    marks.settle(format, None, *semicolons).map_err(|error| error.in_file(path).in_column("weight"))?
                        == ','
                }
                Origin::Typed(_) => false,
            };
            if let Some((line, cell)) = &wrong[usize::from(comma)] {
                let shown = if cell.is_empty() { "missing".to_owned() } else { quote(cell) };
                return Err(fault(
                    *line,
                    "weight",
                    format!("the weight is {shown}"),
                    "Give a finite number that is not negative.",
                ));
            }
            edges.iter_mut().zip(with_comma).filter(|_| comma).for_each(|(edge, weight)| edge.2 = weight);
        }

        let data_type = match &origins[..2] {
            [Some(Origin::Typed(a)), Some(Origin::Typed(b))] => common_type(a, b)
                .filter(|both| ids::is_whole(both) || Kind::of(both) == Kind::Text)
                .ok_or_else(|| {
                    Error::input(format!("source is {a} and target is {b}"), "Make both text, or both integers.")
                        .in_file(path)
                })?,
            _ if vertices.iter().all(|name| number::plain_integer(name).is_some()) => DataType::Int64,
            _ => DataType::Utf8,
        };
        let data_type = if ids::is_whole(&data_type) || data_type.is_string() { data_type } else { DataType::Utf8 };
        let mut pool =
            Self::of_graph(path, format, arrow_cast::cast(&StringArray::from(vertices), &data_type)?, edges)?;
        pool.notices.clone_from(&table.notices);
        pool.notices
            .extend(origins[2].is_none().then(|| "No column is named weight, so all edges count alike.".into()));
        Ok(pool)
    }
}
