//! A fast path that decodes a vector column straight from Parquet pages into rows of `f32`.
//!
//! Parquet stores two *levels* with every number in a list: a repetition level, which is 0 at the start of a row, and a
//! definition level, which shows whether the number is null. Arrow's reader spends most of its time expanding them.
//! This decoder only checks, one run at a time, that the levels describe complete vectors of one width.
//!
//! On anything else (a null, a row of another length, a rare encoding, or damage) the fast path stops. The caller then
//! continues from that row with Arrow's reader, which also reports the errors.

use std::sync::Arc;

use parquet::basic::ConvertedType::{INT_8, INT_16, UINT_8, UINT_16};
use parquet::basic::{Encoding, LogicalType, Type};
use parquet::column::page::{Page, PageReader};
use parquet::file::serialized_reader::SerializedPageReader;

use super::columns::Column;
use super::row_group::RowGroup;
use crate::io::store::{Object, Reader};
use crate::method::math::vectorised;

/// A page that claims more numbers than this (1 GiB of `f32`) is probably damaged, and is left to Arrow's reader.
const MAX_PAGE_VALUES: usize = 1 << 28;

/// How the numbers are stored: as 16-bit floats, 32-bit floats or small integers.
#[derive(Clone, Copy)]
enum NumberFormat {
    Half,
    Single,
    /// Integers of at most 16 bits, which Parquet stores in 32.
    SmallInteger,
}

/// An iterator over blocks of complete rows, about one page at a time. It ends early if it meets anything unsupported.
pub(crate) struct VectorPages<'a> {
    object: &'a Object,
    reader: SerializedPageReader<Reader>,
    format: NumberFormat,
    width: usize,
    /// The definition level of a number that is not null.
    defined: u32,
    dictionary: Vec<f32>,
    /// The first numbers of a row that may continue on the next page.
    pending: Vec<f32>,
    /// How many numbers of the row group have not been decoded yet.
    remaining: usize,
}

impl<'a> VectorPages<'a> {
    /// Starts decoding a column of vectors of `width` numbers. Returns `None` if its layout is not supported.
    pub(crate) fn new(group: RowGroup<'a>, column: &Column, width: usize) -> Option<Self> {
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
        let (object, bytes) = (&file.object, Arc::new(file.object.reader().ok()?));
        let reader = object.decode(|| SerializedPageReader::new(bytes, chunk, group.rows as usize, None)).ok()?;
        let defined = schema.max_def_level() as u32;
        Some(Self { object, reader, format, width, defined, dictionary: Vec::new(), pending: Vec::new(), remaining })
    }

    /// Appends the numbers of a page to `out`, which must begin at the start of a row, and returns their count.
    fn append(&mut self, page: &Page, out: &mut Vec<f32>, max_count: usize) -> Option<usize> {
        let count = page.num_values() as usize;
        let (repeats, definitions, data) = match page {
            Page::DictionaryPage { buf, encoding: Encoding::PLAIN | Encoding::PLAIN_DICTIONARY, .. } => {
                self.dictionary.clear();
                return decode_plain(self.format, buf, count, &mut self.dictionary).map(|()| 0);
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
        self.check_levels(repeats, definitions, out.len(), count)?;
        match page.encoding() {
            Encoding::PLAIN => decode_plain(self.format, data, count, out),
            Encoding::RLE_DICTIONARY | Encoding::PLAIN_DICTIONARY => {
                decode_dictionary(&self.dictionary, data, count, out)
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
    type Item = Vec<f32>;

    fn next(&mut self) -> Option<Vec<f32>> {
        // `self.remaining` stays 0 unless this call succeeds, so the iterator ends after a failure.
        let mut remaining = std::mem::take(&mut self.remaining);
        let mut values = std::mem::take(&mut self.pending);
        // A row is returned only once the next row has begun or the last page has been read. Until then it could still
        // turn out to be too long.
        while values.len() <= self.width && remaining > 0 {
            let page = self.object.decode(|| self.reader.get_next_page()).ok()??;
            remaining -= self.append(&page, &mut values, remaining)?;
        }
        if remaining > 0 {
            self.pending = values.split_off((values.len() - 1) / self.width * self.width);
        }
        self.remaining = remaining;
        Some(values).filter(|values| !values.is_empty())
    }
}

/// Splits off a section that starts with its length as a 32-bit integer. Returns the section and the rest.
fn split_length_prefixed(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = bytes.split_first_chunk()?;
    rest.split_at_checked(u32::from_le_bytes(*length) as usize)
}

fn decode_plain(format: NumberFormat, data: &[u8], count: usize, out: &mut Vec<f32>) -> Option<()> {
    let words = || data.as_chunks::<4>().0.get(..count);
    match format {
        NumberFormat::Single => out.extend(words()?.iter().map(|word| f32::from_le_bytes(*word))),
        NumberFormat::SmallInteger => out.extend(words()?.iter().map(|word| i32::from_le_bytes(*word) as f32)),
        NumberFormat::Half => {
            use half::slice::HalfFloatSliceExt;
            let halves: Vec<half::f16> =
                data.as_chunks::<2>().0.get(..count)?.iter().map(|pair| half::f16::from_le_bytes(*pair)).collect();
            out.extend(halves.to_f32_vec());
        }
    }
    Some(())
}

fn decode_dictionary(dictionary: &[f32], data: &[u8], count: usize, out: &mut Vec<f32>) -> Option<()> {
    let (&bits, data) = data.split_first().filter(|(bits, _)| **bits <= 32)?;
    if bits == 8 {
        return decode_byte_dictionary(dictionary, data, count, out);
    }
    let (last, mut highest) = (dictionary.len().checked_sub(1)?, 0);
    let mut entry = |key: u32| {
        highest = highest.max(key as usize);
        dictionary[last.min(key as usize)]
    };
    for_each_run(data, bits.into(), count, |run, length| {
        match run {
            RleRun::Repeated(key) => out.resize(out.len() + length, entry(key)),
            RleRun::Packed(bytes) => out.extend((0..length).map(|at| entry(unpack(bytes, bits.into(), at)))),
        }
        true
    })?;
    (highest <= last).then_some(())
}

/// Decodes a page whose dictionary keys are single bytes, as they are for pixels and other quantised values. Such pages
/// have many short runs, so the keys are first expanded with fixed-size copies, whose excess the next run overwrites.
/// They are then looked up in one long loop.
fn decode_byte_dictionary(dictionary: &[f32], data: &[u8], count: usize, out: &mut Vec<f32>) -> Option<()> {
    // The size of a copy: one cache line.
    const STRIDE: usize = 64;
    let (mut keys, mut at) = (vec![0; count + STRIDE], 0);
    let table: [f32; 256] = std::array::from_fn(|key| dictionary.get(key).copied().unwrap_or(0.0));
    vectorised(
        #[inline(always)]
        || {
            for_each_run(
                data,
                8,
                count,
                #[inline(always)]
                |run, length| {
                    match run {
                        RleRun::Repeated(key) if length <= STRIDE => keys[at..at + STRIDE].fill(key as u8),
                        RleRun::Repeated(key) => keys[at..at + length].fill(key as u8),
                        RleRun::Packed(bytes) if length <= STRIDE && bytes.len() >= STRIDE => {
                            keys[at..at + STRIDE].copy_from_slice(&bytes[..STRIDE])
                        }
                        RleRun::Packed(bytes) => keys[at..at + length].copy_from_slice(&bytes[..length]),
                    }
                    at += length;
                    true
                },
            )?;
            let keys = &keys[..count];
            (usize::from(keys.iter().fold(0, |highest, &key| key.max(highest))) < dictionary.len()).then_some(())?;
            out.extend(keys.iter().map(|&key| table[usize::from(key)]));
            Some(())
        },
    )
}

/// One run of Parquet's hybrid of run-length encoding and bit packing.
enum RleRun<'a> {
    Repeated(u32),
    /// The bit-packed values, followed by the rest of the page.
    Packed(&'a [u8]),
}

/// Calls `visit` with each run and its length, until `count` values are covered. Returns `None` if the data is
/// malformed or `visit` returns false.
#[inline(always)]
fn for_each_run(
    mut bytes: &[u8],
    bits: u32,
    mut count: usize,
    mut visit: impl FnMut(RleRun<'_>, usize) -> bool,
) -> Option<()> {
    while count > 0 {
        let mut header = 0;
        for shift in (0..35).step_by(7) {
            let byte = *bytes.split_off_first()?;
            header |= usize::from(byte & 127) << shift;
            if byte < 128 {
                break;
            }
        }
        let (length, size, run) = if header & 1 == 0 {
            let size = bits.div_ceil(8) as usize;
            let value = bytes.get(..size)?.iter().rev().fold(0, |value, &byte| value << 8 | u32::from(byte));
            ((header / 2).min(count), size, RleRun::Repeated(value))
        } else {
            let length = (header / 2 * 8).min(count);
            (length, (length * bits as usize).div_ceil(8), RleRun::Packed(bytes))
        };
        bytes = bytes.get(size..)?;
        (length > 0 && visit(run, length)).then_some(())?;
        count -= length;
    }
    Some(())
}

/// The value at index `at` among values that are packed in `bits` bits each.
#[inline(always)]
fn unpack(bytes: &[u8], bits: u32, at: usize) -> u32 {
    let start = at * bits as usize;
    let rest = &bytes[start / 8..];
    let word = rest.first_chunk().map_or_else(
        || rest.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte)),
        |word| u64::from_le_bytes(*word),
    );
    (word >> (start % 8) & ((1 << bits) - 1)) as u32
}
