//! Reads a text file that may be compressed with gzip or zstd. The file is unpacked anew on each pass, so nothing is stored.

use std::io::{self, Read};

use flate2::read::MultiGzDecoder;

use crate::error::{Error, Result};
use crate::io::store::Object;
use crate::limits;

/// The extensions that a compressed file has after that of its format, as in `pool.csv.gz`.
pub(crate) const EXTENSIONS: [&str; 4] = ["gz", "gzip", "zst", "zstd"];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Packing {
    Plain,
    Gzip,
    Zstd,
}

impl Packing {
    pub(super) fn of(object: &Object) -> Result<Self> {
        Ok(match object.head(4)?[..] {
            [0x1f, 0x8b, ..] => Self::Gzip,
            // The second pattern is a frame to skip, with which the parallel compressor starts.
            [0x28, 0xb5, 0x2f, 0xfd] | [0x50..=0x5f, 0x2a, 0x4d, 0x18] => Self::Zstd,
            _ => Self::Plain,
        })
    }

    /// A reader of the unpacked bytes.
    pub(super) fn reader(self, object: &Object) -> Result<Box<dyn Read + '_>> {
        let stored = object.reader()?;
        let inner: Box<dyn Read> = match self {
            Self::Plain => return Ok(Box::new(stored)),
            Self::Gzip => Box::new(MultiGzDecoder::new(stored)),
            Self::Zstd => {
                Box::new(zstd::Decoder::new(stored).map_err(|cause| Error::io("read", &object.path, &cause))?)
            }
        };
        let limit = limits::UNPACKED_BYTES.max(limits::UNPACKED_RATIO.saturating_mul(object.size));
        Ok(Box::new(UnpackedReader { inner, object, limit, bytes: 0 }))
    }
}

/// Stops a decoder at the limit, and words its errors.
struct UnpackedReader<'a> {
    inner: Box<dyn Read>,
    object: &'a Object,
    limit: u64,
    bytes: u64,
}

impl Read for UnpackedReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let error = match self.inner.read(buffer) {
            Ok(read) if self.bytes + read as u64 <= self.limit => {
                self.bytes += read as u64;
                return Ok(read);
            }
            Ok(_) => Error::input(
                format!("the file unpacks to more than {} MiB", self.limit >> 20),
                format!("That is over {} times its size. Unpack it, and give the result.", limits::UNPACKED_RATIO),
            ),
            Err(cause) => self.object.read_failure().unwrap_or_else(|| {
                Error::input(
                    format!("the compressed file is cut short or damaged ({cause})"),
                    "Write or copy it again.",
                )
            }),
        };
        Err(error.into_io(io::ErrorKind::InvalidData))
    }
}
