//! Approximate nearest-neighbour search with an inverted file (IVF).
//!
//! The rows are grouped into k-means *cells*. Each row first searches its own cell, its *home*. The distance to the
//! last neighbour found there is the row's *radius*. The row then searches the other cells whose borders are near,
//! relative to that radius. How near they must be is tuned on a sample of rows, so that the search reaches a target
//! *recall* (the share of the true neighbours that it finds). The cost is at most O(n^1.5 · dims).

use std::sync::Mutex;

use rayon::prelude::*;

use super::cells::KMeans;
use super::codes::{CodedCell, padded};
use super::exact::{NO_NEIGHBOUR, Neighbour};
use super::ranks::RankLists;
use super::simd::Padded;
use crate::method::failure::{Cancel, Outcome};
use crate::method::math::{Panels, Points, quantile, squared_distance};

/// `n` rows get this many times `√n` cells. Smaller cells need fewer distances, but visiting a cell costs about as much
/// as a hundred distances.
const CELLS_PER_SQRT_ROWS: f64 = 0.85;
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
/// The number of rows that are compared with the nearby centres together. One bit for each fits in a word.
const GROUP_ROWS: usize = 64;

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
    homes.par_iter().with_max_len(CELLS_PER_RUN).map(|&home| home as usize).try_for_each(|home| {
        let (cell, around) = (&index.cells[home], index.around(home));
        let width = cell.exact.len() / cell.rows.len();
        cell.rows.par_chunks(TASK_ROWS).zip(cell.exact.par_chunks(TASK_ROWS * width)).try_for_each(|(rows, queries)| {
            cancel.check()?;
            let best = index.neighbours(rows, queries, home, &around, gap);
            let mut found = found.lock().expect("the lock is not poisoned");
            for (at, &row) in rows.iter().enumerate() {
                found[row as usize * count..].iter_mut().zip(best.neighbours(at)).for_each(|(out, near)| *out = near);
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

/// For each of the first `queries` lists, the distance to its last neighbour.
fn radii(best: &RankLists, queries: usize) -> Vec<f32> {
    (0..queries).map(|query| best.worst(query).near().squared.sqrt()).collect()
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
    fn neighbours(&self, rows: &[u32], queries: &[Padded], home: usize, around: &[(f32, u32)], gap: f32) -> RankLists {
        let (count, all): (usize, Vec<u32>) = (self.count, (0..rows.len() as u32).collect());
        let mut best = RankLists::new(rows.len(), count);
        self.cells[home].search(queries, &all, &mut best);
        let radii = radii(&best, rows.len());
        // A cell with too few rows gives them no radius, so they search every cell.
        if self.cells[home].rows.len() < count {
            let others = self.cells.iter().enumerate().filter(|(cell, _)| *cell != home);
            others.for_each(|(_, cell)| cell.search(queries, &all, &mut best));
            return best;
        }

        let active = self.near_borders(queries, &radii, home, around, gap);
        for (at, (cell, rows)) in active.iter().enumerate() {
            active.get(at + 1).inspect(|next| next.0.prefetch());
            cell.search(queries, rows, &mut best);
        }
        best
    }

    /// The cells among `around` that some of `queries` have to search, each with the indices of those queries.
    ///
    /// With `x` a query's offset from the centre of its home and `c` that of another centre, the distance from the query to
    /// their border is `‖c‖/2 − x·c/‖c‖`.
    fn near_borders(
        &self,
        queries: &[Padded],
        radii: &[f32],
        home: usize,
        around: &[(f32, u32)],
        gap: f32,
    ) -> Vec<(&CodedCell, Vec<u32>)> {
        let (dims, centre) = (self.points.dims(), self.centres.row(home as u32));
        let offsets = |rows: &mut dyn Iterator<Item = &[f32]>| {
            let mut values = Vec::new();
            rows.for_each(|row| values.extend(row.iter().zip(centre).map(|(x, centre)| x - centre)));
            Points::new(dims, values)
        };
        let own = offsets(&mut queries.chunks_exact(queries.len() / radii.len()).map(<[Padded]>::as_flattened));
        let origin = vec![0.0; dims];
        // A query's reach is the distance from its home's centre beyond which no other centre can have a border near it.
        // Queries are grouped by reach, so that most groups are compared with few centres.
        let reach = |row: u32| 2.0 * (squared_distance(own.row(row), &origin).sqrt() + gap * radii[row as usize]);
        let mut by_reach = Vec::from_iter(own.all().into_iter().map(|row| (reach(row).to_bits(), row)));
        by_reach.sort_unstable();
        let within = |rows: &[(u32, u32)]| around.partition_point(|near| near.0.to_bits() <= rows[rows.len() - 1].0);
        let others = offsets(&mut around[..within(&by_reach)].iter().map(|near| self.centres.row(near.1)));
        let (others, mut active) = (Vec::from_iter(others.rows()), vec![Vec::new(); others.len()]);
        for rows in by_reach.chunks(GROUP_ROWS) {
            let margins = Vec::from_iter(rows.iter().map(|row| gap * radii[row.1 as usize]));
            Panels::new(dims, rows.iter().map(|row| own.row(row.1))).products(
                &others[..within(rows)],
                #[inline(always)]
                |at, first, products| {
                    let between = around[at].0;
                    let is_near =
                        |(product, margin): (&f32, &f32)| product + margin * between >= between * between / 2.0;
                    let mut near = (products.iter().zip(&margins[first..]).map(is_near).enumerate())
                        .fold(0u64, |mask, (lane, near)| mask | u64::from(near) << lane);
                    while near != 0 {
                        active[at].push(rows[first + near.trailing_zeros() as usize].1);
                        near &= near - 1;
                    }
                },
            );
        }
        let cells = around.iter().map(|near| &self.cells[near.1 as usize]);
        cells.zip(active).filter(|(_, rows)| !rows.is_empty()).collect()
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
            let queries = padded(points, rows);
            let homes: Vec<usize> = rows.iter().map(|&row| cell_of_row[row as usize] as usize).collect();
            let mut best = RankLists::new(rows.len(), count);
            homes.iter().zip(0..).for_each(|(&home, at)| self.cells[home].search(&queries, &[at], &mut best));
            let radii = radii(&best, rows.len());
            let panels = Panels::new(points.dims(), points.views(rows).into_iter());
            let squares = self.to_centres(&panels, rows.len(), &self.centres.all());
            let panels = Panels::new(points.dims(), homes.iter().map(|&home| self.centres.row(home as u32)));
            let between = self.to_centres(&panels, rows.len(), &self.centres.all());
            let gap_to = |at: usize, cell: usize| {
                let further = squares[cell * rows.len() + at] - squares[homes[at] * rows.len() + at];
                border_gap(further, between[cell * rows.len() + at].sqrt(), radii[at]).max(0.0)
            };
            for (cell, coded) in self.cells.iter().enumerate() {
                // If the gap is over 1, the whole cell lies outside the row's radius, and cannot hold a nearer
                // neighbour.
                let may_gain = |&at: &u32| homes[at as usize] != cell && gap_to(at as usize, cell) <= 1.0;
                coded.search(&queries, &Vec::from_iter((0..rows.len() as u32).filter(may_gain)), &mut best);
            }
            // A row's first neighbour is itself.
            let found = (0..rows.len()).flat_map(|at| best.neighbours(at).skip(1).map(move |near| (at, near.row)));
            Vec::from_iter(found.map(|(at, row)| f64::from(gap_to(at, cell_of_row[row as usize] as usize))))
        };
        quantile(&mut sample.par_chunks(64).flat_map_iter(gaps).collect::<Vec<_>>(), recall) as f32
    }
}
