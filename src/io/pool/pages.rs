//! A short cut from Parquet pages to rows of `f32`, for a vector column in a common layout.
//!
//! Arrow's reader spends most of its time expanding a repetition and a definition level for every
//! number. Here the levels are only checked, run by run, to describe whole vectors of one width. At
//! anything else (a null, a ragged row, a rare encoding, damage) the short cut stops, and the caller
//! goes on from that row with Arrow's reader, which also words the errors.

use std::sync::Arc;

use parquet::basic::{ConvertedType, Encoding, LogicalType, Type};
use parquet::column::page::{Page, PageReader};
use parquet::file::serialized_reader::SerializedPageReader;

use super::{Column, Pool, RowGroup};
use crate::io::store::{Object, Reader};
use crate::method::math::vectorised;

#[derive(Clone, Copy)]
enum Stored {
    Half,
    Single,
    /// Integers of at most 16 bits, which Parquet stores in 32.
    Small,
}

/// Yields whole rows, a page at a time, for as long as it can.
pub(crate) struct Pages<'a> {
    object: &'a Object,
    reader: SerializedPageReader<Reader>,
    stored: Stored,
    width: usize,
    /// The definition level of a number that is there.
    defined: u32,
    dictionary: Vec<f32>,
    /// The start of a row that the next page finishes.
    pending: Vec<f32>,
    /// Numbers left in the row group.
    left: usize,
}

impl Pool {
    /// The short cut for this column, if its layout allows one.
    pub(crate) fn pages(&self, group: &RowGroup, column: &Column, width: usize) -> Option<Pages<'_>> {
        let file = self.parts[group.part].parquet()?;
        let mut chunks = file
            .footer
            .metadata()
            .row_group(group.index)
            .columns()
            .iter()
            .filter(|chunk| chunk.column_path().parts().starts_with(&column.path));
        let (chunk, left) = (chunks.next()?, (group.rows as usize).checked_mul(width)?);
        let about = chunk.column_descr();
        let stored = match (about.physical_type(), about.converted_type()) {
            (Type::FLOAT, _) => Stored::Single,
            (
                Type::INT32,
                ConvertedType::INT_8 | ConvertedType::UINT_8 | ConvertedType::INT_16 | ConvertedType::UINT_16,
            ) => Stored::Small,
            (Type::FIXED_LEN_BYTE_ARRAY, _) if about.logical_type_ref() == Some(&LogicalType::Float16) => Stored::Half,
            _ => return None,
        };
        if chunks.next().is_some() || about.max_rep_level() != 1 || chunk.num_values() != left as i64 {
            return None;
        }
        let (object, bytes) = (&file.object, Arc::new(file.object.reader().ok()?));
        let reader = object.decode(|| SerializedPageReader::new(bytes, chunk, group.rows as usize, None)).ok()?;
        Some(Pages {
            object,
            reader,
            stored,
            width,
            defined: about.max_def_level() as u32,
            dictionary: Vec::new(),
            pending: Vec::new(),
            left,
        })
    }
}

impl Iterator for Pages<'_> {
    type Item = Vec<f32>;

    fn next(&mut self) -> Option<Vec<f32>> {
        // Taken, so that a failure is final.
        let mut left = std::mem::take(&mut self.left);
        let mut values = std::mem::take(&mut self.pending);
        // A row is passed on once the next has begun, or the last page is read: it could still go on.
        while values.len() <= self.width && left > 0 {
            let page = self.object.decode(|| self.reader.get_next_page()).ok()??;
            left -= self.append(&page, &mut values, left)?;
        }
        if left > 0 {
            self.pending = values.split_off((values.len() - 1) / self.width * self.width);
        }
        self.left = left;
        Some(values).filter(|values| !values.is_empty())
    }
}

impl Pages<'_> {
    /// Adds a page's numbers to `out`, which starts at the start of a row, and returns their count.
    fn append(&mut self, page: &Page, out: &mut Vec<f32>, most: usize) -> Option<usize> {
        let count = page.num_values() as usize;
        let (repeats, definitions, data) = match page {
            Page::DictionaryPage { buf, encoding: Encoding::PLAIN | Encoding::PLAIN_DICTIONARY, .. } => {
                self.dictionary.clear();
                return plain(self.stored, buf, count, &mut self.dictionary).map(|()| 0);
            }
            Page::DataPage { buf, def_level_encoding: Encoding::RLE, rep_level_encoding: Encoding::RLE, .. } => {
                let (repeats, rest) = prefixed(buf)?;
                let (definitions, data) = prefixed(rest)?;
                (repeats, definitions, data)
            }
            Page::DataPageV2 { buf, def_levels_byte_len, rep_levels_byte_len, .. } => {
                let (repeats, rest) = buf.split_at_checked(*rep_levels_byte_len as usize)?;
                let (definitions, data) = rest.split_at_checked(*def_levels_byte_len as usize)?;
                (repeats, definitions, data)
            }
            _ => return None,
        };
        if count > most.min(1 << 28) {
            return None;
        }
        self.check_levels(repeats, definitions, out.len(), count)?;
        match page.encoding() {
            Encoding::PLAIN => plain(self.stored, data, count, out),
            Encoding::RLE_DICTIONARY | Encoding::PLAIN_DICTIONARY => look_up(&self.dictionary, data, count, out),
            _ => None,
        }?;
        Some(count)
    }

    /// Checks that every number is there, and that a row starts at each multiple of the width and nowhere else.
    fn check_levels(&self, repeats: &[u8], definitions: &[u8], start: usize, count: usize) -> Option<()> {
        let bits = u32::BITS - self.defined.leading_zeros();
        runs(definitions, bits, count, |run, length| match run {
            Run::Same(level) => level == self.defined,
            Run::Packed(bytes) => (0..length).all(|at| unpack(bytes, bits, at) == self.defined),
        })?;
        // How many numbers come before the next row's start.
        let mut ahead = (self.width - start % self.width) % self.width;
        let mut one = |level: u32, length: usize| {
            ahead = match (level, ahead) {
                (0, 0) if length == 1 || self.width == 1 => self.width - 1,
                (1, _) if length <= ahead => ahead - length,
                _ => return false,
            };
            true
        };
        runs(repeats, 1, count, |run, length| match run {
            Run::Same(level) => one(level, length),
            Run::Packed(bytes) => (0..length).all(|at| one(u32::from(bytes[at / 8] >> (at % 8) & 1), 1)),
        })
    }
}

fn prefixed(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = bytes.split_first_chunk()?;
    rest.split_at_checked(u32::from_le_bytes(*length) as usize)
}

fn plain(stored: Stored, data: &[u8], count: usize, out: &mut Vec<f32>) -> Option<()> {
    let words = || data.as_chunks::<4>().0.get(..count);
    match stored {
        Stored::Single => out.extend(words()?.iter().map(|word| f32::from_le_bytes(*word))),
        Stored::Small => out.extend(words()?.iter().map(|word| i32::from_le_bytes(*word) as f32)),
        Stored::Half => {
            use half::slice::HalfFloatSliceExt;
            let halves: Vec<half::f16> =
                data.as_chunks::<2>().0.get(..count)?.iter().map(|pair| half::f16::from_le_bytes(*pair)).collect();
            out.extend(halves.to_f32_vec());
        }
    }
    Some(())
}

fn look_up(dictionary: &[f32], data: &[u8], count: usize, out: &mut Vec<f32>) -> Option<()> {
    let (&bits, data) = data.split_first().filter(|(bits, _)| **bits <= 32)?;
    if bits == 8 {
        return look_up_bytes(dictionary, data, count, out);
    }
    let (last, mut highest) = (dictionary.len().checked_sub(1)?, 0);
    let mut entry = |key: u32| {
        highest = highest.max(key as usize);
        dictionary[last.min(key as usize)]
    };
    runs(data, bits.into(), count, |run, length| {
        match run {
            Run::Same(key) => out.resize(out.len() + length, entry(key)),
            Run::Packed(bytes) => out.extend((0..length).map(|at| entry(unpack(bytes, bits.into(), at)))),
        }
        true
    })?;
    (highest <= last).then_some(())
}

/// Pixels and other quantised values come in many short runs. Their keys are laid out first, by copies
/// of one size that the next run may write over, and then looked up in one long loop.
fn look_up_bytes(dictionary: &[f32], data: &[u8], count: usize, out: &mut Vec<f32>) -> Option<()> {
    const STRIDE: usize = 64;
    let (mut keys, mut at) = (vec![0; count + STRIDE], 0);
    let table: [f32; 256] = std::array::from_fn(|key| dictionary.get(key).copied().unwrap_or(0.0));
    vectorised(
        #[inline(always)]
        || {
            runs(
                data,
                8,
                count,
                #[inline(always)]
                |run, length| {
                    match run {
                        Run::Same(key) if length <= STRIDE => keys[at..at + STRIDE].fill(key as u8),
                        Run::Same(key) => keys[at..at + length].fill(key as u8),
                        Run::Packed(bytes) if length <= STRIDE && bytes.len() >= STRIDE => {
                            keys[at..at + STRIDE].copy_from_slice(&bytes[..STRIDE])
                        }
                        Run::Packed(bytes) => keys[at..at + length].copy_from_slice(&bytes[..length]),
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

enum Run<'a> {
    Same(u32),
    /// The packed values, and whatever follows them in the page.
    Packed(&'a [u8]),
}

/// Walks `count` values of Parquet's run-length and bit-packed encoding while `visit` approves of each run.
#[inline(always)]
fn runs(mut bytes: &[u8], bits: u32, mut count: usize, mut visit: impl FnMut(Run<'_>, usize) -> bool) -> Option<()> {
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
            ((header / 2).min(count), size, Run::Same(value))
        } else {
            let length = (header / 2 * 8).min(count);
            (length, (length * bits as usize).div_ceil(8), Run::Packed(bytes))
        };
        bytes = bytes.get(size..)?;
        (length > 0 && visit(run, length)).then_some(())?;
        count -= length;
    }
    Some(())
}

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
