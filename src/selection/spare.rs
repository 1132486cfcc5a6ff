//! Keeps an output from replacing a selection or a file of labels by mistake.

use std::path::Path;

use super::file::peek;
use crate::{Error, Result};

/// For outputs that are not a selection, and so must not replace one.
pub(crate) fn spare_selection(path: &Path) -> Result<()> {
    match peek(path) {
        Some(_) => {
            Err(Error::input("--out is a selection, which would be lost", "Write to another file.").in_file(path))
        }
        None => Ok(()),
    }
}

/// For outputs that are not text: refuses to replace a file whose name says that it may hold labels.
pub(crate) fn spare_labels(path: &Path) -> Result<()> {
    let named = |kind: &&str| path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case(kind));
    if ["csv", "tsv", "jsonl", "json", "xlsx"].iter().any(named) && path.exists() && peek(path).is_none() {
        return Err(Error::input("--out is a file of another kind, which may hold labels", "Write to another file.")
            .in_file(path));
    }
    Ok(())
}
