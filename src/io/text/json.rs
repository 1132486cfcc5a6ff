//! JSON as a table: one object on each line, or a list of them. Nested keys become columns with dotted names.

use std::collections::HashSet;
use std::io::{BufRead, Read};

use serde_json::{Map, Value};

use super::decode::{SNIFFED_BYTES, TextFile};
use super::{literal, trim};
use crate::error::{Error, Result};
use crate::limits;
use crate::words::grouped;

pub(crate) type Object = Map<String, Value>;

/// Turns one object of the file into the rows that it stands for.
pub(crate) type Unnest = fn(Object) -> Vec<Object>;

pub(crate) struct JsonTable {
    pub(crate) file: TextFile,
    /// The rows of a file that is one document, each with its object's place. JSON Lines are read as they are needed.
    held: Option<Vec<(u64, Object)>>,
    unnest: Unnest,
    /// The keys that lead to each column. An object is a column too, and comes before its own keys.
    pub(crate) paths: Vec<Vec<String>>,
}

fn start(file: &TextFile) -> Result<String> {
    let mut bytes = Vec::new();
    file.reader()?.take(SNIFFED_BYTES).read_to_end(&mut bytes).map_err(|cause| file.unreadable(&cause))?;
    Ok(trim(&String::from_utf8_lossy(&bytes)).to_owned())
}

impl JsonTable {
    pub(crate) fn is_in(file: &TextFile) -> Result<bool> {
        // Comments are not JSON, but must not make it pass for CSV.
        let start = start(file)?;
        let lines = start.lines().skip_while(|line| ["#", "//", "```"].iter().any(|mark| line.starts_with(mark)));
        let marks: String = lines.flat_map(str::chars).filter(|c| !c.is_whitespace()).take(2).collect();
        Ok(["{\"", "{'", "[{", "[]"].contains(&marks.as_str()))
    }

    /// Rows differ in their keys, so the file is read once for those.
    pub(crate) fn open(file: TextFile, unnest: Unnest) -> Result<Self> {
        let start = start(&file)?;
        let is_document = start.starts_with('[') || start.lines().next().is_some_and(|line| trim(line) == "{");
        let rows = |(number, object)| unnest(object).into_iter().map(move |row| (number, row));
        let held = is_document.then(|| document(&file)).transpose()?.map(|all| (1..).zip(all).flat_map(rows).collect());
        let table = Self { file, held, unnest, paths: Vec::new() };
        let mut keys = Keys::default();
        table.each(|number, row| keys.add(&mut Vec::new(), row).map_err(|error| table.locate(number, error)))?;
        Ok(Self { paths: keys.paths, ..table })
    }

    pub(crate) fn has_lines(&self) -> bool {
        self.held.is_none()
    }

    pub(crate) fn locate(&self, number: u64, error: Error) -> Error {
        if self.has_lines() { error.at_line(number) } else { error.at_row(number) }.in_file(&self.file.path)
    }

    /// A row's value in one column.
    pub(crate) fn value<'a>(&self, row: &'a Object, column: usize) -> &'a Value {
        let (first, rest) = self.paths[column].split_first().expect("a column has a name");
        rest.iter().fold(row.get(first).unwrap_or(&Value::Null), |outer, key| &outer[key])
    }

    /// Visits each row with its line, or with its place in the list.
    pub(crate) fn each(&self, mut visit: impl FnMut(u64, &Object) -> Result<()>) -> Result<()> {
        if let Some(rows) = &self.held {
            return rows.iter().try_for_each(|(number, row)| visit(*number, row));
        }
        let (file, mut reader, mut bytes) = (&self.file, self.file.reader()?, Vec::new());
        for number in 1.. {
            bytes.clear();
            let read = reader.by_ref().take(limits::RECORD_BYTES as u64 + 1).read_until(b'\n', &mut bytes);
            match read.map_err(|cause| file.unreadable(&cause))? {
                0 => break,
                length if length > limits::RECORD_BYTES => return Err(file.too_long(number)),
                _ => {}
            }
            let line = trim(std::str::from_utf8(&bytes).map_err(|_| file.not_utf8(number))?);
            if !line.is_empty() {
                // Python writes a missing number as a bare NaN, which is not JSON.
                let object = serde_json::from_str(line).or_else(|cause| match literal::parse(line, false) {
                    Some(Value::Object(object)) => Ok(object),
                    _ => Err(broken(file, number, &cause)),
                });
                (self.unnest)(object?).iter().try_for_each(|row| visit(number, row))?;
            }
        }
        Ok(())
    }
}

fn broken(file: &TextFile, line: u64, cause: &serde_json::Error) -> Error {
    let problem = format!("this is not a valid JSON object ({cause})");
    Error::input(problem, "Give one object on each line, or one list of objects.").in_file(&file.path).at_line(line)
}

/// The objects of a list, or those that follow one another over many lines.
fn document(file: &TextFile) -> Result<Vec<Object>> {
    let mut bytes = Vec::new();
    file.reader()?.read_to_end(&mut bytes).map_err(|cause| file.unreadable(&cause))?;
    let line_at = |end: usize| 1 + bytes[..end].iter().filter(|&&byte| byte == b'\n').count() as u64;
    let text = std::str::from_utf8(&bytes).map_err(|cause| file.not_utf8(line_at(cause.valid_up_to())))?;
    let values = serde_json::Deserializer::from_str(text).into_iter().collect::<serde_json::Result<Vec<Value>>>();
    let values = values.or_else(|cause| {
        literal::parse(trim(text), false).map(|all| vec![all]).ok_or_else(|| broken(file, cause.line() as u64, &cause))
    })?;
    let items = values.into_iter().flat_map(|value| if let Value::Array(items) = value { items } else { vec![value] });
    let object = |(number, item)| match item {
        Value::Object(object) => Ok(object),
        _ => Err(Error::input("this is not a JSON object", "Give one list of objects.")
            .in_file(&file.path)
            .at_row(number)),
    };
    (1..).zip(items).map(object).collect()
}

/// The columns met so far.
#[derive(Default)]
struct Keys {
    paths: Vec<Vec<String>>,
    seen: HashSet<Vec<String>>,
    bytes: usize,
}

impl Keys {
    fn add(&mut self, path: &mut Vec<String>, object: &Object) -> Result<()> {
        for (key, value) in object {
            path.push(key.clone());
            if !self.seen.contains(path) {
                self.bytes += path.iter().map(String::len).sum::<usize>();
                if self.paths.len() == limits::WIDTH || self.bytes > limits::RECORD_BYTES {
                    let problem =
                        format!("the objects have more than {} keys, or too long ones", grouped(limits::WIDTH as u64));
                    return Err(Error::input(problem, "Give one object for each row, with the columns as its keys."));
                }
                self.seen.insert(path.clone());
                self.paths.push(path.clone());
            }
            value.as_object().map_or(Ok(()), |inner| self.add(path, inner))?;
            path.pop();
        }
        Ok(())
    }
}
