//! CSV pools. One pass over all the files settles each column's type, and a second copies each file
//! to Parquet.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::types::{Date32Type, Float64Type, TimestampMicrosecondType};
use arrow_array::{
    ArrayRef, BooleanArray, Date32Array, Float64Array, Int64Array, ListArray, RecordBatch, StringArray,
    TimestampMicrosecondArray,
};
use arrow_cast::parse::Parser;

use super::encode::Encoder;
use super::files::Found;
use super::part::Part;
use crate::error::{Error, Result};
use crate::io::store::{Draft, Memory};
use crate::io::text::decode::TextFile;
use crate::io::text::number::{self, Marks};
use crate::io::text::sheet::Sheet;
use crate::io::text::{TextFormat, same_name};

/// Cells are held until they take this many bytes, and then encoded together.
const BATCH_BYTES: usize = 16 << 20;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Integer,
    Number(char),
    Flag,
    Date,
    Time,
    Vector,
    Text,
}

/// How many of a column's cells each type could read.
#[derive(Default)]
struct Tally {
    missing: u64,
    filled: u64,
    integers: u64,
    numbers: u64,
    flags: u64,
    dates: u64,
    times: u64,
    vectors: u64,
    /// Cells such as postal codes and long keys, which a number would spoil.
    codes: u64,
    marks: Marks,
    /// The first file whose numbers have an unclear mark is among these.
    file: usize,
}

impl Tally {
    fn note(&mut self, line: u64, cell: &str) {
        if number::is_missing(cell) {
            self.missing += 1;
            return;
        }
        self.filled += 1;
        if number::plain_integer(cell).is_some() {
            self.integers += 1;
            self.numbers += 1;
        } else if cell.bytes().all(|byte| byte.is_ascii_digit()) {
            self.codes += 1;
        } else if self.marks.note(line, cell) || infinite(cell) {
            self.numbers += 1;
        } else {
            self.flags += u64::from(number::flag(cell).is_some());
            self.dates += u64::from(date(cell).is_some());
            self.times += u64::from(time(cell).is_some());
            self.vectors += u64::from(vector(cell).is_some());
        }
    }

    /// Whether the few cells that are not numbers are likely to be slips.
    fn has_typos(&self) -> bool {
        self.codes == 0 && self.numbers < self.filled && self.numbers * 10 >= self.filled * 8
    }
}

fn infinite(cell: &str) -> bool {
    cell.parse::<f64>().is_ok_and(f64::is_infinite)
}

fn date(cell: &str) -> Option<i32> {
    Date32Type::parse(Some(cell).filter(|cell| cell.len() == 10 && cell.as_bytes()[4] == b'-')?)
}

fn time(cell: &str) -> Option<i64> {
    TimestampMicrosecondType::parse(cell)
}

/// A list as JSON, pandas or NumPy prints it.
fn vector(cell: &str) -> Option<Vec<Option<f64>>> {
    let items = cell.strip_prefix('[')?.strip_suffix(']')?.split([',', ' ', '\n']).filter(|item| !item.is_empty());
    items.map(|item| if number::is_missing(item) { Some(None) } else { item.parse().ok().map(Some) }).collect()
}

/// The header, with unnamed columns named as pandas names them.
fn names(sheet: &Sheet<'_>) -> Vec<String> {
    sheet
        .header
        .iter()
        .enumerate()
        .map(|(at, name)| if name.is_empty() { format!("Unnamed: {at}") } else { name.clone() })
        .collect()
}

pub(super) fn convert(files: Vec<Found>, format: &TextFormat, notices: &mut Vec<String>) -> Result<Vec<Part>> {
    let mut tallies: HashMap<String, Tally> = HashMap::new();
    let (mut texts, mut semicolons) = (Vec::new(), false);
    for (index, file) in files.iter().enumerate() {
        let text = TextFile::open(&file.path, format)?;
        let sheet = Sheet::open(&text, &["id"])?;
        if sheet.header.first().is_some_and(|name| name.starts_with("{\"") || name.starts_with("[{")) {
            return Err(Error::input("the file is JSON", "Save the pool as Parquet or CSV.").in_file(&file.path));
        }
        let names = names(&sheet);
        let mut own: Vec<Tally> = names
            .iter()
            .map(|name| tallies.remove(name).unwrap_or(Tally { file: index, ..Tally::default() }))
            .collect();
        let mut total = None;
        sheet.rows(false, |line, cells| {
            let sums = ["total", "totals", "grand total", "sum"]
                .iter()
                .any(|word| cells[0].trim_end_matches(':').eq_ignore_ascii_case(word));
            total = (sums && cells.contains(&"")).then_some(line);
            own.iter_mut().zip(cells).for_each(|(tally, cell)| tally.note(line, cell));
            Ok(())
        })?;
        if let Some(line) = total {
            return Err(Error::input("the last row looks like a total, not a record", "Remove it.")
                .in_file(&file.path)
                .at_line(line));
        }
        tallies.extend(names.into_iter().zip(own));
        semicolons |= sheet.separator == b';';
        notices.extend([text.notice.clone(), sheet.notice].into_iter().flatten());
        texts.push(text);
    }
    let shown: Vec<char> = tallies
        .values()
        .filter(|tally| tally.numbers == tally.filled)
        .filter_map(|tally| tally.marks.shown())
        .collect();
    let elsewhere = shown.first().copied().filter(|first| shown.iter().all(|mark| mark == first));
    let paths: Vec<_> = files.iter().map(|file| file.path.clone()).collect();
    let kind = |name: &str| -> Result<Kind> {
        let Some(tally) = tallies.get(name) else { return Ok(Kind::Text) };
        let all = |count: u64| count == tally.filled;
        Ok(match () {
            () if same_name(name, "id") => {
                if all(tally.integers) && tally.missing == 0 {
                    Kind::Integer
                } else {
                    Kind::Text
                }
            }
            () if all(tally.integers) => Kind::Integer,
            () if all(tally.numbers) => Kind::Number(
                tally
                    .marks
                    .settle(format, elsewhere, semicolons)
                    .map_err(|error| error.in_file(&paths[tally.file]).in_column(name))?,
            ),
            () if all(tally.flags) => Kind::Flag,
            () if all(tally.dates) => Kind::Date,
            () if all(tally.times) => Kind::Time,
            () if all(tally.vectors) => Kind::Vector,
            () => Kind::Text,
        })
    };
    let (mut parts, memory) = (Vec::new(), Memory::default());
    for (file, text) in files.into_iter().zip(texts) {
        let sheet = Sheet::open(&text, &["id"])?;
        let columns = names(&sheet)
            .into_iter()
            .map(|name| Ok((kind(&name)?, tallies.get(&name).is_some_and(Tally::has_typos), name)));
        let mut draft = Draft::in_memory(&memory, &file.path)?;
        let typos = copy(&sheet, &columns.collect::<Result<Vec<_>>>()?, &file, &mut draft)?;
        let mut part = Part::of_parquet(file, draft.into_object()?, text.object.clone())?;
        part.typos = typos;
        parts.push(part);
    }
    Ok(parts)
}

/// `columns` holds each column's type, whether to look for a typo in it, and its name. Returns the typos.
fn copy(
    sheet: &Sheet<'_>,
    columns: &[(Kind, bool, String)],
    file: &Found,
    draft: &mut Draft,
) -> Result<Vec<(String, u64, String)>> {
    let (mut held, mut bytes) = (vec![Vec::new(); columns.len()], 0);
    let batch = |held: &mut Vec<Vec<String>>| {
        let arrays =
            columns.iter().zip(held).map(|((kind, _, name), cells)| (name, array(*kind, &std::mem::take(cells)), true));
        RecordBatch::try_from_iter_with_nullable(arrays)
    };
    let mut encoder = Encoder::new(&file.path, batch(&mut held)?.schema(), draft.sink())?;
    let mut typos: Vec<(String, u64, String)> = Vec::new();
    sheet.rows(false, |line, cells| {
        for (((kind, suspect, name), held), &cell) in columns.iter().zip(&mut held).zip(cells) {
            let reads = |mark: char| number::is_missing(cell) || infinite(cell) || number::parse(cell, mark).is_some();
            if matches!(*kind, Kind::Number(mark) if !reads(mark)) {
                let problem =
                    format!("{} has another decimal mark than the rest of the column", crate::words::quote(cell));
                return Err(Error::input(problem, "Write all its numbers the same way.")
                    .in_file(&file.path)
                    .at_line(line)
                    .in_column(name));
            }
            if *suspect && !reads('.') && !reads(',') && typos.iter().all(|typo| typo.0 != *name) {
                typos.push((name.clone(), line, cell.to_owned()));
            }
            bytes += size_of::<String>() + cell.len();
            held.push(cell.to_owned());
        }
        if bytes > BATCH_BYTES {
            bytes = 0;
            encoder.write(&batch(&mut held)?)?;
        }
        Ok(())
    })?;
    encoder.write(&batch(&mut held)?)?;
    encoder.finish().map(|()| typos)
}

fn array(kind: Kind, cells: &[String]) -> ArrayRef {
    let cells = cells.iter().map(String::as_str);
    match kind {
        Kind::Integer => Arc::new(Int64Array::from_iter(cells.map(number::plain_integer))),
        Kind::Number(mark) => Arc::new(Float64Array::from_iter(
            cells.map(|cell| number::parse(cell, mark).or(cell.parse().ok().filter(|_| infinite(cell)))),
        )),
        Kind::Flag => Arc::new(BooleanArray::from_iter(cells.map(number::flag))),
        Kind::Date => Arc::new(Date32Array::from_iter(cells.map(date))),
        Kind::Time => Arc::new(TimestampMicrosecondArray::from_iter(cells.map(time))),
        Kind::Vector => Arc::new(ListArray::from_iter_primitive::<Float64Type, _, _>(cells.map(vector))),
        Kind::Text => Arc::new(StringArray::from_iter(cells.map(|cell| Some(cell).filter(|cell| !cell.is_empty())))),
    }
}
