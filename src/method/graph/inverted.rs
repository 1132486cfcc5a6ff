//! Approximate nearest-neighbour search with an inverted file (IVF).
//!
//! The rows are grouped into k-means *cells*. Each row first searches its own cell, its *home*. The distance to the
//! last neighbour found there is the row's *radius*. The row then searches the other cells whose borders are near,
//! relative to that radius. How near they must be is tuned on a sample of rows, so that the search reaches a target
//! *recall* (the share of the true neighbours that it finds). The cost is at most O(n^1.5 · dims).

use std::sync::Mutex;

use rayon::prelude::*;

use super::cells::KMeans;
use super::codes::{CodedCell, Padded, Rank, padded};
use super::exact::{NO_NEIGHBOUR, Neighbour};
use crate::method::failure::{Cancel, Outcome};
use crate::method::math::{Panels, Points, quantile};

/// `n` rows get this many times `√n` cells. Smaller cells need fewer distances, but visiting a cell costs about as much
/// as a hundred distances.
const CELLS_PER_SQRT_ROWS: f64 = 1.2;
/// A row's home should fill its list of neighbours, so the mean cell has at least this many rows for each neighbour.
const CELL_ROWS_PER_NEIGHBOUR: usize = 4;
/// Iterations of Lloyd's algorithm. More would each cost a pass, and the recall is tuned afterwards in any case.
const CELL_ROUNDS: usize = 3;
/// The number of rows on which the recall is tuned. With ten neighbours each, they measure it to about 0.3%.
const RECALL_SAMPLE: usize = 512;
/// A row considers only this many of the cells nearest to its home, which limits the cost on data without clusters. Far
/// fewer cells could reach the same recall, but the misses would then all fall on unusual rows, and join them to the
/// wrong cluster.
const MAX_CELLS_SEARCHED: usize = 512;
/// Cells are processed in runs of about this many nearby cells.
const CELLS_PER_RUN: usize = 4;
/// The number of rows that are searched for together. Their lists of neighbours fit in cache.
const TASK_ROWS: usize = 1024;

struct InvertedFile<'a> {
    points: &'a Points,
    centres: Points,
    cells: Vec<CodedCell>,
    /// The number of neighbours to find for each row, including the row itself.
    count: usize,
}

/// Finds the `count` rows nearest to each row, nearest first. A row counts as its own neighbour.
pub(super) fn search(points: &Points, count: usize, recall: f64, cancel: &Cancel) -> Outcome<Vec<Neighbour>> {
    let wanted = (CELLS_PER_SQRT_ROWS * (points.len() as f64).sqrt()) as usize;
    let cells = KMeans::new(points, wanted.min(points.len().div_ceil(CELL_ROWS_PER_NEIGHBOUR * count)), CELL_ROUNDS);
    let code = |(cell, rows)| CodedCell::new(points, rows, cells.centres.row(cell as u32));
    let coded = cells.members().into_par_iter().enumerate().map(code).collect();
    let index = InvertedFile { points, centres: cells.centres, cells: coded, count };
    cancel.check()?;
    let gap = index.gap_for_recall(&cells.of_row, recall);
    let found = Mutex::new(vec![NO_NEIGHBOUR; points.len() * count]);
    // Nearby cells search the same other cells, so this order keeps those in cache.
    let homes = index.centres.regions(index.centres.all(), index.cells.len() / CELLS_PER_RUN).concat();
    homes.par_iter().map(|&home| home as usize).try_for_each(|home| {
        let (cell, around) = (&index.cells[home], index.around(home));
        let width = cell.exact.len() / cell.rows.len();
        cell.rows.par_chunks(TASK_ROWS).zip(cell.exact.par_chunks(TASK_ROWS * width)).try_for_each(|(rows, queries)| {
            cancel.check()?;
            let best = index.neighbours(rows, queries, home, &around, gap);
            let mut found = found.lock().expect("the lock is not poisoned");
            for (&row, best) in rows.iter().zip(best.chunks_exact(count)) {
                found[row as usize * count..].iter_mut().zip(best).for_each(|(out, rank)| *out = rank.near());
            }
            Ok(())
        })
    })?;
    Ok(found.into_inner().expect("the lock is not poisoned"))
}

/// The distance from a row to the border between its home and another cell, divided by the row's radius.
///
/// The border is the plane halfway between the two centres. `further` is the row's squared distance to the other centre
/// minus its squared distance to its home's centre.
#[inline(always)]
fn border_gap(further: f32, between_centres: f32, radius: f32) -> f32 {
    further / (2.0 * between_centres * radius).max(f32::MIN_POSITIVE)
}

impl InvertedFile<'_> {
    /// The cells nearest to `home`, nearest first. Each comes with the distance between its centre and that of `home`.
    fn around(&self, home: usize) -> Vec<(f32, u32)> {
        let others = (0..self.centres.len() as u32).filter(|&cell| cell as usize != home);
        let mut around: Vec<(u32, u32)> =
            others.map(|cell| (self.centres.squared(home as u32, cell).to_bits(), cell)).collect();
        if around.len() > MAX_CELLS_SEARCHED {
            around.select_nth_unstable(MAX_CELLS_SEARCHED);
            around.truncate(MAX_CELLS_SEARCHED);
        }
        around.sort_unstable();
        around.into_iter().map(|(bits, cell)| (f32::from_bits(bits).sqrt(), cell)).collect()
    }

    /// Finds the neighbours of some rows of the cell `home`. Each row searches the cells whose [`border_gap`] is at
    /// most `gap`.
    fn neighbours(&self, rows: &[u32], queries: &[Padded], home: usize, around: &[(f32, u32)], gap: f32) -> Vec<Rank> {
        let (count, all): (usize, Vec<u32>) = (self.count, (0..rows.len() as u32).collect());
        let mut best = vec![Rank::NONE; rows.len() * count];
        self.cells[home].search(queries, &all, &mut best, count);
        let radii: Vec<f32> = best.chunks_exact(count).map(|best| best[count - 1].near().squared.sqrt()).collect();
        // A cell with too few rows gives them no radius, so they search every cell.
        if self.cells[home].rows.len() < count {
            let others = self.cells.iter().enumerate().filter(|(cell, _)| *cell != home);
            others.for_each(|(_, cell)| cell.search(queries, &all, &mut best, count));
            return best;
        }

        let width = queries.len() / rows.len();
        let panels = Panels::new(self.points.dims(), queries.chunks_exact(width).map(<[Padded]>::as_flattened));
        let to_home = self.to_centres(&panels, rows.len(), &[home as u32]);
        // By the triangle inequality, a cell whose centre is further away than this has no border near any of the rows.
        let furthest = to_home.iter().zip(&radii).map(|(squared, radius)| 2.0 * (squared.sqrt() + gap * radius));
        let furthest = furthest.fold(0.0, f32::max);
        let around = &around[..around.partition_point(|near| near.0 <= furthest)];
        let to_others = self.to_centres(&panels, rows.len(), &Vec::from_iter(around.iter().map(|near| near.1)));
        let mut active = all;
        for (&(between, cell), to_cell) in around.iter().zip(to_others.chunks_exact(rows.len())) {
            let (mut active_count, allowed) = (0, 2.0 * between * gap);
            let is_near = |((to_cell, to_home), radius): ((&f32, &f32), &f32)| to_cell - to_home <= allowed * radius;
            let near = || to_cell.iter().zip(&to_home).zip(&radii).map(is_near);
            // Most cells are near none of the rows, and this first test is fast because it vectorises.
            if near().fold(false, |any, near| any | near) {
                for (near, row) in near().zip(0..) {
                    active[active_count] = row;
                    active_count += usize::from(near);
                }
                self.cells[cell as usize].search(queries, &active[..active_count], &mut best, count);
            }
        }
        best
    }

    /// The squared distances from the centres of `cells` to the `rows` rows in `panels`, one cell after another.
    fn to_centres(&self, panels: &Panels, rows: usize, cells: &[u32]) -> Vec<f32> {
        let mut squares = vec![0.0; cells.len() * rows];
        panels.squared_distances(
            &self.centres.views(cells),
            #[inline(always)]
            |centre, first, found| squares[centre * rows + first..][..found.len()].copy_from_slice(found),
        );
        squares
    }

    /// The smallest [`border_gap`] at which the search finds a share `recall` of the true neighbours of a sample of
    /// rows.
    fn gap_for_recall(&self, cell_of_row: &[u32], recall: f64) -> f32 {
        let (points, count) = (self.points, self.count);
        let sample: Vec<u32> = (0..points.len() as u32).skip(1).step_by(points.len() / RECALL_SAMPLE).collect();
        // Finds the true neighbours of some rows, and returns the border gap to the cell of each neighbour.
        let gaps = |rows: &[u32]| {
            let queries = padded(rows.iter().map(|&row| points.row(row)), points.dims());
            let homes: Vec<usize> = rows.iter().map(|&row| cell_of_row[row as usize] as usize).collect();
            let mut best = vec![Rank::NONE; rows.len() * count];
            homes.iter().zip(0..).for_each(|(&home, at)| self.cells[home].search(&queries, &[at], &mut best, count));
            let radii: Vec<f32> = best.chunks(count).map(|best| best[count - 1].near().squared.sqrt()).collect();
            let panels = Panels::new(points.dims(), points.views(rows).into_iter());
            let squares = self.to_centres(&panels, rows.len(), &self.centres.all());
            let gap_to = |at: usize, cell: usize| {
                let further = squares[cell * rows.len() + at] - squares[homes[at] * rows.len() + at];
                border_gap(further, self.centres.squared(homes[at] as u32, cell as u32).sqrt(), radii[at]).max(0.0)
            };
            for (cell, coded) in self.cells.iter().enumerate() {
                // If the gap is over 1, the whole cell lies outside the row's radius, and cannot hold a nearer
                // neighbour.
                let may_gain = |&at: &u32| homes[at as usize] != cell && gap_to(at as usize, cell) <= 1.0;
                coded.search(&queries, &Vec::from_iter((0..rows.len() as u32).filter(may_gain)), &mut best, count);
            }
            let gap = |(entry, rank): (usize, &Rank)| {
                f64::from(gap_to(entry / count, cell_of_row[rank.near().row as usize] as usize))
            };
            // A row's first neighbour is itself.
            best.iter().enumerate().filter(|(entry, _)| entry % count > 0).map(gap).collect::<Vec<_>>()
        };
        quantile(&mut sample.par_chunks(64).flat_map_iter(gaps).collect::<Vec<_>>(), recall) as f32
    }
}
