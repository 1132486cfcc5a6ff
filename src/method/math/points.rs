//! Rows of coordinates.

use rayon::prelude::*;

use super::quantile;

/// Beyond this many usual radii, a row's distance from the centre grows only logarithmically.
const OUTLIER_RADIUS: f64 = 4.0;
/// A median, a radius or a direction is taken from at most this many rows, which gives it to a few percent.
const CENTRE_SAMPLE: usize = 2048;
const AXIS_SAMPLE: usize = 1024;
/// Steps of power iteration. Where they have not settled, any of the leading directions cuts as well.
const AXIS_STEPS: usize = 12;
/// Added to each relative variance in whitening, so that rounding error is stretched at most 5.6 times.
const WHITENING_RIDGE: f64 = 0.001;

/// Fewer rows than this are not worth handing to another thread.
const ROWS_FOR_A_THREAD: usize = 4096;

/// A row-major matrix of `f32`, one row for each record: its coordinates, or its likeness to other records.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Points {
    dims: usize,
    values: Vec<f32>,
}

impl Points {
    pub(crate) fn new(dims: usize, values: Vec<f32>) -> Self {
        assert!(dims > 0 && values.len().is_multiple_of(dims));
        Self { dims, values }
    }

    pub(crate) fn dims(&self) -> usize {
        self.dims
    }

    pub(crate) fn len(&self) -> usize {
        self.values.len() / self.dims
    }

    pub(crate) fn values(&self) -> &[f32] {
        &self.values
    }

    #[inline(always)]
    pub(crate) fn row(&self, row: u32) -> &[f32] {
        &self.values[row as usize * self.dims..][..self.dims]
    }

    pub(crate) fn views(&self, rows: &[u32]) -> Vec<&[f32]> {
        rows.iter().map(|&row| self.row(row)).collect()
    }

    /// The squared distance between two rows, summed in eight lanes so that it vectorises.
    #[inline]
    pub(crate) fn squared(&self, a: u32, b: u32) -> f32 {
        let ((a, a_rest), (b, b_rest), mut lanes) =
            (self.row(a).as_chunks::<8>(), self.row(b).as_chunks::<8>(), [0.0; 8]);
        for (a, b) in a.iter().zip(b) {
            (0..8).for_each(|at| lanes[at] += (a[at] - b[at]) * (a[at] - b[at]));
        }
        lanes.into_iter().chain(a_rest.iter().zip(b_rest).map(|(a, b)| (a - b) * (a - b))).sum()
    }

    /// Each row's first `dims` coordinates, and the rest if there are any.
    pub(crate) fn split(self, dims: usize) -> (Self, Option<Self>) {
        if dims == self.dims {
            return (self, None);
        }
        let part = |range: std::ops::Range<usize>| {
            Self::new(range.len(), self.rows().flat_map(|row| &row[range.clone()]).copied().collect())
        };
        (part(0..dims), Some(part(dims..self.dims)))
    }

    pub(crate) fn rows(&self) -> std::slice::ChunksExact<'_, f32> {
        self.values.chunks_exact(self.dims)
    }

    pub(crate) fn values_mut(&mut self) -> &mut [f32] {
        &mut self.values
    }

    pub(crate) fn of_entries(rows: usize, dims: usize, entry: impl Fn(usize, usize) -> f32) -> Self {
        Self::new(
            dims,
            (0..rows).flat_map(|row| (0..dims).map(move |dim| (row, dim))).map(|(row, dim)| entry(row, dim)).collect(),
        )
    }

    #[inline(always)]
    pub(crate) fn at(&self, row: usize, dim: usize) -> f32 {
        self.values[row * self.dims + dim]
    }

    /// The transpose, copied in strips that stay in cache.
    pub(crate) fn transposed(&self) -> Self {
        let (rows, mut values) = (self.len(), vec![0.0; self.values.len()]);
        values.par_chunks_mut(8 * rows).enumerate().for_each(|(strip, out)| {
            for (at, row) in self.rows().enumerate() {
                out[at..].iter_mut().step_by(rows).zip(&row[strip * 8..]).for_each(|(out, &x)| *out = x);
            }
        });
        Self::new(rows, values)
    }

    /// The numbers of all rows.
    pub(crate) fn all(&self) -> Vec<u32> {
        (0..self.len() as u32).collect()
    }

    pub(crate) fn take(&self, rows: &[u32]) -> Self {
        let mut values = vec![0.0; rows.len() * self.dims];
        let pairs = values.par_chunks_exact_mut(self.dims).zip(rows).with_min_len(ROWS_FOR_A_THREAD);
        pairs.for_each(|(out, &row)| out.copy_from_slice(self.row(row)));
        Self { dims: self.dims, values }
    }

    /// Centres the points on their median, scales most of them into the unit ball and draws far
    /// outliers in along their radius, so that a stray row cannot swamp a sum of distances.
    pub(crate) fn robustly_scaled(mut self) -> Self {
        let sample = || self.rows().step_by(self.len().div_ceil(CENTRE_SAMPLE).max(1));
        let median = |dim: usize| quantile(&mut sample().map(|row| f64::from(row[dim])).collect::<Vec<_>>(), 0.5);
        let centre: Vec<f64> = (0..self.dims).map(median).collect();
        let radius =
            |row: &[f32]| row.iter().zip(&centre).map(|(&x, c)| (f64::from(x) - c).powi(2)).sum::<f64>().sqrt();
        let usual = quantile(&mut sample().map(radius).filter(|&r| r > 0.0).collect::<Vec<_>>(), 0.9);
        let unit = if usual > 0.0 { usual } else { 1.0 };
        self.values.par_chunks_exact_mut(self.dims).with_min_len(ROWS_FOR_A_THREAD).for_each(|row| {
            let far = radius(row) / unit;
            let factor =
                if far > OUTLIER_RADIUS { (OUTLIER_RADIUS + (far - OUTLIER_RADIUS).ln_1p()) / far } else { 1.0 } / unit;
            row.iter_mut().zip(&centre).for_each(|(x, c)| *x = ((f64::from(*x) - c) * factor) as f32);
        });
        self
    }

    /// Each coordinate's mean and variance over the first `rows` rows.
    pub(crate) fn moments(&self, rows: usize) -> Vec<(f64, f64)> {
        let mut sums = vec![(0.0, 0.0); self.dims];
        for row in self.rows().take(rows) {
            sums.iter_mut()
                .zip(row)
                .for_each(|(sums, &x)| *sums = (sums.0 + f64::from(x), sums.1 + f64::from(x).powi(2)));
        }
        let rows = rows.min(self.len()) as f64;
        sums.into_iter().map(|(sum, squares)| (sum / rows, (squares / rows - (sum / rows).powi(2)).max(0.0))).collect()
    }

    /// Divides each coordinate by the square root of its standard deviation, relative to the
    /// largest one's. Correlated columns would otherwise count several times, and hide what sets them apart.
    pub(crate) fn partly_whitened(mut self) -> Self {
        let moments = self.moments(self.len());
        let largest = moments.iter().map(|moment| moment.1).fold(f64::MIN_POSITIVE, f64::max);
        let gains: Vec<f32> =
            moments.iter().map(|moment| (moment.1 / largest + WHITENING_RIDGE).powf(-0.25) as f32).collect();
        self.values
            .chunks_exact_mut(self.dims)
            .for_each(|row| row.iter_mut().zip(&gains).for_each(|(x, gain)| *x *= gain));
        self
    }

    /// Cuts `rows` into `parts` compact groups of equal size, give or take one, by cutting again and
    /// again across the direction of greatest spread. Each group keeps the order of `rows`.
    pub(crate) fn regions(&self, rows: Vec<u32>, parts: usize) -> Vec<Vec<u32>> {
        if parts <= 1 || rows.len() < 2 {
            return vec![rows];
        }
        let axis = self.longest_axis(&rows);
        let along = |&row: &u32| (self.row(row).iter().zip(&axis).map(|(&x, a)| f64::from(x) * a).sum::<f64>(), row);
        let placed: Vec<(f64, u32)> = rows.par_iter().with_min_len(ROWS_FOR_A_THREAD).map(along).collect();
        let order = |a: &(f64, u32), b: &(f64, u32)| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1));
        let border = *placed.clone().select_nth_unstable_by((rows.len() * (parts / 2) / parts).max(1), order).1;
        let side =
            |is_low: bool| placed.iter().filter(|own| order(own, &border).is_lt() == is_low).map(|own| own.1).collect();
        let (rows, upper) = (side(true), side(false));
        drop(placed);
        let (mut low, high) = rayon::join(|| self.regions(rows, parts / 2), || self.regions(upper, parts - parts / 2));
        low.extend(high);
        low
    }

    fn longest_axis(&self, rows: &[u32]) -> Vec<f64> {
        let sample: Vec<u32> = rows.iter().copied().step_by(rows.len().div_ceil(AXIS_SAMPLE)).collect();
        let sample = self.take(&sample).robustly_scaled();
        let centre: Vec<f64> =
            (0..self.dims).map(|d| super::mean(sample.rows().map(|row| f64::from(row[d])))).collect();
        let mut axis: Vec<f64> = (1..=self.dims).map(|dim| 1.0 / dim as f64).collect();
        for _ in 0..AXIS_STEPS {
            let mut next = vec![0.0; self.dims];
            for row in sample.rows() {
                let offset = || row.iter().zip(&centre).map(|(&x, c)| f64::from(x) - c);
                let along: f64 = offset().zip(&axis).map(|(x, a)| x * a).sum();
                next.iter_mut().zip(offset()).for_each(|(sum, x)| *sum += along * x);
            }
            let norm = super::dot(&next, &next).sqrt();
            if norm > 0.0 {
                axis = next.iter().map(|x| x / norm).collect();
            }
        }
        axis
    }

    /// Seeded points, uniform in the unit cube.
    #[cfg(test)]
    pub(crate) fn random(rows: usize, dims: usize, seed: u64) -> Self {
        let mut rng = super::generator(&[seed]);
        Self::new(dims, (0..rows * dims).map(|_| rng.f32()).collect())
    }
}
