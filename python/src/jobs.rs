//! The library's jobs as Python functions. Each does what the command of the same name does.
//!
//! `progress` is a Python callable, which gets the current stage's name and the share of it that is done.
//!
//! The *pool* is the table of all records, and a *selection* is the sample of its rows that is chosen for labelling.

use std::path::PathBuf;
use std::sync::Arc;

use heatball::{Budget, Destination, Options, Pool, bindings};
use pyo3::prelude::*;
use serde_json::json;

use crate::keywords::Keywords;
use crate::running::{InputError, Notices, Watch, exception, for_python, run, stored};
use crate::selection::Selection;
use crate::tables::{Source, column};

/// Returns a function that opens the pool, or the graph that was given instead. The job calls it on its own threads.
fn opener(
    source: Option<Source>,
    keywords: &Keywords,
) -> PyResult<impl FnOnce(Arc<Watch>) -> heatball::Result<Pool> + use<>> {
    let (format, graph, id) = (keywords.parse()?, keywords.get::<PathBuf>("graph")?, keywords.get::<String>("id")?);
    if source.is_some() == graph.is_some() {
        return Err(InputError::new_err("give either a pool or graph=."));
    }
    Ok(move |watch: Arc<Watch>| {
        let pool = match source {
            Some(source) => source.pool(&format, id.is_some()),
            None => Pool::from_edges(graph.unwrap_or_default(), &format),
        };
        Ok(pool?.with_progress(watch))
    })
}

/// A list of ids, or a file that holds them.
#[derive(FromPyObject)]
pub enum Ids {
    File(PathBuf),
    Listed(#[pyo3(from_py_with = listed)] Vec<String>),
}

fn listed(ids: &Bound<'_, PyAny>) -> PyResult<Vec<String>> {
    Ok(bindings::texts(&column(ids)?).map_err(exception)?.into_iter().flatten().collect())
}

impl Ids {
    /// Returns the ids, after checking that the destination would not overwrite the pool or the file of ids.
    fn read(self, pool: &Pool, options: &Options, destination: Option<&Destination>) -> heatball::Result<Vec<String>> {
        let file = if let Self::File(path) = &self { std::slice::from_ref(path) } else { &[] };
        destination
            .map_or(Ok(()), |destination| destination.check_apart_from(pool, &[file, &options.join].concat()))?;
        match self {
            Self::File(path) => pool.read_ids(path, options),
            Self::Listed(ids) => Ok(ids),
        }
    }
}

/// The steps that `select` and `weigh` share. `job` gets the pool, the ids, the selection in the file `previous` and
/// the options. Its selection is written to `out`, if that is given, and returned with the notices.
fn choose(
    source: Option<Source>,
    ids: Ids,
    keywords: &Keywords,
    progress: &Bound<'_, PyAny>,
    job: impl FnOnce(&Pool, &[String], Option<&heatball::Selection>, &Options) -> heatball::Result<heatball::Selection>
    + Send
    + 'static,
) -> PyResult<(Selection, Notices)> {
    let (open, options, force) =
        (opener(source, keywords)?, keywords.parse()?, keywords.get("force")?.unwrap_or(false));
    let (out, previous) = (keywords.get::<PathBuf>("out")?, keywords.get::<PathBuf>("previous")?);
    let target = out.clone();
    let (selection, destination) = run(progress, keywords.threads()?, move |watch| {
        let destination = target.map(|out| Destination::open(out, previous.as_deref(), force)).transpose()?;
        let opened_previous = previous.filter(|_| destination.is_none()).map(heatball::Selection::open).transpose()?;
        let pool = open(watch)?;
        let ids = ids.read(&pool, &options, destination.as_ref())?;
        let previous = destination.as_ref().and_then(Destination::previous).or(opened_previous.as_ref());
        Ok((job(&pool, &ids, previous, &options)?, destination))
    })?;
    let notices = for_python(selection.typed_notices());
    match destination.zip(out) {
        Some((destination, out)) => stored(progress.py(), move || Selection::saved(&selection, &destination, &out)),
        None => Ok((Selection(Arc::new(selection)), notices)),
    }
}

#[pyfunction]
pub fn select(
    pool: Option<Source>,
    previous: Option<&Selection>,
    skip: Ids,
    learn: Option<Source>,
    keywords: Keywords,
    progress: &Bound<'_, PyAny>,
) -> PyResult<(Selection, Notices)> {
    let budget = match (keywords.get("budget")?, keywords.get("add")?) {
        (Some(total), None) => Budget::Total(total),
        (None, Some(more)) => Budget::Add(more),
        _ => return Err(InputError::new_err("give either budget= or add=.")),
    };
    let held = previous.map(|previous| previous.0.clone());
    let column = keywords.get("label")?.unwrap_or("label".to_owned());
    let learn = learn.map(|labels| labels.labels(&[column])).transpose()?;
    choose(pool, skip, &keywords, progress, move |pool, skip, stored, options| {
        let mut options = options.clone();
        options.learn = learn;
        heatball::extend(pool, held.as_deref().or(stored), budget, skip, &options)
    })
}

#[pyfunction]
pub fn weigh(
    pool: Option<Source>,
    rows: Ids,
    keywords: Keywords,
    progress: &Bound<'_, PyAny>,
) -> PyResult<(Selection, Notices)> {
    choose(pool, rows, &keywords, progress, |pool, ids, _, options| heatball::weigh(pool, ids, options))
}

#[pyfunction]
pub fn plan(pool: Option<Source>, keywords: Keywords, progress: &Bound<'_, PyAny>) -> PyResult<(String, Notices)> {
    let open = pool.map(|pool| opener(Some(pool), &keywords)).transpose()?;
    let (margin, options, wanted) = (keywords.get("margin")?.unwrap_or(0.0), keywords.parse()?, keywords.parse()?);
    run(progress, keywords.threads()?, move |watch| {
        let pool = open.map(|open| open(watch)).transpose()?;
        let found = heatball::plan(pool.as_ref(), margin, &options, &wanted)?;
        Ok((json!(found).to_string(), for_python(&found.typed_notices)))
    })
}

/// The labels in the columns that the keyword `label` names.
fn read_labels(labels: Source, keywords: &Keywords) -> PyResult<heatball::Labels> {
    labels.labels(&keywords.get::<Vec<String>>("label")?.unwrap_or_default())
}

#[pyfunction]
pub fn estimate(
    selection: &Selection,
    labels: Source,
    keywords: Keywords,
    progress: &Bound<'_, PyAny>,
) -> PyResult<(String, Notices)> {
    let (selection, labels, options) = (selection.0.clone(), read_labels(labels, &keywords)?, keywords.parse()?);
    run(progress, keywords.threads()?, move |_| {
        let found = heatball::estimate(&selection, &labels, &options)?;
        Ok((json!(found).to_string(), for_python(&found.typed_notices)))
    })
}

/// If `labels` is an empty list of paths, the labels are read from the pool itself.
#[pyfunction]
pub fn backtest(
    pool: Option<Source>,
    labels: Source,
    keywords: Keywords,
    progress: &Bound<'_, PyAny>,
) -> PyResult<(String, Notices)> {
    let (open, labels) = (opener(pool, &keywords)?, read_labels(labels, &keywords)?);
    let (options, plan) = (keywords.parse()?, keywords.parse()?);
    run(progress, keywords.threads()?, move |watch| {
        let found = heatball::backtest(&open(watch)?, &labels, &options, &plan)?;
        Ok((json!(found).to_string(), for_python(&found.typed_notices)))
    })
}

/// Returns the HTML page and the notices.
#[pyfunction]
pub fn report(
    selection: &Selection,
    labels: Option<Source>,
    keywords: Keywords,
    progress: &Bound<'_, PyAny>,
) -> PyResult<(String, Notices)> {
    let (selection, options) = (selection.0.clone(), keywords.parse()?);
    let labels = labels.map(|labels| read_labels(labels, &keywords)).transpose()?;
    let (html, found) =
        run(progress, keywords.threads()?, move |_| bindings::page(&selection, labels.as_ref(), &options))?;
    Ok((html, found.map(|found| for_python(&found.typed_notices)).unwrap_or_default()))
}

#[pyfunction]
pub fn save_page(py: Python<'_>, html: String, out: PathBuf, inputs: Vec<PathBuf>) -> PyResult<()> {
    stored(py, move || bindings::save_page(&html, &out, &inputs))
}
