//! k-means cells, for the neighbour search, for the coarse graph that heat is computed on, and to put rows in order.

use rayon::prelude::*;

use super::neighbours::closest;
use crate::method::math::{Panels, Points};

/// Centres are fitted on this many rows for each cell. Cells only guide later steps, so rough ones will do.
const ROWS_FOR_A_CELL: usize = 24;
/// With these, a row meets about 260 of 1,024 centres, and most rows still find their nearest.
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
    closest(&points.views(rows), centres, 1).into_iter().map(|near| near.row).collect()
}

/// Each row's nearest centre, or nearly: it finds the nearest of a few pilot centres, and then looks among the
/// centres around that one.
fn assign(points: &Points, centres: &Points) -> Vec<u32> {
    let panels_of = |cells: &[u32]| Panels::new(points.dims(), cells.iter().map(|&cell| centres.row(cell)));
    if centres.len() <= 2 * AROUND_A_PILOT {
        return nearest_of(points, &points.all(), &panels_of(&centres.all()));
    }
    let pilots: Vec<u32> = centres.all().into_iter().step_by(CELLS_FOR_A_PILOT).collect();
    let [followers, own_centres] =
        [points, centres].map(|all| members(&nearest_of(all, &all.all(), &panels_of(&pilots)), pilots.len()));
    let look_around = |((&pilot, rows), own): ((&u32, &Vec<u32>), &Vec<u32>)| {
        let mut around = centres.all();
        // A small cluster may have no pilot. Its centres then follow the same one as its rows, however far away.
        around.sort_by_cached_key(|&cell| (own.binary_search(&cell).is_err(), centres.squared(pilot, cell).to_bits()));
        around.truncate(AROUND_A_PILOT + own.len());
        nearest_of(points, rows, &panels_of(&around)).into_iter().map(|at| around[at as usize]).collect()
    };
    let found: Vec<Vec<u32>> = pilots.par_iter().zip(&followers).zip(&own_centres).map(look_around).collect();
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_and_far_clusters_share_no_cell_with_other_rows() {
        // The last twenty clusters have 0.5% of the rows each.
        let (noise, centres) = (Points::random(8000, 6, 1), Points::random(21, 6, 2));
        let cluster = |row: usize| row.saturating_sub(7160) / 40;
        let points = Points::of_entries(8000, 6, |row, dim| noise.at(row, dim) + 100.0 * centres.at(cluster(row), dim));
        for rows in Cells::new(&points, 1024, 1).members() {
            assert!(rows.iter().all(|&row| cluster(row as usize) == cluster(rows[0] as usize)));
        }
    }
}
