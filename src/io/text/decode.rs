//! From a file's bytes to UTF-8 with `\n` line ends.

use std::io::{self, BufRead, BufReader, Read};
use std::path::PathBuf;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::TextFormat;
use crate::error::{Error, Result};
use crate::io::store::{Object, Reader};
use crate::limits;
use crate::words::quote;

/// Enough of a file's start to tell its format, and UTF-16 from other text.
pub(crate) const SNIFFED_BYTES: u64 = 4096;
/// Text is read in pieces that cost few system calls and stay in cache.
const PIECE_BYTES: usize = 64 << 10;

/// How files that are not text begin, and what they are.
const BINARY: [(&[u8], &str); 8] = [
    (b"PK\x03\x04", "an Excel workbook or a zip archive"),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook in the old format, or one with a password"),
    (b"\x1f\x8b", "compressed with gzip"),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd"),
    (b"ARROW1", "an Arrow file"),
    (b"\x93NUMPY", "a NumPy array"),
    (b"\xff\xfe\0\0", "UTF-32 text"),
    (b"\0\0\xfe\xff", "UTF-32 text"),
];

/// A text file whose encoding is settled. It can be read more than once.
#[derive(Clone)]
pub(crate) struct TextFile {
    pub(crate) path: PathBuf,
    pub(crate) object: Object,
    encoding: &'static Encoding,
    /// Says so if the encoding was a guess.
    pub(crate) notice: Option<String>,
}

impl TextFile {
    pub(crate) fn of(object: Object, format: &TextFormat) -> Result<Self> {
        let path = &object.path;
        let failed = |cause: io::Error| Error::io("read", path, &cause);
        let start = object.head(SNIFFED_BYTES)?;
        let not_text = |what: &str| {
            Error::input(format!("the file is {what}"), "Save it as Parquet or as UTF-8 CSV.").in_file(path)
        };
        if let Some((_, what)) = BINARY.iter().find(|(magic, _)| start.starts_with(magic)) {
            return Err(not_text(what));
        }
        let zeros = |offset: usize| start.iter().skip(offset).step_by(2).filter(|&&byte| byte == 0).count();
        let mut notice = None;
        let encoding = match (Encoding::for_bom(&start), &format.encoding) {
            (Some((marked, _)), _) => marked,
            (None, Some(label)) => Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
                Error::input(
                    format!("[[encoding]] {} is not known", quote(label)),
                    "Give a name such as utf-8, windows-1250 or shift_jis.",
                )
            })?,
            _ if zeros(1) > 4 * zeros(0) + start.len() / 8 => UTF_16LE,
            _ if zeros(0) > 4 * zeros(1) + start.len() / 8 => UTF_16BE,
            _ if zeros(0) + zeros(1) > 4 + start.len() / 16 => return Err(not_text("neither Parquet nor text")),
            _ if is_mostly_utf8(object.reader()?).map_err(failed)? => UTF_8,
            _ => {
                notice = Some(format!(
                    "{} is not UTF-8 and was read as Windows-1252. If accents look wrong, give [[encoding]].",
                    path.display()
                ));
                WINDOWS_1252
            }
        };
        Ok(Self { path: path.to_owned(), object, encoding, notice })
    }

    /// The text from its start.
    pub(crate) fn reader(&self) -> Result<BufReader<impl Read + '_>> {
        let encoding = (self.encoding != UTF_8).then_some(self.encoding);
        let decoded = DecodeReaderBytesBuilder::new()
            .encoding(encoding)
            .utf8_passthru(true)
            .strip_bom(true)
            .build(self.object.reader()?);
        Ok(BufReader::with_capacity(PIECE_BYTES, Newlines { inner: decoded, after_return: false }))
    }

    pub(crate) fn unreadable(&self, cause: &io::Error) -> Error {
        Error::io("read", &self.path, cause)
    }

    pub(crate) fn too_long(&self, line: u64) -> Error {
        let problem = format!("a record is longer than {} MiB", limits::RECORD_BYTES >> 20);
        Error::input(problem, "Look for a quote that is not closed, or use Parquet.").in_file(&self.path).at_line(line)
    }

    pub(crate) fn not_utf8(&self, line: u64) -> Error {
        Error::input("the text is not valid UTF-8", "Mend the line, save the file as UTF-8, or give [[encoding]].")
            .in_file(&self.path)
            .at_line(line)
    }
}

/// Whether more of what is not ASCII is valid UTF-8 than not. A UTF-8 file with a stray byte must not be
/// read in another encoding, which would garble all of it; its reader names the line instead.
fn is_mostly_utf8(file: Reader) -> io::Result<bool> {
    let (mut reader, mut piece) = (BufReader::with_capacity(PIECE_BYTES, file), Vec::new());
    let (mut valid, mut invalid) = (0, 0);
    // A piece runs on to a line end where there is one, so as not to cut a character in two.
    while reader.by_ref().take(PIECE_BYTES as u64).read_to_end(&mut piece)? > 0 {
        reader.by_ref().take(PIECE_BYTES as u64).read_until(b'\n', &mut piece)?;
        for chunk in piece.utf8_chunks() {
            valid += chunk.valid().bytes().filter(|&byte| byte >= 0xc0).count();
            invalid += chunk.invalid().len();
        }
        piece.clear();
    }
    Ok(valid >= invalid)
}

/// Turns `\r\n` and `\r` into `\n`.
struct Newlines<R> {
    inner: R,
    after_return: bool,
}

impl<R: Read> Read for Newlines<R> {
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
            if kept > 0 || read == 0 {
                return Ok(kept);
            }
        }
    }
}
