//! Reads the column that says which rows of the user's table (the *pool*) are labelled together, and keeps the rows of a
//! random subset of those *units*. A row's *position* is its index among all rows of the pool.

use std::collections::HashSet;
use std::sync::Mutex;

use super::design::DesignColumns;
use crate::error::{Error, Result};
use crate::io::pool::ids::{each_text, hash, texts};
use crate::io::pool::{Column, DesignTotals, Pool};
use crate::limits;
use crate::method::design::frame::Frame;
use crate::method::unit::frame::KeptRow;
use crate::method::unit::thinning::{UnitRule, UnitTable};
use crate::words::{count, grouped, quote};

pub(crate) struct PoolUnits<'a> {
    pool: &'a Pool,
    design: DesignColumns<'a>,
    column: &'a Column,
    /// The positions, in ascending order, of the rows that are left out.
    invalid: &'a [u64],
    /// The hash of the unit at each position.
    hashes: Vec<i64>,
}

impl<'a> PoolUnits<'a> {
    pub(crate) fn read(
        pool: &'a Pool,
        design: DesignColumns<'a>,
        column: &'a Column,
        invalid: &'a [u64],
    ) -> Result<Self> {
        let hashes = Mutex::new(vec![0; pool.rows() as usize]);
        pool.scan(&[column], |batch| {
            let mut found = Vec::with_capacity(batch.rows);
            each_text(&batch.arrays[0], |row, text| {
                let (position, text) = (batch.first + row as u64, text.unwrap_or_default());
                if text.trim().is_empty() && invalid.binary_search(&position).is_err() {
                    let remedy = "Give every row a unit. For a row that stands alone, use its id.";
                    return Err(
                        pool.locate(position, Error::input("the unit is missing", remedy).in_column(&column.name))
                    );
                }
                found.push(hash(text));
                Ok(())
            })?;
            hashes.lock().expect("lock poisoned")[batch.first as usize..][..found.len()].copy_from_slice(&found);
            Ok(())
        })?;
        Ok(Self { pool, design, column, invalid, hashes: hashes.into_inner().expect("lock poisoned") })
    }

    /// The units of the rows with these id hashes. `ids` has the id hash at each position.
    pub(crate) fn of_rows(&self, wanted: &HashSet<i64>, ids: &[i64]) -> HashSet<i64> {
        ids.iter().zip(&self.hashes).filter(|row| wanted.contains(row.0)).map(|row| *row.1).collect()
    }

    /// Counts and sums the rows of every unit. Refuses a unit that is too large to label, or that lies in two groups.
    pub(crate) fn table(&self, rule: UnitRule, totals: &DesignTotals) -> Result<UnitTable> {
        let valid = (0..).zip(&self.hashes).filter(|row| self.invalid.binary_search(&row.0).is_err());
        let mut table = UnitTable::new(valid.map(|row| *row.1).collect(), rule);
        if let Some((unit, rows)) = table.largest().filter(|own| rule.max_rows.is_none() && own.1 > limits::UNIT_ROWS) {
            let position = self.hashes.iter().position(|&own| own == unit).unwrap_or(0) as u64;
            let problem =
                format!("the unit {} has {}, which is too many to label", self.name(position)?, count(rows, "row"));
            let remedy = format!(
                "Give [[unit_rows]] to label only some rows of each unit. It is needed above {} rows.",
                grouped(limits::UNIT_ROWS as u64)
            );
            return Err(self.pool.locate(position, Error::input(problem, remedy).in_column(&self.column.name)));
        }
        if !self.design.all().is_empty() {
            self.design.visit_rows(self.pool, self.invalid, totals, |position, values| {
                if table.add(self.hashes[position as usize], values) == values.group {
                    return Ok(());
                }
                let problem = format!("the unit {} has rows in more than one of the [[groups]]", self.name(position)?);
                let remedy = "Name a column that has one value in each unit. To compare groups within units, leave out \
                    [[groups]], and give the column to `estimate` as [[by]].";
                Err(Error::input(problem, remedy).in_column(self.design.groups.map_or("", |own| &own.name)))
            })?;
        }
        Ok(table)
    }

    /// The rows of the `kept` units, other than those of size 0. `ids` has the id hash at each position.
    pub(crate) fn rows(&self, kept: &Frame, ids: &[i64], totals: &DesignTotals) -> Result<Vec<KeptRow>> {
        let mut rows = Vec::new();
        self.design.visit_rows(self.pool, self.invalid, totals, |position, values| {
            let unit = kept.row_of(self.hashes[position as usize]).filter(|_| values.size > 0.0);
            rows.extend(unit.map(|unit| KeptRow { hash: ids[position as usize], position, values, unit }));
            if rows.len() <= limits::ROWS_OF_KEPT_UNITS {
                return Ok(());
            }
            let problem = format!("the units to draw from have more than {}", count(limits::ROWS_OF_KEPT_UNITS, "row"));
            let remedy = "Name a column with smaller units, or lower [[budget]] or [[graph_rows]].";
            Err(self.pool.name_source(Error::input(problem, remedy).in_column(&self.column.name)))
        })?;
        Ok(rows)
    }

    /// The value at a position, in quotes.
    fn name(&self, position: u64) -> Result<String> {
        Ok(quote(&texts(&self.pool.fetch(&[self.column], &[position])?[0])?.remove(0).unwrap_or_default()))
    }
}
