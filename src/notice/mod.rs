//! Notices: what a job guessed, left out or doubts. A notice does not stop the job, as an error does.
//!
//! The files of this folder hold the code and the wording of every notice. Other modules only call the constructors.

pub(crate) mod estimate;
pub(crate) mod export;
pub(crate) mod labels;
pub(crate) mod models;
pub(crate) mod pool;
pub(crate) mod select;

/// A message for the user, in which options are marked as in `[[graph_rows]]`.
pub(crate) type Notice = String;

/// Declares notices. Each entry has a code, a constructor with its parameters, and the arguments of `format!`:
///
/// ```text
/// "invalid-rows-skipped" invalid_rows_skipped(rows: usize) => "Skipped {}.", count(rows, "row");
/// ```
///
/// Programs match on the code, so a released code never changes. The wording may.
macro_rules! notices {
    ($($(#[$doc:meta])* $code:literal $name:ident($($parameter:ident: $type:ty),*) => $text:literal $(, $value:expr)*;)*) => {
        $($(#[$doc])* pub(crate) fn $name($($parameter: $type),*) -> super::Notice {
            format!($text $(, $value)*)
        })*
    };
}
use notices;
