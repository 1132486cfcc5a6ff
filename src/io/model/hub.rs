//! Downloads a model's files from Hugging Face into the cache that its Python libraries use too.
//!
//! In that cache, `refs/main` holds a commit's hash, `snapshots/<hash>` has the commit's files, and `.no_exist/<hash>` has
//! an empty file for each name that it lacks. A cached model is used as it is, with no request. A file enters the cache only
//! once it is complete.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

use bytes::Bytes;
use reqwest::blocking::{Client, Response};
use reqwest::{Method, StatusCode, Url, header, redirect};

use crate::error::{Error, Result};
use crate::io::store::{Draft, FileDigest, Object};
use crate::limits;
use crate::notice::{self, Notice};
use crate::progress::Progress;

const DEFAULT_ENDPOINT: &str = "https://huggingface.co";
/// A download fails after this long without any data, unless `HF_HUB_DOWNLOAD_TIMEOUT` says otherwise.
const DEFAULT_TIMEOUT_SECONDS: u64 = 30;
/// Hugging Face redirects twice at most: for a renamed model, and to its file servers.
const MAX_REDIRECTS: usize = 10;
/// Progress is reported after this many bytes, and only for a file that is larger.
const CHUNK_BYTES: u64 = 1 << 20;
const MAIN: &str = "main";

const SUPPLY_A_FOLDER: &str = "Without a network, copy the model's folder from another machine, with its config.json, \
    tokenizer.json, model.safetensors, modules.json, sentence_bert_config.json and 1_Pooling, and name it with [[text_model]].";

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

fn path_variable(name: &str) -> Option<PathBuf> {
    let value = PathBuf::from(variable(name)?);
    Some(value.strip_prefix("~").ok().and_then(|rest| Some(std::env::home_dir()?.join(rest))).unwrap_or(value))
}

fn home() -> PathBuf {
    let caches = || path_variable("XDG_CACHE_HOME").unwrap_or(std::env::home_dir().unwrap_or_default().join(".cache"));
    path_variable("HF_HOME").unwrap_or_else(|| caches().join("huggingface"))
}

fn read_text(path: &Path) -> Option<String> {
    let bytes = Object::find(path).ok()??.bytes().ok()?;
    Some(String::from_utf8_lossy(&bytes).trim().to_owned()).filter(|text| !text.is_empty())
}

fn is_hash(text: &str, digits: usize) -> bool {
    text.len() == digits && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}

/// A cause with the causes below it, without the URL, which may hold a signature.
fn describe(cause: &dyn std::error::Error) -> String {
    std::iter::successors(Some(cause), |cause| cause.source()).last().map_or(String::new(), ToString::to_string)
}

fn failed(cause: String) -> Error {
    Error::system(format!("the model cannot be downloaded ({cause})"), format!("Run again. {SUPPLY_A_FOLDER}"))
}

pub(super) struct HubModel<'a> {
    name: String,
    /// The model's folder in the cache.
    folder: PathBuf,
    /// The hash of the commit that all files come from, or "main" until that is known.
    commit: String,
    is_offline: bool,
    client: Option<Client>,
    progress: &'a dyn Progress,
    pub(super) notice: Option<Notice>,
}

impl<'a> HubModel<'a> {
    pub(super) fn new(owner: &str, model: &str, progress: &'a dyn Progress) -> Self {
        let cache = path_variable("HF_HUB_CACHE").or_else(|| path_variable("HUGGINGFACE_HUB_CACHE"));
        let folder = cache.unwrap_or_else(|| home().join("hub")).join(["models", owner, model].join(&"-".repeat(2)));
        let commit = read_text(&folder.join("refs").join(MAIN)).filter(|hash| is_hash(hash, 40)).unwrap_or(MAIN.into());
        let is_on = |value: String| ["1", "on", "yes", "true"].contains(&value.to_lowercase().as_str());
        let is_offline = variable("HF_HUB_OFFLINE").is_some_and(is_on);
        Self { name: format!("{owner}/{model}"), folder, commit, is_offline, client: None, progress, notice: None }
    }

    pub(super) fn snapshot(&self) -> PathBuf {
        self.folder.join("snapshots").join(&self.commit)
    }

    fn absence_marker(&self, file: &str) -> PathBuf {
        self.folder.join(".no_exist").join(&self.commit).join(file)
    }

    /// The error for a file that is not in the cache, if no download was allowed.
    pub(super) fn why_unreachable(&self) -> Option<Error> {
        self.is_offline
            .then(|| Error::input("the model is not in the cache, and HF_HUB_OFFLINE is set", SUPPLY_A_FOLDER))
    }

    /// The content of one of the model's files, or `None` if there is no such file.
    pub(super) fn find(&mut self, file: &str) -> Result<Option<Bytes>> {
        let cached = |path: PathBuf| Object::find(&path).ok().flatten();
        if let Some(object) = cached(self.snapshot().join(file)) {
            return object.bytes().map(Some);
        }
        if self.is_offline || cached(self.absence_marker(file)).is_some() {
            return Ok(None);
        }
        let was_unknown = self.commit == MAIN;
        let content = match self.download(file) {
            // Python's libraries do not record every absent file. The weights come last, so nothing that they need is missing.
            Err(_) if cached(self.snapshot().join("model.safetensors")).is_some() => return Ok(None),
            content => content?,
        };
        match &content {
            Some(bytes) => self.keep(&self.snapshot().join(file), bytes),
            None if self.commit != MAIN => self.keep(&self.absence_marker(file), &[]),
            None => {}
        }
        if was_unknown && self.commit != MAIN {
            self.keep(&self.folder.join("refs").join(MAIN), self.commit.clone().as_bytes());
        }
        Ok(content)
    }

    /// Writes a file of the cache. The job can go on without it.
    fn keep(&mut self, path: &Path, bytes: &[u8]) {
        if let Err(error) = Draft::new(path).and_then(|mut draft| draft.write(bytes).and_then(|()| draft.commit())) {
            self.notice = Some(notice::pool::cache_not_written(&error.to_string()));
        }
    }

    fn download(&mut self, file: &str) -> Result<Option<Bytes>> {
        if self.commit == MAIN {
            // Some mirrors name the commit only in their answer to this method.
            self.request(Method::HEAD, file)?;
        }
        let (mut response, sha256) = self.request(Method::GET, file)?;
        match response.status() {
            StatusCode::NOT_FOUND => return Ok(None),
            StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => {
                let remedy =
                    "Check the name that [[text_model]] gives, or give a folder. For a private model, set HF_TOKEN.";
                return Err(Error::input("there is no such folder, and no such public model on Hugging Face", remedy));
            }
            status if !status.is_success() => return Err(failed(format!("the server answered {status}"))),
            _ => {}
        }
        if let Some(bytes) = response.content_length().filter(|&bytes| bytes > CHUNK_BYTES) {
            self.progress.stage(&format!("Downloading the model ({} MB)", bytes.div_ceil(1_000_000)), Some(bytes));
        }
        let mut content = Vec::new();
        loop {
            match response.by_ref().take(CHUNK_BYTES).read_to_end(&mut content) {
                _ if self.progress.is_cancelled() => return Err(Error::cancelled()),
                _ if content.len() as u64 > limits::MODEL_BYTES => {
                    let problem = format!("{file} is larger than {} GiB", limits::MODEL_BYTES >> 30);
                    return Err(Error::input(problem, "Give [[text_model]] a smaller model."));
                }
                Ok(0) => break,
                Ok(bytes) => self.progress.advance(bytes as u64),
                Err(cause) => return Err(failed(describe(&cause))),
            }
        }
        if sha256.is_some_and(|expected| FileDigest::of_bytes(file.as_ref(), &content).sha256 != expected) {
            return Err(failed(format!("{file} arrived damaged")));
        }
        Ok(Some(content.into()))
    }

    /// Asks for a file, and also returns its SHA-256 if the server states it. Redirects are followed here, because only the
    /// first answer has that hash and the commit.
    fn request(&mut self, method: Method, file: &str) -> Result<(Response, Option<String>)> {
        let endpoint = variable("HF_ENDPOINT").unwrap_or(DEFAULT_ENDPOINT.into());
        let address = format!("{}/{}/resolve/{}/{file}", endpoint.trim_end_matches('/'), self.name, self.commit);
        let mut url = Url::parse(&address).map_err(|_| {
            Error::input("HF_ENDPOINT is not a URL", format!("Set it to one such as {DEFAULT_ENDPOINT}."))
        })?;
        let token =
            variable("HF_TOKEN").or_else(|| read_text(&path_variable("HF_TOKEN_PATH").unwrap_or(home().join("token"))));
        let (client, origin, mut sha256) = (self.client()?, url.origin(), None);
        for _ in 0..MAX_REDIRECTS {
            let is_hub = url.origin() == origin;
            let request = token
                .iter()
                .filter(|_| is_hub)
                .fold(client.request(method.clone(), url.clone()), |get, token| get.bearer_auth(token));
            let response = request.send().map_err(|cause| failed(describe(&cause.without_url())))?;
            let header = |name: &str| Some(response.headers().get(name)?.to_str().ok()?.trim_matches('"').to_owned());
            if let Some(commit) = header("x-repo-commit").filter(|hash| self.commit == MAIN && is_hash(hash, 40)) {
                self.commit = commit;
            }
            sha256 = sha256.or(header("x-linked-etag").filter(|hash| is_hash(hash, 64)));
            match header(header::LOCATION.as_str()).filter(|_| response.status().is_redirection()) {
                Some(next) => url = url.join(&next).map_err(|cause| failed(cause.to_string()))?,
                None => return Ok((response, sha256)),
            }
        }
        Err(failed("the server redirects without end".into()))
    }

    fn client(&mut self) -> Result<Client> {
        let seconds = variable("HF_HUB_DOWNLOAD_TIMEOUT").and_then(|seconds| seconds.parse::<u32>().ok());
        let timeout = Duration::from_secs(seconds.map_or(DEFAULT_TIMEOUT_SECONDS, u64::from));
        let builder = Client::builder().redirect(redirect::Policy::none()).timeout(timeout);
        let build = || builder.user_agent(concat!("heatball/", env!("CARGO_PKG_VERSION"))).build();
        let client = self.client.take().map_or_else(build, Ok).map_err(|cause| failed(describe(&cause)))?;
        Ok(self.client.insert(client).clone())
    }
}
