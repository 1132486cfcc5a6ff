//! Features. In: a pool and the rows kept from it. Out: those rows as numbers, a few at a time, so the
//! raw feature matrix is never in memory.
//!
//! A vector is taken as it is, a number is standardised, and a category becomes 0/1 columns.

pub(crate) mod auxiliary;
pub(crate) mod choose;
mod guess;
pub(crate) mod prediction;
pub(crate) mod scalars;
mod table;
mod vectors;

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use arrow_array::ArrayRef;
use rayon::prelude::*;

use choose::FeatureColumns;
use scalars::Scalar;
use vectors::Vectors;

use crate::error::{Error, Result};
use crate::io::pool::columns::Kind;
use crate::io::pool::{Column, Pool};
use crate::limits;
use crate::words::{count, few, names, quote};

/// Some rows of a pool, as pairs of position and row number, ascending by position.
pub(crate) struct Wanted(Vec<(u64, u32)>);

impl Wanted {
    pub(crate) fn new(positions: &[u64]) -> Self {
        let mut pairs: Vec<(u64, u32)> = positions.iter().copied().zip(0..).collect();
        pairs.par_sort_unstable();
        Self(pairs)
    }

    fn within(&self, first: u64, rows: usize) -> &[(u64, u32)] {
        let before = |end: u64| self.0.partition_point(|pair| pair.0 < end);
        &self.0[before(first)..before(first + rows as u64)]
    }
}

enum Source {
    Vector(usize),
    Scalar(Scalar),
}

impl Source {
    fn width(&self) -> usize {
        match self {
            Self::Vector(width) => *width,
            Self::Scalar(scalar) => scalar.width(),
        }
    }
}

/// One column of a batch, decoded as far as every row needs.
enum Decoded {
    Vectors(Vectors),
    Scalars(ArrayRef),
}

pub(crate) struct Features<'a> {
    pool: &'a Pool,
    pub(crate) columns: Vec<&'a Column>,
    sources: Vec<Source>,
    cosine: bool,
    notices: Vec<String>,
}

impl<'a> Features<'a> {
    /// Learns scales and categories from the rows at `sample`.
    pub(crate) fn fit(
        pool: &'a Pool,
        feature_columns: &FeatureColumns<'a>,
        sample: &[u64],
        cosine: bool,
    ) -> Result<Self> {
        let scalars: Vec<&Column> =
            feature_columns.columns.iter().filter(|(_, width)| width.is_none()).map(|(column, _)| *column).collect();
        let sample = &sample[..sample.len().min(crate::method::reduce::sample_rows(scalars.len().max(1)))];
        let mut fitted = scalars::fit(pool, &scalars, &Wanted::new(sample))?.into_iter();
        let mut features = Self { pool, columns: Vec::new(), sources: Vec::new(), cosine, notices: Vec::new() };
        let mut unique = Vec::new();
        for &(column, width) in &feature_columns.columns {
            match width.map(Source::Vector).or_else(|| fitted.next().flatten().map(Source::Scalar)) {
                _ if feature_columns.keys.iter().any(|key| key.holds(column)) => {}
                None if column.has_unclear_dates && !feature_columns.named => {}
                Some(source) => {
                    features.columns.push(column);
                    features.sources.push(source);
                }
                None => unique.push(column),
            }
        }
        const EMBED: &str = "To use free text, embed it first and give the vectors.";
        if let Some(column) = unique.first().filter(|_| {
            feature_columns.named
                || features.columns.is_empty() && unique.iter().any(|column| column.field.data_type().is_string())
        }) {
            let problem = "the values mostly differ from row to row, so this is no category and cannot be a feature";
            let remedy = if column.has_unclear_dates { "Write these dates as 2026-03-02." } else { EMBED };
            return Err(pool.name_source(Error::input(problem, remedy).in_column(&column.name)));
        }
        if !unique.is_empty() {
            let listed = names(unique.iter().map(|column| &column.name));
            features.notices.push(format!(
                "Left out of the features, as the values mostly differ from row to row: {listed}. {EMBED}"
            ));
        }
        if features.columns.is_empty() {
            features
                .notices
                .push("No column describes the rows, so the selection is no better than a random one.".into());
        }
        let crowded = features
            .columns
            .iter()
            .zip(&features.sources)
            .filter(|(_, source)| matches!(source, Source::Scalar(scalar) if scalar.is_crowded()));
        let crowded = names(crowded.map(|(column, _)| &column.name));
        if !crowded.is_empty() {
            features
                .notices
                .push(format!("Only the {} commonest values count as categories in {crowded}.", limits::CATEGORIES));
        }
        if features.width() > limits::WIDTH {
            let problem = format!(
                "the features make {}, above the limit of {}",
                count(features.width(), "number"),
                limits::WIDTH
            );
            return Err(pool.name_source(Error::input(problem, "Choose fewer with [[features]].")));
        }
        Ok(features)
    }

    /// The positions, ascending, of rows with a vector that cannot be used.
    pub(crate) fn invalid(pool: &'a Pool, feature_columns: &FeatureColumns<'a>) -> Result<Vec<u64>> {
        let (columns, sources) = feature_columns
            .columns
            .iter()
            .filter_map(|&(column, width)| Some((column, Source::Vector(width?))))
            .unzip();
        let (vectors, found) =
            (Self { pool, columns, sources, cosine: false, notices: Vec::new() }, Mutex::new(Vec::new()));
        vectors.decode(|first, _, columns| {
            for column in columns {
                if let Decoded::Vectors(vectors) = column {
                    found
                        .lock()
                        .expect("no holder panics")
                        .extend(vectors.faults().iter().map(|fault| first + fault.0 as u64));
                }
            }
            Ok(())
        })?;
        let mut found = found.into_inner().expect("no holder panics");
        found.sort_unstable();
        found.dedup();
        Ok(found)
    }

    /// Numbers in a row. A pool with no features has one, always 0.
    pub(crate) fn width(&self) -> usize {
        self.sources.iter().map(Source::width).sum::<usize>().max(1)
    }

    /// The wanted rows, each turned into `out_width` values by `convert`, in the order of their row
    /// numbers; and notices. If `strict`, an invalid vector in any row, wanted or not, is an error.
    pub(crate) fn read<T: Copy + Default + Send>(
        &self,
        wanted: &Wanted,
        strict: bool,
        out_width: usize,
        convert: impl Fn(&[f64]) -> Vec<T> + Sync,
    ) -> Result<(Vec<T>, Vec<String>)> {
        let (width, out) = (self.width(), Mutex::new(vec![T::default(); wanted.0.len() * out_width]));
        let filled: Vec<AtomicU64> = self.sources.iter().map(|_| AtomicU64::new(0)).collect();
        self.decode(|first, rows, columns| {
            if strict {
                self.refuse_invalid(first, &columns)?;
            }
            let mut values = Vec::new();
            for pairs in wanted.within(first, rows).chunks((32_768 / width).max(16)) {
                let rows: Vec<usize> = pairs.iter().map(|pair| (pair.0 - first) as usize).collect();
                values.resize(rows.len() * width, 0.0);
                let mut start = 0;
                for ((source, column), filled) in self.sources.iter().zip(&columns).zip(&filled) {
                    let cells = values.chunks_exact_mut(width).map(|row| &mut row[start..start + source.width()]);
                    match (source, column) {
                        (Source::Scalar(scalar), Decoded::Scalars(array)) => {
                            filled.fetch_add(scalar.write(array, &rows, cells)?, Ordering::Relaxed);
                        }
                        (_, Decoded::Vectors(vectors)) => vectors.write(&rows, cells),
                        (Source::Vector(_), Decoded::Scalars(_)) => {
                            unreachable!("columns are decoded as their sources say")
                        }
                    }
                    start += source.width();
                }
                if self.cosine {
                    values.chunks_exact_mut(width).for_each(normalise);
                }
                let converted = convert(&values);
                let mut out = out.lock().expect("no holder panics");
                for (pair, row) in pairs.iter().zip(converted.chunks_exact(out_width)) {
                    out[pair.1 as usize * out_width..][..out_width].copy_from_slice(row);
                }
            }
            Ok(())
        })?;
        let gaps = self
            .columns
            .iter()
            .zip(filled)
            .map(|(column, filled)| (column, filled.into_inner() as usize))
            .filter(|gap| gap.1 > 0);
        let gaps = few(gaps.map(|(column, filled)| format!("{} in {}", quote(&column.name), count(filled, "row"))));
        let notice = (!gaps.is_empty())
            .then(|| format!("Missing or infinite numbers were filled in with the column's mean: {gaps}."));
        Ok((out.into_inner().expect("no holder panics"), self.notices.iter().cloned().chain(notice).collect()))
    }

    fn refuse_invalid(&self, first: u64, decoded: &[Decoded]) -> Result<()> {
        let faults = decoded.iter().zip(&self.columns).filter_map(|(decoded, column)| match decoded {
            Decoded::Vectors(vectors) => Some((vectors.faults().into_iter().next()?, column)),
            Decoded::Scalars(_) => None,
        });
        let Some(((row, problem), column)) = faults.min_by_key(|(fault, _)| fault.0) else { return Ok(()) };
        let error = Error::input(problem, "Mend the row, or leave such rows out with [[invalid skip]].")
            .in_column(&column.name);
        Err(self.pool.locate(first + row as u64, error))
    }

    /// Visits each batch's first position, its length and its columns.
    fn decode(&self, visit: impl Fn(u64, usize, Vec<Decoded>) -> Result<()> + Sync) -> Result<()> {
        let (pool, width) = (self.pool, self.width());
        let decode = |group: &'a crate::io::pool::RowGroup| {
            let mut pages = match self.columns[..] {
                [only] if only.kind() == Kind::Vector => pool.pages(group, only, width),
                _ => None,
            };
            let (mut done, mut batches) = (0, None);
            Ok(std::iter::from_fn(move || {
                if let Some(values) = pages.as_mut().and_then(Iterator::next) {
                    let (first, rows) = (group.first + done, values.len() / width);
                    done += rows as u64;
                    return Some(Ok((first, rows, vec![Decoded::Vectors(Vectors::whole(values, width))])));
                }
                if batches.is_none() {
                    match pool.batches_from(group, &self.columns, done) {
                        Ok(rest) => batches = Some(rest),
                        Err(error) => {
                            return (std::mem::replace(&mut done, group.rows) < group.rows).then_some(Err(error));
                        }
                    }
                }
                Some(batches.as_mut()?.next()?.and_then(|batch| {
                    let columns = batch.arrays.into_iter().zip(&self.sources).map(|(array, source)| match source {
                        Source::Vector(width) => Vectors::new(&array, *width).map(Decoded::Vectors),
                        Source::Scalar(_) => Ok(Decoded::Scalars(array)),
                    });
                    Ok((batch.first, batch.rows, columns.collect::<Result<_>>()?))
                }))
            }))
        };
        pool.expect_all(&self.columns);
        pool.stream(decode, |(first, rows, columns)| visit(first, rows, columns))
    }
}

/// Scales a row to length 1, so that distance orders rows as cosine does. A zero row stays at the centre.
fn normalise(row: &mut [f64]) {
    let largest = row.iter().fold(0.0, |most, x| x.abs().max(most));
    if largest > 0.0 {
        row.iter_mut().for_each(|x| *x /= largest);
        let length = crate::method::math::dot(row, row).sqrt();
        row.iter_mut().for_each(|x| *x /= length);
    }
}
