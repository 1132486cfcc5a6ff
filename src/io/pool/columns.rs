//! The columns of a pool (the set of input records). The schemas of all its files and the keys of its `key=value`
//! partition folders are merged into one list, with one type for each column.

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;
use std::sync::Arc;

use arrow_schema::{DataType, Field, Fields};

use super::infer::iso_date;
use super::pandas::{self, RangeIndex};
use super::part::{Part, Typo};
use crate::error::{Error, Result};
use crate::io::text::number::plain_integer;
use crate::io::text::same_name;
use crate::limits;

/// A column, or a field of a struct column. A field has a dotted name, such as `doc.title`.
#[derive(Clone)]
pub(crate) struct Column {
    pub(crate) name: String,
    /// The names from the top-level column down to this field.
    pub(crate) path: Vec<String>,
    /// The Arrow field, with a type that can hold the values of every file.
    pub(crate) field: Field,
    /// Whether pandas stored its index here.
    pub(crate) index: bool,
    /// Whether it is a pandas range index: evenly spaced integers that are computed from the row number and not stored.
    pub(crate) is_range: bool,
    /// Whether it holds dates that were left as text, because the day or the month could come first.
    pub(crate) has_unclear_dates: bool,
    /// Whether it holds numbers that are stored as text, to keep their spelling.
    pub(crate) has_quoted_numbers: bool,
    /// Whether to read its INT96 timestamps (a legacy Parquet type) in nanoseconds rather than microseconds.
    pub(super) in_nanoseconds: bool,
    /// If the column was joined from another table, the copy of that table whose rows are in the pool's order.
    pub(super) joined: Option<Arc<Part>>,
    /// The first file without the column.
    missing_from: Option<PathBuf>,
    /// Why the column cannot be read, such as types that differ between files: (file, problem, start of the remedy).
    conflict: Option<(PathBuf, String, &'static str)>,
    /// For a text file, the first cell that keeps the column from being read as numbers.
    typo: Option<(PathBuf, Typo)>,
}

/// The broad class of a column type, which decides how the column can be used.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    /// Integers, floats, decimals, dates, times and durations.
    Number,
    /// Booleans.
    Flag,
    /// Strings and bytes.
    Text,
    /// Lists of numbers or booleans, and Spark ML vectors.
    Vector,
    /// A struct, whose fields are columns too.
    Struct,
    Other,
}

impl Kind {
    pub(crate) fn of(data_type: &DataType) -> Self {
        use DataType::*;
        let element = item(data_type).map(|item| unwrapped(item).unwrap_or(item));
        match data_type {
            Dictionary(_, values) => Self::of(values),
            Boolean => Self::Flag,
            Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => Self::Text,
            Struct(fields) if is_spark_vector(fields) => Self::Vector,
            Struct(_) => Self::Struct,
            Interval(_) => Self::Other,
            _ if data_type.is_numeric() || data_type.is_temporal() => Self::Number,
            _ if element.is_some_and(|element| element.is_numeric() || *element == Boolean) => Self::Vector,
            _ => Self::Other,
        }
    }
}

fn is_spark_vector(fields: &Fields) -> bool {
    fields.iter().map(|field| field.name()).eq(["type", "size", "indices", "values"])
}

/// If this is a struct that only wraps a list element, returns the type of the element. BigQuery and Hive write lists
/// in a way that makes this inner Parquet level appear as a struct with one field.
pub(crate) fn unwrapped(data_type: &DataType) -> Option<&DataType> {
    let DataType::Struct(fields) = data_type else { return None };
    let [only] = &fields[..] else { return None };
    ["element", "item", "array", "array_element"].contains(&only.name().as_str()).then(|| only.data_type())
}

/// The element type, if this is a list.
fn item(data_type: &DataType) -> Option<&DataType> {
    use DataType::*;
    match data_type {
        List(item) | LargeList(item) | FixedSizeList(item, _) | ListView(item) | LargeListView(item) => {
            Some(item.data_type())
        }
        _ => None,
    }
}

impl Column {
    pub(crate) fn kind(&self) -> Kind {
        if self.has_quoted_numbers { Kind::Number } else { Kind::of(self.field.data_type()) }
    }

    /// A copy of this timestamp column that will be read in nanoseconds, as `data_type`.
    pub(super) fn to_nanoseconds(&self, data_type: DataType) -> Self {
        Self { field: self.field.clone().with_data_type(data_type), in_nanoseconds: true, ..self.clone() }
    }

    /// Whether this column is `other`, or is a struct that contains it.
    pub(crate) fn holds(&self, other: &Self) -> bool {
        other.path.starts_with(&self.path)
    }

    /// Fails if the files have incompatible types for this column, or if two columns have its name. `leave_out` is appended to the remedy, and tells the
    /// user how to do without the column.
    pub(crate) fn check_type(&self, leave_out: &str) -> Result<()> {
        let Some((file, problem, remedy)) = &self.conflict else { return Ok(()) };
        Err(Error::input(problem, format!("{remedy}{leave_out}.")).in_file(file).in_column(&self.name))
    }

    /// Fails unless every file has the column, with types that agree.
    pub(crate) fn check_everywhere(&self, leave_out: &str) -> Result<()> {
        let Some(file) = &self.missing_from else { return self.check_type(leave_out) };
        Err(Error::input("other files have this column and this one does not", format!("Add it{leave_out}."))
            .in_file(file)
            .in_column(&self.name))
    }

    /// Fails if this column of a text file is mostly numbers, but has a cell that is no number or is ambiguous.
    pub(crate) fn check_typo(&self, remedy: &str) -> Result<()> {
        let Some((file, typo)) = &self.typo else { return Ok(()) };
        let error = Error::input(&typo.problem, typo.remedy.unwrap_or(remedy));
        Err(error.in_file(file).at_line(typo.line).in_column(&self.name))
    }
}

/// A type that can hold the values of both types, or `None` if there is none. Precision can be lost only in rare cases,
/// such as large integers mixed with floats.
pub(crate) fn common_type(a: &DataType, b: &DataType) -> Option<DataType> {
    use DataType::*;
    let text = |kind: &DataType| matches!(kind, Utf8 | LargeUtf8 | Utf8View);
    let scale = |kind: &DataType| match kind {
        Decimal32(_, scale) | Decimal64(_, scale) | Decimal128(_, scale) => Some(*scale),
        _ => kind.is_integer().then_some(0),
    };
    let wider = if a.primitive_width() >= b.primitive_width() { a } else { b };
    Some(match (a, b) {
        _ if a == b => a.clone(),
        (Null, other) | (other, Null) => other.clone(),
        (Dictionary(_, values), other) | (other, Dictionary(_, values)) => common_type(values, other)?,
        (LargeUtf8, other) | (other, LargeUtf8) if text(other) => LargeUtf8,
        _ if text(a) && text(b) => Utf8,
        _ if is_bytes(a) && is_bytes(b) => LargeBinary,
        _ if a.is_signed_integer() && b.is_signed_integer() || a.is_unsigned_integer() && b.is_unsigned_integer() => {
            wider.clone()
        }
        _ if a.is_integer() && b.is_integer() && ![a, b].contains(&&UInt64) => Int64,
        _ if a.is_floating() && b.is_floating() => wider.clone(),
        _ if a.is_numeric() && b.is_numeric() => {
            scale(a).zip(scale(b)).map_or(Float64, |(a, b)| Decimal128(38, a.max(b)))
        }
        (Timestamp(a, zone), Timestamp(b, other)) if zone.is_some() == other.is_some() => {
            Timestamp(*a.max(b), zone.clone())
        }
        (Date32 | Date64, Date32 | Date64) => Date32,
        (Struct(a), Struct(b)) if a.len() == b.len() => {
            let pair = |field: &Arc<Field>| {
                let common = common_type(field.data_type(), b.find(field.name())?.1.data_type())?;
                Some(Field::new(field.name(), common, true))
            };
            Struct(a.iter().map(pair).collect::<Option<_>>()?)
        }
        (Map(ours, _), Map(theirs, _)) if ours.data_type().equals_datatype(theirs.data_type()) => a.clone(),
        _ => LargeList(Arc::new(Field::new_list_field(common_type(item(a)?, item(b)?)?, true))),
    })
}

/// Lists the columns of all parts (one for each file), in order of first appearance. A column that is missing from a
/// file, or whose types conflict, is recorded as such and causes an error only if it is used.
pub(super) fn merge_schemas(parts: &[Part]) -> Result<Vec<Column>> {
    let (mut columns, mut index_of) = (Vec::<Column>::new(), HashMap::new());
    let partition_types = partition_types(parts);
    let use_ranges = RangeIndex::are_disjoint(parts.iter().filter_map(|part| part.range_index.as_ref()));
    for (part_index, part) in parts.iter().enumerate() {
        let path = &part.file.path;
        if let Some(deep) = part.schema().fields().iter().find(|field| depth(field.data_type()) > limits::NESTING) {
            let problem = format!("the column is nested more than {} levels deep", limits::NESTING);
            return Err(Error::input(problem, "Flatten or drop it.").in_file(path).in_column(deep.name()));
        }
        let mut fields = Vec::new();
        flatten(&[], part.schema().fields(), &mut fields);
        for (key, _) in part.file.partitions() {
            if fields.iter().all(|(path, _)| path[0] != key) {
                fields.push((vec![key.clone()], Field::new(&key, partition_types[&key].clone(), true)));
            }
        }
        let range = part.range_index.as_ref().map(|index| &index.name);
        let range = range.filter(|name| use_ranges && fields.iter().all(|(path, _)| !same_name(&path[0], name)));
        fields.extend(range.map(|name| (vec![name.clone()], Field::new(name, DataType::Int64, true))));
        let (indexes, mut seen) = (pandas::indexes(part.metadata_value("pandas")), HashSet::new());
        for (steps, field) in fields {
            let name = steps.join(".");
            let at = *index_of.entry(steps.clone()).or_insert(columns.len());
            let is_repeated = !seen.insert(at) || part.repeated_names.contains(&name);
            if at == columns.len() {
                let field = field.clone().with_name(&name).with_nullable(true);
                columns.push(Column {
                    name: name.clone(),
                    path: steps,
                    field,
                    index: false,
                    is_range: false,
                    has_unclear_dates: false,
                    has_quoted_numbers: part.quoted_numbers.contains(&name),
                    in_nanoseconds: false,
                    joined: None,
                    missing_from: (part_index > 0).then(|| parts[0].file.path.clone()),
                    conflict: None,
                    typo: None,
                });
            }
            let column = &mut columns[at];
            let (before, here) = (column.field.data_type(), field.data_type());
            match common_type(before, here) {
                Some(common) if common == *before => {}
                Some(common) => column.field = Field::new(&column.name, common, true),
                None => {
                    let problem = format!("the column is {here} here and {before} in the files before");
                    column.conflict.get_or_insert((path.clone(), problem, "Give it one type in every file"));
                }
            }
            if is_repeated {
                column.conflict = Some((path.clone(), "two columns have this name".into(), "Rename one"));
            }
            column.is_range |= range == Some(&column.name);
            column.has_unclear_dates |= part.unclear_dates.contains(&column.name);
            column.index |= column.is_range
                || indexes.iter().any(|index| *index == column.name)
                || column.name.starts_with("__index_level_")
                || column.name == "Unnamed: 0";
            let typo = part.typos.iter().find(|typo| typo.column == column.name);
            column.typo = column.typo.take().or(typo.map(|typo| (path.clone(), typo.clone())));
        }
        for (_, column) in columns.iter_mut().enumerate().filter(|(at, _)| !seen.contains(at)) {
            column.missing_from.get_or_insert_with(|| path.clone());
        }
    }
    Ok(columns)
}

/// The nesting depth of a column in the Parquet schema, where a list takes two levels.
fn depth(data_type: &DataType) -> usize {
    match data_type {
        DataType::Struct(fields) => 1 + fields.iter().map(|field| depth(field.data_type())).max().unwrap_or(0),
        DataType::Map(entries, _) => 1 + depth(entries.data_type()),
        _ => item(data_type).map_or(1, |item| 2 + depth(item)),
    }
}

pub(super) fn is_bytes(kind: &DataType) -> bool {
    matches!(kind, DataType::Binary | DataType::LargeBinary | DataType::BinaryView | DataType::FixedSizeBinary(_))
}

/// Appends every field to `out` with its path, followed by its own fields if it is a struct.
fn flatten(parent: &[String], fields: &Fields, out: &mut Vec<(Vec<String>, Field)>) {
    for field in fields {
        let path = [parent, std::slice::from_ref(field.name())].concat();
        out.push((path.clone(), field.as_ref().clone()));
        if let DataType::Struct(inner) = field.data_type()
            && !is_spark_vector(inner)
        {
            flatten(&path, inner, out);
        }
    }
}

/// Infers the type of each partition key as Spark does: an integer or a date if all its values are, and otherwise text.
fn partition_types(parts: &[Part]) -> HashMap<String, DataType> {
    let mut values: HashMap<String, Vec<String>> = HashMap::new();
    for (key, value) in parts.iter().flat_map(|part| part.file.partitions()) {
        values.entry(key).or_default().extend(value);
    }
    let infer = |values: &[String]| match () {
        () if values.iter().all(|value| value.parse::<i32>().is_ok()) => DataType::Int32,
        () if values.iter().all(|value| plain_integer(value).is_some()) => DataType::Int64,
        () if values.iter().all(|value| iso_date(value).is_some()) => DataType::Date32,
        () => DataType::Utf8,
    };
    values.into_iter().map(|(key, values)| (key, infer(&values))).collect()
}
