//! A batch of one vector column, in any list layout, as Spark ML vectors, or printed as text.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, Float64Type, Int64Type};
use arrow_array::{Array, ArrayRef};
use arrow_buffer::{NullBuffer, ScalarBuffer};
use arrow_cast::cast;
use arrow_schema::DataType;

use crate::error::Result;
use crate::io::pool::columns::{Kind, unwrapped};
use crate::io::pool::ids::each_text;
use crate::io::text::{number, vector};
use crate::method::math::vectorised;
use crate::words::count;

enum Numbers {
    Single(ScalarBuffer<f32>),
    Double(ScalarBuffer<f64>),
}

/// Where a row's numbers are.
#[derive(Clone)]
enum Row {
    Null,
    /// Text that is no list of numbers.
    Unreadable,
    Dense(Range<usize>),
    /// Its values, their indices, and the size that it claims.
    Sparse(Range<usize>, Range<usize>, usize),
}

pub(super) struct Vectors {
    width: usize,
    rows: Vec<Row>,
    numbers: Numbers,
    nulls: Option<NullBuffer>,
    indices: Vec<i64>,
}

/// The range of each list in the array of items, and that array.
fn lists(array: &ArrayRef) -> Result<(Vec<Option<Range<usize>>>, ArrayRef)> {
    let present = |row: usize, range: Range<usize>| array.is_valid(row).then_some(range);
    Ok(match array.data_type() {
        DataType::FixedSizeList(_, size) => {
            let size = *size as usize;
            (
                (0..array.len()).map(|row| present(row, row * size..(row + 1) * size)).collect(),
                array.as_fixed_size_list().values().clone(),
            )
        }
        DataType::LargeList(_) => {
            // A slice of a batch shares the items of all its rows.
            let (list, offsets) = (array.as_list::<i64>(), array.as_list::<i64>().value_offsets());
            let place = |row: usize| (offsets[row] - offsets[0]) as usize;
            let ranges = (0..list.len()).map(|row| present(row, place(row)..place(row + 1))).collect();
            (ranges, list.values().slice(offsets[0] as usize, place(list.len())))
        }
        DataType::List(item) | DataType::ListView(item) | DataType::LargeListView(item) => {
            lists(&cast(array, &DataType::LargeList(item.clone()))?)?
        }
        _ => (vec![None; array.len()], arrow_array::new_empty_array(&DataType::Float32)),
    })
}

impl Vectors {
    /// Rows that all have `width` numbers.
    pub(super) fn whole(values: Vec<f32>, width: usize) -> Self {
        let rows = (0..values.len()).step_by(width).map(|start| Row::Dense(start..start + width)).collect();
        Self { width, rows, numbers: Numbers::Single(values.into()), nulls: None, indices: Vec::new() }
    }

    pub(super) fn new(array: &ArrayRef, width: usize) -> Result<Self> {
        if Kind::of(array.data_type()) == Kind::Text {
            return Self::of_text(array, width);
        }
        let spark = array.as_struct_opt();
        let (ranges, items) = lists(spark.map_or(array, |fields| fields.column(3)))?;
        let wrappers = items.as_struct_opt().filter(|_| unwrapped(items.data_type()).is_some());
        let nulls = NullBuffer::union(items.logical_nulls().as_ref(), wrappers.and_then(|own| own.column(0).nulls()));
        let items = wrappers.map_or(&items, |own| own.column(0));
        let mut rows: Vec<Row> = ranges.into_iter().map(|range| range.map_or(Row::Null, Row::Dense)).collect();
        let mut indices = Vec::new();
        if let Some(fields) = spark {
            let whole = |array: &ArrayRef| {
                cast(array, &DataType::Int64)
                    .map(|array| array.as_primitive::<Int64Type>().iter().map(|x| x.unwrap_or(-1)).collect::<Vec<_>>())
            };
            let (kinds, sizes, (places, all)) =
                (whole(fields.column(0))?, whole(fields.column(1))?, lists(fields.column(2))?);
            indices = whole(&all)?;
            for (at, (row, places)) in rows.iter_mut().zip(places).enumerate() {
                *row = match (row.clone(), kinds[at], places) {
                    (dense, 1, _) if fields.is_valid(at) => dense,
                    (Row::Dense(values), 0, Some(places)) if fields.is_valid(at) => {
                        Row::Sparse(values, places, sizes[at].max(0) as usize)
                    }
                    _ => Row::Null,
                };
            }
        }
        let numbers = match items.data_type() {
            DataType::Float32 => Numbers::Single(items.as_primitive::<Float32Type>().values().clone()),
            _ => Numbers::Double(cast(items, &DataType::Float64)?.as_primitive::<Float64Type>().values().clone()),
        };
        Ok(Self { width, rows, numbers, nulls, indices })
    }

    fn of_text(array: &ArrayRef, width: usize) -> Result<Self> {
        let (mut rows, mut numbers) = (Vec::new(), Vec::new());
        each_text(array, |_, text| {
            let start = numbers.len();
            rows.push(match text.filter(|text| !number::is_missing(text)).map(vector::parse) {
                None => Row::Null,
                Some(None) => Row::Unreadable,
                Some(Some(items)) => {
                    numbers.extend(items.iter().map(|item| item.unwrap_or(f64::NAN)));
                    Row::Dense(start..numbers.len())
                }
            });
            Ok(())
        })?;
        Ok(Self { width, rows, numbers: Numbers::Double(numbers.into()), nulls: None, indices: Vec::new() })
    }

    /// The length of each row that is not null.
    pub(super) fn lengths(&self) -> impl Iterator<Item = usize> {
        self.rows.iter().filter_map(|row| match row {
            Row::Null | Row::Unreadable => None,
            Row::Dense(values) => Some(values.len()),
            Row::Sparse(_, _, size) => Some(*size),
        })
    }

    fn finite(&self, range: Range<usize>) -> bool {
        vectorised(
            #[inline(always)]
            || match &self.numbers {
                Numbers::Single(values) => values[range].iter().fold(true, |all, x| all & x.is_finite()),
                Numbers::Double(values) => values[range].iter().fold(true, |all, x| all & x.is_finite()),
            },
        )
    }

    /// Each row that cannot be used, and why.
    pub(super) fn faults(&self) -> Vec<(usize, String)> {
        let all_finite = self.finite(
            0..match &self.numbers {
                Numbers::Single(values) => values.len(),
                Numbers::Double(values) => values.len(),
            },
        );
        let fault = |row: &Row| self.fault(row, all_finite);
        self.rows.iter().enumerate().filter_map(|(at, row)| Some((at, fault(row)?))).collect()
    }

    fn fault(&self, row: &Row, all_finite: bool) -> Option<String> {
        let (values, length) = match row {
            Row::Null => return Some("the vector is null".to_owned()),
            Row::Unreadable => return Some("the text is not a list of numbers".to_owned()),
            Row::Dense(values) => (values.clone(), values.len()),
            Row::Sparse(values, places, size) => {
                let in_range = self.indices[places.clone()].iter().all(|index| (0..*size as i64).contains(index));
                if places.len() != values.len() || !in_range {
                    return Some("the sparse vector's indices do not fit its size and values".to_owned());
                }
                (values.clone(), *size)
            }
        };
        if length != self.width {
            return Some(format!("the vector has {} where the others have {}", count(length, "number"), self.width));
        }
        let nulls = self.nulls.as_ref().filter(|nulls| nulls.null_count() > 0);
        if nulls.is_some_and(|nulls| nulls.slice(values.start, values.len()).null_count() > 0) {
            return Some("the vector holds a null".to_owned());
        }
        (!all_finite && !self.finite(values)).then(|| "the vector holds NaN or infinity".to_owned())
    }

    /// Writes these rows to `cells`. What it writes for a row with a fault has no meaning, but is finite.
    pub(super) fn write<'a>(&self, rows: &[usize], cells: impl Iterator<Item = &'a mut [f64]>) {
        let clean = |x: f64| if x.is_finite() { x } else { 0.0 };
        vectorised(
            #[inline(always)]
            || {
                for (&row, out) in rows.iter().zip(cells) {
                    match (self.rows[row].clone(), &self.numbers) {
                        (Row::Null | Row::Unreadable, _) => {}
                        (Row::Dense(range), Numbers::Single(values)) => {
                            out.iter_mut().zip(&values[range]).for_each(|(out, &x)| *out = clean(x.into()))
                        }
                        (Row::Dense(range), Numbers::Double(values)) => {
                            out.iter_mut().zip(&values[range]).for_each(|(out, &x)| *out = clean(x))
                        }
                        (Row::Sparse(range, places, _), numbers) => {
                            out.fill(0.0);
                            for (at, &index) in range.zip(&self.indices[places]) {
                                if let Some(out) = out.get_mut(index as usize) {
                                    *out = clean(match numbers {
                                        Numbers::Single(values) => values[at].into(),
                                        Numbers::Double(values) => values[at],
                                    });
                                }
                            }
                        }
                    }
                }
            },
        );
    }
}
