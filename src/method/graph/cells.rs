//! k-means cells, for the neighbour search and for the coarse graph that heat is computed on.

use rayon::prelude::*;

use super::neighbours::closest;
use crate::method::math::{Panels, Points};

/// Centres are fitted on this many rows for each cell. Cells only guide later steps, so rough ones will do.
const ROWS_FOR_A_CELL: usize = 24;

pub(crate) struct Cells {
    pub(crate) centres: Points,
    /// Each row's cell. No cell is empty.
    pub(crate) of_row: Vec<u32>,
}

impl Cells {
    /// At most `count` cells, from a few rounds of Lloyd's method on evenly spaced rows.
    pub(crate) fn new(points: &Points, count: usize, rounds: usize) -> Self {
        let spaced = |count: usize| -> Vec<u32> {
            let count = count.min(points.len());
            (0..count).map(|at| (at * points.len() / count) as u32).collect()
        };
        let sample = points.take(&spaced(ROWS_FOR_A_CELL * count));
        let mut centres = points.take(&spaced(count));
        for _ in 0..rounds {
            centres = means(&sample, &assign(&sample, &centres), &centres);
        }
        let mut of_row = assign(points, &centres);
        let mut used = vec![false; centres.len()];
        of_row.iter().for_each(|&cell| used[cell as usize] = true);
        let kept: Vec<u32> = (0..centres.len() as u32).filter(|&cell| used[cell as usize]).collect();
        let mut renumbered = vec![0; used.len()];
        kept.iter().zip(0..).for_each(|(&cell, number)| renumbered[cell as usize] = number);
        of_row.iter_mut().for_each(|cell| *cell = renumbered[*cell as usize]);
        Self { centres: centres.take(&kept), of_row }
    }

    pub(crate) fn members(&self) -> Vec<Vec<u32>> {
        let mut members = vec![Vec::new(); self.centres.len()];
        self.of_row.iter().zip(0..).for_each(|(&cell, row)| members[cell as usize].push(row));
        members
    }
}

fn assign(points: &Points, centres: &Points) -> Vec<u32> {
    let panels = Panels::new(points.dims(), centres.rows());
    let pieces = points.values().par_chunks(256 * points.dims());
    pieces
        .flat_map_iter(|piece| closest(&piece.chunks_exact(points.dims()).collect::<Vec<_>>(), &panels, 1))
        .map(|near| near.row)
        .collect()
}

fn means(points: &Points, cells: &[u32], before: &Points) -> Points {
    let dims = points.dims();
    let (mut sums, mut sizes) = (vec![0.0; before.values().len()], vec![0.0; before.len()]);
    for (row, &cell) in points.rows().zip(cells) {
        sizes[cell as usize] += 1.0;
        sums[cell as usize * dims..].iter_mut().zip(row).for_each(|(sum, &x)| *sum += f64::from(x));
    }
    let value =
        |at: usize| if sizes[at / dims] > 0.0 { (sums[at] / sizes[at / dims]) as f32 } else { before.values()[at] };
    Points::new(dims, (0..sums.len()).map(value).collect())
}
