//! Reads delimited text, such as CSV and TSV. It detects the separator, the header and the quoting, and then streams
//! the rows.

use std::cell::Cell;
use std::io::{self, Read};

use csv::{ReaderBuilder, StringRecord};

use super::decode::TextFile;
use super::quoting::Quoting;
use super::{header, trim};
use crate::error::{Error, Result};
use crate::limits;
use crate::notice::{self, Notice};
use crate::words::count;

/// The separator and the header are detected from this many bytes, which is enough for several rows of long embeddings.
const SAMPLED_BYTES: u64 = 2 << 20;
/// Reading a record stops after this many bytes. It is above the limit on a record, because the parser reads ahead.
const MAX_TAKEN: usize = limits::RECORD_BYTES + (64 << 10);
/// The separators that are tried. If two fit equally well, the later one is chosen.
const SEPARATORS: &[u8] = b" |\t;,";

/// A delimited text file whose layout has been detected.
pub(crate) struct Sheet {
    pub(crate) file: TextFile,
    pub(crate) separator: u8,
    quoting: Quoting,
    pub(crate) header: Vec<String>,
    /// The number of records up to and including the header.
    preamble: usize,
    /// What was guessed or skipped while the file was opened.
    pub(crate) notices: Vec<Notice>,
}

impl Sheet {
    /// Detects the layout of a file. `expected` holds column names that identify the header, if they occur.
    pub(crate) fn open(file: TextFile, expected: &[&str]) -> Result<Self> {
        let start = file.start(SAMPLED_BYTES)?;
        let refuse = |problem: &str, remedy: &str| Err(Error::input(problem, remedy).in_file(&file.path));
        // Excel lets a file declare its separator in a first line such as `sep=;`.
        let declared =
            start.lines().next().and_then(|line| line.trim_matches('"').strip_prefix("sep=")?.bytes().next());
        let separators = declared.filter(u8::is_ascii).map_or(SEPARATORS.to_vec(), |separator| vec![separator]);
        let guesses = separators
            .into_iter()
            .filter_map(|separator| LayoutGuess::new(&start, separator, expected, declared.is_some()));
        let Some(best) = guesses.max_by_key(|guess| guess.fit) else {
            return refuse("the file is empty", "Give a file with a header line and rows.");
        };
        let mut header: Vec<String> = best.header.iter().map(|name| trim(name).to_owned()).collect();
        while header.last().is_some_and(String::is_empty) {
            header.pop();
        }
        // The names 0, 1, 2 and so on are allowed, because pandas gives them to unnamed columns.
        if header.len() > 2
            && header.iter().all(|name| name.parse::<f64>().is_ok())
            && !header.iter().zip(0..).all(|(name, at)| *name == at.to_string())
        {
            return refuse("the first row holds numbers, not column names", "Add a header line.");
        }
        let source = &file.path.display();
        let quoted_header = header.iter().any(|name| start.contains(&format!("\"{name}\"{}", best.separator as char)));
        let quoting = Quoting::of(&file, best.separator, best.header.len(), quoted_header)?;
        let literal = (quoting == Quoting::Literal).then(|| notice::labels::quotes_read_as_text(source));
        let title = best.title.map(|title| notice::labels::rows_above_header_skipped(source, &title));
        let notices = [file.notice.clone(), title, literal].into_iter().flatten().collect();
        Ok(Self { file, separator: best.separator, quoting, header, preamble: best.header_index + 1, notices })
    }

    /// Calls `visit` with each row's line and its trimmed cells, one for each column of the header.
    /// Empty rows and repeats of the header are skipped. A row with too few cells is padded if `pad` is set, and is an
    /// error otherwise.
    pub(crate) fn rows(&self, pad: bool, mut visit: impl FnMut(u64, &[&str]) -> Result<()>) -> Result<()> {
        let taken = Cell::new(0);
        // A final line end is appended, so that the line number of the last record is calculated like any other.
        let source = RecordLimiter { inner: self.file.reader()?.chain(&b"\n"[..]), taken: &taken };
        let (mut reader, mut record) = (parser(self.separator, self.quoting).from_reader(source), StringRecord::new());
        for index in 0.. {
            let (before, start) = (reader.position().line(), reader.position().byte());
            taken.set(0);
            match reader.read_record(&mut record).map_err(csv::Error::into_kind) {
                Ok(true) => {}
                Ok(false) => break,
                Err(_) if taken.get() > MAX_TAKEN => return Err(self.file.too_long(before)),
                Err(csv::ErrorKind::Io(cause)) => return Err(self.file.unreadable(&cause)),
                Err(_) => return Err(self.file.not_utf8(before)),
            }
            // The record's first line is counted back from its end, because the parser may have skipped blank lines.
            let breaks = record.as_slice().matches('\n').count() as u64;
            let line = reader.position().line().saturating_sub(1 + breaks).max(before);
            // The parser has also consumed the blank lines before the record, and its line end.
            if reader.position().byte() - start > limits::RECORD_BYTES as u64 + (line - before) + 1 {
                return Err(self.file.too_long(line));
            }
            let mut cells: Vec<&str> = record.iter().map(unquote).collect();
            let (used, width) =
                (cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1), self.header.len());
            if index < self.preamble || used == 0 || cells[..used] == self.header[..] {
                continue;
            }
            // A cell that ends in one backslash suggests that the writer escaped a separator or a line end. The row has
            // then been split in the wrong place, and must not be padded.
            let escapes = || cells.iter().any(|cell| cell.ends_with('\\') && !cell.ends_with("\\\\"));
            if used > width || cells.len() < width && (!pad || escapes()) {
                let problem = format!("the row has {} where the header has {width}", count(cells.len(), "cell"));
                let remedy = match escapes() {
                    true => "A backslash seems to escape a separator or a line end. Quote such cells instead.",
                    false => "Put quotes around cells that hold the separator, and remove lines that are not rows.",
                };
                return Err(Error::input(problem, remedy).in_file(&self.file.path).at_line(line));
            }
            cells.resize(width, "");
            visit(line, &cells)?;
        }
        Ok(())
    }
}

/// Trims a cell, and removes the quotes that the CSV parser leaves in place when a space precedes them, as in `a, "b"`.
fn unquote(cell: &str) -> &str {
    let inner = cell.strip_prefix(' ').map(trim).and_then(|cell| cell.strip_prefix('"')?.strip_suffix('"'));
    trim(inner.filter(|inner| !inner.contains('"')).unwrap_or(cell))
}

fn parser(separator: u8, quoting: Quoting) -> ReaderBuilder {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(separator).has_headers(false).flexible(true);
    builder.quoting(quoting != Quoting::Literal).escape((quoting == Quoting::Escaped).then_some(b'\\'));
    builder
}

/// The result of parsing the start of a file with one candidate separator.
struct LayoutGuess {
    separator: u8,
    header: Vec<String>,
    /// The number of records before the header.
    header_index: usize,
    /// The first non-empty row, if it is above the header.
    title: Option<Vec<String>>,
    /// How well the separator fits. The parts are compared in order: the number of expected names in the header,
    /// whether the header has several columns, the number of rows as wide as the header, and the header's width.
    fit: (usize, bool, usize, usize),
}

impl LayoutGuess {
    /// Returns `None` if the text has no rows, or if the separator is implausible. `declared` says that the first line
    /// is a `sep=` line.
    fn new(text: &str, separator: u8, expected: &[&str], declared: bool) -> Option<Self> {
        let records = parser(separator, Quoting::Doubled).from_reader(text.as_bytes()).into_records();
        let cells = |record: StringRecord| record.iter().map(|cell| unquote(cell).to_owned()).collect::<Vec<_>>();
        let records = records.map_while(|record| record.ok()).take(header::SAMPLED_ROWS).map(cells).enumerate();
        let (indices, rows): (Vec<usize>, Vec<Vec<String>>) =
            records.skip(usize::from(declared)).filter(|(_, row)| header::count_filled(row) > 0).unzip();
        let at = header::find(&rows, expected)?;
        let (named, width) = (header::count_names(&rows[at], expected), rows[at].len());
        // Spaces are common inside cells. So a space is accepted as the separator only if the header has several
        // columns and all of them are expected, as in the edge list header `source target`.
        if separator == b' ' && !declared && named < width.max(2) {
            return None;
        }
        Some(Self {
            separator,
            header: rows[at].clone(),
            header_index: indices[at],
            title: (at > 0).then(|| rows[0].clone()),
            fit: (named, width > 1, header::count_with_width(&rows, width), width),
        })
    }
}

/// A reader that fails once `taken` exceeds [`MAX_TAKEN`]. The caller resets `taken` before each record.
struct RecordLimiter<'a, R> {
    inner: R,
    taken: &'a Cell<usize>,
}

impl<R: Read> Read for RecordLimiter<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.inner.read(buffer)?;
        self.taken.set(self.taken.get() + read);
        if self.taken.get() > MAX_TAKEN { Err(io::ErrorKind::InvalidData.into()) } else { Ok(read) }
    }
}
