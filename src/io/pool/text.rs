//! Pools in CSV, TSV or JSON Lines. One pass over all the files settles each column's type, and a second copies each
//! file to Parquet.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use arrow_array::RecordBatch;
use serde_json::Value;

use super::encode::Encoder;
use super::files::Found;
use super::infer::{Kind, Stored, Tally, array, infinite};
use super::part::Part;
use crate::error::{Error, Result};
use crate::io::store::{Draft, Memory, Object};
use crate::io::text::decode::TextFile;
use crate::io::text::json::JsonTable;
use crate::io::text::sheet::Sheet;
use crate::io::text::{TextFormat, number, same_name};
use crate::words::quote;

/// Cells are held until they take this many bytes, and then encoded together.
const BATCH_BYTES: usize = 16 << 20;

enum Source {
    Sheet(Sheet),
    /// With the columns that are not objects, whose keys are columns in their place.
    Json(JsonTable, Vec<usize>),
}

impl Source {
    fn open(path: &Path, format: &TextFormat) -> Result<Self> {
        let text = TextFile::of(Object::open(path)?, format)?;
        if !JsonTable::is_in(&text)? {
            return Ok(Self::Sheet(Sheet::open(text, &["id"])?));
        }
        let json = JsonTable::open(text, |object| vec![object])?;
        let objects: HashSet<&[String]> = json.paths.iter().map(|path| &path[..path.len() - 1]).collect();
        let leaves: Vec<usize> = (0..json.paths.len()).filter(|&at| !objects.contains(&json.paths[at][..])).collect();
        if leaves.is_empty() {
            return Err(Error::input("there are no rows", "Give a pool with at least one row.").in_file(path));
        }
        Ok(Self::Json(json, leaves))
    }

    fn file(&self) -> &TextFile {
        match self {
            Self::Sheet(sheet) => &sheet.file,
            Self::Json(json, _) => &json.file,
        }
    }

    /// The header, with unnamed columns named as pandas names them.
    fn names(&self) -> Vec<String> {
        let named =
            |(at, name): (usize, &String)| if name.is_empty() { format!("Unnamed: {at}") } else { name.clone() };
        match self {
            Self::Sheet(sheet) => sheet.header.iter().enumerate().map(named).collect(),
            Self::Json(json, leaves) => leaves.iter().map(|&at| json.paths[at].join(".")).collect(),
        }
    }

    fn rows(&self, mut visit: impl FnMut(u64, &[&str], &[Stored]) -> Result<()>) -> Result<()> {
        let (json, leaves) = match self {
            Self::Sheet(sheet) => {
                let untyped = vec![Stored::Untyped; sheet.header.len()];
                return sheet.rows(false, |line, cells| visit(line, cells, &untyped));
            }
            Self::Json(json, leaves) => (json, leaves),
        };
        let objects: Vec<usize> = (0..json.paths.len()).filter(|at| leaves.binary_search(at).is_err()).collect();
        json.each(|line, row| {
            if let Some(&at) =
                objects.iter().find(|&&at| !matches!(json.value(row, at), Value::Null | Value::Object(_)))
            {
                let error = Error::input("other rows have an object here", "Give the key one type in every row.");
                return Err(json.locate(line, error.in_column(&json.paths[at].join("."))));
            }
            let cell = |&at: &usize| match json.value(row, at) {
                Value::Null => (String::new(), Stored::Value),
                Value::String(text) => (text.clone(), Stored::Text),
                other => (other.to_string(), Stored::Value),
            };
            let (cells, stored): (Vec<String>, Vec<Stored>) = leaves.iter().map(cell).unzip();
            visit(line, &cells.iter().map(String::as_str).collect::<Vec<_>>(), &stored)
        })
    }

    /// Adds the cells of the file at `index` to their columns' tallies.
    fn tally(&self, index: usize, tallies: &mut HashMap<String, Tally>) -> Result<()> {
        let (names, mut total) = (self.names(), None);
        let mut own: Vec<Tally> =
            names.iter().map(|name| tallies.remove(name).unwrap_or(Tally::starting_in(index))).collect();
        self.rows(|line, cells, stored| {
            let sums = ["total", "totals", "grand total", "sum"]
                .iter()
                .any(|word| cells[0].trim_end_matches(':').eq_ignore_ascii_case(word));
            total = (sums && cells.contains(&"") && stored[0] == Stored::Untyped).then_some(line);
            own.iter_mut().zip(cells).zip(stored).for_each(|((tally, cell), &stored)| tally.note(line, cell, stored));
            Ok(())
        })?;
        tallies.extend(names.into_iter().zip(own));
        total.map_or(Ok(()), |line| {
            Err(Error::input("the last row looks like a total, not a record", "Remove it.")
                .in_file(&self.file().path)
                .at_line(line))
        })
    }
}

pub(super) fn convert(files: Vec<Found>, format: &TextFormat, notices: &mut Vec<String>) -> Result<Vec<Part>> {
    let (mut tallies, mut sources) = (HashMap::new(), Vec::new());
    for (index, file) in files.iter().enumerate() {
        let source = Source::open(&file.path, format)?;
        source.tally(index, &mut tallies)?;
        match &source {
            Source::Sheet(sheet) => notices.extend_from_slice(&sheet.notices),
            Source::Json(json, _) => notices.extend(json.file.notice.clone()),
        }
        sources.push(source);
    }
    let semicolons = sources.iter().any(|source| matches!(source, Source::Sheet(sheet) if sheet.separator == b';'));
    let shown: Vec<char> =
        tallies.values().filter(|tally| tally.is_numeric()).filter_map(|tally| tally.marks.shown()).collect();
    let elsewhere = shown.first().copied().filter(|first| shown.iter().all(|mark| mark == first));
    let column = |name: String| {
        let tally = &tallies[&name];
        let kind = tally.kind(same_name(&name, "id"), || tally.marks.settle(format, elsewhere, semicolons));
        let kind = kind.map_err(|error| error.in_file(&sources[tally.file].file().path).in_column(&name))?;
        Ok((kind, tally.has_typos(), name))
    };
    let (mut parts, memory) = (Vec::new(), Memory::default());
    for (index, (file, source)) in files.into_iter().zip(&sources).enumerate() {
        let columns = source.names().into_iter().map(column).collect::<Result<Vec<_>>>()?;
        let mut draft = Draft::in_memory(&memory, &file.path)?;
        let typos = copy(source, &columns, &file, &mut draft)?;
        let mut part = Part::of_parquet(file, draft.into_object()?, source.file().object.clone())?;
        part.typos = typos;
        for (_, _, name) in columns.into_iter().filter(|(_, _, name)| tallies[name].file == index) {
            let Some(cell) = tallies[&name].unclear_date() else { continue };
            notices.push(format!(
                "{}: the dates in {} stay text, as {} could have the day or the month first. Write them as 2026-03-02.",
                part.file.path.display(),
                quote(&name),
                quote(cell)
            ));
            part.unclear_dates.push(name);
        }
        parts.push(part);
    }
    Ok(parts)
}

/// `columns` holds each column's type, whether to look for a typo in it, and its name. Returns the typos.
fn copy(
    source: &Source,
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
    source.rows(|line, cells, _| {
        for (((kind, suspect, name), held), &cell) in columns.iter().zip(&mut held).zip(cells) {
            let reads = |mark: char| number::is_missing(cell) || infinite(cell) || number::parse(cell, mark).is_some();
            if matches!(*kind, Kind::Number(mark) if !reads(mark)) {
                let problem = format!("{} has another decimal mark than the rest of the column", quote(cell));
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
