//! Detects the encoding of a text file, and decodes the file to UTF-8 with `\n` line ends.

use std::io::{self, BufRead, BufReader, Read};
use std::path::PathBuf;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::TextFormat;
use super::unpack::Packing;
use crate::error::{Error, Result};
use crate::io::store::Object;
use crate::limits;
use crate::notice::{self, Notice};
use crate::words::quote;

/// The number of bytes at the start of a file that are examined to detect its format and to recognise UTF-16.
pub(super) const SNIFFED_BYTES: u64 = 4096;
/// The size of the read buffer: large enough to need few system calls, and small enough to stay in the CPU cache.
const BUFFER_BYTES: usize = 64 << 10;

/// The first bytes (magic numbers) of formats that cannot be read as text, each with a description for the error.
const UNSUPPORTED_FORMATS: [(&[u8], &str); 8] = [
    (b"PK\x03\x04", "an Excel workbook or a zip archive"),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook in the old format, or one with a password"),
    (b"\xfd7zXZ\0", "compressed with xz"),
    (b"BZh91AY&SY", "compressed with bzip2"),
    (b"ARROW1", "an Arrow file"),
    (b"\x93NUMPY", "a NumPy array"),
    (b"\xff\xfe\0\0", "UTF-32 text"),
    (b"\0\0\xfe\xff", "UTF-32 text"),
];

/// A text file whose encoding is known. It can be read more than once.
#[derive(Clone)]
pub(crate) struct TextFile {
    pub(crate) path: PathBuf,
    pub(crate) object: Object,
    packing: Packing,
    encoding: &'static Encoding,
    /// A notice for the user, if the encoding had to be guessed.
    pub(crate) notice: Option<Notice>,
}

impl TextFile {
    /// Detects the encoding. A byte-order mark comes first, then the encoding in `format`. Without either, the file is
    /// tested for UTF-16 and UTF-8, and is otherwise assumed to be Windows-1252.
    pub(crate) fn of(object: Object, format: &TextFormat) -> Result<Self> {
        let (path, packing, mut start) = (&object.path, Packing::of(&object)?, Vec::new());
        let unreadable = |cause: io::Error| Error::io("read", path, &cause);
        let mut unpacked = packing.reader(&object)?;
        unpacked.by_ref().take(SNIFFED_BYTES).read_to_end(&mut start).map_err(unreadable)?;
        if packing != Packing::Plain {
            // This finds a damaged or oversized file far sooner than parsing it would.
            io::copy(&mut unpacked, &mut io::sink()).map_err(unreadable)?;
        }
        drop(unpacked);
        let not_text = |what: &str| {
            Error::input(format!("the file is {what}"), "Save it as Parquet or as UTF-8 CSV.").in_file(path)
        };
        if let Some((_, what)) = UNSUPPORTED_FORMATS.iter().find(|(magic, _)| start.starts_with(magic)) {
            return Err(not_text(what));
        }
        // In UTF-16, each ASCII character has a zero byte: at an odd offset if little-endian, and at an even one if
        // big-endian. So many zeros of one parity mean UTF-16, and many of both mean a binary file. The thresholds
        // below tolerate a few stray zeros.
        let zeros = |offset: usize| start.iter().skip(offset).step_by(2).filter(|&&byte| byte == 0).count();
        let mut notice = None;
        let encoding = match (Encoding::for_bom(&start), &format.encoding) {
            (Some((marked, _)), _) => marked,
            (None, Some(label)) => Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
                let problem = format!("[[encoding]] {} is not known", quote(label));
                Error::input(problem, "Give a name such as utf-8, windows-1250 or shift_jis.")
            })?,
            _ if zeros(1) > 4 * zeros(0) + start.len() / 8 => UTF_16LE,
            _ if zeros(0) > 4 * zeros(1) + start.len() / 8 => UTF_16BE,
            _ if zeros(0) + zeros(1) > 4 + start.len() / 16 => return Err(not_text("neither Parquet nor text")),
            _ if is_mostly_utf8(packing.reader(&object)?).map_err(unreadable)? => UTF_8,
            _ => {
                notice = Some(notice::labels::encoding_guessed(path.display()));
                WINDOWS_1252
            }
        };
        Ok(Self { path: path.to_owned(), object, packing, encoding, notice })
    }

    /// Returns a reader of the decoded text, from the start of the file. Invalid bytes in a UTF-8 file are passed
    /// through, so that the caller can report their line.
    pub(crate) fn reader(&self) -> Result<BufReader<impl Read + '_>> {
        let encoding = (self.encoding != UTF_8).then_some(self.encoding);
        let decoded = DecodeReaderBytesBuilder::new()
            .encoding(encoding)
            .utf8_passthru(true)
            .strip_bom(true)
            .build(self.packing.reader(&self.object)?);
        Ok(BufReader::with_capacity(BUFFER_BYTES, NewlineReader { inner: decoded, after_return: false }))
    }

    /// Returns up to `bytes` bytes of the decoded text, from the start of the file, with invalid UTF-8 replaced.
    pub(super) fn start(&self, bytes: u64) -> Result<String> {
        let mut start = Vec::new();
        self.reader()?.take(bytes).read_to_end(&mut start).map_err(|cause| self.unreadable(&cause))?;
        Ok(String::from_utf8_lossy(&start).into_owned())
    }

    /// Whether the file holds nothing but white space, a byte-order mark, and the quotes that pandas writes for a table
    /// without columns.
    pub(crate) fn is_blank(&self) -> Result<bool> {
        let start = self.start(SNIFFED_BYTES + 1)?;
        Ok(start.len() as u64 <= SNIFFED_BYTES && ["", "\"\""].contains(&super::trim(&start)))
    }

    pub(crate) fn unreadable(&self, cause: &io::Error) -> Error {
        Error::io("read", &self.path, cause)
    }

    pub(crate) fn too_long(&self, line: u64) -> Error {
        let problem = format!("a record is longer than {} MiB", limits::RECORD_BYTES >> 20);
        Error::input(problem, "Look for a quote that is not closed, or use Parquet.").in_file(&self.path).at_line(line)
    }

    pub(crate) fn not_utf8(&self, line: u64) -> Error {
        Error::input("the text is not valid UTF-8", "Fix the line, save the file as UTF-8, or give [[encoding]].")
            .in_file(&self.path)
            .at_line(line)
    }
}

/// Whether the file has at least as many valid multi-byte UTF-8 characters as invalid bytes.
///
/// A UTF-8 file with one stray byte must not be read in another encoding, which would garble all its accents. It is
/// read as UTF-8, and the line with the stray byte is reported as an error.
fn is_mostly_utf8(file: impl Read) -> io::Result<bool> {
    let (mut reader, mut piece) = (BufReader::with_capacity(BUFFER_BYTES, file), Vec::new());
    let (mut valid, mut invalid) = (0, 0);
    // Each piece is extended to the next line end, if there is one nearby, so that no character is cut in two.
    while reader.by_ref().take(BUFFER_BYTES as u64).read_to_end(&mut piece)? > 0 {
        reader.by_ref().take(BUFFER_BYTES as u64).read_until(b'\n', &mut piece)?;
        for chunk in piece.utf8_chunks() {
            valid += chunk.valid().bytes().filter(|&byte| byte >= 0xc0).count();
            invalid += chunk.invalid().len();
        }
        piece.clear();
    }
    Ok(valid >= invalid)
}

/// A reader that turns `\r\n` and `\r` into `\n`.
struct NewlineReader<R> {
    inner: R,
    /// Whether the last byte read was `\r`. Its `\n` may arrive in the next read.
    after_return: bool,
}

impl<R: Read> Read for NewlineReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let (read, mut kept) = (self.inner.read(buffer)?, 0);
            if !self.after_return && !buffer[..read].contains(&b'\r') {
                return Ok(read);
            }
            for at in 0..read {
                let byte = buffer[at];
                if !(self.after_return && byte == b'\n') {
                    buffer[kept] = if byte == b'\r' { b'\n' } else { byte };
                    kept += 1;
                }
                self.after_return = byte == b'\r';
            }
            // If the only byte was a dropped `\n`, read again, because returning 0 would signal the end of the file.
            if kept > 0 || read == 0 {
                return Ok(kept);
            }
        }
    }
}
