//! Nearest rows within one cell: 8-bit distances rule most rows out, and the rest get an exact second look.
//!
//! A row's code is its offset from the cell's centre, drawn in to a ball and rounded. Drawing in never makes a distance
//! longer, so a row that is too far by its code is too far indeed. The sums are whole numbers, and so the same on
//! every processor.

use super::integers::{BLOCK, Code, CodePairs, Integers, PANEL, Portable, QUERIES, Scores};
use super::neighbours::Neighbour;
use crate::method::math::{Points, quantile};

/// The ball's radius in code units. Up to here, no sum leaves 16 bits.
const RADIUS: f32 = 100.0;
/// The ball is this much wider than most of the cell, so that queries from the next cells are in it too.
const BALL_MARGIN: f32 = 2.0;
/// Rounding moves a distance by 0.4 units at one standard deviation. A row this much too far still gets a look.
const ROUNDING_ALLOWANCE: f32 = 1.0;

/// Second looks wait until there are about this many, so that their reads from memory overlap.
const LOOKS_AT_ONCE: usize = 64;

/// Coordinates are padded with zeros to whole blocks.
pub(super) type Padded = [f32; BLOCK];

pub(super) fn padded<'a>(rows: impl ExactSizeIterator<Item = &'a [f32]>, dims: usize) -> Vec<Padded> {
    let mut blocks = vec![[0.0; BLOCK]; rows.len() * dims.div_ceil(BLOCK)];
    for (out, row) in blocks.chunks_exact_mut(dims.div_ceil(BLOCK)).zip(rows) {
        out.as_flattened_mut()[..dims].copy_from_slice(row);
    }
    blocks
}

/// One cell's rows, exact and coded.
pub(super) struct Coded {
    pub(super) rows: Vec<u32>,
    pub(super) exact: Vec<Padded>,
    centre: Vec<Padded>,
    ball: f32,
    panels: Vec<CodePairs>,
    /// Each row's `−‖b‖²/2`. The places after the last row have the lowest score.
    handicaps: Vec<Scores>,
}

impl Coded {
    pub(super) fn new(points: &Points, rows: Vec<u32>, centre: &[f32]) -> Self {
        let exact = padded(rows.iter().map(|&row| points.row(row)), points.dims());
        let centre = padded([centre].into_iter(), points.dims());
        let mut radii: Vec<f64> = exact.chunks_exact(centre.len()).map(|row| squared(row, &centre).into()).collect();
        let ball = (BALL_MARGIN * quantile(&mut radii, 0.9).sqrt() as f32).max(1e-15);
        let (count, pairs) = (rows.len().div_ceil(PANEL), centre.len() * BLOCK / 2);
        let (panels, handicaps) = (vec![CodePairs([128; 2 * PANEL]); count * pairs], vec![[i16::MIN; PANEL]; count]);
        let mut coded = Self { rows, exact, centre, ball, panels, handicaps };
        let mut code = coded.blank();
        for (at, row) in coded.exact.chunks_exact(coded.centre.len()).enumerate() {
            coded.encode(row, &mut code);
            coded.handicaps[at / PANEL][at % PANEL] = (-code.squared / 2) as i16;
            for (pairs, word) in coded.panels[at / PANEL * pairs..].iter_mut().zip(code.words.as_flattened()) {
                pairs.0[at % PANEL * 2..][..2].copy_from_slice(&(*word as u16 ^ 0x8080).to_le_bytes());
            }
        }
        coded
    }

    fn blank(&self) -> Code {
        Code { words: vec![[0; BLOCK / 2]; self.centre.len()], sum: 0, squared: 0 }
    }

    #[inline(always)]
    fn encode(&self, point: &[Padded], code: &mut Code) {
        /// Adding this leaves a small number, rounded, in the low bits. A cast would not vectorise.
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

    /// For each of the `askers` among `queries`, keeps its `count` entries of `best` the nearest so far.
    pub(super) fn offer(&self, queries: &[Padded], askers: &[u32], best: &mut [Rank], count: usize) {
        #[cfg(target_arch = "x86_64")]
        if let Some(simd) = pulp::x86::V4::try_new() {
            return simd.vectorize(
                #[inline(always)]
                || self.offer_with(simd, queries, askers, best, count),
            );
        } else if let Some(simd) = pulp::x86::V3::try_new() {
            return simd.vectorize(
                #[inline(always)]
                || self.offer_with(simd, queries, askers, best, count),
            );
        }
        self.offer_with(Portable, queries, askers, best, count);
    }

    #[inline(always)]
    fn offer_with(&self, simd: impl Integers, queries: &[Padded], askers: &[u32], best: &mut [Rank], count: usize) {
        let width = self.centre.len();
        let mut codes: [Code; QUERIES] = std::array::from_fn(|_| self.blank());
        let mut scores = vec![[[0; PANEL]; QUERIES]; self.handicaps.len()];
        let mut passed = Passed::default();
        for askers in askers.chunks(QUERIES) {
            let query = |asker: u32| &queries[asker as usize * width..][..width];
            for (code, &asker) in codes.iter_mut().zip(askers) {
                self.encode(query(asker), code);
            }
            let panels = self.panels.chunks_exact(width * BLOCK / 2).zip(&self.handicaps);
            for (out, (panel, handicaps)) in scores.iter_mut().zip(panels) {
                *out = simd.scores(panel, handicaps, &codes);
            }
            let worst = |best: &[Rank], at: usize| best[askers[at] as usize * count + count - 1];
            // With nothing to beat yet, the highest scores go first and set the limit for the others.
            let mut ceilings = [i16::MAX; QUERIES];
            for at in (0..askers.len()).filter(|&at| worst(best, at) == Rank::NONE) {
                ceilings[at] = below_the_best(simd, &scores, at, count);
                passed.add(simd, askers[at], &scores, at, [ceilings[at], i16::MAX]);
            }
            if ceilings != [i16::MAX; QUERIES] || passed.len > LOOKS_AT_ONCE {
                self.look_at(&mut passed, queries, best, count);
            }
            for (at, &asker) in askers.iter().enumerate() {
                passed.add(simd, asker, &scores, at, [self.least_score(&codes[at], worst(best, at)), ceilings[at]]);
            }
        }
        self.look_at(&mut passed, queries, best, count);
    }

    /// The exact second look, which empties `passed`.
    #[inline(always)]
    fn look_at(&self, passed: &mut Passed, queries: &[Padded], best: &mut [Rank], count: usize) {
        let (width, Passed { panels, len }) = (self.centre.len(), passed);
        // Each round takes one row of every panel, and keeps the panels that have more.
        while *len > 0 {
            let mut kept = 0;
            for at in 0..*len {
                let [asker, first, lanes] = panels[at];
                let (query, row) = (asker as usize, (first + lanes.trailing_zeros()) as usize);
                let squared = squared(&queries[query * width..][..width], &self.exact[row * width..][..width]);
                Rank::new(squared, self.rows[row]).enter(&mut best[query * count..][..count]);
                panels[kept] = [asker, first, lanes & (lanes - 1)];
                kept += usize::from(lanes & (lanes - 1) != 0);
            }
            *len = kept;
        }
    }

    /// The score that a row must pass to have a chance of being nearer than `worst`.
    #[inline(always)]
    fn least_score(&self, query: &Code, worst: Rank) -> i16 {
        let reach = worst.near().squared.sqrt() * (RADIUS / self.ball) + ROUNDING_ALLOWANCE;
        // Rounding both ends adds a sixth to the squared distance for each coordinate.
        let added = (self.centre.len() * BLOCK) as f32 / 6.0;
        ((query.squared as f32 - reach * reach - added) / 2.0 - 1.0) as i16
    }
}

/// Rows that wait for their second look. Which rows pass cannot be predicted, so nothing here branches on it.
#[derive(Default)]
struct Passed {
    /// An asker, a panel's first row, and a bit for each of its rows that passed. Only the first `len` count.
    panels: Vec<[u32; 3]>,
    len: usize,
}

impl Passed {
    /// Adds the rows whose scores for one `query` are above a floor and at most a ceiling.
    #[inline(always)]
    fn add(&mut self, simd: impl Integers, asker: u32, scores: &[[Scores; QUERIES]], query: usize, limits: [i16; 2]) {
        if self.panels.len() < self.len + scores.len() {
            self.panels.resize(self.len + QUERIES * scores.len(), [0; 3]);
        }
        let (panels, mut len) = (self.panels.as_mut_slice(), self.len);
        for (panel, scores) in scores.iter().enumerate() {
            let lanes = simd.above(&scores[query], limits[0]) & !simd.above(&scores[query], limits[1]);
            panels[len] = [asker, (panel * PANEL) as u32, lanes];
            len += usize::from(lanes != 0);
        }
        self.len = len;
    }
}

/// A score that `count` rows pass, and few more. It looks only at the highest in each lane.
#[inline(always)]
fn below_the_best(simd: impl Integers, scores: &[[Scores; QUERIES]], query: usize, count: usize) -> i16 {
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

#[inline(always)]
fn squared(a: &[Padded], b: &[Padded]) -> f32 {
    let mut lanes = [0.0; BLOCK];
    for (a, b) in a.iter().zip(b) {
        (0..BLOCK).for_each(|at| lanes[at] += (a[at] - b[at]) * (a[at] - b[at]));
    }
    // Left to see the final sum, the compiler cuts the loop above into vectors of two.
    let lanes = std::hint::black_box(lanes);
    let eight: [f32; 8] = std::array::from_fn(|at| lanes[at] + lanes[at + 8]);
    let four: [f32; 4] = std::array::from_fn(|at| eight[at] + eight[at + 4]);
    (four[0] + four[2]) + (four[1] + four[3])
}

/// A neighbour as one number that orders by distance and then by row, so that a list takes it without a branch.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank(u64);

impl Rank {
    pub(super) const NONE: Self = Self::new(f32::INFINITY, u32::MAX);

    #[inline(always)]
    const fn new(squared: f32, row: u32) -> Self {
        Self((squared.to_bits() as u64) << 32 | row as u64)
    }

    #[inline(always)]
    pub(super) fn near(self) -> Neighbour {
        Neighbour { squared: f32::from_bits((self.0 >> 32) as u32), row: self.0 as u32 }
    }

    #[inline(always)]
    fn enter(self, best: &mut [Self]) {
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
            let (coded, askers) = (Coded::new(&points, points.all(), &vec![0.5; dims]), points.all());
            let [mut fast, mut portable] = [(); 2].map(|()| vec![Rank::NONE; 277 * count]);
            coded.offer(&coded.exact, &askers, &mut fast, count);
            coded.offer_with(Portable, &coded.exact, &askers, &mut portable, count);
            assert!(fast == portable);
            #[cfg(target_arch = "x86_64")]
            if let Some(avx2) = pulp::x86::V3::try_new() {
                let mut found = vec![Rank::NONE; 277 * count];
                coded.offer_with(avx2, &coded.exact, &askers, &mut found, count);
                assert!(found == portable);
            }
            let mut missed = 0;
            for (found, &row) in fast.chunks(count).zip(&askers) {
                let mut all: Vec<f32> = askers.iter().map(|&other| points.squared(row, other)).collect();
                all.sort_by(f32::total_cmp);
                assert!(found.is_sorted_by(|a, b| a < b));
                missed += found.iter().filter(|rank| rank.near().squared > all[count - 1] * 1.0001).count();
            }
            assert!(missed * 1000 <= fast.len(), "{missed} missed in {dims} dimensions");
        }
    }
}
