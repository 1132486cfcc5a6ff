//! Reads the columns that unequal probabilities follow: a score, a size and a group for every row.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::ControlFlow;

use arrow_array::ArrayRef;
use arrow_schema::DataType;

use super::scalars::numbers;
use crate::error::{Error, Result};
use crate::io::pool::columns::Kind;
use crate::io::pool::ids::{is_whole, texts};
use crate::io::pool::{AuxiliaryTotals, Column, Pool};
use crate::limits;
use crate::method::math::ExactSum;
use crate::words::{figure, grouped, quote};

/// The group of rows whose value is null, here and in an estimate.
pub(crate) const MISSING_GROUP: &str = "(missing)";

#[derive(Clone, Copy)]
pub(crate) struct AuxiliaryColumns<'a> {
    pub(crate) score: Option<&'a Column>,
    pub(crate) size: Option<&'a Column>,
    pub(crate) groups: Option<&'a Column>,
}

/// One row's values. Without such a column, they are 0, 1 and empty.
#[derive(Clone)]
pub(crate) struct Row<Name> {
    pub(crate) score: f64,
    pub(crate) size: f64,
    pub(crate) group: Name,
}

/// A column that every file has, of a type that `fits`.
fn column<'a>(
    pool: &'a Pool,
    option: &str,
    name: &str,
    fits: fn(&DataType) -> bool,
    wanted: &str,
) -> Result<&'a Column> {
    let column = pool.column(option, name)?;
    column.check_everywhere("")?;
    if !fits(column.field.data_type()) {
        column.check_typo("Mend the cell.")?;
        let problem = format!("{option} needs {wanted}, and this column is {}", column.field.data_type());
        return Err(
            pool.name_source(Error::input(problem, "Name another column, or convert this one.").in_column(name))
        );
    }
    Ok(column)
}

fn is_amount(data_type: &DataType) -> bool {
    match data_type {
        DataType::Dictionary(_, values) => is_amount(values),
        _ => data_type.is_numeric() || *data_type == DataType::Boolean,
    }
}

fn is_category(data_type: &DataType) -> bool {
    is_whole(data_type) || matches!(Kind::of(data_type), Kind::Text | Kind::Flag) || *data_type == DataType::Date32
}

impl<'a> AuxiliaryColumns<'a> {
    pub(crate) fn new(pool: &'a Pool, score: Option<&str>, size: Option<&str>, groups: Option<&str>) -> Result<Self> {
        let amount = |option, name| column(pool, option, name, is_amount, "numbers or booleans");
        let category = |name| column(pool, "[[groups]]", name, is_category, "text, integers, booleans or dates");
        Ok(Self {
            score: score.map(|name| amount("[[oversample]]", name)).transpose()?,
            size: size.map(|name| amount("[[size]]", name)).transpose()?,
            groups: groups.map(category).transpose()?,
        })
    }

    pub(crate) fn all(self) -> impl Iterator<Item = &'a Column> {
        [self.score, self.size, self.groups].into_iter().flatten()
    }

    /// Visits each row in order, with its position. `invalid` holds the positions, ascending, of rows that are left out.
    pub(crate) fn each_row(
        self,
        pool: &Pool,
        invalid: &[u64],
        mut visit: impl FnMut(u64, Row<&str>) -> Result<()>,
    ) -> Result<()> {
        pool.in_order(&self.all().collect::<Vec<_>>(), |batch| {
            let mut arrays = batch.arrays.iter();
            let mut next = |column: Option<&Column>| -> Option<&ArrayRef> { column.and_then(|_| arrays.next()) };
            let scores = next(self.score).map(|array| numbers(array)).transpose()?;
            let sizes = next(self.size).map(|array| numbers(array)).transpose()?;
            let groups = next(self.groups).map(|array| texts(array)).transpose()?;
            for (at, position) in (batch.first..).take(batch.rows).enumerate() {
                if invalid.binary_search(&position).is_err() {
                    let row = Row {
                        // Adding zero turns −0 into 0.
                        score: scores.as_ref().map_or(0.0, |all| all[at] + 0.0),
                        size: sizes.as_ref().map_or(1.0, |all| all[at] + 0.0),
                        group: groups.as_ref().map_or("", |all| all[at].as_deref().unwrap_or(MISSING_GROUP)),
                    };
                    self.check(&row)
                        .and_then(|()| visit(position, row))
                        .map_err(|error| pool.locate(position, error))?;
                }
            }
            pool.progress.advance(batch.rows as u64);
            Ok(ControlFlow::Continue(()))
        })
    }

    /// `amount_fault` in the Spark job must agree.
    fn check(self, row: &Row<&str>) -> Result<()> {
        let is_usable = |value: f64| value == 0.0 || (limits::LEAST_AMOUNT..limits::AMOUNT).contains(&value);
        let (column, value, what, remedy) = match (self.score, self.size) {
            (Some(column), _) if !(0.0..limits::AMOUNT).contains(&row.score) => {
                let remedy = match row.score < 0.0 {
                    true => {
                        "Give a probability, or an amount of 0 or more. If these are logits, convert them with 1 / (1 + exp(-x))."
                    }
                    false => "Give every row a score. For a row that the model did not score, use the mean.",
                };
                (column, row.score, "score", remedy)
            }
            (_, Some(column)) if !is_usable(row.size) => {
                (column, row.size, "size", "Give every row a size of 0 or more. A row of size 0 does not count.")
            }
            _ => return Ok(()),
        };
        let (problem, remedy) = match () {
            () if value.is_nan() => (format!("the {what} is missing or not finite"), remedy),
            () if value < 0.0 => (format!("the {what} is negative ({})", figure(value)), remedy),
            () => (
                format!("the {what} is out of range ({})", figure(value)),
                "Scale the column to lie within 1e-70 and 1e70.",
            ),
        };
        Err(Error::input(problem, remedy).in_column(&column.name))
    }

    /// The whole pool's totals, and the values of the rows whose hashes are `wanted`. `hashes` has one for each position.
    pub(crate) fn totals(
        self,
        pool: &Pool,
        invalid: &[u64],
        hashes: &[i64],
        wanted: &HashSet<i64>,
    ) -> Result<(AuxiliaryTotals, HashMap<i64, Row<String>>)> {
        let (mut sizes, mut scores) = (BTreeMap::<String, ExactSum>::new(), ExactSum::default());
        let (mut highest_score, mut least_size, mut rows) = (0.0f64, f64::MAX, HashMap::new());
        self.each_row(pool, invalid, |position, Row { score, size, group }| {
            let is_full = sizes.len() == limits::GROUPS;
            // Comparing empty texts is slow on some processors, and without groups there is one sum.
            let sum = if self.groups.is_some() { sizes.get_mut(group) } else { sizes.values_mut().next() };
            match sum {
                Some(sum) => sum.add(size),
                None if is_full => return Err(self.too_many_groups(group)),
                None => sizes.entry(group.to_owned()).or_default().add(size),
            }
            scores.add(size * score);
            highest_score = highest_score.max(score);
            least_size = if size > 0.0 { least_size.min(size) } else { least_size };
            if wanted.contains(&hashes[position as usize]) {
                rows.insert(hashes[position as usize], Row { score, size, group: group.to_owned() });
            }
            Ok(())
        })?;
        let sizes = sizes.into_iter().map(|(name, sum)| (name, sum.over(1))).collect();
        let own = AuxiliaryTotals { sizes, score_sum: scores.over(1), highest_score, least_size };
        let totals = pool.totals.as_ref().and_then(|totals| totals.auxiliary.clone()).unwrap_or(own);
        if totals.sizes.values().all(|&size| size == 0.0) {
            let error = Error::input("every row's size is 0", "Name another column with [[size]].");
            return Err(pool.name_source(error.in_column(self.size.map_or("", |column| &column.name))));
        }
        Ok((totals, rows))
    }

    fn too_many_groups(self, name: &str) -> Error {
        let problem = format!("{} makes more than {} groups", quote(name), grouped(limits::GROUPS as u64));
        let error =
            Error::input(problem, "Merge the rare values into one, or name a column with fewer for [[groups]].");
        error.in_column(self.groups.map_or("", |column| &column.name))
    }
}
