//! Finds a model's files, in a folder that the user gave or on Hugging Face.

use std::path::{Path, PathBuf};

use bytes::Bytes;
use serde_json::Value;

use super::hub::HubModel;
use crate::error::{Error, Result};
use crate::io::store::{self, Entry, Object};
use crate::notice::Notice;
use crate::progress::Progress;
use crate::words::quote;

const DEFAULT_MODEL: &str = "all-MiniLM-L6-v2";
/// A name without an owner means one of this owner's models, as it does in the sentence-transformers library.
const DEFAULT_OWNER: &str = "sentence-transformers";

pub(super) const ANOTHER_MODEL: &str =
    "Give [[text_model]] a BERT, RoBERTa or XLM-RoBERTa model, such as paraphrase-multilingual-MiniLM-L12-v2.";

pub(super) struct ModelFiles<'a> {
    /// The folder, or the name on Hugging Face.
    pub(super) name: PathBuf,
    hub: Option<HubModel<'a>>,
}

/// Whether this could name a model, a folder or a file on Hugging Face. Such a name cannot lead out of the cache.
fn is_plain_name(name: &str) -> bool {
    name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c))
}

impl<'a> ModelFiles<'a> {
    pub(super) fn new(given: Option<&Path>, progress: &'a dyn Progress) -> Result<Self> {
        if let Some(folder) = given
            && store::look(folder)? == Some(Entry::Folder)
        {
            return Ok(Self { name: folder.to_owned(), hub: None });
        }
        let given = given.unwrap_or(DEFAULT_MODEL.as_ref());
        let text = given.to_string_lossy();
        let (owner, model) = text.split_once('/').unwrap_or((DEFAULT_OWNER, &text));
        if !is_plain_name(owner) || !is_plain_name(model) {
            let remedy = "Give [[text_model]] the folder that holds a model, or a name such as intfloat/e5-small-v2.";
            return Err(Error::input("there is no such folder", remedy).in_file(given));
        }
        Ok(Self { name: format!("{owner}/{model}").into(), hub: Some(HubModel::new(owner, model, progress)) })
    }

    /// An error that says why this model cannot be used.
    pub(super) fn refuse(&self, problem: impl Into<String>) -> Error {
        Error::input(problem, ANOTHER_MODEL).in_file(&self.name)
    }

    /// The content of a file, or `None` if the model has no such file. Its `folder` may be empty.
    pub(super) fn find(&mut self, folder: &str, name: &str) -> Result<Option<Bytes>> {
        if !folder.is_empty() && !is_plain_name(folder) {
            return Err(self.refuse(format!("modules.json names the folder {}", quote(folder))));
        }
        let file = if folder.is_empty() { name.to_owned() } else { format!("{folder}/{name}") };
        match &mut self.hub {
            Some(hub) => hub.find(&file).map_err(|error| error.in_file(&self.name)),
            None => Object::find(&self.name.join(file))?.map(|object| object.bytes()).transpose(),
        }
    }

    pub(super) fn required(&mut self, folder: &str, name: &str) -> Result<Bytes> {
        self.find(folder, name)?.ok_or_else(|| {
            let remedy =
                "Give [[text_model]] a model or a folder with config.json, tokenizer.json and model.safetensors.";
            let absent = || Error::input(format!("there is no such model, or it has no {name}"), remedy);
            self.hub.as_ref().and_then(HubModel::why_unreachable).unwrap_or_else(absent).in_file(&self.name)
        })
    }

    /// The settings in a JSON file. They are null if the file is optional and absent.
    pub(super) fn settings(&mut self, folder: &str, name: &str, is_required: bool) -> Result<Value> {
        let bytes = if is_required { Some(self.required(folder, name)?) } else { self.find(folder, name)? };
        let parsed = bytes.map_or(Ok(Value::Null), |bytes| serde_json::from_slice(&bytes));
        parsed.map_err(|cause| self.damaged(name, &cause.to_string()))
    }

    pub(super) fn damaged(&self, name: &str, cause: &str) -> Error {
        let folder = self.hub.as_ref().map_or(self.name.clone(), HubModel::snapshot);
        Error::input(format!("{name} cannot be read ({cause})"), "Delete the file, and download the model again.")
            .in_file(&folder)
    }

    /// Says so if the downloaded files could not be kept.
    pub(super) fn take_notice(&mut self) -> Option<Notice> {
        self.hub.as_mut()?.notice.take()
    }
}
