//! A call's keywords, as the Python package passes them: a dict with a list of strings for each name.
//!
//! The package has already refused unknown keywords, and dropped those that were None so that they keep their defaults.

use std::collections::HashMap;

use heatball::option::{DeclaredOptions, GivenOptions, MAX_THREADS, OptionValue};
use pyo3::prelude::*;

use crate::running::{InputError, exception};

pub struct Keywords(pub GivenOptions);

impl FromPyObject<'_, '_> for Keywords {
    type Error = PyErr;

    fn extract(dict: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        let texts = dict.extract::<HashMap<String, Vec<String>>>()?.into_iter();
        Ok(Self(GivenOptions(texts.map(|(name, texts)| (name, texts.into_iter().map(Into::into).collect())).collect())))
    }
}

impl Keywords {
    /// Builds one of the library's structs of options.
    pub fn parse<T: DeclaredOptions>(&self) -> PyResult<T> {
        self.0.parse().map_err(exception)
    }

    /// Parses one keyword, or returns `None` if it was not given.
    pub fn get<T: OptionValue>(&self, name: &str) -> PyResult<Option<T>> {
        self.0.get(name).map_err(exception)
    }

    pub fn threads(&self) -> PyResult<Option<usize>> {
        match self.get("threads")? {
            Some(threads) if !(1..=usize::from(MAX_THREADS)).contains(&threads) => {
                Err(InputError::new_err(format!("threads= is {threads}. Give a number from 1 to {MAX_THREADS}.")))
            }
            threads => Ok(threads),
        }
    }
}

/// The declarations of the options that a command takes, as JSON.
#[pyfunction]
pub fn declarations(command: &str) -> String {
    serde_json::json!(heatball::declarations(command)).to_string()
}
