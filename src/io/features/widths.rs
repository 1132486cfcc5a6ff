//! Finds the *width* of a vector column: the number of values in each vector. A column has two widths while its
//! embedding model is being replaced.

use std::collections::BTreeMap;
use std::ops::ControlFlow::{Break, Continue};

use arrow_schema::DataType;

use super::vectors::Vectors;
use crate::error::{Error, Result};
use crate::io::pool::{Column, Pool};
use crate::limits;
use crate::notice::Notice;
use crate::notice::pool::{KEEP_BOTH_WIDTHS, other_width_skipped};
use crate::words::{count, few, grouped};

/// The width of a vector column is first determined from at least this many of its first vectors.
const WIDTH_SAMPLE: usize = 100;
/// A width that this many rows share is taken to come from another model. Fewer are probably damaged rows.
const MIN_ROWS_OF_A_MODEL: usize = 20;

/// The number of vectors of each width.
pub(crate) struct Widths(BTreeMap<usize, usize>);

impl Widths {
    /// Counts the whole column.
    pub(crate) fn count(pool: &Pool, column: &Column) -> Result<Self> {
        Self::count_first(pool, column, usize::MAX)
    }

    fn count_first(pool: &Pool, column: &Column, rows: usize) -> Result<Self> {
        let mut counts = BTreeMap::<usize, usize>::new();
        pool.in_order(&[column], |batch| {
            for length in Vectors::new(&batch.arrays[0], 0)?.lengths().filter(|&length| length > 0) {
                *counts.entry(length).or_default() += 1;
            }
            Ok(if counts.values().sum::<usize>() < rows { Continue(()) } else { Break(()) })
        })?;
        Ok(Self(counts))
    }

    /// The commonest width. Fails if the lists are not feature vectors.
    pub(crate) fn commonest(&self, pool: &Pool, column: &Column) -> Result<usize> {
        let (problem, remedy) = match self.0.iter().max_by_key(|(_, rows)| **rows) {
            None => ("every vector is null or empty".into(), "Fill them in, or leave the column out with [[exclude]]."),
            Some((&width, _)) if width > limits::WIDTH => {
                let (numbers, limit) = (count(width, "number"), grouped(limits::WIDTH as u64));
                (format!("the vectors have {numbers}, above the limit of {limit}"), "Reduce their dimension first.")
            }
            Some((_, &rows)) if self.0.len() > 2 && 2 * rows < self.0.values().sum() => {
                let lengths = few(self.0.keys().map(ToString::to_string));
                let problem = format!("the lists have many lengths ({lengths}), so they are not feature vectors");
                (problem, "Leave the column out with [[exclude]], or name others with [[features]].")
            }
            Some((&width, _)) => return Ok(width),
        };
        Err(pool.name_source(Error::input(problem, remedy).in_column(&column.name)))
    }

    /// If several widths are common, lists them, as in "600 rows have 384 numbers and 3,000 rows have 768 numbers".
    fn of_models(&self) -> Option<String> {
        let common = self.0.iter().filter(|(_, rows)| **rows >= MIN_ROWS_OF_A_MODEL);
        let common = Vec::from_iter(
            common.map(|(&width, &rows)| format!("{} have {}", count(rows, "row"), count(width, "number"))),
        );
        (common.len() > 1).then(|| common.join(" and "))
    }

    pub(super) fn refuse_two_models(&self, pool: &Pool, column: &Column) -> Result<()> {
        let Some(widths) = self.of_models() else { return Ok(()) };
        let problem = format!("the vectors seem to come from different models: {widths}");
        Err(pool.name_source(Error::input(problem, KEEP_BOTH_WIDTHS).in_column(&column.name)))
    }

    /// A notice if skipping the vectors that do not have the `kept` width leaves out another model's.
    pub(crate) fn about_skipping(&self, column: &Column, kept: usize) -> Option<Notice> {
        self.of_models().map(|widths| other_width_skipped(&column.name, &widths, kept))
    }
}

/// The most common length among the first vectors. Using the first length alone would blame all the other rows if the
/// first row were the wrong one.
pub(super) fn first_width(pool: &Pool, column: &Column) -> Result<usize> {
    match column.field.data_type() {
        DataType::FixedSizeList(_, size) if *size > 0 => Widths([(*size as usize, 1)].into()),
        _ => Widths::count_first(pool, column, WIDTH_SAMPLE)?,
    }
    .commonest(pool, column)
}
