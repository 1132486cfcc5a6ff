//! The integer arithmetic on 8-bit [`codes`](super::codes), in a portable version and versions for AVX2 and AVX-512.
//! All of them give exactly the same results.
//!
//! A *code* is a point whose coordinates are rounded to signed bytes. The codes of the rows that are searched are
//! stored in *panels* of 32 rows, so that one SIMD lane works on one row.

/// The number of rows in a panel. Their 16-bit scores fill one AVX-512 register.
pub(super) const PANEL: usize = 32;
/// The number of queries that are scored together, so that each load from a panel is used several times.
pub(super) const QUERIES: usize = 4;
/// Coordinates are processed in blocks of this many, which fill one AVX-512 register as `f32`.
pub(super) const BLOCK: usize = 16;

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

/// The two operations that the compiler does not vectorise well by itself.
pub(super) trait CodeMath: Copy {
    /// Scores each row of a panel against each query. `biases` holds the rows' values of `−‖b‖²/2`.
    fn scores(self, panel: &[CodePairs], biases: &Scores, queries: &[Code; QUERIES]) -> [Scores; QUERIES];
    /// A mask with one bit set for each score that is above `floor`.
    fn above(self, scores: &Scores, floor: i16) -> u32;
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
}
