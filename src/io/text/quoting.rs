//! Works out how a delimited file uses quotes, in one pass over its bytes for each way that it might.
//!
//! A parser that is told the wrong way reads on without a word, and takes whole rows for part of one cell.

use std::io::BufRead;

use super::decode::TextFile;
use crate::error::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Quoting {
    /// A quote inside quotes is doubled, as RFC 4180 and spreadsheets have it.
    Doubled,
    /// It follows a backslash, as Spark writes it.
    Escaped,
    /// Quotes are text like any other, as in most tab-separated files.
    Literal,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum State {
    #[default]
    CellStart,
    Unquoted,
    Quoted,
    AfterBackslash,
    AfterQuote,
    /// Past a closing quote and spaces.
    Closed,
}

/// A file read one way, and what did not fit that way.
#[derive(Default)]
struct Scan {
    state: State,
    /// Lines that have ended, and those before the last opening quote.
    lines: u64,
    opened: u64,
    /// Separators so far in this line, quoted or not.
    separators: usize,
    /// Whether some line of this record has another width than a row.
    ragged: bool,
    /// Lines of this record that ended inside quotes.
    breaks: usize,
    has_escapes: bool,
    has_stray_quotes: bool,
    /// The line of the first quote that seems to have swallowed rows.
    swallows: Option<u64>,
}

impl Scan {
    fn of(file: &TextFile, separator: u8, width: usize, escaped: bool) -> Result<Self> {
        let (mut scan, mut reader, mut last) = (Self::default(), file.reader()?, b'\n');
        while scan.swallows.is_none() {
            let bytes = reader.fill_buf().map_err(|cause| file.unreadable(&cause))?;
            if bytes.is_empty() {
                break;
            }
            for &byte in bytes {
                scan.has_escapes |= last == b'\\' && byte == b'"';
                scan.step(byte, separator, width, escaped);
                last = byte;
            }
            let length = bytes.len();
            reader.consume(length);
        }
        scan.step(b'\n', separator, width, escaped);
        if scan.state != State::CellStart {
            scan.swallows.get_or_insert(scan.opened + 1);
        }
        Ok(scan)
    }

    fn step(&mut self, byte: u8, separator: u8, width: usize, escaped: bool) {
        use State::*;
        self.state = match (self.state, byte) {
            (Quoted, b'\\') if escaped => AfterBackslash,
            (Quoted, b'"') => AfterQuote,
            (Quoted | AfterBackslash, _) | (AfterQuote, b'"') => Quoted,
            (CellStart, b'"') => {
                self.opened = self.lines;
                Quoted
            }
            _ if byte == separator || byte == b'\n' => CellStart,
            (AfterQuote | Closed, b' ' | b'\t' | 0 | 0x1a | 0x80..) => Closed,
            (AfterQuote | Closed, _) => {
                self.has_stray_quotes = true;
                self.swallows = self.swallows.or((self.opened < self.lines).then_some(self.opened + 1));
                Unquoted
            }
            _ => Unquoted,
        };
        self.separators += usize::from(byte == separator);
        if byte == b'\n' {
            self.ragged |= std::mem::take(&mut self.separators) + 1 != width;
            self.lines += 1;
            if self.state == Quoted {
                self.breaks += 1;
                return;
            }
            // Text with line breaks may hold a comma on each line by chance, but hardly a tab.
            let (breaks, ragged) = (std::mem::take(&mut self.breaks), std::mem::take(&mut self.ragged));
            if separator == b'\t' && width > 1 && breaks > 0 && !ragged {
                self.swallows.get_or_insert(self.lines - breaks as u64);
            }
        }
    }

    fn is_clean(&self) -> bool {
        !self.has_stray_quotes && self.swallows.is_none()
    }
}

impl Quoting {
    /// `width` is the header's, and `quoted_header` says whether its writer put quotes there.
    pub(super) fn of(file: &TextFile, separator: u8, width: usize, quoted_header: bool) -> Result<Self> {
        let doubled = Scan::of(file, separator, width, false)?;
        match doubled.swallows {
            _ if doubled.is_clean() => Ok(Self::Doubled),
            _ if doubled.has_escapes && Scan::of(file, separator, width, true)?.is_clean() => Ok(Self::Escaped),
            _ if separator == b'\t' && !quoted_header => Ok(Self::Literal),
            None => Ok(Self::Doubled),
            Some(line) => {
                let problem = "a quote opens and never closes where a cell ends, so it would swallow the next rows";
                let remedy = "Close it, or double a quote that is part of the text.";
                Err(Error::input(problem, remedy).in_file(&file.path).at_line(line))
            }
        }
    }
}
