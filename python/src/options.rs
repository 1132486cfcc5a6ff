//! From a call's keywords to the library's options. A keyword that was None is absent, and keeps the library's default.

use heatball::{
    AsOf, BacktestOptions, EstimateOptions, ExportFormat, ExportOptions, GraphRows, Options, PlanOptions, TextFormat,
};
use pyo3::prelude::*;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use crate::running::InputError;

/// The command's limit too.
const MOST_THREADS: usize = 1024;

pub struct Keywords(Map<String, Value>);

/// Sets each of these fields from the keyword of its name.
macro_rules! set {
    ($keywords:expr, $options:ident: $($field:ident),*) => {
        $(if let Some(value) = $keywords.get(stringify!($field))? {
            $options.$field = value;
        })*
    };
}

impl FromPyObject<'_, '_> for Keywords {
    type Error = PyErr;

    fn extract(json: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        serde_json::from_str(&json.extract::<String>()?)
            .map(Self)
            .map_err(|cause| InputError::new_err(cause.to_string()))
    }
}

impl Keywords {
    fn wrong(&self, name: &str, remedy: &str) -> PyErr {
        InputError::new_err(format!("{name}= is {}. Give {remedy}.", self.0[name]))
    }

    pub fn get<T: DeserializeOwned>(&self, name: &str) -> PyResult<Option<T>> {
        let explain = |cause: serde_json::Error| {
            let cause = cause.to_string();
            let wanted = match cause.rsplit_once("expected ").map_or("another value", |parts| parts.1) {
                "usize" | "u64" | "i32" => "a whole number of 0 or more",
                "f64" => "a finite number",
                "a boolean" => "True or False",
                other => other,
            };
            self.wrong(name, &wanted.replace('`', "\""))
        };
        self.0.get(name).map(|value| T::deserialize(value).map_err(explain)).transpose()
    }

    /// A keyword that is one word or else a number.
    fn word_or<T, N: DeserializeOwned>(
        &self,
        name: &str,
        (word, meaning): (&str, T),
        number: fn(N) -> T,
    ) -> PyResult<Option<T>> {
        match self.0.get(name) {
            Some(value) if value == word => Ok(Some(meaning)),
            _ => Ok(self.get(name).map_err(|_| self.wrong(name, &format!("a whole number, or {word:?}")))?.map(number)),
        }
    }

    pub fn threads(&self) -> PyResult<Option<usize>> {
        match self.get("threads")? {
            Some(threads) if !(1..=MOST_THREADS).contains(&threads) => {
                Err(self.wrong("threads", "a number from 1 to 1,024"))
            }
            threads => Ok(threads),
        }
    }

    pub fn text(&self) -> PyResult<TextFormat> {
        let mut format = TextFormat::default();
        format.encoding = self.get("encoding")?;
        format.decimal = match self.get::<String>("decimal")?.as_deref() {
            None => None,
            Some("point" | ".") => Some('.'),
            Some("comma" | ",") => Some(','),
            Some(_) => return Err(self.wrong("decimal", "\"point\" or \"comma\"")),
        };
        Ok(format)
    }

    pub fn options(&self) -> PyResult<Options> {
        let mut options = Options::default();
        set!(self, options: id, features, exclude, keep, invalid, dims, neighbors, metric, placement, weights, steps);
        set!(self, options: eigenvectors, prediction, oversample, size, groups, group_min, seed, cache, accept_changes);
        options.lambda = self.get("lambda_")?;
        options.graph_rows =
            self.word_or("graph_rows", ("all", GraphRows::All), GraphRows::AtMost)?.unwrap_or(options.graph_rows);
        Ok(options)
    }

    pub fn estimate(&self) -> PyResult<EstimateOptions> {
        let mut options = EstimateOptions::default();
        set!(self, options: level, every, versus, predicted, threshold, quantiles, not_applicable, margin, conflicts, unticked);
        let mut by = self.get::<Vec<String>>("by")?.into_iter().flatten();
        (options.by, options.also_by) = (by.next(), by.collect());
        options.as_of = self.word_or("as_of", ("labelled", AsOf::Labelled), AsOf::Round)?;
        (options.kind, options.text) = (self.get("as_")?, self.text()?);
        Ok(options)
    }

    pub fn plan(&self) -> PyResult<PlanOptions> {
        let mut options = PlanOptions::default();
        set!(self, options: share, sd, level);
        Ok(options)
    }

    pub fn backtest(&self) -> PyResult<BacktestOptions> {
        let mut options = BacktestOptions::default();
        set!(self, options: budgets, methods, trials, paper_trials, missing);
        options.estimate = self.estimate()?;
        Ok(options)
    }

    /// `latest` is the selection's last round, and `by_name` the format that the file's name asks for.
    pub fn export(&self, latest: i32, by_name: impl FnOnce() -> PyResult<ExportFormat>) -> PyResult<ExportOptions> {
        let mut options = ExportOptions::default();
        set!(self, options: columns, label, choices, unticked, not_applicable, force);
        options.format = self.get("format")?.map_or_else(by_name, Ok)?;
        (options.round, options.text) = (self.word_or("round", ("latest", latest), |round| round)?, self.text()?);
        Ok(options)
    }
}
