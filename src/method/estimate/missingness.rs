//! Finds the columns on which it depends whether a selected row has a label.
//!
//! If labellers skip most posts in one language, the labelled rows misrepresent the pool. Splitting the rows into
//! *weighting classes* by language repairs that, since the weight of an unlabelled row then moves only to labelled rows
//! of its own class (Little and Rubin, *Statistical Analysis with Missing Data*, chapter 3).
//!
//! Each column offers some ways to split the rows in two. The split whose sides differ most in their share of missing
//! labels is taken if the difference is significant. The search then repeats within the classes found so far.

use std::collections::BTreeMap;

use crate::method::auxiliary::ranks;
use crate::method::design::Design;
use crate::method::math::binomial_surprise;

/// A split counts as being as good as the best one if its statistic is this share of that one's. Otherwise chance would
/// decide between a column and another that nearly copies it.
const AS_GOOD: f64 = 0.8;
/// A split is significant if a bound on its p-value, times the number of splits that were tried, is below this. The bound
/// is about ten times too high, so labels that are missing at random give a false finding in about 1 run in 100.
const SIGNIFICANCE: f64 = 0.1;
/// At most this many splits are made, which gives up to 16 classes. More would leave too few labels in each.
const MAX_SPLITS: usize = 4;
/// A numeric column is split at these quantiles. Its middle is also set against both ends, and its values against its nulls.
const QUANTILES: [f64; 9] = [0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95];
/// A category with fewer rows than this cannot give a significant split.
const MIN_CATEGORY_ROWS: usize = 3;

/// One column's value on each selected row.
pub(crate) enum ColumnValues {
    /// NaN is a missing value.
    Numbers(Vec<f64>),
    /// Equal numbers mean the same category.
    Categories(Vec<u32>),
}

impl ColumnValues {
    /// The ways to split these rows in two. Each has, for every row, the side that it is on.
    fn splits(&self, rows: &[usize]) -> Vec<Vec<bool>> {
        let mut splits: Vec<Vec<bool>> = match self {
            Self::Categories(all) => {
                let mut counts = BTreeMap::<u32, usize>::new();
                rows.iter().for_each(|&row| *counts.entry(all[row]).or_default() += 1);
                counts.retain(|_, count| *count >= MIN_CATEGORY_ROWS.max(rows.len() / 100));
                counts.keys().map(|&category| rows.iter().map(|&row| all[row] == category).collect()).collect()
            }
            Self::Numbers(all) => {
                let values = Vec::from_iter(rows.iter().map(|&row| all[row]));
                let ranks = ranks(&values, &Vec::from_iter(values.iter().map(|value| f64::from(!value.is_nan()))));
                let within = |low: f64, high: f64| Vec::from_iter(ranks.iter().map(|&rank| low <= rank && rank < high));
                let others = [within(0.2, 0.8), values.iter().map(|value| value.is_nan()).collect()];
                QUANTILES.iter().map(|&quantile| within(0.0, quantile)).chain(others).collect()
            }
        };
        splits.retain(|sides| sides.contains(&true) && sides.contains(&false));
        splits.dedup();
        splits
    }
}

/// What the missing labels depend on.
#[derive(Clone, Default)]
pub(crate) struct Missingness {
    /// The indices of the columns, most significant first. It is empty if labels seem to be missing at random.
    pub(crate) columns: Vec<usize>,
    /// Each selected row's weighting class. It is empty if there are no such columns.
    pub(super) classes: Vec<u32>,
    /// Each selected row's rank in the first of the columns that is numeric. Within a class, weight then moves to the rows
    /// with the nearest values.
    pub(super) ranks: Option<Vec<f64>>,
    /// If rows were drawn in units, `classes` says which whole units lack labels. This has each row's class for the labels
    /// that are missing within the other units, and is empty if those seem to be missing at random.
    pub(super) classes_within_units: Vec<u32>,
}

impl Missingness {
    /// `known` and `missing` are the indices of the selected rows with and without a label.
    pub(crate) fn find(design: &Design, known: &[usize], missing: &[usize], columns: &[ColumnValues]) -> Self {
        // Labelling goes round by round, and starts with the rows that were selected with certainty. That order is no
        // reason for a missing label, so rows are compared only within these strata.
        let stratum =
            |row: usize| 2 * i64::from(design.rows[row].round) + i64::from(design.rows[row].was_drawn_with_certainty());
        if design.units.is_none() {
            return Self::search(design, [known, missing], columns, &stratum);
        }
        // The rows of a unit go missing together, so only its first row counts in the comparison of units.
        let (segment, mut firsts) =
            (|row: usize| design.rows[row].membership.map_or(0, |own| own.segment), BTreeMap::new());
        for (rows, has_label) in [(known, true), (missing, false)] {
            rows.iter().for_each(|&row| {
                let (first, _) = firsts.entry(segment(row)).or_insert((row, has_label));
                *first = row.min(*first);
            });
        }
        let units = |wanted: bool| Vec::from_iter(firsts.values().filter(|own| own.1 == wanted).map(|own| own.0));
        let mut found = Self::search(design, [&units(true), &units(false)], columns, &stratum);
        let first = |row: usize| firsts.get(&segment(row)).map_or(row, |own| own.0);
        found.classes = (0..found.classes.len()).map(|row| found.classes[first(row)]).collect();
        let gaps = Vec::from_iter(missing.iter().copied().filter(|&row| firsts[&segment(row)].1));
        let within = Self::search(design, [known, &gaps], columns, &segment);
        found.columns.retain(|column| !within.columns.contains(column));
        Self { columns: [found.columns, within.columns].concat(), classes_within_units: within.classes, ..found }
    }

    /// Compares the rows with and without a label within each `stratum`.
    fn search(
        design: &Design,
        [known, missing]: [&[usize]; 2],
        columns: &[ColumnValues],
        stratum: &dyn Fn(usize) -> i64,
    ) -> Self {
        let (rows, mut found) = ([known, missing].concat(), Self::default());
        let splits = columns
            .iter()
            .enumerate()
            .flat_map(|(column, values)| values.splits(&rows).into_iter().map(move |sides| (column, sides)));
        let (splits, mut classes) = (Vec::from_iter(splits), vec![0; design.rows.len()]);
        for _ in 0..MAX_SPLITS {
            let mut strata = BTreeMap::<_, Vec<usize>>::new();
            rows.iter()
                .enumerate()
                .for_each(|(index, &row)| strata.entry((stratum(row), classes[row])).or_default().push(index));
            strata.retain(|_, indices| indices[0] < known.len() && indices[indices.len() - 1] >= known.len());
            let tested =
                Vec::from_iter(splits.iter().map(|split| (surprise(strata.values(), &split.1, known.len()), split)));
            // Of columns that split the rows about equally well, the first is taken.
            let highest = tested.iter().map(|own| own.0).fold(0.0, f64::max);
            let first = tested.iter().find(|own| own.0 >= AS_GOOD * highest).map(|own| own.1.0);
            let best = tested.iter().rev().filter(|own| Some(own.1.0) == first).max_by(|a, b| a.0.total_cmp(&b.0));
            let is_significant = highest > (splits.len() as f64 / SIGNIFICANCE).ln();
            let Some((_, (column, sides))) = best.filter(|_| is_significant) else { break };
            rows.iter().zip(sides).for_each(|(&row, &side)| classes[row] = 2 * classes[row] + u32::from(side));
            found.columns.extend(Some(*column).filter(|column| !found.columns.contains(column)));
            if let (None, ColumnValues::Numbers(values)) = (&found.ranks, &columns[*column]) {
                found.ranks = Some(ranks(values, &vec![1.0; values.len()]));
            }
        }
        if found.columns.is_empty() { found } else { Self { classes, ..found } }
    }

    pub(super) fn class_of(&self, row: usize) -> u32 {
        self.classes.get(row).copied().unwrap_or(0)
    }

    pub(super) fn class_within_unit(&self, row: usize) -> u32 {
        self.classes_within_units.get(row).copied().unwrap_or(0)
    }
}

/// How strongly the two `sides` of a split differ in their share of missing labels, within the strata: half of the G
/// statistic of the pooled two-by-two table. The rows with an index below `known` have a label.
fn surprise<'a>(strata: impl Iterator<Item = &'a Vec<usize>>, sides: &[bool], known: usize) -> f64 {
    // For each side: its missing labels, the number expected at each stratum's overall rate, and its rows.
    let mut sums = [[0.0; 3]; 2];
    for indices in strata {
        let rate = indices.iter().filter(|&&index| index >= known).count() as f64 / indices.len() as f64;
        for &index in indices {
            let [missing, expected, rows] = &mut sums[usize::from(sides[index])];
            (*missing, *expected, *rows) = (*missing + f64::from(index >= known), *expected + rate, *rows + 1.0);
        }
    }
    sums.iter().map(|&[missing, expected, rows]| binomial_surprise(missing, expected, rows)).sum()
}
