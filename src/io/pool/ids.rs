//! Reads the id of each row, converts values to text, and hashes ids.
//!
//! Ids come from a column. If the user's table (the *pool*) has none, they are *generated* from the file's relative
//! path and the row number, as in `day=1/part.parquet:17`. A row's *position* is its index among all rows of the pool.

use std::borrow::Cow;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, StringArray};
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_schema::{DataType, Field};

use super::columns::{Column, Kind, is_bytes};
use super::pool::Pool;
use crate::error::{Error, Result};
use crate::words::names;

/// Hashes an id. This is XXH64 with seed 42 as a signed integer, so it equals Spark's `xxhash64` of the same text.
pub(crate) fn hash(id: &str) -> i64 {
    xxhash_rust::xxh64::xxh64(id.as_bytes(), 42) as i64
}

/// Calls `visit` with the index of each value and its text, or `None` for a null.
pub(crate) fn each_text(array: &dyn Array, mut visit: impl FnMut(usize, Option<&str>) -> Result<()>) -> Result<()> {
    if let Some(texts) = array.as_string_opt::<i32>() {
        return texts.iter().enumerate().try_for_each(|(row, text)| visit(row, text));
    }
    if let Some(dictionary) =
        array.as_any_dictionary_opt().filter(|dictionary| is_bytes(dictionary.values().data_type()))
    {
        return each_text(&arrow_cast::cast(array, dictionary.values().data_type())?, visit);
    }
    if is_bytes(array.data_type()) {
        let uuids = *array.data_type() == DataType::FixedSizeBinary(16);
        let array = arrow_cast::cast(array, &DataType::LargeBinary)?;
        let mut values = array.as_binary::<i64>().iter().enumerate();
        return values
            .try_for_each(|(row, bytes)| visit(row, bytes.map(|bytes| bytes_to_text(bytes, uuids)).as_deref()));
    }
    let (formatter, nulls) = (ArrayFormatter::try_new(array, &FormatOptions::new())?, array.logical_nulls());
    let mut text = String::new();
    for row in 0..array.len() {
        text.clear();
        if nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
            visit(row, None)?;
            continue;
        }
        if formatter.value(row).write(&mut text).is_err() {
            // Formatting fails only for a timestamp outside the range of the calendar, which is how databases store
            // infinite timestamps.
            let count = arrow_cast::cast(&array.slice(row, 1), &DataType::Int64).ok();
            let past = count.is_some_and(|count| count.as_primitive::<arrow_array::types::Int64Type>().value(0) < 0);
            text = if past { "-infinity" } else { "infinity" }.into();
        }
        visit(row, Some(&text))?;
    }
    Ok(())
}

/// Converts bytes to text. Printable UTF-8 is kept as it is, because some writers store strings as binary. Other bytes
/// become hex digits, in UUID format if there are sixteen bytes. `text_of` in the Spark job must give the same result.
fn bytes_to_text(bytes: &[u8], uuid: bool) -> Cow<'_, str> {
    let printable = || !uuid && bytes.iter().all(|byte| *byte >= b' ' || b"\t\n\r".contains(byte));
    if let Some(text) = std::str::from_utf8(bytes).ok().filter(|_| printable()) {
        return Cow::Borrowed(text);
    }
    let digit = |nibble: u8| char::from(b"0123456789abcdef"[usize::from(nibble)]);
    let mut text: String = bytes.iter().flat_map(|byte| [byte >> 4, byte & 15]).map(digit).collect();
    if bytes.len() == 16 {
        [20, 16, 12, 8].into_iter().for_each(|at| text.insert(at, '-'));
    }
    Cow::Owned(text)
}

/// Each value as text.
pub(crate) fn texts(array: &dyn Array) -> Result<Vec<Option<String>>> {
    let mut texts = Vec::with_capacity(array.len());
    each_text(array, |_, text| {
        texts.push(text.map(str::to_owned));
        Ok(())
    })?;
    Ok(texts)
}

/// Whether values of this type are whole numbers.
pub(crate) fn is_whole(data_type: &DataType) -> bool {
    use DataType::*;
    match data_type {
        Dictionary(_, values) => is_whole(values),
        Decimal32(_, 0) | Decimal64(_, 0) | Decimal128(_, 0) | Decimal256(_, 0) => true,
        _ => data_type.is_integer(),
    }
}

/// The source of the ids of a pool: a column, or generated ids if `column` is `None`.
#[derive(Clone, Copy)]
pub(crate) struct Ids<'a> {
    pool: &'a Pool,
    pub(crate) column: Option<&'a Column>,
    /// Whether integer ids are written with a trailing `.0`, to match those that an earlier run stored.
    with_point_zero: bool,
}

impl<'a> Ids<'a> {
    /// Uses the `named` column, or else a column called `id` in any letter case, or else generated ids.
    pub(crate) fn new(pool: &'a Pool, named: Option<&str>) -> Result<Self> {
        let candidates: Vec<&Column> =
            pool.columns.iter().filter(|column| column.name.eq_ignore_ascii_case("id")).collect();
        let column = match (named, &candidates[..]) {
            (Some(name), _) => pool.column("[[id]]", name)?,
            (None, []) => return Ok(Self::generated(pool)),
            (None, [only]) => only,
            (None, several) => several.iter().find(|column| column.name == "id").ok_or_else(|| {
                let problem =
                    format!("several columns could be the id: {}", names(several.iter().map(|column| &column.name)));
                pool.name_source(Error::input(problem, "Choose one with [[id]]."))
            })?,
        };
        column.check_everywhere(", or name another key with [[id]]")?;
        let data_type = column.field.data_type();
        if !is_whole(data_type) && column.kind() != Kind::Text {
            let problem = format!("an id must be text or an integer, and this column is {data_type}");
            let error = Error::input(problem, "Cast it, or name another key with [[id]].");
            return Err(pool.name_source(error.in_column(&column.name)));
        }
        Ok(Self { pool, column: Some(column), with_point_zero: false })
    }

    /// Adapts the ids to match the `earlier` ids of the rows that a previous run selected. That run may have used
    /// generated ids although a pandas range index is available, or it may have read `215.0` as text rather than as the
    /// integer 215.
    pub(crate) fn as_before(self, earlier: &[String], were_generated: bool) -> Self {
        match self.column {
            Some(column) if were_generated && column.is_range => Self::generated(self.pool),
            _ => Self { with_point_zero: self.are_whole() && earlier.iter().all(|id| id.ends_with(".0")), ..self },
        }
    }

    fn generated(pool: &'a Pool) -> Self {
        Self { pool, column: None, with_point_zero: false }
    }

    pub(crate) fn name(&self) -> &str {
        self.column.map_or("id", |column| &column.name)
    }

    /// Whether the ids are integers.
    pub(crate) fn are_whole(&self) -> bool {
        !self.with_point_zero && self.column.is_some_and(|column| is_whole(column.field.data_type()))
    }

    fn generate(&self, position: u64) -> String {
        let (part, row) = self.pool.origin(position);
        format!("{}:{}", part.file.relative, row + 1)
    }

    /// Applies `read` to every id, and calls `visit` with the first position and the results of each batch. Batches are
    /// visited in parallel and in no particular order. A null or empty id is an error.
    pub(crate) fn scan<T>(&self, read: impl Fn(&str) -> T + Sync, visit: impl Fn(u64, Vec<T>) + Sync) -> Result<()> {
        let read = |id: &str| if self.with_point_zero { read(&format!("{id}.0")) } else { read(id) };
        self.pool.scan(self.column.as_slice(), |batch| {
            let mut found = Vec::with_capacity(batch.rows);
            match batch.arrays.first() {
                None => found.extend((batch.first..).take(batch.rows).map(|at| read(&self.generate(at)))),
                Some(array) => each_text(array, |row, text| {
                    let Some(text) = text.filter(|text| !text.is_empty()) else {
                        let remedy = "Give every row an id, or name another key with [[id]].";
                        let error = Error::input("the id is missing", remedy).in_column(self.name());
                        return Err(self.pool.locate(batch.first + row as u64, error));
                    };
                    found.push(read(text));
                    Ok(())
                })?,
            }
            visit(batch.first, found);
            Ok(())
        })
    }

    /// The ids of the rows at these positions, as text.
    pub(crate) fn texts(&self, positions: &[u64]) -> Result<Vec<String>> {
        Ok(texts(&self.fetch(positions)?.1)?.into_iter().flatten().collect())
    }

    /// The id column at these positions.
    pub(crate) fn fetch(&self, positions: &[u64]) -> Result<(Field, ArrayRef)> {
        let Some(column) = self.column else {
            let ids = StringArray::from_iter_values(positions.iter().map(|&position| self.generate(position)));
            return Ok((Field::new("id", DataType::Utf8, true), Arc::new(ids)));
        };
        let mut array = self.pool.fetch(&[column], positions)?.remove(0);
        if self.with_point_zero {
            array = Arc::new(StringArray::from_iter(texts(&array)?.into_iter().map(|id| id.map(|id| id + ".0"))));
        }
        Ok((column.field.clone().with_data_type(array.data_type().clone()), array))
    }
}
