//! The innermost loops of the search with 8-bit [`codes`](super::codes), in a portable version and versions for AVX2 and
//! AVX-512. All of them give exactly the same results.
//!
//! A *code* is a point whose coordinates are rounded to signed bytes. The codes of the rows that are searched are
//! stored in *panels* of 32 rows, so that one SIMD lane works on one row.

use super::ranks::{Rank, RankBlock};
use crate::method::math::total;

/// The number of rows in a panel. Their 16-bit scores fill one AVX-512 register.
pub(super) const PANEL: usize = 32;
/// The number of queries that are scored together, so that each load from a panel is used several times.
pub(super) const QUERIES: usize = 4;
/// Coordinates are processed in blocks of this many, which fill one AVX-512 register as `f32`.
pub(super) const BLOCK: usize = 16;

/// A block of coordinates. A point's last block is padded with zeros.
pub(super) type Padded = [f32; BLOCK];

/// The score `a·b − ‖b‖²/2` of each row in a panel, where `a` is the query's code and `b` is the row's. This equals
/// `(‖a‖² − ‖a − b‖²)/2`, so nearer rows score higher.
pub(super) type Scores = [i16; PANEL];

/// Two coordinates of each row in a panel, interleaved. 128 is added to each, because the processor's instruction
/// multiplies unsigned bytes by signed ones.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub(super) struct CodePairs(pub(super) [u8; 2 * PANEL]);

/// The code of one point, laid out for use as a query.
#[derive(Clone)]
pub(super) struct Code {
    /// Each word holds two signed coordinates in its low half, and the same two again in its high half.
    pub(super) words: Vec<[u32; BLOCK / 2]>,
    /// The sum of the coordinates.
    pub(super) sum: i32,
    /// The sum of their squares.
    pub(super) squared: i32,
}

/// The operations that the compiler does not vectorise well by itself.
pub(super) trait CodeMath: Copy {
    /// Scores each row of a panel against each query. `biases` holds the rows' values of `−‖b‖²/2`.
    fn scores(self, panel: &[CodePairs], biases: &Scores, queries: &[Code; QUERIES]) -> [Scores; QUERIES];
    /// A mask with one bit set for each score that is above `floor`.
    fn above(self, scores: &Scores, floor: i16) -> u32;
    /// The sum of the lanes, added in the same order as by [`total`].
    fn sum(self, lanes: Padded) -> f32;
    /// Inserts a neighbour into a sorted list, and drops whichever entry is then last. Each entry becomes the larger of
    /// `rank` and the entry before it, unless it is smaller already.
    fn insert(self, rank: Rank, list: &mut [RankBlock]);

    /// The exact squared distance between two points.
    #[inline(always)]
    fn squared(self, a: &[Padded], b: &[Padded]) -> f32 {
        let mut lanes = [0.0; BLOCK];
        for (a, b) in a.iter().zip(b) {
            (0..BLOCK).for_each(|at| lanes[at] += (a[at] - b[at]) * (a[at] - b[at]));
        }
        self.sum(lanes)
    }
}

impl Code {
    /// The amount by which the 128 in [`CodePairs`] increases a dot product with this code. Sums may wrap around on the
    /// way, but are correct once this is subtracted.
    #[inline(always)]
    fn offset(&self) -> i16 {
        (128 * self.sum) as i16
    }
}

/// The version in plain Rust, for any processor.
#[derive(Clone, Copy)]
pub(super) struct Portable;

impl CodeMath for Portable {
    #[inline(always)]
    fn scores(self, panel: &[CodePairs], biases: &Scores, queries: &[Code; QUERIES]) -> [Scores; QUERIES] {
        queries.each_ref().map(|query| {
            let mut sums = biases.map(|bias| bias.wrapping_sub(query.offset()));
            for (pairs, &word) in panel.iter().zip(query.words.as_flattened()) {
                let (low, high) = (i16::from(word as i8), i16::from((word >> 8) as i8));
                for (sum, &[first, second]) in sums.iter_mut().zip(pairs.0.as_chunks().0) {
                    *sum = sum.wrapping_add(i16::from(first) * low).wrapping_add(i16::from(second) * high);
                }
            }
            sums
        })
    }

    #[inline(always)]
    fn above(self, scores: &Scores, floor: i16) -> u32 {
        scores.iter().enumerate().fold(0, |lanes, (at, &score)| lanes | u32::from(score > floor) << at)
    }

    #[inline(always)]
    fn sum(self, lanes: Padded) -> f32 {
        total(lanes)
    }

    #[inline(always)]
    fn insert(self, rank: Rank, list: &mut [RankBlock]) {
        let mut before = 0;
        for block in list {
            for entry in &mut block.0 {
                (before, *entry) = (*entry, rank.0.max(before).min(*entry));
            }
        }
    }
}

#[cfg(target_arch = "x86_64")]
impl CodeMath for pulp::x86::V3 {
    #[inline(always)]
    fn scores(self, panel: &[CodePairs], biases: &Scores, queries: &[Code; QUERIES]) -> [Scores; QUERIES] {
        let Self { avx, avx2, .. } = self;
        let mut sums: [[std::arch::x86_64::__m256i; 2]; QUERIES] = [pulp::cast(*biases); QUERIES];
        for (sums, query) in sums.iter_mut().zip(queries) {
            for sum in sums {
                *sum = avx2._mm256_sub_epi16(*sum, avx._mm256_set1_epi16(query.offset()));
            }
        }
        let words = |at: usize| &queries[at].words.as_flattened()[..panel.len()];
        for ((((pairs, &a), &b), &c), &d) in panel.iter().zip(words(0)).zip(words(1)).zip(words(2)).zip(words(3)) {
            let rows: [std::arch::x86_64::__m256i; 2] = pulp::cast(pairs.0);
            for (sums, word) in sums.iter_mut().zip([a, b, c, d]) {
                let word = avx._mm256_set1_epi32(word as i32);
                for (sum, row) in sums.iter_mut().zip(rows) {
                    *sum = avx2._mm256_add_epi16(*sum, avx2._mm256_maddubs_epi16(row, word));
                }
            }
        }
        pulp::cast(sums)
    }

    #[inline(always)]
    fn above(self, scores: &Scores, floor: i16) -> u32 {
        let Self { avx, avx2, .. } = self;
        let ([low, high], floor): ([std::arch::x86_64::__m256i; 2], _) =
            (pulp::cast(*scores), avx._mm256_set1_epi16(floor));
        let bytes = avx2._mm256_packs_epi16(avx2._mm256_cmpgt_epi16(low, floor), avx2._mm256_cmpgt_epi16(high, floor));
        // Packing interleaves the halves of the two vectors, so the permutation restores the order of the rows.
        avx2._mm256_movemask_epi8(avx2._mm256_permute4x64_epi64::<0b11_01_10_00>(bytes)) as u32
    }

    #[inline(always)]
    fn sum(self, lanes: Padded) -> f32 {
        let Self { avx, sse, .. } = self;
        let [low, high]: [std::arch::x86_64::__m256; 2] = pulp::cast(lanes);
        let eight = avx._mm256_add_ps(low, high);
        let four = sse._mm_add_ps(avx._mm256_castps256_ps128(eight), avx._mm256_extractf128_ps::<1>(eight));
        let two = sse._mm_add_ps(four, sse._mm_movehl_ps(four, four));
        sse._mm_cvtss_f32(sse._mm_add_ss(two, sse._mm_shuffle_ps::<1>(two, two)))
    }

    /// AVX2 has no minimum of 64-bit integers, so the ranks are compared as floats.
    #[inline(always)]
    fn insert(self, rank: Rank, list: &mut [RankBlock]) {
        let Self { avx, avx2, .. } = self;
        let (rank, mut carried) = (avx._mm256_set1_pd(f64::from_bits(rank.0)), avx._mm256_setzero_pd());
        for block in list {
            let mut halves: [std::arch::x86_64::__m256d; 2] = pulp::cast(block.0);
            for entries in &mut halves {
                let rotated = avx2._mm256_permute4x64_pd::<0b10_01_00_11>(*entries);
                let before = avx._mm256_blend_pd::<1>(rotated, carried);
                (carried, *entries) = (rotated, avx._mm256_min_pd(avx._mm256_max_pd(rank, before), *entries));
            }
            block.0 = pulp::cast(halves);
        }
    }
}

#[cfg(target_arch = "x86_64")]
impl CodeMath for pulp::x86::V4 {
    #[inline(always)]
    fn scores(self, panel: &[CodePairs], biases: &Scores, queries: &[Code; QUERIES]) -> [Scores; QUERIES] {
        let Self { avx512f, avx512bw, .. } = self;
        let mut sums: [std::arch::x86_64::__m512i; QUERIES] = [pulp::cast(*biases); QUERIES];
        for (sum, query) in sums.iter_mut().zip(queries) {
            *sum = avx512bw._mm512_sub_epi16(*sum, avx512f._mm512_set1_epi16(query.offset()));
        }
        let words = |at: usize| &queries[at].words.as_flattened()[..panel.len()];
        for ((((pairs, &a), &b), &c), &d) in panel.iter().zip(words(0)).zip(words(1)).zip(words(2)).zip(words(3)) {
            for (sum, word) in sums.iter_mut().zip([a, b, c, d]) {
                let word = avx512f._mm512_set1_epi32(word as i32);
                *sum = avx512bw._mm512_add_epi16(*sum, avx512bw._mm512_maddubs_epi16(pulp::cast(pairs.0), word));
            }
        }
        pulp::cast(sums)
    }

    #[inline(always)]
    fn above(self, scores: &Scores, floor: i16) -> u32 {
        self.avx512bw._mm512_cmpgt_epi16_mask(pulp::cast(*scores), self.avx512f._mm512_set1_epi16(floor))
    }

    #[inline(always)]
    fn sum(self, lanes: Padded) -> f32 {
        (*self).sum(lanes)
    }

    #[inline(always)]
    fn insert(self, rank: Rank, list: &mut [RankBlock]) {
        let avx512f = self.avx512f;
        let (rank, mut earlier) = (avx512f._mm512_set1_epi64(rank.0 as i64), avx512f._mm512_setzero_si512());
        for block in list {
            let entries = pulp::cast(block.0);
            let before = avx512f._mm512_alignr_epi64::<7>(entries, earlier);
            block.0 = pulp::cast(avx512f._mm512_min_epu64(avx512f._mm512_max_epu64(rank, before), entries));
            earlier = entries;
        }
    }

    #[inline(always)]
    fn squared(self, a: &[Padded], b: &[Padded]) -> f32 {
        let (avx512f, mut lanes) = (self.avx512f, self.avx512f._mm512_setzero_ps());
        for (&a, &b) in a.iter().zip(b) {
            let gaps = avx512f._mm512_sub_ps(pulp::cast(a), pulp::cast(b));
            lanes = avx512f._mm512_add_ps(lanes, avx512f._mm512_mul_ps(gaps, gaps));
        }
        self.sum(pulp::cast(lanes))
    }
}
