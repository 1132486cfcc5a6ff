//! Delimited text: finds the separator and the header, then streams the rows.

use std::cell::Cell;
use std::io::{self, Read};

use csv::{ReaderBuilder, StringRecord};

use super::decode::TextFile;
use super::{same_name, trim};
use crate::error::{Error, Result};
use crate::limits;
use crate::words::{count, quote};

/// A last line added to every file. The parser closes an open quote at the end of the file without
/// a word, so this is how we learn that one swallowed the remaining rows.
const END: &str = "\u{1}end\u{1}";

pub(crate) struct Sheet<'a> {
    file: &'a TextFile,
    pub(crate) separator: u8,
    pub(crate) header: Vec<String>,
    /// Records up to and including the header.
    preamble: usize,
    /// Says so if lines above the header were passed over.
    pub(crate) notice: Option<String>,
}

impl<'a> Sheet<'a> {
    /// `expected` are column names that mark a line as the header.
    pub(crate) fn open(file: &'a TextFile, expected: &[&str]) -> Result<Self> {
        let mut start = Vec::new();
        file.reader()?.take(2 << 20).read_to_end(&mut start).map_err(|cause| file.unreadable(&cause))?;
        let start = String::from_utf8_lossy(&start);
        let declared = start
            .lines()
            .next()
            .and_then(|line| line.trim_matches('"').strip_prefix("sep="))
            .and_then(|rest| rest.bytes().next());
        let separators = declared.filter(u8::is_ascii).map_or(b" |\t;,".to_vec(), |separator| vec![separator]);
        let guesses =
            separators.into_iter().filter_map(|separator| Guess::new(&start, separator, expected, declared.is_some()));
        let Some(best) = guesses.max_by_key(|guess| guess.merit) else {
            return Err(
                Error::input("the file is empty", "Give a file with a header line and rows.").in_file(&file.path)
            );
        };
        let mut header: Vec<String> = best.header.iter().map(|name| trim(name).to_owned()).collect();
        while header.last().is_some_and(String::is_empty) {
            header.pop();
        }
        if header.len() > 2
            && header.iter().all(|name| name.parse::<f64>().is_ok())
            && !header.iter().zip(0..).all(|(name, at)| *name == at.to_string())
        {
            return Err(
                Error::input("the first row holds numbers, not column names", "Add a header line.").in_file(&file.path)
            );
        }
        let notice = best.title.map(|title| {
            format!(
                "{}: what stands above the header was passed over, starting with {}.",
                file.path.display(),
                quote(&title)
            )
        });
        Ok(Self { file, separator: best.separator, header, preamble: best.place + 1, notice })
    }

    /// Calls `visit` with each row's line and its trimmed cells, one for each column of the header.
    /// Empty rows and repeats of the header are passed over. Short rows are padded if `pad` is set.
    pub(crate) fn rows(&self, pad: bool, mut visit: impl FnMut(u64, &[&str]) -> Result<()>) -> Result<()> {
        let (taken, ending) = (Cell::new(0), format!("\n{END}\n"));
        let source = Metered { inner: self.file.reader()?.chain(ending.as_bytes()), taken: &taken };
        let mut reader = parser(self.separator).from_reader(source);
        let (mut record, mut line) = (StringRecord::new(), 1);
        let fault = |line: u64, problem: String, remedy: &str| {
            Error::input(problem, remedy).in_file(&self.file.path).at_line(line)
        };
        for index in 0.. {
            let before = reader.position().line();
            taken.set(0);
            match reader.read_record(&mut record).map_err(csv::Error::into_kind) {
                Ok(true) => {
                    line = reader
                        .position()
                        .line()
                        .saturating_sub(1 + record.as_slice().matches('\n').count() as u64)
                        .max(before)
                }
                Ok(false) => break,
                Err(_) if taken.get() > limits::RECORD_BYTES => return Err(self.file.too_long(before)),
                Err(csv::ErrorKind::Io(cause)) => return Err(self.file.unreadable(&cause)),
                Err(_) => return Err(self.file.not_utf8(before)),
            }
            if record.as_slice().contains(END) {
                if record.len() == 1 && &record[0] == END {
                    return Ok(());
                }
                // This record has no line end of its own to count.
                line =
                    reader.position().line().saturating_sub(record.as_slice().matches('\n').count() as u64).max(before);
                break;
            }
            let mut cells: Vec<&str> = record.iter().map(unquote).collect();
            let (used, width) =
                (cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1), self.header.len());
            if index < self.preamble || used == 0 || cells[..used] == self.header[..] {
                continue;
            }
            if used > width || cells.len() < width && !pad {
                let problem = format!("the row has {} where the header has {width}", count(cells.len(), "cell"));
                return Err(fault(
                    line,
                    problem,
                    "Put quotes around cells that hold the separator, and remove lines that are not rows.",
                ));
            }
            cells.resize(width, "");
            visit(line, &cells)?;
        }
        Err(fault(
            line,
            "a quote opens and never closes".into(),
            "Close it, or double a quote that is part of the text.",
        ))
    }
}

/// Trims a cell. The parser leaves quotes in place when a space stands before them.
fn unquote(cell: &str) -> &str {
    let inner = cell.strip_prefix(' ').map(trim).and_then(|cell| cell.strip_prefix('"')?.strip_suffix('"'));
    trim(inner.filter(|inner| !inner.contains('"')).unwrap_or(cell))
}

fn parser(separator: u8) -> ReaderBuilder {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(separator).has_headers(false).flexible(true);
    builder
}

/// The start of a file, read with one separator.
struct Guess {
    separator: u8,
    header: Vec<String>,
    place: usize,
    title: Option<String>,
    /// Expected names in the header; whether it has several columns; rows as wide as it; its width.
    merit: (usize, bool, usize, usize),
}

impl Guess {
    fn new(text: &str, separator: u8, expected: &[&str], declared: bool) -> Option<Self> {
        let records =
            parser(separator).from_reader(text.as_bytes()).into_records().map_while(|record| record.ok()).take(100);
        let filled = |record: &StringRecord| record.iter().filter(|cell| !trim(cell).is_empty()).count();
        let records: Vec<(usize, StringRecord)> =
            records.enumerate().skip(usize::from(declared)).filter(|(_, record)| filled(record) > 0).collect();
        let as_wide = |width: usize| records.iter().filter(|(_, record)| record.len() == width).count();
        let usual = records.iter().map(|(_, record)| record.len()).max_by_key(|&width| (as_wide(width), width))?;
        let named = |record: &StringRecord| {
            expected.iter().filter(|name| record.iter().any(|cell| same_name(unquote(cell), name))).count()
        };
        // A title is narrower than the table, or is padded to its width with empty cells.
        let fills_table = |record: &StringRecord| {
            let used = records.iter().map(|(_, record)| filled(record)).max().unwrap_or(0).min(usual);
            2 * filled(record) > used
                || record.len() == usual && trim(&record[0]).is_empty() && filled(record) + 1 == usual
        };
        // A lone name under a full header is a value, such as the language "id", if a number stands
        // beside it or a row above it.
        let is_value = |at: usize| {
            let record = &records[at].1;
            let above = records[..at].iter().rev().take_while(|(_, other)| other.len() == record.len());
            let header = (1..).zip(above).filter(|(_, (_, other))| filled(other) + 1 >= other.len().max(3)).last();
            let numeric = record.iter().any(|cell| unquote(cell).parse::<f64>().is_ok());
            named(record) == 1 && header.is_some_and(|(distance, _)| numeric || distance > 1)
        };
        let by_name = (0..records.len().min(30))
            .filter(|&at| !is_value(at))
            .rev()
            .max_by_key(|&at| named(&records[at].1))
            .filter(|&at| named(&records[at].1) > 0);
        let at = by_name
            .or_else(|| records.iter().position(|(_, record)| record.len() >= usual && fills_table(record)))
            .unwrap_or(0);
        let (place, header) = &records[at];
        // Spaces separate only a header that is made of expected names, as in an edge list.
        if separator == b' ' && !declared && (named(header) < 2 || named(header) < header.len()) {
            return None;
        }
        Some(Self {
            separator,
            header: header.iter().map(|name| unquote(name).to_owned()).collect(),
            place: *place,
            title: (at > 0).then(|| records[0].1.iter().collect()),
            merit: (named(header), header.len() > 1, as_wide(header.len()), header.len()),
        })
    }
}

/// Fails once more has been read for one record than the limit allows.
struct Metered<'a, R> {
    inner: R,
    taken: &'a Cell<usize>,
}

impl<R: Read> Read for Metered<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.inner.read(buffer)?;
        self.taken.set(self.taken.get() + read);
        if self.taken.get() > limits::RECORD_BYTES { Err(io::ErrorKind::InvalidData.into()) } else { Ok(read) }
    }
}
