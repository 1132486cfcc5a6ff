//! Recovers the sample of segments from a sample of their rows, which is what a selection stores.
//!
//! A *segment* is the rows of one unit (a cluster of rows) that arrived in the same round. Segments are what was drawn, so
//! reruns and variances work on them.

use std::borrow::Cow;
use std::collections::HashMap;

use crate::method::design::{Design, SelectedRow, Status};
use crate::method::sample::Sample;

pub(crate) struct SegmentSample {
    /// It has an entry for each segment, whose weight is the sum of its rows' weights.
    pub(crate) sample: Sample,
    /// The index of each row's segment, and of one row of each segment.
    pub(crate) of_rows: Vec<u32>,
    pub(crate) examples: Vec<u32>,
}

impl Sample {
    /// `None` if rows were drawn one by one.
    pub(crate) fn segments(&self) -> Option<SegmentSample> {
        let (counts, rows) = (self.design.units?, &self.design.rows);
        let (mut indices, mut members, mut of_rows) = (HashMap::new(), Vec::<Vec<usize>>::new(), Vec::new());
        for (index, row) in rows.iter().enumerate() {
            let segment = *indices.entry(row.membership?.segment).or_insert(members.len());
            members.resize(indices.len(), Vec::new());
            members[segment].push(index);
            of_rows.push(segment as u32);
        }
        // A segment is active if any of its rows is. It is skipped only if all are, since a row that has left may come back.
        let rank = |&row: &usize| {
            (!rows[row].is_active(), rows[row].status == Status::Skipped, rows[row].last_presence.is_some())
        };
        let examples =
            Vec::from_iter(members.iter().filter_map(|own| Some(own.iter().copied().min_by_key(rank)? as u32)));
        let segment = |(members, &example): (&Vec<usize>, &u32)| {
            let (row, member) = (&rows[example as usize], rows[example as usize].membership.unwrap_or_default());
            let size = |&own: &usize| rows[own].size / rows[own].membership.unwrap_or_default().probability;
            SelectedRow {
                hash: member.segment,
                size: members.iter().map(size).sum(),
                probability: (row.probability / member.probability).min(1.0),
                expansion: row.expansion * member.probability,
                ..row.clone()
            }
        };
        let design = Design {
            rows: members.iter().zip(&examples).map(segment).collect(),
            frame_rows: counts.frame_segments,
            pool_rows: counts.pool_segments,
            units: None,
            ..self.design.clone()
        };
        let weights = members.iter().map(|own| own.iter().map(|&row| self.weights[row]).sum()).collect();
        Some(SegmentSample { sample: self.rearranged(&examples, design, weights), of_rows, examples })
    }

    /// The design of what was drawn: segments, or else rows.
    pub(crate) fn drawn(&self) -> Cow<'_, Design> {
        self.segments().map_or(Cow::Borrowed(&self.design), |segments| Cow::Owned(segments.sample.design))
    }
}
