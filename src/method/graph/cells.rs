//! k-means cells, for the neighbour search and for the coarse graph that heat is computed on.

use rayon::prelude::*;

use super::neighbours::closest;
use crate::method::math::{Panels, Points};

/// Centres are fitted on this many rows for each cell. Cells only guide later steps, so rough ones will do.
const ROWS_FOR_A_CELL: usize = 24;
/// With these, a row meets a quarter of a thousand centres, and most rows still find their nearest.
const CELLS_FOR_A_PILOT: usize = 11;
const AROUND_A_PILOT: usize = 160;
/// Runs are made longer than asked if there would be more than this, so that ordering costs less than it saves.
const MOST_RUNS: usize = 512;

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
        members(&self.of_row, self.centres.len())
    }
}

/// `rows` in runs of about `length` that lie near each other.
pub(crate) fn in_runs(points: &Points, rows: &[u32], length: usize) -> Vec<u32> {
    if rows.len() <= length {
        return rows.to_vec();
    }
    let centres: Vec<u32> = rows.iter().copied().step_by(length.max(rows.len() / MOST_RUNS)).collect();
    let cells = nearest_of(points, rows, &Panels::new(points.dims(), points.views(&centres).into_iter()));
    members(&cells, centres.len()).into_iter().flatten().map(|at| rows[at as usize]).collect()
}

fn nearest_of(points: &Points, rows: &[u32], centres: &Panels) -> Vec<u32> {
    let piece = |rows: &[u32]| closest(&points.views(rows), centres, 1);
    rows.par_chunks(256).flat_map_iter(piece).map(|near| near.row).collect()
}

/// Each row's nearest centre, or nearly: it finds the nearest of a few pilot centres, and then looks among the
/// centres around that one.
fn assign(points: &Points, centres: &Points) -> Vec<u32> {
    let nearest = |rows: &[u32], centres: &Panels| nearest_of(points, rows, centres);
    let panels_of = |cells: &[u32]| Panels::new(points.dims(), cells.iter().map(|&cell| centres.row(cell)));
    if centres.len() <= 2 * AROUND_A_PILOT {
        return nearest(&points.all(), &panels_of(&centres.all()));
    }
    let pilots: Vec<u32> = centres.all().into_iter().step_by(CELLS_FOR_A_PILOT).collect();
    let followers = members(&nearest(&points.all(), &panels_of(&pilots)), pilots.len());
    let look_around = |(&pilot, rows): (&u32, &Vec<u32>)| {
        let mut around = centres.all();
        around.sort_by_cached_key(|&cell| centres.squared(pilot, cell).to_bits());
        nearest(rows, &panels_of(&around[..AROUND_A_PILOT])).into_iter().map(|at| around[at as usize]).collect()
    };
    let found: Vec<Vec<u32>> = pilots.par_iter().zip(&followers).map(look_around).collect();
    let mut of_row = vec![0; points.len()];
    followers.iter().flatten().zip(found.iter().flatten()).for_each(|(&row, &cell)| of_row[row as usize] = cell);
    of_row
}

fn members(of_row: &[u32], cells: usize) -> Vec<Vec<u32>> {
    let mut members = vec![Vec::new(); cells];
    of_row.iter().zip(0..).for_each(|(&cell, row)| members[cell as usize].push(row));
    members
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
