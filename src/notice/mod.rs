//! Notices: what a job guessed, left out or doubts. Unlike an error, a notice does not stop the job.
//!
//! The other files of this folder hold the identifying code and the wording of every notice. The rest of the crate only
//! calls their constructors. A notice marks an option as in `[[graph_rows]]`, which the command shows as `--graph-rows`
//! and Python as `graph_rows=`.

pub(crate) mod decisions;
pub(crate) mod estimate;
pub(crate) mod export;
pub(crate) mod judges;
pub(crate) mod labels;
pub(crate) mod learning;
pub(crate) mod models;
#[cfg(feature = "cli")]
pub(crate) mod options;
pub(crate) mod pool;
pub(crate) mod raters;
pub(crate) mod select;
pub(crate) mod text;
pub(crate) mod units;

use crate::spelling::Spelling;
use crate::words::quote;

/// Something that the user should know about a job that succeeded. In JSON, a notice is written as its code.
#[derive(Clone, Debug, PartialEq, serde::Serialize)]
#[serde(transparent)]
pub struct Notice {
    code: String,
    #[serde(skip)]
    text: String,
}

impl Notice {
    /// A name for this kind of notice, such as `labels-missing`. It is the same in every release, so programs can match
    /// it.
    pub fn code(&self) -> &str {
        &self.code
    }

    /// The notice in words, with options named as a front end names them. The wording may change between releases.
    pub fn message(&self, spelling: Spelling) -> String {
        spelling.apply(&self.text)
    }

    pub(crate) fn new(code: String, text: String) -> Self {
        Self { code, text }
    }

    pub(crate) fn into_parts(self) -> (String, String) {
        (self.code, self.text)
    }

    /// The same notice, saying that it concerns only one of several label columns.
    pub(crate) fn for_label(&self, label: &str) -> Self {
        Self::new(self.code.clone(), format!("For {}: {}", quote(label), self.text))
    }
}

/// The notices' messages with options spelt as flags, as the public `notices` fields hold them.
pub(crate) fn texts(notices: &[Notice]) -> Vec<String> {
    notices.iter().map(|notice| notice.message(Spelling::Flags)).collect()
}

/// Declares notices. Each entry has a code, a constructor with its parameters, and the arguments of `format!`:
///
/// ```text
/// "invalid-rows-skipped" invalid_rows_skipped(rows: usize) => "Skipped {}.", count(rows, "row");
/// ```
///
/// Programs match on the code, so a released code never changes.
macro_rules! notices {
    ($($(#[$doc:meta])* $code:literal $name:ident($($parameter:ident: $type:ty),*) => $text:literal $(, $value:expr)*;)*) => {
        $($(#[$doc])* pub(crate) fn $name($($parameter: $type),*) -> $crate::notice::Notice {
            $crate::notice::Notice::new($code.into(), format!($text $(, $value)*))
        })*
    };
}
use notices;
