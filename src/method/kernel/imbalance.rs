//! Measures a [`Balance`]. In: the weighted rows and the frame. Out: their features, and each term's discrepancy.
//! The cost is one pass over the frame for each of [`SLICES`] directions.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::balance::{Balance, Imbalance, Term};
use super::{Geometry, Kernels, Region};
use crate::method::math::{Panels, Points, dot, generator, mean};
use crate::method::prediction::Prediction;

/// A distance is, up to a factor, the mean gap along a random direction. This many give the discrepancy to about a
/// tenth, where summing over all pairs of the frame's rows would take minutes.
const SLICES: usize = 64;
/// A discrepancy along one direction is an integral, which is summed over this many steps.
const STEPS: usize = 1024;

/// A unit whose label will count.
#[derive(Clone, Copy)]
pub(crate) struct Weighed {
    pub(crate) row: u32,
    pub(crate) group: u32,
    /// Its weight times its label's expected deviation, or 0 if it was taken for certain.
    pub(crate) weight: f64,
    /// There if the strata were held to their shares.
    pub(crate) stratum: Option<u32>,
}

/// A row of a region, and how far its share of the weight exceeds its share of the frame.
type Excess = (u32, f64);

/// `masses` has the group and the mass of each of the frame's rows.
pub(crate) fn measure(
    kernels: &Kernels,
    geometry: &Geometry,
    units: &[Option<Weighed>],
    masses: &[(u32, f64)],
) -> Balance {
    let (places, weighed): (Vec<usize>, Vec<Weighed>) =
        units.iter().enumerate().filter_map(|(at, unit)| Some((at, (*unit)?))).unzip();
    let scores = geometry.prediction.as_ref().map(Prediction::for_kernel);
    let divided = kernels.divide(&weighed.iter().map(|unit| unit.row).collect::<Vec<_>>());
    let of_region = |(region, (members, local)): (&Region, &(Vec<usize>, Vec<u32>))| {
        let own: Vec<Weighed> = members.iter().map(|&at| weighed[at]).collect();
        let terms = Terms { region, geometry, scores: scores.as_deref() };
        let imbalance = |(group, excess): (u32, Vec<Excess>)| (group, terms.imbalance(&excess));
        let imbalances: BTreeMap<u32, Imbalance> = excesses(region, &own, local, masses).map(imbalance).collect();
        (members.clone(), terms.features(local, &own), imbalances)
    };
    let regions = kernels.regions.par_iter().zip(&divided).filter(|(_, (members, _))| !members.is_empty());

    let mut balance = Balance { blocks: vec![None; units.len()], features: BTreeMap::new(), imbalances: Vec::new() };
    let found: Vec<_> = regions.map(of_region).collect();
    for (members, features, imbalances) in &found {
        let groups = Vec::from_iter(imbalances.keys());
        for &at in members {
            let block = groups.binary_search(&&weighed[at].group).ok();
            balance.blocks[places[at]] = block.map(|block| (balance.imbalances.len() + block) as u32);
        }
        balance.imbalances.extend(imbalances.values().cloned());
        for (term, own) in features {
            let width = found.iter().map(|region| region.1[term].dims()).max().unwrap_or(1);
            let all =
                balance.features.entry(*term).or_insert_with(|| Points::new(width, vec![0.0; width * units.len()]));
            for (&at, row) in members.iter().zip(own.rows()) {
                all.values_mut()[places[at] * width..][..row.len()].copy_from_slice(row);
            }
        }
    }
    balance
}

/// For each group that has both weight and mass in the region, the excess of each of its rows.
fn excesses(
    region: &Region,
    units: &[Weighed],
    local: &[u32],
    masses: &[(u32, f64)],
) -> impl Iterator<Item = (u32, Vec<Excess>)> {
    let mut groups = BTreeMap::<u32, [Vec<Excess>; 2]>::new();
    units.iter().zip(local).for_each(|(unit, &row)| groups.entry(unit.group).or_default()[0].push((row, unit.weight)));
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

/// Where one region's features come from.
struct Terms<'a> {
    region: &'a Region,
    geometry: &'a Geometry,
    scores: Option<&'a [f64]>,
}

impl Terms<'_> {
    /// The terms that take one column at a time, each with these rows' value in each column.
    fn columns(&self, rows: &[u32]) -> Vec<(Term, Vec<f32>)> {
        let in_pool = || rows.iter().map(|&row| self.region.rows[row as usize] as usize);
        let mut columns = Vec::new();
        if let Some(table) = &self.geometry.table {
            columns.par_extend(table.categories.par_iter().enumerate().map(|(at, &category)| {
                let term = if category { Term::Categories } else { Term::Numbers };
                (term, in_pool().map(|row| table.cells.at(row, at)).collect())
            }));
        }
        columns.extend(self.scores.map(|all| (Term::Prediction, in_pool().map(|row| all[row] as f32).collect())));
        columns
    }

    fn features(&self, rows: &[u32], units: &[Weighed]) -> BTreeMap<Term, Points> {
        let region = self.region;
        let mut features = BTreeMap::from([
            (Term::Distance, region.points.take(rows)),
            (Term::Heat, shortened(region.heat.of(&region.graph, rows).factor())),
            (Term::Modes, shortened(of_rows(&region.modes, rows))),
            (Term::Typical, shortened(of_rows(&region.typical, rows))),
        ]);
        let strata = units.iter().map(|unit| unit.stratum.map(|stratum| stratum as f32)).collect::<Option<_>>();
        let mut columns = BTreeMap::<Term, Vec<f32>>::new();
        for (term, values) in self.columns(rows).into_iter().chain(strata.map(|strata| (Term::Stratum, strata))) {
            columns.entry(term).or_default().extend(values);
        }
        features.extend(columns.into_iter().map(|(term, values)| (term, Points::new(rows.len(), values).transposed())));
        features
    }

    fn imbalance(&self, excess: &[Excess]) -> Imbalance {
        let (region, (rows, amounts)): (_, (Vec<u32>, Vec<f64>)) = (self.region, excess.iter().copied().unzip());
        let points = region.points.views(&rows);
        let mut found = Imbalance::from([
            (Term::Distance, energy_distance(&points, &amounts)),
            (Term::Linear, squared_sum(points.iter().copied(), &amounts)),
            (Term::Heat, region.heat.squared_sum(&region.graph, excess)),
            (Term::Modes, squared_sum(rows.iter().map(|&row| &region.modes[row as usize][..]), &amounts)),
            (Term::Typical, squared_sum(rows.iter().map(|&row| &region.typical[row as usize][..]), &amounts)),
            (Term::Stratum, 0.0),
        ]);
        for (term, values) in self.columns(&rows) {
            let discrepancy = if term == Term::Categories { among_categories } else { along_a_line };
            *found.entry(term).or_default() += discrepancy(&values, &amounts);
        }
        // A census leaves only rounding error, in the noise as in every term.
        let noise = dot(&amounts, &amounts).max(1e-20);
        found.into_iter().map(|(term, discrepancy)| (term, discrepancy.max(0.0) / noise)).collect()
    }
}

fn of_rows<const WIDTH: usize>(all: &[[f32; WIDTH]], rows: &[u32]) -> Points {
    Points::new(WIDTH, rows.iter().flat_map(|&row| all[row as usize]).collect())
}

/// Three digits are plenty, and halve the size of a stored selection.
fn shortened(mut features: Points) -> Points {
    features.values_mut().iter_mut().for_each(|x| *x = half::f16::from_f32(x.clamp(-6e4, 6e4)).to_f32());
    features
}

/// `‖Σ aᵢ xᵢ‖²`.
fn squared_sum<'a>(rows: impl Iterator<Item = &'a [f32]>, amounts: &[f64]) -> f64 {
    let mut sums = Vec::new();
    for (row, amount) in rows.zip(amounts) {
        sums.resize(row.len(), 0.0);
        sums.iter_mut().zip(row).for_each(|(sum, &x)| *sum += amount * f64::from(x));
    }
    dot(&sums, &sums)
}

/// `−Σ aᵢ aⱼ [xᵢ ≠ xⱼ]`, for amounts that sum to 0 and categories that are numbered from 0.
fn among_categories(values: &[f32], amounts: &[f64]) -> f64 {
    let mut sums = vec![0.0; values.iter().copied().fold(0.0, f32::max) as usize + 1];
    values.iter().zip(amounts).for_each(|(&value, amount)| sums[value as usize] += amount);
    dot(&sums, &sums)
}

/// `−Σ aᵢ aⱼ |xᵢ − xⱼ|`, for amounts that sum to 0: twice the integral of their squared running sum.
fn along_a_line(values: &[f32], amounts: &[f64]) -> f64 {
    let (low, high) = range_of(values);
    let (step, mut sums) = ((high - low) / STEPS as f32, [0.0; STEPS + 1]);
    let steps_in_a_unit = step.recip();
    for (value, amount) in values.iter().zip(amounts) {
        sums[(((value - low) * steps_in_a_unit + 0.5) as u32 as usize).min(STEPS)] += amount;
    }
    let (_, squares) = sums.iter().fold((0.0, 0.0), |(below, squares), sum| (below + sum, squares + below * below));
    2.0 * f64::from(step) * squares
}

/// The lowest and the highest value, found in sixteen lanes, which vectorises.
fn range_of(values: &[f32]) -> (f32, f32) {
    let ((whole, rest), mut lows, mut highs) = (values.as_chunks::<16>(), [f32::MAX; 16], [f32::MIN; 16]);
    for chunk in whole {
        lows = std::array::from_fn(|at| if chunk[at] < lows[at] { chunk[at] } else { lows[at] });
        highs = std::array::from_fn(|at| if chunk[at] > highs[at] { chunk[at] } else { highs[at] });
    }
    let fold = |lanes: [f32; 16], pick: fn(f32, f32) -> f32| lanes.iter().chain(rest).copied().fold(lanes[0], pick);
    (fold(lows, f32::min), fold(highs, f32::max))
}

/// `−Σ aᵢ aⱼ ‖xᵢ − xⱼ‖`, for amounts that sum to 0.
fn energy_distance(points: &[&[f32]], amounts: &[f64]) -> f64 {
    let mut rng = generator(&[]);
    let mut normal = || (-2.0 * (1.0 - rng.f32()).ln()).sqrt() * (std::f32::consts::TAU * rng.f32()).cos();
    let directions = Points::new(points[0].len(), (0..SLICES * points[0].len()).map(|_| normal()).collect());
    let panels = Panels::new(directions.dims(), points.iter().copied());
    let along = |directions: &[&[f32]]| {
        let mut lines = vec![Vec::with_capacity(points.len()); directions.len()];
        panels.products(directions, |line, _, found| lines[line].extend_from_slice(found));
        lines.into_iter().map(|line| along_a_line(&line, amounts))
    };
    let discrepancies: Vec<f64> = directions.views(&directions.all()).par_chunks(4).flat_map_iter(along).collect();
    mean(discrepancies) / mean(directions.values().iter().map(|along| f64::from(along.abs())))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::method::failure::Cancel;
    use crate::method::graph::Adjacency;
    use crate::method::kernel::Table;

    #[test]
    fn each_term_matches_its_dense_kernel_on_the_frame() {
        let (rows, points) = (240, Points::random(240, 7, 3));
        let cells = Points::of_entries(rows, 2, |row, column| [points.at(row, 0), (row % 7) as f32][column]);
        let geometry = Geometry {
            graph: Adjacency::of_points(&points, 10, &Cancel::default()).unwrap(),
            finer: None,
            table: Some(Table { cells, categories: vec![false, true] }),
            frame_rows: rows,
            prediction: Some(Prediction::new((0..rows).map(|row| f64::from(points.at(row, 1))).collect(), 0.5)),
            points,
        };
        // Rows at weight 0 get features too, which gives the kernels on the whole frame.
        let weight = |row: usize| [0.02, 0.0, 0.0, 0.0, 0.0, 0.03, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0][row % 12];
        let unit = |row: usize| Some(Weighed { row: row as u32, group: 0, weight: weight(row), stratum: None });
        let kernels = Kernels::new(&geometry, 40, &Cancel::default()).unwrap();
        let balance = measure(&kernels, &geometry, &Vec::from_iter((0..rows).map(unit)), &vec![(0, 1.0); rows]);

        let excess = faer::Col::from_fn(rows, |row| weight(row) - 1.0 / rows as f64);
        assert_eq!(balance.terms().len(), 8);
        for term in balance.terms() {
            let dense = excess.transpose() * balance.kernel(term, &geometry.points.all()) * &excess;
            let ratio = balance.imbalances[0][&term] * excess.squared_norm_l2() / dense;
            assert!((ratio - 1.0).abs() < if term == Term::Distance { 0.15 } else { 0.02 }, "{term:?}: {ratio}");
        }
    }
}
