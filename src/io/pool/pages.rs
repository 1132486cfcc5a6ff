//! A fast path that decodes a vector column straight from Parquet pages into rows of `f32`. It converts only the rows that
//! are wanted.
//!
//! Parquet stores two *levels* with every number in a list: a repetition level, which is 0 at the start of a row, and a
//! definition level, which shows whether the number is null. Arrow's reader spends most of its time expanding them.
//! This decoder only checks, one run at a time, that the levels describe complete vectors of one width.
//!
//! On anything else (a null, a row of another length, a rare encoding, or damage) the fast path stops. The caller then
//! continues from that row with Arrow's reader, which also reports the errors.

use std::ops::Range;
use std::sync::Arc;

use parquet::basic::ConvertedType::{INT_8, INT_16, UINT_8, UINT_16};
use parquet::basic::{Encoding, LogicalType, Type};
use parquet::column::page::{Page, PageReader};
use parquet::file::serialized_reader::SerializedPageReader;

use super::columns::Column;
use super::encodings::{NumberFormat, RleRun, decode_dictionary, decode_plain, for_each_run, is_finite, unpack};
use super::page_cache::PageCache;
use super::row_group::RowGroup;

/// A page that claims more numbers than this (1 GiB of `f32`) is probably damaged, and is left to Arrow's reader.
const MAX_PAGE_VALUES: usize = 1 << 28;

/// What to decode.
#[derive(Clone, Copy)]
pub(crate) struct PageRequest<'a> {
    /// The distinct positions of the wanted rows in ascending order, each with a number that is not used here. `None` is all rows.
    pub(crate) wanted: Option<&'a [(u64, u32)]>,
    /// Whether to stop before a page that may hold NaN or infinity, whether or not those rows are wanted.
    pub(crate) only_finite: bool,
    pub(crate) cache: &'a PageCache,
}

/// An iterator over blocks of complete rows, about one page at a time. It yields each block's number of rows, and the
/// numbers of those that are wanted. It ends early if it meets anything unsupported.
pub(crate) struct VectorPages<'a> {
    pages: Box<dyn Iterator<Item = Page> + Send + 'a>,
    request: PageRequest<'a>,
    format: NumberFormat,
    width: usize,
    /// The definition level of a number that is not null.
    defined: u32,
    dictionary: Vec<f32>,
    /// The position of the row group's first row, and how many of its rows have been yielded.
    first: u64,
    rows_done: usize,
    /// The numbers so far of a wanted row that may continue on the next page.
    pending: Vec<f32>,
    /// How many numbers of the row group have been passed, and how many remain.
    passed: usize,
    remaining: usize,
}

impl<'a> VectorPages<'a> {
    /// Starts decoding a column of vectors of `width` numbers. Returns `None` if its layout is not supported.
    pub(crate) fn new(group: RowGroup<'a>, column: &Column, width: usize, request: PageRequest<'a>) -> Option<Self> {
        let file = group.part.parquet().filter(|_| column.joined.is_none())?;
        let mut chunks = file.chunks(group.index).iter().filter(|c| c.column_path().parts().starts_with(&column.path));
        let (chunk, remaining) = (chunks.next()?, (group.rows as usize).checked_mul(width)?);
        let schema = chunk.column_descr();
        let format = match (schema.physical_type(), schema.converted_type()) {
            (Type::FLOAT, _) => NumberFormat::Single,
            (Type::INT32, INT_8 | UINT_8 | INT_16 | UINT_16) => NumberFormat::SmallInteger,
            (Type::FIXED_LEN_BYTE_ARRAY, _) if schema.logical_type_ref() == Some(&LogicalType::Float16) => {
                NumberFormat::Half
            }
            _ => return None,
        };
        if chunks.next().is_some() || schema.max_rep_level() != 1 || chunk.num_values() != remaining as i64 {
            return None;
        }
        let pages = match request.cache.get(group.first) {
            Some(pages) => Box::new(pages.into_iter()) as Box<dyn Iterator<Item = Page> + Send>,
            None => {
                let (object, bytes) = (&file.object, Arc::new(file.object.reader().ok()?));
                let mut reader =
                    object.decode(|| SerializedPageReader::new(bytes, chunk, group.rows as usize, None)).ok()?;
                let pages = std::iter::from_fn(move || object.decode(|| reader.get_next_page()).ok()?);
                request.cache.keeping(group.first, chunk, pages)
            }
        };
        let (defined, first, (dictionary, pending)) = (schema.max_def_level() as u32, group.first, Default::default());
        Some(Self {
            pages,
            request,
            format,
            width,
            defined,
            dictionary,
            first,
            rows_done: 0,
            pending,
            passed: 0,
            remaining,
        })
    }

    /// The parts of `range` that belong to wanted rows. `range` indexes the row group's numbers, and the parts are relative
    /// to `range.start`.
    fn wanted_within(&self, range: Range<usize>) -> Vec<Range<usize>> {
        let Some(wanted) = self.request.wanted else { return std::iter::once(0..range.len()).collect() };
        let before = |row: usize| wanted.partition_point(|own| own.0 < self.first + row as u64);
        let rows = &wanted[before(range.start / self.width)..before(range.end.div_ceil(self.width))];
        let start =
            |position: u64| ((position - self.first) as usize * self.width).clamp(range.start, range.end) - range.start;
        rows.chunk_by(|a, b| a.0 + 1 == b.0).map(|run| start(run[0].0)..start(run[run.len() - 1].0 + 1)).collect()
    }

    /// Appends the wanted numbers of a page to `out`, and returns the count of all its numbers.
    fn append(&mut self, page: &Page, out: &mut Vec<f32>, max_count: usize) -> Option<usize> {
        let count = page.num_values() as usize;
        let (repeats, definitions, data) = match page {
            Page::DictionaryPage { buf, encoding: Encoding::PLAIN | Encoding::PLAIN_DICTIONARY, .. } => {
                self.dictionary.clear();
                decode_plain(self.format, buf, 0..count, &mut self.dictionary)?;
                return (!self.request.only_finite || self.dictionary.iter().all(|x| x.is_finite())).then_some(0);
            }
            Page::DataPage { buf, def_level_encoding: Encoding::RLE, rep_level_encoding: Encoding::RLE, .. } => {
                let (repeats, rest) = split_length_prefixed(buf)?;
                let (definitions, data) = split_length_prefixed(rest)?;
                (repeats, definitions, data)
            }
            Page::DataPageV2 { buf, def_levels_byte_len, rep_levels_byte_len, .. } => {
                let (repeats, rest) = buf.split_at_checked(*rep_levels_byte_len as usize)?;
                let (definitions, data) = rest.split_at_checked(*def_levels_byte_len as usize)?;
                (repeats, definitions, data)
            }
            _ => return None,
        };
        if count > max_count.min(MAX_PAGE_VALUES) {
            return None;
        }
        self.check_levels(repeats, definitions, self.passed, count)?;
        let wanted = self.wanted_within(self.passed..self.passed + count);
        out.reserve(wanted.iter().map(Range::len).sum());
        match page.encoding() {
            Encoding::PLAIN => {
                let data = data.get(..count * self.format.bytes())?;
                (!self.request.only_finite || is_finite(self.format, data)).then_some(())?;
                wanted.into_iter().try_for_each(|range| decode_plain(self.format, data, range, out))
            }
            Encoding::RLE_DICTIONARY | Encoding::PLAIN_DICTIONARY => {
                decode_dictionary(&self.dictionary, data, count, wanted, out)
            }
            _ => None,
        }?;
        Some(count)
    }

    /// Checks that no number is null, and that a row starts at each multiple of the width and nowhere else.
    fn check_levels(&self, repeats: &[u8], definitions: &[u8], start: usize, count: usize) -> Option<()> {
        let bits = u32::BITS - self.defined.leading_zeros();
        for_each_run(definitions, bits, count, |run, length| match run {
            RleRun::Repeated(level) => level == self.defined,
            RleRun::Packed(bytes) => (0..length).all(|at| unpack(bytes, bits, at) == self.defined),
        })?;
        // How many numbers come before the next row's start.
        let mut ahead = (self.width - start % self.width) % self.width;
        let mut accept = |level: u32, length: usize| {
            ahead = match (level, ahead) {
                (0, 0) if length == 1 || self.width == 1 => self.width - 1,
                (1, _) if length <= ahead => ahead - length,
                _ => return false,
            };
            true
        };
        for_each_run(repeats, 1, count, |run, length| match run {
            RleRun::Repeated(level) => accept(level, length),
            RleRun::Packed(bytes) => (0..length).all(|at| accept(u32::from(bytes[at / 8] >> (at % 8) & 1), 1)),
        })
    }
}

impl Iterator for VectorPages<'_> {
    type Item = (usize, Vec<f32>);

    fn next(&mut self) -> Option<Self::Item> {
        // `self.remaining` stays 0 unless this call succeeds, so the iterator ends after a failure.
        let mut remaining = Some(std::mem::take(&mut self.remaining)).filter(|&remaining| remaining > 0)?;
        let mut values = std::mem::take(&mut self.pending);
        // A row is returned only once the next row has begun or the last page has been read. Until then it could still
        // turn out to be too long.
        while self.passed <= (self.rows_done + 1) * self.width && remaining > 0 {
            let page = self.pages.next()?;
            let count = self.append(&page, &mut values, remaining)?;
            (self.passed, remaining) = (self.passed + count, remaining - count);
        }
        let complete = (self.passed - usize::from(remaining > 0)) / self.width;
        let unfinished: usize = self.wanted_within(complete * self.width..self.passed).iter().map(Range::len).sum();
        (self.pending, self.remaining) = (values.split_off(values.len() - unfinished), remaining);
        Some((complete - std::mem::replace(&mut self.rows_done, complete), values))
    }
}

/// Splits off a section that starts with its length as a 32-bit integer. Returns the section and the rest.
fn split_length_prefixed(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = bytes.split_first_chunk()?;
    rest.split_at_checked(u32::from_le_bytes(*length) as usize)
}

#[cfg(test)]
mod tests {
    use arrow_array::RecordBatch;
    use parquet::arrow::ArrowWriter;
    use parquet::basic::Compression;
    use parquet::file::properties::WriterProperties;

    use super::*;
    use crate::io::pool::row_group::row_groups;
    use crate::io::pool::{Pool, vector_array};

    #[test]
    fn only_the_wanted_rows_are_decoded_from_the_file_and_from_the_cache() {
        const WIDTH: usize = 7;
        // The numbers are stored plainly, with dictionary keys of one byte, and with longer keys.
        for (has_dictionary, distinct) in [(false, 200), (true, 200), (true, 1000)] {
            let mut values = Vec::from_iter((0..900 * WIDTH).map(|at| (at / 2 % distinct) as f32));
            values[899 * WIDTH] = f32::NAN;
            let batch = RecordBatch::try_from_iter([("vector", vector_array(values.clone(), WIDTH))]).unwrap();
            let properties = WriterProperties::builder()
                .set_dictionary_enabled(has_dictionary)
                .set_compression(Compression::ZSTD(Default::default()))
                .set_write_batch_size(2000)
                .set_data_page_row_count_limit(200)
                .set_max_row_group_row_count(Some(600));
            let file = tempfile::NamedTempFile::new().unwrap();
            let mut writer = ArrowWriter::try_new(&file, batch.schema(), Some(properties.build())).unwrap();
            writer.write(&batch).and_then(|()| writer.close()).unwrap();

            let (pool, cache) = (Pool::open([&file]).unwrap(), PageCache::default());
            let wanted =
                Vec::from_iter((0..899).filter(|row| row % 5 < 2 || (280..290).contains(row)).map(|row| (row, 0)));
            let expected =
                Vec::from_iter(wanted.iter().flat_map(|row| &values[row.0 as usize * WIDTH..][..WIDTH]).copied());
            let decode = |only_finite: bool| {
                let request = PageRequest { wanted: Some(&wanted), only_finite, cache: &cache };
                let pages =
                    |group| VectorPages::new(group, pool.column("", "vector").unwrap(), WIDTH, request).unwrap();
                let (rows, values): (Vec<usize>, Vec<_>) = row_groups(&pool.parts).into_iter().flat_map(pages).unzip();
                (rows.iter().sum::<usize>(), values.concat())
            };
            assert!(decode(false) == (900, expected.clone()) && cache.get(0).is_some());
            assert!(decode(false) == (900, expected.clone()));
            let (rows, found) = decode(true);
            assert!((600..899).contains(&rows) && expected.starts_with(&found), "{rows}");
        }
    }
}
