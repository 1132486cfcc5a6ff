//! Cuts a large pool down to whole units that fit in memory.
//!
//! The *pool* is the whole table, and a *unit* is a cluster of its rows. A row's *size* is how much it counts in a mean. A
//! unit's *measure* (its measure of size, in survey terms) is the number to which its probability is proportional.

use std::collections::{BTreeMap, HashSet};

use crate::method::design::frame::Frame;
use crate::method::design::importance::{Group, RowValues, Totals, rounded};
use crate::method::design::thinning::{FrameBuilder, Thinning};

/// However large the units are, thinning keeps this many for each one that is to be drawn. A rerun then has units left to
/// draw from, and a skipped unit can be replaced.
pub(crate) const MIN_UNITS_PER_DRAW: usize = 2;

/// How likely each unit is to be drawn, and how many of its rows are labelled.
#[derive(Clone, Copy)]
pub(crate) struct UnitRule {
    /// At most this many rows of a unit are labelled. `None` means all.
    pub(crate) max_rows: Option<usize>,
    /// Whether the user named a size column.
    pub(crate) by_size: bool,
}

impl UnitRule {
    /// The measure of a unit with this many rows, whose sizes have this sum.
    ///
    /// Whole units are equally likely, since a larger one also costs more to label. With a limit on their rows, a measure
    /// of `max(rows, limit)` gives every row of the pool the same probability.
    pub(super) fn measure(self, rows: usize, size: f64) -> f64 {
        if self.by_size { size } else { size / rows as f64 * self.max_rows.map_or(1, |limit| rows.max(limit)) as f64 }
    }
}

/// What thinning must know about all units of the pool. The Spark job's `unit_totals` computes the same.
#[derive(Clone, Debug, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct UnitTotals {
    pub(crate) count: u64,
    /// The sum of the measures in each group, by the group's name.
    measures: BTreeMap<String, f64>,
    /// The smallest measure above 0.
    least_measure: f64,
    /// The mean number of rows in a unit, if each unit counts by its measure.
    rows_per_unit: f64,
}

/// Every unit of the pool, in ascending order of the hash of its value.
pub(crate) struct UnitTable {
    hashes: Vec<i64>,
    rows: Vec<u32>,
    /// Each unit's group, and its sums of size and of size times score. It is empty until a row is added.
    sums: Vec<Option<RowValues>>,
    rule: UnitRule,
}

impl UnitTable {
    /// `of_rows` has the hash of each row's unit.
    pub(crate) fn new(mut of_rows: Vec<i64>, rule: UnitRule) -> Self {
        crate::method::math::sort(&mut of_rows);
        let (hashes, rows) = of_rows.chunk_by(|a, b| a == b).map(|run| (run[0], run.len() as u32)).unzip();
        Self { hashes, rows, sums: Vec::new(), rule }
    }

    /// The hash and the number of rows of the largest unit.
    pub(crate) fn largest(&self) -> Option<(i64, usize)> {
        self.hashes.iter().zip(&self.rows).map(|(&hash, &rows)| (hash, rows as usize)).max_by_key(|unit| unit.1)
    }

    /// Adds a row's score and size to its unit. Returns the unit's group, which is that of its first row.
    pub(crate) fn add(&mut self, unit: i64, row: RowValues) -> u32 {
        self.sums.resize(self.hashes.len(), None);
        let sums = self.sums[self.hashes.partition_point(|&other| other < unit)].get_or_insert(RowValues {
            score: 0.0,
            size: 0.0,
            group: row.group,
        });
        (sums.score, sums.size) = (sums.score + row.size * row.score, sums.size + row.size);
        sums.group
    }

    /// A unit's mean score and its group, with its measure in place of a size.
    fn values(&self, unit: usize) -> RowValues {
        /// Drops the last 24 bits of a sum, which depend on the order of the rows.
        fn shortened(value: f64) -> f64 {
            f64::from_bits((value.to_bits() + (1 << 23)) >> 24 << 24)
        }
        let rows = self.rows[unit] as usize;
        let sums =
            self.sums.get(unit).copied().flatten().unwrap_or(RowValues { size: rows as f64, ..RowValues::PLAIN });
        let score = shortened(sums.score / sums.size.max(f64::MIN_POSITIVE));
        RowValues { score, size: shortened(self.rule.measure(rows, sums.size)), group: sums.group }
    }

    pub(crate) fn totals(&self, groups: &[Group]) -> UnitTotals {
        let (mut measures, mut least_measure, mut rows) = (vec![0.0; groups.len()], f64::MAX, 0.0);
        for (unit, values) in (0..self.hashes.len()).map(|unit| (unit, self.values(unit))) {
            measures[values.group as usize] += values.size;
            rows += values.size * f64::from(self.rows[unit]);
            least_measure = if values.size > 0.0 { least_measure.min(values.size) } else { least_measure };
        }
        UnitTotals {
            count: self.hashes.len() as u64,
            rows_per_unit: rows / measures.iter().sum::<f64>(),
            measures: groups.iter().map(|group| group.name.clone()).zip(measures).collect(),
            least_measure,
        }
    }

    /// Thins the units as rows are thinned, to as many as are expected to have `thinning.rows` rows. The result has an
    /// entry for each kept unit, and the `required` units are its extra entries.
    pub(crate) fn thin(
        &self,
        thinning: &Thinning,
        required: HashSet<i64>,
        (of_rows, pool_rows): (&Totals, u64),
        of_units: &UnitTotals,
    ) -> Frame {
        let units_for = |rows: usize, draws: usize| match pool_rows <= thinning.rows as u64 {
            true => usize::MAX,
            false => ((rows as f64 / rounded(of_units.rows_per_unit)) as usize).max(MIN_UNITS_PER_DRAW * draws),
        };
        let thinning = Thinning {
            group_rows: units_for(thinning.group_rows, thinning.group_min),
            required,
            ..Thinning::to(units_for(thinning.rows, thinning.budget))
        };
        let measured =
            |group: &Group| Group { size: of_units.measures.get(&group.name).copied().unwrap_or(0.0), ..group.clone() };
        let totals = Totals { groups: of_rows.groups.iter().map(measured).collect(), ..of_rows.clone() };
        let mut builder = FrameBuilder::new(&thinning, totals, of_units.least_measure);
        self.hashes.iter().enumerate().for_each(|(unit, &hash)| builder.offer(hash, 0, self.values(unit)));
        builder.finish(None, of_units.count, false)
    }
}
