//! A `select` or a `weigh` on its way: the pool as it was read, and the steps from there to a selection.

use super::assemble::assemble;
use super::checked::Checked;
use super::failure::UNCONVERGED;
use super::thinned::ThinnedPool;
use crate::error::{Error, Result};
use crate::io::selection::Selection;
use crate::io::text::position;
use crate::method::design::Budget;
use crate::method::failure::Failure;
use crate::method::paper::bound::Bound;
use crate::method::round::Drawn;
use crate::method::sample::Sample;
use crate::method::sampler::Sampler;
use crate::words::{count, quote};

pub(super) struct Job<'a> {
    pub(super) thinned: ThinnedPool<'a>,
    pub(super) sampler: Sampler,
    pub(super) options: Checked<'a>,
    pub(super) previous: Option<&'a Selection>,
    pub(super) budget: Budget,
}

/// What is said about a round beside its sample.
pub(super) struct Findings {
    pub(super) new: usize,
    /// The share of the pool that is far from the earlier or given rows.
    pub(super) far_share: Option<f64>,
    pub(super) bound: Option<Bound>,
    pub(super) notices: Vec<String>,
}

impl<'a> Job<'a> {
    /// Builds the graph.
    pub(super) fn new(
        mut thinned: ThinnedPool<'a>,
        options: Checked<'a>,
        previous: Option<&'a Selection>,
        budget: Budget,
    ) -> Result<Self> {
        Ok(Self { sampler: thinned.sampler(options)?, thinned, options, previous, budget })
    }

    pub(super) fn stage(&self, name: &str) {
        self.thinned.pool.progress.stage(name, None);
    }

    /// Weighs what was drawn, and puts the selection together.
    pub(super) fn finish(&self, drawn: Drawn, far_share: Option<f64>, mut notices: Vec<String>) -> Result<Selection> {
        self.stage("Weighing");
        let sample =
            Sample::weigh(&self.sampler, drawn.design, &self.options.rules()).map_err(|failure| match failure {
                Failure::NoActiveRow => self.thinned.pool.name_source(failure.into()),
                _ => Error::from(failure),
            })?;
        let (active, rows) = (sample.counted().len(), sample.design.pool_rows);
        if self.options.size.is_none() && active as u64 == rows {
            let rows = count(active, "row");
            notices.push(format!("The budget covers the pool, so every row is selected at equal weight: {rows}."));
        } else if self.options.size.is_some()
            && active == sample.design.frame_rows
            && self.sampler.frame.cutoff == i64::MAX
        {
            notices.push(format!("The budget covers every row whose size is above 0: {}.", count(active, "row")));
        }
        let sizeless = sample.design.units.iter().filter(|unit| unit.is_active() && !unit.needs_label()).count();
        if sizeless > 0 {
            notices.push(format!(
                "The size is now 0 for {} of the earlier selection: kept at weight 0, and not exported.",
                count(sizeless, "row")
            ));
        }
        let is_kept = |name: &&String| self.options.keep.as_ref().is_none_or(|kept| position(kept, name).is_some());
        if let Some(name) = self.options.groups.as_ref().filter(|name| !is_kept(name)) {
            notices.push(format!("[[keep]] leaves out {}, so an estimate cannot be split by it.", quote(name)));
        }
        notices.extend((!sample.converged).then(|| UNCONVERGED.to_owned()));
        let findings = Findings { new: drawn.new, far_share, bound: self.bound(&sample)?, notices };
        assemble(self, sample, drawn.cohorts, findings)
    }

    fn bound(&self, sample: &Sample) -> Result<Option<Bound>> {
        let rules = self.options.rules();
        if !rules.wants_bound() {
            return Ok(None);
        }
        self.stage("Bounding");
        let (units, weights): (Vec<_>, Vec<f64>) =
            sample.design.units.iter().zip(&sample.weights).filter(|(unit, _)| unit.is_active()).unzip();
        Ok(Some(self.sampler.bound(&self.sampler.frame.rows_of(units), &weights, &rules)?))
    }
}
