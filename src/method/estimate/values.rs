//! The labels of some rows, as numbers.

use std::collections::BTreeSet;

use faer::Mat;

use crate::method::math::dot;

/// A row's label as (column, value) pairs: one number, or 1 for each class that it has. A row that has none
/// of the classes holds a 0 for the first.
pub(crate) type Label = Vec<(usize, f64)>;

/// The labels of some rows.
pub(crate) struct Values {
    /// `None` for numbers.
    pub(crate) classes: Option<Vec<String>>,
    /// Whether the numbers are yes and no. `None` if that goes by whether they all lie at 0 or 1.
    pub(crate) binary: Option<bool>,
    /// Empty for a row without a label.
    pub(crate) rows: Vec<Label>,
    /// Whether the question does not apply to a row. Its label is then a 0 that counts nowhere.
    pub(crate) outside: Vec<bool>,
}

impl Values {
    pub(crate) fn has(&self, row: usize) -> bool {
        !self.rows[row].is_empty()
    }

    pub(crate) fn withhold(&mut self, row: usize) {
        self.rows[row].clear();
    }

    /// Some rows, with the classes that they have.
    pub(crate) fn take(&self, rows: &[usize]) -> Self {
        let columns: BTreeSet<usize> = rows.iter().flat_map(|&row| &self.rows[row]).map(|pair| pair.0).collect();
        let used = Vec::from_iter(columns);
        let place = |column: usize| used.partition_point(|&other| other < column);
        let renumber = |&row: &usize| self.rows[row].iter().map(|&(column, value)| (place(column), value)).collect();
        let classes = self.classes.as_ref().map(|classes| used.iter().map(|&column| classes[column].clone()).collect());
        Self {
            classes,
            binary: self.binary,
            rows: rows.iter().map(renumber).collect(),
            outside: rows.iter().map(|&row| self.outside[row]).collect(),
        }
    }

    pub(crate) fn width(&self) -> usize {
        self.classes.as_ref().map_or(1, Vec::len)
    }

    pub(crate) fn class(&self, column: usize) -> Option<&str> {
        self.classes.as_ref().map(|classes| classes[column].as_str())
    }

    pub(crate) fn are_shares(&self) -> bool {
        let all_0_or_1 = || self.rows.iter().flatten().all(|pair| pair.1 == 0.0 || pair.1 == 1.0);
        self.classes.is_some() || self.binary.unwrap_or_else(all_0_or_1)
    }

    pub(crate) fn is_constant(&self) -> bool {
        let mut asked = self.rows.iter().zip(&self.outside).filter(|row| !row.1).map(|row| row.0);
        asked.next().is_some_and(|first| asked.all(|label| label == first))
    }

    /// Each column's mean, with rows at these `masses`, and the variance of one random label if they have these sizes.
    pub(crate) fn moments(&self, masses: &[f64], relative_sizes: &[f64]) -> Vec<(f64, f64)> {
        let all: f64 = masses.iter().sum();
        let masses: Vec<f64> =
            masses.iter().zip(&self.outside).map(|(mass, outside)| mass * f64::from(!outside)).collect();
        let (total, mut means) = (masses.iter().sum::<f64>(), vec![0.0; self.width()]);
        let cells = || self.rows.iter().enumerate().flat_map(|(row, label)| label.iter().map(move |&cell| (row, cell)));
        cells().for_each(|(row, (column, value))| means[column] += value * masses[row] / total);
        // Every row is first taken to hold 0, as one without the class does.
        let at_zero = |column: usize| if self.classes.is_some() { means[column] * means[column] } else { 0.0 };
        let all_sizes = dot(&masses, relative_sizes) / total;
        let mut variances: Vec<f64> = (0..self.width()).map(|column| all_sizes * at_zero(column)).collect();
        for (row, (column, value)) in cells() {
            variances[column] +=
                ((value - means[column]).powi(2) - at_zero(column)) * masses[row] * relative_sizes[row] / total;
        }
        means.into_iter().zip(variances.into_iter().map(|variance| variance * all / total)).collect()
    }

    pub(crate) fn column(&self, column: usize) -> Vec<f64> {
        self.matrix(column..column + 1).col_as_slice(0).to_vec()
    }

    /// Some of the columns, as a matrix with a row for each row.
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
