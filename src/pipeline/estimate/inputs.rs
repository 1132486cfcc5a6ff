//! The audit record of an answer: everything that is needed to compute its figures again, and to prove that the files
//! have not changed since.

use serde::Serialize;
use serde_json::{Value, json};

use crate::error::Result;
use crate::io::labels::Labels;
use crate::io::selection::Selection;
use crate::io::store::{FileDigest, Object};
use crate::pipeline::options::estimate::EstimateOptions;

/// The key `inputs` of `estimate --json`.
#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct Inputs {
    /// The version of heatball.
    pub(crate) release: &'static str,
    /// The value of every option, under its name in a pipeline file.
    pub(crate) options: Value,
    /// A hash of the pool's ids and input values, in the round that the figures describe.
    pub(crate) fingerprint: String,
    /// That round.
    pub(crate) round: i32,
    /// The selection's file, or `None` if it was not read from one.
    pub(crate) selection: Option<FileDigest>,
    /// The files of labels and the joined files, in the order in which they were read.
    pub(crate) files: Vec<FileDigest>,
}

impl Inputs {
    /// `stored` is the selection as it was given, and `described` is the round of it that the figures describe.
    pub(super) fn new(
        [stored, described]: [&Selection; 2],
        labels: &Labels,
        files: &[Object],
        options: &EstimateOptions,
    ) -> Result<Self> {
        let (mut values, mut seen) = (json!(options), std::collections::HashSet::new());
        values["by"] = json!(options.group_columns());
        values["join"] = options.join.iter().map(|path| path.to_string_lossy()).collect();
        values["label"] = labels.each().map(|labels| labels.column.as_str()).collect();
        Ok(Self {
            release: env!("CARGO_PKG_VERSION"),
            options: values,
            fingerprint: described.meta.pool.fingerprint.clone(),
            round: described.summary().round,
            selection: stored.file_digest(),
            files: files.iter().filter(|file| seen.insert(&file.path)).map(FileDigest::of).collect::<Result<_>>()?,
        })
    }

    /// The record as the rows of a table, without the options that are not set.
    pub(crate) fn rows(&self) -> Vec<(String, String)> {
        let is_set = |value: &Value| !value.is_null() && *value != false && *value != json!([]);
        let options = self.options.as_object().into_iter().flatten().filter(|(_, value)| is_set(value));
        let facts = [
            ("Release", self.release.to_owned()),
            ("Options", Vec::from_iter(options.map(|(name, value)| format!("{name} = {value}"))).join(", ")),
            ("Round", self.round.to_string()),
            ("Fingerprint of the pool", self.fingerprint.clone()),
        ];
        let files = self.selection.iter().chain(&self.files).map(|file| (file.name.clone(), file.sha256.clone()));
        facts.into_iter().map(|(name, value)| (name.to_owned(), value)).chain(files).collect()
    }
}
