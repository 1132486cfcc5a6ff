//! Decodes the numbers in a Parquet page, for [`super::pages`]. They are stored plainly, or as keys into a dictionary.

use std::ops::Range;

use crate::method::math::vectorised;

/// How the numbers are stored: as 16-bit floats, 32-bit floats or small integers.
#[derive(Clone, Copy)]
pub(super) enum NumberFormat {
    Half,
    Single,
    /// Integers of at most 16 bits, which Parquet stores in 32.
    SmallInteger,
}

impl NumberFormat {
    /// The size of a stored number.
    pub(super) fn bytes(self) -> usize {
        if matches!(self, Self::Half) { 2 } else { 4 }
    }
}

/// Whether all of a page's plainly stored numbers are finite.
pub(super) fn is_finite(format: NumberFormat, data: &[u8]) -> bool {
    vectorised(
        #[inline(always)]
        || match format {
            NumberFormat::Single => {
                data.as_chunks().0.iter().fold(true, |all, x| all & f32::from_le_bytes(*x).is_finite())
            }
            NumberFormat::Half => {
                data.as_chunks().0.iter().fold(true, |all, x| all & half::f16::from_le_bytes(*x).is_finite())
            }
            NumberFormat::SmallInteger => true,
        },
    )
}

pub(super) fn decode_plain(format: NumberFormat, data: &[u8], range: Range<usize>, out: &mut Vec<f32>) -> Option<()> {
    let words = || data.as_chunks::<4>().0.get(range.clone());
    match format {
        NumberFormat::Single => out.extend(words()?.iter().map(|word| f32::from_le_bytes(*word))),
        NumberFormat::SmallInteger => out.extend(words()?.iter().map(|word| i32::from_le_bytes(*word) as f32)),
        NumberFormat::Half => {
            use half::slice::HalfFloatSliceExt;
            let halves: Vec<half::f16> =
                data.as_chunks::<2>().0.get(range)?.iter().map(|pair| half::f16::from_le_bytes(*pair)).collect();
            out.extend(halves.to_f32_vec());
        }
    }
    Some(())
}

pub(super) fn decode_dictionary(
    dictionary: &[f32],
    data: &[u8],
    count: usize,
    wanted: Vec<Range<usize>>,
    out: &mut Vec<f32>,
) -> Option<()> {
    let (&bits, data) = data.split_first().filter(|(bits, _)| **bits <= 32)?;
    if bits == 8 {
        return decode_byte_dictionary(dictionary, data, count, wanted, out);
    }
    let (last, mut highest, mut all) = (dictionary.len().checked_sub(1)?, 0, Vec::with_capacity(count));
    let mut entry = |key: u32| {
        highest = highest.max(key as usize);
        dictionary[last.min(key as usize)]
    };
    for_each_run(data, bits.into(), count, |run, length| {
        match run {
            RleRun::Repeated(key) => all.resize(all.len() + length, entry(key)),
            RleRun::Packed(bytes) => all.extend((0..length).map(|at| entry(unpack(bytes, bits.into(), at)))),
        }
        true
    })?;
    wanted.into_iter().for_each(|range| out.extend_from_slice(&all[range]));
    (highest <= last).then_some(())
}

/// Decodes a page whose dictionary keys are single bytes, as they are for pixels and other quantised values. Such pages
/// have many short runs, so the keys are first expanded with fixed-size copies, whose excess the next run overwrites.
/// The wanted ones are then looked up in long loops.
fn decode_byte_dictionary(
    dictionary: &[f32],
    data: &[u8],
    count: usize,
    wanted: Vec<Range<usize>>,
    out: &mut Vec<f32>,
) -> Option<()> {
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
            for range in wanted {
                out.extend(keys[range].iter().map(|&key| table[usize::from(key)]));
            }
            Some(())
        },
    )
}

/// One run of Parquet's hybrid of run-length encoding and bit packing.
pub(super) enum RleRun<'a> {
    Repeated(u32),
    /// The bit-packed values, followed by the rest of the page.
    Packed(&'a [u8]),
}

/// Calls `visit` with each run and its length, until `count` values are covered. Returns `None` if the data is
/// malformed or `visit` returns false.
#[inline(always)]
pub(super) fn for_each_run(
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
pub(super) fn unpack(bytes: &[u8], bits: u32, at: usize) -> u32 {
    let start = at * bits as usize;
    let rest = &bytes[start / 8..];
    let word = rest.first_chunk().map_or_else(
        || rest.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte)),
        |word| u64::from_le_bytes(*word),
    );
    (word >> (start % 8) & ((1 << bits) - 1)) as u32
}
