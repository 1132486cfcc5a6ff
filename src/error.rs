//! The crate's error type. Every error says what is wrong, where, and what the user can do about it.
//!
//! In the text of an error, an option is marked as `[[budget]]`. Each front end (the command, Python, a pipeline file)
//! replaces the mark with its own name for the option, such as `--budget`.

use std::fmt;
use std::io;
use std::path::{Path, PathBuf};

use crate::spelling::Spelling;
use crate::words::quote;

/// The result of anything in this crate that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// The broad cause of an [`Error`], which tells a caller whether a retry could help.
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

/// The contents of an [`Error`]. They are boxed to keep `Result` small. They can also be wrapped in an [`io::Error`]:
/// see [`Error::into_io`].
#[derive(Clone, Debug)]
struct Details {
    kind: ErrorKind,
    problem: String,
    remedy: String,
    file: Option<PathBuf>,
    sheet: Option<String>,
    /// The word "row" or "line", and its number.
    row: Option<(&'static str, u64)>,
    column: Option<String>,
}

impl Error {
    /// Whether the input was wrong, the system failed, or the job was cancelled.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The file that the error concerns.
    pub fn file(&self) -> Option<&Path> {
        self.0.file.as_deref()
    }

    /// The row or line that the message names, counted from 1.
    pub fn row(&self) -> Option<u64> {
        self.0.row.map(|(_, number)| number)
    }

    /// The column that the error concerns.
    pub fn column(&self) -> Option<&str> {
        self.0.column.as_deref()
    }

    /// The full message: the location, the problem and the remedy. `spelling` says how to write the names of options.
    /// `Display` gives the same message with command-line flags.
    pub fn message(&self, spelling: Spelling) -> String {
        let Details { problem, remedy, file, sheet, row, column, .. } = &*self.0;
        let location = [
            file.as_ref().map(|path| path.display().to_string()),
            sheet.as_deref().map(|name| format!("sheet {}", quote(name))),
            row.map(|(noun, number)| format!("{noun} {number}")),
            column.as_deref().map(|name| format!("column {}", quote(name))),
        ];
        let location: Vec<String> = location.into_iter().flatten().collect();
        let location = if location.is_empty() { String::new() } else { location.join(", ") + ": " };
        format!("{location}{}. {}", spelling.apply(problem.trim_end_matches('.')), spelling.apply(remedy))
    }

    fn new(kind: ErrorKind, problem: String, remedy: String) -> Self {
        Self(Box::new(Details { kind, problem, remedy, file: None, sheet: None, row: None, column: None }))
    }

    /// An error in the call or its input. `problem` is a clause that starts in lower case, and `remedy` is a sentence.
    pub(crate) fn input(problem: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self::new(ErrorKind::Input, problem.into(), remedy.into())
    }

    pub(crate) fn system(problem: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self::new(ErrorKind::System, problem.into(), remedy.into())
    }

    pub(crate) fn cancelled() -> Self {
        Self::new(ErrorKind::Cancelled, "the job was cancelled".into(), "Nothing was written.".into())
    }

    /// The error for a failed file operation. `action` is a verb, such as "read". A wrong path or a lack of permission
    /// is an input error, and any other cause is a system error. A cause from [`Self::into_io`] keeps its own wording.
    pub(crate) fn io(action: &str, path: &Path, cause: &io::Error) -> Self {
        use io::ErrorKind::*;
        if let Some(Details { kind, problem, remedy, .. }) = cause.get_ref().and_then(|inner| inner.downcast_ref()) {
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

    /// Sets the file, unless the error already has one.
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

    /// Wraps the error so that it can pass through code that returns [`io::Error`], such as a `Read` implementation.
    /// [`Self::io`] recovers its kind, problem and remedy.
    pub(crate) fn into_io(self, kind: io::ErrorKind) -> io::Error {
        io::Error::new(kind, *self.0)
    }
}

/// Removes the user name and password from a URL, and its query if that looks like a signature or token, so that
/// messages do not leak them. A path that is not a URL is returned unchanged.
fn without_secrets(path: &Path) -> PathBuf {
    let Some((scheme, rest)) = path.to_str().and_then(|text| text.split_once("://")) else { return path.to_owned() };
    let has_password = rest.split(['/', '@']).next().is_some_and(|first| first.contains(':'));
    let rest =
        rest.split_once('@').filter(|(user, _)| has_password || !user.contains('/')).map_or(rest, |parts| parts.1);
    let is_signed = |query: &str| ["sig", "token", "credential"].iter().any(|word| query.to_lowercase().contains(word));
    format!("{scheme}://{}", rest.split_once('?').filter(|parts| is_signed(parts.1)).map_or(rest, |parts| parts.0))
        .into()
}

/// Copies an [`io::Error`], which does not implement `Clone`. An error from [`Error::into_io`] is copied in full, and
/// any other keeps only its message.
pub(crate) fn duplicate(cause: &io::Error) -> io::Error {
    match cause.get_ref().and_then(|inner| inner.downcast_ref::<Details>()) {
        Some(details) => io::Error::new(cause.kind(), details.clone()),
        None => io::Error::other(cause.to_string()),
    }
}

impl fmt::Display for Details {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.problem)
    }
}

impl std::error::Error for Details {}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message(Spelling::Flags))
    }
}

impl std::error::Error for Error {}

impl From<arrow_schema::ArrowError> for Error {
    fn from(cause: arrow_schema::ArrowError) -> Self {
        Self::input(
            format!("the columns cannot be combined: {cause}"),
            "Give each column one type in every file, or leave it out with [[keep]].",
        )
    }
}
