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

use super::exact::Neighbour;
use super::integers::{BLOCK, Code, CodeMath, CodePairs, PANEL, Portable, QUERIES, Scores};
use crate::method::math::{Points, quantile};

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

/// A block of coordinates. A point's last block is padded with zeros.
pub(super) type Padded = [f32; BLOCK];

/// Copies rows into whole blocks, one row after another.
pub(super) fn padded<'a>(rows: impl ExactSizeIterator<Item = &'a [f32]>, dims: usize) -> Vec<Padded> {
    let mut blocks = vec![[0.0; BLOCK]; rows.len() * dims.div_ceil(BLOCK)];
    for (out, row) in blocks.chunks_exact_mut(dims.div_ceil(BLOCK)).zip(rows) {
        out.as_flattened_mut()[..dims].copy_from_slice(row);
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
        let exact = padded(rows.iter().map(|&row| points.row(row)), points.dims());
        let centre = padded([centre].into_iter(), points.dims());
        let mut radii: Vec<f64> = exact.chunks_exact(centre.len()).map(|row| squared(row, &centre).into()).collect();
        let ball = (BALL_MARGIN * quantile(&mut radii, 0.9).sqrt() as f32).max(1e-15);
        let (count, pairs) = (rows.len().div_ceil(PANEL), centre.len() * BLOCK / 2);
        let (panels, biases) = (vec![CodePairs([128; 2 * PANEL]); count * pairs], vec![[i16::MIN; PANEL]; count]);
        let mut coded = Self { rows, exact, centre, ball, panels, biases };
        let mut code = coded.blank();
        for (at, row) in coded.exact.chunks_exact(coded.centre.len()).enumerate() {
            coded.encode(row, &mut code);
            coded.biases[at / PANEL][at % PANEL] = (-code.squared / 2) as i16;
            for (pairs, word) in coded.panels[at / PANEL * pairs..].iter_mut().zip(code.words.as_flattened()) {
                pairs.0[at % PANEL * 2..][..2].copy_from_slice(&(*word as u16 ^ 0x8080).to_le_bytes());
            }
        }
        coded
    }

    /// A code of the right length, for [`Self::encode`] to fill.
    fn blank(&self) -> Code {
        Code { words: vec![[0; BLOCK / 2]; self.centre.len()], sum: 0, squared: 0 }
    }

    #[inline(always)]
    fn encode(&self, point: &[Padded], code: &mut Code) {
        /// Adding this to a small float leaves its rounded value in the low bits. A cast would not vectorise.
        const ROUNDER: f32 = 1.5 * (1 << 23) as f32;
        let scale = RADIUS / squared(point, &self.centre).sqrt().max(self.ball);
        let (mut sums, mut squares) = ([0i32; BLOCK / 2], [0i32; BLOCK / 2]);
        for ((words, point), centre) in code.words.iter_mut().zip(point).zip(&self.centre) {
            let whole: [i32; BLOCK] = std::array::from_fn(|at| {
                ((point[at] - centre[at]) * scale + ROUNDER).to_bits().wrapping_sub(ROUNDER.to_bits()) as i32
            });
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
    /// `best` holds a sorted list of `count` neighbours for every query. Rows of this cell are inserted into a list if
    /// they are nearer than its last entry.
    pub(super) fn search(&self, queries: &[Padded], active: &[u32], best: &mut [Rank], count: usize) {
        #[cfg(target_arch = "x86_64")]
        if let Some(simd) = pulp::x86::V4::try_new() {
            return simd.vectorize(
                #[inline(always)]
                || self.search_with(simd, queries, active, best, count),
            );
        } else if let Some(simd) = pulp::x86::V3::try_new() {
            return simd.vectorize(
                #[inline(always)]
                || self.search_with(simd, queries, active, best, count),
            );
        }
        self.search_with(Portable, queries, active, best, count);
    }

    #[inline(always)]
    fn search_with(&self, simd: impl CodeMath, queries: &[Padded], active: &[u32], best: &mut [Rank], count: usize) {
        let width = self.centre.len();
        let mut codes: [Code; QUERIES] = std::array::from_fn(|_| self.blank());
        let mut scores = vec![[[0; PANEL]; QUERIES]; self.biases.len()];
        let mut shortlist = Shortlist::default();
        for active in active.chunks(QUERIES) {
            let query = |index: u32| &queries[index as usize * width..][..width];
            for (code, &index) in codes.iter_mut().zip(active) {
                self.encode(query(index), code);
            }
            let panels = self.panels.chunks_exact(width * BLOCK / 2).zip(&self.biases);
            for (out, (panel, biases)) in scores.iter_mut().zip(panels) {
                *out = simd.scores(panel, biases, &codes);
            }
            let worst = |best: &[Rank], at: usize| best[active[at] as usize * count + count - 1];
            // A query whose list is not full has no limit to compare with. Its highest-scoring rows are reranked first,
            // and they set the limit for the remaining rows.
            let mut ceilings = [i16::MAX; QUERIES];
            for at in (0..active.len()).filter(|&at| worst(best, at) == Rank::NONE) {
                ceilings[at] = top_threshold(simd, &scores, at, count);
                shortlist.add(simd, active[at], &scores, at, [ceilings[at], i16::MAX]);
            }
            if ceilings != [i16::MAX; QUERIES] || shortlist.len > RERANK_BATCH {
                self.rerank(&mut shortlist, queries, best, count);
            }
            for (at, &index) in active.iter().enumerate() {
                shortlist.add(simd, index, &scores, at, [self.min_score(&codes[at], worst(best, at)), ceilings[at]]);
            }
        }
        self.rerank(&mut shortlist, queries, best, count);
    }

    /// Computes the exact distance to each row on the shortlist, updates `best`, and empties the shortlist.
    #[inline(always)]
    fn rerank(&self, shortlist: &mut Shortlist, queries: &[Padded], best: &mut [Rank], count: usize) {
        let (width, Shortlist { panels, len }) = (self.centre.len(), shortlist);
        // Each round takes one row from every entry, and keeps the entries that have more rows.
        while *len > 0 {
            let mut kept = 0;
            for at in 0..*len {
                let [index, first, lanes] = panels[at];
                let (query, row) = (index as usize, (first + lanes.trailing_zeros()) as usize);
                let squared = squared(&queries[query * width..][..width], &self.exact[row * width..][..width]);
                Rank::new(squared, self.rows[row]).insert_into(&mut best[query * count..][..count]);
                panels[kept] = [index, first, lanes & (lanes - 1)];
                kept += usize::from(lanes & (lanes - 1) != 0);
            }
            *len = kept;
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
fn top_threshold(simd: impl CodeMath, scores: &[[Scores; QUERIES]], query: usize, count: usize) -> i16 {
    let mut highest = [i16::MIN; PANEL];
    for scores in scores {
        highest.iter_mut().zip(&scores[query]).for_each(|(highest, &score)| *highest = score.max(*highest));
    }
    let mut floor = i16::MIN;
    for &score in &highest {
        floor = floor.max(if simd.above(&highest, score).count_ones() as usize >= count { score } else { i16::MIN });
    }
    floor
}

/// The exact squared distance between two points.
#[inline(always)]
fn squared(a: &[Padded], b: &[Padded]) -> f32 {
    let mut lanes = [0.0; BLOCK];
    for (a, b) in a.iter().zip(b) {
        (0..BLOCK).for_each(|at| lanes[at] += (a[at] - b[at]) * (a[at] - b[at]));
    }
    // Without this barrier, the compiler optimises for the final sum and uses vectors of only two floats above.
    let lanes = std::hint::black_box(lanes);
    let eight: [f32; 8] = std::array::from_fn(|at| lanes[at] + lanes[at + 8]);
    let four: [f32; 4] = std::array::from_fn(|at| eight[at] + eight[at + 4]);
    (four[0] + four[2]) + (four[1] + four[3])
}

/// A neighbour packed into one integer that sorts by distance and then by row. It can be inserted into a sorted list
/// without a branch.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank(u64);

impl Rank {
    /// An empty entry, which sorts after every neighbour.
    pub(super) const NONE: Self = Self::new(f32::INFINITY, u32::MAX);

    #[inline(always)]
    const fn new(squared: f32, row: u32) -> Self {
        Self((squared.to_bits() as u64) << 32 | row as u64)
    }

    #[inline(always)]
    pub(super) fn near(self) -> Neighbour {
        Neighbour { squared: f32::from_bits((self.0 >> 32) as u32), row: self.0 as u32 }
    }

    /// Inserts this neighbour into a sorted list, and drops whichever entry is then last.
    #[inline(always)]
    fn insert_into(self, best: &mut [Self]) {
        let mut before = 0;
        for entry in best {
            (before, entry.0) = (entry.0, self.0.max(before).min(entry.0));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_arithmetic_finds_what_brute_force_does() {
        for (dims, count) in [(4, 1), (16, 11), (33, 11), (300, 40)] {
            // Some rows lie far outside the ball, and some along one axis, where sums are largest.
            let even = Points::random(277, dims, 7);
            let points = Points::of_entries(277, dims, |row, dim| match row % 23 {
                0 => even.at(row, dim) * 1e6,
                1 => 0.5 + f32::from(dim % 8 == 0 && dim < 16) * (even.at(row, 1) - 0.5) * 50.0,
                _ => even.at(row, dim),
            });
            let (coded, active) = (CodedCell::new(&points, points.all(), &vec![0.5; dims]), points.all());
            let [mut fast, mut portable] = [(); 2].map(|()| vec![Rank::NONE; 277 * count]);
            coded.search(&coded.exact, &active, &mut fast, count);
            coded.search_with(Portable, &coded.exact, &active, &mut portable, count);
            assert!(fast == portable);
            #[cfg(target_arch = "x86_64")]
            if let Some(avx2) = pulp::x86::V3::try_new() {
                let mut found = vec![Rank::NONE; 277 * count];
                coded.search_with(avx2, &coded.exact, &active, &mut found, count);
                assert!(found == portable);
            }
            let mut missed = 0;
            for (found, &row) in fast.chunks(count).zip(&active) {
                let mut all: Vec<f32> = active.iter().map(|&other| points.squared(row, other)).collect();
                all.sort_by(f32::total_cmp);
                assert!(found.is_sorted_by(|a, b| a < b));
                missed += found.iter().filter(|rank| rank.near().squared > all[count - 1] * 1.0001).count();
            }
            assert!(missed * 1000 <= fast.len(), "{missed} missed in {dims} dimensions");
        }
    }
}
