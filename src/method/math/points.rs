//! [`Points`], a dense matrix with one row for each record, and the geometric operations on it.

use rayon::prelude::*;

use super::basic::{dot, quantile, squared_distance};
use super::panels::{prefetch, vectorised};

/// A row is an outlier if it is further from the centre than this many times the 90th percentile of that distance.
const OUTLIER_RADIUS: f64 = 4.0;
/// The centre and the scale are estimated from at most this many rows, which is accurate to a few percent.
const CENTRE_SAMPLE: usize = 2048;
/// The direction of greatest variance is estimated from at most this many rows. A rough one makes an equally good cut.
const AXIS_SAMPLE: usize = 1024;
/// Steps of power iteration for that direction. If they do not converge, several directions have about the same
/// variance, and any of them will do.
const AXIS_STEPS: usize = 12;
/// This is added to each relative variance in whitening, so that rounding error is magnified at most 5.6 times.
const WHITENING_RIDGE: f64 = 0.001;

/// Handing fewer rows than this to another thread costs more time than it saves.
const MIN_ROWS_PER_TASK: usize = 4096;

/// A row-major matrix of `f32` with `dims` columns. A row usually holds one record's coordinates, but the type is also
/// used for square kernel matrices.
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

    /// All threads write the zeros, because the first write to fresh memory is slow.
    pub(crate) fn zeros(rows: usize, dims: usize) -> Self {
        Self::new(dims, rayon::iter::repeat_n(0.0, rows * dims).with_min_len(MIN_ROWS_PER_TASK * 64).collect())
    }

    /// Adds some `standardised` values as a last coordinate. The first `random_rows` points set its scale.
    pub(crate) fn with_coordinate(&self, standardised: &[f64], random_rows: usize) -> Self {
        self.joined(1, |row, _| standardised[row], random_rows)
    }

    /// The same for several coordinates, whose variances sum to about 1.
    pub(crate) fn beside(&self, others: &Self, random_rows: usize) -> Self {
        self.joined(others.dims, |row, dim| others.at(row, dim).into(), random_rows)
    }

    fn joined(&self, dims: usize, entry: impl Fn(usize, usize) -> f64, random_rows: usize) -> Self {
        /// The new coordinates have this share of the variance that all the others have together.
        const VARIANCE_SHARE: f64 = 1.0 / 3.0;
        /// Values are cut off here, so that one extreme row cannot dominate the distances.
        const MAX_DEVIATIONS: f64 = 10.0;
        let scale = (VARIANCE_SHARE * self.moments(random_rows).iter().map(|moment| moment.1).sum::<f64>()).sqrt();
        Self::of_entries(self.len(), self.dims + dims, |row, dim| match dim < self.dims {
            true => self.at(row, dim),
            false => (scale * entry(row, dim - self.dims).clamp(-MAX_DEVIATIONS, MAX_DEVIATIONS)) as f32,
        })
    }

    pub(crate) fn dims(&self) -> usize {
        self.dims
    }

    /// The number of rows.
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

    /// Borrows each of the given rows.
    pub(crate) fn views(&self, rows: &[u32]) -> Vec<&[f32]> {
        rows.iter().map(|&row| self.row(row)).collect()
    }

    /// Yields each of the given rows, and loads later ones into the cache meanwhile.
    #[inline(always)]
    pub(crate) fn gather<'a>(&'a self, rows: &'a [u32]) -> impl ExactSizeIterator<Item = &'a [f32]> {
        /// A load from memory takes about as long as copying this many rows.
        const AHEAD: usize = 16;
        rows.iter().enumerate().map(|(at, &row)| {
            rows.get(at + AHEAD).inspect(|&&later| prefetch(self.row(later)));
            self.row(row)
        })
    }

    /// The squared Euclidean distance between two rows.
    #[inline(always)]
    pub(crate) fn squared(&self, a: u32, b: u32) -> f32 {
        squared_distance(self.row(a), self.row(b))
    }

    /// Splits the matrix into its first `dims` columns and the remaining columns, if there are any.
    pub(crate) fn split(self, dims: usize) -> (Self, Option<Self>) {
        if dims == self.dims {
            return (self, None);
        }
        let part = |range: std::ops::Range<usize>| {
            let mut part = Self::zeros(self.len(), range.len());
            let pairs = part.values.par_chunks_exact_mut(range.len()).zip(self.values.par_chunks_exact(self.dims));
            pairs.with_min_len(MIN_ROWS_PER_TASK).for_each(|(out, row)| out.copy_from_slice(&row[range.clone()]));
            part
        };
        (part(0..dims), Some(part(dims..self.dims)))
    }

    pub(crate) fn rows(&self) -> std::slice::ChunksExact<'_, f32> {
        self.values.chunks_exact(self.dims)
    }

    pub(crate) fn values_mut(&mut self) -> &mut [f32] {
        &mut self.values
    }

    /// Builds a matrix by calling `entry(row, column)`.
    pub(crate) fn of_entries(rows: usize, dims: usize, entry: impl Fn(usize, usize) -> f32) -> Self {
        let mut values = Vec::with_capacity(rows * dims);
        (0..rows).for_each(|row| values.extend((0..dims).map(|dim| entry(row, dim))));
        Self::new(dims, values)
    }

    #[inline(always)]
    pub(crate) fn at(&self, row: usize, dim: usize) -> f32 {
        self.values[row * self.dims + dim]
    }

    /// The transpose. It is copied in strips that fit in cache.
    pub(crate) fn transposed(&self) -> Self {
        let (rows, mut values) = (self.len(), Self::zeros(self.len(), self.dims).values);
        values.par_chunks_mut(8 * rows).enumerate().for_each(|(strip, out)| {
            for (at, row) in self.rows().enumerate() {
                out[at..].iter_mut().step_by(rows).zip(&row[strip * 8..]).for_each(|(out, &x)| *out = x);
            }
        });
        Self::new(rows, values)
    }

    /// The indices of all rows.
    pub(crate) fn all(&self) -> Vec<u32> {
        (0..self.len() as u32).collect()
    }

    /// Copies the given rows, in that order.
    pub(crate) fn take(&self, rows: &[u32]) -> Self {
        let mut values = Self::zeros(rows.len(), self.dims).values;
        values.par_chunks_mut(MIN_ROWS_PER_TASK * self.dims).zip(rows.par_chunks(MIN_ROWS_PER_TASK)).for_each(
            |(out, rows)| {
                out.chunks_exact_mut(self.dims).zip(self.gather(rows)).for_each(|(out, row)| out.copy_from_slice(row));
            },
        );
        Self { dims: self.dims, values }
    }

    /// Centres the points on their median, and scales them so that about 90% lie within distance 1 of it.
    ///
    /// An outlier is moved towards the centre, so that beyond [`OUTLIER_RADIUS`] its distance grows only
    /// logarithmically. A single outlier then cannot dominate a sum of distances.
    pub(crate) fn robustly_scaled(mut self) -> Self {
        let sample = || self.rows().step_by(self.len().div_ceil(CENTRE_SAMPLE).max(1));
        let median = |dim: usize| quantile(&mut sample().map(|row| f64::from(row[dim])).collect::<Vec<_>>(), 0.5);
        let centre: Vec<f64> = (0..self.dims).map(median).collect();
        let radius =
            |row: &[f32]| row.iter().zip(&centre).map(|(&x, c)| (f64::from(x) - c).powi(2)).sum::<f64>().sqrt();
        let typical = quantile(&mut sample().map(radius).filter(|&r| r > 0.0).collect::<Vec<_>>(), 0.9);
        let scale = if typical > 0.0 { typical } else { 1.0 };
        self.values.par_chunks_exact_mut(self.dims).with_min_len(MIN_ROWS_PER_TASK).for_each(|row| {
            let far = radius(row) / scale;
            let factor =
                if far > OUTLIER_RADIUS { (OUTLIER_RADIUS + (far - OUTLIER_RADIUS).ln_1p()) / far } else { 1.0 }
                    / scale;
            row.iter_mut().zip(&centre).for_each(|(x, c)| *x = ((f64::from(*x) - c) * factor) as f32);
        });
        self
    }

    /// `Σ weight · row` over the given rows, in `f64`.
    pub(crate) fn weighted_sum(&self, weights: impl Iterator<Item = (u32, f64)>) -> Vec<f64> {
        let mut sums = vec![0.0; self.dims];
        vectorised(
            #[inline(always)]
            || {
                for (row, weight) in weights {
                    sums.iter_mut().zip(self.row(row)).for_each(|(sum, &x)| *sum += weight * f64::from(x));
                }
            },
        );
        sums
    }

    /// The weighted mean of the first `masses.len()` rows, as a matrix of one row. The masses must have a mean of 1.
    pub(crate) fn weighted_mean(&self, masses: &[f32]) -> Self {
        let sums = self.weighted_sum((0..).zip(masses.iter().map(|&mass| f64::from(mass))));
        Self::of_entries(1, self.dims, |_, dim| (sums[dim] / masses.len() as f64) as f32)
    }

    /// Each coordinate's mean and variance over the first `rows` rows.
    pub(crate) fn moments(&self, rows: usize) -> Vec<(f64, f64)> {
        let mut sums = vec![(0.0, 0.0); self.dims];
        for row in self.rows().take(rows) {
            sums.iter_mut().zip(row).for_each(|(to, &x)| *to = (to.0 + f64::from(x), to.1 + f64::from(x).powi(2)));
        }
        let rows = rows.min(self.len()) as f64;
        sums.into_iter().map(|(sum, squares)| (sum / rows, (squares / rows - (sum / rows).powi(2)).max(0.0))).collect()
    }

    /// Divides each coordinate by the square root of its standard deviation, relative to the largest one.
    ///
    /// The coordinates are usually principal components. Without this step, a group of correlated columns would count
    /// several times in a distance, and hide the smaller components.
    pub(crate) fn partly_whitened(mut self) -> Self {
        let moments = self.moments(self.len());
        let largest = moments.iter().map(|moment| moment.1).fold(f64::MIN_POSITIVE, f64::max);
        let gains: Vec<f32> =
            moments.iter().map(|moment| (moment.1 / largest + WHITENING_RIDGE).powf(-0.25) as f32).collect();
        for row in self.values.chunks_exact_mut(self.dims) {
            row.iter_mut().zip(&gains).for_each(|(x, gain)| *x *= gain);
        }
        self
    }

    /// Cuts `rows` into `parts` compact groups of nearly equal size, by recursive bisection along the direction of
    /// greatest variance. Each group keeps the order of `rows`.
    pub(crate) fn regions(&self, rows: Vec<u32>, parts: usize) -> Vec<Vec<u32>> {
        if parts <= 1 || rows.len() < 2 {
            return vec![rows];
        }
        let axis = self.principal_axis(&rows);
        let project = |rows: &[u32]| {
            let along = |row: &[f32]| row.iter().zip(&axis).map(|(&x, a)| f64::from(x) * a).sum::<f64>();
            Vec::from_iter(self.gather(rows).map(along).zip(rows.iter().copied()))
        };
        let projected: Vec<(f64, u32)> = rows.par_chunks(MIN_ROWS_PER_TASK).flat_map_iter(project).collect();
        let order = |a: &(f64, u32), b: &(f64, u32)| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1));
        let border = *projected.clone().select_nth_unstable_by((rows.len() * (parts / 2) / parts).max(1), order).1;
        let side = |is_low: bool| {
            projected.iter().filter(|own| order(own, &border).is_lt() == is_low).map(|own| own.1).collect()
        };
        let (rows, upper) = (side(true), side(false));
        drop(projected);
        let (mut low, high) = rayon::join(|| self.regions(rows, parts / 2), || self.regions(upper, parts - parts / 2));
        low.extend(high);
        low
    }

    /// The approximate direction of greatest variance among `rows`.
    fn principal_axis(&self, rows: &[u32]) -> Vec<f64> {
        let sample: Vec<u32> = rows.iter().copied().step_by(rows.len().div_ceil(AXIS_SAMPLE)).collect();
        let sample = self.take(&sample).robustly_scaled();
        let moments = sample.moments(sample.len());
        let mut axis: Vec<f64> = (1..=self.dims).map(|dim| 1.0 / dim as f64).collect();
        for _ in 0..AXIS_STEPS {
            let mut next = vec![0.0; self.dims];
            for row in sample.rows() {
                let offset = || row.iter().zip(&moments).map(|(&x, (mean, _))| f64::from(x) - mean);
                let along: f64 = offset().zip(&axis).map(|(x, a)| x * a).sum();
                next.iter_mut().zip(offset()).for_each(|(sum, x)| *sum += along * x);
            }
            let norm = dot(&next, &next).sqrt();
            if norm > 0.0 {
                axis = next.iter().map(|x| x / norm).collect();
            }
        }
        axis
    }

    /// Random points, uniform in the cube `[0, 1)^dims`.
    #[cfg(test)]
    pub(crate) fn random(rows: usize, dims: usize, seed: u64) -> Self {
        let mut rng = super::basic::generator(&[seed]);
        Self::new(dims, (0..rows * dims).map(|_| rng.f32()).collect())
    }
}
