//! Decides which columns of the user's table (the *pool*) are *features* (the columns that determine which rows are
//! similar), and which columns are copied to the output with the selected rows.

use super::guess::{is_key, is_printed_vector};
use super::widths::first_width;
use crate::error::{Error, Result};
use crate::io::pool::columns::Kind;
use crate::io::pool::ids::Ids;
use crate::io::pool::{Column, Pool};
use crate::limits;
use crate::notice::{self, Notice};
use crate::words::names;

/// The features of the run that a rerun builds on.
pub(crate) struct EarlierFeatures<'a> {
    /// That run's [`FeatureColumns::signature`], and the columns of it that turned out to be usable.
    pub(crate) signature: &'a [String],
    pub(crate) used: &'a [String],
    /// The columns that it copied from the pool.
    pub(crate) kept: Vec<String>,
    /// Whether the features may change. Then only a new column that some file lacks is left out.
    pub(crate) may_change: bool,
}

impl EarlierFeatures<'_> {
    /// Removes the `columns` that were no candidates before, and returns a notice if any would have mattered.
    fn remove_new(&self, columns: &mut Vec<&Column>, pool: &Pool) -> Option<Notice> {
        let is_earlier = |column: &Column| {
            let rests = self.signature.iter().filter_map(|entry| entry.strip_prefix(&column.name));
            rests.into_iter().any(|rest| rest.is_empty() || rest.starts_with('['))
        };
        // If a feature is gone, the choice starts afresh, and the caller reports the change.
        if self.used.is_empty() || self.used.iter().any(|name| pool.column("", name).is_err()) {
            return None;
        }
        let is_new =
            |column: &Column| !is_earlier(column) && (!self.may_change || column.check_everywhere("").is_err());
        let had_vectors = self.signature.iter().any(|entry| entry.ends_with(']'));
        let was_kept = |column: &Column| self.kept.contains(&column.name) || self.kept.contains(&column.path[0]);
        let new = columns.extract_if(.., |column| is_new(column));
        let new = new.filter(|column| column.kind() == Kind::Vector || !(had_vectors && was_kept(column)));
        let new = Vec::from_iter(new.map(|column| &column.name));
        (!new.is_empty()).then(|| notice::pool::new_columns_left_out(&new))
    }
}

/// The columns that were chosen as features.
#[derive(Default)]
pub(crate) struct FeatureColumns<'a> {
    /// Each column, and its width if it is a vector. They are sorted by name, so that the order of a
    /// file's columns does not matter.
    pub(crate) columns: Vec<(&'a Column, Option<usize>)>,
    /// The columns of free text, in the order in which they are joined for the model that embeds them.
    pub(crate) text: Vec<&'a Column>,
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

fn text_column<'a>(pool: &'a Pool, name: &str, excluded: &[&Column]) -> Result<&'a Column> {
    let column = pool.column("[[text]]", name)?;
    column.check_everywhere("")?;
    let (problem, remedy) = match column.kind() {
        _ if excluded.iter().any(|outer| outer.holds(column)) => {
            ("[[exclude]] leaves out this column of [[text]]".into(), "Remove it from one of the two options.")
        }
        Kind::Text => return Ok(column),
        _ => (
            format!("[[text]] names a column of {}", column.field.data_type()),
            "Name a column of strings. Numbers and vectors go in [[features]].",
        ),
    };
    Err(pool.name_source(Error::input(problem, remedy).in_column(&column.name)))
}

impl<'a> FeatureColumns<'a> {
    /// Chooses the columns named in `features` and `text`, minus those in `exclude`. If none are named, it chooses the vector
    /// column if there is one, and otherwise all usable columns. This automatic choice leaves out the id, a pandas
    /// index, and the `reserved` columns, such as a label or a model's score. A rerun keeps to the `earlier` columns.
    pub(crate) fn new(
        pool: &'a Pool,
        ids: Ids<'a>,
        [features, text, exclude]: [&[String]; 3],
        reserved: &[&str],
        earlier: Option<EarlierFeatures<'_>>,
    ) -> Result<Self> {
        // A column that is really named "none" can still be a feature.
        let had_none = earlier.as_ref().is_some_and(|earlier| earlier.signature.is_empty() && !earlier.may_change);
        let says_none = features == ["none"] && pool.column("", "none").is_err();
        if text.is_empty() && (says_none || features.is_empty() && pool.edges.is_none() && had_none) {
            return Ok(Self { is_none: true, ..Self::default() });
        }
        let named = lookup(pool, "[[features]]", if says_none { &[] } else { features })?;
        let excluded = lookup(pool, "[[exclude]]", exclude)?;
        let text = text.iter().map(|name| text_column(pool, name, &excluded)).collect::<Result<Vec<_>>>()?;
        let leaves = pool
            .columns
            .iter()
            .filter(|column| column.kind() != Kind::Struct && !excluded.iter().any(|outer| outer.holds(column)));
        let (mut columns, mut notices): (Vec<&Column>, _) = (Vec::new(), Vec::new());
        if named.is_empty() && text.is_empty() {
            let reserved: Vec<&Column> = reserved.iter().filter_map(|name| pool.column("", name).ok()).collect();
            let is_reserved = |column: &Column| ids.column.iter().chain(&reserved).any(|other| other.holds(column));
            columns.extend(leaves.filter(|column| !column.index && !is_reserved(column)));
            notices.extend(earlier.and_then(|earlier| earlier.remove_new(&mut columns, pool)));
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
        } else if !named.is_empty() {
            columns.extend(leaves.filter(|column| named.iter().any(|outer| outer.holds(column))));
            if columns.is_empty() {
                return Err(Error::input(
                    "[[exclude]] leaves out all of [[features]]",
                    "Remove one of the two options.",
                ));
            }
        }
        columns.retain(|column| text.iter().all(|own| own.name != column.name));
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
            Ok((column, is_vector.then(|| first_width(pool, column)).transpose()?))
        };
        limits::check("the number of feature columns", columns.len(), 0, limits::WIDTH)
            .map_err(|error| pool.name_source(error))?;
        let lacks_ids = ids.column.is_none_or(|id| id.is_range);
        let unnamed =
            |column: &&Column| lacks_ids && !column.is_range && !named.iter().any(|outer| outer.holds(column));
        Ok(Self {
            keys: try_filter(&pool.columns.iter().filter(unnamed).collect::<Vec<_>>(), |column| is_key(pool, column))?,
            columns: columns.into_iter().map(describe).collect::<Result<_>>()?,
            text,
            named: !named.is_empty(),
            is_none: false,
            notices,
        })
    }

    /// Each column's name, with the width of a vector, as in `embedding[384]` or `body[text]`. A later run compares this with the
    /// stored list to detect that the features have changed.
    pub(crate) fn signature(&self) -> Vec<String> {
        self.columns
            .iter()
            .map(|(column, width)| width.map_or(column.name.clone(), |width| format!("{}[{width}]", column.name)))
            .chain(self.text.iter().map(|column| format!("{}[text]", column.name)))
            .collect()
    }

    /// The columns to copy to the output: the `named` ones, or by default all except the vector features (or except all
    /// vectors, if there is text or no feature). A struct that contains a vector feature is then copied field by field.
    pub(crate) fn copied(&self, pool: &'a Pool, ids: Ids<'a>, named: Option<&[String]>) -> Result<Vec<&'a Column>> {
        let mut kept: Vec<&Column> = Vec::new();
        let unused = pool
            .columns
            .iter()
            .filter(|column| (self.is_none || !self.text.is_empty()) && column.kind() == Kind::Vector);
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
                match column.check_type(", or list the columns to copy with [[keep]]") {
                    // The job does not need a column that is only copied by default.
                    Err(_) if named.is_none() => continue,
                    checked => checked?,
                }
                paths.insert(&column.path[..]);
                kept.push(column);
            }
        }
        Ok(kept)
    }
}
