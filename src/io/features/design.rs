//! Reads the optional columns that set each row's probability of being selected from the user's table (the *pool*).
//!
//! Rows with a higher *score* are oversampled. A row's *size* is how much it counts in a mean, such as its number of
//! views. Its *group* is its value in the column by which the sample is stratified. A row's *position* is its index
//! among all rows of the pool.
//!
//! A score may be a negative amount, such as a credit. Its magnitude sets the probability.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::ControlFlow;

use arrow_schema::DataType;

use super::scalars::numbers;
use crate::error::{Error, Result};
use crate::io::pool::columns::Kind;
use crate::io::pool::ids::{is_whole, texts};
use crate::io::pool::{Column, DesignTotals, Pool};
use crate::limits;
use crate::method::design::importance::RowValues;

use crate::method::math::ExactSum;
use crate::words::{figure, grouped, quote};

/// The name of the group of rows whose value is null, both when rows are drawn and when estimates are reported.
pub(crate) const MISSING_GROUP: &str = "(missing)";

/// The columns that the user named for oversampling, for the rows' sizes, for groups and for units.
#[derive(Clone, Copy)]
pub(crate) struct DesignColumns<'a> {
    pub(crate) score: Option<&'a Column>,
    pub(crate) size: Option<&'a Column>,
    pub(crate) groups: Option<&'a Column>,
    pub(crate) unit: Option<&'a Column>,
}

/// Finds the column that an option names. Every file must have it, in a type that `fits`, which `wanted` describes.
fn column<'a>(
    pool: &'a Pool,
    option: &str,
    name: &str,
    fits: fn(&Column) -> bool,
    wanted: &str,
    remedy: &str,
) -> Result<&'a Column> {
    let column = pool.column(option, name)?;
    column.check_everywhere("")?;
    if !fits(column) {
        column.check_typo("Fix the cell.")?;
        let problem = format!("{option} needs {wanted}, and this column is {}", column.field.data_type());
        return Err(pool.name_source(Error::input(problem, remedy).in_column(name)));
    }
    Ok(column)
}

fn is_amount(column: &Column) -> bool {
    let own = column.field.data_type();
    let values = if let DataType::Dictionary(_, values) = own { values } else { own };
    column.has_quoted_numbers || values.is_numeric() || *values == DataType::Boolean
}

fn is_category(column: &Column) -> bool {
    let own = column.field.data_type();
    is_whole(own)
        || column.has_quoted_numbers
        || matches!(column.kind(), Kind::Text | Kind::Flag)
        || *own == DataType::Date32
}

impl<'a> DesignColumns<'a> {
    pub(crate) fn new(pool: &'a Pool, [score, size, groups, unit]: [Option<&str>; 4]) -> Result<Self> {
        let remedy = "Name another column, or convert this one.";
        let amount = |option, name| column(pool, option, name, is_amount, "numbers or booleans", remedy);
        let category =
            |option, name| column(pool, option, name, is_category, "text, integers, booleans or dates", remedy);
        Ok(Self {
            score: score.map(|name| amount("[[oversample]]", name)).transpose()?,
            size: size.map(|name| amount("[[size]]", name)).transpose()?.or(pool.first_phase_sizes.as_ref()),
            groups: groups.map(|name| category("[[groups]]", name)).transpose()?,
            unit: unit.map(|name| category("[[unit]]", name)).transpose()?,
        })
    }

    /// The columns that give each row its [`RowValues`].
    pub(crate) fn all(self) -> Vec<&'a Column> {
        [self.score, self.size, self.groups].into_iter().flatten().collect()
    }

    /// Visits each row in order, with its position, its signed score and its size, and its group's name. The rows at the `invalid`
    /// positions, which ascend, are left out.
    fn each_row(
        self,
        pool: &Pool,
        invalid: &[u64],
        mut visit: impl FnMut(u64, RowValues, &str) -> Result<()>,
    ) -> Result<()> {
        let is_valid = |position: &u64| invalid.binary_search(position).is_err();
        if self.all().is_empty() {
            return (0..pool.rows()).filter(is_valid).try_for_each(|position| visit(position, RowValues::PLAIN, ""));
        }
        pool.in_order(&self.all(), |batch| {
            let mut arrays = batch.arrays.iter();
            let mut next = |column: Option<&Column>| column.and_then(|_| arrays.next());
            let scores = next(self.score).map(|array| numbers(array)).transpose()?;
            let sizes = next(self.size).map(|array| numbers(array)).transpose()?;
            let groups = next(self.groups).map(|array| texts(array)).transpose()?;
            for (row, position) in (batch.first..).take(batch.rows).enumerate().filter(|row| is_valid(&row.1)) {
                // Adding zero turns −0 into 0.
                let number = |all: &Option<Vec<f64>>, default| all.as_ref().map_or(default, |all| all[row] + 0.0);
                let values = RowValues { score: number(&scores, 0.0), size: number(&sizes, 1.0), group: 0 };
                let group = groups.as_ref().map_or("", |all| all[row].as_deref().unwrap_or(MISSING_GROUP));
                self.check(values)
                    .and_then(|()| visit(position, values, group))
                    .map_err(|error| pool.locate(position, error))?;
            }
            pool.progress.advance(batch.rows as u64);
            Ok(ControlFlow::Continue(()))
        })
    }

    /// Refuses a score or size that cannot be used. The Spark job's `amount_fault` makes the same checks.
    fn check(self, row: RowValues) -> Result<()> {
        let (column, value, what, remedy) = match (self.score, self.size) {
            (Some(column), _) if !(0.0..limits::AMOUNT).contains(&row.score.abs()) => (
                column,
                row.score,
                "score",
                "Give every row a score. For a row that the model did not score, use the mean.",
            ),
            (_, Some(column)) if row.size != 0.0 && !(limits::MIN_AMOUNT..limits::AMOUNT).contains(&row.size) => {
                (column, row.size, "size", "Give every row a size of 0 or more. A row of size 0 does not count.")
            }
            _ => return Ok(()),
        };
        let (problem, remedy) = match value {
            _ if value.is_nan() => ("missing or not finite".into(), remedy),
            ..0.0 if what == "size" => (format!("negative ({})", figure(value)), remedy),
            _ => (format!("out of range ({})", figure(value)), "Scale the column to lie within 1e-70 and 1e70."),
        };
        Err(Error::input(format!("the {what} is {problem}"), remedy).in_column(&column.name))
    }

    /// The first pass over the pool. Returns the totals of its sizes and scores, and the signed scores of the rows whose id
    /// hash is `wanted`. `hashes` has the hash at each position.
    pub(crate) fn totals(
        self,
        pool: &Pool,
        invalid: &[u64],
        hashes: &[i64],
        wanted: &HashSet<i64>,
    ) -> Result<(DesignTotals, HashMap<i64, f64>)> {
        if self.all().is_empty() {
            let sizes = [(String::new(), pool.valid_rows(invalid) as f64)].into();
            return Ok((
                DesignTotals { sizes, score_sum: 0.0, highest_score: 0.0, has_negative_score: false, least_size: 1.0 },
                HashMap::new(),
            ));
        }
        let (mut sizes, mut score_sum) = (BTreeMap::<String, ExactSum>::new(), ExactSum::default());
        let (mut highest_score, mut least_size, mut scores) = (0.0f64, f64::MAX, HashMap::new());
        let mut has_negative_score = false;
        self.each_row(pool, invalid, |position, RowValues { score, size, .. }, group| {
            let is_full = sizes.len() == limits::GROUPS;
            // Without groups there is one sum. It is not looked up, since comparing empty texts is slow on some
            // processors.
            match if self.groups.is_some() { sizes.get_mut(group) } else { sizes.values_mut().next() } {
                Some(sum) => sum.add(size),
                None if is_full => return Err(self.too_many_groups(group)),
                None => sizes.entry(group.to_owned()).or_default().add(size),
            }
            score_sum.add(size * score.abs());
            highest_score = highest_score.max(score.abs());
            has_negative_score |= score < 0.0;
            least_size = if size > 0.0 { least_size.min(size) } else { least_size };
            scores.extend(wanted.get(&hashes[position as usize]).map(|&hash| (hash, score)));
            Ok(())
        })?;
        let sizes = sizes.into_iter().map(|(name, sum)| (name, sum.divided_by(1))).collect();
        let own =
            DesignTotals { sizes, score_sum: score_sum.divided_by(1), highest_score, has_negative_score, least_size };
        // If these rows are only a subsample that the Spark job made, it stored the totals of the whole pool.
        let totals = pool.totals.as_ref().and_then(|totals| totals.auxiliary.clone()).unwrap_or(own);
        if totals.sizes.values().all(|&size| size == 0.0) {
            let error = Error::input("every row's size is 0", "Name another column with [[size]].");
            return Err(pool.name_source(error.in_column(self.size.map_or("", |column| &column.name))));
        }
        Ok((totals, scores))
    }

    /// A later pass over the pool, which visits each row's position and values. The score is its magnitude.
    pub(crate) fn visit_rows(
        self,
        pool: &Pool,
        invalid: &[u64],
        totals: &DesignTotals,
        mut visit: impl FnMut(u64, RowValues) -> Result<()>,
    ) -> Result<()> {
        let indices: HashMap<&str, u32> = totals.sizes.keys().map(String::as_str).zip(0..).collect();
        let changed =
            || Error::system("the pool changed while it was being read", "Run again once its writer has finished.");
        self.each_row(pool, invalid, |position, values, name| {
            let group = if self.groups.is_some() { *indices.get(name).ok_or_else(changed)? } else { 0 };
            visit(position, RowValues { group, score: values.score.abs(), ..values })
        })
    }

    fn too_many_groups(self, name: &str) -> Error {
        let problem = format!("{} makes more than {} groups", quote(name), grouped(limits::GROUPS as u64));
        let error =
            Error::input(problem, "Merge the rare values into one, or name a column with fewer for [[groups]].");
        error.in_column(self.groups.map_or("", |column| &column.name))
    }
}
