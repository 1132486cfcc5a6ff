//! Reads the columns that hold the verdicts of *judges*: models that have rated every row of the user's table (the *pool*).
//!
//! One pass over the pool gives each judge's summary, and its verdicts on some wanted rows. A verdict becomes one `f64`, as
//! `method::judge::summary` describes. A row's *position* is its index among all rows, and its *size* is how much it counts
//! in a mean.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Mutex;

use arrow_array::ArrayRef;

use super::{Wanted, scalars};
use crate::error::{Error, Result};
use crate::io::pool::columns::Kind;
use crate::io::pool::ids::each_text;
use crate::io::pool::{Column, Pool};
use crate::io::text::{composed, position, trim};
use crate::limits;
use crate::method::auxiliary::TrustedRange;
use crate::method::judge::summary::{Judge, JudgeSummary, VerdictSums, class_key};
use crate::method::math::ExactSum;
use crate::words::{grouped, quote, suggest};

fn can_be_a_judge(column: &Column) -> bool {
    matches!(column.kind(), Kind::Number | Kind::Flag | Kind::Text) || column.field.data_type().is_null()
}

pub(crate) fn has_classes(column: &Column) -> bool {
    column.kind() == Kind::Text
}

/// Finds the columns that an `option` names among the `known` ones. In a name that is no column's, `*` and `?` are
/// wildcards, which never match the `reserved` columns, such as the id.
pub(crate) fn columns<'a>(
    option: &str,
    names: &[String],
    known: &[&'a Column],
    reserved: &[&str],
) -> Result<Vec<&'a Column>> {
    let (all, mut found) = (Vec::from_iter(known.iter().map(|column| &column.name)), Vec::<&Column>::new());
    for name in names {
        let pattern = glob::Pattern::new(&name.replace('[', "[[]")).ok();
        let fits = |column: &&Column| {
            let matches = pattern.as_ref().is_some_and(|pattern| pattern.matches(&column.name));
            matches && can_be_a_judge(column) && position(reserved, &column.name).is_none()
        };
        let mut matched =
            position(&all, name).map_or_else(|| known.iter().copied().filter(fits).collect(), |at| vec![known[at]]);
        if matched.is_empty() {
            return Err(
                Error::input(format!("{option} names a column that is not there"), suggest(name, &all)).in_column(name)
            );
        }
        matched.sort_by_key(|column| &column.name);
        matched.retain(|column| found.iter().all(|earlier| earlier.name != column.name));
        found.extend(matched);
    }
    for column in &found {
        column.check_type("")?;
        column.check_typo("Fix the cell, or empty it if the call failed.")?;
        if !can_be_a_judge(column) {
            let problem =
                format!("{option} needs numbers, yes/no or classes, and this column is {}", column.field.data_type());
            let remedy = format!(
                "Give each verdict a column of its own. For a struct's fields, give {}.",
                quote(&format!("{}.*", column.name))
            );
            return Err(Error::input(problem, remedy).in_column(&column.name));
        }
    }
    limits::check("the number of judges", found.len(), 0, limits::JUDGES)?;
    Ok(found)
}

/// The name under which a class is counted, so that "Yes" and "yes " are one class.
fn class_name(cell: &str) -> String {
    composed(trim(cell)).to_lowercase()
}

/// The verdicts in an array, and the names of their classes if they are classes. An empty text is a failed call.
pub(crate) fn values(array: &ArrayRef, are_classes: bool) -> Result<(Vec<f64>, Vec<String>)> {
    if !are_classes {
        return Ok((scalars::numbers(array)?, Vec::new()));
    }
    let (mut verdicts, mut keys, mut names) = (Vec::new(), HashMap::<String, f64>::new(), Vec::new());
    each_text(array, |_, cell| {
        let cell = cell.unwrap_or_default();
        if !keys.contains_key(cell) {
            let name = Some(class_name(cell)).filter(|name| !name.is_empty());
            keys.insert(cell.to_owned(), name.as_deref().map_or(f64::NAN, class_key));
            names.extend(name);
        }
        verdicts.push(keys[cell]);
        Ok(())
    })?;
    Ok((verdicts, names))
}

/// How to split the pool into groups, each of which gets summaries of its own.
pub(crate) struct PoolGroups<'a> {
    pub(crate) columns: Vec<&'a Column>,
    pub(crate) count: usize,
    /// Given the position of a batch's first row and its values in the columns, returns each row's group, if it has one.
    #[expect(clippy::type_complexity, reason = "a name for the type would be used only here")]
    pub(crate) of_rows: &'a (dyn Fn(u64, &[ArrayRef]) -> Result<Vec<Option<usize>>> + Sync),
}

pub(crate) struct PoolVerdicts {
    /// Each judge's summary of the pool, and its verdicts at the wanted positions.
    pub(crate) judges: Vec<Judge>,
    /// The sum of the rows' sizes.
    pub(crate) size: f64,
    /// For each group, its share of that sum and each judge's summary.
    pub(crate) groups: Vec<(f64, Vec<JudgeSummary>)>,
}

/// One judge's running results. `sums` has an entry for each group, and a last one for the whole pool.
struct JudgeProgress {
    verdicts: Vec<f64>,
    class_names: BTreeSet<String>,
    sums: Vec<VerdictSums>,
}

/// Reads the judges' `columns`. The rows at the `invalid` positions, which ascend, are left out of the summaries.
/// `ranges` has an entry for each judge whose excess is wanted.
pub(crate) fn read(
    pool: &Pool,
    (columns, ranges): (&[&Column], &[Option<TrustedRange>]),
    size: Option<&Column>,
    [positions, invalid]: [&[u64]; 2],
    groups: Option<&PoolGroups<'_>>,
) -> Result<PoolVerdicts> {
    let (wanted, whole) = (Wanted::new(positions), groups.map_or(0, |groups| groups.count));
    let start = |judge: usize| JudgeProgress {
        verdicts: vec![f64::NAN; positions.len()],
        class_names: BTreeSet::new(),
        sums: vec![VerdictSums::new(ranges.get(judge).copied().flatten()); whole + 1],
    };
    let progress = Vec::from_iter((0..columns.len()).map(start).map(Mutex::new));
    let all_sizes = Mutex::new(vec![ExactSum::default(); whole + 1]);
    let read = [columns, size.as_slice(), groups.map_or(&[], |groups| &groups.columns)].concat();
    pool.scan(&read, |batch| {
        let locate = |row: usize, error: Error| pool.locate(batch.first + row as u64, error);
        let (sizes, others) = batch.arrays[columns.len()..].split_at(size.iter().len());
        let mut sizes = sizes.first().map_or(Ok(vec![1.0; batch.rows]), |sizes| scalars::numbers(sizes))?;
        let skipped = invalid[invalid.partition_point(|&position| position < batch.first)..].iter();
        skipped
            .take_while(|&&at| at < batch.first + batch.rows as u64)
            .for_each(|at| sizes[(at - batch.first) as usize] = 0.0);
        if let Some((row, column)) = sizes.iter().position(|size| size.is_nan() || *size < 0.0).zip(size) {
            let error = Error::input("the size is missing or negative", "Give every row a size of 0 or more.");
            return Err(locate(row, error.in_column(&column.name)));
        }
        let of_rows = groups.map_or(Ok(Vec::new()), |groups| (groups.of_rows)(batch.first, others))?;
        let grouped = || of_rows.iter().enumerate().filter_map(|(row, group)| Some((row, (*group)?)));
        let mut totals = all_sizes.lock().expect("lock poisoned");
        (0..batch.rows).map(|row| (row, whole)).chain(grouped()).for_each(|(row, group)| totals[group].add(sizes[row]));
        drop(totals);
        for ((column, array), progress) in columns.iter().zip(&batch.arrays).zip(&progress) {
            let are_classes = has_classes(column);
            let (verdicts, names) = values(array, are_classes)?;
            if let Some(row) = verdicts.iter().zip(&sizes).position(|(verdict, size)| (verdict * size).is_infinite()) {
                return Err(locate(
                    row,
                    Error::input("the verdict is too large", "Scale the column.").in_column(&column.name),
                ));
            }
            let own = &mut *progress.lock().expect("lock poisoned");
            own.class_names.extend(names);
            if own.class_names.len() > limits::JUDGE_CLASSES {
                return Err(pool.name_source(too_many_classes().in_column(&column.name)));
            }
            verdicts.iter().zip(&sizes).for_each(|(&verdict, &size)| own.sums[whole].add(verdict, size, are_classes));
            grouped().for_each(|(row, group)| own.sums[group].add(verdicts[row], sizes[row], are_classes));
            for &(position, row) in wanted.within(batch.first, batch.rows) {
                own.verdicts[row as usize] = verdicts[(position - batch.first) as usize];
            }
        }
        Ok(())
    })?;
    let rows = pool.rows() - invalid.len() as u64;
    let sizes = Vec::from_iter(all_sizes.into_inner().expect("lock poisoned").iter().map(|sum| sum.divided_by(rows)));
    let mut groups = Vec::from_iter(sizes[..whole].iter().map(|size| (size / sizes[whole], Vec::new())));
    let mut judges = Vec::new();
    for (column, progress) in columns.iter().zip(progress) {
        let JudgeProgress { verdicts, class_names, sums } = progress.into_inner().expect("lock poisoned");
        let names = has_classes(column).then(|| Vec::from_iter(class_names));
        let summary = |group: usize| sums[group].summary(rows, sizes[group], names.as_deref());
        groups.iter_mut().enumerate().for_each(|(group, (_, summaries))| summaries.push(summary(group)));
        let pool = of_whole_pool(pool, &column.name, summary(whole));
        judges.push(Judge { name: column.name.clone(), verdicts, pool });
    }
    Ok(PoolVerdicts { judges, size: sizes[whole] * rows as f64, groups })
}

fn too_many_classes() -> Error {
    let problem = format!("the verdicts have more than {} different values", grouped(limits::JUDGE_CLASSES as u64));
    Error::input(problem, "Give the judge's class or number alone, without its reasons. Store numbers as numbers.")
}

/// If the rows are only a subsample that the Spark job made, this replaces their summary by that of the whole pool.
fn of_whole_pool(pool: &Pool, judge: &str, own: JudgeSummary) -> JudgeSummary {
    let Some(totals) = &pool.totals else { return own };
    let Some(stored) = totals.judges.get(judge) else {
        return JudgeSummary { mean: totals.prediction_mean.or(own.mean), ..own };
    };
    let mut classes = BTreeMap::<String, f64>::new();
    stored.classes.iter().for_each(|(name, share)| *classes.entry(class_name(name)).or_default() += share);
    JudgeSummary { missing: stored.missing + classes.remove("").unwrap_or(0.0), classes, ..*stored }
}
