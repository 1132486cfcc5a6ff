//! A weighted sample: the design, the weights, and everything else that an estimate needs apart from the labels.
//!
//! The *pool* is the population, and the *frame* is the random subset of it from which rows were drawn. A *cohort* is
//! the rows that arrived in the same run, and a *post-stratum* is a group or cohort whose total weight is fixed. The
//! *kernel* measures how similar two rows are, and an *auxiliary* column is one whose pool mean the weights should
//! match.

use std::borrow::Cow;
use std::collections::BTreeMap;

use super::auxiliary::{AuxiliaryColumn, TrustedRange};
use super::design::frame::Frame;
use super::design::importance::ScoreKind;
use super::design::{Design, Scheme, SelectedRow, Status};
use super::failure::{Failure, Outcome};
use super::graph::walk::Walk;
use super::kernel::balance::Balance;
use super::kernel::imbalance::{self, WeightedRow};
use super::math::Points;
use super::paper;
use super::sampler::{Rules, Sampler};
use super::weigh::calibration::{Calibration, CalibrationRow};
use super::weigh::program::Solution;
use super::weigh::{Weights, balanced};

/// The weights, points and auxiliary values have an entry for each of the design's rows.
#[derive(Clone, Debug)]
pub(crate) struct Sample {
    pub(crate) design: Design,
    pub(crate) weights: Vec<f64>,
    pub(crate) rule: Weights,
    /// Whether the weights were found without the kernel, as they are when the base weights are very uneven.
    pub(crate) without_kernel: bool,
    /// The rows' coordinates after PCA.
    pub(crate) points: Points,
    pub(crate) auxiliary: Vec<AuxiliaryColumn>,
    /// How closely the weighted rows match the pool. A design that is not balanced has none, and neither has a census
    /// or a selection of format 1.
    pub(crate) balance: Option<Balance>,
    /// Whether the solver reached the best weights. If it did not, they are still valid.
    pub(crate) converged: bool,
}

impl Sample {
    /// Assigns a weight to each row of the design.
    pub(crate) fn new(sampler: &Sampler, design: Design, rules: &Rules) -> Outcome<Self> {
        let (Solution { weights, converged }, without_kernel) = weights(sampler, &design, rules)?;
        let (frame, all_points) = (&sampler.frame, &sampler.geometry.points);
        let indices: Vec<Option<u32>> = design.rows.iter().map(|row| frame.row_of(row.hash)).collect();
        let coordinate = |row: usize, dim| indices[row].map_or(0.0, |index| all_points.at(index as usize, dim));
        let points = Points::of_entries(indices.len(), all_points.dims(), coordinate);
        let auxiliary = sampler.auxiliary.iter().map(|column| column.take(indices.iter().copied())).collect();
        let mut sample =
            Self { design, weights, rule: rules.weights, without_kernel, points, auxiliary, balance: None, converged };
        if sample.is_balanced() {
            let design = &sample.design;
            let weighted = |((row, index), weight): ((&SelectedRow, &Option<u32>), &f64)| {
                let index = index.filter(|_| row.needs_label())?;
                let weight = if row.is_certain() { 0.0 } else { weight * frame.trusted_deviation(index) };
                let stratum = design.post_stratum(row.group, row.cohort).1.filter(|_| design.strata.len() > 1);
                Some(WeightedRow { row: index, group: row.group, weight, stratum })
            };
            let rows: Vec<_> = design.rows.iter().zip(&indices).zip(&sample.weights).map(weighted).collect();
            let masses: Vec<_> = frame.values.iter().map(|row| row.group).zip(target_masses(frame, design)).collect();
            let kernels = sampler.kernels(design.count(Status::Active))?;
            sample.balance = Some(imbalance::measure(&kernels, &rows, &masses));
        }
        Ok(sample)
    }

    /// A sample with another design and other weights, whose entries have the features of these entries of this one.
    pub(super) fn rearranged(&self, indices: &[u32], design: Design, weights: Vec<f64>) -> Self {
        let balance = self.balance.as_ref().map(|balance| Balance {
            blocks: indices.iter().map(|&index| balance.blocks[index as usize]).collect(),
            features: balance.features.iter().map(|(&term, features)| (term, features.take(indices))).collect(),
            imbalances: balance.imbalances.clone(),
        });
        let auxiliary = self.auxiliary.iter().map(|column| column.take(indices.iter().copied().map(Some))).collect();
        Self { design, weights, points: self.points.take(indices), auxiliary, balance, ..*self }
    }

    /// Whether both the placement and the weights balance the features, as the default ones do.
    pub(crate) fn is_balanced(&self) -> bool {
        self.design.scheme == Scheme::Balanced && self.rule == Weights::Balanced && !self.without_kernel
    }

    /// The sample as it would be if the skipped rows had stayed in it. They get the weight that the other rows of their round
    /// have for their probability, and all weights are scaled down to make room.
    pub(crate) fn with_skipped_rows(&self) -> Cow<'_, Self> {
        let (mut sample, mut rounds) = (Cow::Borrowed(self), BTreeMap::<i32, [f64; 2]>::new());
        let first_weight = |row: &SelectedRow| row.size / row.probability;
        for (row, weight) in
            self.design.rows.iter().zip(&self.weights).filter(|(row, _)| row.needs_label() && !row.counts_alone)
        {
            let [now, then] = rounds.entry(row.round).or_default();
            (*now, *then) = (*now + weight, *then + first_weight(row));
        }
        let skipped = self
            .design
            .rows
            .iter()
            .enumerate()
            .filter(|(_, row)| row.status == Status::Skipped && row.size > 0.0 && !row.counts_alone);
        for (index, row) in skipped {
            let gain = rounds.get(&row.round).map_or(self.design.totals.size().recip(), |[now, then]| now / then);
            let sample = sample.to_mut();
            (sample.design.rows[index].status, sample.weights[index]) = (Status::Active, gain * first_weight(row));
        }
        if let Cow::Owned(sample) = &mut sample {
            let sum: f64 = sample.weights.iter().sum();
            sample.weights.iter_mut().for_each(|weight| *weight /= sum);
        }
        sample
    }

    /// The indices of the rows that should have a label.
    pub(crate) fn counted(&self) -> Vec<usize> {
        (0..self.weights.len()).filter(|&row| self.design.rows[row].needs_label() || self.weights[row] > 0.0).collect()
    }

    /// The auxiliary columns that the weights were calibrated to, split into those whose pool mean the weights match
    /// and those whose mean they could not reach.
    pub(crate) fn matched_and_missed(&self) -> (Vec<&AuxiliaryColumn>, Vec<&AuxiliaryColumn>) {
        let calibrated = self.auxiliary.iter().filter(|_| self.rule != Weights::Uniform);
        calibrated.partition(|column| column.is_matched_by(&self.weights))
    }
}

/// The weight of each row of the design, and whether the weights were found without the kernel.
///
/// Rows that were selected with certainty keep their base weight. The weights of the other rows are calibrated.
pub(crate) fn weights(sampler: &Sampler, design: &Design, rules: &Rules) -> Outcome<(Solution, bool)> {
    let (frame, cancel, mut weights) = (&sampler.frame, &sampler.cancel, base_weights(design)?);
    let weighted = (0..weights.len()).filter(|&row| weights[row] > 0.0);
    let weighted = weighted.filter_map(|row| Some((row, frame.row_of(design.rows[row].hash)?)));
    let (certain, drawn): (Vec<_>, Vec<_>) = weighted.partition(|&(row, _)| design.rows[row].is_certain());
    let active = design.count(Status::Active);
    if rules.weights == Weights::Uniform || drawn.is_empty() || active == frame.hashes.len() {
        return Ok((Solution { weights, converged: true }, true));
    }
    rules.check_size(drawn.len())?;

    let describe = |&(row, index): &(usize, u32)| {
        let SelectedRow { group, cohort, .. } = design.rows[row];
        let post_stratum = design.post_stratum(group, cohort);
        CalibrationRow { post_stratum, cohort, weight: weights[row], deviation: frame.trusted_deviation(index) }
    };
    // The drawn rows must make up for the certain rows' distance from each pool mean.
    let drawn_weight: f64 = drawn.iter().map(|&(row, _)| weights[row]).sum();
    let gaps = |column: &AuxiliaryColumn| {
        let values = column.standardised();
        let of_certain: f64 = certain.iter().map(|&(row, index)| weights[row] * values[index as usize]).sum();
        // They do not make up for values far beyond theirs. The column then counts as missed, which widens the interval.
        let selected = Vec::from_iter(drawn.iter().chain(&certain).map(|&(_, index)| values[index as usize]));
        let excess = TrustedRange::of(&selected).map_or(0.0, |range| range.notable_excess(&values, &frame.masses()));
        drawn.iter().map(|&(_, index)| values[index as usize] + (of_certain + excess) / drawn_weight).collect()
    };
    let calibration = Calibration {
        vertices: drawn.iter().map(|&(_, index)| index).collect(),
        rows: drawn.iter().map(describe).collect(),
        auxiliary: sampler.auxiliary.iter().map(gaps).collect(),
    };

    let masses = target_masses(frame, design);
    let with_kernel = balanced::is_suitable(&calibration.rows) && masses.iter().any(|&mass| mass > 0.0);
    let found = match rules.weights {
        Weights::Paper => {
            let walk = Walk::new(&sampler.geometry.graph);
            let steps = rules.smoothness.steps_for(&walk, &calibration.vertices, cancel)?;
            paper::weights::by_heat(&walk, &calibration, steps, cancel)?
        }
        Weights::Eigen => {
            let (spectrum, smooth) = sampler.smooth().span(rules.smoothness, drawn.len())?;
            paper::weights::by_eigenvectors(spectrum.vectors.subcols(0, smooth), &calibration, cancel)?
        }
        _ if with_kernel => {
            let is_yes_or_no = frame.totals.trusted_score().is_some_and(|score| score.kind == ScoreKind::Probability);
            balanced::weights(&*sampler.kernels(active)?, &calibration, &masses, is_yes_or_no, cancel)?
        }
        _ => calibration.nearest_weights(cancel)?,
    };
    drawn.into_iter().zip(found.weights).for_each(|((row, _), weight)| weights[row] = weight);
    Ok((Solution { weights, ..found }, !with_kernel))
}

/// What the drawn rows should resemble: each frame row's share of the pool's size, times its label's standard deviation.
/// Rows that were selected with certainty get 0, since their labels are known.
fn target_masses(frame: &Frame, design: &Design) -> Vec<f64> {
    let size = frame.totals.size();
    let mut masses: Vec<f64> = frame.rows().map(|row| frame.mass(row) / size * frame.trusted_deviation(row)).collect();
    for row in frame.rows_of(design.active().filter(|row| row.is_certain())) {
        masses.get_mut(row as usize).into_iter().for_each(|mass| *mass = 0.0);
    }
    masses
}

/// Each row's expansion factor times its size, scaled so that each post-stratum has its share of the pool (the Hájek
/// estimator). A row that was selected with certainty gets exactly its own share.
fn base_weights(design: &Design) -> Outcome<Vec<f64>> {
    #[derive(Default)]
    struct Sums {
        certain: f64,
        drawn: f64,
        target: f64,
    }
    let amount = |row: &SelectedRow| if row.is_active() { row.expansion * row.size } else { 0.0 };
    let (mut sums, mut latest) = (BTreeMap::<_, Sums>::new(), BTreeMap::new());
    for row in design.rows.iter().filter(|row| amount(row) > 0.0) {
        let own = sums.entry(design.post_stratum(row.group, row.cohort)).or_default();
        *if row.is_certain() { &mut own.certain } else { &mut own.drawn } += amount(row);
        let newest = latest.entry(row.group).or_insert((row.round, row.cohort));
        *newest = (row.round, row.cohort).max(*newest);
    }
    let size = design.totals.size();
    for stratum in &design.strata {
        // A cohort with no selected row is represented by the cohort that was drawn from last, its nearest in time.
        let cohorts = [stratum.cohort].into_iter().chain(latest.get(&stratum.group).map(|newest| newest.1));
        if let Some(key) =
            cohorts.map(|cohort| design.post_stratum(stratum.group, cohort)).find(|key| sums.contains_key(key))
        {
            sums.entry(key).or_default().target += stratum.share * size;
        }
    }
    let weight = |row: &SelectedRow| match sums.get(&design.post_stratum(row.group, row.cohort)) {
        Some(&Sums { certain, drawn, target }) if drawn == 0.0 || certain >= target => {
            amount(row) * (target / (certain + drawn))
        }
        Some(&Sums { certain, drawn, target }) if !row.is_certain() => amount(row) * ((target - certain) / drawn),
        _ => amount(row),
    };
    let weights: Vec<f64> = design.rows.iter().map(weight).collect();
    let sum: f64 = weights.iter().sum();
    if sum > 0.0 { Ok(weights.into_iter().map(|weight| weight / sum).collect()) } else { Err(Failure::NoActiveRow) }
}
