//! An inverted-file search: each row looks for neighbours in its own k-means cell, and then in the cells whose
//! borders are near, beside the neighbours that it has found so far. How near is measured on a sample, so as to reach
//! the wanted recall. The cost is O(n^1.5 · dims) at most.

use std::sync::Mutex;

use rayon::prelude::*;

use super::cells::Cells;
use super::codes::{Block, Coded, Rank, padded};
use super::neighbours::{NONE, Near};
use crate::method::failure::{Cancel, Outcome};
use crate::method::math::{Panels, Points, quantile};

/// Smaller cells mean fewer distances, but a visit to a cell costs as much as a hundred of them.
const CELLS_FOR_A_ROOT: f64 = 1.5;
/// Rounds of Lloyd's method. Further ones cost a pass each, and the recall is measured afterwards anyway.
const CELL_ROUNDS: usize = 3;
/// Rows whose true neighbours set how far to search: 5,120 neighbours give the recall to about 0.3%.
const RECALL_SAMPLE: usize = 512;
/// The share of the allowed misses that may come from cells too far from a row's own to be considered at all.
const MISSES_IN_FAR_CELLS: f64 = 0.2;
/// Rows without cluster structure would need most cells; this bounds the cost at some loss of recall.
const MOST_CELLS: usize = 512;
/// Rows that search together, few enough that their lists stay in cache.
const GROUP: usize = 1024;

struct Index<'a> {
    points: &'a Points,
    centres: Points,
    cells: Vec<Coded>,
    /// Neighbours to find for each row, itself among them.
    count: usize,
}

/// How far a row searches.
struct Extent {
    /// It considers this many cells, those nearest to its own.
    cells: usize,
    /// It visits those whose [`border_gap`] is at most this.
    gap: f32,
}

/// The `count` rows nearest to each row, nearest first.
pub(super) fn search(points: &Points, count: usize, recall: f64, cancel: &Cancel) -> Outcome<Vec<Near>> {
    let cells = Cells::new(points, (CELLS_FOR_A_ROOT * (points.len() as f64).sqrt()) as usize, CELL_ROUNDS);
    let code = |(cell, rows)| Coded::new(points, rows, cells.centres.row(cell as u32));
    let coded = cells.members().into_par_iter().enumerate().map(code).collect();
    let index = Index { points, centres: cells.centres, cells: coded, count };
    cancel.check()?;
    let extent = index.extent(&cells.of_row, recall);
    let found = Mutex::new(vec![NONE; points.len() * count]);
    index.cells.par_iter().enumerate().try_for_each(|(home, cell)| {
        let around = index.around(home);
        let width = cell.exact.len() / cell.rows.len();
        cell.rows.par_chunks(GROUP).zip(cell.exact.par_chunks(GROUP * width)).try_for_each(|(rows, queries)| {
            cancel.check()?;
            let best = index.neighbours(rows, queries, home, &around, &extent);
            let mut found = found.lock().expect("no holder panics");
            for (&row, best) in rows.iter().zip(best.chunks_exact(count)) {
                found[row as usize * count..].iter_mut().zip(best).for_each(|(out, rank)| *out = rank.near());
            }
            Ok(())
        })
    })?;
    Ok(found.into_inner().expect("no holder panics"))
}

/// A row's distance to the plane halfway between two centres, over its `reach`: the distance to the last
/// neighbour in its own cell. `further` is how much greater its squared distance to the other centre is.
#[inline(always)]
fn border_gap(further: f32, between_centres: f32, reach: f32) -> f32 {
    further / (2.0 * between_centres * reach).max(f32::MIN_POSITIVE)
}

impl Index<'_> {
    /// The other cells, nearest first, with the distances between the centres.
    fn around(&self, home: usize) -> Vec<(f32, u32)> {
        let others = (0..self.centres.len() as u32).filter(|&cell| cell as usize != home);
        let mut around: Vec<(u32, u32)> =
            others.map(|cell| (self.centres.squared(home as u32, cell).to_bits(), cell)).collect();
        if around.len() > MOST_CELLS {
            around.select_nth_unstable(MOST_CELLS);
            around.truncate(MOST_CELLS);
        }
        around.sort_unstable();
        around.into_iter().map(|(bits, cell)| (f32::from_bits(bits).sqrt(), cell)).collect()
    }

    /// The neighbours of some rows of the cell `home`.
    fn neighbours(
        &self,
        rows: &[u32],
        queries: &[Block],
        home: usize,
        around: &[(f32, u32)],
        extent: &Extent,
    ) -> Vec<Rank> {
        let (count, all): (usize, Vec<u32>) = (self.count, (0..rows.len() as u32).collect());
        let mut best = vec![Rank::NONE; rows.len() * count];
        self.cells[home].offer(queries, &all, &mut best, count);
        let reaches: Vec<f32> = best.chunks_exact(count).map(|best| best[count - 1].near().squared.sqrt()).collect();
        // In a cell of too few rows there is no reach to go by, so they look everywhere.
        if self.cells[home].rows.len() < count {
            let others = self.cells.iter().enumerate().filter(|(cell, _)| *cell != home);
            others.for_each(|(_, cell)| cell.offer(queries, &all, &mut best, count));
            return best;
        }

        let around = &around[..extent.cells.min(around.len())];
        let centres: Vec<u32> = [home as u32].into_iter().chain(around.iter().map(|near| near.1)).collect();
        let mut squares = vec![0.0; centres.len() * rows.len()];
        let width = queries.len() / rows.len();
        Panels::new(self.points.dims(), queries.chunks_exact(width).map(<[Block]>::as_flattened)).squared_distances(
            &self.centres.views(&centres),
            #[inline(always)]
            |centre, first, found| squares[centre * rows.len() + first..][..found.len()].copy_from_slice(found),
        );
        let ((to_home, to_others), mut askers) = (squares.split_at(rows.len()), all);
        for (&(between, cell), to_cell) in around.iter().zip(to_others.chunks_exact(rows.len())) {
            let (mut asking, allowed) = (0, 2.0 * between * extent.gap);
            for (((to_cell, to_home), reach), row) in to_cell.iter().zip(to_home).zip(&reaches).zip(0..) {
                askers[asking] = row;
                asking += usize::from(to_cell - to_home <= allowed * reach);
            }
            if asking > 0 {
                self.cells[cell as usize].offer(queries, &askers[..asking], &mut best, count);
            }
        }
        best
    }

    /// The least extent that finds a share `recall` of a sample's true neighbours.
    fn extent(&self, cell_of_row: &[u32], recall: f64) -> Extent {
        let (points, count) = (self.points, self.count);
        let sample: Vec<u32> = (0..points.len() as u32).skip(1).step_by(points.len() / RECALL_SAMPLE).collect();
        // For each true neighbour: its cell's place among those around the row's own, and the gap to that cell.
        let needs = |rows: &[u32]| {
            let queries = padded(rows.iter().map(|&row| points.row(row)), points.dims());
            let homes: Vec<usize> = rows.iter().map(|&row| cell_of_row[row as usize] as usize).collect();
            let mut best = vec![Rank::NONE; rows.len() * count];
            homes.iter().zip(0..).for_each(|(&home, at)| self.cells[home].offer(&queries, &[at], &mut best, count));
            let reaches: Vec<f32> = best.chunks(count).map(|best| best[count - 1].near().squared.sqrt()).collect();
            for (cell, coded) in self.cells.iter().enumerate() {
                let askers: Vec<u32> = (0..rows.len() as u32).filter(|&at| homes[at as usize] != cell).collect();
                coded.offer(&queries, &askers, &mut best, count);
            }
            let mut needs = Vec::new();
            for (at, best) in best.chunks(count).enumerate() {
                let to = |cell: u32| {
                    points.row(rows[at]).iter().zip(self.centres.row(cell)).map(|(x, c)| (x - c) * (x - c)).sum::<f32>()
                };
                let (around, home) = (self.around(homes[at]), homes[at] as u32);
                needs.extend(best[1..].iter().map(|rank| {
                    let cell = cell_of_row[rank.near().row as usize];
                    match around.iter().position(|near| near.1 == cell) {
                        _ if cell == home || reaches[at].is_infinite() => (0, 0.0),
                        Some(place) => (place + 1, border_gap(to(cell) - to(home), around[place].0, reaches[at])),
                        None => (MOST_CELLS + 1, 0.0),
                    }
                }));
            }
            needs
        };
        let needs: Vec<(usize, f32)> = sample.par_chunks(64).flat_map_iter(needs).collect();
        let mut places: Vec<f64> = needs.iter().map(|need| need.0 as f64).collect();
        let cells = (quantile(&mut places, 1.0 - (1.0 - recall) * MISSES_IN_FAR_CELLS) as usize).min(MOST_CELLS);
        let mut gaps: Vec<f64> = needs.iter().filter(|need| need.0 <= cells).map(|need| need.1.into()).collect();
        // Where the far cells alone hold too many neighbours, the near ones still get their usual share of the misses.
        let share = (recall * needs.len() as f64 / gaps.len() as f64).min(1.0 - (1.0 - recall) * MISSES_IN_FAR_CELLS);
        Extent { cells, gap: quantile(&mut gaps, share) as f32 }
    }
}
