//! Approximate k-means clustering. A cluster is called a *cell*.
//!
//! Cells are used by the neighbour search, as the vertices of a smaller graph on which diffusion is cheap to compute,
//! and to order rows so that nearby ones are close in memory. Rough cells are good enough for all three, so speed is
//! preferred to accuracy.

use rayon::prelude::*;

use super::codes::{CodedCell, padded};
use super::ranks::RankLists;
use crate::method::math::Points;

/// The centres are fitted on a sample with this many rows for each cell.
const SAMPLE_ROWS_PER_CELL: usize = 24;
/// One centre in this many is a pilot (see [`assign`]).
const CELLS_PER_PILOT: usize = 11;
/// The number of centres near a pilot that its rows are compared with, in addition to the centres that are nearest to
/// that pilot. With 1,024 centres, a row is compared with about 260 in all, and most rows still find their nearest.
const CENTRES_AROUND_PILOT: usize = 160;
/// [`order_by_locality`] makes about this many runs at most, so that ordering costs less time than it saves.
const MAX_RUNS: usize = 512;
/// [`order_by_locality`] sorts its runs into groups of about this many nearby runs.
const RUNS_PER_GROUP: usize = 2;
/// The number of rows that look for their nearest centre in one parallel task. Their copy fits in cache.
const TASK_ROWS: usize = 512;

pub(crate) struct KMeans {
    pub(crate) centres: Points,
    /// The cell of each row. No cell is empty.
    pub(crate) of_row: Vec<u32>,
}

impl KMeans {
    /// Finds at most `count` cells, with `rounds` iterations of Lloyd's algorithm on evenly spaced rows.
    pub(crate) fn new(points: &Points, count: usize, rounds: usize) -> Self {
        let spaced = |count: usize| -> Vec<u32> {
            let count = count.min(points.len());
            (0..count).map(|at| (at * points.len() / count) as u32).collect()
        };
        let sample = points.take(&spaced(SAMPLE_ROWS_PER_CELL * count));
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

    /// The rows of each cell.
    pub(crate) fn members(&self) -> Vec<Vec<u32>> {
        members(&self.of_row, self.centres.len())
    }
}

/// Reorders `rows` into runs of about `length` rows that lie near each other.
pub(crate) fn order_by_locality(points: &Points, rows: &[u32], length: usize) -> Vec<u32> {
    if rows.len() <= length {
        return rows.to_vec();
    }
    let centres: Vec<u32> = rows.iter().copied().step_by(length.max(rows.len() / MAX_RUNS)).collect();
    // Nearby runs follow each other, since they share neighbours.
    let centres = points.take(&centres);
    let centres = centres.take(&centres.regions(centres.all(), centres.len() / RUNS_PER_GROUP).concat());
    let cells = nearest_of(points, rows, &centres);
    members(&cells, centres.len()).into_iter().flatten().map(|at| rows[at as usize]).collect()
}

/// The index of the centre that is nearest to each of `rows`.
fn nearest_of(points: &Points, rows: &[u32], centres: &Points) -> Vec<u32> {
    let middle = centres.weighted_mean(&vec![1.0; centres.len()]);
    let coded = CodedCell::new(centres, centres.all(), middle.values());
    let search = |rows: &[u32]| {
        let (queries, mut best) = (padded(points, rows), RankLists::new(rows.len(), 1));
        coded.search(&queries, &Vec::from_iter(0..rows.len() as u32), &mut best);
        (0..rows.len()).map(move |at| best.worst(at).near().row)
    };
    rows.par_chunks(TASK_ROWS).flat_map_iter(search).collect()
}

/// Assigns each row to its nearest centre, approximately if there are many centres.
///
/// Some centres serve as *pilots*. A row first finds its nearest pilot, and is then compared only with the centres
/// around that pilot.
fn assign(points: &Points, centres: &Points) -> Vec<u32> {
    if centres.len() <= 2 * CENTRES_AROUND_PILOT {
        return nearest_of(points, &points.all(), centres);
    }
    let pilots: Vec<u32> = centres.all().into_iter().step_by(CELLS_PER_PILOT).collect();
    let [followers, own_centres] =
        [points, centres].map(|all| members(&nearest_of(all, &all.all(), &centres.take(&pilots)), pilots.len()));
    let look_around = |((&pilot, rows), own): ((&u32, &Vec<u32>), &Vec<u32>)| {
        // A small, distant cluster may contain no pilot. Its centres and its rows then have the same nearest pilot, so
        // the centres that chose this pilot are always included, however far away they are.
        let others = centres.all().into_iter().filter(|cell| own.binary_search(cell).is_err());
        let mut others = Vec::from_iter(others.map(|cell| (centres.squared(pilot, cell).to_bits(), cell)));
        if others.len() > CENTRES_AROUND_PILOT {
            others.select_nth_unstable(CENTRES_AROUND_PILOT);
            others.truncate(CENTRES_AROUND_PILOT);
        }
        let around = Vec::from_iter(own.iter().copied().chain(others.iter().map(|other| other.1)));
        nearest_of(points, rows, &centres.take(&around)).into_iter().map(|at| around[at as usize]).collect()
    };
    let found: Vec<Vec<u32>> =
        pilots.par_iter().with_max_len(1).zip(&followers).zip(&own_centres).map(look_around).collect();
    let mut of_row = vec![0; points.len()];
    followers.iter().flatten().zip(found.iter().flatten()).for_each(|(&row, &cell)| of_row[row as usize] = cell);
    of_row
}

fn members(of_row: &[u32], cells: usize) -> Vec<Vec<u32>> {
    let mut members = vec![Vec::new(); cells];
    of_row.iter().zip(0..).for_each(|(&cell, row)| members[cell as usize].push(row));
    members
}

/// The mean of each cell's points. An empty cell keeps its centre from `before`.
fn means(points: &Points, cells: &[u32], before: &Points) -> Points {
    let mut centres = before.clone();
    for (centre, rows) in centres.values_mut().chunks_exact_mut(points.dims()).zip(members(cells, before.len())) {
        if !rows.is_empty() {
            let sums = points.weighted_sum(rows.iter().map(|&row| (row, 1.0)));
            centre.iter_mut().zip(sums).for_each(|(x, sum)| *x = (sum / rows.len() as f64) as f32);
        }
    }
    centres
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
        for rows in KMeans::new(&points, 1024, 1).members() {
            assert!(rows.iter().all(|&row| cluster(row as usize) == cluster(rows[0] as usize)));
        }
    }
}
