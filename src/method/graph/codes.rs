//! Searches one k-means cell for the rows that are nearest to some queries.
//!
//! Cheap 8-bit distances rule out most rows, and the rest are *reranked* by their exact distances. This technique is
//! known as scalar quantisation.
//!
//! A point's *code* is its offset from the cell's centre, projected onto a ball around the centre if it lies outside,
//! and then scaled and rounded to integers. The projection never increases a distance. So a row whose code is too far
//! from the query's, allowing for rounding, really is too far. The arithmetic on codes uses integers, and so gives the
//! same result on every processor.
//!
//! A row's *score* for a query is `a·b − ‖b‖²/2`, where `a` is the query's code and `b` is the row's, so nearer rows
//! score higher. Codes are stored in *panels* of 32 rows, with one row in each SIMD *lane*.

use super::ranks::{Rank, RankLists};
use super::simd::{BLOCK, Code, CodeMath, CodePairs, PANEL, Padded, Portable, QUERIES, Scores};
use crate::method::math::{Points, prefetch, quantile, rounded};

/// The ball's radius after scaling. With this radius, every score fits in 16 bits.
const RADIUS: f32 = 100.0;
/// The ball's radius is this many times the distance from the centre within which 90% of the cell's rows lie. Queries
/// from neighbouring cells then usually fall inside it too.
const BALL_MARGIN: f32 = 2.0;
/// Rounding changes a scaled distance with a standard deviation of 0.4. A row whose code is too far by no more than
/// this allowance is still reranked.
const ROUNDING_ALLOWANCE: f32 = 1.0;

/// Reranking waits until the shortlist has about this many entries, so that their reads from memory overlap.
const RERANK_BATCH: usize = 64;

/// The blocks in a point of the default 32 coordinates. The search is compiled separately for this width, which lets the
/// compiler unroll its loops.
const USUAL_WIDTH: usize = 2;

/// Makes a closure `FnOnce`. Any other kind is called through a wrapper that may not be inlined, and is then compiled
/// without the SIMD instructions.
#[cfg(target_arch = "x86_64")]
fn once<R, F: FnOnce() -> R>(work: F) -> F {
    work
}

/// Calls `$work` with the best [`CodeMath`] that the processor has as `$simd`.
macro_rules! with_simd {
    (|$simd:ident| $work:expr) => {
        'done: {
            #[cfg(target_arch = "x86_64")]
            if let Some($simd) = pulp::x86::V4::try_new() {
                break 'done $simd.vectorize(once(
                    #[inline(always)]
                    || $work,
                ));
            } else if let Some($simd) = pulp::x86::V3::try_new() {
                break 'done $simd.vectorize(once(
                    #[inline(always)]
                    || $work,
                ));
            }
            let $simd = Portable;
            break 'done $work;
        }
    };
}

/// Copies rows into whole blocks, one row after another.
pub(super) fn padded(points: &Points, rows: &[u32]) -> Vec<Padded> {
    let width = points.dims().div_ceil(BLOCK);
    let mut blocks = vec![[0.0; BLOCK]; rows.len() * width];
    for (out, row) in blocks.chunks_exact_mut(width).zip(points.gather(rows)) {
        out.as_flattened_mut()[..row.len()].copy_from_slice(row);
    }
    blocks
}

/// The rows of one cell, with both their exact coordinates and their codes.
pub(super) struct CodedCell {
    pub(super) rows: Vec<u32>,
    pub(super) exact: Vec<Padded>,
    centre: Vec<Padded>,
    /// The ball's radius before scaling.
    ball: f32,
    panels: Vec<CodePairs>,
    /// The value of `−‖b‖²/2` for each row's code `b`. Unused lanes of the last panel get the lowest possible score.
    biases: Vec<Scores>,
}

impl CodedCell {
    pub(super) fn new(points: &Points, rows: Vec<u32>, centre: &[f32]) -> Self {
        let exact = padded(points, &rows);
        let centre = padded(&Points::new(points.dims(), centre.to_vec()), &[0]);
        let mut radii: Vec<f64> =
            exact.chunks_exact(centre.len()).map(|row| Portable.squared(row, &centre).into()).collect();
        let ball = (BALL_MARGIN * quantile(&mut radii, 0.9).sqrt() as f32).max(1e-15);
        let (count, pairs) = (rows.len().div_ceil(PANEL), centre.len() * BLOCK / 2);
        let (panels, biases) = (vec![CodePairs([128; 2 * PANEL]); count * pairs], vec![[i16::MIN; PANEL]; count]);
        let mut coded = Self { rows, exact, centre, ball, panels, biases };
        with_simd!(|simd| coded.fill_panels(simd));
        coded
    }

    #[inline(always)]
    fn fill_panels(&mut self, simd: impl CodeMath) {
        let (mut code, pairs) = (self.blank(), self.centre.len() * BLOCK / 2);
        for (at, row) in self.exact.chunks_exact(self.centre.len()).enumerate() {
            self.encode(simd, row, &mut code);
            self.biases[at / PANEL][at % PANEL] = (-code.squared / 2) as i16;
            for (pairs, word) in self.panels[at / PANEL * pairs..].iter_mut().zip(code.words.as_flattened()) {
                pairs.0[at % PANEL * 2..][..2].copy_from_slice(&(*word as u16 ^ 0x8080).to_le_bytes());
            }
        }
    }

    /// Starts loading the codes into the cache, for a search that comes soon.
    pub(super) fn prefetch(&self) {
        prefetch(&self.panels);
        prefetch(&self.biases);
    }

    /// A code of the right length, for [`Self::encode`] to fill.
    fn blank(&self) -> Code {
        Code { words: vec![[0; BLOCK / 2]; self.centre.len()], sum: 0, squared: 0 }
    }

    #[inline(always)]
    fn encode(&self, simd: impl CodeMath, point: &[Padded], code: &mut Code) {
        let centre = &self.centre[..point.len()];
        let scale = RADIUS / simd.squared(point, centre).sqrt().max(self.ball);
        let (mut sums, mut squares) = ([0i32; BLOCK / 2], [0i32; BLOCK / 2]);
        for ((words, point), centre) in code.words[..point.len()].iter_mut().zip(point).zip(centre) {
            let whole: [i32; BLOCK] = std::array::from_fn(|at| rounded((point[at] - centre[at]) * scale));
            for at in 0..BLOCK / 2 {
                let (low, high) = (whole[at], whole[at + BLOCK / 2]);
                let word = (low & 0xff | (high & 0xff) << 8) as u32;
                words[at] = word | word << 16;
                sums[at] = sums[at].wrapping_add(low.wrapping_add(high));
                squares[at] = squares[at].wrapping_add(low.wrapping_mul(low).wrapping_add(high.wrapping_mul(high)));
            }
        }
        [code.sum, code.squared] = [sums, squares].map(|lanes| lanes.into_iter().fold(0, i32::wrapping_add));
    }

    /// Searches this cell for the queries whose indices are listed in `active`.
    ///
    /// Rows of this cell are inserted into a query's list in `best` if they are nearer than its last entry.
    pub(super) fn search(&self, queries: &[Padded], active: &[u32], best: &mut RankLists) {
        with_simd!(|simd| match self.centre.len() {
            USUAL_WIDTH => self.search_with(simd, USUAL_WIDTH, queries, active, best),
            width => self.search_with(simd, width, queries, active, best),
        });
    }

    /// `width` is the number of blocks in a point.
    #[inline(always)]
    fn search_with(&self, simd: impl CodeMath, width: usize, queries: &[Padded], active: &[u32], best: &mut RankLists) {
        let mut codes: [Code; QUERIES] = std::array::from_fn(|_| self.blank());
        let mut scores = vec![[[0; PANEL]; QUERIES]; self.biases.len()];
        let mut shortlist = Shortlist::default();
        for active in active.chunks(QUERIES) {
            let query = |index: u32| &queries[index as usize * width..][..width];
            for (code, &index) in codes.iter_mut().zip(active) {
                self.encode(simd, query(index), code);
            }
            let panels = self.panels.chunks_exact(width * BLOCK / 2).zip(&self.biases);
            for (out, (panel, biases)) in scores.iter_mut().zip(panels) {
                *out = simd.scores(panel, biases, &codes);
            }
            // A query whose list is not full has no limit to compare with. Its highest-scoring rows are reranked first,
            // and they set the limit for the remaining rows.
            let mut ceilings = [i16::MAX; QUERIES];
            for at in (0..active.len()).filter(|&at| best.worst(active[at] as usize) == Rank::NONE) {
                ceilings[at] = top_threshold(&scores, at, best.count);
                shortlist.add(simd, active[at], &scores, at, [ceilings[at], i16::MAX]);
            }
            if ceilings != [i16::MAX; QUERIES] || shortlist.len > RERANK_BATCH {
                self.rerank(simd, width, &mut shortlist, queries, best);
            }
            for (at, &index) in active.iter().enumerate() {
                let floor = self.min_score(&codes[at], best.worst(index as usize));
                shortlist.add(simd, index, &scores, at, [floor, ceilings[at]]);
            }
        }
        self.rerank(simd, width, &mut shortlist, queries, best);
    }

    /// Computes the exact distance to each row on the shortlist, updates `best`, and empties the shortlist.
    #[inline(always)]
    fn rerank(
        &self,
        simd: impl CodeMath,
        width: usize,
        shortlist: &mut Shortlist,
        queries: &[Padded],
        best: &mut RankLists,
    ) {
        let (panels, mut len) = (shortlist.panels.as_mut_slice(), std::mem::take(&mut shortlist.len));
        let (exact, rows) = (self.exact.as_slice(), self.rows.as_slice());
        // Each round takes one row from every entry, and keeps the entries that have more rows.
        while len > 0 {
            for &[_, first, lanes] in &panels[..len] {
                prefetch(&exact[(first + lanes.trailing_zeros()) as usize * width..][..width]);
            }
            let mut kept = 0;
            for at in 0..len {
                let [index, first, lanes] = panels[at];
                let (query, row) = (index as usize, (first + lanes.trailing_zeros()) as usize);
                let squared = simd.squared(&queries[query * width..][..width], &exact[row * width..][..width]);
                simd.insert(Rank::new(squared, rows[row]), best.blocks_mut(query));
                panels[kept] = [index, first, lanes & (lanes - 1)];
                kept += usize::from(lanes & (lanes - 1) != 0);
            }
            len = kept;
        }
    }

    /// The score that a row must exceed to have a chance of being nearer to `query` than `worst` is.
    #[inline(always)]
    fn min_score(&self, query: &Code, worst: Rank) -> i16 {
        let radius = worst.near().squared.sqrt() * (RADIUS / self.ball) + ROUNDING_ALLOWANCE;
        // Rounding both points adds 1/6 for each coordinate to the expected squared distance.
        let added = (self.centre.len() * BLOCK) as f32 / 6.0;
        ((query.squared as f32 - radius * radius - added) / 2.0 - 1.0) as i16
    }
}

/// The rows that are waiting to be reranked. The processor cannot predict which rows qualify, so adding them uses no
/// branch.
#[derive(Default)]
struct Shortlist {
    /// Each entry is a query's index, a panel's first row, and a mask of the panel's rows that qualified. Only the
    /// first `len` entries are valid.
    panels: Vec<[u32; 3]>,
    len: usize,
}

impl Shortlist {
    /// Adds the rows whose scores are above `limits[0]` and no higher than `limits[1]`. `query` is the query's position
    /// in `scores`, and `index` is its index among all queries.
    #[inline(always)]
    fn add(&mut self, simd: impl CodeMath, index: u32, scores: &[[Scores; QUERIES]], query: usize, limits: [i16; 2]) {
        if self.panels.len() < self.len + scores.len() {
            self.panels.resize(self.len + QUERIES * scores.len(), [0; 3]);
        }
        let (panels, mut len) = (self.panels.as_mut_slice(), self.len);
        for (panel, scores) in scores.iter().enumerate() {
            let lanes = simd.above(&scores[query], limits[0]) & !simd.above(&scores[query], limits[1]);
            panels[len] = [index, (panel * PANEL) as u32, lanes];
            len += usize::from(lanes != 0);
        }
        self.len = len;
    }
}

/// A threshold that at least `count` rows exceed for one query, and usually not many more. For speed, it considers only
/// the highest score in each lane. If those are too few, it returns the lowest possible score.
#[inline(always)]
fn top_threshold(scores: &[[Scores; QUERIES]], query: usize, count: usize) -> i16 {
    let mut highest = [i16::MIN; PANEL];
    for scores in scores {
        highest.iter_mut().zip(&scores[query]).for_each(|(highest, &score)| *highest = score.max(*highest));
    }
    if count == 1 {
        return highest.into_iter().fold(i16::MIN, i16::max).saturating_sub(1);
    }
    // Each rotation compares every lane with another. The barrier keeps the compiler from counting one lane at a time.
    let (twice, mut higher) = ([highest; 2], [0u16; PANEL]);
    for others in std::hint::black_box(twice.as_flattened()).windows(PANEL).take(PANEL) {
        higher
            .iter_mut()
            .zip(others)
            .zip(&highest)
            .for_each(|((higher, other), own)| *higher += u16::from(other > own));
    }
    let count = count.min(PANEL) as u16;
    let floors = highest.iter().zip(&higher).map(|(&own, &higher)| if higher >= count { own } else { i16::MIN });
    floors.fold(i16::MIN, i16::max)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_arithmetic_finds_what_brute_force_does() {
        for (dims, count) in [(4, 1), (16, 11), (32, 8), (33, 11), (300, 40)] {
            // Some rows lie far outside the ball, and some along one axis, where sums are largest.
            let even = Points::random(277, dims, 7);
            let points = Points::of_entries(277, dims, |row, dim| match row % 23 {
                0 => even.at(row, dim) * 1e6,
                1 => 0.5 + f32::from(dim % 8 == 0 && dim < 16) * (even.at(row, 1) - 0.5) * 50.0,
                _ => even.at(row, dim),
            });
            let (coded, active) = (CodedCell::new(&points, points.all(), &vec![0.5; dims]), points.all());
            let search = |with: &dyn Fn(&mut RankLists)| {
                let mut best = RankLists::new(277, count);
                with(&mut best);
                Vec::from_iter((0..277).flat_map(|query| best.neighbours(query)))
            };
            let (fast, width) = (search(&|best| coded.search(&coded.exact, &active, best)), coded.centre.len());
            assert!(fast == search(&|best| coded.search_with(Portable, width, &coded.exact, &active, best)));
            #[cfg(target_arch = "x86_64")]
            if let Some(avx2) = pulp::x86::V3::try_new() {
                assert!(fast == search(&|best| coded.search_with(avx2, width, &coded.exact, &active, best)));
            }
            let mut missed = 0;
            for (found, &row) in fast.chunks(count).zip(&active) {
                let mut all: Vec<f32> = active.iter().map(|&other| points.squared(row, other)).collect();
                all.sort_by(f32::total_cmp);
                assert!(found.is_sorted_by(|a, b| (a.squared, a.row) < (b.squared, b.row)));
                missed += found.iter().filter(|near| near.squared > all[count - 1] * 1.0001).count();
            }
            assert!(missed * 1000 <= fast.len(), "{missed} missed in {dims} dimensions");
        }
    }
}
