//! Computes distances or dot products from a few rows (the *queries*) to many rows. This is the innermost loop of the
//! method, so it uses the widest SIMD instructions that the processor has (AVX-512, AVX2 or NEON), chosen at run time.
//!
//! The many rows are stored in *panels* of 32, so that one SIMD lane works on one row. Each result is summed over the
//! coordinates in order, and so does not depend on which other rows are in the panel.
//!
//! Distances are computed from differences. The faster `‖x‖² + ‖y‖² − 2x·y` loses near neighbours to rounding error
//! when a cluster is far from the origin.

use pulp::{Arch, Simd, WithSimd};

/// The number of rows in a panel. It fills two AVX-512 registers.
const PANEL: usize = 32;
/// The number of queries that are processed together, so that each load from a panel is used several times.
const QUERIES: usize = 4;

/// Runs `work` with the best instruction set that the processor has. The closure is compiled once for each instruction
/// set, which only happens if it is marked `#[inline(always)]`.
#[inline(always)]
pub(crate) fn vectorised<R>(work: impl FnOnce() -> R) -> R {
    Arch::new().dispatch(work)
}

/// Asks the processor to start loading `values` into its cache. A loop that reads memory in an irregular order calls this
/// a few steps ahead, so that its loads overlap.
#[inline(always)]
pub(crate) fn prefetch<T>(values: &[T]) {
    /// The size of a cache line in bytes.
    const LINE: usize = 64;
    for offset in (0..size_of_val(values)).step_by(LINE) {
        let _line = values.as_ptr().cast::<i8>().wrapping_add(offset);
        #[cfg(target_arch = "x86_64")]
        if let Some(sse) = pulp::core_arch::x86::Sse::try_new() {
            sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_line);
        }
    }
}

/// One coordinate of all the rows in a panel.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
struct Lanes([f32; PANEL]);

/// Rows stored in panels. A panel holds the first coordinate of 32 rows, then their second coordinate, and so on.
pub(crate) struct Panels {
    dims: usize,
    len: usize,
    lanes: Vec<Lanes>,
}

impl Panels {
    pub(crate) fn new<'a>(dims: usize, rows: impl ExactSizeIterator<Item = &'a [f32]>) -> Self {
        let len = rows.len();
        let mut lanes = vec![Lanes([0.0; PANEL]); len.div_ceil(PANEL) * dims];
        for (index, row) in rows.enumerate() {
            for (lane, &value) in lanes[index / PANEL * dims..].iter_mut().zip(&row[..dims]) {
                lane.0[index % PANEL] = value;
            }
        }
        Self { dims, len, lanes }
    }

    /// Computes the squared distance from each query to each stored row, and passes the results to `visit` in batches.
    ///
    /// In `visit(query, first, squared)`, `squared[i]` is the result for `queries[query]` and row `first + i`. Each
    /// query's batches arrive in the order of the rows. `visit` should be `#[inline(always)]`.
    #[inline(always)]
    pub(crate) fn squared_distances(&self, queries: &[&[f32]], visit: impl FnMut(usize, usize, &[f32])) {
        Arch::new().dispatch(Sweep::<_, false> { panels: self, queries, visit });
    }

    /// Like [`Self::squared_distances`], but computes dot products.
    #[inline(always)]
    pub(crate) fn products(&self, queries: &[&[f32]], visit: impl FnMut(usize, usize, &[f32])) {
        Arch::new().dispatch(Sweep::<_, true> { panels: self, queries, visit });
    }
}

/// One pass of the queries over the panels. It computes dot products if `DOT` is set, and otherwise squared distances.
struct Sweep<'a, F, const DOT: bool> {
    panels: &'a Panels,
    queries: &'a [&'a [f32]],
    visit: F,
}

impl<F: FnMut(usize, usize, &[f32]), const DOT: bool> WithSimd for Sweep<'_, F, DOT> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        /// The number of panels in a batch, which stays in the first-level cache while every query passes over it.
        const STRETCH: usize = 6;
        let Panels { dims, len, ref lanes } = *self.panels;
        let mut out = [[[0.0; PANEL]; STRETCH]; QUERIES];
        for (index, stretch) in lanes.chunks(STRETCH * dims).enumerate() {
            let first = index * STRETCH * PANEL;
            let rows = (len - first).min(STRETCH * PANEL);
            for (group, queries) in self.queries.chunks(QUERIES).enumerate() {
                let query = |at: usize| &queries[at.min(queries.len() - 1)][..dims];
                let four = [query(0), query(1), query(2), query(3)];
                for (slot, panel) in stretch.chunks_exact(dims).enumerate() {
                    for pair in (0..PANEL / S::F32_LANES).step_by(2) {
                        let sums = accumulate::<S, DOT>(simd, four, panel, pair);
                        for (out, sums) in out.iter_mut().zip(sums) {
                            S::as_mut_simd_f32s(&mut out[slot]).0[pair..pair + 2].copy_from_slice(&sums);
                        }
                    }
                }
                for (at, out) in out.iter().enumerate().take(queries.len()) {
                    (self.visit)(group * QUERIES + at, first, &out.as_flattened()[..rows]);
                }
            }
        }
    }
}

/// Computes the results for four queries and two SIMD vectors of rows, starting at vector `pair` of the panel. The
/// eight sums are independent, so the processor's multipliers do not wait for each other.
#[inline(always)]
fn accumulate<S: Simd, const DOT: bool>(
    simd: S,
    queries: [&[f32]; QUERIES],
    panel: &[Lanes],
    pair: usize,
) -> [[S::f32s; 2]; QUERIES] {
    let mut sums = [[simd.splat_f32s(0.0); 2]; QUERIES];
    let [a, b, c, d] = queries;
    for ((((lanes, &a), &b), &c), &d) in panel.iter().zip(a).zip(b).zip(c).zip(d) {
        let vectors = S::as_simd_f32s(&lanes.0).0;
        let rows = [vectors[pair], vectors[pair + 1]];
        for (sums, value) in sums.iter_mut().zip([a, b, c, d]) {
            let value = simd.splat_f32s(value);
            for (sum, row) in sums.iter_mut().zip(rows) {
                let gap = simd.sub_f32s(row, value);
                *sum = if DOT { simd.mul_add_e_f32s(row, value, *sum) } else { simd.mul_add_e_f32s(gap, gap, *sum) };
            }
        }
    }
    sums
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::method::math::Points;

    #[test]
    fn every_pair_matches_a_plain_sum() {
        let (rows, queries) = (Points::random(437, 7, 1), Points::random(9, 7, 2));
        let (panels, queries) = (Panels::new(7, rows.rows()), queries.rows().collect::<Vec<_>>());
        let mut seen = 0;
        let mut compare = |term: fn(f32, f32) -> f32, query: usize, first: usize, found: &[f32]| {
            for (row, value) in rows.rows().skip(first).zip(found) {
                let plain: f32 = row.iter().zip(queries[query]).map(|(&a, &b)| term(a, b)).sum();
                assert!((plain - value).abs() < 1e-5);
                seen += 1;
            }
        };
        panels
            .squared_distances(&queries, |query, first, found| compare(|a, b| (a - b) * (a - b), query, first, found));
        panels.products(&queries, |query, first, found| compare(|a, b| a * b, query, first, found));
        assert_eq!(seen, 2 * 437 * 9);
    }
}
