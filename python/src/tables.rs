//! Converts pools (the tables that rows are selected from) and labels from their Python forms: paths, Arrow streams,
//! matrices, and lists of plain values.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use arrow_array::builder::{ListBuilder, StringBuilder};
use arrow_array::{
    ArrayRef, BinaryArray, BooleanArray, Float64Array, Int64Array, RecordBatch, RecordBatchReader, StringArray,
};
use heatball::{Labels, Pool, TextFormat, bindings};
use pyo3::exceptions::{PyOSError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyIterator};
use pyo3_arrow::{PyArray, PyRecordBatchReader};

use crate::running::{InputError, detached};

/// A matrix is cut into batches of about this many values, so that several threads can process it.
const MATRIX_BATCH_VALUES: usize = 1 << 20;

/// Rows that were passed in from Python. Only one job can use them, since that job takes them out.
#[pyclass(frozen, module = "heatball._native")]
pub struct Table(Mutex<Option<Pool>>);

/// The batches of a Python iterator's items: Arrow streams, or C-contiguous matrices.
struct Batches {
    name: String,
    pieces: Py<PyIterator>,
    reader: Option<Box<dyn RecordBatchReader + Send>>,
    failure: Option<PyErr>,
}

impl Batches {
    fn next_reader(&self, py: Python<'_>) -> PyResult<Option<Box<dyn RecordBatchReader + Send>>> {
        let Some(piece) = self.pieces.bind(py).clone().next().transpose()? else { return Ok(None) };
        if piece.hasattr("__arrow_c_stream__")? {
            let unknown = |cause: PyErr| match cause.get_type(py).is(py.get_type::<PyValueError>()) {
                true => InputError::new_err(format!("{}: {}. Cast or drop that column.", self.name, cause.value(py))),
                false => cause,
            };
            return piece.extract::<PyRecordBatchReader>().map_err(unknown)?.into_reader().map(Some);
        }
        let (vectors, _) = piece.extract::<PyArray>()?.into_inner();
        let whole = RecordBatch::try_from_iter([("vector", vectors)]).map_err(|cause| self.unreadable(&cause))?;
        let (rows, width): (usize, usize) = piece.getattr("shape")?.extract()?;
        let (step, schema) = ((MATRIX_BATCH_VALUES / width).max(1), whole.schema());
        let slices = (0..rows).step_by(step).map(move |start| Ok(whole.slice(start, step.min(rows - start))));
        Ok(Some(Box::new(arrow_array::RecordBatchIterator::new(slices, schema))))
    }

    fn unreadable(&self, cause: &dyn std::fmt::Display) -> PyErr {
        PyOSError::new_err(format!("{}: its rows cannot be read: {cause}", self.name))
    }

    /// Returns the next batch. The interpreter's lock is not held while the source produces it, because the source may
    /// need that lock on another thread.
    fn try_next(&mut self) -> PyResult<Option<RecordBatch>> {
        loop {
            let batch = self.reader.as_mut().and_then(Iterator::next);
            Python::attach(|py| py.check_signals())?;
            if let Some(batch) = batch {
                return batch.map(Some).map_err(|cause| self.unreadable(&cause));
            }
            self.reader = Python::attach(|py| self.next_reader(py))?;
            if self.reader.is_none() {
                return Ok(None);
            }
        }
    }
}

impl Iterator for Batches {
    type Item = RecordBatch;

    fn next(&mut self) -> Option<RecordBatch> {
        self.try_next().unwrap_or_else(|failure| self.failure.replace(failure).and(None))
    }
}

/// Converts a Python list to an Arrow array. The items must have one type, and may include None.
pub fn column(values: &Bound<'_, PyAny>) -> PyResult<ArrayRef> {
    if let Ok(flags) = values.extract::<Vec<Option<bool>>>() {
        Ok(Arc::new(BooleanArray::from(flags)))
    } else if let Ok(integers) = values.extract::<Vec<Option<i64>>>() {
        Ok(Arc::new(Int64Array::from(integers)))
    } else if let Ok(numbers) = values.extract::<Vec<Option<f64>>>() {
        Ok(Arc::new(Float64Array::from(numbers)))
    } else if let Ok(texts) = values.extract::<Vec<Option<String>>>() {
        Ok(Arc::new(StringArray::from(texts)))
    } else if let Ok(bytes) = values.extract::<Vec<Option<Bound<'_, PyBytes>>>>() {
        Ok(Arc::new(bytes.iter().map(|item| item.as_ref().map(|item| item.as_bytes())).collect::<BinaryArray>()))
    } else {
        let mut lists = ListBuilder::new(StringBuilder::new());
        lists.extend(values.extract::<Vec<Option<Vec<Option<String>>>>>()?);
        Ok(Arc::new(lists.finish()))
    }
}

impl Table {
    fn of(pool: Pool) -> Self {
        Self(Mutex::new(Some(pool)))
    }

    fn take(&self) -> PyResult<Pool> {
        let pool = self.0.lock().unwrap_or_else(PoisonError::into_inner).take();
        pool.ok_or_else(|| InputError::new_err("the table was already read by another job"))
    }
}

#[pymethods]
impl Table {
    /// With `in_place`, the rows are read without copying. Otherwise they are copied, one piece at a time, to a
    /// temporary file.
    #[new]
    fn new(py: Python<'_>, name: String, pieces: Py<PyIterator>, in_place: bool) -> PyResult<Self> {
        let mut batches = Batches { name: name.clone(), pieces, reader: None, failure: None };
        let pool = detached(py, || {
            let until_it_fails = batches.by_ref().fuse();
            if in_place {
                bindings::hold(&name, until_it_fails.collect())
            } else {
                bindings::spool(&name, until_it_fails)
            }
        });
        batches.failure.map_or(pool, Err).map(Self::of)
    }

    #[staticmethod]
    fn of_columns(py: Python<'_>, name: &str, columns: Vec<(String, Bound<'_, PyAny>)>) -> PyResult<Self> {
        let arrays =
            columns.iter().map(|(name, values)| Ok((name, column(values)?, true))).collect::<PyResult<Vec<_>>>()?;
        let batch = RecordBatch::try_from_iter_with_nullable(arrays);
        let batch = batch.map_err(|_| InputError::new_err(format!("{name}: the columns differ in length.")))?;
        detached(py, || bindings::hold(name, vec![batch])).map(Self::of)
    }
}

/// The files or the table that a job reads its pool or labels from.
pub enum Source {
    Paths(Vec<PathBuf>),
    Table(Box<Pool>),
}

impl FromPyObject<'_, '_> for Source {
    type Error = PyErr;

    fn extract(source: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        match source.cast::<Table>() {
            Ok(table) => Ok(Self::Table(Box::new(table.get().take()?))),
            Err(_) => source.extract().map(Self::Paths),
        }
    }
}

impl Source {
    /// Opens the pool. The ids of rows in memory are their positions, unless they have an `id` column or one is named.
    pub fn pool(self, format: &TextFormat, id_is_named: bool) -> heatball::Result<Pool> {
        match self {
            Self::Paths(paths) => Pool::open_with(paths, format),
            Self::Table(pool) if id_is_named => Ok(*pool),
            Self::Table(pool) => bindings::numbered(*pool),
        }
    }

    pub fn labels(self, columns: &[String]) -> PyResult<Labels> {
        let each: Vec<Labels> = match self {
            Self::Paths(paths) => columns.iter().map(|column| Labels::from_files(&paths, column)).collect(),
            Self::Table(table) => {
                let table = Arc::<Pool>::from(table);
                columns.iter().map(|column| bindings::labels(table.clone(), column)).collect()
            }
        };
        each.into_iter()
            .reduce(Labels::and)
            .ok_or_else(|| InputError::new_err("label= is missing. Name the column that holds the labels."))
    }
}
