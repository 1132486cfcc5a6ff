//! Delimited text: finds the separator and the header, then streams the rows.

use std::cell::Cell;
use std::io::{self, Read};

use csv::{ReaderBuilder, StringRecord};

use super::decode::TextFile;
use super::quoting::Quoting;
use super::{header, trim};
use crate::error::{Error, Result};
use crate::limits;
use crate::words::count;

pub(crate) struct Sheet {
    pub(crate) file: TextFile,
    pub(crate) separator: u8,
    quoting: Quoting,
    pub(crate) header: Vec<String>,
    /// Records up to and including the header.
    preamble: usize,
    /// What was guessed or passed over.
    pub(crate) notices: Vec<String>,
}

impl Sheet {
    /// `expected` are column names that mark a line as the header.
    pub(crate) fn open(file: TextFile, expected: &[&str]) -> Result<Self> {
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
        let source = file.path.display().to_string();
        let quoted_header = header.iter().any(|name| start.contains(&format!("\"{name}\"{}", best.separator as char)));
        let quoting = Quoting::of(&file, best.separator, best.header.len(), quoted_header)?;
        let literal = (quoting == Quoting::Literal)
            .then(|| format!("{source}: some quotes do not enclose a cell, so all are taken as part of the text."));
        let title = best.title.map(|title| header::passed_over(&source, &title));
        let notices = [file.notice.clone(), title, literal].into_iter().flatten().collect();
        Ok(Self { file, separator: best.separator, quoting, header, preamble: best.place + 1, notices })
    }

    /// Calls `visit` with each row's line and its trimmed cells, one for each column of the header.
    /// Empty rows and repeats of the header are passed over. Short rows are padded if `pad` is set.
    pub(crate) fn rows(&self, pad: bool, mut visit: impl FnMut(u64, &[&str]) -> Result<()>) -> Result<()> {
        // Every record then has a line end of its own to count.
        let taken = Cell::new(0);
        let source = Metered { inner: self.file.reader()?.chain(&b"\n"[..]), taken: &taken };
        let (mut reader, mut record) = (parser(self.separator, self.quoting).from_reader(source), StringRecord::new());
        for index in 0.. {
            let before = reader.position().line();
            taken.set(0);
            match reader.read_record(&mut record).map_err(csv::Error::into_kind) {
                Ok(true) => {}
                Ok(false) => break,
                Err(_) if taken.get() > limits::RECORD_BYTES => return Err(self.file.too_long(before)),
                Err(csv::ErrorKind::Io(cause)) => return Err(self.file.unreadable(&cause)),
                Err(_) => return Err(self.file.not_utf8(before)),
            }
            let breaks = record.as_slice().matches('\n').count() as u64;
            let line = reader.position().line().saturating_sub(1 + breaks).max(before);
            let mut cells: Vec<&str> = record.iter().map(unquote).collect();
            let (used, width) =
                (cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1), self.header.len());
            if index < self.preamble || used == 0 || cells[..used] == self.header[..] {
                continue;
            }
            let escapes = || cells.iter().any(|cell| cell.ends_with('\\') && !cell.ends_with("\\\\"));
            if used > width || cells.len() < width && (!pad || escapes()) {
                let problem = format!("the row has {} where the header has {width}", count(cells.len(), "cell"));
                let remedy = match escapes() {
                    true => {
                        "A backslash seems to escape a separator or a line end. Put quotes around such cells instead."
                    }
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

/// Trims a cell. The parser leaves quotes in place when a space stands before them.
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

/// The start of a file, read with one separator.
struct Guess {
    separator: u8,
    header: Vec<String>,
    place: usize,
    title: Option<Vec<String>>,
    /// Expected names in the header; whether it has several columns; rows as wide as it; its width.
    merit: (usize, bool, usize, usize),
}

impl Guess {
    fn new(text: &str, separator: u8, expected: &[&str], declared: bool) -> Option<Self> {
        let records = parser(separator, Quoting::Doubled).from_reader(text.as_bytes()).into_records();
        let cells = |record: StringRecord| record.iter().map(|cell| unquote(cell).to_owned()).collect::<Vec<_>>();
        let records = records.map_while(|record| record.ok()).take(header::SAMPLED_ROWS).map(cells).enumerate();
        let (places, rows): (Vec<usize>, Vec<Vec<String>>) =
            records.skip(usize::from(declared)).filter(|(_, row)| header::filled(row) > 0).unzip();
        let at = header::find(&rows, expected)?;
        let (named, width) = (header::named(&rows[at], expected), rows[at].len());
        // Spaces separate only a header that is made of expected names, as in an edge list.
        if separator == b' ' && !declared && named < width.max(2) {
            return None;
        }
        Some(Self {
            separator,
            header: rows[at].clone(),
            place: places[at],
            title: (at > 0).then(|| rows[0].clone()),
            merit: (named, width > 1, header::as_wide(&rows, width), width),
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
