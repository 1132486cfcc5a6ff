//! Creates the client for an S3 bucket from the `AWS_*` environment variables and the profile, runs its requests on background threads,
//! and retries them.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::time::Duration;

use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey};
use object_store::{ClientOptions, RetryConfig};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::Semaphore;

use super::fault::Fault;
use super::process::CredentialProcess;
use super::profile::{AwsVariables, EXPORT_CREDENTIALS, PROCESS, add_profile};
use crate::error::Error;

/// The maximum number of blocks (byte ranges of an object) that are prefetched at once. Each of these downloads holds
/// its block in memory.
const MAX_PREFETCHES: usize = 12;
/// The wait before the first retry. It doubles with each retry, up to `MAX_WAIT` (exponential backoff).
const FIRST_WAIT: Duration = Duration::from_millis(100);
const MAX_WAIT: Duration = Duration::from_secs(15);
/// How often to ask for credentials. An instance metadata service rarely fails twice, and on a machine that has none
/// the user should get the error quickly.
const CREDENTIAL_ATTEMPTS: usize = 2;
/// A request fails if no data arrives for this long. A whole request has no limit, so a slow but steady download finishes.
const MAX_SILENCE: Duration = Duration::from_secs(30);

pub(super) struct Bucket {
    pub(super) name: String,
    pub(super) client: AmazonS3,
    /// Limits the number of concurrent prefetches.
    pub(super) downloads: Semaphore,
    runtime: &'static Runtime,
    settings: AwsVariables,
}

/// The async runtime and the clients of one process. A forked child does not inherit its parent's threads, so it
/// creates a new state. The state is leaked, because dropping the parent's runtime in the child would wait for those
/// threads.
struct ProcessState {
    process: u32,
    runtime: &'static Runtime,
    buckets: BTreeMap<String, Arc<Bucket>>,
}

static STATE: Mutex<Option<&'static mut ProcessState>> = Mutex::new(None);

fn settings_error(problem: &str, remedy: &str) -> io::Error {
    Error::input(problem, remedy).into_io(io::ErrorKind::Other)
}

impl Bucket {
    /// Returns the client for a bucket. A client, with its connections and credentials, is reused until an `AWS_*`
    /// variable changes.
    pub(super) fn named(name: &str) -> io::Result<Arc<Self>> {
        let variables = std::env::vars_os()
            .filter_map(|(key, value)| Some((key.into_string().ok()?, value.to_str()?.trim().to_owned())));
        let mut settings: AwsVariables =
            variables.filter(|(key, value)| key.starts_with("AWS_") && !value.is_empty()).collect();
        add_profile(&mut settings)?;
        let mut state = STATE.lock().unwrap_or_else(PoisonError::into_inner);
        let state = match &mut *state {
            Some(state) if state.process == std::process::id() => state,
            stale => {
                let runtime = Box::leak(Box::new(Builder::new_multi_thread().worker_threads(2).enable_all().build()?));
                let fresh = ProcessState { process: std::process::id(), runtime, buckets: BTreeMap::new() };
                stale.insert(Box::leak(Box::new(fresh)))
            }
        };
        if let Some(known) = state.buckets.get(name).filter(|known| known.settings == settings) {
            return Ok(known.clone());
        }
        let (client, downloads) = (client(name, &settings)?, Semaphore::new(MAX_PREFETCHES));
        let bucket = Arc::new(Self { name: name.to_owned(), client, downloads, runtime: state.runtime, settings });
        bucket.check_credentials()?;
        state.buckets.insert(name.to_owned(), bucket.clone());
        Ok(bucket)
    }

    /// Fails early, with a clear message, if requests must be signed and no credentials can be found.
    fn check_credentials(self: &Arc<Self>) -> io::Result<()> {
        let is_on =
            |name: &str| self.settings.get(name).is_some_and(|value| ["true", "1"].contains(&&*value.to_lowercase()));
        let sources = ["AWS_ACCESS_KEY_ID", "AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_CONTAINER_CREDENTIALS_", PROCESS];
        let has_source = self.settings.keys().any(|key| sources.iter().any(|source| key.starts_with(source)));
        let found =
            || self.wait(|bucket| async move { Ok(bucket.client.credentials().get_credential().await?) }).is_ok();
        if is_on("AWS_SKIP_SIGNATURE")
            || (has_source || !is_on("AWS_EC2_METADATA_DISABLED")) && (0..CREDENTIAL_ATTEMPTS).any(|_| found())
        {
            return Ok(());
        }
        let remedy = "Set AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or run under a role. For a public \
                      bucket, set AWS_SKIP_SIGNATURE=true.";
        Err(settings_error("no AWS credentials were found", &format!("{remedy} {EXPORT_CREDENTIALS}")))
    }

    pub(super) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.runtime.spawn(task);
    }

    /// Runs a task on the background threads and blocks until it ends. Unlike `block_on`, this also works when the
    /// caller is inside another async runtime.
    pub(super) fn wait<T: Send + 'static, F: Future<Output = Result<T, Fault>> + Send + 'static>(
        self: &Arc<Self>,
        task: impl FnOnce(Arc<Self>) -> F,
    ) -> Result<T, Fault> {
        let ((sender, receiver), task) = (mpsc::channel(), task(self.clone()));
        self.spawn(async move { drop(sender.send(task.await)) });
        receiver.recv().unwrap_or(Err(Fault::Lost))
    }
}

fn client(name: &str, settings: &AwsVariables) -> io::Result<AmazonS3> {
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || ".-_".contains(c);
    if !name.chars().all(is_allowed) {
        let remedy = "Write s3://bucket/key, and give credentials in the AWS_* variables.";
        return Err(settings_error("the bucket name is not valid", remedy));
    }
    if let Some((key, _)) = settings.iter().find(|(_, value)| value.contains(char::is_control)) {
        return Err(settings_error(&format!("{key} holds a control character"), "Set it again."));
    }
    let endpoint =
        ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"].iter().find_map(|key| settings.get(*key));
    if endpoint.is_some_and(|url| !url.starts_with("http://") && !url.starts_with("https://") || url.contains(' ')) {
        return Err(settings_error("AWS_ENDPOINT_URL is not a URL", "Start it with https:// or http://."));
    }
    // The client's own retries are turned off in favour of `retrying`. They would not retry a truncated reply, and they
    // would retry status 501, which is permanent.
    let mut builder = AmazonS3Builder::new()
        .with_client_options(ClientOptions::new().with_timeout_disabled().with_read_timeout(MAX_SILENCE))
        .with_allow_http(endpoint.is_some_and(|url| url.starts_with("http://")))
        .with_retry(RetryConfig { max_retries: 0, ..RetryConfig::default() });
    for (key, value) in settings {
        if let Ok(key) = key.to_lowercase().parse::<AmazonS3ConfigKey>() {
            builder = builder.with_config(key, value);
        }
    }
    if let Some(command) = settings.get(PROCESS) {
        let process = CredentialProcess::start(command).map_err(|error| error.into_io(io::ErrorKind::Other))?;
        builder = builder.with_credentials(Arc::new(process));
    }
    builder.with_bucket_name(name).build().map_err(|_| {
        let remedy = "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY together, check the other AWS_* variables, and install the system's CA certificates.";
        settings_error("an S3 client cannot be created from these AWS credentials and settings", remedy)
    })
}

/// Sends a request until it succeeds, or until it has failed as often as [`Fault::max_attempts`] allows.
pub(super) async fn retrying<T, F: Future<Output = object_store::Result<T>>>(
    request: impl Fn() -> F,
) -> Result<T, Fault> {
    let (mut attempts, mut wait) = (0, FIRST_WAIT);
    loop {
        attempts += 1;
        match request().await.map_err(Fault::from) {
            // Random jitter keeps requests that were throttled together from being retried together.
            Err(fault) if attempts < fault.max_attempts() => {
                tokio::time::sleep(wait.mul_f64(0.75 + fastrand::f64() / 2.0)).await
            }
            done => return done,
        }
        wait = MAX_WAIT.min(2 * wait);
    }
}
