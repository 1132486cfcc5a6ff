//! The integer arithmetic on 8-bit [`codes`](super::codes), for each kind of processor. All give the same sums.

pub(super) const PANEL: usize = 32;
pub(super) const QUERIES: usize = 4;
pub(super) const BLOCK: usize = 16;

/// For each row of a panel, `a·b − ‖b‖²/2` between the query's code `a` and its own, `b`. Nearer rows score higher.
pub(super) type Scores = [i16; PANEL];

/// Two coordinates of each row of a panel, side by side and raised by 128.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub(super) struct CodePairs(pub(super) [u8; 2 * PANEL]);

/// A point's code.
#[derive(Clone)]
pub(super) struct Code {
    /// Two signed coordinates in the low half of each word, and again in the high half.
    pub(super) words: Vec<[u32; BLOCK / 2]>,
    pub(super) sum: i32,
    pub(super) squared: i32,
}

/// The two steps that a compiler does not vectorise well by itself.
pub(super) trait Integers: Copy {
    fn scores(self, panel: &[CodePairs], handicaps: &Scores, queries: &[Code; QUERIES]) -> [Scores; QUERIES];
    /// One bit for each score above `floor`.
    fn above(self, scores: &Scores, floor: i16) -> u32;
}

impl Code {
    /// What the rows' 128 add to a product with this code. Sums wrap around, and come right once it is taken off.
    #[inline(always)]
    fn excess(&self) -> i16 {
        (128 * self.sum) as i16
    }
}

#[derive(Clone, Copy)]
pub(super) struct Portable;

impl Integers for Portable {
    #[inline(always)]
    fn scores(self, panel: &[CodePairs], handicaps: &Scores, queries: &[Code; QUERIES]) -> [Scores; QUERIES] {
        queries.each_ref().map(|query| {
            let mut sums = handicaps.map(|handicap| handicap.wrapping_sub(query.excess()));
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
impl Integers for pulp::x86::V3 {
    #[inline(always)]
    fn scores(self, panel: &[CodePairs], handicaps: &Scores, queries: &[Code; QUERIES]) -> [Scores; QUERIES] {
        let Self { avx, avx2, .. } = self;
        let mut sums: [[std::arch::x86_64::__m256i; 2]; QUERIES] = [pulp::cast(*handicaps); QUERIES];
        for (sums, query) in sums.iter_mut().zip(queries) {
            for sum in sums {
                *sum = avx2._mm256_sub_epi16(*sum, avx._mm256_set1_epi16(query.excess()));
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
        // Packing interleaves the halves of the two vectors.
        avx2._mm256_movemask_epi8(avx2._mm256_permute4x64_epi64::<0b11_01_10_00>(bytes)) as u32
    }
}

#[cfg(target_arch = "x86_64")]
impl Integers for pulp::x86::V4 {
    #[inline(always)]
    fn scores(self, panel: &[CodePairs], handicaps: &Scores, queries: &[Code; QUERIES]) -> [Scores; QUERIES] {
        let Self { avx512f, avx512bw, .. } = self;
        let mut sums: [std::arch::x86_64::__m512i; QUERIES] = [pulp::cast(*handicaps); QUERIES];
        for (sum, query) in sums.iter_mut().zip(queries) {
            *sum = avx512bw._mm512_sub_epi16(*sum, avx512f._mm512_set1_epi16(query.excess()));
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
