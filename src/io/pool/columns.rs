//! The columns of a pool: those of all its files and folders, with one type each.

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::types::Date32Type;
use arrow_cast::parse::Parser;
use arrow_schema::{DataType, Field, Fields};

use super::pandas::{self, RangeIndex};
use super::part::Part;
use crate::error::{Error, Result};
use crate::io::text::number::plain_integer;
use crate::io::text::same_name;
use crate::limits;
use crate::words::quote;

/// A column, or a field of a struct column under its dotted name.
#[derive(Clone)]
pub(crate) struct Column {
    pub(crate) name: String,
    pub(crate) path: Vec<String>,
    /// A type that every file's values fit.
    pub(crate) field: Field,
    /// Whether pandas stored its index here.
    pub(crate) index: bool,
    /// Whether it is an index that lies only in pandas' metadata.
    pub(crate) is_range: bool,
    /// Whether it holds dates as text, since their day and month could be either way round.
    pub(crate) has_unclear_dates: bool,
    /// Whether its INT96 times are known to fit in nanoseconds.
    pub(super) in_nanoseconds: bool,
    /// The first file without the column.
    absent: Option<PathBuf>,
    /// The first file whose type does not go with those before it, and the two types.
    clash: Option<(PathBuf, String)>,
    typo: Option<(PathBuf, u64, String)>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    /// Also decimals, dates, times and durations.
    Number,
    Flag,
    /// Also bytes.
    Text,
    Vector,
    /// A struct, whose fields are columns too.
    Struct,
    Other,
}

impl Kind {
    pub(crate) fn of(data_type: &DataType) -> Self {
        use DataType::*;
        match data_type {
            Dictionary(_, values) => Self::of(values),
            Boolean => Self::Flag,
            Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => Self::Text,
            Struct(fields) if is_spark_vector(fields) => Self::Vector,
            Struct(_) => Self::Struct,
            Interval(_) => Self::Other,
            _ if data_type.is_numeric() || data_type.is_temporal() => Self::Number,
            _ if item(data_type)
                .map(|item| unwrapped(item).unwrap_or(item))
                .is_some_and(|item| item.is_numeric() || *item == Boolean) =>
            {
                Self::Vector
            }
            _ => Self::Other,
        }
    }
}

fn is_spark_vector(fields: &Fields) -> bool {
    fields.iter().map(|field| field.name()).eq(["type", "size", "indices", "values"])
}

/// The item inside a struct that only shows Parquet's own level of a list, as BigQuery and Hive leave it.
pub(crate) fn unwrapped(data_type: &DataType) -> Option<&DataType> {
    let DataType::Struct(fields) = data_type else { return None };
    let [only] = &fields[..] else { return None };
    ["element", "item", "array", "array_element"].contains(&only.name().as_str()).then(|| only.data_type())
}

/// What a list holds.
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
        Kind::of(self.field.data_type())
    }

    /// The same column of times, to be read in this type of nanoseconds.
    pub(super) fn to_nanoseconds(&self, data_type: DataType) -> Self {
        Self { field: self.field.clone().with_data_type(data_type), in_nanoseconds: true, ..self.clone() }
    }

    /// Whether this is `other`, or a struct that holds it.
    pub(crate) fn holds(&self, other: &Self) -> bool {
        other.path.starts_with(&self.path)
    }

    /// Fails if the files disagree on the type. `leave_out` says how to do without the column.
    pub(crate) fn check_type(&self, leave_out: &str) -> Result<()> {
        let Some((file, types)) = &self.clash else { return Ok(()) };
        Err(Error::input(format!("the column is {types}"), format!("Give it one type in every file{leave_out}."))
            .in_file(file)
            .in_column(&self.name))
    }

    /// Fails unless every file has the column, with types that agree.
    pub(crate) fn check_everywhere(&self, leave_out: &str) -> Result<()> {
        let Some(file) = &self.absent else { return self.check_type(leave_out) };
        Err(Error::input("other files have this column and this one does not", format!("Add it{leave_out}."))
            .in_file(file)
            .in_column(&self.name))
    }

    /// Fails if this is a CSV column of numbers with a slip in it.
    pub(crate) fn check_typo(&self, remedy: &str) -> Result<()> {
        let Some((file, line, cell)) = &self.typo else { return Ok(()) };
        let problem = format!("{} is not a number, though most of the column is", quote(cell));
        Err(Error::input(problem, remedy).in_file(file).at_line(*line).in_column(&self.name))
    }
}

/// A type that holds the values of both without loss, as near as may be.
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
        _ if text(a) && text(b) => {
            if [a, b].contains(&&LargeUtf8) {
                LargeUtf8
            } else {
                Utf8
            }
        }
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
                Some(Field::new(
                    field.name(),
                    common_type(field.data_type(), b.find(field.name())?.1.data_type())?,
                    true,
                ))
            };
            Struct(a.iter().map(pair).collect::<Option<_>>()?)
        }
        (Map(ours, _), Map(theirs, _)) if ours.data_type().equals_datatype(theirs.data_type()) => a.clone(),
        _ => LargeList(Arc::new(Field::new_list_field(common_type(item(a)?, item(b)?)?, true))),
    })
}

pub(super) fn gather(parts: &[Part]) -> Result<Vec<Column>> {
    let (mut columns, mut places) = (Vec::<Column>::new(), HashMap::new());
    let partition_types = partition_types(parts);
    let (mut seen_by_part, ranges_count) = (Vec::new(), RangeIndex::is_shared(parts));
    for part in parts {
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
        let range = range.filter(|name| ranges_count && fields.iter().all(|(path, _)| !same_name(&path[0], name)));
        fields.extend(range.map(|name| (vec![name.clone()], Field::new(name, DataType::Int64, true))));
        let (indexes, mut seen) = (pandas::index_columns(part), HashSet::new());
        for (steps, field) in fields {
            let name = steps.join(".");
            let at = *places.entry(steps.clone()).or_insert(columns.len());
            if !seen.insert(at) {
                return Err(Error::input("two columns have this name", "Rename one.").in_file(path).in_column(&name));
            }
            if at == columns.len() {
                let field = field.clone().with_name(&name).with_nullable(true);
                columns.push(Column {
                    name,
                    path: steps,
                    field,
                    index: false,
                    is_range: false,
                    has_unclear_dates: false,
                    in_nanoseconds: false,
                    absent: None,
                    clash: None,
                    typo: None,
                });
            }
            let column = &mut columns[at];
            let (before, here) = (column.field.data_type(), field.data_type());
            match common_type(before, here) {
                Some(common) if common == *before => {}
                Some(common) => column.field = Field::new(&column.name, common, true),
                None => drop(
                    column
                        .clash
                        .get_or_insert_with(|| (path.clone(), format!("{here} here and {before} in the files before"))),
                ),
            }
            column.is_range |= range == Some(&column.name);
            column.has_unclear_dates |= part.unclear_dates.contains(&column.name);
            column.index |= column.is_range
                || indexes.contains(&column.name)
                || column.name.starts_with("__index_level_")
                || column.name == "Unnamed: 0";
            let typo = part.typos.iter().find(|typo| typo.0 == column.name);
            column.typo = column.typo.take().or(typo.map(|(_, line, cell)| (path.clone(), *line, cell.clone())));
        }
        seen_by_part.push(seen);
    }
    for (at, column) in columns.iter_mut().enumerate() {
        column.absent = parts
            .iter()
            .zip(&seen_by_part)
            .find(|(_, seen)| !seen.contains(&at))
            .map(|(part, _)| part.file.path.clone());
    }
    Ok(columns)
}

/// How many names lead to a column's deepest value in Parquet, where a list takes two levels.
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

fn flatten(above: &[String], fields: &Fields, out: &mut Vec<(Vec<String>, Field)>) {
    for field in fields {
        let path = [above, std::slice::from_ref(field.name())].concat();
        out.push((path.clone(), field.as_ref().clone()));
        if let DataType::Struct(inner) = field.data_type()
            && !is_spark_vector(inner)
        {
            flatten(&path, inner, out);
        }
    }
}

/// As in Spark, a partition key is an integer or a date if all its values are.
fn partition_types(parts: &[Part]) -> HashMap<String, DataType> {
    let mut values: HashMap<String, Vec<String>> = HashMap::new();
    parts
        .iter()
        .flat_map(|part| part.file.partitions())
        .for_each(|(key, value)| values.entry(key).or_default().extend(value));
    let of = |values: &[String]| match () {
        () if values.iter().all(|value| value.parse::<i32>().is_ok()) => DataType::Int32,
        () if values.iter().all(|value| plain_integer(value).is_some()) => DataType::Int64,
        () if values
            .iter()
            .all(|value| value.len() == 10 && value.as_bytes()[4] == b'-' && Date32Type::parse(value).is_some()) =>
        {
            DataType::Date32
        }
        () => DataType::Utf8,
    };
    values.into_iter().map(|(key, values)| (key, of(&values))).collect()
}
