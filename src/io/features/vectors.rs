//! Parses and validates one batch of a vector column. The vectors may be stored in any Arrow list layout, as Spark ML
//! vectors, or as text such as `[0.1, 0.2]`.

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

enum FloatBuffer {
    Single(ScalarBuffer<f32>),
    Double(ScalarBuffer<f64>),
}

/// Where the numbers of one row lie in the batch's buffer.
#[derive(Clone)]
enum RowSpan {
    Null,
    /// Text that is not a list of numbers.
    Unreadable,
    Dense(Range<usize>),
    /// The range of its values, the range of their indices, and the declared length of the vector.
    Sparse(Range<usize>, Range<usize>, usize),
}

pub(super) struct Vectors {
    /// The length that every vector should have.
    width: usize,
    rows: Vec<RowSpan>,
    numbers: FloatBuffer,
    /// Which of `numbers` are null.
    nulls: Option<NullBuffer>,
    /// The indices of all sparse vectors, one row after another.
    indices: Vec<i64>,
}

/// Splits a list array into the range of each list (`None` for a null) and the flat array of their items.
fn lists(array: &ArrayRef) -> Result<(Vec<Option<Range<usize>>>, ArrayRef)> {
    let present = |row: usize, range: Range<usize>| array.is_valid(row).then_some(range);
    Ok(match array.data_type() {
        DataType::FixedSizeList(_, size) => {
            let size = *size as usize;
            let ranges = (0..array.len()).map(|row| present(row, row * size..(row + 1) * size)).collect();
            (ranges, array.as_fixed_size_list().values().clone())
        }
        DataType::LargeList(_) => {
            // A sliced array still refers to the items of all the original rows, so the items are sliced too.
            let (list, offsets) = (array.as_list::<i64>(), array.as_list::<i64>().value_offsets());
            let offset = |row: usize| (offsets[row] - offsets[0]) as usize;
            let ranges = (0..list.len()).map(|row| present(row, offset(row)..offset(row + 1))).collect();
            (ranges, list.values().slice(offsets[0] as usize, offset(list.len())))
        }
        DataType::List(item) | DataType::ListView(item) | DataType::LargeListView(item) => {
            lists(&cast(array, &DataType::LargeList(item.clone()))?)?
        }
        _ => (vec![None; array.len()], arrow_array::new_empty_array(&DataType::Float32)),
    })
}

/// Converts an array to integers, with -1 for a null.
fn integers(array: &ArrayRef) -> Result<Vec<i64>> {
    Ok(cast(array, &DataType::Int64)?.as_primitive::<Int64Type>().iter().map(|x| x.unwrap_or(-1)).collect())
}

impl Vectors {
    /// Wraps a row-major matrix in which every row has `width` numbers.
    pub(super) fn dense(values: Vec<f32>, width: usize) -> Self {
        let rows = (0..values.len()).step_by(width).map(|start| RowSpan::Dense(start..start + width)).collect();
        Self { width, rows, numbers: FloatBuffer::Single(values.into()), nulls: None, indices: Vec::new() }
    }

    pub(super) fn new(array: &ArrayRef, width: usize) -> Result<Self> {
        if Kind::of(array.data_type()) == Kind::Text {
            return Self::of_text(array, width);
        }
        // A Spark ML vector is a struct of type (0 for sparse, 1 for dense), size, indices and values.
        let spark = array.as_struct_opt();
        let (ranges, items) = lists(spark.map_or(array, |fields| fields.column(3)))?;
        let wrappers = items.as_struct_opt().filter(|_| unwrapped(items.data_type()).is_some());
        let nulls =
            NullBuffer::union(items.logical_nulls().as_ref(), wrappers.and_then(|wrapper| wrapper.column(0).nulls()));
        let items = wrappers.map_or(&items, |wrapper| wrapper.column(0));
        let mut rows: Vec<RowSpan> =
            ranges.into_iter().map(|range| range.map_or(RowSpan::Null, RowSpan::Dense)).collect();
        let mut indices = Vec::new();
        if let Some(fields) = spark {
            let (kinds, sizes) = (integers(fields.column(0))?, integers(fields.column(1))?);
            let (index_range, all_indices) = lists(fields.column(2))?;
            indices = integers(&all_indices)?;
            for (at, (row, index_range)) in rows.iter_mut().zip(index_range).enumerate() {
                *row = match (row.clone(), kinds[at], index_range) {
                    (dense, 1, _) if fields.is_valid(at) => dense,
                    (RowSpan::Dense(values), 0, Some(index_range)) if fields.is_valid(at) => {
                        RowSpan::Sparse(values, index_range, sizes[at].max(0) as usize)
                    }
                    _ => RowSpan::Null,
                };
            }
        }
        let numbers = match items.data_type() {
            DataType::Float32 => FloatBuffer::Single(items.as_primitive::<Float32Type>().values().clone()),
            _ => FloatBuffer::Double(cast(items, &DataType::Float64)?.as_primitive::<Float64Type>().values().clone()),
        };
        Ok(Self { width, rows, numbers, nulls, indices })
    }

    fn of_text(array: &ArrayRef, width: usize) -> Result<Self> {
        let (mut rows, mut numbers) = (Vec::new(), Vec::new());
        each_text(array, |_, text| {
            let start = numbers.len();
            rows.push(match text.filter(|text| !number::is_missing(text)).map(vector::parse) {
                None => RowSpan::Null,
                Some(None) => RowSpan::Unreadable,
                Some(Some(items)) => {
                    numbers.extend(items.iter().map(|item| item.unwrap_or(f64::NAN)));
                    RowSpan::Dense(start..numbers.len())
                }
            });
            Ok(())
        })?;
        Ok(Self { width, rows, numbers: FloatBuffer::Double(numbers.into()), nulls: None, indices: Vec::new() })
    }

    /// The length of each row that is not null.
    pub(super) fn lengths(&self) -> impl Iterator<Item = usize> {
        self.rows.iter().filter_map(|row| match row {
            RowSpan::Null | RowSpan::Unreadable => None,
            RowSpan::Dense(values) => Some(values.len()),
            RowSpan::Sparse(_, _, size) => Some(*size),
        })
    }

    fn is_finite(&self, range: Range<usize>) -> bool {
        vectorised(
            #[inline(always)]
            || match &self.numbers {
                FloatBuffer::Single(values) => values[range].iter().fold(true, |all, x| all & x.is_finite()),
                FloatBuffer::Double(values) => values[range].iter().fold(true, |all, x| all & x.is_finite()),
            },
        )
    }

    /// The index of each invalid row, with a description of the problem.
    pub(super) fn faults(&self) -> Vec<(usize, String)> {
        let all_finite = match &self.numbers {
            FloatBuffer::Single(values) => self.is_finite(0..values.len()),
            FloatBuffer::Double(values) => self.is_finite(0..values.len()),
        };
        self.rows.iter().enumerate().filter_map(|(at, row)| Some((at, self.fault(row, all_finite)?))).collect()
    }

    fn fault(&self, row: &RowSpan, all_finite: bool) -> Option<String> {
        let (values, length) = match row {
            RowSpan::Null => return Some("the vector is null".to_owned()),
            RowSpan::Unreadable => return Some("the text is not a list of numbers".to_owned()),
            RowSpan::Dense(values) => (values.clone(), values.len()),
            RowSpan::Sparse(values, index_range, size) => {
                let in_range = self.indices[index_range.clone()].iter().all(|index| (0..*size as i64).contains(index));
                if index_range.len() != values.len() || !in_range {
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
        (!all_finite && !self.is_finite(values)).then(|| "the vector holds NaN or infinity".to_owned())
    }

    /// Writes these rows to `cells` as dense vectors, with 0 for -0. For an invalid row, the output is meaningless but finite.
    pub(super) fn write<'a>(&self, rows: &[usize], cells: impl Iterator<Item = &'a mut [f64]>) {
        let clean = |x: f64| if x.is_finite() { x + 0.0 } else { 0.0 };
        vectorised(
            #[inline(always)]
            || {
                for (&row, out) in rows.iter().zip(cells) {
                    match (self.rows[row].clone(), &self.numbers) {
                        (RowSpan::Null | RowSpan::Unreadable, _) => {}
                        (RowSpan::Dense(range), FloatBuffer::Single(values)) => {
                            out.iter_mut().zip(&values[range]).for_each(|(out, &x)| *out = clean(x.into()))
                        }
                        (RowSpan::Dense(range), FloatBuffer::Double(values)) => {
                            out.iter_mut().zip(&values[range]).for_each(|(out, &x)| *out = clean(x))
                        }
                        (RowSpan::Sparse(range, index_range, _), numbers) => {
                            out.fill(0.0);
                            for (at, &index) in range.zip(&self.indices[index_range]) {
                                if let Some(out) = out.get_mut(index as usize) {
                                    *out = clean(match numbers {
                                        FloatBuffer::Single(values) => values[at].into(),
                                        FloatBuffer::Double(values) => values[at],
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
