//! Heat balls on a coarse graph.
//!
//! Rows are grouped into cells, and edges summed between cells. With S the cell sizes and
//! `L = S^-½ (D − A) S^-½` on that graph, the ball of a cell is its row of `S^-½ (I + τL)⁻¹`: a mixture
//! of the paper's `P^ℓ δ` over all step counts. A row's ball is the mean ball of the cells that a step
//! from it lands in, so rows of one cell differ, and a row on a border belongs to both sides.
//! The cost is one dense eigendecomposition, cubic in the cells.

use faer::Mat;
use rayon::prelude::*;

use super::sweep::{FUNCTIONS, smooth};
use super::{SUMMED_AT_ONCE, gain};
use crate::method::graph::Adjacency;
use crate::method::graph::cells::Cells;
use crate::method::math::dense::{eigen, gram};
use crate::method::math::{Points, mean, vectorised};

/// Heat flows until one mode is left for this many labels, so that the labels can measure every mode that is.
const LABELS_FOR_A_MODE: f64 = 4.0;
/// More than the constant mode must be left, or all balls would be alike.
const FEWEST_MODES: f64 = 1.5;

/// Heat is computed on a graph of this many cells: one for each label of a region, at a cubic cost.
const CELLS: usize = 1024;
/// The steps that points take along the graph before they are grouped: enough to draw a cluster together.
const SMOOTHING_STEPS: usize = 3;

/// A selection stores this many numbers for each row's ball. With half as many, intervals from 512 labels of
/// many classes were plainly wider.
const STORED_RANK: usize = 256;
/// Or fewer, once no ball has more than this left of its overlap with itself.
const NEGLIGIBLE_OVERLAP: f32 = 1e-3;

/// Cells that follow the graph. Cells of the points as they lie would straddle the borders between
/// clusters, and heat would leak across inside them.
pub(super) fn cells(points: &Points, graph: &Adjacency) -> Cells {
    Cells::new(&smoothed(points, graph), CELLS, 1)
}

/// For each row, the mean place that a short lazy walk from it ends at, in the leading coordinates.
fn smoothed(points: &Points, graph: &Adjacency) -> Points {
    let dims = points.dims().min(FUNCTIONS);
    let mut places = vec![[0.0; FUNCTIONS]; points.len()];
    places
        .par_iter_mut()
        .enumerate()
        .for_each(|(row, out)| out[..dims].copy_from_slice(&points.row(row as u32)[..dims]));
    let mut values = smooth(graph, &mut places, SMOOTHING_STEPS, 1.0).into_flattened();
    values.truncate(places.len() * dims);
    values.par_chunks_mut(dims).zip(&places).for_each(|(out, place)| out.copy_from_slice(&place[..dims]));
    Points::new(dims, values)
}

/// The coarse graph's eigenpairs, slowest first.
pub(super) struct Coarse {
    pub(super) cell: Vec<u32>,
    rates: Vec<f64>,
    /// `S^-½` times the eigenvectors of `L`.
    pub(super) shapes: Mat<f32>,
}

impl Coarse {
    pub(super) fn new(cells: &Cells, graph: &Adjacency) -> Self {
        let (count, cell) = (cells.centres.len(), cells.of_row.clone());
        let (mut flows, mut sizes) = (Mat::<f64>::zeros(count, count), vec![0.0f64; count]);
        for (row, &own) in cell.iter().enumerate() {
            let (own, flows) = (own as usize, flows.col_as_slice_mut(own as usize));
            sizes[own] += 1.0;
            for (other, weight) in
                graph.edges(row as u32).map(|(other, weight)| (cell[other as usize] as usize, f64::from(weight)))
            {
                if other != own {
                    flows[other] -= weight;
                    flows[own] += weight;
                }
            }
        }
        let roots: Vec<f64> = sizes.iter().map(|size| size.sqrt()).collect();
        let (rates, vectors) =
            eigen(Mat::from_fn(count, count, |i, j| (flows[(i, j)] / (roots[i] * roots[j])) as f32).as_ref());
        // The floor keeps τ finite when components outnumber the modes that should survive.
        let floor = f64::from(rates[count - 1]).max(1e-30) * 1e-6;
        let rates = rates.iter().map(|&rate| f64::from(rate).max(floor)).collect();
        Self { cell, rates, shapes: Mat::from_fn(count, count, |i, j| vectors[(i, j)] / roots[i] as f32) }
    }

    /// The time τ at which as many modes survive as `budget` rows can measure, by bisection on its logarithm.
    pub(super) fn time(&self, budget: f64) -> f64 {
        let wanted = (budget / LABELS_FOR_A_MODE).max(FEWEST_MODES);
        let (mut short, mut long) = (-20.0f64, 90.0f64);
        for _ in 0..40 {
            let middle = (short + long) / 2.0;
            let survivors: f64 = self.rates.iter().map(|rate| (-middle.exp() * rate).exp()).sum();
            *if survivors > wanted { &mut short } else { &mut long } = middle;
        }
        short.exp()
    }
}

pub(super) struct Heat {
    cell: Vec<u32>,
    /// The dot products of the cells' balls, each less the mean ball of the frame rows.
    overlaps: Points,
}

impl Heat {
    /// Balls whose mean overlap with themselves is `weight`, and that overlap for each row, over `weight`.
    pub(super) fn new(
        coarse: &Coarse,
        graph: &Adjacency,
        frame_rows: usize,
        time: f64,
        weight: f64,
    ) -> (Self, Vec<f32>) {
        let (cell, rates, mut balls) = (coarse.cell.clone(), &coarse.rates, coarse.shapes.clone());
        let of_piece = |first: usize| {
            let mut mass = vec![0.0; rates.len()];
            for row in first..frame_rows.min(first + SUMMED_AT_ONCE) {
                landings(&cell, graph, row as u32).for_each(|(cell, share)| mass[cell] += share);
            }
            mass
        };
        let pieces: Vec<Vec<f32>> = (0..frame_rows).into_par_iter().step_by(SUMMED_AT_ONCE).map(of_piece).collect();
        let mass = |cell: usize| pieces.iter().map(|mass| f64::from(mass[cell])).sum::<f64>() / frame_rows as f64;
        let mass: Vec<f64> = (0..rates.len()).map(mass).collect();

        let mut norms = vec![0.0f32; rates.len()];
        for (mode, rate) in rates.iter().enumerate() {
            let decay = (1.0 + time * rate) as f32;
            for (x, norm) in balls.col_as_slice_mut(mode).iter_mut().zip(&mut norms) {
                *x /= decay;
                *norm += *x * *x;
            }
        }
        // Balls are scaled to one length, or those trapped in small components would outweigh all others.
        norms.iter_mut().for_each(|norm| *norm = norm.sqrt().max(f32::MIN_POSITIVE));
        for mode in 0..rates.len() {
            let shape = balls.col_as_slice_mut(mode);
            shape.iter_mut().zip(&norms).for_each(|(x, norm)| *x /= norm);
            let mean: f64 = shape.iter().zip(&mass).map(|(&x, mass)| f64::from(x) * mass).sum();
            shape.iter_mut().for_each(|x| *x -= mean as f32);
        }
        let overlaps = gram(balls.as_ref());
        let own_overlap = |shares: &mut Vec<Share>, row: u32| {
            gather(&cell, graph, row, shares);
            let with = |&(a, p): &Share| p * shares.iter().map(|&(b, q)| q * overlaps[(b, a)]).sum::<f32>();
            shares.iter().map(with).sum()
        };
        let mut sizes: Vec<f32> = (0..cell.len() as u32).into_par_iter().map_init(Vec::new, own_overlap).collect();
        let usual = mean(sizes[..frame_rows].iter().map(|&size| f64::from(size)));
        let (unit, gain) = (gain(1.0, usual), gain(weight, usual));
        sizes.iter_mut().for_each(|size| *size *= unit);
        (Self { cell, overlaps: Points::of_entries(rates.len(), rates.len(), |i, j| gain * overlaps[(j, i)]) }, sizes)
    }

    /// For each of `rows`, its mean overlap with the first rows, at `masses` whose mean is 1.
    pub(super) fn mean_overlaps(&self, graph: &Adjacency, masses: &[f32], rows: &[u32]) -> Vec<f64> {
        let sums = self.by_cell(graph, (0..).zip(masses.iter().map(|&mass| f64::from(mass) / masses.len() as f64)));
        let of_cell: Vec<f64> = (0..sums.len()).map(|cell| self.overlap_with(cell, &sums)).collect();
        let of_row =
            |&row: &u32| landings(&self.cell, graph, row).map(|(cell, share)| f64::from(share) * of_cell[cell]).sum();
        rows.iter().map(of_row).collect()
    }

    /// The overlap with itself of a sum of rows' balls, each times an amount.
    pub(super) fn squared_sum(&self, graph: &Adjacency, amounts: &[(u32, f64)]) -> f64 {
        let sums = self.by_cell(graph, amounts.iter().copied());
        (0..sums.len()).filter(|&cell| sums[cell] != 0.0).map(|cell| sums[cell] * self.overlap_with(cell, &sums)).sum()
    }

    /// A sum of rows' balls, each times an amount, as an amount of each cell's ball.
    fn by_cell(&self, graph: &Adjacency, amounts: impl Iterator<Item = (u32, f64)>) -> Vec<f64> {
        let mut sums = vec![0.0; self.overlaps.len()];
        for (row, amount) in amounts {
            landings(&self.cell, graph, row).for_each(|(cell, share)| sums[cell] += amount * f64::from(share));
        }
        sums
    }

    /// The overlap of a cell's ball with such a sum.
    fn overlap_with(&self, cell: usize, sums: &[f64]) -> f64 {
        self.overlaps.row(cell as u32).iter().zip(sums).map(|(&overlap, sum)| f64::from(overlap) * sum).sum()
    }

    pub(super) fn of(&self, graph: &Adjacency, rows: &[u32]) -> Balls {
        let of_row = |&row: &u32| {
            let mut shares = Vec::new();
            gather(&self.cell, graph, row, &mut shares);
            shares
        };
        let (shares, cells): (Vec<Vec<Share>>, _) = (rows.iter().map(of_row).collect(), self.overlaps.len());
        let mut with_cells = Points::new(cells, vec![0.0; cells * rows.len()]);
        let strips = with_cells.values_mut().par_chunks_mut(16 * cells).zip(shares.par_chunks(16));
        strips.for_each(|(out, shares)| mix(&self.overlaps, shares, out));
        Balls { shares, with_cells: with_cells.transposed() }
    }
}

/// A cell, and the chance of landing in it.
type Share = (usize, f32);

/// The balls of some rows.
pub(super) struct Balls {
    shares: Vec<Vec<Share>>,
    /// The overlap of each cell's ball with each of the rows'.
    with_cells: Points,
}

impl Balls {
    /// Fills `out` with the overlaps of the rows from `first` on with all the rows.
    pub(super) fn overlaps(&self, first: usize, out: &mut [f32]) {
        mix(&self.with_cells, &self.shares[first..], out);
    }

    /// For each row: what the factor leaves of its overlap with itself, and then its row of a pivoted Cholesky
    /// factor of the overlaps.
    pub(super) fn factor(&self) -> Points {
        let rows = self.shares.len();
        let own = |(row, shares): (usize, &Vec<Share>)| {
            shares.iter().map(|&(cell, share)| share * self.with_cells.at(cell, row)).sum()
        };
        let (mut left, mut columns): (Vec<f32>, Vec<f32>) = (self.shares.iter().enumerate().map(own).collect(), vec![]);
        for _ in 0..STORED_RANK {
            let largest = (0..rows).max_by(|&a, &b| left[a].total_cmp(&left[b]));
            let Some(pivot) = largest.filter(|&row| left[row] > NEGLIGIBLE_OVERLAP) else { break };
            let (mut column, root) = (vec![0.0; rows], left[pivot].sqrt());
            self.overlaps(pivot, &mut column);
            for earlier in columns.chunks_exact(rows) {
                let share = earlier[pivot];
                column.iter_mut().zip(earlier).for_each(|(x, earlier)| *x -= share * earlier);
            }
            column.iter_mut().for_each(|x| *x /= root);
            left.iter_mut().zip(&column).for_each(|(left, x)| *left = (*left - x * x).max(0.0));
            columns.extend(column);
        }
        Points::new(rows, [left, columns].concat()).transposed()
    }
}

/// Sets each row of `out` to a mixture of the rows of a matrix that has one for each cell.
fn mix(of_cells: &Points, shares: &[Vec<Share>], out: &mut [f32]) {
    vectorised(
        #[inline(always)]
        || {
            for (out, shares) in out.chunks_exact_mut(of_cells.dims()).zip(shares) {
                // Writing before reading maps each fresh page once, not twice.
                out.fill(std::hint::black_box(0.0));
                for &(cell, share) in shares {
                    out.iter_mut().zip(of_cells.row(cell as u32)).for_each(|(sum, x)| *sum += share * x);
                }
            }
        },
    );
}

/// [`landings`], with each cell once.
fn gather(cell: &[u32], graph: &Adjacency, row: u32, shares: &mut Vec<Share>) {
    shares.clear();
    for (cell, share) in landings(cell, graph, row) {
        match shares.iter_mut().find(|known| known.0 == cell) {
            Some(known) => known.1 += share,
            None => shares.push((cell, share)),
        }
    }
}

/// The cells that a lazy step from `row` lands in, with chances that sum to 1.
#[inline(always)]
fn landings<'a>(cell: &'a [u32], graph: &'a Adjacency, row: u32) -> impl Iterator<Item = Share> + 'a {
    let unit = 1.0 / graph.edges(row).fold(1.0, |total, edge| total + edge.1);
    graph.edges(row).chain([(row, 1.0)]).map(move |(to, weight)| (cell[to as usize] as usize, weight * unit))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::method::failure::Cancel;

    #[test]
    fn smoothing_matches_a_power_of_the_dense_lazy_walk() {
        let points = Points::random(300, 5, 2);
        let (graph, mut walk) =
            (Adjacency::of_points(&points, 4, &Cancel::default()).unwrap(), Mat::<f32>::identity(300, 300));
        for (row, degree) in graph.degrees().into_iter().enumerate() {
            graph.edges(row as u32).for_each(|(other, weight)| walk[(row, other as usize)] = weight);
            walk.row_mut(row).iter_mut().for_each(|chance| *chance /= 1.0 + degree as f32);
        }
        let expected =
            (0..SMOOTHING_STEPS).fold(Mat::from_fn(300, 5, |i, j| points.at(i, j)), |before, _| &walk * before);
        let found = smoothed(&points, &graph);
        assert!((expected - Mat::from_fn(300, 5, |i, j| found.at(i, j))).norm_max() < 1e-5);
    }
}
