//! Decides which columns describe a row, and which are copied to the selection.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use arrow_schema::DataType;

use super::guess::{is_key, is_printed_vector};
use super::vectors::Vectors;
use crate::error::{Error, Result};
use crate::io::pool::columns::Kind;
use crate::io::pool::ids::Ids;
use crate::io::pool::{Column, Pool};
use crate::limits;
use crate::words::{count, grouped, names};

/// A vector column's width is the commonest length among at least this many of its first rows.
const WIDTH_SAMPLE: usize = 100;

pub(crate) struct FeatureColumns<'a> {
    /// Each column, and its width if it is a vector. They are sorted by name, so that the order of a
    /// file's columns does not matter.
    pub(crate) columns: Vec<(&'a Column, Option<usize>)>,
    /// Whether the user named them.
    pub(crate) named: bool,
    /// Where there is no id column, or only a range of numbers, those that look like one. Their order says nothing of a row.
    pub(crate) keys: Vec<&'a Column>,
    pub(crate) notices: Vec<String>,
}

fn lookup<'a>(pool: &'a Pool, option: &str, names: &[String]) -> Result<Vec<&'a Column>> {
    names.iter().map(|name| pool.column(option, name)).collect()
}

fn those<'a>(columns: &[&'a Column], test: impl Fn(&Column) -> Result<bool>) -> Result<Vec<&'a Column>> {
    columns.iter().filter_map(|&column| test(column).map(|passes| passes.then_some(column)).transpose()).collect()
}

impl<'a> FeatureColumns<'a> {
    /// The columns in `apart`, such as a label or a score, are no features unless they are named as such.
    pub(crate) fn new(
        pool: &'a Pool,
        ids: Ids<'a>,
        features: &[String],
        exclude: &[String],
        apart: &[&str],
    ) -> Result<Self> {
        let (named, excluded) = (lookup(pool, "[[features]]", features)?, lookup(pool, "[[exclude]]", exclude)?);
        let leaves = pool
            .columns
            .iter()
            .filter(|column| column.kind() != Kind::Struct && !excluded.iter().any(|outer| outer.holds(column)));
        let (mut columns, mut notices): (Vec<&Column>, _) = (Vec::new(), Vec::new());
        if named.is_empty() {
            let apart: Vec<&Column> = apart.iter().filter_map(|name| pool.column("", name).ok()).collect();
            columns.extend(
                leaves.filter(|column| {
                    !column.index && !ids.column.iter().chain(&apart).any(|other| other.holds(column))
                }),
            );
            let mut vectors: Vec<&Column> =
                columns.iter().copied().filter(|column| column.kind() == Kind::Vector).collect();
            if vectors.is_empty() {
                vectors = those(&columns, |column| is_printed_vector(pool, column))?;
            }
            if vectors.len() > 1 {
                let problem =
                    format!("there are several vector columns: {}", names(vectors.iter().map(|column| &column.name)));
                return Err(pool.name_source(Error::input(problem, "Choose with [[features]].")));
            }
            if !vectors.is_empty() {
                columns = vectors;
            }
            let unusable =
                names(columns.extract_if(.., |column| column.kind() == Kind::Other).map(|column| &column.name));
            if !unusable.is_empty() {
                notices.push(format!(
                    "Left out of the features, as they hold no numbers, categories or vectors: {unusable}."
                ));
            }
        } else {
            columns.extend(leaves.filter(|column| named.iter().any(|outer| outer.holds(column))));
            if columns.is_empty() {
                return Err(Error::input("[[exclude]] leaves out all of [[features]]", "Drop one of the two."));
            }
        }
        columns.sort_by_key(|column| &column.name);
        let describe = |column: &'a Column| {
            column.check_everywhere(", or leave the column out with [[exclude]]")?;
            column.check_typo("Mend or empty the cell, or leave the column out with [[exclude]].")?;
            match column.kind() {
                Kind::Vector => Ok((column, Some(width(pool, column)?))),
                Kind::Other => {
                    let problem = format!("a column of {} cannot be a feature", column.field.data_type());
                    Err(pool.name_source(
                        Error::input(problem, "Name numbers, booleans, categories or flat lists of numbers.")
                            .in_column(&column.name),
                    ))
                }
                _ if is_printed_vector(pool, column)? => Ok((column, Some(width(pool, column)?))),
                _ => Ok((column, None)),
            }
        };
        limits::check("the number of feature columns", columns.len(), 0, limits::WIDTH)
            .map_err(|error| pool.name_source(error))?;
        let unnamed = |column: &&Column| {
            ids.column.is_none_or(|id| id.is_range)
                && !column.is_range
                && !named.iter().any(|outer| outer.holds(column))
        };
        Ok(Self {
            keys: those(&pool.columns.iter().filter(unnamed).collect::<Vec<_>>(), |column| is_key(pool, column))?,
            columns: columns.into_iter().map(describe).collect::<Result<_>>()?,
            named: !named.is_empty(),
            notices,
        })
    }

    /// Each column's name, with the width of a vector: what a rerun expects to find again.
    pub(crate) fn signature(&self) -> Vec<String> {
        self.columns
            .iter()
            .map(|(column, width)| width.map_or(column.name.clone(), |width| format!("{}[{width}]", column.name)))
            .collect()
    }

    /// The columns to copy. By default that is all but the vector features; a struct that holds one is
    /// copied field by field.
    pub(crate) fn copied(&self, pool: &'a Pool, ids: Ids<'a>, named: Option<&[String]>) -> Result<Vec<&'a Column>> {
        let mut kept: Vec<&Column> = Vec::new();
        let has_vector =
            |outer: &Column| self.columns.iter().any(|(column, width)| width.is_some() && outer.holds(column));
        let candidates = match named {
            Some(names) => lookup(pool, "[[keep]]", names)?,
            None => pool.columns.iter().filter(|column| !has_vector(column)).collect(),
        };
        let mut paths = std::collections::HashSet::new();
        for column in candidates.into_iter().filter(|column| column.name != ids.name()) {
            let depths = if named.is_some() { column.path.len() } else { 1 }..=column.path.len();
            if !depths.into_iter().any(|depth| paths.contains(&column.path[..depth])) {
                column.check_type(", or list the columns to copy with [[keep]]")?;
                paths.insert(&column.path[..]);
                kept.push(column);
            }
        }
        Ok(kept)
    }
}

/// The commonest length among the first vectors, so that a ragged first row is the one that is blamed.
fn width(pool: &Pool, column: &Column) -> Result<usize> {
    let mut counts = BTreeMap::<usize, usize>::new();
    match column.field.data_type() {
        DataType::FixedSizeList(_, size) if *size > 0 => drop(counts.insert(*size as usize, 1)),
        _ => pool.in_order(&[column], |batch| {
            Vectors::new(&batch.arrays[0], 0)?
                .lengths()
                .filter(|&length| length > 0)
                .for_each(|length| *counts.entry(length).or_default() += 1);
            Ok(if counts.values().sum::<usize>() < WIDTH_SAMPLE {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            })
        })?,
    }
    let wrong = |problem: String, remedy: &str| pool.name_source(Error::input(problem, remedy).in_column(&column.name));
    let total: usize = counts.values().sum();
    match counts.iter().max_by_key(|(_, count)| **count).map(|(&width, &count)| (width, count)) {
        None => Err(wrong(
            "every vector is null or empty".into(),
            "Fill them in, or leave the column out with [[exclude]].",
        )),
        Some((width, _)) if width > limits::WIDTH => Err(wrong(
            format!(
                "the vectors have {}, above the limit of {}",
                count(width, "number"),
                grouped(limits::WIDTH as u64)
            ),
            "Reduce them first.",
        )),
        Some((_, usual)) if counts.len() > 2 && 2 * usual < total => {
            let lengths = crate::words::few(counts.keys().map(ToString::to_string));
            Err(wrong(
                format!("the lists have many lengths ({lengths}), so they are not feature vectors"),
                "Leave the column out with [[exclude]], or name others with [[features]].",
            ))
        }
        Some((width, _)) => Ok(width),
    }
}
