//! Cuts the rows into regions, and builds a *kernel* for each: the similarity between two rows by which a sample is
//! spread out and weighted.
//!
//! A *region* is a compact part of the feature space. All regions have the same number of rows, and each gets an equal
//! share of the budget (the number of rows to select). The work within a region grows faster than its budget, so
//! limiting that budget keeps time and memory linear in the total budget.

use rayon::prelude::*;

use super::geometry::Geometry;
use super::region::Region;
use crate::method::failure::{Cancel, Outcome};

/// The maximum budget of one region. Smaller regions lose accuracy, and larger ones take more time and memory.
const MAX_REGION_BUDGET: usize = 1024;

/// The regions, each with its kernel.
pub(crate) struct Kernels {
    pub(crate) regions: Vec<Region>,
    /// For each row, its region and its index within that region.
    locations: Vec<(u32, u32)>,
}

impl Kernels {
    /// Builds kernels that suit a sample of `budget` rows.
    pub(crate) fn new(geometry: &Geometry, budget: usize, cancel: &Cancel) -> Outcome<Self> {
        Self::of_regions(geometry, budget, budget.min(geometry.frame_rows).div_ceil(MAX_REGION_BUDGET), cancel)
    }

    /// Like [`Self::new`], but with a given number of regions.
    pub(crate) fn of_regions(geometry: &Geometry, budget: usize, count: usize, cancel: &Cancel) -> Outcome<Self> {
        let parts = geometry.points.regions(geometry.points.all(), count);
        let (auxiliary, share) = (&geometry.auxiliary, budget as f64 / parts.len() as f64);
        // Regions are built a few at a time. Otherwise a thread that waits would start another region (work stealing),
        // and many half-built regions would be in memory at once.
        let mut regions = Vec::new();
        for batch in parts.chunks(2 * rayon::current_num_threads()) {
            cancel.check()?;
            regions.par_extend(batch.par_iter().map(|rows| Region::new(geometry, auxiliary, rows, share)));
        }
        let mut locations = vec![(0, 0); geometry.points.len()];
        for (Region { rows, .. }, region) in regions.iter().zip(0..) {
            rows.iter().zip(0..).for_each(|(&row, local)| locations[row as usize] = (region, local));
        }
        Ok(Self { regions, locations })
    }

    /// Groups `rows` by region. Each region gets its rows' indices in `rows`, and their indices within the region.
    pub(crate) fn group_by_region(&self, rows: &[u32]) -> Vec<(Vec<usize>, Vec<u32>)> {
        let mut parts = vec![(Vec::new(), Vec::new()); self.regions.len()];
        for (at, &row) in rows.iter().enumerate() {
            let (region, local) = self.locations[row as usize];
            parts[region as usize].extend([(at, local)]);
        }
        parts
    }
}
