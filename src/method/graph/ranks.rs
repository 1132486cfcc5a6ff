//! The sorted lists in which a search keeps the nearest rows that it has found so far.

use super::exact::Neighbour;

/// The number of entries in a [`RankBlock`], which fill one AVX-512 register.
const BLOCK_RANKS: usize = 8;

/// A neighbour packed into one integer that sorts by distance and then by row. It can be inserted into a sorted list
/// without a branch.
///
/// Read as an `f64`, its bits are a finite number that is not negative, and those numbers have the same order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank(pub(super) u64);

impl Rank {
    /// An empty entry, which sorts after every neighbour.
    pub(super) const NONE: Self = Self::new(f32::INFINITY, u32::MAX);

    #[inline(always)]
    pub(super) const fn new(squared: f32, row: u32) -> Self {
        Self((squared.to_bits() as u64) << 32 | row as u64)
    }

    #[inline(always)]
    pub(super) fn near(self) -> Neighbour {
        Neighbour { squared: f32::from_bits((self.0 >> 32) as u32), row: self.0 as u32 }
    }
}

/// Consecutive entries of a list, each the bits of a [`Rank`].
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub(super) struct RankBlock(pub(super) [u64; BLOCK_RANKS]);

/// A list of neighbours for each query, nearest first.
pub(super) struct RankLists {
    /// The length of a list. Its last block may have more entries, which mean nothing.
    pub(super) count: usize,
    blocks: Vec<RankBlock>,
}

impl RankLists {
    pub(super) fn new(queries: usize, count: usize) -> Self {
        Self { count, blocks: vec![RankBlock([Rank::NONE.0; BLOCK_RANKS]); queries * count.div_ceil(BLOCK_RANKS)] }
    }

    #[inline(always)]
    pub(super) fn blocks_mut(&mut self, query: usize) -> &mut [RankBlock] {
        let width = self.count.div_ceil(BLOCK_RANKS);
        &mut self.blocks[query * width..][..width]
    }

    /// The last entry of a query's list. Only a nearer row can enter the list.
    #[inline(always)]
    pub(super) fn worst(&self, query: usize) -> Rank {
        let width = self.count.div_ceil(BLOCK_RANKS);
        Rank(self.blocks[query * width + width - 1].0[(self.count - 1) % BLOCK_RANKS])
    }

    /// The neighbours of one query.
    pub(super) fn neighbours(&self, query: usize) -> impl Iterator<Item = Neighbour> {
        let blocks = &self.blocks[query * self.count.div_ceil(BLOCK_RANKS)..];
        (0..self.count).map(move |at| Rank(blocks[at / BLOCK_RANKS].0[at % BLOCK_RANKS]).near())
    }
}
