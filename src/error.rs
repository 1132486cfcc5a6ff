//! The one error type: what is wrong, where, and what to do about it.

use std::fmt;
use std::io;
use std::path::{Path, PathBuf};

use crate::spelling::Spelling;

/// The result of anything in this crate that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// Whose move it is after an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The call or the input is wrong, and the same call will fail again.
    Input,
    /// Something else failed, such as a full disk or a file that changed while it was read.
    System,
    /// The job's [`Progress`](crate::Progress) asked it to stop.
    Cancelled,
}

/// A failure, with the file, row and column that it concerns and a remedy.
#[derive(Debug)]
pub struct Error(Box<Details>);

#[derive(Debug)]
struct Details {
    kind: ErrorKind,
    problem: String,
    remedy: String,
    file: Option<PathBuf>,
    sheet: Option<String>,
    row: Option<(&'static str, u64)>,
    column: Option<String>,
}

impl Error {
    /// Whether the input or the system is at fault.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The file at fault.
    pub fn file(&self) -> Option<&Path> {
        self.0.file.as_deref()
    }

    /// The row or line that the message names, counted from 1.
    pub fn row(&self) -> Option<u64> {
        self.0.row.map(|(_, number)| number)
    }

    /// The column at fault.
    pub fn column(&self) -> Option<&str> {
        self.0.column.as_deref()
    }

    /// Where, what is wrong and what to do, with options named as a front end names them. `Display` gives flags.
    pub fn message(&self, spelling: Spelling) -> String {
        let Details { problem, remedy, file, sheet, row, column, .. } = &*self.0;
        let place = [
            file.as_ref().map(|path| path.display().to_string()),
            sheet.as_deref().map(|name| format!("sheet {}", crate::words::quote(name))),
            row.map(|(unit, number)| format!("{unit} {number}")),
            column.as_deref().map(|name| format!("column {}", crate::words::quote(name))),
        ];
        let place: Vec<String> = place.into_iter().flatten().collect();
        let place = if place.is_empty() { String::new() } else { place.join(", ") + ": " };
        format!("{place}{}. {}", spelling.apply(problem.trim_end_matches('.')), spelling.apply(remedy))
    }

    fn new(kind: ErrorKind, problem: String, remedy: String) -> Self {
        Self(Box::new(Details { kind, problem, remedy, file: None, sheet: None, row: None, column: None }))
    }

    pub(crate) fn input(problem: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self::new(ErrorKind::Input, problem.into(), remedy.into())
    }

    pub(crate) fn system(problem: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self::new(ErrorKind::System, problem.into(), remedy.into())
    }

    pub(crate) fn cancelled() -> Self {
        Self::new(ErrorKind::Cancelled, "the job was cancelled".into(), "Nothing was written.".into())
    }

    /// A failed file operation. A wrong path is the caller's fault; the rest is the system's.
    pub(crate) fn io(action: &str, path: &Path, cause: &io::Error) -> Self {
        use io::ErrorKind::*;
        if let Some(Explained { kind, problem, remedy }) = cause.get_ref().and_then(|inner| inner.downcast_ref()) {
            return Self::new(*kind, problem.clone(), remedy.clone()).in_file(path);
        }
        let problem = format!("cannot {action} it: {cause}");
        match cause.kind() {
            NotFound | IsADirectory | NotADirectory | InvalidFilename => Self::input(problem, "Check the path."),
            PermissionDenied | ReadOnlyFilesystem => Self::input(problem, "Check the path and its permissions."),
            _ => Self::system(problem, "Check the disk and its free space, then run again."),
        }
        .in_file(path)
    }

    pub(crate) fn in_file(mut self, path: &Path) -> Self {
        self.0.file.get_or_insert_with(|| without_secrets(path));
        self
    }

    pub(crate) fn in_sheet(mut self, name: Option<&str>) -> Self {
        self.0.sheet = name.map(str::to_owned);
        self
    }

    pub(crate) fn at_row(mut self, number: u64) -> Self {
        self.0.row = Some(("row", number));
        self
    }

    pub(crate) fn at_line(mut self, number: u64) -> Self {
        self.0.row = Some(("line", number));
        self
    }

    pub(crate) fn in_column(mut self, name: &str) -> Self {
        self.0.column = Some(name.to_owned());
        self
    }
}

/// A URL less its password and any signature.
fn without_secrets(path: &Path) -> PathBuf {
    let Some((scheme, rest)) = path.to_str().and_then(|text| text.split_once("://")) else { return path.to_owned() };
    let has_password = rest.split(['/', '@']).next().is_some_and(|first| first.contains(':'));
    let rest =
        rest.split_once('@').filter(|(user, _)| has_password || !user.contains('/')).map_or(rest, |parts| parts.1);
    let is_signed = |query: &str| ["sig", "token", "credential"].iter().any(|word| query.to_lowercase().contains(word));
    format!("{scheme}://{}", rest.split_once('?').filter(|parts| is_signed(parts.1)).map_or(rest, |parts| parts.0))
        .into()
}

/// A store's own account of a failure, which travels inside an [`io::Error`].
#[derive(Clone, Debug)]
pub(crate) struct Explained {
    kind: ErrorKind,
    problem: String,
    remedy: String,
}

impl Error {
    pub(crate) fn into_io(self, kind: io::ErrorKind) -> io::Error {
        io::Error::new(kind, Explained { kind: self.0.kind, problem: self.0.problem, remedy: self.0.remedy })
    }
}

/// An error like this one, for a second listener.
pub(crate) fn duplicate(cause: &io::Error) -> io::Error {
    match cause.get_ref().and_then(|inner| inner.downcast_ref::<Explained>()) {
        Some(explained) => io::Error::new(cause.kind(), explained.clone()),
        None => io::Error::other(cause.to_string()),
    }
}

impl fmt::Display for Explained {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.problem)
    }
}

impl std::error::Error for Explained {}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message(Spelling::Flags))
    }
}

impl std::error::Error for Error {}

impl From<arrow_schema::ArrowError> for Error {
    fn from(cause: arrow_schema::ArrowError) -> Self {
        Self::input(
            format!("the columns cannot be put together: {cause}"),
            "Give each column one type in every file, or leave it out with [[keep]].",
        )
    }
}
