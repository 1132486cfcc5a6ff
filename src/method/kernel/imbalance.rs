//! Measures how well a weighted sample matches the *frame* in each term of the kernel. The frame is the random subset
//! of the population from which the sample was drawn.
//!
//! A row's *excess* `aᵢ` is its share of the sample's weight minus its share of the frame. The excesses sum to 0, and
//! the squared *discrepancy* of a term `k` is `Σ aᵢ aⱼ k(xᵢ, xⱼ)`, also known as the squared maximum mean discrepancy.
//! That sum runs over all pairs of the frame's rows, so each form of term has a way to compute it in linear time.
//!
//! The result is a [`Balance`], which also holds the selected rows' features.
//!
//! The *kernel* is the similarity between two rows by which a sample is spread out and weighted. It is a sum of
//! *terms*, each of which compares the rows in one way. A *region* is a compact part of the feature space, with a
//! kernel of its own. A *group* is the rows that share a value of the user's grouping column.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::averages::SUM_CHUNK_ROWS;
use super::balance::{Balance, Imbalance};
use super::kernels::Kernels;
use super::region::Region;
use super::term::{ColumnSource, Form, TERMS, Term, TermDefinition};
use crate::method::math::{Panels, Points, dot, generator, mean, rounded, vectorised};

/// The number of random directions along which the energy distance is estimated. This gives it to about 10%, where
/// the exact sum over all pairs of rows would take minutes.
const DIRECTIONS: usize = 64;
/// The discrepancy along one direction is an integral, which is approximated on a grid with this many steps.
const GRID_STEPS: usize = 1024;

/// A selected row whose label will be used in estimates.
#[derive(Clone, Copy)]
pub(crate) struct WeightedRow {
    /// The row's index in the [`Geometry`].
    pub(crate) row: u32,
    pub(crate) group: u32,
    /// The row's weight times the expected standard deviation of its label, or 0 if it was selected with certainty.
    pub(crate) weight: f64,
    /// The row's stratum, if the weights of each stratum were constrained to sum to its share of the population.
    pub(crate) stratum: Option<u32>,
}

/// A row's index within its region, and its excess.
type Excess = (u32, f64);

/// Computes the [`Balance`] of a sample.
///
/// `selected` has an entry for each selected row, which is `None` if the row's label will not be used. `masses` has
/// an entry for each row of the frame: its group, and its relative weight in the population.
pub(crate) fn measure(kernels: &Kernels, selected: &[Option<WeightedRow>], masses: &[(u32, f64)]) -> Balance {
    let (indices, weighed): (Vec<usize>, Vec<WeightedRow>) =
        selected.iter().enumerate().filter_map(|(at, row)| Some((at, (*row)?))).unzip();
    let divided = kernels.group_by_region(&weighed.iter().map(|own| own.row).collect::<Vec<_>>());
    let of_region = |(region, (members, local)): (&Region, (Vec<usize>, Vec<u32>))| {
        let own: Vec<WeightedRow> = members.iter().map(|&at| weighed[at]).collect();
        let imbalances = || -> BTreeMap<u32, Imbalance> {
            excesses(region, &own, &local, masses).map(|(group, excess)| (group, imbalance(region, &excess))).collect()
        };
        let (imbalances, features) = rayon::join(imbalances, || stored_features(region, &local, &own));
        (members, features, imbalances)
    };
    let regions = kernels.regions.par_iter().zip(divided).filter(|(_, (members, _))| !members.is_empty());
    let found: Vec<_> = regions.map(of_region).collect();

    let mut balance = Balance { blocks: vec![None; selected.len()], features: BTreeMap::new(), imbalances: Vec::new() };
    for (members, features, imbalances) in &found {
        let groups = Vec::from_iter(imbalances.keys());
        for &at in members {
            let block = groups.binary_search(&&weighed[at].group).ok();
            balance.blocks[indices[at]] = block.map(|block| (balance.imbalances.len() + block) as u32);
        }
        balance.imbalances.extend(imbalances.values().cloned());
        for (term, own) in features {
            // The number of heat features differs between regions, so shorter rows are padded with zeros.
            let width = found.iter().map(|region| region.1[term].dims()).max().unwrap_or(1);
            let all = balance.features.entry(*term).or_insert_with(|| Points::zeros(selected.len(), width));
            for (&at, row) in members.iter().zip(own.rows()) {
                all.values_mut()[indices[at] * width..][..row.len()].copy_from_slice(row);
            }
        }
    }
    balance
}

/// Lists each group that has both weight and mass in the region, with the excesses of its rows. `local` has the index
/// within the region of each of the `selected` rows.
fn excesses(
    region: &Region,
    selected: &[WeightedRow],
    local: &[u32],
    masses: &[(u32, f64)],
) -> impl Iterator<Item = (u32, Vec<Excess>)> {
    let mut groups = BTreeMap::<u32, [Vec<Excess>; 2]>::new();
    selected.iter().zip(local).for_each(|(own, &row)| groups.entry(own.group).or_default()[0].push((row, own.weight)));
    for (at, &row) in (0..).zip(&region.rows[..region.frame_rows]) {
        let (group, mass) = masses[row as usize];
        groups.entry(group).or_default()[1].push((at, mass));
    }
    groups.into_iter().filter_map(|(group, [selected, frame])| {
        let [weight, mass] = [&selected, &frame].map(|rows| rows.iter().map(|row| row.1).sum::<f64>());
        let mut excess: Vec<Excess> = frame.iter().map(|&(row, own)| (row, -own / mass)).collect();
        for (row, own) in selected {
            match frame.binary_search_by_key(&row, |other| other.0) {
                Ok(at) => excess[at].1 += own / weight,
                Err(_) => excess.push((row, own / weight)),
            }
        }
        (weight > 0.0 && mass > 0.0).then_some((group, excess))
    })
}

/// The features to store for a region's `selected` rows, whose indices within the region are `rows`.
fn stored_features(region: &Region, rows: &[u32], selected: &[WeightedRow]) -> BTreeMap<Term, Points> {
    let of_columns = |values: Vec<f32>| (!values.is_empty()).then(|| Points::new(rows.len(), values).transposed());
    let features = |&TermDefinition { term, form, .. }| {
        let features = match form {
            Form::Euclidean => region.points.take(rows),
            Form::Mismatch(ColumnSource::Strata) => {
                of_columns(selected.iter().map(|row| Some(row.stratum? as f32)).collect::<Option<_>>()?)?
            }
            Form::AbsoluteGaps(_) | Form::Mismatch(_) => {
                of_columns(region.columns.values(term, rows).flatten().collect())?
            }
            Form::InnerProduct(source) => half_precision(region.vectors(source)?.take(rows)),
            Form::HeatOverlap => half_precision(region.heat.balls(rows).factor()),
        };
        Some((term, features))
    };
    TERMS.iter().filter(|definition| definition.term.stored_as() == definition.term).filter_map(features).collect()
}

/// The imbalance of one group within a region, in each term that the region has features for.
fn imbalance(region: &Region, excess: &[Excess]) -> Imbalance {
    let (rows, amounts): (Vec<u32>, Vec<f64>) = excess.iter().copied().unzip();
    // The lower limit is for a sample that takes every row, where the noise and every term are only rounding error.
    let noise = dot(&amounts, &amounts).max(1e-20);
    let of_term = |&TermDefinition { term, form, .. }| {
        let columns = region.columns.values(term, &rows);
        let discrepancy = match form {
            Form::Euclidean => energy_distance(&region.points.views(&rows), &amounts),
            // The weights match each stratum's share exactly.
            Form::Mismatch(ColumnSource::Strata) => 0.0,
            Form::AbsoluteGaps(_) => {
                columns.map(|values| gap_discrepancy(&[&values], &amounts)).reduce(|a, b| a + b)?
            }
            Form::Mismatch(_) => columns.map(|values| mismatch_discrepancy(&values, &amounts)).reduce(|a, b| a + b)?,
            Form::InnerProduct(source) => product_discrepancy(region.vectors(source)?, excess),
            Form::HeatOverlap => region.heat.discrepancy(excess),
        };
        Some((term, discrepancy.max(0.0) / noise))
    };
    TERMS.par_iter().filter_map(of_term).collect()
}

/// Rounds features to 16-bit floats. Three significant digits are enough, and halve the size of a stored selection.
fn half_precision(mut features: Points) -> Points {
    features.values_mut().iter_mut().for_each(|x| *x = half::f16::from_f32(x.clamp(-6e4, 6e4)).to_f32());
    features
}

/// The squared discrepancy of an inner product: `‖Σ aᵢ xᵢ‖²`.
fn product_discrepancy(features: &Points, excess: &[Excess]) -> f64 {
    let sums = features.weighted_sum(excess.iter().copied());
    dot(&sums, &sums)
}

/// The squared discrepancy of a categorical column: `−Σ aᵢ aⱼ [xᵢ ≠ xⱼ]`. Categories are numbered from 0.
fn mismatch_discrepancy(values: &[f32], amounts: &[f64]) -> f64 {
    let mut sums = vec![0.0; values.iter().copied().fold(0.0, f32::max) as usize + 1];
    values.iter().zip(amounts).for_each(|(&value, amount)| sums[value as usize] += amount);
    dot(&sums, &sums)
}

/// The squared discrepancy of a numeric column: `−Σ aᵢ aⱼ |xᵢ − xⱼ|`. This equals twice the integral of the squared
/// difference between the sample's and the frame's cumulative distribution functions (the Cramér distance).
///
/// The values come in consecutive `pieces`.
fn gap_discrepancy(pieces: &[&[f32]], mut amounts: &[f64]) -> f64 {
    let mut sums = [0.0; GRID_STEPS + 1];
    let step = vectorised(
        #[inline(always)]
        || {
            let (mut low, mut high) = (f32::MAX, f32::MIN);
            for piece in pieces {
                let range = range_of(piece);
                (low, high) = (low.min(range.0), high.max(range.1));
            }
            let step = (high - low) / GRID_STEPS as f32;
            for values in pieces.iter().flat_map(|piece| piece.chunks(256)) {
                let (mut steps, per_step, own) = ([0; 256], step.recip(), amounts.split_off(..values.len()));
                for (step, value) in steps.iter_mut().zip(values) {
                    *step = (rounded((value - low) * per_step) as u32).min(GRID_STEPS as u32);
                }
                steps.iter().zip(own.unwrap_or_default()).for_each(|(&step, amount)| sums[step as usize] += amount);
            }
            step
        },
    );
    let (_, squares) = sums.iter().fold((0.0, 0.0), |(below, squares), sum| (below + sum, squares + below * below));
    2.0 * f64::from(step) * squares
}

/// The minimum and the maximum. The loop keeps sixteen of each, so that the compiler can vectorise it.
#[inline(always)]
fn range_of(values: &[f32]) -> (f32, f32) {
    let ((whole, rest), mut lows, mut highs) = (values.as_chunks::<16>(), [f32::MAX; 16], [f32::MIN; 16]);
    for chunk in whole {
        lows = std::array::from_fn(|at| if chunk[at] < lows[at] { chunk[at] } else { lows[at] });
        highs = std::array::from_fn(|at| if chunk[at] > highs[at] { chunk[at] } else { highs[at] });
    }
    let fold = |lanes: [f32; 16], pick: fn(f32, f32) -> f32| lanes.iter().chain(rest).copied().fold(lanes[0], pick);
    (fold(lows, f32::min), fold(highs, f32::max))
}

/// Estimates the energy distance, `−Σ aᵢ aⱼ ‖xᵢ − xⱼ‖`, by slicing. The distance between two points is proportional to
/// their mean gap along a random direction, so the result is a scaled mean of one-dimensional discrepancies.
fn energy_distance(points: &[&[f32]], amounts: &[f64]) -> f64 {
    let mut rng = generator(&[]);
    // The Box–Muller transform gives standard normal numbers.
    let mut normal = || (-2.0 * (1.0 - rng.f32()).ln()).sqrt() * (std::f32::consts::TAU * rng.f32()).cos();
    let directions = Points::new(points[0].len(), (0..DIRECTIONS * points[0].len()).map(|_| normal()).collect());
    let views = directions.views(&directions.all());
    // A block has the coordinates of its points along the first direction, then along the second, and so on.
    let project = |points: &[&[f32]]| {
        let mut block = vec![0.0; DIRECTIONS * points.len()];
        Panels::new(directions.dims(), points.iter().copied()).products(
            &views,
            #[inline(always)]
            |line, first, found| block[line * points.len() + first..][..found.len()].copy_from_slice(found),
        );
        Points::new(points.len(), block)
    };
    let blocks: Vec<Points> = points.par_chunks(SUM_CHUNK_ROWS).map(project).collect();
    let along = |line: u32| gap_discrepancy(&Vec::from_iter(blocks.iter().map(|block| block.row(line))), amounts);
    let discrepancies: Vec<f64> = (0..DIRECTIONS as u32).into_par_iter().map(along).collect();
    mean(discrepancies) / mean(directions.values().iter().map(|along| f64::from(along.abs())))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::method::failure::Cancel;
    use crate::method::kernel::Geometry;

    #[test]
    fn each_term_matches_its_dense_kernel_on_the_frame() {
        let (rows, geometry) = (240, Geometry::random(240, 240, 7, 3));
        // Rows of weight 0 get features too, so the stored kernels cover the whole frame.
        let weight = |row: usize| [0.02, 0.0, 0.0, 0.0, 0.0, 0.03, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0][row % 12];
        let selected = |row: usize| Some(WeightedRow { row: row as u32, group: 0, weight: weight(row), stratum: None });
        let kernels = Kernels::new(&geometry, 40, &Cancel::default()).unwrap();
        let balance = measure(&kernels, &Vec::from_iter((0..rows).map(selected)), &vec![(0, 1.0); rows]);

        let excess = faer::Col::from_fn(rows, |row| weight(row) - 1.0 / rows as f64);
        assert_eq!(balance.terms().len(), 8);
        for term in balance.terms() {
            let dense = excess.transpose() * balance.kernel(term, &geometry.points.all()) * &excess;
            let ratio = balance.imbalances[0][&term] * excess.squared_norm_l2() / dense;
            assert!((ratio - 1.0).abs() < if term == Term::Distance { 0.15 } else { 0.02 }, "{term:?}: {ratio}");
        }
    }
}
