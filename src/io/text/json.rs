//! Reads JSON as a table in which each object is a row.
//!
//! A file is either JSON Lines, with one object on each line, or a *document*: a list of objects, or objects that each
//! span several lines. Nested keys become columns with dotted names, so `{"a": {"b": 1}}` has a column `a.b`.

use std::collections::HashSet;
use std::io::{BufRead, Read};

use serde_json::{Map, Value};

use super::decode::{SNIFFED_BYTES, TextFile};
use super::{literal, trim};
use crate::error::{Error, Result};
use crate::limits;
use crate::words::grouped;

pub(crate) type JsonObject = Map<String, Value>;

/// Turns one object of the file into rows. For example, a labelling task becomes one row for each of its annotations.
type Flatten = fn(JsonObject) -> Vec<JsonObject>;

pub(crate) struct JsonTable {
    pub(crate) file: TextFile,
    /// The rows of a document, each with the number of the object that it came from. It is `None` for JSON Lines, which
    /// are streamed instead of being held in memory.
    document: Option<Vec<(u64, JsonObject)>>,
    flatten: Flatten,
    /// For each column, the keys that lead to it. A nested object is a column too, and comes before the columns in it.
    pub(crate) paths: Vec<Vec<String>>,
}

/// Returns a string without its quotes, and any other value as JSON.
pub(crate) fn to_text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

impl JsonTable {
    /// Whether a file starts like JSON, as opposed to delimited text.
    pub(crate) fn is_in(file: &TextFile) -> Result<bool> {
        // Leading comments and Markdown fences are skipped, so that the file is reported as invalid JSON instead of
        // being misread as CSV.
        let start = file.start(SNIFFED_BYTES)?;
        let lines =
            trim(&start).lines().skip_while(|line| ["#", "//", "```"].iter().any(|mark| line.starts_with(mark)));
        let marks: String = lines.flat_map(str::chars).filter(|c| !c.is_whitespace()).take(2).collect();
        Ok(["{\"", "{'", "[{", "[]"].contains(&marks.as_str()))
    }

    /// Reads the whole file once to find its columns, because different rows may have different keys.
    pub(crate) fn open(file: TextFile, flatten: Flatten) -> Result<Self> {
        let start = file.start(SNIFFED_BYTES)?;
        let is_document = trim(&start).lines().next().is_some_and(|line| line.starts_with('[') || trim(line) == "{");
        let rows = |(number, object)| flatten(object).into_iter().map(move |row| (number, row));
        let objects = is_document.then(|| parse_document(&file)).transpose()?;
        let document = objects.map(|objects| (1..).zip(objects).flat_map(rows).collect());
        let table = Self { file, document, flatten, paths: Vec::new() };
        let mut keys = KeyPaths::default();
        table.each(|number, row| keys.add(&mut Vec::new(), row).map_err(|error| table.locate(number, error)))?;
        Ok(Self { paths: keys.paths, ..table })
    }

    /// Whether the file is JSON Lines, whose rows are identified by line number.
    pub(crate) fn has_lines(&self) -> bool {
        self.document.is_none()
    }

    /// Adds the file, and a number from [`Self::each`], to an error.
    pub(crate) fn locate(&self, number: u64, error: Error) -> Error {
        if self.has_lines() { error.at_line(number) } else { error.at_row(number) }.in_file(&self.file.path)
    }

    /// Returns a row's value in one column, which is null if the row lacks the key.
    pub(crate) fn value<'a>(&self, row: &'a JsonObject, column: usize) -> &'a Value {
        let (first, rest) = self.paths[column].split_first().expect("a column has a name");
        rest.iter().fold(row.get(first).unwrap_or(&Value::Null), |outer, key| &outer[key])
    }

    /// Calls `visit` with each row and its number, counted from 1: the line in JSON Lines, or the object in a document.
    pub(crate) fn each(&self, mut visit: impl FnMut(u64, &JsonObject) -> Result<()>) -> Result<()> {
        if let Some(rows) = &self.document {
            return rows.iter().try_for_each(|(number, row)| visit(*number, row));
        }
        let (file, mut reader, mut bytes) = (&self.file, self.file.reader()?, Vec::new());
        for number in 1.. {
            bytes.clear();
            let read = reader.by_ref().take(limits::RECORD_BYTES as u64 + 1).read_until(b'\n', &mut bytes);
            match read.map_err(|cause| file.unreadable(&cause))? {
                0 => break,
                length if length > limits::RECORD_BYTES && !bytes.ends_with(b"\n") => return Err(file.too_long(number)),
                _ => {}
            }
            let line = trim(std::str::from_utf8(&bytes).map_err(|_| file.not_utf8(number))?);
            if !line.is_empty() {
                // Python writes a missing number as `NaN`, which is not valid JSON, so the lenient parser is the
                // fallback.
                let object = serde_json::from_str(line).or_else(|cause| match literal::parse(line, false) {
                    Some(Value::Object(object)) => Ok(object),
                    _ => Err(invalid_json(file, number, &cause)),
                });
                (self.flatten)(object?).iter().try_for_each(|row| visit(number, row))?;
            }
        }
        Ok(())
    }
}

fn invalid_json(file: &TextFile, line: u64, cause: &serde_json::Error) -> Error {
    let problem = format!("this is not a valid JSON object ({cause})");
    Error::input(problem, "Give one object on each line, or one list of objects.").in_file(&file.path).at_line(line)
}

/// Parses a whole document, and returns its objects.
fn parse_document(file: &TextFile) -> Result<Vec<JsonObject>> {
    let mut bytes = Vec::new();
    file.reader()?.read_to_end(&mut bytes).map_err(|cause| file.unreadable(&cause))?;
    let line_at = |end: usize| 1 + bytes[..end].iter().filter(|&&byte| byte == b'\n').count() as u64;
    let text = std::str::from_utf8(&bytes).map_err(|cause| file.not_utf8(line_at(cause.valid_up_to())))?;
    let values = serde_json::Deserializer::from_str(text).into_iter().collect::<serde_json::Result<Vec<Value>>>();
    let values = values.or_else(|cause| {
        literal::parse(trim(text), false)
            .map(|all| vec![all])
            .ok_or_else(|| invalid_json(file, cause.line() as u64, &cause))
    })?;
    let items = values.into_iter().flat_map(|value| if let Value::Array(items) = value { items } else { vec![value] });
    let object = |(number, item)| match item {
        Value::Object(object) => Ok(object),
        _ => Err(Error::input("this is not a JSON object", "Give one list of objects.").at_row(number)),
    };
    (1..).zip(items).map(object).collect::<Result<_>>().map_err(|error| error.in_file(&file.path))
}

/// Collects the distinct key paths of a file, in order of first appearance.
#[derive(Default)]
struct KeyPaths {
    paths: Vec<Vec<String>>,
    seen: HashSet<Vec<String>>,
    /// The total length of the keys in `paths`. It is limited so that a file with data in its keys cannot exhaust
    /// memory.
    bytes: usize,
}

impl KeyPaths {
    /// Adds the keys of `object`, which is nested under the keys in `path`.
    fn add(&mut self, path: &mut Vec<String>, object: &JsonObject) -> Result<()> {
        for (key, value) in object {
            path.push(key.clone());
            if !self.seen.contains(path) {
                self.bytes += path.iter().map(String::len).sum::<usize>();
                if self.paths.len() == limits::WIDTH || self.bytes > limits::RECORD_BYTES {
                    let limit = grouped(limits::WIDTH as u64);
                    let problem = format!("the objects have more than {limit} keys, or keys that are too long");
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
