//! Finds the files below a folder and those that a glob matches, for pools and labels alike.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use glob::Pattern;

use super::{Entry, canonical, look};
use crate::error::{Error, Result};

/// Whether the name starts as those of logs, markers, unfinished files and Excel's lock files do. As in Spark,
/// `_day=1` is a partition.
pub(crate) fn is_hidden(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().as_encoded_bytes();
    name.starts_with(b".") || is_lock_file(path) || name.starts_with(b"_") && !name.contains(&b'=')
}

/// Excel keeps such a file beside a workbook that is open.
pub(crate) fn is_lock_file(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"~$"))
}

pub(crate) fn is_wild(part: &OsStr) -> bool {
    part.to_string_lossy().contains(['*', '?', '['])
}

pub(crate) fn pattern(text: &str, whole: &Path) -> Result<Pattern> {
    let invalid = |cause| Error::input(format!("the glob is not valid: {cause}"), "Mend the pattern.").in_file(whole);
    Pattern::new(text).map_err(invalid)
}

fn is_folder(path: &Path) -> bool {
    path.as_os_str().is_empty() || matches!(look(path), Ok(Some(Entry::Folder)))
}

/// What lies directly in a folder, in the order of the names.
pub(crate) fn children(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut paths = super::of(folder).list(folder).map_err(|cause| Error::io("list", folder, &cause))?;
    paths.sort();
    Ok(paths)
}

/// A search through folders, which enters each only once, whatever links lead to it.
#[derive(Default)]
pub(crate) struct Walk {
    /// The canonical path of each folder that was entered.
    pub(crate) entered: HashSet<PathBuf>,
}

impl Walk {
    /// `path` itself if it is no folder, or else all the files below it that are not hidden. `check` may
    /// refuse a folder.
    pub(crate) fn files(&mut self, path: &Path, check: fn(&Path) -> Result<()>) -> Result<Vec<PathBuf>> {
        if !is_folder(path) {
            return Ok(vec![path.to_owned()]);
        }
        check(path)?;
        let mut files = Vec::new();
        if self.entered.insert(canonical(path)) {
            for child in children(path)?.iter().filter(|child| !is_hidden(child)) {
                files.extend(self.files(child, check)?);
            }
        }
        Ok(files)
    }
}

/// The files and folders that a glob matches. `**` stands for any number of folders.
pub(crate) fn matches(glob: &Path) -> Result<Vec<PathBuf>> {
    let mut found = vec![PathBuf::new()];
    for part in glob {
        let mut next = Vec::new();
        for folder in found.into_iter().filter(|path| is_folder(path)) {
            if part == "**" {
                add_folders(folder, &mut HashSet::new(), &mut next)?;
            } else if is_wild(part) {
                let wanted = pattern(&part.to_string_lossy(), glob)?;
                let fits =
                    |path: &PathBuf| path.file_name().is_some_and(|name| wanted.matches(&name.to_string_lossy()));
                next.extend(children(&folder)?.into_iter().filter(fits));
            } else if look(&folder.join(part))?.is_some() {
                next.push(folder.join(part));
            }
        }
        found = next;
    }
    if glob.as_os_str().as_encoded_bytes().ends_with(b"/") {
        found.retain(|path| is_folder(path));
    }
    if glob.ends_with("**") {
        // At the end, it stands for at least one folder.
        let starts = matches(glob.parent().unwrap_or(glob))?;
        found.retain(|path| !starts.contains(path));
    }
    Ok(found)
}

fn add_folders(folder: PathBuf, entered: &mut HashSet<PathBuf>, found: &mut Vec<PathBuf>) -> Result<()> {
    if !entered.insert(canonical(&folder)) {
        return Ok(());
    }
    let below = children(&folder)?;
    found.push(folder);
    let mut folders = below.into_iter().filter(|path| is_folder(path));
    folders.try_for_each(|folder| add_folders(folder, entered, found))
}
