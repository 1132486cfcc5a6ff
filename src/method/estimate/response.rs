//! Says which sampling units came back with a label.
//!
//! A *sampling unit* is what was drawn as a whole. It is a row, or a *segment* if rows were drawn in clusters (see
//! `method::unit`). A segment has responded if any of its rows has a label.

use std::collections::BTreeSet;

use crate::method::sample::Sample;
use crate::method::unit::segments::SegmentSample;

pub(super) struct Response<'a> {
    /// The sample of rows, and the indices in it of the rows with and without a label.
    pub(super) of_rows: &'a Sample,
    pub(super) known_rows: &'a [usize],
    pub(super) missing_rows: &'a [usize],
    pub(super) segments: Option<SegmentSample>,
    /// The indices in [`Self::sample`] of the sampling units with and without a label.
    pub(super) known: Vec<usize>,
    pub(super) missing: Vec<usize>,
}

impl<'a> Response<'a> {
    pub(super) fn new(of_rows: &'a Sample, known_rows: &'a [usize], missing_rows: &'a [usize]) -> Self {
        let (segments, mut known, mut missing) = (of_rows.segments(), known_rows.to_vec(), missing_rows.to_vec());
        if let Some(segments) = &segments {
            let [with, without] = [known, missing]
                .map(|rows| BTreeSet::from_iter(rows.iter().map(|&row| segments.of_rows[row] as usize)));
            (missing, known) = (without.difference(&with).copied().collect(), with.into_iter().collect());
        }
        Self { of_rows, known_rows, missing_rows, segments, known, missing }
    }

    /// The sample of the sampling units.
    pub(super) fn sample(&self) -> &Sample {
        self.segments.as_ref().map_or(self.of_rows, |segments| &segments.sample)
    }

    /// The index of one row of a sampling unit.
    pub(super) fn example(&self, unit: usize) -> usize {
        self.segments.as_ref().map_or(unit, |segments| segments.examples[unit] as usize)
    }

    /// The group of each sampling unit, given that of each row. `None` if some unit has rows in several groups.
    pub(super) fn groups(&self, of_rows: &[u32]) -> Option<Vec<u32>> {
        let groups = Vec::from_iter((0..self.sample().weights.len()).map(|unit| of_rows[self.example(unit)]));
        let mut rows = self.segments.iter().flat_map(|segments| segments.of_rows.iter().zip(of_rows));
        rows.all(|(&segment, &group)| groups[segment as usize] == group).then_some(groups)
    }
}
