//! Joins the labelled rows, on which figures are computed, to their sampling units, on which variances are.
//!
//! A *sampling unit* is what was drawn as a whole. If that is a row, every conversion here changes nothing. If rows were
//! drawn in clusters, it is a *segment* (see `method::unit`), and the design has one more stage: the choice of rows within
//! the segment, together with the return of their labels.
//!
//! A *draw* is a set of rows that came into the sample independently of the others, so the number of draws sets the degrees
//! of freedom. It is a segment, or a single row of a segment that was certain to be selected.

use std::borrow::Cow;
use std::collections::HashMap;

use faer::Mat;

use super::missingness::Missingness;
use super::response::Response;

/// Each vector has an entry for each labelled row, unless it is said to have one for each draw.
pub(super) struct LabelledRows {
    /// The weights before and after the adjustment for missing labels.
    pub(super) base: Vec<f64>,
    pub(super) weights: Vec<f64>,
    /// For each draw, the finite-population correction `1 − π`.
    pub(super) corrections: Vec<f64>,
    /// The weights that the inclusion probabilities alone give, in proportion.
    design_weights: Vec<f64>,
    /// The row's size over the pool's mean size.
    relative_sizes: Vec<f64>,
    clusters: Option<RowClusters>,
}

struct RowClusters {
    /// The index of the row's segment among those that responded, and the number of those.
    segments: Vec<u32>,
    count: usize,
    draws: Vec<u32>,
    /// The probability that the row was selected and labelled, given that its segment was.
    probabilities: Vec<f64>,
}

fn sum_by(keys: &[u32], count: usize, values: &[f64]) -> Vec<f64> {
    let mut sums = vec![0.0; count];
    keys.iter().zip(values).for_each(|(&key, value)| sums[key as usize] += value);
    sums
}

impl LabelledRows {
    /// `adjusted` and `corrections` have an entry for each sampling unit that responded. `groups` has the group of each
    /// selected row, if figures are wanted by group.
    pub(super) fn new(
        response: &Response<'_>,
        [adjusted, corrections]: [&[f64]; 2],
        groups: Option<&[u32]>,
        missingness: &Missingness,
    ) -> Self {
        let (sample, known) = (response.of_rows, response.known_rows);
        let (rows, mean_size) = (&sample.design.rows, sample.design.totals.size() / sample.design.pool_rows as f64);
        let relative_size =
            |&row: &usize| rows[row].size * rows[row].first_phase.map_or(1.0, |own| own.probability) / mean_size;
        let (base, relative_sizes) =
            (known.iter().map(|&row| sample.weights[row]).collect(), known.iter().map(relative_size).collect());
        let design_weights = known.iter().map(|&row| rows[row].expansion * rows[row].size).collect();
        let Some(all) = &response.segments else {
            return Self {
                base,
                weights: adjusted.to_vec(),
                corrections: corrections.to_vec(),
                design_weights,
                relative_sizes,
                clusters: None,
            };
        };
        let segment_of = |row: usize| response.known.binary_search(&(all.of_rows[row] as usize)).ok();
        // A row's weight once the segments with no label have passed theirs on.
        let gained = |row: usize, segment: usize| {
            sample.weights[row] / all.sample.weights[response.known[segment]].max(f64::MIN_POSITIVE) * adjusted[segment]
        };
        let segments = Vec::from_iter(known.iter().filter_map(|&row| Some(segment_of(row)? as u32)));
        let before = Vec::from_iter(known.iter().zip(&segments).map(|(&row, &segment)| gained(row, segment as usize)));
        let absent = response.missing_rows.iter().filter_map(|&row| Some((row, segment_of(row)?)));
        let cell = |row: usize| (groups.map_or(0, |groups| groups[row]), missingness.class_within_unit(row));
        let weights = with_missing_weight(
            &Vec::from_iter(
                known.iter().zip(&segments).zip(&before).map(|((&row, &own), &weight)| (own, cell(row), weight)),
            ),
            absent.map(|(row, segment)| (segment as u32, cell(row), gained(row, segment))),
        );
        let probability = |((&row, before), after): ((&usize, &f64), &f64)| {
            rows[row].membership.map_or(1.0, |own| own.probability) * if *after > 0.0 { before / after } else { 1.0 }
        };
        let probabilities = Vec::from_iter(known.iter().zip(&before).zip(&weights).map(probability));

        let units = sample.design.unit_numbers(known.iter().copied());
        let (mut numbers, mut draws, mut of_draws) = (HashMap::new(), Vec::new(), Vec::new());
        let totals = sum_by(&segments, adjusted.len(), &weights);
        for (row, &segment) in segments.iter().enumerate() {
            let (correction, within) = (corrections[segment as usize], 1.0 - probabilities[row]);
            // All segments of a unit came into the pool together.
            let cluster = if sample.design.pool_is_a_sample { units[row] } else { segment };
            let draw = *numbers.entry((cluster, (correction == 0.0).then_some(row))).or_insert(of_draws.len());
            of_draws.resize(numbers.len(), correction);
            let share =
                if correction == 0.0 { 1.0 } else { weights[row] / totals[segment as usize].max(f64::MIN_POSITIVE) };
            of_draws[draw] += (1.0 - correction) * if within > 1e-9 { within * share * share } else { 0.0 };
            draws.push(draw as u32);
        }
        let clusters = Some(RowClusters { segments, count: adjusted.len(), draws, probabilities });
        Self { base: weights.clone(), weights, corrections: of_draws, design_weights, relative_sizes, clusters }
    }

    pub(super) fn are_clustered(&self) -> bool {
        self.clusters.is_some()
    }

    /// The index of a row's sampling unit.
    pub(super) fn unit(&self, row: usize) -> usize {
        self.clusters.as_ref().map_or(row, |own| own.segments[row] as usize)
    }

    pub(super) fn draw(&self, row: usize) -> usize {
        self.clusters.as_ref().map_or(row, |own| own.draws[row] as usize)
    }

    /// Sums the rows' values in each sampling unit.
    pub(super) fn unit_sums<'a>(&self, values: &'a [f64]) -> Cow<'a, [f64]> {
        self.clusters.as_ref().map_or(values.into(), |own| sum_by(&own.segments, own.count, values).into())
    }

    /// Sums the rows' values in each draw.
    pub(super) fn draw_sums<'a>(&self, values: &'a [f64]) -> Cow<'a, [f64]> {
        self.clusters.as_ref().map_or(values.into(), |own| sum_by(&own.draws, self.corrections.len(), values).into())
    }

    /// The weighted mean of each column of values in each sampling unit.
    pub(super) fn unit_means<'a>(&self, values: &'a Mat<f64>, weights: &[f64]) -> Cow<'a, Mat<f64>> {
        let Some(clusters) = &self.clusters else { return Cow::Borrowed(values) };
        let (totals, mut means) = (self.unit_sums(weights), Mat::zeros(clusters.count, values.ncols()));
        for column in 0..values.ncols() {
            for (row, &segment) in clusters.segments.iter().enumerate().filter(|(row, _)| weights[*row] > 0.0) {
                means[(segment as usize, column)] += weights[row] / totals[segment as usize] * values[(row, column)];
            }
        }
        Cow::Owned(means)
    }

    /// Divides each sampling unit's value among its rows, in proportion to their weights.
    pub(super) fn divided<'a>(&self, of_units: &'a [f64]) -> Cow<'a, [f64]> {
        let Some(clusters) = &self.clusters else { return of_units.into() };
        let totals = self.unit_sums(&self.weights);
        let part = |(&segment, weight): (&u32, &f64)| {
            of_units[segment as usize] * weight / totals[segment as usize].max(f64::MIN_POSITIVE)
        };
        clusters.segments.iter().zip(&self.weights).map(part).collect()
    }

    /// For each segment, the variance of a weighted sum of `values` that comes from labelling only some of its rows. This
    /// is the second term of the two-stage formula (Cochran, *Sampling Techniques*, chapter 11). A single row has no
    /// variance about its own mean, so it is measured from the whole sample's, which is 0. `None` without segments.
    pub(super) fn variances_within(&self, values: &[f64], weights: &[f64]) -> Option<Vec<f64>> {
        let RowClusters { segments, count, probabilities, .. } = self.clusters.as_ref()?;
        let random = || (0..values.len()).filter(|&row| probabilities[row] < 1.0 - 1e-9 && weights[row] > 0.0);
        let (mut sums, mut variances) = (vec![[0.0; 3]; *count], vec![0.0; *count]);
        for row in random() {
            let [rows, total, sum] = &mut sums[segments[row] as usize];
            (*rows, *total, *sum) = (*rows + 1.0, *total + weights[row], *sum + weights[row] * values[row]);
        }
        for row in random() {
            let square = match sums[segments[row] as usize] {
                [rows, total, sum] if rows > 1.0 => (values[row] - sum / total).powi(2) * rows / (rows - 1.0),
                _ => values[row].powi(2),
            };
            variances[segments[row] as usize] += (1.0 - probabilities[row]) * weights[row].powi(2) * square;
        }
        Some(variances)
    }

    /// Whether most of the weight of two sets of rows is in draws that have rows of both, as when two systems answer the
    /// same questions.
    pub(super) fn are_paired(&self, sets: [&[usize]; 2], weights: &[f64]) -> bool {
        let mut sums = vec![[0.0; 2]; self.corrections.len()];
        for (side, rows) in sets.into_iter().enumerate() {
            rows.iter().for_each(|&row| sums[self.draw(row)][side] += weights[row]);
        }
        let shared = sums.iter().filter(|[first, second]| first * second > 0.0);
        2.0 * shared.flatten().sum::<f64>() > sums.iter().flatten().sum::<f64>()
    }

    /// The largest share of the `weights` that one random draw has, if the weight within each stratum is divided as the
    /// inclusion probabilities say. `strata` has each sampling unit's.
    pub(super) fn heaviest_draw(&self, weights: &[f64], strata: &[u32]) -> f64 {
        let is_random = |row: usize| weights[row] > 0.0 && self.corrections[self.draw(row)] > 0.0;
        let mut sums = HashMap::<u32, [f64; 2]>::new();
        for row in (0..weights.len()).filter(|&row| is_random(row)) {
            let [actual, designed] = sums.entry(strata[self.unit(row)]).or_default();
            (*actual, *designed) = (*actual + weights[row], *designed + self.design_weights[row]);
        }
        let share = |row: usize| {
            let sums = sums.get(&strata[self.unit(row)]).filter(|sums| is_random(row) && sums[1] > 0.0);
            sums.map_or(0.0, |[actual, designed]| actual * self.design_weights[row] / designed)
        };
        self.draw_sums(&Vec::from_iter((0..weights.len()).map(share))).iter().copied().fold(0.0, f64::max)
    }

    /// The variance that one influence value would have in a simple random sample of rows, which count by their size.
    pub(super) fn random_variance(&self, weights: &[f64], influence: &[f64]) -> f64 {
        self.relative_sizes.iter().zip(weights).zip(influence).map(|((size, weight), x)| weight * size * x * x).sum()
    }
}

/// A row's segment, its group and weighting class, and its weight.
type PlacedWeight = (u32, (u32, u32), f64);

/// The weights of the `known` rows, after they take over those of the `missing` rows in their segments. Weight stays in
/// its segment and weighting class if it can, and else in its class. It never leaves its group.
fn with_missing_weight(known: &[PlacedWeight], missing: impl Iterator<Item = PlacedWeight>) -> Vec<f64> {
    let keys = |&(segment, (group, class), _): &PlacedWeight| {
        [
            (group, Some(class), Some(segment)),
            (group, Some(class), None),
            (group, None, Some(segment)),
            (group, None, None),
        ]
    };
    let mut sums = HashMap::<_, [f64; 2]>::new();
    for row in known.iter().filter(|row| row.2 > 0.0) {
        keys(row).into_iter().for_each(|key| sums.entry(key).or_default()[0] += row.2);
    }
    for row in missing {
        if let Some(key) = keys(&row).into_iter().find(|key| sums.contains_key(key)) {
            sums.entry(key).or_default()[1] += row.2;
        }
    }
    let gain = |row: &PlacedWeight| {
        keys(row).iter().filter_map(|key| sums.get(key)).map(|[own, moved]| moved / own).sum::<f64>()
    };
    known.iter().map(|row| row.2 * (1.0 + gain(row))).collect()
}
