//! Reads the feature columns of chosen rows as numbers. Rows are converted a few at a time, so the full feature matrix
//! does not have to be in memory.
//!
//! A vector is used as it is, a number is standardised, a category is one-hot encoded, and free text is embedded. A row's *position* is its
//! index among all rows of the pool (the set of input records). Its *row number* is its index in the list of wanted
//! rows, and so in the output.

use std::num::Wrapping;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use arrow_array::ArrayRef;

use super::bookkeeping::{is_numeric_key, is_time, is_time_as_text};
use super::choose::FeatureColumns;
use super::hash::{InputHasher, canonical_bits};
use super::scalars::{self, Scalar};
use super::texts::EmbeddedRows;
use super::vectors::Vectors;
use super::wanted::Wanted;
use super::widths::Widths;
use crate::error::{Error, Result};
use crate::io::pool::columns::Kind;
use crate::io::pool::page_cache::PageCache;
use crate::io::pool::pages::{PageRequest, VectorPages};
use crate::io::pool::{Column, Pool, RowGroup};
use crate::limits;
use crate::notice::pool::EMBED_TEXT;
use crate::notice::{self, Notice};
use crate::words::count;

/// Rows are encoded in chunks of about this many numbers (256 KiB), which fit in the L2 cache.
const CHUNK_VALUES: usize = 32_768;
/// A chunk of very wide rows still has this many rows, to amortise the cost of converting it.
const MIN_CHUNK_ROWS: usize = 16;
/// With more feature columns than this, [`Features::categories`] returns nothing, as it does for a vector. Making a
/// sample representative in each individual column would cost too much.
const MAX_TABLE_COLUMNS: usize = 128;
/// Standardised values are clamped to this magnitude, so that arithmetic on them in `f32` cannot overflow.
const MAX_CELL: f64 = 1e6;

/// The spread of the text and of the other features is compared on this many rows, which gives it to a few percent.
const SPREAD_ROWS: usize = 1024;

/// How one column is turned into numbers.
enum ColumnCoder {
    /// A vector with this many numbers.
    Vector(usize),
    Scalar(Scalar),
}

impl ColumnCoder {
    fn width(&self) -> usize {
        match self {
            Self::Vector(width) => *width,
            Self::Scalar(scalar) => scalar.width(),
        }
    }
}

/// One column of a batch. Vectors are parsed for every row, because every row may have to be validated. Scalars are
/// converted later, and only for the wanted rows.
enum DecodedColumn<'a> {
    Vectors(Vectors),
    Scalars(&'a Scalar, ArrayRef),
}

/// Some consecutive rows, of which the first is at position `first`.
struct DecodedBatch<'a> {
    first: u64,
    rows: usize,
    columns: Vec<DecodedColumn<'a>>,
    /// Whether `columns` has only the wanted rows. All rows have then been validated, if that was asked for.
    is_filtered: bool,
}

/// The feature columns of a pool, with a fitted coder for each.
pub(crate) struct Features<'a> {
    pool: &'a Pool,
    /// The columns that turned out to be usable.
    pub(crate) columns: Vec<&'a Column>,
    coders: Vec<ColumnCoder>,
    /// The rows' embedded text, which follows the other columns, and the factor by which it is scaled.
    text: Option<(EmbeddedRows, f64)>,
    /// Whether each row is scaled to length 1. Its text is scaled separately.
    cosine: bool,
    pages: PageCache,
    notices: Vec<Notice>,
}

impl<'a> Features<'a> {
    /// Learns the scales of numbers and the values of categories from the rows at the positions in `sample`.
    pub(crate) fn fit(pool: &'a Pool, chosen: &FeatureColumns<'a>, sample: &[u64], cosine: bool) -> Result<Self> {
        let scalars: Vec<&Column> =
            chosen.columns.iter().filter(|(_, width)| width.is_none()).map(|(column, _)| *column).collect();
        let sample = &sample[..sample.len().min(crate::method::reduce::sample_rows(scalars.len().max(1)))];
        let mut bookkeeping = Vec::new();
        let inspect = |column: &'a Column, values: &[f64]| {
            // A column that the user named is meant to be a feature.
            if !chosen.named && (is_time(column, values) || is_numeric_key(column, values)) {
                bookkeeping.push(&column.name);
            }
        };
        let mut fitted = scalars::fit(pool, &scalars, &Wanted::new(sample), inspect)?.into_iter();
        let (mut columns, mut coders, mut free_text, mut truncated) = (vec![], vec![], vec![], vec![]);
        for &(column, width) in &chosen.columns {
            match width.map(ColumnCoder::Vector).or_else(|| fitted.next().flatten().map(ColumnCoder::Scalar)) {
                _ if chosen.keys.iter().any(|key| key.holds(column)) => {}
                None if column.has_unclear_dates && !chosen.named => {}
                None => free_text.push(column),
                Some(coder) => {
                    if matches!(coder, ColumnCoder::Scalar(Scalar::Category { is_truncated: true, .. })) {
                        truncated.push(&column.name);
                    }
                    if !chosen.named && is_time_as_text(pool, column)? {
                        bookkeeping.push(&column.name);
                    }
                    columns.push(column);
                    coders.push(coder);
                }
            }
        }
        let has_no_feature = columns.is_empty() && chosen.text.is_empty();
        let has_only_text = has_no_feature && free_text.iter().any(|column| column.field.data_type().is_string());
        if let Some(column) = free_text.first().filter(|_| chosen.named || has_only_text) {
            let problem =
                "the values mostly differ from row to row, so the column is not a category and cannot be a feature";
            let remedy = if column.has_unclear_dates { "Write these dates as 2026-03-02." } else { EMBED_TEXT };
            return Err(pool.name_source(Error::input(problem, remedy).in_column(&column.name)));
        }
        let free_text: Vec<&String> = free_text.iter().map(|column| &column.name).collect();
        let mut notices = Vec::from_iter((!free_text.is_empty()).then(|| notice::pool::free_text_left_out(&free_text)));
        notices.extend(has_no_feature.then(notice::pool::no_usable_features));
        notices.extend((!truncated.is_empty()).then(|| notice::pool::rare_categories_ignored(&truncated)));
        let used = Vec::from_iter(columns.iter().map(|column| &column.name));
        let doubted = Vec::from_iter(used.iter().copied().filter(|name| bookkeeping.contains(name)));
        notices.extend((!doubted.is_empty()).then(|| notice::pool::key_or_time_as_feature(&doubted, &used)));
        let features = Self { pool, columns, coders, text: None, cosine, pages: PageCache::default(), notices };
        if features.width() > limits::WIDTH {
            let numbers = count(features.width(), "number");
            let problem = format!("the features have {numbers} in each row, above the limit of {}", limits::WIDTH);
            return Err(pool.name_source(Error::input(problem, "Choose fewer with [[features]].")));
        }
        Ok(features)
    }

    /// Adds the rows' text. Beside other features, it is scaled to vary as much as they all do over the rows in `sample`.
    pub(crate) fn with_text(mut self, mut text: EmbeddedRows, sample: &[u64]) -> Result<Self> {
        let others = self.columns_width();
        self.notices.append(&mut text.vectors.notices);
        self.text = Some((text, 1.0));
        if others > 0 {
            let (width, wanted) = (self.width(), Wanted::new(&sample[..sample.len().min(SPREAD_ROWS)]));
            let rows = self.read(&wanted, false, width, 0, <[f64]>::to_vec)?.0;
            let mut spreads = [0.0; 2];
            for (at, (this, next)) in rows.iter().zip(&rows[width..]).enumerate() {
                spreads[usize::from(at % width >= others)] += (this - next).powi(2);
            }
            let scale = Some((spreads[0] / spreads[1]).sqrt()).filter(|scale| scale.is_normal()).unwrap_or(1.0);
            self.text.iter_mut().for_each(|text| text.1 = scale);
        }
        Ok(self)
    }

    /// The sorted positions of the rows that have an invalid vector, such as one that is null or contains NaN.
    pub(crate) fn invalid(pool: &'a Pool, chosen: &FeatureColumns<'a>) -> Result<Vec<u64>> {
        let vectors = chosen.columns.iter().filter_map(|&(column, width)| Some((column, ColumnCoder::Vector(width?))));
        let ((columns, coders), found) = (vectors.unzip(), Mutex::new(Vec::new()));
        let features =
            Self { pool, columns, coders, text: None, cosine: false, pages: PageCache::default(), notices: Vec::new() };
        features.decode(None, false, |DecodedBatch { first, columns, .. }| {
            let positions: Vec<u64> = faults(&columns).map(|(row, ..)| first + row as u64).collect();
            found.lock().expect("lock poisoned").extend(positions);
            Ok(())
        })?;
        let mut found = found.into_inner().expect("lock poisoned");
        found.sort_unstable();
        found.dedup();
        Ok(found)
    }

    /// The number of values in an encoded row. Without any features, a row has one value, which is always 0.
    pub(crate) fn width(&self) -> usize {
        (self.columns_width() + self.text.as_ref().map_or(0, |(text, _)| text.vectors.width)).max(1)
    }

    /// The number of values that come before the text.
    fn columns_width(&self) -> usize {
        self.coders.iter().map(ColumnCoder::width).sum()
    }

    /// If the features are a table of scalar columns, whether each column is a category. Otherwise the result is empty.
    /// The caller uses this to make the sample representative in each column of a table, and not only in its principal
    /// components.
    pub(crate) fn categories(&self) -> Vec<bool> {
        let is_category = |coder: &ColumnCoder| match coder {
            ColumnCoder::Scalar(scalar) if self.coders.len() <= MAX_TABLE_COLUMNS && self.text.is_none() => {
                Some(scalar.is_category())
            }
            _ => None,
        };
        self.coders.iter().map(is_category).collect::<Option<_>>().unwrap_or_default()
    }

    /// Reduces an encoded row of a table to one value for each column: the index of the category, or the standardised
    /// number. All rare categories share the index after the last.
    pub(crate) fn cells<'b>(&'b self, mut row: &'b [f64]) -> impl Iterator<Item = f32> + 'b {
        self.coders.iter().map(move |coder| {
            let values;
            (values, row) = row.split_at(coder.width());
            match coder {
                ColumnCoder::Scalar(Scalar::Category { .. }) => values.iter().take_while(|&&x| x == 0.0).count() as f32,
                _ => values[0].clamp(-MAX_CELL, MAX_CELL) as f32,
            }
        })
    }

    /// Reads the wanted rows in one pass over the pool. Returns them in order of row number, with any notices, and a
    /// hash of the feature values of the rows numbered below `hashed_rows`.
    ///
    /// `convert` receives several encoded rows at a time, and must return `out_width` values for each. If `strict`, an
    /// invalid vector is an error in any row of the pool, whether or not the row is wanted.
    ///
    /// The values are hashed as they were decoded, before any scaling, filling or normalising, so the hash is the same
    /// on every processor. It does not depend on files, formats or threads either. Numbers are hashed as `f64` and
    /// categories by their text. -0 counts as 0, and all missing or infinite numbers count as one value.
    pub(crate) fn read<T: Copy + Default + Send>(
        &self,
        wanted: &Wanted,
        strict: bool,
        out_width: usize,
        hashed_rows: usize,
        convert: impl Fn(&[f64]) -> Vec<T> + Sync,
    ) -> Result<(Vec<T>, Vec<Notice>, u128)> {
        let hash = Mutex::new(Wrapping(0));
        let (width, out) = (self.width(), Mutex::new(vec![T::default(); wanted.len() * out_width]));
        let missing: Vec<AtomicUsize> = self.columns.iter().map(|_| AtomicUsize::new(0)).collect();
        let is_invalid = AtomicBool::new(false);
        let decoded = self.decode(Some(wanted), strict, |DecodedBatch { first, rows, columns, is_filtered }| {
            if let Some((row, problem, column)) =
                (strict && !is_filtered).then(|| faults(&columns).min_by_key(|fault| fault.0)).flatten()
            {
                is_invalid.store(true, Ordering::Relaxed);
                let error = Error::input(problem, "Fix the row, or leave such rows out with [[invalid skip]].");
                return Err(self.pool.locate(first + row as u64, error.in_column(&self.columns[column].name)));
            }
            let (mut values, mut hasher) = (Vec::new(), InputHasher::new(hashed_rows));
            let chunk_rows = (CHUNK_VALUES / width).max(MIN_CHUNK_ROWS);
            for (chunk, pairs) in wanted.within(first, rows).chunks(chunk_rows).enumerate() {
                let index = |(pair, at): (&(u64, u32), usize)| if is_filtered { at } else { (pair.0 - first) as usize };
                let rows: Vec<usize> = pairs.iter().zip(chunk * chunk_rows..).map(index).collect();
                values.resize(rows.len() * width, 0.0);
                let mut end = 0;
                for (index, column) in columns.iter().enumerate() {
                    let start = end;
                    end += self.coders[index].width();
                    let cells = values.chunks_exact_mut(width).map(|row| &mut row[start..end]);
                    match column {
                        DecodedColumn::Vectors(vectors) => {
                            vectors.write(&rows, cells);
                            for (pair, row) in pairs.iter().zip(values.chunks_exact(width)) {
                                hasher.add_vector(pair.1, index, &row[start..end]);
                            }
                        }
                        DecodedColumn::Scalars(scalar, array) => {
                            let inputs = scalars::inputs(array, rows.iter().copied(), scalar.is_category())?;
                            missing[index].fetch_add(scalar.write(&inputs, cells), Ordering::Relaxed);
                            for (pair, input) in pairs.iter().zip(inputs) {
                                let number = || canonical_bits(f64::from_bits(input as u64));
                                hasher.add(pair.1, index, if scalar.is_category() { input } else { number() });
                            }
                        }
                    }
                }
                for (pair, row) in pairs.iter().zip(values.chunks_exact_mut(width)) {
                    if let Some(hash) = self.finish_row(pair.0, row.split_at_mut(end)) {
                        hasher.add(pair.1, columns.len(), hash);
                    }
                }
                let converted = convert(&values);
                let mut out = out.lock().expect("lock poisoned");
                for (pair, row) in pairs.iter().zip(converted.chunks_exact(out_width)) {
                    out[pair.1 as usize * out_width..][..out_width].copy_from_slice(row);
                }
            }
            *hash.lock().expect("lock poisoned") += hasher.sum;
            Ok(())
        });
        let vectors = self.columns.iter().zip(&self.coders).filter(|own| matches!(own.1, ColumnCoder::Vector(_)));
        for (column, _) in vectors.filter(|_| is_invalid.load(Ordering::Relaxed)) {
            Widths::count(self.pool, column)?.refuse_two_models(self.pool, column)?;
        }
        decoded?;
        let gaps = self.columns.iter().zip(missing).map(|(column, rows)| (&column.name, rows.into_inner()));
        let gaps: Vec<_> = gaps.filter(|&(_, rows)| rows > 0).collect();
        let notice = (!gaps.is_empty()).then(|| notice::pool::missing_numbers_filled(&gaps));
        let notices = self.notices.iter().cloned().chain(notice).collect();
        Ok((out.into_inner().expect("lock poisoned"), notices, hash.into_inner().expect("lock poisoned").0))
    }

    /// Normalises the row at this position if need be, and adds its text. Returns the hash of the text, if there is any.
    fn finish_row(&self, position: u64, (columns, rest): (&mut [f64], &mut [f64])) -> Option<i64> {
        if self.cosine {
            normalise(columns);
        }
        let (text, scale) = self.text.as_ref()?;
        let (vector, hash) = text.at(position);
        rest.iter_mut().zip(vector).for_each(|(out, &value)| *out = value.into());
        if self.cosine {
            normalise(rest);
        }
        rest.iter_mut().for_each(|value| *value *= scale);
        Some(hash)
    }

    /// Calls `visit` with each batch, in parallel. If the only feature is a vector column, the fast decoder reads as much of
    /// each row group as it can, and passes on only the `wanted` rows. If `strict`, it leaves invalid rows to Arrow's reader.
    fn decode(
        &self,
        wanted: Option<&Wanted>,
        strict: bool,
        visit: impl Fn(DecodedBatch<'_>) -> Result<()> + Sync,
    ) -> Result<()> {
        let width = self.columns_width();
        let request = PageRequest { wanted: wanted.map(Wanted::pairs), only_finite: strict, cache: &self.pages };
        let decode = |group: RowGroup<'a>| {
            let mut pages = match self.columns[..] {
                [only] if only.kind() == Kind::Vector => VectorPages::new(group, only, width, request),
                _ => None,
            };
            let (mut done, mut batches) = (0, None);
            std::iter::from_fn(move || {
                if let Some((rows, values)) = pages.as_mut().and_then(Iterator::next) {
                    let (first, columns) =
                        (group.first + done, vec![DecodedColumn::Vectors(Vectors::dense(values, width))]);
                    done += rows as u64;
                    return Some(Ok(DecodedBatch { first, rows, columns, is_filtered: wanted.is_some() }));
                }
                let batch = batches.get_or_insert_with(|| group.batches_from(&self.columns, done)).next()?;
                Some(batch.and_then(|batch| {
                    let columns = batch.arrays.into_iter().zip(&self.coders).map(|(array, coder)| match coder {
                        ColumnCoder::Vector(width) => Vectors::new(&array, *width).map(DecodedColumn::Vectors),
                        ColumnCoder::Scalar(scalar) => Ok(DecodedColumn::Scalars(scalar, array)),
                    });
                    let columns = columns.collect::<Result<_>>()?;
                    Ok(DecodedBatch { first: batch.first, rows: batch.rows, columns, is_filtered: false })
                }))
            })
        };
        self.pool.scan_with(&self.columns, decode, visit)
    }
}

/// The invalid vectors in a batch, as (index of the row, description of the problem, index of the column).
fn faults(columns: &[DecodedColumn<'_>]) -> impl Iterator<Item = (usize, String, usize)> {
    columns.iter().enumerate().flat_map(|(index, column)| {
        let faults = if let DecodedColumn::Vectors(vectors) = column { vectors.faults() } else { Vec::new() };
        faults.into_iter().map(move |(row, problem)| (row, problem, index))
    })
}

/// Scales a row to length 1, so that Euclidean distance ranks neighbours as cosine similarity does. A row of zeros is
/// left unchanged. Dividing by the largest value first prevents overflow.
fn normalise(row: &mut [f64]) {
    let largest = row.iter().fold(0.0, |max, x| x.abs().max(max));
    if largest > 0.0 {
        row.iter_mut().for_each(|x| *x /= largest);
        let length = crate::method::math::dot(row, row).sqrt();
        row.iter_mut().for_each(|x| *x /= length);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::io::pool::ids::Ids;

    /// Hashes the first two of the rows at `positions`, with the features scaled to fit all three rows.
    fn hash(pool: &Pool, features: &[&str], positions: [u64; 3]) -> u128 {
        let names: Vec<String> = features.iter().map(ToString::to_string).collect();
        let chosen = FeatureColumns::new(pool, Ids::new(pool, None).unwrap(), [&names, &[], &[]], &[], None).unwrap();
        let features = Features::fit(pool, &chosen, &positions, true).unwrap();
        features.read(&Wanted::new(&positions), true, features.width(), 2, <[f64]>::to_vec).unwrap().2
    }

    #[test]
    fn the_hash_depends_only_on_the_input_values_of_the_first_rows() {
        let csv = |rows: &str| {
            let file = tempfile::NamedTempFile::new().unwrap();
            std::fs::write(&file, format!("vector,x,kind\n{rows}\n")).unwrap();
            Pool::open([&file]).unwrap()
        };
        let all = |rows: &str, positions| hash(&csv(rows), &["vector", "x", "kind"], positions);
        let rows = "[0 1.5],0,a\n[2 3],,a\n[4 5],7,a";
        let expected = all(rows, [0, 1, 2]);
        assert_eq!(all("[9 9],80,a\n[2 3],inf,a\n[-0.0 1.5],-0.0,a", [2, 1, 0]), expected);
        assert_ne!(all(rows, [1, 0, 2]), expected);
        for (from, to) in [("[2 3]", "[4 6]"), (",0,", ",1,"), (",,", ",3.5,"), (",a", ",b")] {
            assert_ne!(all(&rows.replace(from, to), [0, 1, 2]), expected, "{to}");
        }
        let singles = Pool::from_matrix(&[0.0, 1.5, 2.0, 3.0, 4.0, 5.0], 2).unwrap();
        assert_eq!(hash(&singles, &["vector"], [0, 1, 2]), hash(&csv(rows), &["vector"], [0, 1, 2]));
    }
}
