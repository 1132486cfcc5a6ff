//! The terms of the *kernel*, which is the similarity between two rows by which a sample is spread out and weighted.
//!
//! A *term* is one way in which two rows can be similar, such as having close coordinates or the same category. It is
//! a formula (its [`Form`]) applied to some numbers that every row has (its *features*). [`TERMS`] lists the terms,
//! and the rest of the kernel's code works from that list:
//!
//! - `Region::between` sums the terms, with their weights, to give the kernel between rows.
//! - `Region::calibration_features` gives the features on which the sample's weights are calibrated.
//! - `imbalance::measure` stores the selected rows' features, and measures the sample's discrepancy (its distance from
//!   the population) in each term.
//! - `Balance::kernel` computes a term again from the stored features, when a variance is estimated.
//!
//! To add a term, add a variant to [`Term`] and an entry to [`TERMS`]. Features that no other term uses also need a
//! new source, which `Region::vectors` or `GapColumns::new` supplies.

use serde::{Deserialize, Serialize};

/// The name of a term. Selection files contain these names in lower case, so a variant must not be renamed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Term {
    Distance,
    Linear,
    Numbers,
    Prediction,
    Categories,
    Stratum,
    Heat,
    Modes,
    Typical,
    Judges,
}

/// Every term. The weights were tuned on the benchmark data sets, where halving or doubling one changes accuracy
/// very little.
pub(super) const TERMS: [TermDefinition; 10] = {
    use {ColumnSource::*, Form::*, KernelWeight::*, VectorSource::*};
    [
        // Distance still compares rows that the graph does not connect.
        TermDefinition { term: Term::Distance, form: Euclidean, weight: Fixed(1.0), calibration: 0.0 },
        // Calibrating on the coordinates removes the error on any label that is linear in them.
        TermDefinition { term: Term::Linear, form: InnerProduct(Coordinates), weight: Fixed(0.0), calibration: 6.0 },
        TermDefinition { term: Term::Numbers, form: AbsoluteGaps(Numbers), weight: TableShare, calibration: 0.0 },
        // A prediction of the label has about as much weight as all the other terms together.
        TermDefinition { term: Term::Prediction, form: AbsoluteGaps(Auxiliary), weight: Fixed(5.5), calibration: 0.0 },
        TermDefinition { term: Term::Categories, form: Mismatch(Categories), weight: TableShare, calibration: 0.0 },
        // Constraints on the sample's weights give each stratum its exact share. This term exists only so that the
        // variance estimate can allow for that.
        TermDefinition { term: Term::Stratum, form: Mismatch(Strata), weight: Fixed(0.0), calibration: 0.0 },
        TermDefinition { term: Term::Heat, form: HeatOverlap, weight: LessTableShift(2.5), calibration: 0.0 },
        TermDefinition { term: Term::Modes, form: InnerProduct(Modes), weight: Fixed(0.0), calibration: 1.0 },
        // A small weight is enough to balance typical rows against unusual ones.
        TermDefinition { term: Term::Typical, form: InnerProduct(Typicality), weight: Fixed(0.1), calibration: 1.0 },
        // What several judges agree on is the prediction. These are the ways in which they differ, which matter less.
        TermDefinition { term: Term::Judges, form: InnerProduct(Verdicts), weight: Fixed(2.0), calibration: 2.0 },
    ]
};

/// In the kernel between rows, [`Form::Euclidean`] comes with a bell curve of the same distance, at this weight. The
/// curve favours labels that vary smoothly. It is not used when a variance is estimated.
pub(super) const BELL_WEIGHT: f64 = 2.0;
/// The combined weight of a table's columns, before any weight is shifted to them.
const TABLE_WEIGHT: f64 = 1.0;
/// The maximum weight that is shifted from heat to a table's columns.
///
/// Correlated columns, such as pixels, gather the rows in clusters, which the heat term finds. Independent columns
/// spread the rows evenly, and a small sample can then only measure the effect of each column on its own. So the shift
/// grows with the square of the columns' independence (see `columns::independence`).
const MAX_TABLE_SHIFT: f64 = 2.0;

pub(super) struct TermDefinition {
    pub(super) term: Term,
    pub(super) form: Form,
    /// The term's weight in the kernel between rows. Terms are first scaled so that their mean size is about 1.
    pub(super) weight: KernelWeight,
    /// For an inner product: the weight of the penalty on the squared difference between the features' means in the
    /// weighted sample and in all rows. It affects the sample's weights, but not which rows are chosen.
    pub(super) calibration: f64,
}

/// A term's formula for two rows with features `x` and `y`, and where those features come from.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Form {
    /// `−‖x − y‖`, on the rows' coordinates. Its discrepancy is known as the energy distance.
    Euclidean,
    /// `−Σ |xᵢ − yᵢ|`, which is minus the Manhattan distance.
    AbsoluteGaps(ColumnSource),
    /// Minus the number of columns in which the two rows have different categories.
    Mismatch(ColumnSource),
    /// `x · y`.
    InnerProduct(VectorSource),
    /// The inner product of the rows' heat balls, which describe where a random walk on the graph from each row is
    /// likely to go (see [`super::heat`]).
    HeatOverlap,
}

/// Features that are compared one column at a time.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ColumnSource {
    /// The numeric columns of a table, standardised.
    Numbers,
    /// The categorical columns of a table.
    Categories,
    /// The auxiliary columns, such as a model's prediction of the label.
    Auxiliary,
    /// The stratum from which a row was drawn. Only selected rows have this feature.
    Strata,
}

/// Features that are compared as one vector for each row.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum VectorSource {
    /// The row's coordinates, such as its principal components.
    Coordinates,
    /// The graph's smoothest eigenvectors (see [`super::modes`]).
    Modes,
    /// Two measures of how typical the row is (see [`super::typical`]).
    Typicality,
    /// The later principal components of several models' verdicts, if there are any.
    Verdicts,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum KernelWeight {
    /// This weight. If the term has several columns, they share it equally.
    Fixed(f64),
    /// This weight, minus what is shifted to a table's columns (see [`MAX_TABLE_SHIFT`]).
    LessTableShift(f64),
    /// The columns of all such terms are scaled by one factor, so that together they have the table's weight.
    TableShare,
}

impl KernelWeight {
    /// The weight as a number. `independence` is that of the table's columns, from 0 to 1, or 0 if there is no table.
    pub(super) fn value(self, independence: f64) -> f64 {
        let shift = MAX_TABLE_SHIFT * independence.powi(2);
        match self {
            Self::Fixed(weight) => weight,
            Self::LessTableShift(weight) => weight - shift,
            Self::TableShare => TABLE_WEIGHT + shift,
        }
    }
}

impl Term {
    pub(super) fn definition(self) -> &'static TermDefinition {
        TERMS.iter().find(|definition| definition.term == self).expect("TERMS lists every term")
    }

    /// The term under whose name this term's features are stored. The coordinates are stored only once.
    pub(super) fn stored_as(self) -> Self {
        if self.definition().form == Form::InnerProduct(VectorSource::Coordinates) { Self::Distance } else { self }
    }
}
