//! What a failed request means, and whether to try it again. A reply's body may quote a credential, and an endpoint may
//! hold a password, so only the status and the error's code are ever passed on.

use std::io;

use object_store::client::{HttpError, HttpErrorKind};

use crate::error::Error;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Fault {
    /// The store answered with this status, and perhaps a code such as `NoSuchKey`.
    Refused(u16, String),
    Unreachable,
    /// The connection was cut or timed out, or the reply made no sense. A write may have taken effect.
    Lost,
    /// A listing has a key that is no path.
    OddKey,
}

pub(super) const NOT_FOUND: u16 = 404;
pub(super) const PRECONDITION_FAILED: u16 = 412;
const NOT_IMPLEMENTED: u16 = 501;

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
            (InvalidPath { .. }, _) => return Self::OddKey,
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
        matches!(self, Self::Refused(own, _) if *own == status)
    }

    pub(super) fn lacks_conditions(&self) -> bool {
        matches!(self, Self::Refused(status, code) if *status == NOT_IMPLEMENTED || code == "NotImplemented")
    }

    /// How many tries in all. With the waits between them, ten last about 40 s, and six about 3 s.
    pub(super) fn tries(&self) -> u32 {
        match self {
            Self::Refused(..) if self.lacks_conditions() => 1,
            // 409 is for two conditional writes at once.
            Self::Refused(408 | 409 | 429 | 500.., _) | Self::Lost => 10,
            Self::Refused(_, code) if code == "RequestTimeout" => 10,
            Self::Unreachable => 6,
            Self::Refused(..) | Self::OddKey => 1,
        }
    }

    /// `permission` is the one that the request needs.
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
                return Error::system("the store's replies keep breaking off, or are not S3's", remedy).into_io(Other);
            }
            Self::OddKey => {
                return Error::input("a key below it has an empty part or a control character", "Rename that object.")
                    .into_io(Other);
            }
        };
        let said = if code.is_empty() { format!("status {status}") } else { code.to_owned() };
        let (problem, remedy, kind) = match (status, code) {
            (_, "NoSuchBucket" | "InvalidBucketName") => {
                (format!("there is no bucket {bucket}"), "Check its name, and AWS_ENDPOINT_URL.".into(), Other)
            }
            (NOT_FOUND, _) => ("there is no such object or prefix".into(), "Check the path.".into(), NotFound),
            (301 | 307, _)
            | (_, "AuthorizationHeaderMalformed" | "IllegalLocationConstraintException" | "InvalidRegion") => {
                (format!("the bucket is in another region ({said})"), "Set AWS_REGION to the bucket's.".into(), Other)
            }
            (_, "RequestTimeTooSkewed") => {
                (format!("the store refuses the request ({said})"), "Set this machine's clock.".into(), Other)
            }
            (401, _)
            | (
                _,
                "InvalidAccessKeyId" | "SignatureDoesNotMatch" | "ExpiredToken" | "InvalidToken" | "InvalidTokenId",
            ) => (
                format!("access is denied, as the credentials are wrong or have expired ({said})"),
                "Check AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_SESSION_TOKEN.".into(),
                Other,
            ),
            (403, _) => (
                format!("access is denied ({said})"),
                format!("Give these credentials the permission {permission}."),
                PermissionDenied,
            ),
            _ if self.tries() > 1 => {
                return Error::system(format!("the store keeps failing ({said})"), "Run again later.").into_io(Other);
            }
            _ => (
                format!("the store refuses the request ({said})"),
                "Check AWS_ENDPOINT_URL and AWS_REGION.".into(),
                Other,
            ),
        };
        Error::input(problem, remedy).into_io(kind)
    }
}
