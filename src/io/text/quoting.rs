//! Detects how a CSV or TSV file uses quotes, by scanning the whole file under each convention in turn.
//!
//! A CSV parser that is given the wrong convention reports no error. It sees a *runaway quote*, which opens a cell that
//! never closes properly, and silently takes the following rows for part of that cell.

use std::io::BufRead;

use super::decode::TextFile;
use crate::error::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Quoting {
    /// A quote inside a quoted cell is doubled, as in RFC 4180 and in files from spreadsheets.
    Doubled,
    /// A quote inside a quoted cell is escaped with a backslash, as Spark writes it.
    Escaped,
    /// Quotes are ordinary characters, as in most tab-separated files.
    Literal,
}

/// Where the scanner is within a cell.
#[derive(Clone, Copy, Default, PartialEq)]
enum QuoteState {
    #[default]
    CellStart,
    Unquoted,
    Quoted,
    AfterBackslash,
    /// After a quote in a quoted cell. It either closes the cell or is the first of a doubled pair.
    AfterQuote,
    /// After a closing quote and some padding, such as spaces.
    Closed,
}

/// A scan of a file under one convention, with the signs that the convention is wrong.
///
/// A *record* is one row of the table. It spans several lines if a quoted cell contains line breaks.
#[derive(Default)]
struct QuoteScan {
    state: QuoteState,
    /// The number of lines that have ended.
    lines: u64,
    /// The value of `lines` at the last opening quote.
    opened: u64,
    /// The number of separators so far in this line, inside or outside quotes.
    separators: usize,
    /// Whether some line of this record, split at every separator, has a different number of cells from the header.
    ragged: bool,
    /// The number of line breaks inside quotes in this record.
    breaks: usize,
    /// Whether the file contains `\"`.
    has_escapes: bool,
    /// Whether text follows a closing quote within the same cell.
    has_stray_quotes: bool,
    /// The line of the first runaway quote, counted from 1.
    runaway_line: Option<u64>,
}

impl QuoteScan {
    /// Scans up to the first runaway quote. `escaped` chooses [`Quoting::Escaped`] instead of [`Quoting::Doubled`].
    fn of(file: &TextFile, separator: u8, width: usize, escaped: bool) -> Result<Self> {
        let (mut scan, mut reader, mut last) = (Self::default(), file.reader()?, b'\n');
        while scan.runaway_line.is_none() {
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
        if scan.state != QuoteState::CellStart {
            scan.runaway_line.get_or_insert(scan.opened + 1);
        }
        Ok(scan)
    }

    fn step(&mut self, byte: u8, separator: u8, width: usize, escaped: bool) {
        use QuoteState::*;
        self.state = match (self.state, byte) {
            (Quoted, b'\\') if escaped => AfterBackslash,
            (Quoted, b'"') => AfterQuote,
            (Quoted | AfterBackslash, _) | (AfterQuote, b'"') => Quoted,
            (CellStart, b'"') => {
                self.opened = self.lines;
                Quoted
            }
            _ if byte == separator || byte == b'\n' => CellStart,
            // Bytes outside ASCII count as padding, because they may be a no-break space or an invisible mark.
            (AfterQuote | Closed, b' ' | b'\t' | 0 | 0x1a | 0x80..) => Closed,
            (AfterQuote | Closed, _) => {
                self.has_stray_quotes = true;
                self.runaway_line = self.runaway_line.or((self.opened < self.lines).then_some(self.opened + 1));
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
            // If every line of a multi-line record has as many tabs as the header, the lines are really separate rows.
            // Commas are not tested in this way, because ordinary text can have the right number of them by chance.
            let (breaks, ragged) = (std::mem::take(&mut self.breaks), std::mem::take(&mut self.ragged));
            if separator == b'\t' && width > 1 && breaks > 0 && !ragged {
                self.runaway_line.get_or_insert(self.lines - breaks as u64);
            }
        }
    }

    fn is_clean(&self) -> bool {
        !self.has_stray_quotes && self.runaway_line.is_none()
    }
}

impl Quoting {
    /// Detects the convention. `width` is the number of cells in the header. `quoted_header` says whether the header
    /// has quoted names, which shows that the file's writer does use quotes around cells.
    pub(super) fn of(file: &TextFile, separator: u8, width: usize, quoted_header: bool) -> Result<Self> {
        let doubled = QuoteScan::of(file, separator, width, false)?;
        match doubled.runaway_line {
            _ if doubled.is_clean() => Ok(Self::Doubled),
            _ if doubled.has_escapes && QuoteScan::of(file, separator, width, true)?.is_clean() => Ok(Self::Escaped),
            _ if separator == b'\t' && !quoted_header => Ok(Self::Literal),
            None => Ok(Self::Doubled),
            Some(line) => {
                let problem = "a quote opens a cell and never closes properly, so the cell would include later rows";
                let remedy = "Close it, or double a quote that is part of the text.";
                Err(Error::input(problem, remedy).in_file(&file.path).at_line(line))
            }
        }
    }
}
