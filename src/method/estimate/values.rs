//! Labels as a sparse matrix of numbers, with one row for each record.
//!
//! A numeric or yes/no label has one column. A label with classes has one column for each class (one-hot encoding), so
//! the mean of a column is the share of that class.
//!
//! A row can also be labelled "not applicable", which means that the question does not apply to it. All other rows are
//! *applicable*.

use std::collections::{BTreeMap, BTreeSet};

use faer::Mat;

use crate::method::math::dot;

/// One row's label, as pairs of a column and a value. A number is `[(0, value)]`, and a row in classes 2 and 5 is `[(2,
/// 1.0), (5, 1.0)]`. A row that is labelled as having none of the classes is `[(0, 0.0)]`.
pub(crate) type Label = Vec<(usize, f64)>;

/// The labels of some rows.
pub(crate) struct Values {
    /// The class of each column, or `None` if the labels are numbers.
    pub(crate) classes: Option<Vec<String>>,
    /// Whether the numbers mean yes and no. If this is `None`, they do when they are all 0 or 1.
    pub(crate) binary: Option<bool>,
    /// Each row's label, which is empty if it is missing.
    pub(crate) rows: Vec<Label>,
    /// Marks the rows that are labelled "not applicable", and so are outside the population that a mean describes. Such
    /// a row holds the placeholder `[(0, 0.0)]`, so that it does not count as missing.
    pub(crate) outside: Vec<bool>,
}

/// The share of a label that belongs to any of these classes.
pub(crate) fn share_of(label: &Label, classes: &[usize]) -> f64 {
    label.iter().filter(|own| classes.contains(&own.0)).map(|own| own.1).sum()
}

impl Values {
    /// Whether a row has a label.
    pub(crate) fn has(&self, row: usize) -> bool {
        !self.rows[row].is_empty()
    }

    /// Removes a row's label. Backtests use this to simulate missing labels.
    pub(crate) fn withhold(&mut self, row: usize) {
        self.rows[row].clear();
    }

    /// The labels of only these rows. Classes that none of them has are dropped, and the columns are renumbered. The
    /// first class also stays if a row holds `[(0, 0.0)]`, which stands for no class or "not applicable".
    pub(crate) fn take(&self, rows: &[usize]) -> Self {
        let columns: BTreeSet<usize> = rows.iter().flat_map(|&row| &self.rows[row]).map(|pair| pair.0).collect();
        let used = Vec::from_iter(columns);
        let new_index = |column: usize| used.partition_point(|&other| other < column);
        let renumber =
            |&row: &usize| self.rows[row].iter().map(|&(column, value)| (new_index(column), value)).collect();
        let classes = self.classes.as_ref().map(|classes| used.iter().map(|&column| classes[column].clone()).collect());
        let outside = rows.iter().map(|&row| self.outside[row]).collect();
        Self { classes, binary: self.binary, rows: rows.iter().map(renumber).collect(), outside }
    }

    /// Marks the rows that are not labelled "not applicable".
    pub(super) fn applicable(&self) -> Vec<bool> {
        self.outside.iter().map(|outside| !outside).collect()
    }

    /// The number of columns.
    pub(crate) fn width(&self) -> usize {
        self.classes.as_ref().map_or(1, Vec::len)
    }

    pub(crate) fn class(&self, column: usize) -> Option<&str> {
        self.classes.as_ref().map(|classes| classes[column].as_str())
    }

    /// Whether the labels are classes or yes/no, so that each column's mean is a proportion.
    pub(crate) fn are_shares(&self) -> bool {
        let all_0_or_1 = || self.rows.iter().flatten().all(|pair| pair.1 == 0.0 || pair.1 == 1.0);
        self.classes.is_some() || self.binary.unwrap_or_else(all_0_or_1)
    }

    /// Whether there is an applicable row, and all such rows have the same label.
    pub(crate) fn is_constant(&self) -> bool {
        let mut applicable = self.rows.iter().zip(&self.outside).filter(|row| !row.1).map(|row| row.0);
        applicable.next().is_some_and(|first| applicable.all(|label| label == first))
    }

    /// Returns each column's weighted mean, and the variance of its estimate from a simple random sample of one row.
    /// Rows may count in proportion to a *size*, such as their number of views. `weights` must then already include the
    /// sizes, and `relative_sizes` is each row's size over the mean size. Without sizes, it is all 1.
    pub(crate) fn moments(&self, weights: &[f64], relative_sizes: &[f64]) -> Vec<(f64, f64)> {
        let all: f64 = weights.iter().sum();
        let weights: Vec<f64> =
            weights.iter().zip(&self.outside).map(|(mass, outside)| mass * f64::from(!outside)).collect();
        let (total, mut means) = (weights.iter().sum::<f64>(), vec![0.0; self.width()]);
        let cells = || self.rows.iter().enumerate().flat_map(|(row, label)| label.iter().map(move |&cell| (row, cell)));
        cells().for_each(|(row, (column, value))| means[column] += value * weights[row] / total);
        // Only the classes that a row has are stored. So the variance starts as if every row held 0, and the loop below
        // corrects it for the stored values.
        let at_zero = |column: usize| if self.classes.is_some() { means[column] * means[column] } else { 0.0 };
        let all_sizes = dot(&weights, relative_sizes) / total;
        let mut variances: Vec<f64> = (0..self.width()).map(|column| all_sizes * at_zero(column)).collect();
        for (row, (column, value)) in cells() {
            variances[column] +=
                ((value - means[column]).powi(2) - at_zero(column)) * weights[row] * relative_sizes[row] / total;
        }
        means.into_iter().zip(variances.into_iter().map(|variance| variance * all / total)).collect()
    }

    /// The weighted mean label of each cluster of rows. `clusters` has each row's, counted from 0.
    pub(crate) fn cluster_means(&self, clusters: &[u32], weights: &[f64]) -> Self {
        let mut sums =
            vec![(0.0, BTreeMap::<usize, f64>::new()); clusters.iter().max().map_or(0, |&last| last as usize + 1)];
        for row in (0..self.rows.len()).filter(|&row| !self.outside[row]) {
            let (total, columns) = &mut sums[clusters[row] as usize];
            *total += weights[row];
            self.rows[row]
                .iter()
                .for_each(|&(column, value)| *columns.entry(column).or_default() += weights[row] * value);
        }
        let rows =
            sums.iter().map(|(total, own)| own.iter().map(|(&column, sum)| (column, sum / total)).collect()).collect();
        Self {
            classes: self.classes.clone(),
            binary: Some(false),
            rows,
            outside: sums.iter().map(|own| own.0 == 0.0).collect(),
        }
    }

    /// Yes/no labels. `is_yes` turns a row's label into a value from 0 to 1.
    pub(crate) fn recoded(&self, is_yes: impl Fn(&Label) -> f64) -> Self {
        let recode = |(label, outside): (&Label, &bool)| {
            Vec::from_iter(label.first().map(|_| (0, if *outside { 0.0 } else { is_yes(label) })))
        };
        Self {
            classes: None,
            binary: Some(true),
            rows: self.rows.iter().zip(&self.outside).map(recode).collect(),
            outside: self.outside.clone(),
        }
    }

    pub(crate) fn column(&self, column: usize) -> Vec<f64> {
        self.matrix(column..column + 1).col_as_slice(0).to_vec()
    }

    /// Some of the columns, as a dense matrix.
    pub(crate) fn matrix(&self, columns: std::ops::Range<usize>) -> Mat<f64> {
        let mut matrix = Mat::zeros(self.rows.len(), columns.len());
        for (row, label) in self.rows.iter().enumerate() {
            for &(column, value) in label.iter().filter(|pair| columns.contains(&pair.0)) {
                matrix[(row, column - columns.start)] = value;
            }
        }
        matrix
    }
}
