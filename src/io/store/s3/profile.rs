//! Reads an AWS *profile*: a named set of credentials and settings in the files `~/.aws/credentials` and `~/.aws/config`.
//!
//! A profile's settings are turned into the `AWS_*` variables that mean the same. As in the AWS CLI, a variable that is
//! already set takes precedence.

use std::collections::BTreeMap;
use std::io;
use std::path::PathBuf;

use crate::error::Error;
use crate::io::store::interface::Store;
use crate::io::store::local::Local;
use crate::words::quote;

pub(super) type AwsVariables = BTreeMap<String, String>;

/// Holds the profile's `credential_process` among the variables. The environment cannot set it, since it lacks `AWS_`.
pub(super) const PROCESS: &str = "credential_process";
pub(super) const EXPORT_CREDENTIALS: &str = "For SSO or an assumed role, run `aws sso login` if it is needed, and then \
    export the credentials: eval \"$(aws configure export-credentials --format env)\".";
/// No real file of profiles is larger than this.
const MAX_FILE_BYTES: u64 = 16 << 20;

/// The settings under one `[heading]` of an INI file, or `None` if it has no such section. Lines that are indented further
/// than the setting above belong to that setting, as those under `s3 =` do, and are skipped.
fn section(text: &str, is_wanted: impl Fn(&[&str]) -> bool) -> Option<BTreeMap<String, String>> {
    let (mut found, mut is_inside, mut indent) = (None::<BTreeMap<_, _>>, false, usize::MAX);
    for line in text.trim_start_matches('\u{feff}').lines().filter(|line| !line.trim_start().starts_with(['#', ';'])) {
        let own_indent = line.len() - line.trim_start().len();
        if let Some((heading, _)) = line.trim().strip_prefix('[').and_then(|rest| rest.split_once(']')) {
            let words = Vec::from_iter(heading.split_whitespace().map(|word| word.trim_matches(['"', '\''])));
            (is_inside, indent) = (is_wanted(&words), usize::MAX);
            found = found.or(is_inside.then(BTreeMap::new));
        } else if let Some((key, value)) = line.split_once('=').filter(|_| is_inside && own_indent <= indent) {
            indent = own_indent;
            found.get_or_insert_default().insert(key.trim().to_lowercase(), value.trim().to_owned());
        }
    }
    found
}

/// The text of the file that a variable names, or else of `~/.aws/NAME`. A file that cannot be read is empty.
fn read(variables: &AwsVariables, variable: &str, name: &str) -> String {
    let home = std::env::home_dir().unwrap_or_default();
    let named =
        variables.get(variable).map(|path| path.strip_prefix("~/").map_or(PathBuf::from(path), |it| home.join(it)));
    let bytes = Local.open(&named.unwrap_or_else(|| home.join(".aws").join(name))).and_then(|file| {
        let mut bytes = Vec::new();
        while let more @ [_, ..] =
            &file.read(bytes.len() as u64..MAX_FILE_BYTES.min(bytes.len() as u64 + (64 << 10)))?[..]
        {
            bytes.extend_from_slice(more);
        }
        Ok(bytes)
    });
    String::from_utf8_lossy(&bytes.unwrap_or_default()).into_owned()
}

/// Adds the settings of the profile that `AWS_PROFILE` names, or else of the default one.
///
/// The default profile is used only if it supplies the credentials, so it never disturbs a job that runs under a role.
pub(super) fn add_profile(variables: &mut AwsVariables) -> io::Result<()> {
    let named = ["AWS_PROFILE", "AWS_DEFAULT_PROFILE"].iter().find_map(|key| variables.get(*key)).cloned();
    let has_credentials = ["AWS_ACCESS_KEY_ID", "AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_SKIP_SIGNATURE"]
        .iter()
        .any(|key| variables.contains_key(*key));
    if has_credentials && named.is_none() {
        return Ok(());
    }
    let name = named.as_deref().unwrap_or("default");
    let is_named = |words: &[&str]| words.join(" ") == name;
    let in_config = |words: &[&str]| {
        matches!(words, ["profile", rest @ ..] if is_named(rest)) || words == ["default"] && is_named(words)
    };
    let sections = [
        section(&read(variables, "AWS_CONFIG_FILE", "config"), in_config),
        section(&read(variables, "AWS_SHARED_CREDENTIALS_FILE", "credentials"), is_named),
    ];
    let exists = sections.iter().any(Option::is_some);
    let profile = BTreeMap::from_iter(sections.into_iter().flatten().flatten().filter(|(_, value)| !value.is_empty()));

    // With these settings, keys in the profile are only the first step to its credentials.
    let needs_the_cli =
        ["role_arn", "sso_session", "sso_start_url", "login_session"].iter().any(|key| profile.contains_key(*key));
    let keys: &[&str] = match () {
        () if has_credentials => &[],
        () if profile.contains_key("aws_access_key_id") && !profile.contains_key("role_arn") => {
            &["aws_access_key_id", "aws_secret_access_key", "aws_session_token"]
        }
        () if profile.contains_key(PROCESS) && !profile.contains_key("role_arn") => &[PROCESS],
        () if named.is_none() => return Ok(()),
        () if exists && !needs_the_cli => &[],
        () => {
            let error = match exists {
                true => Error::input(format!("the AWS profile {} uses SSO or a role", quote(name)), EXPORT_CREDENTIALS),
                false => Error::input(
                    format!("there is no AWS profile {}", quote(name)),
                    "Check AWS_PROFILE and ~/.aws/config.",
                ),
            };
            return Err(error.into_io(io::ErrorKind::Other));
        }
    };
    let mut copy =
        |key: &str, variable: String| variables.extend(profile.get(key).map(|value| (variable, value.clone())));
    keys.iter().for_each(|&key| copy(key, if key == PROCESS { key.into() } else { key.to_uppercase() }));
    for (key, names) in
        [("region", ["AWS_REGION", "AWS_DEFAULT_REGION"]), ("endpoint_url", ["AWS_ENDPOINT_URL", "AWS_ENDPOINT"])]
    {
        if names.iter().all(|name| !variables.contains_key(*name)) {
            variables.extend(profile.get(key).map(|value| (names[0].to_owned(), value.clone())));
        }
    }
    Ok(())
}
