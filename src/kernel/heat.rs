//! Heat balls on a coarse graph.
//!
//! Rows are grouped into cells, and edges summed between cells. With S the cell sizes and
//! `L = S^-½ (D − A) S^-½` on that graph, the ball of a cell is its row of `S^-½ (I + τL)⁻¹`: a mixture
//! of the paper's `P^ℓ δ` over all step counts. A row's ball is the mean ball of the cells that a step
//! from it lands in, so rows of one cell differ, and a row on a border belongs to both sides.
//! The cost is one dense eigendecomposition, cubic in the cells.

use faer::Mat;
use rayon::prelude::*;

use super::knob;
use crate::graph::Adjacency;
use crate::graph::cells::Cells;
use crate::math::dense::eigen;
use crate::math::{Points, vectorised};

/// The coarse graph's eigenpairs, slowest first.
pub(super) struct Coarse {
    pub(super) cell: Vec<u32>,
    rates: Vec<f64>,
    /// `S^-½` times the eigenvectors of `L`.
    pub(super) shapes: Mat<f32>,
}

impl Coarse {
    pub(super) fn new(points: &Points, graph: &Adjacency, budget: f64) -> Self {
        let wanted = (knob("CELLS_PER", 4.0) * budget).clamp(knob("CELLS_MIN", 512.0), knob("CELLS_MAX", 1024.0));
        let cells = Cells::new(points, wanted as usize, knob("LLOYD", 2.0) as usize);
        let (count, cell) = (cells.centres.len(), cells.of_row);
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

    /// The time τ at which a quarter as many modes survive as there are rows to choose.
    pub(super) fn time(&self, budget: f64) -> f64 {
        let wanted = (budget * knob("SURVIVE", 0.25)).max(1.5);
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
    /// One column for each cell, in the basis of eigenvectors, less the mean over the fair rows.
    balls: Mat<f32>,
}

impl Heat {
    pub(super) fn new(coarse: Coarse, graph: &Adjacency, fair: usize, time: f64) -> Self {
        let Coarse { cell, rates, shapes } = coarse;
        let modes = rates.len().min(knob("RANK", 1024.0) as usize);
        let mut heat = Self {
            cell,
            balls: Mat::from_fn(modes, rates.len(), |mode, cell| {
                shapes[(cell, mode)] / (1.0 + time * rates[mode]).powf(knob("POWER", 1.0)) as f32
            }),
        };
        let mut mass = vec![0.0; rates.len()];
        for row in 0..fair as u32 {
            heat.landings(graph, row, |cell, share| mass[cell] += f64::from(share) / fair as f64);
        }
        let mut mean = vec![0.0; modes];
        for (cell, mass) in mass.iter().enumerate() {
            mean.iter_mut().zip(heat.balls.col_as_slice(cell)).for_each(|(mean, &x)| *mean += mass * f64::from(x));
        }
        for cell in 0..mass.len() {
            heat.balls.col_as_slice_mut(cell).iter_mut().zip(&mean).for_each(|(x, &mean)| *x -= mean as f32);
        }
        heat
    }

    /// The balls of these rows as columns, so that a dot product is an overlap.
    pub(super) fn balls(&self, graph: &Adjacency, rows: &[u32]) -> Vec<f32> {
        let mut balls = vec![0.0; rows.len() * self.width()];
        balls.par_chunks_mut(self.width()).zip(rows).for_each(|(ball, &row)| {
            let mut shares: Vec<(usize, f32)> = Vec::new();
            self.landings(graph, row, |cell, share| shares.push((cell, share)));
            shares.sort_by_key(|share| share.0);
            vectorised(
                #[inline(always)]
                || {
                    for same in shares.chunk_by(|a, b| a.0 == b.0) {
                        let share: f32 = same.iter().map(|share| share.1).sum();
                        ball.iter_mut().zip(self.balls.col_as_slice(same[0].0)).for_each(|(sum, x)| *sum += share * x);
                    }
                },
            );
        });
        balls
    }

    pub(super) fn width(&self) -> usize {
        self.balls.nrows()
    }

    /// The cells that a lazy step from `row` lands in, with chances that sum to 1.
    fn landings(&self, graph: &Adjacency, row: u32, mut visit: impl FnMut(usize, f32)) {
        static HOPS: std::sync::LazyLock<f64> = std::sync::LazyLock::new(|| knob("HOPS", 1.0));
        let step = |row: u32, visit: &mut dyn FnMut(u32, f32)| {
            let total = 1.0 + graph.edges(row).map(|edge| edge.1).sum::<f32>();
            visit(row, total.recip());
            graph.edges(row).for_each(|(other, weight)| visit(other, weight / total));
        };
        match *HOPS as usize {
            0 => visit(self.cell[row as usize] as usize, 1.0),
            1 => step(row, &mut |to, share| visit(self.cell[to as usize] as usize, share)),
            _ => step(row, &mut |via, first| {
                step(via, &mut |to, share| visit(self.cell[to as usize] as usize, share * first))
            }),
        }
    }
}
