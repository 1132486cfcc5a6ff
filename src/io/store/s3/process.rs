//! Gets credentials from the program that an AWS profile names as its `credential_process`, and gets new ones before they
//! expire. The program's output holds secrets, so no message quotes it.

use std::pin::Pin;
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, SystemTime};

use object_store::CredentialProvider;
use object_store::aws::AwsCredential;
use serde::Deserialize;

use crate::error::{Error, Result};

/// Credentials are renewed this long before they expire, so that none expire during a request or its retries.
const RENEWAL_MARGIN: Duration = Duration::from_secs(120);

/// What the program prints.
#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct PrintedCredentials {
    access_key_id: String,
    secret_access_key: String,
    session_token: Option<String>,
    expiration: Option<String>,
}

#[derive(Debug)]
pub(super) struct CredentialProcess {
    command: String,
    /// The latest credentials, and when they expire.
    latest: Mutex<Option<(Arc<AwsCredential>, Option<SystemTime>)>>,
}

impl CredentialProcess {
    /// Runs the program once, so that a failure is reported before any request is sent.
    pub(super) fn start(command: &str) -> Result<Self> {
        let process = Self { command: command.to_owned(), latest: Mutex::default() };
        process.credentials().map(|_| process)
    }

    fn credentials(&self) -> Result<Arc<AwsCredential>> {
        let mut latest = self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        let is_fresh = |expiry: Option<SystemTime>| expiry.is_none_or(|time| SystemTime::now() + RENEWAL_MARGIN < time);
        if let Some((credentials, _)) = latest.as_ref().filter(|(_, expiry)| is_fresh(*expiry)) {
            return Ok(credentials.clone());
        }
        let failed = |problem: &str| {
            Error::input(format!("the AWS profile's credential_process {problem}"), "Run it by hand to see why.")
        };
        let [shell, flag] = if cfg!(windows) { ["cmd", "/C"] } else { ["sh", "-c"] };
        let output = Command::new(shell).args([flag, &self.command]).stderr(Stdio::inherit()).output();
        let output = output.ok().filter(|output| output.status.success()).ok_or_else(|| failed("failed"))?;
        let printed: PrintedCredentials =
            serde_json::from_slice(&output.stdout).map_err(|_| failed("printed no credentials"))?;
        let expiry = printed.expiration.and_then(|time| chrono::DateTime::parse_from_rfc3339(&time).ok());
        let (key_id, secret_key, token) = (printed.access_key_id, printed.secret_access_key, printed.session_token);
        if key_id.contains(char::is_control) || token.iter().any(|token| token.contains(char::is_control)) {
            return Err(failed("printed a control character"));
        }
        Ok(latest.insert((Arc::new(AwsCredential { key_id, secret_key, token }), expiry.map(Into::into))).0.clone())
    }
}

impl CredentialProvider for CredentialProcess {
    type Credential = AwsCredential;

    // This is the signature that the trait's `async_trait` macro gives its `async fn`.
    fn get_credential<'own: 'future, 'future>(
        &'own self,
    ) -> Pin<Box<dyn Future<Output = object_store::Result<Arc<AwsCredential>>> + Send + 'future>> {
        let failed = |error: Error| object_store::Error::Generic { store: "S3", source: error.into() };
        Box::pin(async move { self.credentials().map_err(failed) })
    }
}
