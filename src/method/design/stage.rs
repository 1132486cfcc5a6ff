//! A design as a list of stages, and the variance that follows from them.
//!
//! Each stage keeps some of the rows that the stage before it kept. It keeps or drops whole *sampling units*: a unit
//! is a cluster of rows, and may be a single row. R's `survey` package describes designs in the same way.

use super::{Design, SelectedRow};

/// What a stage does. The residuals that count towards a stage's variance depend on it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum StageKind {
    /// Draws the pool from a much larger population, if the figures are to describe that.
    Population,
    /// Draws the sample that a second selection uses as its pool.
    FirstPhase,
    /// Cuts the pool down to the frame, with no regard to the features.
    Thinning,
    /// Draws the selected rows from the frame.
    Draw,
    /// Leaves out the selected rows that come back without a label.
    Response,
}

/// One stage. Each vector has an entry for each row that reached the last stage.
pub(crate) struct Stage {
    pub(crate) kind: StageKind,
    /// The row's stratum: the part of the pool whose total weight this stage leaves no doubt about.
    pub(crate) strata: Vec<u32>,
    /// The row's sampling unit, given as the index of the unit's first row. A unit lies within one unit of the stage
    /// before.
    pub(crate) units: Vec<u32>,
    /// The probability that this stage keeps the row's unit, given that the stages before it did.
    pub(crate) probabilities: Vec<f64>,
}

impl Stage {
    /// A stage in which each row is a sampling unit of its own.
    pub(crate) fn of_rows(kind: StageKind, strata: Vec<u32>, probabilities: Vec<f64>) -> Self {
        Self { kind, units: (0..strata.len() as u32).collect(), strata, probabilities }
    }
}

impl Design {
    /// The stages before thinning, if there are any, for the selected rows with these indices.
    pub(crate) fn earlier_stages(&self, indices: &[usize]) -> impl Iterator<Item = Stage> {
        let of_row = |&index: &usize| self.rows[index].first_phase.map_or((0, 1.0), |own| (own.group, own.probability));
        let (strata, probabilities) = indices.iter().map(of_row).unzip();
        let population = Stage::of_rows(StageKind::Population, vec![0; indices.len()], vec![0.0; indices.len()]);
        let first_phase =
            self.first_phase.as_ref().map(|_| Stage::of_rows(StageKind::FirstPhase, strata, probabilities));
        let stages = self.pool_is_a_sample.then_some(population).into_iter().chain(first_phase);
        stages.map(|stage| self.by_whole_units(stage, indices))
    }

    /// Makes a stage keep or drop all segments of a unit together. Only the draw treats them one by one.
    fn by_whole_units(&self, stage: Stage, indices: &[usize]) -> Stage {
        let mut firsts = Vec::new();
        let first = |(unit, row): (u32, u32)| {
            firsts.extend((unit as usize == firsts.len()).then_some(row));
            firsts[unit as usize]
        };
        Stage { units: self.unit_numbers(indices.iter().copied()).into_iter().zip(0..).map(first).collect(), ..stage }
    }

    /// The stages that led to the selected rows with these indices: thinning, and then the draw.
    pub(crate) fn stages(&self, indices: &[usize]) -> [Stage; 2] {
        let rows = || indices.iter().map(|&index| &self.rows[index]);
        let probabilities = |row: &SelectedRow| {
            // After a rerun, a row can represent less than one row. It then adds no variance.
            let overall = if row.expansion > 1.0 + 1e-9 { row.expansion.recip() } else { 1.0 };
            let draw = (overall / row.keep_probability).min(1.0);
            (overall / draw, draw)
        };
        let (thinning, draw) = rows().map(probabilities).unzip();
        let [thinning, draw] = [(StageKind::Thinning, thinning), (StageKind::Draw, draw)]
            .map(|(kind, probabilities)| Stage::of_rows(kind, rows().map(|row| row.group).collect(), probabilities));
        [self.by_whole_units(thinning, indices), draw]
    }
}

/// Estimates the variance of a weighted sum. The result has an entry for each row, and the variance is their sum: each
/// unit of the first stage has its part at its first row.
///
/// `value(kind, row)` is the row's weight times its residual for that kind of stage. With one stage, the variance is
/// `Σ (1 − π) t²`, where `t` sums the values within a unit. With more stages, `t²` also holds the noise of the later
/// stages, which is subtracted, because each later stage counts its own noise with its own residuals. This is the
/// variance estimator for multi-phase sampling in Särndal, Swensson and Wretman, *Model Assisted Survey Sampling*,
/// chapter 9, for units that are drawn independently.
pub(crate) fn variance_parts(stages: &[Stage], value: impl Fn(StageKind, usize) -> f64) -> Vec<f64> {
    let outer_units = &stages[0].units;
    let mut parts = vec![0.0; outer_units.len()];
    for (index, stage) in stages.iter().enumerate() {
        let mut add_squared_sums = |units: &[u32], factor: &dyn Fn(usize) -> f64| {
            let mut sums = vec![0.0; units.len()];
            units.iter().enumerate().for_each(|(row, &unit)| sums[unit as usize] += value(stage.kind, row));
            for (row, sum) in sums.iter().enumerate() {
                parts[outer_units[row] as usize] += factor(row) * sum * sum;
            }
        };
        let mut factors: Vec<f64> = stage.probabilities.iter().map(|probability| 1.0 - probability).collect();
        add_squared_sums(&stage.units, &|row| factors[row]);
        for later in &stages[index + 1..] {
            add_squared_sums(&later.units, &|row| factors[row] * (later.probabilities[row] - 1.0));
            factors.iter_mut().zip(&later.probabilities).for_each(|(factor, probability)| *factor *= probability);
        }
    }
    parts
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Enumerates every sample of a design that draws clusters of two rows, and then rows within them.
    #[test]
    fn the_variance_of_a_two_stage_cluster_sample_is_unbiased() {
        let (labels, of_cluster, of_row) = ([3.0, 5.0, -1.0, 4.0], [0.3, 0.8], [0.5, 0.9, 1.0, 0.4]);
        let (mut true_variance, mut mean_estimate) = (0.0, 0.0);
        for outcome in 0..64 {
            let happens = |event: usize| outcome >> event & 1 == 1;
            let chances = of_row.iter().chain(&of_cluster).enumerate();
            let chance: f64 = chances.map(|(event, &p)| if happens(event) { p } else { 1.0 - p }).product();
            let rows: Vec<usize> = (0..4).filter(|&row| happens(row) && happens(4 + row / 2)).collect();
            let values: Vec<f64> = rows.iter().map(|&row| labels[row] / of_cluster[row / 2] / of_row[row]).collect();
            let stage = |probability: &dyn Fn(usize) -> f64| {
                Stage::of_rows(StageKind::Draw, vec![0; rows.len()], rows.iter().map(|&row| probability(row)).collect())
            };
            let units = rows.iter().map(|row| rows.partition_point(|other| other / 2 < row / 2) as u32).collect();
            let stages = [Stage { units, ..stage(&|row| of_cluster[row / 2]) }, stage(&|row| of_row[row])];
            mean_estimate += chance * variance_parts(&stages, |_, row| values[row]).iter().sum::<f64>();
            true_variance += chance * (values.iter().sum::<f64>() - 11.0).powi(2);
        }
        assert!((mean_estimate - true_variance).abs() < 1e-9, "{mean_estimate} {true_variance}");
    }
}
