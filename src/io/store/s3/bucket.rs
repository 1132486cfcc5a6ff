//! A bucket's client, set up from the `AWS_*` variables, and the threads on which its requests run.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::time::Duration;

use object_store::RetryConfig;
use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::Semaphore;

use super::fault::Fault;
use crate::error::Error;

/// Downloads ahead of their use, at once. Each holds one block in memory.
const DOWNLOADS: usize = 12;
/// The wait before a second try, which doubles up to the longest.
const FIRST_WAIT: Duration = Duration::from_millis(100);
const LONGEST_WAIT: Duration = Duration::from_secs(15);
/// A machine's own credential service seldom fails twice, and where there is none the user should hear so soon.
const CREDENTIAL_TRIES: usize = 2;

type Settings = BTreeMap<String, String>;

pub(super) struct Bucket {
    pub(super) name: String,
    pub(super) client: AmazonS3,
    pub(super) downloads: Semaphore,
    runtime: &'static Runtime,
    settings: Settings,
}

/// The threads and buckets of one process. A forked child has none of its parent's threads, and starts afresh.
struct Shared {
    process: u32,
    runtime: &'static Runtime,
    buckets: BTreeMap<String, Arc<Bucket>>,
}

static SHARED: Mutex<Option<&'static mut Shared>> = Mutex::new(None);

fn wrong(problem: &str, remedy: &str) -> io::Error {
    Error::input(problem, remedy).into_io(io::ErrorKind::Other)
}

impl Bucket {
    /// The client is kept for as long as the variables stay the same, and with it its connections and credentials.
    pub(super) fn named(name: &str) -> io::Result<Arc<Self>> {
        let variables = std::env::vars_os()
            .filter_map(|(key, value)| Some((key.into_string().ok()?, value.to_str()?.trim().to_owned())));
        let settings: Settings =
            variables.filter(|(key, value)| key.starts_with("AWS_") && !value.is_empty()).collect();
        let mut shared = SHARED.lock().unwrap_or_else(PoisonError::into_inner);
        let shared = match &mut *shared {
            Some(shared) if shared.process == std::process::id() => shared,
            stale => {
                let runtime = Box::leak(Box::new(Builder::new_multi_thread().worker_threads(2).enable_all().build()?));
                stale.insert(Box::leak(Box::new(Shared {
                    process: std::process::id(),
                    runtime,
                    buckets: BTreeMap::new(),
                })))
            }
        };
        if let Some(known) = shared.buckets.get(name).filter(|known| known.settings == settings) {
            return Ok(known.clone());
        }
        let (client, downloads) = (client(name, &settings)?, Semaphore::new(DOWNLOADS));
        let bucket = Arc::new(Self { name: name.to_owned(), client, downloads, runtime: shared.runtime, settings });
        bucket.check_credentials()?;
        shared.buckets.insert(name.to_owned(), bucket.clone());
        Ok(bucket)
    }

    fn check_credentials(self: &Arc<Self>) -> io::Result<()> {
        let is_on =
            |name: &str| self.settings.get(name).is_some_and(|value| ["true", "1"].contains(&&*value.to_lowercase()));
        let sources = ["AWS_ACCESS_KEY_ID", "AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_CONTAINER_CREDENTIALS_"];
        let has_source = self.settings.keys().any(|key| sources.iter().any(|source| key.starts_with(source)));
        let found =
            || self.wait(|bucket| async move { Ok(bucket.client.credentials().get_credential().await?) }).is_ok();
        if is_on("AWS_SKIP_SIGNATURE")
            || (has_source || !is_on("AWS_EC2_METADATA_DISABLED")) && (0..CREDENTIAL_TRIES).any(|_| found())
        {
            return Ok(());
        }
        let remedy = "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or run under a role. The AWS CLI's export-credentials \
                      prints a profile's. For a public bucket, set AWS_SKIP_SIGNATURE=true.";
        Err(wrong("no AWS credentials were found", remedy))
    }

    pub(super) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.runtime.spawn(task);
    }

    /// Runs a task on the bucket's threads, and waits for it. That works from within another async runtime too.
    pub(super) fn wait<T: Send + 'static, F: Future<Output = Result<T, Fault>> + Send + 'static>(
        self: &Arc<Self>,
        task: impl FnOnce(Arc<Self>) -> F,
    ) -> Result<T, Fault> {
        let ((sender, receiver), task) = (mpsc::channel(), task(self.clone()));
        self.spawn(async move { drop(sender.send(task.await)) });
        receiver.recv().unwrap_or(Err(Fault::Lost))
    }
}

fn client(name: &str, settings: &Settings) -> io::Result<AmazonS3> {
    let is_named = |c: char| c.is_ascii_alphanumeric() || ".-_".contains(c);
    if !name.chars().all(is_named) {
        return Err(wrong(
            "that is no bucket's name",
            "Write s3://bucket/key, and give credentials in the AWS_* variables.",
        ));
    }
    if let Some((key, _)) = settings.iter().find(|(_, value)| value.contains(char::is_control)) {
        return Err(wrong(&format!("{key} holds a control character"), "Set it again."));
    }
    let endpoint =
        ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"].iter().find_map(|key| settings.get(*key));
    if endpoint.is_some_and(|url| !url.starts_with("http://") && !url.starts_with("https://") || url.contains(' ')) {
        return Err(wrong("AWS_ENDPOINT_URL is not a URL", "Start it with https:// or http://."));
    }
    // `retrying` does the retries, since the client's own would pass over a reply that is cut short, and repeat a 501.
    let mut builder = AmazonS3Builder::new()
        .with_allow_http(endpoint.is_some_and(|url| url.starts_with("http://")))
        .with_retry(RetryConfig { max_retries: 0, ..RetryConfig::default() });
    for (key, value) in settings {
        if let Ok(key) = key.to_lowercase().parse::<AmazonS3ConfigKey>() {
            builder = builder.with_config(key, value);
        }
    }
    builder.with_bucket_name(name).build().map_err(|_| {
        let remedy = "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY together, check the other AWS_* variables, and install the system's CA certificates.";
        wrong("no client can be made from these AWS credentials and settings", remedy)
    })
}

/// Sends a request until it succeeds or its fault has had its tries.
pub(super) async fn retrying<T, F: Future<Output = object_store::Result<T>>>(
    request: impl Fn() -> F,
) -> Result<T, Fault> {
    let (mut tries, mut wait) = (0, FIRST_WAIT);
    loop {
        tries += 1;
        match request().await.map_err(Fault::from) {
            // Waits differ by chance, so that requests which were throttled together do not return together.
            Err(fault) if tries < fault.tries() => tokio::time::sleep(wait.mul_f64(0.75 + fastrand::f64() / 2.0)).await,
            done => return done,
        }
        wait = LONGEST_WAIT.min(2 * wait);
    }
}
