//! Classifies a failed S3 request, decides whether to retry it, and words the error.
//!
//! The body of a reply may quote a credential, and an endpoint URL may contain a password. Messages therefore include
//! only the HTTP status and the S3 error code.

use std::io;

use object_store::client::{HttpError, HttpErrorKind};
use object_store::path::Error as PathError;

use crate::error::Error;

/// Why a request failed.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Fault {
    /// The store answered with this status, and perhaps a code such as `NoSuchKey`.
    Refused(u16, String),
    /// No connection could be made.
    Unreachable,
    /// The connection was cut or timed out, or the reply could not be parsed. A write may still have taken effect.
    Lost,
    /// A listing contains this key, which cannot be used as a path.
    InvalidKey(String),
}

pub(super) const NOT_FOUND: u16 = 404;
pub(super) const PRECONDITION_FAILED: u16 = 412;
const NOT_IMPLEMENTED: u16 = 501;
const WRONG_REGION_CODES: [&str; 3] =
    ["AuthorizationHeaderMalformed", "IllegalLocationConstraintException", "InvalidRegion"];
const BAD_CREDENTIAL_CODES: [&str; 5] =
    ["InvalidAccessKeyId", "SignatureDoesNotMatch", "ExpiredToken", "InvalidToken", "InvalidTokenId"];

impl From<object_store::Error> for Fault {
    fn from(error: object_store::Error) -> Self {
        use object_store::Error::*;
        let text = error.to_string();
        let after = |mark: &str| text.split_once(mark).map_or("", |parts| parts.1);
        let code = after("<Code>").chars().take_while(char::is_ascii_alphanumeric).take(64).collect();
        let mut causes = std::iter::successors(Some(&error as &dyn std::error::Error), |cause| cause.source());
        let status = match (&error, after("status code: ").get(..3).and_then(|digits| digits.parse().ok())) {
            (Precondition { .. } | NotModified { .. }, _) => PRECONDITION_FAILED,
            (NotImplemented { .. }, _) => NOT_IMPLEMENTED,
            (InvalidPath { source: PathError::EmptySegment { path } | PathError::BadSegment { path, .. } }, _) => {
                return Self::InvalidKey(path.clone());
            }
            (_, Some(status)) => status,
            (NotFound { .. }, _) => NOT_FOUND,
            _ if text.contains("redirect without LOCATION") => 301,
            _ => {
                let kind = causes.find_map(|cause| cause.downcast_ref()).map(HttpError::kind);
                return if kind == Some(HttpErrorKind::Connect) { Self::Unreachable } else { Self::Lost };
            }
        };
        Self::Refused(status, code)
    }
}

impl Fault {
    pub(super) fn has_status(&self, status: u16) -> bool {
        matches!(self, Self::Refused(actual, _) if *actual == status)
    }

    /// Whether the server or the client says that it does not implement conditional writes.
    pub(super) fn lacks_conditions(&self) -> bool {
        matches!(self, Self::Refused(status, code) if *status == NOT_IMPLEMENTED || code == "NotImplemented")
    }

    /// How often to send the request in total. With the waits between them, ten attempts take about 40 s and six about
    /// 3 s.
    pub(super) fn max_attempts(&self) -> u32 {
        match self {
            Self::Refused(..) if self.lacks_conditions() => 1,
            // S3 answers 409 when two conditional writes to one key overlap.
            Self::Refused(408 | 409 | 429 | 500.., _) | Self::Lost => 10,
            Self::Refused(_, code) if code == "RequestTimeout" => 10,
            Self::Unreachable => 6,
            Self::Refused(..) | Self::InvalidKey(_) => 1,
        }
    }

    /// Words the error for the user. `permission` is the IAM permission that the request needs, such as `s3:PutObject`.
    pub(super) fn explain(&self, bucket: &str, permission: &str) -> io::Error {
        use io::ErrorKind::{NotFound, Other, PermissionDenied};
        let (status, code) = match self {
            Self::Refused(status, code) => (*status, code.as_str()),
            Self::Unreachable => {
                let remedy = "Check the network, AWS_ENDPOINT_URL and AWS_REGION, and that the system trusts the store's certificate.";
                return Error::system("no connection to the store can be made", remedy).into_io(Other);
            }
            Self::Lost => {
                let remedy = "Check the network and AWS_ENDPOINT_URL, then run again.";
                return Error::system("the store's replies are cut short, or are not S3 replies", remedy)
                    .into_io(Other);
            }
            Self::InvalidKey(key) => {
                let problem =
                    format!("the key {key:?} has an empty part, a part that is only dots, or a control character");
                let remedy = "Rename that object, or give a prefix or a glob that leaves out its folder.";
                return Error::input(problem, remedy).into_io(Other);
            }
        };
        let reason = if code.is_empty() { format!("status {status}") } else { code.to_owned() };
        let input = |problem: &str, remedy: &str| Error::input(format!("{problem} ({reason})"), remedy);
        let error = match status {
            _ if ["NoSuchBucket", "InvalidBucketName"].contains(&code) => {
                Error::input(format!("there is no bucket {bucket}"), "Check its name, and AWS_ENDPOINT_URL.")
            }
            NOT_FOUND => return Error::input("there is no such object or prefix", "Check the path.").into_io(NotFound),
            _ if matches!(status, 301 | 307) || WRONG_REGION_CODES.contains(&code) => {
                input("the bucket is in another region", "Set AWS_REGION to the bucket's region.")
            }
            _ if code == "RequestTimeTooSkewed" => input("the store refuses the request", "Set this machine's clock."),
            _ if status == 401 || BAD_CREDENTIAL_CODES.contains(&code) => input(
                "access is denied, as the credentials are wrong or have expired",
                "Check AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_SESSION_TOKEN.",
            ),
            _ if code == "InvalidObjectState" => input(
                "the object is archived, as in Glacier",
                "Restore it, or leave it out by giving a glob that matches only the others.",
            ),
            _ if code.starts_with("KMS") => input(
                "the object's encryption key cannot be used",
                "Enable the key, and allow these credentials to use it.",
            ),
            403 if !["", "AccessDenied", "Forbidden"].contains(&code) => {
                let error = input("the store forbids the request", "Look up that code in the store's documentation.");
                return error.into_io(PermissionDenied);
            }
            403 => {
                let remedy = format!("Give these credentials the permission {permission}.");
                return input("access is denied", &remedy).into_io(PermissionDenied);
            }
            _ if self.max_attempts() > 1 => {
                Error::system(format!("the store keeps failing ({reason})"), "Run again later.")
            }
            _ => input("the store refuses the request", "Check AWS_ENDPOINT_URL and AWS_REGION."),
        };
        error.into_io(Other)
    }
}
