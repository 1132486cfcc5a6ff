//! Principal component analysis (PCA). It is fitted on a sample of `f64` rows, and projects any row to a few `f32`
//! coordinates.
//!
//! While they are still `f64`, rows are centred on the sample's median and scaled by a power of two. Data with any
//! offset and any scale therefore survives the conversion to `f32`. Far outliers are moved inwards before the fit,
//! because each would otherwise take a component for itself.
//!
//! The axes are found by subspace iteration. Memory is dominated by the sample, whose size [`sample_rows`] limits.

use faer::{Mat, MatRef};
use rayon::prelude::*;

use crate::method::math::dense::{eigen, gram, narrow, orthonormal, product, widen};
use crate::method::math::{Panels, dot, generator, quantile, squared_distance, vectorised};

/// The origin and the scale only have to keep values within the range of `f32`, so they are estimated from the first
/// few rows.
const ORIGIN_ROWS: usize = 255;
const SCALE_ROWS: usize = 1024;
/// Up to this many columns, forming the covariance matrix once is cheaper than two products with the sample in every
/// iteration.
const MAX_COVARIANCE_WIDTH: usize = 1024;
/// Subspace iteration uses this many extra axes, and takes [`STEPS`] steps. That gives the leading variances to 0.1%.
const SPARE_AXES: usize = 32;
const STEPS: usize = 8;

/// Scaled values are clamped to this magnitude, so that squared distances stay finite in `f32`.
const MAX_SCALED: f64 = 1e15;
/// In the fit, a row's distance from the origin is limited to this many times the 90th percentile of that distance.
const OUTLIER_RADIUS: f32 = 8.0;

/// The number of rows in one parallel task.
const TASK_ROWS: usize = 256;

/// The number of rows to fit on, if each has `width` columns: as many as fill 64 MiB, but from 1,024 to 32,768.
pub(crate) fn sample_rows(width: usize) -> usize {
    ((8 << 20) / width).clamp(1024, 32_768)
}

/// A fitted projection.
pub(crate) struct Pca {
    /// Half of the origin. Rows are halved too before it is subtracted, so that the difference cannot overflow.
    half_origin: Vec<f64>,
    scale: f64,
    axes: Panels,
    /// The projection of the sample's mean.
    centre: Vec<f32>,
    explained: f64,
}

impl Pca {
    /// Finds the first `dims` components of `sample`, a row-major matrix with `width` columns.
    pub(crate) fn fit(sample: &[f64], width: usize, dims: usize) -> Self {
        let few: Vec<&[f64]> = sample.chunks_exact(width).take(ORIGIN_ROWS).collect();
        let median = |column: usize| quantile(&mut few.iter().map(|row| row[column]).collect::<Vec<_>>(), 0.5) / 2.0;
        let half_origin: Vec<f64> = (0..width).into_par_iter().map(median).collect();
        let extent =
            |row: &[f64]| row.iter().zip(&half_origin).fold(0.0, |largest, (x, o)| (x / 2.0 - o).abs().max(largest));
        let extents = sample.chunks_exact(width).map(extent).filter(|&extent| extent > 0.0);
        let typical = quantile(&mut extents.take(SCALE_ROWS).collect::<Vec<_>>(), 0.5);
        let scale = if typical > 0.0 { (-typical.log2().round().clamp(-1020.0, 1020.0)).exp2() } else { 1.0 };

        let mut scaled = vec![0.0; sample.len()];
        let pieces = scaled.par_chunks_mut(TASK_ROWS * width).zip(sample.par_chunks(TASK_ROWS * width));
        pieces.for_each(|(out, rows)| shift(rows, &half_origin, scale, out));
        let (mean, total) = clip_and_centre(&mut scaled, width);
        let (axes, explained) =
            leading_axes(MatRef::from_column_major_slice(&scaled, width, sample.len() / width), dims);
        let centre =
            (0..dims).map(|axis| axes.col_as_slice(axis).iter().zip(&mean).map(|(a, m)| a * m).sum()).collect();
        let axes = Panels::new(width, (0..dims).map(|axis| axes.col_as_slice(axis)));
        Self { half_origin, scale, axes, centre, explained: if total > 0.0 { explained / total } else { 1.0 } }
    }

    /// The share of the sample's variance that the components explain.
    pub(crate) fn explained(&self) -> f64 {
        self.explained
    }

    /// The length, on the scale of the input, that corresponds to a length of 1 in the projected coordinates.
    pub(crate) fn input_scale(&self) -> f64 {
        2.0 / self.scale
    }

    /// Projects row-major `rows`. The result for a row does not depend on which other rows are passed with it.
    pub(crate) fn project(&self, rows: &[f64]) -> Vec<f32> {
        let (width, dims) = (self.half_origin.len(), self.centre.len());
        let mut out = vec![0.0; rows.len() / width * dims];
        let mut scaled = vec![0.0; 16 * width];
        for (rows, out) in rows.chunks(16 * width).zip(out.chunks_mut(16 * dims)) {
            shift(rows, &self.half_origin, self.scale, &mut scaled);
            let queries: Vec<&[f32]> = scaled[..rows.len()].chunks_exact(width).collect();
            self.axes.products(
                &queries,
                #[inline(always)]
                |row, first, found| {
                    let (out, centre) = (&mut out[row * dims + first..], &self.centre[first..]);
                    for ((out, value), centre) in out.iter_mut().zip(found).zip(centre) {
                        // Adding zero turns −0 into 0, so that equal coordinates also have equal bits.
                        *out = value - centre + 0.0;
                    }
                },
            );
        }
        out
    }
}

/// Subtracts the origin from each row, scales the result, and writes it to `out` as `f32`.
fn shift(rows: &[f64], half_origin: &[f64], scale: f64, out: &mut [f32]) {
    vectorised(
        #[inline(always)]
        || {
            for (row, out) in rows.chunks_exact(half_origin.len()).zip(out.chunks_exact_mut(half_origin.len())) {
                for ((out, x), origin) in out.iter_mut().zip(row).zip(half_origin) {
                    *out = ((x / 2.0 - origin) * scale).clamp(-MAX_SCALED, MAX_SCALED) as f32;
                }
            }
        },
    );
}

/// Moves outliers inwards (see [`OUTLIER_RADIUS`]), and then subtracts the mean from every row. Returns that mean, and
/// the total sum of squares around it.
fn clip_and_centre(rows: &mut [f32], width: usize) -> (Vec<f32>, f64) {
    let origin = vec![0.0; width];
    let radii: Vec<f32> = rows.par_chunks(width).map(|row| squared_distance(row, &origin).sqrt()).collect();
    let typical = quantile(&mut radii.iter().filter(|&&r| r > 0.0).map(|&r| f64::from(r)).collect::<Vec<_>>(), 0.9);
    let limit = OUTLIER_RADIUS * typical as f32;
    let clip_and_sum = |(rows, radii): (&mut [f32], &[f32])| {
        let mut sums = vec![0.0; width];
        for (row, &radius) in rows.chunks_exact_mut(width).zip(radii) {
            if radius > limit {
                row.iter_mut().for_each(|x| *x *= limit / radius);
            }
            sums.iter_mut().zip(row).for_each(|(sum, x)| *sum += f64::from(*x));
        }
        sums
    };
    let pieces: Vec<Vec<f64>> =
        rows.par_chunks_mut(TASK_ROWS * width).zip(radii.par_chunks(TASK_ROWS)).map(clip_and_sum).collect();
    let sums = Vec::from_iter((0..width).map(|column| pieces.iter().map(|sums| sums[column]).sum::<f64>()));
    let mean: Vec<f32> = sums.iter().map(|sum| (sum / radii.len() as f64) as f32).collect();
    rows.par_chunks_mut(width).for_each(|row| row.iter_mut().zip(&mean).for_each(|(x, m)| *x -= m));
    let squares: f64 = radii.iter().map(|&radius| f64::from(radius.min(limit)).powi(2)).sum();
    (mean, squares - dot(&sums, &sums) / radii.len() as f64)
}

/// The leading eigenvectors of `data · dataᵀ`, where each column of `data` is one record, and the sum of
/// their eigenvalues.
fn leading_axes(data: MatRef<'_, f32>, dims: usize) -> (Mat<f32>, f64) {
    let width = data.nrows();
    let (largest, covariance) = rayon::join(|| data.norm_max(), || (width <= MAX_COVARIANCE_WIDTH).then(|| gram(data)));
    let size = largest.max(f32::MIN_POSITIVE).recip().min(1e15);
    let apply = |basis: &Mat<f64>| {
        let basis = narrow(basis.as_ref()) * faer::Scale(size);
        let image = match &covariance {
            Some(covariance) => product(basis.transpose(), covariance.as_ref()),
            None => product(product(basis.transpose(), data).as_ref(), data.transpose()),
        };
        widen(image.transpose())
    };
    let mut rng = generator(&[]);
    let mut basis = orthonormal(Mat::from_fn(width, width.min(dims + SPARE_AXES), |_, _| rng.f64() - 0.5).as_ref());
    if basis.ncols() < width {
        (0..STEPS).for_each(|_| basis = orthonormal(apply(&basis).as_ref()));
    }
    let (values, rotation) = eigen((basis.transpose() * apply(&basis)).as_ref());
    let explained = values.iter().rev().take(dims).sum::<f64>() / f64::from(size);
    (narrow((&basis * rotation.reverse_cols().subcols(0, dims)).as_ref()), explained)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::method::math::mean;

    fn variances(values: &[f32], dims: usize, unit: f64) -> Vec<f64> {
        let variance = |d: usize| mean(values.iter().skip(d).step_by(dims).map(|&x| (f64::from(x) * unit).powi(2)));
        (0..dims).map(variance).collect()
    }

    #[test]
    fn components_carry_the_leading_eigenvalues_at_any_offset_and_scale() {
        for (rows, width) in [(600, 90), (60, 1100)] {
            let mut rng = generator(&[1]);
            let mut data = Mat::from_fn(rows, width, |_, column| (rng.f64() - 0.5) / (1.0 + column as f64));
            for column in 0..width {
                let mean = mean(data.col_as_slice(column).iter().copied());
                data.col_as_slice_mut(column).iter_mut().for_each(|x| *x -= mean);
            }
            let (expected, _) = eigen((&data * data.transpose()).as_ref());
            for (offset, scale) in [(0.0, 1.0), (1e9, 1.0), (0.0, 1e-200), (1e300, 1e295)] {
                let sample: Vec<f64> =
                    (0..rows * width).map(|at| data[(at / width, at % width)] * scale + offset).collect();
                let pca = Pca::fit(&sample, width, 5);
                let share = expected.iter().rev().take(5).sum::<f64>() / expected.iter().sum::<f64>();
                assert!((pca.explained() - share).abs() < 1e-3);
                let found = variances(&pca.project(&sample), 5, pca.input_scale() / scale);
                for (found, expected) in found.iter().zip(expected.iter().rev()) {
                    assert!((found * rows as f64 / expected - 1.0).abs() < 1e-3, "{offset} {scale}: {found}");
                }
            }
        }
    }

    #[test]
    fn outliers_do_not_claim_the_components() {
        let mut rng = generator(&[2]);
        let mut sample: Vec<f64> = (0..4000 * 6).map(|at| rng.f64() * if at % 6 == 0 { 10.0 } else { 1.0 }).collect();
        sample[3999 * 6 + 3] = 1e30;
        let pca = Pca::fit(&sample, 6, 1);
        let found = variances(&pca.project(&sample[..3999 * 6]), 1, pca.input_scale())[0];
        assert!((found / (100.0 / 12.0) - 1.0).abs() < 0.1, "{found}");
    }
}
