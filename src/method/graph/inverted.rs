//! An inverted-file search: each row looks for neighbours in its own k-means cell, and then in the cells whose
//! borders are near compared with its distance to those first neighbours. How near is measured on a sample, so as to
//! reach the wanted recall. The cost is O(n^1.5 · dims) at most.

use std::sync::Mutex;

use rayon::prelude::*;

use super::cells::Cells;
use super::codes::{Coded, Padded, Rank, padded};
use super::neighbours::{NONE, Neighbour};
use crate::method::failure::{Cancel, Outcome};
use crate::method::math::{Panels, Points, quantile};

/// Smaller cells mean fewer distances, but a visit to a cell costs as much as a hundred of them.
const CELLS_FOR_A_ROOT: f64 = 1.2;
/// A row's own cell must give it a full first list of neighbours, so the mean cell has this many rows for each one.
const ROWS_FOR_A_NEIGHBOUR: usize = 4;
/// Rounds of Lloyd's method. Further ones cost a pass each, and the recall is measured afterwards anyway.
const CELL_ROUNDS: usize = 3;
/// Rows whose true neighbours set how far to search: 5,120 neighbours give the recall to about 0.3%.
const RECALL_SAMPLE: usize = 512;
/// A row considers this many cells around its own. That bounds the cost where rows have no cluster structure. Far fewer
/// would reach the same recall, but all misses would then fall on unusual rows, and join them to the wrong cluster.
const MOST_CELLS: usize = 512;
/// Cells are put in order down to runs of this many.
const CELLS_IN_A_RUN: usize = 4;
/// Rows that search together, few enough that their lists stay in cache.
const GROUP: usize = 1024;

struct Index<'a> {
    points: &'a Points,
    centres: Points,
    cells: Vec<Coded>,
    /// Neighbours to find for each row, itself among them.
    count: usize,
}

/// The `count` rows nearest to each row, nearest first.
pub(super) fn search(points: &Points, count: usize, recall: f64, cancel: &Cancel) -> Outcome<Vec<Neighbour>> {
    let wanted = (CELLS_FOR_A_ROOT * (points.len() as f64).sqrt()) as usize;
    let cells = Cells::new(points, wanted.min(points.len().div_ceil(ROWS_FOR_A_NEIGHBOUR * count)), CELL_ROUNDS);
    let code = |(cell, rows)| Coded::new(points, rows, cells.centres.row(cell as u32));
    let coded = cells.members().into_par_iter().enumerate().map(code).collect();
    let index = Index { points, centres: cells.centres, cells: coded, count };
    cancel.check()?;
    let gap = index.gap_for(&cells.of_row, recall);
    let found = Mutex::new(vec![NONE; points.len() * count]);
    // Near cells visit the same others, which then stay in cache.
    let homes = index.centres.regions(index.centres.all(), index.cells.len() / CELLS_IN_A_RUN).concat();
    homes.par_iter().map(|&home| home as usize).try_for_each(|home| {
        let (cell, around) = (&index.cells[home], index.around(home));
        let width = cell.exact.len() / cell.rows.len();
        cell.rows.par_chunks(GROUP).zip(cell.exact.par_chunks(GROUP * width)).try_for_each(|(rows, queries)| {
            cancel.check()?;
            let best = index.neighbours(rows, queries, home, &around, gap);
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

    /// The neighbours of some rows of the cell `home`, from the cells within a [`border_gap`] of `gap`.
    fn neighbours(&self, rows: &[u32], queries: &[Padded], home: usize, around: &[(f32, u32)], gap: f32) -> Vec<Rank> {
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

        let width = queries.len() / rows.len();
        let panels = Panels::new(self.points.dims(), queries.chunks_exact(width).map(<[Padded]>::as_flattened));
        let to_home = self.to_centres(&panels, rows.len(), &[home as u32]);
        // By the triangle inequality, no row is near enough to the border with a centre that is further than this.
        let furthest = to_home.iter().zip(&reaches).map(|(squared, reach)| 2.0 * (squared.sqrt() + gap * reach));
        let furthest = furthest.fold(0.0, f32::max);
        let around = &around[..around.partition_point(|near| near.0 <= furthest)];
        let to_others = self.to_centres(&panels, rows.len(), &Vec::from_iter(around.iter().map(|near| near.1)));
        let mut askers = all;
        for (&(between, cell), to_cell) in around.iter().zip(to_others.chunks_exact(rows.len())) {
            let (mut asking, allowed) = (0, 2.0 * between * gap);
            let is_near = |((to_cell, to_home), reach): ((&f32, &f32), &f32)| to_cell - to_home <= allowed * reach;
            let near = || to_cell.iter().zip(&to_home).zip(&reaches).map(is_near);
            // Most cells are near no row, and this test vectorises.
            if near().fold(false, |any, near| any | near) {
                for (near, row) in near().zip(0..) {
                    askers[asking] = row;
                    asking += usize::from(near);
                }
                self.cells[cell as usize].offer(queries, &askers[..asking], &mut best, count);
            }
        }
        best
    }

    /// For each of `cells` in turn, the squared distance from its centre to each of some rows.
    fn to_centres(&self, panels: &Panels, rows: usize, cells: &[u32]) -> Vec<f32> {
        let mut squares = vec![0.0; cells.len() * rows];
        panels.squared_distances(
            &self.centres.views(cells),
            #[inline(always)]
            |centre, first, found| squares[centre * rows + first..][..found.len()].copy_from_slice(found),
        );
        squares
    }

    /// The least [`border_gap`] that finds a share `recall` of a sample's true neighbours.
    fn gap_for(&self, cell_of_row: &[u32], recall: f64) -> f32 {
        let (points, count) = (self.points, self.count);
        let sample: Vec<u32> = (0..points.len() as u32).skip(1).step_by(points.len() / RECALL_SAMPLE).collect();
        // The gap to each true neighbour's cell.
        let gaps = |rows: &[u32]| {
            let queries = padded(rows.iter().map(|&row| points.row(row)), points.dims());
            let homes: Vec<usize> = rows.iter().map(|&row| cell_of_row[row as usize] as usize).collect();
            let mut best = vec![Rank::NONE; rows.len() * count];
            homes.iter().zip(0..).for_each(|(&home, at)| self.cells[home].offer(&queries, &[at], &mut best, count));
            let reaches: Vec<f32> = best.chunks(count).map(|best| best[count - 1].near().squared.sqrt()).collect();
            let panels = Panels::new(points.dims(), points.views(rows).into_iter());
            let squares = self.to_centres(&panels, rows.len(), &self.centres.all());
            let gap_to = |at: usize, cell: usize| {
                let further = squares[cell * rows.len() + at] - squares[homes[at] * rows.len() + at];
                border_gap(further, self.centres.squared(homes[at] as u32, cell as u32).sqrt(), reaches[at]).max(0.0)
            };
            for (cell, coded) in self.cells.iter().enumerate() {
                // Beyond a gap of 1, a cell holds nothing nearer than what a row has.
                let may_gain = |&at: &u32| homes[at as usize] != cell && gap_to(at as usize, cell) <= 1.0;
                coded.offer(&queries, &Vec::from_iter((0..rows.len() as u32).filter(may_gain)), &mut best, count);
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
