//! The native half of `heatball.Selection`: the chosen rows with their weights, and the files written from them.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_schema::DataType;
use heatball::{Destination, ExportOptions, bindings};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use pyo3_arrow::PyTable;

use crate::keywords::Keywords;
use crate::running::{Notices, detached, exception, for_python, run, stored};
use crate::tables::Source;

#[pyclass(frozen, module = "heatball._native")]
pub struct Selection(pub Arc<heatball::Selection>);

impl Selection {
    /// Writes a selection, and returns it with the notices. The returned selection records `out` as its source, which
    /// allows a later `select` that adds rows to replace that file.
    pub fn saved(
        selection: &heatball::Selection,
        destination: &Destination,
        out: &Path,
    ) -> heatball::Result<(Self, Notices)> {
        let notices = for_python(&destination.save_typed(selection)?);
        Ok((Self(Arc::new(bindings::from_bytes(out, &bindings::to_bytes(selection)?)?)), notices))
    }
}

#[pymethods]
impl Selection {
    #[new]
    fn new(py: Python<'_>, file: &[u8]) -> PyResult<Self> {
        detached(py, || bindings::from_bytes(Path::new("<selection>"), file)).map(|found| Self(Arc::new(found)))
    }

    /// The argument with which pickle rebuilds the selection: the bytes of its file.
    fn __getnewargs__(&self, py: Python<'_>) -> PyResult<(Vec<u8>,)> {
        Ok((detached(py, || bindings::to_bytes(&self.0))?,))
    }

    #[staticmethod]
    fn open(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        stored(py, || heatball::Selection::open(path)).map(|found| Self(Arc::new(found)))
    }

    fn save(&self, py: Python<'_>, out: PathBuf, force: bool) -> PyResult<(Self, Notices)> {
        let selection = self.0.clone();
        stored(py, move || Self::saved(&selection, &Destination::open(&out, None, force)?, &out))
    }

    fn id_column(&self) -> &str {
        bindings::id_column(&self.0)
    }

    /// Each id as a Python value: a number if the column is numeric, bytes if it is binary, and otherwise text.
    fn ids(&self, py: Python<'_>) -> PyResult<Vec<Py<PyAny>>> {
        let (batch, texts) = (self.0.batch(), self.0.ids());
        let (at, field) = batch.schema_ref().column_with_name(self.id_column()).expect("a selection has its id column");
        let parsed = |module: &str, name: &str| {
            let class = py.import(module)?.getattr(name)?;
            texts.iter().map(|text| Ok(class.call1((text,))?.unbind())).collect()
        };
        let coded = batch.column(at).as_any_dictionary_opt();
        let (values, indices) = coded
            .map_or((batch.column(at), (0..texts.len()).collect()), |coded| (coded.values(), coded.normalized_keys()));
        let bytes = |of: &dyn Fn(usize) -> Vec<u8>| {
            indices.iter().map(|&at| PyBytes::new(py, &of(at)).into_py_any(py)).collect()
        };
        match values.data_type() {
            _ if field.extension_type_name() == Some("arrow.uuid") => parsed("uuid", "UUID"),
            whole if whole.is_integer() => parsed("builtins", "int"),
            decimal if decimal.is_numeric() => parsed("decimal", "Decimal"),
            DataType::Binary => bytes(&|at| values.as_binary::<i32>().value(at).into()),
            DataType::LargeBinary => bytes(&|at| values.as_binary::<i64>().value(at).into()),
            DataType::BinaryView => bytes(&|at| values.as_binary_view().value(at).into()),
            DataType::FixedSizeBinary(_) => bytes(&|at| values.as_fixed_size_binary().value(at).into()),
            _ => parsed("builtins", "str"),
        }
    }

    fn weights(&self) -> Vec<f64> {
        self.0.weights().to_vec()
    }

    fn summary(&self) -> String {
        serde_json::json!(self.0.summary()).to_string()
    }

    /// The rows, as an object with the Arrow stream interface.
    fn rows(&self) -> PyResult<PyTable> {
        PyTable::try_new(vec![self.0.batch().clone()], self.0.batch().schema())
    }

    /// Each column's name, and its first `rows` values as text.
    fn head(&self, rows: usize) -> PyResult<Vec<(String, Vec<Option<String>>)>> {
        let batch = self.0.batch().slice(0, rows.min(self.0.ids().len()));
        let columns = batch.schema_ref().fields().iter().zip(batch.columns());
        columns.map(|(field, array)| Ok((field.name().clone(), bindings::texts(array).map_err(exception)?))).collect()
    }

    /// Returns the number of exported rows, and the notices. `labels` are those of the keyword `unlabelled` or `survey`.
    fn export(
        &self,
        out: PathBuf,
        labels: Option<Source>,
        keywords: Keywords,
        progress: &Bound<'_, PyAny>,
    ) -> PyResult<(usize, Notices)> {
        let mut options = ExportOptions::from_given(&keywords.0, &out, self.0.summary().round).map_err(exception)?;
        let labels = labels.map(|labels| labels.labels(&options.label)).transpose()?;
        *if keywords.get("survey")? == Some(true) { &mut options.survey } else { &mut options.unlabelled } = labels;
        let selection = self.0.clone();
        run(progress, keywords.threads()?, move |watch| {
            let export = selection.prepare_export_to(&out, &options)?;
            if !heatball::Progress::is_cancelled(&*watch) {
                export.save(out)?;
            }
            Ok((export.rows, for_python(&export.typed_notices)))
        })
    }
}
