//! Decides which columns of the user's table (the *pool*) are *features* (the columns that determine which rows are
//! similar), and which columns are copied to the output with the selected rows.

use std::collections::BTreeMap;
use std::ops::ControlFlow::{Break, Continue};

use arrow_schema::DataType;

use super::guess::{is_key, is_printed_vector};
use super::vectors::Vectors;
use crate::error::{Error, Result};
use crate::io::pool::columns::Kind;
use crate::io::pool::ids::Ids;
use crate::io::pool::{Column, Pool};
use crate::limits;
use crate::notice::{self, Notice};
use crate::words::{count, few, grouped, names};

/// The width of a vector column is determined from at least this many of its first vectors.
const WIDTH_SAMPLE: usize = 100;

/// The columns that were chosen as features.
#[derive(Default)]
pub(crate) struct FeatureColumns<'a> {
    /// Each column, and its width if it is a vector. They are sorted by name, so that the order of a
    /// file's columns does not matter.
    pub(crate) columns: Vec<(&'a Column, Option<usize>)>,
    /// Whether the user named the features, as opposed to leaving the choice to us.
    pub(crate) named: bool,
    /// Whether the user asked for no features at all.
    pub(crate) is_none: bool,
    /// If the pool has no id column, or only pandas' row numbers (a range index), the columns that look like ids and
    /// that the user did not name as features. They are not used as features, because an id says nothing about the
    /// content of a row.
    pub(crate) keys: Vec<&'a Column>,
    pub(crate) notices: Vec<Notice>,
}

fn lookup<'a>(pool: &'a Pool, option: &str, names: &[String]) -> Result<Vec<&'a Column>> {
    names.iter().map(|name| pool.column(option, name)).collect()
}

fn try_filter<'a>(columns: &[&'a Column], test: impl Fn(&Column) -> Result<bool>) -> Result<Vec<&'a Column>> {
    columns.iter().filter_map(|&column| test(column).map(|passes| passes.then_some(column)).transpose()).collect()
}

impl<'a> FeatureColumns<'a> {
    /// Chooses the columns named in `features`, minus those in `exclude`. If none are named, it chooses the vector
    /// column if there is one, and otherwise all usable columns. This automatic choice leaves out the id, a pandas
    /// index, and the `reserved` columns, such as a label or a model's score.
    pub(crate) fn new(
        pool: &'a Pool,
        ids: Ids<'a>,
        features: &[String],
        exclude: &[String],
        reserved: &[&str],
    ) -> Result<Self> {
        // A column that is really named "none" can still be a feature.
        if features == ["none"] && pool.column("", "none").is_err() {
            return Ok(Self { is_none: true, ..Self::default() });
        }
        let (named, excluded) = (lookup(pool, "[[features]]", features)?, lookup(pool, "[[exclude]]", exclude)?);
        let leaves = pool
            .columns
            .iter()
            .filter(|column| column.kind() != Kind::Struct && !excluded.iter().any(|outer| outer.holds(column)));
        let (mut columns, mut notices): (Vec<&Column>, _) = (Vec::new(), Vec::new());
        if named.is_empty() {
            let reserved: Vec<&Column> = reserved.iter().filter_map(|name| pool.column("", name).ok()).collect();
            let is_reserved = |column: &Column| ids.column.iter().chain(&reserved).any(|other| other.holds(column));
            columns.extend(leaves.filter(|column| !column.index && !is_reserved(column)));
            let mut vectors = try_filter(&columns, |column| Ok(column.kind() == Kind::Vector))?;
            if vectors.is_empty() {
                vectors = try_filter(&columns, |column| is_printed_vector(pool, column))?;
            }
            if vectors.len() > 1 {
                let problem =
                    format!("there are several vector columns: {}", names(vectors.iter().map(|column| &column.name)));
                return Err(pool.name_source(Error::input(problem, "Choose with [[features]].")));
            }
            if !vectors.is_empty() {
                columns = vectors;
            }
            let unusable = columns.extract_if(.., |column| column.kind() == Kind::Other);
            let unusable: Vec<&String> = unusable.map(|column| &column.name).collect();
            notices.extend((!unusable.is_empty()).then(|| notice::pool::unusable_columns_left_out(&unusable)));
        } else {
            columns.extend(leaves.filter(|column| named.iter().any(|outer| outer.holds(column))));
            if columns.is_empty() {
                return Err(Error::input(
                    "[[exclude]] leaves out all of [[features]]",
                    "Remove one of the two options.",
                ));
            }
        }
        columns.sort_by_key(|column| &column.name);
        let describe = |column: &'a Column| {
            column.check_everywhere(", or leave the column out with [[exclude]]")?;
            column.check_typo("Fix or empty the cell, or leave the column out with [[exclude]].")?;
            if column.kind() == Kind::Other {
                let problem = format!("a column of {} cannot be a feature", column.field.data_type());
                let remedy = "Name numbers, booleans, categories or flat lists of numbers.";
                return Err(pool.name_source(Error::input(problem, remedy).in_column(&column.name)));
            }
            let is_vector = column.kind() == Kind::Vector || is_printed_vector(pool, column)?;
            Ok((column, is_vector.then(|| vector_width(pool, column)).transpose()?))
        };
        limits::check("the number of feature columns", columns.len(), 0, limits::WIDTH)
            .map_err(|error| pool.name_source(error))?;
        let lacks_ids = ids.column.is_none_or(|id| id.is_range);
        let unnamed =
            |column: &&Column| lacks_ids && !column.is_range && !named.iter().any(|outer| outer.holds(column));
        Ok(Self {
            keys: try_filter(&pool.columns.iter().filter(unnamed).collect::<Vec<_>>(), |column| is_key(pool, column))?,
            columns: columns.into_iter().map(describe).collect::<Result<_>>()?,
            named: !named.is_empty(),
            is_none: false,
            notices,
        })
    }

    /// Each column's name, with the width of a vector, as in `embedding[384]`. A later run compares this with the
    /// stored list to detect that the features have changed.
    pub(crate) fn signature(&self) -> Vec<String> {
        self.columns
            .iter()
            .map(|(column, width)| width.map_or(column.name.clone(), |width| format!("{}[{width}]", column.name)))
            .collect()
    }

    /// The columns to copy to the output: the `named` ones, or by default all except the vector features (or except all
    /// vectors, if there are no features). A struct that contains a vector feature is then copied field by field.
    pub(crate) fn copied(&self, pool: &'a Pool, ids: Ids<'a>, named: Option<&[String]>) -> Result<Vec<&'a Column>> {
        let mut kept: Vec<&Column> = Vec::new();
        let unused = pool.columns.iter().filter(|column| self.is_none && column.kind() == Kind::Vector);
        let vectors =
            Vec::from_iter(self.columns.iter().filter(|(_, width)| width.is_some()).map(|own| own.0).chain(unused));
        let has_vector = |outer: &Column| vectors.iter().any(|column| outer.holds(column));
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

/// The most common length among the first vectors. Using the first length alone would blame all the other rows if the
/// first row were the wrong one.
fn vector_width(pool: &Pool, column: &Column) -> Result<usize> {
    let mut counts = BTreeMap::<usize, usize>::new();
    match column.field.data_type() {
        DataType::FixedSizeList(_, size) if *size > 0 => drop(counts.insert(*size as usize, 1)),
        _ => pool.in_order(&[column], |batch| {
            for length in Vectors::new(&batch.arrays[0], 0)?.lengths().filter(|&length| length > 0) {
                *counts.entry(length).or_default() += 1;
            }
            Ok(if counts.values().sum::<usize>() < WIDTH_SAMPLE { Continue(()) } else { Break(()) })
        })?,
    }
    let (problem, remedy) = match counts.iter().max_by_key(|(_, rows)| **rows) {
        None => ("every vector is null or empty".into(), "Fill them in, or leave the column out with [[exclude]]."),
        Some((&width, _)) if width > limits::WIDTH => {
            let (numbers, limit) = (count(width, "number"), grouped(limits::WIDTH as u64));
            (format!("the vectors have {numbers}, above the limit of {limit}"), "Reduce their dimension first.")
        }
        Some((_, &rows)) if counts.len() > 2 && 2 * rows < counts.values().sum() => {
            let lengths = few(counts.keys().map(ToString::to_string));
            let problem = format!("the lists have many lengths ({lengths}), so they are not feature vectors");
            (problem, "Leave the column out with [[exclude]], or name others with [[features]].")
        }
        Some((&width, _)) => return Ok(width),
    };
    Err(pool.name_source(Error::input(problem, remedy).in_column(&column.name)))
}
